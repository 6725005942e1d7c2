"""One step of fourth order, with the linear motion taken exactly, and the energy that it errs by.

That defect is found from the forces of this step and the one before, which must be equally long.
No force is evaluated for it.
"""

from collections.abc import Callable

from redxr.kernels.compilation import inline
from redxr.kernels.forces import Constants, Forces, damped_linear_force
from redxr.kernels.vectors import Vector, add, confine, dot, shift

Matrix = tuple[float, float, float, float]  # 2×2 on (x, v), by rows
# Half a step of the linear motion: along an axis in the plane, across the plane, and along z.
Flow = tuple[Matrix, Matrix, Matrix]
# x, v, the force with the field, and the last step's part of the next step's defect.
State = tuple[Vector, Vector, Vector, Vector]
Outcome = tuple[State, float]
Step = Callable[[State, float, float, float, Flow, Vector, Vector, Constants, float], Outcome]


@inline
def reaction_bias(
    force: Vector, carried: Vector, middle_field: Vector, end_field: Vector, reaction: float
) -> float:
    """Return a bound on the power that Chin's step falsely reports as its defect.

    The reaction is taken at estimated velocities. Their errors cancel in the step, but leave
    Γ(h dF/dt)²/48 in the defect. The bound is three times that, as it is taken at few steps. It is
    at most 2% of ΓF², which serves down to ten steps a period, so that it excuses no coarser step.
    """
    change = shift(shift(carried, 3.0, force), 2.0, shift(middle_field, -1.0, end_field))
    own = shift(force, -1.0, end_field)
    return reaction * min(dot(change, change) / 16, 0.02 * dot(own, own))


def step_for(forces: Forces) -> Step:
    """Return the function that takes one step under `forces`.

    It takes (state, length, middle time, end time, flow, middle field, end field, constants,
    weight), and returns the new state and the energy defect times the weight.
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

    def force_gradient(
        state: State,
        h: float,
        middle: float,
        end: float,
        flow: Flow,
        middle_field: Vector,
        end_field: Vector,
        constants: Constants,
        weight: float,
    ) -> Outcome:
        # Chin's 4A, with the gradient term as a displaced force. It is symplectic, so it adds no
        # damping. The velocity enters only the weak radiation reaction, and the errors of
        # its estimates at the middle and the end cancel.
        x0, v0, f0, earlier = state
        x, v = glide(flow, x0, shift(v0, h / 6, f0))
        force = add(total(x, shift(v, h / 3, f0), middle, constants), middle_field)
        force = total(shift(x, h * h / 24, force), shift(v, h / 3, force), middle, constants)
        force = add(force, middle_field)
        x, v = glide(flow, x, shift(v, 2 * h / 3, force))
        f1 = add(total(x, shift(v, h / 6, force), end, constants), end_field)
        # The kicks are Simpson's rule, which mistakes a third of any force that repeats with each
        # step for a steady one. The fourth difference over half steps is 16 times that force.
        own = shift(f0, -4.0, force)
        fourth_difference = add(add(shift(earlier, 5.0, f0), own), f1)
        defect = weight * h / 48 * dot(v0, fourth_difference)
        return (x, shift(v, h / 6, f1), f1, own), defect

    def lawson(
        state: State,
        h: float,
        middle: float,
        end: float,
        flow: Flow,
        middle_field: Vector,
        end_field: Vector,
        constants: Constants,
        weight: float,
    ) -> Outcome:
        # Runge–Kutta 4 in the frame of the linear motion, for forces that depend on the velocity.
        x0, v0, k1, earlier = state
        free_x, free_v = glide(flow, x0, v0)
        trial_x, trial_v = glide(flow, x0, shift(v0, h / 2, k1))
        k2 = add(total(trial_x, trial_v, middle, constants), middle_field)
        k3 = add(total(free_x, shift(free_v, h / 2, k2), middle, constants), middle_field)
        trial_x, trial_v = glide(flow, free_x, shift(free_v, h, k3))
        k4 = add(total(trial_x, trial_v, end, constants), end_field)
        x, v = glide(flow, x0, shift(v0, h / 6, k1))
        x, v = glide(flow, x, shift(v, h / 3, add(k2, k3)))
        v = shift(v, h / 6, k4)
        force = add(total(x, v, end, constants), end_field)
        # These steps also damp a smooth motion, so the whole balance is taken: the change of v²/2
        # less the work a·dx. This form of it is the residual of Milne and Simpson's two-step rule,
        # which is of fourth order and itself damps nothing.
        a0 = add(damped_linear_force(x0, v0, constants), k1)
        a1 = add(damped_linear_force(x, v, constants), force)
        square, way = dot(v0, shift(v, -h / 3, a1)) + h / 3 * dot(a0, v), shift(x, -1.0, x0)
        defect = weight / 2 * (square - dot(a0, way) - earlier[0])
        return (x, v, force, (square + dot(a1, way), 0.0, 0.0)), defect

    return inline(lawson if forces.uses_velocity else force_gradient)
