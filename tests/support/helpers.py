"""Shared systems, and an independent solution in SI by SciPy."""

import warnings
from contextlib import contextmanager
from types import SimpleNamespace

import numpy as np
import pytest
from scipy import constants
from scipy.integrate import solve_ivp

import redxr

HBAR = constants.hbar
OSC = redxr.Oscillator()
IN_SI = SimpleNamespace(length=1.0, velocity=1.0, omega=1.0, force=1.0)  # scales that keep SI
FIELD = redxr.VacuumField(n_modes=500)
OMEGA = OSC.omega0
GROUND = HBAR * OMEGA / 2


def oscillator(*forces, **arguments):
    return redxr.Oscillator(forces=forces, **arguments)


def broad(*forces, reaction=3e-3, **arguments):
    """The paper's oscillator with a larger charge, so that it settles sooner."""
    charge = OSC.charge * (reaction * OMEGA / OSC.linewidth) ** 0.5
    return redxr.Oscillator(forces=forces, **{"charge": charge} | arguments)


def tesla(cyclotron, system=OSC):
    """The field whose cyclotron frequency is this multiple of the paper's ω₀."""
    return redxr.MagneticField(tesla=cyclotron * OMEGA * system.mass / abs(system.charge))


def quietly(*arguments, **keywords):
    """simulate, for a run that is meant to break an approximation."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", redxr.ValidityWarning)
        return redxr.simulate(*arguments, **keywords)


@contextmanager
def no_warning():
    """Fail at any warning within the block."""
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        yield


def distance(first, second, system=OSC):
    """The largest difference in x or p, in ground-state widths; NaN if either has any."""
    misses = [
        np.abs(np.asarray(first[name]) - np.asarray(second[name])).max() / width
        for name, width in (("x", system.sigma_x), ("p", system.sigma_p))
    ]
    return np.max(misses)


def z_score(result, name, expected):
    return np.abs((result[name].values - expected) / result[f"{name}_error"].values).max()


def scipy_path(ds, particle, system, binding=None, light=None, start=None, dipole=True):
    """DOP853 on m a = F + Γ dF/dt + q(E + v × B) + light, with the modes of `ds` if it has any.

    F is the spring, the magnetic force and binding(r, v, t); all vectors have three components.
    """
    m, q, axes = system.mass, system.charge, system.dimensions
    gamma = q**2 / (6 * np.pi * constants.epsilon_0 * m * constants.c**3) * system.damping
    static = np.array([0, 0, sum(getattr(force, "tesla", 0) for force in system.forces)])
    free, rate = np.arange(3) < axes, 2 * np.pi / system.period
    units = np.repeat([system.sigma_x, system.sigma_p / m], 3)
    if has_modes := bool(ds.n_modes):
        modes = {name: values.values for name, values in ds.red.modes(particle).items()}
        electric = modes["amplitude"][:, None] * modes["polarization"]
        magnetic = np.cross(modes["k"], electric) / modes["omega"][:, None]

    def cross(a, b):
        (ax, ay, az), (bx, by, bz) = a.tolist(), b.tolist()  # far quicker than np.cross
        return np.array([ay * bz - az * by, az * bx - ax * bz, ax * by - ay * bx])

    def held(r, v, t):
        force = -m * system.omega0**2 * r + q * cross(v, static)
        return (force + binding(r, v, t) if binding else force) * free

    def slope(phase, y):
        t, (r, v) = phase / rate, (y * units).reshape(2, 3)
        force, h = held(r, v, t), 1e-5 / rate
        a = force / m
        change = held(r + h * v, v + h * a, t + h) - held(r - h * v, v - h * a, t - h)
        force = force + gamma * change / (2 * h) + (light(r, v, t) if light else 0)
        if has_modes:
            wave = np.cos((0 if dipole else modes["k"] @ r) - modes["omega"] * t + modes["phase"])
            force = force + q * (wave @ electric + (0 if dipole else cross(v, wave @ magnetic)))
        return np.concatenate([v, force * free / m]) / units / rate

    first = np.zeros(6)
    if start is not None:
        first[:axes], first[3 : 3 + axes] = start[0], np.divide(start[1], m)
    phases = ds.time.values * rate
    path = (
        solve_ivp(
            slope, (0, phases[-1]), first / units, "DOP853", phases, rtol=1e-10, atol=1e-10
        ).y.T
        * units
    )
    return {"x": path[:, :axes].squeeze(), "p": m * path[:, 3 : 3 + axes].squeeze()}


# For tests whose short or sparse records would not do for the shape of a line.
rough_spectrum = pytest.mark.filterwarnings("ignore:.*(fold the line's|widens the spectrum's)")
