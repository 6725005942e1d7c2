"""The names that modules had in releases 0.1.0 and 0.2.0, which still import.

Pickles of those releases name them, and so do systems that were written against their bases.
"""

import sys
from collections.abc import Sequence
from importlib import import_module
from importlib.machinery import ModuleSpec
from types import ModuleType
from typing import Any

# Each module of today, and the old ones whose names it holds. All are below `redxr`.
_OLD_NAMES = {
    "": """
        fields.boundaries.slits.description integrators.atom.averaged integrators.atom.kepler
        integrators.beam.first_order integrators.beam.trajectories integrators.oscillator.cash_karp
        integrators.oscillator.exact progress
    """,
    "core.arguments": "arguments",
    "core.description": "description",
    "core.errors": "errors validity",
    "core.units": "units",
    "fields.base": "fields.boundaries.base",
    "fields.mirrors": "fields.boundaries.mirrors",
    "forces": """
        systems.oscillator.forces systems.oscillator.forces.custom systems.oscillator.forces.drive
        systems.oscillator.forces.magnetic systems.oscillator.forces.modulation
        systems.oscillator.forces.pulse systems.oscillator.forces.quartic
        systems.oscillator.forces.standing_wave
    """,
    "forces.user.code": "systems.oscillator.forces.user.code",
    "model.integrator": "integrators.status",
    "model.system": "systems.model",
    "old_bases": "integrators.base systems.base systems.oscillator.forces.base",
    "systems.atom.theory": "theory.kepler_orbits",
    "systems.oscillator.integrators.stepper": "integrators.oscillator.stepper",
    "systems.oscillator.theory.master_equation": "theory.master_equation theory.squeezing",
    "systems.oscillator.theory.mirrors": "theory.mirrors",
    "systems.oscillator.theory.weak_damping": "theory.classical_states",
    "tables.table": "tables.tidy",
    "theory": """
        theory.densities theory.diffraction theory.finite_modes theory.hydrogen theory.schroedinger
        theory.stationary theory.turning
    """,
}
MOVED = {
    f"redxr.{old}": f"redxr.{new}".removesuffix(".")
    for new, names in _OLD_NAMES.items()
    for old in names.split()
}


class _OldModules:
    """Python's finder and loader for an old module, which looks up each name in today's."""

    def find_spec(
        self, name: str, path: Sequence[str] | None, target: ModuleType | None = None
    ) -> ModuleSpec | None:
        """Return the spec of an old module or of a package above one, and None for others."""
        is_package = name.startswith("redxr.") and any(old.startswith(f"{name}.") for old in MOVED)
        if not (is_package or name in MOVED):
            return None
        loader: Any = self
        return ModuleSpec(name, loader, is_package=is_package)

    def create_module(self, spec: ModuleSpec) -> None:
        """Return None, so that Python makes an ordinary empty module."""

    def exec_module(self, module: ModuleType) -> None:
        """Make the empty module pass each look-up of a name on to today's module."""

        def look_up(name: str) -> Any:
            if name.startswith("__") or module.__name__ not in MOVED:
                raise AttributeError(f"module {module.__name__!r} has no attribute {name!r}")
            return getattr(import_module(MOVED[module.__name__]), name)

        vars(module)["__getattr__"] = look_up


def install() -> None:
    """Let the old names import. This finder comes last, so it hides no module that exists."""
    sys.meta_path.append(_OldModules())
