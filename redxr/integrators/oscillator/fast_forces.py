"""The times at which steps must end so that they follow each force, in natural units.

A built-in force states when it is switched. A user's force is scanned, and where it changes faster
than the steps, they are cut into shorter ones.
"""

import itertools
import math
from functools import lru_cache

import numpy as np

from redxr.forces import Force
from redxr.forces.kernels import Law
from redxr.forces.user.force import as_vector
from redxr.integrators.oscillator.step_limits import USUAL_STEPS, fastest_frequency
from redxr.kernels.vectors import ZERO, Vector
from redxr.systems.oscillator.motion import linear_motion, timed_forces
from redxr.systems.oscillator.survey.domain import last_time
from redxr.systems.oscillator.survey.time_scan import PAGE, WINDOW, Pieces, TimeScan
from redxr.systems.oscillator.system import OscillatorModel

_OFFSETS = np.array([[0.37, -0.61, 0.83], [-1.9, 1.3, -0.7]])  # from the equilibrium
_VELOCITIES = np.array([[0.9, 0.47, -0.53], [-1.1, -1.7, 0.6], [0.3, -0.2, 1.4]])
_LOOK_AHEAD = (0.0, 1.5, 3.0)  # times Γ; the radiation reaction reads the force so much later
# Before a run starts; the workers scan the rest. The search for any change at all goes on longer.
_MOST_SAMPLES, _MOST_IN_VAIN = 2**20, 2**23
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
        scan, reaction = _scan_of(model), linear_motion(model.system, model.field).reaction
        reach, count = 2 * scan.cell + _LOOK_AHEAD[-1] * reaction, 0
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
    scan, omega = _scan_of(model), model.system.scales.omega
    stop, work, changes = duration * omega, 0, False
    for number in range(int(stop // (PAGE * scan.cell)) + 1):
        page = scan.page(number)
        work, changes = work + PAGE * page.samples, changes or page.changes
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
    scales, forces = model.system.scales, timed_forces(model.system)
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
