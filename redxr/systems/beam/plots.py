"""Pictures of a beam on a screen, and of the vacuum around the slits."""

import math
from contextlib import suppress
from functools import partial
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from redxr.analysis.checks import check_dataset, unchecked_data
from redxr.analysis.quantities import lists_edges
from redxr.core.arguments import choice, positive
from redxr.core.conversion.display import Unit
from redxr.core.progress import computed
from redxr.core.units import LIGHT_SPEED
from redxr.ensemble.dataset import RunData, Source, swept_dimensions
from redxr.ensemble.graph import AXES
from redxr.model.system import Size
from redxr.plotting import densities
from redxr.plotting.additions import Curve, Panel, SystemPictures
from redxr.plotting.canvas import Canvas
from redxr.plotting.densities import Bins, Range, drawn_edges
from redxr.plotting.picture import curves, last_values_heading, picture
from redxr.plotting.styles import QUANTUM, Artist, text_color, typeset
from redxr.plotting.units import Scale, density_label, scale_of
from redxr.systems.beam import analysis
from redxr.systems.beam.system import BeamModel, slits_of
from redxr.systems.beam.theory import slit_pattern

_THIN_QUANTUM: dict[str, Any] = QUANTUM | {"linewidth": 1.2}  # so that fringes stay apart


def _first_zero(model: BeamModel, distance: float | None) -> float:
    """Return how far one slit's quantum pattern reaches to its first zero, in m or else rad."""
    return model.system.wavelength / slits_of(model.field).width * (distance or 1)


def _screen_axis(
    canvas: Canvas,
    data: RunData,
    found: xr.Dataset,
    distance: float | None,
    bins: Bins,
    range: Range,
) -> tuple[str, Scale, np.ndarray]:
    """Return the name of the screen's dimension, its scale, and the bins' edges in that scale."""
    name, si = ("angle", "rad") if distance is None else ("position", "m")
    symbol = "(λ/width)" if distance is None else "(λ distance/width)"
    scale = scale_of(
        canvas,
        data,
        name,
        si,
        lambda m: Size(_first_zero(m, distance), symbol),
        Unit(1e-6, f"µ{si}"),
    )
    places = found[name].values
    usual = max(_first_zero(model, distance) for model in data.models)
    if range is None and not lists_edges(bins):
        half = np.diff(places)[0] / 2 if places.size > 1 else usual
        return name, scale, np.append(places - half, places[-1] + half) / scale.size
    landed = check_dataset(data).assign(**{name: ((), 0.0, {"units": si})})
    return name, scale, drawn_edges(landed, name, bins, range, scale, usual)


@picture()
def screen(
    canvas: Canvas, ds: Source, distance: float | None = None, bins: Bins = 101, range: Range = None
) -> list[Artist]:
    """A beam's density on a screen, from `ds.red.screen`.

    Theory is the quantum pattern. The scale is logarithmic, as the two may differ a hundredfold in
    width.

    Parameters
    ----------
    distance, bins, range
        As for `ds.red.screen`.

    Returns
    -------
    list of matplotlib.artist.Artist

    Examples
    --------
    >>> import redxr
    >>> def run(open="both"):
    ...     slits = redxr.Slits(width="62 nm", separation="272 nm", open=open)
    ...     field = redxr.VacuumField(boundary=slits)
    ...     return redxr.simulate(redxr.Beam(energy="600 eV"), field, particles=20, seed=1)
    >>> run().red.plot.screen(units="mrad")[0].axes.get_xlabel()
    'angle (mrad)'
    """
    data = check_dataset(ds)
    found = analysis.screen(data, distance, bins, range)
    distance = None if distance is None else positive("distance", distance, "m")
    name, scale, edges = _screen_axis(canvas, data, found, distance, bins, range)
    peaks = []
    for label, curve, run in curves(canvas, data, computed(found), name):
        model = run.models[0]
        height = curve.density.values * scale.size
        line, _ = canvas.steps(edges, height, curve.density_error.values * scale.size, label)
        peaks.append(np.nanmax(height, initial=0))
        if canvas.has_theory and model.mode_energy.is_quantum:
            low, high = line.get_xdata()[[0, -1]]
            if range is None and not lists_edges(bins):
                reach = 0.6 * _first_zero(model, distance) / scale.size
                low, high = min(low, -reach), max(high, reach)
            fine = np.linspace(low, high, 2000)
            slits = slits_of(model.field)
            quantum = slit_pattern(model.system, slits, fine * scale.size, distance=distance)
            quantum *= scale.size
            title, dashes = ("two slits", "-.") if len(slits.centres) == 2 else ("one slit", ":")
            canvas.reference(
                fine, quantum, f"quantum, {title}", _THIN_QUANTUM | {"linestyle": dashes}
            )
            peaks.append(quantum.max())
    if peaks := [peak for peak in peaks if peak > 0]:
        canvas.logarithmic("y")
        canvas.limit("y", min(peaks) / 100, max(peaks) * 3)
    return canvas.finish(scale.label(name), density_label(scale))


@picture()
def interference(
    canvas: Canvas, ds: Source, distance: float | None = None, bins: Bins = 41, range: Range = None
) -> list[Artist]:
    """What opening both slits changes, P₁₂ − (P₁ + P₂), from `ds.red.interference`.

    Theory is the quantum difference, averaged over each bin.

    Parameters
    ----------
    distance, bins, range
        As for `ds.red.interference`.

    Returns
    -------
    list of matplotlib.artist.Artist

    Examples
    --------
    >>> import redxr
    >>> def run(open="both"):
    ...     slits = redxr.Slits(width="62 nm", separation="272 nm", open=open)
    ...     field = redxr.VacuumField(boundary=slits)
    ...     return redxr.simulate(redxr.Beam(energy="600 eV"), field, particles=20, seed=1)
    >>> drawn = redxr.sweep(run, open=["left", "right", "both"]).red.plot.interference(bins=5)
    """
    data = check_dataset(ds)
    found = analysis.interference(data, distance, bins, range)
    distance = None if distance is None else positive("distance", distance, "m")
    name, scale, _ = _screen_axis(canvas, data, found, distance, bins, range)
    for label, curve, run in curves(canvas, data, computed(found), name):
        places = curve[name].values / scale.size
        unit = scale.size
        values = curve.interference.values * unit, curve.interference_error.values * unit
        canvas.measured(places, values, label)
        if run.models[0].mode_energy.is_quantum:
            canvas.reference(places, curve.quantum * unit, "quantum", _THIN_QUANTUM)
    ylabel = density_label(scale, name="P₁₂ − (P₁ + P₂)")
    return canvas.finish(scale.label(name), ylabel)


@picture(has_image=True)
def vacuum_map(
    canvas: Canvas,
    ds: Source,
    omega: float | None = None,
    x: ArrayLike | None = None,
    y: ArrayLike | None = None,
    axis: str | None = None,
) -> list[Artist]:
    """The field's spectral density around slits over that of free space. It draws no theory.

    Parameters
    ----------
    omega, x, y
        As for `ds.red.vacuum_map`.
    axis : {"x", "y", "z"}, optional
        The component of the field; by default the mean of all three.

    Returns
    -------
    list of matplotlib.artist.Artist

    Examples
    --------
    >>> import redxr
    >>> def run(open="both"):
    ...     slits = redxr.Slits(width="62 nm", separation="272 nm", open=open)
    ...     field = redxr.VacuumField(boundary=slits)
    ...     return redxr.simulate(redxr.Beam(energy="600 eV"), field, particles=20, seed=1)
    >>> drawn = run().red.plot.vacuum_map("800 nm", [0, "50 nm"], ["20 nm", "70 nm"], units="nm")
    """
    data = unchecked_data(ds)
    axes = list(AXES) if axis is None else [choice("axis", axis, AXES)]
    relative = analysis.vacuum_map(data, omega, x, y).relative
    slits = slits_of(data.models[0].field)
    scale = scale_of(canvas, data, "x", "m", lambda _: Size(slits.width, "width"), on="xy")
    image = computed(relative).isel(axis=[AXES.index(name) for name in axes]).mean("axis")
    across, along = image.x.values / scale.size, image.y.values / scale.size
    spread = np.nanquantile(abs(image.values - 1), 0.85)  # it diverges at the edges
    wavelength = 2e9 * math.pi * LIGHT_SPEED / float(image.omega)
    subscript = f"_{axis}" if axis else ""
    label = typeset(f"⟨𝐸{subscript}²⟩ / free, at λ = {wavelength:.4g} nm")
    colors = {"cmap": "RdBu_r", "vmin": 1 - spread, "vmax": 1 + spread}
    canvas.image(across, along, image, label, **colors)
    edges = np.add.outer(slits.centres, [-slits.width / 2, slits.width / 2]).ravel() / scale.size
    metal = np.r_[across.min(), edges.clip(across.min(), across.max()), across.max()]
    canvas.ax.hlines(np.zeros(metal.size // 2), metal[::2], metal[1::2], text_color(), linewidth=4)
    return canvas.finish(scale.label(typeset("𝑥")), scale.label(typeset("𝑦")))


class BeamPictures(SystemPictures):
    """What a beam adds to the shared pictures: the screen, and the field at the slits."""

    def densities(self, run: RunData, var: str, values: np.ndarray) -> list[Curve]:
        if var != "p" or not run.models[0].mode_energy.is_quantum:
            return []
        beam = run.models[0].system
        slits = slits_of(run.models[0].field)
        pattern = slit_pattern(beam, slits, values / beam.momentum) / beam.momentum
        return [Curve(pattern, "quantum", QUANTUM)]

    def summary(self, data: RunData) -> list[Panel]:
        swept = swept_dimensions(data.ds)
        data = data.at_last_time()
        line = data.select(**dict.fromkeys(swept[1:], -1))
        step = -(-data.ds.sizes[swept[0]] // 10) if swept else 1
        line = line.select(**dict.fromkeys(swept[:1], slice(None, None, step)))
        last = data.select(**dict.fromkeys(swept, -1))
        place = last_values_heading(data.ds, swept[1:])
        panels: list[Panel] = []
        # Each lazy analysis refuses at once what it cannot do, and that panel is left out.
        with suppress(ValueError):
            analysis.screen(line)
            panels.append((place + "far field", partial(screen, line)))
            panels.append((place + "the kicks, enlarged", partial(densities.histogram, line, "p")))
            analysis.interference(line)
            panels.append((place + "what the second slit changes", partial(interference, line)))
        with suppress(ValueError):
            analysis.vacuum_map(last)
            panels.append(
                (last_values_heading(data.ds, swept) + "the vacuum", partial(vacuum_map, last))
            )
        return panels
