"""What the integrators that take steps have in common.

Some things are found out from a particle's samples, as a test in each step would slow it. Where a
user's force has failed a particle, as at the end of its table, the particle is run again to find
the place. Times and states are in natural units.
"""

from abc import abstractmethod
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any, ClassVar, NamedTuple

import numpy as np

from redxr.fields.base import Field
from redxr.fields.mirrors import mirrors_of
from redxr.fields.plane_waves.vacuum import VacuumField
from redxr.forces import Force
from redxr.forces.kernels import (
    PLAIN_RULES,
    Constants,
    Forces,
    Rule,
    along_paths,
    compiled_for,
)
from redxr.forces.user.until import compiled_until
from redxr.model.integrator import (
    DIVERGED,
    EVENT_TIME,
    Arrays,
    Flag,
    Integrator,
    Problem,
    status_variable,
)
from redxr.model.system import VECTORS, Variable
from redxr.systems.oscillator.integrators.exact import Exact
from redxr.systems.oscillator.integrators.step_limits import (
    fast_force_warnings,
    fast_force_warnings_between,
)
from redxr.systems.oscillator.integrators.thin_features import thin_feature_warnings
from redxr.systems.oscillator.kernels.monitors import (
    BEYOND_ESCAPE_RADIUS,
    OUTSIDE_BAND,
    STEP_TOO_COARSE,
    Layout,
    Limits,
    fate_after,
    has_ended,
    last_status,
)
from redxr.systems.oscillator.motion import laws_of, linear_motion, users_forces
from redxr.systems.oscillator.system import Oscillator, OscillatorModel

# The search for the place at which a user's force fails.
_SEARCH_TIMES = 256  # times in each round, between the last good one and the first bad one
_TIME_PRECISION = 1e-3  # the share of a step to which the time of the failure is found
_STEPS_AHEAD = np.append(0, np.geomspace(1e-4, 2, 120))  # steps, within which the failure is sought
_TABLE_REMEDY = "Widen the table, or give the Force a value beyond its ends."

# Any band is left now and then by the energy's tail; only a real share of samples matters.
LEFT_BAND = Flag(
    OUTSIDE_BAND,
    "left_band",
    "have left the band, so the field no longer balances their radiation: "
    "give the field a wider band",
    tolerated=0.01,
)
COARSE_STEP = Flag(
    STEP_TOO_COARSE,
    "coarse_step",
    "have gained or lost energy through steps that are too coarse for a wall, a kick or their "
    "speed: raise Stepper(steps_per_period=), or lower its tolerance or CashKarp's rtol",
    tolerated=0.001,
)
ESCAPED = Flag(
    BEYOND_ESCAPE_RADIUS,
    "escaped",
    "have escaped from the well and are NaN from then on, so averages are over those that are left",
    "event",
)

_POTENTIAL = Variable({"long_name": "potential of the user's forces", "units": "J"})
_MAX_STEPS = 4e9  # a longer run would take days of computing
_RUNAWAY = 1e12  # a particle has diverged beyond this, in natural units
_FIELD_ONSET = 1e-3  # γt; before this the field has done nothing, in the band or out of it


class Rerun(NamedTuple):
    """A block's particles as they were before it, and the means to advance them."""

    fill: Callable[..., None]  # an integrator's `_fill`
    layout: Layout
    step: float
    problem: Problem
    particles: range
    states: np.ndarray

    def loss_messages(self, times: np.ndarray, lost: np.ndarray) -> Iterator[str]:
        """Yield a message for the first of the newly `lost` (particle, time), if a force failed."""
        rows = np.flatnonzero(lost[:, -1] & np.isfinite(self.states[:, self.layout.position]))
        if not rows.size:
            return
        row = int(rows[lost[rows].argmax(axis=1).argmin()])
        last_state = self._last_state(row, times[lost[row].argmax()])
        if failure := self._describe_failure("function", *last_state):
            others = f", as are {rows.size - 1} more of its block" if rows.size > 1 else ""
            yield (
                f"particle {self.particles[row]} is lost {failure}. "
                f"It is NaN from then on{others}. {_TABLE_REMEDY}"
            )

    def gap_messages(self, times: np.ndarray, gaps: np.ndarray) -> Iterator[str]:
        """Yield a message for the first of the `gaps`, the samples that have no potential."""
        for row, column in np.argwhere(gaps)[:1]:
            path = self._path(row, self.states[[row]], times[[column]])
            if failure := self._describe_failure("potential", path[:, 0], times[column]):
                yield f"particle {self.particles[row]} has no energy {failure}. {_TABLE_REMEDY}"

    def _path(self, row: int, state: np.ndarray, times: np.ndarray) -> np.ndarray:
        """Return one particle's path (x or v, time, axis), and advance `state` in place."""
        out = np.empty((1, 2, times.size, self.problem.model.system.dimensions))
        flags = np.empty((1, times.size), np.uint8)
        self.fill(self.problem, self.particles[row : row + 1], times, state, out, flags)
        state[:, self.layout.clock] = times[-1]
        return out[0]

    def _last_state(self, row: int, bad: float) -> tuple[np.ndarray, float]:
        """Return (x or v, axis) and the time just before a loss that is known by the time `bad`."""
        state = self.states[[row]]
        axes = self.problem.model.system.dimensions
        phase = state[0, np.add.outer([self.layout.position, self.layout.velocity], range(axes))]
        good = max(state[0, self.layout.clock], self.problem.natural_start_time)
        while bad - good > max(_TIME_PRECISION * self.step, 1e-12 * bad):
            times = np.linspace(good, bad, _SEARCH_TIMES + 1)[1:]
            path = self._path(row, state.copy(), times)
            if kept := int(np.append(np.isfinite(path).all(axis=(0, 2)), False).argmin()):
                phase = path[:, kept - 1]
                good = times[kept - 1]
                self._path(row, state, times[[kept - 1]])
            bad = times[min(kept, _SEARCH_TIMES - 1)]
        return phase, good

    def _describe_failure(self, name: str, phase: np.ndarray, time: float) -> str:
        """Return how a force's "function" or "potential" fails at or just after a state; or ""."""
        system = self.problem.model.system
        (x, v) = phase
        scales = system.scales
        forces = [f for f in users_forces(system) if getattr(f, name)]
        for lead in _STEPS_AHEAD * self.step:
            change = lead * (1 + abs(x) + abs(v))  # the table may be one of velocities
            for speed, force in ((s, f) for s in (v, v + change, v - change) for f in forces):
                at = x + lead * v
                when = time + lead
                if reason := force.failure(name, scales, system.dimensions, at, speed, when):
                    return (
                        f"at t = {when / scales.omega:.6g} s, x = {_listed(at * scales.length)} m "
                        f"and v = {_listed(v * scales.velocity)} m/s, where the {name} of "
                        f"{force!r} has no value: {reason}"
                    )
        return ""


def is_below_band(model: OscillatorModel, x: np.ndarray) -> np.ndarray:
    """Return True for the samples (particle, time) that lie on an orbit slower than the band.

    In a well that flattens out, such an orbit is known by how far out the particle is.
    """
    well = model.profile.measured
    if not (well and well.slow_distances):
        return np.zeros(x.shape[:2], bool)
    weights = np.array([distance**-2 if distance else 0.0 for distance in well.slow_distances])
    with np.errstate(over="ignore", invalid="ignore"):
        squares = np.einsum("pta,a->pt", (x - well.centres[0]) ** 2, weights)
    return squares > 1


def _listed(vector: np.ndarray) -> str:
    """Return `vector` as text, in brackets if it has several components."""
    parts = ", ".join(f"{part:.4g}" for part in vector)
    return parts if len(vector) == 1 else f"({parts})"


@dataclass(frozen=True, kw_only=True)
class NumericalIntegrator(Integrator):
    """An integrator that starts particles, lets a subclass step them, and flags any failures."""

    layout: ClassVar[Layout]  # of the subclass's state

    systems = (Oscillator,)
    fields: ClassVar[tuple[type[Field], ...]] = (VacuumField,)
    sequential = True
    flags = (DIVERGED, LEFT_BAND, COARSE_STEP, ESCAPED)
    can_stop = True
    can_continue = True

    @abstractmethod
    def longest_step(self, model: OscillatorModel) -> float:
        """Return the longest step that the integrator takes, in natural units."""

    @abstractmethod
    def _fill(
        self,
        problem: Problem,
        particles: range,
        times: np.ndarray,
        states: np.ndarray,
        out: np.ndarray,
        flags: np.ndarray,
    ) -> None:
        """Advance `states` through the natural `times` into out (particle, vector, time, axis).

        The states must tell of every event up to the last time. Later samples may hold anything.
        """

    def _accuracy_warnings(self, model: OscillatorModel, duration: float) -> list[str]:
        """Return the reasons why the integrator's settings are too coarse for the run."""
        return []

    def warnings(self, model: OscillatorModel, duration: float) -> list[str]:
        return self._accuracy_warnings(model, duration) + fast_force_warnings(model, duration)

    def start_warnings(self, problem: Problem) -> list[str]:
        step = self.longest_step(problem.model)
        return thin_feature_warnings(problem.model, problem.initial, step, rtol=None)

    def extra_variables(self, model: OscillatorModel) -> dict[str, Variable]:
        stored = {"potential": _POTENTIAL} if _users_potentials(model) else {}
        well = model.profile.measured
        can_escape = well and well.escape_radius
        flags = [flag for flag in self.flags_for(model) if flag is not ESCAPED or can_escape]
        is_timed = model.system.until or (well and well.times_escapes)
        events = {"event_time": EVENT_TIME} if is_timed else {}
        return stored | {"status": status_variable(flags)} | events

    def starts(self, problem: Problem, particles: range) -> np.ndarray:
        return starts_of(problem, particles)

    def longest_duration(self, model: OscillatorModel) -> float:
        return _MAX_STEPS * self.longest_step(model) / model.system.scales.omega

    def refusal(self, model: OscillatorModel) -> str | None:
        if mirrors := mirrors_of(model.field):
            if model.system.until:
                return f"until needs steps, and none take boundary={mirrors!r}; drop one of them"
            return f"it takes no boundary={mirrors!r}; use Exact(), or leave integrator=None"
        return None

    def _states(self, problem: Problem, particles: range, state: np.ndarray | None) -> np.ndarray:
        """Return a copy of `state`, with zeros for the rows that an older release lacked."""
        if state is None:
            return first_states(problem, particles, self.layout)
        return np.pad(state, ((0, 0), (0, self.layout.rows - state.shape[1])))

    def advance(
        self, problem: Problem, particles: range, times: np.ndarray, state: np.ndarray | None
    ) -> tuple[Arrays, np.ndarray]:
        system = problem.model.system
        scales = system.scales
        vectors = [*VECTORS] if "field" in problem.variables else [*VECTORS][:2]
        states = self._states(problem, particles, state)
        times = times * scales.omega
        out = np.empty((len(particles), len(vectors), times.size, system.dimensions))
        flags = np.empty((len(particles), times.size), np.uint8)
        self._fill(problem, particles, times, states, out, flags)
        states[:, self.layout.clock] = np.maximum(states[:, self.layout.clock], times[-1])
        fates = states[:, self.layout.fate]
        ends = np.where(has_ended(fates), states[:, self.layout.event_time], np.inf)[:, None]
        ended = times >= ends
        flags[is_below_band(problem.model, out[:, 0])] |= LEFT_BAND.bit
        onset = _FIELD_ONSET / scales.reaction
        in_band = ~np.uint8(LEFT_BAND.bit)
        flags[:, : np.searchsorted(times, onset)] &= in_band
        if ended.any():
            last = last_status(fates)[:, None]
            np.copyto(flags, np.where(ends < onset, last & in_band, last), where=ended)
            np.copyto(out, 0.0, where=ended[:, None, :, None])
        if not -_RUNAWAY < out.min() <= out.max() < _RUNAWAY:
            lost = np.logical_or.accumulate(~(abs(out) < _RUNAWAY).all(axis=(1, 3)), axis=1)
            out.swapaxes(1, 2)[lost] = np.nan
            flags[lost] = DIVERGED.bit
            ended &= ~lost
            fates[lost[:, -1]] = 0.0
            for row in (self.layout.position, self.layout.velocity):
                states[lost[:, -1], row : row + 3] = np.nan
        arrays = {
            name: out[:, vectors.index(name)] * problem.units[name] for name in problem.variables
        }
        if forces := _users_potentials(problem.model):
            records = (force.potential_record(scales, system.dimensions) for force in forces)
            energies = [along_paths(record, out[:, 0], out[:, 1], times) for record in records]
            arrays["potential"] = scales.energy * np.sum(energies, axis=0)
        if ended.any():
            for array in arrays.values():
                array[ended] = np.nan
        if "event_time" in self.extra_variables(problem.model):
            arrays["event_time"] = np.where(ended, ends / scales.omega, np.nan)
        return arrays | {"status": flags}, states

    def failure_messages(
        self,
        problem: Problem,
        particles: range,
        times: np.ndarray,
        state: np.ndarray | None,
        arrays: Arrays,
    ) -> list[str]:
        if not users_forces(problem.model.system):
            return []
        times = times * problem.model.system.scales.omega
        reached = problem.natural_start_time if state is None else state[0, self.layout.clock]
        messages = fast_force_warnings_between(problem.model, reached, times[-1])
        lost = arrays["status"] == DIVERGED.bit
        is_moving = arrays["status"] & ~np.uint8(LEFT_BAND.bit | COARSE_STEP.bit) == 0
        gaps = np.isnan(arrays.get("potential", 0.0)) & is_moving
        if not (lost[:, -1].any() or gaps.any()):
            return messages
        states = self._states(problem, particles, state)
        step = self.longest_step(problem.model)
        rerun = Rerun(self._fill, self.layout, step, problem, particles, states)
        return [*messages, *rerun.loss_messages(times, lost), *rerun.gap_messages(times, gaps)]


def _users_potentials(model: OscillatorModel) -> list[Force]:
    """Return the user's forces that have a potential."""
    return [force for force in users_forces(model.system) if force.potential]


def starts_of(problem: Problem, particles: range) -> np.ndarray:
    """Return where `particles` start, as x and p in SI over (particle or 1, 2, axis)."""
    if problem.initial is not None:
        return problem.initial
    if problem.model.start != "steady":
        return np.zeros((1, 2, problem.model.system.dimensions))
    linear = problem._replace(variables=("x", "p"))
    arrays, _ = Exact().advance(linear, particles, np.zeros(1), None)
    return np.hstack([arrays["x"], arrays["p"]])


def first_states(problem: Problem, particles: range, layout: Layout) -> np.ndarray:
    """Return the states (particle, row) of `particles` before their first step."""
    system = problem.model.system
    start = problem._replace(initial=starts_of(problem, particles)).natural_initial()
    states = np.zeros((len(particles), layout.rows))
    for row, values in zip((layout.position, layout.velocity), np.hsplit(start, 2), strict=True):
        states[:, row : row + system.dimensions] = values
    ended = np.isnan(states).any(axis=1)  # in an earlier run; any fate spares them the steps
    states[ended] = 0.0
    states[ended, layout.fate] = fate_after(BEYOND_ESCAPE_RADIUS, 0)
    states[:, layout.clock] = -1
    return states


def with_events(limits: Limits, problem: Problem) -> Limits:
    """Return the `limits` with the problem's `until`, and the time from which particles can end."""
    system = problem.model.system
    until = compiled_until(system.until, system.scales, system.dimensions)
    return limits._replace(start_time=problem.natural_start_time, until=until)


def kernel_and_constants(
    build: Callable[[Forces], Any], model: OscillatorModel, rules: tuple[Rule, Rule] = PLAIN_RULES
) -> tuple[Any, Constants]:
    """Return a kernel compiled for the model's kinds of force, and the numbers that it takes."""
    laws = laws_of(model.system)
    motion = linear_motion(model.system, model.field)
    parameters = (*(law.parameters for law in laws), (0.0,))  # Numba needs one at least
    constants = (motion.stiffness, motion.gyration, motion.reaction, parameters)
    shape = motion.dimensions, motion.gyration != 0
    return compiled_for(build, laws, *shape, rules), constants
