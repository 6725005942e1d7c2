"""What the comparisons share: one sheet of pictures, and the usual system and fields."""

import math
from dataclasses import replace

import numpy as np
import xarray as xr

from redxr import theory
from redxr.core.units import HBAR
from redxr.ensemble.simulate import simulate
from redxr.fields.plane_waves.vacuum import VacuumField
from redxr.plotting.styles import Axes
from redxr.plotting.summary import further_panel, sheet
from redxr.studies.findings import Study, sample_mean
from redxr.systems.oscillator.system import Oscillator

PAPER = Oscillator()
OMEGA = PAPER.omega0
QUANTUM_OF_ENERGY = HBAR * OMEGA
FIELD = VacuumField(n_modes=1000)
# However few its modes, a spring's ensemble in this field is exactly Gaussian.
GAUSSIAN_FIELD = replace(FIELD, amplitudes="gaussian", directions="averaged")
_COLUMNS = 4


def panel(study: Study, title: str, xlabel: str = "", ylabel: str = "") -> Axes:
    """Add a panel to the study's sheet of pictures, and return its axes."""
    if "comparison" in study.figures:
        ax = further_panel(study.figures["comparison"], _COLUMNS)
    else:
        study.figures["comparison"], (ax,) = sheet(1)
    ax.set_title(title, fontsize="medium")
    ax.set(xlabel=xlabel, ylabel=ylabel)
    ax.locator_params(axis="x", nbins=6)
    return ax


def band_tails(system: Oscillator = PAPER, field: VacuumField = FIELD) -> float:
    """Return the share of a harmonic oscillator's energy that the band cuts off."""
    return abs(
        1 - float(theory.expectation(system, field).energy) / theory.equilibrium(system).energy
    )


def vacuum_sample(study: Study, system: Oscillator, particles: int) -> xr.Dataset:
    """Return x and p of the steady ensemble, in a field that makes it exactly Gaussian."""
    ds = simulate(
        system, GAUSSIAN_FIELD, particles=particles, seed=study.seed, initial="steady", times=[0]
    )
    return ds.isel(time=0).compute()


def sample_share(counted: np.ndarray) -> tuple[float, float]:
    """Return the share of true values and its error, which is one count if it is none or all."""
    share, error = sample_mean(counted)
    return share, max(error, 1 / counted.size)


def with_reaction(system: Oscillator, reaction: float) -> Oscillator:
    """Return `system` with the charge that gives this Γω₀. A broad line settles in fewer steps."""
    return replace(system, charge=system.charge * math.sqrt(reaction / system.scales.reaction))
