"""Pictures of where the surviving electrons are, and of one atom's life."""

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from redxr.analysis.checks import check_dataset
from redxr.analysis.distributions import histogram
from redxr.analysis.quantities import lists_edges
from redxr.analysis.reduction import suppress_survivor_warning
from redxr.analysis.sampling import ENOUGH_PARTICLES
from redxr.core.progress import computed
from redxr.ensemble.dataset import RunData, Source, swept_dimensions
from redxr.model.results import Equilibrium
from redxr.model.system import AnyModel
from redxr.plotting import densities
from redxr.plotting.additions import Curve, Panel, SystemPictures, pictures_of
from redxr.plotting.averages import survival
from redxr.plotting.canvas import Canvas
from redxr.plotting.densities import Bins, Range, draw_density
from redxr.plotting.picture import last_values_heading, picture
from redxr.plotting.styles import QUANTUM, Artist, Axes, text_color
from redxr.plotting.trajectories import orbit, particle_samples
from redxr.plotting.units import named, time_axis, variable_scale
from redxr.systems.atom import theory
from redxr.systems.atom.analysis import ellipse_of, has_elements, is_averaged, natural_elements
from redxr.systems.atom.system import Atom

_RADII_SHOWN = 8  # Bohr radii; the 1s state has 2e-5 of its weight beyond


@picture()
def radial_density(
    canvas: Canvas, ds: Source, bins: Bins = 64, range: Range = None
) -> list[Artist]:
    """The surviving atoms' density of the radius, with all times pooled.

    Theory is the quantum ground state's, unless the field has another `spectrum`.

    Parameters
    ----------
    bins, range
        As for `ds.red.histogram`, in m. The default range is 8 Bohr radii.

    Returns
    -------
    list of matplotlib.artist.Artist

    Examples
    --------
    >>> import redxr
    >>> ds = redxr.simulate(
    ...     redxr.Atom(), redxr.ContinuousField(), particles=100, seed=1, duration="2 ps",
    ...     sample_every="0.2 ps", integrator=redxr.OrbitAveraged(),
    ... )
    >>> drawn = ds.isel(time=-1).red.plot.radial_density(16, units="pm")
    """
    data = check_dataset(ds, Atom, "the radial density")
    if range is None and not lists_edges(bins):
        range = (0, _RADII_SHOWN * max(model.system.bohr_radius for model in data.models))
    with suppress_survivor_warning():
        density = histogram(data, "radius", bins, range)
        return draw_density(canvas, data, density, "radius", bins, range)


@picture()
def history(canvas: Canvas, ds: Source, particle: int | None = None) -> list[Artist]:
    """One atom's energy, angular momentum and eccentricity against time. It draws no theory.

    A dotted line marks the event that ended the atom.

    Parameters
    ----------
    particle : int, optional
        An id; the first particle by default.

    Returns
    -------
    list of matplotlib.artist.Artist

    Examples
    --------
    >>> import redxr
    >>> ds = redxr.simulate(
    ...     redxr.Atom(), redxr.ContinuousField(), particles=100, seed=1, duration="2 ps",
    ...     sample_every="0.2 ps", integrator=redxr.OrbitAveraged(),
    ... )
    >>> drawn = ds.red.plot.history(3, units=("eV", "ps"))
    """
    data = particle_samples(check_dataset(ds, Atom, "a history"), particle, "a history")
    energy, momentum = natural_elements(data, "a history")
    lines = {}
    times = data.times.values
    for name, natural in (("energy", energy), ("angular_momentum", momentum)):
        scale = variable_scale(canvas, data, name, "")
        size = data.models[0].system.sizes()[name]
        lines[scale.label(named(name))] = natural * (size.value / scale.size)
    lines["eccentricity"] = ellipse_of(energy, momentum)[1]
    clock, xlabel = time_axis(canvas, data, times.max())
    ends = {name: data.ds.variables[name] for name in ("status", "event_time") if name in data.ds}
    found = computed(xr.Dataset(lines | ends))
    for label in lines:
        canvas.line(times / clock.size, found[label].values, label, linewidth=0.8)
    if len(ends) == 2:
        for flag in data.flags:
            if int(found.status[-1].fillna(0)) & flag.bit:
                when = float(found.event_time[-1]) / clock.size
                canvas.ax.axvline(when, label=flag.name, color=text_color(), linestyle=":")
    canvas.ax.axhline(0, color="grey", linewidth=0.5)
    return canvas.finish(xlabel, f"elements of one atom{pictures_of(data).method(data)}")


def _histogram(data: RunData, var: str, *, ax: Axes) -> None:
    """Draw the histogram of `var` in a panel of the summary, whose label counts the survivors."""
    with suppress_survivor_warning():
        densities.histogram(data, var, 40, ax=ax)


class AtomPictures(SystemPictures):
    """What an atom adds to the shared pictures: the quantum ground state, and who survives."""

    def densities(self, run: RunData, var: str, values: np.ndarray) -> list[Curve]:
        if var != "radius" or not run.models[0].mode_energy.is_quantum:
            return []
        atom = run.models[0].system
        found = [Curve(theory.radial_density(replace(atom, dimensions=3), values), "1s", QUANTUM)]
        if atom.dimensions == 2:  # published planar runs are compared with the 1s state
            style = QUANTUM | {"linestyle": ":"}
            found.append(Curve(theory.radial_density(atom, values), "planar ground state", style))
        return found

    def method(self, run: RunData) -> str:
        return ", orbit-averaged" if is_averaged(run) else ""

    def remark(self, run: RunData, density: xr.DataArray | None = None) -> str:
        if density is None:
            return f"{self.method(run)}: the survivors"
        used, every = int(density.samples), int(density.samples + density.excluded)
        what = "survivors" if run.ds.sizes.get("time", 1) == 1 else "survivors' samples"
        return f"{self.method(run)}:\n{used:,} {what} of {every:,}"

    def moments(self, run: RunData, name: str, *, in_time: bool) -> list[Curve]:
        if not all(model.mode_energy.is_quantum for model in run.models):
            return []
        if name == "survival":
            return [Curve(1.0, "quantum ground state", QUANTUM)]

        def quantum(model: AnyModel) -> float:
            return getattr(theory.equilibrium(model.system), name)

        if name not in Equilibrium._fields:
            return []
        return [Curve(run.per_model(quantum).values, "quantum ground state", QUANTUM, quantum)]

    def pace(self, run: RunData, radii: np.ndarray | None) -> Any:
        atom = run.models[0].system
        return atom.scales.omega * (1 if radii is None else (atom.bohr_radius / radii) ** 1.5)

    def centre(self, run: RunData) -> dict[str, Any]:
        return {"marker": "+", "color": "tab:red"}

    def summary(self, data: RunData) -> list[Panel]:
        sizes = data.ds.sizes
        swept = swept_dimensions(data.ds)
        run = data.select(**dict.fromkeys(swept, -1))
        prefix = last_values_heading(data.ds, swept)
        has_many_atoms = sizes.get("particle", 1) >= ENOUGH_PARTICLES
        has_many_times = sizes.get("time", 1) > 1
        panels: list[Panel] = []
        if has_many_times and sizes.get("particle", 1) > 1:
            line = data.select(**dict.fromkeys(swept[1:], -1))
            step = -(-sizes[swept[0]] // 10) if swept else 1
            line = line.select(**dict.fromkeys(swept[:1], slice(None, None, step)))
            panels.append(
                (last_values_heading(data.ds, swept[1:]) + "survival", partial(survival, line))
            )
        if not has_elements(data):
            return panels
        part = run.at_last_time() if has_many_atoms else run
        heading = prefix + ("at the last time" if has_many_atoms else "all samples")
        panels.append((heading, partial(radial_density, part, 40)))
        panels += [(heading, partial(_histogram, part, n)) for n in ("energy", "eccentricity")]
        if has_many_times:
            panels.append((f"{prefix}first atom", partial(history, run)))
        if has_many_times and "x" in data.ds:
            panels.append((f"{prefix}first atom", partial(orbit, run)))
        return panels
