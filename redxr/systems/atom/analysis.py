"""The Kepler orbit that each sample lies on, and averages over the surviving atoms."""

from collections.abc import Collection, Iterable, Iterator, Mapping
from functools import partial
from operator import attrgetter
from typing import Any, ClassVar

import numpy as np
import xarray as xr

from redxr.analysis.additions import (
    CoherentTerm,
    Equilibria,
    Formula,
    Headline,
    Spread,
    SystemAnalyses,
    analyses_of,
)
from redxr.analysis.checks import check_dataset
from redxr.analysis.estimation import Statistic, estimate
from redxr.analysis.quantities import along_axes, as_float64
from redxr.analysis.reduction import gathered, labelled
from redxr.analysis.sampling import Dim, pooling_of
from redxr.analysis.standard_errors import Behaviour
from redxr.analysis.survival import survival
from redxr.core.units import HBAR
from redxr.ensemble.dataset import RunData, Source, require, swept_dimensions
from redxr.ensemble.metadata import Record
from redxr.model.system import AnyModel
from redxr.systems.atom import theory
from redxr.systems.atom.system import ELEMENTS, Atom, AtomModel, energy_and_momentum

# Squared skewnesses among the survivors at τ = 0.1. The energy has a long tail of tight orbits.
_SQUARED_SKEWNESS = {"radius": 4.5, "energy": 20.0, "angular_momentum": 0.2, "eccentricity": 0.0}
_OVERTONES = 4  # of an ellipse that are counted, beyond the harmonics that a circle's moments have
_CIRCULAR_BELOW = 0.01  # the eccentricity below which an orbit's radius counts as constant


def _natural_vector(data: RunData, name: str, purpose: str) -> xr.Variable:
    """Return x or p in Bohr's units, with all its axes in one chunk."""
    require(data.ds, purpose, name)
    if data.ds.sizes.get("axis", 1) < max(model.system.dimensions for model in data.models):
        raise ValueError(f"{purpose} needs every axis; keep them when selecting")
    vector = as_float64(data.ds, name) * (1 / data.unit("length" if name == "x" else "momentum"))
    return vector.chunk({"axis": -1}) if vector.chunks else vector


def natural_elements(data: RunData, purpose: str) -> tuple[xr.Variable, xr.Variable]:
    """Return E and |L| in Bohr's units: the stored ones, or else those of x and p."""
    ds = data.ds
    if set(ELEMENTS) <= set(ds.data_vars):
        return as_float64(ds, "energy") / data.unit("energy"), as_float64(
            ds, "angular_momentum"
        ) / HBAR
    if not {"x", "p"} & set(ds.data_vars):
        raise ValueError(
            f"{purpose} needs x and p, or energy and angular_momentum, and this Dataset has "
            f"{list(ds.data_vars)}; keep them, or name them in simulate's variables="
        )
    return xr.apply_ufunc(
        energy_and_momentum,
        *(_natural_vector(data, name, purpose) for name in "xp"),
        input_core_dims=[["axis"]] * 2,
        output_core_dims=[[]] * 2,
        dask="parallelized",
        output_dtypes=[float] * 2,
    )


def ellipse_of(energy: xr.Variable, momentum: xr.Variable) -> tuple[xr.Variable, xr.Variable]:
    """Return the semi-major axis and the eccentricity, from E and L in Bohr's units."""
    return -0.5 / energy, (1 + 2 * energy * momentum**2).clip(min=0) ** 0.5


def elements(ds: Source) -> xr.Dataset:
    """The Kepler orbit that each sample of an atom lies on; NaN once the atom is lost.

    Returns
    -------
    xarray.Dataset
        ``energy`` (J), ``angular_momentum`` (its size, J s), ``semi_major_axis`` (m) and
        ``eccentricity``, over (particle, time).

    Notes
    -----
    Close to the nucleus, the field swings the energy for a moment. So a rare sample there is far
    from its orbit's mean, or even unbound, with a negative semi-major axis.

    Examples
    --------
    >>> import redxr
    >>> atom = redxr.Atom()
    >>> ds = redxr.simulate(atom, None, times=[0], initial=atom.orbit(eccentricity=0.6))
    >>> redxr.table(ds.red.elements().squeeze(), units="natural")
    quantity          value  unit
    energy             -0.5  Hartree
    angular_momentum    0.8  ħ
    semi_major_axis       1  a₀
    eccentricity        0.6
    """
    data = check_dataset(ds, Atom, "elements")
    energy, momentum = natural_elements(data, "elements")
    size, eccentricity = ellipse_of(energy, momentum)
    parts = {
        "energy": (energy * data.unit("energy"), "J"),
        "angular_momentum": (momentum * HBAR, "J s"),
        "semi_major_axis": (size * data.unit("length"), "m"),
        "eccentricity": (eccentricity, "1"),
    }
    arrays = {
        name: labelled(data.ds, values, name, _title(name), unit)
        for name, (values, unit) in parts.items()
    }
    return gathered(arrays, analyses_of(data).remarks(data))


def _title(name: str) -> str:
    """Return the name of a variable in words, as in "semi-major axis"."""
    return name.replace("i_m", "i-m").replace("_", " ")


def element(name: str, data: RunData) -> xr.DataArray:
    """Return one of the `elements` by its name, in SI."""
    return elements(data)[name]


def radius(data: RunData) -> xr.DataArray:
    """Return the distance of each sample from the nucleus, in m."""
    distance = along_axes(_natural_vector(data, "x", "the radius") ** 2) ** 0.5 * data.unit(
        "length"
    )
    return labelled(data.ds, distance, "radius", "radius", "m")


def share_within(radii: np.ndarray, size: np.ndarray, eccentricity: np.ndarray) -> np.ndarray:
    """Return the share of its period that an orbit of semi-major axis `size` is inside `radii`."""
    with np.errstate(divide="ignore", invalid="ignore"):
        cosine = np.nan_to_num((1 - radii / size) / eccentricity, nan=1.0).clip(-1, 1)
    return (np.arccos(cosine) - eccentricity * np.sqrt(1 - cosine * cosine)) / np.pi


def _features(*values: np.ndarray) -> dict[str, np.ndarray]:
    """Return the radius, energy, angular momentum and eccentricity by name, to be averaged."""
    return dict(zip(_SQUARED_SKEWNESS, values, strict=True))


def mean_elements(ds: Source, dim: Dim = None) -> xr.Dataset:
    """The surviving atoms' mean radius and elements, with standard errors.

    Parameters
    ----------
    dim : str or sequence of str, optional
        The dimensions to pool; particle and time by default. ``"particle"`` gives a result at each
        time. Pooling the times weighs each atom by how long it has survived.

    Returns
    -------
    xarray.Dataset
        ``radius`` (m), ``energy`` (J), ``angular_momentum`` (its size, J s) and ``eccentricity``,
        each with its ``_error``, and the counts of `moments`: ``independent`` is that of the
        survivors. Without x, the radius is each orbit's mean over a revolution.

    Warns
    -----
    ValidityWarning
        If atoms have been lost, with the number that survive.

    Examples
    --------
    >>> import redxr
    >>> atom = redxr.Atom()
    >>> ds = redxr.simulate(atom, None, times=[0], initial=atom.orbit(eccentricity=0.6))
    >>> round(float(ds.red.mean_elements().eccentricity), 3)
    0.6
    """
    data = check_dataset(ds, Atom, "mean_elements")
    energy, momentum = natural_elements(data, "mean_elements")
    size, eccentricity = ellipse_of(energy, momentum)
    length = data.unit("length")
    distance = (
        radius(data).variable / length if "x" in data.ds else size * (1 + eccentricity**2 / 2)
    )
    units = {
        "radius": ("m", length),
        "energy": ("J", data.unit("energy")),
        "angular_momentum": ("J s", HBAR),
        "eccentricity": ("1", 1.0),
    }
    statistics = {
        name: Statistic(
            attrgetter(name), f"mean {_title(name)}", *unit, Behaviour(_SQUARED_SKEWNESS[name])
        )
        for name, unit in units.items()
    }
    inputs = [distance, energy, momentum, eccentricity]
    is_conserved = "x" not in data.ds or analyses_of(data).is_conserved(data, "radius")
    pooling = pooling_of(data, energy, dim, order=2, is_conserved=is_conserved)
    return estimate(data, pooling, inputs, _features, statistics)


QUANTITIES = {"radius": radius} | {
    name: partial(element, name) for name in ("angular_momentum", "semi_major_axis", "eccentricity")
}


def orbital_terms(
    model: AtomModel, x: np.ndarray, v: np.ndarray, times: np.ndarray, order: int
) -> Iterator[CoherentTerm]:
    """Yield the harmonics of the revolution that the atoms have in common.

    They follow from x and v at the first of the `times`, in Bohr's units.
    """
    energy, momentum = energy_and_momentum(x, v)
    is_bound = energy < 0
    if not is_bound.any():
        return
    x, v, momentum = x[is_bound], v[is_bound], momentum[is_bound]
    a = -0.5 / energy[is_bound]
    # Kepler's equation gives the mean anomaly from e cos E and e sin E.
    cosine, sine = 1 - np.linalg.norm(x, axis=1) / a, (x * v).sum(axis=1) / a**0.5
    anomaly = np.arctan2(sine, cosine) - sine
    eccentricity = np.median(np.hypot(sine, cosine))
    # A circle has no anomaly, but a mean velocity shows a common phase too.
    common_velocity = np.linalg.norm(v.mean(axis=0)) / np.linalg.norm(v, axis=1).mean()

    # The phases spread with the frequencies, which the field diffuses and radiation raises.
    scales = model.system.scales
    frequencies = a**-1.5
    t = (times - times[0]) * scales.omega
    a = np.median(a)
    momentum = np.median(momentum)
    field_strength = scales.reaction if model.field else 0.0
    damping_strength = scales.reaction if model.system.damping else 0.0
    diffusion = field_strength * a**-0.5 / momentum**10  # of E, roughly
    power = damping_strength * a**-1.5 / momentum**5
    variance = frequencies.var() * t**2 + (3 * diffusion * t**3 + (1.5 * power * t**2) ** 2) / a

    for harmonic in range(1, order + _OVERTONES + 1):
        coherence = max(abs(np.exp(1j * harmonic * anomaly).mean()), common_velocity**harmonic)
        if coherence > min(3.5 / len(x) ** 0.5, 0.8):  # which random phases would not give
            size = 1 if harmonic <= order else eccentricity ** (harmonic - order) / harmonic
            weights = coherence * size * np.exp(-(harmonic**2) * variance / 2)
            yield CoherentTerm(float(np.median(frequencies)) * scales.omega, harmonic, weights)


def is_averaged(data: RunData) -> bool:
    """Return True if any of the runs is orbit-averaged."""
    return "orbit_averaged" in data.ds.coords and bool(data.ds["orbit_averaged"].any())


def has_elements(data: RunData) -> bool:
    """Return True if the Dataset holds all that `elements` needs."""
    return any(set(names) <= set(data.ds.data_vars) for names in (ELEMENTS, "xp"))


def _element(name: str, atom: Atom, x: np.ndarray, p: np.ndarray, times: np.ndarray) -> np.ndarray:
    """Return the energy in J or the angular momentum in J s, from x and p in SI."""
    energy, momentum = energy_and_momentum(x / atom.bohr_radius, p / atom.scales.momentum)
    return energy * atom.hartree if name == "energy" else momentum * HBAR


def _starts_on_circles(data: RunData) -> bool:
    """Return True if all atoms are known to start on circular orbits."""
    initial = Record.of(data.ds.attrs).initial  # of a sweep, only the first run's
    if not isinstance(initial, list) or len(data.models) > 1 or swept_dimensions(data.ds):
        return all(model.start == "circle" for model in data.models)
    energy, momentum = energy_and_momentum(*data.models[0].system.natural_start(np.array(initial)))
    return bool((1 + 2 * energy * momentum**2 < _CIRCULAR_BELOW**2).all())


class AtomAnalyses(SystemAnalyses):
    """What an atom adds to the shared analyses: the survivors' radius and orbital elements."""

    quantities: ClassVar = QUANTITIES

    def derived_variables(self, run: RunData) -> dict[str, Formula | None]:
        ds = run.ds
        atoms = {model.system for model in run.models}
        atom = run.models[0].system
        has_state = "x" in ds and "p" in ds and ds.sizes.get("axis") == atom.dimensions
        return {
            name: partial(_element, name, atom) if has_state and len(atoms) == 1 else None
            for name in ELEMENTS
            if name in ds.data_vars
        }

    def is_conserved(self, data: RunData, var: str) -> bool:
        if var == "radius":  # the field makes circles eccentric, but with no common phase
            return _starts_on_circles(data)
        return var in (*ELEMENTS, "semi_major_axis", "eccentricity")

    def terms_from_state(
        self, model: AnyModel, state: Mapping[str, np.ndarray], times: np.ndarray, order: int
    ) -> Iterable[CoherentTerm]:
        if state.keys() != {"x", "p"} or state["x"].shape[1] != model.system.dimensions:
            return ()
        return orbital_terms(model, state["x"], state["p"], times, order)

    def equilibria(self, model: AnyModel) -> Equilibria:
        return Equilibria()  # there are none, and the period depends on the orbit

    def spread(self, data: RunData, var: str) -> Spread | None:
        if str(var) != "radius" or {"x", var} & set(data.ds.data_vars):
            return None
        orbits = elements(data)
        size = orbits.semi_major_axis.assign_attrs(long_name="radius")
        return Spread(size, [size.variable, orbits.eccentricity.variable], share_within)

    def remarks(self, data: RunData) -> dict[str, str]:
        averaged = ", from orbit-averaged motion" if is_averaged(data) else ""
        return {"comment": f"of the survivors alone{averaged}"}

    def headline(self, data: RunData) -> Headline:
        atom = data.models[0].system
        data = data.at_last_time()
        found = survival(data)
        rows: dict[str, Any] = {
            name: (found, name, 1.0, "1") for name in ("survival", "ionised", "plunged")
        }
        if has_elements(data):
            found = mean_elements(data, "particle" if "particle" in data.ds.dims else ())
            rows["radius"] = found, "⟨r⟩ / (a₀/Z)", data.unit("length"), "a₀/Z"
            rows["energy"] = found, "⟨E⟩ / (Z² Hartree)", data.unit("energy"), "Z² Hartree"
            rows["angular_momentum"] = found, "⟨|L|⟩ / ħ", HBAR, "ħ"
        results = {
            name + end: (source[name + end] / size).assign_attrs(
                source[name + end].attrs, long_name=title, units=unit
            )
            for name, (source, title, size, unit) in rows.items()
            for end in ("", "_error")
        }
        quantum = {
            "survival": 1.0,
            "radius": theory.mean_radius(atom) / atom.bohr_radius,
            "energy": theory.levels(atom, 1)[0] / atom.hartree,
            "angular_momentum": 0.0,
        }
        subject = "Orbit-averaged atoms" if is_averaged(data) else "Atoms"
        title = f"{subject} at the last time; the means are over the survivors"
        is_quantum = all(model.mode_energy.is_quantum for model in data.models)
        return Headline(title, xr.Dataset(results), quantum if is_quantum else {})

    def size_parameters(self, names: Collection[str]) -> list[str]:
        return ["z"] if {"z", "orbit_averaged"} <= {*names} else []

    def system_from(self, parameters: Mapping[str, Any]) -> Atom:
        return Atom(**parameters)
