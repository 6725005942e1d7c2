"""The screen behind a Stern–Gerlach magnet."""

from contextlib import suppress
from typing import Any

import numpy as np

from redxr.analysis.checks import check_dataset
from redxr.analysis.distributions import histogram
from redxr.analysis.quantities import lists_edges
from redxr.core.arguments import finite
from redxr.core.conversion.display import Unit
from redxr.core.progress import computed
from redxr.core.units import HBAR
from redxr.ensemble.dataset import RunData, Source
from redxr.model.results import NotCoveredError
from redxr.plotting.canvas import Canvas
from redxr.plotting.densities import Bins, Range, drawn_edges
from redxr.plotting.picture import curves, picture
from redxr.plotting.styles import CLASSICAL, Artist, typeset
from redxr.plotting.units import Scale, density_label
from redxr.systems.oscillator.analysis import deflection as deflection_analysis
from redxr.systems.oscillator.system import Oscillator
from redxr.systems.oscillator.theory.angular_momentum import angular_momentum_density

_THIN: dict[str, Any] = CLASSICAL | {"linewidth": 1}
_SPOT: dict[str, Any] = {"color": "black", "linestyle": "none", "marker": "o", "markersize": 6}
_MOST_DOTS = 1500  # for each run; more would merge on the screen
_LEAST_REACH = 2.0  # in kicks of L_z = ħ, which leaves room beside the spots of spin ½


@picture()
def deflection(
    canvas: Canvas, ds: Source, gradient: float = 1.0, bins: Bins = 61, range: Range = None
) -> list[Artist]:
    """The Stern–Gerlach screen, above the density of the kicks from `ds.red.deflection`.

    Each dot is a particle, and they are spread upwards in the order of their ids. Theory is the
    classical density for a spring, and the quantum spots of a state without angular momentum, such
    as the spring's ground state, and of spin ½ with g = 2. The natural unit is the kick of L_z = ħ.

    Parameters
    ----------
    gradient : float
        Of the magnetic field, in T/m.
    bins, range
        As for `ds.red.histogram`, in kg m/s.

    Returns
    -------
    list of matplotlib.artist.Artist

    Examples
    --------
    >>> import redxr
    >>> field = redxr.VacuumField(n_modes=500, amplitudes="gaussian", directions="averaged")
    >>> osc = redxr.Oscillator(dimensions=2)
    >>> ds = redxr.simulate(osc, field, particles=50, seed=1, times=[0, "1 fs"], initial="steady")
    >>> drawn = ds.red.plot.deflection(1e3, bins=15)
    """
    data = check_dataset(ds, Oscillator, "deflection")
    gradient = finite("gradient", gradient, "T/m")
    if not gradient:
        raise ValueError("gradient=0 deflects nothing; give one in T/m")
    kicks = deflection_analysis.deflection(data, gradient)
    times = data.times.variable.to_base_variable()
    gyromagnetic_ratio = data.parameter(lambda model: model.system.charge / (2 * model.system.mass))
    spin_kicks = abs(
        gyromagnetic_ratio * gradient * HBAR * (times.max("time") - times.min("time"))
    ).values.ravel()
    natural = Unit(spin_kicks[0], "that of 𝐿_z = ħ", is_natural=True)
    unit = canvas.unit("kick", "kg m/s", natural, natural, "x")
    scale = Scale(unit, unit.is_natural and bool((spin_kicks != unit.size).any()))
    kicks = computed(kicks)
    labelled = (kicks.dims, kicks.values, {"units": "kg m/s"})
    screen = data.assign(kick=labelled)
    if range is None and not lists_edges(bins):
        reach = max(_LEAST_REACH * spin_kicks.max(), 1.1 * float(np.nanquantile(abs(kicks), 0.995)))
        range = (-reach, reach)
    edges = drawn_edges(screen, "kick", bins, range, scale, usual=_LEAST_REACH * spin_kicks.max())
    density = computed(histogram(screen, "kick", bins, range))
    fine = np.linspace(edges[0], edges[-1], 801)
    rows = []
    top = 0.0
    for label, curve, run in curves(canvas, screen, density, "kick_bin"):
        height, error = curve.values * unit.size, curve.error.values * unit.size
        line = canvas.measured(curve.kick_bin / unit.size, (height, error), label)
        rows.append((run.ds["kick"].values.ravel()[:_MOST_DOTS] / unit.size, line.get_color()))
        top = np.nanmax(height + np.nan_to_num(error), initial=top)
        with suppress(NotCoveredError):
            if canvas.has_theory:
                expected = _classical_density(run, gradient, fine * unit.size) * unit.size
                canvas.reference(fine, expected, "classical theory", _THIN)
                top = np.nanmax(expected, initial=top)
    has_spots = canvas.has_theory and all(model.mode_energy.is_quantum for model in data.models)
    _draw_screen(canvas, rows, np.unique(spin_kicks) / unit.size, has_spots=has_spots)
    canvas.limit("x", edges[0], edges[-1])
    canvas.limit("y", 0, 1.62 * top)
    xlabel = scale.label("kick", f"{unit.size:.3g} kg m/s")
    return canvas.finish(xlabel, density_label(scale), loc="upper left", bbox_to_anchor=(0, 0.64))


def _classical_density(run: RunData, gradient: float, kicks: np.ndarray) -> np.ndarray:
    """Return classical theory's probability density at these `kicks`, per kg m/s.

    Raise NotCoveredError unless the run is a spring without other forces, in its steady state.
    """
    model = run.models[0]
    times = run.times.values
    system = model.system
    flight_time = np.ptp(times)
    if system.forces or not (model.field and model.settles):
        raise NotCoveredError
    if times.min() < system.resonances.settling_time(model):
        raise NotCoveredError
    kick_per_angular_momentum = system.charge / (2 * system.mass) * gradient * flight_time
    density = angular_momentum_density(
        system, model.field, kicks / kick_per_angular_momentum, duration=flight_time
    )
    return density / abs(kick_per_angular_momentum)


def _draw_screen(
    canvas: Canvas, rows: list[tuple[np.ndarray, Any]], spin_kicks: np.ndarray, *, has_spots: bool
) -> None:
    """Draw the screen in the top third: a strip of dots for each run, then the quantum spots.

    `rows` has each run's kicks and colour. All kicks are in the unit of the axis.
    """
    ax = canvas.ax
    transform = ax.get_xaxis_transform()
    height = (0.16 if has_spots else 0.31) / len(rows)
    for index, (kicks, colour) in enumerate(rows):
        heights = 0.67 + height * (index + np.linspace(0.05, 0.95, kicks.size))
        ax.plot(kicks, heights, ".", color=colour, markersize=1.2, alpha=0.6, transform=transform)
    spots = (("quantum, 𝐿 = 0", [0], 0.875), ("spin ½", [*-spin_kicks, *spin_kicks], 0.95))
    for name, kicks, up in spots if has_spots else ():  # type: ignore[assignment]
        canvas.reference(kicks, [up] * len(kicks), "", _SPOT | {"transform": transform})
        ax.text(0.01, up, typeset(name), transform=ax.transAxes, fontsize="small", va="center")
    ax.plot([0, 1], [0.655] * 2, color="gray", linewidth=0.6, transform=ax.transAxes)
