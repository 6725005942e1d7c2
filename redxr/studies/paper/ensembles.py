"""The figures and claims that rest on ensembles."""

import time
import warnings

import numpy as np
import xarray as xr
from dask.system import CPU_COUNT  # exported, not documented; it alone sizes Dask's threads

from redxr.analysis.estimation import measured
from redxr.core.errors import ValidityWarning
from redxr.core.units import HBAR
from redxr.ensemble.simulate import simulate
from redxr.ensemble.sweep import sweep
from redxr.fields.plane_waves.vacuum import VacuumField
from redxr.plotting.styles import QUANTUM, legend
from redxr.plotting.summary import sheet
from redxr.studies.findings import Study, sample_mean
from redxr.systems.oscillator.system import Oscillator

SYSTEM = Oscillator()
_PARTICLES = 200_000
_GROUND_ENERGY = HBAR * SYSTEM.omega0 / 2
_REPEATS = 3  # of each timing; more give a better error, and take longer
_SERIAL_SHARE = 0.1  # "inversely" read off a logarithmic plot is no more exact


def _ensemble(study: Study, n_modes: int) -> xr.Dataset:
    """Return the paper's ensemble in a field of `n_modes` frequencies, lazily."""
    field = VacuumField(n_modes=n_modes)
    return simulate(SYSTEM, field, particles=study.size(_PARTICLES), seed=study.seed)


def distributions(study: Study) -> None:
    """Draw the ensemble's distributions at its last time, and tabulate their moments."""
    ds = _ensemble(study, 2000).compute()
    figure, axes = sheet(
        3, title=f"{ds.sizes['particle']:,} particles at one time (2,000 frequencies)"
    )
    ds.red.plot.histogram("x", ax=axes[0])
    ds.red.plot.histogram("p", ax=axes[1])
    ds.red.plot.phase_space(ax=axes[2])
    study.figures["ensemble"] = figure
    found = ds.red.moments()
    expected = ds.red.expectation().squeeze()
    for name, label, unit, quantum in (
        ("sigma_x", "width of x / σₓ", SYSTEM.sigma_x, 1),
        ("sigma_p", "width of p / σₚ", SYSTEM.sigma_p, 1),
        ("uncertainty_product", "σₓσₚ / (ħ/2)", 1, 1),
        ("excess_kurtosis", "excess kurtosis", 1, 0),
    ):
        allowance = expected[name] / unit - quantum
        study.find("ensemble", label, *measured(found, name, unit), quantum, allowance)


def damping(study: Study) -> None:
    """Compare the motion with and without radiation damping."""
    times = np.arange(1, 31) / (3 * SYSTEM.linewidth)

    def run(damping: bool) -> xr.Dataset:
        system = Oscillator(damping=damping)
        count = study.size(20_000)
        return simulate(system, VacuumField(), particles=count, seed=study.seed, times=times)

    ds = sweep(run, damping=[True, False]).compute()
    figure, axes = sheet(3, title="Radiation damping holds the uncertainty product at ħ/2")
    for is_damped, heading, color in ((False, "undamped", "C1"), (True, "damped", "C0")):
        dense = simulate(
            Oscillator(damping=is_damped),
            VacuumField(),
            seed=study.seed,
            duration=times[-1],
            sample_every=SYSTEM.period / 20,
        )
        dense.red.plot.trajectory(ax=axes[0], label=heading, color=color, alpha=0.7)
    legend(axes[0])
    ds.red.plot.moments("uncertainty_product", "time", ax=axes[1])
    ds.isel(time=-1).red.plot.histogram(ax=axes[2])
    study.figures["damping"] = figure
    last = ds.isel(damping=1, time=-1)
    found = last.red.moments()
    allowance = last.red.expectation().energy / _GROUND_ENERGY - 10
    study.find(
        "damping off",
        "⟨E⟩ / (ħω₀/2) at γt = 10",
        *measured(found, "energy", _GROUND_ENERGY),
        10,
        allowance,
    )


def workers(study: Study) -> None:
    """Time the paper's 61-hour run against the number of workers, on the cores that are present."""
    counts = sorted({min(2**power, CPU_COUNT) for power in range(CPU_COUNT.bit_length() + 1)})
    particles = _PARTICLES // (2 if study.quick else 1)
    chunks = {"particle": -(-particles // (4 * counts[-1]))}
    ds = simulate(
        SYSTEM, VacuumField(n_modes=500), particles=particles, seed=study.seed, chunks=chunks
    )

    def seconds(count: int) -> float:
        start = time.perf_counter()
        ds.compute(scheduler="threads", num_workers=count)
        return time.perf_counter() - start

    timings = np.array([[seconds(count) for count in counts] for _ in range(_REPEATS)])
    figure, (ax,) = sheet(1, title=f"{particles:,} particles, 500 frequencies")
    ax.plot(counts, timings.T, "o", color="C0", label="measured")
    fine = np.linspace(1, counts[-1], 50)
    ax.plot(fine, timings[:, 0].mean() / fine, label="inverse", **QUANTUM)
    ax.set(xlabel="workers", ylabel="wall-clock time (s)", xticks=counts, ylim=(0, None))
    legend(ax)
    study.figures["workers"] = figure
    most = counts[-1]
    if most > 1:
        gains = timings[:, 0] / timings[:, -1]
        study.find(
            "workers", f"speed-up of {most}", *sample_mean(gains), most, -_SERIAL_SHARE * most
        )


def convergence(study: Study) -> None:
    """Draw the energy against the number of frequencies, and tabulate it at 500."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ValidityWarning)  # too few modes are the point here
        ds = sweep(
            lambda n_modes: _ensemble(study, n_modes), n_modes=[50, 70, 100, 200, 500, 1000, 2000]
        )
    ds = ds.compute()
    figure, (ax,) = sheet(1, title=f"Convergence, with {ds.sizes['particle']:,} particles")
    figure.set_size_inches(6, 4)
    ds.red.plot.moments("energy", ax=ax)
    study.figures["convergence"] = figure
    found = ds.sel(n_modes=500).red.moments()
    study.find(
        "convergence",
        "⟨E⟩ / (ħω₀/2) at N_ω = 500, within 1%",
        *measured(found, "energy", _GROUND_ENERGY),
        1,
        -0.01,
        0.01,
    )
