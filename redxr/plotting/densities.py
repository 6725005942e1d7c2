"""Pictures of probability densities."""

from collections.abc import Sequence
from contextlib import suppress
from functools import partial

import numpy as np
import xarray as xr

from redxr.analysis import distributions
from redxr.analysis.checks import check_dataset
from redxr.analysis.quantities import edges_for, lists_edges
from redxr.analysis.sampling import Dim
from redxr.core.arguments import shown
from redxr.core.errors import warn
from redxr.core.progress import computed
from redxr.ensemble.dataset import RunData, Source
from redxr.plotting.additions import pictures_of
from redxr.plotting.canvas import Canvas
from redxr.plotting.picture import curves, one_run, picture, thinned
from redxr.plotting.styles import Artist, ink, is_dark
from redxr.plotting.units import Scale, density_label, time_axis, variable_axis

Bins = int | Sequence[float]
Range = tuple[float, float] | None

_MOST_COLUMNS = 300  # of an image; each is a histogram
_SPIKE = 100  # times the samples' reach: edges that were meant in the unit of the axis


def drawn_edges(
    data: RunData, var: str, bins: Bins, range: Range, scale: Scale, usual: float | None = None
) -> np.ndarray:
    """The edges in the unit of the axis, with a warning if they seem to have been given in it.

    `usual` is how far the samples should reach, if the system does not know that.
    """
    edges = edges_for(data, var, bins, range)
    if usual is None and (range is not None or lists_edges(bins)):
        with suppress(ValueError):
            usual = abs(edges_for(data, var, 1, None)).max()
    if usual and (excess := abs(edges).max() / usual) > _SPIKE:
        name, given = ("bins", bins) if range is None else ("range", range)
        hint = f"; for {scale.unit.symbol}, multiply them by {scale.size:.3g}"
        hint = "" if scale.size == 1 else hint
        warn(
            f"{name}={shown(given)} reaches {excess:.2g} times as far as the samples should, so "
            f"the picture is a spike. Plain numbers are SI, whatever the unit of the axis{hint}. "
            'Text such as "30 nm" carries its own unit'
        )
    return edges / scale.size


def counted(density: xr.DataArray) -> xr.DataArray:
    """The computed `density`, with a warning if its bins have missed every sample."""
    if (density := computed(density)).samples.any() and not (density > 0).any():
        warn("no sample lies within the bins; give another range, whose plain numbers are SI")
    return density


def draw_references(canvas: Canvas, run: RunData, var: str, x: np.ndarray, unit: float) -> float:
    """Draw theory's densities from the first to the last of `x`, and return their highest value."""
    fine, top = np.linspace(x[0], x[-1], 400), 0.0
    for known in pictures_of(run).densities(run, var, fine * unit) if canvas.has_theory else ():
        canvas.reference(fine, known.values * unit, known.label, known.style)
        top = np.nanmax(known.values * unit, initial=top)
    return top


def draw_density(
    canvas: Canvas, data: RunData, density: xr.DataArray, var: str, bins: Bins, range: Range
) -> list[Artist]:
    """Draw a lazy density of `var`, with its errors and its references."""
    scale, xlabel = variable_axis(canvas, data, var, "x")
    edges, unit, top = drawn_edges(data, var, bins, range, scale), scale.size, 0.0
    curves(canvas, data, density, f"{var}_bin")  # refuses too many before they are computed
    for label, curve, run in curves(canvas, data, counted(density), f"{var}_bin"):
        own, height, error = pictures_of(run), curve.values * unit, curve.error.values * unit
        line, _ = canvas.steps(edges, height, error, label + own.remark(run, curve))
        top = np.nanmax(height + np.nan_to_num(error), initial=top)
        top = max(top, draw_references(canvas, run, var, line.get_xdata(), unit))
    canvas.limit("y", 0, 1.2 * top)
    return canvas.finish(xlabel, density_label(scale))


@picture()
def histogram(
    canvas: Canvas,
    ds: Source,
    var: str = "x",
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
    data = check_dataset(ds)
    density = distributions.histogram(data, var, bins, range, dim)
    return draw_density(canvas, data, density, var, bins, range)


def in_time(
    data: RunData, var: str, bins: Bins, range: Range, most: int, purpose: str
) -> tuple[RunData, xr.DataArray]:
    """One run at up to `most` times, and its lazy density of `var` over (time, bin)."""
    run, _ = one_run(data, purpose)
    data = thinned(run if var in ("amplitude", *data.ds.data_vars) else data, most, purpose)
    density = distributions.histogram(data, var, bins, range, "particle")
    others = [dim for dim in density.dims if dim not in ("time", f"{var}_bin")]
    return data, density.isel(dict.fromkeys(others, 0)).transpose("time", ...)


@picture(has_image=True)
def evolution(
    canvas: Canvas, ds: Source, var: str = "x", bins: Bins = 61, range: Range = None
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
    data, density = in_time(
        check_dataset(ds), var, bins, range, _MOST_COLUMNS, "the density in time"
    )
    (scale, ylabel), times = variable_axis(canvas, data, var, "y"), data.times.values.ravel()
    clock, xlabel = time_axis(canvas, data, times.max())
    edges, order = drawn_edges(data, var, bins, range, scale), np.argsort(times)
    image, times = counted(density).values[order].T * scale.size, times[order]
    top = np.nanquantile(image.max(axis=0), 0.8)  # a start at rest is one bright bin
    padded = np.r_[2 * times[0] - times[1], times, 2 * times[-1] - times[-2]] / clock.size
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
    data, _ = one_run(check_dataset(ds), "a picture of phase space")
    density = distributions.phase_space(data, bins, range)  # type: ignore[arg-type]
    (length, xlabel), (momentum, ylabel) = map(partial(variable_axis, canvas, data), "xp", "xy")
    ranges = (None, None) if range is None else range
    across = drawn_edges(data, "x", bins, ranges[0], length)
    upwards = drawn_edges(data, "p", bins, ranges[1], momentum)
    image = counted(density).values.T * length.size * momentum.size
    colors = "Blues" if is_dark(ink()) else "Blues_r"  # so that the contours stand out
    canvas.image(across, upwards, image, density_label(length, momentum), cmap=colors, vmin=0)
    draw_contours(canvas, data, length, momentum)
    return canvas.finish(xlabel, ylabel)


def draw_contours(canvas: Canvas, data: RunData, length: Scale, momentum: Scale) -> None:
    """Theory's closed curves in phase space."""
    for known in pictures_of(data).contours(data) if canvas.has_theory else ():
        x, p = known.values
        canvas.reference(x / length.size, p / momentum.size, known.label, known.style)
    if length.unit.is_natural and momentum.unit.is_natural:  # or the axes' numbers are unrelated
        canvas.equal_axes("box")
