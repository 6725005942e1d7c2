"""The unit in which each column and each quantity of a table is shown."""

from collections import Counter
from collections.abc import Mapping
from contextlib import suppress
from functools import cached_property
from typing import Any

import numpy as np
import xarray as xr

from redxr.analysis.additions import analyses_by_parameters
from redxr.core.arguments import shown
from redxr.core.conversion.display import DisplayUnits, Unit
from redxr.core.conversion.parsing import UnitError, measure_of
from redxr.core.conversion.quantities import require_fit
from redxr.ensemble.metadata import model_in
from redxr.ensemble.si import UNITS
from redxr.model.system import VECTORS, System
from redxr.tables.columns import factors_of, is_si, unbracketed, unit_power, unit_quotient
from redxr.tables.parts import Parts, unit_of

# A quantity is measured like its kind, to a power. Most kinds follow from the name.
_KINDS = {
    "x0": ("x", 1),
    **dict.fromkeys(("p0", "deflection"), ("p", 1)),
    **dict.fromkeys(("energies", "potential"), ("energy", 1)),
    **dict.fromkeys(("elapsed", "lag", "start", "event_time"), ("time", 1)),
    **dict.fromkeys(("coherence_time", "modulation_time"), ("time", 1)),
    **dict.fromkeys(("angular_momentum_x", "angular_momentum_y"), ("angular_momentum", 1)),
    "canonical_angular_momentum": ("angular_momentum", 1),
    "angular_momentum_squared": ("angular_momentum", 2),
    "envelope": ("amplitude", 1),
}
# The kinds that may have a natural unit.
_NATURAL_KINDS = ("x", "p", "energy", "amplitude", "radius", "semi_major_axis", "angular_momentum")
_NATURAL_PLACEHOLDER = Unit(0.0, "natural")  # stands in until a natural unit is asked for

_UNKNOWN_SYSTEM = (
    'units="natural" needs the system, which this result does not tell; give system=, such as the '
    "Oscillator or the Atom that it was computed for"
)


def natural_units(coordinates: Mapping[str, xr.Variable], given: System | None) -> dict[str, Unit]:
    """Return the natural units of the system behind a result, by the names of `System.sizes`.

    Each size is a Variable in SI, over the runs if they differ.
    """
    systems = xr.Variable((), np.array(given, object)) if given else _systems(coordinates)
    if len({type(system) for system in systems.values.flat}) > 1 or None in systems.values:
        raise ValueError(_UNKNOWN_SYSTEM)
    each = [system.sizes() for system in systems.values.flat]
    units = {}
    for name in each[0] if each else ():
        values = np.reshape([sizes[name].value for sizes in each], systems.shape)
        is_shared = (values == values.flat[0]).all()
        size = xr.Variable((), values.flat[0]) if is_shared else xr.Variable(systems.dims, values)
        # The longest is the most general: a₀/Z is also true of Z = 1.
        symbol = max((sizes[name].symbol for sizes in each), key=len)
        units[name] = Unit(size, symbol, is_natural=True)  # type: ignore[arg-type]
    return units


def _systems(coordinates: Mapping[str, xr.Variable]) -> xr.Variable:
    """Return the system of each run, from its model or else rebuilt from its parameters.

    An analysis keeps no model, only the parameters, which follow its selections and joins.
    """
    if "model" in coordinates:
        texts = coordinates["model"].to_base_variable()
        found = [model_in(str(text)).system for text in texts.values.flat]
        return xr.Variable(texts.dims, np.array(found, object).reshape(texts.shape))
    analyses = analyses_by_parameters(coordinates.keys())
    names = analyses.size_parameters(coordinates.keys())
    sizes = {dim: size for name in names for dim, size in coordinates[name].sizes.items()}
    columns = {name: coordinates[name].set_dims(sizes).values for name in names}
    systems = np.empty(tuple(sizes.values()), object)
    for place in np.ndindex(systems.shape):
        arguments = {n: _with_unit(columns[n][place], unit_of(coordinates[n])) for n in names}
        systems[place] = analyses.system_from(arguments)
    return xr.Variable(tuple(sizes), systems)


def _with_unit(value: float, unit: str) -> xr.Variable | float:
    """Return a parameter's value with its unit, or as a float if it is a pure number."""
    return float(value) if unit in ("", "1") else xr.Variable((), value, {"units": unit})


class TableUnits:
    """The argument `units`, applied to the parts of one result."""

    def __init__(self, units: Any, parts: Parts, system: System | None) -> None:
        self._display = DisplayUnits(units)
        self._parts = parts
        self._system = system
        self._named = {str(name) for name in units} if isinstance(units, Mapping) else set()
        listed = units if isinstance(units, list | tuple | set) else str(units).split(",")
        self._listed = {" ".join(str(unit).split()) for unit in listed}
        self._asked: set[str] = set()
        self.natural: dict[str, Any] = {}  # the SI sizes of the natural units that were used
        self.labels = {name: self._of_variable(name, label) for name, label in parts.labels.items()}
        self.quantities = {
            name: self._of_quantity(name, quantity.values)
            for name, quantity in parts.quantities.items()
        }
        self._display.require_used([*parts.coordinates, *parts.quantities])
        if self._named and not self._named & self._asked:
            raise UnitError(
                f"units={shown(units)} names nothing that is shown; name some of "
                + ", ".join([*self.labels, *self.quantities])
            )

    def _chosen(
        self, name: str, si: str, natural: Unit | None = None, default: Unit | None = None
    ) -> Unit:
        """Return the unit that `DisplayUnits.of` gives `name`, and note that it was asked for."""
        self._asked.add(name)
        return self._display.of(name, si, natural, default)

    @cached_property
    def _sizes(self) -> dict[str, Unit]:
        """The natural units, found only when needed, as not every result tells its system."""
        return natural_units(self._parts.coordinates, self._system)

    def _of_quantity(self, name: str, values: xr.Variable) -> Unit:
        """Return the unit of a quantity. A density follows its bins, unless it is given a unit."""
        density = None if name in self._named else self._as_density(values)
        if not density:
            return self._of_variable(name, values)
        chosen = self._chosen(name, _parsable(unit_of(values)))
        if chosen.symbol in self._listed:
            return chosen
        var, bins = density
        denominators = [self._of_variable(each, self._parts.coordinates[each]) for each in bins]
        numerator = unit_power(self._of_name(var, UNITS[var]), 2) if var else Unit(1.0, "")
        if all(
            isinstance(unit.size, float) and unit.size == 1 for unit in (numerator, *denominators)
        ):
            return Unit(1.0, unit_of(values))
        return unit_quotient(numerator, denominators)

    def _as_density(self, values: xr.Variable) -> tuple[str, list[str]] | None:
        """Return (variable, coordinates) if `values` is a density over those, and else None.

        The variable is the one whose square a spectral density distributes, or "" for any other
        density.
        """
        coordinates = self._parts.coordinates
        unit = unit_of(values)
        if values.dtype.kind != "f" or not unit:
            return None

        def unit_times(others: list[str]) -> dict[str, int]:
            total = Counter(factors_of(unit))
            for name in others:
                total.update(factors_of(unit_of(coordinates[name])))
            return {name: power for name, power in total.items() if power}

        bins = [name for name in coordinates if name.endswith("_bin")]
        if bins and not unit_times(bins):
            return "", bins
        for name in (*map(str, values.dims[::-1]), "angle", "position"):
            if name in coordinates and factors_of(unit) and not unit_times([name]):
                return "", [name]
        if "omega" in coordinates:
            squared = {
                name: power / 2 for name, power in unit_times(["omega"]).items() if name != "rad"
            }
            for var in VECTORS:
                if squared == factors_of(UNITS[var]):
                    return var, ["omega"]
        return None

    def _of_variable(self, name: str, values: xr.Variable) -> Unit:
        """Return the unit of a label, or of a quantity that is not converted as a density.

        Counts, text and numbers without a unit stay as they are, unless `units` names them.
        """
        unit = unit_of(values)
        is_count = values.dtype.kind != "f" and unit == "1"
        if name not in self._named and (is_count or not unit or values.dtype.kind not in "iufc"):
            return Unit(1.0, unit)
        return self._of_name(name, unit)

    def _of_name(self, name: str, unit: str) -> Unit:
        """Return the unit in which to show `name`, whose values are in `unit`.

        The size of the result is in multiples of `unit`, which need not be SI.
        """
        stem = name.removesuffix("_bin").removeprefix("mean_").removeprefix("sigma_")
        kind, power = _KINDS.get(stem, (stem, 1))
        key = next((key for key in (name, stem, kind) if key in self._named), None)
        if key is None and "x" in self._named and unit == UNITS["x"]:
            key = "x"
        if name == "x" and "y" in self._parts.coordinates:  # a place on a map
            return self._chosen(name, unit)
        factor = _size_in_si(unit, UNITS.get(kind), power)
        if factor is None:
            key = name if key is None or (key == kind and power > 1) else key
            return self._chosen(key, _parsable(unit), default=Unit(1.0, unit))
        key = key or kind
        natural = _NATURAL_PLACEHOLDER if kind in _NATURAL_KINDS else None
        if power > 1 and key != kind:  # it is named itself, and so is given its whole unit
            found = self._chosen(key, unit, natural)
            if found is not _NATURAL_PLACEHOLDER:
                return found
        else:
            found = self._chosen(key, UNITS[kind], natural)
        if found is _NATURAL_PLACEHOLDER:
            found = self._sizes.get(kind, Unit(1.0, UNITS[kind]))
            if found.is_natural:
                self.natural[unbracketed(found.symbol)] = xr.DataArray(found.size).values.tolist()
        if found.symbol == UNITS[kind] and factor == 1:
            return Unit(1.0, unit)
        found = unit_power(found, power)
        return found._replace(size=found.size / factor)


def _parsable(unit: str) -> str:
    """Return `unit` in the strict grammar of `core.conversion`, which has no nested brackets."""
    if "(" not in unit:
        return unit
    return " ".join(f"{name}^{power}" for name, power in factors_of(unit).items())


def _size_in_si(unit: str, si: str | None, power: int) -> float | None:
    """Return the size of `unit` in SI if it measures `si` to this `power`, and else None.

    It need not be 1, as a user may have converted a variable.
    """
    if si is None:
        return None
    factors = factors_of(unit)
    if factors == {name: power * exponent for name, exponent in factors_of(si).items()}:
        return 1.0
    if power == 1 and not is_si(unit):
        with suppress(UnitError):
            measure = measure_of(unit)
            require_fit(measure, si)
            return float(measure.applied(1.0))
    return None
