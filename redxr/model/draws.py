"""Starts that are drawn at random. A particle's depends only on the seed and its id."""

from typing import Any, NamedTuple

import numpy as np

from redxr.core.arguments import finite, shown, suggestion
from redxr.kernels.random_numbers import START_STREAMS, key_of, philox
from redxr.model.integrator import ids_of

_USUAL = ("norm", "uniform", "truncnorm", "expon", "maxwell")
_TRIAL_PARTICLES = range(2048)  # whose starts, with the seed 0, stand for those of any ensemble


def uniform_numbers(seed: int, particles: range, count: int) -> np.ndarray:
    """Return numbers between 0 and 1 over (count, particle), independent of the field's."""
    counters: Any = np.arange(count)[:, None], START_STREAMS, ids_of(particles)
    words: Any = philox(np.uint64(key_of(seed)), *counters)
    return ((words[0] << np.uint64(20) | words[1] >> np.uint64(12)) + 0.5) * 2.0**-52


def is_distribution(value: Any) -> bool:
    """Return True for a distribution of SciPy's, or for a table that names one."""
    methods = ("ppf", "icdf", "rvs")
    return isinstance(value, dict) or any(hasattr(type(value), name) for name in methods)


def checked_distribution(name: str, value: Any, unit: str) -> Any:
    """Return a user's distribution as a table of its name and numbers in SI, or else unchanged."""
    from scipy import stats  # slow to import

    if not isinstance(value, dict):
        if not (hasattr(value, "ppf") or hasattr(value, "icdf")):
            raise TypeError(
                f"{name}={shown(value)} is no distribution of one number; give one such as "
                "scipy.stats.norm(0, 1e-9) for each, or draw the starts yourself and give arrays"
            )
        family = getattr(value, "dist", None)
        if type(family) is not type(getattr(stats, getattr(family, "name", "") or "", "")):
            return value  # such as a histogram, which no name describes
        given = dict(zip(_parameters(family), value.args, strict=False)) | value.kwds
        value = {"type": family.name} | given  # type: ignore[union-attr]
    kinds = (stats.rv_continuous, stats.rv_discrete)
    families = {key: each for key, each in vars(stats).items() if isinstance(each, kinds)}
    label = str(value.get("type"))
    if label not in families:
        raise ValueError(
            f"{name}={shown(value)} needs the name of a distribution in scipy.stats as its type, "
            f'as in {{type = "norm", scale = "5 nm"}}; {suggestion(label, _USUAL)}, or others'
        )
    known = _parameters(families[label])
    if not {*known} - {"loc", "scale"} <= value.keys() - {"type"} <= {*known}:
        raise ValueError(f"{name}={shown(value)} does not fit {label}; give {', '.join(known)}")
    if any(np.ndim(each) for each in value.values()):
        raise ValueError(
            f"{name} is a distribution with arrays for its parameters; give it numbers, and a list "
            "with a distribution for each axis if those differ"
        )
    defaults = {"loc": 0.0, "scale": 1.0}
    return {"type": label} | {
        key: finite(f"{name} {key}", value.get(key, defaults.get(key)), unit * (key in defaults))
        for key in known
    }


def _parameters(family: Any) -> list[str]:
    """Return the names of the parameters of one of SciPy's families of distributions, in order."""
    shapes = (family.shapes or "").replace(",", " ").split()
    return [*shapes, "loc", *(["scale"] if hasattr(family, "pdf") else [])]


def _quantiles(column: Any, shares: np.ndarray) -> np.ndarray:
    """Return the values below which these `shares` of a distribution lie. A number is itself."""
    if isinstance(column, dict):
        from scipy import stats

        numbers = {key: value for key, value in column.items() if key != "type"}
        return getattr(stats, column["type"]).ppf(shares, **numbers)
    if not is_distribution(column):
        return np.full(shares.shape, column)
    return column.ppf(shares) if hasattr(column, "ppf") else column.icdf(shares)


class Draw(NamedTuple):
    """A number or a checked distribution for each axis of x₀, and then for each of p₀, in SI."""

    columns: list[Any]

    @property
    def can_be_stored(self) -> bool:
        """True if the columns are of JSON's types."""
        return all(isinstance(column, dict | float) for column in self.columns)

    def starts(self, seed: int, particles: range) -> np.ndarray:
        """Return x₀ and p₀ over (particle, 2, axis)."""
        shares = uniform_numbers(seed, particles, len(self.columns))
        values = [_quantiles(*pair) for pair in zip(self.columns, shares, strict=True)]
        for column, drawn in zip(self.columns, values, strict=True):
            if np.shape(drawn) != (len(particles),) or not np.isfinite(drawn).all():
                raise ValueError(
                    f"the distribution {shown(column)} in initial gives no finite number for each "
                    "particle; check its parameters, of which a scale must be above 0"
                )
        return np.stack(values, axis=1, dtype=float).reshape(len(particles), 2, -1)

    def likely_starts(self) -> np.ndarray:
        """Return the starts that a run is planned for, so that its steps suit any particles."""
        return self.starts(0, _TRIAL_PARTICLES)
