"""The equation of motion of coupled dipoles at one frequency, and its free motions.

With the time dependence exp(−iωt), the site j at Rⱼ obeys

    mⱼ (ωⱼ² − ω²) xⱼ = qⱼ Eⱼ + g ω³ qⱼ Σₖ 𝒢ⱼₖ qₖ xₖ,

where Eⱼ is the incident field there and g = Γω₀. 𝒢 is 6π/k times the Green tensor of free space,
and 𝒢ⱼⱼ = i is the site's own radiation reaction.

All is in the first site's natural units, and places are in its c/ω₀. A vector holds the three axes
of each site in turn.
"""

from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.special import spherical_jn

from redxr.core.units import LIGHT_SPEED, Scales
from redxr.fields.bands import Line
from redxr.kernels.blas import serial_blas

# A line's width over its frequency, below which rounding hides where it lies within 0.1% of that.
NARROWEST_LINE = 1e-13
# The light's time across the sites, times their damping rate. Beyond it, echoes add further lines.
_LONGEST_DELAY = 1.0

_MOST_ITERATIONS = 60
_CONVERGED = 1e-13  # the residual of the free motions, over the largest ω²

Parts = tuple[np.ndarray, np.ndarray]  # a tensor's parts across and along the line between sites


def green(u: np.ndarray) -> tuple[Parts, Parts]:
    """Return 𝒢 at the distances `u` in units of 1/k, and its derivative by u."""
    wave = np.exp(1j * u)
    far = wave / u
    along = 3 * far * (1 / u - 1j) / u
    across = 1.5 * far - along / 2
    slope = 3 * (far - along) / u
    return (across, along), (1.5 * far * (1j - 1 / u) - slope / 2, slope)


def wave_correlation(u: np.ndarray) -> tuple[Parts, Parts]:
    """Return the correlation of plane waves at two places `u`/k apart, and its derivative by u.

    It is the mean of (3/2)(1 − k̂k̂) exp(ik·R) over the directions k̂.
    """

    def parts(derivative: bool) -> Parts:
        j0, j2 = (spherical_jn(order, u, derivative) for order in (0, 2))
        return j0 - j2 / 2, j0 + j2

    return parts(False), parts(True)


class FreeMotions(NamedTuple):
    """The 3N solutions x = Re(shape · exp(−iωt)) without a field, by their rising frequency."""

    omega: np.ndarray  # complex; the imaginary part is minus half the width
    shapes: np.ndarray  # over (site and axis, motion)
    is_exact: bool  # False if the delay is so long that they only tell where the lines are


class Coupling:
    """The sites' equation of motion. The arguments are in SI, with a value for each site."""

    def __init__(
        self, positions: np.ndarray, omega0: np.ndarray, mass: np.ndarray, charge: np.ndarray
    ) -> None:
        self.scales = scales = Scales(float(omega0[0]), float(mass[0]), float(charge[0]))
        self.sites = len(positions)
        self.places = positions * (scales.omega / LIGHT_SPEED)
        self._omega0 = np.repeat(omega0, 3)  # in rad/s
        self.omega0 = self._omega0 / scales.omega
        self.mass = np.repeat(mass / scales.mass, 3)
        self.charge = np.repeat(charge / scales.charge, 3)
        self.force_unit = scales.energy * scales.omega / LIGHT_SPEED  # N
        between = (positions[:, None] - positions) * (scales.omega / LIGHT_SPEED)
        self._is_pair = ~np.eye(self.sites, dtype=bool)
        # The diagonal is 1, so that it can be divided by; no result keeps what follows from it.
        self._distances = np.where(self._is_pair, np.linalg.norm(between, axis=2), 1.0)
        self._directions = between / self._distances[..., None]

    @property
    def neighbours(self) -> np.ndarray:
        """The distance from each site to its nearest neighbour."""
        return np.where(self._is_pair, self._distances, np.inf).min(axis=1)

    @cached_property
    def gaps(self) -> np.ndarray:
        """The distances between groups of sites: the edges of their minimum spanning tree."""
        from scipy.sparse.csgraph import minimum_spanning_tree  # slow to import

        return minimum_spanning_tree(self._distances / self.neighbours.min()).data * (
            self.neighbours.min()
        )

    @property
    def span(self) -> float:
        """The largest distance between two sites."""
        return float(self._distances[self._is_pair].max())

    @property
    def reactions(self) -> np.ndarray:
        """Γω₀ of each site and axis."""
        return self.scales.reaction * self.charge**2 / self.mass * self.omega0

    @property
    def damping_rate(self) -> float:
        """The largest rate γ = Γω₀² of a site by itself, in 1/s."""
        return float((self.reactions * self._omega0).max())

    def phases(self, omega: np.ndarray) -> np.ndarray:
        """Return the distances in units of 1/k, over (frequency, site, site)."""
        return omega[:, None, None] * self._distances

    @cached_property
    def _projectors(self) -> np.ndarray:
        """The tensors 1 − nn and nn of each pair, over (part, site, axis, site, axis)."""
        along = np.einsum("jka,jkb->jakb", self._directions, self._directions)
        across = np.einsum("jk,ab->jakb", self._is_pair, np.eye(3)) - along
        return np.array([across, along])

    @cached_property
    def _gradients(self) -> np.ndarray:
        """The tensors n(1 − nn), n nn and ∇(nn), over (part, site, 3, axis, site, axis)."""
        n = self._directions
        radial = np.einsum("jkc,pjakb->pjcakb", n, self._projectors)
        turning = np.einsum("jckb,jka,jk->jcakb", self._projectors[0], n, 1 / self._distances)
        return np.array([*radial, turning + turning.transpose(0, 1, 4, 3, 2)])

    def tensor(self, parts: Parts, own: complex) -> np.ndarray:
        """Return the matrices with these `parts` between the sites, and `own` on the diagonal."""
        across, along = (part[:, :, None, :, None] for part in parts)
        size = 3 * self.sites
        found = (across * self._projectors[0] + along * self._projectors[1]).reshape(-1, size, size)
        found[:, range(size), range(size)] = own
        return found

    def gradient(self, omega: np.ndarray, parts: Parts, slopes: Parts) -> np.ndarray:
        """Return the gradient of `tensor` by the first site's place, which is 0 for a site itself.

        Its rows are over (site, the gradient's axis, the field's axis).
        """
        k = omega[:, None, None]
        factors = np.stack([k * slopes[0], k * slopes[1], parts[1] - parts[0]], axis=-1)
        # One small product of matrices for each pair is far faster than broadcasting.
        tensors = self._gradients.transpose(1, 4, 0, 2, 3, 5).reshape(*factors.shape[1:], 27)
        found = factors.transpose(1, 2, 0, 3) @ tensors
        found = found.reshape(self.sites, self.sites, omega.size, 9, 3).transpose(2, 0, 3, 1, 4)
        return found.reshape(omega.size, 9 * self.sites, 3 * self.sites)

    def _radiated(self, omega: np.ndarray) -> np.ndarray:
        """Return the force on each site from a unit displacement of each, for each frequency."""
        matrices = self.tensor(green(self.phases(omega))[0], 1j)
        matrices *= np.outer(self.charge, self.charge)
        matrices *= (self.scales.reaction * omega**3)[:, None, None]
        return matrices

    def dynamical_matrix(self, omega_si: np.ndarray) -> np.ndarray:
        """Return the matrices that turn x into the force qE which drives it, at ω in rad/s."""
        unit = self.scales.omega
        matrices = -self._radiated(omega_si / unit)
        # The difference is taken in SI, where it is exact, as a line may be very narrow.
        column = omega_si[:, None]
        springs = self.mass * ((self._omega0 - column) / unit) * ((self._omega0 + column) / unit)
        diagonal = range(self.mass.size)
        matrices[:, diagonal, diagonal] += springs
        return matrices

    def radiated_gradient(self, omega: np.ndarray) -> np.ndarray:
        """Return the matrices that turn x into the `gradient` of the other sites' field."""
        strength = (self.scales.reaction * omega**3)[:, None, None] * self.charge[::3]
        parts, slopes = (
            (strength * across, strength * along) for across, along in green(self.phases(omega))
        )
        return self.gradient(omega, parts, slopes)

    @cached_property
    def static_stiffness(self) -> np.ndarray:
        """The matrix of the springs and the Coulomb forces, whose eigenvalues are ω² nearby."""
        near = 3 * self.scales.reaction / self._distances[None] ** 3
        weights = self.charge / np.sqrt(self.mass)
        coulomb = self.tensor((-near / 2, near), 0.0)[0] * np.outer(weights, weights)
        return np.diag(self.omega0**2) - coulomb

    @cached_property
    def free_motions(self) -> FreeMotions:
        """The zeros of the dynamical matrix's determinant, one for each site and axis.

        Each round takes the radiation of every motion at its own frequency, and diagonalises the
        one matrix that acts on all of them in that way. So degenerate motions stay distinct.
        """
        is_short = self.damping_rate / self.scales.omega * self.span < _LONGEST_DELAY
        springs = np.diag(self.omega0**2)
        with serial_blas():
            squares, shapes = np.linalg.eigh(self.static_stiffness)
            shapes = shapes / np.sqrt(self.mass)[:, None]
            omega = np.sqrt(squares + 0j)
            for _ in range(_MOST_ITERATIONS if is_short else 3):
                at = omega if is_short else omega.real
                pushes = [self._radiated(at[[i]])[0] @ shapes[:, i] for i in range(at.size)]
                pulled = springs @ shapes - np.transpose(pushes) / self.mass[:, None]
                residual = abs(pulled - shapes * omega**2).max() / abs(shapes).max()
                is_converged = residual < _CONVERGED * squares.max()
                squares_now, shapes = np.linalg.eig(np.linalg.solve(shapes.T, pulled.T).T)
                omega = np.sqrt(squares_now)
                if is_converged:
                    break
        order = np.argsort(omega.real)
        omega = omega.real + 1j * omega.imag.clip(max=0)  # rounding may leave a dark one growing
        return FreeMotions(omega[order], shapes[:, order], bool(is_short and is_converged))

    @cached_property
    def lines(self) -> tuple[Line, ...]:
        """The frequency and the width of each free motion, in SI, and at least `NARROWEST_LINE`."""
        omega = self.free_motions.omega * self.scales.omega
        widths = np.maximum(-2 * omega.imag, NARROWEST_LINE * omega.real)
        return tuple(map(Line, omega.real.tolist(), widths.tolist()))

    @property
    def dark_lines(self) -> int:
        """The number of free motions that radiate too little for any modes to resolve them."""
        omega = self.free_motions.omega
        return int((-2 * omega.imag < NARROWEST_LINE * omega.real).sum())

    @cached_property
    def _free_outputs(self) -> tuple[np.ndarray, np.ndarray]:
        """The x, v and field's gradient of each free motion, and its amplitude for each x and v."""
        omega, shapes, _ = self.free_motions
        gradients = [
            self.radiated_gradient(omega[[i]])[0] @ shapes[:, i] for i in range(omega.size)
        ]
        state = np.vstack([shapes, -1j * omega * shapes])
        real, imaginary = np.split(np.linalg.inv(np.hstack([state.real, -state.imag])), 2)
        return np.vstack([state, np.transpose(gradients)]), real + 1j * imaginary

    def free_flow(self, states: np.ndarray, times: np.ndarray) -> np.ndarray:
        """Return x, v and the field's gradient without a field, over (state, time, output).

        The motion is the sum of free motions that has the `states`, rows of x and v, at time 0.
        """
        outputs, amplitudes = self._free_outputs
        turns = np.exp(-1j * np.outer(times, self.free_motions.omega))
        return (((states @ amplitudes.T)[:, None] * turns) @ outputs.T).real
