"""The quantum energy of coupled dipoles, and the classical averages in a finite set of modes.

The quantum energy is a sum over imaginary frequencies ω = is, with a Green tensor of its own. The
classical averages are sums over the run's real frequencies, with the run's equation of motion.
"""

import math
from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
from scipy.special import roots_legendre

from redxr.core.errors import warn
from redxr.core.units import BOLTZMANN, LIGHT_SPEED, Scales, thermal_factor
from redxr.fields.plane_waves.modes import mode_table
from redxr.fields.plane_waves.vacuum import VacuumField
from redxr.kernels.blas import serial_blas
from redxr.model.system import AnyModel
from redxr.systems.dipoles import bands
from redxr.systems.dipoles.coupling import Coupling, Parts, wave_correlation
from redxr.systems.dipoles.integrators import slices
from redxr.systems.dipoles.system import Dipoles

_MATSUBARA_TERMS = 200  # the rest is an integral, which is then good to 1e-7 of the sum
_LAST_DECAY = 60.0  # of exp(−sR), at which the integral ends
_NODES = 200  # of that integral, which is then good to 1e-10
_BLOCK_SIZE = 2**18  # numbers in the matrices of a block of modes
_MARGIN = 0.6  # on the smoothness of the band's end, which lowers its error some thirty times
_REFINEMENT = 1.25  # of the modes' spacing, in the set that tests a force
_MAX_FORCE_ERROR = 0.02
_MAX_COVARIANCE_ERROR = 0.015  # of a 3 × 3 matrix, whose smaller elements are then off by 2%


class Averages(NamedTuple):
    """Ensemble averages in natural units, each with any times first."""

    covariance: np.ndarray  # of x, over (site and axis, site and axis)
    speeds: np.ndarray  # ⟨v²⟩ over (site and axis)
    force: np.ndarray  # over (site, axis)


# Quantum mechanics.


def _imaginary_green(s: float, distance: np.ndarray | float) -> tuple[np.ndarray, np.ndarray]:
    """Return (is)³𝒢 at the imaginary frequency is, across and along the line between two places."""
    u = s * distance
    decay = np.exp(-u) / distance**3
    return -1.5 * (1 + u + u * u) * decay, 3 * (1 + u) * decay


def _imaginary_gradient(s: float, distance: np.ndarray) -> tuple[Parts, Parts]:
    """Return `_imaginary_green`, and its derivative by the distance."""
    across, along = _imaginary_green(s, distance)
    slope = -3 * along / distance - 3 * s * s * np.exp(-s * distance) / distance**2
    further = 1.5 * s * s * (1 + s * distance) * np.exp(-s * distance) / distance**2
    return (across, along), (further - slope / 2, slope)


def _thermal_sum(
    term: Callable[[float], Any], scales: Scales, temperature: float, paths: tuple[float, float]
) -> Any:
    """Return kT Σ′ term(s) over Matsubara's frequencies, in ħω₀; at 0 K it is ∫ term ds/2π.

    `paths` are the shortest and the longest that the light takes, in c/ω₀.
    """
    gap = 2 * math.pi * BOLTZMANN * temperature / scales.energy
    lowest, highest = 1e-12 * min(1, 1 / paths[1]), _LAST_DECAY / paths[0]
    total = 0.0
    if gap:
        count = math.ceil(min(_MATSUBARA_TERMS, highest / gap))
        total = gap * (term(0.0) / 2 + sum(term(n * gap) for n in range(1, count)))
        lowest = max(lowest, (count - 0.5) * gap) if count == _MATSUBARA_TERMS else highest
    if lowest < highest:  # by Gauss and Legendre in ln s
        half = math.log(highest / lowest) / 2
        nodes, weights = roots_legendre(_NODES)
        for s, weight in zip(lowest * np.exp(half * (nodes + 1)), half * weights, strict=True):
            total = total + weight * s * term(s)
    return total / (2 * math.pi)


def _over_couplings(
    system: Dipoles, temperature: float, term: Callable[[float, np.ndarray, np.ndarray], Any]
) -> Any:
    """Return the `_thermal_sum` of term(s, eigenvalues, eigenvectors) of the coupling at is.

    That is g(is)³𝒢, between the roots of the sites' responses q²/m(ω₀² + s²).
    """
    coupling = system.coupling
    distances = coupling.phases(np.ones(1))

    def at(s: float) -> Any:
        roots = coupling.charge / np.sqrt(coupling.mass * (coupling.omega0**2 + s * s))
        matrix = coupling.tensor(_imaginary_green(s, distances), 0.0)[0] * np.outer(roots, roots)
        return term(s, *np.linalg.eigh(coupling.scales.reaction * matrix))

    with serial_blas():
        paths = coupling.neighbours.min(), coupling.span
        return _thermal_sum(at, coupling.scales, temperature, paths)


def van_der_waals_energy(system: Dipoles, temperature: float) -> float:
    """Return the quantum free energy of the sites, less that at infinite distances, in J."""

    def log_determinant(s: float, values: np.ndarray, vectors: np.ndarray) -> float:
        # The trace is zero. Taking it out keeps the digits of what is left, far apart.
        series = -(values**2) * (1 / 2 + values / 3 + values**2 / 4)
        return np.where(abs(values) < 1e-4, series, np.log1p(-values) + values).sum()

    return float(system.scales.energy * _over_couplings(system, temperature, log_determinant))


@lru_cache(maxsize=16)
def quantum_averages(system: Dipoles, temperature: float) -> Averages:
    """Return the averages of the quantum ground or thermal state."""
    coupling = system.coupling

    def change(s: float, values: np.ndarray, vectors: np.ndarray) -> np.ndarray:
        scaled = vectors / np.sqrt(coupling.mass * (coupling.omega0**2 + s * s))[:, None]
        covariance = 2 * (scaled * values / (1 - values)) @ scaled.T
        gradient = coupling.gradient(np.ones(1), *_imaginary_gradient(s, distances))[0]
        rows = (gradient * coupling.charge).reshape(coupling.sites, 3, -1)
        force = rows @ covariance.reshape(coupling.sites, -1, 1)
        return np.vstack([covariance, -s * s * covariance.diagonal(), force.ravel()])

    distances = coupling.phases(np.ones(1))
    *covariance, speeds, force = _over_couplings(system, temperature, change)
    unit = system.scales.omega
    alone = [thermal_factor(each * unit, temperature) / (2 * each) for each in coupling.omega0]
    squares = alone / coupling.mass
    force = (coupling.scales.reaction * coupling.charge * force).reshape(-1, 3)
    return Averages(np.diag(squares) + covariance, coupling.omega0**2 * squares + speeds, force)


def mirror_energy(
    scales: Scales, distance: float, axes: tuple[int, int], temperature: float
) -> float:
    """Return the free energy in J of an oscillator that is `distance` m from a perfect mirror.

    `axes` counts those of its axes that are parallel to the mirror, and those that are normal.
    """
    path = 2 * distance * scales.omega / LIGHT_SPEED

    def term(s: float) -> Any:
        across, along = _imaginary_green(s, path)
        return scales.reaction * (axes[0] * across - axes[1] * along) / (1 + s * s)

    return float(scales.energy * _thermal_sum(term, scales, temperature, (path, path)))


def power_laws(system: Dipoles) -> tuple[float, float]:
    """Return C₆ and C₇ of the first two sites, whose energy tends to −C₆/R⁶ and −C₇/R⁷, in SI."""
    coupling = system.coupling
    first, second = coupling.omega0[[0, 3]]
    # Each static polarisability over 4πε₀, in (c/ω₀)³.
    volumes = np.prod(1.5 * coupling.reactions[[0, 3]] / coupling.omega0[[0, 3]] ** 3)
    length = LIGHT_SPEED / system.scales.omega
    london = 1.5 * volumes * first * second / (first + second) * length**6
    retarded = 23 / (4 * math.pi) * volumes * length**7
    return float(london * system.scales.energy), float(retarded * system.scales.energy)


# The classical averages over the phases, amplitudes and directions of a set of modes.


class _Block(NamedTuple):
    """The spectra of some modes. With the field's gradient ∇E, ⟨∇E x†⟩ is the sum of `products`."""

    omega: np.ndarray
    covariance: np.ndarray  # ⟨x x†⟩
    products: tuple[tuple[np.ndarray, np.ndarray], ...]  # for the incident field, and the others'


def _blocks(coupling: Coupling, field: VacuumField) -> Iterator[_Block]:
    """Yield the spectra of the steady motion, for a few of the field's modes at a time."""
    table = mode_table(field)
    for part in slices(table.omega.size, _BLOCK_SIZE // coupling.charge.size**2):
        omega = table.omega[part] / coupling.scales.omega
        power = (table.amplitude[part, None, None] / coupling.scales.field) ** 2 / 3
        response = np.linalg.inv(coupling.dynamical_matrix(table.omega[part])) * coupling.charge
        adjoint = power * response.conj().swapaxes(1, 2)
        parts, slopes = wave_correlation(coupling.phases(omega))
        covariance = response @ coupling.tensor(parts, 1.0) @ adjoint
        incident = coupling.gradient(omega, parts, slopes), adjoint
        yield _Block(omega, covariance, (incident, (coupling.radiated_gradient(omega), covariance)))


@lru_cache(maxsize=64)
def steady_averages(system: Dipoles, field: VacuumField) -> Averages:
    """Return the averages of the steady state."""
    coupling = system.coupling
    sites, size = coupling.sites, coupling.charge.size
    covariance, speeds, force = np.zeros((size, size)), np.zeros(size), np.zeros((sites, 3))
    with serial_blas():
        for omega, spectrum, products in _blocks(coupling, field):
            covariance += spectrum.real.sum(axis=0)
            speeds += omega**2 @ np.einsum("mii->mi", spectrum).real
            for left, right in products:
                # Only a site's own x meets the gradient at that site.
                columns = right.swapaxes(1, 2).reshape(omega.size, sites, 3 * size, 1)
                force += (left.reshape(omega.size, sites, 3, -1) @ columns).real.sum(axis=(0, 3))
    return Averages(covariance, speeds, force * coupling.charge[::3, None])


def averages_from_rest(system: Dipoles, field: VacuumField, times: np.ndarray) -> Averages:
    """Return the averages at `times` in s after a start at rest."""
    coupling = system.coupling
    size = coupling.charge.size
    times = times * coupling.scales.omega
    # The steady covariance of (x, v, ∇E) at 0 and at each time with (x, v) at 0.
    lagged = np.zeros((times.size + 1, 5 * size, 2 * size))
    with serial_blas():
        for omega, spectrum, products in _blocks(coupling, field):
            rate = -1j * omega[:, None, None]
            gradient = sum(left @ right for left, right in products)
            with_x = np.concatenate([spectrum, rate * spectrum, gradient], axis=1)
            both = np.concatenate([with_x, -rate * with_x], axis=2)
            turns = np.exp(-1j * np.outer(np.append(0, times), omega))
            lagged += np.tensordot(turns, both, 1).real
        # The motion is the steady one, less the free motion from its state at 0.
        flow = coupling.free_flow(np.eye(2 * size), times).transpose(1, 2, 0)
        state = slice(2 * size)
        found = lagged[0] - flow @ lagged[1:, state].swapaxes(1, 2)
        found += (flow @ lagged[0, state] - lagged[1:]) @ flow[:, state].swapaxes(1, 2)
    shape = (times.size, coupling.sites, 3, 3, coupling.sites, 3)
    force = np.einsum("tjcaja->tjc", found[:, 2 * size :, :size].reshape(shape))
    speeds = np.einsum("tii->ti", found[:, size : 2 * size, size:])
    return Averages(found[:, :size, :size], speeds, force * coupling.charge[::3, None])


def has_quantum_state(model: AnyModel) -> bool:
    """Return True if the run's field is the quantum vacuum, or its thermal state."""
    return bool(model.field and model.field.is_quantum)


def check_force(
    model: AnyModel, times: np.ndarray | None = None, *, covariance: bool = False
) -> None:
    """Warn if finer modes in a wider band give another force than the model's own.

    That is the steady force, and any at `times` in s after a start at rest. With `covariance`, the
    steady covariance of each two sites is tested too.
    """
    system, field = model.system, model.field
    assert field is not None
    coupling = system.coupling
    plan = bands.default_band(coupling, margin=_MARGIN)
    grading = field.band_plan.grading
    step = min(grading.step(field.intervals[0], field.n_modes), 1.0) if grading else 0.25
    count = _REFINEMENT * plan.grading.step(plan.band[0], 1) / step
    better = finer = field._changed(n_modes=math.ceil(_REFINEMENT * field.n_modes))
    with suppress(ValueError):  # a tabulated spectrum may not reach so far
        better = field.with_band(plan)._changed(n_modes=math.ceil(count))
    force, improved = (steady_averages(system, each).force[None] for each in (field, better))
    if covariance:
        _check_covariance(*(steady_averages(system, each).covariance for each in (field, better)))
    if times is not None:
        # A sudden start turns the jitter of a wide band into motion, and close sites have none.
        better = finer if bands.are_close(coupling) else better
        force = np.vstack([force, averages_from_rest(system, field, times).force])
        improved = np.vstack([improved, averages_from_rest(system, better, times).force])
    # A force that vanishes by symmetry is judged by those on sites with neighbours as near.
    nearness = (coupling.neighbours / coupling.neighbours[:, None]).clip(max=1) ** 7
    sizes = (nearness * np.linalg.norm(improved, axis=2).max(axis=0)).max(axis=1)
    changes = np.linalg.norm(force - improved, axis=2).max(axis=0)
    errors = changes / np.maximum(sizes, np.finfo(float).tiny)
    if errors.max() > _MAX_FORCE_ERROR:
        remedy = "Give more n_modes" if grading else "Give band=None"
        if times is not None and changes.max() > np.linalg.norm(force - improved, axis=2)[0].max():
            remedy = "A transient's force depends on the band, so give initial='steady'"
        warn(
            f"the expected force on site {errors.argmax()} is that of these modes alone: finer "
            f"ones in a wider band change it by {errors.max():.0%}. {remedy}. Very far apart, "
            "rounding hides the force, and only theory.dispersion_energy gives it"
        )


def _check_covariance(found: np.ndarray, improved: np.ndarray) -> None:
    """Warn if the covariance of two sites, as a 3 × 3 matrix, differs from the `improved` one."""
    shape = (len(found) // 3, 3) * 2
    changes, sizes = (
        np.linalg.norm(each.reshape(shape), axis=(1, 3)) for each in (found - improved, improved)
    )
    errors = changes / np.maximum(sizes, np.finfo(float).tiny)
    if errors.max() > _MAX_COVARIANCE_ERROR:
        first, second = sorted(divmod(int(errors.argmax()), len(errors)))
        warn(
            f"the expected covariance of the sites {first} and {second} depends on the band: finer "
            f"modes in a wider one change it by {errors.max():.1%}. Allow for that, if more "
            "n_modes do not lower it"
        )
