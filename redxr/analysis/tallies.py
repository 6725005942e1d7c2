"""Counts of the samples with each status bit, and the warning that goes with an average."""

import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager

import numpy as np
import xarray as xr

from redxr.core.cluster import warn_from_task
from redxr.core.errors import ValidityWarning
from redxr.model.integrator import Flag, raised


def status_bits(status: np.ndarray) -> np.ndarray:
    """Return `status` as integers, with no bit set where it has been masked or averaged."""
    if status.dtype.kind != "f":
        return status
    return np.where(status == np.round(status), status, 0).astype(np.uint8)


def flag_counts(flags: Sequence[Flag], status: np.ndarray) -> np.ndarray:
    """Count each flag over the last axis of `status`, which gives way to one for the flags."""
    counts, status = np.zeros((*status.shape[:-1], len(flags))), status_bits(status)
    for column, flag in enumerate(flags if status.any() else ()):
        counts[..., column] = (status & flag.bit > 0).sum(axis=-1)
    return counts


def check_status(flags: Sequence[Flag], status: xr.Variable) -> xr.Variable | None:
    """Warn if too many samples of any run are flagged as inaccurate.

    For a lazy `status`, return a lazy zero that warns when it is computed.
    """
    doubts = [flag for flag in flags if flag.kind == "doubt"]
    if not doubts or not status.size or not (status.chunks or status.values.any()):
        return None
    bits = status.copy(data=status_bits(status.data))
    within_run = [dim for dim in ("particle", "time") if dim in bits.dims]
    shares = [((bits & flag.bit) > 0).mean(within_run).max() for flag in doubts]

    def warn(*shares: float) -> np.ndarray:
        if found := raised(doubts, shares):
            warn_from_task("; ".join(f"particles {flag.concern}" for flag in found))
        return np.zeros(())

    zero = xr.apply_ufunc(warn, *shares, dask="parallelized", output_dtypes=[float])
    return zero if zero.chunks is not None else None


def report(flags: Sequence[Flag], every: np.ndarray, flagged: np.ndarray, used: np.ndarray) -> None:
    """Warn of samples that were left out, and of those whose status is in doubt."""
    shares = (flagged / every[..., None]).max(axis=tuple(range(every.ndim)))
    found = raised(flags, shares)
    notes = [f"particles {flag.concern}" for flag in found]
    if (left_out := every - used).any():
        ended = flagged[..., [flag.kind == "event" for flag in flags]].sum(axis=-1)
        has_failed = any(flag.kind == "failure" for flag in found)
        is_masked = not has_failed and bool((left_out > ended).any())
        notes.append(_left_out(every, left_out, has_events=bool(ended.any()), is_masked=is_masked))
    if notes:
        warn_from_task("; ".join(notes))


def _left_out(every: np.ndarray, left_out: np.ndarray, *, has_events: bool, is_masked: bool) -> str:
    if has_events and not is_masked:
        # Of the result that has lost most, and not summed over axes or times.
        worst = np.unravel_index(left_out.argmax(), left_out.shape)
        most, whole, varies = left_out[worst], every[worst], left_out.min() < left_out.max()
        return (
            f"{'up to ' * int(varies)}{most:,.0f} of {whole:,.0f} samples are left out, so this is "
            f"over the survivors, with {'at least ' * int(varies)}{whole - most:,.0f}"
        )
    lost = "lost, " if has_events else ""
    why = f", as they are NaN: {lost}masked, diverged or never written" if is_masked else ""
    return f"{left_out.sum():,.0f} of {every.sum():,.0f} samples are left out{why}"


@contextmanager
def survivors_unsaid() -> Iterator[None]:
    """For a picture or a table that says itself how many survive."""
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "(?!.*diverged).*over the survivors", ValidityWarning)
        yield
