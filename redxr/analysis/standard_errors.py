"""Each standard error's source: the samples' scatter, the run's modes, or none."""

import math
from collections.abc import Callable, Sequence
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from redxr.analysis.additions import analyses_of
from redxr.analysis.predictions import (
    ContinuumAverages,
    Design,
    ModeAverages,
    Predictor,
    SteadyModes,
)
from redxr.analysis.sampling import (
    Pooling,
    is_settled,
    samples_in_unit,
    seeds_in,
    shared_variance,
    stretch_correction,
    transient_share,
)
from redxr.ensemble.dataset import RunData
from redxr.model.system import AnyModel

# What each result of a pooling rests on, where the system knows its steady modes.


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


# Each standard error's source: the samples' scatter, the run's modes, or none, with the reason.

# An error from the samples is noisy, and small just when a skewed value is low, which raises the
# mean square of z by the `roughness`. Up to here that is 12% in z, and the error stands as it is.
_SMOOTH = 0.25
# Up to here, widening the error by the fourth root leaves both it and z within 25%.
_ROUGHEST = 1.35
# A value this many predicted errors off, and this share of itself, is not of the run described.
_FOREIGN, _SLACK = 12, 0.02
_MANY = 1000  # units; from here the samples' error of a biased statistic is as good
_LONGEST_TRANSIENT = 0.1  # of a record, for the steady modes to describe its slow statistics

_BIASED = "the value's bias is well above its scatter, as the state is round; use a fixed angle"
_MODES_DO_NOT_APPLY = (
    "the samples are too few to show their own scatter, and are masked or edited, so that the "
    "run's modes do not tell it"
)


class Behaviour(NamedTuple):
    """How a statistic scatters."""

    skew: float = 0.0  # the squared skewness of one Gaussian sample's influence on it
    power: float = 0.0  # it grows as this power of the field's intensity
    oscillates: bool = False  # so that it cancels between neighbouring stretches
    predictor: Predictor | None = None
    axes: int = 1  # that it sums over
    biased: bool = False  # by about its error, which only a prediction can allow for


def roughness(units: Any, samples: Any, skew: float = 0.0) -> Any:
    """⟨z²⟩ − 1 with the error of `units` that each hold `samples` independent ones."""
    with np.errstate(divide="ignore", invalid="ignore"):
        return np.divide(2, np.maximum(units - 3.0, 0)) + np.divide(2 * skew, units * samples)


def widened(variance: np.ndarray, rough: np.ndarray) -> np.ndarray:
    """The samples' `variance` as it may be reported."""
    factor = np.where(rough <= _ROUGHEST, np.sqrt(1 + rough), math.nan)
    return variance * np.where(rough <= _SMOOTH, 1.0, factor)


class ErrorSources:
    """Of the results of one pooling."""

    def __init__(self, data: RunData, pooling: Pooling) -> None:
        self.data, self.pooling, self.designs = data, pooling, Designs(data, pooling)
        self.samples = samples_in_unit(data, pooling)
        self.shared = shared_variance(data, pooling)
        self.correction = stretch_correction(data, pooling)

    @cached_property
    def _start(self) -> tuple[xr.Variable, xr.Variable]:
        """Whether all pooled samples are steady, and else the share of the transient."""
        steady = is_settled(self.data, self.pooling)
        return steady, transient_share(self.data, self.pooling).where(~steady, 0.0)

    def too_few(self) -> str:
        """Return the reason for an error of too few samples, with a remedy that applies."""
        remedies = ["give more particles" if self.pooling.across else "pool several particles"]
        if self.data.is_described and all(model.settles for model in self.data.models):
            remedies.append("pool a longer, evenly sampled steady part")
        return f"there are too few independent samples for this statistic; {', or '.join(remedies)}"

    def too_few_left(self) -> str:
        """Return the reason for an error that the number of particles simulated would allow."""
        kinds = {flag.kind for flag in self.data.flags}
        if "event" in kinds:
            return "too few particles survive, or are left by a mask; give more particles"
        fate = "masked or have diverged" if "failure" in kinds else "masked or were never written"
        return f"too few samples are left, as the others are {fate}"

    def not_in_stretches(self) -> str:
        """Return the reason for an error that stretches of time cannot give."""
        return (
            "stretches of so few trajectories do not show this statistic's scatter; pool at least "
            "5 particles, or take steady() of a linear system in a VacuumField"
        )

    def predicted(self, predictor: Predictor, *, oscillates: bool = False) -> list[xr.Variable]:
        """The value and its own and shared variances, where the steady modes tell them."""
        value, own, shared = parts = self.designs.table(predictor, 3)
        if value.isnull().all():
            return parts
        steady, transient = self._start
        # The transient takes a random part of about its share from the value.
        holds = steady | ((transient < _LONGEST_TRANSIENT) & (not oscillates))
        own = own + (transient * value) ** 2 / (2 * self.pooling.particles)
        return [part * xr.where(holds, 1.0, math.nan) for part in (value, own, shared)]

    def error(
        self,
        behaviour: Behaviour,
        value: xr.Variable,
        variance: xr.Variable,
        counts: tuple[xr.Variable, xr.Variable],
    ) -> tuple[xr.Variable, str]:
        """The error of `value`, and why it may be NaN.

        `variance` is from the samples' scatter, and `counts` are the units and excluded samples.
        """
        units = self.pooling.particles * self.pooling.stretches
        rough = roughness(units, self.samples, behaviour.skew)
        stretched = self.pooling.stretches > 1
        needed = (rough > _SMOOTH) | stretched | (behaviour.biased and units < _MANY)
        wanted = bool(needed.any())
        if not wanted and self.shared is None and not self.data.flags:
            # The usual large ensemble. Only masked samples can leave it too few units.
            error = xr.apply_ufunc(
                _measured,
                *(variance, counts[0], self.samples),
                kwargs={"skew": behaviour.skew},
                dask="parallelized",
                output_dtypes=[float],
            )
            return error.transpose(*value.dims), self.too_few_left()
        predicted = [xr.Variable((), math.nan)] * 3
        if behaviour.predictor and (wanted or self.shared is not None):
            predicted = self.predicted(behaviour.predictor, oscillates=behaviour.oscillates)
        if "axis" not in value.dims:  # a sum over the axes, which is predicted alike for each
            predicted = [part.isel(axis=0, missing_dims="ignore") for part in predicted]
        predicted[1] = predicted[1] * xr.where(needed, 1.0, math.nan)
        factor: Any = 1.0
        if stretched:
            factor = math.nan if behaviour.oscillates else self.correction
            factor = factor if behaviour.power else factor * 0 + 1
        # Directions move power between the axes, and leave the sum over all three as it is.
        share = (3 - behaviour.axes) / (2 * behaviour.axes) * behaviour.power**2
        shared = 0.0 if self.shared is None else self.shared * share
        error = xr.apply_ufunc(
            _chosen,
            *(value, variance, *counts, self.samples, factor, shared, *predicted),
            kwargs={"skew": behaviour.skew},
            dask="parallelized",
            output_dtypes=[float],
        )
        # The result may be lazy, so the reason names every cause that the run's set-up allows.
        unknown, is_rough, is_hidden = predicted[1].isnull(), rough > _ROUGHEST, np.isnan(factor)
        causes = {
            _BIASED: predicted[1] == math.inf,
            self.too_few(): unknown & is_rough,
            self.not_in_stretches(): unknown & ~is_rough & is_hidden,
            _MODES_DO_NOT_APPLY: (predicted[1] < math.inf) & (is_rough | is_hidden),
        }
        reasons = [reason for reason, applies in causes.items() if applies.any()]
        return error.transpose(*value.dims), or_where(*reasons) or self.too_few_left()


def _measured(variance: np.ndarray, units: np.ndarray, samples: Any, *, skew: float) -> np.ndarray:
    return np.sqrt(widened(variance, roughness(units, samples, skew)))


def _chosen(*arrays: np.ndarray, skew: float) -> np.ndarray:
    value, variance, units, excluded, samples, factor, relative, expected, own, shared = arrays
    with np.errstate(all="ignore"):
        measured = widened(variance * factor, roughness(units, samples, skew))
        allowed = _FOREIGN * np.sqrt(own + shared) + _SLACK * abs(expected)
        # A skewed statistic has a long upper tail, which its logarithm has not.
        ratio = np.where(value * expected > 0, np.log(value / expected) * expected, math.inf)
        fits = (np.fmin(abs(value - expected), abs(ratio)) <= allowed) & (excluded == 0)
        shared = np.where(np.isnan(shared), relative * value**2, shared)
        error = np.sqrt(np.where(fits, own, measured) + shared)
    return np.where(error < math.inf, error, math.nan)


def or_where(*reasons: str) -> str:
    """Join the reasons for which an error may be NaN, leaving out empty ones."""
    return "; or where ".join(filter(None, reasons))


def explained(error: xr.Variable, reason: str) -> xr.Variable:
    """`error`, with the reason for any NaN in its attribute ``comment``."""
    error.attrs["comment"] = f"NaN where {reason}"
    return error
