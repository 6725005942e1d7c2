"""Random electrodynamics: a classical charge driven by the zero-point field.

>>> import redxr
>>> ds = redxr.simulate(redxr.Oscillator(), redxr.VacuumField(n_modes=500), particles=100, seed=1)
>>> dict(ds.sizes)
{'particle': 100, 'time': 1}
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

import wrapt

if TYPE_CHECKING:
    from redxr import theory
    from redxr.archive.growth import extend, rebuild
    from redxr.archive.merging import merge
    from redxr.archive.reading import open_zarr
    from redxr.ensemble.simulate import simulate
    from redxr.ensemble.sweep import sweep
    from redxr.errors import ArchiveError, ValidityWarning
    from redxr.integrators.cash_karp import CashKarp
    from redxr.integrators.exact import Exact
    from redxr.integrators.stepper import Stepper
    from redxr.physics.forces import Drive, Force, MagneticField, Modulation, Pulse, Quartic
    from redxr.physics.oscillator import Oscillator
    from redxr.physics.vacuum import VacuumField
    from redxr.progress import progress_bar
    from redxr.studies.batches import run_until

__version__ = "0.1.0"

__all__ = [
    "ArchiveError",
    "CashKarp",
    "Drive",
    "Exact",
    "Force",
    "MagneticField",
    "Modulation",
    "Oscillator",
    "Pulse",
    "Quartic",
    "Stepper",
    "VacuumField",
    "ValidityWarning",
    "extend",
    "merge",
    "open_zarr",
    "progress_bar",
    "rebuild",
    "run_until",
    "simulate",
    "sweep",
    "theory",
]

# Names load on first use, so that `redxr --help` does not wait for xarray and Numba.
_HOMES = {
    "archive.growth": ("extend", "rebuild"),
    "archive.merging": ("merge",),
    "archive.reading": ("open_zarr",),
    "ensemble.simulate": ("simulate",),
    "ensemble.sweep": ("sweep",),
    "errors": ("ArchiveError", "ValidityWarning"),
    "integrators.cash_karp": ("CashKarp",),
    "integrators.exact": ("Exact",),
    "integrators.stepper": ("Stepper",),
    "physics.forces": ("Drive", "Force", "MagneticField", "Modulation", "Pulse", "Quartic"),
    "physics.oscillator": ("Oscillator",),
    "physics.vacuum": ("VacuumField",),
    "progress": ("progress_bar",),
    "studies.batches": ("run_until",),
}

if not TYPE_CHECKING:

    def __getattr__(name: str) -> Any:
        if name == "theory":
            return import_module("redxr.theory")
        for home, names in _HOMES.items():
            if name in names:
                return getattr(import_module(f"redxr.{home}"), name)
        raise AttributeError(f"module 'redxr' has no attribute {name!r}")


def __dir__() -> list[str]:
    return [*__all__, "__version__"]


def _accessor(dataset: Any) -> Any:
    return import_module("redxr.accessor").RedAccessor(dataset)


wrapt.register_post_import_hook(
    lambda xarray: xarray.register_dataset_accessor("red")(_accessor), "xarray"
)
