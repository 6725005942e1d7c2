"""The atom, by both of its integrators."""

from typing import Any

import numpy as np
import xarray as xr

from redxr import theory
from redxr.analysis.estimation import measured
from redxr.analysis.reduction import suppress_survivor_warning
from redxr.ensemble.simulate import simulate
from redxr.fields.continuous.field import ContinuousField
from redxr.model.integrator import Integrator
from redxr.plotting.styles import QUANTUM, Axes, band, legend
from redxr.studies.findings import Study
from redxr.studies.quantum.common import panel
from redxr.systems.atom.integrators import Kepler, OrbitAveraged
from redxr.systems.atom.system import Atom
from redxr.systems.atom.theory import mean_radius

_TAUS = np.linspace(0, 0.25, 51)  # beyond the longest median life
_TABULATED = 20  # the index of τ = 0.1, at which the table is made and `Kepler` stops
_EDGES = np.linspace(0, 8, 25)  # Bohr radii
_SURVIVAL_AXES = ("τ, which is 93 ps / Z⁴", "survival")


def ground_state(study: Study) -> None:
    """Test whether an atom lasts and where its electron is, for two starts and two thresholds."""
    lasting = panel(study, "An atom does not last", *_SURVIVAL_AXES)
    radii = panel(study, "Its survivors at τ = 0.1", "radius / (a₀/Z)", "probability density")
    varied = panel(study, "The start and the threshold set how long", *_SURVIVAL_AXES)
    study.state_conditions(
        "An atom in three dimensions and the whole spectrum, from the Bohr circle. It counts as "
        "lost once E > −0.05 Z² Hartree or L < 0.1 ħ. τ = 0.1 is 9.3 ps for hydrogen. The "
        "survivors' radius keeps growing, and passes the quantum value on its way. Quantum: the 1s "
        "state, which lasts for ever."
    )
    for topic, atom, integrator, particles in (
        ("hydrogen", Atom(), Kepler(), 400),
        ("atom, Z = 3", Atom(z=3), Kepler(), 2000),
        ("hydrogen, orbit-averaged", Atom(), OrbitAveraged(), 40_000),
    ):
        ds = _run(study, atom, integrator, study.size(particles))
        _tabulate_survival(study, topic, ds)
        _draw_survival(lasting, topic, ds.isel(time=slice(_TABULATED + 1)))
        _compare_radii(study, radii, topic, atom, ds.isel(time=_TABULATED))
    _tabulate_median_life(study, topic, ds)
    _draw_survival(varied, "Bohr circle", ds)
    _vary_start_and_threshold(study, varied)

    fine = np.linspace(0, _EDGES[-1], 200)
    atom = Atom()
    quantum = theory.radial_density(atom, fine * atom.bohr_radius) * atom.bohr_radius
    radii.plot(fine, quantum, label="1s", **QUANTUM)
    for ax in (lasting, varied):
        ax.axhline(1, label="quantum", **QUANTUM)
    legend(lasting)
    legend(radii)
    legend(varied, loc="upper right", bbox_to_anchor=(1, 0.95))


def _vary_start_and_threshold(study: Study, ax: Axes) -> None:
    """Tabulate and draw the survival with a higher ionisation threshold, and with another start."""
    study.state_conditions(
        "The same hydrogen atom, with one change each. The orbit-averaged run counts it as ionised "
        "only above E = −0.0001 Hartree. The microcanonical run starts it on orbits of the Bohr "
        "circle's energy, with L² spread evenly from (0.1 ħ)² to ħ². Quantum: the 1s state."
    )
    atom = Atom()
    count = study.size(600)
    high_threshold = _run(study, Atom(ionised_above=-1e-4), OrbitAveraged(), study.size(20_000))
    # The narrowest of these orbits are lost within a few revolutions, which cannot be averaged.
    microcanonical = _run(
        study, atom, Kepler(), count, microcanonical_start(atom, count, study.seed)
    )
    for label, ds in (
        ("ionised above −0.0001", high_threshold),
        ("microcanonical", microcanonical),
    ):
        _tabulate_survival(study, f"hydrogen, {label}", ds)
        _tabulate_median_life(study, f"hydrogen, {label}", ds)
        _draw_survival(ax, label, ds)


def microcanonical_start(atom: Atom, count: int, seed: int) -> tuple[np.ndarray, np.ndarray]:
    """Draw x0 and p0 at the far ends of orbits that have the Bohr circle's energy.

    In three dimensions, the microcanonical ensemble has an even distribution of L² = ħ²(1 − e²).
    The orbits that already count as plunged, 1% by default, are left out.
    """
    squares = np.random.default_rng(seed).uniform(0, 1 - atom.plunged_below**2, count)
    x0, p0 = zip(*(atom.orbit(eccentricity=e) for e in np.sqrt(squares)), strict=True)
    return np.array(x0), np.array(p0)


def median_life(lives: np.ndarray) -> tuple[float, float]:
    """Return the median of the times of loss and its standard error. A survivor's time is NaN.

    The rank of the true median has the binomial standard deviation √n/2. The error is a quarter of
    the interval that reaches two of those to each side.
    """
    ordered = np.sort(lives)
    middle = lives.size // 2
    reach = round(lives.size**0.5)
    return ordered[middle], (ordered[middle + reach] - ordered[middle - reach]) / 4


def _run(
    study: Study, atom: Atom, integrator: Integrator, particles: int, initial: Any = "circle"
) -> xr.Dataset:
    """Return a computed ensemble at the times `_TAUS`, or up to τ = 0.1 with `Kepler`."""
    taus = _TAUS[: _TABULATED + 1] if isinstance(integrator, Kepler) else _TAUS
    return simulate(
        atom,
        ContinuousField(),
        particles=particles,
        seed=study.seed,
        times=taus * atom.relaxation_time,
        integrator=integrator,
        initial=initial,
    ).compute()


def _draw_survival(ax: Axes, label: str, ds: xr.Dataset) -> None:
    """Draw the share of surviving atoms against τ, with its error."""
    band(ax, _TAUS[: ds.sizes["time"]], measured(ds.red.survival(), "survival"), label)


def _tabulate_survival(study: Study, topic: str, ds: xr.Dataset) -> None:
    """Add the row of the survival at τ = 0.1, which is 1 in quantum mechanics."""
    found = measured(ds.isel(time=_TABULATED).red.survival(), "survival")
    study.find(f"{topic}, τ = 0.1", "survival", *found, 1)


def _tabulate_median_life(study: Study, topic: str, ds: xr.Dataset) -> None:
    """Add the row of the median life, which is infinite in quantum mechanics."""
    picoseconds = ds["event_time"].isel(time=-1).values * 1e12
    study.find(topic, "median life / ps", *median_life(picoseconds), np.inf)


def _compare_radii(study: Study, ax: Axes, topic: str, atom: Atom, ds: xr.Dataset) -> None:
    """Tabulate the survivors' mean radius beside that of the 1s state, and draw their density."""
    with suppress_survivor_warning():
        mean = measured(ds.red.mean_elements(), "radius", atom.bohr_radius)
        density = ds.red.histogram("radius", _EDGES * atom.bohr_radius)
    quantum = mean_radius(atom) / atom.bohr_radius
    # Without the field's effect, the radius would be the Bohr circle's.
    study.find(f"{topic}, τ = 0.1", "survivors' ⟨r⟩ / (a₀/Z)", *mean, quantum, without=1.0)
    heights = density.values * atom.bohr_radius, density.error.values * atom.bohr_radius
    band(ax, density.radius_bin / atom.bohr_radius, heights, topic)
