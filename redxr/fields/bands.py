"""Bands of frequencies, and the resonances that they must cover."""

import math
from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np

from redxr.core.arguments import finite_array, shown
from redxr.core.conversion.quantities import has_wavelength

Interval = tuple[float, float]
Band = tuple[Interval, ...]

NARROWEST_BAND = 1e-11  # of its frequency; the modes must differ in float64
_LOWEST = 20  # a band stays above its resonance over this
_ALIKE = 4  # intervals whose widths differ by less are joined


class BandPlan(NamedTuple):
    """Intervals in rad/s, and the proportions in which they need modes; None if alike."""

    band: Band
    shares: tuple[float, ...] | None = None


class Line(NamedTuple):
    """A resonance."""

    frequency: float
    width: float


def checked_band(band: Any) -> Band:
    """A user's interval, or several, in rising order."""
    edges = np.atleast_2d(finite_array("band", band, "rad/s", "any"))
    if edges.ndim != 2 or edges.shape[1] != 2 or not edges.size:
        raise ValueError(f"band={shown(band)} is no interval; give (low, high) or a list of those")
    if has_wavelength(band):  # the shorter one is the higher frequency
        edges.sort()
    if edges.min() <= 0:
        raise ValueError(f"band={shown(band)} reaches zero; give frequencies above 0 rad/s")
    edges = edges[np.argsort(edges[:, 0])]
    if (edges[:, 0] >= edges[:, 1]).any() or (edges[1:, 0] < edges[:-1, 1]).any():
        raise ValueError(
            f"band={shown(band)} is empty, reversed or overlaps itself; "
            "give separate intervals, each with low < high"
        )
    return tuple((float(low), float(high)) for low, high in edges)


def stretch_around(band: Band, frequency: float) -> Interval | None:
    """The unbroken part of `band` that holds `frequency`."""
    return next(((low, high) for low, high in joined(band) if low <= frequency <= high), None)


def joined(intervals: Iterable[Interval]) -> Band:
    """All that any of `intervals` holds, as unbroken stretches."""
    stretches: list[Interval] = []
    for low, high in sorted(intervals):
        if stretches and stretches[-1][1] >= low:
            stretches[-1] = (stretches[-1][0], max(stretches[-1][1], high))
        else:
            stretches.append((low, high))
    return tuple(stretches)


def without(band: Band, removed: Band) -> Band:
    """The parts of `band` outside `removed`."""
    pieces = []
    for start, stop in band:
        for low, high in [*sorted(removed), (math.inf, math.inf)]:
            if start < min(low, stop):
                pieces.append((start, min(low, stop)))
            start = max(start, high)
    return tuple(pieces)


def covering_band(ranges: list[tuple[Line, Line]], harmonics: list[int], linewidths: float) -> Band:
    """Intervals that extend `linewidths`/2 to both sides of every range."""
    wanted = []
    for low, high in ranges:
        start = low.frequency - linewidths / 2 * low.width
        stop = high.frequency + linewidths / 2 * high.width
        wanted.append((max(start, low.frequency / _LOWEST), stop))
        wanted += [(n * low.frequency, n * high.frequency) for n in harmonics]
    band: list[Interval] = []
    for interval in sorted(wanted, key=lambda interval: interval[1] - interval[0]):
        band = _with_interval(band, interval)
    return tuple(band)


def _with_interval(band: list[Interval], new: Interval) -> list[Interval]:
    """Join `new` to intervals of a like width; leave much narrower ones their finer spacing."""
    start, stop = new
    apart = []
    for low, high in band:
        if low < stop and start < high and _ALIKE * (high - low) > new[1] - new[0]:
            start, stop = min(start, low), max(stop, high)
        else:
            apart.append((low, high))
    return sorted([*apart, *without(((start, stop),), tuple(apart))])


def scaled(band: Band, factor: float) -> Band:
    """`band` in another unit."""
    return tuple((float(low * factor), float(high * factor)) for low, high in band)
