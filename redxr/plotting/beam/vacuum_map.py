"""A picture of the vacuum around slits."""

import math

import numpy as np
from numpy.typing import ArrayLike

from redxr.analysis.beam import vacuum_map as maps
from redxr.analysis.checks import physics_in
from redxr.core.arguments import choice
from redxr.core.progress import computed
from redxr.core.units import LIGHT_SPEED
from redxr.ensemble.contents import Source
from redxr.ensemble.coordinates import AXES
from redxr.plotting.artists import Artist, ink
from redxr.plotting.canvas import Canvas
from redxr.plotting.picture import picture
from redxr.plotting.text import typeset
from redxr.plotting.units import scale_of
from redxr.systems.base import Size
from redxr.systems.beam.system import slits_of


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
    data = physics_in(ds)
    axes = list(AXES) if axis is None else [choice("axis", axis, AXES)]
    relative, slits = maps.vacuum_map(data, omega, x, y).relative, slits_of(data.models[0].field)
    scale = scale_of(canvas, data, "x", "m", lambda _: Size(slits.width, "width"), on="xy")
    image = computed(relative).isel(axis=[AXES.index(name) for name in axes]).mean("axis")
    across, along = image.x.values / scale.size, image.y.values / scale.size
    spread = np.nanquantile(abs(image.values - 1), 0.85)  # it diverges at the edges
    wavelength = 2e9 * math.pi * LIGHT_SPEED / float(image.omega)
    label = typeset(f"⟨𝐸{f'_{axis}' if axis else ''}²⟩ / free, at λ = {wavelength:.4g} nm")
    colors = {"cmap": "RdBu_r", "vmin": 1 - spread, "vmax": 1 + spread}
    canvas.image(across, along, image, label, **colors)
    edges = np.add.outer(slits.centres, [-slits.width / 2, slits.width / 2]).ravel() / scale.size
    metal = np.r_[across.min(), edges.clip(across.min(), across.max()), across.max()]
    canvas.ax.hlines(np.zeros(metal.size // 2), metal[::2], metal[1::2], ink(), linewidth=4)
    return canvas.finish(scale.label(typeset("𝑥")), scale.label(typeset("𝑦")))
