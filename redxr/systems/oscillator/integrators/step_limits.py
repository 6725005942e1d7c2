"""The frequencies that steps must resolve, the monitors' limits, and the times at which steps end.

A built-in force states when it is switched. A user's force is scanned, and where it changes faster
than the steps, they are cut into shorter ones. Times are in natural units.
"""

import math
from functools import lru_cache

import numpy as np

from redxr.fields.bands import interval_around
from redxr.forces import Force
from redxr.forces.kernels import Law
from redxr.forces.user.force import as_vector
from redxr.kernels.vectors import ZERO, Vector
from redxr.systems.oscillator.harmonic_balance import USUAL_ENERGIES, estimate_in
from redxr.systems.oscillator.kernels.monitors import EscapeBoundary, Limits
from redxr.systems.oscillator.motion import (
    linear_motion,
    random_forces,
    timed_forces,
    users_force_reads,
)
from redxr.systems.oscillator.system import OscillatorModel
from redxr.systems.oscillator.time_scales import excitation_at_omega0
from redxr.systems.oscillator.well.measuring import mechanics_of
from redxr.systems.oscillator.well.probe import Epoch, Probe, last_time
from redxr.systems.oscillator.well.time_scan import BATCH_CELLS, WINDOW_CELLS, Pieces, TimeScan

USUAL_STEPS = 20  # the Stepper's default
MOST_STEPS = 1e6  # in a period, that a Stepper accepts
FEWEST_STEPS = 10  # in a period of the motion; a fourth-order step then errs by a percent
# The stronger an anharmonicity, the more the third harmonic counts: fully once the resonance has
# moved by about a third.
_HARMONIC_WEIGHT = 7
_OFF_RESONANCE = 1.5  # far from the resonance the response is weak, and steps may be this coarser
# The share of a particle's energy that the steps may make or lose. Without a field, the path is the
# result: the estimate may be low by half, so this keeps the energy to about 0.1%. A field renews
# the whole energy at random, in the time for which the particle remembers an error.
_DEFECT = 5e-4
_DEFECT_IN_A_FIELD = 1e-2
_ANY_STIFFNESS = 1e6  # beyond any band

# The scan of a user's force in time.
_OFFSETS = np.array([[0.37, -0.61, 0.83], [-1.9, 1.3, -0.7]])  # from the equilibrium
_VELOCITIES = np.array([[0.9, 0.47, -0.53], [-1.1, -1.7, 0.6], [0.3, -0.2, 1.4]])
# Times Γ; the radiation reaction in `forces.kernels` reads the force so much later.
_REACTION_DELAYS = (0.0, 1.5, 3.0)
# Samples that are scanned before a run starts; the workers scan the rest. While no change at all
# has been found, the scan goes on longer.
_MOST_SAMPLES = 2**20
_MOST_SAMPLES_WITHOUT_CHANGE = 2**23
_LATEST_LIKELY_TIME = 1e9  # likely times after this are ignored
_REMEDY = (
    "give its highest angular frequency as Force(..., omega=), about 2/w for a kick of length w"
)


@lru_cache(maxsize=256)
def fastest_frequency(model: OscillatorModel) -> float:
    """Return the frequency whose period the steps must resolve, in natural units."""
    rates = [
        min(
            high.frequency + _HARMONIC_WEIGHT * (high.frequency - low.frequency), 3 * high.frequency
        )
        for low, high in estimate_in(model.system, model.field).ranges(USUAL_ENERGIES)
    ]
    rates += [force.top_frequency for force in model.system.forces]
    scales = model.system.scales
    usual = math.sqrt(USUAL_ENERGIES * excitation_at_omega0(model))
    speed = usual + model.profile.start
    rates += [f.passing_frequency(speed, scales) * scales.omega for f in model.system.forces]
    if model.field:
        rates.append(model.field.intervals[-1][1] / _OFF_RESONANCE)
    well = model.profile.measured
    return max(1.0, max(rates) / model.system.scales.omega, well.fastest if well else 0.0)


@lru_cache(maxsize=256)
def monitor_limits(model: OscillatorModel) -> Limits:
    """Return the bounds of the band, the energy defect and the well."""
    well = model.profile.measured
    defect = _DEFECT_IN_A_FIELD if model.field else _DEFECT
    low, high = _band_limits(model)
    if random_forces(model.system):  # both measures would follow the noise
        low = -math.inf
        high = math.inf
        defect = math.inf
    x, y, z = (*(well.centres[0] if well else ()), *ZERO)[:3]
    escape = EscapeBoundary()
    if well and well.escape_radius:
        escape = EscapeBoundary(
            well.escape_radius, well.escape_depth, well.escape_exponent, well.escape_axes
        )
    return Limits(float(low), float(high), defect, _damping_rate(model), (x, y, z), escape)


def _damping_rate(model: OscillatorModel) -> float:
    """Return the rate at which the fastest motion, whose steps err most, loses its energy."""
    scales = model.system.scales
    frequency, width = (part / scales.omega for part in max(model.lines))
    # Radiation makes up to 2Γω² of a width, in a magnetic field. The rest is a user's friction.
    friction = max(width - 2 * scales.reaction * frequency**2, 0.0)
    least = min(friction, _least_friction(model)) if friction else 0.0
    return width - (friction - least) if model.system.damping else least


def _least_friction(model: OscillatorModel) -> float:
    """Return the lowest rate of friction at the places and speeds that a particle can reach.

    The friction at rest will not do: one such as Doppler cooling hardly acts on a fast particle.
    """
    well = model.profile.measured
    if not (well and users_force_reads(model.system, "v")):
        return math.inf
    probe = Probe(mechanics_of(model.system, model.field), Epoch())
    centre = well.centres[0]
    shares = np.linspace(-1, 1, 8)[:, None, None] * np.eye(len(centre))
    top_speed = math.sqrt(2 * (well.start_energy + well.rare_energy))
    x, v = np.broadcast_arrays(centre + model.profile.start * shares[:, None], top_speed * shares)
    with np.errstate(all="ignore"):
        odd = (probe.force(x, -v) - probe.force(x, v)) / 2
        rates = (odd * v).sum(axis=-1) / (v * v).sum(axis=-1)
    return max(float(rates.min(initial=math.inf, where=np.isfinite(rates))), 0.0)


def _band_limits(model: OscillatorModel) -> tuple[float, float]:
    """Return the extra stiffness at which a particle leaves the band, below and above."""
    from scipy.optimize import bisect  # slow to import, and the closed form never needs it

    estimate = estimate_in(model.system, model.field)
    well = model.profile.measured
    may_change = users_force_reads(model.system, "t")
    if model.field is None or (well and well.is_linear and not may_change):
        return -math.inf, math.inf
    if well and not well.fits_estimate:
        # The monitor sees one stiffness, which says too little of several modes or basins.
        if estimate.motion.gyration or well.is_shaken:
            return -math.inf, math.inf
        stretch = interval_around(model.field.intervals, max(model.lines).frequency)
        top = stretch[1] / estimate.scales.omega if stretch else math.inf
        stretch = interval_around(model.field.intervals, min(model.lines).frequency)
        bottom = stretch[0] / estimate.scales.omega if stretch and well.is_linear else 0.0
        low = bottom**2 - estimate.motion.stiffness if bottom else -math.inf
        return low, top**2 - estimate.motion.stiffness
    least, most, _ = estimate.stiffness(1)
    usual = (least + most) / 2
    stretches = [interval_around(model.field.intervals, f) for f, _ in estimate.lines_at(usual)]

    def covered(extra: float) -> bool:
        return all(
            not line.frequency or (stretch and stretch[0] <= line.frequency <= stretch[1])
            for line, stretch in zip(estimate.lines_at(extra), stretches, strict=True)
        )

    def edge(far: float) -> float:
        if covered(far):
            return far
        return bisect(lambda extra: covered(extra) - 0.5, usual, far, xtol=1e-15, maxiter=200)

    if not covered(usual):  # the band misses the resonance, which `simulate` has reported
        return -math.inf, math.inf
    # On its way out of a well, a particle passes every low frequency.
    low = -math.inf if well and well.escape_radius else edge(-_ANY_STIFFNESS)
    return low, edge(_ANY_STIFFNESS)


# The times at which steps must end so that they follow each force.


def step_ends(
    model: OscillatorModel, step: float, start: float, stop: float, most: float = math.inf
) -> tuple[np.ndarray, float]:
    """Return the times from `start` on at which steps of length `step` must end, and their limit.

    The limit is `stop`, or an earlier time once there are more than `most` of them. The start of a
    run is among the times.
    """
    omega = model.system.scales.omega
    found = [np.array([0.0, *(t for f in model.system.forces for t in f.switch_times)]) * omega]
    if model.profile.follows_time and timed_forces(model.system):
        scan = _scan_of(model)
        reaction = linear_motion(model.system, model.field).reaction
        reach = 2 * scan.cell + _REACTION_DELAYS[-1] * reaction
        count = 0
        batches = (
            np.array([max(start - reach, 0), stop + reach]) // (BATCH_CELLS * scan.cell)
        ).astype(int)
        for window in (
            w for batch in range(batches[0], batches[1] + 1) for w in scan.windows(batch)
        ):
            begins = window * WINDOW_CELLS * scan.cell
            if count > most and begins - reach > start + 4 * step:
                stop = min(stop, begins - reach)
            if begins - reach >= stop:
                break
            if begins + WINDOW_CELLS * scan.cell + reach > start:
                found.append(_ends_for(scan, scan.pieces(window), step, reaction))
                count += found[-1].size
    times = np.unique(np.concatenate(found))
    return times[(times >= start) & (times <= stop)], stop


def _ends_for(scan: TimeScan, pieces: Pieces, step: float, reaction: float) -> np.ndarray:
    """Return the ends of steps that cover the `pieces`; finer steps are cut more finely too."""
    lengths = scan.cell * 0.5**pieces.halvings
    if not lengths.size or step <= 4 * lengths.min():  # the steps follow the force as they are
        return np.empty(0)
    coarser = max(math.ceil(math.log2(step / scan.cell) - 0.1), 0)
    # Short steps divide a whole one evenly, and stay far longer than the time's rounding.
    most = min(29, math.floor(math.log2(step / (16 * np.spacing(pieces.start.max() + step)))))
    short = step * 0.5 ** np.minimum(pieces.halvings + coarser, max(most, 0))
    ends = []
    for ahead in {factor * reaction for factor in _REACTION_DELAYS}:
        first = np.floor((pieces.start - ahead) / short) - 1
        counts = (np.ceil((pieces.start - ahead + lengths) / short) + 2 - first).astype(int)
        within = np.arange(counts.sum()) - np.repeat(np.cumsum(counts) - counts, counts)
        ends.append((np.repeat(first, counts) + within) * np.repeat(short, counts))
    return np.unique(np.concatenate(ends))


def fast_force_warnings(model: OscillatorModel, duration: float) -> list[str]:
    """Return the reasons why steps may miss what a user's force does within `duration` s."""
    if not (forces := timed_forces(model.system)):
        return []
    scan = _scan_of(model)
    omega = model.system.scales.omega
    stop = duration * omega
    work = 0
    changes = False
    for number in range(int(stop // (BATCH_CELLS * scan.cell)) + 1):
        batch = scan.batch(number)
        work += BATCH_CELLS * batch.samples
        changes = changes or batch.changes
        if batch.short_kick <= stop:
            return [_short_kick_warning(model, batch.short_kick)]
        for window in _windows_before(scan, number, stop):
            pieces = scan.pieces(window)
            if warning := _too_fast_warning(model, scan, window, stop):
                return [warning]
            if not model.profile.follows_time and (pieces.start[pieces.halvings > 2] < stop).any():
                return [
                    f"{_timed_force_names(model)} changes faster than the steps that an earlier "
                    "redxr chose for this archive, which keeps them: simulate the whole run again"
                ]
            work += pieces.work
        if work > (_MOST_SAMPLES if changes else _MOST_SAMPLES_WITHOUT_CHANGE):
            break
    if changes or all(force.omega for force in forces) or _lack_of_change_is_explained(model, scan):
        return []
    return [
        f"{_timed_force_names(model)} reads t, but no change in time was found, so the steps may "
        f"miss a short kick: check that its times are in s, and {_REMEDY}"
    ]


def fast_force_warnings_between(model: OscillatorModel, start: float, stop: float) -> list[str]:
    """Return why the steps of a block may have missed what a user's force did between two times."""
    if not (model.profile.follows_time and timed_forces(model.system)):
        return []
    scan = _scan_of(model)
    first, last = (int(max(time, 0) // (BATCH_CELLS * scan.cell)) for time in (start, stop))
    numbers = range(first, last + 1)
    short_kick = min(scan.batch(number).short_kick for number in numbers)
    if short_kick <= stop:
        return [_short_kick_warning(model, short_kick)]
    for number in numbers:
        for window in _windows_before(scan, number, stop):
            if warning := _too_fast_warning(model, scan, window, stop):
                return [warning]
    return []


def _windows_before(scan: TimeScan, number: int, stop: float) -> list[int]:
    """Return the windows with pieces that begin before `stop`, in the batch with this `number`."""
    return [window for window in scan.windows(number) if window * WINDOW_CELLS * scan.cell < stop]


def _too_fast_warning(model: OscillatorModel, scan: TimeScan, window: int, stop: float) -> str:
    """Return why the steps do not follow the force in this `window` before `stop`; or ""."""
    too_fast_from = scan.too_fast_from(window)
    if too_fast_from <= stop:
        return (
            f"{_timed_force_names(model)} changes too fast for the steps to follow, at "
            f"t = {too_fast_from / model.system.scales.omega:.4g} s: {_REMEDY}"
        )
    return ""


def _short_kick_warning(model: OscillatorModel, time: float) -> str:
    """Return the warning that a kick at this natural `time` is too short to be found for sure."""
    return (
        f"{_timed_force_names(model)} has a kick at t = {time / model.system.scales.omega:.6g} s "
        f"that is so short that the steps may miss it, or others like it: {_REMEDY}"
    )


def _timed_force_names(model: OscillatorModel) -> str:
    """Return the user's forces that read the time, as text for a message."""
    return " or ".join(map(repr, timed_forces(model.system)))


def _lack_of_change_is_explained(model: OscillatorModel, scan: TimeScan) -> bool:
    """Return True if the force acts only after the run, or a parameter of 0 switches it off."""
    well = model.profile.measured
    if scan.changes_at_likely_times() or (well and well.is_driven):
        return True
    system = model.system
    forces = (force.with_ones_for_zeros() for force in timed_forces(system))
    others = tuple(force.law(system.scales, system.dimensions) for force in forces)
    return others != _timed_laws(model) and _scan(model, others).changes_at_likely_times()


def _timed_laws(model: OscillatorModel) -> tuple[Law, ...]:
    """Return the laws of the user's forces that read the time."""
    system = model.system
    return tuple(force.law(system.scales, system.dimensions) for force in timed_forces(system))


@lru_cache(maxsize=64)
def _scan_of(model: OscillatorModel) -> TimeScan:
    """Return the scan of the model's forces in time, which is kept between blocks."""
    return _scan(model, _timed_laws(model))


def _scan(model: OscillatorModel, laws: tuple[Law, ...]) -> TimeScan:
    """Return a new scan of these `laws`, which stand for the user's forces that read the time."""
    scales = model.system.scales
    forces = timed_forces(model.system)
    likely = np.unique(np.concatenate([force.likely_times() for force in forces]))
    return TimeScan(
        laws,
        tuple(_sampled_states(model, force, law) for force, law in zip(forces, laws, strict=True)),
        likely[likely < _LATEST_LIKELY_TIME / scales.omega] * scales.omega,
        2 * math.pi / (USUAL_STEPS * fastest_frequency(model)),
        last_time(laws),
    )


def _sampled_states(
    model: OscillatorModel, force: Force, law: Law
) -> tuple[tuple[Vector, Vector], ...]:
    """Return the x and v at which to sample: about the equilibrium, and at the farthest start."""
    well = model.profile.measured
    centre, start = map(as_vector, (well.centres[0], well.start.position) if well else (ZERO, ZERO))
    places = [*(centre + _OFFSETS), start]
    states = [(as_vector(x), as_vector(v)) for x, v in zip(places, _VELOCITIES, strict=True)]
    # Beyond a table the function raises, which is slow.
    inside = [
        state for state in states if not np.isnan(law.force(*state, 0.0, law.parameters)).any()
    ]
    count = 3 if {"x", "v"} & {*force.function.used} else 1
    return tuple(inside[:count]) or ((start, ZERO),)
