"""A field's argument `spectrum`: a name, a table, or a function that becomes a table.

A table is the pair of tuples (ω, energy) in SI, and is interpolated linearly. A function is kept
only until the field has a band. It is then tabulated, so that a run stores plain numbers.
"""

import math
import pickle
import uuid
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import lru_cache
from typing import Any

import cloudpickle
import numpy as np

from redxr.core.arguments import choice, finite_array, in_si, shown
from redxr.core.conversion.quantities import has_wavelength
from redxr.core.units import HBAR
from redxr.fields.bands import Band

NAMES = ("zero_point", "planck", "rayleigh_jeans")
MAX_POINTS = 10_000  # in a table, which every description of the run holds
_SLACK = 1e-9  # the share by which rounding may put a frequency beyond a table's end

# The table of a function.
_SCANNED = (
    2**15
)  # frequencies in each interval of the band, and as many in all of the table's range
_REACH = 4  # the factor by which it extends beyond the band, for the checks of what the band lacks
_FINE_ERROR = 1e-6  # of the interpolation, as long as that takes under `_FEW_POINTS`
_FEW_POINTS = 400
_MAX_ERROR = 1e-4
_NEGLIGIBLE = 1e-6  # of ħω/2 and of the band's highest energy; errors are relative to at least this


@dataclass(frozen=True)
class Table:
    """A table of energies in a form that is quick to hash and to read."""

    packed: bytes

    @property
    def columns(self) -> np.ndarray:
        """The frequencies in rad/s and the energies in J, as two rows."""
        return np.frombuffer(self.packed).reshape(2, -1)

    def __call__(self, omega: np.ndarray) -> np.ndarray:
        """Return the energies in J at `omega` in rad/s, with NaN beyond the table's ends."""
        nodes, energies = self.columns
        is_inside = (omega >= nodes[0] * (1 - _SLACK)) & (omega <= nodes[-1] * (1 + _SLACK))
        return np.where(is_inside, np.interp(omega, nodes, energies), np.nan)


@dataclass(frozen=True, repr=False)
class Function:
    """A copy of a user's function, with the values that its variables had when it was given."""

    name: str
    kept: Any = field(compare=False)  # its pickle, or the function itself if it has none
    token: str  # no cache may take it for an earlier one, as its module's variables may change

    def __repr__(self) -> str:
        return self.name

    def __call__(self, omega: np.ndarray) -> np.ndarray:
        """Return the function's values in J at `omega` in rad/s, with NaN where it has none."""
        function = _unpickled(self.kept) if isinstance(self.kept, bytes) else self.kept
        flat = np.array(omega, float).ravel()
        with np.errstate(all="ignore"):
            try:
                found = function(flat.copy())
            except (ArithmeticError, TypeError, ValueError):  # it may take only single numbers
                found = [_value_at(function, each) for each in flat.tolist()]
        values = np.asarray(in_si("spectrum", found, "J"))
        if values.dtype.kind not in "iuf" or values.shape not in ((), flat.shape):
            raise TypeError(
                f"spectrum={self.name} returns {shown(found)}; return one real energy in J for "
                "each frequency"
            )
        return np.broadcast_to(values.astype(float), flat.shape).reshape(np.shape(omega))


_unpickled = lru_cache(maxsize=16)(pickle.loads)


def _value_at(function: Callable[[float], Any], omega: float) -> Any:
    """Return the function's value at one frequency, or NaN if that is outside its domain."""
    try:
        return function(omega)
    except (ArithmeticError, ValueError):
        return math.nan
    except TypeError as error:
        raise TypeError(f"spectrum fails ({error}); give a function of omega alone") from error


def checked_spectrum(spectrum: Any, temperature: float, band: Band | None) -> Any:
    """Return a name, a table that covers `band`, or without a band perhaps a `Function`."""
    if isinstance(spectrum, str):
        name = choice("spectrum", str(spectrum), NAMES)
        if name != "zero_point" and not temperature:
            raise ValueError(
                f"spectrum={name!r} has no energy at temperature=0; give a temperature in K, or "
                "simulate with field=None"
            )
        return name
    if callable(spectrum):
        function = spectrum if isinstance(spectrum, Function) else _copied(spectrum)
        checked = _tabulated(function, band) if band else function
    else:
        checked = _checked_table(spectrum)
        if band:
            require_energies(source_of(checked), np.array(band))
    if temperature:
        raise ValueError(
            f"temperature={temperature:g} would change nothing, as this spectrum gives each mode's "
            "whole energy; leave temperature out, and put the thermal energy into the spectrum"
        )
    return checked


def source_of(spectrum: Any) -> str | Table | Function:
    """Return a checked `spectrum` as `ModeEnergy` holds it."""
    return Table(np.array(spectrum).tobytes()) if isinstance(spectrum, tuple) else spectrum


def require_energies(source: Any, omega: np.ndarray) -> np.ndarray:
    """Return a table's or a function's energies at `omega`, and raise if one is no energy."""
    energies = source(omega)
    is_bad = ~(np.isfinite(energies) & (energies >= 0))
    if not is_bad.any():
        return energies
    if isinstance(source, Table):
        low, high = source.columns[0, [0, -1]]
        raise ValueError(
            f"spectrum is tabulated from {low:.7g} to {high:.7g} rad/s, which does not cover the "
            f"band from {omega.min():.7g} to {omega.max():.7g} rad/s; extend the table, or give a "
            "band within it"
        )
    raise ValueError(
        f"spectrum={source!r} gives {energies[is_bad][0]:.3g} J at {omega[is_bad][0]:.7g} rad/s, "
        "which is negative or no finite number; give an energy of 0 or more throughout the band"
    )


def _copied(function: Any) -> Function:
    """Return a copy of `function`, which later changes of its variables leave alone."""
    name = getattr(function, "__name__", type(function).__name__)
    try:
        kept = cloudpickle.dumps(function)
    except (TypeError, pickle.PicklingError):  # as with a registry of units
        kept = function
    return Function(name, kept, uuid.uuid4().hex)


def _checked_table(pair: Any) -> tuple[tuple[float, ...], ...]:
    """Return a user's pair of arrays as a table in SI."""
    if not (isinstance(pair, tuple | list | np.ndarray) and np.iterable(pair) and len(pair) == 2):
        raise TypeError(
            f"spectrum={shown(pair)} will not do; give one of {', '.join(map(repr, NAMES))}, a "
            "pair of arrays (omega, energy), or a function of omega"
        )
    omega = finite_array("spectrum's omega", pair[0], "rad/s")
    energy = finite_array("spectrum's energy", pair[1], "J")
    if omega.ndim != 1 or omega.shape != energy.shape or not 2 <= omega.size <= MAX_POINTS:
        raise ValueError(
            f"spectrum has arrays of the shapes {omega.shape} and {energy.shape}; give two lists "
            f"(omega, energy) of one length, from 2 to {MAX_POINTS:,}"
        )
    if omega[0] > omega[-1] and has_wavelength(pair[0]):
        omega, energy = omega[::-1], energy[::-1]
    if omega[0] < 0 or (np.diff(omega) <= 0).any():
        raise ValueError(
            f"spectrum's omega={shown(pair[0])} does not rise throughout; give frequencies from 0 "
            "up, in order and each once, and then their energies"
        )
    if energy.min() < 0:
        raise ValueError(
            f"spectrum has the negative energy {energy.min():.3g} J at "
            f"{omega[energy.argmin()]:.7g} rad/s; give energies of 0 or more"
        )
    return tuple(omega.tolist()), tuple(energy.tolist())


def _tabulated(function: Function, band: Band) -> tuple[tuple[float, ...], ...]:
    """Return a table of `function` over `band`, and beyond it as far as it gives energies.

    The function is scanned densely, and the table gains points wherever it misses the scan.
    """
    low, high = band[0][0], band[-1][1]
    ranges = [*band, (low / _REACH, high * _REACH)]
    omega = np.unique([np.geomspace(*ends, _SCANNED) for ends in ranges])
    highest = require_energies(function, omega[(low <= omega) & (omega <= high)]).max()
    energy = function(omega)
    some = np.flatnonzero((low <= omega) & (omega <= high))[:: _SCANNED // 8]
    if not np.allclose(function(omega[some]), energy[some], _FINE_ERROR, 0):
        raise ValueError(
            f"spectrum={function!r} gives another energy at the same frequency when it is called "
            "again; let each energy depend on its own frequency alone"
        )
    bad = omega[~(np.isfinite(energy) & (energy >= 0))]
    kept = (omega > bad[bad < low].max(initial=0)) & (omega < bad[bad > high].min(initial=np.inf))
    omega, energy = omega[kept], energy[kept]
    size = energy + _NEGLIGIBLE * np.minimum(HBAR * omega / 2, highest or np.inf)
    nodes = np.array([0, omega.size - 1])
    while nodes.size <= MAX_POINTS:
        errors = abs(np.interp(omega, omega[nodes], energy[nodes]) - energy) / size
        allowed = _FINE_ERROR if nodes.size < _FEW_POINTS else _MAX_ERROR
        missed = np.maximum.reduceat(errors, nodes[:-1]) > max(allowed, errors.max() / 4)
        if not missed.any():
            return tuple(omega[nodes].tolist()), tuple(energy[nodes].tolist())
        nodes = np.union1d(nodes, (nodes[:-1] + nodes[1:])[missed] // 2)
    raise ValueError(
        f"spectrum={function!r} is too rough for a table of {MAX_POINTS:,} points from "
        f"{omega[0]:.4g} to {omega[-1]:.4g} rad/s; smooth it, or give arrays (omega, energy)"
    )
