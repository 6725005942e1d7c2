"""Where a potential holds a particle, and up to which energy. All is in natural units."""

from bisect import bisect_left
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from redxr.systems.results import NotCoveredError

# How far from the origin a well is sought. A spring that a force cancels leaves rounding errors
# of 1e-16 x², which are still harmless here.
_REACH = 1e4
# By dimension: the number of points along an axis, and the distance beyond which their spacing
# grows in proportion to it. The spacing is then 0.08% and 5% of the distance.
_SEARCH = {1: (40_001, 1e-3), 2: (601, 1e-2)}
# Of the depth. It exceeds the error of a sampled barrier, so a lattice's equal barriers all close.
_MARGIN = 0.01
_OUTSKIRTS = 0.02  # the share of points, at each end, that shows how the potential goes on
_HIGHEST = 1e250  # stands for infinity, with room for arithmetic
_MOST_DIPS = 100  # tried in turn, in case rounding has pitted a plateau


class Well(NamedTuple):
    """A potential that holds a particle.

    Attributes
    ----------
    potential : callable
        Of one array for each axis.
    axes : tuple of numpy.ndarray
        The grid on which it was surveyed.
    ceiling : float
        The energy from which a particle leaves the well, or the surveyed region.
    brim : float
        An energy a little under the ceiling, at which orbits are surely closed.
    inside : numpy.ndarray or None
        The points of the grid that belong to a metastable well; None if all count.
    """

    potential: Callable[..., np.ndarray]
    axes: tuple[np.ndarray, ...]
    ceiling: float
    brim: float
    inside: np.ndarray | None

    def sample(self, axes: Sequence[np.ndarray]) -> tuple[np.ndarray, np.ndarray]:
        """The potential on a grid, filled to the brim beyond a barrier; and where it was filled."""
        values = _on_grid(self.potential, axes)
        if self.inside is None:
            return values, np.zeros(values.shape, bool)
        nearest = (
            np.searchsorted((known[1:] + known[:-1]) / 2, axis)
            for known, axis in zip(self.axes, axes, strict=True)
        )
        filled = ~self.inside[np.ix_(*nearest)] & (values < self.brim)
        return np.where(filled, self.brim, values), filled


def search_axes(dimensions: int) -> tuple[np.ndarray, ...]:
    """A grid that is symmetric about the origin, and finest there."""
    count, core = _SEARCH[dimensions]
    half = core * np.sinh(np.linspace(0, np.arcsinh(_REACH / core), count // 2 + 1))
    return (np.concatenate([-half[:0:-1], half]),) * dimensions


def _on_grid(potential: Callable[..., np.ndarray], axes: Sequence[np.ndarray]) -> np.ndarray:
    with np.errstate(all="ignore"):
        values = potential(*np.ix_(*axes))
    # Far up a wall, ∞ − ∞ gives NaN.
    return np.where(np.isnan(values), _HIGHEST, values).clip(-_HIGHEST, _HIGHEST)


def rounding(values: np.ndarray, axes: Sequence[np.ndarray]) -> np.ndarray:
    """A generous bound on the rounding errors of a potential from which a spring may cancel."""
    return 1e-14 * (abs(values) + sum(axis**2 for axis in np.ix_(*axes)))


def find_well(
    potential: Callable[..., np.ndarray],
    dimensions: int = 1,
    interval: tuple[float, float] | None = None,
) -> Well:
    """Survey a potential, within `interval` if it is known only there.

    If it falls away or repeats beyond a barrier, the well is the one nearest the origin.
    """
    from scipy import ndimage

    axes = (np.linspace(*interval, _SEARCH[1][0]),) if interval else search_axes(dimensions)
    values = _on_grid(potential, axes)
    seed, rim = _nearest_dip(values, axes)
    bottom = values[_flooded(values < rim, seed)].min()
    if bottom == -_HIGHEST:
        raise NotCoveredError("the potential falls to −∞ inside the well; give a finite one")
    brim = rim - _MARGIN * (rim - bottom)
    own = _flooded(values <= max(brim, values[seed]), seed)
    outskirts = _border(values.shape, round(_OUTSKIRTS * len(values)))
    beyond = values[outskirts & ~own].min(initial=rim)
    if beyond < (bottom + rim) / 2:
        return Well(
            potential, axes, brim, brim, ndimage.binary_dilation(own, np.ones((3,) * own.ndim))
        )
    ceiling = min(rim, beyond)
    return Well(potential, axes, ceiling, ceiling - _MARGIN * (ceiling - values.min()), None)


def _border(shape: tuple[int, ...], width: int) -> np.ndarray:
    return np.pad(np.zeros([size - 2 * width for size in shape], bool), width, constant_values=True)


def _flooded(low: np.ndarray, seed: tuple[int, ...]) -> np.ndarray:
    """The part of `low` that is connected with `seed`."""
    from scipy import ndimage

    labels, _ = ndimage.label(low, np.ones((3,) * low.ndim))
    return low & (labels == labels[seed])


def _nearest_dip(values: np.ndarray, axes: Sequence[np.ndarray]) -> tuple[tuple[int, ...], float]:
    """The minimum nearest the origin, and the level at which it spills over the grid's edge."""
    from scipy import ndimage

    edge, levels = _border(values.shape, 1), np.unique(values)
    distance = sum(axis**2 for axis in np.ix_(*axes))
    noise = rounding(values, axes)
    dips = (values == ndimage.minimum_filter(values, 3)) & ~edge & (values < _HIGHEST)
    for _ in range(_MOST_DIPS):
        if not dips.any():
            break
        seed = tuple(
            map(int, np.unravel_index(np.where(dips, distance, np.inf).argmin(), dips.shape))
        )
        level = _flooded(values - noise <= values[seed] + noise[seed], seed)
        if not level[edge].any():
            spill = bisect_left(levels, True, key=lambda e: _flooded(values <= e, seed)[edge].any())
            return seed, float(levels[spill])
        dips &= ~(level & (values + noise >= values[seed] - noise[seed]))
    raise NotCoveredError(
        f"the potential has no well between {axes[0][0]:.3g} and {axes[0][-1]:.3g} times "
        "√(ħ/mω₀), so nothing is bound; check the forces' signs and SI units"
    )
