"""One small result of every analysis of `ds.red`."""

from functools import cache

import numpy as np

import redxr
from tests.support.atoms import AVERAGED, atoms
from tests.support.helpers import FIELD, OSC, broad, oscillator

WIDE = broad()


@cache
def record():
    """A few long trajectories."""
    field = redxr.VacuumField(n_modes=1000, band=WIDE.band(60))
    arguments = {"sample_every": WIDE.transient_time / 7, "variables": ("x", "p", "field")}
    return redxr.simulate(WIDE, field, particles=6, seed=1, initial="steady", **arguments).compute()


@cache
def dense():
    times = np.arange(3200) * WIDE.transient_time / 1010
    return redxr.simulate(WIDE, redxr.VacuumField(), seed=1, times=times, initial="steady")


@cache
def plane():
    times, system = np.linspace(0, 1e-13, 9), oscillator(dimensions=2)
    arguments = {"particles": 40, "seed": 1, "times": times, "initial": "steady"}
    return redxr.simulate(system, redxr.VacuumField(), **arguments).compute()


@cache
def hydrogen():
    return atoms(taus=[0.01, 0.02], particles=60, integrator=AVERAGED).compute()


@cache
def slits():
    def run(open):
        boundary = redxr.Slits(width=62e-9, separation=272e-9, open=open)
        field = redxr.VacuumField(boundary=boundary)
        return redxr.simulate(redxr.Beam(energy="600 eV"), field, particles=50, seed=1)

    return redxr.sweep(run, open=["left", "right", "both"]).compute()


def warm(temperature, system=OSC, particles=200):
    field = redxr.VacuumField(n_modes=FIELD.n_modes, temperature=temperature)
    return redxr.simulate(system, field, particles=particles, seed=1)


@cache
def heated():
    """The moments of a sweep of the temperature."""
    return redxr.sweep(warm, temperature=[0, 3e4, 1e5]).red.moments().compute()


RESULTS = {
    "modes": lambda: record().red.modes(0),
    "fields": lambda: record().red.fields(0, time=[0, 1e-15]),
    "steady": lambda: plane().red.steady(),
    "decorrelated": lambda: record().red.decorrelated(),
    "energy": lambda: plane().red.energy(),
    "envelope": lambda: plane().red.envelope(complex=True),
    "histogram": lambda: record().red.histogram("p", 9),
    "phase_space": lambda: record().red.phase_space(5),
    "sections": lambda: dense().red.sections(2, 5),
    "reconstruction": lambda: record().red.reconstruction(7),
    "mean": lambda: record().red.mean("energy"),
    "correlation": lambda: record().red.correlation("x", "p"),
    "jackknife": lambda: record().red.jackknife(lambda ds: ds.red.moments().sigma_x),
    "higher_moments": lambda: record().red.higher_moments(orders=[2, 4]),
    "ground_state_test": lambda: record().red.ground_state_test(),
    "moments": lambda: plane().red.moments(),
    "expectation": lambda: plane().red.expectation(),
    "quadratures": lambda: plane().red.quadratures(),
    "angular_momentum": lambda: plane().red.angular_momentum(),
    "deflection": lambda: plane().red.deflection(10),
    "power_balance": lambda: record().red.power_balance(),
    "autocorrelation": lambda: record().red.autocorrelation(),
    "spectrum": lambda: record().red.spectrum(),
    "coherence_time": lambda: record().red.coherence_time(),
    "modulation_time": lambda: record().red.modulation_time(),
    "survival": lambda: hydrogen().red.survival(),
    "elements": lambda: hydrogen().red.elements(),
    "mean_elements": lambda: hydrogen().red.mean_elements("particle"),
    "screen": lambda: slits().red.screen(bins=5),
    "interference": lambda: slits().red.interference(1e-3, bins=5),
    "vacuum_map": lambda: slits().isel(open=2).red.vacuum_map(x=[0, 1e-7], y=[5e-8]),
}


@cache
def result_of(name):
    return RESULTS[name]().compute()
