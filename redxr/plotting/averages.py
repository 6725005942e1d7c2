"""Pictures of averages and of survival, against time or against a parameter of a sweep.

Along a sweep, theory is also computed between the runs, so that its curve is smooth however few
they are. That needs models between the runs, which are found from how each number of the runs'
models follows the swept parameter.
"""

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
from redxr.ensemble.dataset import RunData, Source, require, swept_dimensions
from redxr.fields.base import Field
from redxr.model.system import AnyModel, model_of
from redxr.plotting.additions import Curve, pictures_of
from redxr.plotting.canvas import Canvas
from redxr.plotting.picture import curves, picture, thinned
from redxr.plotting.styles import Artist, literal, typeset
from redxr.plotting.units import Scale, measured_as, time_axis, variable_scale

MOST_TIMES = 400  # a curve is no better for more
_LOG_AXIS_RATIO = 20  # a parameter that spans this factor gets a logarithmic axis
_LONG_TICK_LABEL = 1e4  # from here, the labels of Matplotlib's usual number of ticks would touch
# For each result of `moments`, the variable whose unit it has, and the label of its axis.
_MOMENTS = {
    "energy": ("energy", "⟨𝐸⟩"),
    "uncertainty_product": ("", "σₓσₚ / (ħ/2)"),
    "sigma_x": ("x", "width of 𝑥"),
    "sigma_p": ("p", "width of 𝑝"),
    "mean_x": ("x", "⟨𝑥⟩"),
    "mean_p": ("p", "⟨𝑝⟩"),
    "excess_kurtosis": ("", "excess kurtosis of 𝑥"),
}
_DASH: dict[str, Any] = {"linestyle": "none", "marker": "_", "markersize": 14}  # theory at a run

# Theory between runs. The limits on halvings and points trade smoothness against computing time.
_HALVINGS = 7
_MOST_POINTS = 100  # at which theory is computed
_FEWEST_INTERVALS = 4  # or a middle might lie on the spline by chance
_DRAWN_POINTS = 200  # points at which the spline is drawn
_SPLINE_TOLERANCE = 2e-3  # of a curve's height: an error that is thinner than its line
_ROUNDING = 1e-9  # the relative error within which a law must give the runs' values
_SAMPLING = ("band", "n_modes", "shares")  # a field's arguments on which no smooth curve depends

# A part of a model as a function of the swept parameter.
Law = Callable[[float], Any]

_model_of = lru_cache(maxsize=256)(model_of)  # or each curve would measure the well again


# Theory between the runs of a sweep.


class _UnknownError(ValueError):
    """The runs do not tell what lies between them."""


class _Sweep(NamedTuple):
    """The values of a swept parameter."""

    places: np.ndarray  # in rising order
    is_model_parameter: bool  # a number of the models, and not just a label of the runs

    @property
    def magnitude_count(self) -> int:
        """The number of distinct nonzero |values|. A run at 0, or a second at −x, tests no law."""
        return int(np.count_nonzero(np.unique(abs(self.places))))


def smooth_curve(
    places: np.ndarray,
    models: Sequence[AnyModel],
    function: Callable[[AnyModel], float],
    is_model_parameter: bool,
    is_log: bool,
) -> tuple[np.ndarray, np.ndarray] | None:
    """Return (x, y) of `function(model)` at and between the runs, or None if it is unknown there.

    The `models` are those at the `places`, the values of the swept parameter. Unless that
    `is_model_parameter`, the runs must show how the models follow it. With `is_log`, the points are
    spaced for a logarithmic axis.
    """
    from scipy.interpolate import CubicSpline  # slow to import

    if np.unique(places).size < max(places.size, 2):
        return None
    order = np.argsort(places)
    places = places[order]
    models = [models[index] for index in order]
    to_axis, from_axis = (np.log, np.exp) if is_log else (np.positive, np.positive)
    try:
        model_at = _models_between(_Sweep(places, is_model_parameter), models)
        points = dict(zip(to_axis(places), map(function, models), strict=True))
        _refine(points, lambda u: function(model_at(from_axis(u))))
    except ValueError:  # also theory's, where it does not cover a model
        return None
    u, values = np.transpose(sorted(points.items()))
    finite = np.flatnonzero(np.isfinite(values))
    if finite.size < 2 or finite.size <= np.ptp(finite):  # it has a gap
        return None
    fine = np.union1d(np.linspace(u[finite[0]], u[finite[-1]], _DRAWN_POINTS), u[finite])
    return from_axis(fine), CubicSpline(u[finite], values[finite])(fine)


def _refine(points: dict[float, float], function: Callable[[float], float]) -> None:
    """Add to `points` by halving each interval, until a cubic spline predicts its middle."""
    from scipy.interpolate import CubicSpline

    intervals = list(itertools.pairwise(sorted(points)))
    for _ in range(_HALVINGS):
        if not intervals or len(points) + len(intervals) > _MOST_POINTS:
            return
        known = np.transpose([pair for pair in sorted(points.items()) if np.isfinite(pair[1])])
        is_enough = known.size > 2 * _FEWEST_INTERVALS
        spline = CubicSpline(*known) if is_enough else None
        missed = []
        for low, high in intervals:
            middle = (low + high) / 2
            points[middle] = value = function(middle)
            is_missed = spline is None or abs(value - spline(middle)) > _SPLINE_TOLERANCE * _height(
                known[1]
            )
            if is_missed and np.isfinite(value):
                missed += [(low, middle), (middle, high)]
        intervals = missed


def _height(values: np.ndarray) -> float:
    """Return the range of a curve's `values`, but at least 5% of their largest magnitude."""
    return max(np.ptp(values), 0.05 * abs(values).max())


def _models_between(sweep: _Sweep, models: Sequence[AnyModel]) -> Callable[[float], AnyModel]:
    """Return the model as a function of the swept parameter, or raise _UnknownError."""
    is_one_system = len({model.system for model in models}) == 1
    if not is_one_system and any(user_code(model.system) for model in models):
        raise _UnknownError
    if not sweep.is_model_parameter and sweep.magnitude_count < 2:
        raise _UnknownError
    system = _law(sweep, [model.system for model in models])
    field = _law(sweep, [model.field for model in models])

    def model_at(x: float) -> AnyModel:
        neighbours = models[max(int(np.searchsorted(sweep.places, x)) - 1, 0) :][:2]
        warmer = max(neighbours, key=lambda model: model.temperature)
        kept = {name: getattr(warmer.field, name) for name in _sampling_arguments(warmer.field)}
        new_field = dataclasses.replace(field(x), **kept) if kept else field(x)
        # A user's force cannot run here, and the warmer run has measured the wider part of it.
        return (
            warmer._replace(field=new_field) if is_one_system else _model_of(system(x), new_field)
        )

    return model_at


def _sampling_arguments(part: Any) -> list[str]:
    """Return the names of the arguments that say how `part` is sampled, if it is a field."""
    arguments = dataclasses.fields(part) if isinstance(part, Field) else ()
    return [argument.name for argument in arguments if argument.name in _SAMPLING]


def _law(sweep: _Sweep, values: Sequence[Any]) -> Law:
    """Return how a description, a tuple or a number follows the swept parameter, as a function.

    `values` has it for each run. Raise _UnknownError if no law fits.
    """
    first = values[0]
    if all(value == first for value in values):
        return lambda x: first
    if any(type(value) is not type(first) for value in values):
        raise _UnknownError
    if isinstance(first, Description):
        names = [f.name for f in dataclasses.fields(first) if f.init]
        names = [name for name in names if name not in _sampling_arguments(first)]
        laws = {name: _law(sweep, [getattr(value, name) for value in values]) for name in names}
        return lambda x: dataclasses.replace(first, **{name: law(x) for name, law in laws.items()})
    if isinstance(first, tuple):
        parts = [_law(sweep, part) for part in zip(*values, strict=True)]
        return lambda x: tuple(part(x) for part in parts)
    if not isinstance(first, float):
        raise _UnknownError
    return _number_law(sweep, np.array(values))


def _number_law(sweep: _Sweep, values: np.ndarray) -> Law:
    """Return the function of the swept parameter that gives these `values` at the runs.

    It is a multiple of the parameter or, where a further run confirms it, a straight line or a
    power. Raise _UnknownError if none fits.
    """
    places = sweep.places
    far = abs(sweep.places).argmax()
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


# The pictures.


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
        "excess_kurtosis". Your own samples have no energy without a system and ``p``, and then
        show "sigma_x" in its place.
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
    data: RunData = check_dataset(ds)
    if name == "energy" and not (data.is_simulated or (data.is_described and "p" in data.ds)):
        name = "sigma_x"
    var, title = _MOMENTS[choice("name", name, _MOMENTS)]
    swept = swept_dimensions(data.ds)
    against = choice("against", against or [*swept, "time"][0], ["time", *swept])
    scale = variable_scale(canvas, data, var, "y") if var else Scale(Unit(1.0, ""))
    in_time = against == "time"
    if in_time:
        data = thinned(data, MOST_TIMES, "a curve against time", is_slow=name == "energy")
        x_scale, xlabel = time_axis(canvas, data, float(data.times.max()))
    else:
        x_scale, xlabel = _parameter_axis(canvas, data.ds[against])
    found = computed(moments_of.moments(data, "particle" if in_time else None))
    if name not in found.data_vars:
        require(data.ds, f"name={name!r}", "p")
        if name != "energy":
            raise ValueError(f"name={name!r} needs x in a length and p in a momentum; give those")
        if reason := data.models[0].system.no_energy:
            raise ValueError(f"name='energy' cannot be drawn: {reason}; give name='sigma_p', say")
        raise ValueError("the energy of this system needs every axis; keep them when selecting")
    for label, curve, run in curves(canvas, data, found[[name, f"{name}_error"]], against):
        additions = pictures_of(run)
        x = run.times.values if in_time else run.ds[against].values
        x = x / x_scale.size if x.dtype.kind in "iuf" else np.array([literal(each) for each in x])
        canvas.measured(x, measured(curve, name, scale.size), label + additions.remark(run))
        for theory in additions.moments(run, name, in_time=in_time) if canvas.has_theory else ():
            places, values, style = (
                _theory_in_time(x, theory)
                if in_time
                else _theory_along_sweep(x, theory, run, against)
            )
            canvas.reference(places, values / scale.size, theory.label, style)
    return canvas.finish(xlabel, scale.label(typeset(title)))


def _parameter_axis(canvas: Canvas, values: xr.DataArray) -> tuple[Scale, str]:
    """Return the scale and the label of the x axis for a swept parameter with these `values`."""
    si = values.attrs.get("units", "") if values.dtype.kind in "iuf" else ""
    scale = Scale(canvas.unit(str(values.name), si, on="x" if si else ""))
    if values.dtype.kind in "iuf":
        places = values.values / scale.size
        if _is_wide(places):
            canvas.logarithmic("x")
        elif abs(places).max() >= _LONG_TICK_LABEL:
            canvas.adjust("x", lambda ax: ax.locator_params("x", nbins=5))
    return scale, scale.label(measured_as(literal(values.name), si, scale.unit))


def _is_wide(places: np.ndarray) -> bool:
    """Return True if the values are positive and span enough for a logarithmic axis."""
    return 0 < _LOG_AXIS_RATIO * places.min() <= places.max()


def _theory_in_time(times: np.ndarray, theory: Curve) -> tuple[Any, Any, dict[str, Any]]:
    """Return the x, y and style of a curve of theory against time, in order of time."""
    order = np.argsort(times)
    return times[order], np.broadcast_to(theory.values, times.shape)[order], theory.style


def _theory_along_sweep(
    places: np.ndarray, theory: Curve, run: RunData, name: str
) -> tuple[Any, Any, dict[str, Any]]:
    """Return the x, y and style of a curve of theory against the swept parameter `name`.

    If theory is unknown between the runs, it is a dash at each. A straight line from run to run
    would claim values that theory has not given.
    """
    which = np.broadcast_to(run.per_model(run.models.index).values, places.shape)
    models = [run.models[index] for index in which]
    if theory.of_model and places.dtype.kind == "f":
        is_model_parameter = name in models[0].parameters()
        curve = smooth_curve(places, models, theory.of_model, is_model_parameter, _is_wide(places))
        if curve:
            return *curve, theory.style
    width = {"markeredgewidth": min(theory.style.get("linewidth", 1), 1.5)}
    return places, np.broadcast_to(theory.values, places.shape), theory.style | _DASH | width


@picture()
def survival(canvas: Canvas, ds: Source, *, losses: bool = True) -> list[Artist]:
    """Draw the surviving share from `ds.red.survival` against time, with its errors.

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
    losses = flag("losses", losses)
    time_scale, xlabel = time_axis(canvas, data, float(data.times.max()))
    runs = curves(canvas, data, computed(survival_of.survival(data)), "time")
    events = [each.name for each in data.flags if each.kind == "event" and losses]
    for label, curve, run in runs:
        times = run.times.values / time_scale.size
        label = f"surviving, of {int(curve.particles.max()):,}" if len(runs) == 1 else label
        method = pictures_of(run).method(run).replace(" ", "\n" if len(runs) == 1 else " ", 1)
        canvas.measured(times, measured(curve, "survival"), label + method)
        for name in events if len(runs) == 1 else ():
            canvas.measured(times, measured(curve, name), name)
    span = [float(end) / time_scale.size for end in (data.times.min(), data.times.max())]
    for theory in pictures_of(data).moments(data, "survival", in_time=True):
        canvas.reference(span, [theory.values] * 2, theory.label, theory.style)
    # The shares of one run cross, and so leave no corner free for the legend.
    is_crowded = len(runs) == 1 and events and canvas.has_legend
    canvas.limit("y", -0.03, 1.36 if is_crowded else 1.05)
    canvas.adjust("y", lambda ax: ax.set_yticks(np.arange(6) / 5))
    placing = {"loc": "upper center", "ncols": 2, "columnspacing": 1} if is_crowded else {}
    return canvas.finish(xlabel, "share of the particles", **placing)
