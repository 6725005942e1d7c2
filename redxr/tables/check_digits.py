"""Check digits in a result's standard errors, which show whether each still fits its value.

xarray does to an error whatever it does to the value, or leaves it alone if it is a coordinate.
Either is right only while the relative error stays the same, as in a change of unit. So each error
is rounded, by under 5e-10 of itself, to put ln(error / |value|) on a fine grid. Selecting, joining,
saving, and scaling both alike leave it there. A power, product or quotient always moves it off, and
other arithmetic does so in all but about one case in 9,000.

A value of 0 has no relative error. There the last byte of the error tells whether the value was 0
from the start, for as long as the errors have not been scaled.

A record kept beside the errors would be simpler, but an attribute cannot be lazy, and a coordinate
would show in every DataFrame and clash when results are merged. Saved results hold these digits,
so the grid must not change.
"""

from collections.abc import Collection, Hashable, Mapping
from typing import Any

import dask.array as da
import numpy as np
import xarray as xr

from redxr.core.errors import warn
from redxr.ensemble.metadata import Labelled
from redxr.tables.parts import Parts

# An attribute of each error with check digits. A Dataset also lists those errors under this name,
# because `integrate` and `differentiate` drop the attributes of its variables.
CHECK_DIGITS_ATTR = "check_digits"
_SPACING = 9.3e-10  # of the grid of logarithms; an error is moved by at most half of this
_OFFSET = 0.381966  # in spacings. Without it, a product or a power would stay on the grid.
_TOLERANCE = 5e-14  # Setting the last byte takes 3e-14, and the rest allows for changes of unit.
_LAST_BYTE = 0xFF
_REMEDY = (
    "make a table of each result, and assign both its value and its error; independent errors add "
    "in squares, so that of a difference is numpy.hypot(a.error, b.error)"
)


def with_check_digits(result: Labelled, inherited: Collection[Hashable]) -> Labelled:
    """Return `result` with check digits in its errors. A lazy result stays lazy.

    The `inherited` names are those of the ensemble, whose numbers are never changed.
    """
    if isinstance(result, xr.DataArray):
        if "error" not in result.coords or "error" in inherited:
            return result
        values, errors = _add_check_digits(result.variable, result["error"].variable)
        result = result.copy(deep=False, data=values.data)
        result.coords.variables["error"].data = errors.data  # far quicker than assign_coords
        result.coords.variables["error"].attrs = errors.attrs
        return result
    updated: dict[Hashable, xr.Variable] = {}
    error_names = []
    for name in result.data_vars:
        error_name = f"{name}_error"
        if error_name in result.data_vars and error_name not in inherited:
            updated[name], updated[error_name] = _add_check_digits(
                result.variables[name], result.variables[error_name]
            )
            error_names.append(error_name)
    if not updated:
        return result
    return result.assign(updated).assign_attrs({CHECK_DIGITS_ATTR: " ".join(error_names)})


def _add_check_digits(values: xr.Variable, errors: xr.Variable) -> tuple[xr.Variable, xr.Variable]:
    """Return the same values, and their errors with check digits."""
    error_data, value_data = errors.data, values.transpose(*errors.dims).data
    if errors.chunks is None and values.chunks is None:
        rounded = _rounded(error_data, value_data)
    else:  # in one task for each chunk, where xarray's apply_ufunc takes three
        axes = tuple(range(errors.ndim))
        error_data, value_data = da.asarray(error_data), da.asarray(value_data)
        rounded = da.blockwise(
            _rounded, axes, error_data, axes, value_data, axes, meta=np.empty((0,) * len(axes))
        )
    if values.chunks is not None:
        # `dask.compute(dataset)` loses a variable that another is computed from, so give a copy.
        copy = values.data.map_blocks(np.copy, meta=np.empty((0,) * values.ndim, values.dtype))
        values = values.copy(deep=False, data=copy)
    errors = errors.copy(deep=False, data=rounded)
    errors.attrs = errors.attrs | {CHECK_DIGITS_ATTR: "the last digits tie each error to its value"}
    return values, errors


def _distance_from_grid(values: np.ndarray, errors: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return how far ln(error / |value|) is above the grid, and how far rounding may put it.

    The distance is NaN where the value or the error is 0 or is not finite.
    """
    with np.errstate(all="ignore"):
        logarithm = np.log(errors / abs(values))
        steps = logarithm / _SPACING - _OFFSET
        return (steps - np.round(steps)) * _SPACING, _TOLERANCE + 1e-15 * abs(logarithm)


def _rounded(errors: np.ndarray, values: np.ndarray) -> np.ndarray:
    """Return the errors on the grid. The last byte of each is 1 if its value is 0, and else 0."""
    distance, _ = _distance_from_grid(values, errors)
    bits = np.asarray(errors * (1 - np.nan_to_num(distance)), float).view(np.int64)
    bits = np.asarray(((bits + _LAST_BYTE // 2) & ~_LAST_BYTE) + (values == 0))
    return np.where((errors > 0) & np.isfinite(errors), bits.view(float), errors)


def _check_digits_match(values: xr.Variable, errors: xr.Variable) -> bool:
    """Return True if every error has the check digits of its value."""
    value, error = values.values, errors.set_dims(values.sizes).values.astype(float)
    distance, tolerance = _distance_from_grid(value, error)
    if (abs(distance) > tolerance).any():
        return False
    has_error = (error > 0) & np.isfinite(error)
    last_byte = error[has_error].view(np.int64) & _LAST_BYTE
    is_unscaled = (last_byte <= 1).all()
    has_become_zero = (value[has_error] == 0) & (last_byte == 0)
    return not (is_unscaled and has_become_zero.any())


def outdated_errors(parts: Parts, result_attrs: Mapping[Any, Any]) -> list[str]:
    """Return the computed quantities whose errors no longer fit their values, and warn of them.

    Errors without check digits, such as a user's own, are believed unless they are negative.
    """
    outdated = []
    listed = str(result_attrs.get(CHECK_DIGITS_ATTR, "")).split()
    for name, (values, errors) in parts.quantities.items():
        if errors is None:
            continue
        if (errors < 0).any():
            raise ValueError(
                f"result has a negative error of {name!r}, {float(errors.min()):.3g}, as "
                f"arithmetic on whole results gives; {_REMEDY}"
            )
        has_lost_attribute = f"{name}_error" in listed and not values.attrs and not errors.attrs
        if (CHECK_DIGITS_ATTR in errors.attrs or has_lost_attribute) and not _check_digits_match(
            values, errors
        ):
            outdated.append(name)
    if outdated:
        warn(
            f"arithmetic or rounding has changed {', '.join(map(repr, outdated))} since the "
            "analysis, and xarray does not propagate errors, which are then false, as the units, "
            f"titles and references may be; {_REMEDY}. If you have worked out an error yourself, "
            f"delete its attribute {CHECK_DIGITS_ATTR!r}"
        )
    return outdated
