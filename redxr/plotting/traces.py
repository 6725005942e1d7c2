"""What earlier pictures have left on an Axes, so that a later one can go with them."""

import weakref
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from redxr.core.conversion.display import Unit
from redxr.plotting.artists import Axes, legend


def _nothing() -> None:
    return None


@dataclass
class Traces:
    """Artists are held weakly, as they hold their figure."""

    units: dict[tuple[str, str], Unit] = field(default_factory=dict)  # by axis and SI unit
    labels: dict[str, str] = field(default_factory=dict)  # that pictures gave the "x" or "y" axis
    simulated: set[str] = field(default_factory=set)  # the labels of those curves
    artists: weakref.WeakSet[Any] = field(default_factory=weakref.WeakSet)
    legend: Any = _nothing
    colorbar: Any = _nothing

    def are_gone_from(self, ax: Axes) -> bool:
        """As after ``ax.clear()``."""
        return self.artists.isdisjoint(ax.get_children())


_TRACES: weakref.WeakKeyDictionary[Axes, Traces] = weakref.WeakKeyDictionary()


def traces_on(ax: Axes) -> Traces:
    """The units are forgotten once the pictures are gone."""
    traces = _TRACES.setdefault(ax, Traces())
    if traces.are_gone_from(ax):
        traces.units.clear()
    return traces


def sharing_with(ax: Axes, which: str) -> list[Axes]:
    """`ax`, and the axes that share its "x" or "y" axis."""
    group = ax.get_shared_x_axes() if which == "x" else ax.get_shared_y_axes()
    return [ax, *(other for other in group.get_siblings(ax) if other is not ax)]


def unit_along(ax: Axes, which: str, si: str) -> tuple[Unit, bool] | None:
    """That in which this axis already shows a dimension, and whether it is in another panel."""
    for other in sharing_with(ax, which):
        if unit := traces_on(other).units.get((which, si)):
            return unit, other.get_position(True).bounds != ax.get_position(True).bounds
    return None


def put_colorbar(ax: Axes, image: Any, label: str) -> None:
    """A bar for `image`, in the place of an earlier picture's. A tip shows that it is exceeded."""
    traces, values, (low, high) = traces_on(ax), image.get_array(), image.get_clim()
    is_beyond = (
        low is not None and np.ma.any(values < low),
        high is not None and np.ma.any(values > high),
    )
    extend = ("neither", "min", "max", "both")[bool(is_beyond[0]) + 2 * bool(is_beyond[1])]
    bar = traces.colorbar()
    if is_there := bar is not None and bar.ax in ax.figure.axes:
        bar.mappable.callbacks.disconnect(bar.mappable.colorbar_cid)
        image.colorbar = bar
        image.colorbar_cid = image.callbacks.connect("changed", bar.update_normal)
        bar.update_normal(image)
        bar.ax.set_visible(True)
        if not (is_there := bar.extend == extend):
            bar.remove()  # which gives its room back only if its image is on the axes
    if not is_there:
        bar = ax.figure.colorbar(image, ax=ax, extend=extend)
        traces.colorbar = weakref.ref(bar)
    bar.set_label(label)


def hide_stale_colorbar(ax: Axes) -> None:
    """That of an image which is no longer there."""
    if (bar := traces_on(ax).colorbar()) and bar.mappable not in ax.get_children():
        bar.ax.set_visible(False)


def put_legend(ax: Axes, options: dict[str, Any]) -> None:
    """A legend with the simulated curves first. The caller's own keeps its entries and its look."""
    traces, theirs = traces_on(ax), ax.get_legend()
    if theirs is None or theirs is traces.legend():
        if box := legend(ax, first=traces.simulated, **options):
            traces.legend = weakref.ref(box)
        return
    look: dict[str, Any] = {
        "title": theirs.get_title().get_text() or None,
        "frameon": theirs.get_frame_on(),
    }
    # A legend has no public way to tell its place.
    look |= {"fontsize": theirs.prop.get_size(), "loc": getattr(theirs, "_loc", "best")}
    look["bbox_to_anchor"] = theirs.get_bbox_to_anchor().transformed(ax.transAxes.inverted())
    kept = [
        (each.get_text(), handle)
        for each, handle in zip(theirs.texts, theirs.legend_handles, strict=True)
    ]
    legend(ax, first=traces.simulated, kept=kept, among=traces.artists, **look | options)
