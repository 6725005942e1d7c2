"""Titles and units of results, and what the theories of all systems share.

A result of theory is a NamedTuple whose every field is annotated with a `Quantity`. That is all
that its printed form and its table need.
"""

from typing import Annotated, Any, NamedTuple, get_args

import numpy as np
from numpy.typing import ArrayLike

from redxr.core.arguments import finite_array, shown
from redxr.core.spelling import for_stdout

_MOST_LISTED = 4  # values; a longer array is printed by its size and range

# The title and the unit of each average that both the samples and theory can give.
AVERAGES = {
    "mean_x": ("⟨x⟩", "m"),
    "mean_p": ("⟨p⟩", "kg m/s"),
    "sigma_x": ("σₓ", "m"),
    "sigma_p": ("σₚ", "kg m/s"),
    "uncertainty_product": ("σₓσₚ/(ħ/2)", "1"),
    "energy": ("⟨E⟩", "J"),
    "excess_kurtosis": ("excess kurtosis of x", "1"),
    "angular_momentum": ("⟨L_z⟩", "J s"),
    "angular_momentum_squared": ("⟨L²⟩", "J² s²"),
    "magnetic_moment": ("magnetic moment", "J/T"),
}


def attributes(title: str, unit: str = "") -> dict[str, str]:
    """Return the attributes of a variable or coordinate; without a `unit` if it is a label."""
    return {"long_name": title} | ({"units": unit} if unit else {})


class Quantity(NamedTuple):
    """The title and the SI unit of one field of a result."""

    title: str
    unit: str
    over: str = ""  # "axis", or the field that holds its grid; other dimensions are times
    printed_unit: str = ""  # if the result prints it in another form than its table


def quantities_of(result: Any) -> dict[str, Quantity]:
    """Return the `Quantity` of each field of a result of theory, and nothing for other objects."""
    hints = getattr(type(result), "__annotations__", {}) if isinstance(result, tuple) else {}
    found = {
        name: note
        for name, hint in hints.items()
        for note in get_args(hint)
        if isinstance(note, Quantity)
    }
    return found if len(found) == len(hints) else {}


def printed(result: Any) -> str:
    """Return the text of a result of theory, with a line for each field."""
    width = max(map(len, result._fields))
    lines = [type(result).__name__]
    for name, quantity in quantities_of(result).items():
        unit = quantity.printed_unit or ("" if quantity.unit == "1" else quantity.unit)
        text = _values_text(np.asarray(getattr(result, name)), unit)
        lines.append(f"  {name:<{width}}  {text}".rstrip())
    return for_stdout("\n".join(lines))


def _values_text(values: np.ndarray, unit: str) -> str:
    """Return values and their unit as text; a long array is given by its shape and its range."""
    if not values.size:
        return "no values"
    values = values + 0.0  # so that no zero has a sign
    if not values.ndim:
        return f"{values:.6g} {unit}"
    if values.ndim == 1 and values.size <= _MOST_LISTED:
        return f"[{', '.join(f'{value:.6g}' for value in values)}] {unit}"
    size = " × ".join(map(str, values.shape))
    is_nan = np.isnan(values)
    if is_nan.all():
        return f"{size} values, all nan"
    low, high = np.nanmin(values), np.nanmax(values)
    span = f"from {low:.6g} to {high:.6g}" if low < high else f"of {low:.6g}"
    text = f"{size} values {span} {unit}".rstrip()
    return f"{text}, or nan" if is_nan.any() else text


class Equilibrium(NamedTuple):
    """The quantum expectation values that `equilibrium` returns.

    Each is named like the variable of ``ds.red.moments()`` or ``ds.red.angular_momentum()``.

    Attributes
    ----------
    sigma_x : float
        The standard deviation of the position along x, in m; infinite for a free particle.
    sigma_p : float
        That of mass × velocity along x, in kg m/s.
    energy : float
        In J. A free particle's motion along z is left out.
    angular_momentum : float
        ⟨x p_y − y pₓ⟩ in J s, with p = mass × velocity.
    angular_momentum_squared : float
        The mean square of the angular momentum about the origin, in J² s²; NaN in a magnetic field.
    magnetic_moment : float
        Along z, in J/T.

    Examples
    --------
    >>> import redxr
    >>> redxr.theory.equilibrium(redxr.Oscillator())
    Equilibrium
      sigma_x                   7.60814e-09 m
      sigma_p                   6.93055e-27 kg m/s
      energy                    5.27286e-19 J
      angular_momentum          0 J s
      angular_momentum_squared  0 J² s²
      magnetic_moment           0 J/T
    """

    sigma_x: Annotated[float, Quantity(*AVERAGES["sigma_x"])]
    sigma_p: Annotated[float, Quantity(*AVERAGES["sigma_p"])]
    energy: Annotated[float, Quantity(*AVERAGES["energy"])]
    angular_momentum: Annotated[float, Quantity(*AVERAGES["angular_momentum"])] = 0.0
    angular_momentum_squared: Annotated[float, Quantity(*AVERAGES["angular_momentum_squared"])] = (
        0.0
    )
    magnetic_moment: Annotated[float, Quantity(*AVERAGES["magnetic_moment"])] = 0.0

    def __repr__(self) -> str:
        return printed(self)


class NotCoveredError(ValueError):
    """A function of theory does not cover the system that it was given."""


def rising_times(times: ArrayLike) -> np.ndarray:
    """Return `times` as an array in s, and raise if any is negative or out of order."""
    seconds = np.atleast_1d(finite_array("times", times, "s", "any"))
    if seconds.ndim != 1 or not seconds.size or (np.diff(seconds, prepend=0) < 0).any():
        raise ValueError(f"times={shown(times)} is not increasing from 0 on; sort it")
    return seconds
