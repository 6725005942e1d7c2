"""The picture of one atom's life."""

import xarray as xr

from redxr.analysis.atom.elements import natural_elements, shape_of
from redxr.analysis.checks import check_dataset
from redxr.core.progress import computed
from redxr.ensemble.contents import Source
from redxr.plotting.artists import Artist, ink
from redxr.plotting.canvas import Canvas
from redxr.plotting.orbits import one_history
from redxr.plotting.own import pictures_of
from redxr.plotting.picture import picture
from redxr.plotting.units import named, time_axis, variable_scale
from redxr.systems.atom.system import Atom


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
    data = one_history(check_dataset(ds, Atom, "a history"), particle, "a history")
    energy, momentum = natural_elements(data, "a history")
    lines, times = {}, data.times.values
    for name, natural in (("energy", energy), ("angular_momentum", momentum)):
        scale, size = variable_scale(canvas, data, name, ""), data.models[0].system.sizes()[name]
        lines[scale.label(named(name))] = natural * (size.value / scale.size)
    lines["eccentricity"] = shape_of(energy, momentum)[1]
    clock, xlabel = time_axis(canvas, data, times.max())
    ends = {name: data.ds.variables[name] for name in ("status", "event_time") if name in data.ds}
    found = computed(xr.Dataset(lines | ends))
    for label in lines:
        canvas.line(times / clock.size, found[label].values, label, linewidth=0.8)
    for flag in data.flags if len(ends) == 2 else ():
        if int(found.status[-1].fillna(0)) & flag.bit:
            when = float(found.event_time[-1]) / clock.size
            canvas.ax.axvline(when, label=flag.name, color=ink(), linestyle=":")
    canvas.ax.axhline(0, color="grey", linewidth=0.5)
    return canvas.finish(xlabel, f"elements of one atom{pictures_of(data).method(data)}")
