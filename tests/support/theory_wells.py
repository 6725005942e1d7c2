"""Wells in natural units. Each family is one Force with parameters, and so compiles once."""

import math

import numpy as np
from scipy import constants

import redxr
from tests.support.helpers import HBAR, OMEGA, OSC

QUANTUM, LENGTH, KELVIN = HBAR * OMEGA, OSC.sigma_x * 2**0.5, HBAR * OMEGA / constants.k
MOMENTUM, NEWTON = HBAR / LENGTH, QUANTUM / LENGTH
SCALES = OSC.scales


def line_force(x, k=1.0, push=0.0, cubic=0.0, quartic=0.0, wall=0.0, vee=0.0, morse=0.0, swing=0.0):
    u = x / LENGTH
    slope = (k - 1) * u - push + 3 * cubic * u**2 + 4 * quartic * u**3
    slope += 2 * wall * max(u - 1, 0.0) + vee * np.sign(u)
    if morse:
        decay = math.exp(-u / math.sqrt(2 * morse))
        slope += math.sqrt(2 * morse) * (1 - decay) * decay
    if swing:
        slope += swing * math.sin(u / swing)
    return -NEWTON * slope


def line_potential(x, k, push, cubic, quartic, wall, vee, morse, swing):
    u = x / LENGTH
    energy = (k - 1) * u**2 / 2 - push * u + cubic * u**3 + quartic * u**4
    energy += wall * max(u - 1, 0.0) ** 2 + vee * abs(u)
    if morse:
        energy += morse * (1 - math.exp(-u / math.sqrt(2 * morse))) ** 2
    if swing:
        energy += swing**2 * (1 - math.cos(u / swing))
    return QUANTUM * energy


def line(**parameters):
    """`k` is the whole stiffness, so k=0 cancels the spring."""
    force = redxr.Force(line_force, potential=line_potential, parameters=parameters)
    return redxr.Oscillator(forces=[force])


def plane_force(x, ky=1.0, coupling=0.0, push=0.0, henon=0.0):
    u, w = x[0] / LENGTH, x[1] / LENGTH
    return (
        -NEWTON * (coupling * w - push + 2 * henon * u * w),
        -NEWTON * ((ky - 1) * w + coupling * u + henon * (u**2 - w**2)),
    )


def plane_potential(x, ky, coupling, push, henon):
    u, w = x[0] / LENGTH, x[1] / LENGTH
    springs = (ky - 1) * w**2 / 2 + coupling * u * w - push * u
    return QUANTUM * (springs + henon * (u**2 * w - w**3 / 3))


def plane(*forces, **parameters):
    force = redxr.Force(plane_force, potential=plane_potential, parameters=parameters)
    return redxr.Oscillator(forces=[force, *forces], dimensions=2)


def on_a_grid(potential, reach, points):
    """Positions, levels and states by Colbert and Miller's sinc basis."""
    x, gap = np.linspace(-reach, reach, points), np.subtract.outer(*[np.arange(points)] * 2)
    kinetic = np.where(gap == 0, np.pi**2 / 6, (-1.0) ** gap / np.maximum(gap**2, 1))
    return x, *np.linalg.eigh(kinetic / (x[1] - x[0]) ** 2 + np.diag(potential(x)))
