"""The mean and the variance that a statistic has over repeats of a steady linear run."""

import math
from collections.abc import Callable
from typing import NamedTuple

from redxr.analysis.mode_averages import Form, ModeAverages, Signal
from redxr.model.system import AnyModel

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


def mean(name: str, design: Design) -> Prediction:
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


def width(name: str, design: Design) -> Prediction:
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
