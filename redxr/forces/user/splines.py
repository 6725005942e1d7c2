"""SciPy's splines and tables of values, as piecewise polynomials that kernels can evaluate."""

import math
import sys
from collections.abc import Callable
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np

from redxr.core.arguments import choice, finite_array, shown
from redxr.core.conversion.labels import Dims, labels_along, paired_with

# Tolerances for any spline. A gap is the distance between two neighbouring places.
_EVEN_TOLERANCE = 1e-9  # of a cell; breaks so nearly even are found by a division
_CELLS_PER_PIECE, _MOST_CELLS = 8, 2**16  # in the index of an uneven spline
_PERIODIC_TOLERANCE = 1e-9  # of its range, by which a periodic force's potential may miss its start
_SAME_PLACE = 1e-10  # of a neighbouring gap
_SAME_VALUE = 1e-6  # of the values' range; with a larger difference, a step was meant

# Tables.
_DEGREE_OUTSIDE = {"zero": -1, "linear": 1}  # the degree of the force beyond the ends
_MIN_PLACES = 4  # as a cubic spline needs
_CLOSE = 0.01  # of a neighbouring gap; between closer places, errors in the values are magnified
_ROUNDING = 1e-12  # of a value
_HARMLESS = 1e-8  # of the values' range nearby, by which close places may always move the curve
_AGREEING = 1e-3  # of the values' range nearby, within which close places have the same value


class Spline(NamedTuple):
    """A piecewise polynomial in one variable, with its behaviour beyond the ends."""

    pieces: Any  # a PPoly
    ends: str  # beyond them it has no value ("stop"), is "periodic", or its last pieces go "on"
    facts: tuple[Any, ...]  # what it was made from; the pieces carry a machine's rounding

    def __str__(self) -> str:
        x = self.pieces.x[1:-1] if self.ends == "on" else self.pieces.x
        return f"a spline of {x.size - 1} pieces from {x[0]:.6g} to {x[-1]:.6g}"

    def as_force(self) -> "Spline":
        """Return the force −dV/dx of this potential."""
        slope = self.pieces.derivative()
        slope.c = -slope.c
        return Spline(slope, self.ends, ("force of", *self.facts))

    def as_potential(self) -> "Spline | None":
        """Return the potential −∫F dx of this force, from the origin or the nearest end.

        The result is None for a periodic force whose potential would not repeat.
        """
        work = self.pieces.antiderivative()
        heights = work(work.x, extrapolate=True)
        if self.ends == "periodic" and abs(heights[-1]) > _PERIODIC_TOLERANCE * np.ptp(heights):
            return None
        origin = 0.0 if self.ends == "on" else np.clip(0.0, work.x[0], work.x[-1])
        if self.ends == "periodic":
            origin = work.x[0] + -work.x[0] % np.ptp(work.x)
        work.c[-1] -= work(origin, extrapolate=True)
        work.c = -work.c
        return Spline(work, self.ends, ("potential of", *self.facts))

    def continued(self, degree: int) -> "Spline":
        """Return the spline continued beyond each end by its Taylor polynomial of this `degree`.

        A degree of −1 continues it as zero.
        """
        x, c = self.pieces.x, self.pieces.c
        c = np.pad(c, ((max(degree + 1 - len(c), 0), 0), (1, 1)))
        wider = np.concatenate([[2 * x[0] - x[1]], x, [2 * x[-1] - x[-2]]])
        for column, end, start in ((0, x[0], wider[0]), (-1, x[-1], x[-1])):
            terms = [self.pieces(end, n) / math.factorial(n) for n in range(degree, -1, -1)]
            moved = np.poly1d(terms or [0.0])(np.poly1d([1.0, start - end])).coeffs
            c[len(c) - moved.size :, column] = moved
        return Spline(type(self.pieces)(c, wider), "on", ("continued", degree, *self.facts))

    @property
    def _is_in_powers(self) -> bool:
        """True if it was made from a PPoly."""
        return "powers" in (fact for fact in self.facts if isinstance(fact, str))

    def floats(self) -> list[np.ndarray]:
        """Return the arrays that it was made from, with values in place of a PPoly's coefficients.

        Those of the higher powers are differences of values, and magnify their rounding.
        """
        x, c = (fact for fact in self.facts if isinstance(fact, np.ndarray))
        if not self._is_in_powers:
            return [x, c.astype(float)]
        offsets = np.outer(np.arange(len(c)) / len(c), np.diff(x))
        values = np.polynomial.polynomial.polyval(offsets, c[::-1], tensor=False)
        size = abs(values).max(axis=0)
        # Inside a piece, a value near zero carries the rounding of the larger ones.
        return [x, values[0], size, values[1:] + 2 * size]

    def with_floats(self, floats: list[np.ndarray]) -> "Spline":
        """Return the spline that has these `floats`. A PPoly stays, as values do not restore it."""
        if self._is_in_powers:
            return self
        arrays = iter(floats)
        return _spline_of([next(arrays) if isinstance(f, np.ndarray) else f for f in self.facts])

    def function(self) -> Callable[..., float]:
        """Return the spline as a function f(x, nu=0), as SciPy calls it, for Numba to compile."""
        breaks = self.pieces.x.copy()
        rows = self.pieces.c.T.copy()
        low = float(breaks[0])
        high = float(breaks[-1])
        last = breaks.size - 2
        degree = rows.shape[1] - 1
        misfit = (breaks - low) * ((last + 1) / (high - low)) - np.arange(last + 2)
        is_even = abs(misfit).max() < _EVEN_TOLERANCE
        # Otherwise each of many even cells knows the first piece that it may touch, and a search by
        # halves finds the right one.
        cells = last + 1 if is_even else min(_CELLS_PER_PIECE * (last + 1), _MOST_CELLS)
        density = cells / (high - low)
        edges = low + np.arange(-1, cells + 2) / density
        touched = (np.searchsorted(breaks, edges, "right") - 1).clip(0, last).astype(np.int32)
        halvings = 0 if is_even else max(int((touched[3:] - touched[:-3]).max()).bit_length(), 1)
        stops, repeats = self.ends == "stop", self.ends == "periodic"
        beyond = f"the spline is known only from {low:.6g} to {high:.6g}"

        # It vectorises, as its loops have known lengths and its one branch waits for all reads.
        def spline(x: float, nu: int = 0) -> float:
            at = float(x)
            if repeats:
                at -= (high - low) * np.floor((at - low) / (high - low))
                at = low if at < low else high if at > high else at
            cell = (at - low) * density
            piece = np.uint32(
                np.int32((cell if cell < cells - 1 else cells - 1) if cell > 0 else 0.0)
            )
            if halvings:
                piece = np.uint32(touched[piece])
                for halving in range(halvings - 1, -1, -1):
                    later = np.uint32(min(piece + (1 << halving), last))
                    piece = later if breaks[later] <= at else piece
            offset = at - breaks[piece]
            total = 0.0
            for column in range(degree + 1 - min(max(nu, 0), degree + 1)):
                term = rows[piece, column]
                for lower in range(nu):
                    term *= degree - column - lower
                total = total * offset + term
            margin = min(at - low, high - at) if stops else 0.0
            if not margin + 0.0 * total + 0.0 * offset >= 0 or nu < 0:
                raise ValueError(beyond)
            return total

        spline.needs_no_checks = True  # type: ignore[attr-defined]
        return spline


def _spline_of(facts: list[Any]) -> Any:
    """Return the spline that has these `facts`."""
    from scipy.interpolate import BPoly, BSpline  # slow to import

    match facts:
        case ["force of", *rest]:
            return _spline_of(rest).as_force()
        case ["potential of", *rest]:
            return _spline_of(rest).as_potential()
        case ["continued", degree, *rest]:
            return _spline_of(rest).continued(degree)
        case ["table", name, x, values]:
            return Spline(_interpolate(x, values, _degree(name, x.size)), "stop", (*facts,))
    kind, ends, x, c, *degree = facts
    beyond = "periodic" if ends == "periodic" else True
    made = BSpline(x, c, *degree, beyond) if kind == "basis" else BPoly(c, x, beyond)
    return spline_from("the spline", made)


def powers_at(basis: Any, breaks: np.ndarray) -> np.ndarray:
    """Return a BSpline's coefficients as a PPoly's with these `breaks`, which include its knots."""
    return np.array([basis(breaks[:-1], n) / math.factorial(n) for n in range(basis.k, -1, -1)])


def narrow_gaps(x: np.ndarray, share: float) -> np.ndarray:
    """Return True for each gap of rising `x` that is narrow beside a wider one.

    Such a gap lies entirely within the fraction `share` of the wider gap from that gap's end.
    """
    gaps = np.diff(x)
    index = np.arange(x.size - 1)
    last = np.searchsorted(x, x[1:] + share * gaps, "right") - 1  # in reach of each gap
    first = np.searchsorted(x, x[:-1] - share * gaps, "left")
    is_after = np.maximum.accumulate(np.append(0, last[:-1])) > index
    is_before = np.minimum.accumulate(np.append(first[1:], x.size)[::-1])[::-1] <= index
    return is_after | is_before


def _refuse_near_repeats(name: str, pieces: Any) -> None:
    """Refuse a curved spline that has taken a slope from two roundings of the same point."""
    x = pieces.x
    if len(pieces.c) <= 2:
        return
    is_narrow = narrow_gaps(x, _SAME_PLACE)
    if not is_narrow.any():
        return
    values = pieces(x)
    is_repeat = is_narrow & (abs(np.diff(values)) <= _SAME_VALUE * np.ptp(values))
    if is_repeat.any():
        raise ValueError(
            f"{name} is a spline with two places at {x[is_repeat.argmax()]:g} that differ only by "
            "rounding, which bends it far from its values; make it from each place once, or give "
            "the values to Force.from_table"
        )


def spline_from(name: str, value: Any) -> Spline | None:
    """Return `value` as a `Spline` if it is a spline of SciPy's in one variable, or else None.

    The result has no value beyond its data, unless SciPy was asked to continue it.
    """
    if isinstance(value, Spline):
        return value
    scipy = sys.modules.get("scipy.interpolate")
    if scipy is None:  # then nobody has made one
        return None
    kinds = (scipy.PPoly, scipy.BPoly, scipy.BSpline, scipy.UnivariateSpline)
    if not any(isinstance(value, k) and type(value).__call__ is k.__call__ for k in kinds):
        return None
    if isinstance(value, scipy.UnivariateSpline):
        knots, weights = value.get_knots(), value.get_coeffs()
        degree = weights.size - knots.size + 1
        found = spline_from(name, scipy.BSpline(np.pad(knots, degree, "edge"), weights, degree))
        assert found is not None
        # SciPy's ext is 1 for "zeros" and 3 for "const".
        return found.continued({1: -1, 3: 0}[value.ext]) if value.ext in (1, 3) else found
    is_bspline = isinstance(value, scipy.BSpline)
    x, c = np.array(value.t if is_bspline else value.x, float), np.array(value.c)
    ndim = 1 if is_bspline else 2
    if c.ndim != ndim or c.dtype.kind == "c" or not np.isfinite(c).all() or x[0] > x[-1]:
        raise ValueError(
            f"{name} is a spline with coefficients of shape {c.shape} and type {c.dtype}, from "
            f"{x[0]:g} to {x[-1]:g}; give one with a single real, finite value at each rising x"
        )
    ends = "periodic" if value.extrapolate == "periodic" else "stop"
    if is_bspline:
        facts: tuple[Any, ...] = ("basis", ends, x, c, int(value.k))
        x = np.unique(x[value.k : x.size - value.k])
        c = powers_at(value, x)
    elif isinstance(value, scipy.BPoly):
        facts = ("bernstein", ends, x, c)
        c = scipy.PPoly.from_bernstein_basis(value).c
    else:
        facts = ("powers", ends, x, c)
    wide = np.diff(x) > 0  # PPoly.from_spline repeats the knots at the ends
    pieces = scipy.PPoly(c[:, wide], np.unique(x))
    _refuse_near_repeats(name, pieces)
    return Spline(pieces, ends, facts)


# Arrays of places and values, as a smooth force and its potential.


def table_splines(x: Any, force: Any, potential: Any, outside: Any) -> tuple[Spline, Spline | None]:
    """Return the force and the potential as splines, from an array of either one."""
    if (force is None) == (potential is None):
        raise TypeError(
            f"the table has {'neither force nor' if force is None else 'both force and'} "
            "potential; give one of them, and the other follows"
        )
    name, unit, given = ("potential", "J", potential) if force is None else ("force", "N", force)
    outside = choice("outside", outside, ("stop", *_DEGREE_OUTSIDE))
    places = _column("x", x, "m", "any")
    values = _column(name, given, unit, paired_with(_row_labels(x, places, given), given))
    x, values = _sorted(places, name, values)
    x, values = _without_near_repeats(x, name, values)
    spline = _spline_of(["table", name, x, values])
    if outside != "stop":
        degree = _DEGREE_OUTSIDE[outside]
        spline = spline.continued(degree + 1 if name == "potential" else degree)
    return (spline.as_force(), spline) if force is None else (spline, spline.as_potential())


def _degree(name: str, places: int) -> int:
    """Return the degree of the spline through a "force" or "potential" at this many `places`."""
    # A potential loses a degree on its way to the force, which must stay smooth for the band.
    return 5 if name == "potential" and places > 5 else 3


def _interpolate(x: np.ndarray, values: np.ndarray, degree: int) -> Any:
    """Return the spline through the values, as a PPoly."""
    from scipy.interpolate import PPoly, make_interp_spline  # slow to import

    return PPoly(powers_at(make_interp_spline(x, values, degree), x), x)


def _row_labels(x: Any, places: np.ndarray, given: Any) -> Any:
    """Return the labels that the `given` values should have: those of `x`, or the places."""
    x_labels, value_labels = labels_along(x, places.size), labels_along(given, places.size)
    has_places = value_labels is not None and value_labels.dtype.kind == "f"
    return places if has_places and (x_labels is None or x_labels.dtype.kind != "f") else x_labels


def _column(name: str, value: Any, unit: str, dims: Dims) -> np.ndarray:
    """Return a column of the table as an array in `unit`, and raise if it is too short."""
    column = finite_array(name, value, unit, dims)
    if column.ndim != 1 or column.size < _MIN_PLACES:
        raise ValueError(
            f"{name}={shown(value)} has the shape {column.shape}; "
            f"give a row of at least {_MIN_PLACES} values in {unit}"
        )
    return column


def _sorted(x: np.ndarray, name: str, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the places and their values in rising order, and raise if a place is repeated."""
    if x.size != values.size:
        raise ValueError(f"x has {x.size} values and {name} has {values.size}; give one for each x")
    order = np.argsort(x)
    repeated = x[order][1:][np.diff(x[order]) == 0]
    if repeated.size:
        raise ValueError(f"x holds {repeated[0]:g} twice; give each place once")
    return x[order], values[order]


def _without_near_repeats(
    x: np.ndarray, name: str, values: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Keep one of each group of close places, if the others would make the spline swing.

    A spline follows the slope between two close places, even where that is only rounding, and
    carries it across the wide gaps on both sides.
    """
    is_narrow = narrow_gaps(x, _CLOSE)
    if not is_narrow.any():
        return x, values
    kept = np.flatnonzero(np.append(True, ~is_narrow))
    groups = np.unique(np.cumsum(~is_narrow)[is_narrow])  # among the kept places
    starts = kept.copy()
    kept[-1] = x.size - 1  # the table keeps both its ends
    if kept.size < _MIN_PLACES:
        raise ValueError(
            f"x has only {kept.size} places that are well apart; give at least {_MIN_PLACES}"
        )
    degree = _degree(name, kept.size)
    thinned = _interpolate(x[kept], values[kept], degree)
    # A spline of another degree shows how well the remaining places fix the curve.
    other = _interpolate(
        x[kept], values[kept], degree + 2 if kept.size > degree + 2 else degree - 2
    )
    probes = x[kept][:-1] + np.outer([0.3, 0.7], np.diff(x[kept]))
    errors = abs(other(probes) - thinned(probes)).max(axis=0)
    # All is judged near the close places, as a high wall elsewhere would hide their effect.
    nearby = groups[:, None] + np.arange(-2, 3)
    spread = np.ptp(values[kept].take(nearby, mode="clip"), axis=1)
    rounding = _ROUNDING * abs(values[kept][groups])
    allowed = 10 * errors.take(nearby, mode="clip").max(axis=1) + _HARMLESS * spread + rounding
    with suppress(np.linalg.LinAlgError), np.errstate(all="ignore"):
        whole = _interpolate(x, values, _degree(name, x.size))
        swings = abs(whole(probes) - thinned(probes)).max(axis=0)
        if (swings.take(nearby, mode="clip").max(axis=1) <= allowed).all():
            return x, values
    misses = np.maximum.reduceat(abs(thinned(x) - values), starts)[groups]
    excess = misses - (_AGREEING * spread + allowed)
    if excess.max() > 0:
        place = x[kept[groups[excess.argmax()]]]
        raise ValueError(
            f"x has places near {place:g} m that nearly coincide, and {name} differs between them, "
            "so that a spline would swing far off; give each place once, or widen the gaps "
            "gradually on both sides of a steep step"
        )
    return x[kept], values[kept]
