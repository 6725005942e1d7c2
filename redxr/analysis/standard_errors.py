"""The source of each standard error: the samples' scatter, the run's modes, or none.

The empirical variance comes from the scatter among independent units (see `sampling`). With few
units it is itself noisy, so that z = (value − truth) / error has a variance above 1. The variance
that the steady modes predict is then used, if the system knows them and the value agrees with them.
Otherwise the empirical variance is inflated, or the error is NaN with the reason.
"""

import math
from collections.abc import Callable, Sequence
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from redxr.analysis.additions import analyses_of
from redxr.analysis.predictions import (
    ContinuumAverages,
    ModeAverages,
    Predictor,
    SamplingPlan,
    SteadyModes,
)
from redxr.analysis.sampling import (
    Pooling,
    effective_seeds,
    is_settled,
    mode_correction,
    one_or_nan,
    samples_in_unit,
    shared_variance,
    stretch_correction,
    transient_share,
)
from redxr.ensemble.dataset import RunData
from redxr.model.system import AnyModel

# An empirical error is noisy, and small just when a skewed value is low, which raises ⟨z²⟩ above 1.
# Up to this excess z is too large by 12% at most, and the error stands as it is.
_NEGLIGIBLE_EXCESS = 0.25
# Up to this excess, inflating the error by the fourth root of ⟨z²⟩ leaves both it and z within 25%.
_LARGEST_EXCESS = 1.35
# A value that misses its prediction by so many errors, plus this share, is not of the run
# described. Wider limits would give edited samples the run's error, and narrower ones would deny it
# to sound samples.
_OUTLIER_ERRORS = 12
_OUTLIER_SHARE = 0.02
_MANY_UNITS = 1000  # from which a biased statistic's empirical error is as good as a predicted one
_LONGEST_TRANSIENT = 0.1  # of a record, for the steady modes to describe its slow statistics

# The squared skewnesses that are assumed of a user's quantity, like a width's, and of the product
# of two that are not Gaussian themselves.
UNKNOWN_SKEW = 6.0
SKEW_OF_PRODUCTS = 50.0
_MOST_Z = 1.27  # the rms of z that an error from the samples alone may leave

_BIASED = "the value's bias is well above its scatter, as the state is round; use a fixed angle"
_MODES_DO_NOT_APPLY = (
    "the samples are too few to show their own scatter, and are masked or edited, so that the "
    "run's modes do not tell it"
)
_TOO_SHORT = (
    "the record is not many times as long as it is correlated, or the quantity oscillates, so that "
    "stretches of it do not show the scatter; give a longer steady record, or 5 or more particles"
)
_FEW_MODES = (
    "the field's modes keep their powers through so long a record, which stretches of it do not "
    "show; give 5 or more particles with directions of their own, or more n_modes"
)
SHARED_DIRECTIONS = (
    "the particles share the directions of their modes, which adds a scatter from seed to seed "
    "that they do not show; give directions='per_particle', or find this result of a spring with "
    "ds.red.jackknife"
)


def _has_variance(plan: SamplingPlan) -> bool:
    """Return True if x varies along the plan's axis.

    Predictions divide by that variance, and a rotating field leaves z at rest.
    """
    return plan.averages.covariance(("x", plan.axis), ("x", plan.axis)) > 0


class SamplingPlans:
    """The sampling plans of a pooling, one for each run of a sweep and each axis.

    They exist where the system knows its steady modes. Nothing is computed until it is asked for.
    """

    def __init__(
        self,
        data: RunData,
        pooling: Pooling,
        modes_of: Callable[[AnyModel], SteadyModes | None] | None = None,
    ) -> None:
        self.data, self.pooling = data, pooling
        # A user's own samples need not follow the system's modes, unless that is what is tested.
        self._applies = data.is_simulated or modes_of is not None
        self._modes_of = modes_of or analyses_of(data).steady_modes

    def table(
        self, function: Callable[[SamplingPlan], Sequence[float]], size: int
    ) -> list[xr.Variable]:
        """Return the `size` numbers that `function` gives for each run and axis; NaN if no plan."""
        plans, places = self._distinct
        unknown = [math.nan] * size
        rows = np.array(
            [*(function(d) if _has_variance(d) else unknown for d in plans), unknown], float
        )
        return [places.copy(data=column[places.values]) for column in rows.T]

    @cached_property
    def _distinct(self) -> tuple[list[SamplingPlan], xr.Variable]:
        """The distinct plans, and each result's index among them or -1."""
        data = self.data
        pooling = self.pooling
        ds = self.data.ds
        nothing = list[SamplingPlan](), xr.Variable((), -1)
        if not (data.is_described and data.has_times and self._applies):
            return nothing
        which = data.per_model(data.models.index).variable
        times = data.some_times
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
        which = which.set_dims(runs)
        times = times.set_dims({**runs, "time": times.sizes["time"]})
        places = np.full((*which.shape, len(axes)), -1)
        seeds = effective_seeds(data, pooling)
        plans = list[SamplingPlan]()
        known = dict[tuple[int, bytes], int | None]()
        for place in np.ndindex(which.shape):
            model = data.models[which.values[place]]
            run_times = np.sort(times.values[place])
            key = (which.values[place], run_times.tobytes())
            if key not in known:
                known[key] = None
                warning = model.system.resonances.settling_warning(model, axes)
                modes = None if warning else self._modes_of(model)
                if modes:
                    kind = ContinuumAverages if modes.continuum else ModeAverages
                    averages = kind(modes, run_times * model.system.scales.omega, count)
                    if averages.is_affordable:
                        known[key] = len(plans)
                        plans += [
                            SamplingPlan(model, averages, pooling.particles, seeds, axes, a)
                            for a in axes
                        ]
            first = known[key]
            if first is not None:
                places[place] = first + np.arange(len(axes))
        indices = xr.Variable([*runs, "axis"], places)
        return plans, indices if "axis" in ds.dims else indices.isel(axis=0)


class Behaviour(NamedTuple):
    """The properties of a statistic's sampling distribution that its standard error depends on."""

    skew: float = 0.0  # the squared skewness of one Gaussian sample's influence on it
    power: float = 0.0  # it grows as this power of the field's intensity
    oscillates: bool = False  # so that it cancels between neighbouring stretches
    predictor: Predictor | None = None
    axes: int = 1  # that it sums over
    biased: bool = False  # by about its error, which only a prediction can allow for


def excess_z_variance(units: Any, samples: Any, skew: Any = 0.0) -> Any:
    """Return the excess ⟨z²⟩ − 1 for an error from `units` of `samples` independent samples each.

    The first term is that of Student's t distribution, and the second is due to the squared
    skewness `skew`.
    """
    with np.errstate(divide="ignore", invalid="ignore"):
        return np.divide(2, np.maximum(units - 3.0, 0)) + np.divide(2 * skew, units * samples)


def inflated_variance(variance: np.ndarray, excess: np.ndarray) -> np.ndarray:
    """Return the empirical `variance` inflated for the `excess` of ⟨z²⟩; NaN if it is too high."""
    factor = np.where(excess <= _LARGEST_EXCESS, np.sqrt(1 + excess), math.nan)
    return variance * np.where(excess <= _NEGLIGIBLE_EXCESS, 1.0, factor)


def widening(units: Any, samples: Any, skew: Any) -> Any:
    """Return the least factor on a variance from the samples alone that keeps z sound, or NaN.

    The arguments are those of `excess_z_variance`.
    """
    excess = excess_z_variance(units, samples, skew)
    return np.maximum((1 + excess) / _MOST_Z**2, 1) * np.where(
        excess <= _LARGEST_EXCESS, 1, math.nan
    )


class ErrorSources:
    """The sources of the standard errors of one pooling's results, and the choice among them."""

    def __init__(self, data: RunData, pooling: Pooling) -> None:
        self.data = data
        self.pooling = pooling
        self.plans = SamplingPlans(data, pooling)
        self.shared = shared_variance(data, pooling)
        self.correction = stretch_correction(data, pooling)

    @cached_property
    def samples(self) -> xr.Variable:
        """The effective sample size of a unit."""
        return samples_in_unit(self.data, self.pooling)

    @cached_property
    def _start(self) -> tuple[xr.Variable, xr.Variable]:
        """A mask of the results whose samples are all steady, and the transient's share in each."""
        steady = is_settled(self.data, self.pooling)
        if steady.values.all():
            return steady, steady * 0.0
        return steady, transient_share(self.data, self.pooling).where(~steady, 0.0)

    def too_few(self) -> str:
        """Return the reason for a NaN error if the samples are too few, with a remedy."""
        remedies = ["give more particles" if self.pooling.across else "pool several particles"]
        if not self.data.is_simulated or all(model.settles for model in self.data.models):
            remedies.append("pool a longer, evenly sampled steady part")
        return f"there are too few independent samples for this statistic; {', or '.join(remedies)}"

    def too_few_left(self) -> str:
        """Return the reason for a NaN error if enough particles were run, but too few are left."""
        kinds = {flag.kind for flag in self.data.flags}
        if "event" in kinds:
            return "too few particles survive, or are left by a mask; give more particles"
        fate = "masked or have diverged" if "failure" in kinds else "masked or were never written"
        return f"too few samples are left, as the others are {fate}"

    def not_in_stretches(self) -> str:
        """Return the reason for a NaN error if stretches of time cannot give it."""
        return (
            "stretches of so few trajectories do not show this statistic's scatter; pool at least "
            "5 particles, or take steady() of a linear system in a VacuumField"
        )

    def not_from_samples(self, correction: xr.Variable) -> str:
        """Return why an error from the samples alone may be NaN, given the `mode_correction`."""
        if correction.isnull().all():
            return SHARED_DIRECTIONS if self.pooling.stretches == 1 else _FEW_MODES
        of_modes = _FEW_MODES if self.pooling.blocks else SHARED_DIRECTIONS
        return join_reasons(
            _TOO_SHORT if self.pooling.blocks else self.too_few(),
            of_modes if correction.isnull().any() else "",
        )

    def predicted(self, predictor: Predictor, *, oscillates: bool = False) -> list[xr.Variable]:
        """Return the predicted value and its variances within and between seeds; NaN if unknown."""
        value, own, shared = parts = self.plans.table(predictor, 3)
        if value.isnull().all():
            return parts
        steady, transient = self._start
        # The transient takes a random part of about its share from the value.
        holds = steady | ((transient < _LONGEST_TRANSIENT) & (not oscillates))
        own = own + (transient * value) ** 2 / (2 * self.pooling.particles)
        known = one_or_nan(holds)
        return [part * known for part in (value, own, shared)]

    def error(
        self,
        behaviour: Behaviour,
        value: xr.Variable,
        variance: xr.Variable,
        counts: tuple[xr.Variable, xr.Variable],
    ) -> tuple[xr.Variable, str]:
        """Return the standard error of `value`, and the reason why it may be NaN.

        `variance` is the empirical one, and `counts` are the units and the excluded samples.
        """
        if self.pooling.from_samples:
            of_modes = mode_correction(self.data, self.pooling, with_shared=False)
            if self.pooling.is_simulated:  # or else the samples have shown how many they are
                planned = self.pooling.particles * self.pooling.stretches
                each = self.samples * planned / counts[0].clip(1)
                variance = variance * xr.apply_ufunc(
                    widening,
                    counts[0],
                    each,
                    behaviour.skew,
                    dask="parallelized",
                    output_dtypes=[float],
                )
            error = ((variance * of_modes) ** 0.5).transpose(*value.dims)
            return error, self.not_from_samples(of_modes)
        units = self.pooling.particles * self.pooling.stretches
        excess = excess_z_variance(units, self.samples, behaviour.skew)
        stretched = self.pooling.stretches > 1
        needs_prediction = (
            (excess > _NEGLIGIBLE_EXCESS) | stretched | (behaviour.biased and units < _MANY_UNITS)
        )
        any_needs_prediction = bool(needs_prediction.any())
        if not any_needs_prediction and self.shared is None and not self.data.flags:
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
        if behaviour.predictor and (any_needs_prediction or self.shared is not None):
            predicted = self.predicted(behaviour.predictor, oscillates=behaviour.oscillates)
        if "axis" not in value.dims:  # a sum over the axes, which is predicted alike for each
            predicted = [part.isel(axis=0, missing_dims="ignore") for part in predicted]
        predicted[1] = predicted[1] * xr.where(needs_prediction, 1.0, math.nan)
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
        unknown = predicted[1].isnull()
        is_too_noisy = excess > _LARGEST_EXCESS
        stretches_fail = np.isnan(factor)
        causes = {
            _BIASED: predicted[1] == math.inf,
            self.too_few(): unknown & is_too_noisy,
            self.not_in_stretches(): unknown & ~is_too_noisy & stretches_fail,
            _MODES_DO_NOT_APPLY: (predicted[1] < math.inf) & (is_too_noisy | stretches_fail),
        }
        reasons = [reason for reason, applies in causes.items() if applies.any()]
        return error.transpose(*value.dims), join_reasons(*reasons) or self.too_few_left()


def _measured(variance: np.ndarray, units: np.ndarray, samples: Any, *, skew: float) -> np.ndarray:
    """Return the empirical standard error, inflated if the units are few."""
    return np.sqrt(inflated_variance(variance, excess_z_variance(units, samples, skew)))


def _chosen(*arrays: np.ndarray, skew: float) -> np.ndarray:
    """Return the predicted standard error where the value fits its prediction, else the empirical.

    Both include the variance between seeds. Where that is not predicted, it is `relative_shared`
    times the squared value. `factor` corrects the empirical variance of stretches.
    """
    value, variance, units, excluded, samples, factor, relative_shared, expected, own, shared = (
        arrays
    )
    with np.errstate(all="ignore"):
        empirical = inflated_variance(variance * factor, excess_z_variance(units, samples, skew))
        allowed = _OUTLIER_ERRORS * np.sqrt(own + shared) + _OUTLIER_SHARE * abs(expected)
        # A skewed statistic has a long upper tail, which its logarithm has not.
        ratio = np.where(value * expected > 0, np.log(value / expected) * expected, math.inf)
        fits = (np.fmin(abs(value - expected), abs(ratio)) <= allowed) & (excluded == 0)
        shared = np.where(np.isnan(shared), relative_shared * value**2, shared)
        error = np.sqrt(np.where(fits, own, empirical) + shared)
    return np.where(error < math.inf, error, math.nan)


def join_reasons(*reasons: str) -> str:
    """Join the reasons for which an error may be NaN, leaving out empty ones."""
    return "; or where ".join(filter(None, reasons))
