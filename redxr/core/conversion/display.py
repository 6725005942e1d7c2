"""The argument `units`: from SI to the units in which a picture or a table shows quantities."""

import difflib
import math
import reprlib
from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from typing import Any, NamedTuple

from redxr.core.conversion.parsing import (
    ENERGY,
    NUMBER,
    WAVENUMBER,
    Measure,
    UnitError,
    measure_of,
    split,
)
from redxr.core.conversion.quantities import converted, is_length, require_fit
from redxr.core.unicode import superscript

UnitsArgument = str | Sequence[str] | Mapping[str, str] | None

_SYSTEMS = {"si": "SI", "natural": "natural"}
_EXAMPLES = 'give "SI", "natural", "nm", ("nm", "fs", "eV") or {"x": "nm"}'
# So that one mapping serves several pictures, these may be named where they are absent.
_COMMON_QUANTITIES = (
    *("x", "p", "time", "lag", "energy", "field", "amplitude", "radius", "semi_major_axis"),
    *("angular_momentum", "omega", "power", "kick", "angle", "position", "temperature"),
)
# A quantity (the key) takes the unit that is given for another (the value), unless it is named.
_SAME_UNIT_AS = dict.fromkeys(("amplitude", "radius", "semi_major_axis", "position"), "x")
_SAME_UNIT_AS |= {"lag": "time", "kick": "p"}
# The powers of a given unit that are tried, in order, so that "nm" also serves 1/m and m².
_POWERS = (-1, *range(2, 9), -2)


class Unit(NamedTuple):
    """A unit for display. A value in SI is divided by `size` to be shown."""

    size: float
    symbol: str  # plain text; empty for a pure number
    is_natural: bool = False  # a size of the system, such as σₓ

    def __pow__(self, n: int) -> "Unit":
        """Return the unit to the power `n`, with a symbol such as nm² or s/rad."""
        if n == 1 or not self.symbol:
            return self._replace(size=self.size**n)
        base = self.symbol if self.symbol.isalpha() else f"({self.symbol})"
        symbol = f"1/{base}" if n == -1 else base + superscript(n)
        above, _, below = self.symbol.partition("/")
        if n == -1 and below.isalpha():
            symbol = f"{below}/{above}" if above.isalpha() else f"{below}/({above})"
            symbol = symbol.removesuffix("/(1)")
        return Unit(self.size**n, symbol, self.is_natural)


class _GivenUnit(NamedTuple):
    """A unit as the user wrote it, such as "10 nm": its text, its factor and the unit proper."""

    symbol: str
    factor: float
    measure: Measure

    def as_unit_of(self, si: str) -> Unit:
        """Return this as the display unit of values in `si`, or raise UnitError if it cannot be."""
        if si == "rad/s" and is_length(self.measure):
            raise UnitError("is a wavelength, which is no multiple of ω; give rad/s, THz or eV")
        return Unit(float(converted(self.factor, self.measure, si)), self.symbol)

    def fits(self, si: str) -> bool:
        """Return True if this has the dimension of `si`. Angles and pure numbers differ here."""
        try:
            wanted = require_fit(self.measure, si)
        except UnitError:
            return False
        return wanted.angle == self.measure.angle


def _si_unit(stored_unit: str) -> Unit:
    """Return the SI display unit for values in `stored_unit`, which a user may have converted."""
    with suppress(UnitError):
        measure = measure_of(stored_unit)
        if not (measure.is_si or measure.offset or measure.angle):
            return Unit(
                1 / measure.applied(1.0), "" if measure.powers == NUMBER else measure.si_name
            )
    return Unit(1.0, stored_unit)


class DisplayUnits:
    """A checked argument `units`. It gives each quantity's unit, and notes which were asked for."""

    def __init__(self, units: Any) -> None:
        self._argument = units
        self._system: str | None = None
        self._named: dict[str, _GivenUnit | str] = {}
        self._unnamed: list[_GivenUnit] = []
        self._shown: dict[str, str] = {}
        self._is_used = False
        if isinstance(units, Mapping):
            self._named = {str(name): self._parse(unit) for name, unit in units.items()}
            return
        items = units.split(",") if isinstance(units, str) else units
        if not isinstance(items, list | tuple | set):
            items = [] if units is None else [units]
        for item in items:
            self._add_unnamed(self._parse(item))

    def of(
        self, name: str, si: str, natural: Unit | None = None, default: Unit | None = None
    ) -> Unit:
        """Return the display unit of the quantity `name`, whose values are in `si`.

        `natural` is the system's own size of it, if it has one. `default` applies where `units`
        says nothing of it; without one, the values stay as they are.
        """
        si = "" if si == "1" else si
        self._shown[name] = si
        name = name if name in self._named else _SAME_UNIT_AS.get(name, name)
        chosen = self._named.get(name, self._system)
        if isinstance(chosen, _GivenUnit):
            try:
                return chosen.as_unit_of(si)
            except UnitError as error:
                raise UnitError(f"units: {name}={chosen.symbol!r} {error}") from None
        unit = None if name in self._named else self._by_dimension(si)
        if unit:
            self._is_used = True
            return unit
        if chosen == "SI":
            return _si_unit(si)
        if chosen == "natural" and natural:
            return natural
        return default or Unit(1.0, si)

    def require_used(self, others: Iterable[Any] = ()) -> None:
        """Refuse a lone unit that fitted nothing, or a name unknown here and among `others`."""
        known = [*self._shown, *map(str, others), *_COMMON_QUANTITIES]
        for name in self._named:
            if name not in known:
                guess = difflib.get_close_matches(name, known, n=1)
                advice = f"did you mean {guess[0]!r}?" if guess else self._advice()
                raise self._refusal(f"names the unknown quantity {name!r}; {advice}")
        if len(self._unnamed) == 1 and not self._is_used and not self._system:
            raise self._refusal(f"fits nothing that is shown; {self._advice()}")

    def _advice(self) -> str:
        """Return the remedy for an error: the quantities that are shown, with their SI units."""
        shown = ", ".join(f"{name} ({si})" for name, si in self._shown.items() if si)
        return f"give a unit of {shown}" if shown else "leave it out, as all are pure numbers"

    def _by_dimension(self, si: str) -> Unit | None:
        """Return the unnamed unit, or a power of one, that fits values in `si`, or else None."""
        if not self._unnamed:
            return None
        try:
            wanted = measure_of(si)
        except UnitError:  # a user's own, which no library knows
            return None
        for given in self._unnamed:
            if given.fits(si):
                return given.as_unit_of(si)
        for given in self._unnamed:
            powers = given.measure.powers
            if si == "rad/s" and (
                powers == ENERGY or (powers == WAVENUMBER and given.measure.angle)
            ):
                return given.as_unit_of(si)
            if wanted.is_si and not (wanted.angle or given.measure.angle or powers == NUMBER):
                for n in _POWERS:
                    if tuple(n * power for power in powers) == wanted.powers:
                        return given.as_unit_of(given.measure.si_name) ** n
        return None

    def _add_unnamed(self, given: _GivenUnit | str) -> None:
        """Keep a unit or a system that was given for no named quantity; refuse a conflict."""
        if isinstance(given, str):
            if self._system not in (None, given):
                raise self._refusal('has both "SI" and "natural"; give one of them')
            self._system = given
            return
        for other in self._unnamed:
            if other != given and other.fits(given.measure.si_name):
                raise self._refusal(
                    f"has both {other.symbol} and {given.symbol}; give one, or name the "
                    'quantities, as in {"x": "nm"}'
                )
        self._unnamed.append(given)

    def _parse(self, unit: Any) -> _GivenUnit | str:
        """Return one item of the argument as a unit, or as "SI" or "natural"."""
        if type(unit).__module__.partition(".")[0] in ("pint", "astropy", "unyt"):
            unit = f"{unit:~C}" if hasattr(unit, "dimensionality") else str(unit)
        text = " ".join(unit.split()) if isinstance(unit, str) else ""
        if not text:
            kind = ValueError if isinstance(unit, str) else TypeError
            raise kind(f"units={reprlib.repr(self._argument)} names no unit; {_EXAMPLES}")
        if text.lower() in _SYSTEMS:
            return _SYSTEMS[text.lower()]
        factor, name = split(text) or (1.0, text)
        try:
            measure = measure_of(name)
        except UnitError as error:
            raise self._refusal(str(error)) from None
        if measure.offset or not 0 < factor < math.inf:
            raise self._refusal(
                f"has {text!r}, which is no multiple of an SI unit; give one that is"
            )
        return _GivenUnit(text, factor, measure)

    def _refusal(self, text: str) -> UnitError:
        """Return an error that quotes the argument, followed by `text`."""
        return UnitError(f"units={reprlib.repr(self._argument)} {text}")
