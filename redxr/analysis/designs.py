"""What each result of a pooling rests on, where the system knows its steady modes."""

import math
from collections.abc import Callable, Sequence
from functools import cached_property

import numpy as np
import xarray as xr

from redxr.analysis.continuum_averages import ContinuumAverages
from redxr.analysis.mode_averages import ModeAverages, SteadyModes
from redxr.analysis.own import analyses_of
from redxr.analysis.predictions import Design
from redxr.analysis.sampling import Pooling, seeds_in
from redxr.ensemble.dataset import RunData
from redxr.model.system import AnyModel


def _moves(design: Design) -> bool:
    """Predictions divide by the axis's variance, and a rotating field leaves z at rest."""
    return design.averages.covariance(("x", design.axis), ("x", design.axis)) > 0


class Designs:
    """One for each run of a sweep and each axis. Nothing is computed until they are asked for."""

    def __init__(
        self,
        data: RunData,
        pooling: Pooling,
        modes_of: Callable[[AnyModel], SteadyModes | None] | None = None,
    ) -> None:
        self.data, self.pooling = data, pooling
        self._modes_of = modes_of or analyses_of(data).steady_modes

    def table(self, function: Callable[[Design], Sequence[float]], size: int) -> list[xr.Variable]:
        """The `size` numbers of `function` over the runs and axes; NaN where there is no design."""
        designs, places = self._distinct
        unknown = [math.nan] * size
        rows = np.array([*(function(d) if _moves(d) else unknown for d in designs), unknown], float)
        return [places.copy(data=column[places.values]) for column in rows.T]

    @cached_property
    def _distinct(self) -> tuple[list[Design], xr.Variable]:
        """The designs, and each result's index among them or -1."""
        data, pooling, ds = self.data, self.pooling, self.data.ds
        nothing = list[Design](), xr.Variable((), -1)
        if not data.has_clock:
            return nothing
        which, times = data.per_model(data.models.index).variable, data.some_times
        count = ds.sizes["time"] if "time" in pooling.within else 1
        if count == 1:
            times = xr.Variable("time", [0.0])
        runs = {**which.sizes, **{dim: n for dim, n in times.sizes.items() if dim != "time"}}
        if (
            {*pooling.within} - {"time"}
            or {*runs} & {"particle", "time"}
            or (
                "axis" not in ds.coords
                and any(model.system.dimensions > 1 for model in data.models)
            )
        ):
            return nothing
        axes = tuple(data.axes_of(data.models[0]))
        which, times = which.set_dims(runs), times.set_dims({**runs, "time": times.sizes["time"]})
        places, seeds = np.full((*which.shape, len(axes)), -1), seeds_in(data, pooling)
        designs, known = list[Design](), dict[tuple[int, bytes], int | None]()
        for place in np.ndindex(which.shape):
            model, own = data.models[which.values[place]], np.sort(times.values[place])
            if (key := (which.values[place], own.tobytes())) not in known:
                known[key] = None
                is_doubted = model.system.resonances.settling_warning(model, axes)
                if not is_doubted and (modes := self._modes_of(model)):
                    kind = ContinuumAverages if modes.continuum else ModeAverages
                    averages = kind(modes, own * model.system.scales.omega, count)
                    if averages.is_affordable:
                        known[key] = len(designs)
                        designs += [
                            Design(model, averages, pooling.particles, seeds, axes, a) for a in axes
                        ]
            if (first := known[key]) is not None:
                places[place] = first + np.arange(len(axes))
        indices = xr.Variable([*runs, "axis"], places)
        return designs, indices if "axis" in ds.dims else indices.isel(axis=0)
