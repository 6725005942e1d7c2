"""The field taken at the particle, which shows where the equation of motion ends."""

import warnings

import numpy as np

from redxr.analysis.estimation import measured
from redxr.core.errors import ValidityWarning
from redxr.core.units import HBAR, LIGHT_SPEED
from redxr.ensemble.simulate import simulate
from redxr.fields.plane_waves.vacuum import VacuumField
from redxr.plotting.artists import QUANTUM, band, legend
from redxr.studies.findings import Study
from redxr.studies.quantum.common import OMEGA, QUANTUM_OF_ENERGY, band_tails, panel, with_reaction
from redxr.systems.oscillator.integrators.cash_karp import CashKarp
from redxr.systems.oscillator.system import Oscillator


def field_at_the_particle(study: Study) -> None:
    """The field at the particle, against the dipole approximation in the same band."""
    study.state_conditions(
        "A spring in one dimension with Γω₀ = 0.015, in its steady state in a band of 40 "
        "linewidths. Its mass sets k₀σₓ. The field is taken at the particle, while the damping "
        "keeps its dipole form, so these rows test neither theory. Quantum: ħω₀/2."
    )
    sizes, rows = (0.05, 0.25, 0.5, 1.0), []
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
