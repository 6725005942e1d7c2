"""The mean of any quantity."""

from operator import attrgetter
from typing import Any

import numpy as np
import xarray as xr

from redxr.analysis.checks import check_dataset
from redxr.analysis.estimation import Means, Statistic, estimate, standardised
from redxr.analysis.moments import behaviour_of_mean
from redxr.analysis.own_quantities import Quantity, with_quantity, without_inherited_unit
from redxr.analysis.quantities import quantity, unit_of
from redxr.analysis.reduction import require_free, with_nan_reason
from redxr.analysis.sampling import (
    Dim,
    Pooling,
    mode_correction,
    pooled_quantity,
    shared_variance,
)
from redxr.analysis.shared_directions import variance_of_mean
from redxr.analysis.standard_errors import SHARED_DIRECTIONS, UNKNOWN_SKEW, Behaviour, join_reasons
from redxr.ensemble.dataset import RunData, Source

_NATURAL_UNITS = {"x": "length", "p": "momentum", "energy": "energy"}  # whose scatter is known


def mean(ds: Source, quantity: Quantity, dim: Dim = None) -> xr.DataArray:
    """Return the mean of any quantity, with its standard error.

    Every sample counts: take `steady` first to leave out the transient. The error allows for the
    correlation along a trajectory and for directions that the particles share. Samples that are
    NaN are left out, with a warning.

    Parameters
    ----------
    quantity : str, xarray.DataArray or callable
        A name as for `histogram`; an array over the Dataset's particles or times, such as
        ``ds.x**2``; or a function that makes one from the Dataset, which is in SI if it is a
        run. The result has a unit if you give one, as in ``(ds.x**2).assign_attrs(units="m²")``.
    dim : str or sequence of str, optional
        The dimensions to pool; particle and time by default. ``"particle"`` gives the mean at each
        time.

    Returns
    -------
    xarray.DataArray
        The mean, over the dimensions that were not pooled. Its coordinates hold the standard
        ``error``, which is NaN as in `moments`, and the counts ``samples`` and ``excluded``. The
        error of a complex mean is the larger of those of its two parts.

    Warns
    -----
    ValidityWarning
        For ``"event_time"``, if some particles have had no event yet.

    Examples
    --------
    >>> import redxr
    >>> system = redxr.Oscillator()
    >>> ds = redxr.simulate(system, redxr.VacuumField(), particles=1000, seed=1)
    >>> redxr.table(ds.red.mean(lambda ds: abs(ds.x) > system.sigma_x))
    quantity               value  unit
    mean_quantity  0.304 ± 0.015
    """
    data, var = with_quantity(check_dataset(ds), "quantity", quantity, dim)
    found = _estimated(without_inherited_unit(data, var), var, dim)
    coordinates = {"error": found.variables["mean_error"]}
    coordinates |= {name: found.variables[name] for name in ("samples", "excluded")}
    require_free(coordinates, found["mean"].coords)
    result = found["mean"].assign_coords(coordinates).rename(f"mean_{var}")
    return result.assign_attrs({key: text for key, text in found.attrs.items() if key != "hint"})


def _estimated(data: RunData, var: str, dim: Dim) -> xr.Dataset:
    """Return the result of `estimate` for the statistic "mean" of the quantity `var`."""
    array = quantity(data, var, "the mean")
    values = array.variable.astype(np.result_type(array.dtype, float), copy=False)
    is_known = data.is_simulated and var in _NATURAL_UNITS and values.dtype.kind == "f"
    pooling = pooled_quantity(data, var, values, dim, from_samples=not is_known)
    labels = f"⟨{array.attrs.get('long_name', var)}⟩", array.attrs.get("units", unit_of(data, var))
    if is_known:
        unit = data.unit(_NATURAL_UNITS[var])
        statistic = Statistic(attrgetter("q"), *labels, unit, behaviour_of_mean(data, var))
        return estimate(data, pooling, [values * (1 / unit)], _features, {"mean": statistic})
    if values.dtype.kind != "c":
        found = _from_samples(data, pooling, values, labels)
    else:
        found, imaginary = (
            _from_samples(data, pooling, part, labels) for part in (values.real, values.imag)
        )
        found["mean"].data = found["mean"].data + 1j * imaginary["mean"].data
        found["mean_error"].data = np.maximum(
            found["mean_error"].data, imaginary["mean_error"].data
        )
    if array.dtype == bool:  # a share of 0 or 1 is no surer than one that is a unit away from it
        error = found.variables["mean_error"]
        error.data = xr.where(error == 0, 1 / found.variables["independent"].clip(1), error).data
    return found


def _features(q: np.ndarray) -> dict[str, np.ndarray]:
    """Return the quantity and its square."""
    return {"q": q, "q2": q * q}


def _variance(m: Means) -> Any:
    """Return the variance of q."""
    return m.q2 - m.q * m.q


def _from_samples(
    data: RunData, pooling: Pooling, values: xr.Variable, labels: tuple[str, str]
) -> xr.Dataset:
    """Return the mean of real `values` of which nothing is known, as `_estimated` does."""
    standard, origin, scale = standardised(values, pooling.dims)
    statistic = Statistic(
        attrgetter("q"), *labels, scale, Behaviour(UNKNOWN_SKEW), origin / scale, "", _variance
    )
    found = estimate(data, pooling, [standard], _features, {"mean": statistic})
    if shared_variance(data, pooling) is None:
        return found
    old = found.variables["mean_error"]
    reasons = [old.attrs["comment"].removeprefix("NaN where ")]
    shared = variance_of_mean(data, pooling, standard)
    if shared is not None:
        variance = old**2 + shared * scale**2
    else:
        factor = mode_correction(data, pooling) / mode_correction(data, pooling, with_shared=False)
        variance = old**2 * factor
        reasons.insert(0, SHARED_DIRECTIONS)
    error = xr.Variable(old.dims, (variance**0.5).transpose(*old.dims).data, old.attrs)
    return found.assign(mean_error=with_nan_reason(error, join_reasons(*reasons)))
