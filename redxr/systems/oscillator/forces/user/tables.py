"""Arrays of places and values, as a smooth force and its potential."""

from contextlib import suppress
from typing import Any

import numpy as np

from redxr.core.arguments import choice, finite_array, shown
from redxr.core.conversion.labels import Dims, labels_along, paired_with
from redxr.systems.oscillator.forces.user.splines import Spline, narrow_gaps, powers_at

_CONTINUED = {"zero": -1, "linear": 1}  # the degree of the force beyond the ends
_FEWEST = 4
_CLOSE = 0.01  # of a neighbouring gap; between closer places, errors in the values are magnified
_ROUNDING = 1e-12  # of a value
_HARMLESS = 1e-8  # of the values' range nearby, by which close places may always move the curve
_AGREEING = 1e-3  # of the values' range nearby, within which close places have the same value


def table_splines(x: Any, force: Any, potential: Any, outside: Any) -> tuple[Spline, Spline | None]:
    """The force and the potential, from arrays of either one."""
    if (force is None) == (potential is None):
        raise TypeError(
            f"the table has {'neither force nor' if force is None else 'both force and'} "
            "potential; give one of them, and the other follows"
        )
    name, unit, given = ("potential", "J", potential) if force is None else ("force", "N", force)
    outside = choice("outside", outside, ("stop", *_CONTINUED))
    places = _column("x", x, "m", "any")
    values = _column(name, given, unit, paired_with(_row_labels(x, places, given), given))
    x, values = _sorted(places, name, values)
    x, values = _without_near_repeats(x, name, values)
    pieces = _pieces(x, values, _degree(name, x.size))
    spline = Spline(pieces, "stop", ("table", name, x, values))
    if outside != "stop":
        spline = spline.continued(_CONTINUED[outside] + (name == "potential"))
    return (spline.as_force(), spline) if force is None else (spline, spline.as_potential())


def _degree(name: str, places: int) -> int:
    # A potential loses a degree on its way to the force, which must stay smooth for the band.
    return 5 if name == "potential" and places > 5 else 3


def _pieces(x: np.ndarray, values: np.ndarray, degree: int) -> Any:
    """Return the spline through the values, as a PPoly."""
    from scipy.interpolate import PPoly, make_interp_spline  # slow to import

    return PPoly(powers_at(make_interp_spline(x, values, degree), x), x)


def _row_labels(x: Any, places: np.ndarray, given: Any) -> Any:
    """Return the labels that the `given` values should have: those of `x`, or the places."""
    own, theirs = labels_along(x, places.size), labels_along(given, places.size)
    has_places = theirs is not None and theirs.dtype.kind == "f"
    return places if has_places and (own is None or own.dtype.kind != "f") else own


def _column(name: str, value: Any, unit: str, dims: Dims) -> np.ndarray:
    column = finite_array(name, value, unit, dims)
    if column.ndim != 1 or column.size < _FEWEST:
        raise ValueError(
            f"{name}={shown(value)} has the shape {column.shape}; "
            f"give a row of at least {_FEWEST} values in {unit}"
        )
    return column


def _sorted(x: np.ndarray, name: str, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    if x.size != values.size:
        raise ValueError(f"x has {x.size} values and {name} has {values.size}; give one for each x")
    order = np.argsort(x)
    if (repeated := x[order][1:][np.diff(x[order]) == 0]).size:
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
    starts, kept[-1] = kept.copy(), x.size - 1  # the table keeps both its ends
    if kept.size < _FEWEST:
        raise ValueError(
            f"x has only {kept.size} places that are well apart; give at least {_FEWEST}"
        )
    degree = _degree(name, kept.size)
    thinned = _pieces(x[kept], values[kept], degree)
    # A spline of another degree shows how well the remaining places fix the curve.
    other = _pieces(x[kept], values[kept], degree + 2 if kept.size > degree + 2 else degree - 2)
    probes = x[kept][:-1] + np.outer([0.3, 0.7], np.diff(x[kept]))
    errors = abs(other(probes) - thinned(probes)).max(axis=0)
    # All is judged near the close places, as a high wall elsewhere would hide their effect.
    nearby = groups[:, None] + np.arange(-2, 3)
    spread = np.ptp(values[kept].take(nearby, mode="clip"), axis=1)
    rounding = _ROUNDING * abs(values[kept][groups])
    allowed = 10 * errors.take(nearby, mode="clip").max(axis=1) + _HARMLESS * spread + rounding
    with suppress(np.linalg.LinAlgError), np.errstate(all="ignore"):
        whole = _pieces(x, values, _degree(name, x.size))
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
