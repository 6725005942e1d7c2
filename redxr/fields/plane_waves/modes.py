"""A field's modes, and one particle's plane waves in free space or beside mirrors."""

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
from redxr.fields.plane_waves import kernels as circular
from redxr.fields.plane_waves.kernels import Imaging, fit_to_gap
from redxr.kernels.random_numbers import key_of

# The part of a field that all particles share: frequencies, amplitudes and grids of directions.

_MAX_BOX_COLUMNS = 40_000_000  # along z, each of which is searched; some seconds' work


class Shell(NamedTuple):
    """The wave vectors of one interval of the band."""

    interval: Interval  # rad/s
    omega: np.ndarray  # rad/s, ascending
    volume: float  # m³
    grid: np.ndarray  # (2, wave vectors): (1 + cos ϑ)/2 and φ in turns; empty if they are random


class ModeTable(NamedTuple):
    """All wave vectors of a field, one shell after the other."""

    shells: tuple[Shell, ...]
    omega: np.ndarray  # rad/s
    amplitude: np.ndarray  # V/m


def _cube_difference(interval: Interval) -> float:
    low, high = interval
    return (high - low) * (high * high + high * low + low * low)  # keeps a narrow band's digits


def _shell_volume(interval: Interval) -> float:
    return 4 * math.pi / 3 * _cube_difference(interval) / LIGHT_SPEED**3


def _counts(field: VacuumSettings) -> list[int]:
    if field.shares:  # beyond the two ends that each interval has
        spare = field.n_modes - 2 * len(field.shares)
        ends = np.rint(spare * np.cumsum(field.shares) / sum(field.shares)).astype(int)
        return (2 + np.diff(ends, prepend=0)).tolist()
    each, extra = divmod(field.n_modes, len(field.intervals))
    return [each + (index < extra) for index in range(len(field.intervals))]


def _box_spacing(interval: Interval, count: int) -> float:
    """c·Δk of a cubic grid with about `count` points in the shell, in rad/s."""
    return LIGHT_SPEED * (_shell_volume(interval) / count) ** (1 / 3)


def frequency_gap(field: VacuumSettings, omega: float) -> float:
    """Δω at `omega`, or at the nearest frequency in the band, in rad/s."""
    interval, count = min(
        zip(field.intervals, _counts(field), strict=True),
        key=lambda shell: max(shell[0][0] - omega, omega - shell[0][1]),
    )
    omega = min(max(omega, interval[0]), interval[1])
    if field.sampling == "cubic":  # ω² is a whole multiple of the spacing's square
        return _box_spacing(interval, count) ** 2 / (2 * omega)
    return _cube_difference(interval) / (3 * (count - 1) * omega**2)


def _spherical_shell(field: VacuumSettings, interval: Interval, count: int) -> Shell:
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
    """The modes of a field whose band has been given."""
    require_plane_waves(field, "a sum of plane waves")
    shells = tuple(
        _cubic_shell(interval, count)
        if field.sampling == "cubic"
        else _spherical_shell(field, interval, count)
        for interval, count in zip(field.intervals, _counts(field), strict=True)
    )
    omega = np.concatenate([shell.omega for shell in shells])
    volume = np.concatenate([np.full(shell.omega.size, shell.volume) for shell in shells])
    energy = 2 * field.mode_energy(omega)  # that of a wave is ε₀E²V/2
    return ModeTable(shells, omega, np.sqrt(energy / (EPSILON_0 * volume)))


def frequencies_of(field: VacuumSettings, unit: float) -> tuple[np.ndarray, np.ndarray]:
    """Each frequency as its shell's carrier and the detuning from that, over `unit` rad/s."""
    carriers, detunings = [], []
    for (low, high), omega, _, _ in mode_table(field).shells:
        carrier = unit if low < unit < high else (low + high) / 2
        carriers.append(np.full(omega.size, carrier / unit))
        detunings.append((omega - carrier) / unit)
    return np.concatenate(carriers), np.concatenate(detunings)


# A field of which only one circular polarisation is kept: its arguments and its statistics.

SENSES = {
    "all": circular.ALL,
    "helicity": circular.HELICITY,
    "axial": circular.AXIAL,
    "rotating": circular.ROTATING,
}


def checked_polarization(field: VacuumSettings) -> dict[str, Any]:
    """The arguments `polarization` and `handedness` of a field whose others have been checked."""
    sense = choice("polarization", field.polarization, SENSES)
    hand = finite("handedness", field.handedness)
    if abs(hand) != 1:
        raise ValueError(f"handedness={shown(field.handedness)} will not do; give 1 or -1")
    if sense == "all" and hand != 1:
        raise ValueError(
            "handedness=-1 selects nothing from polarization='all'; give polarization='helicity', "
            "'axial' or 'rotating', or leave handedness out"
        )
    if sense != "all" and (conflict := _conflict(field, sense)):
        raise ValueError(f"polarization={sense!r} cannot go with {conflict}")
    return {"polarization": sense, "handedness": int(hand)}


def _conflict(field: VacuumSettings, sense: str) -> str:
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
    """Of the whole field's power: anticlockwise about z, clockwise, and along z."""
    along, against, axial = {
        "all": (1.0, 1.0, 1.0),
        "helicity": (1 / 2, 1 / 2, 1 / 2),
        "axial": (7 / 8, 1 / 8, 1 / 2),  # from (1 ± |cos ϑ|)² over the sphere
        "rotating": (1.0, 0.0, 0.0),
    }[field.polarization]
    return (along, against, axial) if field.handedness > 0 else (against, along, axial)


def kept_scatter(field: VacuumSettings) -> float:
    """`Field.power_scatter`, for one wave at each frequency."""
    # The mean square of a circular amplitude's power, which two fixed linear ones make 3/2.
    gaussian = field.amplitudes == "gaussian"
    own = 2.0 if gaussian else 1.5
    if field.polarization != "rotating":
        return own * 1.2 - 1  # with sin²ϑ over the sphere
    # With 1 + cos²ϑ. For fixed amplitudes, a weaker interference makes up for that.
    return own * (1.05 if gaussian and field.directions != "averaged" else 1.0) - 1


def kept_vectors(field: VacuumSettings, first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """The complex unit vector that is kept of each wave, whose heading is first × second."""
    hand = np.full((len(first), 1), field.handedness)
    if field.polarization == "axial":
        # Rounding must not decide the side of a grid's wave that runs in the plane.
        hand = np.where(np.cross(first, second)[:, 2:] < -1e-12, -hand, hand)
    elif field.polarization == "rotating":
        first, second = np.eye(3)[:2]
    return (first + 1j * hand * second) / np.sqrt(2)


# Plane waves beside a `Mirror` or in a `Cavity`: each mode is (a wave + its image)/√2.

_ROUNDING = 1e-9  # of the distance, by which a point on a mirror may lie behind it


def _edge_shares(field: VacuumSettings) -> np.ndarray:
    """1 for each frequency, and ½ where two intervals meet, as both have a mode there.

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
    """The mean power at the origin over that in free space, as (axis, frequency)."""
    mirrors = mirrors_of(field)
    assert mirrors is not None
    return mirrors.density(mode_table(field).omega) * _edge_shares(field)


@lru_cache(maxsize=16)
def imaging_of(field: VacuumSettings) -> Imaging:
    """What the kernels need beside the sampler."""
    mirrors, omega = mirrors_of(field), mode_table(field).omega
    assert mirrors is not None
    delay, half_waves = omega * mirrors.distance / (math.pi * LIGHT_SPEED), np.empty(0)
    if field.directions == "averaged":
        return Imaging(np.arange(3), delay, half_waves, np.sqrt(power_factors(field)))
    power = _edge_shares(field) / 2
    if isinstance(mirrors, Cavity):
        # The one mode that is drawn stands for all, which are 1/half_waves apart in cos ϑ.
        half_waves = omega / mirrors.cutoff
        power = power * (np.floor(half_waves) + 0.5) / half_waves
    drawn_axis = (np.arange(3) + 2 - mirrors.axis) % 3
    return Imaging(drawn_axis, delay, half_waves, np.tile(np.sqrt(power), (3, 1)))


def with_images(field: VacuumSettings, waves: "Waves") -> "Waves":
    """The drawn `waves` turned to the mirrors' normal, and after them their images."""
    mirrors, imaging = mirrors_of(field), imaging_of(field)
    assert mirrors is not None
    if field.directions == "averaged":
        return waves._replace(amplitude=waves.amplitude * imaging.gain.T.ravel())
    k, polarization = waves.k[:, imaging.drawn_axis], waves.polarization[:, imaging.drawn_axis]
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
    """Refuse `places` (point, 3) in m at which the waves are not the field beside the mirrors."""
    if not (mirrors := mirrors_of(field)):
        return
    if field.directions == "averaged" and places.any():
        raise ValueError(
            f"directions='averaged' gives the field beside {mirrors!r} at the origin alone; give "
            "position=(0, 0, 0), or simulate with directions='per_particle'"
        )
    (low, high), along = mirrors.interior, places[:, mirrors.axis]
    outside = (along < low * (1 + _ROUNDING)) | (along > high * (1 + _ROUNDING))
    if outside.any():
        raise ValueError(
            f"position has {mirrors.normal} = {along[outside][0]:g} m, which is behind a mirror; "
            f"give {mirrors.normal} from {low:g} to {high:g} m, as the particle is at the origin"
        )


# How the power of one frequency scatters from particle to particle, beside mirrors.
#
# It is wider than in free space, as a random wave may have a node or an antinode at the particle.

_ANGLES, _FREQUENCIES = 1024, 256  # stand for all; the variances are then good to a few percent
_GOLDEN = (5**0.5 - 1) / 2  # its multiples keep the angles out of step with any standing wave


@lru_cache(maxsize=16)
def _moments(field: VacuumSettings) -> np.ndarray:
    """Mean products over the polar angle of three powers, as (3, 3, frequency).

    They are the polar polarisation's parallel to the mirrors, the azimuthal one's, and the polar
    one's along the normal; in units of the mean power along one axis of that kind.
    """
    imaging, steps = imaging_of(field), np.arange(_ANGLES)
    every = np.arange(imaging.delay.size)
    some = np.unique(np.linspace(0, every[-1], _FREQUENCIES).round().astype(int))
    polar = np.tile((steps + (steps + 0.5) * _GOLDEN % 1) / _ANGLES, some.size)
    if imaging.half_waves.size:
        fit_to_gap(np.repeat(imaging.half_waves[some], _ANGLES), polar)
    cosine = 2 * polar.reshape(some.size, _ANGLES) - 1
    parallel = np.sin(np.pi * imaging.delay[some, None] * cosine) ** 2
    powers = np.array([parallel * cosine**2, parallel, (1 - parallel) * (1 - cosine**2)])
    means = powers.mean(axis=2, keepdims=True)
    units = np.array([means[:2].mean(axis=0)] * 2 + [means[2]])
    powers /= np.where(units > 0, units, 1)
    products = np.einsum("ajn,bjn->abj", powers, powers).reshape(9, -1) / _ANGLES
    return np.reshape([np.interp(every, some, row) for row in products], (3, 3, -1))


def power_variance(field: VacuumSettings, matrix: np.ndarray) -> np.ndarray:
    """The variance of ξ†Mξ, for Hermitian M over (frequency, 3, 3).

    Here ξ is a frequency's phasor, scaled to a mean power of 1 along each axis.
    """
    fixed = field.amplitudes == "fixed"
    if field.directions == "averaged":
        diagonal = np.einsum("jaa->ja", matrix).real
        return (abs(matrix) ** 2).sum(axis=(1, 2)) - fixed * (diagonal**2).sum(axis=1)
    order, moments = np.argsort(imaging_of(field).drawn_axis), _moments(field)
    matrix = matrix[:, order][:, :, order]
    xx, yy, zz = np.einsum("jaa->aj", matrix).real
    even, uneven = (xx + yy) / 2, ((xx - yy) / 2) ** 2 + matrix[:, 0, 1].real ** 2
    # The parallel and the normal field are a quarter of a period apart.
    in_step, out_of_step = (
        (part**2).sum(axis=1) for part in (matrix[:, :2, 2].imag, matrix[:, :2, 2].real)
    )

    def square(sign: int) -> np.ndarray:
        """The mean square of the two polarisations' sum or difference, over the azimuth."""
        steady = np.array([even, sign * even, zz])
        turning = moments[0, 0] - 2 * sign * moments[0, 1] + moments[1, 1]
        mean = np.einsum("aj,abj,bj->j", steady, moments, steady)
        return mean + uneven * turning / 2 + 2 * in_step * moments[0, 2]

    linear = square(-1) / 4 + (uneven * moments[0, 1] + in_step * moments[1, 2]) / 2
    circular = matrix[:, 0, 1].imag ** 2 * moments[0, 1] + out_of_step * moments[1, 2] / 2
    directions, phases = square(1) - (xx + yy + zz) ** 2, linear + 2 * circular
    return directions.clip(0) + phases + (not fixed) * (square(1) / 2 + linear)


# One particle's field as plane waves.


class Waves(NamedTuple):
    """E = Σ amplitude · polarization · cos(k·r − ωt + phase), in SI."""

    omega: np.ndarray
    amplitude: np.ndarray
    phase: np.ndarray
    k: np.ndarray
    polarization: np.ndarray

    def fields(self, position: np.ndarray, time: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """E in V/m and B in T, each (point, 3), at `position` (point, 3) and `time` (point)."""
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
    """What the kernels need to draw `field`, with amplitudes in multiples of `unit` V/m."""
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
    """The modes that drive `particle`: each wave vector with its polarisations in turn."""
    table = mode_table(field)
    draws = kernels.new_draws(table.omega.size)
    kernels.draw(sampler_of(field, seed, 1.0), particle, draws)
    if mirrors_of(field):
        fit_to_gap(imaging_of(field).half_waves, draws[kernels.POLAR])
    if field.directions == "averaged":
        each, size, phases = 3, np.sqrt(2 / 3), draws[kernels.SPIN : kernels.SPIN + 3]
        polarization = np.tile(np.eye(3), (table.omega.size, 1))
        heading = np.roll(polarization, 1, axis=1)  # any transverse one: it is never used
    else:
        each, size, phases = 2, 1.0, draws[kernels.PHASE : kernels.PHASE + 2]
        heading, polarization = _directions(draws)
    omega = np.repeat(table.omega, each)
    amplitude = size * table.amplitude * draws[kernels.RADIUS : kernels.RADIUS + each]
    k = omega[:, None] / LIGHT_SPEED * heading
    waves = Waves(omega, amplitude.T.ravel(), 2 * np.pi * phases.T.ravel(), k, polarization)
    if mirrors_of(field):
        return with_images(field, waves)
    return waves if field.is_complete else _circular_part(field, waves, each)


def _circular_part(field: VacuumSettings, waves: Waves, each: int) -> Waves:
    """What is kept of each wave vector, as two linear modes a quarter of a turn apart."""
    omega, amplitude, phase, k, linear = (a.reshape(-1, each, *a.shape[1:]) for a in waves)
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
    """Unit wave vectors and polarisations, each (mode, 3)."""
    cos_polar = 2 * draws[kernels.POLAR] - 1
    sin_polar = np.sqrt(1 - cos_polar**2)
    azimuth, spin = 2 * np.pi * draws[kernels.AZIMUTH], 2 * np.pi * draws[kernels.SPIN]
    outward = np.array([sin_polar * np.cos(azimuth), sin_polar * np.sin(azimuth), cos_polar])
    south = np.array([cos_polar * np.cos(azimuth), cos_polar * np.sin(azimuth), -sin_polar])
    east = np.array([-np.sin(azimuth), np.cos(azimuth), 0 * azimuth])
    first = np.cos(spin) * south + np.sin(spin) * east
    second = np.cos(spin) * east - np.sin(spin) * south
    return np.repeat(outward.T, 2, axis=0), np.stack([first.T, second.T], axis=1).reshape(-1, 3)
