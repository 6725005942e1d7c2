"""Probability densities, pooled or at each time."""

import math
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from redxr.analysis.additions import analyses_of
from redxr.analysis.binning import (
    count_cells,
    density_from,
    plain_shares,
    unit_shares,
    with_range_warning,
)
from redxr.analysis.checks import check_dataset
from redxr.analysis.estimation import feature_summer
from redxr.analysis.own_quantities import Quantity, with_quantity
from redxr.analysis.quantities import edges_for, known_range, lists_edges, real_quantity
from redxr.analysis.sampling import Dim, pooled_quantity, pooling_of
from redxr.analysis.standard_errors import ErrorSources
from redxr.core.arguments import pair_of_x_and_p, shown
from redxr.ensemble.dataset import Source

_MAX_CELLS = 4_000_000  # each task returns as many counts
_ORDER = 6  # a density from up to so many phases of a coherent motion is visibly lumpy


def histogram(
    ds: Source,
    var: Quantity = "x",
    bins: int | Sequence[float] = 101,
    range: tuple[float, float] | None = None,
    dim: Dim = None,
) -> xr.DataArray:
    """Return the probability density of a quantity.

    Parameters
    ----------
    var : str, xarray.DataArray or callable
        "x", "p", "field", "energy", "amplitude", or any variable of the Dataset. An oscillator has
        "angular_momentum" and "canonical_angular_momentum", both along z. An atom has
        "radius", "angular_momentum", "semi_major_axis" and "eccentricity". Of an orbit-averaged
        one, the radius is spread over each Kepler orbit. Or a quantity of your own, as for `mean`.
    bins : int or array_like
        Their number, or their edges, in the SI unit of `var` or with a unit.
    range : (low, high), optional
        Likewise. The default follows the system, its start, its forces and the duration. For
        your own samples or quantity it is their whole range, which is computed at once.
    dim : str or sequence of str, optional
        The dimensions to pool; particle and time by default. ``"time"`` gives each particle's
        sequential distribution, and ``"particle"`` the ensemble's at each time.

    Returns
    -------
    xarray.DataArray
        ``density`` over ``<var>_bin``, the bins' centres, in the inverse of their unit. It
        integrates to the share of samples inside the bins. Its coordinates hold the standard
        ``error``, which is NaN as in `moments`, and the counts ``samples``, ``outside`` and
        ``excluded`` (lost, NaN or diverged).

    References
    ----------
    W. C.-W. Huang and H. Batelaan, "Dynamics Underlying the Gaussian Distribution of the Classical
    Harmonic Oscillator in Zero-Point Radiation", J. Comput. Methods Phys. 2013, 308538, for
    sequential and ensemble sampling.

    Examples
    --------
    >>> import redxr
    >>> ds = redxr.simulate(redxr.Oscillator(), redxr.VacuumField(), particles=1000, seed=1)
    >>> density = ds.red.histogram("x", bins=3, range=("-15 nm", "15 nm"))
    >>> redxr.table(density, units="nm")
    x_bin (nm)  quantity            value  unit
           -10  density   0.0229 ± 0.0013  1/nm
             0  density   0.0499 ± 0.0016  1/nm
            10  density   0.0230 ± 0.0013  1/nm
    """
    data, var = with_quantity(check_dataset(ds), "var", var, dim)
    spread = analyses_of(data).spread(data, var)
    values = spread.like if spread else real_quantity(data, var, "the histogram")
    edges = edges_for(data, var, bins, range)
    order = 0 if var == "field" else _ORDER
    is_own = not data.is_simulated or known_range(data, var) is None
    pooling = pooled_quantity(data, var, values.variable, dim, order=order, from_samples=is_own)
    sources = ErrorSources(data, pooling)
    if spread:
        summer = feature_summer(partial(_bin_probabilities, spread.below, edges))
        first, *others = spread.inputs
        table = unit_shares(
            sources, var, first, summer, edges.size - 1, counted=False, others=others
        )
    elif math.prod(values.sizes[name] for name in pooling.within) == 1:
        table = plain_shares(data, pooling, [values.variable], [edges])
    else:
        table = unit_shares(
            sources, var, values.variable, partial(count_cells, [edges]), edges.size - 1
        )
    table = with_range_warning(table, edges.size - 1, range is not None or lists_edges(bins))
    density = density_from(data.ds, table, [(values.rename(var), edges)], sources)
    return density.assign_attrs(analyses_of(data).remarks(data))


def _bin_probabilities(
    below: Callable[..., np.ndarray], edges: np.ndarray, *inputs: np.ndarray
) -> Any:
    """Return each sample's probability of lying in each bin, and then outside all bins."""
    cumulative = below(edges.reshape(-1, *(1,) * inputs[0].ndim), *inputs)
    return [*np.diff(cumulative, axis=0), cumulative[0] + (1 - cumulative[-1])]


def _is_pair(value: Any) -> bool:
    """Return True if `value` is a sequence or an array of length two."""
    is_listed = isinstance(value, Sequence) or getattr(value, "ndim", 0) > 0
    return is_listed and len(value) == 2


def phase_space(
    ds: Source,
    bins: int = 61,
    range: tuple[tuple[float, float], tuple[float, float]] | None = None,
    dim: Dim = None,
) -> xr.DataArray:
    """Return the joint probability density of x and p.

    Parameters
    ----------
    bins : int
        Their number along each of x and p, up to 2,000.
    range : ((x_low, x_high), (p_low, p_high)), optional
        In m and kg m/s. The default is that of `histogram` for each.
    dim : str or sequence of str, optional
        The dimensions to pool; particle and time by default. ``"particle"`` gives a result at each
        time.

    Returns
    -------
    xarray.DataArray
        ``density`` over ``x_bin`` (m) and ``p_bin`` (kg m/s), in the inverse of their product. It
        has the counts of `histogram`, but no error. Of a particle that diverged, only the samples
        from then on are excluded.

    Examples
    --------
    >>> import redxr
    >>> ds = redxr.simulate(redxr.Oscillator(), redxr.VacuumField(), particles=100, seed=1)
    >>> density = ds.red.phase_space(bins=21)
    >>> dict(density.sizes), int(density.samples)
    ({'x_bin': 21, 'p_bin': 21}, 100)
    """
    data = check_dataset(ds)
    range = pair_of_x_and_p("range", range)
    if range is not None and not (_is_pair(range) and all(map(_is_pair, range))):
        raise ValueError(
            f"range={shown(range)} will not do; give ((x_low, x_high), (p_low, p_high))"
        )
    limits = (None, None) if range is None else range
    axes = [
        (real_quantity(data, var, "the phase-space density"), edges_for(data, var, bins, ends))
        for var, ends in zip("xp", limits, strict=True)
    ]
    cells = (axes[0][1].size - 1) ** 2
    if cells > _MAX_CELLS:
        raise ValueError(f"bins={shown(bins)} makes {cells:,} cells; give at most 2,000")
    inputs = [values.variable for values, _ in axes]
    pooling = pooling_of(data, inputs[0], dim, order=_ORDER)
    table = plain_shares(data, pooling, inputs, [edges for _, edges in axes])
    return density_from(data.ds, with_range_warning(table, cells, range is not None), axes)
