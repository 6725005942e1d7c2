"""Theory for the runs of a Dataset, in the Dataset's shape."""

from dataclasses import replace

import numpy as np
import xarray as xr

from redxr import theory
from redxr.analysis.checks import physics_in
from redxr.analysis.oscillator.envelope import axis_indices
from redxr.analysis.reduction import gathered, labelled
from redxr.ensemble.contents import RunData, Source
from redxr.fields.boundaries.mirrors import mirrors_of
from redxr.fields.plane_waves.vacuum import VacuumField
from redxr.systems.oscillator.system import Oscillator, OscillatorModel
from redxr.systems.results import AVERAGES, NotCoveredError
from redxr.theory.finite_modes import expectation_along

_OF_ONE_AXIS = ("sigma_x", "sigma_p", "uncertainty_product", "excess_kurtosis")
_MOST_TIMES = 10_000  # each sums over all modes, at once and not lazily


def system_along_axes(data: RunData, model: OscillatorModel) -> Oscillator:
    """The system whose theory holds for the axes that `ds` has kept."""
    system, axes = model.system, data.ds.sizes.get("axis", 1)
    if axes == system.dimensions:
        return system
    if system.forces or getattr(model.field, "sampling", "random") != "random":
        raise NotCoveredError("theory covers this run with all its axes; keep them when selecting")
    return replace(system, dimensions=axes)


def expectation_of(
    data: RunData, model: OscillatorModel, times: np.ndarray | None = None
) -> theory.Expectation:
    """Along the first of the axes that `data` has kept, and with the energy of those."""
    assert model.field is not None
    if mirrors_of(model.field) or not model.field.is_complete:  # the axes then differ
        return expectation_along(axis_indices(data), model.system, model.field, times)
    return theory.expectation(system_along_axes(data, model), model.field, times)


def expectation(ds: Source) -> xr.Dataset:
    """What infinitely many particles would give in this run's finite set of modes.

    It is `redxr.theory.expectation` for each run and time. It reads no samples and is not lazy, but
    it is not independent of the simulation: it takes the same modes, and the same poles of the
    equation of motion. So it checks the sampling and the integration, and shows what the finite
    band costs. For the quantum values, use `redxr.theory.equilibrium`.

    Returns
    -------
    xarray.Dataset
        Over ``time``: ``sigma_x`` (m), ``sigma_p`` (kg m/s), ``uncertainty_product``, ``energy``
        (J), ``excess_kurtosis`` and ``angular_momentum`` (J s), as in `moments` and
        `angular_momentum` but without errors. The widths and the kurtosis are along the first axis
        that is kept; beside mirrors, which make the axes differ, they are over ``axis``.

    Raises
    ------
    ValueError
        Unless the run is in a `VacuumField`, starts at "rest" or "steady", has no force but a
        `MagneticField`, and has at most 10,000 times.

    Examples
    --------
    >>> import redxr
    >>> ds = redxr.simulate(redxr.Oscillator(), redxr.VacuumField(), particles=1, seed=1)
    >>> round(ds.red.expectation().uncertainty_product.item(), 3)
    0.997
    """
    data = physics_in(ds, Oscillator, "expectation")
    found = along_first_axis(data)
    if "axis" in data.ds.dims and any(mirrors_of(model.field) for model in data.models):
        each = [along_first_axis(data.select(axis=i)) for i in range(data.ds.sizes["axis"])]
        for name in _OF_ONE_AXIS:
            joined = xr.Variable.concat([part.variables[name] for part in each], "axis")
            found[name] = joined.transpose(..., "axis")
        found = found.assign_coords(axis=data.ds["axis"].variable)
    return found


def along_first_axis(data: RunData) -> xr.Dataset:
    """`expectation` without the dimension ``axis``."""
    models = data.models
    times, which = xr.broadcast(data.times, data.per_model(models.index))
    if (count := times.sizes.get("time", 1)) > _MOST_TIMES:
        raise ValueError(f"{count:,} times are too many; select up to {_MOST_TIMES:,} with ds.isel")
    columns = np.empty((len(theory.Expectation._fields), *times.shape))
    for index, model in enumerate(models):
        field, start = model.field, model.start
        if not isinstance(field, VacuumField) or start == "given":
            raise NotCoveredError("expectation needs a VacuumField, and initial='rest' or 'steady'")
        here = which.values == index
        found = expectation_of(data, model, times.values[here] if start == "rest" else None)
        columns[:, here] = np.reshape(found, (len(found), -1))
    arrays = []
    for name, column in zip(theory.Expectation._fields, columns, strict=True):
        (title, unit), values = AVERAGES[name], xr.Variable(times.dims, column)
        arrays.append(labelled(data.ds, values, name, f"expected {title}", unit))
    return gathered({str(array.name): array for array in arrays}).transpose(..., *times.dims[:1])
