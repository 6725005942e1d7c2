"""Whether a bound charge has a spin: in a part of the field, and behind a Stern–Gerlach magnet."""

import math
from dataclasses import replace

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from redxr import theory
from redxr.analysis.estimation import measured
from redxr.core.units import ELECTRON_MASS, HBAR
from redxr.ensemble.simulate import simulate
from redxr.fields.plane_waves.vacuum import VacuumField
from redxr.forces import MagneticField
from redxr.plotting.styles import CLASSICAL, QUANTUM, band, legend
from redxr.studies.findings import Study, sample_mean
from redxr.studies.quantum.common import (
    GAUSSIAN_FIELD,
    OMEGA,
    band_tails,
    panel,
    sample_share,
)
from redxr.systems.oscillator.system import Oscillator
from redxr.systems.oscillator.theory.angular_momentum import averaged_variance

_PLANAR = Oscillator(dimensions=2)
_ELECTRON = replace(_PLANAR, mass=ELECTRON_MASS)
# The first two need directions, and one helicity needs many modes for its ⟨L²⟩.
_FIELDS = {
    "helicity": VacuumField(n_modes=7000),
    "axial": VacuumField(),
    "rotating": GAUSSIAN_FIELD,
}
_SPOT = 0.25  # ħ on each side of the quantum spot
_REAL_FLIGHT = 1e-5  # s, for 1 cm at 1 km/s


def _steady_ensemble(
    study: Study,
    system: Oscillator,
    field: VacuumField,
    times: ArrayLike = (0,),
    particles: int = 30_000,
) -> xr.Dataset:
    """Return a computed ensemble that starts in its steady state, at `times` in s."""
    return simulate(
        system,
        field,
        particles=study.size(particles),
        seed=study.seed,
        initial="steady",
        times=times,
    ).compute()


def one_polarization(study: Study) -> None:
    """Compare the published ħ/2, and the distribution whose mean it is, with a spin that is up."""
    study.state_conditions(
        "A spring of 10⁻⁴ electron masses in a plane, in its steady state. Half of the field's "
        "polarisations are removed by hand and the whole damping is kept, so this is not the "
        "vacuum. Keeping the part that turns one way leaves one circular motion with its ħ/2. "
        "Quantum: a spin ½ that points up; the spring's own ground state has 0."
    )
    ax = panel(study, "One circular polarisation", "L_z / ħ", "probability density")
    for sense, classical in (("helicity", 0.0), ("axial", 3 / 8), ("rotating", 1 / 2)):
        field = _FIELDS[sense]
        ds = _steady_ensemble(study, _PLANAR, replace(field, polarization=sense))
        topic = f"{sense} polarisation, against spin up"
        found = ds.red.angular_momentum()
        row = measured(found, "angular_momentum", HBAR)
        tails = -band_tails() / 2
        study.find(topic, "⟨L_z⟩ / ħ", *row, 0.5, tails, classical=classical, is_built_in=True)
        density = ds.red.histogram("angular_momentum", 32, (-1.5 * HBAR, 2.5 * HBAR))
        heights = density.values * HBAR, density.error.values * HBAR
        band(ax, density.angular_momentum_bin / HBAR, heights, sense)
        if sense == "rotating":  # its mean is a spin's, so only the square tells them apart
            row = measured(found, "angular_momentum_squared", HBAR**2)
            study.find(topic, "⟨L_z²⟩ / ħ²", *row, 0.25, tails, classical=0.5)
    ax.axvline(0.5, label="spin up", **QUANTUM)
    legend(ax)


def canonical_momentum(study: Study) -> None:
    """Test that a charge turns in a magnetic field while its canonical angular momentum stays 0."""
    study.state_conditions(
        "A real electron on a spring in a plane, in its steady state in the whole field and "
        "230,000 T. The mechanical row repeats the test of the magnetic moment. Quantum: the "
        "ground state, without spin."
    )
    magnet = MagneticField(tesla=4 * OMEGA * ELECTRON_MASS / _PLANAR.charge)
    system = replace(_ELECTRON, forces=[magnet])
    found = _steady_ensemble(
        study, system, replace(GAUSSIAN_FIELD, n_modes=2000)
    ).red.angular_momentum()
    mechanical = theory.equilibrium(system).angular_momentum / HBAR
    topic = "bound, ω_L = 2 ω₀"
    tails = band_tails()
    row = measured(found, "angular_momentum", HBAR)
    study.find(topic, "mechanical ⟨L_z⟩ / ħ", *row, mechanical, -mechanical * tails, without=0)
    row = measured(found, "canonical_angular_momentum", HBAR)
    study.find(topic, "canonical ⟨L_z⟩ / ħ", *row, 0, without=mechanical)


def stern_gerlach(study: Study) -> None:
    """Compare the kicks of short and long flights with one quantum spot, and with two."""
    study.state_conditions(
        "A real electron on a spring in a plane, in its steady state. A magnet's kick measures the "
        "mean of L_z over the flight, and does not act back. γT = 0.1 is a flight of 0.16 ns, and "
        "the longest is one of 10 µs, as in a real magnet. Quantum: the one spot at 0 of the "
        "ground state without spin; for the last row, the two spots at ±ħ of a spin ½."
    )
    longest = _REAL_FLIGHT * _ELECTRON.linewidth
    # A long flight needs a field that revives late, and feels only the middle of the resonance.
    widths = 40
    n_modes = math.ceil(1.01 * widths * longest / math.tau)
    lasting = replace(GAUSSIAN_FIELD, n_modes=n_modes, band=_ELECTRON.band(widths))
    flights = (
        (0.1, GAUSSIAN_FIELD, 11, 30_000),
        (20, GAUSSIAN_FIELD, 161, 30_000),
        (longest, lasting, round(4 * longest), 300),
    )
    variances = []
    for length, field, samples, particles in flights:
        duration = length / _ELECTRON.linewidth
        topic = f"Stern–Gerlach, γT = {length:.4g}"
        ds = _steady_ensemble(study, _ELECTRON, field, np.linspace(0, duration, samples), particles)
        unit = _ELECTRON.charge / (2 * _ELECTRON.mass) * HBAR * duration
        kicks = ds.red.deflection(1.0).values / unit
        variances.append(sample_mean(kicks**2))
        classical = averaged_variance(length) / 2
        study.find(topic, "variance of mean L_z / ħ²", *variances[-1], 0, classical=classical)
        study.find(
            topic,
            "share within ±ħ/4",
            *sample_share(abs(kicks) < _SPOT),
            1,
            without=_share_in_spot(0),
            classical=_share_in_spot(duration),
        )
        ds.red.plot.deflection(bins=301 if length == longest else 61, ax=panel(study, topic))
    in_spin_spots = abs(abs(kicks) - 1) < _SPOT
    study.find(topic, "share in a spin's two spots", *sample_share(in_spin_spots), 1)

    ax = panel(study, "The spot narrows with the flight", "γT", "variance of mean L_z / ħ²")
    band(ax, [flight[0] for flight in flights], np.transpose(variances), "simulated")
    fine = np.geomspace(0.03, 3 * longest, 60)
    ax.plot(
        fine, [averaged_variance(each) / 2 for each in fine], label="classical theory", **CLASSICAL
    )
    ax.axhline(1, label="spin ½; without spin it is 0", **QUANTUM)
    ax.set(xscale="log", yscale="log")
    legend(ax)


def _share_in_spot(duration: float) -> float:
    """Return the classical theory's share near the undeflected spot, after a flight in s."""
    inside = np.linspace(-_SPOT, _SPOT, 401) * HBAR
    density = theory.angular_momentum_density(_ELECTRON, GAUSSIAN_FIELD, inside, duration=duration)
    return float(np.trapezoid(density, inside))
