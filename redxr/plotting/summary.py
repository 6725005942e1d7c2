"""Figures of several panels, and the sheet of pictures that suits a Dataset."""

import math
from functools import partial

import xarray as xr

from redxr.analysis.additions import analyses_of
from redxr.analysis.checks import check_dataset
from redxr.analysis.sampling import ENOUGH_PARTICLES
from redxr.analysis.steady_state import representative
from redxr.ensemble.dataset import swept_dimensions
from redxr.plotting import averages, densities, trajectories
from redxr.plotting.additions import Panel, pictures_of
from redxr.plotting.picture import last_values_heading
from redxr.plotting.styles import Axes, Figure, literal

_MOST_CURVES = 4  # in a panel of a sweep; more would crowd it


# Figures of several equal panels.


def sheet(panels: int, columns: int = 3, title: str = "") -> tuple[Figure, list[Axes]]:
    """Return a figure of equal panels, which needs no display, and the axes of each panel."""
    from matplotlib.figure import Figure

    rows, columns, inches = _layout(panels, columns)
    figure = Figure(inches, layout="constrained")
    if title:
        figure.suptitle(literal(title))
    return figure, [figure.add_subplot(rows, columns, index + 1) for index in range(panels)]


def further_panel(figure: Figure, columns: int) -> Axes:
    """Add a panel to a `sheet`, which grows to hold it, and return its axes."""
    # A twin shares its panel's place, and a colour bar has none.
    places = {ax: spec.num1 for ax in figure.axes if (spec := ax.get_subplotspec())}
    new = max(places.values()) + 1
    rows, columns, inches = _layout(new + 1, columns)
    figure.set_size_inches(inches)
    grid = figure.add_gridspec(rows, columns)
    for ax, place in places.items():
        ax.set_subplotspec(grid[place])
    return figure.add_subplot(grid[new])


def _layout(panels: int, columns: int) -> tuple[int, int, tuple[float, float]]:
    """Return the numbers of rows and columns, and the figure's size in inches."""
    columns = min(columns, panels)
    rows = -(-panels // columns)
    return rows, columns, (4.6 * columns, 3.3 * rows + 0.3)


# The summary of a Dataset.


def summary(ds: xr.Dataset, title: str = "") -> Figure:
    """Return a figure of the pictures that suit `ds`.

    It always has distributions, and a trajectory, coherence, growth or a sweep if `ds` has them.
    """
    data = check_dataset(ds)
    panels = pictures_of(data).summary(data)
    if not panels:
        dims = data.system_dimensions
        prefix = last_values_heading(ds, dims)
        shared = _shared_panels(ds.isel(dict.fromkeys(dims, -1)))
        panels = [(prefix + heading, draw) for heading, draw in shared]
    if not panels:
        raise ValueError("there is nothing to draw; keep x, p or field in the Dataset")
    figure, axes = sheet(len(panels), 2 if len(panels) == 4 else 3, title)
    for (heading, draw), ax in zip(panels, axes, strict=True):
        draw(ax=ax)
        ax.set_title(heading, fontsize="medium")
    return figure


def _main_moment(ds: xr.Dataset) -> str:
    """Return "energy", or "sigma_p" for a system that has none."""
    data = check_dataset(ds)
    return "sigma_p" if data.is_described and data.models[0].system.no_energy else "energy"


def _shared_panels(ds: xr.Dataset) -> list[Panel]:
    """Return the default panels: moments along any sweep, and then those of its last run."""
    swept = swept_dimensions(ds)
    panels: list[Panel] = []
    if swept and "x" in ds and "p" in ds:
        # The other parameters each get a curve, if those are few.
        curves = math.prod(ds.sizes[dim] for dim in [*swept[1:], "axis"] if dim in ds.dims)
        fixed = swept[1:] if curves > _MOST_CURVES else []
        line = ds.isel(dict.fromkeys([*fixed, "time"], -1), missing_dims="ignore")
        heading = last_values_heading(ds, fixed) + "at the end"
        names = _main_moment(line), "sigma_x"
        panels += [(heading, partial(averages.moments, line, name)) for name in names]
    return panels + _run_panels(ds.isel(dict.fromkeys(swept, -1)), last_values_heading(ds, swept))


def _run_panels(ds: xr.Dataset, prefix: str) -> list[Panel]:
    """Return the panels of one run, each with `prefix` before its heading."""
    data = check_dataset(ds)
    of_system = analyses_of(data).printed_means
    variables = [name for name in ("x", "p", "field", *of_system) if name in ds]
    if not variables:
        return []
    has_many_particles = ds.sizes.get("particle", 1) >= ENOUGH_PARTICLES
    has_several_times = ds.sizes.get("time", 1) > 1
    part, heading = representative(data)
    panels: list[Panel] = [
        (heading, partial(densities.histogram, part, name)) for name in variables[:2]
    ]
    if has_several_times:
        panels.append(("first particle", partial(trajectories.trajectory, data, variables[0])))
        panels += pictures_of(data).panels(data, variables[0])
    if has_many_particles and has_several_times and variables[:2] == ["x", "p"]:
        panels.append(("ensemble", partial(averages.moments, data, _main_moment(ds))))
        panels += pictures_of(data).ensemble_panels(data)
    return [(prefix + heading, draw) for heading, draw in panels]
