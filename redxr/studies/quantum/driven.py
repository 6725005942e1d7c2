"""Pulses, coherent states and squeezing."""

from dataclasses import replace
from typing import Any

import numpy as np

from redxr import theory
from redxr.analysis.estimation import measured
from redxr.core.units import ELECTRON_MASS
from redxr.ensemble.simulate import simulate
from redxr.fields.plane_waves.vacuum import VacuumField
from redxr.forces import Drive, Modulation, Pulse
from redxr.plotting.styles import QUANTUM, band, legend
from redxr.studies.findings import Study
from redxr.studies.quantum.common import (
    FIELD,
    GAUSSIAN_FIELD,
    OMEGA,
    PAPER,
    QUANTUM_OF_ENERGY,
    band_tails,
    panel,
    vacuum_sample,
)
from redxr.systems.oscillator.system import Oscillator
from redxr.systems.oscillator.theory.master_equation import energy_after_pulse

_END = 1e-13  # s; the pulse peaks halfway


def _pulsed(ratio: float, *, damping: bool = True, dimensions: int = 1) -> Oscillator:
    """Return an oscillator that is hit by the default pulse, at the frequency `ratio` · ω₀."""
    return Oscillator(damping=damping, dimensions=dimensions, forces=[Pulse(omega=ratio * OMEGA)])


def _energy_after(
    study: Study, system: Oscillator, field: VacuumField | None, particles: int
) -> tuple[float, float]:
    """Return the mean energy after the pulse and its error, in ħω₀, from a steady start."""
    ds = simulate(
        system, field, particles=particles, seed=study.seed, duration=_END, initial="steady"
    )
    return measured(ds.red.moments().compute(), "energy", QUANTUM_OF_ENERGY)


def excitation_spectrum(study: Study) -> None:
    """Draw the energy after a pulse against its frequency, and tabulate it in the field."""
    # The peaks are 0.02 ω₀ wide, so most frequencies lie close to them.
    offsets = [-3, -1, 1, 3] if study.quick else [-5, -4, -3, -2, -1, 1, 2, 3, 4, 5]
    spacing = 50 if study.quick else 10
    ratios = np.union1d(np.add.outer([100, 200, 300], offsets), np.arange(50, 341, spacing)) / 100
    systems = [_pulsed(ratio) for ratio in ratios]
    particles = 400 if study.quick else 2000
    found = [_energy_after(study, system, GAUSSIAN_FIELD, particles) for system in systems]
    without = [_energy_after(study, system, None, 1)[0] for system in systems]
    quantum = [energy_after_pulse(system, _END) / QUANTUM_OF_ENERGY for system in systems]
    ax = panel(study, "A pulse in one dimension, damped", "pulse's ω / ω₀", "⟨E⟩ / ħω₀")
    band(ax, ratios, np.transpose(found), "in the vacuum field")
    ax.plot(ratios, without, color="C1", label="without the vacuum")
    ax.plot(ratios, quantum, label="master equation", **QUANTUM)
    legend(ax)

    study.state_conditions(
        "A spring of 10⁻⁴ electron masses, with field and damping on, from its steady state. The "
        "default Pulse acts at the particle, and the zero-point field at the origin. The energy is "
        "that of all axes, 50 fs = 0.31/γ after the pulse's peak. Quantum: the master equation "
        "with the same damping."
    )
    for dimensions in (3, 1):
        for ratio in (1, 2, 3):
            system = _pulsed(ratio, dimensions=dimensions)
            reference = energy_after_pulse(system, _END) / QUANTUM_OF_ENERGY
            study.find(
                f"pulse at {ratio:g} ω₀, {dimensions}D, in the field",
                "⟨E⟩ / ħω₀",
                *_energy_after(study, system, GAUSSIAN_FIELD, study.size(60_000)),
                reference,
                -reference * band_tails(),
                without=dimensions / 2,
            )


def pulse_without_field(study: Study) -> None:
    """Compare Newton's equation with Schrödinger's, from the same Gaussian start."""
    study.state_conditions(
        "The same spring and pulse in one dimension, with field and damping off. The particles "
        "start from the field's steady ensemble, which is the ground state's Wigner function. "
        "Where the motion is nearly linear, that start alone gives the quantum energy. Quantum: "
        "the Schrödinger equation."
    )
    start = vacuum_sample(study, PAPER, study.size(100_000))
    for ratio in (1, 1.5, 2, 2.5, 3):
        system = _pulsed(ratio, damping=False)
        ds = simulate(
            system,
            None,
            particles=start.sizes["particle"],
            duration=_END,
            initial=(start.x, start.p),
        )
        reference = theory.evolve(system, _END).energy[0] / QUANTUM_OF_ENERGY
        study.find(
            f"pulse at {ratio:g} ω₀",
            "⟨E⟩ / ħω₀",
            *measured(ds.red.moments().compute(), "energy", QUANTUM_OF_ENERGY),
            reference,
            -reference * band_tails(),
            is_built_in=True,
        )


def coherent_states(study: Study) -> None:
    """Compare a displaced and a resonantly driven electron with Schrödinger's equation.

    Their damping is too slow to matter.
    """
    study.state_conditions(
        "A real electron on a spring in one dimension, for 4.25 periods, which is 2·10⁻⁶/γ. The "
        "field has no time to act, so the width is that of the steady start, and the mean follows "
        "Newton's equation in both theories. Quantum: the Schrödinger equation."
    )
    electron = Oscillator(mass=ELECTRON_MASS)
    count = study.size(50_000)
    sigma = electron.sigma_x
    times = np.linspace(0, 4.25, 52) * electron.period
    start = vacuum_sample(study, electron, count)
    driven = replace(electron, forces=[Drive(omega=OMEGA, amplitude=1.5e10)])
    shift = 3 * electron.sigma_p
    cases: dict[str, Any] = {
        "displaced": (
            electron,
            (start.x, start.p + shift),
            theory.evolve(electron, times, (0, shift)),
        ),
        "resonant drive": (driven, "steady", theory.evolve(driven, times)),
    }
    ax = panel(study, "A resonant drive (built in)", "time / period", "over σₓ")
    for topic, (system, initial, quantum) in cases.items():
        ds = simulate(
            system, FIELD, particles=count, seed=study.seed + 1, times=times, initial=initial
        )
        found = ds.red.moments("particle").compute()
        for name, label in (("mean_x", "⟨x⟩"), ("sigma_x", "width of x")):
            values, errors = measured(found, name, sigma)
            expected = getattr(quantum, name) / sigma
            tails = -band_tails() / 2 if name == "sigma_x" else 0
            row = values[-1], errors[-1], expected[-1], tails
            study.find(topic, f"{label} / σₓ", *row, is_built_in=True)
            if system is driven:
                band(ax, times / electron.period, (values, errors), label)
                ax.plot(times / electron.period, expected, label="Schrödinger", **QUANTUM)
    legend(ax)


def squeezing(study: Study) -> None:
    """Compare 32 periods of parametric pumping, and the later decay, with the master equation."""
    study.state_conditions(
        "A spring of 10⁻⁴ electron masses in one dimension, with field and damping on, from its "
        "steady state. Its stiffness is modulated by 1% at 2ω₀ for 32 periods. The variances are "
        "over the ground state's. Quantum: the master equation's closed form."
    )
    pump = Modulation(depth=0.01, omega=2 * OMEGA, stop=32 * PAPER.period)
    system = Oscillator(forces=[pump])
    times = PAPER.period * np.append(np.arange(0, 32, 8), np.arange(32, 1100, 40))
    ds = simulate(
        system, FIELD, particles=study.size(40_000), seed=study.seed, times=times, initial="steady"
    ).compute()
    ds.red.plot.quadratures(ax=panel(study, "Squeezing, and its decay"))
    found = ds.red.quadratures()
    quantum = theory.quadrature_variances(system, times)
    # After 32 periods, and 240 periods later.
    for topic, index in (("squeezing, at its end", 4), ("squeezing, 1/γ later", 10)):
        for name, expected in zip(("squeezed", "stretched"), quantum, strict=True):
            allowances = expected[index] * np.array(
                [-band_tails(), -pump.depth / 4, pump.depth / 4]
            )
            row = measured(found.isel(time=index), name)
            study.find(topic, f"{name} variance", *row, expected[index], *allowances, without=1)
