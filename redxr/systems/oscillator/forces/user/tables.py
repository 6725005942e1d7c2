"""Arrays of places and values, as a smooth force and its potential."""

from typing import Any

import numpy as np

from redxr.arguments import choice, finite_array, shown
from redxr.conversion.labels import Dims, labels_along, paired_with
from redxr.systems.oscillator.forces.user.splines import Spline, powers_at

_CONTINUED = {"zero": -1, "linear": 1}  # the degree of the force beyond the ends
_FEWEST = 4


def table_splines(x: Any, force: Any, potential: Any, outside: Any) -> tuple[Spline, Spline | None]:
    """The force and the potential, from arrays of either one."""
    from scipy.interpolate import PPoly, make_interp_spline  # slow to import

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
    # A potential loses a degree on its way to the force, which must stay smooth for the band.
    degree = 5 if name == "potential" and x.size > 5 else 3
    pieces = PPoly(powers_at(make_interp_spline(x, values, degree), x), x)
    spline = Spline(pieces, "stop", ("table", name, x, values))
    if outside != "stop":
        spline = spline.continued(_CONTINUED[outside] + (name == "potential"))
    return (spline.as_force(), spline) if force is None else (spline, spline.as_potential())


def _row_labels(x: Any, places: np.ndarray, given: Any) -> Any:
    """Return the labels that the `given` values should have: those of `x`, or the places."""
    own, theirs = labels_along(x, places.size), labels_along(given, places.size)
    has_places = theirs is not None and theirs.dtype.kind == "f"
    return places if has_places and (own is None or own.dtype.kind != "f") else own


def _column(name: str, value: Any, unit: str, dims: Dims) -> np.ndarray:
    if np.ma.is_masked(value):
        raise ValueError(f"{name} has masked values; leave those rows out of the table")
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
