"""The slow amplitude of an oscillation."""

import math

import numpy as np
import xarray as xr
from scipy import fft

from redxr.analysis.additions import analyses_of
from redxr.analysis.checks import check_dataset
from redxr.analysis.quantities import real_quantity, with_trusted_unit
from redxr.analysis.reduction import chunked_like, labelled
from redxr.analysis.rhythm import rhythm_of, warn_of_folding
from redxr.analysis.steady_state import regular_spacing
from redxr.core.arguments import flag
from redxr.core.cluster import warn_from_task
from redxr.ensemble.dataset import Source
from redxr.model.results import attributes

FEWEST_TIMES = 16  # for the samples to show a rhythm
_FADING_PERIODS = 8  # over which the oscillation is continued beyond each end of a record


def envelope(ds: Source, *, complex: bool = False, var: str = "x") -> xr.DataArray:
    """The slow amplitude A in x = x₀ + Re[A(t) exp(−iωt)].

    For an oscillator it comes from x and p at each sample, so they may be sparser than the period.
    x₀ is then the equilibrium and ω the frequency of small motions along each axis; a system whose
    axes are no normal modes is refused. Otherwise it comes from the Hilbert transform of evenly
    spaced samples, which must resolve the oscillation. x₀ is then each record's mean, and ω the
    carrier frequency that the samples show.

    Parameters
    ----------
    complex : bool
        Return A(t) itself, and not its modulus.
    var : str
        The variable, if it is not x.

    Returns
    -------
    xarray.DataArray
        ``amplitude``, or the complex ``envelope``, in m and shaped like ``x``. If it comes from
        the Hilbert transform, its coordinate ``carrier`` is ω in rad/s.

    Warns
    -----
    ValidityWarning
        If the force departs from a spring's by over 10% at the mean energy.

    References
    ----------
    W. C.-W. Huang and H. Batelaan, "Dynamics Underlying the Gaussian Distribution of the Classical
    Harmonic Oscillator in Zero-Point Radiation", J. Comput. Methods Phys. 2013, 308538, for the
    complex amplitude.

    Examples
    --------
    >>> import redxr
    >>> system = redxr.Oscillator(damping=False)
    >>> ds = redxr.simulate(system, None, times=[0, 1e-16, 1e-14], initial=("5 nm", 0))
    >>> (ds.red.envelope().values * 1e9).round(3).tolist()
    [[5.0, 5.0, 5.0]]
    """
    data = check_dataset(ds)
    complex = flag("complex", complex)
    found = analyses_of(data).envelope(data, complex=complex) if var == "x" else None
    if found is not None:
        return found
    array = real_quantity(data, var, "the envelope")
    step = regular_spacing(data, "the envelope", least=FEWEST_TIMES, of=array)
    rhythm = rhythm_of(data, var, step, "the envelope")
    if not rhythm.carrier.all():
        raise ValueError(
            f"the envelope needs an oscillation, and the samples of {var!r} show none, or keep "
            "step with it; sample at least three times in a period, or use autocorrelation"
        )
    warn_of_folding(data, var, step, "the envelope")
    rhythm.warn_of_noise("makes the envelope ragged and too large")
    values = array.variable
    slow = xr.apply_ufunc(
        _phasor,
        values.chunk({"time": -1} | {dim: "auto" for dim in values.dims if dim != "time"})
        if values.chunks
        else values,
        rhythm.carrier * step,
        input_core_dims=[["time"], []],
        output_core_dims=[["time"]],
        vectorize=True,
        dask="parallelized",
        output_dtypes=[np.complex128],
    ).transpose(*values.dims)
    if complex:
        times = float(data.times.min()) + step * xr.Variable(
            "time", np.arange(values.sizes["time"])
        )
        slow = slow * np.exp(1j * chunked_like(times, slow) * rhythm.carrier)
    names = ("envelope", "complex envelope") if complex else ("amplitude", "amplitude")
    result = labelled(data.ds, slow if complex else abs(slow), *names, array.attrs["units"])
    carrier = xr.Variable(
        rhythm.carrier.dims, rhythm.carrier.data, attributes("carrier frequency", "rad/s")
    )
    return with_trusted_unit(result.assign_coords(carrier=carrier))


def _phasor(record: np.ndarray, angle: float) -> np.ndarray:
    """Return the analytic signal that turns as exp(−iωt), where ω turns by `angle` in a step.

    An abrupt end would ring through the transform, so a fading oscillation continues each one.
    """
    if not np.isfinite(record).all():
        warn_from_task("a record holds NaN, and so does its envelope; select a part without any")
        return np.full(record.size, math.nan + 0j)
    period = math.ceil(2 * math.pi / min(angle, math.pi - angle))
    centred = record - np.average(record, weights=np.hanning(record.size))
    fitted, beyond = np.arange(min(period, record.size)), -np.arange(1, _FADING_PERIODS * period)
    ends = []
    for inward in (centred, centred[::-1]):
        waves = np.exp(1j * angle * fitted)
        parts = np.linalg.lstsq(np.column_stack([waves.real, -waves.imag]), inward[fitted])[0]
        fading = np.cos(np.pi / 2 * beyond / beyond.size) ** 2
        ends.append(((parts[0] + 1j * parts[1]) * np.exp(1j * angle * beyond)).real * fading)
    padded = np.concatenate([ends[0][::-1], centred, ends[1]])
    size = fft.next_fast_len(padded.size)
    spectrum = fft.rfft(padded, size)
    spectrum[1 : (size + 1) // 2] *= 2
    return fft.ifft(spectrum, size)[beyond.size : beyond.size + record.size].conj()
