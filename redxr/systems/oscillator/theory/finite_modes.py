"""What the classical theory expects of a linear system in a finite set of modes."""

from typing import Annotated, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from redxr.core.arguments import finite_array, shown
from redxr.fields.mirrors import mirrors_of
from redxr.fields.plane_waves.modes import (
    kept_scatter,
    kept_vectors,
    mode_table,
    power_factors,
    power_variance,
)
from redxr.fields.plane_waves.vacuum import VacuumField
from redxr.forces import MagneticField
from redxr.model.results import AVERAGES, NotCoveredError, Quantity, printed
from redxr.model.system import model_of
from redxr.systems.oscillator.linear import LinearMotion
from redxr.systems.oscillator.motion import linear_motion
from redxr.systems.oscillator.system import Oscillator
from redxr.systems.oscillator.theory.potentials import require_forces

_PLANE = np.diag([1.0, 1.0, 0.0])  # the projector onto the xy plane
_SPIN = np.array([[0, -1j, 0], [1j, 0, 0], [0, 0, 0]])  # 1 for x̂ + iŷ, and −1 for x̂ − iŷ


# The second and fourth moments of a field that keeps one circular polarisation.


def kept_power(field: VacuumField, whole: np.ndarray) -> np.ndarray:
    """Return the covariance ⟨c c†⟩/2 of the kept polarisation, over (wave vector, 3, 3).

    Here E = Re Σ c·exp(−iωt), and `whole` is ⟨E²⟩ of both polarisations over (axis, wave vector).
    Terms that cancel among the waves of one frequency are left out.
    """
    diagonal = whole.T[:, None] * np.eye(3)
    spin = field.handedness * _SPIN
    if field.polarization == "all":
        return diagonal
    if field.polarization == "rotating":
        return np.multiply.outer((whole[0] + whole[1]) / 4, _PLANE + spin)
    if field.polarization == "helicity":
        return diagonal / 2
    table = mode_table(field)
    polar = np.hstack([shell.grid for shell in table.shells])[0]
    upward = abs(2 * polar - 1) if polar.size else 0.5  # |cos ϑ|
    return diagonal / 2 + np.multiply.outer(upward * table.amplitude**2 / 4, spin)


def square_root(matrices: np.ndarray) -> np.ndarray:
    """Return the Hermitian square root of each covariance matrix."""
    values, vectors = np.linalg.eigh(matrices)
    return vectors * np.sqrt(values.clip(0))[..., None, :] @ vectors.conj().swapaxes(-1, -2)


def kept_power_variance(
    field: VacuumField, waves: np.ndarray, matrix: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Return the variance of each ξ†Mξ for one polarisation, and the part that particles share.

    This serves as `SteadyModes.power_variance`. Here ξ is the amplitude c of `kept_power` over the
    root of its covariance, and `waves` counts the waves at each frequency.
    """
    gaussian = (abs(matrix) ** 2).sum(axis=(1, 2))
    mean = np.einsum("jaa->j", matrix).real
    fixed = field.amplitudes == "fixed"
    # The mean square of one wave's ξ†Mξ, and what fixed amplitudes take from a Gaussian one's.
    if field.polarization == "rotating":
        square, deficit = (1 + kept_scatter(field)) * mean**2, 0.6 * mean**2
    else:
        vectors, weights = _direction_quadrature(field)
        one_wave = np.einsum("na,jab,nb->jn", vectors.conj(), matrix, vectors).real ** 2 @ weights
        square, deficit = (1.5 if fixed else 2.0) * one_wave, 0.5 * one_wave
    if field.sampling != "random":
        return gaussian - fixed * deficit / waves, 0 * mean
    return square - mean**2, 0 * mean


def _direction_quadrature(field: VacuumField) -> tuple[np.ndarray, np.ndarray]:
    """Return ξ for some directions, and weights that average its fourth powers exactly.

    The rule is Gauss–Legendre in cos ϑ on each hemisphere, with five evenly spaced azimuths.
    """
    nodes, weights = np.polynomial.legendre.leggauss(3)  # on each hemisphere
    grid = np.meshgrid(np.append(nodes - 1, nodes + 1) / 2, np.arange(5) * 2 * np.pi / 5)
    cos_theta = grid[0].ravel()
    azimuth = grid[1].ravel()
    weights = np.tile(weights, 10) / 20
    theta_hat = np.stack(
        [cos_theta * np.cos(azimuth), cos_theta * np.sin(azimuth), -np.sqrt(1 - cos_theta**2)],
        axis=1,
    )
    phi_hat = np.stack([-np.sin(azimuth), np.cos(azimuth), 0 * azimuth], axis=1)
    vectors = kept_vectors(field, theta_hat, phi_hat)
    covariance = np.einsum("n,na,nb->ab", weights, vectors, vectors.conj())
    return np.linalg.solve(square_root(covariance), vectors.T).T, weights


# The averages of the motion.


class Expectation(NamedTuple):
    """The classical ensemble averages that `expectation` returns.

    Each is shaped like the times, and named like the variable of ``ds.red.moments()`` or
    ``ds.red.angular_momentum()`` that it predicts.

    Attributes
    ----------
    sigma_x, sigma_p : numpy.ndarray
        The standard deviations σₓ and σₚ of the position and the momentum along x, in m and kg m/s.
    uncertainty_product : numpy.ndarray
        σₓσₚ/(ħ/2).
    energy : numpy.ndarray
        Of all axes, in J.
    excess_kurtosis : numpy.ndarray
        Of x. It is NaN in a magnetic field, and for the spherical and cubic samplings.
    angular_momentum : numpy.ndarray
        ⟨x p_y − y pₓ⟩ in J s.

    Examples
    --------
    >>> import redxr
    >>> steady = redxr.theory.expectation(redxr.Oscillator(), redxr.VacuumField(n_modes=500))
    >>> round(float(steady.excess_kurtosis), 2)
    -0.11
    """

    sigma_x: Annotated[np.ndarray, Quantity(*AVERAGES["sigma_x"])]
    sigma_p: Annotated[np.ndarray, Quantity(*AVERAGES["sigma_p"])]
    uncertainty_product: Annotated[np.ndarray, Quantity(*AVERAGES["uncertainty_product"])]
    energy: Annotated[np.ndarray, Quantity(*AVERAGES["energy"])]
    excess_kurtosis: Annotated[np.ndarray, Quantity(*AVERAGES["excess_kurtosis"])]
    angular_momentum: Annotated[np.ndarray, Quantity(*AVERAGES["angular_momentum"])]

    def __repr__(self) -> str:
        return printed(self)


def expectation(
    system: Oscillator, field: VacuumField, times: ArrayLike | None = None
) -> Expectation:
    """Return `redxr.theory.expectation` for an oscillator."""
    return expectation_along(None, system, field, times)


def expectation_along(
    kept: list[int] | None, system: Oscillator, field: VacuumField, times: ArrayLike | None
) -> Expectation:
    """Return `expectation` along the first of the `kept` axes, with the energy of all of those.

    None keeps every axis.
    """
    require_forces("expectation", system, MagneticField)
    if not isinstance(field, VacuumField):
        raise TypeError(f"field={shown(field)} has no set of modes; give redxr.VacuumField()")
    if times is None and not system.damping:
        raise NotCoveredError("times=None asks for a steady state, and damping is off; give times")
    field = model_of(system, field).field or field
    scales = system.scales
    motion = linear_motion(system, field)
    axes = system.dimensions
    seconds = np.array(np.inf) if times is None else finite_array("times", times, "s", "any")
    if (seconds < 0).any():
        raise ValueError(f"times={shown(times)} reaches before the start; give 0 or more, in s")
    omega = mode_table(field).omega / scales.omega
    power = kept_power(field, power_along_axes(field))[:, :axes, :axes] / scales.field**2
    kept = kept or list(range(axes))
    first = kept[0]
    rows = []
    scatter = _power_scatter(field, first)
    for time in seconds.flat:
        response = mode_response(motion, omega, time * scales.omega)
        weighted = np.einsum("iaj,jab->ibj", response, power)
        covariance = np.einsum("ibj,kbj->ik", weighted, response.conj()).real
        x2, p2 = np.split(covariance.diagonal(), 2)
        shares = (weighted[first] * response[first].conj()).real.sum(axis=0) / (x2[first] or np.nan)
        kurtosis = 1.5 * ((scatter - 1) * shares**2).sum()
        angular_momentum = covariance[0, axes + 1] - covariance[1, axes] if axes > 1 else 0.0
        rows.append(
            (
                scales.length * x2[first] ** 0.5,
                scales.momentum * p2[first] ** 0.5,
                2 * (x2[first] * p2[first]) ** 0.5,
                scales.energy * (motion.stiffness * x2[kept].sum() + p2[kept].sum()) / 2,
                np.nan if motion.gyration or field.sampling != "random" else kurtosis,
                scales.length * scales.momentum * angular_momentum,
            )
        )
    return Expectation(*(column.reshape(seconds.shape) for column in np.reshape(rows, (-1, 6)).T))


def _power_scatter(field: VacuumField, axis: int) -> np.ndarray | float:
    """Return the relative variance of a mode's power along `axis`.

    Beside mirrors it depends on the axis, and there is one value for each frequency.
    """
    if not mirrors_of(field):
        return field.power_scatter
    along = np.diag(np.eye(3)[axis])
    return power_variance(field, np.broadcast_to(along, (mode_table(field).omega.size, 3, 3)))


def power_along_axes(field: VacuumField) -> np.ndarray:
    """Return ⟨E²⟩ of both polarisations together, in V²/m² over (axis, wave vector)."""
    table = mode_table(field)
    if mirrors_of(field):
        return power_factors(field) * table.amplitude**2 / 3
    squares = np.full((3, table.omega.size), 1 / 3)  # of the unit wave vector
    if field.sampling != "random":
        polar, azimuth = np.hstack([shell.grid for shell in table.shells])
        vertical = (2 * polar - 1) ** 2
        eastward = np.sin(2 * np.pi * azimuth) ** 2 if field.sampling == "cubic" else 0.5
        squares = np.array([(1 - vertical) * (1 - eastward), (1 - vertical) * eastward, vertical])
    return (1 - squares) * table.amplitude**2 / 2


def mode_response(motion: LinearMotion, omega: np.ndarray, time: float) -> np.ndarray:
    """Return the state that the force exp(−iωt) drives from rest, times exp(iωt).

    It is in natural units, over (positions and then velocities, axis of the force, ω). An infinite
    `time` gives the steady state.
    """
    axes = motion.dimensions

    def integral(rate: complex) -> np.ndarray:
        exponent = rate + 1j * omega
        safe = np.where(exponent == 0, 1, exponent)
        if np.isinf(time):
            return -1 / safe
        return np.where(exponent == 0, time, np.expm1(exponent * time) / safe)

    free_flight = -1 / omega**2
    if np.isfinite(time):
        free_flight = (time * np.exp(1j * omega * time) - integral(0j)) / (1j * omega)
    response = motion.drift()[:, axes:, None] * (free_flight + 0j)
    for rate, projector in motion.poles():
        half = projector[:, axes:, None] / 2
        response += half * integral(rate) + half.conj() * integral(rate.conjugate())
    return response
