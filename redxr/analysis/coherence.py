"""The autocorrelation, coherence time and spectrum of a steady signal."""

import math
from functools import partial

import numpy as np
import xarray as xr
from scipy import fft

from redxr.analysis.additions import Signal, analyses_of
from redxr.analysis.checks import check_dataset
from redxr.analysis.envelope import FEWEST_TIMES
from redxr.analysis.estimation import standardised
from redxr.analysis.groups import REPLICATE, Groups
from redxr.analysis.lags import lagged, lagged_groups, steps_to
from redxr.analysis.own_quantities import Quantity, with_quantity
from redxr.analysis.quantities import real_quantity, unit_of
from redxr.analysis.reduction import finished, labelled, with_error
from redxr.analysis.rhythm import LONGEST_STEP, rhythm_of, warn_of_folding
from redxr.analysis.sampling import pooling_of
from redxr.analysis.steady_state import regular_spacing, steady_if_known, with_gap_masked
from redxr.core.arguments import in_si, positive
from redxr.core.cluster import warn_from_task
from redxr.core.errors import warn
from redxr.ensemble.dataset import Source
from redxr.model.results import attributes

# What a record needs, in expected coherence times.
LAGS = 5  # the default longest lag; g₁ has then fallen below 1%
_SPECTRUM_LAGS = 40  # that of a spectrum; Parzen's window then widens a line by a few percent
_SHORTEST_RECORD = 2  # of each particle
_LEAST_IN_ALL = 20  # of all particles together, which gives the coherence time to a third

# Real products are tapered over lags of this many radians of the signal's `margin`, so that their
# transform is clean.
_TAPER = 200
_USED_LAGS = 0.95  # of the record; the longest lags rest on too few products
# By Bartlett's formula, the relative error of an exponential's 1/e time in a record of that length.
_BARTLETT = 1.48
_MOST_WIDENING = 0.1  # the share of a line's width that a short record adds without a warning


def shortest_record(particles: int) -> float:
    """Return how many coherence times the record of each of so many particles must last."""
    return max(_SHORTEST_RECORD, _LEAST_IN_ALL / particles)


def _signal(ds: Source, given: Quantity, purpose: str) -> tuple[Signal, str]:
    """Return the signal of a `given` quantity and its name; raise if it cannot serve `purpose`."""
    data, var = with_quantity(check_dataset(ds), "var", given)
    data = with_gap_masked(data)
    is_spectrum = purpose == "the spectrum"
    if signal := analyses_of(data).signal(data, var, purpose, is_spectrum=is_spectrum):
        return signal, var
    data = steady_if_known(data, purpose)
    values = real_quantity(data, var, purpose).variable
    step = regular_spacing(data, purpose, least=FEWEST_TIMES, of=values)
    standard, _, scale = standardised(values, ("particle", "time"))
    signal = Signal(data, standard, step, math.inf, scale=scale)
    if is_spectrum and data.is_simulated and all(model.settles for model in data.models):
        # The run tells the lags, so the result stays lazy. The energy decays twice as fast as x.
        times = [model.transient_time for model in data.models]
        if step > (needed := LONGEST_STEP * min(times) / 2):
            raise ValueError(
                f"the record is too coarse for {purpose} of {var!r}; give "
                f"sample_every={needed:.3g} s or less"
            )
        signal = signal._replace(coherence_time=max(times))
    else:
        rhythm = rhythm_of(data, var, step, purpose)
        fall = rhythm.first_fall if purpose == "the coherence time" else rhythm.last_fall
        carriers = [float(each) for each in rhythm.carrier.values.flat if each]
        margin = min((min(each, math.pi / step - each) for each in carriers), default=0.0)
        signal = signal._replace(coherence_time=float(fall.max()), margin=margin)
        if purpose == "the coherence time":
            _require_long_record(signal, var)
        if not is_spectrum:
            rhythm.warn_of_noise("lowers g₁ by that share, and so shortens the coherence time")
    warn_of_folding(data, var, step, purpose)
    return signal, var


def _require_long_record(signal: Signal, var: str) -> None:
    """Raise if the record is too short to measure the coherence time that it shows."""
    needed = shortest_record(signal.values.sizes.get("particle", 1))
    span = signal.step * signal.values.sizes["time"]
    if span < needed * signal.coherence_time:
        shown = f"{signal.coherence_time:.3g} s" if signal.coherence_time < span else "all of it"
        raise ValueError(
            f"the record of {span:.3g} s is too short for the coherence time of {var!r}, which "
            f"stays coherent for {shown}; give one of {needed:.3g} coherence times, or more "
            "particles"
        )


def _steps_to(lag: float, signal: Signal, most: int) -> int:
    """Return how many of the signal's steps reach this `lag`, up to `most`."""
    if signal.data.is_simulated:  # its times are exact, and its results keep their released sizes
        return math.ceil(min(lag / signal.step, most))
    return steps_to(lag, signal.step, most)


def _products(signal: Signal, lags: int, *, with_errors: bool = True) -> tuple[xr.Variable, Groups]:
    """Return ⟨z(t + lag) z*(t)⟩ for 0 to `lags` steps and each replicate, and their groups."""
    data, values = signal.data, signal.values
    pooling = pooling_of(data, values, None, order=0, from_samples=True)
    pooling = pooling._replace(is_envelope=values.dtype.kind == "c")
    groups = Groups()
    if with_errors:
        is_quadratic = signal.products is not None or not data.is_simulated
        groups = lagged_groups(data, pooling, [values], lags, is_quadratic=is_quadratic)
    if signal.products is None:
        return lagged(data, pooling, groups, [values], lags), groups
    angle = signal.angle.isel(particle=0, time=0, missing_dims="ignore")  # of a mixture
    return lagged(
        data, pooling, groups, [values], lags, signal.products, angle, each_lag=False
    ), groups


def _normalised(mirrored: bool | None, lags: int, products: np.ndarray) -> np.ndarray:
    """Return g₁ for 0 to `lags` steps, from the lagged products of a signal.

    For real samples that oscillate it is the analytic signal, made of the spectrum at positive
    frequencies, which is `mirrored` in an odd Nyquist zone. That is None for any other samples.
    """
    if mirrored is not None:
        size = products.shape[-1]
        taper = np.cos(np.pi / 2 * (np.arange(size) - lags).clip(0) / max(size - 1 - lags, 1)) ** 2
        spectrum = fft.dct(products * taper, type=1)
        spectrum[..., [0, -1]] /= 2
        products = fft.fft(spectrum, 2 * (size - 1))
        products = products.conj() if mirrored else products
    with np.errstate(invalid="ignore", divide="ignore"):
        g1 = products[..., : lags + 1] / products[..., :1].real
    g1[..., 0] = g1[..., 0].round()  # exactly 1, so that rounding is not taken for an error
    return g1


def _g1(signal: Signal, max_lag: float, *, with_errors: bool = True) -> tuple[xr.Variable, Groups]:
    """Return g₁ of each replicate up to `max_lag` in s, as far as the record allows; and groups."""
    count = signal.values.sizes["time"]
    taper, mirrored = 0, None
    if signal.values.dtype.kind != "c" and signal.margin:
        taper = min(math.ceil(_TAPER / (signal.step * signal.margin)), count // 5)
        mirrored = bool(round(signal.floor * signal.step / np.pi) % 2)
    lags = max(_steps_to(max_lag, signal, int(_USED_LAGS * count) - 1 - taper), 1)
    products, groups = _products(signal, lags + taper, with_errors=with_errors)
    dtype = complex if signal.margin else float
    return finished(
        partial(_normalised, mirrored, lags), products, {"lag": lags + 1}, dtype
    ), groups


def autocorrelation(ds: Source, var: Quantity = "x", max_lag: float | None = None) -> xr.DataArray:
    """The complex first-order coherence g₁ of the steady part, over all particles.

    Its real part is the normalised ⟨x(t + lag) x(t)⟩, and its modulus that curve's envelope.

    Parameters
    ----------
    var : str, xarray.DataArray or callable
        "x", "p", or any quantity as for `mean`. For "field", give `simulate`
        ``variables=("x", "p", "field")``.
    max_lag : float, optional
        In s, as far as the record allows. The default is five expected coherence times.

    Returns
    -------
    xarray.DataArray
        ``g1``, a complex pure number, over ``lag`` in s; it is real for a signal that does not
        oscillate. Its coordinate ``error`` is the rms of the standard errors of its two parts, and
        is NaN as in `moments`. At short lags the modulus is surer than that.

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
    return first_order_coherence(ds, var, max_lag)


def first_order_coherence(
    ds: Source, var: Quantity, max_lag: float | None, *, modulus: bool = False
) -> xr.DataArray:
    """Return the result of `autocorrelation`, or its `modulus` with the error of that."""
    reach = None if max_lag is None else positive("max_lag", max_lag, "s")
    signal, name = _signal(ds, var, "the autocorrelation")
    g1, groups = _g1(signal, reach or LAGS * signal.coherence_time)
    g1 = abs(g1) if modulus else g1
    lag = ("lag", np.arange(g1.sizes["lag"]) * signal.step, attributes("lag", "s"))
    result = labelled(signal.data.ds, g1.isel({REPLICATE: 0}), "g1", f"g₁ of {name}", "1")
    return with_error(result.assign_coords(lag=lag), groups.error(g1), groups.reason)


def _crossing(g1: np.ndarray) -> np.ndarray:
    """Return the fractional number of steps at which |g₁| first falls to 1/e, by replicate.

    Noise makes a crossing jump, so the replicates shift it along the mean slope before it.
    """
    above = np.log(abs(g1).clip(1e-300)) + 1
    index = np.argmax(above[..., :1, :] < 0, axis=-1)[..., None]
    before, after, halfway = (
        np.take_along_axis(above, place, -1) for place in (index - 1, index, index // 2)
    )
    if ((index < 2) & np.isfinite(g1[..., :1, :1])).any():
        warn_from_task(
            "the coherence time is NaN, as |g₁| falls to 1/e within one sample or not at all; "
            "sample more often, or, if nothing drives the motion coherently, for longer"
        )
    with np.errstate(invalid="ignore", divide="ignore"):
        steps = np.where(index < 2, np.nan, index - 1 + (before / (before - after))[..., :1, :])
        slope = (halfway - after)[..., :1, :] / (index - index // 2)
        return (steps + np.expm1(after - after[..., :1, :]) / slope)[..., 0]


def coherence_time(ds: Source, var: Quantity = "x") -> xr.DataArray:
    """The measured lag at which the modulus of g₁ of the steady part falls to 1/e.

    g₁ is the `autocorrelation`. The time is 2/γ for a harmonic oscillator of linewidth γ, and
    4.40/Δ for a field of bandwidth Δ. Huang and Batelaan's formula is `modulation_time`.

    Parameters
    ----------
    var : str, xarray.DataArray or callable
        "x", "p", or any quantity as for `mean`. For "field", give `simulate`
        ``variables=("x", "p", "field")``.

    Returns
    -------
    xarray.DataArray
        ``coherence_time`` in s. Its coordinate ``error`` is Bartlett's standard error for an
        exponential g₁ in an oscillator's run, and otherwise that of `jackknife`.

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
    signal, name = _signal(ds, var, "the coherence time")
    is_exponential = signal.data.is_simulated and signal.products is not None
    g1, groups = _g1(signal, LAGS * signal.coherence_time, with_errors=not is_exponential)
    replicates = finished(_crossing, g1, {}) * signal.step
    time = replicates.isel({REPLICATE: 0})
    result = labelled(signal.data.ds, time, "coherence_time", f"coherence time of {name}", "s")
    if not is_exponential:
        return with_error(result, groups.error(replicates), groups.reason)
    sizes = signal.values.sizes
    share = time / (signal.step * sizes["time"] * sizes.get("particle", 1))
    return with_error(result, time * _BARTLETT * share**0.5, "the coherence time is NaN too")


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


def spectrum(ds: Source, var: Quantity = "x", resolution: float | None = None) -> xr.DataArray:
    """The one-sided power spectral density of the steady part; its integral is the variance.

    Samples of an oscillator that are sparser than half a period give the stretch around the
    resonance. If that is narrower than the band, they fold the far wings of the line into it, with
    a warning if those hold over 0.5% of the variance. If they would fold a harmonic or a force,
    they are refused. Any other signal must be resolved by its samples. A record of length T widens
    a line by 2/T, with a warning if that is over a tenth of its width.

    Parameters
    ----------
    var : str, xarray.DataArray or callable
        "x", "p", or any quantity as for `mean`. For "field", give `simulate`
        ``variables=("x", "p", "field")``.
    resolution : float, optional
        The spacing in rad/s, as fine as the record allows; a sharp line is 2.5 times as wide.
        The default is a thirteenth of the inverse coherence time.

    Returns
    -------
    xarray.DataArray
        ``spectrum`` over ``omega`` in rad/s, in the square of the variable's unit per rad/s. Its
        coordinate ``error`` is the standard error, which is NaN as in `moments`.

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
    reach = None
    if resolution is not None:
        width = in_si("resolution", resolution, "rad/s", is_width=True)
        reach = math.pi / positive("resolution", width, "rad/s")
    signal, name = _signal(ds, var, "the spectrum")
    count = signal.values.sizes["time"]
    expected = signal.coherence_time
    share = expected / (signal.step * count)
    if share > _MOST_WIDENING and not (name == "field" and signal.products):
        warn(
            f"so short a record widens the spectrum's line by about {share:.0%}, however many "
            f"particles there are; give a steady part of {expected / _MOST_WIDENING:.3g} s or "
            "more, or take the width from ds.red.coherence_time()"
            if math.isfinite(share)
            else "the signal stays coherent for the whole record, whose length then sets the width "
            "of its line; give a longer one to resolve that"
        )
    lags = max(_steps_to(reach or _SPECTRUM_LAGS * expected, signal, count - 1), 2)
    size = 2 * lags if signal.values.dtype.kind == "c" else lags + 1
    products, groups = _products(signal, lags)
    density = finished(
        partial(_density, signal.step, signal.floor, count), products, {"omega": size}
    )
    omega = signal.floor + np.arange(size) * math.pi / (lags * signal.step)
    unit = unit_of(signal.data, name)
    unit = (
        ""
        if not unit
        else "s/rad"
        if unit == "1"
        else f"{unit}² s/rad"
        if unit.isalpha()
        else f"({unit})² s/rad"
    )
    whole = density.isel({REPLICATE: 0}) * signal.scale**2
    result = labelled(signal.data.ds, whole, "spectrum", f"spectral density of {name}", unit)
    result = result.assign_coords(omega=("omega", omega, attributes("angular frequency", "rad/s")))
    return with_error(result, groups.error(density) * signal.scale**2, groups.reason)
