"""The far parts of a well: where a particle has escaped, and where its orbit is below a band."""

import math
from typing import NamedTuple

import numpy as np

from redxr.kernels.vectors import ZERO, Vector
from redxr.systems.oscillator.survey.landscape import Exit, Landscape
from redxr.systems.oscillator.survey.probe import Probe

_ALONG = 0.55  # an exit with a larger component leads along that axis; each has one of 0.577
_STEEPEST = 8.0  # exponent; any faster decay is bounded by this one
_SPARE = 1.001  # on the depth, for the error of the potential's sum
_RADII = np.geomspace(1e-3, 1e4, 400)  # at which an orbit may turn
_TRIED = slice(20, None, 3)  # those of them whose periods are found


class Escape(NamedTuple):
    """When a particle is known to be unbound.

    It must be beyond `radius`, and move outward fast enough to climb what is left of the potential.
    At the distance r, that is at most ``depth * (radius / r)**exponent``.
    """

    radius: float = 0.0  # 0 if there is no way out
    depth: float = 0.0
    exponent: float = 0.0
    axes: Vector = (1.0, 1.0, 1.0)  # 0 for an axis that leads nowhere, and so adds no distance


def escape_from(landscape: Landscape, energy: float, warmth: float) -> Escape:
    """Return the conditions of an escape, if a way out is open below `energy`."""
    if not (radius := landscape.escape_radius(energy, warmth)):
        return Escape()
    exits = landscape.exits(energy, warmth)
    axes = _open_axes(landscape, exits)
    if not any(axes):
        return Escape()
    beyond = landscape.radii >= radius
    first = max(int(beyond.argmax()) - 1, 0) if beyond.any() else -1
    # Of the exits that the radius encloses, the one that has most left to climb counts.
    left = np.max([landscape.climb_left(e.ray) for e in exits if e.radius <= radius], axis=0)
    depth, later = float(left[first]), beyond & (left > 0) & (landscape.radii > 1.05 * radius)
    slopes = np.log(depth / left[later]) / np.log(landscape.radii[later] / radius)
    return Escape(radius, _SPARE * depth, float(slopes.min(initial=_STEEPEST)), axes)


def _open_axes(landscape: Landscape, exits: list[Exit]) -> Vector:
    """Return 1 for each axis along which a particle can leave, and 0 for the others."""
    lowest = min(each.barrier for each in exits)
    rays = [e.ray for e in exits if e.barrier <= 2 * lowest or e.ray < 2 * landscape.axes.size]
    is_open = abs(landscape.directions[rays]).max(axis=0) > _ALONG
    # A magnetic field turns a particle back in its plane, unless the force outward keeps growing.
    gyration, outward = landscape.probe.motion.gyration, -landscape.pull[rays, -1].min()
    if gyration and outward < gyration**2 / 4 * landscape.radii[-1]:
        is_open[:2] = False
    x, y, z = np.append(is_open, ZERO)[:3].tolist()
    return x, y, z


def slow_distances(probe: Probe, centre: np.ndarray, frequency: float) -> tuple[float, ...]:
    """Return the distance along each axis beyond which every orbit is slower than `frequency`.

    It is 0 along an axis that has none, and the result is empty if no axis has one.
    """
    # About a nucleus, an orbit that goes round has twice the frequency of one that goes through.
    longest = 2 * math.pi / frequency * min(centre.size, 2)
    with np.errstate(all="ignore"):
        found = [_slow_distance(probe, centre, axis, longest) for axis in np.eye(centre.size)]
    return tuple(found) if any(found) else ()


def _slow_distance(probe: Probe, centre: np.ndarray, axis: np.ndarray, longest: float) -> float:
    """Return where the orbits along `axis` turn, from which on their period is over `longest`."""
    widths = np.diff(_RADII, prepend=0)
    sides = np.array([axis, -axis])
    force = probe.force(centre + (_RADII - widths / 2)[:, None] * sides[:, None])
    pull = -np.einsum("spa,sa->sp", force, sides)
    if (pull[:, _TRIED] < 0).any() or not pull.any():  # there is a barrier, or no force
        return 0.0
    rises = np.where(np.isnan(pull), np.inf, pull) * widths  # a table's end counts as a wall
    heights = np.cumsum(rises, axis=1)
    distance = 0.0
    for side in range(2):
        radii, energies = _RADII[_TRIED], heights[side, _TRIED]
        radii, energies = radii[np.isfinite(energies)], energies[np.isfinite(energies)]
        # Each piece is crossed at a constant acceleration, which is exact at a turning point.
        kinetic = energies[:, None, None] - np.pad(heights, ((0, 0), (1, 0)))
        speeds = np.sqrt(2 * kinetic.clip(0))
        crossed = np.fmin(widths, kinetic[..., :-1].clip(0) / abs(pull))
        times = 2 * crossed / (speeds[..., :-1] + speeds[..., 1:])
        periods = 2 * np.where(speeds[..., :-1] > 0, times, 0).sum(axis=(1, 2))
        periods[energies >= heights[:, -1].min()] = np.inf
        quick = np.flatnonzero(periods <= longest)
        if not quick.size or quick[-1] + 1 == radii.size:
            return 0.0
        distance = max(distance, float(radii[quick[-1] + 1]))
    return distance
