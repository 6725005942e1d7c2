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
from redxr.kernels.vectors import ZERO, Vector, add, confine, scale, shift

Acceleration = Callable[..., Vector]
# The spring's stiffness, the cyclotron frequency, Γ, and the parameters of each law.
Constants = tuple[float, float, float, tuple[tuple[float, ...], ...]]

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
    force = law.force

    def with_force(x: Vector, v: Vector, a: Vector, t: float, constants: Constants) -> Vector:
        return add(rest(x, v, a, t, constants), force(x, v, t, constants[3][index]))

    return inline(with_force)


def _add_force_with_reaction(rest: Acceleration, law: Law, index: int) -> Acceleration:
    """Return a function that adds the force of `law`, with its radiation reaction, to `rest`.

    That is F + Γ·dF/dt. If the law does not give it, it is extrapolated from two later times.
    """
    force = law.force
    reacting = law.with_reaction or law.force

    def as_given(x: Vector, v: Vector, a: Vector, t: float, constants: Constants) -> Vector:
        return add(
            rest(x, v, a, t, constants), reacting(x, v, t, constants[3][index], constants[2])
        )

    def extrapolated(x: Vector, v: Vector, a: Vector, t: float, constants: Constants) -> Vector:
        # (4F(t + 3Γ/2) − F(t + 3Γ))/3 = F + Γ·dF/dt + O(Γ³), with no small difference to divide by.
        parameters = constants[3][index]
        near = 1.5 * constants[2]
        far = 3.0 * constants[2]
        first = force(shift(x, near, v), shift(v, near, a), t + near, parameters)
        second = force(shift(x, far, v), shift(v, far, a), t + far, parameters)
        return shift(shift(rest(x, v, a, t, constants), 4 / 3, first), -1 / 3, second)

    return inline(as_given if law.with_reaction else extrapolated)


@cache
def _combine(laws: tuple[Law, ...], dimensions: int, magnetic: bool) -> Forces:
    """Return the sums of `laws` that the stepping kernels call."""
    binding: Acceleration = _zero_force
    radiating: Acceleration = _zero_force
    external: Acceleration = _zero_force
    for index, law in enumerate(laws):
        if law.role == "external":
            external = _add_force(external, law, index)
        else:
            binding = _add_force(binding, law, index)
            radiating = _add_force_with_reaction(radiating, law, index)
    well_uses_time = any(law.uses_time and law.role == "well" for law in laws)

    def total(x: Vector, v: Vector, t: float, constants: Constants) -> Vector:
        binding_force = binding(x, v, ZERO, t, constants)
        a = add(linear_force(x, v, constants), binding_force)
        force = radiating(x, v, a, t, constants)
        if magnetic:  # the magnetic force changes as these forces change v
            force = shift(
                force, constants[1] * constants[2], (binding_force[1], -binding_force[0], 0.0)
            )
        return confine(add(force, external(x, v, a, t, constants)), dimensions)

    def restoring(x: Vector, v: Vector, t: float, constants: Constants) -> Vector:
        force = binding(x, v, ZERO, t, constants)
        if well_uses_time:
            force = shift(force, -1.0, binding(ZERO, ZERO, ZERO, t, constants))
        return confine(force, dimensions)

    variant = None
    if all(law.cacheable for law in laws):
        variant = repr((dimensions, magnetic, [_fingerprint(law) for law in laws]))
    uses_velocity = any(law.uses_velocity for law in laws)
    binds = any(law.role != "external" for law in laws)
    functions = inline(total), inline(restoring)
    return Forces(dimensions, magnetic, uses_velocity, binds, *functions, variant)


def _fingerprint(law: Law) -> tuple[str, str]:
    """Return the name of a law's function and a hash of its file, for the cache on disk."""
    source = Path(inspect.getfile(law.force)).read_bytes()
    return (law.with_reaction or law.force).__name__, hashlib.sha256(source).hexdigest()


def compiled_for(
    build: Callable[[Forces], Any],
    laws: Sequence[Law],
    dimensions: int,
    magnetic: bool,
    *,
    cacheable: bool = True,
) -> Any:
    """Return the kernel that the cached `build` makes for `laws`, whatever their parameters.

    A kernel that will be handed a user's function is not `cacheable` on disk.
    """
    with _lock:  # threads must share one kernel, or each compiles its own
        code = tuple(law._replace(parameters=()) for law in laws)
        forces = _combine(code, dimensions, magnetic)
        return build(forces if cacheable else forces._replace(variant=None))


@cache
def _sampling_kernel(function: Callable[..., float]) -> Any:
    """Return a kernel that evaluates `function` at every sample of every particle's path."""

    def sample(x: np.ndarray, v: np.ndarray, t: np.ndarray, values: Any) -> np.ndarray:
        out = np.empty(x.shape[:2])
        last = x.shape[2] - 1
        for i in range(x.shape[0]):
            for j in range(x.shape[1]):
                position = (x[i, j, 0], x[i, j, min(1, last)], x[i, j, last])
                velocity = (v[i, j, 0], v[i, j, min(1, last)], v[i, j, last])
                out[i, j] = function(position, velocity, t[j], values)
        return out

    return kernel(sample, variant=None)


def along_paths(
    function: Callable[..., float], values: Any, x: np.ndarray, v: np.ndarray, t: np.ndarray
) -> np.ndarray:
    """Return a scalar function(x, v, t, values) over (particle, time), along sampled paths.

    `x` and `v` are over (particle, time, axis).
    """
    with _lock:
        sample = _sampling_kernel(function)
    return sample(x, v, t, values)
