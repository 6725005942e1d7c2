"""The picture of one particle's path in the x–y plane."""

from typing import NamedTuple

import numpy as np

from redxr.analysis.checks import check_dataset
from redxr.core.progress import computed
from redxr.ensemble.dataset import RunData, Source, require, swept_dimensions
from redxr.plotting.artists import DOTS, Artist
from redxr.plotting.canvas import Canvas
from redxr.plotting.own import pictures_of
from redxr.plotting.picture import picture
from redxr.plotting.runs import thinned
from redxr.plotting.text import typeset
from redxr.plotting.trajectories import one_particle
from redxr.plotting.units import Scale, time_axis, variable_scale

MOST_POINTS = 50_000
_SMOOTH = 0.6  # rad that an orbit may turn between samples, for a line to follow it


class Path(NamedTuple):
    """In the units of the picture."""

    x: np.ndarray
    y: np.ndarray
    times: np.ndarray
    is_smooth: bool
    clock: Scale
    labels: tuple[str, str]


def one_history(data: RunData, particle: int | None, purpose: str) -> RunData:
    """One particle of the only run, at no more times than a picture can show."""
    data = one_particle(data, particle)
    data.single(purpose)
    return thinned(data.select(**dict.fromkeys(swept_dimensions(data.ds), 0)), MOST_POINTS, purpose)


def begin_path(canvas: Canvas, ds: Source, particle: int | None) -> Path:
    """Compute the path, and prepare the axes for it."""
    data = one_history(check_dataset(ds), particle, "an orbit")
    require(data.ds, "an orbit", "x")
    if not {"x", "y"} <= set(np.atleast_1d(data.ds.get("axis", ""))):
        raise ValueError(
            "an orbit needs the axes x and y; give the system dimensions=2 or 3, and keep them "
            "when selecting"
        )
    scale, times, own = (
        variable_scale(canvas, data, "x", "xy"),
        data.times.values,
        pictures_of(data),
    )
    clock, _ = time_axis(canvas, data, times.max(), on="")
    path = computed(data.ds["x"]).transpose("axis", "time")
    turns = np.diff(times) * own.pace(data, np.linalg.norm(path, axis=0)[1:])
    is_smooth = not (turns > _SMOOTH).sum() > np.isfinite(turns).sum() / 2
    x, y = (path.sel(axis=name).values / scale.size for name in "xy")
    if mark := own.centre(data):
        canvas.ax.plot(0, 0, **mark)
    canvas.equal_axes("datalim")
    labels = scale.label(typeset("𝑥")), scale.label(typeset("𝑦"))
    return Path(x, y, times / clock.size, is_smooth, clock, labels)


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
        canvas.named(colored, "")
    canvas.colored(colored, path.clock.label("time"))
    return canvas.finish(*path.labels)
