"""The Kapitza–Dirac cat state, with and without damping, as its two packets overlap."""

from dataclasses import replace

import numpy as np
import xarray as xr

from redxr import theory
from redxr.analysis.estimation import measured
from redxr.ensemble.simulate import simulate
from redxr.forces import StandingWave
from redxr.plotting.styles import band, legend
from redxr.studies.findings import Study, sample_mean
from redxr.studies.quantum.common import (
    GAUSSIAN_FIELD,
    OMEGA,
    PAPER,
    QUANTUM_OF_ENERGY,
    panel,
    vacuum_sample,
)
from redxr.systems.oscillator.system import Oscillator

_LENGTH = PAPER.scales.length
_WAVE = StandingWave(
    depth=0.27 * QUANTUM_OF_ENERGY, wavenumber=0.93 / _LENGTH, omega=2 * OMEGA, duration=50 / OMEGA
)
_OVERLAP = _WAVE.peak_time + 32.75 * np.pi / OMEGA
# Ranges of |x|/ℓ around the first quantum minimum and the maximum after it, damped or not.
_DARK, _BRIGHT = (0.45, 0.6), (0.7, 0.85)


def fringes(study: Study) -> None:
    """Test whether the two packets make fringes, without damping and with it.

    Liouville's equation is compared with Schrödinger's, and the motion in the field with Lindblad's
    equation.
    """
    study.state_conditions(
        "A spring of 10⁻⁴ electron masses in one dimension, from the field's steady ensemble, "
        "after a standing wave has split it and as the two packets overlap. Quantum: the "
        "Schrödinger equation for the rows without field or damping, and the master equation for "
        "the damped rows, in which the field acts too."
    )
    particles = study.size(60_000)
    damped = Oscillator(forces=[_WAVE])
    start = vacuum_sample(study, PAPER, particles)
    undamped = replace(damped, damping=False)
    initial = start.x.values, start.p.values
    ds = simulate(undamped, None, particles=particles, times=[_OVERLAP], initial=initial)
    _compare(study, "cat, without field or damping", undamped, ds.compute())
    ds = simulate(
        damped,
        GAUSSIAN_FIELD,
        particles=particles,
        seed=study.seed,
        times=[_OVERLAP],
        initial="steady",
    )
    _compare(study, "cat, damped", damped, ds.compute())


def _compare(study: Study, topic: str, system: Oscillator, ds: xr.Dataset) -> None:
    """Tabulate the energy and the first fringe beside the quantum values, and draw the density."""
    fine = np.linspace(-3, 3, 1201)
    quantum = theory.lindblad(system, [_OVERLAP], x=fine * _LENGTH)
    curve = quantum.x_density[0] * _LENGTH
    energy = measured(ds.red.moments(), "energy", QUANTUM_OF_ENERGY)
    study.find(topic, "⟨E⟩ / ħω₀", *energy, quantum.energy[0] / QUANTUM_OF_ENERGY)
    # Positive only if the density rises again; a narrow peak alone cannot feign that.
    dark, bright = (
        np.interp(np.linspace(*ends, 151), fine, curve).mean() for ends in (_DARK, _BRIGHT)
    )
    far = abs(ds.x.values.ravel()) / _LENGTH
    in_dark, in_bright = (((a < far) & (far < b)) / (2 * (b - a)) for a, b in (_DARK, _BRIGHT))
    study.find(topic, "first fringe's rise × ℓ", *sample_mean(in_bright - in_dark), bright - dark)
    ax = panel(study, topic.capitalize(), "x / ℓ", "probability density")
    density = ds.red.histogram("x", 81, (-3 * _LENGTH, 3 * _LENGTH))
    heights = density.values * _LENGTH, density.error.values * _LENGTH
    ax.plot(fine, curve, label="quantum", color="black", linestyle="-.", linewidth=1.2)
    band(ax, density.x_bin.values / _LENGTH, heights, "simulated")
    legend(ax)
