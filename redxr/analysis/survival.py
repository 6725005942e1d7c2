"""The share of the particles that no event has ended."""

import math
from collections.abc import Sequence
from functools import partial

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike

from redxr.analysis.checks import CheckedData, check_dataset
from redxr.analysis.reduction import (
    finished,
    gathered,
    labelled,
    status_bits,
    summed,
    with_nan_reason,
)
from redxr.analysis.sampling import pooling_of
from redxr.core.cluster import warn_from_task
from redxr.core.errors import warn
from redxr.ensemble.dataset import RunData, Source, require
from redxr.ensemble.metadata import Record
from redxr.ensemble.si import is_original
from redxr.model.integrator import Flag
from redxr.model.results import attributes, rising_times

_CHUNK_VALUES = 2**23


def _count_fates(flags: Sequence[Flag], status: np.ndarray) -> np.ndarray:
    """Count the particles that survive, that each event ended, that failed, and of unknown fate."""
    known = status == np.round(status)  # not masked, averaged or interpolated
    bits = status_bits(status)
    failed = bits & sum(flag.bit for flag in flags if flag.kind == "failure") > 0
    ended = [(bits & flag.bit > 0) & ~failed for flag in flags if flag.kind == "event"]
    alive = known & ~np.logical_or.reduce([failed, *ended])
    return np.stack([each.sum(axis=1) for each in (alive, *ended, failed, ~known)], axis=1)


def _shares(if_none_is_lost: str, counts: np.ndarray) -> np.ndarray:
    """Return each share, each binomial error, and the counts of survivors and of all particles.

    `if_none_is_lost` is a warning to give if every particle survives, or "".
    """
    if if_none_is_lost and not counts[..., 1:].any():
        warn_from_task(if_none_is_lost)
    if unknown := counts[..., -1].max():
        warn_from_task(
            f"the status of up to {unknown:,.0f} particles is masked or averaged, so they count as "
            "neither lost nor surviving; if a mask such as ds.energy < 0 hides the lost ones, the "
            "survival is too high: take it from the unmasked Dataset"
        )
    if failed := counts[..., -2].max():
        warn_from_task(f"{failed:,.0f} particles diverged, and count as neither lost nor surviving")
    counts = counts[..., :-2]
    total = counts.sum(axis=-1, keepdims=True)
    with np.errstate(divide="ignore", invalid="ignore"):
        # None or all is no surer than a count that is one away from it.
        clipped = counts.clip(1, total - 1) / total
        errors = np.where(total > 1, np.sqrt(clipped * (1 - clipped) / (total - 1)), math.nan)
        return np.concatenate([counts / total, errors, counts[..., :1], total], axis=-1)


def survival(ds: Source, times: ArrayLike | None = None) -> xr.Dataset:
    """Return the share of the particles that remain at each time, and the share lost by each event.

    An atom is lost when it is ionised or has plunged, and an oscillator when it has escaped.
    Either is also lost when the function ``until`` of `simulate` has stopped it.

    Parameters
    ----------
    times : array_like, optional
        Rising times in s, up to the last sample. The default is those of the samples. Any others
        are as exact, as they are compared with ``event_time``: a run needs only one sample.

    Returns
    -------
    xarray.Dataset
        Over ``time``: ``survival``, and ``ionised`` and ``plunged`` or ``escaped``, and
        ``stopped`` with ``until``, each with its binomial ``_error``; and the counts ``survivors``
        and ``particles``. A particle that diverged is in neither count, and is warned of.

    Raises
    ------
    ValueError
        If the run cannot lose particles, or a selection has dropped its ``status``.

    Warns
    -----
    ValidityWarning
        If ``status`` is masked, or particles were dropped one by one, which may hide lost ones.

    Examples
    --------
    >>> import redxr
    >>> atom = redxr.Atom()
    >>> ds = redxr.simulate(
    ...     atom, redxr.ContinuousField(), particles=400, seed=1,
    ...     duration=0.1 * atom.relaxation_time, integrator=redxr.OrbitAveraged(),
    ... )
    >>> 0.5 < ds.red.survival().survival.values.item() < 0.7
    True
    """
    data = check_dataset(ds)
    ds = data.ds
    events = [flag.name for flag in data.flags if flag.kind == "event"]
    if not events:
        raise ValueError(
            "the survival needs the variable 'status' of a run that can lose particles, such as an "
            "Atom's or one with until; keep it when selecting"
        )
    sample_times = data.times.variable if data.has_model_and_times else None
    status = ds.variables["status"]
    if times is not None:
        ds, status = _status_at(data, rising_times(times))
        sample_times = ds.variables["time"]
    names = ["survival", *events]
    pooling = pooling_of(
        data, data.ds.variables["status"], "particle" if "particle" in status.dims else ()
    )
    warning = _picked_particles(data)
    if warning:
        warn(warning)
    shares = partial(_shares, "" if warning else _renumbered_particles(data))
    groups = pooling.kept([status]), pooling.across
    counts = summed(partial(_count_fates, data.flags), [status], groups, {"counts": len(names) + 2})
    table = finished(shares, pooling.checked(counts), {"table": 2 * len(names) + 2})
    results = {}
    # No particle is lost at the start, so the error is 0 there.
    has_begun = True if sample_times is None else sample_times > 0
    is_random = (table[..., 0] < 1) | has_begun
    for index, name in enumerate(names):
        title = f"share {'that survives' if name == 'survival' else name}"
        results[name] = table[..., index], title
        error = table[..., len(names) + index] * is_random
        results[f"{name}_error"] = error, f"standard error of the {title}"
    results["survivors"] = table[..., -2].astype(np.int64), "particles that remain"
    results["particles"] = table[..., -1].astype(np.int64), "particles at the start"
    arrays = {
        name: labelled(ds, values, name, title, "1") for name, (values, title) in results.items()
    }
    for name in names:
        with_nan_reason(arrays[f"{name}_error"].variable, "under two particles have a known fate")
    return gathered(arrays)


def _status_at(data: CheckedData, times: np.ndarray) -> tuple[xr.Dataset, xr.Variable]:
    """Return the coordinates of a run that was sampled at `times` in s, and its status then."""
    require(data.ds, "the survival at other times than the samples'", "event_time")
    last = data.at_last_time()
    if times[-1] > (end := float(last.times.min())) * (1 + 1e-12):
        raise ValueError(
            f"times reach {times[-1]:.4g} s, and the run tells of events only up to {end:.4g} s; "
            "give earlier times (in seconds), or extend the run"
        )
    clock = xr.Variable("time", times, attributes("time", "s"))
    status, when = last.ds.variables["status"], last.ds.variables["event_time"]
    if when.chunks:  # so that a task holds few times of its many particles
        clock = clock.chunk(max(_CHUNK_VALUES // math.prod(when.data.chunksize), 1))
    labels = last.ds.coords.to_dataset().drop_vars(["time", "elapsed"], errors="ignore")
    events = sum(flag.bit for flag in data.flags if flag.kind == "event")
    is_untimed = (status.copy(data=status_bits(status.data)) & events > 0) & when.isnull()
    return labels.assign_coords(time=clock.compute()), status.where(~is_untimed) * ~(when > clock)


def _picked_particles(data: RunData) -> str:
    """Return a warning if particles were dropped one by one, as `dropna` drops the lost ones."""
    ids = data.ds.indexes.get("particle")
    run_ids = Record.of(data.ds.attrs).particles
    if ids is None or ids.dtype.kind not in "iu" or isinstance(ids, pd.RangeIndex):
        return ""
    kept = np.unique(ids[(ids >= run_ids.start) & (ids < run_ids.stop)])
    return _selection_warning(kept.size, len(run_ids)) if np.unique(np.diff(kept)).size > 1 else ""


def _renumbered_particles(data: RunData) -> str:
    """Return a warning if particles are missing, and their ids no longer show which."""
    ds = data.ds
    # A Dataset that xarray alone has read does not show which variables were replaced.
    is_traceable = ds.variables["status"].dtype.kind == "f" or any(
        is_original(ds, str(name)) for name in ds.data_vars
    )
    if "particle" in ds.coords and (is_original(ds, "particle") or not is_traceable):
        return ""
    return _selection_warning(ds.sizes.get("particle", 1), len(Record.of(ds.attrs).particles))


def _selection_warning(count: int, total: int) -> str:
    """Return a warning if only `count` of the run's `total` particles are there, and else ""."""
    if count >= total:
        return ""
    return (
        f"these {count:,} particles were picked from the run's {total:,}; if that was by their "
        "samples, as by dropna or where(drop=True), the survival is too high: take it from the "
        "whole Dataset, or from a slice of it with the run's own ids"
    )
