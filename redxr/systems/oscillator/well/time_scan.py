"""Where a user's force changes in time faster than a step can follow. All is in natural units.

The force is sampled at a few fixed places, many times in each step. A step sees it only at its
start, middle and end, so the parabola through those three values must fit the samples between.
Where it does not, the step is halved until each piece fits. That resolves a kick or a fast
carrier, and closes in on a jump.

What is found depends on the time alone, and not on a run's duration or its chunks. So an extended
archive takes the same steps as the longer run.
"""

import math
from collections.abc import Callable
from functools import cache, lru_cache
from typing import Any, NamedTuple

import numpy as np
from scipy.ndimage import maximum_filter1d, median_filter, minimum_filter1d

from redxr.forces.kernels import Law
from redxr.kernels.compilation import kernel
from redxr.kernels.vectors import Vector

PAGE = 1024  # cells that are sampled at once; a cell is about a step long
WINDOW = 256  # cells that are halved at once
_CELL = 0.98731  # steps; the samples then keep step with no period of the motion
_MARGIN = 16  # cells beside a page, so that the tail of a pulse is seen beside its peak
_FIRST_SAMPLES = 128  # in a cell
_FEWEST_SAMPLES = 8
_MOST_SAMPLES = 4096
_PIECE_SAMPLES = 16
# Of the force's range, by which a sine misses at five and at seven steps in a period. The steps err
# more with a force that depends on the motion.
_UNIFORM_MISFIT = 1e-2
_MISFIT = 3e-3
_GROSS_MISFIT = 0.1  # of its range close by, as in a pulse's wing; down to this share
_FAINT = 1e-6
_ODD_MISFIT = 30  # a cell also fails by so many times its neighbours', plus this
_ODD_FORCE = 2e-3
_NEGLIGIBLE = 1e-9  # a force; or that share of it, if it is over 1
_PIECE_ERROR = 3e-6  # of the impulse in a step, for each piece
_BEARABLE = 1e-3  # the same for all the pieces of a step together, if they are too many to halve
_NEIGHBOURS = 3  # cells on each side of one that fails, which are halved with it
_MOST_HALVINGS = 27  # the Stepper counts time in 2⁻³⁰ of a step
_MOST_PIECES = 2**16  # of one length in a window
_ISOLATED = 100  # times its neighbours' roughness, by which a lone sample stands out
_AROUND = np.outer([-1, 1], 4.0 ** -np.arange(11)).ravel() / _FEWEST_SAMPLES  # a hint, in cells

# The weights with which the forces at the places and along the axes make one number.
_PLACE_WEIGHTS = (0.61, 0.23, 0.16)
_AXIS_WEIGHTS = (1.0, 0.73, 0.41)


class Pieces(NamedTuple):
    """The stretches of a window that each need a step of their own."""

    start: np.ndarray
    halvings: np.ndarray  # of a cell, which give the length
    lost: float  # the time from which the force was too fast to follow; else infinite
    work: int  # the number of samples that it took


class Page(NamedTuple):
    """What the samples of a page show."""

    cells: np.ndarray  # the numbers of those that are to be halved
    errors: np.ndarray  # the error of the impulse that is allowed in each of their pieces
    samples: int  # in a cell
    changes: bool  # whether the force changes at all
    lone: float  # the time of a kick so short that others like it may be missed; else infinite


@cache
def _summing_kernel(force: Callable[..., Vector]) -> Any:
    def add_force(times: np.ndarray, places: Any, parameters: Any, out: np.ndarray) -> None:
        for index in range(times.size):
            for x, v, weight in places:
                a, b, c = force(x, v, times[index], parameters)
                value = a * weight[0] + b * weight[1] + c * weight[2]
                if math.isfinite(value):
                    out[index] += value

    return kernel(add_force, variant=None)


@cache
def _parabolas(samples: int) -> np.ndarray:
    """Return Lagrange's basis for a cell's start, middle and end, at all its samples."""
    u = np.linspace(0, 1, samples + 1)
    return np.array([(2 * u - 1) * (u - 1), 4 * u * (1 - u), u * (2 * u - 1)])


def _misfits(values: np.ndarray) -> np.ndarray:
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
    hints : numpy.ndarray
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
        hints: np.ndarray,
        step: float,
        last_time: float,
    ) -> None:
        self.cell = _CELL * step
        self._hints = hints
        self._last_time = last_time
        weights = [tuple(place * axis for axis in _AXIS_WEIGHTS) for place in _PLACE_WEIGHTS]
        self._misfit = _MISFIT if any(len(own) > 1 for own in states) else _UNIFORM_MISFIT
        self._terms = [
            (law, tuple((*state, weight) for state, weight in zip(own, weights, strict=False)))
            for law, own in zip(laws, states, strict=True)
        ]
        # A page keeps little, and a window up to some MB.
        self.page = lru_cache(maxsize=2**16)(self._page)
        self.pieces = lru_cache(maxsize=128)(self._pieces)
        self.lost = cache(lambda window: self.pieces(window).lost)
        self._hinted_samples = cache(self._samples_for_hints)

    def force(self, times: np.ndarray) -> np.ndarray:
        """Return a weighted sum of the laws' forces, at `times` of any shape."""
        flat = times.ravel().clip(0, self._last_time)
        out = np.zeros(times.size)
        for law, places in self._terms:
            _summing_kernel(law.force)(flat, places, law.parameters, out)
        return out.reshape(times.shape)

    def windows(self, page: int) -> list[int]:
        """Return the numbers of the windows on this page that have pieces."""
        return np.unique(self.page(page).cells // WINDOW).tolist()

    def changes_at_hints(self) -> bool:
        """Return True if the force differs between any of the hints, however late they are."""
        return _varies(self.force(np.append(np.add.outer(self._hints, _AROUND * self.cell), 0)))

    def _lone(self, times: np.ndarray, samples: int) -> np.ndarray:
        """Return the `times` at which a kick fits between two of so many `samples` in a cell."""
        return times[
            _is_lone(self.force(times[:, None] + np.arange(-3, 4) * (self.cell / samples)))
        ]

    def _samples_for(self, times: np.ndarray, samples: int) -> tuple[int, np.ndarray]:
        """Return the samples in a cell that cannot miss a kick like those at `times`.

        The count is doubled from `samples` on, until no such kick fits between two of them. Also
        returned are the times of the kicks that still do so at the highest count.
        """
        while True:
            times = self._lone(times, samples)
            if not times.size or samples >= _MOST_SAMPLES:
                return samples, times
            samples *= 2

    def _samples_for_hints(self, pages: int) -> tuple[int, np.ndarray]:
        """Return `_samples_for` the hints on so many `pages`, and for the first page's kicks."""
        hints = self._hints[self._hints < pages * PAGE * self.cell]
        around = np.add.outer(hints, _AROUND * self.cell).ravel()
        peaks = self._sample(0, _FIRST_SAMPLES)[1] if pages > 1 else ()
        return self._samples_for(np.append(around, peaks), _FEWEST_SAMPLES)

    def _page(self, number: int) -> Page:
        """Return what the samples show on the page with this number."""
        # Samples thin out with the time, so that a long run's scan costs less than its steps.
        usual = max(_FIRST_SAMPLES >> (number // 2).bit_length(), _FEWEST_SAMPLES)
        hinted, too_short = self._hinted_samples(1 << number.bit_length())
        page, peaks = self._sample(number, max(usual, hinted))
        lone = self._lone(peaks, 2 * page.samples)
        if lone.size:
            needed, unresolved = self._samples_for(lone, page.samples)
            page = self._sample(number, needed)[0]
            # Later pages take after the first. On those, it was luck that such a kick was hit.
            lone = lone if number else unresolved
        return page._replace(lone=max(min([*too_short, *lone], default=math.inf), 0.0))

    def _sample(self, number: int, samples: int) -> tuple[Page, np.ndarray]:
        """Return a page with so many `samples` in a cell, and the peaks of its failing cells."""
        first = number * PAGE - _MARGIN
        count = PAGE + 2 * _MARGIN
        flat = self.force((first + np.arange(count * samples + 1) / samples) * self.cell)
        if not _varies(flat):
            return Page(np.empty(0, int), np.empty(0), samples, False, math.inf), np.empty(0)
        values = np.lib.stride_tricks.sliding_window_view(flat, samples + 1)[::samples]
        misfits = _misfits(values)
        worst = misfits.max(axis=1)
        # The median of three leaves out a kick, whose height would hide a lower one.
        smooth = np.median(values[:, :: samples // 2], axis=1)
        spread = maximum_filter1d(smooth, WINDOW) - minimum_filter1d(smooth, WINDOW)
        floor = _NEGLIGIBLE * np.maximum(abs(smooth), 1)
        near = 2 * _NEIGHBOURS + 1
        highs = values.max(axis=1)
        lows = values.min(axis=1)
        close_by = maximum_filter1d(highs, near) - minimum_filter1d(lows, near)
        bounds = [
            self._misfit * spread,
            _GROSS_MISFIT * close_by + _FAINT * spread,
            _ODD_MISFIT * median_filter(worst, 15) + _ODD_FORCE,
        ]
        fails = worst > np.maximum(np.min(bounds, axis=0), floor)
        sizes = np.max([spread.clip(max=1), maximum_filter1d(misfits.mean(axis=1), near), floor], 0)
        own = np.arange(_MARGIN, _MARGIN + PAGE)
        halved = own[maximum_filter1d(fails, near)[own]]
        failing = own[fails[own]]
        away = abs(values[failing] - smooth[failing, None])
        peaks = (first + failing + away.argmax(axis=1) / samples) * self.cell
        errors = _PIECE_ERROR * self.cell * sizes[halved]
        # The faint tail of a kick between two samples is no sight of it.
        changes = bool(fails.any()) or _varies(smooth)
        return Page(first + halved, errors, samples, changes, math.inf), peaks

    def _pieces(self, window: int) -> Pieces:
        """Return the pieces of the window with this number."""
        page = self.page(window * WINDOW // PAGE)
        inside = page.cells // WINDOW == window
        starts = page.cells[inside].astype(float)
        allowed = page.errors[inside]
        found = []
        work = 0
        lost = math.inf
        bearable = allowed.sum() * _BEARABLE / _PIECE_ERROR
        for halvings in range(_MOST_HALVINGS + 1):
            # Each piece keeps the samples of its cell, so that none loses a kick that was seen.
            samples = max(page.samples >> halvings, _PIECE_SAMPLES)
            length = 0.5**halvings
            times = (starts[:, None] + np.linspace(0, length, samples + 1)) * self.cell
            errors = _misfits(self.force(times)).mean(axis=1) * (length * self.cell)
            work = work + times.size
            fits = errors <= allowed
            if halvings == _MOST_HALVINGS or 2 * (~fits).sum() > _MOST_PIECES:
                if errors[~fits].sum() > bearable:
                    lost = float(starts[~fits].min() * self.cell)
                fits[:] = True
            # A piece that would fit at four times its length, as beside a jump, needs no step.
            needed = starts[fits & (errors > allowed / 4**4)] * self.cell
            found.append((needed, np.full(needed.size, halvings, np.int8)))
            starts = np.concatenate([starts[~fits], starts[~fits] + length / 2])
            allowed = np.tile(allowed[~fits], 2)
            if not starts.size:
                break
        start, halved = map(np.concatenate, zip(*found, strict=True))
        return Pieces(start[start < lost], halved[start < lost], lost, work)


def _varies(values: np.ndarray) -> bool:
    """Return True if the `values` differ by more than rounding."""
    low, high = values.min(), values.max()
    return bool(high - low > 1e-14 * max(abs(low), abs(high)))


def _is_lone(values: np.ndarray) -> np.ndarray:
    """Return True for each row of seven evenly spaced `values` whose middle one stands alone."""
    even, odd = values[:, 4:] + values[:, 2::-1], values[:, 4:] - values[:, 2::-1]
    # The middle value, as the four nearest and the four furthest neighbours predict it.
    inner, outer = (4 * even[:, 0] - even[:, 1]) / 6, (9 * even[:, 1] - 4 * even[:, 2]) / 10
    roughness = abs(inner - outer) + abs(odd[:, 0] - odd[:, 1] / 2)
    return abs(values[:, 3] - inner) > _ISOLATED * roughness + _NEGLIGIBLE * (1 + abs(inner))
