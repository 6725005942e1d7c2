"""The picture of how many particles remain."""

import numpy as np

from redxr.analysis import survival as survival_of
from redxr.analysis.checks import check_dataset
from redxr.analysis.estimation import measured
from redxr.core.arguments import flag
from redxr.core.progress import computed
from redxr.ensemble.dataset import Source
from redxr.plotting.artists import Artist
from redxr.plotting.averages import MOST_TIMES
from redxr.plotting.canvas import Canvas
from redxr.plotting.own import pictures_of
from redxr.plotting.picture import picture
from redxr.plotting.runs import curves, thinned
from redxr.plotting.units import time_axis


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
