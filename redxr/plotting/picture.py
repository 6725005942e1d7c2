"""The decorator that makes a picture public, and helpers that select what a picture shows.

A picture of a variable's mean against time, with one curve for each run and axis, would be::

    @picture()
    def mean(canvas: Canvas, ds: Source, var: str = "x") -> list[Artist]:
        data = check_dataset(ds)
        time_scale, xlabel = time_axis(canvas, data, float(data.times.max()))
        scale, ylabel = variable_axis(canvas, data, var, "y")
        means = computed(data.ds[var].mean("particle"))
        for label, curve, run in curves(canvas, data, means, "time"):
            canvas.line(run.times / time_scale.size, curve / scale.size, label)
        return canvas.finish(xlabel, ylabel)

A user calls it without the canvas, as in ``mean(ds, "p", units="fs", color="teal")``.
"""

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
from redxr.plotting.additions import pictures_of
from redxr.plotting.canvas import Canvas, Options
from redxr.plotting.styles import Style, as_given, legend_style, literal, theory_style, typeset
from redxr.plotting.units import after_number, measured_as, time_axis

Result = TypeVar("Result")

_SAMPLES_PER_PERIOD = 6  # a curve with fewer samples in a period does not look like the oscillation
_MOST_CURVES = 12  # Matplotlib's colours repeat after ten

# The arguments that `picture` adds, with their defaults, and what it adds to the docstring.
_SHARED_ARGUMENTS = {"ax": None, "units": None, "theory": True, "legend": True}
_TEXT_ARGUMENTS = ("title", "xlabel", "ylabel")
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
_IMAGE_DOCUMENTATION = """\
    Colours that stand for numbers take ``cmap``, ``norm``, ``vmin``, ``vmax`` and
    ``colorbar=False``.
"""


# The decorator.


def picture(
    *, has_image: bool = False
) -> Callable[[Callable[..., Result]], Callable[Concatenate[Source, ...], Result]]:
    """Return a decorator that turns `draw(canvas, ds, ...)` into a public picture of `ds`.

    The public function also takes ``ax``, ``units``, ``theory``, ``legend`` and Matplotlib's
    styles. With `has_image`, it takes the options of a colour map too. All these are described in
    its docstring, before the section "Returns". It makes the `Canvas` from them, and removes what
    was drawn if `draw` raises.
    """

    def publish(draw: Callable[..., Result]) -> Callable[Concatenate[Source, ...], Result]:
        signature = inspect.signature(draw)
        parameters = list(signature.parameters.values())[1:]  # all but the canvas
        names = [parameter.name for parameter in parameters[1:]]
        by_position = [each.name for each in parameters[1:] if each.kind is not each.KEYWORD_ONLY]

        @functools.wraps(draw)
        def public(ds: Source, /, *args: Any, **keywords: Any) -> Result:
            if len(args) > len(by_position):
                raise TypeError(
                    f"{draw.__name__} takes only {', '.join(by_position) or 'the Dataset'} by "
                    f"position, and got {shown(args[-1])} too; give that by name, as in ax=ax"
                )
            arguments = {name: keywords.pop(name) for name in names if name in keywords}
            ax = keywords.pop("ax", None)
            options = _options(keywords, names, has_image=has_image)
            canvas = Canvas(ax, options, getattr(ds, "variables", None) or ())
            try:
                return draw(canvas, ds, *args, **arguments)
            except BaseException:
                canvas.abandon()
                raise

        shared = [
            inspect.Parameter(name, inspect.Parameter.KEYWORD_ONLY, default=default)
            for name, default in _SHARED_ARGUMENTS.items()
        ]
        styles = inspect.Parameter("style", inspect.Parameter.VAR_KEYWORD)
        public.__signature__ = signature.replace(parameters=[*parameters, *shared, styles])  # type: ignore[attr-defined]
        head, returns_heading, rest = (inspect.getdoc(draw) or "").partition("\nReturns\n")
        of_images = _IMAGE_DOCUMENTATION if has_image else ""
        public.__doc__ = head + _DOCUMENTATION + of_images + returns_heading + rest
        return public

    return publish


def _options(keywords: dict[str, Any], names: list[str], *, has_image: bool) -> Options:
    """Check and return the shared options in `keywords`. `names` are the picture's arguments."""
    units = DisplayUnits(keywords.pop("units", None))
    theory, legend = (
        _flag_or_options(name, keywords.pop(name, True)) for name in ("theory", "legend")
    )
    colorbar = has_image and flag("colorbar", keywords.pop("colorbar", True))
    given = {key: keywords.pop(key, None) for key in _TEXT_ARGUMENTS}
    texts = {key: as_given(text) for key, text in given.items() if text is not None}
    style = Style(keywords, [*names, *_SHARED_ARGUMENTS, *_TEXT_ARGUMENTS], has_image=has_image)
    return Options(
        units,
        style,
        theory and theory_style(theory),
        legend and legend_style(legend),
        colorbar,
        texts,
    )


def _flag_or_options(name: str, value: Any) -> dict[str, Any] | None:
    """Return an argument that is True, False or a dict as {}, None or a copy of the dict."""
    if isinstance(value, Mapping):
        return dict(value)
    try:
        return {} if flag(name, value) else None
    except TypeError:
        raise TypeError(
            f"{name}={shown(value)} will not do; give True, False, or a dict of options"
        ) from None


# Selecting the runs, axes and times that a picture shows.


def _distinct_names(values: np.ndarray) -> list[str]:
    """Return `values` as text, with four digits or as many more as tell them apart."""
    if values.dtype.kind != "f":
        return [str(value) for value in values]
    options = ([f"{value:.{digits}g}" for value in values] for digits in range(4, 18))
    return next(names for names in options if len(set(names)) == len(set(values.astype(str))))


def curves(
    canvas: Canvas, data: RunData, result: Any, *along: str
) -> list[tuple[str, Any, RunData]]:
    """Split `result` into curves over the dimensions `along`: one for each run, axis and so on.

    Each is returned as (label, its part of `result`, its part of `data`). The label is ready for
    Matplotlib. Raise if there are too many curves to tell apart.
    """
    selections = curve_selections(canvas, data, result, *along)
    return [(label, result.isel(index), run) for label, index, run in selections]


def curve_selections(
    canvas: Canvas, data: RunData, result: Any, *along: str
) -> list[tuple[str, dict[Any, int], RunData]]:
    """Return what `curves` does, but with an index for `isel` in place of each part of `result`.

    So a lazy `result` can be refused before it is computed.
    """
    sizes = {dim: size for dim, size in result.sizes.items() if dim not in along}
    if math.prod(sizes.values()) > _MOST_CURVES:
        raise ValueError(
            f"the picture would have {math.prod(sizes.values()):,} curves, over {sizes}; "
            f"select up to {_MOST_CURVES} with ds.isel"
        )
    names = {dim: _coordinate_labels(canvas, data, result[dim]) for dim in sizes if sizes[dim] > 1}
    found = []
    for place in np.ndindex(*sizes.values()):
        index = dict(zip(sizes, place, strict=True))
        label = ", ".join(names[dim][index[dim]] for dim in names) or (
            "simulated" if data.is_simulated else "samples"
        )
        if label.startswith("_"):  # the legend would leave it out
            label = " " + label
        found.append((label, index, data.select(**index)))
    return found


def _coordinate_labels(canvas: Canvas, data: RunData, coordinate: xr.DataArray) -> list[str]:
    """Return a label such as "temperature = 300 K" for each value of `coordinate`."""
    name = literal(coordinate.name)
    values = coordinate.values
    symbol = ""
    si = coordinate.attrs.get("units", "1")
    if coordinate.name == "time" and "elapsed" not in data.ds.coords:
        unit = time_axis(canvas, data, float(values.max()), on="")[0].unit
        values = values / unit.size
        symbol = unit.symbol
    elif values.dtype.kind in "iuf" and si != "1":
        unit = canvas.unit(str(coordinate.name), si)
        name = measured_as(name, si, unit)
        values = values / unit.size
        symbol = unit.symbol
    ending = typeset(after_number(symbol))
    return [f"{name} = {literal(value)}{ending}" for value in _distinct_names(values)]


def last_values_heading(ds: xr.Dataset, dims: Sequence[str]) -> str:
    """Return a line for a panel's heading that names the last value along each of `dims`.

    It ends with a newline, unless there are no `dims`.
    """
    parts = []
    for dim in dims:
        unit = ds[dim].attrs.get("units", "1")
        value = _distinct_names(ds[dim].values)[-1] + (f" {unit}" if unit != "1" else "")
        parts.append(literal(f"{dim} = {value}"))
    return ", ".join(parts) + "\n" if parts else ""


def require_one_site(data: RunData, purpose: str) -> None:
    """Raise if a dimension of the system's own, such as "site", is still to be selected."""
    if data.system_dimensions:
        dim = data.system_dimensions[0]
        raise ValueError(f"{purpose} needs one {dim}; select it, as in ds.isel({dim}=0)")


def one_run(data: RunData, purpose: str) -> RunData:
    """Return the only run in `data`, along its first axis.

    Raise if there are several models, or if a dimension of the system's own is still to be
    selected. `purpose` names the picture in that message.
    """
    if data.is_described:
        data.single(purpose)
    require_one_site(data, purpose)
    return data.select(**dict.fromkeys([*swept_dimensions(data.ds), "axis"], 0))


def require_particles(data: RunData) -> None:
    """Raise if the selection has no particles."""
    if not data.ds.sizes.get("particle", 1):
        raise ValueError("the selection of particles is empty; give ids that ds.particle has")


def require_times(data: RunData, purpose: str) -> None:
    """Raise unless there are several times, which the picture named by `purpose` needs."""
    if data.ds.sizes.get("time", 1) < 2:
        remedy = "simulate sample_every=" if data.is_simulated else "samples along 'time'"
        raise ValueError(f"{purpose} needs several times; give {remedy}")


def misses_oscillation(data: RunData, stride: int = 1) -> bool:
    """Return True if every `stride`-th sample is too sparse to follow a particle's oscillation."""
    step = stride * float(np.max(data.steps[1]))
    return step * pictures_of(data).pace(data, None) * _SAMPLES_PER_PERIOD > 2 * math.pi


def thinned(data: RunData, most: int, purpose: str, *, is_slow: bool = False) -> RunData:
    """Return `data` at no more than `most` of its times, from the first to the last.

    Evenly spaced times could keep step with an oscillation, and show it as slow or at rest. So
    unless what is drawn `is_slow`, times too sparse to follow it are spread over its phases.

    Raise if there is only one time. `purpose` names the picture in that message.
    """
    require_times(data, purpose)
    count = data.ds.sizes["time"]
    if count <= most:
        return data
    stride = -(-(count - 1) // (most - 1))
    indices = np.linspace(0, count - 1, -(-(count - 1) // stride) + 1)
    may_oscillate = not is_slow and data.is_described and not pictures_of(data).is_slow(data)
    if may_oscillate and misses_oscillation(data, stride):
        indices[1:-1] += np.random.default_rng(0).uniform(-0.5, 0.5, indices.size - 2) * stride
    return data.select(time=np.unique(indices.round().astype(int)))
