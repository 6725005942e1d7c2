"""Where a user's force changes in time faster than a step can follow. All is in natural units.

The force is sampled at a few fixed places, many times in each step. A step sees it only at its
start, middle and end, so the parabola through those three values must fit the samples between.
Where it does not, the step is halved until each piece fits. That resolves a kick or a fast
carrier, and closes in on a jump.

Time is divided into cells, each about a step long. The cells are sampled a batch at a time, and
halved a window at a time. A kick is called isolated if it fits between two samples.

What is found depends on the time alone, and not on a run's duration or its chunks. So an extended
archive takes the same steps as the longer run.
"""

import math
from functools import cache, lru_cache
from typing import Any, NamedTuple

import numpy as np
from scipy.ndimage import maximum_filter1d, median_filter, minimum_filter1d

from redxr.forces.kernels import Law, fingerprint
from redxr.kernels.compilation import kernel
from redxr.kernels.vectors import Vector

BATCH_CELLS = 1024  # cells that are sampled at once; a cell is about a step long
WINDOW_CELLS = 256  # cells that are halved at once
# A cell's length in steps, so that the samples are in step with no period of the motion.
_CELL_STEPS = 0.98731
_MARGIN = 16  # cells beside a batch, so that the tail of a pulse is seen beside its peak
_FIRST_SAMPLES = 128  # in a cell of the first batches
_FEWEST_SAMPLES = 8  # in any cell
_MOST_SAMPLES = 4096  # in any cell
_PIECE_SAMPLES = 16  # the fewest in a piece
# The residual that is allowed, as a share of the force's range: that of a sine at five and at seven
# steps in a period. The steps err more with a force that depends on the motion.
_MAX_UNIFORM_RESIDUAL = 1e-2
_MAX_RESIDUAL = 3e-3
_LOCAL_RESIDUAL = 0.1  # the residual allowed as a share of the range close by, as in a pulse's wing
_FAINT_SHARE = 1e-6  # plus this share of the whole range
_OUTLIER_FACTOR = 30  # a cell also fails with so many times its neighbours' residual
_OUTLIER_FORCE = 2e-3  # plus this force
_NEGLIGIBLE = 1e-9  # a negligible force; or that share of the force, if it is over 1
_PIECE_ERROR = 3e-6  # the error allowed in each piece, as a share of the impulse in a step
# That share for all the pieces of a step together, if they are too many to halve.
_STEP_ERROR = 1e-3
_NEIGHBOURS = 3  # cells on each side of one that fails, which are halved with it
_MOST_HALVINGS = 27  # the Stepper counts time in 2⁻³⁰ of a step
_MOST_PIECES = 2**16  # of one length in a window
_ISOLATION_FACTOR = 100  # times its neighbours' roughness, by which an isolated sample stands out
# Offsets from a likely time, in cells.
_OFFSETS = np.outer([-1, 1], 4.0 ** -np.arange(11)).ravel() / _FEWEST_SAMPLES

# The weights with which the forces at the places and along the axes make one number.
_PLACE_WEIGHTS = (0.61, 0.23, 0.16)
_AXIS_WEIGHTS = (1.0, 0.73, 0.41)


class Pieces(NamedTuple):
    """The stretches of a window that each need a step of their own."""

    start: np.ndarray
    halvings: np.ndarray  # of a cell, which give the length
    too_fast_from: float  # the time from which the force was too fast to follow; else infinite
    work: int  # the number of samples that it took


class Batch(NamedTuple):
    """What the samples of a batch of cells show."""

    cells: np.ndarray  # the numbers of those that are to be halved
    errors: np.ndarray  # the error of the impulse that is allowed in each of their pieces
    samples: int  # in a cell
    changes: bool  # whether the force changes at all
    # The time of a kick so short that others like it may be missed; else infinite.
    short_kick: float


@cache
def _summing_kernel(law: Law) -> Any:
    """Return a kernel that adds a weighted sum of a force at fixed places to `out`, by time."""
    force = law.force

    def add_force(times: np.ndarray, places: Any, parameters: Any, out: np.ndarray) -> None:
        for index in range(times.size):
            for x, v, weight in places:
                a, b, c = force(x, v, times[index], parameters)
                value = a * weight[0] + b * weight[1] + c * weight[2]
                if math.isfinite(value):
                    out[index] += value

    return kernel(add_force, repr(fingerprint(law)) if law.cacheable else None)


@cache
def _parabolas(samples: int) -> np.ndarray:
    """Return Lagrange's basis for a cell's start, middle and end, at all its samples."""
    u = np.linspace(0, 1, samples + 1)
    return np.array([(2 * u - 1) * (u - 1), 4 * u * (1 - u), u * (2 * u - 1)])


def _residuals(values: np.ndarray) -> np.ndarray:
    """Return how far the `values` (cell, sample) are from each cell's parabola."""
    samples = values.shape[1] - 1
    return abs(values - np.einsum("ck,ks->cs", values[:, :: samples // 2], _parabolas(samples)))


class TimeScan:
    """The laws' dependence on time, sampled as far as it is asked for.

    Parameters
    ----------
    laws : tuple of Law
        Forces that read the time.
    states : tuple
        For each law, up to three pairs of x and v at which it is sampled.
    likely_times : numpy.ndarray
        Times at which something may happen, which are looked at closely.
    step : float
        The length of a step.
    last_time : float
        The time up to which the laws have values.
    """

    def __init__(
        self,
        laws: tuple[Law, ...],
        states: tuple[tuple[tuple[Vector, Vector], ...], ...],
        likely_times: np.ndarray,
        step: float,
        last_time: float,
    ) -> None:
        self.cell = _CELL_STEPS * step
        self._likely_times = likely_times
        self._last_time = last_time
        weights = [tuple(place * axis for axis in _AXIS_WEIGHTS) for place in _PLACE_WEIGHTS]
        self._max_residual = (
            _MAX_RESIDUAL if any(len(of_law) > 1 for of_law in states) else _MAX_UNIFORM_RESIDUAL
        )
        self._terms = [
            (law, tuple((*state, weight) for state, weight in zip(of_law, weights, strict=False)))
            for law, of_law in zip(laws, states, strict=True)
        ]
        # A batch keeps little, and a window up to some MB.
        self.batch = lru_cache(maxsize=2**16)(self._batch)
        self.pieces = lru_cache(maxsize=128)(self._pieces)
        self.too_fast_from = cache(lambda window: self.pieces(window).too_fast_from)
        self._likely_samples = cache(self._samples_for_likely_times)

    def force(self, times: np.ndarray) -> np.ndarray:
        """Return a weighted sum of the laws' forces, at `times` of any shape."""
        flat = times.ravel().clip(0, self._last_time)
        out = np.zeros(times.size)
        for law, places in self._terms:
            _summing_kernel(law._replace(parameters=()))(flat, places, law.parameters, out)
        return out.reshape(times.shape)

    def windows(self, batch: int) -> list[int]:
        """Return the numbers of the windows in this batch that have pieces."""
        return np.unique(self.batch(batch).cells // WINDOW_CELLS).tolist()

    def changes_at_likely_times(self) -> bool:
        """Return True if the force differs between any of the likely times, however late."""
        return _varies(
            self.force(np.append(np.add.outer(self._likely_times, _OFFSETS * self.cell), 0))
        )

    def _isolated_kicks(self, times: np.ndarray, samples: int) -> np.ndarray:
        """Return the `times` at which a kick fits between two of so many `samples` in a cell."""
        return times[
            _is_isolated(self.force(times[:, None] + np.arange(-3, 4) * (self.cell / samples)))
        ]

    def _samples_for(self, times: np.ndarray, samples: int) -> tuple[int, np.ndarray]:
        """Return the samples in a cell that cannot miss a kick like those at `times`.

        The count is doubled from `samples` on, until no such kick fits between two of them. Also
        returned are the times of the kicks that still do so at the highest count.
        """
        while True:
            times = self._isolated_kicks(times, samples)
            if not times.size or samples >= _MOST_SAMPLES:
                return samples, times
            samples *= 2

    def _samples_for_likely_times(self, batches: int) -> tuple[int, np.ndarray]:
        """Return the samples in a cell that the known kicks need, and the kicks still too short.

        Known are those at the likely times within so many `batches`, and those in the first batch.
        """
        early = self._likely_times[self._likely_times < batches * BATCH_CELLS * self.cell]
        around = np.add.outer(early, _OFFSETS * self.cell).ravel()
        peaks = self._sample(0, _FIRST_SAMPLES)[1] if batches > 1 else ()
        return self._samples_for(np.append(around, peaks), _FEWEST_SAMPLES)

    def _batch(self, number: int) -> Batch:
        """Return what the samples show in the batch with this number."""
        # Samples thin out with the time, so that a long run's scan costs less than its steps.
        usual = max(_FIRST_SAMPLES >> (number // 2).bit_length(), _FEWEST_SAMPLES)
        for_likely_times, too_short = self._likely_samples(1 << number.bit_length())
        batch, peaks = self._sample(number, max(usual, for_likely_times))
        isolated = self._isolated_kicks(peaks, 2 * batch.samples)
        if isolated.size:
            needed, unresolved = self._samples_for(isolated, batch.samples)
            batch = self._sample(number, needed)[0]
            # Only the first batch sets the others' samples. In those, hitting such a kick was luck.
            isolated = isolated if number else unresolved
        return batch._replace(short_kick=max(min([*too_short, *isolated], default=math.inf), 0.0))

    def _sample(self, number: int, samples: int) -> tuple[Batch, np.ndarray]:
        """Return a batch with so many `samples` in a cell, and the peaks of its failing cells."""
        first = number * BATCH_CELLS - _MARGIN
        count = BATCH_CELLS + 2 * _MARGIN
        flat = self.force((first + np.arange(count * samples + 1) / samples) * self.cell)
        if not _varies(flat):
            return Batch(np.empty(0, int), np.empty(0), samples, False, math.inf), np.empty(0)
        values = np.lib.stride_tricks.sliding_window_view(flat, samples + 1)[::samples]
        residuals = _residuals(values)
        worst = residuals.max(axis=1)
        # The median of three leaves out a kick, whose height would hide a lower one.
        smooth = np.median(values[:, :: samples // 2], axis=1)
        spread = maximum_filter1d(smooth, WINDOW_CELLS) - minimum_filter1d(smooth, WINDOW_CELLS)
        floor = _NEGLIGIBLE * np.maximum(abs(smooth), 1)
        near = 2 * _NEIGHBOURS + 1
        highs = values.max(axis=1)
        lows = values.min(axis=1)
        close_by = maximum_filter1d(highs, near) - minimum_filter1d(lows, near)
        bounds = [
            self._max_residual * spread,
            _LOCAL_RESIDUAL * close_by + _FAINT_SHARE * spread,
            _OUTLIER_FACTOR * median_filter(worst, 15) + _OUTLIER_FORCE,
        ]
        fails = worst > np.maximum(np.min(bounds, axis=0), floor)
        sizes = np.max(
            [spread.clip(max=1), maximum_filter1d(residuals.mean(axis=1), near), floor], 0
        )
        inner = np.arange(_MARGIN, _MARGIN + BATCH_CELLS)
        halved = inner[maximum_filter1d(fails, near)[inner]]
        failing = inner[fails[inner]]
        away = abs(values[failing] - smooth[failing, None])
        peaks = (first + failing + away.argmax(axis=1) / samples) * self.cell
        errors = _PIECE_ERROR * self.cell * sizes[halved]
        # The faint tail of a kick between two samples does not count as seeing it.
        changes = bool(fails.any()) or _varies(smooth)
        return Batch(first + halved, errors, samples, changes, math.inf), peaks

    def _pieces(self, window: int) -> Pieces:
        """Return the pieces of the window with this number."""
        batch = self.batch(window * WINDOW_CELLS // BATCH_CELLS)
        inside = batch.cells // WINDOW_CELLS == window
        starts = batch.cells[inside].astype(float)
        allowed = batch.errors[inside]
        found = []
        work = 0
        too_fast_from = math.inf
        total_allowed = allowed.sum() * _STEP_ERROR / _PIECE_ERROR
        for halvings in range(_MOST_HALVINGS + 1):
            # Each piece keeps the samples of its cell, so that none loses a kick that was seen.
            samples = max(batch.samples >> halvings, _PIECE_SAMPLES)
            length = 0.5**halvings
            times = (starts[:, None] + np.linspace(0, length, samples + 1)) * self.cell
            errors = _residuals(self.force(times)).mean(axis=1) * (length * self.cell)
            work = work + times.size
            fits = errors <= allowed
            if halvings == _MOST_HALVINGS or 2 * (~fits).sum() > _MOST_PIECES:
                if errors[~fits].sum() > total_allowed:
                    too_fast_from = float(starts[~fits].min() * self.cell)
                fits[:] = True
            # A piece that would fit at four times its length, as beside a jump, needs no step.
            needed = starts[fits & (errors > allowed / 4**4)] * self.cell
            found.append((needed, np.full(needed.size, halvings, np.int8)))
            starts = np.concatenate([starts[~fits], starts[~fits] + length / 2])
            allowed = np.tile(allowed[~fits], 2)
            if not starts.size:
                break
        start, halved = map(np.concatenate, zip(*found, strict=True))
        return Pieces(
            start[start < too_fast_from], halved[start < too_fast_from], too_fast_from, work
        )


def _varies(values: np.ndarray) -> bool:
    """Return True if the `values` differ by more than rounding."""
    low, high = values.min(), values.max()
    return bool(high - low > 1e-14 * max(abs(low), abs(high)))


def _is_isolated(values: np.ndarray) -> np.ndarray:
    """Return True for each row of seven evenly spaced `values` whose middle one stands out."""
    even, odd = values[:, 4:] + values[:, 2::-1], values[:, 4:] - values[:, 2::-1]
    # The middle value, as the four nearest and the four furthest neighbours predict it.
    inner, outer = (4 * even[:, 0] - even[:, 1]) / 6, (9 * even[:, 1] - 4 * even[:, 2]) / 10
    roughness = abs(inner - outer) + abs(odd[:, 0] - odd[:, 1] / 2)
    return abs(values[:, 3] - inner) > _ISOLATION_FACTOR * roughness + _NEGLIGIBLE * (
        1 + abs(inner)
    )
