"""Probability densities, pooled or at each time."""

import math
from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from redxr.analysis.edges import edges_for
from redxr.analysis.pooling import Summer, pool, report, totals_of
from redxr.analysis.quantities import quantity
from redxr.analysis.reduction import finished, labelled, summed
from redxr.analysis.sampling import Dim, Pooling, pooling_of
from redxr.arguments import shown
from redxr.cluster import warn_from_task
from redxr.ensemble.status import NAMES
from redxr.kernels.binning import bin_indices

_OUTSIDE_TOLERATED = 0.02  # of the samples, beyond edges that the user did not choose
_MAX_CELLS = 4_000_000


def _cells(edges: Sequence[np.ndarray], arrays: Sequence[np.ndarray]) -> np.ndarray:
    """Each sample's flat cell; then one index for outside, and one for not finite."""
    indices = [
        bin_indices(np.ascontiguousarray(array, float).ravel(), borders)
        for array, borders in zip(arrays, edges, strict=True)
    ]
    if len(edges) == 1:
        return indices[0]
    rows, columns = (borders.size - 1 for borders in edges)
    beyond = np.maximum(indices[0] - rows, indices[1] - columns)
    return np.where(beyond < 0, indices[0] * columns + indices[1], rows * columns + beyond)


def _count(edges: Sequence[np.ndarray], starts: np.ndarray, *arrays: np.ndarray) -> np.ndarray:
    """A `Summer` whose features are the cells, and the outside."""
    size, shape = math.prod(borders.size - 1 for borders in edges) + 2, arrays[0].shape
    cells, rows = _cells(edges, arrays).reshape(-1, shape[2]), shape[0] * shape[1]
    if starts.size > 1:
        cells += np.repeat(np.arange(starts.size) * size, np.diff(starts, append=shape[2]))
    if rows > 1:
        cells += np.arange(rows)[:, None] * (starts.size * size)
    counts = np.bincount(cells.ravel(), minlength=rows * starts.size * size)
    counts = counts.reshape(*shape[:2], starts.size, size)[..., :-1]
    return np.concatenate([counts.sum(axis=3, keepdims=True), counts], axis=3)


def _count_plainly(edges: Sequence[np.ndarray], *arrays: np.ndarray) -> np.ndarray:
    """Of samples (kept, pooled) and their status: its tallies, then the result of `_count`."""
    status = np.nan_to_num(arrays[-1]).astype(np.uint8)
    tallies = [np.full(len(status), status.shape[1])] + [(status & b > 0).sum(1) for b in NAMES]
    counts = _count(edges, np.zeros(1, int), *(array[:, None] for array in arrays[:-1]))
    return np.column_stack([*tallies, counts[:, 0, 0]]).astype(float)


def _finish_plain(sums: np.ndarray) -> np.ndarray:
    tallies, samples, counts = np.split(sums, [1 + len(NAMES), 2 + len(NAMES)], axis=-1)
    report(tallies.reshape(-1, tallies.shape[-1]), samples.sum())
    with np.errstate(divide="ignore", invalid="ignore"):
        shares = counts / samples
        errors = np.sqrt(shares * (1 - shares) / (samples - 1))
    return np.concatenate([shares, errors, samples, tallies[..., :1] - samples], axis=-1)


def _finish_units(features: int, sums: np.ndarray) -> np.ndarray:
    totals = totals_of(sums, features)
    counts = np.stack([totals.samples, totals.excluded], axis=-1)
    return np.concatenate([totals.means, np.sqrt(totals.covariance), counts], axis=-1)


def _mind_the_edges(cells: int, table: np.ndarray) -> np.ndarray:
    if (outside := np.nan_to_num(table[..., cells]).max()) > _OUTSIDE_TOLERATED:
        warn_from_task(f"{outside:.0%} of the samples lie outside the default bins; give range=")
    return table


def plain_shares(
    ds: xr.Dataset, pooling: Pooling, inputs: Sequence[xr.Variable], edges: Sequence[np.ndarray]
) -> xr.Variable:
    """The share of samples in each cell and outside, their binomial errors, and two counts."""
    cells = math.prod(borders.size - 1 for borders in edges) + 1
    status = ds.variables.get("status", xr.Variable((), np.uint8(0)))
    groups = (pooling.kept(inputs), pooling.across + pooling.within)
    new = {"sums": len(NAMES) + 2 + cells}
    sums = summed(partial(_count_plainly, edges), [*inputs, status], groups, new)
    return finished(_finish_plain, sums, {"table": 2 * cells + 2})


def unit_shares(
    ds: xr.Dataset, pooling: Pooling, values: xr.Variable, summer: Summer, bins: int
) -> xr.Variable:
    """`plain_shares`, with errors from the scatter of independent units."""
    sums = pool(ds, pooling, [values], summer, bins + 1)
    return finished(partial(_finish_units, bins + 1), sums, {"table": 2 * bins + 4})


def density_from(
    ds: xr.Dataset,
    table: xr.Variable,
    axes: Sequence[tuple[xr.DataArray, np.ndarray]],
    *,
    with_error: bool = True,
) -> xr.DataArray:
    """The density over the bins of each (quantity, edges), from a table of shares."""
    bins = {f"{values.name}_bin": edges.size - 1 for values, edges in axes}
    cells = math.prod(bins.values())
    area: Any = 1.0
    coordinates: dict[str, Any] = {}
    for name, (values, edges) in zip(bins, axes, strict=True):
        attributes = {
            key: values.attrs[key] for key in ("long_name", "units") if key in values.attrs
        }
        coordinates[name] = (name, (edges[1:] + edges[:-1]) / 2, attributes)
        area = area * xr.Variable(name, np.diff(edges))

    def over_bins(first: int) -> xr.Variable:
        data = table[..., first : first + cells].data.reshape(*table.shape[:-1], *bins.values())
        return xr.Variable([*table.dims[:-1], *bins], data) / area

    units = " ".join(values.attrs.get("units", "1") for values, _ in axes)
    unit = f"1/({units})" if " " in units else f"1/{units}"
    if with_error:
        coordinates["error"] = labelled(
            ds, over_bins(cells + 1), "", "standard error", unit
        ).variable
    outside = (table[..., cells] * table[..., -2]).fillna(0).round()
    for name, count in (
        ("outside", outside),
        ("samples", table[..., -2]),
        ("excluded", table[..., -1]),
    ):
        coordinates[name] = count.astype(np.int64)
    density = labelled(ds, over_bins(0), "density", "probability density", unit)
    return density.assign_coords(coordinates)


def _watched(table: xr.Variable, cells: int, chosen: bool) -> xr.Variable:
    size = {"checked": table.shape[-1]}
    return table if chosen else finished(partial(_mind_the_edges, cells), table, size)


def histogram(
    ds: xr.Dataset,
    var: str = "x",
    bins: int | Sequence[float] = 101,
    range: tuple[float, float] | None = None,
    dim: Dim = None,
) -> xr.DataArray:
    """The probability density of a quantity.

    Parameters
    ----------
    var : str
        "x", "p", "field", "energy", "amplitude", or any variable of the Dataset.
    bins : int or array_like
        Their number, or their edges in SI.
    range : (low, high), optional
        In SI. The default follows the system, its start, its forces and the duration.
    dim : str or sequence of str, optional
        The dimensions to pool; particle and time by default. ``"time"`` gives each particle's
        sequential distribution, and ``"particle"`` the ensemble's at each time.

    Returns
    -------
    xarray.DataArray
        Over ``<var>_bin``, the bins' centres. It integrates to the share of samples inside the
        bins. Its coordinates hold the standard ``error``, for the directions that were drawn, and
        the counts ``samples``, ``outside`` and ``excluded`` (NaN or diverged).
    """
    values = quantity(ds, var, "the histogram")
    edges, pooling = edges_for(ds, var, bins, range), pooling_of(ds, values.variable, dim)
    if math.prod(values.sizes[name] for name in pooling.within) == 1:
        table = plain_shares(ds, pooling, [values.variable], [edges])
    else:
        table = unit_shares(ds, pooling, values.variable, partial(_count, [edges]), edges.size - 1)
    table = _watched(table, edges.size - 1, range is not None or np.ndim(bins) > 0)
    return density_from(ds, table, [(values.rename(var), edges)])


def phase_space(
    ds: xr.Dataset,
    bins: int = 61,
    range: tuple[tuple[float, float], tuple[float, float]] | None = None,
    dim: Dim = None,
) -> xr.DataArray:
    """The joint probability density of x and p.

    Parameters
    ----------
    bins : int
        Along each.
    range : ((x_low, x_high), (p_low, p_high)), optional
        In m and kg m/s.
    dim
        As for `histogram`.

    Returns
    -------
    xarray.DataArray
        Over ``x_bin`` and ``p_bin``, with counts as in `histogram`. Of a particle that
        diverged, only the samples from then on are excluded.
    """
    if range is not None and np.shape(range) != (2, 2):
        raise ValueError(
            f"range={shown(range)} will not do; give ((x_low, x_high), (p_low, p_high))"
        )
    limits = (None, None) if range is None else range
    axes = [
        (quantity(ds, var, "the phase-space density"), edges_for(ds, var, bins, ends))
        for var, ends in zip("xp", limits, strict=True)
    ]
    if (cells := (axes[0][1].size - 1) ** 2) > _MAX_CELLS:
        raise ValueError(f"bins={shown(bins)} makes {cells:,} cells; give at most 2,000")
    inputs = [values.variable for values, _ in axes]
    table = plain_shares(ds, pooling_of(ds, inputs[0], dim), inputs, [edges for _, edges in axes])
    return density_from(ds, _watched(table, cells, range is not None), axes, with_error=False)
