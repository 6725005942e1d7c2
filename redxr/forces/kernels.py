"""Separate forces combined into the functions that a stepping kernel inlines."""

import hashlib
import inspect
import threading
from collections.abc import Callable, Sequence
from functools import cache
from pathlib import Path
from typing import Any, Literal, NamedTuple

import numpy as np

from redxr.kernels.compilation import inline, kernel
from redxr.kernels.simd import lane_by_lane
from redxr.kernels.user_calls import users_number
from redxr.kernels.vectors import ZERO, Vector, add, confine, scale, shift

Acceleration = Callable[..., Vector]
# The spring's stiffness, the cyclotron frequency, Γ, and the parameters of each law.
Constants = tuple[float, float, float, tuple[tuple[float, ...], ...]]

# F + Γ·dF/dt from the force at other times. A rule holds a weight for each, and how far it lies
# ahead, in Γ. Small weights keep a jump in the force from being magnified.
Rule = tuple[tuple[float, float], ...]
_SECOND_ORDER: Rule = ((4 / 3, 1.5), (-1 / 3, 3.0))  # errs by O(Γ³)
_CENTRAL: Rule = ((1.0, 0.0), (32.0, 1 / 64), (-32.0, -1 / 64))  # errs by 18,000 times less
_FIRST_ORDER: Rule = ((1.0, 1.0),)  # errs by Γ²/2 · d²F/dt²
_OFFSETTING: Rule = ((1.5, 2.0), (-0.5, 4.0))  # errs by twice as much the other way
PLAIN_RULES = (_SECOND_ORDER, _SECOND_ORDER)
PRECISE_RULES = (_CENTRAL, _CENTRAL)
# (Γω₀)³ times the fourth power of the steps in a period. Up to here, the quick rules change a path
# by a few percent of the steps' own error.
_NEGLIGIBLE = 1e-4
_WEAK_REACTION = 2e-7  # Γω₀, below which its square is lost in any step's own error

_lock = threading.Lock()


class Law(NamedTuple):
    """A force(x, v, t, parameters) on `Vector`s, in natural units."""

    force: Acceleration
    parameters: tuple[float, ...]
    # "well" shapes the potential and "parametric" shakes it: radiation reaction follows both.
    # "external" is a light wave, whose own term Γ·dE/dt is dropped like the vacuum's.
    role: Literal["well", "parametric", "external"]
    # F + Γ·dF/dt along the motion, with Γ as a fifth argument; None takes it numerically.
    with_reaction: Acceleration | None = None
    uses_velocity: bool = False
    uses_time: bool = False
    cacheable: bool = True
    can_fail: bool = False  # whether it may have no value somewhere, as beyond a table

    def static_force(self, x: Vector) -> Vector:
        """Return the force on a particle at rest at `x` at t = 0, without any uniform drive."""
        drive = self.force(ZERO, ZERO, 0.0, self.parameters) if self.uses_time else ZERO
        return shift(self.force(x, ZERO, 0.0, self.parameters), -1.0, drive)


class Forces(NamedTuple):
    """All but the linear part of the equation of motion, as functions of (x, v, t, constants)."""

    dimensions: int
    magnetic: bool
    uses_velocity: bool
    binds: bool  # whether anything can move the resonance
    total: Acceleration  # with its radiation reaction
    # The same for the middle and the ends of a step, whose errors may cancel only together.
    at_middle: Acceleration
    at_ends: Acceleration
    restoring: Acceleration  # only what can move the resonance
    variant: str | None  # names the code for the cache on disk


@inline
def linear_force(x: Vector, v: Vector, constants: Constants) -> Vector:
    """Return the force of the spring and the magnetic field, without radiation reaction."""
    return shift(scale(-constants[0], x), constants[1], (v[1], -v[0], 0.0))


@inline
def damped_linear_force(x: Vector, v: Vector, constants: Constants) -> Vector:
    """Return the force of the spring and the magnetic field, with its radiation reaction."""
    linear = linear_force(x, v, constants)
    return shift(linear, constants[2], linear_force(v, linear, constants))


@inline
def _zero_force(x: Vector, v: Vector, a: Vector, t: float, constants: Constants) -> Vector:
    """Return a zero force, with which each sum of forces begins."""
    return ZERO


def _add_force(rest: Acceleration, law: Law, index: int) -> Acceleration:
    """Return a function that adds the force of `law`, without radiation reaction, to `rest`.

    `index` is the position of the law's parameters among the constants.
    """
    force = _for_packs(law.force)

    def with_force(x: Vector, v: Vector, a: Vector, t: float, constants: Constants) -> Vector:
        return add(rest(x, v, a, t, constants), force(x, v, t, constants[3][index]))

    return inline(with_force)


def _add_force_with_reaction(rest: Acceleration, law: Law, index: int, rule: Rule) -> Acceleration:
    """Return a function that adds the force of `law`, with its radiation reaction, to `rest`.

    That is F + Γ·dF/dt. If the law does not give it, it is found by the `rule`.
    """
    force = _for_packs(law.with_reaction or law.force)

    def as_given(x: Vector, v: Vector, a: Vector, t: float, constants: Constants) -> Vector:
        return add(rest(x, v, a, t, constants), force(x, v, t, constants[3][index], constants[2]))

    if law.with_reaction:
        return inline(as_given)
    *others, (weight, multiple) = rule
    earlier = _add_force_with_reaction(rest, law, index, tuple(others)) if others else rest

    def ahead(x: Vector, v: Vector, a: Vector, t: float, constants: Constants) -> Vector:
        lead = multiple * constants[2]
        later = force(shift(x, lead, v), shift(v, lead, a), t + lead, constants[3][index])
        return shift(earlier(x, v, a, t, constants), weight, later)

    return inline(ahead)


def _is_own(force: Acceleration) -> bool:
    """Return True for a function of redxr's. Another may branch, or read what no name tells of."""
    return force.__module__.startswith("redxr.")


def _for_packs(force: Acceleration) -> Acceleration:
    """Return a law's function in a form that takes packs, as only redxr's own are written to."""
    return force if _is_own(force) else lane_by_lane(force)


@cache
def _combine(
    laws: tuple[Law, ...], dimensions: int, magnetic: bool, rules: tuple[Rule, Rule]
) -> Forces:
    """Return the sums of `laws` that the stepping kernels call."""
    binding: Acceleration = _zero_force
    external: Acceleration = _zero_force
    for index, law in enumerate(laws):
        if law.role == "external":
            external = _add_force(external, law, index)
        else:
            binding = _add_force(binding, law, index)
    well_uses_time = any(law.uses_time and law.role == "well" for law in laws)
    uses_velocity = any(law.uses_velocity for law in laws)
    needs_binding = uses_velocity or magnetic

    @cache
    def total_by(rule: Rule) -> Acceleration:
        radiating: Acceleration = _zero_force
        for index, law in enumerate(laws):
            if law.role != "external":
                radiating = _add_force_with_reaction(radiating, law, index, rule)

        def total(x: Vector, v: Vector, t: float, constants: Constants) -> Vector:
            binding_force = binding(x, v, ZERO, t, constants) if needs_binding else ZERO
            a = add(linear_force(x, v, constants), binding_force)
            force = radiating(x, v, a, t, constants)
            if magnetic:  # the magnetic force changes as these forces change v
                force = shift(
                    force, constants[1] * constants[2], (binding_force[1], -binding_force[0], 0.0)
                )
            return confine(add(force, external(x, v, a, t, constants)), dimensions)

        return inline(total)

    def restoring(x: Vector, v: Vector, t: float, constants: Constants) -> Vector:
        force = binding(x, v, ZERO, t, constants)
        if well_uses_time:
            force = shift(force, -1.0, binding(ZERO, ZERO, ZERO, t, constants))
        return confine(force, dimensions)

    variant = None
    if all(law.cacheable and _is_own(law.force) for law in laws):
        variant = repr((dimensions, magnetic, rules, [fingerprint(law) for law in laws]))
    binds = any(law.role != "external" for law in laws)
    total, at_middle, at_ends = map(total_by, (_SECOND_ORDER, *rules))
    functions = total, at_middle, at_ends, inline(restoring)
    return Forces(dimensions, magnetic, uses_velocity, binds, *functions, variant)


def fingerprint(law: Law) -> tuple[Any, ...]:
    """Return all that tells a law's code from another's, for the cache on disk."""
    source = Path(inspect.getfile(law.force)).read_bytes()
    name = (law.with_reaction or law.force).__name__
    return name, hashlib.sha256(source).hexdigest(), law.role, law.uses_velocity, law.uses_time


def quick_rules(reaction: float, steps_per_period: int) -> tuple[Rule, Rule]:
    """Return the rules for a step's middle and ends that evaluate a force least often.

    The middle weighs twice as much as the ends in Simpson's rule, so their errors in Γ² cancel.
    They would not for a brief kick, whose steps may be as short as Γ.
    """
    if reaction**3 * steps_per_period**4 > _NEGLIGIBLE:
        return PLAIN_RULES
    return _FIRST_ORDER, _OFFSETTING if reaction > _WEAK_REACTION else _FIRST_ORDER


def compiled_for(
    build: Callable[[Forces], Any],
    laws: Sequence[Law],
    dimensions: int,
    magnetic: bool,
    rules: tuple[Rule, Rule] = PLAIN_RULES,
) -> Any:
    """Return the kernel that the cached `build` makes for `laws`, whatever their parameters.

    The `rules` are for the middle and the ends of a step.
    """
    with _lock:  # threads must share one kernel, or each compiles its own
        code = tuple(law._replace(parameters=()) for law in laws)
        return build(_combine(code, dimensions, magnetic, rules))


@kernel
def along_paths(parameters: tuple[int], x: np.ndarray, v: np.ndarray, t: np.ndarray) -> np.ndarray:
    """Return the `users_number` of these `parameters` over (particle, time), along sampled paths.

    `x` and `v` are over (particle, time, axis).
    """
    out = np.empty(x.shape[:2])
    last = x.shape[2] - 1
    for i in range(x.shape[0]):
        for j in range(x.shape[1]):
            position = (x[i, j, 0], x[i, j, min(1, last)], x[i, j, last])
            velocity = (v[i, j, 0], v[i, j, min(1, last)], v[i, j, last])
            out[i, j] = users_number(position, velocity, t[j], parameters)
    return out
