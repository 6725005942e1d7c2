"""The edges of bins. They come from the physics, so that a histogram can be lazy."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from redxr.core.arguments import finite_array, shown, whole
from redxr.core.conversion.quantities import label_in
from redxr.ensemble.dataset import RunData
from redxr.ensemble.si import UNITS
from redxr.model.system import VECTORS, Model

_MAX_BINS = 100_000  # more is a mistake, such as the number of particles


def edges_for(data: RunData, var: str, bins: Any, limits: Any) -> np.ndarray:
    """The edges that a user's `bins` and `range` ask for."""
    unit = unit_of(data, var)
    if lists_edges(bins):
        edges = finite_array("bins", bins, unit, "any")
        if edges.ndim != 1 or edges.size < 2 or (np.diff(edges) <= 0).any() or limits is not None:
            raise ValueError(f"bins={shown(bins)} will not do; give rising edges and no range")
        return edges
    ends = default_range(data, var) if limits is None else finite_array("range", limits, unit)
    if np.shape(ends) != (2,) or not ends[0] < ends[1]:
        raise ValueError(f"range={shown(limits)} is no interval; give (low, high) in SI units")
    return np.linspace(ends[0], ends[1], whole("bins", bins, 1, _MAX_BINS) + 1)


def lists_edges(bins: Any) -> bool:
    """Whether `bins` is more than a count. NumPy cannot look into a list of quantities."""
    return (isinstance(bins, Sequence) and not isinstance(bins, str)) or bool(np.ndim(bins))


def unit_of(data: RunData, var: str) -> str:
    """The unit of the numbers that are binned."""
    own = label_in(data.ds.variables[var].attrs) if var in data.ds.variables else ""
    return own or UNITS.get(var.removeprefix("canonical_"), "")


def default_range(data: RunData, var: str) -> tuple[float, float]:
    """What `var` should stay within, in every run."""
    models = data.models if data.is_described or var in VECTORS else []
    extents = [model.system.extent(model, var, _last_time(data, model)) for model in models]
    if not (known := [extent for extent in extents if extent]) or len(known) < len(extents):
        raise ValueError(f"range=None has no default for var={var!r}; give range=(low, high)")
    return min(low for low, _ in known), max(high for _, high in known)


def may_be_far_out(data: RunData) -> bool:
    """Whether the ensemble's mean may lie many of its widths from the origin."""
    return any(model.system.may_be_far_out(model, _last_time(data, model)) for model in data.models)


def _last_time(data: RunData, model: Model) -> float:
    return float(data.some_times.max()) if data.has_clock else model.integration_time
