"""The band that loses next to none of a well's energy, with its modes where they are needed.

A field spreads an interval's modes evenly in ω³. So the intervals around the resonances, called the
cores, stay whole. The rest is cut into the fewest pieces that each need no more modes than a core.
"""

import bisect
import itertools
import math

import numpy as np
from scipy.ndimage import gaussian_filter1d

from redxr.fields.bands import Band, Interval, Line, covering_band, joined, without
from redxr.systems.oscillator.well.survey import Survey

# The share of the energy that a band may lose. Each of a line's two wings loses 0.15% more, and all
# must stay within 0.5%.
ALLOWED_LOSS = 0.002
_PLANNED_LOSS = 0.0033  # a line with harmonics moves so far that its upper wing loses nothing
# Times its modes, by which an interval grows rather than leave a sliver beside it.
_MAX_STRETCH = 1.25
# A larger `roughness` means that no band is complete; a smooth wall has under 0.003.
MAX_ROUGHNESS = 0.01
_ROUGH_TOP = 12  # times the fastest mode, where the band of such a well ends
# Times a mode's frequency; its core follows it this far, short of its harmonic.
_CORE_RANGE = (1 / 1.6, 1.9)
_BIN = 0.02  # the width of a bin of frequencies, in ln ω
_BLUR = 0.025  # the smoothing in ln ω, which fills the steps between the orbits' energies
# A gap whose modes would add less than this share of the energy may be filled.
_NEGLIGIBLE_JITTER = 1e-3
# So may a gap whose edges have a smaller ratio, as the next harmonic would hit it.
_NARROW_GAP = 1.1
_JITTER_POINTS = 4096  # at which the spectrum is summed over an interval
_MOST_INTERVALS = 8  # beyond the resonances


def overtone_width(survey: Survey, frequency: float) -> float:
    """Return the spacing of modes that is as good at `frequency` as a linewidth at a resonance.

    The phase of the n-th harmonic wanders n times as fast, and a nonlinear motion's phase at least
    twice as fast as its energy relaxes.
    """
    return min(2 * abs(width) * max(frequency / resonance, 2) for resonance, width in survey.modes)


def resonant_band(survey: Survey, linewidths: float) -> Band:
    """Return the intervals that cover the motion's frequencies, without its harmonics."""
    ranges = _ranges(survey)
    return joined(
        [*_cores(survey, linewidths), *((low, high) for _, low, high in ranges if low < high)]
    )


def complete_band(survey: Survey, linewidths: float) -> Band:
    """Return a band with the resonances, and as little else as loses next to no energy."""
    cores = _cores(survey, linewidths)
    further = without(_with_important_frequencies(survey, resonant_band(survey, linewidths)), cores)
    if survey.roughness() > MAX_ROUGHNESS:
        top = max(_ROUGH_TOP * survey.modes[0].frequency, *(high for *_, high in _ranges(survey)))
        further = without(further, ((top, math.inf),))
    demand = max(_modes_needed(survey, core) for core in cores)
    pieces = _pieces(survey, further, cores, demand)
    while len(pieces) > _MOST_INTERVALS + len(cores):
        demand *= 2
        pieces = _pieces(survey, further, cores, demand)
    return _without_slivers(survey, cores, pieces)


def shares_of(survey: Survey, band: Band) -> tuple[float, ...]:
    """Return the proportions in which the intervals of `band` need modes."""
    demands = np.array([_modes_needed(survey, interval) for interval in band])
    return tuple(float(f"{share:.3g}") for share in demands / demands.sum())


def _modes_needed(survey: Survey, interval: Interval) -> float:
    """Return three times the number of modes that `interval` needs.

    That number makes Δω a linewidth at its resonances, or else the `overtone_width`.
    """
    low, high = interval
    spacings = [
        mode.frequency**2 * abs(mode.width) for mode in survey.modes if low <= mode[0] <= high
    ]
    return (high**3 - low**3) / min(spacings, default=low**2 * overtone_width(survey, low))


def _without_slivers(survey: Survey, cores: Band, pieces: list[Interval]) -> Band:
    """Return all intervals in order, each small piece joined to a neighbour that it touches."""
    band = sorted([*cores, *pieces])
    for piece in pieces:
        if piece not in band:
            continue
        for other in (each for each in band if piece[0] == each[1] or piece[1] == each[0]):
            low, high = min(piece[0], other[0]), max(piece[1], other[1])
            if _modes_needed(survey, (low, high)) < _MAX_STRETCH * _modes_needed(survey, other):
                band = sorted({*band, (low, high)} - {piece, other})
                break
    return tuple(band)


def _ranges(survey: Survey) -> list[tuple[Line, float, float]]:
    """Return each line, with its least and greatest frequency up to the rare or start energy."""
    ranges = survey.ranges(lambda basin: max(basin.rare_energy, survey.start_energy))
    return [(Line(mode.frequency, abs(mode.width)), low, high) for mode, low, high in ranges]


def _cores(survey: Survey, linewidths: float) -> Band:
    """Return the intervals around the resonances, each with wings of `linewidths` in all."""
    ends = [
        (
            Line(max(low, _CORE_RANGE[0] * frequency), width),
            Line(min(high, _CORE_RANGE[1] * frequency), width),
        )
        for (frequency, width), low, high in _ranges(survey)
    ]
    return covering_band(ends, [], linewidths)


def _with_important_frequencies(survey: Survey, resonant: Band) -> Band:
    """Return `resonant` with the most important other frequencies, until little energy is lost."""
    if survey.loss(resonant) <= _PLANNED_LOSS:
        return resonant
    balances = [basin.balance for basin in survey.basins if basin.balance]
    logs = np.log(np.concatenate([balance.spectra.frequency for balance in balances]))
    weights = abs(np.concatenate([balance.importance() for balance in balances]))
    edges = np.arange(math.floor(logs.min() / _BIN) - 8, math.ceil(logs.max() / _BIN) + 9) * _BIN
    importance = gaussian_filter1d(np.histogram(logs, edges, weights=weights)[0], _BLUR / _BIN)
    # Bins are ranked by importance over cost, as a bin's modes are in proportion to its width.
    order = np.argsort(-importance / np.exp(edges[1:]), kind="stable")
    bins = list(itertools.pairwise(np.exp(edges).tolist()))

    def with_best(count: int) -> Band:
        return joined([*resonant, *(bins[index] for index in order[:count])])

    counts = range(order.size)
    return with_best(
        bisect.bisect(counts, False, key=lambda n: survey.loss(with_best(n)) <= _PLANNED_LOSS)
    )


def jitter(survey: Survey, band: Band) -> float:
    """Return the kinetic energy on an axis that `band` above the resonances gives a free charge."""
    above = without(band, ((0.0, _CORE_RANGE[1] * survey.modes[0].frequency),))
    return sum(_free_kinetic_energy(survey, low, high) for low, high in above)


def _free_kinetic_energy(survey: Survey, low: float, high: float) -> float:
    """Return the kinetic energy on an axis that the modes in a range give a free charge."""
    reaction = survey.probe.motion.reaction
    if survey.mode_energy.is_quantum:  # far above the resonances, ħω/2 is most of their energy
        return reaction * (high**2 - low**2) / (4 * math.pi)
    omega = np.linspace(low, high, _JITTER_POINTS)
    return reaction * float(np.trapezoid(survey.mode_energy(omega), omega)) / math.pi


def _pieces(survey: Survey, further: Band, cores: Band, demand: float) -> list[Interval]:
    """Return intervals that cover `further`, each with a `_modes_needed` of at most `demand`."""
    energy = survey.basins[0].mean_energy / survey.probe.dimensions
    pieces: list[Interval] = []

    def end_from(low: float) -> float:
        return (low**3 + demand * low**2 * overtone_width(survey, low)) ** (1 / 3)

    for low, high in further:
        if pieces:
            start, stop = pieces[-1]
            is_cheap = (
                _free_kinetic_energy(survey, stop, low) < _NEGLIGIBLE_JITTER * energy
                or low < stop * _NARROW_GAP
            )
            if is_cheap and not any(stop <= core[0] < low for core in cores):
                low = pieces.pop()[0] if end_from(start) > low else low
        while low < high and len(pieces) <= _MOST_INTERVALS + len(cores):
            pieces.append((low, min(end_from(low), high)))
            low = pieces[-1][1]
    return pieces
