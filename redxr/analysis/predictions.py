"""The scatter of a statistic over repeats of a steady linear run, predicted from its modes."""

import math
from collections.abc import Callable, Mapping, Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from redxr.analysis.kernels import even_window
from redxr.kernels.fourier_sums import cosine_sums
from redxr.model.system import AnyModel

# How time averages of a steady sum of random modes scatter from one particle to the next.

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


# How time averages of Gaussian noise scatter, when the modes are only cells of its spectrum.
#
# A sum over the cells would revive, which the noise never does. So the correlation ends at the
# noise's memory, and a long record's window is averaged over each cell.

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


# The mean and the variance that a statistic has over repeats of a steady linear run.

# A width about the samples' own mean needs that mean to be known: at a third of the variance, as
# for three independent samples, the bias is as large as the scatter.
_VAGUEST_MEAN = 0.26
_FEWEST_FOR_KURTOSIS = 12  # independent samples; with fewer its bias exceeds half its scatter
_MOST_TAIL_SHIFT = 1.5  # in the logarithm of a high moment, up to which the kurtosis explains it


class Design(NamedTuple):
    """What one result pools."""

    model: AnyModel
    averages: ModeAverages
    particles: int
    seeds: float  # how many sets of shared directions they amount to
    axes: tuple[int, ...]  # that the Dataset has kept
    axis: int  # that this result is along


class Prediction(NamedTuple):
    """In natural units; NaN where it is unknown."""

    value: float = math.nan
    own: float = math.nan  # the variance that more particles lower; infinite if a bias swamps it
    shared: float = math.nan  # and that of shared directions

    @property
    def variance(self) -> float:
        """In all."""
        return self.own + self.shared

    def times(self, factor: float) -> "Prediction":
        """Of a multiple of the statistic."""
        return Prediction(self.value * factor, self.own * factor**2, self.shared * factor**2)


Predictor = Callable[[Design], Prediction]


def squares(name: str, *axes: int, factor: float = 1.0) -> list[tuple[complex, Signal, Signal]]:
    """The sum of a signal's squares along `axes`."""
    return [(factor, (name, axis), (name, axis)) for axis in axes]


def quadratic(form: Form, design: Design) -> Prediction:
    """Of the mean of `form`."""
    mean, own, shared = design.averages.quadratic(form)
    return Prediction(mean, own / design.particles, shared / design.seeds)


def predict_mean(name: str, design: Design) -> Prediction:
    """Of the mean of a signal."""
    signal, averages = (name, design.axis), design.averages
    variance = averages.covariance(signal, signal) * averages.correlation(signal, 1)[0]
    return Prediction(0.0, variance / design.particles, 0.0)


def vagueness(name: str, design: Design) -> float:
    """The variance of a signal's mean over that of the signal: 1/n of n independent samples."""
    return design.averages.correlation((name, design.axis), 1)[0] / design.particles


def about_the_mean(found: Prediction, vague: float) -> Prediction:
    """`found` for a spread that is taken about a mean of this `vagueness`."""
    return found._replace(own=found.own * (1 - vague) if vague < _VAGUEST_MEAN else math.nan)


def predict_std(name: str, design: Design) -> Prediction:
    """Of a signal's standard deviation."""
    square = quadratic(squares(name, design.axis), design)
    found = square.times(0.5 / square.value**0.5)._replace(value=square.value**0.5)
    return found if vagueness(name, design) < _VAGUEST_MEAN else found._replace(own=math.nan)


def uncertainty_product(design: Design) -> Prediction:
    """Of 2σₓσₚ."""
    x, p = (design.averages.covariance((n, design.axis), (n, design.axis)) for n in "xp")
    ratio = (p / x) ** 0.5
    form = squares("x", design.axis, factor=ratio) + squares("p", design.axis, factor=1 / ratio)
    return about_the_mean(quadratic(form, design), max(vagueness(n, design) for n in "xp"))


def energy(design: Design) -> Prediction:
    """Of the mean energy on a spring of unit stiffness."""
    return quadratic(squares("x", *design.axes) + squares("p", *design.axes), design).times(0.5)


def kurtosis_samples(design: Design) -> float:
    """How many independent Gaussian samples would give as precise a kurtosis of x."""
    return design.particles / design.averages.correlation(("x", design.axis), 4)[3]


def kurtosis(design: Design) -> Prediction:
    """Of the excess kurtosis of x; its value is that of infinitely many particles and seeds."""
    excess, n = design.averages.kurtosis(("x", design.axis)), kurtosis_samples(design)
    square = quadratic(squares("x", design.axis), design)
    shared = square.shared / square.value**2
    # Pearson's variance for n Gaussian samples, and the first term of Edgeworth's series.
    own = 24 * n * (n - 2) * (n - 3) / ((n + 1) ** 2 * (n + 3) * (n + 5))
    within_seed = excess - 3 * shared * design.seeds
    own *= math.exp(3 * within_seed) if n >= _FEWEST_FOR_KURTOSIS else math.nan
    # One seed's kurtosis goes as the sum of its modes' squared shares of the power, which
    # scatters by about 1.5 times as much as their sum.
    return Prediction(excess, own, (1.5 * within_seed) ** 2 * shared)


def _gaussian_moment(order: int) -> float:
    return float(math.prod(range(order - 1, 0, -2))) if order % 2 == 0 else 0.0


def moment(name: str, order: int, design: Design) -> Prediction:
    """Of the mean of a signal's power, by its Hermite polynomials, which are uncorrelated."""
    signal, averages = (name, design.axis), design.averages
    square, excess = quadratic(squares(name, design.axis), design), averages.kurtosis(signal)
    size = square.value ** (order / 2)
    value = size * _gaussian_moment(order) * math.exp(min(excess * order * (order - 2) / 24, 99))
    second = square.times(order / 2 * value / square.value)
    if abs(shift := excess * order * (order - 1) / 6) > _MOST_TAIL_SHIFT:
        return Prediction(value, math.nan, second.shared)
    rest = sum(
        (math.comb(order, k) * _gaussian_moment(order - k)) ** 2 * (math.factorial(k) * pairs)
        for k, pairs in enumerate(averages.correlation(signal, order), 1)
        if k != 2
    )
    own = second.own + size**2 * math.exp(shift) * rest / design.particles
    return Prediction(value, own, second.shared)
