"""What an atom adds to the shared pictures."""

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from redxr import theory
from redxr.analysis.atom.own import has_elements, is_averaged
from redxr.analysis.sampling import ENOUGH_PARTICLES
from redxr.analysis.tallies import survivors_unsaid
from redxr.ensemble.contents import RunData, swept_dimensions
from redxr.plotting import densities
from redxr.plotting.artists import QUANTUM, Axes
from redxr.plotting.atom.densities import radial_density
from redxr.plotting.atom.history import history
from redxr.plotting.orbits import orbit
from redxr.plotting.own import Curve, Panel, SystemPictures
from redxr.plotting.runs import place_of
from redxr.plotting.survival import survival
from redxr.systems.model import AnyModel


def _histogram(data: RunData, var: str, *, ax: Axes) -> None:
    with survivors_unsaid():
        densities.histogram(data, var, 40, ax=ax)


class AtomPictures(SystemPictures):
    """The quantum ground state, and who survives."""

    def densities(self, run: RunData, var: str, values: np.ndarray) -> list[Curve]:
        if var != "radius":
            return []
        atom = run.models[0].system
        found = [Curve(theory.radial_density(replace(atom, dimensions=3), values), "1s", QUANTUM)]
        if atom.dimensions == 2:  # published planar runs are compared with the 1s state
            style = QUANTUM | {"linestyle": ":"}
            found.append(Curve(theory.radial_density(atom, values), "planar ground state", style))
        return found

    def method(self, run: RunData) -> str:
        return ", orbit-averaged" * is_averaged(run)

    def remark(self, run: RunData, density: xr.DataArray | None = None) -> str:
        if density is None:
            return f"{self.method(run)}: the survivors"
        used, every = int(density.samples), int(density.samples + density.excluded)
        what = "survivors" if run.ds.sizes.get("time", 1) == 1 else "survivors' samples"
        return f"{self.method(run)}:\n{used:,} {what} of {every:,}"

    def moments(self, run: RunData, name: str, *, in_time: bool) -> list[Curve]:
        if name == "survival":
            return [Curve(1.0, "quantum ground state", QUANTUM)]

        def quantum(model: AnyModel) -> float:
            return getattr(theory.equilibrium(model.system), name)

        if name not in theory.Equilibrium._fields:
            return []
        return [Curve(run.per_model(quantum).values, "quantum ground state", QUANTUM, quantum)]

    def pace(self, run: RunData, radii: np.ndarray | None) -> Any:
        atom = run.models[0].system
        return atom.scales.omega * (1 if radii is None else (atom.bohr_radius / radii) ** 1.5)

    def centre(self, run: RunData) -> dict[str, Any]:
        return {"marker": "+", "color": "tab:red"}

    def summary(self, data: RunData) -> list[Panel]:
        sizes, swept = data.ds.sizes, swept_dimensions(data.ds)
        run, prefix = data.select(**dict.fromkeys(swept, -1)), place_of(data.ds, swept)
        many, long = sizes.get("particle", 1) >= ENOUGH_PARTICLES, sizes.get("time", 1) > 1
        panels: list[Panel] = []
        if long and sizes.get("particle", 1) > 1:
            line = data.select(**dict.fromkeys(swept[1:], -1))
            step = -(-sizes[swept[0]] // 10) if swept else 1
            line = line.select(**dict.fromkeys(swept[:1], slice(None, None, step)))
            panels.append((place_of(data.ds, swept[1:]) + "survival", partial(survival, line)))
        if not has_elements(data):
            return panels
        part = run.at_last_time() if many else run
        heading = prefix + ("at the last time" if many else "all samples")
        panels.append((heading, partial(radial_density, part, 40)))
        panels += [(heading, partial(_histogram, part, n)) for n in ("energy", "eccentricity")]
        if long:
            panels.append((f"{prefix}first atom", partial(history, run)))
        if long and "x" in data.ds:
            panels.append((f"{prefix}first atom", partial(orbit, run)))
        return panels
