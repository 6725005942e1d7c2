"""When a particle has escaped although light, or another applied force, may still turn it back.

Light adds a quiver to the particle's drift, and only the drift says whether it is bound. All is in
natural units.
"""

import math

import numpy as np

from redxr.forces.base import Quiver
from redxr.systems.oscillator.linear import BoundCharge
from redxr.systems.oscillator.motion import timed_forces
from redxr.systems.oscillator.survey.epochs import horizon_of
from redxr.systems.oscillator.survey.findings import Survey
from redxr.systems.oscillator.survey.landscape import Landscape
from redxr.systems.oscillator.survey.outskirts import Escape

_RADII = np.geomspace(1, 32, 21)  # times the escape radius, at which the force is looked at
_HALFWAY = -5  # the index of half the last of them
_TIMES = 512  # of each kind, at which a user's force is looked at
_LATEST = 1e7  # an orbit that takes longer than this on its way out is as good as unbound
_NEGLIGIBLE = 1e-12  # a force


def under_applied_forces(escape: Escape, system: BoundCharge, survey: Survey, far: float) -> Escape:
    """Return the well's own `escape`, made safe for particles that start up to `far` out."""
    if not escape.radius:
        return escape
    every = (force.quiver(system.scales, system.dimensions) for force in system.forces)
    quivers = [each for each in every if each.force]
    peak, speed, distance, _ = map(math.fsum, zip(Quiver(), *quivers, strict=True))
    with np.errstate(all="ignore"):
        outward = _outward_forces(system, survey, escape.radius * _RADII)
        escape = _beyond_uphill_turns(escape, survey, outward[0], 2 * speed)
        change = np.ptp(outward, axis=0).max(axis=1)
    # A user's force that does not fade with the distance can move a free particle anywhere.
    if change[-1] > max(0.7 * change[_HALFWAY], _NEGLIGIBLE) or any(
        not {"x", "v"} & {*force.function.used} for force in timed_forces(system)
    ):
        distance = math.inf
    if not distance:
        return escape
    # Nothing comes back from where the well's own force outward is always the stronger.
    least = outward.min(axis=0)
    wins = (least.max(axis=1) > peak) & (abs(least[-1]).min() > peak)
    if count := int(np.logical_and.accumulate(wins[::-1]).sum()):
        return escape._replace(radius=escape.radius * float(_RADII[-count]))
    if distance == math.inf:
        return Escape()
    return _beyond_quiver(escape, far, speed, distance, max(each.end for each in quivers))


def _outward_forces(system: BoundCharge, survey: Survey, radii: np.ndarray) -> np.ndarray:
    """Return the force without light, over (time, radius, direction along an axis)."""
    probe, times = survey.probe, np.array([survey.history.epochs[0].time])
    if timed := timed_forces(system):
        hints = np.concatenate([f.likely_times()[:_TIMES] for f in timed]) * system.scales.omega
        spread = np.geomspace(0.1, horizon_of(probe.mechanics), _TIMES)
        times = np.concatenate([times, spread, hints[(hints >= 0) & (hints < _LATEST)]])
    ways = np.vstack([np.eye(probe.dimensions), -np.eye(probe.dimensions)])
    places = np.tile(survey.basins[0].centre + radii[:, None, None] * ways, (times.size, 1, 1, 1))
    force = probe.force(places, times=np.repeat(times, radii.size * len(ways)))
    return np.nan_to_num((force * ways).sum(axis=-1), posinf=0, neginf=0)


def _beyond_uphill_turns(
    escape: Escape, survey: Survey, outward: np.ndarray, gain: float
) -> Escape:
    """Return `escape` beyond where a uniform force turns back the hottest start.

    `outward` is the force over (radius, direction), and light adds up to `gain` to the speed.
    """
    ahead, behind = np.hsplit(outward[_HALFWAY:], 2)
    if not np.ptp([*ahead, *-behind], axis=0).max() < 0.1 * abs(ahead).max() - _NEGLIGIBLE:
        return escape
    energy = (math.sqrt(2 * survey.start_energy) + gain) ** 2 / 2
    reach = Landscape(survey.probe, survey.basins[0].centre).reach(energy)
    return escape._replace(radius=float(reach[np.isfinite(reach)].max(initial=escape.radius)))


def _beyond_quiver(escape: Escape, far: float, speed: float, distance: float, end: float) -> Escape:
    """Return `escape` further out than a bound particle can get while the light is on.

    A bound drift at the distance r is slower than √(2·depth)·(radius/r)^(exponent/2), which limits
    how far it gets by the time `end`. The quiver adds `distance` to that, both ways.
    """
    radius, power = escape.radius, 1 + escape.exponent / 2
    drift, first = math.sqrt(2 * escape.depth), max((far + 2 * distance) / radius, 1)
    last = (first**power + power * drift * min(end, _LATEST) / radius) ** (1 / power)
    if end > _LATEST and last > _RADII[-1] * first:
        # In a well with a long tail that is too far to wait for, so the speed must exceed both.
        return Escape(radius + 2 * distance, (drift + speed) ** 2 / 2, 0.0, escape.axes)
    depth = escape.depth / last**escape.exponent
    return escape._replace(radius=last * radius + 2 * distance, depth=depth)
