"""Pictures of an oscillator's higher moments, quadratures and power."""

from collections.abc import Iterable
from contextlib import suppress
from typing import Any

import numpy as np

from redxr.analysis.checks import check_dataset
from redxr.analysis.estimation import measured
from redxr.core.progress import computed
from redxr.ensemble.dataset import RunData, Source
from redxr.model.results import NotCoveredError
from redxr.model.system import Size
from redxr.plotting.averages import MOST_TIMES
from redxr.plotting.canvas import Canvas
from redxr.plotting.picture import curves, one_run, picture, thinned
from redxr.plotting.styles import QUANTUM, Artist, italic, typeset
from redxr.plotting.units import scale_of, time_axis
from redxr.systems.oscillator.analysis import moments, power
from redxr.systems.oscillator.analysis.envelope import axis_indices
from redxr.systems.oscillator.mirrors import frequency_ratio, purcell_factor
from redxr.systems.oscillator.system import Oscillator, OscillatorModel
from redxr.systems.oscillator.theory.master_equation import quadrature_variances

_AT_REST = 1e-9  # of the ground state's variance; less is left off the logarithmic axis


@picture()
def higher_moments(
    canvas: Canvas, ds: Source, var: str = "x", orders: Iterable[int] = (2, 4, 6, 8)
) -> list[Artist]:
    """Even moments, each divided by its value in the quantum state, which is Boyer's for a spring.

    Theory is the line at 1.

    Parameters
    ----------
    var, orders
        As for `ds.red.higher_moments`, but the orders must be even.

    Returns
    -------
    list of matplotlib.artist.Artist

    Examples
    --------
    >>> import redxr
    >>> field = redxr.VacuumField(n_modes=500)
    >>> ds = redxr.simulate(redxr.Oscillator(), field, particles=500, seed=1)
    >>> drawn = ds.red.plot.higher_moments("p", [2, 4], marker="s")
    """
    data = check_dataset(ds, Oscillator, "higher_moments")
    found = moments.higher_moments(data, var, orders)
    if (found.order % 2).any():
        raise ValueError(
            f"orders={found.order.values.tolist()} has odd ones, which may be 0 in theory and "
            "cannot be divided by it; give even orders"
        )
    found = computed(found)
    if found.boyer.isnull().all():
        raise ValueError(
            "these forces, this polarization or this spectrum leave no known state to compare "
            "with; use ds.red.higher_moments"
        )
    for label, curve, _ in curves(canvas, data, found, "order"):
        canvas.measured(curve.order, measured(curve, "moment", curve.boyer.values), label)
    is_spring = all(_is_spring(model.system) for model in data.models)
    name = "Boyer" if is_spring else "quantum"
    canvas.level(1, name, QUANTUM)
    canvas.adjust("x", lambda ax: ax.set_xticks(found.order))
    ylabel = f"⟨{italic(var)}ⁿ⟩ over {name}" + ("'s" if is_spring else "")
    return canvas.finish(typeset("order 𝑛"), typeset(ylabel))


def _is_whole_vacuum(model: OscillatorModel) -> bool:
    """Return True unless the field lacks a polarisation or has another spectrum."""
    return model.mode_energy.is_quantum and not model.lacks_a_polarization


def _is_spring(system: Oscillator) -> bool:
    """Return True if no force changes the harmonic well or adds a magnetic field."""
    return not any(force.shapes_well or force.magnetic_field for force in system.forces)


@picture()
def quadratures(canvas: Canvas, ds: Source) -> list[Artist]:
    """The least and the greatest variance of `ds.red.quadratures`, against time.

    Theory is the quantum variances under a `Modulation`, for a run that starts "steady".

    Returns
    -------
    list of matplotlib.artist.Artist

    Examples
    --------
    >>> import redxr
    >>> field = redxr.VacuumField(n_modes=500)
    >>> ds = redxr.simulate(redxr.Oscillator(), field, particles=50, seed=1, sample_every="0.5 ps")
    >>> drawn = ds.red.plot.quadratures(color=["tab:red", "tab:blue"])
    """
    data: RunData = check_dataset(ds, Oscillator, "quadratures")
    data = one_run(
        thinned(data, MOST_TIMES, "a curve against time", is_slow=True),
        "a picture of the quadratures",
    )
    model = data.models[0]
    times = data.times.values
    time_scale, xlabel = time_axis(canvas, data, times.max())
    found = computed(moments.quadratures(data))
    for name in ("stretched", "squeezed"):
        kept = ~(found[name].values < _AT_REST)
        canvas.measured(times[kept] / time_scale.size, measured(found.isel(time=kept), name), name)
    if canvas.has_theory and model.start == "steady" and _is_whole_vacuum(model):
        with suppress(NotCoveredError):
            fine = np.linspace(times.min(), times.max(), 2000)
            for curve in quadrature_variances(model.system, fine, model.temperature):
                canvas.reference(fine / time_scale.size, curve, "quantum", QUANTUM)
    canvas.ax.axhline(1, color="gray", linewidth=0.6)
    canvas.logarithmic("y", 2)
    canvas.adjust("y", lambda ax: ax.yaxis.set_major_formatter("{x:g}"))
    return canvas.finish(xlabel, "variance over the ground state's")


@picture()
def power_balance(canvas: Canvas, ds: Source) -> list[Artist]:
    """The ensemble's absorbed and radiated power from `ds.red.power_balance`, against time.

    Theory is what a spring radiates with the ground state's energy: γħω₀/2 for each axis, where γ
    is the linewidth. That is also the natural unit.

    Returns
    -------
    list of matplotlib.artist.Artist

    Examples
    --------
    >>> import redxr
    >>> ds = redxr.simulate(
    ...     redxr.Oscillator(), redxr.VacuumField(n_modes=500), particles=50, seed=1,
    ...     sample_every="0.5 ps", variables=("x", "p", "field"),
    ... )
    >>> ds.red.plot.power_balance(units="uW")[0].axes.get_ylabel()
    'power (uW)'
    """
    data = check_dataset(ds, Oscillator, "the balance of power")
    model = one_run(data, "a picture of the power").models[0]
    system = model.system
    found: Any = power.power_balance(
        data if system.forces else thinned(data, MOST_TIMES, "a curve against time"), "particle"
    )
    found = thinned(RunData(found), MOST_TIMES, "a curve against time")
    times = found.times.values.ravel()
    radiated = system.linewidth * system.scales.energy / 2
    time_scale, xlabel = time_axis(canvas, data, times.max())
    scale = scale_of(canvas, data, "power", "W", lambda _: Size(radiated, "(γħω₀/2)"), on="y")
    found = computed(found.ds).squeeze()
    for name in ("absorbed", "radiated"):
        canvas.measured(times / time_scale.size, measured(found, name, scale.size), name)
    if _is_spring(system) and _is_whole_vacuum(model):
        level = sum(
            purcell_factor(system, model.field, a) * frequency_ratio(system, model.field, a) ** 3
            for a in axis_indices(data)
        )
        canvas.level(level * radiated / scale.size, "ground state", QUANTUM)
    return canvas.finish(xlabel, scale.label("power"))
