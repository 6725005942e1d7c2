"""Pictures of the paper's mechanism: sections, and the density that they rebuild."""

from typing import Any

from redxr.analysis.checks import check_dataset
from redxr.core.progress import computed
from redxr.ensemble.dataset import RunData, Source
from redxr.plotting.canvas import Canvas
from redxr.plotting.densities import Bins, Range, draw_density, drawn_edges
from redxr.plotting.picture import one_run, picture
from redxr.plotting.styles import Artist, for_an_area, typeset
from redxr.plotting.units import after_number, density_label, variable_axis
from redxr.systems.oscillator.analysis import amplitudes
from redxr.systems.oscillator.analysis.envelope import springs_of
from redxr.systems.oscillator.system import Oscillator
from redxr.systems.oscillator.theory.densities import classical_density


@picture()
def reconstruction(
    canvas: Canvas, ds: Source, bins: Bins = 61, spacing: float = 3.0, *, range: Range = None
) -> list[Artist]:
    """The density of x that `ds.red.reconstruction` rebuilds from amplitudes.

    Theory is as in `histogram`.

    Parameters
    ----------
    bins, spacing, range
        As for `ds.red.reconstruction`.

    Returns
    -------
    list of matplotlib.artist.Artist

    Examples
    --------
    >>> import redxr
    >>> osc, field = redxr.Oscillator(), redxr.VacuumField(n_modes=2000)
    >>> ds = redxr.simulate(osc, field, seed=1, sample_every=osc.transient_time / 1)
    >>> drawn = ds.red.plot.reconstruction(21, units="nm")
    """
    data = check_dataset(ds, Oscillator, "the reconstruction")
    density = amplitudes.reconstruction(data, bins, range, spacing)
    return draw_density(canvas, data, density, "x", bins, range)


@picture()
def sections(
    canvas: Canvas,
    ds: Source,
    count: int = 4,
    bins: Bins = 61,
    range: Range = None,
    spacing: float = 3.0,
) -> list[Artist]:
    """The first particle's densities of x in short sections, from `ds.red.sections`.

    Theory is the double-peaked density of a classical oscillator with each one's amplitude.

    Parameters
    ----------
    count, bins, range, spacing
        As for `ds.red.sections`.

    Returns
    -------
    list of matplotlib.artist.Artist

    Examples
    --------
    >>> import redxr
    >>> osc, field = redxr.Oscillator(), redxr.VacuumField(n_modes=2000)
    >>> ds = redxr.simulate(osc, field, seed=1, sample_every=osc.transient_time / 1100)
    >>> drawn = ds.red.plot.sections(2, color=["teal", "orange"])
    """
    data: RunData = check_dataset(ds, Oscillator, "a section")
    data = one_run(data.select(particle=0), "a picture of sections")
    found = amplitudes.sections(data, count, bins, range, spacing)
    scale, xlabel = variable_axis(canvas, data, "x", "x")
    edges = drawn_edges(data, "x", bins, range, scale)
    found = computed(found)
    centre = float(springs_of(data, "a section").centre) / scale.size
    for section in found:
        amplitude = float(section.amplitude) / scale.size
        style: dict[str, Any] = {"fill": True, "alpha": 0.45} | canvas.style.next_area()
        drawn = canvas.ax.stairs(section * scale.size, edges, **style)
        canvas.register_curve(
            drawn, typeset(f"𝐴 = {amplitude:#.3g}{after_number(scale.unit.symbol)}")
        )
        if canvas.has_theory:
            style = canvas.theory_style("classical", {"color": "black", "linewidth": 0.5})
            classical = classical_density(edges - centre, amplitude)
            canvas.ax.stairs(classical, edges, label=style["label"], **for_an_area(style))
    if range is None:
        reach = 1.4 * float(found.amplitude.max()) / scale.size
        canvas.limit("x", centre - reach, centre + 1.6 * reach)  # with room for the legend
    return canvas.finish(xlabel, density_label(scale))
