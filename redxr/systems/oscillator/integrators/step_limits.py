"""The frequencies that steps must resolve, and the times at which they must end."""

import itertools
import math
from functools import lru_cache

import numpy as np

from redxr.fields.bands import stretch_around
from redxr.forces import Force
from redxr.forces.kernels import Law
from redxr.forces.user.force import as_vector
from redxr.kernels.vectors import ZERO, Vector
from redxr.systems.oscillator.harmonic_balance import USUAL_ENERGIES, estimate_in
from redxr.systems.oscillator.kernels.monitors import Fence, Limits
from redxr.systems.oscillator.motion import linear_motion, random_forces, timed_forces, users_forces
from redxr.systems.oscillator.system import OscillatorModel
from redxr.systems.oscillator.well.measuring import mechanics_of
from redxr.systems.oscillator.well.probe import Epoch, Probe, last_time
from redxr.systems.oscillator.well.time_scan import PAGE, WINDOW, Pieces, TimeScan

# The frequencies that steps must resolve, and those at which the watchdog objects.

USUAL_STEPS = 20  # the Stepper's default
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


@lru_cache(maxsize=256)
def fastest_frequency(model: OscillatorModel) -> float:
    """The frequency whose period the steps must resolve, in natural units."""
    rates = [
        min(
            high.frequency + _HARMONIC_WEIGHT * (high.frequency - low.frequency), 3 * high.frequency
        )
        for low, high in estimate_in(model.system, model.field).ranges(USUAL_ENERGIES)
    ]
    rates += [force.top_frequency for force in model.system.forces]
    scales = model.system.scales
    usual = math.sqrt(USUAL_ENERGIES * model.mode_energy.over_zero_point(scales.omega))
    speed = usual + model.profile.start
    rates += [f.passing_frequency(speed, scales) * scales.omega for f in model.system.forces]
    if model.field:
        rates.append(model.field.intervals[-1][1] / _OFF_RESONANCE)
    well = model.profile.measured
    return max(1.0, max(rates) / model.system.scales.omega, well.fastest if well else 0.0)


@lru_cache(maxsize=256)
def watch_limits(model: OscillatorModel) -> Limits:
    """Return the bounds of the band, the energy defect and the well."""
    well = model.profile.measured
    defect = _DEFECT_IN_A_FIELD if model.field else _DEFECT
    low, high = _band_limits(model)
    if random_forces(model.system):  # both measures would follow the noise
        low = -math.inf
        high = math.inf
        defect = math.inf
    x, y, z = (*(well.centres[0] if well else ()), *ZERO)[:3]
    fence = Fence()
    if well and well.escape_radius:
        fence = Fence(well.escape_radius, well.escape_depth, well.escape_exponent, well.escape_axes)
    return Limits(float(low), float(high), defect, _damping_rate(model), (x, y, z), fence)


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
    if not (well and any("v" in force.function.used for force in users_forces(model.system))):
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


def _may_change(model: OscillatorModel) -> bool:
    return any("t" in force.function.used for force in users_forces(model.system))


def _band_limits(model: OscillatorModel) -> tuple[float, float]:
    """The extra stiffness at which a particle leaves the band, below and above."""
    from scipy.optimize import bisect  # slow to import, and the closed form never needs it

    estimate = estimate_in(model.system, model.field)
    well = model.profile.measured
    if model.field is None or (well and well.is_linear and not _may_change(model)):
        return -math.inf, math.inf
    if well and not well.fits_estimate:
        # The watchdog sees one stiffness, which says too little of several modes or basins.
        if estimate.motion.gyration or well.is_shaken:
            return -math.inf, math.inf
        home = stretch_around(model.field.intervals, max(model.lines).frequency)
        top = home[1] / estimate.scales.omega if home else math.inf
        home = stretch_around(model.field.intervals, min(model.lines).frequency)
        bottom = home[0] / estimate.scales.omega if home and well.is_linear else 0.0
        low = bottom**2 - estimate.motion.stiffness if bottom else -math.inf
        return low, top**2 - estimate.motion.stiffness
    least, most, _ = estimate.stiffness(1)
    usual = (least + most) / 2
    homes = [stretch_around(model.field.intervals, f) for f, _ in estimate.lines_at(usual)]

    def covered(extra: float) -> bool:
        return all(
            not line.frequency or (home and home[0] <= line.frequency <= home[1])
            for line, home in zip(estimate.lines_at(extra), homes, strict=True)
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


# The times at which steps must end so that they follow each force, in natural units.
#
# A built-in force states when it is switched. A user's force is scanned, and where it changes
# faster than the steps, they are cut into shorter ones.

_OFFSETS = np.array([[0.37, -0.61, 0.83], [-1.9, 1.3, -0.7]])  # from the equilibrium
_VELOCITIES = np.array([[0.9, 0.47, -0.53], [-1.1, -1.7, 0.6], [0.3, -0.2, 1.4]])
_LOOK_AHEAD = (0.0, 1.5, 3.0)  # times Γ; the radiation reaction reads the force so much later
# Before a run starts; the workers scan the rest. The search for any change at all goes on longer.
_MOST_SAMPLES = 2**20
_MOST_IN_VAIN = 2**23
_LATEST_HINT = 1e9
_REMEDY = (
    "give its highest angular frequency as Force(..., omega=), about 2/w for a kick of length w"
)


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
        reach = 2 * scan.cell + _LOOK_AHEAD[-1] * reaction
        count = 0
        pages = (np.array([max(start - reach, 0), stop + reach]) // (PAGE * scan.cell)).astype(int)
        for window in (w for page in range(pages[0], pages[1] + 1) for w in scan.windows(page)):
            begins = window * WINDOW * scan.cell
            if count > most and begins - reach > start + 4 * step:
                stop = min(stop, begins - reach)
            if begins - reach >= stop:
                break
            if begins + WINDOW * scan.cell + reach > start:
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
    for ahead in {factor * reaction for factor in _LOOK_AHEAD}:
        first = np.floor((pieces.start - ahead) / short) - 1
        counts = (np.ceil((pieces.start - ahead + lengths) / short) + 2 - first).astype(int)
        within = np.arange(counts.sum()) - np.repeat(np.cumsum(counts) - counts, counts)
        ends.append((np.repeat(first, counts) + within) * np.repeat(short, counts))
    return np.unique(np.concatenate(ends))


def doubts_about_time(model: OscillatorModel, duration: float) -> list[str]:
    """Return the reasons why steps may miss what a user's force does within `duration` s."""
    if not (forces := timed_forces(model.system)):
        return []
    scan = _scan_of(model)
    omega = model.system.scales.omega
    stop = duration * omega
    work = 0
    changes = False
    for number in range(int(stop // (PAGE * scan.cell)) + 1):
        page = scan.page(number)
        work = work + PAGE * page.samples
        changes = changes or page.changes
        if page.lone <= stop:
            return [_too_short(model, page.lone)]
        for window in (w for w in scan.windows(number) if w * WINDOW * scan.cell < stop):
            pieces = scan.pieces(window)
            if doubt := _doubt(model, scan, window, stop):
                return [doubt]
            if not model.profile.follows_time and (pieces.start[pieces.halvings > 2] < stop).any():
                return [
                    f"{_named(model)} changes faster than the steps that an earlier redxr chose "
                    "for this archive, which keeps them: simulate the whole run again"
                ]
            work += pieces.work
        if work > (_MOST_SAMPLES if changes else _MOST_IN_VAIN):
            break
    if changes or all(force.omega for force in forces) or _is_explained(model, scan):
        return []
    return [
        f"{_named(model)} reads t, but no change in time was found, so the steps may miss a short "
        f"kick: check that its times are in s, and {_REMEDY}"
    ]


def doubts_between(model: OscillatorModel, start: float, stop: float) -> list[str]:
    """Return why the steps of a block may have missed what a user's force did between two times."""
    if not (model.profile.follows_time and timed_forces(model.system)):
        return []
    scan = _scan_of(model)
    first, last = (int(max(time, 0) // (PAGE * scan.cell)) for time in (start, stop))
    if (lone := min(scan.page(page).lone for page in range(first, last + 1))) <= stop:
        return [_too_short(model, lone)]
    windows = (window for page in range(first, last + 1) for window in scan.windows(page))
    doubts = (_doubt(model, scan, w, stop) for w in windows if w * WINDOW * scan.cell < stop)
    return list(itertools.islice(filter(None, doubts), 1))


def _doubt(model: OscillatorModel, scan: TimeScan, window: int, stop: float) -> str:
    """Return why the steps do not follow the force in this `window`, before the time `stop`."""
    if (lost := scan.lost(window)) <= stop:
        return (
            f"{_named(model)} changes too fast for the steps to follow, at "
            f"t = {lost / model.system.scales.omega:.4g} s: {_REMEDY}"
        )
    return ""


def _too_short(model: OscillatorModel, time: float) -> str:
    return (
        f"{_named(model)} has a kick at t = {time / model.system.scales.omega:.6g} s that is so "
        f"short that the steps may miss it, or others like it: {_REMEDY}"
    )


def _named(model: OscillatorModel) -> str:
    return " or ".join(map(repr, timed_forces(model.system)))


def _is_explained(model: OscillatorModel, scan: TimeScan) -> bool:
    """Return True if the force acts only after the run, or a parameter of 0 switches it off."""
    well = model.profile.measured
    if scan.changes_at_hints() or (well and well.is_driven):
        return True
    laws = _laws(model)
    others = tuple(law._replace(parameters=tuple(p or 1.0 for p in law.parameters)) for law in laws)
    return others != laws and _scan(model, others).changes_at_hints()


def _laws(model: OscillatorModel) -> tuple[Law, ...]:
    system = model.system
    return tuple(force.law(system.scales, system.dimensions) for force in timed_forces(system))


@lru_cache(maxsize=64)
def _scan_of(model: OscillatorModel) -> TimeScan:
    return _scan(model, _laws(model))


def _scan(model: OscillatorModel, laws: tuple[Law, ...]) -> TimeScan:
    scales = model.system.scales
    forces = timed_forces(model.system)
    hints = np.unique(np.concatenate([force.likely_times() for force in forces]))
    return TimeScan(
        laws,
        tuple(_states(model, force, law) for force, law in zip(forces, laws, strict=True)),
        hints[hints < _LATEST_HINT / scales.omega] * scales.omega,
        2 * math.pi / (USUAL_STEPS * fastest_frequency(model)),
        last_time(laws),
    )


def _states(model: OscillatorModel, force: Force, law: Law) -> tuple[tuple[Vector, Vector], ...]:
    """Return the x and v at which to sample: about the equilibrium, and at the farthest start."""
    well = model.profile.measured
    centre, start = map(as_vector, (well.centres[0], well.start.position) if well else (ZERO, ZERO))
    places = [*(centre + _OFFSETS), start]
    states = [(as_vector(x), as_vector(v)) for x, v in zip(places, _VELOCITIES, strict=True)]
    # Beyond a table the function raises, which is slow.
    inside = [
        state for state in states if not np.isnan(law.force(*state, 0.0, law.parameters)).any()
    ]
    return tuple(inside[: 3 if {"x", "v"} & {*force.function.used} else 1]) or ((start, ZERO),)
