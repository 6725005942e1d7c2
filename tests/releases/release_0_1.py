"""What the first release was asked to do, in its public names alone.

`record.py` ran these with that release. `test_promises.py` holds every later one to them.
"""

import inspect
import warnings

import numpy as np
import xarray as xr

import redxr
from redxr.cli.main import main

OSC = redxr.Oscillator()
FIELD = redxr.VacuumField(n_modes=1500)
LENGTH = OSC.sigma_x * 2**0.5
SPRING = OSC.mass * OSC.omega0**2
LARGER = {"particles": 5, "duration": 1.3e-14}


def lopsided(x, k=0.01):
    return -k * SPRING * (x**3 / LENGTH**2 + x**2 / LENGTH)


def lopsided_potential(x, k):
    return k * SPRING * (x**4 / (4 * LENGTH**2) + x**3 / (3 * LENGTH))


FORCE = redxr.Force(lopsided, potential=lopsided_potential)


def run(*forces, field=FIELD, dimensions=1, **arguments):
    defaults = {
        "particles": 3,
        "seed": 11,
        "duration": 7e-15,
        "sample_every": 1e-15,
        "initial": "steady",
        "chunks": {"particle": 2, "time": 3},
    }
    system = redxr.Oscillator(forces=forces, dimensions=dimensions)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", redxr.ValidityWarning)
        return redxr.simulate(system, field, **defaults | arguments)


def quartic(beta=0.01, **arguments):
    return run(redxr.Quartic(beta=beta), **arguments)


def warm(temperature):
    return run(field=redxr.VacuumField(n_modes=500, temperature=temperature), chunks=None)


WHOLE = {"duration": None, "sample_every": None}
START = (OSC.sigma_x, -OSC.sigma_p)

# Runs that can be extended, as functions of their size.
RUNS = {
    "linear": lambda **size: run(
        redxr.MagneticField(tesla=2.0), dimensions=2, initial=START, **size
    ),
    "stepped": lambda **size: quartic(variables=("x", "p", "field"), **size),
    "adaptive": lambda **size: quartic(integrator=redxr.CashKarp(), **size),
    "own-force": lambda **size: run(FORCE, **size),
}
ARCHIVES = RUNS | {
    "default-duration": lambda: quartic(0.001, **WHOLE, chunks={"particle": 1}),
    "swept-linear": lambda: redxr.sweep(warm, temperature=[0, 2e4, 5e4]),
    "swept-stepped": lambda: redxr.sweep(
        lambda beta: quartic(beta, **WHOLE, chunks=None), beta=[0.0, 0.0005, 0.001]
    ),
}

# Each has its band given, or is linear: a default band may improve.
WIDE = {"n_modes": 300, "band": (0.7e16, 1.7e16)}
LONG = {"duration": 4e-14, "sample_every": 1e-14, "chunks": None}
PATHS = {
    "paper": lambda: run(field=redxr.VacuumField(n_modes=500), initial="rest", **WHOLE),
    "boyer": lambda: run(integrator=redxr.Exact(boyer=True), **LONG),
    "drive": lambda: run(redxr.Drive(omega=0.9e16, amplitude=1e7, phase=1), **LONG),
    "magnetic": lambda: run(redxr.MagneticField(tesla=3.0), dimensions=3, **LONG),
    "pulse": lambda: run(redxr.Pulse(omega=2e16, duration=3e-15), **LONG),
    "modulation": lambda: run(redxr.Modulation(depth=0.02, omega=2e16, stop=2.2e-14), **LONG),
    "quartic": lambda: quartic(0.02, field=redxr.VacuumField(**WIDE), dimensions=2, **LONG),
    "own-force": lambda: run(FORCE, field=redxr.VacuumField(**WIDE), **LONG),
    "no-field": lambda: quartic(field=None, initial=START, **LONG),
    **{
        name: lambda options=options: run(field=redxr.VacuumField(**WIDE | options), **LONG)
        for name, options in {
            "complete": {"dipole": False},
            "spherical": {"sampling": "spherical", "n_modes": 30},
            "cubic": {"sampling": "cubic"},
            "shared": {"directions": "shared", "temperature": 4e4},
            "gaussian": {"directions": "averaged", "amplitudes": "gaussian"},
        }.items()
    },
}

RUN_FILE = """particles = 3
duration = 7e-15
sample_every = 1e-15
initial = "steady"
chunks = {particle = 2, time = 3}
[[forces]]
type = "quartic"
beta = 0.01
[field]
n_modes = 1500
"""


def _arguments(function):
    """[name, kind, default] of each argument."""
    return [
        [name, argument.kind.name, repr(argument.default)]
        for name, argument in inspect.signature(function).parameters.items()
    ]


def surface():
    """The arguments of every public function and class, and the flags of every command."""
    red = xr.Dataset().red
    homes = {"redxr": redxr, "theory": redxr.theory, "red": red, "red.plot": red.plot}
    found = {"Oscillator.band": _arguments(OSC.band)}
    if hasattr(redxr, "Atom"):  # from 0.2.0 on
        homes["red.animate"] = red.animate
        found["Atom.orbit"] = _arguments(redxr.Atom().orbit)
        found["Force.from_table"] = _arguments(redxr.Force.from_table)
        table = redxr.table(xr.DataArray(1.0, name="one", attrs={"units": "1"}))
        found |= {
            f"table.{n}": _arguments(getattr(table, n)) for n in ("to_csv", "to_latex", "wide")
        }
    for prefix, home in homes.items():
        for name in getattr(home, "__all__", [n for n in dir(home) if not n.startswith("_")]):
            thing = getattr(home, name)
            is_error = isinstance(thing, type) and issubclass(thing, Exception)
            found[f"{prefix}.{name}"] = (
                _arguments(thing) if callable(thing) and not is_error else []
            )
    for name, command in main.commands.items():
        found[f"redxr {name}"] = [
            [
                *option.opts,
                "FLAG" if getattr(option, "is_flag", False) else "VALUE",
                _default(option),
            ]
            for option in command.params
        ]
    return found


def _default(option):
    return repr(option.default if np.isscalar(option.default) and option.default else None)
