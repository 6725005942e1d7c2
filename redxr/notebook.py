"""How a notebook shows results and runs.

They are plain xarray objects, whose own display puts an error far from its value, and spells out a
run's whole description. So IPython is asked to display them here, and all others as it did before.
"""

import sys
import warnings
from collections.abc import Callable
from functools import partial
from typing import Any

# Nothing else is imported up here, as this module is loaded while xarray and redxr still are.

_MOST_VALUES = 60  # of a result that is shown as a table
_DESCRIPTION = "the run's description in JSON, as ds.attrs['redxr'] gives it"


def install(xarray: Any) -> None:
    """Take over the HTML display of xarray's objects, if IPython is running."""
    shell = sys.modules["IPython"].get_ipython() if "IPython" in sys.modules else None
    if shell is None:
        return
    formatter = shell.display_formatter.formatters["text/html"]
    for kind in (xarray.Dataset, xarray.DataArray):
        earlier = formatter.type_printers.get(kind, kind._repr_html_)
        formatter.for_type(kind, partial(_html, earlier))


def _html(usual: Callable[[Any], str], value: Any) -> str:
    """Return the `usual` display of `value` without long JSON, below a table if it is a result."""
    text = usual(value.assign_attrs(redxr=_DESCRIPTION) if "redxr" in value.attrs else value)
    if not _is_small_result(value):
        return text
    from redxr.tables.table import table  # slow to import

    try:
        with warnings.catch_warnings():
            warnings.simplefilter("error")  # errors that are outdated must not be shown as sound
            values = table(value)._repr_html_()
    except (ValueError, TypeError, Warning):
        return text
    return f"{values}<details><summary>xarray.{type(value).__name__}</summary>{text}</details>"


def _is_small_result(value: Any) -> bool:
    """Return True for a computed result of an analysis with errors, if a table of it is short."""
    arrays = [*value.data_vars.values()] if hasattr(type(value), "data_vars") else [value]
    variables = [*(each.variable for each in arrays), *value.coords.variables.values()]
    errors = [each for each in variables if "check_digits" in each.attrs and each.dtype.kind == "f"]
    is_lazy = any(each.chunks is not None for each in variables)
    return bool(errors) and not is_lazy and sum(each.size for each in errors) <= _MOST_VALUES
