"""Runs of an atom, and their numbers in Bohr's units."""

import numpy as np

import redxr
from tests.support.helpers import HBAR

HYDROGEN, FIELD, AVERAGED = redxr.Atom(), redxr.ContinuousField(), redxr.OrbitAveraged()

# At a = 1 in space: (e, harmonics) and A_E, A_L, B_EE, B_EL, B_LL in τ, from integrating the
# response to single modes.
RATES = {
    (0.0, 1.5): (-4.5, -3, 1, 1, 1),
    (0.0, 2.5): (-0.5, -1, 1, 1, 1),
    (0.0, None): (-0.5, -1, 1, 1, 1),
    (0.5, 1.5): (-4.8056, -2.7095, 0.76427, 0.76192, 0.76427),
    (0.5, 2.5): (-8.7995, -3.7131, 2.1052, 1.4314, 1.0995),
    (0.5, 10.5): (-1.4155, -1.4277, 5.5867, 2.3033, 1.3362),
    (0.5, None): (-0.89993, -1.3814, 5.6114, 2.3054, 1.3364),
    (0.8, 1.5): (-18.180, -3.3326, 0.44986, 0.42627, 0.44986),
    (0.8, 2.5): (-23.859, -5.0126, 2.0337, 1.1931, 0.84581),
    (0.8, 10.5): (-175.04, -17.614, 56.973, 9.6655, 2.3838),
    (0.8, None): (-1.0201, -3.1453, 183.84, 16.816, 2.8350),
}


def atoms(atom=HYDROGEN, field=FIELD, *, taus=None, orbits=None, e=None, **arguments):
    """A run at these values of τ, or after these numbers of Bohr periods."""
    times = (
        np.multiply(taus, atom.relaxation_time)
        if orbits is None
        else np.multiply(orbits, atom.period)
    )
    start = {} if e is None else {"initial": atom.orbit(eccentricity=e)}
    return redxr.simulate(atom, field, **{"seed": 1, "times": times} | start | arguments)


def natural(ds, atom):
    """E and L over (particle, time)."""
    found = ds.red.elements().compute()
    return found.energy.values / atom.hartree, found.angular_momentum.values / HBAR


def z_score(samples, expected):
    return (samples.mean() - expected) / (samples.std(ddof=1) / samples.size**0.5)
