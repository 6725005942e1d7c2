"""Pictures of the coherence and the spectrum."""

import numpy as np
import xarray as xr

from redxr.analysis import coherence
from redxr.analysis.checks import check_dataset
from redxr.analysis.own_quantities import Quantity, with_quantity
from redxr.core.progress import computed
from redxr.ensemble.dataset import RunData, Source
from redxr.model.system import VECTORS, Size
from redxr.plotting.additions import pictures_of
from redxr.plotting.canvas import Canvas
from redxr.plotting.picture import curves, picture
from redxr.plotting.styles import Artist, ribbon, typeset
from redxr.plotting.trajectories import PIXEL_COLUMNS
from redxr.plotting.units import Scale, measured_as, named, scale_of, time_axis, variable_scale

_LEAST_SHOWN = 1e-3  # of the highest density; the picture of a signal without a band ends there


def _draw(
    canvas: Canvas, x: np.ndarray, curve: xr.DataArray, unit: float, label: str, **style: float
) -> None:
    """Draw a `curve` in multiples of `unit`, with a ribbon of one standard error."""
    values, errors = curve.values / unit, curve["error"].values / unit
    ribbon(canvas.ax, canvas.line(x, values, label, **style), x, values - errors, values + errors)


@picture()
def autocorrelation(
    canvas: Canvas, ds: Source, var: Quantity = "x", max_lag: float | None = None
) -> list[Artist]:
    """The modulus of the coherence g₁ from `ds.red.autocorrelation`, against the lag.

    It has a ribbon of one standard error. For a spring without other forces, theory is the decay
    exp(−γτ/2), with the linewidth γ and the lag τ. For the field in one band of width Δ, it is the
    modulus of sin(Δτ/2)/(Δτ/2).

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
    data, name = with_quantity(check_dataset(ds), "var", var)
    g1 = coherence.first_order_coherence(data, name, max_lag, modulus=True)
    time_scale, xlabel = time_axis(canvas, data, float(g1.lag[-1]), "lag")
    g1 = computed(g1).isel(lag=slice(None, None, -(-g1.lag.size // PIXEL_COLUMNS)))
    for label, curve, run in curves(canvas, data, g1, "lag"):
        lags = curve.lag.values / time_scale.size
        _draw(canvas, lags, curve, 1.0, label)
        for theory in pictures_of(run).coherences(run, name, curve.lag.values):
            canvas.reference(lags, theory.values, theory.label, theory.style)
    canvas.ax.axhline(np.exp(-1), color="gray", linewidth=0.6, label="1/e")
    canvas.limit("y", 0, 1.05)
    return canvas.finish(xlabel, typeset("|g₁| of ") + named(name))


@picture()
def spectrum(
    canvas: Canvas, ds: Source, var: Quantity = "x", resolution: float | None = None
) -> list[Artist]:
    """The spectral density from `ds.red.spectrum`, with a ribbon of one standard error.

    It covers the field's band, or else the frequencies that hold the power. For a spring without
    other forces, theory is its Lorentzian line, with the wings that sparse samples fold into the
    picture. The frequency may be in rad/s, in hertz, or an energy ħω, and the density is for each
    such unit.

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
    data, name = with_quantity(check_dataset(ds), "var", var)
    density = coherence.spectrum(data, name, resolution)
    omega_scale = scale_of(
        canvas, data, "omega", "rad/s", lambda m: Size(m.system.scales.omega, "ω₀")
    )
    scale = variable_scale(canvas, data, name, "y")
    unit = scale.size**2 / omega_scale.size
    density = computed(density)
    resolved = density.omega.size * float(density.omega[1] - density.omega[0])
    density = density.sel(omega=_frequencies_shown(data, name, density))
    for label, curve, run in curves(canvas, data, density, "omega"):
        omega = curve.omega.values
        _draw(canvas, omega / omega_scale.size, curve, unit, label, linewidth=0.8)
        for theory in (
            pictures_of(run).spectra(run, name, omega, resolved) if canvas.has_theory else ()
        ):
            canvas.reference(
                omega / omega_scale.size, theory.values / unit, theory.label, theory.style
            )
    top = float(density.max()) / unit
    canvas.logarithmic("y")
    canvas.limit("y", max(top * 1e-6, float(density.min()) / unit / 4), top * 4)
    return canvas.finish(
        omega_scale.label(measured_as(typeset("ω"), "rad/s", omega_scale.unit)),
        _spectral_label(name, scale, omega_scale),
    )


def _frequencies_shown(data: RunData, var: str, density: xr.DataArray) -> slice:
    """Return the range of frequencies to draw, in rad/s."""
    models = data.models if data.is_simulated and var in VECTORS else []
    if bands := [model.field.intervals for model in models if model.field]:
        low, high = min(band[0][0] for band in bands), max(band[-1][1] for band in bands)
        return slice(low - (high - low) / 20, high + (high - low) / 20)
    highest = density.max([dim for dim in density.dims if dim != "omega"])
    strong = density.omega.values[~(highest.values < _LEAST_SHOWN * float(highest.max()))]
    return slice(strong[0] - np.ptp(strong) / 2, strong[-1] + np.ptp(strong) / 2)


def _spectral_label(var: str, scale: Scale, omega_scale: Scale) -> str:
    """Return the axis label of the spectral density of `var`, with its unit."""
    per = (
        omega_scale.unit.symbol
        if omega_scale.unit.symbol.isalpha()
        else f"({omega_scale.unit.symbol})"
    )
    square = "σ²" if scale.unit.is_natural else (scale.unit**2).symbol
    if not square:  # a quantity whose unit is unknown
        return "spectral density of " + named(var) + typeset(f" (per {omega_scale.unit.symbol})")
    if not omega_scale.unit.is_natural:
        return "spectral density of " + named(var) + typeset(f" ({square}/{per})")
    ending = f" / {square}" if scale.unit.is_natural else f" ({square})"
    return typeset("𝑆 ω₀ of ") + named(var) + typeset(ending)
