"""How time averages of a steady sum of random modes scatter from one particle to the next."""

from collections.abc import Callable, Mapping, Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from redxr.kernels.fourier_sums import cosine_sums
from redxr.kernels.windows import even_window

Signal = tuple[str, int]  # such as ("x", 2) for the position along z
Form = Sequence[tuple[complex, Signal, Signal]]  # Σ factor · signal · signal

# Frequencies that stand for all in a double sum: the most make it good to 1%, the fewest to 5%.
_FEWEST_ROWS, _MOST_ROWS, _PAIRS = 16, 128, 2**18
_MOST_UNEVEN = 4_000_000  # frequencies × unevenly spaced times, or pairs of such times: 64 MB
_LAGS = 200  # in a geometric row, which stand for all in a sum of even powers
_EVEN = 1e-3  # rad; times whose phases are this close to a regular grid's count as even


class SteadyModes(NamedTuple):
    """Signals Re Σ response · ξ · exp(−iωt) in natural units, where each ⟨ξ ξ†⟩ is 1."""

    omega: np.ndarray
    responses: Mapping[str, np.ndarray]  # by name, over (frequency, axis, component of ξ)
    # From Hermitian M over (frequency, 3, 3) to the variance of each ξ†Mξ, and the part of it
    # that all particles of a seed share.
    power_variance: Callable[[np.ndarray], tuple[np.ndarray, np.ndarray]]
    # If the modes are cells of a continuous spectrum: their widths, and how long it is correlated.
    continuum: tuple[np.ndarray, float] | None = None


class Scatter(NamedTuple):
    """Of a time average."""

    mean: float
    own: float  # its variance among the particles of a seed
    shared: float  # and from seed to seed


def squared_norms(matrices: np.ndarray) -> np.ndarray:
    """Σ|element|² of each, several times faster than with `abs` and `sum`."""
    parts = (matrices.real, matrices.imag) if np.iscomplexobj(matrices) else (matrices,)
    return np.sum([np.einsum("jab,jab->j", part, part) for part in parts], axis=0)


class ModeAverages:
    """Averages of `modes` over `times`, which rise and are in natural units.

    If there are more, give their `count` and some at even ranks.
    """

    def __init__(self, modes: SteadyModes, times: np.ndarray, count: int | None = None) -> None:
        self.modes, self.times, self.count = modes, times - times[0], count or times.size
        self._step = self.times[-1] / max(self.count - 1, 1)
        ranks = np.linspace(0, self.count - 1, times.size).round()
        off_grid = abs(self.times - self._step * ranks).max()
        self._is_even = bool(off_grid * modes.omega.max() < _EVEN)
        self._windows: dict[tuple[int, float], np.ndarray] = {}
        self._correlations: dict[Signal, list[float]] = {}

    @property
    def is_affordable(self) -> bool:
        """Whether the sums are small enough to be part of an analysis."""
        count = self.count
        return self._is_even or count * max(count, self.modes.omega.size) <= _MOST_UNEVEN

    def _response(self, signal: Signal) -> np.ndarray:
        return self.modes.responses[signal[0]][:, signal[1]]

    def _spectrum(self, signal: Signal) -> np.ndarray:
        return (abs(self._response(signal)) ** 2).sum(axis=1) / 2

    def covariance(self, first: Signal, second: Signal) -> float:
        """At one time."""
        return float(np.vdot(self._response(first), self._response(second)).real / 2)

    def _window(self, first: np.ndarray, second: np.ndarray) -> np.ndarray:
        """|The mean of exp(iωt) over the times|², where ω is each `first` plus each `second`."""
        count = self.count
        if count == 1:
            return np.ones((first.size, second.size))
        if not self._is_even:
            left, right = (np.exp(1j * np.outer(each, self.times)) for each in (first, second))
            return abs(left @ right.T / count) ** 2

        return even_window(first, second, self._step, count)

    def survival(self, omega: float) -> float:
        """How much of an oscillation's amplitude is left in its average."""
        return float(self._window(np.array([omega]), np.zeros(1)).item() ** 0.5)

    @cached_property
    def _rows(self) -> tuple[np.ndarray, np.ndarray]:
        """Frequencies at even quantiles of the power, and how many each stands for."""
        if (count := self.modes.omega.size) <= _MOST_ROWS:
            return np.arange(count), np.ones(count)
        size = min(max(_PAIRS // count, _FEWEST_ROWS), _MOST_ROWS)
        powers = [squared_norms(each) for each in self.modes.responses.values()]
        chance = np.mean([power / power.sum() for power in powers], axis=0) * size
        rows = np.unique(np.searchsorted(chance.cumsum(), np.arange(size) + 0.5))
        return rows, 1 / chance[rows].clip(max=1)

    def _matrices(self, form: Form) -> tuple[np.ndarray, np.ndarray]:
        """The symmetric matrix of `form`, and the responses of its signals."""
        signals = list(dict.fromkeys(signal for _, *pair in form for signal in pair))
        matrix = np.zeros((len(signals), len(signals)), complex)
        for factor, first, second in form:
            matrix[signals.index(first), signals.index(second)] += factor
        return (matrix + matrix.T) / 2, np.stack([self._response(s) for s in signals], axis=1)

    def beats(self, form: Form, turning: float = 0.0) -> float:
        """⟨|mean of form · exp(i·turning·t)|²⟩ from pairs of different frequencies."""
        (matrix, response), (rows, weights) = self._matrices(form), self._rows
        spectra = response @ response.conj().swapaxes(1, 2) / 4
        both = np.concatenate([spectra, spectra.conj()]).reshape(2 * len(spectra), -1)
        omega, total = np.append(self.modes.omega, -self.modes.omega), 0.0
        for sign in (1, -1) if turning else (1,):  # without turning, the two are equal
            chosen = rows + (sign < 0) * len(spectra)
            if (sign, turning) not in self._windows:
                window = self._windows[sign, turning] = self._window(omega[chosen] - turning, omega)
                if not turning:  # a frequency with itself is steady, and `powers` has it
                    window[np.arange(rows.size), rows + len(spectra)] = 0
            partners = (self._windows[sign, turning] @ both.view(float)).view(complex)
            left = matrix @ both[chosen].reshape(-1, *matrix.shape) @ matrix.conj()
            total += weights @ (left.reshape(rows.size, -1) * partners).sum(axis=1).real
        return max(total, 0.0) * (2 if turning else 4)

    def _steady_parts(self, form: Form) -> np.ndarray:
        matrix, response = self._matrices(form)
        return response.conj().swapaxes(1, 2) @ matrix @ response / 2

    def powers(self, form: Form) -> Scatter:
        """Of the part of a real `form` that no time averages away: each frequency's power."""
        steady = self._steady_parts(form)
        variance, shared = (part.sum() for part in self.modes.power_variance(steady))
        return Scatter(np.einsum("jaa->", steady).real, max(variance - shared, 0.0), shared)

    def quadratic(self, form: Form) -> Scatter:
        """Of the time average of a real `form`."""
        found = self.powers(form)
        return found._replace(own=found.own + self.beats(form))

    def fourth_order(self, forms: Sequence[Form]) -> float:
        """The variance that Σ form² has beyond its quadratic part; NaN for uneven times."""
        if not self._is_even:
            return np.nan
        count = self.count
        edges = np.append(0, np.unique(np.geomspace(1, count, _LAGS).round()))
        lags = (edges[1:] + edges[:-1] - 1) // 2
        weights = np.diff(edges) * (count - lags) * np.where(lags, 2, 1) / count**2
        # With all terms in each form, if only at a factor of 0, they share one row of signals.
        padding = [(0j, first, second) for form in forms for _, first, second in form]
        parts = [self._matrices([*padding, *form]) for form in forms]
        matrices, response = np.real([matrix for matrix, _ in parts]), parts[0][1]
        spectra = (response @ response.conj().swapaxes(1, 2) / 2).reshape(len(response), -1)
        waves = np.exp(-1j * np.outer(lags * self._step, self.modes.omega))
        lagged = (waves @ spectra).real.reshape(-1, *matrices.shape[1:])
        loops = np.einsum(
            "iab,tbc,jcd,ted->tijae", matrices, lagged, matrices, lagged, optimize=True
        )
        each = 8 * np.einsum("tijaa->tij", loops) ** 2 + 16 * np.einsum(
            "tijab,tijba->tij", loops, loops
        )
        return float(weights @ each.sum(axis=(1, 2)))

    def kurtosis(self, signal: Signal) -> float:
        """The excess, over all particles and seeds."""
        form = [(1, signal, signal)]
        found, gaussian = self.powers(form), (abs(self._steady_parts(form)) ** 2).sum()
        return float(1.5 * (found.own + found.shared - gaussian) / found.mean**2)

    def correlation(self, signal: Signal, order: int) -> list[float]:
        """The means of ρ, ρ², … up to `order` over all pairs of times, with ρ the correlation."""
        if len(self._correlations.get(signal, ())) < order:
            # Further powers cost little beside ρ itself, and the usual moments ask for eight.
            self._correlations[signal] = self._correlation(signal, order + 7 * (order > 1))
        return self._correlations[signal][:order]

    def _correlation(self, signal: Signal, order: int) -> list[float]:
        spectrum, omega, count = self._spectrum(signal), self.modes.omega, self.count
        spectrum = spectrum / spectrum.sum()
        first = float(self._window(np.zeros(1), omega)[0] @ spectrum)
        if count == 1 or order == 1:
            return [first] * order
        if self._is_even:
            # An odd power's sum nearly cancels, so take all the digits that so many phases have.
            digits = max(1e-12, 1e-15 * count)
            rho = cosine_sums(spectrum, omega * self._step, count, digits)
            pairs = np.append(count, 2.0 * np.arange(count - 1, 0, -1))
        else:
            waves = np.exp(1j * np.outer(self.times, omega))
            rho, pairs = ((waves * spectrum) @ waves.conj().T).real.ravel(), np.ones(count**2)
        means, power = [first], rho
        for _ in range(order - 1):
            power = power * rho
            means.append(max(float(pairs @ power) / count**2, 0.0))
        return means
