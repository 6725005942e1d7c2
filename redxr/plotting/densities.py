"""Pictures of probability densities."""

from collections.abc import Sequence
from functools import partial

import numpy as np
import xarray as xr

from redxr.analysis import distributions
from redxr.analysis.checks import check_dataset
from redxr.analysis.own_quantities import Quantity, with_quantity
from redxr.analysis.quantities import edges_for, known_range, lists_edges
from redxr.analysis.sampling import Dim
from redxr.core.arguments import shown
from redxr.core.errors import warn
from redxr.core.progress import computed
from redxr.ensemble.dataset import RunData, Source
from redxr.plotting.additions import pictures_of
from redxr.plotting.canvas import Canvas
from redxr.plotting.picture import curve_selections, one_run, picture, thinned
from redxr.plotting.styles import Artist, is_dark, text_color
from redxr.plotting.units import Scale, density_label, time_axis, variable_axis

Bins = int | Sequence[float]
Range = tuple[float, float] | None

_MOST_COLUMNS = 300  # of an image; each is a histogram
_SPIKE_RATIO = 100  # edges this many times as far out as the samples were meant in the axis's unit


def drawn_edges(
    data: RunData, var: str, bins: Bins, range: Range, scale: Scale, usual: float | None = None
) -> np.ndarray:
    """Return the bins' edges in the unit of the axis. Warn if they seem to be given in that unit.

    `usual` is how far the samples should reach, in SI, if the system does not know that.
    """
    edges = edges_for(data, var, bins, range)
    if usual is None and (range is not None or lists_edges(bins)):
        usual = max(map(abs, known_range(data, var) or [0.0]))
    excess = abs(edges).max() / usual if usual else 0.0
    if excess > _SPIKE_RATIO:
        name, given = ("bins", bins) if range is None else ("range", range)
        hint = f"; for {scale.unit.symbol}, multiply them by {scale.size:.3g}"
        hint = "" if scale.size == 1 else hint
        warn(
            f"{name}={shown(given)} reaches {excess:.2g} times as far as the samples should, so "
            f"the picture is a spike. Plain numbers are SI, whatever the unit of the axis{hint}. "
            'Text such as "30 nm" carries its own unit'
        )
    return edges / scale.size


def computed_density(density: xr.DataArray) -> xr.DataArray:
    """Compute `density`, and warn if its bins have missed every sample."""
    density = computed(density)
    if density.samples.any() and not (density > 0).any():
        warn("no sample lies within the bins; give another range, whose plain numbers are SI")
    return density


def draw_references(
    canvas: Canvas, run: RunData, var: str, x: np.ndarray, unit: float, remark: str = ""
) -> float:
    """Draw theory's densities from the first to the last of `x`, and return their highest value.

    The `remark` follows each label.
    """
    fine = np.linspace(x[0], x[-1], 400)
    top = 0.0
    for theory in pictures_of(run).densities(run, var, fine * unit) if canvas.has_theory else ():
        canvas.reference(fine, theory.values * unit, theory.label + remark, theory.style)
        top = np.nanmax(theory.values * unit, initial=top)
    return top


def _has_other_spectrum(data: RunData) -> bool:
    """Return True if the field of any of the runs has a spectrum without quantum references."""
    models = data.models if data.is_described else ()
    return any(model.field and not model.field.is_quantum for model in models)


def draw_density(
    canvas: Canvas, data: RunData, density: xr.DataArray, var: str, bins: Bins, range: Range
) -> list[Artist]:
    """Draw a lazy density of `var` with its errors and theory, and finish the picture."""
    scale, xlabel = variable_axis(canvas, data, var, "x")
    edges = drawn_edges(data, var, bins, range, scale)
    unit = scale.size
    top = 0.0
    selections = curve_selections(canvas, data, density, f"{var}_bin")
    density = computed_density(density)  # only now, so that too many curves are refused at once
    for label, index, run in selections:
        curve = density.isel(index)
        additions = pictures_of(run)
        height, error = curve.values * unit, curve.error.values * unit
        line, _ = canvas.steps(edges, height, error, label + additions.remark(run, curve))
        top = np.nanmax(height + np.nan_to_num(error), initial=top)
        is_mixed = _has_other_spectrum(data) and not _has_other_spectrum(run)
        remark = ", for the zero-point field" if is_mixed else ""
        top = max(top, draw_references(canvas, run, var, line.get_xdata(), unit, remark))
    canvas.limit("y", 0, 1.2 * top)
    return canvas.finish(xlabel, density_label(scale))


@picture()
def histogram(
    canvas: Canvas,
    ds: Source,
    var: Quantity = "x",
    bins: Bins = 101,
    range: Range = None,
    dim: Dim = None,
) -> list[Artist]:
    """The probability density of a quantity, with a ribbon of one standard error.

    Theory is the quantum state's density, and the classical theory's where that differs, for the
    quantities and systems in which they are known.

    Parameters
    ----------
    var, bins, range, dim
        As for `ds.red.histogram`. So `range` is in SI, or carries a unit. Each run, axis, or
        place along a dimension that is not pooled gets a curve, up to twelve.

    Returns
    -------
    list of matplotlib.artist.Artist

    Examples
    --------
    >>> import redxr
    >>> field = redxr.VacuumField(n_modes=500)
    >>> ds = redxr.simulate(redxr.Oscillator(), field, particles=500, seed=1)
    >>> drawn = ds.red.plot.histogram("x", 21, ("-30 nm", "30 nm"), units="nm", color="teal")
    >>> drawn[0].axes.get_ylabel()
    'probability density (1/nm)'
    """
    data, var = with_quantity(check_dataset(ds), "var", var, dim)
    density = distributions.histogram(data, var, bins, range, dim)
    return draw_density(canvas, data, density, var, bins, range)


def density_in_time(
    data: RunData, var: str, bins: Bins, range: Range, most: int, purpose: str
) -> tuple[RunData, xr.DataArray]:
    """Return one run at up to `most` times, and its lazy density of `var` over (time, bin)."""
    run = one_run(data, purpose)
    data = thinned(run if var in ("amplitude", *data.ds.data_vars) else data, most, purpose)
    density = distributions.histogram(data, var, bins, range, "particle")
    others = [dim for dim in density.dims if dim not in ("time", f"{var}_bin")]
    return data, density.isel(dict.fromkeys(others, 0)).transpose("time", ...)


@picture(has_image=True)
def evolution(
    canvas: Canvas, ds: Source, var: Quantity = "x", bins: Bins = 61, range: Range = None
) -> list[Artist]:
    """The ensemble's density of a quantity at each time, as an image. It draws no theory.

    Parameters
    ----------
    var, bins, range
        As for `ds.red.histogram`. A vector is taken along its first axis.

    Returns
    -------
    list of matplotlib.artist.Artist

    Examples
    --------
    >>> import redxr
    >>> field = redxr.VacuumField(n_modes=500)
    >>> ds = redxr.simulate(redxr.Oscillator(), field, particles=50, seed=1, sample_every="0.5 ps")
    >>> (image,) = ds.red.plot.evolution("x", units=("nm", "fs"), cmap="magma")
    """
    checked, var = with_quantity(check_dataset(ds), "var", var)
    data, density = density_in_time(checked, var, bins, range, _MOST_COLUMNS, "the density in time")
    scale, ylabel = variable_axis(canvas, data, var, "y")
    times = data.times.values.ravel()
    time_scale, xlabel = time_axis(canvas, data, times.max())
    edges = drawn_edges(data, var, bins, range, scale)
    order = np.argsort(times)
    image = computed_density(density).values[order].T * scale.size
    times = times[order]
    top = np.nanquantile(image.max(axis=0), 0.8)  # a start at rest is one bright bin
    padded = np.r_[2 * times[0] - times[1], times, 2 * times[-1] - times[-2]] / time_scale.size
    canvas.image(
        (padded[1:] + padded[:-1]) / 2, edges, image, density_label(scale), vmin=0, vmax=top or None
    )
    return canvas.finish(xlabel, ylabel)


@picture(has_image=True)
def phase_space(
    canvas: Canvas, ds: Source, bins: Bins = 61, range: tuple[Range, Range] | None = None
) -> list[Artist]:
    """The density over x and p, along the first axis, with all samples pooled.

    Theory is the ground state's contours at one and two widths, if it is nearly a Gaussian.

    Parameters
    ----------
    bins, range
        As for `ds.red.phase_space`.

    Returns
    -------
    list of matplotlib.artist.Artist

    Examples
    --------
    >>> import redxr
    >>> field = redxr.VacuumField(n_modes=500)
    >>> ds = redxr.simulate(redxr.Oscillator(), field, particles=500, seed=1)
    >>> (image,) = ds.red.plot.phase_space(21, units=("nm", "eV/c"), theory=False)
    """
    data = one_run(check_dataset(ds), "a picture of phase space")
    density = distributions.phase_space(data, bins, range)  # type: ignore[arg-type]
    (length, xlabel), (momentum, ylabel) = map(partial(variable_axis, canvas, data), "xp", "xy")
    ranges = (None, None) if range is None else range
    x_edges = drawn_edges(data, "x", bins, ranges[0], length)
    p_edges = drawn_edges(data, "p", bins, ranges[1], momentum)
    image = computed_density(density).values.T * length.size * momentum.size
    colors = "Blues" if is_dark(text_color()) else "Blues_r"  # so that the contours stand out
    canvas.image(x_edges, p_edges, image, density_label(length, momentum), cmap=colors, vmin=0)
    draw_contours(canvas, data, length, momentum)
    return canvas.finish(xlabel, ylabel)


def draw_contours(canvas: Canvas, data: RunData, length: Scale, momentum: Scale) -> None:
    """Draw theory's closed curves in phase space. Axes in natural units get the same scale."""
    for theory in pictures_of(data).contours(data) if canvas.has_theory else ():
        x, p = theory.values
        canvas.reference(x / length.size, p / momentum.size, theory.label, theory.style)
    if length.unit.is_natural and momentum.unit.is_natural:  # or the axes' numbers are unrelated
        canvas.equal_axes("box")
