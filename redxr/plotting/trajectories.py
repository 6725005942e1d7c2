"""Pictures of single trajectories, against time or in the x–y plane."""

from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from redxr.analysis import envelope as envelope_of
from redxr.analysis import quantities
from redxr.analysis.additions import analyses_of
from redxr.analysis.checks import check_dataset
from redxr.analysis.own_quantities import Quantity, with_quantity
from redxr.core.arguments import whole
from redxr.core.progress import computed
from redxr.ensemble.dataset import RunData, Source, require, swept_dimensions
from redxr.model.system import VECTORS
from redxr.plotting.additions import pictures_of
from redxr.plotting.canvas import Canvas
from redxr.plotting.picture import (
    misses_oscillation,
    one_run,
    picture,
    require_one_site,
    require_particles,
    require_times,
    thinned,
)
from redxr.plotting.styles import DOTS, Artist, typeset
from redxr.plotting.units import Scale, time_axis, variable_axis, variable_scale

PIXEL_COLUMNS = 1500  # more than a picture has pixels
MOST_POINTS = 50_000  # of a path; more show more detail, but are slower to draw
_LARGEST_TURN = 0.6  # rad that an orbit may turn between samples, for a line to follow it


# Against time.


def one_particle(data: RunData, particle: Any) -> RunData:
    """Return the samples of the particle with this id, or of the first if it is None."""
    require_times(data, "a trajectory")
    if "particle" not in data.ds.dims:
        return data
    ids = data.ds.get_index("particle")
    require_particles(data)
    if particle is None:
        return data.select(particle=0)
    particle = whole("particle", particle, 0)
    if particle not in ids:
        raise ValueError(f"particle={particle} is not in this Dataset; give an id of ds.particle")
    return data.select(particle=ids.get_loc(particle))


def extremes(x: np.ndarray, values: xr.Variable) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return the x, the least value and the greatest value in each column of pixels.

    Merely skipping samples would alias the oscillation.
    """
    size = -(-x.size // PIXEL_COLUMNS)
    window = {values.dims[0]: size}
    low, high = (values.coarsen(window, name, "pad", skipna=True) for name in ("min", "max"))
    both = computed(xr.Dataset({"low": low, "high": high}))
    return x[::size], both.low.values, both.high.values


@picture()
def trajectory(
    canvas: Canvas, ds: Source, var: Quantity = "x", particle: int | None = None
) -> list[Artist]:
    """One particle's position, or another quantity, against time. It draws no theory.

    A long record is drawn as the range that each column of pixels covers. Samples too sparse to
    show the oscillation are drawn as dots, inside their envelope.

    Parameters
    ----------
    var : str, xarray.DataArray or callable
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
    _, *labels = draw_trajectory(canvas, *with_quantity(check_dataset(ds), "var", var), particle)
    return canvas.finish(*labels)


@picture()
def envelope(canvas: Canvas, ds: Source, particle: int | None = None) -> list[Artist]:
    """One particle's amplitude, from `ds.red.envelope`, against time.

    Theory is the most frequent amplitude, if the steady state is a Gaussian.

    Parameters
    ----------
    particle : int, optional
        An id; the first particle by default.

    Returns
    -------
    list of matplotlib.artist.Artist

    Examples
    --------
    >>> import redxr
    >>> osc, field = redxr.Oscillator(), redxr.VacuumField(n_modes=2000)
    >>> ds = redxr.simulate(osc, field, seed=1, sample_every=osc.transient_time / 10)
    >>> drawn = ds.red.plot.envelope(units=("nm", "ps"))
    """
    data, _ = with_quantity(check_dataset(ds), "var", "amplitude")
    if "amplitude" not in data.ds and "amplitude" not in analyses_of(data).quantities:
        data = data.assign(amplitude=envelope_of.envelope(data).variable)
    scale, *labels = draw_trajectory(canvas, data, "amplitude", particle)
    for theory in pictures_of(data).levels(data, "amplitude") if canvas.has_theory else ():
        canvas.level(theory.values / scale.size, theory.label, theory.style)
    canvas.limit("y", 0, None)
    return canvas.finish(*labels)


def draw_trajectory(
    canvas: Canvas, data: RunData, var: str, particle: int | None
) -> tuple[Scale, str, str]:
    """Draw one particle's `var` against time. Return its scale, and the x and y labels."""
    all_axes = one_particle(data, particle)
    data = one_run(all_axes, "a trajectory")
    of_one_axis = var == "amplitude" or var in tuple(data.ds.data_vars)
    values = quantities.quantity(data if of_one_axis else all_axes, var, "a trajectory")
    scale, ylabel = variable_axis(canvas, data, var, "y")
    additions = pictures_of(data)
    time_scale, xlabel = time_axis(canvas, data, float(data.times.max()))
    times = data.times.values / time_scale.size
    scaled = values.variable.squeeze() / scale.size
    is_sparse = var in VECTORS and misses_oscillation(data)
    envelope = None
    amplitude = additions.envelope(data, var) if is_sparse else None
    if amplitude is not None:
        place, _, high = extremes(times, amplitude / scale.size)
        pale: dict[str, Any] = {"color": "none", "alpha": 0.3, "linewidth": 0}
        envelope = canvas.ax.fill_between(place, -high, high, label="envelope", **pale)
    if times.size > 4 * PIXEL_COLUMNS:
        path = canvas.area(*extremes(times, scaled), linewidth=0.3, edgecolor="face")
        color = path.get_facecolor()[0, :3]
    else:
        path = canvas.line(times, computed(scaled), linewidth=0.7, **DOTS if is_sparse else {})
        color = path.get_color()
    if envelope:
        envelope.set_color(color)
    path.sticky_edges.x[:] = times.min(), times.max()
    return scale, xlabel, ylabel


# In the x–y plane.


class Path(NamedTuple):
    """One particle's path, in the units of the picture."""

    x: np.ndarray
    y: np.ndarray
    times: np.ndarray
    is_smooth: bool  # whether the samples are dense enough to be joined
    time_scale: Scale
    labels: tuple[str, str]


def particle_samples(data: RunData, particle: int | None, purpose: str) -> RunData:
    """Return one particle of the only run, at no more times than a picture can show."""
    data = one_particle(data, particle)
    if data.is_described:
        data.single(purpose)
    return thinned(data.select(**dict.fromkeys(swept_dimensions(data.ds), 0)), MOST_POINTS, purpose)


def begin_path(canvas: Canvas, ds: Source, particle: int | None) -> Path:
    """Compute the path, and prepare the axes for it."""
    data = particle_samples(check_dataset(ds), particle, "an orbit")
    require(data.ds, "an orbit", "x")
    require_one_site(data, "an orbit")
    if not {"x", "y"} <= set(np.atleast_1d(data.ds.get("axis", ""))):
        raise ValueError(
            "an orbit needs the axes x and y; give the system dimensions=2 or 3, and keep them "
            "when selecting"
        )
    scale = variable_scale(canvas, data, "x", "xy")
    times = data.times.values
    additions = pictures_of(data)
    time_scale, _ = time_axis(canvas, data, times.max(), on="")
    path = computed(data.ds["x"]).transpose("axis", "time")
    turns = np.diff(times) * additions.pace(data, np.linalg.norm(path, axis=0)[1:])
    is_smooth = not (turns > _LARGEST_TURN).sum() > np.isfinite(turns).sum() / 2
    x, y = (path.sel(axis=name).values / scale.size for name in "xy")
    if mark := additions.centre(data):
        canvas.ax.plot(0, 0, **mark)
    canvas.equal_axes("datalim")
    labels = scale.label(typeset("𝑥")), scale.label(typeset("𝑦"))
    return Path(x, y, times / time_scale.size, is_smooth, time_scale, labels)


@picture(has_image=True)
def orbit(canvas: Canvas, ds: Source, particle: int | None = None) -> list[Artist]:
    """One particle's path in the x–y plane. It draws no theory.

    The colour is the time, unless a `color` is given. Samples too sparse to show the path are not
    joined.

    Parameters
    ----------
    particle : int, optional
        An id; the first particle by default.

    Returns
    -------
    list of matplotlib.artist.Artist

    Examples
    --------
    >>> import redxr
    >>> atom = redxr.Atom()
    >>> ds = redxr.simulate(
    ...     atom, redxr.ContinuousField(), seed=1, duration=atom.period,
    ...     sample_every=atom.period / 30,
    ... )
    >>> drawn = ds.red.plot.orbit(units=("pm", "as"))
    """
    path = begin_path(canvas, ds, particle)
    if canvas.style.has_color:
        dots = {} if path.is_smooth else DOTS
        canvas.line(path.x, path.y, linewidth=0.6, **dots)
        return canvas.finish(*path.labels)
    style = canvas.style.image(rasterized=True)
    if path.is_smooth:
        canvas.line(path.x, path.y, color="grey", linewidth=0.4, zorder=0)
    colored = canvas.ax.scatter(
        path.x, path.y, canvas.style.dot_area(3), path.times, linewidths=0, **style
    )
    if not path.is_smooth:  # the dots then take the caller's label, in place of the line
        canvas.register_curve(colored, "")
    canvas.register_image(colored, path.time_scale.label("time"))
    return canvas.finish(*path.labels)
