"""The picture of where the surviving electrons are."""

from redxr.analysis.checks import check_dataset
from redxr.analysis.distributions import histogram
from redxr.analysis.edges import lists_edges
from redxr.analysis.tallies import survivors_unsaid
from redxr.ensemble.contents import Source
from redxr.plotting.artists import Artist
from redxr.plotting.canvas import Canvas
from redxr.plotting.densities import Bins, Range, draw_density
from redxr.plotting.picture import picture
from redxr.systems.atom.system import Atom

_SHOWN = 8  # Bohr radii; the 1s state has 2e-5 of its weight beyond


@picture()
def radial_density(
    canvas: Canvas, ds: Source, bins: Bins = 64, range: Range = None
) -> list[Artist]:
    """The surviving atoms' density of the radius, with all times pooled.

    Theory is the quantum ground state's.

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
        range = (0, _SHOWN * max(model.system.bohr_radius for model in data.models))
    with survivors_unsaid():
        density = histogram(data, "radius", bins, range)
        return draw_density(canvas, data, density, "radius", bins, range)
