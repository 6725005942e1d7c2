"""One step of fourth order, with the linear motion taken exactly, and the energy that it errs by.

The step is algorithm 4A of S. A. Chin, Phys. Lett. A 226, 344 (1997). For a step of length ε, it is

    exp(εV/6) exp(εT/2) exp(2εṼ/3) exp(εT/2) exp(εV/6).

V kicks the momentum p by the force F, and Ṽ by G = F + (ε²/48) grad |F|². T is the whole linear
motion of q and p, and not only free flight. As m = 1, q and p are the x and v of the other kernels.

A force that depends on v cannot be split so. It takes the Runge–Kutta 4 steps of J. D. Lawson, SIAM
J. Numer. Anal. 4, 372 (1967), in the frame of the linear motion.

The energy defect is found from the forces of this step and the one before, which must be equally
long. Only the bound on its bias, which is taken at few steps, may evaluate a force again.

All these functions are traced, and so work on packs.
"""

from collections.abc import Callable
from typing import Protocol

import numpy as np

from redxr.forces.kernels import Constants, Forces, damped_linear_force
from redxr.kernels.simd import where
from redxr.kernels.vectors import Vector, add, confine, dot, scale, shift

Matrix = tuple[float, float, float, float]  # 2×2 on (x, v), by rows
# Half a step of the linear motion: along an axis in the plane, across the plane, and along z.
Flow = tuple[Matrix, Matrix, Matrix]
# x, v, the force with the field, and the last step's part of the next step's defect.
State = tuple[Vector, Vector, Vector, Vector]
Bias = Callable[[State, float, Vector, Vector, Constants], float]

# The bound on the defect's bias, over the power of a friction. It is about three times the error of
# Milne and Simpson's rule at twenty steps a period.
_FRICTION_BIAS = 1e-3


class Group(Protocol):
    """The particles that a step is written for."""

    def state(self) -> State:
        """Return their state before the step."""

    def field(self, *, at_end: bool = False) -> Vector:
        """Return their field at the step's middle or end."""

    def pause(self, *vectors: Vector) -> tuple[Vector, ...]:
        """Let the other groups get this far, and return the `vectors`. Other results are lost.

        The processor then has independent work while each group waits for its own results.
        """


def step_for(forces: Forces) -> Callable[..., tuple[State, float]]:
    """Return the function that takes one step under `forces`.

    It takes (group, length, end time, flow, constants), and returns the new state and the energy
    defect.
    """
    dimensions = forces.dimensions
    magnetic = forces.magnetic
    at_middle, at_ends = forces.at_middle, forces.at_ends

    def linear_half_step(flow: Flow, x: Vector, v: Vector) -> tuple[Vector, Vector]:
        """Return x and v after half a step of the linear motion, which is Chin's exp(εT/2)."""
        a, b, z = flow
        new_x = (a[0] * x[0] + a[1] * v[0], a[0] * x[1] + a[1] * v[1], z[0] * x[2] + z[1] * v[2])
        new_v = (a[2] * x[0] + a[3] * v[0], a[2] * x[1] + a[3] * v[1], z[2] * x[2] + z[3] * v[2])
        if magnetic:
            across_x, across_v = (x[1], -x[0], 0.0), (v[1], -v[0], 0.0)
            new_x = shift(shift(new_x, b[0], across_x), b[1], across_v)
            new_v = shift(shift(new_v, b[2], across_x), b[3], across_v)
        return confine(new_x, dimensions), confine(new_v, dimensions)

    # Chin's step is symplectic, so it adds no damping. The velocity enters only the weak radiation
    # reaction, and the errors of its estimates at the middle and the end cancel.
    def chin(
        group: Group, eps: float, end: float, flow: Flow, constants: Constants
    ) -> tuple[State, float]:
        q0, p0, f0, _ = group.state()
        q1, p1 = linear_half_step(flow, q0, shift(p0, eps / 6, f0))
        f1 = add(at_middle(q1, shift(p1, eps / 3, f0), end - eps / 2, constants), group.field())
        # The force at q + ε²F/24 is G to this order, and needs no gradient.
        displaced = shift(q1, eps * eps / 24, f1)
        f_displaced = at_middle(displaced, shift(p1, eps / 3, f1), end - eps / 2, constants)
        q1, p1, f_tilde = group.pause(q1, p1, add(f_displaced, group.field()))
        q2, p2 = linear_half_step(flow, q1, shift(p1, 2 * eps / 3, f_tilde))
        f2 = at_ends(q2, shift(p2, eps / 6, f_tilde), end, constants)
        f2 = add(f2, group.field(at_end=True))
        _, p0, f0, carried = group.state()
        # The kicks are Simpson's rule, which mistakes a third of any force that repeats with each
        # step for a steady one. The fourth difference over half steps is 16 times that force.
        to_carry = shift(f0, -4.0, f_tilde)
        fourth_difference = add(add(shift(carried, 5.0, f0), to_carry), f2)
        defect = eps / 48 * dot(p0, fourth_difference)
        return (q2, shift(p2, eps / 6, f2), f2, to_carry), defect

    def lawson(
        group: Group, h: float, end: float, flow: Flow, constants: Constants
    ) -> tuple[State, float]:
        x0, v0, k1, _ = group.state()
        free_x, free_v = linear_half_step(flow, x0, v0)
        trial_x, trial_v = linear_half_step(flow, x0, shift(v0, h / 2, k1))
        k2 = add(at_middle(trial_x, trial_v, end - h / 2, constants), group.field())
        k3 = add(at_middle(free_x, shift(free_v, h / 2, k2), end - h / 2, constants), group.field())
        trial_x, trial_v = linear_half_step(flow, free_x, shift(free_v, h, k3))
        trial_x, trial_v, k2_and_k3 = group.pause(trial_x, trial_v, add(k2, k3))
        x0, v0, k1, carried = group.state()
        field = group.field(at_end=True)
        k4 = add(at_ends(trial_x, trial_v, end, constants), field)
        x, v = linear_half_step(flow, x0, shift(v0, h / 6, k1))
        x, v = linear_half_step(flow, x, shift(v, h / 3, k2_and_k3))
        v = shift(v, h / 6, k4)
        force = add(at_ends(x, v, end, constants), field)
        # These steps also damp a smooth motion, so the whole balance is taken: the change of v²/2
        # less the work a·dx. This form of it is the residual of Milne and Simpson's two-step rule,
        # which is of fourth order and itself damps nothing.
        a0 = add(damped_linear_force(x0, v0, constants), k1)
        a1 = add(damped_linear_force(x, v, constants), force)
        kinetic = dot(v0, shift(v, -h / 3, a1)) + h / 3 * dot(a0, v)
        dx = shift(x, -1.0, x0)
        defect = 0.5 * (kinetic - dot(a0, dx) - carried[0])
        return (x, v, force, (kinetic + dot(a1, dx), 0.0, 0.0)), defect

    return lawson if forces.uses_velocity else chin


def bias_for(forces: Forces) -> Bias:
    """Return the function that bounds the power which a step falsely reports as its defect.

    It takes (state, end time, middle field, end field, constants) after a step.
    """
    restoring = forces.restoring

    def no_bias(state: State, t: float, middle: Vector, end: Vector, constants: Constants) -> float:
        return 0.0

    def reaction_bias(
        state: State, t: float, middle: Vector, end: Vector, constants: Constants
    ) -> float:
        """Return the bound for Chin's step, whose bias comes from the radiation reaction."""
        # Chin's step takes the reaction at estimated velocities. Their errors cancel in the step,
        # but leave Γ(ε dF/dt)²/48 in the defect. The bound is three times that, as it is taken at
        # few steps. It is at most 2% of ΓF², which serves down to ten steps a period, so that it
        # excuses no coarser step.
        _, _, force, carried = state
        change = shift(shift(carried, 3.0, force), 2.0, shift(middle, -1.0, end))
        without_field = shift(force, -1.0, end)
        return constants[2] * np.minimum(
            dot(change, change) / 16, 0.02 * dot(without_field, without_field)
        )

    def friction_bias(
        state: State, t: float, middle: Vector, end: Vector, constants: Constants
    ) -> float:
        """Return the bound for Lawson's step, whose bias comes from friction."""
        # Milne and Simpson's rule misjudges the work of a friction, which is the part of the force
        # that changes sign with v. A table of velocities may have no value at −v.
        x, v, _, _ = state
        forth, back = restoring(x, v, t, constants), restoring(x, scale(-1.0, v), t, constants)
        power = abs(dot(v, shift(forth, -1.0, back))) / 2
        return where(power >= 0, _FRICTION_BIAS * power, 0.0)

    if not forces.binds:
        return no_bias
    return friction_bias if forces.uses_velocity else reaction_bias
