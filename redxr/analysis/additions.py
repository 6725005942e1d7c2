"""What a system adds to the shared analyses, pictures and tables."""

from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from pkgutil import resolve_name
from typing import Any, ClassVar, NamedTuple, TypeVar

import numpy as np
import xarray as xr

from redxr.analysis.predictions import SteadyModes
from redxr.core.description import kinds_of
from redxr.ensemble.dataset import RunData
from redxr.model.system import AnyModel, System

Additions = TypeVar("Additions")

# From x and p over (sample, axis) and the samples' times, the values of a variable; all in SI.
Formula = Callable[[np.ndarray, np.ndarray, np.ndarray], np.ndarray]


class Spread(NamedTuple):
    """A quantity of which each sample gives a whole distribution, and not one value."""

    like: xr.DataArray  # has its shape and its unit
    inputs: Sequence[xr.Variable]
    below: Callable[..., np.ndarray]  # the cumulative distribution, from edges and the inputs


class Signal(NamedTuple):
    """A steady record of evenly spaced samples, whose frequencies lie from `floor` up."""

    data: RunData  # at those times
    values: xr.Variable  # real, or complex and turning as exp(−iωt)
    step: float  # s
    coherence_time: float  # s; the longest that is expected, by which the lags are chosen
    floor: float = 0.0  # rad/s; real samples reach π/step above it, complex ones twice that
    margin: float = 0.0  # rad/s from the line to the nearest frequency that folds; 0 if it has none
    # If a system has chosen the signal: from `lags.LaggedMeans` and the `angle`, the mean products.
    products: Callable[..., np.ndarray] | None = None
    angle: xr.Variable = xr.Variable((), 0.0)  # the frequency times the step, for each axis and run
    scale: xr.Variable = xr.Variable((), 1.0)  # the size in SI of the unit of the values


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


class SystemAnalyses:
    """A system's additions to the analyses; the defaults add nothing.

    A system names its subclass in `System.analyses`.
    """

    # Further methods of `ds.red`, each a function of the Dataset.
    methods: ClassVar[Mapping[str, Callable[..., Any]]] = {}

    # Quantities of each sample that `histogram` and `trajectory` take by name, beside the energy.
    quantities: ClassVar[Mapping[str, Callable[[RunData], xr.DataArray]]] = {}

    # The variables whose means the command line prints after the moments, each with its heading.
    printed_means: ClassVar[Mapping[str, str]] = {}

    def derived_variables(self, run: RunData) -> dict[str, Formula | None]:
        """Return the Dataset's variables that derive from x and p, with any formula at hand."""
        return {}

    def is_conserved(self, data: RunData, var: str) -> bool:
        """Return True if the free motion leaves the quantity `var` constant over a period."""
        return var == "energy"

    def coherent_terms(
        self, data: RunData, model: AnyModel, times: np.ndarray, order: int, *, is_conserved: bool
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

    def spread(self, data: RunData, var: str) -> Spread | None:
        """Return each sample's distribution of `var` for `histogram`; None if it is one value."""
        return None

    def envelope(self, data: RunData, *, complex: bool) -> xr.DataArray | None:
        """Return the result of `ds.red.envelope`, or None to take it from the samples of x."""
        return None

    def signal(self, data: RunData, var: str, purpose: str, *, is_spectrum: bool) -> Signal | None:
        """Return the signal that stands for `var` in the coherence and the spectrum.

        Return None if the samples must tell its frequencies. Raise if they cannot serve `purpose`.
        """
        return None

    def remarks(self, data: RunData) -> dict[str, str]:
        """Return attributes for every average, which say what it is taken over."""
        return {}

    def headline(self, data: RunData) -> Headline | None:
        """Return the results at the last time for the command line, or None for the moments."""
        return None

    def leading_axis(self, data: RunData) -> int:
        """Return the position of the axis whose moments a table shows."""
        return 0

    def references(self, data: RunData, *, is_steady: bool) -> dict[str, dict[str, Any]]:
        """Return columns of theory for one run's moments, each by the names of `moments`, in SI.

        A value that differs along a dimension of the system's own is a DataArray over that.
        """
        return {}

    def steady_modes(self, model: AnyModel) -> SteadyModes | None:
        """Return the steady motion, if it is a sum of random modes on a spring of unit stiffness.

        It gives the errors of results that have too few samples to show their own scatter.
        """
        return None

    def size_parameters(self, names: Collection[str]) -> list[str]:
        """Return the coordinates among `names` that fix `System.sizes`; none for other systems."""
        return []

    def system_from(self, parameters: Mapping[str, Any]) -> System | None:
        """Return a system whose `sizes` follow from these `size_parameters`, or None."""
        return None


def load_additions(kind: type[System], attribute: str, base: type[Additions]) -> Additions:
    """Return an instance of the subclass of `base` that a kind of system names in `attribute`.

    A system that names none gets `base` itself. A name that leads nowhere is an error, since the
    defaults would give other standard errors without a word.
    """
    named = getattr(kind, attribute)
    where = f"{kind.__name__}.{attribute} = {named!r}"
    try:
        found = resolve_name(named) if named and isinstance(named, str) else named or base
    except (ImportError, AttributeError, ValueError) as error:
        raise ImportError(f'{where} cannot be imported ({error}); give "module:Class"') from error
    if not (isinstance(found, type) and issubclass(found, base)):
        raise TypeError(f"{where} is no subclass of {base.__module__}.{base.__name__}")
    return found()


def analyses_of(data: RunData) -> SystemAnalyses:
    """Return the analyses of the system in `data`, or the defaults if it names no system."""
    if not data.is_described:
        return SystemAnalyses()
    return load_additions(type(data.models[0].system), "analyses", SystemAnalyses)


def analyses_by_parameters(names: Collection[str]) -> SystemAnalyses:
    """Return the analyses of the system whose parameters are among a result's coordinates."""
    kinds = sorted(kinds_of(System), key=lambda kind: kind.label)
    candidates = (load_additions(kind, "analyses", SystemAnalyses) for kind in kinds)
    return next((each for each in candidates if each.size_parameters(names)), SystemAnalyses())
