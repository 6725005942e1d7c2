"""The legs of steps that the `Stepper`'s kernel follows.

Times are whole ticks, so that the steps are the same however a run is cut into chunks.
"""

import math
from collections.abc import Callable, Iterator
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from redxr.integrators.oscillator.coarse_field import CoarseGrid
from redxr.kernels.lanes import GO_ON, RESTART, Itinerary, Kinds
from redxr.systems.oscillator.linear import LinearMotion

TICKS = 2**30  # in a step
_MOST_OUTPUTS = 2**15  # in an itinerary, which then takes some 20 MB

# (step, start, stop, most) → the times at which steps must end, and up to when that is all of them
StepEnds = Callable[[float, float, float, int], tuple[np.ndarray, float]]


class _Legs(NamedTuple):
    start: np.ndarray  # in ticks
    end: np.ndarray
    time: np.ndarray  # at which the force is taken at the end
    action: np.ndarray


def _ticks(times: np.ndarray, step: float) -> np.ndarray:
    return np.rint(times * (TICKS / step)).astype(np.int64)


def itineraries(
    grid: CoarseGrid, motion: LinearMotion, step_ends: StepEnds, reached: float, times: np.ndarray
) -> Iterator[tuple[int, Itinerary]]:
    """Each segment's number and legs, from the time `reached` (below 0 at first) to `times`."""
    outputs, span = _ticks(times, grid.step), grid.cells * grid.stride * TICKS
    after = int(_ticks(np.array(reached), grid.step)) if reached >= 0 else -1
    done = 0
    while done < outputs.size:
        segment = max(min(after, int(outputs[done]) - 1), 0) // span
        until = min((segment + 1) * span, int(outputs[done : done + _MOST_OUTPUTS][-1]))
        begin, end = (after / TICKS - 2) * grid.step, (until / TICKS + 1) * grid.step
        switches, limit = step_ends(grid.step, begin, end, _MOST_OUTPUTS)
        if limit < end:
            until = min(until, math.floor(limit / grid.step - 1) * TICKS)
        jumps, first = np.unique(_ticks(switches, grid.step), return_index=True)
        slots = np.arange(done, np.searchsorted(outputs, until, side="right"))
        if (
            until - after == span
            and not slots.size
            and not ((after < jumps) & (jumps <= until)).any()
        ):
            yield segment, _whole_segment(grid, motion, segment)
        else:
            legs = _legs(grid, jumps, switches[first], after, until, outputs[slots], slots)
            yield segment, _tabulate(grid, motion, segment, legs)
        after, done = until, done + slots.size


def _route(grid: CoarseGrid, kinds: Kinds, *columns: np.ndarray) -> Itinerary:
    return Itinerary(grid.step, round(2 * np.pi / grid.step) or 1, kinds, *columns)


def _whole_segment(grid: CoarseGrid, motion: LinearMotion, segment: int) -> Itinerary:
    """What `_tabulate` gives where nothing happens, but sooner, as most of a long run is so."""
    count = grid.cells * grid.stride
    leg = 0, 0, segment * count + 1, count, (segment + 1) * count * grid.step, GO_ON
    return _route(grid, _whole_kinds(grid, motion), *(np.array([value]) for value in leg))


def _legs(
    grid: CoarseGrid,
    jumps: np.ndarray,
    jump_times: np.ndarray,
    after: int,
    until: int,
    outputs: np.ndarray,
    slots: np.ndarray,
) -> _Legs:
    """From the last node before `after` to that before `until`, with detours to the `outputs`."""
    first, last = max(after, 0) // TICKS * TICKS, until // TICKS * TICKS
    near = jumps[(jumps > first) & (jumps <= until)]
    whole = np.concatenate([[first, last], outputs, near, near + TICKS - 1]) // TICKS * TICKS
    nodes = np.unique(np.concatenate([whole[whole <= last], near]))
    nodes = nodes[np.searchsorted(nodes, max(after, 0), side="right") - 1 :]
    start, end = nodes[:-1], nodes[1:]
    time = end * (grid.step / TICKS)

    # A step ends just before each jump, and one of no length then takes the force after it.
    due = (jumps > after) & (jumps <= until)
    jumps, jump_times = jumps[due], jump_times[due]
    time[np.searchsorted(end, jumps[jumps > 0])] = np.nextafter(jump_times[jumps > 0], 0)

    departures = nodes[np.searchsorted(nodes, outputs, side="right") - 1]
    extra = _Legs(
        np.concatenate([jumps, departures]),
        np.concatenate([jumps, outputs]),
        np.concatenate([jump_times, outputs * (grid.step / TICKS)]),
        np.concatenate([np.full(jumps.size, RESTART), slots]),
    )
    order = np.argsort(extra.end, kind="stable")
    places = np.searchsorted(end, extra.end[order], side="right")
    columns = zip((start, end, time, np.full(end.size, GO_ON)), extra, strict=True)
    return _Legs(*(np.insert(column, places, more[order]) for column, more in columns))


def _kinds(grid: CoarseGrid, motion: LinearMotion, offset: np.ndarray, length: np.ndarray) -> Kinds:
    """Of steps at an `offset` in their cell; both it and their `length` are in whole steps."""
    flow = motion._replace(dimensions=3).propagator(length * grid.step / 2)
    parts = (flow[:, row::3, column::3].reshape(-1, 4) for row, column in ((0, 0), (0, 1), (2, 2)))
    weights = [grid.weights((offset + share * length) / grid.stride) for share in (0.5, 1)]
    motions = np.ascontiguousarray(np.column_stack([length * grid.step, *parts]))
    return Kinds(grid.stride, motions, np.stack(weights, axis=1))


@lru_cache(maxsize=4)
def _whole_kinds(grid: CoarseGrid, motion: LinearMotion) -> Kinds:
    return _kinds(grid, motion, np.arange(grid.stride), np.ones(grid.stride))


def _tabulate(grid: CoarseGrid, motion: LinearMotion, segment: int, legs: _Legs) -> Itinerary:
    """The legs with a table of their kinds: all whole steps, and the shorter ones that occur."""
    cell = legs.start // (grid.stride * TICKS)
    offset, length = legs.start - cell * (grid.stride * TICKS), legs.end - legs.start
    kind, short, count = offset // TICKS, np.flatnonzero(length < TICKS), (length // TICKS).clip(1)
    kinds = _whole_kinds(grid, motion)
    if short.size:
        pairs, which = np.unique(offset[short] + 1j * length[short], return_inverse=True)
        kind[short] = grid.stride + which
        more = _kinds(grid, motion, pairs.real / TICKS, pairs.imag / TICKS)
        kinds = Kinds(grid.stride, *map(np.concatenate, zip(kinds[1:], more[1:], strict=True)))
    number = legs.end // TICKS - count + 1
    columns = kind, cell - segment * grid.cells, number, count, legs.time, legs.action
    return _route(grid, kinds, *columns)
