"""Pictures of probability densities."""

import math
from contextlib import suppress

import numpy as np
import xarray as xr

from redxr import theory
from redxr.analysis import amplitudes, distributions
from redxr.ensemble.schema import models_of, sample_times
from redxr.plotting.canvas import (
    QUANTUM,
    Artist,
    Axes,
    Canvas,
    computed,
    curves,
    one_run,
    quantum_state,
    time_unit,
    unit_of,
)
from redxr.theory.scope import NotCoveredError

_MOST_COLUMNS = 300


def _reference(ds: xr.Dataset, var: str, values: np.ndarray) -> tuple[np.ndarray, str]:
    """The density that theory gives for one run, with its name."""
    model = models_of(ds)[0]
    system = model.system
    if model.field is None or not system.damping:
        raise NotCoveredError
    state = quantum_state(ds, model, var)
    name = "quantum thermal state" if model.temperature else "quantum ground state"
    if not all(force.linear for force in system.forces):
        name = "Gaussian of the quantum width"
    if var in ("x", "p") and math.isfinite(width := getattr(state, f"sigma_{var}")):
        return theory.gaussian_density(values, width), name
    if var == "amplitude" and not system.forces:
        return theory.rayleigh_density(values, state.sigma_x), "Rayleigh"
    if var == "energy" and not system.forces:
        axes = ds.sizes.get("axis", 1)
        each = state.energy / axes
        density = (values / each) ** (axes - 1) * np.exp(-values / each) / (math.gamma(axes) * each)
        return density, "of a Gaussian in x and p"
    raise NotCoveredError


def draw_density(ds: xr.Dataset, density: xr.DataArray, var: str, ax: Axes | None) -> list[Artist]:
    """Draw a computed density of `var`, with its errors and its reference."""
    canvas, (unit, xlabel), name = Canvas(ax), unit_of(ds, var), f"{var}_bin"
    for label, curve, run in curves(ds, density, name):
        centres, height, error = curve[name].values, curve.values * unit, curve.error.values * unit
        (line,) = canvas.ax.plot(centres / unit, height, drawstyle="steps-mid", lw=1, label=label)
        canvas.ax.fill_between(
            centres / unit,
            height - error,
            height + error,
            step="mid",
            color=line.get_color(),
            alpha=0.3,
            lw=0,
        )
        fine = np.linspace(centres[0], centres[-1], 400)
        with suppress(NotCoveredError):
            expected, title = _reference(run, var, fine)
            canvas.ax.plot(fine / unit, expected * unit, label=title, **QUANTUM)
    canvas.ax.set_ylim(0, 1.2 * canvas.ax.dataLim.y1)
    return canvas.finish(xlabel, "probability density")


def histogram(
    ds: xr.Dataset,
    var: str = "x",
    bins: int = 101,
    range: tuple[float, float] | None = None,
    *,
    ax: Axes | None = None,
) -> list[Artist]:
    """The density of `var` over theory's. The arguments are those of `ds.red.histogram`."""
    return draw_density(ds, computed(distributions.histogram(ds, var, bins, range)), var, ax)


def reconstruction(
    ds: xr.Dataset, bins: int = 61, spacing: float = 3.0, *, ax: Axes | None = None
) -> list[Artist]:
    """The density rebuilt from amplitudes, over the Gaussian; as `ds.red.reconstruction`."""
    return draw_density(ds, computed(amplitudes.reconstruction(ds, bins, None, spacing)), "x", ax)


def sections(
    ds: xr.Dataset, count: int = 4, bins: int = 61, *, ax: Axes | None = None
) -> list[Artist]:
    """The first particle's `ds.red.sections`, over the classical densities of their amplitudes."""
    ds, _ = one_run(ds.isel(particle=0, missing_dims="ignore"), "a picture of sections")
    found = computed(amplitudes.sections(ds, count, bins))
    canvas, (unit, xlabel), centres = Canvas(ax), unit_of(ds, "x"), found.x_bin.values
    edges = np.append(centres, 2 * centres[-1] - centres[-2]) - (centres[1] - centres[0]) / 2
    for section in found:
        size = float(section.amplitude)
        label = f"A = {size / unit:.2f} σₓ"
        canvas.ax.stairs(section * unit, edges / unit, fill=True, alpha=0.45, label=label)
        classical = theory.classical_density(edges, size) * unit
        canvas.ax.stairs(classical, edges / unit, label="classical", color="black", linewidth=0.5)
    reach = 1.4 * float(found.amplitude.max()) / unit
    canvas.ax.set_xlim(-reach, 1.6 * reach)  # with room for the legend
    return canvas.finish(xlabel, "probability density")


def evolution(
    ds: xr.Dataset, var: str = "x", bins: int = 61, *, ax: Axes | None = None
) -> list[Artist]:
    """The ensemble's density of `var` at each time, as an image."""
    run, _ = one_run(ds, "a picture of the density in time")
    ds = ds if var == "energy" else run
    if ds.sizes.get("time", 1) < 2:
        raise ValueError("the density in time needs several times; give simulate sample_every=")
    ds = ds.isel(time=slice(None, None, -(-ds.sizes["time"] // _MOST_COLUMNS)))
    density = computed(distributions.histogram(ds, var, bins, dim="particle")).squeeze()
    canvas, (unit, ylabel), times = Canvas(ax), unit_of(ds, var), sample_times(ds).values.ravel()
    second, xlabel = time_unit(times[-1])
    image = density.transpose(..., "time").values * unit
    top = np.nanquantile(image.max(axis=0), 0.8)  # a start at rest is one bright bin
    mesh = canvas.ax.pcolormesh(
        times / second, density[f"{var}_bin"] / unit, image, vmax=top, rasterized=True
    )
    canvas.ax.figure.colorbar(mesh, ax=canvas.ax, label="probability density")
    return canvas.finish(xlabel, ylabel)


def phase_space(ds: xr.Dataset, bins: int = 61, *, ax: Axes | None = None) -> list[Artist]:
    """The density over x and p, with the ground state's contours at one and two widths."""
    ds, _ = one_run(ds, "a picture of phase space")
    density = computed(distributions.phase_space(ds, bins))
    canvas, (length, xlabel), (momentum, ylabel) = Canvas(ax), unit_of(ds, "x"), unit_of(ds, "p")
    mesh = canvas.ax.pcolormesh(
        density.x_bin / length,
        density.p_bin / momentum,
        density.T * length * momentum,
        cmap="Blues",
    )
    canvas.ax.figure.colorbar(mesh, ax=canvas.ax, label="probability density")
    circle = np.exp(2j * np.pi * np.linspace(0, 1, 100))
    for radius in (1, 2):
        label = "ground state, 1 and 2 σ"
        canvas.ax.plot(radius * circle.real, radius * circle.imag, label=label, **QUANTUM)
    canvas.ax.set_aspect("equal")
    return canvas.finish(xlabel, ylabel)
