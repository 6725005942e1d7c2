"""Pictures of averages and of survival, against time or against a parameter of a sweep."""

import dataclasses
import itertools
from collections.abc import Callable, Sequence
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from redxr.analysis import moments as moments_of
from redxr.analysis import survival as survival_of
from redxr.analysis.checks import check_dataset
from redxr.analysis.estimation import measured
from redxr.core.arguments import choice, flag
from redxr.core.conversion.display import Unit
from redxr.core.description import Description, user_code
from redxr.core.progress import computed
from redxr.ensemble.dataset import RunData, Source, swept_dimensions
from redxr.fields.base import Field
from redxr.model.system import AnyModel, model_of
from redxr.plotting.additions import Curve, pictures_of
from redxr.plotting.canvas import Canvas
from redxr.plotting.picture import curves, picture, thinned
from redxr.plotting.styles import Artist, literal, typeset
from redxr.plotting.units import Scale, measured_as, time_axis, variable_scale

# Theory between the runs of a sweep, so that its curve is smooth however few they are.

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


# Pictures of averages, against time or against a parameter of a sweep.

MOST_TIMES = 400  # a curve is no better for more
_WIDE = 20  # a parameter that spans this factor gets a logarithmic axis
_LONG = 1e4  # from here, the labels of Matplotlib's usual number of ticks would touch
_MOMENTS = {
    "energy": ("energy", "⟨𝐸⟩"),
    "uncertainty_product": ("", "σₓσₚ / (ħ/2)"),
    "sigma_x": ("x", "width of 𝑥"),
    "sigma_p": ("p", "width of 𝑝"),
    "mean_x": ("x", "⟨𝑥⟩"),
    "mean_p": ("p", "⟨𝑝⟩"),
    "excess_kurtosis": ("", "excess kurtosis of 𝑥"),
}
_TICK: dict[str, Any] = {"linestyle": "none", "marker": "_", "markersize": 14}


@picture()
def moments(
    canvas: Canvas, ds: Source, name: str = "energy", against: str | None = None
) -> list[Artist]:
    """One result of `ds.red.moments` with its errors, against time or a parameter of a sweep.

    Theory is the quantum equilibrium, the classical theory of a nonlinear well, and what the
    run's own modes should give, each where it is known. Along a sweep it is computed between the
    runs too. Where it is known only at the runs, it is drawn as a dash at each.

    Parameters
    ----------
    name : str
        "energy", "uncertainty_product", "sigma_x", "sigma_p", "mean_x", "mean_p" or
        "excess_kurtosis".
    against : str, optional
        "time", or a dimension of a sweep, which is the default if there is one. Against a sweep,
        all times are pooled.

    Returns
    -------
    list of matplotlib.artist.Artist

    Examples
    --------
    >>> import redxr
    >>> field = redxr.VacuumField(n_modes=500)
    >>> ds = redxr.simulate(redxr.Oscillator(), field, particles=50, seed=1, sample_every="0.5 ps")
    >>> ds.red.plot.moments("energy", units=("eV", "fs"))[0].axes.get_xlabel()
    'time (fs)'
    """
    var, title = _MOMENTS[choice("name", name, _MOMENTS)]
    data: RunData = check_dataset(ds)
    swept = swept_dimensions(data.ds)
    against = choice("against", against or [*swept, "time"][0], ["time", *swept])
    scale = variable_scale(canvas, data, var, "y") if var else Scale(Unit(1.0, ""))
    if in_time := against == "time":
        data = thinned(data, MOST_TIMES, "a curve against time", is_slow=name == "energy")
        across, xlabel = time_axis(canvas, data, float(data.times.max()))
    else:
        across, xlabel = _parameter_axis(canvas, data.ds[against])
    found = computed(moments_of.moments(data, "particle" if in_time else None))
    if name not in found.data_vars:
        if reason := data.models[0].system.no_energy:
            raise ValueError(f"name='energy' cannot be drawn: {reason}; give name='sigma_p', say")
        raise ValueError("the energy of this system needs every axis; keep them when selecting")
    for label, curve, run in curves(canvas, data, found[[name, f"{name}_error"]], against):
        own, x = pictures_of(run), run.times.values if in_time else run.ds[against].values
        x = x / across.size if x.dtype.kind in "iuf" else np.array([literal(each) for each in x])
        canvas.measured(x, measured(curve, name, scale.size), label + own.remark(run))
        for known in own.moments(run, name, in_time=in_time) if canvas.has_theory else ():
            places, values, style = (
                _in_time(x, known) if in_time else _along(x, known, run, against)
            )
            canvas.reference(places, values / scale.size, known.label, style)
    return canvas.finish(xlabel, scale.label(typeset(title)))


def _parameter_axis(canvas: Canvas, values: xr.DataArray) -> tuple[Scale, str]:
    si = values.attrs.get("units", "") if values.dtype.kind in "iuf" else ""
    scale = Scale(canvas.unit(str(values.name), si, on="x" * bool(si)))
    if values.dtype.kind in "iuf":
        places = values.values / scale.size
        if _is_wide(places):
            canvas.logarithmic("x")
        elif abs(places).max() >= _LONG:
            canvas.adjust("x", lambda ax: ax.locator_params("x", nbins=5))
    return scale, scale.label(measured_as(literal(values.name), si, scale.unit))


def _is_wide(places: np.ndarray) -> bool:
    return 0 < _WIDE * places.min() <= places.max()


def _in_time(times: np.ndarray, known: Curve) -> tuple[Any, Any, dict[str, Any]]:
    order = np.argsort(times)
    return times[order], np.broadcast_to(known.values, times.shape)[order], known.style


def _along(
    places: np.ndarray, known: Curve, run: RunData, name: str
) -> tuple[Any, Any, dict[str, Any]]:
    """A straight line from run to run would claim values that theory has not given."""
    which = np.broadcast_to(run.per_model(run.models.index).values, places.shape)
    models = [run.models[index] for index in which]
    if known.of_model and places.dtype.kind == "f":
        is_own = name in models[0].parameters()
        if curve := smooth_curve(places, models, known.of_model, is_own, _is_wide(places)):
            return *curve, known.style
    width = {"markeredgewidth": min(known.style.get("linewidth", 1), 1.5)}
    return places, np.broadcast_to(known.values, places.shape), known.style | _TICK | width


# The picture of how many particles remain.


@picture()
def survival(canvas: Canvas, ds: Source, *, losses: bool = True) -> list[Artist]:
    """`ds.red.survival` against time, with its errors.

    For an atom, theory is the quantum ground state, which lasts for ever.

    Parameters
    ----------
    losses : bool
        Whether the picture of a single run also has the share that each kind of event has ended.

    Returns
    -------
    list of matplotlib.artist.Artist

    Examples
    --------
    >>> import redxr
    >>> ds = redxr.simulate(
    ...     redxr.Atom(), redxr.ContinuousField(), particles=100, seed=1, duration="20 ps",
    ...     sample_every="2 ps", integrator=redxr.OrbitAveraged(),
    ... )
    >>> drawn = ds.red.plot.survival(losses=False, units="ps", label="hydrogen")
    """
    data = thinned(check_dataset(ds), MOST_TIMES, "a picture of the survival", is_slow=True)
    losses, (clock, xlabel) = (
        flag("losses", losses),
        time_axis(canvas, data, float(data.times.max())),
    )
    runs = curves(canvas, data, computed(survival_of.survival(data)), "time")
    events = [each.name for each in data.flags if each.kind == "event" and losses]
    for label, curve, run in runs:
        times = run.times.values / clock.size
        label = f"surviving, of {int(curve.particles.max()):,}" if len(runs) == 1 else label
        method = pictures_of(run).method(run).replace(" ", "\n" if len(runs) == 1 else " ", 1)
        canvas.measured(times, measured(curve, "survival"), label + method)
        for name in events if len(runs) == 1 else ():
            canvas.measured(times, measured(curve, name), name)
    span = [float(end) / clock.size for end in (data.times.min(), data.times.max())]
    for known in pictures_of(data).moments(data, "survival", in_time=True):
        canvas.reference(span, [known.values] * 2, known.label, known.style)
    # The shares of one run cross, and so leave no corner free for the legend.
    is_crowded = len(runs) == 1 and events and canvas.has_legend
    canvas.limit("y", -0.03, 1.36 if is_crowded else 1.05)
    canvas.adjust("y", lambda ax: ax.set_yticks(np.arange(6) / 5))
    placing = {"loc": "upper center", "ncols": 2, "columnspacing": 1} if is_crowded else {}
    return canvas.finish(xlabel, "share of the particles", **placing)
