"""What analyses need to know of an oscillator's forces, found once when a run is made.

It is stored with the run, because a user's force cannot be evaluated after that.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from redxr.fields.bands import Band, Line, scaled
from redxr.forces.base import Quiver
from redxr.kernels.vectors import Vector
from redxr.systems.oscillator.harmonic_balance import Estimate
from redxr.systems.oscillator.linear import BoundCharge
from redxr.systems.oscillator.motion import potential_at, random_forces, timed_forces, users_forces
from redxr.systems.oscillator.well.coverage import jitter
from redxr.systems.oscillator.well.energy_balance import EnergyDiffusion
from redxr.systems.oscillator.well.measuring import natural_starts
from redxr.systems.oscillator.well.potential import Escape, Landscape, free_axes, slow_distances
from redxr.systems.oscillator.well.probe import jacobians
from redxr.systems.oscillator.well.starts import missed_frequencies
from redxr.systems.oscillator.well.survey import (
    Start,
    Survey,
    force_table,
    horizon_of,
    is_symmetric,
)

# The escape radius under applied forces, in natural units.
_RADII = np.geomspace(1, 32, 21)  # times the escape radius, at which the force is looked at
_HALFWAY = -5  # the index of the radius that is half of the last
# How many evenly spread times, and how many likely ones, a user's force is sampled at.
_TIME_SAMPLES = 512
_LONGEST_RETURN = 1e7  # an orbit that takes longer than this on its way out is as good as unbound
_NEGLIGIBLE_FORCE = 1e-12  # a force below this counts as zero

# The measured profile.
_SAME_LINE = 1e-6  # a measured line within this share of the estimate's is that line
_MIN_SLOWNESS = 1.1  # times the narrowest line's time; a relaxation within that is the line's
_ALIASED_SHARE = 0.003  # the share of a mean square that analyses allow to be aliased
# Errors of the squared frequency at the default step, as measured on springs.
_SOFTENING_ERROR = 1.3e-5
_STIFFENING_ERROR = 4.5e-6
_MAX_DETUNING = 20  # linewidths, of the 110 in a wing, by which steps may move a line
_FAST_CARRIER = 3  # times the frequency that steps follow anyway; they then have under 7 for it
_MAX_CARRIER = 1e4  # a force that changes faster has no frequency, or one in the wrong unit
_NEVER = 1e99  # stands for an infinite time, as JSON has no infinity

Matrix = tuple[tuple[float, ...], ...]


def under_applied_forces(escape: Escape, system: BoundCharge, survey: Survey, far: float) -> Escape:
    """Return the well's `escape`, made safe for light and for starts up to `far` out.

    Light, or another applied force, may still turn a particle back. It adds a quiver to the
    particle's drift, and only the drift says whether it is bound. All is in natural units.
    """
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
    if change[-1] > max(0.7 * change[_HALFWAY], _NEGLIGIBLE_FORCE) or any(
        not {"x", "v"} & {*force.function.used} for force in timed_forces(system)
    ):
        distance = math.inf
    if not distance:
        return escape
    # Nothing comes back from where the well's outward force is always the stronger.
    least = outward.min(axis=0)
    dominates = (least.max(axis=1) > peak) & (abs(least[-1]).min() > peak)
    count = int(np.logical_and.accumulate(dominates[::-1]).sum())
    if count:
        return escape._replace(radius=escape.radius * float(_RADII[-count]))
    if distance == math.inf:
        return Escape()
    return _beyond_quiver(escape, far, speed, distance, max(each.end for each in quivers))


def _outward_forces(system: BoundCharge, survey: Survey, radii: np.ndarray) -> np.ndarray:
    """Return the force without light, over (time, radius, direction along an axis)."""
    probe = survey.probe
    times = np.array([survey.history.epochs[0].time])
    if timed := timed_forces(system):
        likely = (
            np.concatenate([f.likely_times()[:_TIME_SAMPLES] for f in timed]) * system.scales.omega
        )
        spread = np.geomspace(0.1, horizon_of(probe.mechanics), _TIME_SAMPLES)
        times = np.concatenate([times, spread, likely[(likely >= 0) & (likely < _LONGEST_RETURN)]])
    directions = np.vstack([np.eye(probe.dimensions), -np.eye(probe.dimensions)])
    places = np.tile(
        survey.basins[0].centre + radii[:, None, None] * directions, (times.size, 1, 1, 1)
    )
    force = probe.force(places, times=np.repeat(times, radii.size * len(directions)))
    return np.nan_to_num((force * directions).sum(axis=-1), posinf=0, neginf=0)


def _beyond_uphill_turns(
    escape: Escape, survey: Survey, outward: np.ndarray, gain: float
) -> Escape:
    """Return `escape` beyond where a uniform force turns back the hottest start.

    `outward` is the force over (radius, direction), and light adds up to `gain` to the speed.
    """
    ahead, behind = np.hsplit(outward[_HALFWAY:], 2)
    if not np.ptp([*ahead, *-behind], axis=0).max() < 0.1 * abs(ahead).max() - _NEGLIGIBLE_FORCE:
        return escape
    energy = (math.sqrt(2 * survey.start_energy) + gain) ** 2 / 2
    reach = Landscape(survey.probe, survey.basins[0].centre).reach(energy)
    return escape._replace(radius=float(reach[np.isfinite(reach)].max(initial=escape.radius)))


def _beyond_quiver(escape: Escape, far: float, speed: float, distance: float, end: float) -> Escape:
    """Return `escape` further out than a bound particle can get while the light is on.

    A bound drift at the distance r is slower than √(2·depth)·(radius/r)^(exponent/2), which limits
    how far it gets by the time `end`. The quiver adds `distance` to that, both ways.
    """
    radius = escape.radius
    power = 1 + escape.exponent / 2
    drift = math.sqrt(2 * escape.depth)
    first = max((far + 2 * distance) / radius, 1)
    last = (first**power + power * drift * min(end, _LONGEST_RETURN) / radius) ** (1 / power)
    if end > _LONGEST_RETURN and last > _RADII[-1] * first:
        # In a well with a long tail that is too far to wait for, so the speed must exceed both.
        return Escape(radius + 2 * distance, (drift + speed) ** 2 / 2, 0.0, escape.axes)
    depth = escape.depth / last**escape.exponent
    return escape._replace(radius=last * radius + 2 * distance, depth=depth)


class Well(NamedTuple):
    """What was measured of forces that shape the well, in natural units."""

    centres: Matrix  # the equilibria, the origin's first
    stiffness: Matrix | None  # about that one, if small motions are harmonic
    is_linear: bool
    anharmonicity: float  # the force's departure from its tangent at the mean energy; at most 1
    is_driven: bool  # by a force that keeps changing in time
    is_shaken: bool  # whether that force is not uniform, as in a Paul trap
    top_frequencies: tuple[float, ...]  # below which lies nearly all of x, of v, and of the force
    last_change: float  # of a well that is switched or ramped; 0 if it stays as it is
    undamped: tuple[float, ...]  # frequencies of the modes that the field feeds and nothing damps
    free_axes: tuple[int, ...]  # along which there is no force
    box: Matrix  # (low or high, axis): the region in which the field keeps the particle
    floor: float  # the potential at the lowest equilibrium
    mean_energy: float  # above the bottom
    rare_energy: float  # above the bottom; it is exceeded e⁻¹² of the time
    start: Start
    start_energy: float  # above the bottom, rounded up
    fastest: float  # the frequency that steps must resolve
    escape_radius: float  # from the first equilibrium; 0 if there is no way out
    slowness: float  # the energy's relaxation time over the narrowest line's
    hopping_time: float  # between basins; 0 if there is one, or the start fills them evenly
    fits_estimate: bool  # whether the resonances are those of a stiffer or softer spring
    table: Matrix | None  # x and the whole force, of a user's static force in one dimension
    jitter: float  # the kinetic energy along each axis from the band far above the resonances
    has_default_band: bool
    # The archives of releases 0.1 and 0.2 lack what follows.
    escape_depth: float = 0.0  # see `Escape` for these three
    escape_exponent: float = 0.0
    escape_axes: Vector = (1.0, 1.0, 1.0)
    missed_starts: tuple[float, ...] = ()  # the range of the starts' frequencies outside the band
    slow_distances: tuple[float, ...] = ()  # by axis; orbits that go further are below the band
    times_escapes: bool = False  # whether the run has `event_time` for its escapes

    @property
    def heats(self) -> bool:
        """True if the field feeds an undamped mode, so that there is no steady state."""
        return bool(self.undamped)


class Profile(NamedTuple):
    """Resonances in rad/s, and distances in natural units."""

    lines: tuple[Line, ...]
    smear: float  # how far the mean energy moves a resonance
    well: float  # how far from the origin nonlinear forces let the particle roam; 0 without any
    start: float  # the largest amplitude of a given start
    measured: Well | None = None  # None for a spring, and in the archives of the first release
    start_to_wall: float = 0.0  # the largest amplitude of a given start along a mirror's normal
    follows_time: bool = False  # whether steps are cut where a user's force is fast; not up to 0.2

    @classmethod
    def restore(cls, plain: dict[str, Any]) -> "Profile":
        """Return the profile from the form that it has after a passage through JSON."""
        lines = tuple(Line(*line) for line in plain["lines"])
        measured = None
        if given := plain.get("measured"):
            start = Start(tuple(given["start"]["position"]), given["start"]["speed"])
            known = {name: _as_tuples(given[name]) for name in Well._fields if name in given}
            measured = Well(**known)._replace(start=start)
        to_wall = plain.get("start_to_wall", 0.0)
        sizes = plain["smear"], plain["well"], plain["start"]
        return cls(lines, *sizes, measured, to_wall, plain.get("follows_time", False))


def _as_tuples(value: Any) -> Any:
    """Return `value` with its arrays and lists turned into nested tuples."""
    value = value.tolist() if isinstance(value, np.ndarray) else value
    return tuple(map(_as_tuples, value)) if isinstance(value, list) else value


def estimated_profile(estimate: Estimate, initial: np.ndarray | None) -> Profile:
    """Return a spring's profile, for a start at `initial` (particle, x or p, axis) in SI."""
    ranges = estimate.ranges(1, lasting=True)
    smear = max((high.frequency - low.frequency for low, high in ranges), default=0.0)
    start = 0.0
    scales = estimate.scales
    if initial is not None:
        start = np.hypot(initial[:, 0] / scales.length, initial[:, 1] / scales.momentum).max()
    is_timed = bool(timed_forces(estimate.system))
    return Profile(estimate.lines, smear, estimate.extent, float(start), follows_time=is_timed)


def mirrored_profile(
    estimate: Estimate, lines: tuple[Line, ...], normal: int, initial: np.ndarray | None
) -> Profile:
    """Return the profile of a spring that has these `lines` beside mirrors with this `normal`."""
    profile = estimated_profile(estimate, initial)._replace(lines=lines)
    if initial is None or normal >= initial.shape[2]:
        return profile
    return profile._replace(start_to_wall=estimated_profile(estimate, initial[..., normal]).start)


def measured_profile(
    estimate: Estimate,
    survey: Survey,
    start: Start,
    initial: np.ndarray | None,
    band: Band,
    *,
    has_default_band: bool,
) -> Profile:
    """Return the profile of forces that shape the well, from their `survey`."""
    system = estimate.system
    omega = estimate.scales.omega
    basins = survey.basins
    estimated = estimated_profile(estimate, initial)
    reaction = survey.probe.motion.reaction
    lines = tuple(Line(frequency * omega, abs(width) * omega) for frequency, width in survey.modes)
    fits = len(lines) == len(estimated.lines) and np.allclose(
        np.array(sorted(lines))[:, 0], np.array(sorted(estimated.lines))[:, 0], _SAME_LINE, 0
    )
    narrowest = min(line.width for line in lines)
    if fits and math.isclose(narrowest, min(line.width for line in estimated.lines), rel_tol=0.01):
        lines = estimated.lines
        smear = estimated.smear
    else:
        smear = omega * max(high - low for _, low, high in survey.ranges(lambda b: b.mean_energy))
    times = [b.balance.relaxation_time() for b in basins if isinstance(b.balance, EnergyDiffusion)]
    slowness = max(times, default=0.0) / reaction * narrowest / omega
    corners = np.vstack([basin.box for basin in basins] + _boxes_about_centres(survey))
    starts_evenly = initial is None and is_symmetric(survey)
    custom = users_forces(system)
    changes = len(survey.history.epochs) > 1
    is_noisy = bool(random_forces(system))  # the survey has then seen only a stand-in
    is_static = not (
        any({"v", "t"} & {*force.function.used} for force in custom)
        or survey.probe.shakes
        or is_noisy
    )
    starts = natural_starts(system, initial)
    band = scaled(band, 1 / omega)
    far = float(np.linalg.norm(starts[:, 0] - basins[0].centre, axis=1).max())
    escape = under_applied_forces(_escape(survey), system, survey, far)
    missed = missed_frequencies(survey, starts, band).tolist() if band else []
    has_stiffness = not (changes or _acts_magnetically(survey))
    has_table = custom and is_static and system.dimensions == 1
    well = Well(
        centres=_as_tuples(np.array(survey.centres)),
        stiffness=_as_tuples(basins[0].stiffness) if has_stiffness else None,
        is_linear=not (any(basin.balance for basin in basins) or is_noisy),
        anharmonicity=max(basin.anharmonicity for basin in basins),
        is_driven=survey.history.is_driven or changes,
        is_shaken=survey.probe.shakes,
        top_frequencies=tuple(_top_frequency(survey, derivative) for derivative in range(3)),
        last_change=survey.history.last_change,
        undamped=tuple(mode.frequency for mode in survey.modes if mode.width < 0),
        free_axes=free_axes(survey.probe, basins[0].centre),
        box=_as_tuples(np.array([corners.min(axis=0), corners.max(axis=0)])),
        floor=min(potential_at(system, centre) for centre in survey.centres),
        mean_energy=max(basin.mean_energy for basin in basins),
        rare_energy=max(basin.rare_energy for basin in basins),
        start=start,
        start_energy=survey.start_energy,
        fastest=_fastest(survey),
        escape_radius=escape.radius,
        slowness=slowness if slowness > _MIN_SLOWNESS else 1.0,
        hopping_time=0.0 if starts_evenly else min(survey.hopping_time / reaction, _NEVER),
        fits_estimate=bool(fits) and len(survey.centres) == 1,
        table=_as_tuples(force_table(survey)) if has_table else None,
        jitter=jitter(survey, band),
        has_default_band=has_default_band,
        escape_depth=escape.depth,
        escape_exponent=escape.exponent,
        escape_axes=escape.axes,
        missed_starts=(min(missed), max(missed)) if missed else (),
        slow_distances=_slow_distances(survey, band),
        times_escapes=bool(escape.radius),
    )
    return estimated._replace(
        lines=lines, smear=smear, well=float(abs(corners).max()), measured=well
    )


def _escape(survey: Survey) -> Escape:
    """Return the conditions of an escape from all the basins."""
    first = survey.basins[0]
    escape = first.escape
    if not escape.radius:
        return escape
    # A particle has not escaped while it is in another basin, or where a moving well once was.
    distances = [float(np.linalg.norm(centre - first.centre)) for centre in survey.centres]
    radii = [distance + escape.radius for distance in distances if distance > escape.radius]
    if len(survey.history.epochs) > 1:
        for basin in survey.basins:
            extent = basin.escape.radius or np.linalg.norm(
                abs(basin.box - basin.centre).max(axis=0)
            )
            radii.append(float(np.linalg.norm(basin.centre - first.centre) + extent))
            escape = escape._replace(depth=max(escape.depth, basin.escape.depth))
    return escape._replace(radius=max([escape.radius, *radii]))


def _slow_distances(survey: Survey, band: Band) -> tuple[float, ...]:
    """Return the distance along each axis beyond which an orbit is slower than the band.

    The result is empty unless there is a single static well, in which the distance tells that.
    """
    first = survey.basins[0]
    is_single = len(survey.centres) == len(survey.history.epochs) == 1
    if not (band and is_single and first.balance) or survey.probe.motion.gyration:
        return ()
    return () if survey.probe.shakes else slow_distances(survey.probe, first.centre, band[0][0])


def _acts_magnetically(survey: Survey) -> bool:
    """Return True if a user's force acts like a magnetic field."""
    by_v = jacobians(survey.probe, survey.centres[0])[1]
    return abs(abs(by_v - by_v.T).max() / 2 - abs(survey.probe.motion.gyration)) > 1e-3


def _fastest(survey: Survey) -> float:
    """Return the frequency that all steps must resolve."""
    of_motion = float(
        max(_frequency_against_detuning(survey), *(basin.fastest for basin in survey.basins))
    )
    # For a carrier that never stops, that is far cheaper than to cut each step.
    carrier = survey.history.carrier
    stated = survey.probe.mechanics.top_frequency
    return (
        carrier if _FAST_CARRIER * max(of_motion, stated, 1) < carrier < _MAX_CARRIER else of_motion
    )


def _frequency_against_detuning(survey: Survey) -> float:
    """Return the frequency that steps must resolve so that no line is moved out of its band.

    Steps take the spring exactly and the force by kicks, which errs most where the two cancel.
    """
    spring = survey.probe.motion.stiffness
    needs = [0.0]
    modes = [] if survey.probe.motion.gyration else survey.modes
    for frequency, width in modes:
        extra = abs(frequency**2 - spring)
        shift = (
            _SOFTENING_ERROR * spring * extra / frequency + _STIFFENING_ERROR * frequency * extra**2
        ) / 2
        needs.append((shift / min(_MAX_DETUNING * abs(width), 1e-3 * frequency)) ** 0.25)
    return max(needs)


def _top_frequency(survey: Survey, derivative: int) -> float:
    """Return the frequency below which lies nearly all of x (0), v (1) or the force (2)."""
    tops = (b.balance.top_frequency(derivative, _ALIASED_SHARE) for b in survey.basins if b.balance)
    return max([survey.modes[0].frequency, min(survey.history.carrier, _MAX_CARRIER), *tops])


def _boxes_about_centres(survey: Survey) -> list[np.ndarray]:
    """Return the corners of a box about each equilibrium, taking all to be like the first."""
    first = survey.basins[0]
    nearest = abs(first.box - first.centre).min(axis=0)
    return [np.array([centre - nearest, centre + nearest]) for centre in survey.centres]
