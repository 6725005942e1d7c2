"""The output times. A regular grid is built in one way only, so that grids align exactly."""

import math
from typing import Any, NamedTuple

import numpy as np

from redxr.core.arguments import finite_array, positive, shown

MAX_SAMPLES = 200_000_000
# The largest phase ωt of any run, in rad. A real electron's τ_int can be this long. Rounding then
# shifts the phase of the whole motion by a tenth, which no statistic notices.
MAX_PHASE = 1e15
_ROUNDING = 1e-12  # times that differ by this share are taken for one


class Times(NamedTuple):
    """The output times in s: `every` times each of the `indices`, or else those `listed`."""

    indices: range
    every: float | None = None
    listed: np.ndarray | None = None

    def values(self) -> np.ndarray:
        """Return the times as an array, in s."""
        if self.listed is not None:
            return self.listed
        assert self.every is not None
        return np.arange(self.indices.start, self.indices.stop, dtype=float) * self.every

    def part(self, part: slice) -> "Times":
        """Return a slice of consecutive times."""
        listed = None if self.listed is None else self.listed[part]
        return Times(self.indices[part], self.every, listed)

    @property
    def size(self) -> int:
        """The number of times."""
        return len(self.indices)

    @property
    def last(self) -> float:
        """The last time, in s."""
        return float(self.part(slice(-1, None)).values()[0])


def regular_times(duration: float, every: float) -> Times:
    """Return the times 0, `every`, 2·`every`, … up to `duration`, all in s."""
    steps = duration / every * (1 + _ROUNDING)  # keeps an end that rounding put just beyond
    if steps >= MAX_SAMPLES:
        raise ValueError(
            f"sample_every={every:.4g} s over duration={duration:.4g} s makes {steps:.3g} samples, "
            f"{steps * 8e-9:.3g} GB for each particle and variable; the limit is {MAX_SAMPLES:,}, "
            "so sample less often or shorten the run (times are in seconds)"
        )
    if steps < 1:
        raise ValueError(
            f"sample_every={every:.4g} s is longer than duration={duration:.4g} s; "
            "give seconds, such as system.period / 20"
        )
    return Times(range(math.floor(steps) + 1), every)


def _count(times: Any) -> int:
    """Return the number of values in a user's `times`, without making an array of them."""
    if isinstance(times, range):  # too long, perhaps, for `len`
        return -((times.start - times.stop) // times.step)
    return len(times) if isinstance(times, list | tuple) else getattr(times, "size", 0)


def listed_times(times: Any) -> Times:
    """Return a user's list of times, and raise unless they increase from 0 on."""
    size = _count(times)
    if size > MAX_SAMPLES:
        raise ValueError(f"times has {size:,} values; the limit is {MAX_SAMPLES:,}, so give fewer")
    values = np.atleast_1d(finite_array("times", times, "s", "any"))
    if values.ndim != 1 or not values.size:
        raise ValueError(f"times={shown(times)} has shape {values.shape}; give a list of seconds")
    if values[0] < 0 or (np.diff(values) <= 0).any():
        raise ValueError(
            f"times={shown(times)} is not increasing from 0 on; sort it and drop repeated or "
            "negative values, as numpy.unique does"
        )
    return Times(range(values.size), listed=values)


def times_after(start: float, times: Times) -> Times:
    """Return the `times` of a run that begins at `start` s; regular ones begin after that."""
    if not start:
        return times
    advice = "the clock goes on, so duration and times count from 0, and not from there"
    if times.every:
        first = math.floor(start / times.every * (1 + _ROUNDING)) + 1
        if first >= times.indices.stop:
            raise ValueError(
                f"the samples end at {times.last:.4g} s, and initial has already reached "
                f"{start:.4g} s; give a longer duration: {advice}"
            )
        return Times(range(first, times.indices.stop), times.every)
    values = times.values()
    if values[0] < start * (1 - _ROUNDING) or values[-1] <= start * (1 + _ROUNDING):
        raise ValueError(
            f"a sample at {values[0]:.4g} s is asked for, and initial has already reached "
            f"{start:.4g} s; give a longer duration or later times: {advice}"
        )
    return listed_times(np.maximum(values, start))


def times_from(duration: Any, sample_every: Any, times: Any, default_duration: float) -> Times:
    """Return the times that `simulate`'s `duration`, `sample_every` and `times` ask for."""
    if duration is not None:
        duration = positive("duration", duration, "s")
    if times is not None:
        listed = listed_times(times)
        if sample_every is not None:
            raise ValueError(f"times and sample_every={shown(sample_every)} conflict; give one")
        if duration is not None and listed.last > duration * (1 + _ROUNDING):
            raise ValueError(f"times run past duration={duration:.4g} s; leave duration out")
        return listed
    duration = duration or default_duration
    if math.isinf(duration):
        raise ValueError(
            "duration=None has no default without a field of modes; give duration or times, in s. "
            "An oscillator settles in a few times system.transient_time"
        )
    if sample_every is None:
        return listed_times(duration)
    return regular_times(duration, positive("sample_every", sample_every, "s"))
