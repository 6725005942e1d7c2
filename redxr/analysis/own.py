"""What a system adds to the shared analyses, pictures and tables, from a folder named after it."""

from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from functools import cache
from importlib import import_module
from importlib.util import find_spec
from pathlib import Path
from pkgutil import iter_modules
from typing import Any, ClassVar, NamedTuple, TypeVar

import numpy as np
import xarray as xr

from redxr.analysis.mode_averages import SteadyModes
from redxr.ensemble.contents import Contents
from redxr.systems.base import System
from redxr.systems.model import AnyModel

Additions = TypeVar("Additions")


class Spread(NamedTuple):
    """A quantity of which each sample gives a distribution, and not one value."""

    like: xr.DataArray  # has its shape and its unit
    inputs: Sequence[xr.Variable]
    below: Callable[..., np.ndarray]  # from edges and the inputs, the share below each edge


class Headline(NamedTuple):
    """What the command line prints of a run, if not its moments."""

    title: str
    results: xr.Dataset  # each with its `_error`, its `units`, and its heading as `long_name`
    quantum: Mapping[str, float]


class CoherentTerm(NamedTuple):
    """An oscillation that all particles have in common, and so survives the ensemble's mean."""

    omega: float  # of the motion, in rad/s
    harmonic: int  # the multiple of that at which this term oscillates
    weights: np.ndarray  # roughly its share of the moment at each time, from 0 to 1


class Equilibria(NamedTuple):
    """Where particles can rest, and how the field scatters them there, in natural units."""

    places: Sequence[Sequence[float]] = ()  # over (place, axis); none if they are unknown
    slowest: float = 0.0  # the frequency of small motions
    variances: Mapping[str, float] = {"x": 0.0, "p": 0.0}  # along each axis, roughly
    is_linear: bool = False  # whether a motion's mean place is then the equilibrium itself


# From x and p over (sample, axis) and the samples' times, the values of a variable; all in SI.
Formula = Callable[[np.ndarray, np.ndarray, np.ndarray], np.ndarray]


class OwnAnalyses:
    """The defaults add nothing. A system's subclass is in ``analysis/<label>/own.py``."""

    # Quantities of each sample that `histogram` and `trajectory` take by name, beside the energy.
    quantities: ClassVar[Mapping[str, Callable[[Contents], xr.DataArray]]] = {}

    def derived_variables(self, run: Contents) -> dict[str, Formula | None]:
        """Return the Dataset's variables that derive from x and p, with any formula at hand."""
        return {}

    def is_conserved(self, data: Contents, var: str) -> bool:
        """Return True if the free motion leaves the quantity `var` constant over a period."""
        return var == "energy"

    def coherent_terms(
        self, data: Contents, model: AnyModel, times: np.ndarray, order: int, *, is_conserved: bool
    ) -> Iterable[CoherentTerm]:
        """Return the oscillations of known frequency in the moments up to `order`, at `times`."""
        return ()

    def terms_from_state(
        self, model: AnyModel, state: Mapping[str, np.ndarray], times: np.ndarray, order: int
    ) -> Iterable[CoherentTerm]:
        """Return the oscillations whose frequency follows from the state at the first of `times`.

        `state` holds any x and p, in natural units over (particle, axis). It needs `equilibria`.
        """
        return ()

    def equilibria(self, model: AnyModel) -> Equilibria | None:
        """Return where particles rest, if they may move together at an unknown frequency."""
        return None

    def spread(self, data: Contents, var: str) -> Spread | None:
        """How `histogram` is to take a `var` that the samples do not fix."""
        return None

    def remarks(self, data: Contents) -> dict[str, str]:
        """Attributes for every average, which say what it is over."""
        return {}

    def headline(self, data: Contents) -> Headline | None:
        """The results at the last time."""
        return None

    def leading_axis(self, data: Contents) -> int:
        """The position of the axis whose moments a table shows."""
        return 0

    def references(self, data: Contents, *, is_steady: bool) -> dict[str, dict[str, Any]]:
        """Columns of theory for one run's moments, each by the names of `moments`, in SI."""
        return {}

    def steady_modes(self, model: AnyModel) -> SteadyModes | None:
        """The steady motion, if it is a sum of random modes on a spring of unit stiffness.

        It gives the errors of results that have too few samples to show their own scatter.
        """
        return None

    def size_parameters(self, names: Collection[str]) -> list[str]:
        """Those among a result's coordinates that fix its `sizes`; none if it is another's."""
        return []

    def system_from(self, parameters: Mapping[str, Any]) -> System | None:
        """A system with the `sizes` that the `size_parameters` mean, if they tell them."""
        return None


@cache
def additions(base: type[Additions], label: str) -> Additions:
    """The subclass of `base` for the system of this `label`; else `base` itself."""
    package = f"{base.__module__.rpartition('.')[0]}.{label}"
    if not (
        label.isidentifier() and (spec := find_spec(package)) and spec.submodule_search_locations
    ):
        return base()
    module = import_module(f"{package}.own").__name__
    return next(kind for kind in base.__subclasses__() if kind.__module__ == module)()


def own_analyses(data: Contents) -> OwnAnalyses:
    """Those of the system in `data`."""
    return (
        additions(OwnAnalyses, data.models[0].system.label) if data.is_described else OwnAnalyses()
    )


def owner_of(names: Collection[str]) -> OwnAnalyses:
    """Those of the system whose parameters are among the `names` of a result's coordinates."""
    labels = (found.name for found in iter_modules([str(Path(__file__).parent)]) if found.ispkg)
    each = (additions(OwnAnalyses, label) for label in labels)
    return next((own for own in each if own.size_parameters(names)), OwnAnalyses())
