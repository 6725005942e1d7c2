"""Bands of frequencies, and the resonances that they must cover."""

import math
from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np

from redxr.core.arguments import finite_array, shown
from redxr.core.conversion.quantities import has_wavelength

Interval = tuple[float, float]
Band = tuple[Interval, ...]

NARROWEST_BAND = 1e-11  # as a fraction of its frequency; the modes must differ in float64
_LOWEST_DIVISOR = 20  # a band begins no lower than its resonance's frequency divided by this
_MAX_WIDTH_RATIO = 4  # overlapping intervals are joined if their widths differ by a smaller factor


class BandPlan(NamedTuple):
    """A band in rad/s, and the proportions in which its intervals need modes (None if equal)."""

    band: Band
    shares: tuple[float, ...] | None = None
    grading: Any = None  # a `Grading`, if the plane waves of its one interval crowd about lines


class Line(NamedTuple):
    """A resonance, with its angular frequency and its linewidth."""

    frequency: float
    width: float


def checked_band(band: Any) -> Band:
    """Return a user's interval, or several, as a band in rad/s and in rising order."""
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


def interval_around(band: Band, frequency: float) -> Interval | None:
    """Return the unbroken part of `band` that holds `frequency`, or None."""
    return next(((low, high) for low, high in joined(band) if low <= frequency <= high), None)


def joined(intervals: Iterable[Interval]) -> Band:
    """Return the union of `intervals`, with those that touch or overlap joined into one."""
    union: list[Interval] = []
    for low, high in sorted(intervals):
        if union and union[-1][1] >= low:
            union[-1] = (union[-1][0], max(union[-1][1], high))
        else:
            union.append((low, high))
    return tuple(union)


def without(band: Band, removed: Band) -> Band:
    """Return the parts of `band` that lie outside `removed`."""
    pieces = []
    for start, stop in band:
        for low, high in [*sorted(removed), (math.inf, math.inf)]:
            if start < min(low, stop):
                pieces.append((start, min(low, stop)))
            start = max(start, high)
    return tuple(pieces)


def covering_band(ranges: list[tuple[Line, Line]], harmonics: list[int], linewidths: float) -> Band:
    """Return a band that extends `linewidths`/2 to both sides of every range of a resonance.

    It also holds these `harmonics` of each range.
    """
    wanted = []
    for low, high in ranges:
        start = low.frequency - linewidths / 2 * low.width
        stop = high.frequency + linewidths / 2 * high.width
        wanted.append((max(start, low.frequency / _LOWEST_DIVISOR), stop))
        wanted += [(n * low.frequency, n * high.frequency) for n in harmonics]
    band: list[Interval] = []
    for interval in sorted(wanted, key=lambda interval: interval[1] - interval[0]):
        band = _with_interval(band, interval)
    return tuple(band)


def _with_interval(band: list[Interval], new: Interval) -> list[Interval]:
    """Return `band` with the interval `new` added.

    Overlapping intervals of a similar width are joined to it. Much narrower ones stay separate, so
    that they keep their finer spacing of modes.
    """
    start, stop = new
    separate = []
    for low, high in band:
        if low < stop and start < high and _MAX_WIDTH_RATIO * (high - low) > new[1] - new[0]:
            start, stop = min(start, low), max(stop, high)
        else:
            separate.append((low, high))
    return sorted([*separate, *without(((start, stop),), tuple(separate))])


def scaled(band: Band, factor: float) -> Band:
    """Return `band` with every edge multiplied by `factor`, as for a change of unit."""
    return tuple((float(low * factor), float(high * factor)) for low, high in band)
