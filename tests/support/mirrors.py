"""Mirrors at distances in units of 1/k, and reference values beside them."""

from scipy import constants

import redxr
from tests.support.helpers import OMEGA

LENGTH = constants.c / OMEGA

# (kz, kd): F and the shift over γ, each parallel to the mirrors and along their normal.
TABLE = {
    (0.5, None): ((0.18955, 1.90351), (-0.63110, -2.07266)),
    (2, None): ((1.32734, 1.08708), (-0.07942, 0.08627)),
    (1, 2): ((0, 2.35619), (-0.26388, -0.36987)),
    (2, 8): ((1.29235, 1.08726), (0.03320, 0.09099)),
}


def walls(kz, kd=None, normal="z"):
    if kd is None:
        return redxr.Mirror(distance=kz * LENGTH, normal=normal)
    return redxr.Cavity(gap=kd * LENGTH, distance=kz * LENGTH, normal=normal)


def beside(kz, kd=None, normal="z", **arguments):
    return redxr.VacuumField(**{"n_modes": 1000} | arguments, boundary=walls(kz, kd, normal))


def electron(dimensions=1, **arguments):
    return redxr.Oscillator(mass=constants.m_e, dimensions=dimensions, **arguments)
