"""The axes of one picture, with the units, styles and limits that its caller asked for."""

import math
import weakref
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from redxr.core.arguments import shown
from redxr.core.conversion.display import DisplayUnits, Unit
from redxr.plotting.styles import (
    Artist,
    Axes,
    Style,
    as_given,
    band,
    for_a_line,
    ink,
    is_few,
    legend,
    ribbon,
    typeset,
)

# What earlier pictures have left on an Axes, so that a later one can go with them.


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


# Limits, scales and ticks that respect what the caller, or an earlier picture, has put there.


def view_of(ax: Axes, which: str) -> tuple[float, float] | None:
    """The limits that data on these or on shared axes needs."""
    has_data = any(each.has_data() for each in sharing_with(ax, which))
    return getattr(ax, f"get_{which}lim")() if has_data else None


def apply_limits(ax: Axes, which: str, limits: tuple[Any, Any], earlier: Any) -> None:
    """Set the limits of the "x" or "y" axis, widened to the `earlier` view, unless it is fixed."""
    if not getattr(ax, f"get_autoscale{which}_on")():
        return
    now = getattr(ax, f"get_{which}lim")()
    is_log = getattr(ax, f"get_{which}scale")() == "log"
    low, high = (
        own if end is None or not np.isfinite(end) or (is_log and end <= 0) else end
        for end, own in zip(limits, sorted(now), strict=True)
    )
    if earlier and not (is_log and min(earlier) <= 0):
        low, high = min(low, *earlier), max(high, *earlier)
    if low < high:
        # What is drawn later still rescales the axes, as it would have.
        ends = (high, low) if now[0] > now[1] else (low, high)
        getattr(ax, f"set_{which}lim")(ends, auto=None)


def is_untouched(ax: Axes, which: str, earlier: Any) -> bool:
    """Whether the axis has no `earlier` data, and no limits, scale or ticks of the caller's."""
    from matplotlib.ticker import AutoLocator

    has_own_ticks = not isinstance(getattr(ax, f"{which}axis").get_major_locator(), AutoLocator)
    return getattr(ax, f"get_autoscale{which}_on")() and not (earlier or has_own_ticks)


def is_positive(ax: Axes, which: str) -> bool:
    """Whether all the data on this axis, and its limits if they are fixed, are above zero."""
    lows = [getattr(each.dataLim, f"interval{which}")[0] for each in sharing_with(ax, which)]
    fixed = () if getattr(ax, f"get_autoscale{which}_on")() else getattr(ax, f"get_{which}lim")()
    return min([*lows, *fixed]) > 0


# The axes of one picture, with the units and styles that its caller asked for.


class Options(NamedTuple):
    """The checked arguments that all pictures share."""

    units: DisplayUnits
    style: Style
    theory: dict[str, Any] | None  # the style of its curves, or None to leave them out
    legend: dict[str, Any] | None
    colorbar: bool
    texts: Mapping[str, str]  # title, xlabel and ylabel, where given


class Canvas:
    """Ask it for units, draw, and `finish`. It makes no figure until something is drawn.

    Labels of simulated curves come ready for Matplotlib, as they may hold a user's text. Those of
    references are our own, and are typeset here.
    """

    def __init__(self, ax: Axes | None, options: Options, names: Iterable[Any] = ()) -> None:
        if ax is not None and not (hasattr(ax, "plot") and hasattr(ax, "containers")):
            raise TypeError(f"ax={shown(ax)} is no Matplotlib Axes; give one, or None")
        self._given, self._ax, self._options, self._names = ax, ax, options, list(names)
        self._before = {*ax.get_children(), *ax.containers} if ax else set()
        self._views = {which: view_of(ax, which) for which in "xy"} if ax else {}
        self._is_positive = {which: not ax or is_positive(ax, which) for which in "xy"}
        self._units: dict[tuple[str, str], Unit] = {}
        self._changes: list[tuple[str, Callable[[Axes], Any]]] = []
        self._bases: dict[str, int] = {}
        self._curves: list[tuple[Any, str]] = []
        self._limits: dict[str, tuple[Any, Any]] = {}
        self._bar: tuple[Any, str] | None = None
        self.style, self.has_theory = options.style, options.theory is not None
        self.has_legend, self.is_own_figure = options.legend is not None, ax is None

    @property
    def ax(self) -> Axes:
        """The Matplotlib axes."""
        self._options.units.require_used(self._names)
        if self._ax is None:
            from matplotlib import pyplot

            self._ax = pyplot.subplots(layout="constrained")[1]
            self._before = set(self._ax.get_children())
        return self._ax

    def unit(
        self,
        name: str,
        si: str,
        natural: Unit | None = None,
        default: Unit | None = None,
        on: str = "",
    ) -> Unit:
        """As `DisplayUnits.of`, for a quantity `on` the axes "x" or "y", or both.

        An axis that already shows this dimension keeps its unit. Only a panel of its own may have
        its own natural one.
        """
        found = (unit_along(self._given, which, si) for which in on if self._given)
        there, is_apart = next(filter(None, found), (None, False))
        if there and there.is_natural and natural and is_apart:
            there, default = None, natural
        elif there:
            natural, default = there if there.is_natural else natural, there
        unit = self._options.units.of(name, si, natural, default)
        if there and not math.isclose(there.size, unit.size):
            raise ValueError(
                f"units would show {name} in {unit.symbol}, on an axis that is already in "
                f"{there.symbol}; give both pictures the same units, or axes of their own"
            )
        self._units |= {(which, si): unit for which in on}
        return unit

    def line(self, x: Any, y: Any, label: str = "", **defaults: Any) -> Any:
        """A simulated curve."""
        style = defaults | for_a_line(self.style.next_curve())
        (line,) = self.ax.plot(x, y, **style)
        return self.named(line, label)

    def measured(self, x: Any, values: Any, label: str) -> Any:
        """Simulated values and their errors, as bars or as a ribbon. Returns the line."""
        drawn = band(self.ax, x, values, "", **self.style.next_curve(is_dotted=is_few(x)))
        return getattr(self.named(drawn, label), "lines", [drawn])[0]

    def steps(self, edges: np.ndarray, height: Any, error: Any, label: str) -> tuple[Any, Any]:
        """A histogram's line, and the ribbon of its errors."""
        x, where = (edges[1:] + edges[:-1]) / 2, "mid"
        if np.ptp(np.diff(edges)) > 1e-6 * np.diff(edges).max():  # "mid" would move the edges
            x, where = edges, "post"
            height, error = np.append(height, height[-1]), np.append(error, error[-1])
        line = self.line(x, height, label, drawstyle=f"steps-{where}", linewidth=1)
        return line, ribbon(self.ax, line, x, height - error, height + error, step=where)

    def area(self, x: Any, low: Any, high: Any, **defaults: Any) -> Any:
        """A simulated curve that is too dense for a line."""
        return self.named(
            self.ax.fill_between(x, low, high, **defaults | self.style.next_area()), ""
        )

    def image(self, x: Any, y: Any, values: Any, label: str, **defaults: Any) -> None:
        """Cells over (y, x), with a colour bar."""
        mesh = self.ax.pcolormesh(x, y, values, **self.style.image(rasterized=True, **defaults))
        self.colored(mesh, label if self.style.label is None else self._labels(1)[0])

    def colored(self, image: Any, label: str) -> None:
        """Note that `image` needs a colour bar."""
        self._bar = image, label

    def named(self, artist: Any, label: str) -> Any:
        """Note that `artist` is a simulated curve, which the caller's `label` then names."""
        self._curves.append((artist, label))
        return artist

    def reference(self, x: Any, y: Any, label: str, style: Mapping[str, Any]) -> None:
        """A curve of theory, unless that is left out."""
        if self.has_theory:
            self.ax.plot(x, y, **self.theory_style(label, style))

    def level(self, y: float, label: str, style: Mapping[str, Any]) -> None:
        """A constant of theory, unless that is left out."""
        if self.has_theory:
            self.ax.axhline(y, **self.theory_style(label, style))

    def theory_style(self, label: str, style: Mapping[str, Any]) -> dict[str, Any]:
        """Ours under the caller's. Black becomes the colour of text, which any background suits."""
        own = {**style, "label": typeset(label)}
        if own.get("color") == "black":
            own["color"] = ink()
        return own | for_a_line(self._options.theory or {})

    def limit(self, which: str, low: float | None, high: float | None) -> None:
        """Ask for the limits of the "x" or "y" axis. Those that the caller has fixed stay."""
        self._limits[which] = low, high

    def adjust(self, on: str, change: Callable[[Axes], Any]) -> None:
        """Ask for a change `on` "x" or "y", such as of ticks, if nothing else is there."""
        self._changes.append((on, change))

    def logarithmic(self, which: str, base: int = 10) -> None:
        """Ask for that scale on "x" or "y", unless it would hide earlier data or fixed limits."""
        self._bases[which] = base

    def equal_axes(self, adjustable: Any) -> None:
        """Ask for one scale on both axes. Matplotlib may refuse that for shared ones."""
        ax = self.ax
        if ax.get_aspect() == "auto" and all(len(sharing_with(ax, each)) == 1 for each in "xy"):
            self.adjust("xy", lambda ax: ax.set_aspect("equal", adjustable))

    def finish(self, xlabel: str, ylabel: str, **placing: Any) -> list[Artist]:
        """Label the curves and the axes, and return all that was drawn."""
        ax = self.ax
        drawn, traces = self._new(ax.get_children()), traces_on(ax)
        for (artist, _), label in zip(self._curves, self._curve_labels(), strict=True):
            artist.set_label(label)
        self._shape_axes(ax)
        self._label_axes(traces, xlabel, ylabel)
        if self._bar and self._options.colorbar:
            put_colorbar(ax, *self._bar)
        hide_stale_colorbar(ax)
        traces.units |= self._units
        traces.artists.update(drawn)
        traces.simulated |= {artist.get_label() for artist, _ in self._curves}
        if (own := self._options.legend) is not None:
            # Finding the best place among an image's cells would take seconds.
            placing = {"loc": "upper right"} if self._bar and not placing else placing
            is_placed = "loc" in own or ax.get_legend() not in (None, traces.legend())
            put_legend(ax, own if is_placed else placing | own)
        return drawn

    def _shape_axes(self, ax: Axes) -> None:
        free = [which for which in "xy" if is_untouched(ax, which, self._views.get(which))]
        for which, base in self._bases.items():
            if self._is_positive[which] and getattr(ax, f"get_{which}scale")() == "linear":
                getattr(ax, f"set_{which}scale")("log", base=base)
        for on, change in self._changes:
            if set(on) <= set(free):
                change(ax)
        for which, limits in self._limits.items():
            apply_limits(ax, which, limits, self._views.get(which))

    def _label_axes(self, traces: Traces, xlabel: str, ylabel: str) -> None:
        """A label that the caller has set stays, and an earlier picture's is added to."""
        ax, texts = self.ax, self._options.texts
        for axis, which, label in ((ax.xaxis, "x", xlabel), (ax.yaxis, "y", ylabel)):
            if f"{which}label" in texts:
                axis.set_label_text(texts[f"{which}label"])
            elif (there := axis.get_label_text()) in ("", traces.labels.get(which)):
                traces.labels[which] = _joined("" if traces.are_gone_from(ax) else there, label)
                axis.set_label_text(traces.labels[which])
        if "title" in texts:
            ax.set_title(texts["title"])

    def abandon(self) -> None:
        """After an error, take back what was drawn."""
        if self._ax is None:
            return
        if self._given is None:
            from matplotlib import pyplot

            pyplot.close(self._ax.get_figure(root=True))
            return
        for container in self._new(self._ax.containers):
            self._ax.containers.remove(container)
        for artist in self._new(self._ax.get_children()):
            artist.remove()

    def _new(self, artists: Iterable[Any]) -> list[Any]:
        return [artist for artist in artists if artist not in self._before]

    def _labels(self, count: int) -> list[str]:
        given = self.style.label
        if isinstance(given, list) and len(given) != count:
            raise ValueError(
                f"label={shown(given)} names {len(given)} curves, and the picture has {count}; "
                "give one label for each, or a single text"
            )
        return [as_given(each) for each in (given if isinstance(given, list) else [given] * count)]

    def _curve_labels(self) -> list[str]:
        own = [label for _, label in self._curves]
        if self.style.label is None or not own:
            return own
        given = self._labels(len(own))
        if isinstance(self.style.label, list) or len(own) == 1 or not given[0]:
            return given
        return [f"{first}: {rest}" for first, rest in zip(given, own, strict=True)]


def _joined(earlier: str, label: str) -> str:
    parts = [part for part in earlier.split("; ") if not label.startswith(part)]
    return "; ".join(parts if any(part.startswith(label) for part in parts) else [*parts, label])
