"""How the well changes in time: the few epochs that stand for all of it."""

from typing import NamedTuple

import numpy as np

from redxr.kernels.vectors import ZERO
from redxr.systems.oscillator.survey.probe import Epoch, Mechanics, Probe

_HORIZON = 60  # damping times 1/Γ, up to which the force is looked at; a usual run has 10 to 40
_EARLY = 5  # the same, by which a pulse is taken to be over
_LATEST = 1e7  # but not so late that rounding blurs the time
_MOMENTS = 4096  # at which a fast force is sampled; its mean is then good to a few percent
_WINDOW = 400.0  # over which they are spread
_INSTANT = 1e-6  # over which a slope is taken
_TIMES = 600  # at which a slow one is
_LAGS = np.array([0, 1.3, 7.7, 23.0])  # a few periods, over which a slow force stays the same
_SLOW = 0.1  # of its whole change
_STEADY = 1e-7  # relative changes that are rounding, or the tail of a pulse
_SAME = 1e-4  # wells whose forces differ by less are one
_LEVELS = 4  # further epochs, at the most
_POINTS = np.array([[0, 0, 0], [0.37, -0.61, 0.83], [-1.9, 1.3, -0.7], [2.3, 2.9, 1.7]])


class History(NamedTuple):
    """What a force does in time."""

    epochs: tuple[Epoch, ...] = (Epoch(),)  # the last one first
    last_change: float = 0.0  # of the slow part
    is_driven: bool = False  # by a fast force that lasts
    carrier: float = 0.0  # its frequency, if it is as fast from the start on
    ramps: bool = False  # whether it passes through the wells between the epochs


def horizon_of(mechanics: Mechanics) -> float:
    """The time up to which `history_of` looks."""
    return min(_HORIZON / mechanics.motion.reaction, _LATEST)


def _sampled(probe: Probe, times: np.ndarray) -> np.ndarray:
    """Over (time, point, axis): the force at the origin, and what it adds at the other points."""
    points = np.tile(_POINTS[:, : probe.dimensions], (times.size, 1))
    force = probe.force(points, times=np.repeat(times, len(_POINTS)))
    force = np.nan_to_num(force, posinf=0, neginf=0).reshape(times.size, len(_POINTS), -1)
    force[:, 1:] -= force[:, :1]
    return force


def changes_between(mechanics: Mechanics, start: float, stop: float) -> bool:
    """Whether the well at `stop` is no longer that of about `start`."""
    probe = Probe(mechanics, Epoch())
    forces = [_sampled(probe, time + _scattered()) for time in (start, stop)]
    (early, late), means = np.std(forces, axis=1), np.mean(forces, axis=1)
    noise = _SLOW * np.maximum(early, late) + _SAME * abs(means[0]).max()
    return bool((abs(means[1] - means[0]) + abs(late - early) > 2 * noise).any())


def _scattered() -> np.ndarray:
    """Times in the window that keep step with nothing."""
    return (np.arange(_MOMENTS) + np.random.default_rng(0).random(_MOMENTS)) * (_WINDOW / _MOMENTS)


def history_of(mechanics: Mechanics) -> History:
    """A fast change counts if it lasts, and a slow one or a switch whenever it happens."""
    if not any(law.uses_time for law in mechanics.laws):
        return History()
    probe, horizon = Probe(mechanics, Epoch()), horizon_of(mechanics)
    times = np.union1d(np.linspace(0, horizon, _TIMES), np.geomspace(1, horizon, _TIMES // 4))
    around = np.stack([_sampled(probe, times + lag) for lag in _LAGS])
    size = max(abs(around).max(), 1.0)
    whole, local = np.ptp(around, axis=(0, 1)), np.ptp(around, axis=0)
    is_slow = local <= _SLOW * whole + _STEADY * size  # over (time, point, axis)
    shaken, found = ~is_slow[:, 1:].all(axis=(1, 2)), History(())
    late = times > horizon * _EARLY / _HORIZON
    fast = ~is_slow.all(axis=(1, 2))
    if fast[late].mean() > _SLOW:
        carrier = min(pace_before(probe, time) for time in (_WINDOW / 4, times[fast][-1]))
        found = found._replace(is_driven=True, carrier=carrier)
    if shaken[late].mean() > _SLOW:
        found = found._replace(epochs=(Epoch(float(times[shaken][-2]), shakes=True),))
    # Still moments of a shaken well are chance, unless the force does not change at all.
    still = (local[:, 1:] <= _STEADY * size).all(axis=(1, 2)) if found.epochs else ~shaken
    still &= found.is_driven | ~fast  # a passing kick is no well
    # Nor are the wings of a passing pulse, which change as much as they differ from the last well.
    apart = abs(around[0] - around[0][-1]).max(axis=(1, 2))
    still &= (
        found.is_driven
        | (local.max(axis=(1, 2)) <= 3 * _SLOW * apart + _STEADY * size)
        | (times == horizon)
    )
    if not still.any():
        return found if found.epochs else History((Epoch(horizon),))
    wells = around[0][still][:, int(found.is_driven) :]
    return _with_slow_epochs(found, probe, times[still], wells.reshape(still.sum(), -1) / size)


def pace_before(probe: Probe, time: float) -> float:
    """Return the frequency at which the force changes for most of some periods before `time`.

    It is taken from a quantile of the slope, so that jumps and brief kicks do not count.
    """
    times = time - _scattered() * min(max(time, 2 * np.pi) / _WINDOW, 1)
    force, later = (_sampled(probe, times.clip(0) + lag) for lag in (0, _INSTANT))
    amplitude = np.ptp(force, axis=0).max() / 2
    # A sine stays below sin(3π/8) of its peak for three quarters of the time.
    slope = np.quantile(abs(later - force), 0.75, axis=0).max() / _INSTANT / np.sin(3 * np.pi / 8)
    return float(slope / amplitude) if amplitude > _STEADY else 0.0


def _with_slow_epochs(
    found: History, probe: Probe, times: np.ndarray, wells: np.ndarray
) -> History:
    """The last of the `wells` (time, force), and then each that is farthest from those taken."""
    taken, from_last = [times.size - 1], abs(wells - wells[-1]).max(axis=1)
    distance = from_last
    while len(taken) <= _LEVELS and distance.max() > _SAME:
        taken.append(int(distance.argmax()))
        distance = np.minimum(distance, abs(wells - wells[taken[-1]]).max(axis=1))
    epochs = [
        Epoch(float(times[i]), push=_to_mean(probe, times[i]) if found.is_driven else ZERO)
        for i in taken
    ]
    changed = np.flatnonzero(from_last > max(_SAME, 0.01 * from_last.max()))
    last_change = float(times[changed[-1] + 1]) if changed.size else 0.0
    return found._replace(
        epochs=(*found.epochs, *epochs), last_change=last_change, ramps=len(taken) > 2
    )


def _to_mean(probe: Probe, time: float) -> tuple[float, float, float]:
    force = _sampled(probe, np.append(time, time + _scattered()))[:, 0]
    mean = force.mean(axis=0)
    mean *= abs(mean) > 4 * force.std(axis=0) / _MOMENTS**0.5  # else it is noise
    x, y, z = np.append(mean - force[0], ZERO)[:3].tolist()
    return x, y, z
