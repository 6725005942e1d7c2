"""The quantum pattern behind one or two slits."""

import math

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from redxr.core.arguments import finite_array, positive, shown
from redxr.fields.slits.description import Slits
from redxr.systems.beam.system import Beam


def slit_pattern(
    system: Beam, boundary: Slits, values: ArrayLike, *, distance: float | None = None
) -> np.ndarray:
    """The quantum probability density on a screen, of a plane wave that fills the open slits.

    This is Fraunhofer's pattern over the angle, or Fresnel's over the position at a distance. It
    holds at small angles, and integrates to 1 with one slit open or with two.

    Parameters
    ----------
    system : Beam
        It gives the de Broglie wavelength.
    boundary : Slits
        Their width and separation, and which of them are open.
    values : array_like
        Angles in rad, as the transverse over the whole momentum; or with a `distance`, positions on
        the screen in m.
    distance : float, optional
        From the slits to the screen, in m. None is the far field.

    Returns
    -------
    numpy.ndarray
        In 1/rad, or with a `distance` in 1/m; shaped like `values`.

    Examples
    --------
    The density in 1/mrad at the centre, in the first dark fringe and in the next bright one:

    >>> import redxr
    >>> beam, slits = redxr.Beam(energy="600 eV"), redxr.Slits(width=62e-9, separation=272e-9)
    >>> fringe = beam.wavelength / slits.separation
    >>> (redxr.theory.slit_pattern(beam, slits, [0, fringe / 2, fringe]) / 1000).round(2)
    array([2.48, 0.  , 2.08])

    References
    ----------
    R. Bach, D. Pope, S.-H. Liou and H. Batelaan, "Controlled double-slit electron diffraction",
    New J. Phys. 15, 033018 (2013), is the experiment of the example.
    """
    if not isinstance(system, Beam):
        raise TypeError(f"system={shown(system)} is no beam; give redxr.Beam(energy=...)")
    if not isinstance(boundary, Slits):
        raise TypeError(f"boundary={shown(boundary)} has no slits; give redxr.Slits(width=...)")
    width = boundary.width
    centres = np.array(boundary.centres)
    wavelength = system.wavelength
    if distance is None:
        spatial_frequency = finite_array("values", values, "rad", "any") / wavelength  # in 1/m
        sources = np.exp(2j * math.pi * spatial_frequency[..., None] * centres).sum(axis=-1)
        return (
            width
            / wavelength
            * abs(np.sinc(spatial_frequency * width) * sources) ** 2
            / centres.size
        )
    fresnel_length = math.sqrt(wavelength * positive("distance", distance, "m") / 2)
    offsets = finite_array("values", values, "m", "any")[..., None] - centres
    sine, cosine = special.fresnel(
        np.array([offsets + width / 2, offsets - width / 2]) / fresnel_length
    )
    wave = np.diff(cosine + 1j * sine, axis=0)[0].sum(axis=-1)
    return abs(wave) ** 2 / (2 * width * centres.size)
