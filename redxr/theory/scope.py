"""Which systems and times a reference covers."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from redxr.arguments import finite_array, shown
from redxr.systems.atom.system import Atom
from redxr.systems.oscillator.system import Oscillator


class NotCoveredError(ValueError):
    """A reference does not apply to a system."""


def require_forces(purpose: str, system: Any, *kinds: type, dimensions: int = 3) -> None:
    """Refuse a system with other forces than `kinds`, or with more `dimensions`."""
    if not isinstance(system, Oscillator):
        raise TypeError(f"system={shown(system)} is not one for {purpose}; give redxr.Oscillator()")
    for force in system.forces:
        if not isinstance(force, kinds):
            known = ", ".join(kind.__name__ for kind in kinds)
            raise NotCoveredError(
                f"{purpose} does not cover {force!r}; give a system with only {known}"
            )
    if system.dimensions > dimensions:
        raise NotCoveredError(
            f"{purpose} does not cover dimensions={system.dimensions} with these forces; "
            f"give dimensions={dimensions}"
        )


def require_atom(system: Any) -> None:
    """Refuse any other system."""
    if not isinstance(system, Atom):
        raise TypeError(f"system={shown(system)} is no atom; give redxr.Atom()")


def rising_times(times: ArrayLike) -> np.ndarray:
    """The times at which an evolution is wanted, in s."""
    seconds = np.atleast_1d(finite_array("times", times, "s", "any"))
    if seconds.ndim != 1 or not seconds.size or (np.diff(seconds, prepend=0) < 0).any():
        raise ValueError(f"times={shown(times)} is not increasing from 0 on; sort it")
    return seconds
