"""How time averages of Gaussian noise scatter, when the modes are only cells of its spectrum.

A sum over the cells would revive, which the noise never does. So the correlation ends at the
noise's memory, and a long record's window is averaged over each cell.
"""

import numpy as np

from redxr.analysis.mode_averages import Form, ModeAverages, Scatter, Signal, SteadyModes
from redxr.kernels.fourier_sums import cosine_sums

_MOST_PAIRED_TIMES = 200  # times, of which every pair is taken


class ContinuumAverages(ModeAverages):
    """The means, the squares and the kurtosis of single signals."""

    def __init__(self, modes: SteadyModes, times: np.ndarray, count: int | None = None) -> None:
        super().__init__(modes, times, count)
        assert modes.continuum is not None
        self._widths, self._memory = modes.continuum

    @property
    def is_affordable(self) -> bool:
        return self._is_even or self.times.size == self.count <= _MOST_PAIRED_TIMES

    def quadratic(self, form: Form) -> Scatter:
        ((factor, signal, other),) = form
        assert signal == other
        mean = factor.real * self.covariance(signal, signal)
        return Scatter(mean, 2 * mean**2 * self.correlation(signal, 2)[1], 0.0)

    def _correlation(self, signal: Signal, order: int) -> list[float]:
        if (count := self.count) == 1 or not self._step:
            return [1.0] * order
        spectrum, omega = self._spectrum(signal), self.modes.omega
        spectrum = spectrum / spectrum.sum() + 0j
        if self._is_even:
            size = min(count, int(self._memory / self._step) + 2)
            rho = cosine_sums(spectrum, omega * self._step, size, 1e-9)
            rho[np.arange(size) * self._step > self._memory] = 0
            pairs = np.append(count, 2.0 * (count - np.arange(1, size)))
        else:
            lags = abs(self.times - self.times[:, None])
            lags, pairs = np.unique(lags[lags <= self._memory], return_counts=True)
            parts = np.array_split(lags, lags.size // 500 + 1)
            rho = np.concatenate([np.cos(np.outer(part, omega)) @ spectrum.real for part in parts])
        means = [max(float(pairs @ rho**power) / count**2, 0.0) for power in range(1, order + 1)]
        if self._is_even:  # the first sum nearly cancels, so take it over the frequencies
            means[0] = float(self._cell_windows() @ spectrum.real)
        return means

    def _cell_windows(self) -> np.ndarray:
        """Where a cell spans its fringes, Poisson's kernel has the window's area and its tails."""
        omega, count, kept = self.modes.omega, self.count, np.exp(-1 / self.count)
        ends = (omega + np.outer([-0.5, 0.5], self._widths)) * self._step
        low, high = 2 * np.arctan2(kept * np.sin(ends), 1 - kept * np.cos(ends))
        smooth = (1 + (high - low) / (self._widths * self._step)) / count
        is_resolved = self._widths * self._step * count < 1
        return np.where(is_resolved, self._window(np.zeros(1), omega)[0], smooth)
