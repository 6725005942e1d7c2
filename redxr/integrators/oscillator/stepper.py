"""The fast path for systems without a closed form."""

import math
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from redxr.core.arguments import choice, positive, shown, whole
from redxr.core.description import chosen
from redxr.fields.continuous.field import ContinuousField
from redxr.fields.plane_waves.vacuum import VacuumField
from redxr.integrators.base import Arrays, Problem, ids_of
from redxr.integrators.oscillator.coarse_field import PRECISIONS, CoarseGrid, coarse_field, grid_for
from redxr.integrators.oscillator.fast_forces import step_ends
from redxr.integrators.oscillator.itinerary import itineraries
from redxr.integrators.oscillator.numerical import (
    NumericalIntegrator,
    kernel_and_constants,
)
from redxr.integrators.oscillator.step_choice import PROBES, choose
from redxr.integrators.oscillator.step_limits import (
    FEWEST_STEPS,
    USUAL_STEPS,
    fastest_frequency,
    watch_limits,
)
from redxr.kernels.lanes import BLOCK, LAYOUT, block_kernel, new_work
from redxr.kernels.watchdog import Limits
from redxr.systems.oscillator.motion import linear_motion
from redxr.systems.oscillator.system import OscillatorModel


class _Unstated(int):
    """A default that can be told from the same number, given."""


_DEFAULT_STEPS = _Unstated(USUAL_STEPS)
_TOLERANCES = (1e-9, 0.3)  # σₓ; below, rounding rules, and above, a path is no longer one
_MOST_STEPS = 8e9  # each has 2³⁰ ticks, in 63 bits
_MOST_PERIODS = 1e5  # in a trial, which then takes some seconds
_MOST_STRIDE = 2**16  # steps between two samples of a continuous field; each has a row of weights


@dataclass(frozen=True, kw_only=True)
class Stepper(NumericalIntegrator):
    """Fixed steps of fourth order for an `Oscillator` with any force.

    It takes no field, a `ContinuousField`, or a `VacuumField` with ``dipole=True`` and no boundary.
    Among such runs it is the default wherever `Exact` does not apply.

    The spring and a magnetic field are solved exactly, so that no numerical damping competes with
    the radiation. Other forces enter by Chin's symplectic splitting, or by Lawson's Runge–Kutta
    method if they depend on the velocity. Sixteen particles advance together, and fewer cost as
    much. The times of the samples do not change the path.

    Parameters
    ----------
    steps_per_period : int, default 20
        The number of steps in the shortest period that matters. That is the period of the
        resonance, of a force, or of two thirds of the band's highest frequency. Twice the steps
        divide the error by 16. `simulate` warns of fewer than 10.
    tolerance : float, optional
        The error allowed in x along a path, as a multiple of the oscillator's `sigma_x`, from 1e-9
        to 0.3. Give it in place of `steps_per_period`. `simulate` then tries 512 particles of its
        own, and takes the coarsest steps and field that keep 99% of them within half the tolerance.
        It is thus no strict bound.
    periods : float, optional
        For how many of the oscillator's periods the tolerance must hold, from the start; at most
        100,000. No step follows a chaotic path for ever, so the default is up to 400, and fewer if
        the motion is chaotic. `simulate` warns if the run is longer than that default.

    Notes
    -----
    With a tolerance, the coordinates ``steps_per_period``, ``field_precision`` and
    ``tolerance_periods`` record what was chosen, and for how many periods it held. An archive keeps
    that choice when it is extended.

    A run has the variable ``status``, which is the sum of these bits: 1 if the particle has
    diverged or left a force's table, 2 if its frequency has left the band, 4 if the steps are too
    coarse for it, and 8 if it has escaped from the well. After 1 and 8, its samples are NaN.

    The steps are too coarse if the energy that they have made or lost, which is measured along each
    path, is over 0.05% of the particle's, or 1% in a field. A `tolerance` that accepts more
    raises that share.

    References
    ----------
    S. A. Chin, "Symplectic integrators from composite operator factorizations",
    Phys. Lett. A 226, 344 (1997).

    J. D. Lawson, "Generalized Runge-Kutta processes for stable systems with large Lipschitz
    constants", SIAM J. Numer. Anal. 4, 372 (1967).

    Examples
    --------
    In a weakly anharmonic well, five steps a period keep a path within 1% of the state's width.

    >>> import redxr
    >>> well = redxr.Oscillator(forces=[redxr.Quartic(beta=0.001)])
    >>> field, stepper = redxr.VacuumField(), redxr.Stepper(tolerance=0.01)
    >>> ds = redxr.simulate(well, field, duration=200 * well.period, integrator=stepper)
    >>> int(ds.steps_per_period), round(float(ds.tolerance_periods))
    (5, 200)
    """

    steps_per_period: int = _DEFAULT_STEPS
    tolerance: float | None = None
    periods: float | None = None
    # What a tolerance was found to need: the field's precision, and the periods over which it held.
    measured: tuple[str, float] | None = chosen(None)

    label = "stepper"
    _always_written = ("steps_per_period",)
    fields = (VacuumField, ContinuousField)
    preference = 1
    lanes = BLOCK // 2
    layout = LAYOUT

    def __post_init__(self) -> None:
        if self.measured is not None:
            if self.tolerance is None or np.shape(np.array(self.measured, object)) != (2,):
                raise ValueError(
                    f"the run's Stepper has measured={shown(self.measured)}, which redxr never "
                    "writes; its description is damaged, so simulate it again"
                )
            precision, periods = self.measured
            periods = positive("measured", periods, or_zero=True)
            self._settle(measured=(choice("measured", precision, PRECISIONS), periods))
        if self.tolerance is not None:
            self._settle(tolerance=positive("tolerance", self.tolerance))
            if not _TOLERANCES[0] <= self.tolerance <= _TOLERANCES[1]:
                raise ValueError(
                    f"tolerance={self.tolerance:g} is out of range; give a multiple of σₓ from "
                    f"{_TOLERANCES[0]:g} to {_TOLERANCES[1]:g}, such as 1e-3"
                )
        if self.periods is not None:
            self._settle(periods=positive("periods", self.periods))
            if self.tolerance is None or self.periods > _MOST_PERIODS:
                raise ValueError(
                    f"periods={self.periods:g} is how long a tolerance must hold; give up to "
                    f"{_MOST_PERIODS:,.0f}, together with tolerance"
                )
        if isinstance(self.steps_per_period, _Unstated):
            return
        if self.tolerance and not self.measured:
            raise ValueError(
                f"steps_per_period={shown(self.steps_per_period)} cannot go with "
                f"tolerance={self.tolerance:g}, which chooses it; give one of them"
            )
        self._settle(steps_per_period=whole("steps_per_period", self.steps_per_period, 2, 1e6))

    def __repr__(self) -> str:
        if self.tolerance:
            periods = f", periods={self.periods!r}" if self.periods else ""
            return f"Stepper(tolerance={self.tolerance!r}{periods})"
        return f"Stepper(steps_per_period={self.steps_per_period})"

    def refusal(self, model: OscillatorModel) -> str | None:
        if model.field and not model.field.dipole:
            return "dipole=False needs the field at the particle; use CashKarp(), or leave it None"
        if isinstance(model.field, ContinuousField) and self._grid(model).stride > _MOST_STRIDE:
            return "its steps are too fine for this ContinuousField; give fewer, or a wider band"
        return super().refusal(model)

    def fitted(self, problem: Problem, duration: float) -> "Stepper":
        if not (tolerance := self.tolerance):
            return self

        def trial(
            steps: int, precision: str, probes: Problem, times: np.ndarray, state: np.ndarray
        ) -> Arrays:
            tried = self._changed(steps_per_period=steps, measured=(precision, 0.0))
            return tried.advance(probes, PROBES, times, state)[0]

        steps, precision, periods = choose(trial, problem, tolerance, self.periods, duration)
        return self._changed(steps_per_period=steps, measured=(precision, periods))

    def refined(self) -> "Stepper":
        return Stepper(steps_per_period=2 * self.steps_per_period)

    def parameters(self) -> dict[str, tuple[Any, str]]:
        if not self.measured:
            return {}
        return {
            "tolerance": (self.tolerance, "1"),
            "steps_per_period": (self.steps_per_period, ""),
            "field_precision": (self.measured[0], ""),
            "tolerance_periods": (self.measured[1], "1"),
        }

    def summary(self) -> str:
        if not self.measured:
            return f"Stepper, steps_per_period = {self.steps_per_period}"
        return (
            f"Stepper, within {self.tolerance:g} σₓ for {self.measured[1]:,.0f} periods by "
            f"{self.steps_per_period} steps a period and the field's precision {self.measured[0]!r}"
        )

    def _doubts_about_accuracy(self, model: OscillatorModel, duration: float) -> list[str]:
        if self.measured:
            held, periods = self.measured[1], duration / model.system.period
            if min(periods, self.periods or math.inf) <= held * (1 + 1e-6):
                return []
            return [
                f"tolerance={self.tolerance:g} was measured over the first {held:,.0f} of these "
                f"{periods:,.0f} periods, and later paths may be right only in their statistics; "
                f"give Stepper(periods={held:.4g}) if those are all you need, or more periods"
            ]
        if self.steps_per_period >= FEWEST_STEPS:
            return []
        return [
            f"steps_per_period={self.steps_per_period} is too coarse a step for the motion: "
            f"give at least {FEWEST_STEPS}"
        ]

    def longest_step(self, model: OscillatorModel) -> float:
        return 2 * math.pi / math.floor(self.steps_per_period * fastest_frequency(model) + 1e-6)

    def longest_duration(self, model: OscillatorModel) -> float:
        return _MOST_STEPS * self._grid(model).step / model.system.scales.omega

    def seconds(self, model: OscillatorModel, duration: float, samples: int) -> float:
        # Fitted on one machine: a step, a force with a sine in it, a sample, and a mode.
        steps = duration * model.system.scales.omega / self.longest_step(model)
        each = 2e-9 * (1 + sum(bool(force.top_frequency) * 4 for force in model.system.forces))
        modes = model.field.n_modes if isinstance(model.field, VacuumField) else 0
        return model.system.dimensions * (steps * each + samples * 3e-8 + modes * 2e-8)

    def _grid(self, model: OscillatorModel) -> CoarseGrid:
        precision = PRECISIONS[self.measured[0] if self.measured else "double"]
        refinement = self.steps_per_period / _DEFAULT_STEPS
        return grid_for(model, self.longest_step(model), refinement, precision)

    def _limits(self, model: OscillatorModel) -> Limits:
        """Return the usual limits, but allow the energy defect that a tolerance has accepted."""
        limits = watch_limits(model)
        if not self.tolerance:
            return limits
        # At five steps a period the estimate reaches 1.3% of the energy on paths that are right to
        # 0.1%, as it overstates the error of the field's work.
        overstated = limits.defect * max(FEWEST_STEPS / self.steps_per_period, 1) ** 2
        return limits._replace(defect=max(overstated, self.tolerance))

    def _fill(
        self,
        problem: Problem,
        particles: range,
        times: np.ndarray,
        states: np.ndarray,
        out: np.ndarray,
        flags: np.ndarray,
    ) -> None:
        model, ids, grid = problem.model, ids_of(particles), self._grid(problem.model)
        advance_block, constants = kernel_and_constants(block_kernel, model)
        limits = self._limits(model)
        field = coarse_field(problem, grid, ids.size) if model.field else None
        motion, reached = linear_motion(model.system, model.field), states[0, self.layout.clock]
        for segment, route in itineraries(grid, motion, partial(step_ends, model), reached, times):
            for first in range(0, ids.size, BLOCK):
                block = slice(first, first + BLOCK)
                samples = field.samples(ids[block], segment) if field else np.empty((0, 0))
                results = new_work(ids[block].size), states[block], out[block], flags[block]
                advance_block(route, samples, constants, limits, *results)
