"""Systems without a closed form."""

import math
import warnings
from dataclasses import replace
from functools import partial

import dask
import numpy as np
from scipy import constants

import redxr
from benchmarks import peers
from benchmarks.stopwatch import best, duration, error, one_core, report, share
from redxr.systems.oscillator.integrators import stepper

PAPER, BETA, BATCH = redxr.Oscillator(), 1e-3, 256
FIELD = redxr.VacuumField(n_modes=500, band=PAPER.band())
UNIT = peers.length(PAPER)
TRUTH = redxr.CashKarp(rtol=1e-12)
DEPTH = 500  # of the Morse well, in ħω₀; a shallower one would need a band at 2ω₀ too
NUMBA_STEPS = 100  # in a period; its error is then about that of diffrax
# Of the default pulse: its delay for each unit of x, and its strength.
_DELAY = UNIT * PAPER.omega0 / constants.c / 2**0.5
_STRENGTH = PAPER.charge * 1.5e-9 / (2 * PAPER.sigma_p)


def quartic_well(x, v, t, square, closing, gamma, xp):
    return -(1 + 4 * BETA * square) * (x + gamma * v) - 8 * BETA * gamma * closing * x


def morse_well(x, v, t, square, closing, gamma, xp):
    """The potential DEPTH·(1 − exp(−x/width))², with the spring's curvature at the bottom."""
    width = (2 * DEPTH) ** 0.5
    decay = xp.exp(-x / width)
    return width * decay * (decay - 1) - gamma * v * decay * (2 * decay - 1)


def morse_force(x, k=PAPER.mass * PAPER.omega0**2, width=(2 * DEPTH) ** 0.5 * UNIT):
    """What a user adds to the spring to make it that well, in SI."""
    decay = math.exp(-x / width)
    return k * (x + width * decay * (decay - 1))


def pulsed_well(x, v, t, square, closing, gamma, xp):
    """The spring in the default pulse at 2ω₀."""
    u = t - 500 - x * _DELAY
    light = _STRENGTH * (2 * xp.sin(2 * u) + 2e-4 * u * xp.cos(2 * u)) * xp.exp(-1e-4 * u * u)
    return light - x - gamma * v


def _loop_share(ds):
    """The share of the time inside the stepping loop alone."""
    return share(stepper, "advance_states", ds.compute)


def _rows(system, particles):
    """Times over τ_int, or a tenth of it times ten; errors of four particles, after that tenth."""

    def run(count, **arguments):
        return redxr.simulate(system, FIELD, particles=count, seed=1, **arguments)

    ds = run(particles)
    seconds, tenth = best(ds.compute, 5)[0], float(ds.time[0]) / 10
    direct = best(run(4, integrator=redxr.CashKarp()).compute, 2)[0]
    early, stepped, summed = (
        run(4, integrator=method, duration=tenth).x.values
        for method in (TRUTH, None, redxr.CashKarp())
    )
    drive, end = peers.drive_of(ds, system, BATCH), tenth * system.omega0
    slow, x = best(lambda: peers.scipy_path(drive, quartic_well, end), 1)
    solve = peers.diffrax_solver(drive, quartic_well, end, np.pi / 10)
    batch = solve and best(solve, 2)
    plain = partial(peers.numba_paths, drive, quartic_well, step=2 * np.pi / NUMBA_STEPS)
    return ds, [
        ("redxr Stepper", seconds / particles, error(stepped, early, system)),
        (
            f"Numba RK4, {NUMBA_STEPS} steps a period",
            best(lambda: plain(10 * end))[0] / peers.LANES,
            error(plain(end)[:4] * UNIT, early, system),
        ),
        batch
        and (
            "diffrax Tsit5, a tenth of the run",
            batch[0] * 10 / BATCH,
            error(batch[1][:4] * UNIT, early, system),
        ),
        ("CashKarp, direct sum", direct / 4, error(summed, early, system)),
        ("SciPy DOP853, a tenth of the run", slow * 10, error(x * UNIT, early[0], system)),
        (
            "without Dask and xarray",
            seconds * share(redxr.Stepper, "advance", ds.compute) / particles,
            None,
        ),
        ("limit: the stepping loop", seconds * _loop_share(ds) / particles, None),
    ]


@one_core
def quartic():
    """β = 0.001 and 500 frequencies over τ_int, 72,280 steps"""
    ds, rows = _rows(replace(PAPER, forces=[redxr.Quartic(beta=BETA)]), 2048)
    force = redxr.Force(lambda x, k=4 * BETA * constants.hbar * PAPER.omega0 / UNIT**4: -k * x**3)
    own = redxr.simulate(replace(PAPER, forces=[force]), FIELD, particles=2048, seed=1)
    seconds, found = best(own.compute)
    rows.insert(
        1, ("the same as a user's Force", seconds / 2048, error(found.x[:4], ds.x[:4], PAPER))
    )
    report(*rows)


@one_core
def users_forces():
    """weak forces of several kinds, over the built-in quartic at equal steps"""
    a = PAPER.sigma_x
    f = 1e-3 * PAPER.mass * PAPER.omega0**2 * a
    even = np.linspace(-12, 12, 401)
    uneven = np.sinh(even / 6) * 12 / np.sinh(2)
    forces = {
        "Quartic": redxr.Quartic(beta=BETA),
        "a cube": redxr.Force(lambda x: -f * (x / a) ** 3),
        "exp, in a Gaussian well": redxr.Force(lambda x: -f * x / a * math.exp(-((x / a) ** 2))),
        "exp, in a Morse well": redxr.Force(morse_force),
        "sin": redxr.Force(lambda x: -f * math.sin(x / a)),
        "tanh": redxr.Force(lambda x: -f * math.tanh(x / a)),
        "log": redxr.Force(lambda x: -f * x / a * math.log(1 + (x / a) ** 2)),
        "a fractional power": redxr.Force(lambda x: -f * x / a * abs(x / a) ** 0.7),
        "an even table": redxr.Force.from_table(a * even, force=-f * even**3),
        "an uneven table": redxr.Force.from_table(a * uneven, force=-f * uneven**3),
        "erf, which is not vectorised": redxr.Force(lambda x: -f * math.erf(x / a)),
    }
    with warnings.catch_warnings(action="ignore", category=RuntimeWarning):
        runs = [
            redxr.simulate(replace(PAPER, forces=[force]), FIELD, particles=256, seed=1)
            for force in forces.values()
        ]
    seconds = np.min([[best(ds.compute, 1)[0] for ds in runs] for _ in range(4)], axis=0) / 256
    report(*((name, each, None) for name, each in zip(forces, seconds, strict=True)), unit="")


@one_core
def three_dimensions():
    """the same quartic force in three dimensions"""
    report(*_rows(replace(PAPER, dimensions=3, forces=[redxr.Quartic(beta=BETA)]), 512)[1])


def pulsed(ratio, particles, **arguments):
    system = replace(PAPER, forces=[redxr.Pulse(omega=ratio * PAPER.omega0)])
    return redxr.simulate(
        system,
        FIELD,
        particles=particles,
        seed=1,
        initial="steady",
        **{"duration": 1e-13} | arguments,
    )


def steady_starts():
    """Those of the peers' batch, in natural units."""
    first = redxr.simulate(PAPER, FIELD, particles=BATCH, seed=1, initial="steady", times=[0])
    return np.hstack([first.x / UNIT, first.p / (2**0.5 * PAPER.sigma_p)])


@one_core
def pulse():
    """a pulse at 2ω₀, over 159 periods"""
    ds, truth = pulsed(2, 2000), pulsed(2, 4, integrator=TRUTH).x.values
    seconds, found = best(ds.compute)
    direct, path = best(pulsed(2, 4, integrator=redxr.CashKarp()).compute, 2)
    start, drive = steady_starts(), peers.drive_of(ds, PAPER, BATCH)
    slow, x = best(lambda: peers.scipy_path(drive, pulsed_well, 1000, start[0]), 1)
    solve = peers.diffrax_solver(drive, pulsed_well, 1000, np.pi / 20, start)
    batch = solve and best(solve, 2)
    report(
        ("redxr Stepper", seconds / 2000, error(found.x[:4], truth, PAPER)),
        batch and ("diffrax Tsit5", batch[0] / BATCH, error(batch[1][:4] * UNIT, truth, PAPER)),
        ("CashKarp, direct sum", direct / 4, error(path.x, truth, PAPER)),
        ("SciPy DOP853", slow, error(x * UNIT, truth[0], PAPER)),
        ("limit: the stepping loop", seconds * _loop_share(ds) / 2000, None),
    )


@one_core
def few_particles():
    """the quartic job for a few particles, each call as a whole"""
    system, rows = replace(PAPER, forces=[redxr.Quartic(beta=BETA)]), []
    for count in (1, 16, 64):
        ds = redxr.simulate(system, FIELD, particles=count, seed=1)
        rows.append((f"{count} of them", best(ds.compute, 20)[0], None))
    report(*rows, each="all", unit="")


@one_core
def real_electron():
    """β = 0.05 in a continuous field, to the steady state after five transient times"""
    system, rows = redxr.Oscillator(mass=constants.m_e, forces=[redxr.Quartic(beta=0.05)]), []
    for name, count, integrator in (
        ("64 particles", 64, redxr.Stepper()),
        ("the same with tolerance=0.1", 64, redxr.Stepper(tolerance=0.1, periods=100)),
        ("one alone", 1, redxr.Stepper()),
    ):
        ds = redxr.simulate(
            system,
            redxr.ContinuousField(),
            particles=count,
            seed=1,
            duration=system.transient_time / 20,
            integrator=integrator,
        )
        rows.append((f"{name}, a hundredth of the run", best(ds.compute, 2)[0] * 100 / count, None))
    report(*rows, unit="")


def spectrum():
    """60 frequencies of the pulse with 2,000 particles each, and their moments, on all cores"""

    def run():
        ds = redxr.sweep(lambda ratio: pulsed(ratio, 2000), ratio=np.arange(10, 70) / 20)
        return dask.compute(ds.red.moments())

    print(duration(best(run, 2)[0]))


JOBS = (quartic, users_forces, three_dimensions, pulse, few_particles, real_electron, spectrum)
