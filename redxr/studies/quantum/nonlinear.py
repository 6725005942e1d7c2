"""Wells that are no springs: the quartic force, a wall and a double well."""

from dataclasses import replace

import numpy as np
import xarray as xr

from redxr import theory
from redxr.analysis.estimation import measured
from redxr.ensemble.dataset import RunData
from redxr.ensemble.simulate import simulate
from redxr.fields.plane_waves.vacuum import VacuumField
from redxr.forces import Force, Quartic
from redxr.model.system import model_of
from redxr.plotting.styles import CLASSICAL, QUANTUM, band, legend
from redxr.studies.findings import Study, sample_mean
from redxr.studies.quantum.common import (
    OMEGA,
    PAPER,
    QUANTUM_OF_ENERGY,
    band_tails,
    panel,
    with_reaction,
)
from redxr.systems.oscillator.analysis.references import classical_state
from redxr.systems.oscillator.system import Oscillator

_TRANSIENTS = 20  # in τ_int, so that three quarters of a run are steady
_GROUPS = 8  # of particles, whose spectra scatter
_BROAD = with_reaction(PAPER, 3e-3)
_LENGTH = PAPER.sigma_x * 2**0.5
_NEWTON = QUANTUM_OF_ENERGY / _LENGTH  # the natural unit of force, in N
# The weakest force needs the most particles, to be told from none and from quantum mechanics.
_PARTICLES = {0.01: 16_384, 0.05: 24_576, 0.1: 4096, 0.2: 4096}
_STATISTICS = (
    ("energy", "⟨E⟩ / ħω₀", QUANTUM_OF_ENERGY),
    ("sigma_x", "width of x / σₓ", PAPER.sigma_x),
)


def _quartic(beta: float) -> Oscillator:
    """Return the spring of a broad line, with a quartic force of strength `beta`."""
    return replace(_BROAD, forces=[Quartic(beta=beta)])


# The force in N and the potential in J of the wall and the double well, at x in m.
def _force(x: float, wall: float, hump: float, quartic: float) -> float:
    u = x / _LENGTH
    return _NEWTON * (-2 * wall * max(u - 1, 0.0) + 2 * hump * u - 4 * quartic * u**3)


def _potential(x: float, wall: float, hump: float, quartic: float) -> float:
    u = x / _LENGTH
    return QUANTUM_OF_ENERGY * (wall * max(u - 1, 0.0) ** 2 - hump * u**2 + quartic * u**4)


def _steady_run(study: Study, system: Oscillator, particles: int, spacing: float) -> xr.Dataset:
    """Return the steady part of a run of `_TRANSIENTS` transient times; `spacing` is in s."""
    field = VacuumField(amplitudes="gaussian", directions="averaged")
    model = model_of(system, field)
    n_modes = round(field.n_modes * _TRANSIENTS * model.transient_time / model.integration_time)
    field = replace(field, n_modes=n_modes)
    ds = simulate(system, field, particles=particles, seed=study.seed, sample_every=spacing)
    return ds.compute().red.steady()


def _compare(
    study: Study, topic: str, system: Oscillator, ds: xr.Dataset
) -> list[tuple[float, float]]:
    """Tabulate the energy and the width, and return each with its standard error."""
    found = ds.red.moments()
    model = RunData(ds).models[0]
    quantum = theory.equilibrium(system)
    classical = classical_state(model, in_band=True).moments
    well = model.profile.measured
    spring = theory.equilibrium(PAPER)
    rows = []
    for name, label, unit in _STATISTICS:
        rows.append(measured(found, name, unit))
        reference = getattr(quantum, name) / unit
        tails = -band_tails() * (well.mean_energy if name == "energy" else reference / 2)
        study.find(
            topic,
            label,
            *rows[-1],
            reference,
            tails,
            well.jitter if name == "energy" else 0.0,
            without=getattr(spring, name) / unit,
            classical=classical[name] / unit,
        )
    return rows


def anharmonic(study: Study) -> None:
    """Compare the energy, the width and the spectral line with the quantum ones, against β."""
    study.state_conditions(
        "A spring with a quartic force in one dimension, in its steady state. The mass is 10⁻⁴ of "
        "the electron's, and the charge is raised until Γω₀ = 0.003. The theories agree only to "
        "first order in β: at β = 0.01 they differ by 0.1%, which these errors cannot show. "
        "Quantum: the ground state without damping."
    )
    rows = []
    fine = np.linspace(0, 0.2, 9)
    for beta, particles in _PARTICLES.items():
        ds = _steady_run(
            study, _quartic(beta), 512 if study.quick else particles, 1.01 / _BROAD.linewidth
        )
        rows.append(_compare(study, f"quartic, β = {beta:g}", _quartic(beta), ds))
    for (name, label, unit), values in zip(_STATISTICS, np.transpose(rows, (1, 2, 0)), strict=True):
        ax = panel(study, "Quartic force", "β", label)
        band(ax, list(_PARTICLES), values, "simulated")
        for title, state, style in (
            ("classical theory", theory.weak_damping, CLASSICAL),
            ("quantum", theory.equilibrium, QUANTUM),
        ):
            curve = [getattr(state(_quartic(beta)), name) / unit for beta in fine]
            ax.plot(fine, curve, label=title, **style)
        legend(ax)
    _spectral_lines(study)


def other_wells(study: Study) -> None:
    """Compare a spring with a wall, and a double well of barrier ħω₀, with their ground states."""
    study.state_conditions(
        "The same particle in two other wells, in ħω₀ with x in ℓ: the wall is x²/2 + "
        "10 max(x − 1, 0)², and the double well is x⁴/16 − x²/2. The energy includes the jitter, "
        "which grows with the band and is allowed for. Quantum: the ground state without damping."
    )
    for topic, terms, particles in (
        ("wall", {"wall": 10, "hump": 0, "quartic": 0}, 1280),
        ("double well", {"wall": 0, "hump": 1, "quartic": 1 / 16}, 5120),
    ):
        system = replace(_BROAD, forces=[Force(_force, potential=_potential, parameters=terms)])
        ds = _steady_run(study, system, study.size(particles), 1.01 / _BROAD.linewidth)
        _compare(study, topic, system, ds)
        ax = panel(study, topic.capitalize())
        ds.red.plot.histogram(bins=61, ax=ax)
        ax.set_ylim(top=1.25 * ax.get_ylim()[1])  # room for the legend


def _spectral_lines(study: Study) -> None:
    """Tabulate the mean, median and width of the quartic wells' line, and draw their spectra."""
    study.state_conditions(
        "The spectrum of x in the same quartic wells. The classical frequency follows the energy, "
        "so the line is broad and skewed. Its mean is the quantum one to first order in β, and its "
        "median is not. Its width lies between the quartiles, and would be the quantum one only "
        "for βω₀ far below γ. Quantum: the transition between the lowest two levels, with its "
        "natural width."
    )
    ax = panel(study, "Spectrum under a quartic force", "ω / ω₀", "S ω₀ / σₓ²")
    for beta in (0.01, 0.05):
        system = _quartic(beta)
        ds = _steady_run(study, system, 64 * (1 if study.quick else 3), system.period / 12.1)
        groups = [ds.isel(particle=slice(first, None, _GROUPS)) for first in range(_GROUPS)]
        spectra = [group.red.spectrum(resolution=system.linewidth / 3) for group in groups]
        omega = spectra[0].omega.values / OMEGA
        shares = np.cumsum(spectra, axis=1) - np.array(spectra) / 2
        quartiles = np.array([np.interp([0.25, 0.5, 0.75], row / row[-1], omega) for row in shares])
        is_line = omega < 2  # the third harmonic is a line of its own
        means = np.array([np.average(omega, weights=each.values * is_line) for each in spectra])
        transition = float(np.diff(theory.levels(system, 2))[0]) / QUANTUM_OF_ENERGY
        # The quartiles of a Lorentzian are one linewidth apart.
        natural = system.linewidth / OMEGA * transition**2
        topic = f"quartic, β = {beta:g}"
        study.find(topic, "line's mean / ω₀", *sample_mean(means), transition, without=1)
        for label, values, quantum, allowance in (
            ("line's median / ω₀", quartiles[:, 1], transition, 0),
            ("line's width / ω₀", quartiles[:, 2] - quartiles[:, 0], natural, natural),
        ):
            study.find(topic, label, *sample_mean(values), quantum, allowance)
        ax.plot(
            omega, np.mean(spectra, axis=0) * OMEGA / system.sigma_x**2, lw=1, label=f"β = {beta:g}"
        )
        ax.axvline(transition, label="quantum line", **QUANTUM)
    ax.set_xlim(0.95, 1.35)
    legend(ax)
