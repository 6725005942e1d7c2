"""How the power of one frequency scatters from particle to particle, beside mirrors.

It is wider than in free space, as a random wave may have a node or an antinode at the particle.
"""

from functools import lru_cache

import numpy as np

from redxr.fields.boundaries.base import VacuumSettings
from redxr.fields.plane_waves.imaged import imaging_of
from redxr.kernels.imaged_modes import fit_to_gap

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
