"""The coordinates of a run's Dataset."""

from typing import Any

import numpy as np
import pandas as pd

from redxr.core.conversion.labels import AXES
from redxr.ensemble.netcdf import text_array
from redxr.ensemble.record import model_text
from redxr.ensemble.run import Run
from redxr.kernels.random_numbers import key_of
from redxr.model.system import VECTORS

# "s", not "seconds", which xarray may decode to whole nanoseconds.
_TIME = {"long_name": "time", "units": "s"}


def coordinates_of(run: Run) -> dict[str, Any]:
    """The coordinates of a run's Dataset."""
    model, initial = run.problem.model, run.problem.initial
    axis = ("axis",) * (model.system.dimensions > 1)
    coordinates: dict[str, Any] = {
        "particle": pd.RangeIndex.from_range(run.particles),  # takes no memory
        "time": ("time", run.times.values(), _TIME),
    }
    for dim, labels in model.system.labels().items():
        if any(dim in kind.dims for kind in run.variables.values()):
            coordinates[dim] = text_array(labels) if isinstance(labels[0], str) else list(labels)
    has_starts = initial is not None and len(initial) > 1
    if axis and (has_starts or any(kind.is_vector for kind in run.variables.values())):
        coordinates["axis"] = text_array(AXES[: model.system.dimensions])
    for name, (value, unit) in (model.parameters() | run.integrator.parameters()).items():
        value = text_array(value) if isinstance(value, str) else value
        coordinates[name] = ((), value, {"units": unit} if unit else {})
    coordinates["seed"] = np.uint64(key_of(run.problem.seed))
    coordinates["model"] = text_array(model_text(model))
    if initial is not None and has_starts:
        for index, name in enumerate(("x", "p")):
            values = initial[:, index] if axis else initial[:, index, 0]
            units = {"units": VECTORS[name].attributes["units"]}
            coordinates[f"{name}0"] = (("particle", *axis), values, units)
    return coordinates
