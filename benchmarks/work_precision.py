"""Time against error for redxr, diffrax and SciPy, and the ratio at equal error."""

from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from matplotlib.figure import Figure

import redxr
from benchmarks import peers
from benchmarks.nonlinear import BATCH, BETA, FIELD, PAPER, TRUTH, UNIT, light, steady_starts
from benchmarks.stopwatch import best, duration, one_core
from redxr.cli.console import text_table
from redxr.ensemble.graph import run_behind

JUDGED, JUDGED_BY_SCIPY = 32, 4  # particles, over which an error is the rms
TOLERANCES = (1e-2, 5e-3, 3e-3, 1e-3, 3e-4, 1e-4, 3e-5, 1e-5, 1e-6, 1e-7)
# In the fastest period. Adaptive steps are slower, as the batch could not share the field's sines.
STEPS = {"Tsit5": (14, 20, 28, 40), "Dopri8": (3, 4, 5, 6, 8, 11)}
USUAL = "Tsit5, 20 steps"  # whose error the headline is matched to


class Job(NamedTuple):
    """Errors are judged at `end`, in 1/ω₀. Times are for a run that is `longer` times that."""

    name: str
    system: Any
    particles: int
    end: float
    longer: int = 10
    beta: float = BETA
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


def _points(job):
    truth = job.run(JUDGED, TRUTH).x.values.reshape(JUDGED, -1)

    def error(x):
        x = np.reshape(x, (len(x), -1))[:JUDGED]
        return float(np.sqrt(np.mean((x - truth[: len(x)]) ** 2)) / PAPER.sigma_x)

    seen = set()
    for tolerance in TOLERANCES:
        stepper = redxr.Stepper(tolerance=tolerance, periods=job.end / (2 * np.pi))
        ds = job.run(job.particles, stepper, job.longer)
        if (chosen := f"{int(ds.steps_per_period)} steps, {ds.field_precision.item()}") not in seen:
            seen.add(chosen)
            # The same choice, which a shorter run would make afresh.
            run = run_behind(ds)
            times = np.array([job.end / PAPER.omega0])
            found = run.integrator.advance(run.problem, range(JUDGED), times, None)[0]["x"]
            seconds = best(ds.compute, 4)[0] / job.particles
            yield Point("redxr", f"tolerance={tolerance:g}: {chosen}", seconds, error(found))
    drive = peers.drive_of(ds, job.system, BATCH)
    starts, force = (steady_starts(), light) if job.initial == "steady" else (None, None)
    for solver, counts in STEPS.items():
        for count in counts:
            step = 2 * np.pi / (count * job.fastest)
            solve = peers.diffrax_solver(
                drive, job.beta, job.end, step, starts, force, solver=solver
            )
            if solve:
                seconds, x = best(solve, 2)
                seconds *= job.longer / BATCH
                yield Point(
                    f"diffrax {solver}", f"{solver}, {count} steps", seconds, error(x * UNIT)
                )
    for rtol in (1e-5, 1e-7, 1e-9):
        paths = [
            partial(
                peers.scipy_path,
                drive,
                job.beta,
                job.end,
                starts if starts is None else starts[n],
                force,
                particle=n,
                rtol=rtol,
            )
            for n in range(JUDGED_BY_SCIPY)
        ]
        seconds, x = zip(*(best(path, 1) for path in paths), strict=True)
        seconds = job.longer * np.mean(seconds)
        yield Point("SciPy DOP853", f"rtol={rtol:g}", seconds, error(np.array(x) * UNIT))


def _best_of_diffrax(points, error):
    """Its least time at this error, for either solver and any step, by interpolation."""
    times = []
    for solver in STEPS:
        own = sorted((p.error, p.seconds) for p in points if p.method == f"diffrax {solver}")
        if own and own[0][0] <= error:
            times.append(np.exp(np.interp(np.log(error), *np.log(own).T)))
    return min(times, default=np.nan)


def _report(job, points):
    rows = [("method", "setting", "time for a particle", "error / σₓ", "diffrax's best over it")]
    for point in points:
        ratio = _best_of_diffrax(points, point.error) / point.seconds
        shown = f"{ratio:,.0f}" if point.method == "redxr" and ratio > 0 else ""
        rows.append((*point[:2], duration(point.seconds), f"{point.error:.1e}", shown))
    print(f"\n{job.name}\n{text_table(rows)}", flush=True)
    for usual in (point for point in points if point.setting == USUAL):
        own = min(p.seconds for p in points if p.method == "redxr" and p.error <= usual.error)
        print(
            f"within {usual.error:.1e} σₓ, redxr takes {duration(own)}: "
            f"{usual.seconds / own:,.0f} times as fast as {USUAL}, and "
            f"{_best_of_diffrax(points, usual.error) / own:,.0f} times as fast as diffrax's best"
        )


@one_core
def work_precision():
    """time against error, drawn in work-precision.png"""
    quartic = replace(PAPER, forces=[redxr.Quartic(beta=BETA)])
    pulsed = replace(PAPER, forces=[redxr.Pulse(omega=2 * PAPER.omega0)])
    tenth = float(redxr.simulate(quartic, FIELD).time[0]) * PAPER.omega0 / 10
    jobs = (
        Job("quartic force", quartic, 4096, tenth),
        Job("the same in three dimensions", replace(quartic, dimensions=3), 2048, tenth),
        Job("pulse at 2ω₀", pulsed, 8192, 1000, longer=1, beta=0, fastest=2, initial="steady"),
    )
    figure = Figure(figsize=(11, 3.8), layout="constrained")
    for job, ax in zip(jobs, figure.subplots(1, len(jobs), sharey=True), strict=True):
        _report(job, points := list(_points(job)))
        for method in dict.fromkeys(point.method for point in points):
            own = [(p.error, p.seconds) for p in points if p.method == method]
            ax.loglog(*np.transpose(own), "o-", markersize=4, label=method)
        ax.set(title=job.name, xlabel="rms error / σₓ")
        ax.grid(alpha=0.3)
    figure.axes[0].set_ylabel("time for a particle (s)")
    figure.legend(*ax.get_legend_handles_labels(), loc="outside right center")
    figure.savefig("work-precision.png", dpi=110)


JOBS = (work_precision,)
