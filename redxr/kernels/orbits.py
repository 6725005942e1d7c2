"""Orbits without a field, by the classical Runge–Kutta method."""

from functools import cache
from typing import Any

import numpy as np

from redxr.forces.kernels import Constants, Forces, linear_force
from redxr.kernels.compilation import kernel
from redxr.kernels.vectors import ZERO, Vector, add, confine, shift

_RK4_NODES = np.array([0, 1 / 2, 1 / 2, 1, 0])
_WEIGHTS = np.array([1 / 6, 1 / 3, 1 / 3, 1 / 6])


@cache
def orbit_kernel(forces: Forces) -> Any:
    """The kernel that fills (orbit, x or v or acceleration, axis, step) under `forces`."""
    dimensions, total = forces.dimensions, forces.total

    def follow_orbits(
        starts: np.ndarray,  # (orbit, x… v… t step), with three axes each
        ticking: float,  # 0 holds the forces' clock
        latest: float,  # at which it stops
        push: Vector,
        constants: Constants,
        out: np.ndarray,
    ) -> None:
        for orbit in range(out.shape[0]):
            row = starts[orbit]
            x, v, t, h = (row[0], row[1], row[2]), (row[3], row[4], row[5]), row[6], row[7]
            for step in range(out.shape[3]):
                at, speed, dx, dv = x, v, ZERO, ZERO
                for stage in range(4 if h else 1):
                    linear = linear_force(at, speed, constants)
                    a = shift(linear, constants[2], linear_force(speed, linear, constants))
                    when = min(t + ticking * (step + _RK4_NODES[stage]) * h, latest)
                    a = confine(add(add(a, push), total(at, speed, when, constants)), dimensions)
                    for axis in range(dimensions if stage == 0 else 0):
                        out[orbit, 0, axis, step] = x[axis]
                        out[orbit, 1, axis, step] = v[axis]
                        out[orbit, 2, axis, step] = a[axis]
                    dx, dv = shift(dx, _WEIGHTS[stage], speed), shift(dv, _WEIGHTS[stage], a)
                    ahead = _RK4_NODES[stage + 1] * h
                    at, speed = shift(x, ahead, speed), shift(v, ahead, a)
                x, v = shift(x, h, dx), shift(v, h, dv)

    return kernel(follow_orbits, forces.variant)
