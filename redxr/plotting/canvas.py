"""The `Canvas` that a picture draws on, with the units, styles and limits of its caller.

A picture needs only the methods of `Canvas`. The functions below it let several pictures share one
Matplotlib Axes: they keep what the caller has set there, and remember the units, labels, legend and
colour bar of earlier pictures.
"""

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
    is_few,
    legend,
    ribbon,
    text_color,
    typeset,
)


class Options(NamedTuple):
    """The checked arguments that all pictures share."""

    units: DisplayUnits
    style: Style  # of the simulated data
    theory: dict[str, Any] | None  # the style of theory's curves, or None to leave them out
    legend: dict[str, Any] | None  # options for `Axes.legend`, or None to leave the legend alone
    colorbar: bool
    texts: Mapping[str, str]  # title, xlabel and ylabel, where given


class Canvas:
    """The axes of one picture, which apply the options that all pictures share.

    A picture uses it in this order:

    1. Ask for every unit, through `plotting.units` or `unit`. Drawing comes later, because it
       raises if the caller's ``units=`` has an entry that nothing has used.
    2. Draw the simulated data with `line`, `measured`, `steps`, `area` or `image`, and theory with
       `reference` or `level`. They take numbers in the units of the axes: SI divided by the size
       of the unit. For anything else, draw on `ax`.
    3. Ask for limits, scales and ticks with `limit`, `logarithmic`, `equal_axes` and `adjust`.
    4. Return the result of `finish`.

    No figure is made until something is drawn. The label of a simulated curve may hold a user's
    text, so pass it through `styles.literal` or `styles.typeset` first. Theory's labels are
    typeset here.
    """

    def __init__(self, ax: Axes | None, options: Options, names: Iterable[Any] = ()) -> None:
        """Prepare to draw on `ax`, or on a new figure. `names` are the Dataset's variables."""
        if ax is not None and not (hasattr(ax, "plot") and hasattr(ax, "containers")):
            raise TypeError(f"ax={shown(ax)} is no Matplotlib Axes; give one, or None")
        self._given_ax = ax
        self._ax = ax
        self._options = options
        self._names = list(names)
        # What was on the axes before this picture.
        self._earlier_artists = {*ax.get_children(), *ax.containers} if ax else set()
        self._earlier_views = {which: view_of(ax, which) for which in "xy"} if ax else {}
        self._is_positive = {which: not ax or is_positive(ax, which) for which in "xy"}
        # What the picture has asked for, which `finish` applies.
        self._units: dict[tuple[str, str], Unit] = {}
        self._changes: list[tuple[str, Callable[[Axes], Any]]] = []
        self._log_bases: dict[str, int] = {}
        self._curves: list[tuple[Any, str]] = []
        self._limits: dict[str, tuple[Any, Any]] = {}
        self._colorbar: tuple[Any, str] | None = None
        # What a picture may read.
        self.style = options.style
        self.has_theory = options.theory is not None
        self.has_legend = options.legend is not None
        self.is_own_figure = ax is None

    @property
    def ax(self) -> Axes:
        """The Matplotlib axes. If the caller gave none, the first use makes a figure."""
        self._options.units.require_used(self._names)
        if self._ax is None:
            from matplotlib import pyplot

            self._ax = pyplot.subplots(layout="constrained")[1]
            self._earlier_artists = set(self._ax.get_children())
        return self._ax

    def unit(
        self,
        name: str,
        si: str,
        natural: Unit | None = None,
        default: Unit | None = None,
        on: str = "",
    ) -> Unit:
        """Return the unit in which to draw the quantity `name`, whose values are in `si`.

        `natural` and `default` are as for `DisplayUnits.of`. `on` is the axis that shows the
        quantity: "x", "y", "xy", or "" if it appears only in a label.

        An axis that already shows this dimension keeps its unit, and it is an error to ask for
        another. Only a separate panel that shares the axis may have a different natural unit.
        """
        found = (unit_on_axis(self._given_ax, which, si) for which in on if self._given_ax)
        existing, is_other_panel = next(filter(None, found), (None, False))
        if existing and existing.is_natural and natural and is_other_panel:
            existing = None
            default = natural
        elif existing:
            natural = existing if existing.is_natural else natural
            default = existing
        unit = self._options.units.of(name, si, natural, default)
        if existing and not math.isclose(existing.size, unit.size):
            raise ValueError(
                f"units would show {name} in {unit.symbol}, on an axis that is already in "
                f"{existing.symbol}; give both pictures the same units, or axes of their own"
            )
        self._units |= {(which, si): unit for which in on}
        return unit

    def line(self, x: Any, y: Any, label: str = "", **defaults: Any) -> Any:
        """Draw a simulated curve, and return its line. The caller's style overrides `defaults`."""
        style = defaults | for_a_line(self.style.next_curve())
        (line,) = self.ax.plot(x, y, **style)
        return self.register_curve(line, label)

    def measured(self, x: Any, values: Any, label: str) -> Any:
        """Draw simulated `values`, a pair (values, standard errors), and return their line.

        A few values get error bars, and many get a ribbon.
        """
        drawn = band(self.ax, x, values, "", **self.style.next_curve(is_dotted=is_few(x)))
        self.register_curve(drawn, label)
        return getattr(drawn, "lines", [drawn])[0]  # error bars come as a container of lines

    def steps(self, edges: np.ndarray, height: Any, error: Any, label: str) -> tuple[Any, Any]:
        """Draw a histogram, and return its line and the ribbon of its standard errors."""
        x = (edges[1:] + edges[:-1]) / 2
        where = "mid"
        if np.ptp(np.diff(edges)) > 1e-6 * np.diff(edges).max():  # "mid" would move the edges
            x = edges
            where = "post"
            height, error = np.append(height, height[-1]), np.append(error, error[-1])
        line = self.line(x, height, label, drawstyle=f"steps-{where}", linewidth=1)
        return line, ribbon(self.ax, line, x, height - error, height + error, step=where)

    def area(self, x: Any, low: Any, high: Any, **defaults: Any) -> Any:
        """Draw and return an area from `low` to `high`, for a curve too dense for a line."""
        return self.register_curve(
            self.ax.fill_between(x, low, high, **defaults | self.style.next_area()), ""
        )

    def image(self, x: Any, y: Any, values: Any, label: str, **defaults: Any) -> None:
        """Draw `values` over (y, x) as coloured cells, with a colour bar that `label` names."""
        mesh = self.ax.pcolormesh(x, y, values, **self.style.image(rasterized=True, **defaults))
        self.register_image(mesh, label if self.style.label is None else self._labels(1)[0])

    def register_image(self, image: Any, label: str) -> None:
        """Note that `image` needs a colour bar with this `label`, which `finish` draws."""
        self._colorbar = image, label

    def register_curve(self, artist: Any, label: str) -> Any:
        """Note that `artist` is a simulated curve, and return it.

        `finish` gives it this `label` or the caller's. Call this for data that is drawn directly on
        `ax`.
        """
        self._curves.append((artist, label))
        return artist

    def reference(self, x: Any, y: Any, label: str, style: Mapping[str, Any]) -> None:
        """Draw a curve of theory, unless the caller gave ``theory=False``."""
        if self.has_theory:
            self.ax.plot(x, y, **self.theory_style(label, style))

    def level(self, y: float, label: str, style: Mapping[str, Any]) -> None:
        """Draw a horizontal line of theory, unless the caller gave ``theory=False``."""
        if self.has_theory:
            self.ax.axhline(y, **self.theory_style(label, style))

    def theory_style(self, label: str, style: Mapping[str, Any]) -> dict[str, Any]:
        """Return the line properties of a curve of theory: `style`, overridden by the caller's.

        Black becomes the colour of text, which suits any background.
        """
        defaults = {**style, "label": typeset(label)}
        if defaults.get("color") == "black":
            defaults["color"] = text_color()
        return defaults | for_a_line(self._options.theory or {})

    def limit(self, which: str, low: float | None, high: float | None) -> None:
        """Ask for limits of the "x" or "y" axis. None leaves an end free, and fixed limits stay."""
        self._limits[which] = low, high

    def adjust(self, on: str, change: Callable[[Axes], Any]) -> None:
        """Ask for `change(ax)`, such as setting ticks, on the axis "x", "y" or "xy".

        It is skipped if that axis has earlier data, or limits, a scale or ticks of the caller's.
        """
        self._changes.append((on, change))

    def logarithmic(self, which: str, base: int = 10) -> None:
        """Ask for a logarithmic "x" or "y" axis, unless it would hide earlier data or limits."""
        self._log_bases[which] = base

    def equal_axes(self, adjustable: Any) -> None:
        """Ask for one scale on both axes, unless one is shared, as Matplotlib may then refuse.

        `adjustable` is "box" or "datalim", as for `Axes.set_aspect`.
        """
        ax = self.ax
        if ax.get_aspect() == "auto" and all(len(shared_axes(ax, each)) == 1 for each in "xy"):
            self.adjust("xy", lambda ax: ax.set_aspect("equal", adjustable))

    def finish(self, xlabel: str, ylabel: str, **placing: Any) -> list[Artist]:
        """Apply what was asked for, add the labels and the legend, and return all new artists.

        `placing` has options of `Axes.legend`, which apply unless the caller has placed the legend.
        """
        ax = self.ax
        drawn = self._new(ax.get_children())
        history = history_of(ax)
        for (artist, _), label in zip(self._curves, self._curve_labels(), strict=True):
            artist.set_label(label)
        self._shape_axes(ax)
        self._label_axes(history, xlabel, ylabel)
        if self._colorbar and self._options.colorbar:
            put_colorbar(ax, *self._colorbar)
        hide_stale_colorbar(ax)
        history.units |= self._units
        history.artists.update(drawn)
        history.simulated |= {artist.get_label() for artist, _ in self._curves}
        legend_options = self._options.legend
        if legend_options is not None:
            # Finding the best place among an image's cells would take seconds.
            placing = {"loc": "upper right"} if self._colorbar and not placing else placing
            is_placed = "loc" in legend_options or ax.get_legend() not in (None, history.legend())
            put_legend(ax, legend_options if is_placed else placing | legend_options)
        return drawn

    def _shape_axes(self, ax: Axes) -> None:
        """Apply the scales, changes and limits that the picture has asked for."""
        free = [which for which in "xy" if is_untouched(ax, which, self._earlier_views.get(which))]
        for which, base in self._log_bases.items():
            if self._is_positive[which] and getattr(ax, f"get_{which}scale")() == "linear":
                getattr(ax, f"set_{which}scale")("log", base=base)
        for on, change in self._changes:
            if set(on) <= set(free):
                change(ax)
        for which, limits in self._limits.items():
            apply_limits(ax, which, limits, self._earlier_views.get(which))

    def _label_axes(self, history: "AxesHistory", xlabel: str, ylabel: str) -> None:
        """Label the axes. A label that the caller has set stays, and an earlier picture's grows."""
        ax = self.ax
        texts = self._options.texts
        for axis, which, label in ((ax.xaxis, "x", xlabel), (ax.yaxis, "y", ylabel)):
            current = axis.get_label_text()
            if f"{which}label" in texts:
                axis.set_label_text(texts[f"{which}label"])
            elif current in ("", history.labels.get(which)):
                history.labels[which] = _joined_labels(
                    "" if history.is_cleared(ax) else current, label
                )
                axis.set_label_text(history.labels[which])
        if "title" in texts:
            ax.set_title(texts["title"])

    def abandon(self) -> None:
        """Remove what was drawn, after an error."""
        if self._ax is None:
            return
        if self._given_ax is None:
            from matplotlib import pyplot

            pyplot.close(self._ax.get_figure(root=True))
            return
        for container in self._new(self._ax.containers):
            self._ax.containers.remove(container)
        for artist in self._new(self._ax.get_children()):
            artist.remove()

    def _new(self, artists: Iterable[Any]) -> list[Any]:
        """Return those of the `artists` that were not on the axes before this picture."""
        return [artist for artist in artists if artist not in self._earlier_artists]

    def _labels(self, count: int) -> list[str]:
        """Return the caller's ``label=`` as one text for each of `count` curves."""
        given = self.style.label
        if isinstance(given, list) and len(given) != count:
            raise ValueError(
                f"label={shown(given)} names {len(given)} curves, and the picture has {count}; "
                "give one label for each, or a single text"
            )
        return [as_given(each) for each in (given if isinstance(given, list) else [given] * count)]

    def _curve_labels(self) -> list[str]:
        """Return each simulated curve's label: the picture's, the caller's, or both joined.

        A single label of the caller's for several curves goes before the picture's.
        """
        defaults = [label for _, label in self._curves]
        if self.style.label is None or not defaults:
            return defaults
        given = self._labels(len(defaults))
        if isinstance(self.style.label, list) or len(defaults) == 1 or not given[0]:
            return given
        return [f"{first}: {rest}" for first, rest in zip(given, defaults, strict=True)]


def _joined_labels(earlier: str, label: str) -> str:
    """Join an `earlier` axis label and a new one with "; ", without repeating a part."""
    parts = [part for part in earlier.split("; ") if not label.startswith(part)]
    return "; ".join(parts if any(part.startswith(label) for part in parts) else [*parts, label])


# What earlier pictures have left on an Axes.


def _dead_reference() -> None:
    """Return None, as a dead weak reference does."""


@dataclass
class AxesHistory:
    """What earlier pictures have left on one Axes, so that a later one can match them.

    Artists are held weakly, as they would keep their figure alive.
    """

    units: dict[tuple[str, str], Unit] = field(default_factory=dict)  # by axis and SI unit
    labels: dict[str, str] = field(default_factory=dict)  # of the "x" and "y" axes
    simulated: set[str] = field(default_factory=set)  # the labels of the simulated curves
    artists: weakref.WeakSet[Any] = field(default_factory=weakref.WeakSet)
    legend: Any = _dead_reference  # a weak reference, like the next
    colorbar: Any = _dead_reference

    def is_cleared(self, ax: Axes) -> bool:
        """Return True if none of the pictures' artists is left on `ax`, as after ``ax.clear()``."""
        return self.artists.isdisjoint(ax.get_children())


_HISTORIES: weakref.WeakKeyDictionary[Axes, AxesHistory] = weakref.WeakKeyDictionary()


def history_of(ax: Axes) -> AxesHistory:
    """Return the history of `ax`. Its units are forgotten once the pictures are gone."""
    history = _HISTORIES.setdefault(ax, AxesHistory())
    if history.is_cleared(ax):
        history.units.clear()
    return history


def shared_axes(ax: Axes, which: str) -> list[Axes]:
    """Return `ax`, and the axes that share its "x" or "y" axis."""
    group = ax.get_shared_x_axes() if which == "x" else ax.get_shared_y_axes()
    return [ax, *(other for other in group.get_siblings(ax) if other is not ax)]


def unit_on_axis(ax: Axes, which: str, si: str) -> tuple[Unit, bool] | None:
    """Return the unit in which the "x" or "y" axis already shows the dimension `si`, or None.

    It comes with a flag that is True if the unit is that of another panel, which shares the axis.
    """
    for other in shared_axes(ax, which):
        if unit := history_of(other).units.get((which, si)):
            return unit, other.get_position(True).bounds != ax.get_position(True).bounds
    return None


def put_colorbar(ax: Axes, image: Any, label: str) -> None:
    """Give `image` a colour bar, in the place of an earlier picture's.

    The bar has a pointed end where values lie beyond its limits.
    """
    history = history_of(ax)
    values = image.get_array()
    low, high = image.get_clim()
    is_below = low is not None and np.ma.any(values < low)
    is_above = high is not None and np.ma.any(values > high)
    if is_below and is_above:
        extend = "both"
    elif is_below:
        extend = "min"
    else:
        extend = "max" if is_above else "neither"
    bar = history.colorbar()
    can_reuse = bar is not None and bar.ax in ax.figure.axes
    if can_reuse:
        bar.mappable.callbacks.disconnect(bar.mappable.colorbar_cid)
        image.colorbar = bar
        image.colorbar_cid = image.callbacks.connect("changed", bar.update_normal)
        bar.update_normal(image)
        bar.ax.set_visible(True)
        can_reuse = bar.extend == extend
        if not can_reuse:
            bar.remove()  # which gives its room back only if its image is on the axes
    if not can_reuse:
        bar = ax.figure.colorbar(image, ax=ax, extend=extend)
        history.colorbar = weakref.ref(bar)
    bar.set_label(label)


def hide_stale_colorbar(ax: Axes) -> None:
    """Hide the colour bar of an image that is no longer on `ax`."""
    bar = history_of(ax).colorbar()
    if bar and bar.mappable not in ax.get_children():
        bar.ax.set_visible(False)


def put_legend(ax: Axes, options: dict[str, Any]) -> None:
    """Draw a legend with the simulated curves first. The caller's keeps its entries and look."""
    history = history_of(ax)
    existing = ax.get_legend()
    if existing is None or existing is history.legend():
        if box := legend(ax, first=history.simulated, **options):
            history.legend = weakref.ref(box)
        return
    look: dict[str, Any] = {
        "title": existing.get_title().get_text() or None,
        "frameon": existing.get_frame_on(),
    }
    # A legend has no public way to tell its place.
    look |= {"fontsize": existing.prop.get_size(), "loc": getattr(existing, "_loc", "best")}
    look["bbox_to_anchor"] = existing.get_bbox_to_anchor().transformed(ax.transAxes.inverted())
    kept = [
        (each.get_text(), handle)
        for each, handle in zip(existing.texts, existing.legend_handles, strict=True)
    ]
    legend(ax, first=history.simulated, kept=kept, among=history.artists, **look | options)


# Limits, scales and ticks that respect what the caller, or an earlier picture, has put there.


def view_of(ax: Axes, which: str) -> tuple[float, float] | None:
    """Return the limits of the "x" or "y" axis, or None if no axes that share it have data."""
    has_data = any(each.has_data() for each in shared_axes(ax, which))
    return getattr(ax, f"get_{which}lim")() if has_data else None


def apply_limits(ax: Axes, which: str, limits: tuple[Any, Any], earlier: Any) -> None:
    """Set the limits of the "x" or "y" axis, widened to the `earlier` view, unless it is fixed."""
    if not getattr(ax, f"get_autoscale{which}_on")():
        return
    now = getattr(ax, f"get_{which}lim")()
    is_log = getattr(ax, f"get_{which}scale")() == "log"
    low, high = (
        current_end if end is None or not np.isfinite(end) or (is_log and end <= 0) else end
        for end, current_end in zip(limits, sorted(now), strict=True)
    )
    if earlier and not (is_log and min(earlier) <= 0):
        low, high = min(low, *earlier), max(high, *earlier)
    if low < high:
        # What is drawn later still rescales the axes, as it would have.
        ends = (high, low) if now[0] > now[1] else (low, high)
        getattr(ax, f"set_{which}lim")(ends, auto=None)


def is_untouched(ax: Axes, which: str, earlier: Any) -> bool:
    """Return True if the axis has no `earlier` data, and no caller's limits, scale or ticks."""
    from matplotlib.ticker import AutoLocator

    has_custom_ticks = not isinstance(getattr(ax, f"{which}axis").get_major_locator(), AutoLocator)
    return getattr(ax, f"get_autoscale{which}_on")() and not (earlier or has_custom_ticks)


def is_positive(ax: Axes, which: str) -> bool:
    """Return True if all the data on this axis, and any fixed limits, are above zero."""
    lows = [getattr(each.dataLim, f"interval{which}")[0] for each in shared_axes(ax, which)]
    fixed = () if getattr(ax, f"get_autoscale{which}_on")() else getattr(ax, f"get_{which}lim")()
    return min([*lows, *fixed]) > 0
