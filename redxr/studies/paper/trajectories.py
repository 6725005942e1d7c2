"""The figures and claims that rest on long trajectories, and those of the field alone.

The trajectories are driven by 20,000 frequencies.
"""

import math

import numpy as np
import xarray as xr
from scipy.special import ndtr

from redxr import theory
from redxr.analysis.estimation import measured
from redxr.ensemble.simulate import simulate
from redxr.fields.plane_waves.vacuum import VacuumField
from redxr.plotting.styles import QUANTUM, legend
from redxr.plotting.summary import sheet
from redxr.studies.findings import Study, sample_mean
from redxr.systems.oscillator.analysis.moments import higher_moments
from redxr.systems.oscillator.system import Oscillator

SYSTEM = Oscillator()
FIELD = VacuumField(n_modes=20_000)
_SIGMA = SYSTEM.sigma_x
_TRANSIENT = SYSTEM.transient_time
_PERIOD = SYSTEM.period


def one_trajectory(study: Study) -> None:
    """Repeat the paper's sequential sampling: twenty samples a period, over the whole of τ_int."""
    spacing = _PERIOD / (5.1 if study.quick else 20)
    ds = simulate(
        SYSTEM, FIELD, seed=study.seed, sample_every=spacing, variables=("x", "p", "field")
    )
    ds = ds.compute().red.steady().isel(particle=0)
    _draw_classical(study, ds)
    _draw_field_and_motion(study, ds)
    figure, axes = sheet(2, title="One trajectory, sampled in time (20,000 frequencies)")
    for var, ax in zip("xp", axes, strict=True):
        ds.red.plot.histogram(var, ax=ax)
    study.figures["sequential"] = figure
    found = ds.red.moments()
    tails = 1 - theory.expectation(SYSTEM, FIELD).uncertainty_product
    study.find("one trajectory", "σₓσₚ / (ħ/2)", *measured(found, "uncertainty_product"), 1, -tails)
    study.find("one trajectory", "excess kurtosis", *measured(found, "excess_kurtosis"), 0)
    field = ds.red.coherence_time("field")
    formula = float(ds.red.modulation_time())
    study.find("coherence time", "field's / formula", field / formula, field.error / formula, 1)
    _draw_sections(study, ds)
    _draw_phasors(study, ds)
    _draw_amplitudes(study, ds)


def _draw_classical(study: Study, ds: xr.Dataset) -> None:
    """Draw the path and density of a free classical oscillator, above those of `ds`."""
    amplitude = 2**0.5 * _SIGMA  # of the same energy
    classical = simulate(
        Oscillator(damping=False),
        None,
        initial=(amplitude, 0),
        duration=400 * _PERIOD,
        sample_every=_PERIOD / 50.0137,
    ).compute()
    figure, axes = sheet(4, 2, "The classical oscillator, and the same in the zero-point field")
    classical.sel(time=slice(8 * _PERIOD)).red.plot.trajectory(ax=axes[0])
    classical.red.plot.histogram(range=(-5 * _SIGMA, 5 * _SIGMA), ax=axes[1])
    edges = np.linspace(-5, 5, 102)
    axes[1].stairs(theory.classical_density(edges, 2**0.5), edges, label="classical", **QUANTUM)
    legend(axes[1])
    ds.sel(time=slice(25 * _TRANSIENT)).red.plot.trajectory(ax=axes[2])
    ds.red.plot.histogram(ax=axes[3])
    study.figures["classical"] = figure


def _draw_field_and_motion(study: Study, ds: xr.Dataset) -> None:
    """Draw the field above the motion that it drives, over a long and a short time."""
    figure, axes = sheet(4, 2, "The field and the trajectory that it drives")
    start = float(ds.time[0])
    zoom = simulate(
        SYSTEM,
        FIELD,
        seed=study.seed,
        times=start + np.arange(1500) * _PERIOD / 30,
        variables=("x", "field"),
    ).compute()
    for column, part in enumerate((ds.sel(time=slice(start + 6 * _TRANSIENT)), zoom)):
        part.red.plot.trajectory("field", ax=axes[column], color="tab:red")
        part.red.plot.trajectory("x", ax=axes[2 + column])
    axes[1].set_title("its first 50 periods", fontsize="medium")
    study.figures["field"] = figure


def _draw_sections(study: Study, ds: xr.Dataset) -> None:
    """Draw the densities of short sections of the trajectory, beside that of the whole."""
    figure, (path, ax) = sheet(2, title="Short sections have double peaks, and the whole does not")
    ds.sel(time=slice(16 * _TRANSIENT)).red.plot.trajectory(ax=path)
    for index, start in enumerate(ds.red.sections().start.values * 1e12):
        path.axvspan(start, start + _TRANSIENT * 1e12 / 20, color=f"C{index}", lw=2, zorder=0)
    density = ds.red.histogram()
    ax.plot(density.x_bin / _SIGMA, density * _SIGMA, color="black", label="whole trajectory")
    ds.red.plot.sections(bins=121, ax=ax)
    study.figures["sections"] = figure


def _draw_phasors(study: Study, ds: xr.Dataset) -> None:
    """Draw the modes' steady responses laid end to end, against the simulated envelope."""
    modes = ds.red.modes()
    omega0 = SYSTEM.omega0
    omega = modes.omega.values
    drive = modes.amplitude * modes.polarization.sel(axis="x") * np.exp(1j * modes.phase)
    response = omega0**2 - omega**2 - 1j * SYSTEM.linewidth * omega
    sizes = drive.values * SYSTEM.charge / (SYSTEM.mass * response * _SIGMA)
    figure, (ax,) = sheet(1, title="The envelope as a sum of phasors")
    figure.set_size_inches(6, 5)
    for lag, name in ((0, "t₀"), (0.1, "t₀ + 0.1 · 2/γ"), (3, "t₀ + 3 · 2/γ")):
        sample = ds.sel(time=(20 + lag) * _TRANSIENT, method="nearest")
        chain = np.cumsum(sizes * np.exp(-1j * (omega - omega0) * float(sample.time)))
        (line,) = ax.plot(chain.real, chain.imag, linewidth=0.5, label=f"modes at {name}")
        tip = complex(sample.red.envelope(complex=True)) / _SIGMA
        ax.plot([0, tip.real], [0, tip.imag], "-o", color=line.get_color(), markevery=[1])
    ax.plot([], [], "-o", color="gray", label="simulated envelope")
    ax.set(xlabel="Re A / σₓ", ylabel="Im A / σₓ")
    ax.set_aspect("equal", "datalim")
    legend(ax)
    study.figures["phasors"] = figure


def _draw_amplitudes(study: Study, ds: xr.Dataset) -> None:
    """Draw uncorrelated amplitudes, their density, and the density of x that they rebuild."""
    figure, axes = sheet(3, title="Amplitudes three coherence times apart rebuild the Gaussian")
    apart = ds.red.decorrelated()
    shown = slice(50 * _TRANSIENT)
    ds.sel(time=shown).red.plot.trajectory(ax=axes[0])
    picked = apart.sel(time=shown).red.envelope()
    axes[0].plot(picked.time * 1e12, picked / _SIGMA, "o", color="tab:red", markersize=4)
    apart.red.plot.histogram("amplitude", 14, ax=axes[1])
    ds.red.plot.reconstruction(41, ax=axes[2])
    study.figures["amplitudes"] = figure


def many_trajectories(study: Study) -> None:
    """Tabulate the claims on coherence times, amplitudes and moments, from several trajectories.

    One trajectory gives its coherence time only to 9%.
    """
    ds = simulate(
        SYSTEM,
        FIELD,
        particles=16 if study.quick else 64,
        seed=study.seed,
        sample_every=_TRANSIENT / 20.1,
    ).compute()
    time = ds.red.coherence_time()
    formula = float(ds.red.modulation_time())
    study.find("coherence time", "particle's / formula", time / formula, time.error / formula, 1)
    study.find(
        "coherence time", "particle's / (2/γ)", time / _TRANSIENT, time.error / _TRANSIENT, 1
    )

    # The most likely Rayleigh density peaks at √(⟨A²⟩/2), and ⟨A²⟩ is twice the energy.
    apart = ds.red.decorrelated()
    energy, error = measured(
        apart.red.moments(), "energy", SYSTEM.mass * SYSTEM.omega0**2 * _SIGMA**2
    )
    half_width = math.sqrt(2 * math.log(2))
    peak = energy**0.5, error / (2 * energy**0.5)
    study.find("amplitudes", "most frequent / σₓ, claimed the half width", *peak, half_width)
    edges = np.array([-1, 1]) * _SIGMA
    rebuilt = ds.red.reconstruction(edges).squeeze()
    inside = rebuilt * 2 * _SIGMA, rebuilt.error * 2 * _SIGMA
    study.find("amplitudes", "rebuilt share within ±σₓ", *inside, 2 * ndtr(1) - 1)
    found = higher_moments(ds.red.steady(), "x", (4, 6))
    tails = 1 - float(theory.expectation(SYSTEM, FIELD).sigma_x / _SIGMA) ** 2
    for order, name in ((4, "⟨x⁴⟩ / σₓ⁴"), (6, "⟨x⁶⟩ / σₓ⁶")):
        row = found.sel(order=order)
        study.find(
            "Boyer's moments",
            name,
            *measured(row, "moment"),
            row.boyer,
            -row.boyer * tails * order / 2,
        )


# The figures of the field alone.


def isotropy(study: Study) -> None:
    """Test that the first polarisation vectors of 3,000 wave vectors are isotropic."""
    modes = simulate(Oscillator(), VacuumField(n_modes=3000), seed=study.seed).red.modes(0)
    tips = modes.polarization.values[::2]
    figure, (flat, ax) = sheet(2, title="Polarisation vectors of 3,000 random wave vectors")
    flat.remove()
    sphere = figure.add_subplot(1, 2, 1, projection="3d")
    ticks = {f"{axis}ticks": (-1, 0, 1) for axis in "xyz"}
    sphere.scatter(*tips.T, s=1)
    sphere.set(aspect="equal", xlabel="x", ylabel="y", zlabel="z", **ticks)
    for axis, values in zip("xyz", tips.T, strict=True):
        ax.hist(values, 12, range=(-1, 1), density=True, histtype="step", label=f"along {axis}")
    ax.axhline(0.5, label="isotropic", **QUANTUM)
    ax.set(xlabel="component of ε₁", ylabel="probability density")
    legend(ax, loc="lower center")
    study.figures["isotropy"] = figure
    for axis, squares in zip("xz", tips.T[::2] ** 2, strict=True):
        study.find("isotropy", f"⟨ε₁²⟩ along {axis}", *sample_mean(squares), 1 / 3)


def beat(study: Study) -> None:
    """Draw the beat of the appendix's two waves, of periods 1.5 and 2, and find when it repeats."""
    omega = 2 * np.pi / np.array([1.5, 2])
    t = np.linspace(0, 18, 1500)
    repeats = theory.repetition_time(omega)
    figure, (ax,) = sheet(1, title="Waves of periods 1.5 and 2")
    figure.set_figwidth(8)
    ax.plot(t, np.cos(np.outer(t, omega)).sum(axis=1), linewidth=1, label="their sum")
    ax.plot(t, 2 * np.cos(np.diff(omega) * t / 2), label="envelope", **QUANTUM)
    ax.vlines(np.arange(0, 18.1, repeats), -2.1, 2.1, "tab:red", label="repetition")
    ax.set(xlabel="time", ylim=(-2.2, 3))
    legend(ax, ncols=3, loc="upper center")
    study.figures["beat"] = figure
    study.find("repetition", "of periods 1.5 and 2", repeats, 0, 6, -1e-9, 1e-9)
