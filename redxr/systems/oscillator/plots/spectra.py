"""Pictures of the coherence and the spectrum."""

import numpy as np

from redxr.analysis.checks import check_dataset
from redxr.core.progress import computed
from redxr.ensemble.dataset import RunData, Source
from redxr.fields.bands import Line
from redxr.fields.mirrors import mirrors_of
from redxr.fields.plane_waves.modes import kept_shares
from redxr.model.system import Size
from redxr.plotting.canvas import Canvas
from redxr.plotting.picture import curves, picture
from redxr.plotting.styles import QUANTUM, Artist, typeset
from redxr.plotting.trajectories import PIXEL_COLUMNS
from redxr.plotting.units import Scale, measured_as, named, scale_of, time_axis, variable_scale
from redxr.systems.oscillator.analysis import coherence
from redxr.systems.oscillator.analysis.envelope import axis_indices
from redxr.systems.oscillator.mirrors import axis_lines, frequency_ratio
from redxr.systems.oscillator.system import Oscillator

_MOST_FOLDS = 200  # aliases summed on each side; further ones add under 0.2% anywhere


def _line(run: RunData) -> Line:
    """Return the spring's spectral line along the one axis of a curve."""
    model = run.models[0]
    lines = axis_lines(model.system, model.field)
    return lines[axis_indices(run)[0]] if lines else model.lines[0]


def _expected_g1(run: RunData, var: str, lag: np.ndarray) -> tuple[np.ndarray, str] | None:
    """Return theory's |g₁| at each `lag`, in s, and its label; or None if it is unknown."""
    model = run.models[0]
    if var != "field":
        return None if model.system.forces else (np.exp(-lag * _line(run).width / 2), "exp(−γτ/2)")
    assert model.field is not None
    (low, high), *others = model.field.intervals
    is_flat = not (others or mirrors_of(model.field))
    return (abs(np.sinc((high - low) * lag / (2 * np.pi))), "|sinc(Δτ/2)|") if is_flat else None


@picture()
def autocorrelation(
    canvas: Canvas, ds: Source, var: str = "x", max_lag: float | None = None
) -> list[Artist]:
    """The modulus of the coherence g₁ from `ds.red.autocorrelation`, against the lag.

    For a spring without other forces, theory is the decay exp(−γτ/2), with the linewidth γ and the
    lag τ. For the field in one band of width Δ, it is the modulus of sin(Δτ/2)/(Δτ/2).

    Parameters
    ----------
    var, max_lag
        As for `ds.red.autocorrelation`.

    Returns
    -------
    list of matplotlib.artist.Artist

    Examples
    --------
    >>> import redxr
    >>> osc, field = redxr.Oscillator(), redxr.VacuumField(n_modes=2000)
    >>> ds = redxr.simulate(osc, field, seed=1, sample_every=osc.transient_time / 100)
    >>> drawn = ds.red.plot.autocorrelation(max_lag="0.6 ps", units="fs")
    """
    data = check_dataset(ds, Oscillator, "the autocorrelation")
    g1 = coherence.autocorrelation(data, var, max_lag)
    time_scale, xlabel = time_axis(canvas, data, float(g1.lag[-1]), "lag")
    g1 = computed(g1).isel(lag=slice(None, None, -(-g1.lag.size // PIXEL_COLUMNS)))  # abs is slow
    for label, curve, run in curves(canvas, data, g1, "lag"):
        canvas.line(curve.lag / time_scale.size, abs(curve), label)
        if expected := _expected_g1(run, var, curve.lag.values):
            canvas.reference(curve.lag / time_scale.size, *expected, QUANTUM)
    canvas.ax.axhline(np.exp(-1), color="gray", linewidth=0.6, label="1/e")
    canvas.limit("y", 0, 1.05)
    return canvas.finish(xlabel, typeset("|g₁| of ") + named(var))


@picture()
def spectrum(
    canvas: Canvas, ds: Source, var: str = "x", resolution: float | None = None
) -> list[Artist]:
    """The spectral density from `ds.red.spectrum`, within the field's band.

    For a spring without other forces, theory is its Lorentzian line, with the wings that sparse
    samples fold into the picture. The frequency may be in rad/s, in hertz, or an energy ħω, and
    the density is for each such unit.

    Parameters
    ----------
    var, resolution
        As for `ds.red.spectrum`.

    Returns
    -------
    list of matplotlib.artist.Artist

    Examples
    --------
    >>> import redxr
    >>> osc, field = redxr.Oscillator(), redxr.VacuumField(n_modes=2000)
    >>> ds = redxr.simulate(osc, field, seed=1, sample_every=osc.transient_time / 100)
    >>> drawn = ds.red.plot.spectrum(units=("nm", "THz"))
    """
    data = check_dataset(ds, Oscillator, "the spectrum")
    density = coherence.spectrum(data, var, resolution)
    omega_scale = scale_of(
        canvas, data, "omega", "rad/s", lambda m: Size(m.system.scales.omega, "ω₀")
    )
    scale = variable_scale(canvas, data, var, "y")
    unit = scale.size**2 / omega_scale.size
    density = computed(density)
    resolved = density.omega.size * float(density.omega[1] - density.omega[0])
    if bands := [model.field.intervals for model in data.models if model.field]:
        low, high = min(band[0][0] for band in bands), max(band[-1][1] for band in bands)
        density = density.sel(omega=slice(low - (high - low) / 20, high + (high - low) / 20))
    for label, curve, run in curves(canvas, data, density, "omega"):
        omega = curve.omega.values
        canvas.line(omega / omega_scale.size, curve / unit, label, linewidth=0.8)
        if canvas.has_theory and var != "field" and not run.models[0].system.forces:
            wings = _aliased(run, var, omega, resolved)
            title = "Lorentzian" + (", folded by the sampling" if wings.any() else "")
            line = (_lorentzian(run, var, omega) + wings) / unit
            canvas.reference(omega / omega_scale.size, line, title, QUANTUM)
    top = float(density.max()) / unit
    canvas.logarithmic("y")
    canvas.limit("y", top * 1e-6, top * 4)
    return canvas.finish(
        omega_scale.label(measured_as(typeset("ω"), "rad/s", omega_scale.unit)),
        _spectral_label(var, scale, omega_scale),
    )


def _lorentzian(run: RunData, var: str, omega: np.ndarray) -> np.ndarray:
    """Return a spring's spectral density of `var` at `omega`, in its SI unit squared per rad/s."""
    model = run.models[0]
    axes = axis_indices(run)
    centre, width = _line(run)
    ratio = frequency_ratio(model.system, model.field, axes[0])
    variance = model.system.sizes()[var].value ** 2 * (ratio if var == "p" else 1 / ratio)
    variance *= model.mode_energy.over_zero_point(centre)
    if model.field and not model.field.is_complete:
        *plane, along_z = kept_shares(model.field)
        variance *= along_z if axes == [2] else sum(plane) / 2
    return variance * width / (2 * np.pi) / ((omega - centre) ** 2 + width**2 / 4)


def _aliased(run: RunData, var: str, omega: np.ndarray, resolved: float) -> np.ndarray:
    """Return the spectral density that sparse samples alias to `omega` from elsewhere in the band.

    `resolved` is the width of the range of frequencies that the samples resolve, in rad/s.
    """
    total = np.zeros(omega.size)
    field = run.models[0].field
    for low, high in field.intervals if field else ():
        first, last = (low - omega[-1]) // resolved, (high - omega[0]) // resolved
        for fold in set(range(int(max(first, -_MOST_FOLDS)), int(min(last, _MOST_FOLDS)) + 1)) - {
            0
        }:
            source_omega = omega + fold * resolved
            total += _lorentzian(run, var, source_omega) * (
                (low <= source_omega) & (source_omega <= high)
            )
    return total


def _spectral_label(var: str, scale: Scale, omega_scale: Scale) -> str:
    """Return the axis label of the spectral density of `var`, with its unit."""
    per = (
        omega_scale.unit.symbol
        if omega_scale.unit.symbol.isalpha()
        else f"({omega_scale.unit.symbol})"
    )
    square = "σ²" if scale.unit.is_natural else (scale.unit**2).symbol
    if not omega_scale.unit.is_natural:
        return "spectral density of " + named(var) + typeset(f" ({square}/{per})")
    ending = f" / {square}" if scale.unit.is_natural else f" ({square})"
    return typeset("𝑆 ω₀ of ") + named(var) + typeset(ending)
