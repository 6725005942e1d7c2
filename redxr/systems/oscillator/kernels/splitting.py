"""One step of fourth order, with the linear motion taken exactly, and the energy that it errs by.

That defect is found from the forces of this step and the one before, which must be equally long.
Only the bound on its bias, which is taken at few steps, may evaluate a force again.
"""

import math
from collections.abc import Callable

from redxr.forces.kernels import Constants, Forces, damped_linear_force
from redxr.kernels.compilation import inline
from redxr.kernels.vectors import Vector, add, confine, dot, scale, shift

Matrix = tuple[float, float, float, float]  # 2×2 on (x, v), by rows
# Half a step of the linear motion: along an axis in the plane, across the plane, and along z.
Flow = tuple[Matrix, Matrix, Matrix]
# x, v, the force with the field, and the last step's part of the next step's defect.
State = tuple[Vector, Vector, Vector, Vector]
Midway = tuple[Vector, Vector, Vector]  # an x, a v and a force, between the halves of a step
Outcome = tuple[State, float]
FirstHalf = Callable[[State, float, float, Flow, Vector, Constants], Midway]
SecondHalf = Callable[[State, Midway, float, float, Flow, Vector, Constants, float], Outcome]
Bias = Callable[[State, float, Vector, Vector, Constants], float]

_OF_FRICTION = 1e-3  # about three times the rule's error at twenty steps a period


def step_for(forces: Forces) -> tuple[FirstHalf, SecondHalf]:
    """Return the two functions that together take one step under `forces`.

    The first takes (state, length, time, flow, field, constants), with the time and the field of
    the step's middle. The second takes (state, the first's result, length, time, flow, field,
    constants, weight), with those of its end. It returns the new state, and the energy defect
    times the weight.
    """
    dimensions, magnetic, total = forces.dimensions, forces.magnetic, forces.total

    @inline
    def glide(flow: Flow, x: Vector, v: Vector) -> tuple[Vector, Vector]:
        a, b, z = flow
        moved = (a[0] * x[0] + a[1] * v[0], a[0] * x[1] + a[1] * v[1], z[0] * x[2] + z[1] * v[2])
        sped = (a[2] * x[0] + a[3] * v[0], a[2] * x[1] + a[3] * v[1], z[2] * x[2] + z[3] * v[2])
        if magnetic:
            across_x, across_v = (x[1], -x[0], 0.0), (v[1], -v[0], 0.0)
            moved = shift(shift(moved, b[0], across_x), b[1], across_v)
            sped = shift(shift(sped, b[2], across_x), b[3], across_v)
        return confine(moved, dimensions), confine(sped, dimensions)

    # Chin's 4A, with the gradient term as a displaced force. It is symplectic, so it adds no
    # damping. The velocity enters only the weak radiation reaction, and the errors of its
    # estimates at the middle and the end cancel.
    def begin_chin(
        state: State, h: float, t: float, flow: Flow, field: Vector, constants: Constants
    ) -> Midway:
        x0, v0, f0, _ = state
        x, v = glide(flow, x0, shift(v0, h / 6, f0))
        force = add(total(x, shift(v, h / 3, f0), t, constants), field)
        force = total(shift(x, h * h / 24, force), shift(v, h / 3, force), t, constants)
        return x, v, add(force, field)

    def end_chin(
        state: State,
        midway: Midway,
        h: float,
        t: float,
        flow: Flow,
        field: Vector,
        constants: Constants,
        weight: float,
    ) -> Outcome:
        (_, v0, f0, earlier), (x, v, force) = state, midway
        x, v = glide(flow, x, shift(v, 2 * h / 3, force))
        f1 = add(total(x, shift(v, h / 6, force), t, constants), field)
        # The kicks are Simpson's rule, which mistakes a third of any force that repeats with each
        # step for a steady one. The fourth difference over half steps is 16 times that force.
        own = shift(f0, -4.0, force)
        fourth_difference = add(add(shift(earlier, 5.0, f0), own), f1)
        defect = weight * h / 48 * dot(v0, fourth_difference)
        return (x, shift(v, h / 6, f1), f1, own), defect

    # Lawson's Runge–Kutta 4 in the frame of the linear motion, for forces that depend on v.
    def begin_lawson(
        state: State, h: float, t: float, flow: Flow, field: Vector, constants: Constants
    ) -> Midway:
        x0, v0, k1, _ = state
        free_x, free_v = glide(flow, x0, v0)
        trial_x, trial_v = glide(flow, x0, shift(v0, h / 2, k1))
        k2 = add(total(trial_x, trial_v, t, constants), field)
        k3 = add(total(free_x, shift(free_v, h / 2, k2), t, constants), field)
        trial_x, trial_v = glide(flow, free_x, shift(free_v, h, k3))
        return trial_x, trial_v, add(k2, k3)

    def end_lawson(
        state: State,
        midway: Midway,
        h: float,
        t: float,
        flow: Flow,
        field: Vector,
        constants: Constants,
        weight: float,
    ) -> Outcome:
        (x0, v0, k1, earlier), (trial_x, trial_v, k2_and_k3) = state, midway
        k4 = add(total(trial_x, trial_v, t, constants), field)
        x, v = glide(flow, x0, shift(v0, h / 6, k1))
        x, v = glide(flow, x, shift(v, h / 3, k2_and_k3))
        v = shift(v, h / 6, k4)
        force = add(total(x, v, t, constants), field)
        # These steps also damp a smooth motion, so the whole balance is taken: the change of v²/2
        # less the work a·dx. This form of it is the residual of Milne and Simpson's two-step rule,
        # which is of fourth order and itself damps nothing.
        a0 = add(damped_linear_force(x0, v0, constants), k1)
        a1 = add(damped_linear_force(x, v, constants), force)
        square, way = dot(v0, shift(v, -h / 3, a1)) + h / 3 * dot(a0, v), shift(x, -1.0, x0)
        defect = weight / 2 * (square - dot(a0, way) - earlier[0])
        return (x, v, force, (square + dot(a1, way), 0.0, 0.0)), defect

    if forces.uses_velocity:
        return inline(begin_lawson), inline(end_lawson)
    return inline(begin_chin), inline(end_chin)


def bias_for(forces: Forces) -> Bias:
    """Return the function that bounds the power which a step falsely reports as its defect.

    It takes (state, end time, middle field, end field, constants) after a step.
    """
    restoring = forces.restoring

    def none(state: State, t: float, middle: Vector, end: Vector, constants: Constants) -> float:
        return 0.0

    def of_reaction(
        state: State, t: float, middle: Vector, end: Vector, constants: Constants
    ) -> float:
        # Chin's step takes the reaction at estimated velocities. Their errors cancel in the step,
        # but leave Γ(h dF/dt)²/48 in the defect. The bound is three times that, as it is taken at
        # few steps. It is at most 2% of ΓF², which serves down to ten steps a period, so that it
        # excuses no coarser step.
        _, _, force, carried = state
        change = shift(shift(carried, 3.0, force), 2.0, shift(middle, -1.0, end))
        own = shift(force, -1.0, end)
        return constants[2] * min(dot(change, change) / 16, 0.02 * dot(own, own))

    def of_friction(
        state: State, t: float, middle: Vector, end: Vector, constants: Constants
    ) -> float:
        # Milne and Simpson's rule misjudges the work of a friction, which is the part of the force
        # that changes sign with v. A table of velocities may have no value at −v.
        x, v, _, _ = state
        forth, back = restoring(x, v, t, constants), restoring(x, scale(-1.0, v), t, constants)
        power = abs(dot(v, shift(forth, -1.0, back))) / 2
        return 0.0 if math.isnan(power) else _OF_FRICTION * power

    if not forces.binds:
        return inline(none)
    return inline(of_friction if forces.uses_velocity else of_reaction)
