"""Several runs as one Dataset."""

from collections.abc import Callable, Iterable
from typing import Any

import numpy as np
import xarray as xr

from redxr.core.arguments import shown
from redxr.ensemble.dataset import ADDED_VARIABLES
from redxr.ensemble.plan import dataset_of_sweep
from redxr.ensemble.sweep_points import SweepSize, map_points, points_of, swept_values
from redxr.model.system import VECTORS


def sweep(run: Callable[..., xr.Dataset], **values: Iterable[Any]) -> xr.Dataset:
    """Turn any parameters into dimensions of one lazy Dataset.

    The analyses of ``ds.red`` keep these dimensions. A sweep is saved, resumed and extended as a
    single run is, if `run` returns its runs unchanged. An analysis that needs a parameter's name
    for its own result, as ``moments`` needs ``energy``, asks you to rename that dimension.

    Parameters
    ----------
    run : callable
        Takes one value of each parameter, by name, and returns what `simulate` does. All runs need
        the same particles and the same number of samples. A fixed seed gives them the same random
        numbers, and so a smooth curve with correlated errors.
    **values : iterable
        The values of each parameter. Every combination is run, up to 10,000. Values with units
        reach `run` with them. Quantities become a coordinate in SI, and so does text such as
        "2 eV" if the run has a coordinate of that name; other text stays a label. A function, or
        a table swept as ``spectrum``, is labelled with its place in the list.

    Returns
    -------
    xarray.Dataset
        With a leading dimension for each parameter. If the runs' times differ, as their default
        durations may, ``time`` has no labels and the coordinate ``elapsed`` holds the seconds.

    Warns
    -----
    ValidityWarning
        Once, with the warnings of the first few runs that have any.

    Examples
    --------
    >>> import redxr
    >>> def at(temperature):
    ...     field = redxr.VacuumField(n_modes=500, temperature=temperature)
    ...     return redxr.simulate(redxr.Oscillator(), field, particles=100, seed=1)
    >>> ds = redxr.sweep(at, temperature=[0, 3e4])
    >>> dict(ds.x.sizes)
    {'temperature': 2, 'particle': 100, 'time': 1}
    >>> ds.red.moments().energy.dims
    ('temperature',)
    """
    if not callable(run) or not values:
        raise TypeError(
            f"sweep needs a function and values, not run={shown(run)} and {list(values)}; write "
            "sweep(lambda beta: redxr.simulate(...), beta=[0, 0.01])"
        )
    axes = {name: _checked_values(name, axis) for name, axis in values.items()}
    size = SweepSize(axes)

    def build(point: dict[str, Any]) -> xr.Dataset:
        ds = run(**point)
        if not isinstance(ds, xr.Dataset):
            raise TypeError(f"run returned {shown(ds)}; return what redxr.simulate does")
        if taken := [name for name in axes if name in ds.data_vars]:
            raise _name_clash(taken[0])
        size.add(ds)
        return ds

    swept = dataset_of_sweep(axes, map_points(points_of(axes), build))
    for name, axis in axes.items():
        if all(isinstance(value, int) for value in axis) and swept[name].values.tolist() != axis:
            raise ValueError(
                f"{name}={shown(axis)} would be rounded as a coordinate; sweep their places in a "
                "list, and look each up in the function"
            )
    return swept


def _name_clash(name: str) -> ValueError:
    """Return the error for a swept parameter whose name the Dataset already uses."""
    return ValueError(f"{name!r} already names a part of the Dataset; rename the parameter")


def _checked_values(name: str, axis: Any) -> list[Any]:
    """Return a parameter's values as a list, and raise if it has none or its name is reserved."""
    listed = [] if isinstance(axis, str) or not np.iterable(axis) else swept_values(name, axis)
    if not listed:
        raise ValueError(f"{name}={shown(axis)} has no values to sweep; give a list or an array")
    if name in ("particle", "axis", "model", "time", "elapsed", *VECTORS, *ADDED_VARIABLES):
        raise _name_clash(name)
    return listed
