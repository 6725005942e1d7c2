"""The coarsest step and field that keep a path within a tolerance, found by trial runs.

The trials have a seed and ids of their own, so the choice is the same for any ensemble. Each is
compared with a run of at least twice the steps.
"""

import math
from collections.abc import Callable
from functools import cache
from typing import NamedTuple

import numpy as np
from scipy.special import ndtri

from redxr.integrators.base import Arrays, Problem
from redxr.integrators.oscillator.coarse_field import PRECISIONS
from redxr.integrators.oscillator.numerical import ESCAPED, first_states
from redxr.integrators.oscillator.step_limits import FEWEST_STEPS, USUAL_STEPS
from redxr.kernels.lanes import LAYOUT
from redxr.systems.oscillator.motion import laws_of, random_forces

PROBES = range(512)
# Errors spread widely, as they grow with a path's energy. This share of the probes must stay
# within the tolerance over the safety.
_SHARE, _SAFETY = 0.99, 2
# At four steps a period, the steps resonate with a cubic force's third harmonic.
_COARSEST, _FINEST = 5, 2560
# Periods, of which the first is taken in which the usual step errs by less than _CHAOTIC σₓ. So the
# span does not depend on the tolerance, and a looser one never costs more.
_SPANS, _CHAOTIC = (400, 200, 100, 50, 20, 10), 0.01
_SAMPLES = np.linspace(0, 1, 41)[1:] ** 0.7  # of a span: closer late, and in step with no period

# (steps in a period, the field's precision, problem, times, state) → arrays
Trial = Callable[[int, str, Problem, np.ndarray, np.ndarray], Arrays]


class Choice(NamedTuple):
    """What a tolerance was found to need."""

    steps_per_period: int
    precision: str
    periods: float  # over which it held


class _Probes:
    """Trial runs over the first `span` s. If the run `goes_on`, they get its later energy too."""

    def __init__(self, trial: Trial, problem: Problem, span: float, *, goes_on: bool) -> None:
        model, initial = problem.model, problem.initial
        if initial is not None:
            furthest = np.argsort(-np.linalg.norm(problem.natural_initial(), axis=1), kind="stable")
            initial = initial[np.resize(furthest[: len(PROBES)], len(PROBES))]
        probes, self._sigma = Problem(model, 0, ("x",), initial), model.system.sigma_x
        states = first_states(probes, PROBES, LAYOUT)
        if goes_on and model.settles and model.start != "steady":
            later = math.exp(-2 * span / model.transient_time)
            speed = math.sqrt(later * model.mode_energy.over_zero_point(model.system.scales.omega))
            speeds = speed * ndtri((np.arange(len(PROBES)) + 0.5) / len(PROBES))
            for axis in range(model.system.dimensions):
                states[:, LAYOUT.velocity + axis] += np.roll(speeds, axis * len(PROBES) // 3)
        self._run = cache(
            lambda steps, precision: trial(steps, precision, probes, span * _SAMPLES, states)
        )

    def error(self, steps: int, precision: str) -> float:
        """In σₓ. An escape ends a path, and a divergence is an error without bound."""
        finer = 2 * USUAL_STEPS * 2 ** max(math.ceil(math.log2(steps / USUAL_STEPS)), 0)
        found, truth = self._run(steps, precision), self._run(finer, "double")
        error = np.nan_to_num(abs(found["x"] - truth["x"]).max(axis=2) / self._sigma, nan=np.inf)
        is_over = np.isnan(truth["x"]).any(axis=2) | (found["status"] & ESCAPED.bit > 0)
        return float(np.quantile(np.where(is_over, 0, error).max(axis=1), _SHARE, method="higher"))

    def coarsest(self, goal: float, least: int) -> tuple[int, str] | None:
        """The steps and precision whose error is within `goal`. The fourth power only guides it."""
        error = min(self.error(USUAL_STEPS, "double"), 1)
        steps = max(math.floor(0.7 * USUAL_STEPS * (error / goal) ** 0.25), least)
        while steps <= _FINEST:
            if (error := self.error(steps, "double")) <= goal:
                return steps, next(name for name in PRECISIONS if self.error(steps, name) <= goal)
            leap = min(0.95 * (error / goal) ** 0.25, 2) if steps >= FEWEST_STEPS else 1
            steps = math.ceil(steps * max(leap, 1.1))
        return None


def choose(
    trial: Trial, problem: Problem, tolerance: float, periods: float | None, duration: float
) -> Choice:
    """For the first `periods` of a run of `duration` s; None takes as many as chaos allows."""
    system = problem.model.system
    whole = duration / system.period
    for span in dict.fromkeys(min(each, whole) for each in ((periods,) if periods else _SPANS)):
        probes = _Probes(trial, problem, span * system.period, goes_on=span < whole)
        if probes.error(USUAL_STEPS, "double") < _CHAOTIC:
            break
    # What a changing force does after the span is not measured, so it gets steps that are safe.
    changes = any(force.top_frequency or force.switch_times for force in system.forces)
    changes |= any(law.uses_time for law in laws_of(system))
    least = FEWEST_STEPS if changes and span < whole else _COARSEST
    if (found := probes.coarsest(tolerance / _SAFETY, least)) is None:
        if noisy := random_forces(system):
            raise ValueError(
                f"tolerance={tolerance:g} cannot be met, as {noisy[0]!r} draws random numbers and "
                "so gives another path at each step length; give Stepper(steps_per_period=)"
            )
        raise ValueError(
            f"tolerance={tolerance:g} is not reached over {span:.4g} periods with up to "
            f"{_FINEST:,} steps in each, because of chaos, a force that jumps or rounding; give "
            "a larger one, or fewer periods"
        )
    return Choice(*found, span)
