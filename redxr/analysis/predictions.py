"""The mean and variance of a statistic over repeats of a steady linear run, from its modes.

`ModeAverages` tells how time averages of a sum of random modes scatter from one particle to the
next, and `ContinuumAverages` does so for Gaussian noise. The functions below them turn that into
the prediction for a statistic of many particles.

Each variance has two components. `within_seed` is the sampling variance among the particles of one
seed, which falls as their number grows. `shared` is the variance between seeds, which arises where
all particles of a seed share the directions of their modes.
"""

import math
from collections.abc import Callable, Mapping, Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from redxr.analysis.kernels import even_window, row_squares, small_products
from redxr.kernels.fourier_sums import cosine_sums
from redxr.model.system import AnyModel

Signal = tuple[str, int]  # such as ("x", 2) for the position along z
Form = Sequence[tuple[complex, Signal, Signal]]  # Σ factor · signal · signal

# Frequencies that stand for all in a double sum: the most make it good to 1%, the fewest to 5%.
_FEWEST_ROWS = 16
_MOST_ROWS = 128
_PAIRS = 2**18  # of frequencies, which sets the number of rows between those limits
_MOST_UNEVEN = 4_000_000  # frequencies × unevenly spaced times, or pairs of such times: 64 MB
_LAGS = 200  # in a geometric row, which stand for all in a sum of even powers
_GRID_TOLERANCE = 1e-3  # rad; times whose phases are this close to a regular grid's count as even

_MOST_PAIRED_TIMES = 200  # uneven times in a continuum, where every pair is summed

# A width about the sample mean needs that mean to be precise. If its variance is a third of the
# signal's, as for three independent samples, the width's bias is as large as its scatter.
_MOST_MEAN_VARIANCE = 0.26
_FEWEST_FOR_KURTOSIS = 12  # independent samples; with fewer its bias exceeds half its scatter
_MOST_TAIL_SHIFT = 1.5  # in the logarithm of a high moment, up to which the kurtosis explains it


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
    """The mean of a time average, and the two components of its variance."""

    mean: float
    within_seed: float  # its variance among the particles of a seed
    shared: float  # its variance between seeds


def squared_norms(matrices: np.ndarray) -> np.ndarray:
    """Return each matrix's Σ|element|², several times faster than with `abs` and `sum`."""
    parts = np.ascontiguousarray(matrices).view(matrices.real.dtype)  # real and imaginary
    return row_squares(parts.reshape(len(parts), -1))


class ModeAverages:
    """The statistics of averages of `modes` over `times`, which rise and are in natural units.

    For a long record, give the `count` of all its times, and some of them at evenly spaced ranks.
    """

    def __init__(self, modes: SteadyModes, times: np.ndarray, count: int | None = None) -> None:
        self.modes = modes
        self.times = times - times[0]
        self.count = count or times.size
        self._step = self.times[-1] / max(self.count - 1, 1)
        ranks = np.linspace(0, self.count - 1, times.size).round()
        off_grid = abs(self.times - self._step * ranks).max()
        self._is_even = bool(off_grid * modes.omega.max() < _GRID_TOLERANCE)
        self._windows: dict[tuple[int, float], np.ndarray] = {}
        self._correlations: dict[Signal, list[float]] = {}

    @property
    def is_affordable(self) -> bool:
        """True if the sums are small enough to be part of an analysis."""
        count = self.count
        return self._is_even or count * max(count, self.modes.omega.size) <= _MOST_UNEVEN

    def _response(self, signal: Signal) -> np.ndarray:
        """Return a signal's response over (frequency, component of ξ)."""
        return self.modes.responses[signal[0]][:, signal[1]]

    def _spectrum(self, signal: Signal) -> np.ndarray:
        """Return each frequency's contribution to a signal's variance."""
        return (abs(self._response(signal)) ** 2).sum(axis=1) / 2

    def covariance(self, first: Signal, second: Signal) -> float:
        """Return the covariance of two signals at the same time."""
        return float(np.vdot(self._response(first), self._response(second)).real / 2)

    def _window(self, first: np.ndarray, second: np.ndarray, two_sided: bool = False) -> np.ndarray:
        """Return |mean of exp(iωt) over the times|², for ω = each `first` + each `second`.

        If `two_sided`, −`second` follows `second`.
        """
        count = self.count
        if count > 1 and self._is_even:
            return even_window(first, second, self._step, count, two_sided)
        second = np.append(second, -second) if two_sided else second
        if count == 1:
            return np.ones((first.size, second.size))
        left, right = (np.exp(1j * np.outer(each, self.times)) for each in (first, second))
        return abs(left @ right.T / count) ** 2

    def survival(self, omega: float) -> float:
        """Return the share of an oscillation's amplitude that is left in its time average."""
        return float(self._window(np.array([omega]), np.zeros(1)).item() ** 0.5)

    @cached_property
    def _rows(self) -> tuple[np.ndarray, np.ndarray]:
        """The indices of frequencies at even quantiles of the power, and their weights in a sum."""
        count = self.modes.omega.size
        if count <= _MOST_ROWS:
            return np.arange(count), np.ones(count)
        size = min(max(_PAIRS // count, _FEWEST_ROWS), _MOST_ROWS)
        powers = [squared_norms(each) for each in self.modes.responses.values()]
        inclusion = np.mean([power / power.sum() for power in powers], axis=0) * size
        rows = np.unique(np.searchsorted(inclusion.cumsum(), np.arange(size) + 0.5))
        return rows, 1 / inclusion[rows].clip(max=1)

    def _matrices(self, form: Form) -> tuple[np.ndarray, np.ndarray]:
        """Return the symmetric matrix of `form`, and the responses of its signals."""
        signals = list(dict.fromkeys(signal for _, *pair in form for signal in pair))
        matrix = np.zeros((len(signals), len(signals)), complex)
        for factor, first, second in form:
            matrix[signals.index(first), signals.index(second)] += factor
        return (matrix + matrix.T) / 2, np.stack([self._response(s) for s in signals], axis=1)

    def beats(self, form: Form, turning: float = 0.0) -> float:
        """Return the part of ⟨|mean of form · exp(i·turning·t)|²⟩ due to unequal frequencies."""
        matrix, response = self._matrices(form)
        rows, weights = self._rows
        spectra = small_products(response, response.conj().swapaxes(1, 2)) * 0.25
        two_sided = np.concatenate([spectra, spectra.conj()]).reshape(2 * len(spectra), -1)
        omega = self.modes.omega
        total = 0.0
        for sign in (1, -1) if turning else (1,):  # without turning, the two are equal
            chosen = rows + len(spectra) if sign < 0 else rows
            if (sign, turning) not in self._windows:
                window = self._window(sign * omega[rows] - turning, omega, two_sided=True)
                self._windows[sign, turning] = window
                if not turning:  # a frequency with itself is steady, and `powers` has it
                    window[np.arange(rows.size), rows + len(spectra)] = 0
            windowed = (self._windows[sign, turning] @ two_sided.view(float)).view(complex)
            left = matrix @ two_sided[chosen].reshape(-1, *matrix.shape) @ matrix.conj()
            total += weights @ (left.reshape(rows.size, -1) * windowed).sum(axis=1).real
        return max(total, 0.0) * (2 if turning else 4)

    def _steady_parts(self, form: Form) -> np.ndarray:
        """Return each frequency's matrix M, for which ξ†Mξ is its constant term in `form`."""
        matrix, response = self._matrices(form)
        return small_products(response.conj().swapaxes(1, 2), small_products(matrix / 2, response))

    def powers(self, form: Form) -> Scatter:
        """Return the mean and variance of a real `form`'s constant part: the modes' powers."""
        steady = self._steady_parts(form)
        variance, shared = (part.sum() for part in self.modes.power_variance(steady))
        return Scatter(np.einsum("jaa->", steady).real, max(variance - shared, 0.0), shared)

    def quadratic(self, form: Form) -> Scatter:
        """Return the mean and variance of the time average of a real `form`."""
        found = self.powers(form)
        return found._replace(within_seed=found.within_seed + self.beats(form))

    def fourth_order(self, forms: Sequence[Form]) -> float:
        """Return the variance that Σ form² has beyond its quadratic part; NaN for uneven times."""
        if not self._is_even:
            return np.nan
        count = self.count
        edges = np.append(0, np.unique(np.geomspace(1, count, _LAGS).round()))
        lags = (edges[1:] + edges[:-1] - 1) // 2
        weights = np.diff(edges) * (count - lags) * np.where(lags, 2, 1) / count**2
        # With all terms in each form, if only at a factor of 0, they share one row of signals.
        padding = [(0j, first, second) for form in forms for _, first, second in form]
        parts = [self._matrices([*padding, *form]) for form in forms]
        matrices = np.real([matrix for matrix, _ in parts])
        response = parts[0][1]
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
        """Return a signal's excess kurtosis, over all particles and seeds."""
        form = [(1, signal, signal)]
        found = self.powers(form)
        gaussian = (abs(self._steady_parts(form)) ** 2).sum()
        return float(1.5 * (found.within_seed + found.shared - gaussian) / found.mean**2)

    def correlation(self, signal: Signal, order: int) -> list[float]:
        """Return the means over all pairs of times of the autocorrelation ρ, ρ², … to `order`."""
        if len(self._correlations.get(signal, ())) < order:
            # Further powers cost little beside ρ itself, and the usual moments ask for eight.
            highest = order + 7 if order > 1 else order
            self._correlations[signal] = self._correlation(signal, highest)
        return self._correlations[signal][:order]

    def _correlation(self, signal: Signal, order: int) -> list[float]:
        """Compute what `correlation` caches."""
        spectrum = self._spectrum(signal)
        omega = self.modes.omega
        count = self.count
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
            rho = ((waves * spectrum) @ waves.conj().T).real.ravel()
            pairs = np.ones(count**2)
        means = [first]
        power = rho
        for _ in range(order - 1):
            power = power * rho
            means.append(max(float(pairs @ power) / count**2, 0.0))
        return means


class ContinuumAverages(ModeAverages):
    """The statistics of time averages of Gaussian noise, whose modes are cells of its spectrum.

    A sum over the cells would revive, which the noise never does. So the correlation ends at the
    noise's memory, and a long record's window is averaged over each cell. Only the means, the
    squares and the kurtosis of single signals are covered.
    """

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
        count = self.count
        if count == 1 or not self._step:
            return [1.0] * order
        spectrum = self._spectrum(signal)
        omega = self.modes.omega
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
        """Return the window of the time average, averaged over each cell of the spectrum.

        Where a cell spans the window's fringes, Poisson's kernel stands in for the window, as it
        has the same area and tails.
        """
        omega = self.modes.omega
        count = self.count
        radius = np.exp(-1 / self.count)
        ends = (omega + np.outer([-0.5, 0.5], self._widths)) * self._step
        low, high = 2 * np.arctan2(radius * np.sin(ends), 1 - radius * np.cos(ends))
        smooth = (1 + (high - low) / (self._widths * self._step)) / count
        is_resolved = self._widths * self._step * count < 1
        return np.where(is_resolved, self._window(np.zeros(1), omega)[0], smooth)


# Predictions for the statistics.


class SamplingPlan(NamedTuple):
    """The sampling plan of one result: the times, particles, seeds and axes that it pools."""

    model: AnyModel
    averages: ModeAverages
    particles: int
    seeds: float  # the effective number of sets of shared directions
    axes: tuple[int, ...]  # that the Dataset has kept
    axis: int  # that this result is along


class Prediction(NamedTuple):
    """A statistic's expected value and variance, in natural units; NaN where they are unknown."""

    value: float = math.nan
    within_seed: float = (
        math.nan
    )  # the sampling variance within a seed; infinite if a bias swamps it
    shared: float = math.nan  # the variance between seeds, from shared directions

    @property
    def variance(self) -> float:
        """The total variance, within and between seeds."""
        return self.within_seed + self.shared

    def times(self, factor: float) -> "Prediction":
        """Return the prediction for `factor` times the statistic."""
        return Prediction(
            self.value * factor, self.within_seed * factor**2, self.shared * factor**2
        )


Predictor = Callable[[SamplingPlan], Prediction]


def squares(name: str, *axes: int, factor: float = 1.0) -> list[tuple[complex, Signal, Signal]]:
    """Return the quadratic form that sums a signal's squares along `axes`, times `factor`."""
    return [(factor, (name, axis), (name, axis)) for axis in axes]


def quadratic(form: Form, plan: SamplingPlan) -> Prediction:
    """Predict the value and variance of the mean of a quadratic `form`."""
    mean, own, shared = plan.averages.quadratic(form)
    return Prediction(mean, own / plan.particles, shared / plan.seeds)


def predict_mean(name: str, plan: SamplingPlan) -> Prediction:
    """Predict the value and variance of a signal's mean."""
    signal = (name, plan.axis)
    averages = plan.averages
    variance = averages.covariance(signal, signal) * averages.correlation(signal, 1)[0]
    return Prediction(0.0, variance / plan.particles, 0.0)


def relative_mean_variance(name: str, plan: SamplingPlan) -> float:
    """Return the variance of a signal's mean over the signal's: 1/n for n independent samples."""
    return plan.averages.correlation((name, plan.axis), 1)[0] / plan.particles


def about_the_mean(found: Prediction, mean_variance: float) -> Prediction:
    """Correct a predicted second moment's variance for being taken about the sample mean.

    `mean_variance` is the variance of that mean over the signal's. If it is too large, the sampling
    variance becomes NaN.
    """
    return found._replace(
        within_seed=found.within_seed * (1 - mean_variance)
        if mean_variance < _MOST_MEAN_VARIANCE
        else math.nan
    )


def predict_std(name: str, plan: SamplingPlan) -> Prediction:
    """Predict the value and variance of a signal's standard deviation."""
    square = quadratic(squares(name, plan.axis), plan)
    found = square.times(0.5 / square.value**0.5)._replace(value=square.value**0.5)
    return (
        found
        if relative_mean_variance(name, plan) < _MOST_MEAN_VARIANCE
        else found._replace(within_seed=math.nan)
    )


def uncertainty_product(plan: SamplingPlan) -> Prediction:
    """Predict the value and variance of 2σₓσₚ."""
    x, p = (plan.averages.covariance((n, plan.axis), (n, plan.axis)) for n in "xp")
    ratio = (p / x) ** 0.5
    form = squares("x", plan.axis, factor=ratio) + squares("p", plan.axis, factor=1 / ratio)
    return about_the_mean(quadratic(form, plan), max(relative_mean_variance(n, plan) for n in "xp"))


def energy(plan: SamplingPlan) -> Prediction:
    """Predict the value and variance of the mean energy on a spring of unit stiffness."""
    return quadratic(squares("x", *plan.axes) + squares("p", *plan.axes), plan).times(0.5)


def kurtosis_samples(plan: SamplingPlan) -> float:
    """Return how many independent Gaussian samples would give as precise a kurtosis of x."""
    return plan.particles / plan.averages.correlation(("x", plan.axis), 4)[3]


def kurtosis(plan: SamplingPlan) -> Prediction:
    """Predict the excess kurtosis of x and its variance.

    The value is that of infinitely many particles and seeds.
    """
    excess = plan.averages.kurtosis(("x", plan.axis))
    n = kurtosis_samples(plan)
    square = quadratic(squares("x", plan.axis), plan)
    shared = square.shared / square.value**2
    # Pearson's variance for n Gaussian samples, and the first term of Edgeworth's series.
    own = 24 * n * (n - 2) * (n - 3) / ((n + 1) ** 2 * (n + 3) * (n + 5))
    within_seed = excess - 3 * shared * plan.seeds
    own *= math.exp(3 * within_seed) if n >= _FEWEST_FOR_KURTOSIS else math.nan
    # One seed's kurtosis goes as the sum of its modes' squared shares of the power, which
    # scatters by about 1.5 times as much as their sum.
    return Prediction(excess, own, (1.5 * within_seed) ** 2 * shared)


def _gaussian_moment(order: int) -> float:
    """Return the moment of this order of the standard normal distribution."""
    return float(math.prod(range(order - 1, 0, -2))) if order % 2 == 0 else 0.0


def moment(name: str, order: int, plan: SamplingPlan) -> Prediction:
    """Predict the value and variance of the mean of a signal to the power `order`.

    The power is expanded in Hermite polynomials, which are uncorrelated.
    """
    signal = (name, plan.axis)
    averages = plan.averages
    square = quadratic(squares(name, plan.axis), plan)
    excess = averages.kurtosis(signal)
    size = square.value ** (order / 2)
    value = size * _gaussian_moment(order) * math.exp(min(excess * order * (order - 2) / 24, 99))
    second = square.times(order / 2 * value / square.value)
    shift = excess * order * (order - 1) / 6
    if abs(shift) > _MOST_TAIL_SHIFT:
        return Prediction(value, math.nan, second.shared)
    rest = sum(
        (math.comb(order, k) * _gaussian_moment(order - k)) ** 2 * (math.factorial(k) * pairs)
        for k, pairs in enumerate(averages.correlation(signal, order), 1)
        if k != 2
    )
    own = second.within_seed + size**2 * math.exp(shift) * rest / plan.particles
    return Prediction(value, own, second.shared)
