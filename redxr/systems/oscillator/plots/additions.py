"""The theory that an oscillator adds to the shared pictures."""

import math
from contextlib import suppress
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from redxr.analysis import coherence
from redxr.ensemble.dataset import RunData
from redxr.forces import Modulation
from redxr.model.results import NotCoveredError
from redxr.plotting import spectra
from redxr.plotting.additions import Curve, Panel, SystemPictures
from redxr.plotting.styles import CLASSICAL, FINITE, QUANTUM
from redxr.systems.oscillator.analysis.envelope import axis_indices, envelope
from redxr.systems.oscillator.analysis.references import (
    State,
    cat_state,
    classical_state,
    expectation_along_first_axis,
    quantum_state,
)
from redxr.systems.oscillator.plots import averages
from redxr.systems.oscillator.plots.spectra import expected_g1, expected_spectrum
from redxr.systems.oscillator.system import OscillatorModel
from redxr.systems.oscillator.theory.angular_momentum import angular_momentum_density
from redxr.systems.oscillator.theory.densities import rayleigh_density
from redxr.systems.oscillator.theory.finite_modes import Expectation

_MOST_KURTOSIS = 0.5  # beyond this excess kurtosis, ellipses describe a state too poorly
# The label, whether only the field's band counts, and the style of each classical curve.
_CLASSICAL = (("classical theory", False, CLASSICAL), ("the same in this band", True, FINITE))


def _density(
    run: RunData, state: State, name: str, var: str, values: np.ndarray
) -> tuple[np.ndarray, str]:
    """Return the density of `var` at `values` in SI, and its label, in a `state` of this `name`.

    Raise NotCoveredError if it is unknown.
    """
    system = run.models[0].system
    if var in state.densities:
        return state.densities[var](values), name
    if var == "amplitude" and state.is_gaussian:
        return rayleigh_density(values, state.moments["sigma_x"]), "Rayleigh"
    if var == "energy" and not system.forces:
        axes = run.ds.sizes.get("axis", 1)
        energy_per_axis = state.moments["energy"] / axes
        density = (
            (values / energy_per_axis) ** (axes - 1)
            * np.exp(-values / energy_per_axis)
            / (math.gamma(axes) * energy_per_axis)
        )
        return density, "of a Gaussian in 𝑥 and 𝑝"
    raise NotCoveredError


def _cat_or_angular_momentum_density(run: RunData, var: str, values: np.ndarray) -> Curve:
    """Return the cat state's density of x or the classical one of L_z, or raise NotCoveredError."""
    model = run.models[0]
    if var == "x":
        x, cat = cat_state(run)
        return Curve(np.interp(values, x, cat.x_density[0]), "quantum, same damping", QUANTUM)
    equals_canonical = var == "angular_momentum" and not model.system.forces
    if model.field and (var == "canonical_angular_momentum" or equals_canonical):
        density = angular_momentum_density(model.system, model.field, values)
        return Curve(density, "classical theory", CLASSICAL)
    raise NotCoveredError


def _classical_moment(run: RunData, name: str, in_band: bool, model: OscillatorModel) -> float:
    """Return the moment `name` of the classical steady state in SI, or NaN if it is unknown."""
    with suppress(NotCoveredError, KeyError):
        return classical_state(model, in_band=in_band, axes=len(axis_indices(run))).moments[name]
    return math.nan


class OscillatorPictures(SystemPictures):
    """The quantum state, the classical steady state, and the prediction for the run's modes."""

    def densities(self, run: RunData, var: str, values: np.ndarray) -> list[Curve]:
        model = run.models[0]
        found = list[Curve]()
        if not model.settles:
            return found
        with suppress(NotCoveredError):
            name = "quantum thermal state" if model.temperature else "quantum ground state"
            state = quantum_state(run, model)
            found.append(Curve(*_density(run, state, name, var, values), QUANTUM))
        with suppress(NotCoveredError):
            found.append(_cat_or_angular_momentum_density(run, var, values))
        for label, in_band, style in _CLASSICAL:
            with suppress(NotCoveredError):
                state = classical_state(model, in_band=in_band, axes=len(axis_indices(run)))
                found.append(Curve(*_density(run, state, label, var, values), style))
        return found

    def moments(self, run: RunData, name: str, *, in_time: bool) -> list[Curve]:
        found = []

        def quantum(model: OscillatorModel) -> float:
            is_quantum = model.mode_energy.is_quantum  # a sweep may have other spectra too
            return quantum_state(run, model).moments[name] if is_quantum else math.nan

        with suppress(NotCoveredError, KeyError):
            if any(model.mode_energy.is_quantum for model in run.models):
                values = run.per_model(quantum).values
                found.append(Curve(values, "quantum equilibrium", QUANTUM, quantum))
        for label, in_band, style in _CLASSICAL:
            classical = partial(_classical_moment, run, name, in_band)
            values = run.per_model(classical).values
            if np.isfinite(values).any():
                found.append(Curve(values, label, style, None if in_band else classical))
        if name in Expectation._fields and (in_time or run.ds.sizes.get("time", 1) == 1):
            with suppress(NotCoveredError):
                finite = expectation_along_first_axis(run)[name].values.ravel()
                found.append(Curve(finite, "expected of these modes", FINITE))
        return found

    def levels(self, run: RunData, var: str) -> list[Curve]:
        with suppress(NotCoveredError):
            state = quantum_state(run, run.models[0]) if run.models[0].settles else None
            if var == "amplitude" and state and state.is_gaussian:
                return [Curve(state.moments["sigma_x"], "peak of Rayleigh's density", QUANTUM)]
        return []

    def coherences(self, run: RunData, var: str, lag: np.ndarray) -> list[Curve]:
        return expected_g1(run, var, lag)

    def spectra(self, run: RunData, var: str, omega: np.ndarray, resolved: float) -> list[Curve]:
        return expected_spectrum(run, var, omega, resolved)

    def is_slow(self, data: RunData) -> bool:
        return not any(model.start == "given" or model.system.forces for model in data.models)

    def contours(self, run: RunData) -> list[Curve]:
        model = run.models[0]
        if not model.mode_energy.is_quantum:
            return []
        angle = np.linspace(0, 2 * np.pi, 100)
        try:
            cold = model._replace(field=model.field and replace(model.field, temperature=0.0))
            state = quantum_state(run, cold).moments
        except NotCoveredError:
            return []
        if abs(state["excess_kurtosis"]) > _MOST_KURTOSIS or math.isinf(state["sigma_x"]):
            return []
        circle = np.array([state["sigma_x"] * np.cos(angle), state["sigma_p"] * np.sin(angle)])
        centre = np.array([[state["mean_x"]], [0]])
        return [Curve(centre + r * circle, "ground state, 1 and 2 σ", QUANTUM) for r in (1, 2)]

    def envelope(self, run: RunData, var: str) -> Any:
        system = run.models[0].system
        if var == "field" or "x" not in run.ds or "p" not in run.ds or system.forces:
            return None
        return envelope(run).variable * (system.sizes()[var].value / system.sigma_x)

    def panels(self, run: RunData, var: str) -> list[Panel]:
        try:
            coherence.coherence_time(run, var)  # only asks whether the record allows it
        except ValueError:
            return []
        return [
            ("coherence", partial(spectra.autocorrelation, run, var)),
            ("spectrum", partial(spectra.spectrum, run, var)),
        ]

    def ensemble_panels(self, run: RunData) -> list[Panel]:
        if any(isinstance(force, Modulation) for force in run.models[0].system.forces):
            return [("ensemble", partial(averages.quadratures, run))]
        return []
