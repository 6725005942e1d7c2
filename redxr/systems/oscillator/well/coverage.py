"""The band that loses next to none of a well's energy, with its modes where they are needed.

A field spreads an interval's modes evenly in ω³. So the intervals around the resonances stay whole,
and all that lies beyond them is cut into as few as each need no more modes than those.
"""

import bisect
import itertools
import math

import numpy as np
from scipy.ndimage import gaussian_filter1d

from redxr.fields.bands import Band, Interval, Line, covering_band, joined, without
from redxr.systems.oscillator.well.survey import Survey

# Of the energy. Each of a line's two wings loses 0.15% more, and all must stay within 0.5%.
LOSS = 0.002
_PLANNED_LOSS = 0.0033  # a line with harmonics moves so far that its upper wing loses nothing
_STRETCH = 1.25  # times its modes, by which an interval grows rather than leave a sliver beside it
ROUGH = 0.01  # a larger `roughness` means that no band is complete; a smooth wall has under 0.003
_ROUGH_TOP = 12  # times the fastest mode, where the band of such a well ends
_CORE = (1 / 1.6, 1.9)  # of a mode; its own interval follows it this far, short of its harmonic
_BIN = 0.02  # in ln ω
_BLUR = 0.025  # in ln ω, which fills the steps between the orbits' energies
_JITTER = 1e-3  # of the energy; a gap whose modes would add less may be filled
_NARROW_GAP = 1.1  # and so may one whose edges differ by less, which the next harmonic would hit
_MOST_INTERVALS = 8  # beyond the resonances


def overtone_width(survey: Survey, frequency: float) -> float:
    """The spacing of modes that is as good, away from the resonances, as a linewidth is at them.

    The phase of the n-th harmonic wanders n times as fast, and a nonlinear motion's phase at least
    twice as fast as its energy relaxes.
    """
    return min(2 * abs(width) * max(frequency / own, 2) for own, width in survey.modes)


def resonant_band(survey: Survey, linewidths: float) -> Band:
    """The intervals in which the motion itself is, without its harmonics."""
    ranges = _ranges(survey)
    return joined(
        [*_cores(survey, linewidths), *((low, high) for _, low, high in ranges if low < high)]
    )


def complete_band(survey: Survey, linewidths: float) -> Band:
    """The resonances, and as little else as loses next to no energy."""
    cores = _cores(survey, linewidths)
    further = without(_needed(survey, resonant_band(survey, linewidths)), cores)
    if survey.roughness() > ROUGH:
        top = max(_ROUGH_TOP * survey.modes[0].frequency, *(high for *_, high in _ranges(survey)))
        further = without(further, ((top, math.inf),))
    demand = max(_demand(survey, core) for core in cores)
    while len(pieces := _pieces(survey, further, cores, demand)) > _MOST_INTERVALS + len(cores):
        demand *= 2
    return _without_slivers(survey, cores, pieces)


def shares_of(survey: Survey, band: Band) -> tuple[float, ...]:
    """The proportions in which its intervals need modes."""
    demands = np.array([_demand(survey, interval) for interval in band])
    return tuple(float(f"{share:.3g}") for share in demands / demands.sum())


def _demand(survey: Survey, interval: Interval) -> float:
    """Three times the modes that make Δω a linewidth at its resonances, or as good elsewhere."""
    low, high = interval
    own = [mode.frequency**2 * abs(mode.width) for mode in survey.modes if low <= mode[0] <= high]
    return (high**3 - low**3) / min(own, default=low**2 * overtone_width(survey, low))


def _without_slivers(survey: Survey, cores: Band, pieces: list[Interval]) -> Band:
    """All intervals, each small piece joined to a neighbour that it touches."""
    band = sorted([*cores, *pieces])
    for piece in pieces:
        if piece not in band:
            continue
        for other in (each for each in band if piece[0] == each[1] or piece[1] == each[0]):
            low, high = min(piece[0], other[0]), max(piece[1], other[1])
            if _demand(survey, (low, high)) < _STRETCH * _demand(survey, other):
                band = sorted({*band, (low, high)} - {piece, other})
                break
    return tuple(band)


def _ranges(survey: Survey) -> list[tuple[Line, float, float]]:
    ranges = survey.ranges(lambda basin: max(basin.rare_energy, survey.start_energy))
    return [(Line(mode.frequency, abs(mode.width)), low, high) for mode, low, high in ranges]


def _cores(survey: Survey, linewidths: float) -> Band:
    ends = [
        (Line(max(low, _CORE[0] * own), width), Line(min(high, _CORE[1] * own), width))
        for (own, width), low, high in _ranges(survey)
    ]
    return covering_band(ends, [], linewidths)


def _needed(survey: Survey, resonant: Band) -> Band:
    """`resonant`, and the most important frequencies beside it."""
    if survey.loss(resonant) <= _PLANNED_LOSS:
        return resonant
    balances = [basin.balance for basin in survey.basins if basin.balance]
    logs = np.log(np.concatenate([balance.spectra.frequency for balance in balances]))
    weights = abs(np.concatenate([balance.importance() for balance in balances]))
    edges = np.arange(math.floor(logs.min() / _BIN) - 8, math.ceil(logs.max() / _BIN) + 9) * _BIN
    importance = gaussian_filter1d(np.histogram(logs, edges, weights=weights)[0], _BLUR / _BIN)
    # For what a bin costs: its modes, in proportion to its width.
    order = np.argsort(-importance / np.exp(edges[1:]), kind="stable")
    bins = list(itertools.pairwise(np.exp(edges).tolist()))

    def with_best(count: int) -> Band:
        return joined([*resonant, *(bins[index] for index in order[:count])])

    counts = range(order.size)
    return with_best(
        bisect.bisect(counts, False, key=lambda n: survey.loss(with_best(n)) <= _PLANNED_LOSS)
    )


def jitter(survey: Survey, band: Band) -> float:
    """The kinetic energy along an axis that `band`, above the resonances, gives a free charge."""
    above = without(band, ((0.0, _CORE[1] * survey.modes[0].frequency),))
    return sum(_free_energy(survey, low, high) for low, high in above)


def _free_energy(survey: Survey, low: float, high: float) -> float:
    return survey.probe.motion.reaction * (high**2 - low**2) / (4 * math.pi)


def _pieces(survey: Survey, further: Band, cores: Band, demand: float) -> list[Interval]:
    """Intervals that cover `further`, each needing at most the modes that `demand` stands for."""
    energy = survey.basins[0].mean_energy / survey.probe.dimensions
    pieces: list[Interval] = []

    def end_from(low: float) -> float:
        return (low**3 + demand * low**2 * overtone_width(survey, low)) ** (1 / 3)

    for low, high in further:
        if pieces:
            start, stop = pieces[-1]
            is_cheap = (
                _free_energy(survey, stop, low) < _JITTER * energy or low < stop * _NARROW_GAP
            )
            if is_cheap and not any(stop <= core[0] < low for core in cores):
                low = pieces.pop()[0] if end_from(start) > low else low
        while low < high and len(pieces) <= _MOST_INTERVALS + len(cores):
            pieces.append((low, min(end_from(low), high)))
            low = pieces[-1][1]
    return pieces
