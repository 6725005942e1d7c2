"""What an oscillator adds to the shared analyses and tables."""

import re
from collections.abc import Collection, Iterable, Mapping
from contextlib import suppress
from dataclasses import replace
from typing import Any, ClassVar

import numpy as np

from redxr.analysis.mode_averages import SteadyModes
from redxr.analysis.oscillator import coherent_motion, turning
from redxr.analysis.oscillator.cat import cat_state
from redxr.analysis.oscillator.envelope import axis_indices, envelope
from redxr.analysis.oscillator.references import classical_state, quantum_state
from redxr.analysis.oscillator.steady_modes import linear_modes
from redxr.analysis.oscillator.stored_potential import potential_formula
from redxr.analysis.own import CoherentTerm, Equilibria, Formula, SystemAnalyses
from redxr.core.arguments import finite
from redxr.core.units import HBAR
from redxr.ensemble.contents import RunData
from redxr.fields.plane_waves.vacuum import VacuumField
from redxr.forces import MagneticField, Quartic
from redxr.systems.model import AnyModel
from redxr.systems.oscillator.mirrored import dark_axes
from redxr.systems.oscillator.system import Oscillator
from redxr.systems.results import NotCoveredError
from redxr.theory.finite_modes import expectation_along

_SPRING = ("omega0", "mass", "charge")


class OscillatorAnalyses(SystemAnalyses):
    """The amplitude, the quantum state, and what the finite set of modes should give."""

    quantities: ClassVar = {
        "amplitude": envelope,
        "angular_momentum": turning.mechanical,
        "canonical_angular_momentum": turning.canonical,
    }

    def derived_variables(self, run: RunData) -> dict[str, Formula | None]:
        is_stored = any(model.system.potential().is_stored for model in run.models)
        return {"potential": potential_formula(run)} if is_stored and "potential" in run.ds else {}

    def is_conserved(self, data: RunData, var: str) -> bool:
        if var == "angular_momentum":
            return not any(model.system.forces for model in data.models)
        return var in ("energy", "amplitude", "canonical_angular_momentum")

    def coherent_terms(
        self, data: RunData, model: AnyModel, times: np.ndarray, order: int, *, is_conserved: bool
    ) -> Iterable[CoherentTerm]:
        return coherent_motion.coherent_terms(data, model, times, order, is_conserved=is_conserved)

    def equilibria(self, model: AnyModel) -> Equilibria | None:
        return coherent_motion.equilibria(model)

    def leading_axis(self, data: RunData) -> int:
        dark = {axis for model in data.models for axis in dark_axes(model.system, model.field)}
        axes = data.axes_of(data.models[0])
        return next((place for place, axis in enumerate(axes) if axis not in dark), 0)

    def references(self, data: RunData, *, is_steady: bool) -> dict[str, dict[str, Any]]:
        model, columns = data.models[0], dict[str, dict[str, Any]]()
        with suppress(NotCoveredError):
            columns["quantum"] = quantum_state(data, model).moments
        with suppress(NotCoveredError):
            cat = cat_state(data)[1]
            found = {name: getattr(cat, name).item() for name in ("sigma_x", "sigma_p", "energy")}
            product = 2 * found["sigma_x"] * found["sigma_p"] / HBAR
            columns["quantum"] = found | {"uncertainty_product": product}
        for name, in_band in (("classical", False), ("finite band", True)):
            with suppress(NotCoveredError):
                columns[name] = classical_state(model, in_band=in_band).moments
        system, field = model.system, model.field
        # A sweep of beta may begin at 0, where the well is the spring.
        acting = [f for f in system.forces if not (isinstance(f, Quartic) and f.beta == 0)]
        is_spring = system.forces and not acting and system.dimensions == 1
        if is_spring and field and field.dipole and model.settles and "quantum" in columns:
            columns["classical"] = columns["quantum"]  # there the two theories agree
        at_one_time = "time" not in data.ds.dims and model.start != "given"
        if isinstance(field, VacuumField) and (at_one_time or is_steady):
            time = data.times.item() if at_one_time and model.start == "rest" else None
            with suppress(NotCoveredError):
                linear = replace(system, forces=acting)
                expected = expectation_along(axis_indices(data), linear, field, time)
                columns["finite band"] = expected._asdict()
        return columns

    def steady_modes(self, model: AnyModel) -> SteadyModes | None:
        return linear_modes(model, of_lit_axes=True)

    def size_parameters(self, names: Collection[str]) -> list[str]:
        if not {*_SPRING} <= {*names}:
            return []
        return [*_SPRING, *(name for name in names if re.fullmatch(r"tesla(_\d+)?", name))]

    def system_from(self, parameters: Mapping[str, Any]) -> Oscillator | None:
        spring = {name: parameters[name] for name in _SPRING}
        if finite("omega0", spring["omega0"], "rad/s"):
            return Oscillator(**spring)
        tesla = sum(finite(name, parameters[name], "T") for name in parameters.keys() - _SPRING)
        if not tesla:  # a user's force sets the scale, and no coordinate records it
            return None
        return Oscillator(**spring, dimensions=2, forces=[MagneticField(tesla=tesla)])
