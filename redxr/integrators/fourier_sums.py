"""Sums of waves by FINUFFT, and how long one such transform may be.

Rounding blurs a phase in proportion to its size. So FINUFFT cannot reach a given tolerance beyond a
certain length, and refuses to try. Its memory also grows with that length. Every longer sum is cut
into pieces, and only this file imports the library.
"""

from typing import Any

import finufft
import numpy as np

_ROUNDING = 0.448 * (1 + 1e-9) * np.finfo(float).eps  # for each rad, as FINUFFT 2.6 reckons
_MOST_TIMES = 2**20  # even times in one transform, which then takes about 50 MB


def most_even_times(tolerance: float) -> int:
    """Return how many evenly spaced times one transform can take at this relative tolerance."""
    return min(int(tolerance / _ROUNDING), _MOST_TIMES)


def fits_one_transform(omega: np.ndarray, times: np.ndarray, tolerance: float) -> bool:
    """Return True if one transform can take these frequencies to these uneven times."""
    return bool(_half_width(omega) * _half_width(times) * _ROUNDING <= tolerance)


def _half_width(values: np.ndarray) -> float:
    """Return how far the values reach from the origin that FINUFFT gives them."""
    low, high = values.min(), values.max()
    half, centre = (high - low) / 2, abs(high + low) / 2
    return half + centre if centre < 0.1 * half else half  # it leaves nearly centred values be


def plan_even(angles: np.ndarray, samples: int, rows: int, tolerance: float) -> Any:
    """Plan Σ c·exp(−i·angle·n), with n = 0 at the middle of up to `most_even_times` samples."""
    plan = finufft.Plan(1, (samples,), rows, tolerance, -1, nthreads=1, upsampfac=2.0)
    plan.setpts(angles - 2 * np.pi * np.rint(angles / (2 * np.pi)))
    return plan


def plan_uneven(omega: np.ndarray, times: np.ndarray, rows: int, tolerance: float) -> Any:
    """Plan Σ c·exp(−iωt), for frequencies and times that pass `fits_one_transform`."""
    plan = finufft.Plan(3, 1, rows, tolerance, -1, nthreads=1, upsampfac=2.0)
    plan.setpts(omega, s=times)
    return plan


def cosine_sums(
    weights: np.ndarray, angles: np.ndarray, count: int, tolerance: float
) -> np.ndarray:
    """Return Σ weight·cos(angle·n) for each n from 0 to `count` − 1, however many those are."""
    angles = (angles + np.pi) % (2 * np.pi) - np.pi
    sums, longest = np.empty(count), most_even_times(tolerance)
    for start in range(0, count, longest):
        size = min(longest, count - start)
        centred = weights * np.exp(1j * angles * (start + size // 2))
        piece = finufft.nufft1d1(angles, centred, size, eps=tolerance, nthreads=1)
        sums[start : start + size] = piece.real
    return sums
