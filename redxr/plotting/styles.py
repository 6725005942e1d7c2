"""A caller's Matplotlib styles: checked once, and handed out to each curve or image."""

import difflib
import inspect
from collections.abc import Iterable, Mapping
from typing import Any

from redxr.core.arguments import shown, suggestion
from redxr.plotting.artists import BAR_STYLES

_OF_IMAGES = ("cmap", "norm", "vmin", "vmax")
_OF_AREAS = ("color", "linewidth", "linestyle")
_OF_ANY = ("alpha", "zorder", "rasterized", "gid", "clip_on", "visible")
_MARKERS, _DASHES = "os^vDP", ("-", "--", ":", "-.")
_PAIRS = ("dashes", "markevery", "errorevery", "path_effects")  # a list is one value of these


def line_style(style: Mapping[str, Any], others: Iterable[str] = ()) -> dict[str, Any]:
    """`style` under Matplotlib's full names, if a line takes it. `others` are valid arguments."""
    from matplotlib.cbook import normalize_kwargs
    from matplotlib.lines import Line2D

    trial, style = Line2D([], []), normalize_kwargs(dict(style), Line2D)
    for key, value in style.items():
        if key in BAR_STYLES:
            continue
        if not hasattr(trial, f"set_{key}"):
            known = [*others, *BAR_STYLES, *(n[4:] for n in dir(trial) if n.startswith("set_"))]
            guess = "".join(f"did you mean {n}? " for n in difflib.get_close_matches(key, known, 1))
            raise TypeError(
                f"{key}={shown(value)} is no argument of this picture; {guess or 'so '}"
                f"{'G' if guess else 'g'}ive {', '.join([*others, 'color', 'label', 'linewidth'])} "
                "or another property of a Matplotlib line"
            )
        for each in _listed(key, value):
            try:
                trial.set(**{key: each})
            except (ValueError, TypeError) as error:
                raise ValueError(f"{key}={shown(value)} will not do: {error}") from None
    return style


def for_an_area(style: Mapping[str, Any]) -> dict[str, Any]:
    """The part of a line's `style` that a filled area or an outline takes."""
    return {key: value for key, value in style.items() if key in (*_OF_AREAS, *_OF_ANY)}


def theory_style(style: Mapping[str, Any]) -> dict[str, Any]:
    """As `line_style`, with one value of each property."""
    for key, value in (style := line_style(style)).items():
        if len(_listed(key, value)) > 1:
            raise ValueError(f"theory has {key}={shown(value)}; give one value, for all its curves")
    return style


def legend_style(options: Mapping[str, Any]) -> dict[str, Any]:
    """`options`, if they are those of a legend's look."""
    from matplotlib.legend import Legend

    known = [*inspect.signature(Legend).parameters][3:]  # after its parent, handles and labels
    options = {"ncols" if key == "ncol" else key: value for key, value in options.items()}
    for key in options.keys() - known:
        raise TypeError(f"legend has the unknown option {key!r}; {suggestion(key, known)}")
    return options


def _listed(key: str, value: Any) -> list[Any]:
    """The value for each curve in turn."""
    from matplotlib.colors import is_color_like

    is_text_tuple = isinstance(value, tuple) and all(isinstance(each, str) for each in value)
    is_many = isinstance(value, list) or is_text_tuple
    if key.endswith("color"):
        is_many = not isinstance(value, str) and not is_color_like(value)
        is_many = is_many and hasattr(value, "__len__")
    return list(value) if is_many and len(value) and key not in _PAIRS else [value]


class Style:
    """What the caller asked of the simulated data's look."""

    def __init__(
        self, given: Mapping[str, Any], arguments: Iterable[str], *, has_image: bool
    ) -> None:
        given = {key: value for key, value in given.items() if value is not None}
        self._image = {key: given.pop(key) for key in _OF_IMAGES if has_image and key in given}
        label = given.pop("label", None)
        is_many = label is not None and not isinstance(label, str) and hasattr(label, "__iter__")
        self.label: Any = list(label) if is_many else label
        self._line = line_style(given, [*arguments, *_OF_IMAGES * has_image])
        self._count = 0

    @property
    def has_color(self) -> bool:
        """Whether one colour was given, and no map of colours."""
        return "color" in self._line and "cmap" not in self._image

    def next_curve(self, *, is_dotted: bool = False) -> dict[str, Any]:
        """Curves that were all given one colour differ in their markers or dashes."""
        index, self._count = self._count, self._count + 1
        each = {key: _listed(key, value) for key, value in self._line.items()}
        style = {key: values[index % len(values)] for key, values in each.items()}
        if index and len(each.get("color", ())) == 1:
            key, options = ("marker", _MARKERS) if is_dotted else ("linestyle", _DASHES)
            style.setdefault(key, options[index % len(options)])
        return style

    def next_area(self) -> dict[str, Any]:
        """The part of `next_curve` that a filled area takes."""
        return for_an_area(self.next_curve())

    def dot_area(self, default: float) -> float:
        """Of a dot in a scatter plot, from `markersize`."""
        return _listed("markersize", self._line.get("markersize", default**0.5))[0] ** 2

    def image(self, **defaults: Any) -> dict[str, Any]:
        """One colour becomes a map from white to it."""
        from matplotlib.colors import LinearSegmentedColormap

        own = {k: v for k, v in self.next_curve().items() if k in ("color", *_OF_ANY)}
        if (color := own.pop("color", None)) is not None:
            own["cmap"] = LinearSegmentedColormap.from_list("own", ["white", color])
        if self._image.keys() - {"cmap"}:  # our limits might contradict the caller's
            defaults = {
                key: value for key, value in defaults.items() if key not in ("vmin", "vmax")
            }
        return defaults | own | self._image
