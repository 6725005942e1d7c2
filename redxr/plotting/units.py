"""The unit and the label of an axis."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

from redxr.analysis.quantities import unit_of
from redxr.core.conversion.display import Unit
from redxr.core.conversion.parsing import ENERGY, RATE, measure_of, split
from redxr.ensemble.dataset import RunData
from redxr.ensemble.si import UNITS
from redxr.model.system import VECTORS, Size
from redxr.plotting.canvas import Canvas
from redxr.plotting.styles import italic, literal, typeset

_SECONDS = {-18: "as", -15: "fs", -12: "ps", -9: "ns", -6: "µs", -3: "ms", 0: "s"}
_OF_FIRST_RUN = " of the first run"  # follows a natural unit that differs between the runs


class Scale(NamedTuple):
    """The unit of an axis. A value in SI is divided by `size` to be drawn."""

    unit: Unit
    differs_between_runs: bool = False  # if so, `unit` is the first run's natural unit

    @property
    def size(self) -> float:
        """The size of the unit, in SI."""
        return self.unit.size

    def label(self, name: str, aside: str = "") -> str:
        """Return the axis label: `name`, which is ready for Matplotlib, and the unit.

        `aside` follows a natural unit, in brackets.
        """
        symbol = self.unit.symbol
        if not self.unit.is_natural:
            return name + (typeset(f" ({symbol})") if symbol else "")
        aside = aside and f"   ({aside})"
        ending = _OF_FIRST_RUN if self.differs_between_runs else ""
        return name + typeset(f" / {symbol}{aside}{ending}")


def scale_of(
    canvas: Canvas,
    data: RunData,
    name: str,
    si: str,
    size: Callable[[Any], Size | None],
    default: Unit | None = None,
    on: str = "x",
) -> Scale:
    """Return the scale of the quantity `name`, whose values are in `si`, for the axis `on`.

    `size(model)` gives its natural unit, or None. That unit is used unless the caller or `default`
    gives another.
    """
    sizes = [size(model) for model in data.models] if data.is_described else [None]
    natural = Unit(*sizes[0], is_natural=True) if sizes[0] else None
    unit = canvas.unit(name, si, natural, default or natural, on)
    return Scale(
        unit, unit.is_natural and any(not size or size.value != unit.size for size in sizes)
    )


def variable_scale(canvas: Canvas, data: RunData, var: str, on: str) -> Scale:
    """Return the scale of a variable of the Dataset, or of a quantity such as the energy."""
    si = unit_of(data, var)
    is_ours = si == UNITS.get(var.removeprefix("canonical_"))  # or a user's, under one of our names
    return scale_of(
        canvas, data, var, si, lambda m: m.system.sizes().get(var) if is_ours else None, on=on
    )


def variable_axis(canvas: Canvas, data: RunData, var: str, on: str) -> tuple[Scale, str]:
    """Return the scale of `var`, and the label of its axis."""
    scale = variable_scale(canvas, data, var, on)
    aside = f"{scale.unit.symbol} = {scale.size * 1e9:.3g} nm" if var == "x" else ""
    axis = data.ds.coords.get("axis")
    is_other = axis is not None and not axis.ndim and axis.item() != "x" and var in VECTORS
    return scale, scale.label(named(var) + (f" along {axis.item()}" if is_other else ""), aside)  # type: ignore[union-attr]


def named(var: str) -> str:
    """Return a variable's name, which may be a user's, ready for Matplotlib."""
    is_ours = var.removeprefix("canonical_") in UNITS
    return typeset(italic(var)) if is_ours else literal(var)


def measured_as(name: str, si: str, unit: Unit) -> str:
    """Return the `name` of an angular frequency or a temperature, adapted to its `unit`.

    So ω becomes ħω in a unit of energy, ω/2π in hertz and ω/2πc as a wavenumber, and T becomes kT
    in a unit of energy. Any other quantity keeps its name.
    """
    if si not in ("rad/s", "K") or unit.is_natural:
        return name
    measure = measure_of((split(unit.symbol) or (1, unit.symbol))[1])
    if measure.powers == ENERGY:
        return typeset("ħ " if si == "rad/s" else "𝑘 ") + name
    if not measure.has_cycles:
        return name
    return name + typeset("/2π" if measure.powers == RATE else "/2π𝑐")


def after_number(symbol: str) -> str:
    """Return a unit as it follows a number: after a space, and "×" if it starts with a digit."""
    if not symbol:
        return ""
    return f" × {symbol}" if symbol[0].isdigit() else f" {symbol}"


def density_label(*scales: Scale, name: str = "probability density") -> str:
    """Return the label of a density over these axes. One over natural units is a pure number."""
    per = [(scale.unit**-1).symbol for scale in scales if scale.unit.symbol]
    if all(scale.unit.is_natural for scale in scales if scale.unit.symbol):
        return typeset(name)
    return typeset(f"{name} ({' · '.join(per)})")


def time_axis(
    canvas: Canvas, data: RunData, span: float, name: str = "time", on: str = "x"
) -> tuple[Scale, str]:
    """Return the scale and the label of an axis of time.

    The default unit is the one in which `span` seconds read well. The natural unit is the period.
    """
    exponent = min(max(3 * math.floor(math.log10(span / 2 or 1e-15) / 3), -18), 0)

    def period(model: Any) -> Size | None:
        return Size(model.system.period, "period") if model.system.has_period else None

    scale = scale_of(canvas, data, name, "s", period, Unit(10.0**exponent, _SECONDS[exponent]), on)
    return scale, scale.label(name)
