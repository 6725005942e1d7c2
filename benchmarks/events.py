"""What `until` costs."""

from dataclasses import replace

import numpy as np

import redxr
from benchmarks.stopwatch import best, duration, one_core
from redxr.cli.console import text_table

PAPER, ATOM = redxr.Oscillator(), redxr.Atom()
QUARTIC = replace(PAPER, forces=[redxr.Quartic(beta=1e-3)])
MODES, NOISE = redxr.VacuumField(n_modes=500), redxr.ContinuousField()


def beyond(distance):
    return lambda x, a=distance: x - a


def outside(radius):
    return lambda x, a=radius: x[0] ** 2 + x[1] ** 2 + x[2] ** 2 - a**2


def _row(name, system, field, until, **arguments):
    """The least of several times with and without `until`, which take turns."""
    runs = [redxr.simulate(system, field, seed=1, until=f, **arguments) for f in (None, until)]
    plain, stopped = np.min([[best(ds.compute, 1)[0] for ds in runs] for _ in range(8)], axis=0)
    share = float((runs[1].status[:, -1] == 16).mean())
    each = duration(plain / runs[0].sizes["particle"])
    return name, each, f"{stopped / plain:.2f}", f"{share:.0%}"


@one_core
def until():
    """the same steps with and without until"""
    far, stepped = 6 * PAPER.sigma_x, {"integrator": redxr.Stepper(), "particles": 1024}
    orbits = {"particles": 64, "duration": 2000 * ATOM.period}
    rows = [
        _row("a spring", PAPER, MODES, beyond(far), **stepped),
        _row("a quartic force", QUARTIC, MODES, beyond(far), **stepped),
        _row("the same, at 3σₓ", QUARTIC, MODES, beyond(far / 2), **stepped),
        _row("the same, at 1.5σₓ", QUARTIC, MODES, beyond(far / 4), **stepped),
        _row("in three dimensions", replace(QUARTIC, dimensions=3), MODES, outside(far), **stepped),
        _row("CashKarp", QUARTIC, MODES, beyond(far), integrator=redxr.CashKarp(), duration=1e-12),
        _row("an atom", ATOM, NOISE, outside(10 * ATOM.bohr_radius), **orbits),
        _row("an atom without a field", ATOM, None, outside(10 * ATOM.bohr_radius), **orbits),
    ]
    print(text_table([("run", "a particle without", "ratio", "stopped"), *rows]), flush=True)


JOBS = (until,)
