"""Pictures of single trajectories."""

from typing import Any

import numpy as np
import xarray as xr

from redxr.analysis import quantities
from redxr.analysis.checks import check_dataset
from redxr.core.arguments import whole
from redxr.core.progress import computed
from redxr.ensemble.dataset import RunData, Source
from redxr.model.system import VECTORS
from redxr.plotting.artists import DOTS, Artist
from redxr.plotting.canvas import Canvas
from redxr.plotting.own import pictures_of
from redxr.plotting.picture import picture
from redxr.plotting.runs import misses_oscillation, one_run, require_particles
from redxr.plotting.units import Scale, time_axis, variable_axis

COLUMNS = 1500  # more than a picture has pixels


def one_particle(data: RunData, particle: Any) -> RunData:
    """The samples of the particle with this id, or of the first."""
    if data.ds.sizes.get("time", 1) < 2:
        raise ValueError("a trajectory needs several times; give simulate sample_every=")
    if (ids := data.ds.indexes.get("particle")) is None:
        return data
    require_particles(data)
    if particle is None:
        return data.select(particle=0)
    if (particle := whole("particle", particle, 0)) not in ids:
        raise ValueError(f"particle={particle} is not in this Dataset; give an id of ds.particle")
    return data.select(particle=ids.get_loc(particle))


def extremes(x: np.ndarray, values: xr.Variable) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The place, least and greatest value of each column of a picture. Skipping would alias."""
    size = -(-x.size // COLUMNS)
    window = {values.dims[0]: size}
    low, high = (values.coarsen(window, name, "pad", skipna=True) for name in ("min", "max"))
    both = computed(xr.Dataset({"low": low, "high": high}))
    return x[::size], both.low.values, both.high.values


@picture()
def trajectory(
    canvas: Canvas, ds: Source, var: str = "x", particle: int | None = None
) -> list[Artist]:
    """One particle's position, or another quantity, against time. It draws no theory.

    A long record is drawn as the range that each column of pixels covers. Samples too sparse to
    show the oscillation are drawn as dots, inside their envelope.

    Parameters
    ----------
    var : str
        As for `ds.red.histogram`. A vector is taken along its first axis.
    particle : int, optional
        An id; the first particle by default.

    Returns
    -------
    list of matplotlib.artist.Artist

    Examples
    --------
    >>> import redxr
    >>> osc, field = redxr.Oscillator(), redxr.VacuumField(n_modes=500)
    >>> ds = redxr.simulate(osc, field, seed=1, duration="5 fs", sample_every=osc.period / 20)
    >>> (line,) = ds.red.plot.trajectory(units=("nm", "fs"), color="black")
    """
    _, *labels = draw_trajectory(canvas, check_dataset(ds), var, particle)
    return canvas.finish(*labels)


def draw_trajectory(
    canvas: Canvas, data: RunData, var: str, particle: int | None
) -> tuple[Scale, str, str]:
    """Draw it, and return the scale of `var` and the labels of both axes."""
    whole_particle = one_particle(data, particle)
    data, _ = one_run(whole_particle, "a trajectory")
    of_one_axis = var == "amplitude" or var in tuple(data.ds.data_vars)
    values = quantities.quantity(data if of_one_axis else whole_particle, var, "a trajectory")
    (scale, ylabel), own = variable_axis(canvas, data, var, "y"), pictures_of(data)
    clock, xlabel = time_axis(canvas, data, float(data.times.max()))
    times, scaled = data.times.values / clock.size, values.variable.squeeze() / scale.size
    is_sparse = var in VECTORS and misses_oscillation(data)
    around = None
    if is_sparse and (size := own.envelope(data, var)) is not None:
        place, _, high = extremes(times, size / scale.size)
        pale: dict[str, Any] = {"color": "none", "alpha": 0.3, "linewidth": 0}
        around = canvas.ax.fill_between(place, -high, high, label="envelope", **pale)
    if times.size > 4 * COLUMNS:
        path = canvas.area(*extremes(times, scaled), linewidth=0.3, edgecolor="face")
        color = path.get_facecolor()[0, :3]
    else:
        path = canvas.line(times, computed(scaled), linewidth=0.7, **DOTS if is_sparse else {})
        color = path.get_color()
    if around:
        around.set_color(color)
    path.sticky_edges.x[:] = times.min(), times.max()
    return scale, xlabel, ylabel
