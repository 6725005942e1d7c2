"""Wells in units of ħ = m = ω₀ = 1, as few functions, since each costs a compilation."""

import json
import math
import re
import warnings

import numpy as np

import redxr
from tests.support.helpers import HBAR, OMEGA, OSC, broad

LENGTH, QUANTUM = OSC.sigma_x * 2**0.5, HBAR * OMEGA
NEWTON = QUANTUM / LENGTH


def _polynomial(x, push, spring, cubic, quartic, wall):
    u = x / LENGTH
    return NEWTON * (push - spring * u - cubic * u * u - quartic * u**3 - wall * max(u - 1, 0.0))


def _polynomial_potential(x, push, spring, cubic, quartic, wall):
    u = x / LENGTH
    smooth = -push * u + spring * u**2 / 2 + cubic * u**3 / 3 + quartic * u**4 / 4
    return QUANTUM * (smooth + wall * max(u - 1, 0.0) ** 2 / 2)


def polynomial(push=0, spring=0, cubic=0, quartic=0, wall=0, **arguments):
    """The terms of a force beside the spring's, and a wall from x = 1 on."""
    terms = {"push": push, "spring": spring, "cubic": cubic, "quartic": quartic, "wall": wall}
    force = redxr.Force(_polynomial, potential=_polynomial_potential, parameters=terms)
    return broad(force, **arguments)


def _soft(x, morse, pendulum):
    u = x / LENGTH
    decay = math.exp(-u / math.sqrt(2 * morse + 1e-30)) if morse else 1.0
    swing = math.sqrt(pendulum) * math.sin(u / math.sqrt(pendulum)) if pendulum else 0.0
    return NEWTON * (-math.sqrt(2 * morse) * (1 - decay) * decay - swing)


def soft(morse=0, pendulum=0):
    """A Morse well of that depth, or a pendulum of half that depth; both have ω = 1."""
    force = redxr.Force(_soft, parameters={"morse": morse, "pendulum": pendulum})
    return broad(force, omega0=0)


def _plane(x, along, across, coupling, henon):
    a, b = x[0] / LENGTH, x[1] / LENGTH
    return (
        -NEWTON * (along * a + coupling * b + 2 * henon * a * b),
        -NEWTON * (across * b + coupling * a + henon * (a * a - b * b)),
    )


def _plane_potential(x, along, across, coupling, henon):
    a, b = x[0] / LENGTH, x[1] / LENGTH
    springs = (along * a * a + across * b * b) / 2 + coupling * a * b
    return QUANTUM * (springs + henon * (a * a * b - b**3 / 3))


def plane(along=0, across=0, coupling=0, henon=0, extra=(), **arguments):
    """Further springs along x and y, their coupling, and Hénon and Heiles's."""
    terms = {"along": along, "across": across, "coupling": coupling, "henon": henon}
    force = redxr.Force(_plane, potential=_plane_potential, parameters=terms)
    return broad(force, *extra, dimensions=2, **arguments)


def as_advised(system, field=None, **arguments):
    """The run in the default band, with as many modes as its warning asks for."""
    field = field or {}
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        redxr.simulate(system, redxr.VacuumField(**field), **arguments)
    advice = re.findall(r"to ([\d,]+) or more", "".join(str(each.message) for each in caught))
    n_modes = max([2000, *(int(number.replace(",", "")) for number in advice)])
    return redxr.simulate(system, redxr.VacuumField(n_modes=n_modes, **field), **arguments)


def band_of(ds):
    return np.reshape(json.loads(ds.attrs["redxr"])["field"]["band"], (-1, 2))
