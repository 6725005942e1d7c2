"""Two and three oscillators in one field: their forces, their correlations and their lines."""

import math
from collections.abc import Sequence

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from redxr import theory
from redxr.core.units import ELECTRON_MASS, ELEMENTARY_CHARGE, LIGHT_SPEED, Scales
from redxr.ensemble.simulate import simulate
from redxr.ensemble.sweep import sweep
from redxr.fields.plane_waves.vacuum import VacuumField
from redxr.studies.findings import Study, sample_mean
from redxr.studies.quantum.common import OMEGA, QUANTUM_OF_ENERGY, panel
from redxr.systems.dipoles.system import Dipoles
from redxr.systems.dipoles.theory import quantum_averages

_REACTION = 1e-3  # Γω₀
_LENGTH = LIGHT_SPEED / OMEGA
_FORCE = QUANTUM_OF_ENERGY / _LENGTH
_FIELD = VacuumField(n_modes=200)
_FAR_FIELD = VacuumField(n_modes=500)  # for distances of many wavelengths
_DISTANCES = (0.2, 0.25, 0.3, 0.5, 1.0, 3.0, 10.0, 30.0)  # kR
_CLOSE_BAND = 0.008  # the share of the force that close sites' default band may lose
_FAR_BAND = 0.002  # and of either sign far apart, with the order Γω₀ that the reference lacks
_SETUP = (
    "Isotropic oscillators of the electron's mass and Γω₀ = 0.001, in their steady state in one "
    "field of plane waves and in each other's retarded field. R is in c/ω₀. "
)


def sites_at(places: ArrayLike) -> Dipoles:
    """Return like sites with Γω₀ = 0.001, at `places` in c/ω₀."""
    reaction = Scales(OMEGA, ELECTRON_MASS, ELEMENTARY_CHARGE).reaction
    charge = ELEMENTARY_CHARGE * math.sqrt(_REACTION / reaction)
    return Dipoles(positions=np.multiply(places, _LENGTH), mass=ELECTRON_MASS, charge=charge)


def pair(distance: float) -> Dipoles:
    """Return two sites on the z axis, `distance` c/ω₀ apart."""
    return sites_at([(0, 0, 0), (0, 0, distance)])


def corners(side: float) -> np.ndarray:
    """Return the corners of an equilateral triangle about the origin."""
    angles = 2 * np.pi * np.arange(3) / 3
    return side / math.sqrt(3) * np.stack([np.cos(angles), np.sin(angles), 0 * angles], axis=1)


def _sample(study: Study, system: Dipoles, particles: int, variables: Sequence[str]) -> xr.Dataset:
    """Return one steady sample of each realisation."""
    field = _FIELD if system.coupling.span < 5 else _FAR_FIELD
    count = study.size(particles)
    return simulate(system, field, particles=count, seed=study.seed, times=[0], variables=variables)


def pair_force(study: Study) -> None:
    """Test the force and the correlations of a pair, from the near zone to the retarded one."""
    study.state_conditions(
        _SETUP + "Each sampled force comes from that site's own path and field. The exact average "
        "is over the same modes' phases and directions, and has no noise. The equations are linear "
        "and hold the same Green tensor as the quantum answer, so the agreement follows from "
        "linearity, given that the waves balance the damping. Quantum: the ground state."
    )
    runs = sweep(lambda kr: _sample(study, pair(kr), 100_000, ["x", "force"]), kr=_DISTANCES)
    runs = runs.compute()
    for distance in (0.2, 0.3):
        ds = runs.sel(kr=distance).isel(time=0)
        quantum = quantum_averages(pair(distance), 0.0)
        topic = f"pair, R = {distance:g}, by linearity"
        pull = (ds["force"].sel(site=1, axis="z") - ds["force"].sel(site=0, axis="z")) / 2
        force = quantum.force[1, 2]
        found = sample_mean(pull.values / _FORCE)
        study.find(topic, "force / (ħω₀²/c)", *found, force, -_CLOSE_BAND * force, without=0.0)
        products = ds["x"].values.prod(axis=1) / pair(distance).sigma_x ** 2
        for axis, name in ((2, "⟨z₁z₂⟩ / σₓ²"), (0, "⟨x₁x₂⟩ / σₓ²")):
            expected = 2 * quantum.covariance[axis, 3 + axis]
            study.find(topic, name, *sample_mean(products[:, axis]), expected, without=0.0)
    for distance in (1.0, 30.0):
        exact = runs.sel(kr=distance).red.expectation()["force"].sel(site=1, axis="z").item()
        force = quantum_averages(pair(distance), 0.0).force[1, 2]
        allowances = _FAR_BAND * force, -_FAR_BAND * force
        topic = f"pair, R = {distance:g}, exact average"
        study.find(
            topic, "force / (ħω₀²/c)", exact / _FORCE, 0, force, *allowances, is_built_in=True
        )
    runs.red.plot.force(ax=panel(study, "Van der Waals force (by linearity)"))


def measured_width(ds: xr.Dataset, sign: int) -> tuple[float, float]:
    """Return the decay rate of z₁ + sign·z₂ in 1/s and its error, from evenly sampled steady paths.

    The envelope's correlation at lags of one and two samples is compared, as the band's far
    frequencies add to that at lag 0.
    """
    x, p = (ds[name].sel(axis="z").values @ [1, sign] for name in "xp")
    envelope = x / x.std() + 1j * p / p.std()
    earlier = envelope[:, :-2].conj()
    near, far = ((later * earlier).sum(axis=1) for later in (envelope[:, 1:-1], envelope[:, 2:]))
    step = float(ds["time"][1] - ds["time"][0])
    shares = (far / far.sum() - near / near.sum()).real  # each particle's part of the error
    return 2 * math.log(abs(near.sum() / far.sum())) / step, 2 * float(
        np.linalg.norm(shares)
    ) / step


def collective_lines(study: Study) -> None:
    """Measure the widths of a pair's superradiant and subradiant motions along its axis."""
    study.state_conditions(
        _SETUP + "The widths are those of z₁ + z₂ and z₁ − z₂, from the decay of the steady paths' "
        "correlation. Quantum: the zero of the determinant of the same equations."
    )
    system = pair(0.3)
    lines = system.coupling.lines
    for name, sign, line in (("superradiant", 1, lines[0]), ("subradiant", -1, lines[-1])):
        ds = simulate(
            system,
            VacuumField(n_modes=7000 if sign < 0 else 300),  # so that no line revives
            particles=study.size(10_000),
            seed=study.seed,
            times=np.arange(4) / line.width,  # the reference only chooses when to sample
            variables=["x", "p"],
        )
        found = np.divide([*measured_width(ds.compute(), sign), line.width], system.linewidth)
        study.find("pair, R = 0.3", f"{name} width / γ", *found, is_built_in=True)


def three_body_energy(side: float) -> float:
    """Return a triangle's energy less that of its three pairs, in J, from the exact average force.

    It is the work of that part of the force as the triangle shrinks from infinity.
    """
    nodes, weights = np.polynomial.legendre.leggauss(6)
    work = 0.0
    for share, weight in zip((nodes + 1) / 2, weights / 2, strict=True):
        length = side * share ** (-1 / 3)  # the force times this substitution is nearly share²
        forces = theory.expectation(sites_at(corners(length)), _FIELD)["force"].values
        of_pair = theory.expectation(pair(length), _FIELD)["force"].values[1, 2]
        outward = (forces * corners(1.0)).sum() - 3 * of_pair
        work += weight * outward * length / (3 * share) * _LENGTH
    return work


def triangle(study: Study) -> None:
    """Test that three sites' force and energy are not the sum over their pairs."""
    study.state_conditions(
        _SETUP + "The sites form an equilateral triangle. The three-body energy is the work of the "
        "exact average force, less that of three pairs. Both agreements follow from linearity. "
        "Quantum: the ground state."
    )
    system = sites_at(corners(0.2))
    outwards = corners(math.sqrt(3)) / 3  # takes the mean over the corners
    forces = _sample(study, system, 300_000, ["force"])["force"].values[:, 0] / _FORCE
    found = sample_mean((forces * outwards).sum(axis=(1, 2)))
    force = (quantum_averages(system, 0.0).force * outwards).sum()
    pairs = math.sqrt(3) * quantum_averages(pair(0.2), 0.0).force[1, 2]
    topic = "triangle, side 0.2, by linearity"
    study.find(topic, "force / (ħω₀²/c)", *found, force, -_CLOSE_BAND * force, without=pairs)
    energy = theory.dispersion_energy(sites_at(corners(0.3))) - 3 * theory.dispersion_energy(
        pair(0.3)
    )
    numbers = three_body_energy(0.3), 0, energy, _CLOSE_BAND * energy, -_CLOSE_BAND * energy
    in_quanta = np.divide(numbers, QUANTUM_OF_ENERGY)
    study.find(
        "triangle, side 0.3, exact average", "three-body energy / ħω₀", *in_quanta, is_built_in=True
    )
