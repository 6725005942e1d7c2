"""`System`, `Integrator` and `ForceTerm` with the members that they had in release 0.2.0.

These are what the old modules, such as ``redxr.systems.base``, still give. Each passes today's
calls on to the old names, which a subclass of that release overrides. New code needs none of them.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from redxr.analysis.additions import CoherentTerm, SystemAnalyses
from redxr.core import description
from redxr.core.units import Scales
from redxr.ensemble.dataset import RunData
from redxr.fields.bands import Line
from redxr.fields.base import Demands, Field
from redxr.forces import base as forces
from redxr.forces.base import Law, Tone
from redxr.model import integrator, system
from redxr.model.integrator import Arrays, Problem, ids_of, integrators_for
from redxr.model.system import VECTORS, AnyModel, Potential, Resonances, Size, Variable

__all__ = [
    "VECTORS",
    "Arrays",
    "ForceTerm",
    "Integrator",
    "Law",
    "Potential",
    "Problem",
    "Size",
    "System",
    "Tone",
    "Variable",
    "ids_of",
    "integrators_for",
]

_DEFAULTS = Resonances()


class _AskTheSystem(Resonances):
    """Resonances that pass each call on to the system, where release 0.2.0 had these methods."""

    def lines(self, model: AnyModel) -> tuple[Line, ...]:
        return model.system.lines(model)

    def demands(self, model: AnyModel) -> Demands:
        return model.system.demands(model)

    def undamped_frequencies(self, model: AnyModel) -> tuple[float, ...]:
        return model.system.undamped_frequencies(model)

    def cannot_radiate(self, model: AnyModel) -> bool:
        return model.system.cannot_radiate(model)

    def is_linear(self, model: AnyModel) -> bool:
        return model.system.is_linear(model)

    def along(self, model: AnyModel, axes: Sequence[int]) -> AnyModel:
        return model.system.along(model, axes)

    def settling_time(self, model: AnyModel) -> float:
        return model.system.settling_time(model)

    def slow_quantities(self, model: AnyModel) -> tuple[str, ...]:
        return model.system.slow_quantities(model)

    def settling_warning(self, model: AnyModel, axes: Sequence[int]) -> str:
        return model.system.settling_doubt(model, axes)


class _Analyses(SystemAnalyses):
    """Give the shared checks the frequencies that a system of release 0.2.0 lists."""

    def coherent_terms(
        self, data: RunData, model: AnyModel, times: np.ndarray, order: int, *, is_conserved: bool
    ) -> Iterator[CoherentTerm]:
        for omega in model.system.coherent_frequencies(model):
            yield from (CoherentTerm(omega, harmonic, np.ones(times.size)) for harmonic in (1, 2))


@dataclass(frozen=True, kw_only=True)
class System(system.System):
    """The base of a system that was written for release 0.2.0."""

    resonances = _AskTheSystem()
    analyses = _Analyses

    lines = _DEFAULTS.lines
    demands = _DEFAULTS.demands
    undamped_frequencies = _DEFAULTS.undamped_frequencies
    cannot_radiate = _DEFAULTS.cannot_radiate
    is_linear = _DEFAULTS.is_linear
    along = _DEFAULTS.along
    settling_time = _DEFAULTS.settling_time
    slow_quantities = _DEFAULTS.slow_quantities
    settling_doubt = _DEFAULTS.settling_warning
    doubts = system.System.warnings
    own_field = system.System.completed_field
    succeeds = system.System.can_keep_stored_band
    user_code = description.user_code
    with_code = description.with_parts

    def coherent_frequencies(self, model: AnyModel) -> tuple[float, ...]:
        """Return the angular frequencies at which all particles move together, in rad/s."""
        return ()

    def warnings(self, model: AnyModel, duration: float) -> list[str]:
        return self.doubts(model, duration)

    def completed_field(self, field: Field) -> Field:
        return self.own_field(field)

    def can_keep_stored_band(self, model: AnyModel, stored: AnyModel) -> bool:
        return self.succeeds(model, stored)

    @classmethod
    def __subclasshook__(cls, other: type) -> bool:
        """Count today's systems as instances too."""
        return True if cls is System and system.System in other.__mro__ else NotImplemented


@dataclass(frozen=True, kw_only=True)
class Integrator(integrator.Integrator):
    """The base of an integrator that was written for release 0.2.0."""

    doubts = integrator.Integrator.warnings
    doubts_about_start = integrator.Integrator.start_warnings
    mishaps = integrator.Integrator.failure_messages

    def warnings(self, model: AnyModel, duration: float) -> list[str]:
        return self.doubts(model, duration)

    def start_warnings(self, problem: Problem) -> list[str]:
        return self.doubts_about_start(problem)

    def failure_messages(self, *block: Any) -> list[str]:
        return self.mishaps(*block)

    @classmethod
    def __subclasshook__(cls, other: type) -> bool:
        """Count today's integrators as instances too."""
        is_integrator = cls is Integrator and integrator.Integrator in other.__mro__
        return True if is_integrator else NotImplemented


@dataclass(frozen=True, kw_only=True)
class ForceTerm(forces.ForceTerm):
    """The base of a force that was written for release 0.2.0."""

    doubts = forces.ForceTerm.warnings
    band_doubts = forces.ForceTerm.band_warnings

    def warnings(self, duration: float, scales: Scales) -> list[str]:
        return self.doubts(duration, scales)

    def band_warnings(self, scales: Scales) -> list[str]:
        return self.band_doubts(scales)
