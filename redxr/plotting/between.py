"""Theory between the runs of a sweep, so that its curve is smooth however few they are."""

import dataclasses
import itertools
from collections.abc import Callable, Sequence
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from redxr.core.description import Description, user_code
from redxr.fields.base import Field
from redxr.model.system import AnyModel, model_of

_SAMPLING = ("band", "n_modes", "shares")  # of a field; no smooth curve rests on them
_HALVINGS = 7
_FEWEST_INTERVALS = 4  # or a middle might lie on the spline by chance
_MOST_POINTS = 100
_DRAWN = 200
_UNSEEN = 2e-3  # of a curve's height: an error that is thinner than its line
_ROUNDING = 1e-9

Law = Callable[[float], Any]


class _UnknownError(ValueError):
    """The runs do not tell what lies between them."""


class _Sweep(NamedTuple):
    places: np.ndarray  # rising
    is_own: bool

    @property
    def sizes(self) -> int:
        """How many runs test a law. One at zero fits many laws, and so does a pair at ±x."""
        return int(np.count_nonzero(np.unique(abs(self.places))))


def smooth_curve(
    places: np.ndarray,
    models: Sequence[AnyModel],
    function: Callable[[AnyModel], float],
    is_own: bool,
    is_log: bool,
) -> tuple[np.ndarray, np.ndarray] | None:
    """`function` of the models at and between the `places`; None if those are unknown.

    If the parameter `is_own`, it is a number of the models. Any other must show how they follow it.
    """
    from scipy.interpolate import CubicSpline  # slow to import

    if np.unique(places).size < max(places.size, 2):
        return None
    order = np.argsort(places)
    places, models = places[order], [models[index] for index in order]
    warp, unwarp = (np.log, np.exp) if is_log else (np.positive, np.positive)
    try:
        model_at = _models_between(_Sweep(places, is_own), models)
        points = dict(zip(warp(places), map(function, models), strict=True))
        _refine(points, lambda u: function(model_at(unwarp(u))))
    except ValueError:  # also theory's, where it does not cover a model
        return None
    u, values = np.transpose(sorted(points.items()))
    known = np.flatnonzero(np.isfinite(values))
    if known.size < 2 or known.size <= np.ptp(known):  # it has a gap
        return None
    fine = np.union1d(np.linspace(u[known[0]], u[known[-1]], _DRAWN), u[known])
    return unwarp(fine), CubicSpline(u[known], values[known])(fine)


def _refine(points: dict[float, float], function: Callable[[float], float]) -> None:
    """Halve each interval until a spline through the points foretells its middle."""
    from scipy.interpolate import CubicSpline

    intervals = list(itertools.pairwise(sorted(points)))
    for _ in range(_HALVINGS):
        if not intervals or len(points) + len(intervals) > _MOST_POINTS:
            return
        known = np.transpose([pair for pair in sorted(points.items()) if np.isfinite(pair[1])])
        is_enough = known.size > 2 * _FEWEST_INTERVALS
        spline, missed = CubicSpline(*known) if is_enough else None, []
        for low, high in intervals:
            middle = (low + high) / 2
            points[middle] = value = function(middle)
            if spline is None or abs(value - spline(middle)) > _UNSEEN * _height(known[1]):
                missed += [(low, middle), (middle, high)] * bool(np.isfinite(value))
        intervals = missed


def _height(values: np.ndarray) -> float:
    return max(np.ptp(values), 0.05 * abs(values).max())


_model_of = lru_cache(maxsize=256)(model_of)  # it measures the well, for each curve and picture


def _models_between(sweep: _Sweep, models: Sequence[AnyModel]) -> Callable[[float], AnyModel]:
    is_one_system = len({model.system for model in models}) == 1
    if not is_one_system and any(user_code(model.system) for model in models):
        raise _UnknownError
    if not sweep.is_own and sweep.sizes < 2:
        raise _UnknownError
    system = _law(sweep, [model.system for model in models])
    field = _law(sweep, [model.field for model in models])

    def model_at(x: float) -> AnyModel:
        neighbours = models[max(int(np.searchsorted(sweep.places, x)) - 1, 0) :][:2]
        warmer = max(neighbours, key=lambda model: model.temperature)
        kept = {name: getattr(warmer.field, name) for name in _sampling_of(warmer.field)}
        own = dataclasses.replace(field(x), **kept) if kept else field(x)
        # A user's force cannot run here, and the warmer run has measured the wider part of it.
        return warmer._replace(field=own) if is_one_system else _model_of(system(x), own)

    return model_at


def _sampling_of(part: Any) -> list[str]:
    arguments = dataclasses.fields(part) if isinstance(part, Field) else ()
    return [argument.name for argument in arguments if argument.name in _SAMPLING]


def _law(sweep: _Sweep, values: Sequence[Any]) -> Law:
    """How a description, a tuple of them or a number follows the swept parameter."""
    first = values[0]
    if all(value == first for value in values):
        return lambda x: first
    if any(type(value) is not type(first) for value in values):
        raise _UnknownError
    if isinstance(first, Description):
        names = [f.name for f in dataclasses.fields(first) if f.init]
        names = [name for name in names if name not in _sampling_of(first)]
        laws = {name: _law(sweep, [getattr(value, name) for value in values]) for name in names}
        return lambda x: dataclasses.replace(first, **{name: law(x) for name, law in laws.items()})
    if isinstance(first, tuple):
        parts = [_law(sweep, part) for part in zip(*values, strict=True)]
        return lambda x: tuple(part(x) for part in parts)
    if not isinstance(first, float):
        raise _UnknownError
    return _number_law(sweep, np.array(values))


def _number_law(sweep: _Sweep, values: np.ndarray) -> Law:
    """A multiple of the parameter; or, where a further run confirms it, a line or a power."""
    places, far = sweep.places, abs(sweep.places).argmax()
    laws: list[Law] = [lambda x: x / places[far] * values[far]]
    if np.unique(abs(places)).size > 2:
        laws.append(lambda x: np.interp(x, places[[0, -1]], values[[0, -1]]))
        if (places > 0).all() and (values * values[0] > 0).all():
            power = np.log(values[-1] / values[0]) / np.log(places[-1] / places[0])
            laws.append(lambda x: values[0] * (x / places[0]) ** power)
    for law in laws:
        if np.allclose([law(x) for x in places], values, rtol=_ROUNDING, atol=0):
            return lambda x: float(law(x))
    raise _UnknownError
