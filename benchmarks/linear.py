"""The closed form."""

import finufft
import numpy as np

import redxr
from benchmarks import peers
from benchmarks.stopwatch import best, error, one_core, report, share
from redxr.systems.oscillator.integrators import mode_sums

SYSTEM, FIELD = redxr.Oscillator(), redxr.VacuumField(n_modes=500)
UNIT = peers.length(SYSTEM)


def _against_numpy(ds, particles):
    """Rows for redxr and for NumPy, whose error is its distance from redxr in the same modes."""
    count, times = ds.sizes["particle"], ds.time.values * SYSTEM.omega0
    seconds, found = best(ds.compute)
    drive = peers.drive_of(ds, SYSTEM, 8)
    miss = error(found.x[:8], peers.closed_form(drive, times) * UNIT, SYSTEM)
    size = np.full(drive.omega.size, abs(drive.phasors).mean())
    plain = best(lambda: peers.numpy_ensemble(drive, size, particles, times))[0]
    return ("redxr Exact", seconds / count, miss), ("NumPy closed form", plain / particles, miss)


@one_core
def final_state():
    """the paper's ensemble, 200,000 particles and 500 frequencies, at τ_int"""
    ds = redxr.simulate(SYSTEM, FIELD, particles=200_000, seed=1)
    rows, end = _against_numpy(ds, 10_000), float(ds.time[0]) * SYSTEM.omega0
    direct = redxr.simulate(SYSTEM, FIELD, seed=1, integrator=redxr.CashKarp())
    seconds, found = best(direct.compute)
    drive = peers.drive_of(ds, SYSTEM, 256)
    truth = peers.closed_form(drive, [end / 10]) * UNIT
    slow, x = best(lambda: peers.scipy_path(drive, peers.spring, end / 10), 1)
    batch = (solve := peers.diffrax_solver(drive, peers.spring, end / 10, np.pi / 10)) and best(
        solve, 2
    )
    report(
        *rows,
        batch
        and (
            "diffrax Tsit5, a tenth of the run",
            batch[0] * 10 / 256,
            error(batch[1] * UNIT, truth, SYSTEM),
        ),
        ("CashKarp, direct sum", seconds, error(found.x, ds.x[0], SYSTEM)),
        ("SciPy DOP853, a tenth of the run", slow * 10, error(x * UNIT, truth[0], SYSTEM)),
        ("without Dask and xarray", rows[0][1] * share(redxr.Exact, "advance", ds.compute), None),
        (
            "limit: the bare kernel",
            rows[0][1] * share(mode_sums, "draw_and_project", ds.compute),
            None,
        ),
    )


@one_core
def many_times():
    """10,000 particles at 1,000 output times"""
    ds = redxr.simulate(SYSTEM, FIELD, particles=10_000, seed=1, sample_every=2.272e-15)
    rows = _against_numpy(ds, 4000)
    limit = share(mode_sums, "sum_waves", ds.compute)
    bare = share(redxr.Exact, "advance", ds.compute)
    report(
        *rows,
        ("without Dask and xarray", bare * rows[0][1], None),
        ("limit: the FFT", limit * rows[0][1], None),
    )


@one_core
def trajectory():
    """x, p and field of 20,000 frequencies at 2.9 million times"""
    field, step = redxr.VacuumField(n_modes=20_000), SYSTEM.period / 20
    ds = redxr.simulate(SYSTEM, field, seed=1, sample_every=step, variables=("x", "p", "field"))
    seconds, found = best(ds.compute)
    drive, count, part = peers.drive_of(ds, SYSTEM, 1), ds.sizes["time"], 540**2
    start = float(ds.time[-part]) * SYSTEM.omega0
    plain, (x, *_) = best(lambda: peers.numpy_trajectory(drive, start, np.pi / 10, 540, 540), 1)
    miss = error(found.x[0, -part:], x * UNIT, SYSTEM)
    short = redxr.simulate(
        SYSTEM, field, seed=1, sample_every=step, duration=4000 * step, integrator=redxr.CashKarp()
    )
    direct, path = best(short.compute, 2)
    report(
        ("redxr Exact", seconds, miss),
        ("NumPy matrix product, a tenth", plain * count / part, miss),
        (
            "CashKarp, 4,000 samples",
            direct * count / 4000,
            error(path.x, found.x[:, :4001], SYSTEM),
        ),
        ("without Dask and xarray", seconds * share(redxr.Exact, "advance", ds.compute), None),
        ("limit: the FFT", seconds * share(finufft.Plan, "execute", ds.compute), None),
        each="the trajectory",
    )


JOBS = (final_state, many_times, trajectory)
