"""The spectral density of the motion or of the field."""

import math
from functools import partial

import numpy as np
import xarray as xr
from scipy import fft

from redxr.analysis.checks import check_dataset
from redxr.analysis.oscillator.coherence import steady_record
from redxr.analysis.oscillator.lags import Signal, lagged_products
from redxr.analysis.quantities import doubles
from redxr.analysis.reduction import finished, labelled
from redxr.core.arguments import in_si, positive
from redxr.core.errors import warn
from redxr.ensemble.contents import RunData, Source
from redxr.fields.bands import stretch_around
from redxr.systems.base import VECTORS
from redxr.systems.oscillator.system import Oscillator

_FOLDED = 0.005  # of the variance; so much in the folded wings is warned of
_WIDENED = 0.1  # of a line's width; a record that adds so much is warned of
_SPECTRUM_LAGS = 40  # coherence times; Parzen's window then widens a line by a few percent


def _density(step: float, floor: float, samples: int, products: np.ndarray) -> np.ndarray:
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
    if (share := expected / (signal.step * data.ds.sizes["time"])) > _WIDENED and var != "field":
        warn(
            f"so short a record widens the spectrum's line by about {share:.0%}, however many "
            f"particles there are; give a steady part of {expected / _WIDENED:.3g} s or more, or "
            "take the width from ds.red.coherence_time()"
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
        variance = doubles(data.ds, var).var(pooled, skipna=False)
        power = products[..., 0].real
        products = products * (2 * variance / power.where(power != 0, 1.0))
    density = finished(function, products, {"omega": size})
    omega = signal.floor + np.arange(size) * math.pi / (lags * signal.step)
    unit = VECTORS[var].attributes["units"]
    unit = f"{unit if unit.isalpha() else f'({unit})'}² s/rad"
    return labelled(data.ds, density, "spectrum", f"spectral density of {var}", unit).assign_coords(
        omega=("omega", omega, {"long_name": "angular frequency", "units": "rad/s"})
    )


def _warn_of_folding(data: RunData, signal: Signal) -> None:
    """The line's wings reach as far as the band, and the samples may resolve less than that."""
    half = math.pi / signal.step
    middle = signal.floor + half
    stretches = (stretch_around(m.field.intervals, middle) for m in data.models if m.field)
    reach = max((abs(end - middle) for ends in stretches if ends for end in ends), default=0.0)
    width = max(line.width for model in data.models for line in data.kept(model).lines)
    if reach > half and width / math.pi * (1 / half - 1 / reach) > _FOLDED:
        warn(
            f"samples {signal.step:.3g} s apart fold the line's far wings into the spectrum, which "
            f"may be over 5% too high beyond {max(half / 4, 2 * half - reach):.3g} rad/s from "
            f"its middle, and twice too high at its ends; give sample_every="
            f"{0.99 * math.pi / reach:.3g} s or less, or use only the middle"
        )
