"""The arguments that every picture takes, and the runs and axes that it shows."""

import functools
import inspect
import math
from collections.abc import Callable, Mapping, Sequence
from typing import Any, Concatenate, TypeVar

import numpy as np
import xarray as xr

from redxr.core.arguments import flag, shown
from redxr.core.conversion.display import DisplayUnits
from redxr.ensemble.dataset import RunData, Source, swept_dimensions
from redxr.model.system import AnyModel
from redxr.plotting.additions import pictures_of
from redxr.plotting.canvas import Canvas, Options
from redxr.plotting.styles import Style, as_given, legend_style, literal, theory_style, typeset
from redxr.plotting.units import after_number, measured_as, time_axis

# The runs and axes of a Dataset that a picture shows.

_RESOLVED = 6  # samples in a period
_MOST_CURVES = 12  # Matplotlib's colours repeat after ten


def _distinct_names(values: np.ndarray) -> list[str]:
    """With four digits, or as many as tell them apart."""
    if values.dtype.kind != "f":
        return [str(value) for value in values]
    options = ([f"{value:.{digits}g}" for value in values] for digits in range(4, 18))
    return next(names for names in options if len(set(names)) == len(set(values.astype(str))))


def curves(
    canvas: Canvas, data: RunData, result: Any, *along: str
) -> list[tuple[str, Any, RunData]]:
    """The label, the values over `along`, and the contents of each run or axis in `result`."""
    sizes = {dim: size for dim, size in result.sizes.items() if dim not in along}
    if math.prod(sizes.values()) > _MOST_CURVES:
        raise ValueError(
            f"the picture would have {math.prod(sizes.values()):,} curves, over {sizes}; "
            f"select up to {_MOST_CURVES} with ds.isel"
        )
    names = {dim: _settings(canvas, data, result[dim]) for dim in sizes if sizes[dim] > 1}
    found = []
    for place in np.ndindex(*sizes.values()):
        index = dict(zip(sizes, place, strict=True))
        label = ", ".join(names[dim][index[dim]] for dim in names) or "simulated"
        label = " " * label.startswith("_") + label  # or the legend would leave it out
        found.append((label, result.isel(index), data.select(**index)))
    return found


def _settings(canvas: Canvas, data: RunData, coordinate: xr.DataArray) -> list[str]:
    """Such as "temperature = 300 K"."""
    name, values, symbol = literal(coordinate.name), coordinate.values, ""
    if coordinate.name == "time" and "elapsed" not in data.ds.coords:
        unit = time_axis(canvas, data, float(values.max()), on="")[0].unit
        values, symbol = values / unit.size, unit.symbol
    elif values.dtype.kind in "iuf" and (si := coordinate.attrs.get("units", "1")) != "1":
        unit = canvas.unit(str(coordinate.name), si)
        name, values, symbol = measured_as(name, si, unit), values / unit.size, unit.symbol
    ending = typeset(after_number(symbol))
    return [f"{name} = {literal(value)}{ending}" for value in _distinct_names(values)]


def place_of(ds: xr.Dataset, dims: Sequence[str]) -> str:
    """A line for a panel's heading, which names the last value along each of these dimensions."""
    parts = []
    for dim in dims:
        unit = ds[dim].attrs.get("units", "1")
        value = _distinct_names(ds[dim].values)[-1] + f" {unit}" * (unit != "1")
        parts.append(literal(f"{dim} = {value}"))
    return ", ".join(parts) + "\n" * bool(parts)


def one_run(data: RunData, purpose: str) -> tuple[RunData, AnyModel]:
    """The contents along its first axis, and its only model."""
    model = data.single(purpose)
    return data.select(**dict.fromkeys([*swept_dimensions(data.ds), "axis"], 0)), model


def require_particles(data: RunData) -> None:
    """Refuse a selection that has none."""
    if not data.ds.sizes.get("particle", 1):
        raise ValueError("the selection of particles is empty; give ids that ds.particle has")


def misses_oscillation(data: RunData, stride: int = 1) -> bool:
    """Whether every `stride`-th sample is too sparse to follow a particle's oscillation."""
    step = stride * float(np.max(data.steps[1]))
    return step * pictures_of(data).pace(data, None) * _RESOLVED > 2 * math.pi


def thinned(data: RunData, most: int, refusal: str, *, is_slow: bool = False) -> RunData:
    """At most `most` of the times, of which there must be several, from the first to the last.

    Evenly spaced ones could keep step with an oscillation, and show it as slow or at rest. So
    unless what is drawn `is_slow`, those that cannot follow it are spread over its phases.
    """
    if (count := data.ds.sizes.get("time", 1)) < 2:
        raise ValueError(f"{refusal} needs several times; give simulate sample_every=")
    if count <= most:
        return data
    stride = -(-(count - 1) // (most - 1))
    places = np.linspace(0, count - 1, -(-(count - 1) // stride) + 1)
    may_oscillate = not is_slow and data.is_described and not pictures_of(data).is_slow(data)
    if may_oscillate and misses_oscillation(data, stride):
        places[1:-1] += np.random.default_rng(0).uniform(-0.5, 0.5, places.size - 2) * stride
    return data.select(time=np.unique(places.round().astype(int)))


# The arguments that every picture and animation takes.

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
