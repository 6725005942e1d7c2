"""Analyses, values of theory and pickled objects of release 0.2.0, in its public names alone.

`record.py` ran these with that release. `test_results.py` holds later ones to them.
"""

import dataclasses
import json
from functools import cache, partial

import numba
import numpy as np
import xarray as xr
from scipy.interpolate import CubicSpline

import redxr
from redxr import theory
from tests.releases import release_0_1 as released
from tests.releases import release_0_2 as second
from tests.releases.release_0_1 import LENGTH, OSC, SPRING
from tests.releases.release_0_2 import ATOM, NOISE, quietly

BROAD = redxr.Oscillator(charge=OSC.charge * 4)  # its linewidth is 1% of its frequency
TIMES = np.linspace(0, 3, 4) * OSC.period
PLACES = np.linspace(-3, 3, 7) * OSC.sigma_x
QUARTIC = redxr.Oscillator(forces=[redxr.Quartic(beta=0.05)])
PLANE = redxr.Oscillator(dimensions=2, forces=[redxr.MagneticField(tesla=0.5)])
BEAM, SLITS = redxr.Beam(energy="600 eV"), redxr.Slits(**second.SLITS)


@cache
def steady(particles, samples=300, per_transient=7.3, dimensions=1):
    system = dataclasses.replace(BROAD, dimensions=dimensions)
    field = redxr.VacuumField(n_modes=1000, band=BROAD.band(60))
    times = np.arange(samples) * BROAD.transient_time / per_transient
    arguments = {"times": times, "initial": "steady", "variables": ("x", "p", "field")}
    return quietly(system, field, particles=particles, **arguments).compute()


@cache
def atoms():
    times, averaged = np.array([0.02, 0.1]) * ATOM.relaxation_time, redxr.OrbitAveraged()
    return quietly(ATOM, NOISE, particles=60, times=times, integrator=averaged).compute()


@cache
def electrons():
    def run(open):
        field = redxr.VacuumField(boundary=dataclasses.replace(SLITS, open=open))
        return quietly(BEAM, field, particles=50)

    return redxr.sweep(run, open=["left", "right", "both"]).compute()


# The errors of one or of ten particles are predicted from the modes; those of many are measured.
ANALYSES = {
    f"{name} of {particles}": lambda n=particles, name=name, given=given: getattr(
        steady(n).red, name
    )(**given)
    for particles in (1, 10, 100)
    for name, given in {
        "moments": {},
        "histogram": {"bins": 9},
        "phase_space": {"bins": 4},
        "higher_moments": {"orders": [2, 4]},
        "ground_state_test": {},
        "power_balance": {},
    }.items()
} | {
    "moments at one time": lambda: steady(10).isel(time=-1).red.moments(),
    "moments of a well": lambda: released.quartic(particles=30).isel(time=-1).red.moments(),
    "reconstruction": lambda: steady(10).red.reconstruction(7),
    "sections": lambda: steady(1, 3200, 1010).red.sections(2, 5),
    "quadratures": lambda: steady(100, 5).red.quadratures(),
    "angular_momentum": lambda: steady(10, dimensions=2).red.angular_momentum(),
    "deflection": lambda: steady(100, 5, dimensions=2).red.deflection(10),
    "autocorrelation": lambda: steady(10).red.autocorrelation(),
    "spectrum": lambda: steady(10).red.spectrum(),
    "coherence_time": lambda: steady(10).red.coherence_time(),
    "survival": lambda: atoms().red.survival(),
    "mean_elements": lambda: atoms().red.mean_elements("particle"),
    "screen": lambda: electrons().red.screen(bins=5),
    "interference": lambda: electrons().red.interference(1e-3, bins=5),
    "vacuum_map": lambda: electrons().isel(open=2).red.vacuum_map(x=[0, 1e-7], y=[5e-8]),
}

_MODULATED = redxr.Oscillator(forces=[redxr.Modulation(depth=0.01, omega=2 * OSC.omega0)])
THEORY = {
    "angular_momentum_density": lambda: theory.angular_momentum_density(
        PLANE, redxr.VacuumField(temperature=3e4), [-1e-34, 0, 2e-34]
    ),
    "boyer_moment": lambda: theory.boyer_moment(6),
    "classical_density": lambda: theory.classical_density(PLACES, 2 * OSC.sigma_x),
    "collapse_time": lambda: theory.collapse_time(ATOM, eccentricity=0.5),
    "critical_angular_momentum": lambda: theory.critical_angular_momentum(ATOM),
    "equilibrium": lambda: theory.equilibrium(PLANE, 3e4),
    "equilibrium of a well": lambda: theory.equilibrium(redxr.Oscillator(forces=[released.FORCE])),
    "equilibrium of an atom": lambda: theory.equilibrium(ATOM),
    "evolve": lambda: theory.evolve(QUARTIC, TIMES, (OSC.sigma_x, 0)),
    "expectation": lambda: theory.expectation(OSC, redxr.VacuumField(temperature=3e4), TIMES),
    "gaussian_density": lambda: theory.gaussian_density(PLACES, OSC.sigma_x),
    "levels": lambda: theory.levels(QUARTIC, 4),
    "levels of an atom": lambda: theory.levels(ATOM, 6),
    "lindblad": lambda: theory.lindblad(redxr.Oscillator(forces=[second.WAVE]), TIMES, x=PLACES),
    "mirror_line": lambda: theory.mirror_line(OSC, redxr.Mirror(distance=4e-8)),
    "orbit_rates": lambda: theory.orbit_rates(ATOM, eccentricity=0.5),
    "quadrature_variances": lambda: theory.quadrature_variances(_MODULATED, 20 * TIMES, 3e4),
    "radial_density": lambda: theory.radial_density(ATOM, [1e-11, 3e-11]),
    "rayleigh_density": lambda: theory.rayleigh_density(abs(PLACES), OSC.sigma_x),
    "repetition_time": lambda: theory.repetition_time([2e15, 3e15, 5e15]),
    "slit_pattern": lambda: theory.slit_pattern(BEAM, SLITS, [0, 1e-4, 3e-4]),
    "weak_damping": lambda: theory.weak_damping(QUARTIC, 2e4),
}


def numbers_in(result):
    """Return every array of numbers in a result of an analysis or of theory, by its name."""
    if hasattr(result, "_asdict"):
        return {name: np.asarray(values) for name, values in result._asdict().items()}
    if isinstance(result, xr.DataArray):
        result = result.to_dataset(name="value")
    if not isinstance(result, xr.Dataset):
        return {"value": np.asarray(result)}
    result = result.compute()
    names = [*result.data_vars, *({"error"} & set(result.coords))]
    return {name: result[name].values for name in names if result[name].dtype.kind in "biufc"}


@numba.njit
def _cube(x):
    return x**3


def _calls_compiled_code(x):
    return -0.01 * SPRING * _cube(x) / LENGTH**2


_SPLINE = CubicSpline(second.GRID, -0.01 * SPRING * second.GRID**3 / LENGTH**2)

# Each holds another kind of code, and so takes another way to its identity.
FORCES = {
    "function": lambda: released.FORCE,
    "partial": lambda: redxr.Force(partial(released.lopsided, k=0.02)),
    "compiled helper": lambda: redxr.Force(_calls_compiled_code),
    "spline": lambda: redxr.Force(_SPLINE),
    "spline in a function": lambda: redxr.Force(lambda x: 2 * _SPLINE(x)),
    "table": lambda: second.TABLE,
}


def with_force(force):
    arguments = {"initial": (OSC.sigma_x, 0), "times": TIMES, "particles": 1}
    return quietly(redxr.Oscillator(forces=[force]), None, **arguments)


def digest_of(force):
    """Return the identity of a `Force`'s code, which holds for one version of Python."""
    stored = json.loads(with_force(force).attrs["redxr"])["system"]["forces"][0]["function"]
    return stored["digest"]


def _analysed():
    ds = steady(3, 4).copy()
    ds.red.energy()  # xarray keeps the accessor in the Dataset
    return ds


DESCRIPTIONS = [
    QUARTIC,
    PLANE,
    ATOM,
    BEAM,
    NOISE,
    second.WAVE,
    _MODULATED,
    redxr.Drive(omega=1e16, amplitude=1e7),
    redxr.Pulse(omega=2e16),
    redxr.VacuumField(boundary=SLITS),
    redxr.VacuumField(boundary=redxr.Mirror(distance=4e-8)),
    redxr.Cavity(gap=2.4e-7, distance=6e-8),
    redxr.Exact(),
    redxr.Stepper(tolerance=1e-3),
    redxr.CashKarp(),
    redxr.Kepler(),
    redxr.OrbitAveraged(),
    redxr.FirstOrder(),
    redxr.Trajectories(),
]
PICKLES = {
    "descriptions": lambda: DESCRIPTIONS,
    "forces": lambda: {name: make() for name, make in FORCES.items()},
    "theory": lambda: {name: compute() for name, compute in THEORY.items()},
    "errors": lambda: [redxr.ArchiveError("lost"), redxr.ValidityWarning("doubtful")],
    "functions": lambda: [redxr.simulate, redxr.sweep, redxr.open_zarr, theory.levels],
    "dataset": _analysed,
    "table": lambda: redxr.table(steady(10).red.moments(), units="natural"),
}
