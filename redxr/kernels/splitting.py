"""One step of fourth order, with the linear motion taken exactly."""

from collections.abc import Callable

from redxr.kernels.compilation import inline
from redxr.kernels.forces import Constants, Forces
from redxr.kernels.vectors import Vector, add, confine, shift

Matrix = tuple[float, float, float, float]  # 2×2 on (x, v), by rows
# Half a step of the linear motion: along an axis in the plane, across the plane, and along z.
Flow = tuple[Matrix, Matrix, Matrix]
State = tuple[Vector, Vector, Vector]  # x, v, and the force with the field
Step = Callable[[State, float, float, float, Flow, Vector, Vector, Constants], State]


def step_for(forces: Forces) -> Step:
    """step(state, length, middle time, end time, flow, middle field, end field, constants)."""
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
    ) -> State:
        # Chin's 4A, with the gradient term as a displaced force. It is symplectic, so it adds no
        # damping. The velocity enters only the weak radiation reaction, and the errors of
        # its estimates at the middle and the end cancel.
        x, v, force = state
        x, v = glide(flow, x, shift(v, h / 6, force))
        force = add(total(x, shift(v, h / 3, force), middle, constants), middle_field)
        force = total(shift(x, h * h / 24, force), shift(v, h / 3, force), middle, constants)
        force = add(force, middle_field)
        x, v = glide(flow, x, shift(v, 2 * h / 3, force))
        force = add(total(x, shift(v, h / 6, force), end, constants), end_field)
        return x, shift(v, h / 6, force), force

    def lawson(
        state: State,
        h: float,
        middle: float,
        end: float,
        flow: Flow,
        middle_field: Vector,
        end_field: Vector,
        constants: Constants,
    ) -> State:
        # Runge–Kutta 4 in the frame of the linear motion, for forces that depend on the velocity.
        x, v, k1 = state
        free_x, free_v = glide(flow, x, v)
        trial_x, trial_v = glide(flow, x, shift(v, h / 2, k1))
        k2 = add(total(trial_x, trial_v, middle, constants), middle_field)
        k3 = add(total(free_x, shift(free_v, h / 2, k2), middle, constants), middle_field)
        trial_x, trial_v = glide(flow, free_x, shift(free_v, h, k3))
        k4 = add(total(trial_x, trial_v, end, constants), end_field)
        x, v = glide(flow, x, shift(v, h / 6, k1))
        x, v = glide(flow, x, shift(v, h / 3, add(k2, k3)))
        v = shift(v, h / 6, k4)
        return x, v, add(total(x, v, end, constants), end_field)

    return inline(lawson if forces.uses_velocity else force_gradient)
