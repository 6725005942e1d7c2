"""Which oscillators a reference covers."""

from typing import Any

from redxr.core.arguments import shown
from redxr.systems.oscillator.system import Oscillator
from redxr.systems.results import NotCoveredError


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
