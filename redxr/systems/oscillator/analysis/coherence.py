"""The autocorrelation, coherence time and spectrum of the steady motion or of the field."""

import math
from functools import partial

import numpy as np
import xarray as xr
from scipy import fft

from redxr.analysis.checks import check_dataset, unchecked_data
from redxr.analysis.quantities import as_float64
from redxr.analysis.reduction import finished, labelled
from redxr.analysis.standard_errors import with_nan_reason
from redxr.analysis.steady_state import regular_spacing, steady_part
from redxr.core.arguments import choice, in_si, positive
from redxr.core.cluster import warn_from_task
from redxr.core.errors import warn
from redxr.ensemble.dataset import RunData, Source, require
from redxr.fields.bands import interval_around
from redxr.fields.mirrors import mirrors_of
from redxr.fields.plane_waves.modes import mode_table
from redxr.fields.plane_waves.vacuum import VacuumField
from redxr.model.system import VECTORS
from redxr.systems.oscillator.analysis.envelope import axis_indices, require_lit_axes
from redxr.systems.oscillator.analysis.lags import Signal, lagged_products, signal_of
from redxr.systems.oscillator.mirrors import axis_lines
from redxr.systems.oscillator.system import Oscillator, OscillatorModel

# What a record needs, in expected coherence times.
_LAGS = 5  # the default longest lag; g₁ has then fallen below 1%
_SPECTRUM_LAGS = 40  # that of a spectrum; Parzen's window then widens a line by a few percent
_SHORTEST_RECORD = 2  # of each particle
_LEAST_IN_ALL = 20  # of all particles together, which gives the coherence time to a third
_LONGEST_STEP = 0.35  # so that three samples come before g₁ falls to 1/e

_SINC_TIME = 4.4  # the Δτ at which |sinc(Δτ/2)|, the g₁ of a flat band of width Δ, is 1/e
# Real products are tapered over lags of this many radians of the signal's `margin`, so that their
# transform is clean.
_TAPER = 200
_USED_LAGS = 0.95  # of the record; the longest lags rest on too few products
# By Bartlett's formula, the relative error of an exponential's 1/e time in a record of that length.
_BARTLETT = 1.48

# When to warn.
_REVIVAL_MARGIN = 1.1  # times a line's τ_int; lines that share an interval differ by less
_MOST_FOLDED = 0.005  # the share of the variance in the folded wings
_MOST_WIDENING = 0.1  # the share of a line's width that a short record adds


def _expected_coherence_time(model: OscillatorModel, var: str, axis: int) -> float:
    """Return a rough coherence time in s, by which to choose the lags and to judge the record."""
    if var == "field":
        if model.field is None:
            raise ValueError("var='field' is zero in this run; give simulate a VacuumField")
        return _SINC_TIME / max(high - low for low, high in model.field.intervals)
    if lines := axis_lines(model.system, model.field):
        return 2 / lines[axis].width
    return 1 / (1 / model.transient_time + model.profile.smear / 2)


def steady_record(data: RunData, var: str, purpose: str) -> tuple[RunData, Signal, float]:
    """Return the steady part, its signal and the longest expected coherence time in s.

    Raise if the record is too short or too coarse for `purpose`.
    """
    require(data.ds, purpose, choice("var", var, ("x", "p", "field")))
    models = data.models
    require_lit_axes(data, purpose)
    times = [
        _expected_coherence_time(model, var, axis)
        for model in models
        for axis in axis_indices(data)
    ]
    particles = data.ds.sizes.get("particle", 1)
    span = max(times) * max(_SHORTEST_RECORD, _LEAST_IN_ALL / particles)
    step = _LONGEST_STEP * min(times)
    wait = 0.0
    if var != "field":
        if not all(model.settles for model in models):
            raise ValueError(
                f"{purpose} needs a steady random motion, and this run has damping=False or "
                "field=None; simulate with both"
            )
        wait = max(model.system.resonances.settling_time(data.kept(model)) for model in models)
    has_modes = any(math.isfinite(model.integration_time) for model in models)
    within = ", within τ_int (raise n_modes)" if has_modes else ""
    noun = "particles" if particles > 1 else "particle"
    advice = (
        f"with {particles:,} {noun} it needs a duration of at least "
        f"{wait + span:.3g} s{within}, and sample_every={step:.3g} s or less"
    )
    try:
        data = data if var == "field" else steady_part(data)
        short = data.ds.sizes.get("time", 1) < 4
    except ValueError:
        short = True
    spacing = 0.0 if short else regular_spacing(data, purpose, least=4)
    if short or spacing * data.ds.sizes["time"] < span:
        raise ValueError(f"the record is too short for {purpose} of {var!r}; {advice}")
    signal = signal_of(data, var, spacing, min(times))
    if spacing > step:
        raise ValueError(f"the record is too coarse for {purpose} of {var!r}; {advice}")
    _warn_of_revivals(data, spacing * (data.ds.sizes["time"] - 1))
    return data, signal, max(times)


def _warn_of_revivals(data: RunData, span: float) -> None:
    """Warn if the motion along an axis repeats within a record of `span` s.

    Beside mirrors τ_int is that of the narrowest line, and a broad one may repeat within it.
    """
    for model in data.models:
        if not model.field:
            continue
        lines = axis_lines(model.system, model.field)
        if not lines:
            continue
        for axis in axis_indices(data):
            revival = 2 * math.pi / model.field.frequency_gap(lines[axis].frequency)
            if _REVIVAL_MARGIN * revival < min(span, model.integration_time):
                warn(
                    f"the motion along {'xyz'[axis]} repeats after {revival:.3g} s, within this "
                    f"record of {span:.3g} s, so g₁ revives, the spectrum shows single modes and "
                    "errors are too small; raise n_modes, or select that axis and a shorter time"
                )
                return


def _normalised(signal: Signal, lags: int, products: np.ndarray) -> np.ndarray:
    """Return g₁ for 0 to `lags` steps, from the lagged products of a signal.

    For real samples it is the analytic signal, made of the spectrum at positive frequencies.
    """
    if products.dtype.kind != "c":
        size = products.shape[-1]
        taper = np.cos(np.pi / 2 * (np.arange(size) - lags).clip(0) / max(size - 1 - lags, 1)) ** 2
        spectrum = fft.dct(products * taper, type=1)
        spectrum[..., [0, -1]] /= 2
        products = fft.fft(spectrum, 2 * (size - 1))
        if round(signal.floor * signal.step / np.pi) % 2:  # an odd Nyquist zone is mirrored
            products = products.conj()
    with np.errstate(invalid="ignore", divide="ignore"):
        return products[..., : lags + 1] / products[..., :1].real


def _g1(data: RunData, signal: Signal, max_lag: float) -> xr.Variable:
    """Return g₁ at each step of the lag up to `max_lag` in s, as far as the record allows."""
    count = data.ds.sizes["time"]
    taper = 0
    if signal.values.dtype.kind != "c":
        taper = min(math.ceil(_TAPER / (signal.step * signal.margin)), count // 5)
    lags = max(min(math.ceil(max_lag / signal.step), int(_USED_LAGS * count) - 1 - taper), 1)
    products = lagged_products(data, signal, lags + taper)
    without_samples = signal._replace(values=None, angle=None)  # type: ignore[arg-type]
    return finished(
        partial(_normalised, without_samples, lags), products, {"lag": lags + 1}, complex
    )


def autocorrelation(ds: Source, var: str = "x", max_lag: float | None = None) -> xr.DataArray:
    """The complex first-order coherence g₁ of the steady part, over all particles.

    Its real part is the normalised ⟨x(t + lag) x(t)⟩, and its modulus that curve's envelope.

    Parameters
    ----------
    var : {"x", "p", "field"}
        The variable. For the field, give `simulate` ``variables=("x", "p", "field")``.
    max_lag : float, optional
        In s, as far as the record allows. The default is five expected coherence times.

    Returns
    -------
    xarray.DataArray
        ``g1``, a complex pure number without an error, over ``lag`` in s.

    Raises
    ------
    ValueError
        If the record is too short or too coarse, with what is needed.

    Examples
    --------
    >>> import redxr
    >>> system = redxr.Oscillator()
    >>> ds = redxr.simulate(
    ...     system, redxr.VacuumField(), particles=20, seed=1, initial="steady",
    ...     sample_every=system.transient_time / 5,
    ... ).compute()
    >>> g1 = ds.red.autocorrelation()
    >>> round(float(abs(g1.sel(lag=system.transient_time, method="nearest"))), 1)
    0.4
    """
    data: RunData = check_dataset(ds, Oscillator, "the autocorrelation")
    data, signal, expected = steady_record(data, var, "the autocorrelation")
    g1 = _g1(
        data, signal, _LAGS * expected if max_lag is None else positive("max_lag", max_lag, "s")
    )
    lag = ("lag", np.arange(g1.sizes["lag"]) * signal.step, {"long_name": "lag", "units": "s"})
    return labelled(data.ds, g1, "g1", f"g₁ of {var}", "1").assign_coords(lag=lag)


def _crossing(g1: np.ndarray) -> np.ndarray:
    """Return the fractional number of steps at which |g₁| first falls to 1/e."""
    above = np.log(abs(g1).clip(1e-300)) + 1
    index = np.argmax(above < 0, axis=-1)[..., None]
    before, after = (np.take_along_axis(above, index + shift, -1) for shift in (-1, 0))
    if ((index < 2) & np.isfinite(g1[..., :1])).any():
        warn_from_task(
            "the coherence time is NaN, as |g₁| falls to 1/e within one sample or not at all; "
            "sample more often, or, if nothing drives the motion coherently, for longer"
        )
    with np.errstate(invalid="ignore", divide="ignore"):
        return np.where(index < 2, np.nan, index - 1 + before / (before - after))[..., 0]


def coherence_time(ds: Source, var: str = "x") -> xr.DataArray:
    """The measured lag at which the modulus of g₁ of the steady part falls to 1/e.

    g₁ is the `autocorrelation`. The time is 2/γ for a harmonic oscillator of linewidth γ, and
    4.40/Δ for a field of bandwidth Δ. Huang and Batelaan's formula is `modulation_time`.

    Parameters
    ----------
    var : {"x", "p", "field"}
        The variable. For the field, give `simulate` ``variables=("x", "p", "field")``.

    Returns
    -------
    xarray.DataArray
        ``coherence_time`` in s. Its coordinate ``error`` is Bartlett's standard error for an
        exponential g₁.

    Raises
    ------
    ValueError
        If the record is too short or too coarse, with what is needed.

    Examples
    --------
    >>> import redxr
    >>> system = redxr.Oscillator()
    >>> ds = redxr.simulate(
    ...     system, redxr.VacuumField(), particles=20, seed=1, initial="steady",
    ...     sample_every=system.transient_time / 5,
    ... ).compute()
    >>> redxr.table(ds.red.coherence_time(), units="fs")
    quantity           value  unit
    coherence_time  325 ± 20  fs
    >>> round(system.transient_time * 1e15)
    319
    """
    data: RunData = check_dataset(ds, Oscillator, "the coherence time")
    data, signal, expected = steady_record(data, var, "the coherence time")
    steps = finished(_crossing, _g1(data, signal, _LAGS * expected), {})
    share = steps / (data.ds.sizes["time"] * data.ds.sizes.get("particle", 1))
    time = labelled(data.ds, steps * signal.step, "coherence_time", f"coherence time of {var}", "s")
    error = labelled(
        data.ds, steps * (signal.step * _BARTLETT) * share**0.5, "error", "standard error", "s"
    )
    return time.assign_coords(
        error=with_nan_reason(error.variable, "the coherence time is NaN too")
    )


def modulation_time(ds: Source) -> xr.DataArray:
    """Huang and Batelaan's coherence time: the least ``2π/|ω − ω₀|`` over the modes.

    It reads no samples, and needs a `VacuumField`. For a band of width Δ around ω₀ it is 4π/Δ, the
    field's shortest modulation. At the default settings, that is 35 times below the particle's
    measured `coherence_time`.

    Returns
    -------
    xarray.DataArray
        ``modulation_time`` in s.

    References
    ----------
    W. C.-W. Huang and H. Batelaan, "Dynamics Underlying the Gaussian Distribution of the Classical
    Harmonic Oscillator in Zero-Point Radiation", J. Comput. Methods Phys. 2013, 308538, for the
    modulation time.

    Examples
    --------
    >>> import redxr
    >>> ds = redxr.simulate(redxr.Oscillator(), redxr.VacuumField(), particles=1, seed=1)
    >>> redxr.table(ds.red.modulation_time(), units="fs")
    quantity          value  unit
    modulation_time  9.1152  fs
    """
    data = unchecked_data(ds, Oscillator, "modulation_time")

    def formula(model: OscillatorModel) -> float:
        if not isinstance(model.field, VacuumField):
            raise ValueError(
                f"modulation_time needs modes, and this run has field={model.field!r}; give "
                "simulate a VacuumField, or use coherence_time"
            )
        is_shifted = model.profile.measured or mirrors_of(model.field)
        detuning = mode_table(model.field).omega - (
            min(model.lines).frequency if is_shifted else model.system.scales.omega
        )
        return 2 * math.pi / abs(detuning).max()

    return labelled(data.ds, data.parameter(formula), "modulation_time", "least 2π/|ω − ω₀|", "s")


# The spectral density.


def _density(step: float, floor: float, samples: int, products: np.ndarray) -> np.ndarray:
    """Return the spectral density from `floor` rad/s up, given the lagged products.

    This is the Blackman–Tukey estimate with Parzen's lag window. `step` is the spacing in s of the
    record's `samples`.
    """
    lags = np.arange(products.shape[-1])
    u = lags / lags[-1]
    # Parzen's window on the biased products cannot make the density negative.
    window = np.where(u < 0.5, 1 - 6 * u * u * (1 - u), 2 * (1 - u) ** 3) * (1 - lags / samples)
    if products.dtype.kind == "c":
        shifted = products * window * np.exp(1j * floor * step * lags)
        return fft.hfft(shifted.conj()) * step / (4 * np.pi)
    density = fft.dct(products * window, type=1) * step / np.pi
    return density[..., ::-1] if round(floor * step / np.pi) % 2 else density


def spectrum(ds: Source, var: str = "x", resolution: float | None = None) -> xr.DataArray:
    """The one-sided power spectral density of the steady part; its integral is the variance.

    Samples sparser than half a period give the stretch around the resonance. If that is
    narrower than the band, they fold the far wings of the line into it, with a warning if those
    hold over 0.5% of the variance. If they would fold a harmonic or a force, they are refused. A
    record of length T widens a line by 2/T, with a warning if that is over a tenth of its width.

    Parameters
    ----------
    var : {"x", "p", "field"}
        The variable. For the field, give `simulate` ``variables=("x", "p", "field")``.
    resolution : float, optional
        The spacing in rad/s, as fine as the record allows; a sharp line is 2.5 times as wide.
        The default is a thirteenth of the inverse coherence time.

    Returns
    -------
    xarray.DataArray
        ``spectrum`` over ``omega`` in rad/s, in the square of the variable's unit per rad/s. It has
        no error.

    Raises
    ------
    ValueError
        If the record is too short or too coarse, with what is needed.

    Examples
    --------
    >>> import redxr
    >>> system = redxr.Oscillator()
    >>> ds = redxr.simulate(
    ...     system, redxr.VacuumField(), particles=20, seed=1, initial="steady",
    ...     sample_every=system.transient_time / 100,
    ... ).compute()
    >>> density = ds.red.spectrum()
    >>> round(float(density.integrate("omega") / ds.x.var()), 2)
    1.0
    """
    data: RunData = check_dataset(ds, Oscillator, "the spectrum")
    data, signal, expected = steady_record(data, var, "the spectrum")
    share = expected / (signal.step * data.ds.sizes["time"])
    if share > _MOST_WIDENING and var != "field":
        warn(
            f"so short a record widens the spectrum's line by about {share:.0%}, however many "
            f"particles there are; give a steady part of {expected / _MOST_WIDENING:.3g} s or "
            "more, or take the width from ds.red.coherence_time()"
        )
    reach = _SPECTRUM_LAGS * expected
    if resolution is not None:
        width = in_si("resolution", resolution, "rad/s", is_width=True)
        reach = math.pi / positive("resolution", width, "rad/s")
    lags = max(min(math.ceil(reach / signal.step), data.ds.sizes["time"] - 1), 2)
    size = 2 * lags if signal.values.dtype.kind == "c" else lags + 1
    function = partial(_density, signal.step, signal.floor, data.ds.sizes["time"])
    products = lagged_products(data, signal, lags)
    if signal.values.dtype.kind == "c":
        _warn_of_folding(data, signal)
        # The envelope has the mean of x's and p's variances, which a harmonic or a wide band parts.
        pooled = [dim for dim in ("particle", "time") if dim in signal.values.dims]
        variance = as_float64(data.ds, var).var(pooled, skipna=False)
        power = products[..., 0].real
        products = products * (2 * variance / power.where(power != 0, 1.0))
    density = finished(function, products, {"omega": size})
    omega = signal.floor + np.arange(size) * math.pi / (lags * signal.step)
    unit = VECTORS[var].attributes["units"]
    unit = f"{unit}² s/rad" if unit.isalpha() else f"({unit})² s/rad"
    return labelled(data.ds, density, "spectrum", f"spectral density of {var}", unit).assign_coords(
        omega=("omega", omega, {"long_name": "angular frequency", "units": "rad/s"})
    )


def _warn_of_folding(data: RunData, signal: Signal) -> None:
    """Warn if the line's wings, which reach as far as the band, fold into the spectrum."""
    half = math.pi / signal.step
    middle = signal.floor + half
    stretches = (interval_around(m.field.intervals, middle) for m in data.models if m.field)
    reach = max((abs(end - middle) for ends in stretches if ends for end in ends), default=0.0)
    width = max(line.width for model in data.models for line in data.kept(model).lines)
    if reach > half and width / math.pi * (1 / half - 1 / reach) > _MOST_FOLDED:
        warn(
            f"samples {signal.step:.3g} s apart fold the line's far wings into the spectrum, which "
            f"may be over 5% too high beyond {max(half / 4, 2 * half - reach):.3g} rad/s from "
            f"its middle, and twice too high at its ends; give sample_every="
            f"{0.99 * math.pi / reach:.3g} s or less, or use only the middle"
        )
