"""Pictures of averages, against time or against a parameter of a sweep."""

from typing import Any

import numpy as np
import xarray as xr

from redxr.analysis import moments as moments_of
from redxr.analysis.checks import check_dataset
from redxr.analysis.estimation import measured
from redxr.core.arguments import choice
from redxr.core.conversion.display import Unit
from redxr.core.progress import computed
from redxr.ensemble.dataset import RunData, Source, swept_dimensions
from redxr.plotting.artists import Artist
from redxr.plotting.between import smooth_curve
from redxr.plotting.canvas import Canvas
from redxr.plotting.own import Curve, pictures_of
from redxr.plotting.picture import picture
from redxr.plotting.runs import curves, thinned
from redxr.plotting.text import literal, typeset
from redxr.plotting.units import Scale, measured_as, time_axis, variable_scale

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
