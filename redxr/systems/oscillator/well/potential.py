"""The potential along rays from an equilibrium: its turning points, its rim and its tail."""

import math
from typing import NamedTuple

import numpy as np

from redxr.kernels.vectors import ZERO, Vector
from redxr.systems.oscillator.well.probe import SMALL, Probe

# The rays.
_POINTS = 128  # added to a ray each time that it grows by `_GROWTH`
_GROWTH = 1.25  # small, as a user's table may end not far beyond the motion
_LONGEST_RAY = 2000.0  # a ray that has not risen by then never does
_RAYS = {1: 0, 2: 48, 3: 120}  # beside the axes; an exit some tens of degrees wide is then met
# A share of the field's energy; a smaller rise hardly turns a particle back.
_NEGLIGIBLE_RISE = 0.02
_ESCAPE_MARGIN = 1.25  # times the last turning point, from which on a particle may have escaped
_CANCELLED = 1e-12  # a force that is left by rounding, where two cancel
_WALL = 1e99  # stands for an infinite force
# Shares of a distance, which are tried where a table ends before it.
_NEARER = 2.0 ** -np.arange(20)
_TOP_TOLERANCE = 1e-3  # a barrier's top has been reached within this share of its height
_LEAST_EXPONENT = 0.05  # a potential that levels off more slowly than r to minus this never does

# The tail.
# An exit with a larger component leads along that axis; each has one of 0.577.
_LEAST_COMPONENT = 0.55
_GREATEST_EXPONENT = 8.0  # the largest exponent of a tail; any faster decay is bounded by this one
_DEPTH_MARGIN = 1.001  # a factor on the depth, for the error of the potential's sum
_RADII = np.geomspace(1e-3, 1e4, 400)  # at which an orbit may turn
_TRIED = slice(20, None, 3)  # those of them whose periods are found


class Exit(NamedTuple):
    """A ray that leads out of the well."""

    barrier: float  # the potential that a particle must climb
    radius: float  # from which on the potential hardly rises
    ray: int


def _directions(axes: np.ndarray, dimensions: int) -> np.ndarray:
    """Return unit vectors both ways along the `axes`, and then spread by the golden angle."""
    count = _RAYS[axes.size]
    turn = np.arange(count) * math.pi * (3 - 5**0.5)
    height = (2 * np.arange(count) + 1) / max(count, 1) - 1 if axes.size == 3 else 0 * turn
    ring = np.sqrt(1 - height**2)
    spread = np.column_stack([ring * np.cos(turn), ring * np.sin(turn), height])[:, : axes.size]
    within_axes = np.vstack([np.eye(axes.size), -np.eye(axes.size), spread])
    return within_axes @ np.eye(dimensions)[axes]


def bound_axes(probe: Probe, centre: np.ndarray) -> np.ndarray:
    """Return the axes along which there is a force somewhere."""
    steps = np.outer([3.0, -3.0, 30.0, -30.0], np.ones(centre.size))
    for step in (steps[:2], steps[2:]):
        forces = probe.force(centre + step)
        if np.isnan(forces).any():  # a table ends before there
            forces = probe.force(centre + np.multiply.outer(_NEARER, step).reshape(-1, centre.size))
        pushed = (abs(forces) > _CANCELLED).any(axis=0)
        if pushed.all():
            break
    return np.flatnonzero(pushed)


def free_axes(probe: Probe, centre: np.ndarray) -> tuple[int, ...]:
    """Return the axes along which there is no force anywhere."""
    return tuple(sorted({*range(centre.size)} - {*bound_axes(probe, centre).tolist()}))


class Landscape:
    """The potential along rays from `centre`, which grow as far as the energies asked about."""

    def __init__(self, probe: Probe, centre: np.ndarray) -> None:
        self.probe = probe
        self.centre = centre
        self.axes = bound_axes(probe, centre)
        self.directions = _directions(self.axes, centre.size)
        self.radii = np.zeros(1)
        # Over (ray, radius); NaN where a ray has not been followed.
        self.pull = np.zeros((len(self.directions), 1))
        self.height = np.zeros((len(self.directions), 1))
        self._followed = np.ones(len(self.directions), int)

    def _rise_to(self, energy: float) -> None:
        """Extend each ray until its potential reaches `energy`, or it has the greatest length."""
        while True:
            low = np.nanmax(self.height, axis=1) < energy
            low &= self.radii[self._followed - 1] < _LONGEST_RAY
            if not low.any():
                return
            known = self._followed[low].min()
            if known == self.radii.size:
                end = self.radii[-1]
                more = np.linspace(end, max(end * _GROWTH, 100 * SMALL), _POINTS + 1)[1:]
                self.radii = np.append(self.radii, more)
                gap = np.full((len(low), _POINTS), np.nan)
                self.pull = np.hstack([self.pull, gap])
                self.height = np.hstack([self.height, gap])
            self._follow(np.flatnonzero(low & (self._followed == known)), known)

    def _follow(self, rays: np.ndarray, first: int) -> None:
        """Compute the pull and the potential on these `rays`, for one stage from index `first`."""
        new = slice(first, first + _POINTS)
        directions = self.directions[rays]
        radii = self.radii[first - 1 : new.stop]
        middles = (radii[1:] + radii[:-1]) / 2
        force = self.probe.force(self.centre + middles[:, None] * directions[:, None])
        # A force that is not finite is a wall if it pulls back, or is NaN as beyond a table.
        pull = np.nan_to_num(-np.einsum("rpa,ra->rp", force, directions), nan=_WALL)
        pull = pull.clip(-_WALL, _WALL)
        self.pull[rays, new] = pull
        rise = np.cumsum(pull * np.diff(radii), axis=1)
        self.height[rays, new] = self.height[rays, first - 1, None] + rise
        self._followed[rays] = new.stop

    def _turning_indices(self, energy: float) -> np.ndarray:
        """Return the index on each ray at which it first rises to `energy`; 0 if it never does."""
        self._rise_to(energy)
        return (self.height >= energy).argmax(axis=1)

    def reach(self, energy: float) -> np.ndarray:
        """Return the distance along each ray at which a particle turns; infinite if it does not."""
        turns = self._turning_indices(energy)
        rays = np.arange(len(self.directions))
        with np.errstate(divide="ignore", invalid="ignore"):
            back = (self.height[rays, turns] - energy) / self.pull[rays, turns]
        return np.where(turns > 0, self.radii[turns] - back, np.inf)

    def energy_at_table_end(self) -> float:
        """Return the least energy at which a particle meets a table's end, on the rays so far."""
        heights = self.height[(self.pull == _WALL).any(axis=1)]
        return float(np.where(heights < _WALL**0.5, heights, 0).max(axis=1).min(initial=np.inf))

    def half_widths(self, energy: float) -> np.ndarray:
        """Return the half width along each bound axis at `energy`, or up to a lower barrier."""
        reach = self.walls(energy)[: 2 * self.axes.size]
        return np.maximum(reach.reshape(2, -1).mean(axis=0), SMALL)

    def highest_frequency(self, energy: float) -> float:
        """Return the highest frequency of the local curvature within reach at `energy`."""
        turns = self._turning_indices(energy)
        # Of a ray that never rises so high, the part up to the farthest turning point counts.
        ends = np.where(turns > 0, turns, turns.max() or (self.radii >= 10).argmax())
        # Over an eighth of a stage, so that a jump in the force is steep and not infinite.
        pull = self.pull[:, 1 :: _POINTS // 8]
        radii = self.radii[1 :: _POINTS // 8]
        slopes = np.diff(pull, axis=1) / np.diff(radii)
        inside = (radii[:-1] <= self.radii[ends][:, None]) & (
            radii[:-1] >= self.radii[ends].min() / 20
        )
        return math.sqrt(slopes[inside & (abs(slopes) < 1e90)].max(initial=0.0))

    def _rise_beyond_end(self, ray: int) -> float:
        """Return the rise beyond the end of an open ray, if its force goes on as a power of r."""
        places = [-1 - 3 * _POINTS, -1]
        (inner, outer) = self.pull[ray, places]
        (near, far) = self.radii[places]
        if not (outer > 0 and inner > 0):
            return 0.0
        exponent = math.log(inner / outer) / math.log(far / near) - 1
        return float(outer * far / exponent) if exponent > _LEAST_EXPONENT else math.inf

    def remaining_rise(self, ray: int) -> np.ndarray:
        """Return how much higher an open ray's potential still gets, from each radius on."""
        heights = self.height[ray]
        highest = np.maximum.accumulate(heights[::-1])[::-1]
        return np.maximum(highest, heights[-1] + self._rise_beyond_end(ray)) - heights

    def exits(self, energy: float, bath_energy: float) -> list[Exit]:
        """Return the rays along which a particle of this `energy` can leave for good."""
        exits = []
        for ray in np.flatnonzero(np.isinf(self.reach(energy))).tolist():
            rises = np.nan_to_num(np.diff(self.height[ray])).clip(0)
            last = int(np.count_nonzero(np.cumsum(rises[::-1]) > _NEGLIGIBLE_RISE * bath_energy))
            if self.radii[last] >= _LONGEST_RAY / 2:
                # A periodic or a logarithmic potential rises for ever, but a slow power does not.
                far = self.pull[ray, self.radii > _LONGEST_RAY / 20]
                if not ((far > 0).all() and self._rise_beyond_end(ray) < math.inf):
                    continue
                last = -far.size
            exits.append(Exit(self.height[ray, : last + 1].max(), self.radii[last], ray))
        return exits

    def escape_radius(self, energy: float, bath_energy: float) -> float:
        """Return the distance beyond the barriers; 0 if there is no way out below `energy`."""
        if not (exits := self.exits(energy, bath_energy)):
            return 0.0
        lowest = min(exits)
        inside = self.reach(lowest.barrier)
        radii = [lowest.radius, *inside[np.isfinite(inside)]]
        if self.axes.size > 1:  # the motion along an axis may never find the lowest exit
            radii += [each.radius for each in exits if each.ray < 2 * self.axes.size]
        return _ESCAPE_MARGIN * float(max(radii))

    def walls(self, energy: float) -> np.ndarray:
        """Return each ray's `reach`, or else the distance to its barrier's top or its flat end."""
        reach = self.reach(energy)
        for ray in np.flatnonzero(np.isinf(reach)):
            height = self.height[ray]
            reach[ray] = self.radii[(height >= (1 - _TOP_TOLERANCE) * np.nanmax(height)).argmax()]
        return reach

    def further_minima(self, energy: float, bath_energy: float) -> list[tuple[float, np.ndarray]]:
        """Return the barrier before each ray's next minimum, and its place; the lowest first."""
        turns = self._turning_indices(energy)
        found = []
        for ray, direction in enumerate(self.directions):
            pull, height = (a[ray, : turns[ray] or None] for a in (self.pull, self.height))
            barriers = np.maximum.accumulate(height)
            minima = (
                (pull[:-1] < 0)
                & (pull[1:] >= 0)
                & ((barriers - height)[1:] > _NEGLIGIBLE_RISE * bath_energy)
            )
            for index in np.flatnonzero(minima)[:1]:
                found.append((float(barriers[index]), self.centre + self.radii[index] * direction))
        return sorted(found, key=lambda minimum: minimum[0])


# The tail of a well: where a particle has escaped, and where its orbit is below a band.


class Escape(NamedTuple):
    """When a particle is known to be unbound.

    It must be beyond `radius`, and move outward fast enough to climb what is left of the potential.
    At the distance r, that is at most ``depth * (radius / r)**exponent``.
    """

    radius: float = 0.0  # 0 if there is no way out
    depth: float = 0.0
    exponent: float = 0.0
    axes: Vector = (1.0, 1.0, 1.0)  # 0 for an axis that leads nowhere, and so adds no distance


def escape_from(landscape: Landscape, energy: float, bath_energy: float) -> Escape:
    """Return the conditions of an escape, if a way out is open below `energy`."""
    if not (radius := landscape.escape_radius(energy, bath_energy)):
        return Escape()
    exits = landscape.exits(energy, bath_energy)
    axes = _open_axes(landscape, exits)
    if not any(axes):
        return Escape()
    beyond = landscape.radii >= radius
    first = max(int(beyond.argmax()) - 1, 0) if beyond.any() else -1
    # Of the exits that the radius encloses, the one that has most left to climb counts.
    left = np.max([landscape.remaining_rise(e.ray) for e in exits if e.radius <= radius], axis=0)
    depth = float(left[first])
    later = beyond & (left > 0) & (landscape.radii > 1.05 * radius)
    slopes = np.log(depth / left[later]) / np.log(landscape.radii[later] / radius)
    return Escape(
        radius, _DEPTH_MARGIN * depth, float(slopes.min(initial=_GREATEST_EXPONENT)), axes
    )


def _open_axes(landscape: Landscape, exits: list[Exit]) -> Vector:
    """Return 1 for each axis along which a particle can leave, and 0 for the others."""
    lowest = min(each.barrier for each in exits)
    rays = [e.ray for e in exits if e.barrier <= 2 * lowest or e.ray < 2 * landscape.axes.size]
    is_open = abs(landscape.directions[rays]).max(axis=0) > _LEAST_COMPONENT
    # A magnetic field turns a particle back in its plane, unless the force outward keeps growing.
    gyration = landscape.probe.motion.gyration
    outward = -landscape.pull[rays, -1].min()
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
