"""Sums of the products of two signals at each lag, with each group of samples left out in turn.

The record is cut into pieces, each of which also holds the samples that its longest lag reaches.
Their products are summed by Fourier transforms. Where groups are stretches of time, each fades
into the next, as a sharp cut would leak a strong line into the far wings of each one's spectrum.
"""

import math
from collections.abc import Callable, Sequence
from functools import partial
from itertools import pairwise
from typing import Any, NamedTuple

import dask.array as da
import numpy as np
import xarray as xr
from scipy import fft

from redxr.analysis.blocking import FEWEST_STRETCHES
from redxr.analysis.fusion import fused
from redxr.analysis.groups import MOST_GROUPS, REPLICATE, Groups, groups_of
from redxr.analysis.reduction import require_free, status_bits, status_like
from redxr.analysis.sampling import Pooling
from redxr.analysis.standard_errors import SKEW_OF_PRODUCTS, UNKNOWN_SKEW
from redxr.analysis.steady_state import LEFT_OUT
from redxr.core.cluster import warn_from_task
from redxr.ensemble.dataset import RunData

_PIECE = 2**18  # samples, at least; their transform stays in cache
_CHUNK = 2**21  # samples in a task
_MOST_SUMS = 2**21  # of all groups at all lags, beyond which the groups are fewer
_FADE = 0.25  # of a stretch


class LaggedMeans(NamedTuple):
    """Means over the pairs of a at the time t and b at t + lag, with the lag on the last axis.

    The axis before it is that of `REPLICATE`.
    """

    product: np.ndarray  # of a* b
    pairs: np.ndarray  # their number
    # Of a and of b. They are at no lag alone, unless `each_lag` was asked for.
    first: np.ndarray
    second: np.ndarray
    squares: np.ndarray  # of a b without the conjugate, at no lag and at one step


def steps_to(lag: float, step: float, most: int) -> int:
    """Return how many steps reach this `lag`, up to `most`, whichever way it has been rounded."""
    return math.ceil(min(lag / step * (1 - 1e-6), most))


def covariance(means: LaggedMeans) -> np.ndarray:
    """Return the mean products about the means of all samples, from those of `each_lag`."""
    first, second = means.first[..., :1], means.second[..., :1]
    return means.product - first * means.second - second * means.first + first * second


def lagged_groups(
    data: RunData,
    pooling: Pooling,
    signals: Sequence[xr.Variable],
    lags: int,
    *,
    is_quadratic: bool,
) -> Groups:
    """Return as many groups as can be afforded with so many `lags`; see `groups_of`."""
    most = min(max(_MOST_SUMS // (lags + 1), FEWEST_STRETCHES), MOST_GROUPS)
    groups = groups_of(
        data,
        pooling,
        [each.real for each in signals],
        most,
        is_quadratic=is_quadratic,
        skew=UNKNOWN_SKEW if is_quadratic else SKEW_OF_PRODUCTS,
    )
    kept = 1 - _FADE / 4 if groups.dim == "time" else 1  # of a stretch's variance, by its fading
    return groups._replace(factor=groups.factor / kept)


def lagged(
    data: RunData,
    pooling: Pooling,
    groups: Groups,
    signals: list[xr.Variable],
    lags: int,
    function: Callable[..., np.ndarray] = covariance,
    *others: xr.Variable,
    each_lag: bool = True,
) -> xr.Variable:
    """Return `function` of the `LaggedMeans` and the `others`, over (..., `REPLICATE`, "lag").

    `signals` holds a and b, or one signal that is both. The lags are 0 to `lags` steps.
    """
    sizes = {dim: size for each in signals for dim, size in each.sizes.items()}
    kept = pooling.kept(signals)
    require_free(["lag", REPLICATE], kept)
    is_lazy = any(each.chunks for each in signals)
    failures = sum(flag.bit for flag in data.flags if flag.kind == "failure")
    if failures:  # such a particle's earlier samples are wrong too, so it must not just be left out
        status = status_like(data.ds, signals)
        is_sound = status.copy(data=status_bits(status.data) & failures == 0)
        signals = [each.where(is_sound, np.inf) for each in signals]
    if groups.order is not None:
        signals = [each.isel(particle=groups.order, missing_dims="ignore") for each in signals]
    order = [*kept, "particle", "time"]
    sizes = {dim: sizes.get(dim, 1) for dim in order}
    arrays = [each.set_dims(sizes).transpose(*order).data for each in signals]
    dtype = np.result_type(*(each.dtype for each in arrays))
    layout = np.cumsum([lags + 1, lags + 1, *[lags + 1 if each_lag else 1] * 2, 2])
    sums = _group_sums(
        arrays, groups, partial(_piece_sums, lags, each_lag), lags, layout[-1], dtype
    )
    samples = 0 if LEFT_OUT in data.ds.attrs else sizes["particle"] * sizes["time"]
    found = xr.apply_ufunc(
        partial(_finish, layout, samples, function),
        pooling.checked(xr.Variable([*kept, "group", "sums"], sums)),
        *others,
        input_core_dims=[["group", "sums"], *[()] * len(others)],
        output_core_dims=[[REPLICATE, "lag"]],
        dask="parallelized",
        dask_gufunc_kwargs={
            "output_sizes": {REPLICATE: groups.edges.size, "lag": lags + 1},
            "meta": np.empty(0, dtype),
        },
    )
    return found if is_lazy else found.compute(scheduler="synchronous")


def _pieces(groups: Groups, count: int, lags: int) -> np.ndarray:
    """Return a row for each piece: its start and stop, and where its group begins, ends and fades.

    A group's weight is a half at each of its two edges, unless that is an end of the record.
    """
    edges = groups.edges if groups.dim == "time" else np.array([0, count])
    fade = int(_FADE * np.diff(edges).min() / 2) if edges.size > 2 else 0
    rows = []
    for begin, end in pairwise(edges):
        start, stop = max(begin - fade, 0), min(end + fade, count)
        cuts = np.linspace(start, stop, max((stop - start) // max(_PIECE, 3 * lags), 1) + 1)
        ends = (begin if begin else -count, end if end < count else 2 * count)
        rows += [(*pair, *ends, fade) for pair in pairwise(cuts.astype(int))]
    return np.array(rows)


def _group_sums(
    arrays: list[Any],
    groups: Groups,
    summer: Callable[..., np.ndarray],
    lags: int,
    size: int,
    dtype: np.dtype,
) -> da.Array:
    """Return the `size` sums of each group, from `arrays` over (..., particle, time)."""
    *_, particles, count = arrays[0].shape
    pieces = _pieces(groups, count, lags)
    arrays = [
        each if isinstance(each, da.Array) else da.from_array(each, -1, name=False)
        for each in arrays
    ]
    # Chunks of particles end with their groups, and grow no larger, so that none waits for many.
    height = max(_CHUNK // int((pieces[:, 1] - pieces[:, 0]).max() + lags), 1)
    edges = groups.edges if groups.dim == "particle" else np.array([0, particles])
    cuts = np.union1d(edges, np.cumsum(arrays[0].chunks[-2]))
    cuts = np.concatenate([*(np.arange(*pair, height) for pair in pairwise(cuts)), [particles]])
    axes = tuple(map(str, range(arrays[0].ndim)))
    arguments: list[Any] = []
    for array in arrays:
        array = array.rechunk(
            (*arrays[0].chunks[:-2], tuple(np.diff(cuts).tolist()), array.chunks[-1])
        )
        parts = [
            array[..., start : stop + lags].rechunk({-1: -1})
            for start, stop in pieces[:, :2].tolist()
        ]
        arguments += [da.concatenate(parts, axis=-1), axes]
    sums = da.blockwise(
        summer,
        (*axes, "sums"),
        da.from_array(pieces, (1, -1)),
        (axes[-1], "piece"),
        *arguments,
        new_axes={"sums": int(size)},
        adjust_chunks={axes[-2]: 1, axes[-1]: 1},
        align_arrays=False,
        concatenate=True,
        token="lagged",
        meta=np.empty((0,) * (len(axes) + 1), dtype),
    )
    if groups.dim == "time":
        sums, counts = sums.sum(axis=-3), np.unique(pieces[:, 2], return_counts=True)[1]
    else:
        sums, counts = sums.sum(axis=-2), np.diff(np.searchsorted(cuts, edges))
    sums = fused(sums).rechunk({-2: tuple(counts.tolist())})
    chunks = (*sums.chunks[:-2], (1,) * counts.size, sums.chunks[-1])
    return sums.map_blocks(
        np.sum, axis=-2, keepdims=True, chunks=chunks, meta=np.empty((0,) * sums.ndim, dtype)
    ).rechunk({-2: -1})


def _piece_sums(lags: int, each_lag: bool, piece: np.ndarray, *blocks: np.ndarray) -> np.ndarray:
    """Return the sums behind `LaggedMeans` of one piece, over (..., 1, 1, sums)."""
    start, stop, begin, end, fade = piece[0]
    count = stop - start
    weights = np.broadcast_to(1.0, count)
    if fade:
        times = np.arange(start, stop) + 0.5
        rise, fall = (((times - edge) / fade).clip(-1, 1) for edge in (begin, end))
        weights = (np.sin(np.pi / 2 * rise) - np.sin(np.pi / 2 * fall)) / 2
    masks = [np.isnan(each) for each in (blocks[0], blocks[-1])]
    if any(mask.any() for mask in masks):
        a, b = (
            np.where(mask, 0, each)
            for mask, each in zip(masks, (blocks[0], blocks[-1]), strict=True)
        )
        has_a, has_b = ~masks[0][..., :count] * weights, 1.0 * ~masks[1]
        a = a[..., :count] * weights
        pairs = _correlate(has_a, has_b, lags)
        first, second = _correlate(a.conj(), has_b, lags), _correlate(has_a, b, lags)
    else:
        a, b = blocks[0], blocks[-1]
        if fade:
            a = a[..., :count] * weights
        elif a.shape[-1] > count:  # or else one transform may serve for both
            a = a[..., :count].astype(np.result_type(a, weights), copy=False)
        # A sample has a partner at each lag up to the end of the record.
        partners = (b.shape[-1] - np.arange(lags + 1)).clip(0, count)
        pairs = (np.append(0, weights.cumsum())[partners] if fade else partners) * b.shape[-2]
        if each_lag:
            first = np.insert(a.sum(axis=-2).cumsum(axis=-1), 0, 0, axis=-1)[..., partners]
            second = _correlate(weights[None], b.sum(axis=-2, keepdims=True), lags)
        else:
            weighted = b[..., :count] * weights if fade else b[..., :count]
            first, second = (each.sum(axis=(-2, -1))[..., None] for each in (a, weighted))
    with np.errstate(invalid="ignore", over="ignore"):
        product = _correlate(a, b, lags)
        squares = [
            np.einsum("...pt,...pt->...", a[..., : b.shape[-1] - lag], b[..., lag : lag + count])
            for lag in (0, 1)
        ]
    means = (first, second) if each_lag else (first[..., :1], second[..., :1])
    parts = [product, np.broadcast_to(pairs, product.shape), *means, np.stack(squares, axis=-1)]
    return np.concatenate(parts, axis=-1)[..., None, None, :]


def _correlate(a: np.ndarray, b: np.ndarray, lags: int) -> np.ndarray:
    """Return Σ a*(t) b(t + lag) over the last two axes, the particles and times, at each lag."""
    is_real = not (np.iscomplexobj(a) or np.iscomplexobj(b))
    forward, backward = (fft.rfft, fft.irfft) if is_real else (fft.fft, fft.ifft)
    size = fft.next_fast_len(a.shape[-1] + lags, real=True)
    rows = max(_PIECE // size, 1)
    power = 0.0
    for row in range(0, a.shape[-2], rows):
        later = forward(b[..., row : row + rows, :], size)
        earlier = later if a is b else forward(a[..., row : row + rows, :], size)
        power = power + np.einsum("...pf,...pf->...f", earlier.conj(), later)
    return backward(power, size)[..., : lags + 1]


def _finish(
    layout: np.ndarray,
    samples: int,
    function: Callable[..., np.ndarray],
    sums: np.ndarray,
    *others: np.ndarray,
) -> np.ndarray:
    """Return `function` of the means of all groups and of all but each; warn of any NaN."""
    whole = sums.sum(axis=-2, keepdims=True)
    with np.errstate(all="ignore"):
        sums = np.concatenate([whole, whole - sums], axis=-2) if sums.shape[-2] > 1 else whole
        product, pairs, *parts = np.split(sums, layout[:-1], axis=-1)
        pairs = np.where(pairs.real > 0.01, pairs.real, np.nan)  # the transforms leave a trace of 0
        means = [each / pairs[..., : each.shape[-1]] for each in (product, *parts)]
        if not np.isfinite(product[..., 0, 0]).all():
            warn_from_task(
                "a particle has diverged or is infinite, so the result is NaN; select the others"
            )
        elif (left_out := samples - round(float(np.nan_to_num(pairs[..., 0, 0]).min()))) > 0:
            warn_from_task(
                f"up to {left_out:,} of {samples:,} samples are left out, as they are NaN: lost, "
                "masked or never written"
            )
        return function(
            LaggedMeans(means[0], pairs, *means[1:]), *(each[..., None] for each in others)
        )
