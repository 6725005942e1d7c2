"""Time against error for redxr, plain Numba, diffrax and SciPy, and the ratios at equal error.

To measure only the ratios of some panels, without the picture, name them:
PANELS=quartic,pulse python -m benchmarks work_precision
"""

import os
import sys
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from matplotlib.figure import Figure

import redxr
from benchmarks import nonlinear, peers
from benchmarks.nonlinear import BATCH, BETA, FIELD, PAPER, TRUTH, UNIT
from benchmarks.stopwatch import best, duration, one_core
from redxr.cli.console import text_table
from redxr.ensemble.graph import run_behind

JUDGED, JUDGED_BY_SCIPY = 32, 4  # particles, over which an error is the rms
TOLERANCES = (1e-2, 5e-3, 3e-3, 1e-3, 3e-4, 1e-4, 3e-5, 1e-5, 1e-6, 1e-7)
# In the fastest period. Adaptive steps are slower, as the batch could not share the field's sines.
STEPS = {"Tsit5": (14, 20, 28, 40), "Dopri8": (3, 4, 5, 6, 8, 11), "RK4": (50, 80, 125, 200, 320)}
USUAL = 20  # steps of Tsit5, whose error the ratios are taken at
RIVALS = {"diffrax's best": ("diffrax Tsit5", "diffrax Dopri8"), "Numba RK4": ("Numba RK4",)}


class Job(NamedTuple):
    """Errors are judged at `end`, in 1/ω₀. Times are for a run that is `longer` times that."""

    name: str
    system: Any
    well: Callable  # the same for the peers
    particles: int
    end: float
    longer: int = 10
    fastest: float = 1.0
    initial: str = "rest"

    def run(self, particles, integrator, share=1):
        return redxr.simulate(
            self.system,
            FIELD,
            particles=particles,
            seed=1,
            duration=share * self.end / PAPER.omega0,
            initial=self.initial,
            integrator=integrator,
        )


class Point(NamedTuple):
    method: str
    setting: str
    seconds: float  # for a particle
    error: float


class Race:
    """The methods on one job. Each yields its points from the coarsest setting on."""

    def __init__(self, job):
        self.job = job
        truth = job.run(JUDGED, TRUTH)
        self.truth = truth.x.values.reshape(JUDGED, -1)
        self.drive = peers.drive_of(job.run(BATCH, None), job.system, BATCH)
        self.starts = nonlinear.steady_starts() if job.initial == "steady" else None

    def error(self, x):
        x = np.reshape(x, (len(x), -1))[:JUDGED]
        return float(np.sqrt(np.mean((x - self.truth[: len(x)]) ** 2)) / PAPER.sigma_x)

    def redxr(self):
        job, seen = self.job, set()
        for tolerance in TOLERANCES:
            stepper = redxr.Stepper(tolerance=tolerance, periods=job.end / (2 * np.pi))
            ds = job.run(job.particles, stepper, job.longer)
            chosen = f"{int(ds.steps_per_period)} steps, {ds.field_precision.item()}"
            if chosen not in seen:
                seen.add(chosen)
                # The same choice, which a shorter run would make afresh.
                run = run_behind(ds)
                times = np.array([job.end / PAPER.omega0])
                x = run.integrator.advance(run.problem, range(JUDGED), times, None)[0]["x"]
                seconds = _settled(ds.compute)[0] / job.particles
                yield Point("redxr", f"tolerance={tolerance:g}: {chosen}", seconds, self.error(x))

    def numba(self):
        job = self.job
        for count in STEPS["RK4"]:
            step = 2 * np.pi / (count * job.fastest)
            paths = partial(peers.numba_paths, self.drive, job.well, step=step, start=self.starts)
            error = self.error(paths(job.end) * UNIT)
            seconds = _settled(partial(paths, job.longer * job.end))[0] / peers.LANES
            yield Point("Numba RK4", f"{count} steps", seconds, error)

    def diffrax(self, solver, counts):
        job = self.job
        for count in counts:
            step = 2 * np.pi / (count * job.fastest)
            solve = peers.diffrax_solver(
                self.drive, job.well, job.end, step, self.starts, solver=solver
            )
            if not solve:
                return
            seconds, x = _settled(solve)
            seconds *= job.longer / BATCH
            yield Point(f"diffrax {solver}", f"{count} steps", seconds, self.error(x * UNIT))

    def scipy(self):
        job = self.job
        starts = [None] * JUDGED_BY_SCIPY if self.starts is None else self.starts
        path = partial(peers.scipy_path, self.drive, job.well, job.end)
        for rtol in (1e-5, 1e-7, 1e-9):
            paths = (
                partial(path, starts[n], particle=n, rtol=rtol) for n in range(JUDGED_BY_SCIPY)
            )
            seconds, x = zip(*(best(each, 1) for each in paths), strict=True)
            seconds = job.longer * np.mean(seconds)
            yield Point("SciPy DOP853", f"rtol={rtol:g}", seconds, self.error(np.array(x) * UNIT))


def _settled(function):
    """Like `best`, of two calls, or of four if they are short."""
    seconds, result = best(function, 2)
    return min(seconds, best(function, 2)[0]) if seconds < 1 else seconds, result


def _until(error, points):
    """The points up to the first that is within `error`."""
    for point in points:
        yield point
        if point.error <= error:
            return


def _points(job, *, whole):
    """All points of a panel, or only those that the ratios need; and Tsit5's usual one."""
    race = Race(job)
    tsit5 = list(race.diffrax("Tsit5", STEPS["Tsit5"] if whole else [USUAL]))
    usual = next((point for point in tsit5 if point.setting == f"{USUAL} steps"), None)
    enough = usual.error if usual and not whole else 0
    methods = race.redxr(), race.numba(), tsit5, race.diffrax("Dopri8", STEPS["Dopri8"])
    points = [point for method in methods for point in _until(enough, method)]
    return points + list(race.scipy() if whole else ()), usual


def _least_time(points, methods, error):
    """Of these methods at this error, by interpolation; NaN if fewer steps might have done."""
    times = []
    for method in methods:
        own = sorted((p.error, p.seconds) for p in points if p.method == method)
        if own and own[0][0] <= error:
            times.append(np.exp(np.interp(np.log(error), *np.log(own).T, right=np.nan)))
    return np.min(times or np.nan)


def _report(job, points, usual):
    rows = [("method", "setting", "time for a particle", "error / σₓ")]
    rows[0] += tuple(f"{name} over it" for name in RIVALS)
    for point in points:
        ratios = (_least_time(points, own, point.error) / point.seconds for own in RIVALS.values())
        shown = (
            f"{ratio:,.0f}" if point.method == "redxr" and ratio > 0 else "" for ratio in ratios
        )
        rows.append((*point[:2], duration(point.seconds), f"{point.error:.1e}", *shown))
    print(f"\n{job.name}\n{text_table(rows)}", flush=True)
    if usual:
        own = min(p.seconds for p in points if p.method == "redxr" and p.error <= usual.error)
        print(f"within {usual.error:.1e} σₓ, redxr takes {duration(own)}, which is")
        times = {name: _least_time(points, each, usual.error) for name, each in RIVALS.items()}
        for name, seconds in ({f"Tsit5 with {USUAL} steps": usual.seconds} | times).items():
            print(f"  {seconds / own:,.0f} times as fast as {name}", flush=True)


def _jobs():
    quartic = replace(PAPER, forces=[redxr.Quartic(beta=BETA)])
    morse = replace(PAPER, forces=[redxr.Force(nonlinear.morse_force)])
    pulsed = replace(PAPER, forces=[redxr.Pulse(omega=2 * PAPER.omega0)])
    tenth = float(redxr.simulate(quartic, FIELD).time[0]) * PAPER.omega0 / 10
    return {
        "quartic": Job("quartic force", quartic, nonlinear.quartic_well, 4096, tenth),
        "three_dimensions": Job(
            "the same in three dimensions",
            replace(quartic, dimensions=3),
            nonlinear.quartic_well,
            2048,
            tenth,
        ),
        "pulse": Job(
            "pulse at 2ω₀",
            pulsed,
            nonlinear.pulsed_well,
            8192,
            1000,
            longer=1,
            fastest=2,
            initial="steady",
        ),
        "morse": Job("Morse well, as a user's Force", morse, nonlinear.morse_well, 1024, tenth),
    }


@one_core
def work_precision():
    """time against error, drawn in work-precision.png"""
    jobs = _jobs()
    if named := os.environ.get("PANELS"):
        if unknown := set(named.split(",")) - set(jobs):
            sys.exit(f"unknown PANELS {sorted(unknown)}; choose from {', '.join(jobs)}")
        for name in named.split(","):
            _report(jobs[name], *_points(jobs[name], whole=False))
        return
    figure = Figure(figsize=(9.5, 7), layout="constrained")
    for job, ax in zip(jobs.values(), figure.subplots(2, 2, sharey=True).flat, strict=True):
        points, usual = _points(job, whole=True)
        _report(job, points, usual)
        for method in dict.fromkeys(point.method for point in points):
            own = [(p.error, p.seconds) for p in points if p.method == method]
            ax.loglog(*np.transpose(own), "o-", markersize=4, label=method)
        ax.set(title=job.name, xlabel="rms error / σₓ")
        ax.grid(alpha=0.3)
    figure.supylabel("time for a particle (s)", fontsize="medium")
    figure.legend(*ax.get_legend_handles_labels(), loc="outside lower center", ncols=5)
    figure.savefig("work-precision.png", dpi=110)


JOBS = (work_precision,)
