"""What an atom adds to the shared analyses and tables."""

from collections.abc import Collection, Iterable, Mapping
from functools import partial
from typing import Any, ClassVar

import numpy as np
import xarray as xr

from redxr.analysis.atom.coherent_motion import orbital_terms
from redxr.analysis.atom.elements import QUANTITIES, elements, mean_elements, share_within
from redxr.analysis.own import CoherentTerm, Equilibria, Formula, Headline, Spread, SystemAnalyses
from redxr.analysis.survival import survival
from redxr.core.units import HBAR
from redxr.ensemble.contents import RunData, swept_dimensions
from redxr.ensemble.record import Record
from redxr.systems.atom.elements import energy_and_momentum
from redxr.systems.atom.system import ELEMENTS, Atom
from redxr.systems.model import AnyModel
from redxr.theory import hydrogen

_ROUND = 0.01  # the eccentricity below which an orbit's radius counts as constant


def is_averaged(data: RunData) -> bool:
    """Whether any of the runs is orbit-averaged."""
    return "orbit_averaged" in data.ds.coords and bool(data.ds["orbit_averaged"].any())


def has_elements(data: RunData) -> bool:
    """Whether the Dataset holds all that `elements` needs."""
    return any(set(names) <= set(data.ds.data_vars) for names in (ELEMENTS, "xp"))


def _element(name: str, atom: Atom, x: np.ndarray, p: np.ndarray, times: np.ndarray) -> np.ndarray:
    energy, momentum = energy_and_momentum(x / atom.bohr_radius, p / atom.scales.momentum)
    return energy * atom.hartree if name == "energy" else momentum * HBAR


def _starts_on_circles(data: RunData) -> bool:
    initial = Record.of(data.ds.attrs).initial  # of a sweep, only the first run's
    if not isinstance(initial, list) or len(data.models) > 1 or swept_dimensions(data.ds):
        return all(model.start == "circle" for model in data.models)
    energy, momentum = energy_and_momentum(*data.models[0].system.natural_start(np.array(initial)))
    return bool((1 + 2 * energy * momentum**2 < _ROUND**2).all())


class AtomAnalyses(SystemAnalyses):
    """The radius and the elements, of the survivors."""

    quantities: ClassVar = QUANTITIES

    def derived_variables(self, run: RunData) -> dict[str, Formula | None]:
        ds, atoms = run.ds, {model.system for model in run.models}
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
        if str(var) == "event_time":
            raise ValueError("var='event_time' leaves out the atoms that live on; use survival()")
        if str(var) != "radius" or {"x", var} & set(data.ds.data_vars):
            return None
        orbits = elements(data)
        size = orbits.semi_major_axis.assign_attrs(long_name="radius")
        return Spread(size, [size.variable, orbits.eccentricity.variable], share_within)

    def remarks(self, data: RunData) -> dict[str, str]:
        averaged = ", from orbit-averaged motion" * is_averaged(data)
        return {"comment": f"of the survivors alone{averaged}"}

    def headline(self, data: RunData) -> Headline:
        data, atom = data.at_last_time(), data.models[0].system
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
            "radius": hydrogen.mean_radius(atom) / atom.bohr_radius,
            "energy": hydrogen.levels(atom, 1)[0] / atom.hartree,
            "angular_momentum": 0.0,
        }
        title = f"{'Orbit-averaged a' if is_averaged(data) else 'A'}toms at the last time"
        return Headline(f"{title}; the means are over the survivors", xr.Dataset(results), quantum)

    def size_parameters(self, names: Collection[str]) -> list[str]:
        return ["z"] if {"z", "orbit_averaged"} <= {*names} else []

    def system_from(self, parameters: Mapping[str, Any]) -> Atom:
        return Atom(**parameters)
