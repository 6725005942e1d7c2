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
    counted,
    draw_contours,
    draw_references,
    drawn_edges,
    in_time,
)
from redxr.plotting.picture import one_run, picture, require_particles, thinned
from redxr.plotting.styles import DOTS, typeset
from redxr.plotting.trajectories import begin_path
from redxr.plotting.units import Scale, after_number, density_label, time_axis, variable_axis

if TYPE_CHECKING:
    from matplotlib.animation import FuncAnimation
else:
    FuncAnimation = Any

_MOST_FRAMES, _MOST_DOTS, _MOST_FPS = 2000, 100_000, 50


def _checked(frames: Any, fps: Any) -> tuple[int, float]:
    if positive("fps", fps) > _MOST_FPS:
        raise ValueError(f"fps={fps} is more than a GIF can play; give at most {_MOST_FPS}")
    return whole("frames", frames, 2, _MOST_FRAMES), positive("fps", fps)


def _movie(
    canvas: Canvas,
    labels: tuple[str, str],
    times: np.ndarray,
    clock: Scale,
    fps: float,
    show: Callable[[int], None],
) -> FuncAnimation:
    """`show` moves the artists to the frame of that index. `times` are in the unit of `clock`."""
    from redxr.plotting.movie import Movie

    stamp = canvas.ax.text(0.03, 0.97, "", transform=canvas.ax.transAxes, va="top")
    step = abs(np.diff(times)).min(initial=np.inf, where=np.diff(times) != 0)
    digits = int(np.clip(1 - np.floor(np.log10(step)), 0, 12)) if step < np.inf else 0
    form = f".{digits}f" if digits < 7 and abs(times).max() < 1e7 else ".4g"
    symbol = clock.unit.symbol + "s" * clock.unit.is_natural
    canvas.finish(*labels, loc="upper right")

    def frame(index: int) -> None:
        show(index)
        stamp.set_text(typeset(f"𝑡 = {times[index]:{form}}{after_number(symbol)}"))

    frame(0)
    options = {"interval": 1000 / fps, "cache_frame_data": False}
    return Movie(canvas.ax, frame, times.size, is_own_figure=canvas.is_own_figure, **options)


def _span(values: np.ndarray, rare: float) -> tuple[float, float]:
    """Limits that hold all but the `rare` share at each end, with a margin."""
    known = values[np.isfinite(values)]
    low, high = np.quantile(known, [rare, 1 - rare]) if known.size else (0.0, 0.0)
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
    (frames, fps), count = _checked(frames, fps), whole("particles", particles, 1, _MOST_DOTS)
    data, _ = one_run(check_dataset(ds), "an animation of phase space")
    require(data.ds, "an animation of phase space", "x", "p")
    require_particles(data)
    data = thinned(data.select(particle=slice(count)), frames, "an animation")
    (length, xlabel), (momentum, ylabel) = map(partial(variable_axis, canvas, data), "xp", "xy")
    times = data.times.values
    clock, _ = time_axis(canvas, data, times.max(), on="")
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
        low, high = _span(values, 5e-4 * (x.shape[1] > 100))
        canvas.limit(which, np.nanmin([low, seen[0]]), np.nanmax([high, seen[1]]))
    return _movie(
        canvas,
        (xlabel, ylabel),
        times / clock.size,
        clock,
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
    frames, fps = _checked(frames, fps)
    data, density = in_time(check_dataset(ds), var, bins, range, frames, "an animation")
    (scale, xlabel), times = variable_axis(canvas, data, var, "x"), data.times.values.ravel()
    (clock, _), own = time_axis(canvas, data, times.max(), on=""), pictures_of(data)
    edges, density = drawn_edges(data, var, bins, range, scale), counted(density)
    heights, errors = density.values * scale.size, density.error.values * scale.size
    line, ribbon = canvas.steps(edges, heights[0], errors[0], "simulated" + own.remark(data))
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

    return _movie(canvas, (xlabel, density_label(scale)), times / clock.size, clock, fps, show)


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
    frames, fps = _checked(frames, fps)
    trail = np.inf if trail is None else positive("trail", trail, "s", or_zero=True)
    x, y, times, is_smooth, clock, labels = begin_path(canvas, ds, particle)
    dots = {} if is_smooth else DOTS
    line = canvas.line(x, y, linewidth=0.8, **dots)  # the whole of it, which sets the limits
    (head,) = canvas.ax.plot(x[:1], y[:1], "o", color=line.get_color())
    canvas.ax.autoscale_view()
    count = max(np.flatnonzero(np.isfinite(x)).max(initial=0) + 1, 2)  # it may be lost
    ends = np.linspace(0, count - 1, min(frames, count)).round().astype(int)
    starts = np.searchsorted(times, times[ends] - trail / clock.size)

    def show(index: int) -> None:
        start, end = starts[index], ends[index]
        line.set_data(x[start : end + 1], y[start : end + 1])
        head.set_data(x[[end]], y[[end]])

    return _movie(canvas, labels, times[ends], clock, fps, show)
