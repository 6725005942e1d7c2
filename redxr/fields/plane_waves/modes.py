"""A field's modes, and one particle's plane waves in free space or beside mirrors.

The frequencies, the amplitudes and any grid of directions are the same for all particles. The rest
is drawn for each particle. Beside a `Mirror` or in a `Cavity`, each mode is (a wave + its
image)/√2.
"""

import math
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from redxr.core.arguments import choice, finite, shown
from redxr.core.units import EPSILON_0, LIGHT_SPEED
from redxr.fields.bands import Interval
from redxr.fields.base import VacuumSettings, require_plane_waves
from redxr.fields.mirrors import Cavity, mirrors_of
from redxr.fields.plane_waves import kernels
from redxr.fields.plane_waves.kernels import Imaging, fit_to_gap
from redxr.kernels.random_numbers import key_of

SENSES = {
    "all": kernels.ALL,
    "helicity": kernels.HELICITY,
    "axial": kernels.AXIAL,
    "rotating": kernels.ROTATING,
}

_MAX_BOX_COLUMNS = 40_000_000  # along z, each of which is searched; some seconds' work
_MIRROR_TOLERANCE = 1e-9  # the fraction of its distance by which a point may lie behind a mirror

# The power's variance beside mirrors is averaged over a sample of polar angles, at a sample of
# frequencies. With these numbers it is good to a few percent.
_SAMPLED_ANGLES = 1024
_SAMPLED_FREQUENCIES = 256
_GOLDEN = (5**0.5 - 1) / 2  # its multiples keep the angles out of step with any standing wave


# The modes that all particles share.


class Shell(NamedTuple):
    """The wave vectors of one interval of the band."""

    interval: Interval  # rad/s
    omega: np.ndarray  # rad/s, ascending
    volume: Any  # m³; with a grading, one for each wave vector
    grid: np.ndarray  # (2, wave vectors): (1 + cos ϑ)/2 and φ in turns; empty if they are random


class ModeTable(NamedTuple):
    """All wave vectors of a field, one shell after the other."""

    shells: tuple[Shell, ...]
    omega: np.ndarray  # rad/s
    amplitude: np.ndarray  # V/m


def _cube_difference(interval: Interval) -> float:
    """Return high³ − low³ for the edges of `interval`."""
    low, high = interval
    return (high - low) * (high * high + high * low + low * low)  # keeps a narrow band's digits


def _shell_volume(interval: Interval) -> float:
    """Return the volume in k-space of the wave vectors in `interval`, in 1/m³."""
    return 4 * math.pi / 3 * _cube_difference(interval) / LIGHT_SPEED**3


def _modes_per_interval(field: VacuumSettings) -> list[int]:
    """Return how many of the field's `n_modes` each interval of its band gets."""
    if field.shares:  # beyond the two ends that each interval has
        spare = field.n_modes - 2 * len(field.shares)
        ends = np.rint(spare * np.cumsum(field.shares) / sum(field.shares)).astype(int)
        return (2 + np.diff(ends, prepend=0)).tolist()
    each, extra = divmod(field.n_modes, len(field.intervals))
    return [each + 1 if index < extra else each for index in range(len(field.intervals))]


def _box_spacing(interval: Interval, count: int) -> float:
    """Return c·Δk of a cubic grid with about `count` points in the shell, in rad/s."""
    return LIGHT_SPEED * (_shell_volume(interval) / count) ** (1 / 3)


def frequency_gap(field: VacuumSettings, omega: float) -> float:
    """Return the modes' spacing Δω at `omega`, or at the band's nearest frequency, in rad/s."""
    interval, count = min(
        zip(field.intervals, _modes_per_interval(field), strict=True),
        key=lambda shell: max(shell[0][0] - omega, omega - shell[0][1]),
    )
    omega = min(max(omega, interval[0]), interval[1])
    if field._grading:
        return field._grading.step(interval, count) / float(field._grading.density(np.array(omega)))
    if field.sampling == "cubic":  # ω² is a whole multiple of the spacing's square
        return _box_spacing(interval, count) ** 2 / (2 * omega)
    return _cube_difference(interval) / (3 * (count - 1) * omega**2)


def _spherical_shell(field: VacuumSettings, interval: Interval, count: int) -> Shell:
    """Return `count` frequencies in `interval`, each with a random direction or a grid of them."""
    if field._grading:
        omega, widths = field._grading.modes(interval, count)
        volume = 2 * math.pi**2 * LIGHT_SPEED**3 / (omega**2 * widths)
        return Shell(interval, omega, volume, np.empty((2, 0)))
    low = interval[0]
    growth = np.linspace(0, _cube_difference(interval) / low**3, count)
    omega = low + low * np.expm1(np.log1p(growth) / 3)  # ω³ is evenly spaced
    grid = np.empty((2, 0))
    if field.sampling == "spherical":
        polar, azimuthal = field.angles
        # Midpoints in cos ϑ: a grid that includes the poles is anisotropic at order 1/polar.
        cells = np.meshgrid(
            (np.arange(polar) + 0.5) / polar, np.arange(azimuthal) / azimuthal, indexing="ij"
        )
        grid = np.tile(np.reshape(cells, (2, -1)), count)
        omega = np.repeat(omega, polar * azimuthal)
    return Shell(interval, omega, (2 * math.pi) ** 3 * omega.size / _shell_volume(interval), grid)


def _cubic_shell(interval: Interval, count: int) -> Shell:
    """Return the wave vectors in `interval` of a periodic box that has about `count` of them."""
    spacing = _box_spacing(interval, count)
    inner, outer = (edge / spacing for edge in interval)
    if (2 * outer) ** 2 > _MAX_BOX_COLUMNS:
        raise ValueError(
            f"sampling='cubic' needs a box of {2 * outer:,.0f} points a side for this narrow "
            f"band; the limit is {math.isqrt(_MAX_BOX_COLUMNS):,}, so use sampling='random'"
        )
    side = np.arange(-math.floor(outer), math.floor(outer) + 1)
    rows = []
    for nx in side:
        flat = nx * nx + side * side
        first = np.ceil(np.sqrt((inner**2 - flat).clip(0))).astype(int)
        last = np.where(flat <= outer**2, np.sqrt((outer**2 - flat).clip(0)).astype(int), -1)
        lengths = (last - first + 1).clip(0)
        nz = np.arange(lengths.sum()) + np.repeat(first - np.cumsum(lengths) + lengths, lengths)
        upper = np.stack([np.full(nz.size, nx), np.repeat(side, lengths), nz], axis=1)
        rows += [upper, upper[nz > 0] * (1, 1, -1)]
    points = np.concatenate(rows)
    if not points.size:
        raise ValueError(f"n_modes={count} puts no point of a cubic box in the band; give more")
    points = points[np.argsort((points**2).sum(axis=1), kind="stable")]
    radius = np.sqrt((points**2).sum(axis=1))
    azimuth = np.arctan2(points[:, 1], points[:, 0]) / (2 * math.pi)
    grid = np.stack([(1 + points[:, 2] / radius) / 2, azimuth])
    return Shell(interval, spacing * radius, (2 * math.pi * LIGHT_SPEED / spacing) ** 3, grid)


@lru_cache(maxsize=16)
def mode_table(field: VacuumSettings) -> ModeTable:
    """Return the modes of a field whose band has been given."""
    require_plane_waves(field, "a sum of plane waves")
    shells = tuple(
        _cubic_shell(interval, count)
        if field.sampling == "cubic"
        else _spherical_shell(field, interval, count)
        for interval, count in zip(field.intervals, _modes_per_interval(field), strict=True)
    )
    omega = np.concatenate([shell.omega for shell in shells])
    volume = np.concatenate([np.full(shell.omega.size, shell.volume) for shell in shells])
    energy = 2 * field.mode_energy(omega)  # that of a wave is ε₀E²V/2
    return ModeTable(shells, omega, np.sqrt(energy / (EPSILON_0 * volume)))


def frequencies_of(field: VacuumSettings, unit: float) -> tuple[np.ndarray, np.ndarray]:
    """Return each mode's carrier frequency and its detuning, in multiples of `unit` rad/s.

    A shell's carrier is `unit` if that lies in its interval, and otherwise the interval's middle.
    """
    carriers, detunings = [], []
    for (low, high), omega, _, _ in mode_table(field).shells:
        carrier = unit if low < unit < high else (low + high) / 2
        carriers.append(np.full(omega.size, carrier / unit))
        detunings.append((omega - carrier) / unit)
    return np.concatenate(carriers), np.concatenate(detunings)


# A field of which only one circular polarisation is kept: its arguments and its statistics.


def checked_polarization(field: VacuumSettings) -> dict[str, Any]:
    """Return the checked `polarization` and `handedness`, once the other arguments are checked."""
    sense = choice("polarization", field.polarization, SENSES)
    handedness = finite("handedness", field.handedness)
    if abs(handedness) != 1:
        raise ValueError(f"handedness={shown(field.handedness)} will not do; give 1 or -1")
    if sense == "all" and handedness != 1:
        raise ValueError(
            "handedness=-1 selects nothing from polarization='all'; give polarization='helicity', "
            "'axial' or 'rotating', or leave handedness out"
        )
    conflict = "" if sense == "all" else _polarization_conflict(field, sense)
    if conflict:
        raise ValueError(f"polarization={sense!r} cannot go with {conflict}")
    return {"polarization": sense, "handedness": int(handedness)}


def _polarization_conflict(field: VacuumSettings, sense: str) -> str:
    """Return the argument that rules out the polarisation `sense`, with the remedy, or ""."""
    if field.boundary is not None:
        return (
            f"boundary={field.boundary!r}, as a conductor mixes the two polarisations; "
            "give boundary=None or polarization='all'"
        )
    if field.directions == "shared":
        return (
            "directions='shared', which would give all particles one chance angular momentum "
            "that their errors do not show; give directions='per_particle'"
        )
    if field.directions == "averaged" and sense != "rotating":
        return (
            "directions='averaged', which has no wave vectors to turn about; "
            "give directions='per_particle'"
        )
    if not field.dipole and sense == "rotating":
        return (
            "dipole=False, as that part of a wave is not transverse; "
            "give dipole=True, or polarization='axial'"
        )
    return ""


def kept_shares(field: VacuumSettings) -> tuple[float, float, float]:
    """Return the fractions of the power that are kept: anticlockwise, clockwise and along z."""
    along, against, axial = {
        "all": (1.0, 1.0, 1.0),
        "helicity": (1 / 2, 1 / 2, 1 / 2),
        "axial": (7 / 8, 1 / 8, 1 / 2),  # from (1 ± |cos ϑ|)² over the sphere
        "rotating": (1.0, 0.0, 0.0),
    }[field.polarization]
    return (along, against, axial) if field.handedness > 0 else (against, along, axial)


def kept_scatter(field: VacuumSettings) -> float:
    """Return `Field.power_scatter` for one circularly polarised wave at each frequency."""
    # The mean square of a circular amplitude's power, which two fixed linear ones make 3/2.
    gaussian = field.amplitudes == "gaussian"
    mean_square = 2.0 if gaussian else 1.5
    if field.polarization != "rotating":
        return mean_square * 1.2 - 1  # with sin²ϑ over the sphere
    # With 1 + cos²ϑ. For fixed amplitudes, a weaker interference makes up for that.
    return mean_square * (1.05 if gaussian and field.directions != "averaged" else 1.0) - 1


def kept_vectors(field: VacuumSettings, first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """Return the complex polarisation that is kept of each wave that runs along first × second."""
    handedness = np.full((len(first), 1), field.handedness)
    if field.polarization == "axial":
        # Rounding must not decide the side of a grid's wave that runs in the plane.
        handedness = np.where(np.cross(first, second)[:, 2:] < -1e-12, -handedness, handedness)
    elif field.polarization == "rotating":
        first, second = np.eye(3)[:2]
    return (first + 1j * handedness * second) / np.sqrt(2)


# Plane waves beside mirrors.


def _edge_weights(field: VacuumSettings) -> np.ndarray:
    """Return a weight for each frequency: 1, or ½ where two intervals meet and both have a mode.

    One axis's broad line may lie on the edge of another's narrow interval.
    """
    shells = mode_table(field).shells
    shares = [np.ones(shell.omega.size) for shell in shells]
    for index in range(1, len(shells)):
        if shells[index - 1].interval[1] == shells[index].interval[0]:
            shares[index - 1][-1] = shares[index][0] = 0.5
    return np.concatenate(shares)


@lru_cache(maxsize=16)
def power_factors(field: VacuumSettings) -> np.ndarray:
    """Return the mean power at the origin relative to free space, over (axis, frequency)."""
    mirrors = mirrors_of(field)
    assert mirrors is not None
    return mirrors.density(mode_table(field).omega) * _edge_weights(field)


@lru_cache(maxsize=16)
def imaging_of(field: VacuumSettings) -> Imaging:
    """Return what the kernels need, beside the sampler, to add the mirrors' images."""
    mirrors = mirrors_of(field)
    omega = mode_table(field).omega
    assert mirrors is not None
    delay = omega * mirrors.distance / (math.pi * LIGHT_SPEED)
    half_waves = np.empty(0)
    if field.directions == "averaged":
        return Imaging(np.arange(3), delay, half_waves, np.sqrt(power_factors(field)))
    power = _edge_weights(field) / 2
    if isinstance(mirrors, Cavity):
        # The one mode that is drawn stands for all, which are 1/half_waves apart in cos ϑ.
        half_waves = omega / mirrors.cutoff
        power = power * (np.floor(half_waves) + 0.5) / half_waves
    drawn_axis = (np.arange(3) + 2 - mirrors.axis) % 3
    return Imaging(drawn_axis, delay, half_waves, np.tile(np.sqrt(power), (3, 1)))


def with_images(field: VacuumSettings, waves: "Waves") -> "Waves":
    """Return the drawn `waves`, turned to the mirrors' normal, followed by their images."""
    mirrors = mirrors_of(field)
    imaging = imaging_of(field)
    assert mirrors is not None
    if field.directions == "averaged":
        return waves._replace(amplitude=waves.amplitude * imaging.gain.T.ravel())
    k = waves.k[:, imaging.drawn_axis]
    polarization = waves.polarization[:, imaging.drawn_axis]
    flip = np.where(np.arange(3) == mirrors.axis, -1.0, 1.0)
    delayed = (waves.phase - 2 * k[:, mirrors.axis] * mirrors.distance) % (2 * math.pi)
    return waves._replace(
        omega=np.tile(waves.omega, 2),
        amplitude=np.tile(waves.amplitude * np.repeat(imaging.gain[0], 2), 2),
        phase=np.concatenate([waves.phase, delayed]),
        k=np.concatenate([k, k * flip]),
        polarization=np.concatenate([polarization, -polarization * flip]),
    )


def check_places(field: VacuumSettings, places: np.ndarray) -> None:
    """Raise if the waves do not give the field beside the mirrors at `places` (point, 3) in m."""
    mirrors = mirrors_of(field)
    if not mirrors:
        return
    if field.directions == "averaged" and places.any():
        raise ValueError(
            f"directions='averaged' gives the field beside {mirrors!r} at the origin alone; give "
            "position=(0, 0, 0), or simulate with directions='per_particle'"
        )
    low, high = mirrors.interior
    along = places[:, mirrors.axis]
    outside = (along < low * (1 + _MIRROR_TOLERANCE)) | (along > high * (1 + _MIRROR_TOLERANCE))
    if outside.any():
        raise ValueError(
            f"position has {mirrors.normal} = {along[outside][0]:g} m, which is behind a mirror; "
            f"give {mirrors.normal} from {low:g} to {high:g} m, as the particle is at the origin"
        )


@lru_cache(maxsize=16)
def _power_moments(field: VacuumSettings) -> np.ndarray:
    """Return the products of three powers, averaged over the polar angle, as (3, 3, frequency).

    The powers are those of the ϑ polarisation parallel to the mirrors, of the φ polarisation, and
    of the ϑ polarisation along the normal. Each is relative to the mean power along one such axis.
    """
    imaging = imaging_of(field)
    steps = np.arange(_SAMPLED_ANGLES)
    indices = np.arange(imaging.delay.size)
    sampled = np.unique(np.linspace(0, indices[-1], _SAMPLED_FREQUENCIES).round().astype(int))
    polar = np.tile((steps + (steps + 0.5) * _GOLDEN % 1) / _SAMPLED_ANGLES, sampled.size)
    if imaging.half_waves.size:
        fit_to_gap(np.repeat(imaging.half_waves[sampled], _SAMPLED_ANGLES), polar)
    cosine = 2 * polar.reshape(sampled.size, _SAMPLED_ANGLES) - 1
    parallel = np.sin(np.pi * imaging.delay[sampled, None] * cosine) ** 2
    powers = np.array([parallel * cosine**2, parallel, (1 - parallel) * (1 - cosine**2)])
    means = powers.mean(axis=2, keepdims=True)
    units = np.array([means[:2].mean(axis=0)] * 2 + [means[2]])
    powers /= np.where(units > 0, units, 1)
    products = np.einsum("ajn,bjn->abj", powers, powers).reshape(9, -1) / _SAMPLED_ANGLES
    return np.reshape([np.interp(indices, sampled, row) for row in products], (3, 3, -1))


def power_variance(field: VacuumSettings, matrix: np.ndarray) -> np.ndarray:
    """Return the variance of ξ†Mξ beside mirrors, for a Hermitian M over (frequency, 3, 3).

    Here ξ is a frequency's phasor, scaled to a mean power of 1 along each axis. From particle to
    particle its power scatters more than in free space, as a random wave may have a node or an
    antinode at the particle.
    """
    fixed = field.amplitudes == "fixed"
    if field.directions == "averaged":
        diagonal = np.einsum("jaa->ja", matrix).real
        variance = (abs(matrix) ** 2).sum(axis=(1, 2))
        return variance - (diagonal**2).sum(axis=1) if fixed else variance
    order = np.argsort(imaging_of(field).drawn_axis)
    moments = _power_moments(field)
    matrix = matrix[:, order][:, :, order]
    xx, yy, zz = np.einsum("jaa->aj", matrix).real
    isotropic = (xx + yy) / 2
    anisotropic = ((xx - yy) / 2) ** 2 + matrix[:, 0, 1].real ** 2
    # The parallel and the normal field are a quarter of a period apart.
    in_phase, in_quadrature = (
        (part**2).sum(axis=1) for part in (matrix[:, :2, 2].imag, matrix[:, :2, 2].real)
    )

    def mean_square(sign: int) -> np.ndarray:
        """Return the mean square over the azimuth of the two polarisations' sum or difference."""
        constant = np.array([isotropic, sign * isotropic, zz])
        varying = moments[0, 0] - 2 * sign * moments[0, 1] + moments[1, 1]
        mean = np.einsum("aj,abj,bj->j", constant, moments, constant)
        return mean + anisotropic * varying / 2 + 2 * in_phase * moments[0, 2]

    linear = mean_square(-1) / 4 + (anisotropic * moments[0, 1] + in_phase * moments[1, 2]) / 2
    circular = matrix[:, 0, 1].imag ** 2 * moments[0, 1] + in_quadrature * moments[1, 2] / 2
    directions = mean_square(1) - (xx + yy + zz) ** 2
    phases = linear + 2 * circular
    variance = directions.clip(0) + phases
    return variance if fixed else variance + (mean_square(1) / 2 + linear)


# One particle's field as plane waves.


class Waves(NamedTuple):
    """The plane waves of E = Σ amplitude · polarization · cos(k·r − ωt + phase), in SI."""

    omega: np.ndarray
    amplitude: np.ndarray
    phase: np.ndarray
    k: np.ndarray
    polarization: np.ndarray

    def fields(self, position: np.ndarray, time: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return E in V/m and B in T, each (point, 3), at `position` (point, 3) and `time`."""
        magnetic = np.cross(self.k, self.polarization) / self.omega[:, None]
        vectors = self.amplitude[:, None] * np.hstack([self.polarization, magnetic])
        both = np.empty((time.size, 6))
        batch = max(1, 2**21 // self.omega.size)
        for start in range(0, time.size, batch):
            part = slice(start, start + batch)
            angle = position[part] @ self.k.T - np.outer(time[part], self.omega) + self.phase
            both[part] = np.cos(angle) @ vectors
        return both[:, :3], both[:, 3:]


def sampler_of(field: VacuumSettings, seed: int, unit: float) -> kernels.Sampler:
    """Return what the kernels need to draw `field`, with amplitudes in multiples of `unit` V/m."""
    table = mode_table(field)
    return kernels.Sampler(
        key=np.uint64(key_of(seed)),
        amplitude=table.amplitude / unit,
        grid=np.ascontiguousarray(np.hstack([shell.grid for shell in table.shells])),
        ring=field.angles[1] if field.sampling == "spherical" else 0,
        shared=field.directions == "shared",
        averaged=field.directions == "averaged",
        gaussian=field.amplitudes == "gaussian",
        sense=SENSES[field.polarization],
        handedness=field.handedness,
    )


def waves_of(field: VacuumSettings, seed: int, particle: int) -> Waves:
    """Return the modes that drive `particle`: each wave vector with its polarisations in turn."""
    table = mode_table(field)
    draws = kernels.new_draws(table.omega.size)
    kernels.draw(sampler_of(field, seed, 1.0), particle, draws)
    if mirrors_of(field):
        fit_to_gap(imaging_of(field).half_waves, draws[kernels.POLAR])
    if field.directions == "averaged":
        per_vector = 3
        size = np.sqrt(2 / 3)
        phases = draws[kernels.CHI : kernels.CHI + 3]
        polarization = np.tile(np.eye(3), (table.omega.size, 1))
        direction = np.roll(polarization, 1, axis=1)  # any transverse one: it is never used
    else:
        per_vector = 2
        size = 1.0
        phases = draws[kernels.PHASE : kernels.PHASE + 2]
        direction, polarization = _directions(draws)
    omega = np.repeat(table.omega, per_vector)
    amplitude = size * table.amplitude * draws[kernels.RADIUS : kernels.RADIUS + per_vector]
    k = omega[:, None] / LIGHT_SPEED * direction
    waves = Waves(omega, amplitude.T.ravel(), 2 * np.pi * phases.T.ravel(), k, polarization)
    if mirrors_of(field):
        return with_images(field, waves)
    return waves if field.is_complete else _circular_part(field, waves, per_vector)


def _circular_part(field: VacuumSettings, waves: Waves, per_vector: int) -> Waves:
    """Return the kept circular part of each wave, as two linear modes a quarter period apart."""
    omega, amplitude, phase, k, linear = (a.reshape(-1, per_vector, *a.shape[1:]) for a in waves)
    kept = kept_vectors(field, linear[:, 0], linear[:, 1])
    size = np.einsum("ja,jna,jn->j", kept.conj(), linear, amplitude * np.exp(1j * phase))
    return Waves(
        omega[:, :2].ravel(),
        np.repeat(abs(size) / np.sqrt(2), 2),
        np.add.outer(np.angle(size), [0, np.pi / 2]).ravel() % (2 * np.pi),
        k[:, :2].reshape(-1, 3),
        np.sqrt(2) * np.stack([kept.real, kept.imag], axis=1).reshape(-1, 3),
    )


def _directions(draws: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the unit wave vectors and the polarisations that `draws` select, each (mode, 3)."""
    cos_polar = 2 * draws[kernels.POLAR] - 1
    sin_polar = np.sqrt(1 - cos_polar**2)
    azimuth, chi = 2 * np.pi * draws[kernels.AZIMUTH], 2 * np.pi * draws[kernels.CHI]
    outward = np.array([sin_polar * np.cos(azimuth), sin_polar * np.sin(azimuth), cos_polar])
    south = np.array([cos_polar * np.cos(azimuth), cos_polar * np.sin(azimuth), -sin_polar])
    east = np.array([-np.sin(azimuth), np.cos(azimuth), 0 * azimuth])
    first = np.cos(chi) * south + np.sin(chi) * east
    second = np.cos(chi) * east - np.sin(chi) * south
    return np.repeat(outward.T, 2, axis=0), np.stack([first.T, second.T], axis=1).reshape(-1, 3)
