"""What release 0.2.0 was asked to do, in its public names alone; see `release_0_1.py`."""

import warnings

import numpy as np

import redxr
from tests.releases import release_0_1 as released
from tests.releases.release_0_1 import FIELD, LENGTH, LONG, OSC, SPRING, WIDE, run

LARGER = released.LARGER
FORCE = released.FORCE

NOISE, ATOM = redxr.ContinuousField(), redxr.Atom(z=3)
GRID = np.linspace(-8, 8, 33) * LENGTH
SLITS = {"width": 62e-9, "separation": 272e-9}


def quietly(system, field, **arguments):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", redxr.ValidityWarning)
        return redxr.simulate(system, field, **{"particles": 3, "seed": 11} | arguments)


def atom(system=ATOM, **arguments):
    sizes = {"duration": 7e-15, "sample_every": 1e-15, "chunks": {"particle": 2, "time": 3}}
    return quietly(system, NOISE, **sizes | arguments)


def endless(**arguments):
    return released.quartic(field=NOISE, initial="rest", **arguments)


def beam(open="both", **arguments):
    field = redxr.VacuumField(boundary=redxr.Slits(**SLITS, open=open))
    return quietly(redxr.Beam(energy="600 eV"), field, chunks={"particle": 2}, **arguments)


def bounded(boundary, **arguments):
    return run(field=redxr.VacuumField(n_modes=600, boundary=boundary), dimensions=3, **arguments)


def escapes(particles=6):
    system = redxr.Oscillator(charge=4e-19, forces=[redxr.Quartic(beta=-0.1)])
    field = redxr.VacuumField(n_modes=300, band=(2e15, 1.3e16))
    sizes = {"duration": 8e-14, "sample_every": 2e-14, "chunks": {"time": 3}}
    return quietly(system, field, particles=particles, seed=2, **sizes)


def swept(**size):
    return redxr.sweep(lambda beta: released.quartic(beta, **size), beta=[0.0, 0.01])


# Slow orbits, since chaos would magnify another processor's rounding.
HEAVY = {"initial": ATOM.orbit(semi_major_axis=5 * ATOM.bohr_radius, eccentricity=0.5)}
RUNS = released.RUNS | {
    "continuous": endless,
    "tolerance": lambda **size: endless(
        integrator=redxr.Stepper(tolerance=1e-3, periods=10), **size
    ),
    "atom": lambda **size: atom(**HEAVY, **size),
    "averaged": lambda **size: atom(integrator=redxr.OrbitAveraged(), **size),
    "mirror": lambda **size: bounded(redxr.Mirror(distance=4e-8), **size),
    "sweep": swept,
}
ARCHIVES = RUNS | {"swept-slits": lambda: redxr.sweep(beam, open=["left", "both"])}

TABLE = redxr.Force.from_table(GRID, potential=0.01 * SPRING * GRID**4 / LENGTH**2)
WAVE = redxr.StandingWave(
    depth=2e-19, wavenumber=0.9 / LENGTH, omega=2 * OSC.omega0, duration=3e-15
)
PATHS = {
    "table": lambda: run(TABLE, field=redxr.VacuumField(**WIDE), **LONG),
    "standing-wave": lambda: run(WAVE, field=FIELD, **LONG),
    "cavity": lambda: bounded(redxr.Cavity(gap=2.4e-7, distance=6e-8, normal="y"), **LONG),
    "warm-noise": lambda: run(
        field=redxr.ContinuousField(band=WIDE["band"], temperature=4e4), initial="rest", **LONG
    ),
    "planar-atom": lambda: atom(redxr.Atom(dimensions=2), duration=1e-15, sample_every=5e-16),
    **{
        name: lambda name=name: run(
            field=redxr.VacuumField(**WIDE, polarization=name, handedness=-1), dimensions=2, **LONG
        )
        for name in ("helicity", "axial", "rotating")
    },
}
