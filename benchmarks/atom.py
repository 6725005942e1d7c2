"""The atom: both solvers, and a sum of modes that lasts as long."""

import numpy as np

import redxr
from benchmarks.processes import print_rows, timed
from benchmarks.stopwatch import best, one_core, report
from redxr.kernels.compilation import kernel, reduction
from redxr.kernels.vectors import sincos_turns

ATOM, FIELD, TAU = redxr.Atom(), redxr.ContinuousField(), 0.1
HARMONICS, READS = 10.5, 64  # the peer's cutoff, and its evaluations in an orbit


@reduction
def _field_at(turns, real, imaginary, time):
    x = y = z = 0.0
    for mode in range(turns.size):
        sine, cosine = sincos_turns(turns[mode] * time)
        x += real[0, mode] * cosine + imaginary[0, mode] * sine
        y += real[1, mode] * cosine + imaginary[1, mode] * sine
        z += real[2, mode] * cosine + imaginary[2, mode] * sine
    return x + y + z


def _mode_sum(turns, real, imaginary, reads):
    total = 0.0
    for read in range(reads):
        total += _field_at(turns, real, imaginary, read / READS)
    return total


def _peer():
    """Seconds an orbit for the field alone, from the fewest modes that do not repeat in time."""
    count = int(HARMONICS * TAU * ATOM.relaxation_time / ATOM.period)
    real, imaginary = np.random.default_rng(1).normal(size=(2, 3, count))
    turns, summed = np.linspace(0, HARMONICS, count), kernel(_mode_sum, None)
    return count, best(lambda: summed(turns, real, imaginary, READS))[0]


def _path_error(steps):
    """In the energy after 3 orbits at e = 0.5, over the field's rms effect; later, chaos rules."""
    energies = [
        redxr.simulate(
            ATOM,
            FIELD,
            particles=64,
            seed=1,
            duration=3 * ATOM.period,
            initial=ATOM.orbit(eccentricity=0.5),
            variables="energy",
            integrator=redxr.Kepler(steps_per_orbit=each),
        ).energy.values
        for each in (steps, 1024)
    ]
    return np.std(energies[0] - energies[1]) / np.std(energies[1])


@one_core
def atom():
    """192 hydrogen atoms from the Bohr circle to τ = 0.1, which is 9.3 ps"""
    rows, every = [], ATOM.relaxation_time / 5000
    redxr.simulate(ATOM, FIELD, duration=ATOM.period).compute()
    for steps in (32, 64):
        ds = redxr.simulate(
            ATOM,
            FIELD,
            particles=192,
            seed=1,
            duration=TAU * ATOM.relaxation_time,
            sample_every=every,
            variables="energy",
            integrator=redxr.Kepler(steps_per_orbit=steps),
        )
        seconds, found = best(ds.compute, 1)
        orbits = float(((-2 * found.energy / ATOM.hartree) ** 1.5).sum()) * every / ATOM.period
        rows.append((f"redxr Kepler, {steps} steps", seconds / orbits, _path_error(steps)))
    count, seconds = _peer()
    rows.append((f"a vectorised sum of {count:,} modes, without the motion", seconds, None))
    report(*rows, each="an orbit", unit="error in δE / δE")


@one_core
def lone_atom():
    """one atom for ten million orbits, at a coupling weak enough for it to last"""
    rows, weak, free = [], redxr.Atom(z=0.03), redxr.Atom(damping=False)
    redxr.simulate(ATOM, FIELD, duration=ATOM.period).compute()
    for name, system, field, e in (
        ("in the field", weak, FIELD, 0),
        ("without field or damping", free, None, 0),
        ("the same at e = 0.9", free, None, 0.9),
    ):
        start, duration = system.orbit(eccentricity=e), 1e7 * system.period
        ds = redxr.simulate(system, field, seed=1, duration=duration, initial=start)
        seconds, found = best(ds.compute, 1)
        assert not found.status.any()
        drift = abs(found.red.energy().item() / system.hartree * -2 - 1)
        rows.append((name, seconds, None if field else drift))
    report(*rows, each="all", unit="drift of E / E")


@one_core
def averaged_atom():
    """40,000 orbit-averaged atoms to τ = 1"""
    ds = redxr.simulate(
        ATOM,
        FIELD,
        particles=40_000,
        seed=1,
        duration=ATOM.relaxation_time,
        integrator=redxr.OrbitAveraged(),
    )
    seconds, found = best(ds.compute, 2)
    error = found.red.survival().survival_error.item()
    report(
        ("redxr OrbitAveraged", seconds / 40_000, error), each="an atom", unit="error in survival"
    )


def thousand_atoms():
    """a thousand hydrogen atoms for 9.3 ps, on all cores"""
    run = "simulate(redxr.Atom(), redxr.ContinuousField(), particles=1000, seed=1, duration={})"
    code = f"{run.format(1e-16)}.compute()\nstart = time.perf_counter()\n{run.format(9.3e-12)}"
    print_rows([("their survival", timed(f"{code}.red.survival().compute()", 1), "")])


JOBS = (atom, lone_atom, averaged_atom, thousand_atoms)
