"""Animations. Each computes its samples once, and a frame only moves the artists."""

from collections.abc import Callable
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np
import xarray as xr

from redxr.analysis.checks import check_dataset
from redxr.core.arguments import positive, whole
from redxr.core.progress import computed
from redxr.ensemble.dataset import Source, require
from redxr.plotting.additions import pictures_of
from redxr.plotting.canvas import Canvas
from redxr.plotting.densities import (
    Bins,
    Range,
    computed_density,
    density_in_time,
    draw_contours,
    draw_references,
    drawn_edges,
)
from redxr.plotting.picture import one_run, picture, require_particles, thinned
from redxr.plotting.styles import DOTS, typeset
from redxr.plotting.trajectories import begin_path
from redxr.plotting.units import Scale, after_number, density_label, time_axis, variable_axis

if TYPE_CHECKING:
    from matplotlib.animation import FuncAnimation
else:
    FuncAnimation = Any

# The largest arguments that are accepted. The first two bound the time and memory of a movie.
_MOST_FRAMES = 2000
_MOST_DOTS = 100_000
_MOST_FPS = 50  # a GIF plays no faster


def _checked_timing(frames: Any, fps: Any) -> tuple[int, float]:
    """Return the arguments `frames` and `fps`, or raise if one is out of range."""
    if positive("fps", fps) > _MOST_FPS:
        raise ValueError(f"fps={fps} is more than a GIF can play; give at most {_MOST_FPS}")
    return whole("frames", frames, 2, _MOST_FRAMES), positive("fps", fps)


def _movie(
    canvas: Canvas,
    labels: tuple[str, str],
    times: np.ndarray,
    time_scale: Scale,
    fps: float,
    show: Callable[[int], None],
) -> FuncAnimation:
    """Finish the picture, and return it as an animation with the time in a corner.

    `show(index)` moves the artists to that frame. `times` are in the unit of `time_scale`.
    """
    from redxr.plotting.movie import Movie

    stamp = canvas.ax.text(0.03, 0.97, "", transform=canvas.ax.transAxes, va="top")
    step = abs(np.diff(times)).min(initial=np.inf, where=np.diff(times) != 0)
    digits = int(np.clip(1 - np.floor(np.log10(step)), 0, 12)) if step < np.inf else 0
    form = f".{digits}f" if digits < 7 and abs(times).max() < 1e7 else ".4g"
    symbol = time_scale.unit.symbol + ("s" if time_scale.unit.is_natural else "")
    canvas.finish(*labels, loc="upper right")

    def frame(index: int) -> None:
        show(index)
        stamp.set_text(typeset(f"𝑡 = {times[index]:{form}}{after_number(symbol)}"))

    frame(0)
    options = {"interval": 1000 / fps, "cache_frame_data": False}
    return Movie(canvas.ax, frame, times.size, is_own_figure=canvas.is_own_figure, **options)


def _limits(values: np.ndarray, tail: float) -> tuple[float, float]:
    """Return limits that hold all but the share `tail` of `values` at each end, with a margin."""
    finite = values[np.isfinite(values)]
    low, high = np.quantile(finite, [tail, 1 - tail]) if finite.size else (0.0, 0.0)
    margin = 0.12 * (high - low) or abs(high) or 1.0
    return low - margin, high + margin


@picture()
def phase_space(
    canvas: Canvas, ds: Source, *, particles: int = 2000, frames: int = 100, fps: float = 15
) -> FuncAnimation:
    """The ensemble as a cloud of dots in x and p, along the first axis.

    Theory is the ground state's contours at one and two widths, if it is nearly a Gaussian.

    Parameters
    ----------
    particles : int
        The most dots. They are the first particles.
    frames : int
        The most frames. They reach from the first time to the last. If they are too few to follow
        an oscillation of the whole cloud, they are spread over its phases, and it jumps.
    fps : float
        Frames in a second, up to 50.

    Returns
    -------
    matplotlib.animation.FuncAnimation
        A notebook shows it, and ``save("name.gif")`` writes it.

    Examples
    --------
    >>> import redxr
    >>> field = redxr.VacuumField(n_modes=500)
    >>> ds = redxr.simulate(redxr.Oscillator(), field, particles=50, seed=1, times=[0, "1 ps"])
    >>> movie = ds.red.animate.phase_space(units="nm")
    >>> import tempfile
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     movie.save(f"{folder}/cloud.gif", dpi=40)
    """
    frames, fps = _checked_timing(frames, fps)
    count = whole("particles", particles, 1, _MOST_DOTS)
    data = one_run(check_dataset(ds), "an animation of phase space")
    require(data.ds, "an animation of phase space", "x", "p")
    require_particles(data)
    data = thinned(data.select(particle=slice(count)), frames, "an animation")
    (length, xlabel), (momentum, ylabel) = map(partial(variable_axis, canvas, data), "xp", "xy")
    times = data.times.values
    time_scale, _ = time_axis(canvas, data, times.max(), on="")
    found = computed(xr.Dataset({var: data.ds.variables[var] for var in "xp"}))
    x, p = (
        found[var].transpose("time", ...).values.reshape(times.size, -1) / scale.size
        for var, scale in (("x", length), ("p", momentum))
    )
    size = float(np.clip(100 / x.shape[1] ** 0.5, 2, 8))
    dots = canvas.line(x[0], p[0], linestyle="none", marker=".", markersize=size, alpha=0.7)
    draw_contours(canvas, data, length, momentum)
    drawn = canvas.ax.dataLim
    for which, values, seen in (("x", x, drawn.intervalx), ("y", p, drawn.intervaly)):
        low, high = _limits(values, 5e-4 if x.shape[1] > 100 else 0.0)
        canvas.limit(which, np.nanmin([low, seen[0]]), np.nanmax([high, seen[1]]))
    return _movie(
        canvas,
        (xlabel, ylabel),
        times / time_scale.size,
        time_scale,
        fps,
        lambda i: dots.set_data(x[i], p[i]),
    )


@picture()
def histogram(
    canvas: Canvas,
    ds: Source,
    var: str = "x",
    bins: Bins = 61,
    range: Range = None,
    *,
    frames: int = 100,
    fps: float = 15,
) -> FuncAnimation:
    """The ensemble's density of a quantity at each time, with a ribbon of one standard error.

    Theory is the steady state's density, as in `ds.red.plot.histogram`, and does not move.

    Parameters
    ----------
    var, bins, range
        As for `ds.red.histogram`. A vector is taken along its first axis.
    frames, fps
        As for `phase_space`.

    Returns
    -------
    matplotlib.animation.FuncAnimation

    Examples
    --------
    >>> import redxr
    >>> field = redxr.VacuumField(n_modes=500)
    >>> ds = redxr.simulate(redxr.Oscillator(), field, particles=50, seed=1, times=[0, "1 ps"])
    >>> movie = ds.red.animate.histogram("energy", units=("eV", "fs"))
    >>> import tempfile
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     movie.save(f"{folder}/energy.gif", dpi=40)
    """
    frames, fps = _checked_timing(frames, fps)
    data, density = density_in_time(check_dataset(ds), var, bins, range, frames, "an animation")
    scale, xlabel = variable_axis(canvas, data, var, "x")
    times = data.times.values.ravel()
    time_scale, _ = time_axis(canvas, data, times.max(), on="")
    additions = pictures_of(data)
    edges = drawn_edges(data, var, bins, range, scale)
    density = computed_density(density)
    heights, errors = density.values * scale.size, density.error.values * scale.size
    line, ribbon = canvas.steps(edges, heights[0], errors[0], "simulated" + additions.remark(data))
    x = line.get_xdata()
    heights, errors = (
        np.pad(a, [(0, 0), (0, x.size - a.shape[1])], "edge") for a in (heights, errors)
    )
    peaks = np.nan_to_num(heights).max(axis=1)
    top = min(peaks.max(), 1.5 * np.quantile(peaks, 0.8, method="lower"))  # a start may be a spike
    top = max(top, draw_references(canvas, data, var, x, scale.size))
    canvas.limit("y", 0, 1.25 * top)

    def show(index: int) -> None:
        line.set_ydata(heights[index])
        ribbon.set_data(x, heights[index] - errors[index], heights[index] + errors[index])

    return _movie(
        canvas, (xlabel, density_label(scale)), times / time_scale.size, time_scale, fps, show
    )


@picture()
def orbit(
    canvas: Canvas,
    ds: Source,
    particle: int | None = None,
    *,
    trail: float | None = None,
    frames: int = 100,
    fps: float = 15,
) -> FuncAnimation:
    """One particle moving in the x–y plane, with its path behind it. It draws no theory.

    Parameters
    ----------
    particle : int, optional
        An id; the first particle by default.
    trail : float, optional
        For how long the path stays, in s. By default all of it does.
    frames, fps
        As for `phase_space`. The path also holds the samples between the frames.

    Returns
    -------
    matplotlib.animation.FuncAnimation

    Examples
    --------
    >>> import redxr
    >>> atom = redxr.Atom()
    >>> ds = redxr.simulate(
    ...     atom, redxr.ContinuousField(), seed=1, duration=atom.period,
    ...     sample_every=atom.period / 30,
    ... )
    >>> movie = ds.red.animate.orbit(trail=atom.period / 2, frames=2)
    >>> import tempfile
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     movie.save(f"{folder}/orbit.gif", dpi=40)
    """
    frames, fps = _checked_timing(frames, fps)
    trail = np.inf if trail is None else positive("trail", trail, "s", or_zero=True)
    x, y, times, is_smooth, time_scale, labels = begin_path(canvas, ds, particle)
    dots = {} if is_smooth else DOTS
    line = canvas.line(x, y, linewidth=0.8, **dots)  # the whole of it, which sets the limits
    (head,) = canvas.ax.plot(x[:1], y[:1], "o", color=line.get_color())
    canvas.ax.autoscale_view()
    count = max(np.flatnonzero(np.isfinite(x)).max(initial=0) + 1, 2)  # it may be lost
    ends = np.linspace(0, count - 1, min(frames, count)).round().astype(int)
    starts = np.searchsorted(times, times[ends] - trail / time_scale.size)

    def show(index: int) -> None:
        start, end = starts[index], ends[index]
        line.set_data(x[start : end + 1], y[start : end + 1])
        head.set_data(x[[end]], y[[end]])

    return _movie(canvas, labels, times[ends], time_scale, fps, show)
