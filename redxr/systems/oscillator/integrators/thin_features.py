"""Barriers, wells and steps in a user's potential that are so thin that a step can jump them.

The energy defect shows only what some step has felt. So the force is sampled finely along lines
through the starts, and its work is compared with what coarser samples make of it. All is in natural
units, in which the mass is 1.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from redxr.systems.oscillator.integrators.step_limits import (
    MOST_STEPS,
    fastest_frequency,
    monitor_limits,
)
from redxr.systems.oscillator.motion import users_force_reads, users_forces
from redxr.systems.oscillator.profile import Well
from redxr.systems.oscillator.system import OscillatorModel
from redxr.systems.oscillator.well.measuring import mechanics_of, natural_starts
from redxr.systems.oscillator.well.probe import Epoch, Probe

_DISTANCES = np.append(0, np.geomspace(1e-3, 1e4, 400))  # at which a turning point is sought
_SAMPLES = 2**14  # along a line
_MARGIN = 1.3  # times the distance to a turning point, as the comparison needs both sides
_HIDDEN_FACTOR = 20  # times the energy defect; a kink or a jump hides at most 4 times its defect
_STEPS_ACROSS = 6  # steps across a feature's width, which keep the energy to better than 0.1%


class _Feature(NamedTuple):
    """A thin feature, which compares by the step that resolves it."""

    step: float
    width: float
    place: tuple[float, ...]


class _Resolution(NamedTuple):
    """How closely an integrator looks at the force."""

    interval: float  # the longest time between two evaluations
    # The share of the energy from which a defect is flagged, or shortens the step.
    least_defect: float


def thin_feature_warnings(
    model: OscillatorModel, initial: np.ndarray | None, step: float, rtol: float | None
) -> list[str]:
    """Return why steps of length `step` may jump a part of a user's force unnoticed.

    Steps that adapt have an `rtol`, and are at most so long.
    """
    forces = [force for force in users_forces(model.system) if "x" in force.function.used]
    well = model.profile.measured
    scales = model.system.scales
    if not (forces and well and math.isfinite(monitor_limits(model).defect)):
        return []
    steps = _Resolution(step / 2, 2 * monitor_limits(model).defect)
    if rtol:  # Cash and Karp's stages are closer, and heed a far fainter trace
        steps = _Resolution(0.3 * step, min(max(1e3 * rtol, 1e-5), steps.least_defect))
    mechanics = mechanics_of(model.system, model.field)
    found: list[_Feature] = []
    with np.errstate(all="ignore"):
        for time in {0.0, well.last_change}:
            probe = Probe(mechanics, Epoch(time))
            for start, speed in _starts(well, natural_starts(model.system, initial)):
                for direction in _directions(np.subtract(well.centres[0], start)):
                    found += _features_on_line(
                        model, probe, np.array(start), direction, speed, steps
                    )
    if not found:
        return []
    needed, width, place = min(found)
    count = 2 * math.pi / (needed * fastest_frequency(model))
    remedy = f"give integrator=Stepper(steps_per_period={float(f'{count:.2g}'):.0f}), or widen it"
    if count > MOST_STEPS:
        remedy = "widen it, as no step is short enough"
    elif model.field and not model.field.dipole:
        remedy = "widen it, or give the field dipole=True and use a Stepper with short steps"
    where = ", ".join(f"{part * scales.length:.3g}" for part in np.round(place, 6) + 0)
    return [
        f"{' or '.join(map(repr, forces))} has a feature at x = ({where}) m that is only about "
        f"{width * scales.length:.2g} m wide, so a step can jump it without feeling it, and the "
        f"status will not show that: {remedy}"
    ]


def _starts(well: Well, starts: np.ndarray) -> set[tuple[tuple[float, ...], float]]:
    """Return the place and the speed of the surveyed start, and of the fastest."""
    x, v = starts[(starts[:, 1] ** 2).sum(axis=1).argmax()]
    return {well.start, (tuple(x.tolist()), float(np.linalg.norm(v)))}


def _directions(inward: np.ndarray) -> np.ndarray:
    """Return unit vectors along the axes, along a diagonal, and toward the equilibrium."""
    lines = np.vstack([np.eye(inward.size), np.ones(inward.size), inward])
    lines = lines[abs(lines).max(axis=1) > 1e-6]
    lines /= np.linalg.norm(lines, axis=1, keepdims=True)
    return lines[~np.tril(abs(lines @ lines.T) > 0.9999, -1).any(axis=1)]


def _work(force: np.ndarray, spacing: np.ndarray | float) -> np.ndarray:
    """Return the work of `force` from its first sample to each, by the trapezoidal rule."""
    return np.append(0, np.cumsum((force[1:] + force[:-1]) / 2 * spacing))


def _reach(force: np.ndarray, kinetic: float, unbound: float) -> tuple[float, float]:
    """Return how far to sample a ray, and the most work done on it, from `force` at `_DISTANCES`.

    The distance is `unbound` if the particle never turns.
    """
    # The median drops a sample that happens to hit a thin feature.
    smooth = np.sort(np.lib.stride_tricks.sliding_window_view(np.pad(force, 2, "edge"), 5))[:, 2]
    work = _work(smooth, np.diff(_DISTANCES))
    stops = _DISTANCES[~(kinetic + work >= 0)]
    turn = stops[0] if stops.size else unbound
    known = _DISTANCES[np.logical_and.accumulate(np.isfinite(force))].max(initial=0)
    return min(_MARGIN * turn, known), work[turn > _DISTANCES].max(initial=0)


def _features_on_line(
    model: OscillatorModel,
    probe: Probe,
    start: np.ndarray,
    direction: np.ndarray,
    speed: float,
    steps: _Resolution,
) -> Iterator[_Feature]:
    """Yield the thinnest feature that a particle meets on either side of `start`."""

    def force_at(distances: np.ndarray, speeds: np.ndarray | None = None) -> np.ndarray:
        v = None if speeds is None else np.outer(speeds, direction)
        return probe.force(start + np.outer(distances, direction), v) @ direction

    well = model.profile.measured
    assert well is not None
    gains_energy = model.field or well.is_driven or probe.mechanics.has_light
    kinetic = speed**2 / 2 + (well.rare_energy if gains_energy else 0.0)
    unbound = 2 * (model.profile.well + model.profile.start)
    (back, gain_back), (forth, gain) = (
        _reach(sign * force_at(sign * _DISTANCES), kinetic, unbound) for sign in (-1, 1)
    )
    energy = speed**2 / 2 + max(gain, gain_back) + (well.mean_energy if gains_energy else 0.0)
    if not (back + forth and energy):
        return
    line, spacing = np.linspace(-back, forth, _SAMPLES, retstep=True)
    at_rest = force_at(line)
    least_work = 4 * monitor_limits(model).defect * energy
    limits = steps.interval, least_work, steps.least_defect * energy

    def kinetic_energies(along: np.ndarray, first: int) -> np.ndarray:
        work = _work(np.nan_to_num(along, posinf=0, neginf=0), spacing)
        return kinetic + work - work[first]

    # A layer of friction shows only at the speed that the particle has there.
    reads_speed = users_force_reads(model.system, "v")
    speeds = np.zeros(line.size)
    if reads_speed:
        speeds = np.sqrt(2 * kinetic_energies(at_rest, int(abs(line).argmin())).clip(0))
    for sign in (-1, 1):
        distances = line[::sign]
        along = sign * (force_at(line, sign * speeds) if reads_speed else at_rest)[::sign]
        first = int(abs(distances).argmin())
        energies = kinetic_energies(along, first)
        if gap := _thinnest_gap(along, energies, first, spacing, *limits):
            close, fine = np.linspace(distances[gap[0]], distances[gap[1]], 1024, retstep=True)
            bump = force_at(close, sign * np.interp(close, line, speeds))
            bump -= np.linspace(bump[0], bump[-1], bump.size)
            extra = _work(bump, fine)
            width = np.ptp(extra) / abs(bump).max()
            place = start + np.average(close, weights=abs(bump) + 1e-300) * direction
            fastest = math.sqrt(2 * (energies[gap[0]] + extra.max()))
            if width > 0:
                yield _Feature(width / (_STEPS_ACROSS * fastest), width, tuple(place))


def _thinnest_gap(
    force: np.ndarray,
    kinetic: np.ndarray,
    first: int,
    spacing: float,
    interval: float,
    least_work: float,
    least_defect: float,
) -> tuple[int, int] | None:
    """Return the ends of the shortest stretch in which work can be done that no step feels.

    The particle sets out from the sample `first`, and the force is evaluated after each `interval`.
    Work counts if it is over `least_work`, and is felt if it leaves an energy defect of at least
    `least_defect`.
    """
    last = first + int(np.append(kinetic[first:] < 0, True).argmax())
    gaps = np.sqrt(2 * kinetic.clip(0)) * interval / spacing  # in samples
    # What hides in a short gap hides in a longer one, and is better told from a wall nearby.
    for half in np.unique(np.geomspace(2, _SAMPLES / 8, 21).astype(int)).tolist():
        low, high = max(first, 5 * half), min(last + 1, force.size - 5 * half)
        if low >= high:
            break
        a, b, c, d, e, f = (force[low + k * half : high + k * half] for k in range(-5, 6, 2))
        gap = 2 * half * spacing
        entry = slice(low - half, high - half)
        # The work over the gap's first half, less that of the cubic through the nearest forces.
        cubic = gap / 384 * (155 * c + 53 * d - 9 * b - 7 * e)
        hidden = abs(kinetic[low:high] - kinetic[entry] - cubic)
        suspect = (hidden > least_work) & (1.5 * gaps[entry] > 2 * half)
        if not suspect.any():
            continue
        # The energy defect of a step is a fourth difference of the force.
        differences = abs(np.diff([a, b, c, d, e, f], 4, axis=0)).max(axis=0)
        felt = gap / 24 * differences
        thin = suspect & (felt < least_defect) & (hidden > _HIDDEN_FACTOR * felt)
        if thin.any():
            middle = low + int(np.where(thin, hidden, 0).argmax())
            return middle - half, middle + half
    return None
