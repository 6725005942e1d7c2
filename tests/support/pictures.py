"""Small runs to draw, and ways to read a picture back."""

from functools import cache

import numpy as np
import xarray as xr
from matplotlib.colors import to_rgb
from matplotlib.figure import Figure
from scipy import constants, stats

import redxr
from tests.support.atoms import atoms
from tests.support.dipoles import pair
from tests.support.helpers import HBAR, OMEGA, OSC, oscillator, tesla

PS, FS = 1e-12, 1e-15
GAMMA = (OSC.charge * OMEGA) ** 2 / (6 * np.pi * constants.epsilon_0 * OSC.mass * constants.c**3)
SIGMA_X = (HBAR / (2 * OSC.mass * OMEGA)) ** 0.5
UNITS = {"x": SIGMA_X, "p": HBAR / (2 * SIGMA_X), "amplitude": SIGMA_X, "energy": HBAR * OMEGA}
LABELS = {
    "x": "x / σₓ   (σₓ = 7.61 nm)",
    "p": "p / σₚ",
    "amplitude": "amplitude / σₓ",
    "energy": "energy / ħω₀",
    "field": "field (V/m)",
}
MOMENTS = {
    "energy": "⟨E⟩ / ħω₀",
    "uncertainty_product": "σₓσₚ / (ħ/2)",
    "sigma_x": "width of x / σₓ",
    "sigma_p": "width of p / σₚ",
    "mean_x": "⟨x⟩ / σₓ",
    "mean_p": "⟨p⟩ / σₚ",
    "excess_kurtosis": "excess kurtosis of x",
}
DENSITY = "probability density"
HEAT = 3  # the variance in the warm field, over the ground state's
WARM = HBAR * OMEGA / (2 * constants.k * np.arctanh(1 / HEAT))
EVERYTHING = ("x", "p", "field")


def run(system=OSC, *, temperature=0.0, n_modes=500, **arguments):
    """In this field all particles have the same modes, and differ only in their phases."""
    field = redxr.VacuumField(n_modes=n_modes, temperature=temperature, directions="averaged")
    defaults = {"particles": 40, "seed": 1, "initial": "steady", "variables": EVERYTHING}
    return redxr.simulate(system, field, **defaults | arguments)


@cache
def snapshot(dimensions, temperature):
    system = oscillator(dimensions=dimensions)
    return run(system, temperature=temperature, particles=200, times=[PS]).compute()


@cache
def growth(dimensions, count):
    times = np.linspace(0.02, 0.5, count) * PS
    return run(oscillator(dimensions=dimensions), times=times, initial="rest").compute()


@cache
def record(dimensions, temperature):
    """Fourteen coherence times, sampled too sparsely to show the oscillation."""
    system = oscillator(dimensions=dimensions)
    grid = {"sample_every": OSC.period / 2.3, "duration": 4.5 * PS, "n_modes": 1000}
    return run(system, temperature=temperature, particles=12, **grid).compute()


@cache
def resolved():
    grid = {"sample_every": OSC.period / 8, "duration": 5 * FS}
    return run(oscillator(dimensions=2), particles=range(5, 8), **grid).compute()


@cache
def temperatures():
    return redxr.sweep(
        lambda temperature: run(temperature=temperature, times=[PS]), temperature=[0.0, WARM]
    ).compute()


@cache
def springs():
    return redxr.sweep(
        lambda omega0: run(oscillator(omega0=omega0), times=[0.1 * PS]), omega0=[OMEGA, 2 * OMEGA]
    ).compute()


def magnetic(dimensions, **arguments):
    """The cyclotron frequency is ω₀/2."""
    return run(oscillator(tesla(0.5), dimensions=dimensions), n_modes=1200, **arguments).compute()


def squeezing(**arguments):
    system = oscillator(redxr.Modulation(depth=0.01, omega=2 * OMEGA))
    return run(system, times=np.linspace(0, 20 * FS, 6), variables=("x", "p"), **arguments)


def samples(ds, var, axis=0):
    """`var` along one axis over (particle, time), in the ground state's units."""
    if var == "energy":
        axes = range(ds.sizes.get("axis", 1))
        return sum(samples(ds, "amplitude", each) ** 2 for each in axes) / 4
    if var == "amplitude":
        return np.hypot(samples(ds, "x", axis), samples(ds, "p", axis))
    return ds[var].isel(axis=axis, missing_dims="ignore").values / UNITS.get(var, 1)


def mean_and_error(values):
    return values.mean(axis=0), stats.sem(values)


def error_of(result, name, unit=1, axis=0):
    """The error that a picture should show."""
    return result[f"{name}_error"].isel(axis=axis, missing_dims="ignore").values / unit


def moment(ds, name, axis=0):
    """The statistic over the particles, and its error."""
    var = name.rpartition("_")[2]
    error = error_of(ds.red.moments("particle"), name, UNITS.get(var, 1), axis)
    if name == "energy" or name.startswith("mean"):
        return samples(ds, var, axis).mean(axis=0), error
    width, spread = (samples(ds, var, axis).std(axis=0) for var in "xp")
    return {
        "sigma_x": width,
        "sigma_p": spread,
        "uncertainty_product": width * spread,
        "excess_kurtosis": stats.kurtosis(samples(ds, "x", axis)),
    }[name], error


def of_the_modes(ds, *, from_rest):
    """The moments along x against time, from the damped oscillator's response to each mode."""
    modes, t = ds.red.modes(0), ds.time.values[:, None]
    omega = modes.omega.values
    force = OSC.charge * modes.amplitude.values * modes.polarization.values[:, 0]
    ringing = (OMEGA**2 - GAMMA**2 / 4) ** 0.5
    first, second = -GAMMA / 2 + 1j * ringing, -GAMMA / 2 - 1j * ringing
    terms = [
        (1, -1j * omega),
        (from_rest * (second + 1j * omega) / (first - second), first),
        (from_rest * (first + 1j * omega) / (second - first), second),
    ]
    steady = force / (OSC.mass * SIGMA_X * (OMEGA**2 - omega**2 - 1j * GAMMA * omega))
    x, p = (
        abs(steady * sum(c * (rate / OMEGA) ** n * np.exp(rate * t) for c, rate in terms)) ** 2 / 2
        for n in (0, 1)
    )
    x2, p2 = x.sum(axis=1), p.sum(axis=1)
    return {
        "sigma_x": x2**0.5,
        "sigma_p": p2**0.5,
        "uncertainty_product": (x2 * p2) ** 0.5,
        "energy": (x2 + p2) / 4,
        "excess_kurtosis": -1.5 * (x**2).sum(axis=1) / x2**2,
    }


def edges_around(centres):
    half = (centres[1] - centres[0]) / 2
    return np.linspace(centres[0] - half, centres[-1] + half, centres.size + 1)


def counted(values, edges):
    return np.histogram(values, edges)[0] / (np.size(values) * np.diff(edges))


def arcsine(edges, amplitude):
    return np.diff(stats.arcsine.cdf(edges, -amplitude, 2 * amplitude)) / np.diff(edges)


def same(drawn, expected, rtol=1e-6, atol=1e-9):
    """For numbers in a picture's units, which are never as small as those of SI."""
    assert np.size(drawn)
    np.testing.assert_allclose(drawn, expected, rtol, atol, equal_nan=False)


def draw(ds, name, *arguments, **keywords):
    ax = Figure().add_subplot()
    getattr(ds.red.plot, name)(*arguments, ax=ax, **keywords)
    return ax


def labels(ax):
    return ax.get_xlabel(), ax.get_ylabel()


def legend(ax):
    texts = [text.get_text() for text in ax.get_legend().texts] if ax.get_legend() else []
    assert len(texts) == len(set(texts))
    return set(texts)


def named(ax, label):
    assert label in legend(ax)
    return [each for each in (*ax.get_children(), *ax.containers) if each.get_label() == label]


def lines(ax, label):
    return [line.get_xydata().T for line in named(ax, label)]


def line(ax, label):
    (only,) = lines(ax, label)
    return only


def cut(ribbon, places):
    """The lower and upper edge of a filled area at each of these places."""
    (path,) = ribbon.get_paths()
    (x0, y0), (x1, y1) = path.vertices[:-1].T, path.vertices[1:].T
    share = (np.asarray(places)[:, None] - x0) / np.where(x0 == x1, np.nan, x1 - x0)
    heights = np.where(abs(share - 0.5) < 0.5 + 1e-9, y0 + share * (y1 - y0), np.nan)
    return np.nanmin(heights, axis=1), np.nanmax(heights, axis=1)


def ribbon_of(ax, curve):
    colour = to_rgb(curve.get_color())
    (ribbon,) = (each for each in ax.collections if to_rgb(each.get_facecolor()[0]) == colour)
    return ribbon


def measured(ax, label):
    """The places, values and errors of a curve with bars or with a ribbon."""
    (artist,) = named(ax, label)
    if artist in ax.containers:
        x, y = artist.lines[0].get_xydata().T
        bars = artist.lines[2][0].get_segments()  # empty where there is no error
        low, high = np.transpose([bar[:, 1] if bar.size else [np.nan] * 2 for bar in bars])
    else:
        x, y = artist.get_xydata().T
        low, high = cut(ribbon_of(ax, artist), x)
    same(np.where(np.isnan(low), y, (low + high) / 2), y)
    return x, y, (high - low) / 2


def image(ax):
    """The edges along both axes, and the values over (horizontal, vertical)."""
    (mesh,) = ax.collections
    assert mesh.colorbar.ax.get_ylabel() == DENSITY
    corners = np.asarray(mesh.get_coordinates())
    return corners[0, :, 0], corners[:, 0, 1], np.asarray(mesh.get_array()).T


def through_slits(open):
    field = redxr.VacuumField(boundary=redxr.Slits(width=62e-9, separation=272e-9, open=open))
    return redxr.simulate(redxr.Beam(energy="600 eV"), field, particles=20, seed=1)


@cache
@cache
def pairs_at_distances():
    def at(distance):
        field = redxr.VacuumField(n_modes=150)
        return redxr.simulate(pair(distance), field, particles=4000, seed=1, variables=["force"])

    return redxr.sweep(at, distance=[0.17, 0.2, 2.0]).compute()


def suitable_for(picture):
    if picture in ("autocorrelation", "spectrum", "sections", "reconstruction"):
        return record(2, 0.0).isel(particle=slice(2))
    if picture in ("history", "orbit", "radial_density", "survival"):
        return atoms(orbits=np.linspace(0, 2, 9), particles=8).compute()
    if picture in ("screen", "interference", "vacuum_map"):
        ds = redxr.sweep(through_slits, open=["left", "right", "both"]).compute()
        return ds if picture == "interference" else ds.sel(open="both")
    if picture == "force":
        return pairs_at_distances()
    if picture == "deflection":
        return run(oscillator(dimensions=2), particles=20, times=[0, FS], initial="steady")
    return growth(2, 9)


PICTURES = [name for name in dir(xr.Dataset().red.plot) if name[0] != "_"]
