"""A spring or a magnetic field: temperature, several dimensions, and the dipole approximation.

All but the last are for a real electron.
"""

import math
import warnings
from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr

from redxr import theory
from redxr.analysis.estimation import measured
from redxr.core.errors import ValidityWarning
from redxr.core.units import BOLTZMANN, ELECTRON_MASS, ELEMENTARY_CHARGE, HBAR, LIGHT_SPEED
from redxr.ensemble.simulate import simulate
from redxr.fields.plane_waves.vacuum import VacuumField
from redxr.forces import MagneticField
from redxr.plotting.styles import QUANTUM, band, legend
from redxr.studies.findings import Study
from redxr.studies.quantum.common import OMEGA, QUANTUM_OF_ENERGY, band_tails, panel, with_reaction
from redxr.systems.oscillator.integrators.cash_karp import CashKarp
from redxr.systems.oscillator.system import Oscillator

_ELECTRON = Oscillator(mass=ELECTRON_MASS, charge=-ELEMENTARY_CHARGE)
_KELVIN = QUANTUM_OF_ENERGY / BOLTZMANN  # the temperature at which kT = ħω₀
_MAGNETON = ELEMENTARY_CHARGE * HBAR / (2 * ELECTRON_MASS)


def _in_magnetic_field(larmor: float, omega0: float = OMEGA) -> Oscillator:
    """Return the electron in a plane, in a magnetic field with ω_L = `larmor` · `OMEGA`."""
    tesla = 2 * larmor * OMEGA * ELECTRON_MASS / ELEMENTARY_CHARGE
    return replace(_ELECTRON, omega0=omega0, dimensions=2, forces=[MagneticField(tesla=tesla)])


def _ensemble(study: Study, system: Oscillator, heat: float = 0.0) -> xr.Dataset:
    """Return a computed, settled ensemble in a field with kT = `heat` · ħω₀."""
    field = VacuumField(n_modes=1500, temperature=heat * _KELVIN)
    return simulate(system, field, particles=study.size(40_000), seed=study.seed).compute()


def _compare(
    study: Study,
    topic: str | None,
    label: str,
    ds: xr.Dataset,
    name: str,
    unit: float,
    quantum: float,
    **others: Any,
) -> tuple[float, float]:
    """Return the statistic `name` and its error in `unit`, and tabulate it if it has a `topic`.

    The row allows for the band's tails.
    """
    is_moment = name in ("energy", "sigma_x")
    found = ds.red.moments() if is_moment else ds.red.angular_momentum()
    row = measured(found.isel(axis=0, missing_dims="ignore"), name, unit)
    if topic:
        reference = quantum / unit
        tails = -reference * band_tails() / (2 if name == "sigma_x" else 1)
        study.find(topic, label, *row, reference, tails, **others)
    return row


def temperature(study: Study) -> None:
    """Compare the energy in thermal and zero-point radiation with the quantum thermal state's."""
    study.state_conditions(
        "A real electron on a spring in one dimension, from rest until it has settled. The theory "
        "gives each mode of the field the energy ħω/2, and the row at kT = 0 tests that absorption "
        "and radiation balance at that energy. At kT > 0 the modes are given Planck's law too, "
        "which is the quantum answer itself. Quantum: the ground or thermal state."
    )
    heats = np.array([0, 0.15, 0.3, 0.6, 1, 2, 5, 20])
    rows = []

    def quantum(heat: float) -> float:
        return theory.equilibrium(_ELECTRON, heat * _KELVIN).energy

    for heat in heats:
        topic = f"kT = {heat:g} ħω₀" if heat in (0, 0.3, 1, 20) else None
        ds = _ensemble(study, _ELECTRON, heat)
        rows.append(
            _compare(
                study,
                topic,
                "⟨E⟩ / ħω₀",
                ds,
                "energy",
                QUANTUM_OF_ENERGY,
                quantum(heat),
                is_built_in=bool(heat > 0),
            )
        )
    ax = panel(study, "Temperature (built in)", "kT / ħω₀", "⟨E⟩ / ħω₀")
    fine = np.linspace(0, 2.2, 60)
    band(ax, heats, np.transpose(rows), "simulated")
    ax.plot(fine, [quantum(heat) / QUANTUM_OF_ENERGY for heat in fine], label="coth law", **QUANTUM)
    ax.plot(fine, fine, color="gray", linewidth=0.8, label="kT")
    ax.set(xlim=(-0.05, 2.2), ylim=(0, 2.3))
    legend(ax)


def angular_momentum(study: Study) -> None:
    """Compare the isotropic oscillator with its quantum ground state, which does not turn."""
    study.state_conditions(
        "The same at kT = 0, in two and three dimensions. ⟨L_z⟩ is 0 by symmetry. Quantum: the "
        "ground state, and the mean of the operator L². The mean of the classical L² over that "
        "state's Wigner function is the classical value, so the two differ by the order of "
        "operators."
    )
    ax = panel(study, "Angular momentum", "L_z / ħ", "probability density")
    for dimensions in (2, 3):
        system = replace(_ELECTRON, dimensions=dimensions)
        topic = f"{dimensions} dimensions"
        ds = _ensemble(study, system)
        state = theory.equilibrium(system)
        planes = math.comb(dimensions, 2)  # each adds ħ²/2 to the classical ⟨L²⟩
        for name, label, unit, others in (
            ("energy", "⟨E⟩ / ħω₀", QUANTUM_OF_ENERGY, {}),
            ("angular_momentum", "⟨L_z⟩ / ħ", HBAR, {"is_built_in": True}),
            ("angular_momentum_squared", "⟨L²⟩ / ħ²", HBAR**2, {"classical": planes / 2}),
        ):
            _compare(study, topic, label, ds, name, unit, getattr(state, name), **others)
    x, p = (ds.variables[name] for name in "xp")
    turning = ds.assign(turning=(x[..., 0] * p[..., 1] - x[..., 1] * p[..., 0]) / HBAR)
    density = turning.red.histogram("turning", 41, (-3, 3))
    band(ax, density.turning_bin, (density, density.error), "simulated")
    ax.axvline(0, label="quantum: exactly 0", **QUANTUM)
    legend(ax)


def magnetic_field(study: Study) -> None:
    """Compare the bound electron's diamagnetism with the quantum one, by field and temperature."""
    study.state_conditions(
        "A real electron on a spring in a plane, across a magnetic field, from rest until it has "
        "settled. ω_L = ω₀/2 takes 57,000 T. At kT > 0 the modes are given Planck's law, but not "
        "the moment or the width. Quantum: the ground or thermal state, without spin."
    )
    scans = {
        "ω_L / ω₀": [(larmor, 0.0) for larmor in (0.1, 0.25, 0.5, 1, 1.5, 2)],
        "kT / ħω₀": [(0.5, heat) for heat in (0.1, 0.25, 0.5, 1, 2)],
    }
    for column, (xlabel, points) in enumerate(scans.items()):
        rows = []
        for larmor, heat in points:
            system = _in_magnetic_field(larmor)
            ds = _ensemble(study, system, heat)
            state = theory.equilibrium(system, heat * _KELVIN)
            listed = larmor in (0.5, 2) and heat in (0, 0.5)
            topic = f"ω_L = {larmor:g} ω₀, kT = {heat:g} ħω₀" if listed else None
            moment = "magnetic_moment", _MAGNETON, state.magnetic_moment
            rows.append(_compare(study, topic, "moment / μ_B", ds, *moment, without=0))
            width = "sigma_x", system.sigma_x, state.sigma_x
            unmagnetised = theory.equilibrium(_ELECTRON, heat * _KELVIN).sigma_x / system.sigma_x
            _compare(study, topic, "width of x / σₓ", ds, *width, without=unmagnetised)
        held = "T = 0" if column == 0 else "ω_L = ω₀/2"
        ax = panel(study, f"Diamagnetism at {held}", xlabel, "magnetic moment / μ_B")
        band(ax, np.transpose(points)[column], np.transpose(rows), "simulated")
        fine = np.linspace(0.01, 2, 60)
        if column == 0:
            states = [theory.equilibrium(_in_magnetic_field(value), 0.0) for value in fine]
        else:
            states = [
                theory.equilibrium(_in_magnetic_field(0.5), value * _KELVIN) for value in fine
            ]
        ax.plot(
            fine,
            [state.magnetic_moment / _MAGNETON for state in states],
            label="quantum",
            **QUANTUM,
        )
        legend(ax)


def landau_level(study: Study) -> None:
    """Test that the field lifts a free electron from rest to the lowest Landau level."""
    study.state_conditions(
        "A free electron in a plane, in 57,000 T, for six transient times from rest. The band "
        "holds only the cyclotron resonance. The moment is minus the energy over the field, so the "
        "two rows are one test. Quantum: the lowest Landau level, without spin."
    )
    system = _in_magnetic_field(0.5, omega0=0)
    times = np.linspace(0, 6, 25) * system.transient_time
    ds = simulate(
        system,
        VacuumField(n_modes=1000),
        particles=study.size(40_000),
        seed=study.seed,
        times=times,
    ).compute()
    ax = panel(study, "Free electron in a magnetic field")
    ds.red.plot.moments("energy", ax=ax)
    ax.set_ylabel("⟨E⟩ / ħω_c")
    state = theory.equilibrium(system)
    last = ds.isel(time=-1)
    topic = "free, in a magnetic field"
    _compare(study, topic, "⟨E⟩ / ħω_L", last, "energy", QUANTUM_OF_ENERGY / 2, state.energy)
    _compare(
        study, topic, "moment / μ_B", last, "magnetic_moment", _MAGNETON, state.magnetic_moment
    )


def field_at_the_particle(study: Study) -> None:
    """Compare the field at the particle with the dipole approximation in the same band.

    This shows where the equation of motion ceases to hold.
    """
    study.state_conditions(
        "A spring in one dimension with Γω₀ = 0.015, in its steady state in a band of 40 "
        "linewidths. Its mass sets k₀σₓ. The field is taken at the particle, while the damping "
        "keeps its dipole form, so these rows test neither theory. Quantum: ħω₀/2."
    )
    sizes = (0.05, 0.25, 0.5, 1.0)
    rows = []
    for size in sizes:
        mass = HBAR * OMEGA / (2 * (size * LIGHT_SPEED) ** 2)
        system = with_reaction(Oscillator(mass=mass), 0.015)
        field = VacuumField(n_modes=200, band=system.band(40), dipole=False)
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "(?s).*artefact", ValidityWarning)  # the point here
            ds = simulate(
                system,
                field,
                particles=max(study.size(800), 120),
                seed=study.seed,
                sample_every=0.51 / system.linewidth,
                integrator=CashKarp(rtol=1e-6),
            )
        rows.append(measured(ds.red.steady().red.moments().compute(), "energy", QUANTUM_OF_ENERGY))
        tails = band_tails(system, field)
        study.find(
            f"dipole=False, k₀σₓ = {size:g}",
            "⟨E⟩ / ħω₀",
            *rows[-1],
            0.5,
            -0.5 * tails,
            without=0.5 * (1 - tails),
            is_artefact=True,
        )
    ax = panel(
        study,
        "dipole=False: an artefact of the equation",
        "k₀σₓ, the rms speed over c",
        "⟨E⟩ / ħω₀",
    )
    band(ax, sizes, np.transpose(rows), "field at the particle")
    ax.axhline(0.5 * (1 - tails), color="tab:red", linewidth=1, label="dipole, in this band")
    ax.axhline(0.5, label="quantum", **QUANTUM)
    legend(ax)
