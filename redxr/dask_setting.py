"""Dask's setting ``array.query-planning``, which redxr needs to be off.

Its arrays lack much that xarray calls: with Dask 2026.11 and xarray 2026.9, ``mean``, ``where``,
``concat``, ``apply_ufunc`` and ``to_zarr`` all raise ``NotImplementedError``. Dask reads the
setting once, when ``dask.array`` is first imported.
"""

import sys
import warnings
from typing import Any

_SETTING = "array.query-planning"
_REASON = "xarray cannot yet average, mask or join the arrays that it makes"


def keep_planning_off(dask: Any) -> None:
    """Switch the setting off, whatever Dask's default, unless it is too late for that."""
    if "dask.array" in sys.modules:
        return
    was_on = dask.config.get(_SETTING, None)
    dask.config.set({_SETTING: False})
    if was_on:
        warnings.warn(
            f"redxr has switched off Dask's {_SETTING} in this process, as {_REASON}",
            RuntimeWarning,
            stacklevel=1,
        )


def require_planning_off(array_module: Any) -> None:
    """Refuse a ``dask.array`` that was imported with the setting on."""
    if array_module.array_expr_enabled():
        raise RuntimeError(
            f"redxr does not work with Dask's {_SETTING}, as {_REASON}; import redxr before "
            "dask.array, or set the environment variable DASK_ARRAY__QUERY_PLANNING=False"
        )
