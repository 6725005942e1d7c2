"""The arguments that every picture and animation takes."""

import functools
import inspect
from collections.abc import Callable, Mapping
from typing import Any, Concatenate, TypeVar

from redxr.core.arguments import flag, shown
from redxr.core.conversion.display import DisplayUnits
from redxr.ensemble.dataset import Source
from redxr.plotting.canvas import Canvas, Options
from redxr.plotting.styles import Style, legend_style, theory_style
from redxr.plotting.text import as_given

Result = TypeVar("Result")

_SHARED = {"ax": None, "units": None, "theory": True, "legend": True}
_TEXTS = ("title", "xlabel", "ylabel")
_DOCUMENTATION = """
Other Parameters
----------------
ax : matplotlib.axes.Axes, optional
    By default a new figure is made.
units : str, sequence or dict, optional
    Of the axes: ``"nm"``, ``("nm", "fs", "eV")``, ``{"x": "nm"}``, ``"SI"`` or ``"natural"``.
    It does not change the other arguments, whose plain numbers are SI.
theory : bool or dict
    False leaves out the curves of theory, where there are any. A dict is their style.
legend : bool or dict
    False leaves the legend alone. A dict is passed to ``Axes.legend``.
**style
    ``color``, ``label``, ``linewidth`` or any other property of a Matplotlib line, with a list
    for several curves; and ``title``, ``xlabel`` and ``ylabel``.
"""
_OF_IMAGES = """\
    Colours that stand for numbers take ``cmap``, ``norm``, ``vmin``, ``vmax`` and
    ``colorbar=False``.
"""


def picture(
    *, has_image: bool = False
) -> Callable[[Callable[..., Result]], Callable[Concatenate[Source, ...], Result]]:
    """Turn a function of a `Canvas`, a Dataset and its own arguments into a public one."""

    def publish(draw: Callable[..., Result]) -> Callable[Concatenate[Source, ...], Result]:
        signature = inspect.signature(draw)
        own = list(signature.parameters.values())[1:]
        names = [parameter.name for parameter in own[1:]]
        by_position = [each.name for each in own[1:] if each.kind is not each.KEYWORD_ONLY]

        @functools.wraps(draw)
        def public(ds: Source, /, *args: Any, **keywords: Any) -> Result:
            if len(args) > len(by_position):
                raise TypeError(
                    f"{draw.__name__} takes only {', '.join(by_position) or 'the Dataset'} by "
                    f"position, and got {shown(args[-1])} too; give that by name, as in ax=ax"
                )
            arguments = {name: keywords.pop(name) for name in names if name in keywords}
            ax, options = keywords.pop("ax", None), _options(keywords, names, has_image=has_image)
            canvas = Canvas(ax, options, getattr(ds, "variables", None) or ())
            try:
                return draw(canvas, ds, *args, **arguments)
            except BaseException:
                canvas.abandon()
                raise

        shared = [
            inspect.Parameter(name, inspect.Parameter.KEYWORD_ONLY, default=default)
            for name, default in _SHARED.items()
        ]
        styles = inspect.Parameter("style", inspect.Parameter.VAR_KEYWORD)
        public.__signature__ = signature.replace(parameters=[*own, *shared, styles])  # type: ignore[attr-defined]
        head, mark, rest = (inspect.getdoc(draw) or "").partition("\nReturns\n")
        public.__doc__ = head + _DOCUMENTATION + _OF_IMAGES * has_image + mark + rest
        return public

    return publish


def _options(keywords: dict[str, Any], names: list[str], *, has_image: bool) -> Options:
    units = DisplayUnits(keywords.pop("units", None))
    theory, legend = (_switch(name, keywords.pop(name, True)) for name in ("theory", "legend"))
    colorbar = has_image and flag("colorbar", keywords.pop("colorbar", True))
    texts = {key: as_given(text) for key in _TEXTS if (text := keywords.pop(key, None)) is not None}
    style = Style(keywords, [*names, *_SHARED, *_TEXTS], has_image=has_image)
    return Options(
        units,
        style,
        theory and theory_style(theory),
        legend and legend_style(legend),
        colorbar,
        texts,
    )


def _switch(name: str, value: Any) -> dict[str, Any] | None:
    if isinstance(value, Mapping):
        return dict(value)
    try:
        return {} if flag(name, value) else None
    except TypeError:
        raise TypeError(
            f"{name}={shown(value)} will not do; give True, False, or a dict of options"
        ) from None
