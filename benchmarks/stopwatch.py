"""Timing on one core, and tables of ratios."""

import functools
import os
import time
from contextlib import contextmanager, suppress
from pathlib import Path

import dask
import numpy as np

from redxr.cli.console import text_table


@contextmanager
def pinned():
    """Hold every thread of this process to one core, where the system allows it."""
    if not hasattr(os, "sched_setaffinity"):
        yield
        return

    def pin(cores):
        for thread in Path("/proc/self/task").iterdir():
            with suppress(ProcessLookupError):
                os.sched_setaffinity(int(thread.name), cores)

    allowed = os.sched_getaffinity(0)
    pin({min(allowed)})
    try:
        yield
    finally:
        pin(allowed)


def one_core(job):
    @functools.wraps(job)
    def run():
        with pinned(), dask.config.set(scheduler="synchronous"):
            job()

    return run


def best(function, repeats=3):
    """The shortest time of `function`, and its result. Compilation falls in the first."""
    times = []
    for _ in range(repeats):
        start = time.perf_counter()
        result = function()
        times.append(time.perf_counter() - start)
    return min(times), result


def share(owner, name, function):
    """The share of its time that `function` spends in owner.name, within the same call."""
    original, spent = getattr(owner, name), []

    def timed(*arguments, **keywords):
        seconds, result = best(lambda: original(*arguments, **keywords), 1)
        spent.append(seconds)
        return result

    setattr(owner, name, timed)
    try:
        total = sum(best(function, 1)[0] for _ in range(2))
    finally:
        setattr(owner, name, original)
    return sum(spent) / total


def error(x, reference, system):
    return (
        np.abs(np.squeeze(np.asarray(x)) - np.squeeze(np.asarray(reference))).max() / system.sigma_x
    )


def duration(seconds):
    unit, name = next(pair for pair in ((1, "s"), (1e-3, "ms"), (0, "µs")) if seconds >= pair[0])
    return f"{seconds / (unit or 1e-6):.3g} {name}"


def report(*rows, each="a particle", unit="error / σₓ"):
    """Rows of (method, seconds, error or None); ratios are to the first."""
    rows = [row for row in rows if row]
    lines = [
        (
            name,
            duration(seconds),
            f"{(r := seconds / rows[0][1]):,.{2 if r < 10 else 0}f}",
            "" if miss is None else f"{miss:.0e}",
        )
        for name, seconds, miss in rows
    ]
    print(text_table([("method", f"time for {each}", "ratio", unit), *lines]), flush=True)
