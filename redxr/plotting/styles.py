"""Matplotlib's types, and the styles, marks and text that pictures and studies share.

Our labels are written in Unicode, and `typeset` sets their symbols as mathematics, because few
fonts have subscripts. A user's text is escaped by `literal`. Neither needs a setting of the axes
that would outlast the picture.
"""

import difflib
import inspect
import re
import unicodedata
from collections.abc import Container, Iterable, Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from redxr.core.arguments import shown, suggestion
from redxr.tables.tex import MATH_SYMBOLS

if TYPE_CHECKING:
    from matplotlib.artist import Artist as Artist
    from matplotlib.axes import Axes as Axes
    from matplotlib.figure import Figure as Figure
else:
    Artist = Axes = Figure = Any

# The styles of quantum theory, classical theory, and theory for a run's finite band or modes.
QUANTUM: dict[str, Any] = {"color": "black", "linestyle": "-.", "linewidth": 1.6}
CLASSICAL: dict[str, Any] = {"color": "tab:green", "linestyle": "-.", "linewidth": 1.6}
FINITE: dict[str, Any] = {"color": "tab:red", "linewidth": 1.0}
DOTS: dict[str, Any] = {"linestyle": "none", "marker": ".", "markersize": 2}  # sparse samples

BAR_STYLES = ("capsize", "capthick", "ecolor", "elinewidth", "errorevery")
_MOST_BARS = 70  # more would merge
_LEGEND: dict[str, Any] = {"fontsize": "small", "frameon": False}

# The properties that images, filled areas and all artists take.
_IMAGE_PROPERTIES = ("cmap", "norm", "vmin", "vmax")
_AREA_PROPERTIES = ("color", "linewidth", "linestyle")
_ARTIST_PROPERTIES = ("alpha", "zorder", "rasterized", "gid", "clip_on", "visible")
_LIST_VALUED = ("dashes", "markevery", "errorevery", "path_effects")  # here a list is one value
_MARKERS = "os^vDP"
_DASHES = ("-", "--", ":", "-.")

# Unicode's mathematical italic letters, which mark the symbols in our labels.
_ITALICS = {
    **{chr(ord("A") + i): chr(0x1D434 + i) for i in range(26)},
    **{chr(ord("a") + i): chr(0x1D44E + i) for i in range(26) if i != 7},  # there is no h
}
_UPRIGHT = str.maketrans({slanted: plain for plain, slanted in _ITALICS.items()})
# Only these symbols are set as mathematics. Others, such as ×, stay text in a picture.
_COMMANDS = {symbol: MATH_SYMBOLS[symbol] for symbol in "σωγτλΔπμħℓ⟨⟩−"}
_SUBSCRIPTS = "₀₁₂₃₄₅₆₇₈₉ₓₚₑ"
_SUPERSCRIPTS = "⁰¹²³⁴⁵⁶⁷⁸⁹⁻ⁿ"
_ITALIC = f"[{''.join(_ITALICS.values())}]"
_SYMBOL = re.compile(
    rf"(?P<low>[{_SUBSCRIPTS}]+|(?<={_ITALIC})_[xyz])|(?P<high>[{_SUPERSCRIPTS}]+)"
    rf"|[{''.join(_COMMANDS)}]|{_ITALIC}|\b[A-Za-z](?=[{_SUBSCRIPTS}])"
)
_FORMULA = re.compile(f"((?:{re.sub(r'[?]P<[a-z]+>', '?:', _SYMBOL.pattern)})+)")
_FOR_TEX = str.maketrans(
    {sign: "\\" + sign for sign in "#$%&_{}"}
    | {"\\": r"\textbackslash{}", "^": r"\^{}", "~": r"\~{}", "|": "$|$", "<": "$<$", ">": "$>$"}
    | {"½": "1/2", "µ": r"$\mu$"}
)


# Marks and legends.


def band(ax: Axes, x: Any, values: Any, label: str, **style: Any) -> Any:
    """Draw `values`, a pair (values, standard errors), with bars if few and else a ribbon."""
    y, error = values
    if is_few(x):
        dots: dict[str, Any] = {"marker": "o", "markersize": 3, "linestyle": "none", "linewidth": 1}
        return ax.errorbar(x, y, error, label=label, **dots | style)
    style = {"linewidth": 1} | for_a_line(style)
    (line,) = ax.plot(x, y, label=label, **style)
    ribbon(ax, line, x, y - error, y + error)
    return line


def is_few(x: Any) -> bool:
    """Return True if there are few enough points `x` for error bars."""
    return np.size(x) <= _MOST_BARS


def for_a_line(style: dict[str, Any]) -> dict[str, Any]:
    """Return `style` without the properties that only error bars take."""
    return {key: value for key, value in style.items() if key not in BAR_STYLES}


def ribbon(ax: Axes, line: Any, *edges: Any, **options: Any) -> Any:
    """Draw and return a pale area in the colour of `line`. `edges` are x, low and high."""
    alpha = 0.3 * (1 if line.get_alpha() is None else line.get_alpha())
    options |= {"color": line.get_color(), "zorder": line.get_zorder() - 1}
    return ax.fill_between(*edges, alpha=alpha, linewidth=0, **options)


def legend(
    ax: Axes,
    *,
    first: Container[str] = (),
    kept: Sequence[tuple[str, Any]] = (),
    among: Container[Any] | None = None,
    **options: Any,
) -> Any:
    """Draw and return a legend, or None if it would be empty.

    It has the entries `kept`, and then the labelled artists, or only those in `among`. Curves with
    a label in `first` come first, and each has an entry. Other labels stand once.
    """
    from matplotlib import rcParams, rcParamsDefault

    entries = list(kept)
    present = set(ax.get_children())
    found: Any = zip(*ax.get_legend_handles_labels()[::-1], strict=True)
    for label, handle in sorted(found, key=lambda pair: pair[0] not in first):
        drawn = handle.lines[0] if hasattr(handle, "has_yerr") else handle
        is_gone = hasattr(handle, "has_yerr") and drawn not in present
        is_listed = label in dict(kept if label in first else entries)
        if not (is_gone or is_listed) and (among is None or drawn in among):
            entries.append((label, handle))
    defaults = {
        key: value
        for key, value in _LEGEND.items()
        if rcParams[f"legend.{key}"] == rcParamsDefault[f"legend.{key}"]  # type: ignore[index]
    }
    labels, handles = [label for label, _ in entries], [handle for _, handle in entries]
    return ax.legend(handles, labels, **defaults | options) if entries else None


def text_color() -> Any:
    """Return the colour of text in Matplotlib's current settings."""
    from matplotlib import rcParams

    return rcParams["text.color"]


def is_dark(color: Any) -> bool:
    """Return True if `color` needs a light background."""
    from matplotlib.colors import to_rgb

    return sum(to_rgb(color)) < 1.5


# Text in pictures.


def italic(name: str) -> str:
    """Return a quantity's name for `typeset`: one letter in italics, and underscores as spaces."""
    return _ITALICS.get(name, name.replace("_", " "))


def literal(text: object) -> str:
    """Return `text` escaped, so that Matplotlib prints each character as it is."""
    from matplotlib import rcParams

    if rcParams["text.usetex"]:
        return str(text).translate(_FOR_TEX)
    return str(text).replace("$", r"\$") if rcParams["text.parse_math"] else str(text)


def typeset(text: str) -> str:
    """Return one of our labels with its symbols as mathematics, if the settings allow that."""
    from matplotlib import rcParams

    if not (rcParams["text.usetex"] or rcParams["text.parse_math"]):
        return text.translate(_UPRIGHT)
    # Mathematics has its own font, and the default one would stand out among serifs.
    follows_text = (
        not rcParams["text.usetex"]
        and rcParams["mathtext.fontset"] == "dejavusans"
        and rcParams["font.family"][0] not in ("sans-serif", "sans", "DejaVu Sans")
    )
    frame = r"$\mathregular{{{}}}$" if follows_text else "${}$"
    return "".join(
        frame.format(_SYMBOL.sub(_as_tex, part).strip()) if index % 2 else literal(part)
        for index, part in enumerate(_FORMULA.split(text))
    )


def _as_tex(symbol: re.Match[str]) -> str:
    """Return the TeX for a matched symbol, subscript, superscript or italic letter."""
    if symbol[0] in _COMMANDS:
        return _COMMANDS[symbol[0]]
    plain = unicodedata.normalize("NFKC", symbol[0]).replace("−", "-").lstrip("_")
    return f"_{{{plain}}}" if symbol["low"] else f"^{{{plain}}}" if symbol["high"] else plain


def as_given(text: object) -> str:
    """Return a caller's label unchanged, or escaped if its dollars enclose no valid formula."""
    from matplotlib import rcParams
    from matplotlib.mathtext import MathTextParser

    text = str(text)
    if "$" in text and not rcParams["text.usetex"]:
        try:
            for line in text.split("\n"):
                MathTextParser("path").parse(line)
        except ValueError:
            return literal(text)
    return text


# A caller's Matplotlib styles: checked once, and handed out to each curve or image.


def line_style(style: Mapping[str, Any], others: Iterable[str] = ()) -> dict[str, Any]:
    """Return `style` under Matplotlib's full names, or raise if a line does not take it.

    `others` are the picture's other arguments, which the message may suggest.
    """
    from matplotlib.cbook import normalize_kwargs
    from matplotlib.lines import Line2D

    trial = Line2D([], [])
    style = normalize_kwargs(dict(style), Line2D)
    for key, value in style.items():
        if key in BAR_STYLES:
            continue
        if not hasattr(trial, f"set_{key}"):
            known = [*others, *BAR_STYLES, *(n[4:] for n in dir(trial) if n.startswith("set_"))]
            guess = "".join(f"did you mean {n}? " for n in difflib.get_close_matches(key, known, 1))
            advice = f"{guess}Give" if guess else "so give"
            raise TypeError(
                f"{key}={shown(value)} is no argument of this picture; "
                f"{advice} {', '.join([*others, 'color', 'label', 'linewidth'])} "
                "or another property of a Matplotlib line"
            )
        for each in _per_curve(key, value):
            try:
                trial.set(**{key: each})
            except (ValueError, TypeError) as error:
                raise ValueError(f"{key}={shown(value)} will not do: {error}") from None
    return style


def for_an_area(style: Mapping[str, Any]) -> dict[str, Any]:
    """Return the part of a line's `style` that a filled area or an outline takes."""
    return {
        key: value
        for key, value in style.items()
        if key in (*_AREA_PROPERTIES, *_ARTIST_PROPERTIES)
    }


def theory_style(style: Mapping[str, Any]) -> dict[str, Any]:
    """Return `style` checked as by `line_style`. Raise if a property has several values."""
    style = line_style(style)
    for key, value in style.items():
        if len(_per_curve(key, value)) > 1:
            raise ValueError(f"theory has {key}={shown(value)}; give one value, for all its curves")
    return style


def legend_style(options: Mapping[str, Any]) -> dict[str, Any]:
    """Return `options` for a legend, or raise if Matplotlib does not know one of them."""
    from matplotlib.legend import Legend

    known = [*inspect.signature(Legend).parameters][3:]  # after its parent, handles and labels
    options = {"ncols" if key == "ncol" else key: value for key, value in options.items()}
    for key in options.keys() - known:
        raise TypeError(f"legend has the unknown option {key!r}; {suggestion(key, known)}")
    return options


def _per_curve(key: str, value: Any) -> list[Any]:
    """Return the values of the property `key` for each curve in turn, or one value for all."""
    from matplotlib.colors import is_color_like

    is_text_tuple = isinstance(value, tuple) and all(isinstance(each, str) for each in value)
    is_many = isinstance(value, list) or is_text_tuple
    if key.endswith("color"):
        is_many = not isinstance(value, str) and not is_color_like(value)
        is_many = is_many and hasattr(value, "__len__")
    return list(value) if is_many and len(value) and key not in _LIST_VALUED else [value]


class Style:
    """The style that the caller asked for the simulated data, handed out curve by curve."""

    def __init__(
        self, given: Mapping[str, Any], arguments: Iterable[str], *, has_image: bool
    ) -> None:
        given = {key: value for key, value in given.items() if value is not None}
        self._image = {
            key: given.pop(key) for key in _IMAGE_PROPERTIES if has_image and key in given
        }
        label = given.pop("label", None)
        is_many = label is not None and not isinstance(label, str) and hasattr(label, "__iter__")
        self.label: Any = list(label) if is_many else label
        image_arguments = _IMAGE_PROPERTIES if has_image else ()
        self._line = line_style(given, [*arguments, *image_arguments])
        self._count = 0

    @property
    def has_color(self) -> bool:
        """True if a colour was given, and no colour map."""
        return "color" in self._line and "cmap" not in self._image

    def next_curve(self, *, is_dotted: bool = False) -> dict[str, Any]:
        """Return the line properties of the next curve.

        Curves that were all given one colour differ in their dashes, or with `is_dotted` in their
        markers.
        """
        index = self._count
        self._count = self._count + 1
        each = {key: _per_curve(key, value) for key, value in self._line.items()}
        style = {key: values[index % len(values)] for key, values in each.items()}
        if index and len(each.get("color", ())) == 1:
            key, options = ("marker", _MARKERS) if is_dotted else ("linestyle", _DASHES)
            style.setdefault(key, options[index % len(options)])
        return style

    def next_area(self) -> dict[str, Any]:
        """Return the part of `next_curve` that a filled area takes."""
        return for_an_area(self.next_curve())

    def dot_area(self, default: float) -> float:
        """Return the area of a dot in a scatter plot, in points², from ``markersize`` if given."""
        return _per_curve("markersize", self._line.get("markersize", default**0.5))[0] ** 2

    def image(self, **defaults: Any) -> dict[str, Any]:
        """Return an image's options: `defaults`, overridden by the caller's.

        A single colour becomes a colour map from white to it.
        """
        from matplotlib.colors import LinearSegmentedColormap

        from_line = {
            k: v for k, v in self.next_curve().items() if k in ("color", *_ARTIST_PROPERTIES)
        }
        color = from_line.pop("color", None)
        if color is not None:
            from_line["cmap"] = LinearSegmentedColormap.from_list("own", ["white", color])
        if self._image.keys() - {"cmap"}:  # our limits might contradict the caller's
            defaults = {
                key: value for key, value in defaults.items() if key not in ("vmin", "vmax")
            }
        return defaults | from_line | self._image
