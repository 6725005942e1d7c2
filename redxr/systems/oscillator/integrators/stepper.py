"""The fast integrator for systems without a closed form, and its choice of steps.

The kernel follows an `Itinerary` of legs. A leg is a run of whole steps, or one shorter step. Times
are whole ticks, so that the steps are the same however a run is cut into chunks.

For a tolerance, trial runs find the coarsest step and field that keep a path within it. They have a
seed and ids of their own, so the choice is the same for any ensemble. Each is compared with a run
of at least twice the steps.
"""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cache, lru_cache, partial
from typing import Any, NamedTuple

import numpy as np
from scipy.special import ndtri

from redxr.core.arguments import choice, positive, shown, whole
from redxr.core.description import chosen
from redxr.fields.continuous.field import ContinuousField
from redxr.fields.plane_waves.vacuum import VacuumField
from redxr.forces.kernels import PLAIN_RULES, PRECISE_RULES, quick_rules
from redxr.model.integrator import STOPPED, Arrays, Problem, ids_of
from redxr.systems.oscillator.integrators.field_samples import (
    PRECISIONS,
    CoarseGrid,
    coarse_field,
    grid_for,
    starts_steady,
)
from redxr.systems.oscillator.integrators.numerical import (
    ESCAPED,
    NumericalIntegrator,
    first_states,
    kernel_and_constants,
    with_events,
)
from redxr.systems.oscillator.integrators.step_limits import (
    FEWEST_STEPS,
    MOST_STEPS,
    USUAL_STEPS,
    fastest_frequency,
    monitor_limits,
    step_ends,
)
from redxr.systems.oscillator.kernels.lanes import (
    BLOCK,
    GO_ON,
    LAYOUT,
    RESTART,
    Itinerary,
    StepKinds,
    advance_states,
    block_kernel,
)
from redxr.systems.oscillator.kernels.monitors import Limits, has_ended
from redxr.systems.oscillator.linear import LinearMotion
from redxr.systems.oscillator.motion import (
    laws_of,
    linear_motion,
    random_forces,
    users_force_reads,
    users_forces,
)
from redxr.systems.oscillator.system import OscillatorModel
from redxr.systems.oscillator.time_scales import excitation_at_omega0, faintness

# Limits of the arguments.
_TOLERANCES = (1e-9, 0.3)  # σₓ; below, rounding dominates, and above, the path is lost
_MOST_STEPS_IN_A_RUN = 8e9  # each has 2³⁰ ticks, in 63 bits
_MOST_PERIODS = 1e5  # in a trial, which then takes some seconds
_MOST_STRIDE = 2**16  # steps between two samples of a continuous field; each has a row of weights

# The itinerary.
TICKS = 2**30  # in a step
_MOST_OUTPUTS = 2**15  # in an itinerary, which then takes some 20 MB

# (step, start, stop, most) → the times at which steps must end, and up to when that is all of them
StepEnds = Callable[[float, float, float, int], tuple[np.ndarray, float]]

# The trial runs.
_TRIAL_PARTICLES = range(512)  # the ids of the trial particles
# Errors spread widely, as they grow with a path's energy. This share of the trial particles must
# stay within the tolerance divided by the safety factor.
_QUANTILE = 0.99
_SAFETY = 2
# What the plain rule for a user's force costs a path in each period, in (Γω₀)³σₓ, in a steep well.
_REACTION_ERROR = 600
# Half steps in a transient time. In single precision, so many change the damping by at most 0.1%.
_MOST_SINGLE_STEPS = 2**14
# At four steps a period, the steps resonate with a cubic force's third harmonic.
_COARSEST = 5  # steps in a period
_FINEST = 2560  # steps in a period
# The trials last the first of these spans, in periods, over which the usual step errs by less than
# `_CHAOTIC_ERROR`. So the span does not depend on the tolerance, and a looser one never costs more.
_SPANS = (400, 200, 100, 50, 20, 10)
_CHAOTIC_ERROR = 0.01  # σₓ
# Shares of a span: closer late, and in step with no period.
_SAMPLE_TIMES = np.linspace(0, 1, 41)[1:] ** 0.7

# (steps in a period, the field's precision, problem, times, state) → arrays
Trial = Callable[[int, str, Problem, np.ndarray, np.ndarray], Arrays]


class _Legs(NamedTuple):
    """Stretches of the path, each a run of whole steps or one shorter step."""

    start: np.ndarray  # in ticks
    end: np.ndarray
    time: np.ndarray  # at which the force is taken at the end
    action: np.ndarray  # GO_ON, RESTART, or the index of the output to write


def _ticks(times: np.ndarray, step: float) -> np.ndarray:
    """Return the `times` as whole ticks, of which a `step` has `TICKS`."""
    return np.rint(times * (TICKS / step)).astype(np.int64)


def itineraries(
    grid: CoarseGrid,
    motion: LinearMotion,
    step_ends: StepEnds,
    reached: float,
    times: np.ndarray,
    start: float = 0.0,
) -> Iterator[tuple[int, Itinerary]]:
    """Yield each segment's number and legs, from the time `reached` to `times`.

    At first `reached` is below 0. The path then begins at `start`, which is among the `step_ends`.
    """
    outputs = _ticks(times, grid.step)
    span = grid.cells * grid.stride * TICKS
    origin = int(_ticks(np.array(start), grid.step))
    after = int(_ticks(np.array(reached), grid.step)) if reached >= 0 else origin - 1
    done = 0
    while done < outputs.size:
        segment = max(min(after, int(outputs[done]) - 1), 0) // span
        until = min((segment + 1) * span, int(outputs[done : done + _MOST_OUTPUTS][-1]))
        begin, end = (after / TICKS - 2) * grid.step, (until / TICKS + 1) * grid.step
        switches, limit = step_ends(grid.step, begin, end, _MOST_OUTPUTS)
        if limit < end:
            until = min(until, math.floor(limit / grid.step - 1) * TICKS)
        jumps, first = np.unique(_ticks(switches, grid.step), return_index=True)
        slots = np.arange(done, np.searchsorted(outputs, until, side="right"))
        if (
            until - after == span
            and not slots.size
            and not ((after < jumps) & (jumps <= until)).any()
        ):
            yield segment, _whole_segment(grid, motion, segment)
        else:
            legs = _legs(grid, jumps, switches[first], after, until, outputs[slots], slots)
            if after < origin:
                legs = _Legs(*(column[legs.start >= origin] for column in legs))
            yield segment, _tabulate(grid, motion, segment, legs)
        after = until
        done = done + slots.size


def _step_across(
    grid: CoarseGrid, motion: LinearMotion, step_ends: StepEnds, time: float
) -> Itinerary | None:
    """Return the itinerary of the step in which `time` lies; None if a whole one ends then."""
    now = int(_ticks(np.array(time), grid.step))
    if not now % TICKS:
        return None
    switches, _ = step_ends(grid.step, time - 2 * grid.step, time + 2 * grid.step, _MOST_OUTPUTS)
    jumps, first = np.unique(_ticks(switches, grid.step), return_index=True)
    until = int(jumps[jumps > now].min(initial=(now // TICKS + 1) * TICKS))
    none = np.zeros(0, np.int64)
    legs = _legs(grid, jumps, switches[first], now, until, none, none)
    return _tabulate(grid, motion, now // (grid.cells * grid.stride * TICKS), legs)


def _itinerary(grid: CoarseGrid, kinds: StepKinds, *columns: np.ndarray) -> Itinerary:
    """Return the itinerary with these `kinds` of step, and these `columns` for its legs."""
    return Itinerary(grid.step, round(2 * np.pi / grid.step) or 1, kinds, *columns)


def _whole_segment(grid: CoarseGrid, motion: LinearMotion, segment: int) -> Itinerary:
    """Return the itinerary of a segment without outputs or jumps, faster than `_tabulate`.

    Most of a long run consists of such segments.
    """
    count = grid.cells * grid.stride
    leg = 0, 0, segment * count + 1, count, (segment + 1) * count * grid.step, GO_ON
    return _itinerary(grid, _whole_kinds(grid, motion), *(np.array([value]) for value in leg))


def _legs(
    grid: CoarseGrid,
    jumps: np.ndarray,
    jump_times: np.ndarray,
    after: int,
    until: int,
    outputs: np.ndarray,
    slots: np.ndarray,
) -> _Legs:
    """Return the legs from the last node before `after` to the last before `until`, in ticks.

    Nodes are the ends of whole steps, and the force's `jumps`. A detour from the node before leads
    to each of the `outputs`, and writes it into its place among the `slots`.
    """
    first, last = max(after, 0) // TICKS * TICKS, until // TICKS * TICKS
    near = jumps[(jumps > first) & (jumps <= until)]
    whole = np.concatenate([[first, last], outputs, near, near + TICKS - 1]) // TICKS * TICKS
    nodes = np.unique(np.concatenate([whole[whole <= last], near]))
    nodes = nodes[np.searchsorted(nodes, max(after, 0), side="right") - 1 :]
    start, end = nodes[:-1], nodes[1:]
    time = end * (grid.step / TICKS)

    # A step ends just before each jump, and one of no length then takes the force after it.
    due = (jumps > after) & (jumps <= until)
    jumps, jump_times = jumps[due], jump_times[due]
    time[np.searchsorted(end, jumps[jumps > 0])] = np.nextafter(jump_times[jumps > 0], 0)

    departures = nodes[np.searchsorted(nodes, outputs, side="right") - 1]
    extra = _Legs(
        np.concatenate([jumps, departures]),
        np.concatenate([jumps, outputs]),
        np.concatenate([jump_times, outputs * (grid.step / TICKS)]),
        np.concatenate([np.full(jumps.size, RESTART), slots]),
    )
    order = np.argsort(extra.end, kind="stable")
    places = np.searchsorted(end, extra.end[order], side="right")
    columns = zip((start, end, time, np.full(end.size, GO_ON)), extra, strict=True)
    return _Legs(*(np.insert(column, places, more[order]) for column, more in columns))


def _kinds(
    grid: CoarseGrid, motion: LinearMotion, offset: np.ndarray, length: np.ndarray
) -> StepKinds:
    """Return the propagators and the field's weights of steps at an `offset` in their cell.

    Both `offset` and their `length` are in whole steps.
    """
    flow = motion._replace(dimensions=3).propagator(length * grid.step / 2)
    parts = (flow[:, row::3, column::3].reshape(-1, 4) for row, column in ((0, 0), (0, 1), (2, 2)))
    weights = [grid.weights((offset + share * length) / grid.stride) for share in (0.5, 1)]
    flows = np.ascontiguousarray(np.column_stack(list(parts)))
    if grid.precision.steps is np.float32:
        # Each step makes up for the rounding of those before it, which would act as a damping.
        spacing = np.spacing(abs(flows).max(axis=0).astype(np.float32)).astype(float)
        rounded = np.diff(np.rint(np.cumsum(flows / spacing, axis=0)), axis=0, prepend=0) * spacing
        flows = np.where((length == 1)[:, None], rounded, flows).astype(np.float32)
    return StepKinds(grid.stride, length * grid.step, flows, np.stack(weights, axis=1))


@lru_cache(maxsize=4)
def _whole_kinds(grid: CoarseGrid, motion: LinearMotion) -> StepKinds:
    """Return the propagators and the field's weights of each whole step in a cell."""
    return _kinds(grid, motion, np.arange(grid.stride), np.ones(grid.stride))


def _tabulate(grid: CoarseGrid, motion: LinearMotion, segment: int, legs: _Legs) -> Itinerary:
    """Return the `legs` with a table of their kinds: all whole steps, and any shorter ones."""
    cell = legs.start // (grid.stride * TICKS)
    offset = legs.start - cell * (grid.stride * TICKS)
    length = legs.end - legs.start
    kind = offset // TICKS
    short = np.flatnonzero(length < TICKS)
    count = (length // TICKS).clip(1)
    kinds = _whole_kinds(grid, motion)
    if short.size:
        pairs, which = np.unique(offset[short] + 1j * length[short], return_inverse=True)
        kind[short] = grid.stride + which
        more = _kinds(grid, motion, pairs.real / TICKS, pairs.imag / TICKS)
        kinds = StepKinds(grid.stride, *map(np.concatenate, zip(kinds[1:], more[1:], strict=True)))
    number = legs.end // TICKS - count + 1
    columns = kind, cell - segment * grid.cells, number, count, legs.time, legs.action
    return _itinerary(grid, kinds, *columns)


# The choice of steps for a tolerance, by trial runs.


class Choice(NamedTuple):
    """What a tolerance was found to need."""

    steps_per_period: int
    precision: str
    periods: float  # over which it held


class _TrialRuns:
    """Trial runs over the first `span` s. If the run `goes_on`, they get its later energy too."""

    def __init__(self, trial: Trial, problem: Problem, span: float, *, goes_on: bool) -> None:
        model = problem.model
        initial = problem.initial
        if initial is not None:
            furthest = np.argsort(-np.linalg.norm(problem.natural_initial(), axis=1), kind="stable")
            initial = initial[np.resize(furthest[: len(_TRIAL_PARTICLES)], len(_TRIAL_PARTICLES))]
        trial_problem = Problem(model, 0, ("x",), initial, problem.start_time)
        self._sigma = model.system.sigma_x * faintness(model)
        states = first_states(trial_problem, _TRIAL_PARTICLES, LAYOUT)
        if goes_on and model.settles and model.start != "steady":
            later = math.exp(-2 * span / model.transient_time)
            speed = math.sqrt(later * excitation_at_omega0(model))
            speeds = speed * ndtri((np.arange(len(_TRIAL_PARTICLES)) + 0.5) / len(_TRIAL_PARTICLES))
            for axis in range(model.system.dimensions):
                states[:, LAYOUT.velocity + axis] += np.roll(
                    speeds, axis * len(_TRIAL_PARTICLES) // 3
                )
        times = problem.start_time + span * _SAMPLE_TIMES
        self._run = cache(
            lambda steps, precision: trial(steps, precision, trial_problem, times, states)
        )

    def error(self, steps: int, precision: str) -> float:
        """Return the error in x that 99% of the trial paths stay within, in σₓ.

        An event ends a path, and a divergence is an error without bound.
        """
        finer = 2 * USUAL_STEPS * 2 ** max(math.ceil(math.log2(steps / USUAL_STEPS)), 0)
        found = self._run(steps, precision)
        reference = self._run(finer, "double")
        error = np.nan_to_num(
            abs(found["x"] - reference["x"]).max(axis=2) / self._sigma, nan=np.inf
        )
        has_event = found["status"] & (ESCAPED.bit | STOPPED.bit) > 0
        is_over = np.isnan(reference["x"]).any(axis=2) | has_event
        return float(
            np.quantile(np.where(is_over, 0, error).max(axis=1), _QUANTILE, method="higher")
        )

    def coarsest(
        self, goal: float, least: int, precisions: Callable[[int], list[str]]
    ) -> tuple[int, str] | None:
        """Return the fewest steps and the first of their `precisions` that meet `goal`, or None.

        The error's fourth power in the step only guides the search.
        """
        error = min(self.error(USUAL_STEPS, "double"), 1)
        steps = max(math.floor(0.7 * USUAL_STEPS * (error / goal) ** 0.25), least)
        while steps <= _FINEST:
            error = self.error(steps, "double")
            if error <= goal:
                return steps, next(
                    name for name in precisions(steps) if self.error(steps, name) <= goal
                )
            leap = min(0.95 * (error / goal) ** 0.25, 2) if steps >= FEWEST_STEPS else 1
            steps = math.ceil(steps * max(leap, 1.1))
        return None


def _precisions(problem: Problem, steps: int) -> list[str]:
    """Return the precisions that may be tried with so many `steps` in a period, cheapest first.

    Rounding errors of the steps add up until the damping forgets them, which may be long after the
    trials. Users' functions and events take double precision.
    """
    model = problem.model
    system = model.system
    if model.field and model.settles and not (users_forces(system) or system.until):
        half_steps = 2 * steps * fastest_frequency(model) * model.transient_time / system.period
        if half_steps < _MOST_SINGLE_STEPS and not monitor_limits(model).can_end:
            return list(PRECISIONS)
    return [name for name, precision in PRECISIONS.items() if precision.steps is np.float64]


def choose_steps(
    trial: Trial, problem: Problem, tolerance: float, periods: float | None, duration: float
) -> Choice:
    """Return the steps that meet `tolerance` for the first `periods` of a run of `duration` s.

    With ``periods=None``, it takes as many as chaos allows.
    """
    system = problem.model.system
    whole = (duration - problem.start_time) / system.period
    for span in dict.fromkeys(min(each, whole) for each in ((periods,) if periods else _SPANS)):
        runs = _TrialRuns(trial, problem, span * system.period, goes_on=span < whole)
        if runs.error(USUAL_STEPS, "double") < _CHAOTIC_ERROR:
            break
    # What a changing force does after the span is not measured, so it gets steps that are safe.
    changes = any(force.top_frequency or force.switch_times for force in system.forces)
    changes |= any(law.uses_time for law in laws_of(system))
    least = FEWEST_STEPS if changes and span < whole else _COARSEST
    found = runs.coarsest(tolerance / _SAFETY, least, partial(_precisions, problem))
    if found is None:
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


class _Unstated(int):
    """A default value that can be told from the same number when a user gives it."""


_DEFAULT_STEPS = _Unstated(USUAL_STEPS)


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
        It is thus no strict bound. In a spectrum fainter than ħω/2, the unit is the narrower width
        that the field gives.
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
    coarse for it, and 8 if it has escaped from the well. With ``until``, 16 says that this has
    stopped the particle, and 32 that it had no value. After any but 2 and 4, the samples are NaN.
    If particles can escape or be stopped, the variable ``event_time`` says when they were, in s.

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
    # How the radiation reaction of a user's force is found. Releases 0.1 and 0.2 had only "plain".
    reaction_rule: str = chosen("plain")

    label = "stepper"
    _always_written = ("steps_per_period",)
    fields = (VacuumField, ContinuousField)
    preference = 1
    lanes = BLOCK // 2
    layout = LAYOUT

    def __post_init__(self) -> None:
        choice("reaction_rule", self.reaction_rule, ("plain", "quick", "precise"))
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
        self._settle(
            steps_per_period=whole("steps_per_period", self.steps_per_period, 2, MOST_STEPS)
        )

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
        system = problem.model.system
        for written in filter(None, (*users_forces(system), system.until)):
            written.warn_once_if_slow(system.scales, system.dimensions)
        fitted = self._changed(reaction_rule=self._reaction_rule_for(problem, duration))
        if not (tolerance := self.tolerance):
            return fitted
        if duration > Stepper().longest_duration(problem.model):
            return self  # the run is then refused, and its trials would never end

        def trial(
            steps: int, precision: str, trial_problem: Problem, times: np.ndarray, state: np.ndarray
        ) -> Arrays:
            tried = fitted._changed(steps_per_period=steps, measured=(precision, 0.0))
            return tried.advance(trial_problem, _TRIAL_PARTICLES, times, state)[0]

        steps, precision, periods = choose_steps(trial, problem, tolerance, self.periods, duration)
        periods += problem.start_time / system.period  # on the run's clock
        return fitted._changed(steps_per_period=steps, measured=(precision, periods))

    def _reaction_rule_for(self, problem: Problem, duration: float) -> str:
        """Return the rule for the radiation reaction, whose own error no finer step removes."""
        model = problem.model
        system = model.system
        # The steps around a brief kick are placed for the plain rule.
        if not users_forces(system) or users_force_reads(system, "t"):
            return "plain"
        reaction = linear_motion(system, model.field).reaction
        periods = min(self.periods or _SPANS[0], (duration - problem.start_time) / system.period)
        plain_error = _REACTION_ERROR * reaction**3 * periods
        return "precise" if self.tolerance and plain_error > self.tolerance else "quick"

    def without_shortcuts(self) -> "Stepper":
        measured = self.measured
        if measured and measured[0] == "coarsest":
            measured = "coarse", measured[1]
        return self._changed(measured=measured, reaction_rule="plain")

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

    def _accuracy_warnings(self, model: OscillatorModel, duration: float) -> list[str]:
        if self.measured:
            held = self.measured[1]
            periods = duration / model.system.period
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
        return _MOST_STEPS_IN_A_RUN * self._grid(model).step / model.system.scales.omega

    def seconds(self, model: OscillatorModel, duration: float, samples: int) -> float:
        # Fitted on one machine: a step, a force with a sine in it, a sample, and a mode.
        steps = duration * model.system.scales.omega / self.longest_step(model)
        each = 2e-9 * (1 + sum(4 for force in model.system.forces if force.top_frequency))
        modes = model.field.n_modes if isinstance(model.field, VacuumField) else 0
        return model.system.dimensions * (steps * each + samples * 3e-8 + modes * 2e-8)

    def _grid(self, model: OscillatorModel) -> CoarseGrid:
        """Return the grid on which the field is sampled for these steps."""
        precision = PRECISIONS[self.measured[0] if self.measured else "double"]
        refinement = self.steps_per_period / _DEFAULT_STEPS
        return grid_for(model, self.longest_step(model), refinement, precision)

    def _limits(self, model: OscillatorModel) -> Limits:
        """Return the usual limits, but allow the energy defect that a tolerance has accepted."""
        limits = monitor_limits(model)
        if not self.tolerance:
            return limits
        # At five steps a period the estimate reaches 1.3% of the energy on paths that are right to
        # 0.1%, as it overstates the error of the field's work.
        overstated = limits.defect * max(FEWEST_STEPS / self.steps_per_period, 1) ** 2
        return limits._replace(defect=max(overstated, self.tolerance))

    def advance(
        self, problem: Problem, particles: range, times: np.ndarray, state: np.ndarray | None
    ) -> tuple[Arrays, np.ndarray]:
        if state is None and starts_steady(problem):  # `_fill` finds it as it draws the modes
            at_rest = problem._replace(initial=np.zeros((1, 2, problem.model.system.dimensions)))
            state = first_states(at_rest, particles, LAYOUT)
        return super().advance(problem, particles, times, state)

    def _fill(
        self,
        problem: Problem,
        particles: range,
        times: np.ndarray,
        states: np.ndarray,
        out: np.ndarray,
        flags: np.ndarray,
    ) -> None:
        model = problem.model
        ids = ids_of(particles)
        grid = self._grid(problem.model)
        motion = linear_motion(model.system, model.field)
        quick = quick_rules(motion.reaction, self.steps_per_period)
        rules = {"plain": PLAIN_RULES, "quick": quick, "precise": PRECISE_RULES}[self.reaction_rule]
        advance_block, constants = kernel_and_constants(block_kernel, model, rules)
        start = problem.natural_start_time
        limits = with_events(self._limits(model), problem)
        field = coarse_field(problem, grid, ids.size) if model.field else None

        def ends(step: float, first: float, last: float, most: int) -> tuple[np.ndarray, float]:
            switches, limit = step_ends(model, step, first, last, most)
            return np.append(start, switches), limit

        until = model.system.until
        events = bool(until and "v" in until.function.used) if limits.can_end else None
        across = _step_across(grid, motion, ends, times[-1]) if limits.can_end else None

        def advance(legs: Itinerary, samples: np.ndarray, rows: np.ndarray, of: np.ndarray) -> None:
            settings = legs, samples, constants, limits, events, rows, out, flags
            advance_states(partial(advance_block, *settings), of, rows, grid.precision.steps)

        reached = states[0, LAYOUT.clock]
        lacks_start = reached < 0 and starts_steady(problem)
        phase = np.add.outer([LAYOUT.position, LAYOUT.velocity], range(model.system.dimensions))
        for segment, itinerary in itineraries(grid, motion, ends, reached, times, start):
            # Those that have ended give up their lanes.
            moving = np.flatnonzero(~has_ended(states[:, LAYOUT.fate]))
            if not moving.size:
                break
            is_last = itinerary.action.max(initial=GO_ON) == times.size - 1
            for first in range(0, moving.size, BLOCK):
                rows = moving[first : first + BLOCK]
                samples = field.samples(ids[rows], segment) if field else np.empty((0, 0))
                if lacks_start and field:
                    states[rows[:, None, None], phase] = field.starts[: rows.size]
                advance(itinerary, samples, rows, states)
                if is_last and across:
                    # Only the whole step tells of an event in it, whatever the samples are.
                    later = states[rows]
                    advance(across, samples, np.arange(rows.size), later)
                    is_due = has_ended(later[:, LAYOUT.fate])
                    is_due &= later[:, LAYOUT.event_time] <= times[-1]
                    states[rows[is_due]] = later[is_due]
            lacks_start = False
