"""How well the samples agree with the spring's ground state.

Each statistic becomes a Gaussian score, by the distribution that it has in the steady state of the
run's modes. That state is the null hypothesis.
"""

import math
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import xarray as xr
from scipy.special import gammainc, gammaincc, ndtr, ndtri

from redxr.analysis import predictions
from redxr.analysis.checks import check_dataset
from redxr.analysis.moments import moments
from redxr.analysis.predictions import SamplingPlan, SteadyModes, quadratic, squares
from redxr.analysis.reduction import labelled, require_free
from redxr.analysis.sampling import Dim, pooling_of, transient_share
from redxr.analysis.standard_errors import SamplingPlans
from redxr.core.cluster import warn_from_task
from redxr.core.errors import warn
from redxr.core.units import thermal_factor
from redxr.ensemble.dataset import Source, require
from redxr.ensemble.metadata import text_array
from redxr.fields.continuous.field import ContinuousField
from redxr.fields.plane_waves.vacuum import VacuumField
from redxr.forces import Drive, Pulse, StandingWave
from redxr.model.system import model_of
from redxr.systems.oscillator.analysis.envelope import require_lit_axes, springs_of
from redxr.systems.oscillator.analysis.references import steady_cells, steady_modes
from redxr.systems.oscillator.mirrors import frequency_ratio
from redxr.systems.oscillator.system import Oscillator, OscillatorModel

_STATISTICS = ("mean_x", "mean_p", "sigma_x", "sigma_p", "excess_kurtosis")
_SIGNIFICANCE = 0.0027  # three standard errors of one Gaussian quantity
_LARGEST_SCORE = 37.0  # scores beyond it have a tail that underflows

# The most that is allowed for, which is what a run at the bounds of validity has: a margin of ten
# linewidths cuts 3.2% of a variance, a spacing of 0.6 linewidths 1% more, and that spacing gives
# fixed amplitudes a kurtosis of −0.29.
_MOST_CUT = 0.045
_MOST_KURTOSIS = 0.3

# When the samples are too few or too early for a verdict.
_FEWEST_FOR_KURTOSIS = 20  # independent samples, from which its tails are known
# A variance that scatters by more than this share of itself could be off by a factor of ten unseen.
_MOST_SCATTER = 0.72
_ONE_SAMPLE = 0.6  # of the variance; the mean of two independent samples has 0.5 of it
_UNSETTLED = 0.01  # of the intensity; a start that moves it by more is not forgotten
_REMEDY = "give at least 5 particles, or pool a longer steady part"

# The distribution of a kurtosis.
# A sum over a Lorentzian process has 1.5 times the skewness of a sum of independent samples with
# the same variance, and a kurtosis 1.67 times, which is as if the samples were this much fewer.
_CORRELATED = 1.67**2
_MOST_SKEWED = 24  # samples, at which the skewness of a kurtosis peaks
# The transformation's lower tail is too short at 3.5 σ, and an excess changes the skewness. Both
# count as a factor on the samples, fitted to the tails of 40,000 ensembles of each kind of field.
_SHORT_TAIL = 1.4
_SKEW_BY_EXCESS = 8.0


def variance_score(ratio: np.ndarray, scatter: np.ndarray, in_time: bool) -> np.ndarray:
    """Return the Gaussian score of a variance that is `ratio` times its expected value.

    `scatter` is its relative variance. The variance of independent Gaussian samples has a gamma
    distribution. Along a trajectory (`in_time`) the upper tail is longer, like a lognormal one.
    """
    shape = 1 / scatter
    below, above = gammainc(shape, shape * ratio), gammaincc(shape, shape * ratio)
    score = np.where(below < above, ndtri(below), -ndtri(above)).clip(
        -_LARGEST_SCORE, _LARGEST_SCORE
    )
    if not in_time:
        return score
    spread = np.log1p(scatter)
    lognormal = (np.log(ratio) + spread / 2) / np.sqrt(spread)
    return np.where(score > 0, np.minimum(score, lognormal.clip(0)), score)


def kurtosis_score(
    standardised: np.ndarray, samples: np.ndarray, excess: np.ndarray, in_time: bool
) -> np.ndarray:
    """Return the Gaussian score of a kurtosis, by Anscombe and Glynn, Biometrika 70, 227 (1983).

    `standardised` is the kurtosis less its mean, over its standard deviation. There are `samples`
    independent samples, from a distribution with this `excess` kurtosis.
    """
    upper = np.exp(-_SKEW_BY_EXCESS * excess.clip(0)) / (_CORRELATED if in_time else 1)
    lower = np.exp(-_SKEW_BY_EXCESS * excess.clip(max=0)) * _SHORT_TAIL
    n = samples * np.where(standardised > 0, upper, lower)
    n = n.clip(_MOST_SKEWED)
    sqrt_beta1 = 6 * (n * n - 5 * n + 2) / ((n + 7) * (n + 9))
    sqrt_beta1 = sqrt_beta1 * np.sqrt(6 * (n + 3) * (n + 5) / (n * (n - 2) * (n - 3)))
    a = 6 + 8 / sqrt_beta1 * (2 / sqrt_beta1 + np.sqrt(1 + 4 / sqrt_beta1**2))
    base = (1 + standardised * np.sqrt(2 / (a - 4))).clip(math.ulp(1.0))
    root = np.cbrt((1 - 2 / a) / base)
    return ((1 - 2 / (9 * a) - root) / np.sqrt(2 / (9 * a))).clip(-_LARGEST_SCORE, _LARGEST_SCORE)


def interval_score(low_score: np.ndarray, high_score: np.ndarray) -> np.ndarray:
    """Return the score against an interval, from the scores against its two ends; 0 within it."""
    return low_score.clip(max=0) + high_score.clip(0)


class _NullHypothesis(NamedTuple):
    """The statistics that the steady state has in a run's modes, as numbers or as arrays."""

    quantum: Any  # the quantum variance of x and of p, in the spring's natural units
    x_mean_variance: Any  # the variance of the mean, over that of the samples
    p_mean_variance: Any
    x_variance: Any  # over the quantum one
    p_variance: Any
    x_scatter: Any  # the relative variance of the measured variance
    p_scatter: Any
    kurtosis: Any
    kurtosis_bias: Any
    kurtosis_variance: Any
    kurtosis_samples: Any  # the effective number of independent samples


def ground_state_test(ds: Source, dim: Dim = None) -> xr.Dataset:
    """Test the samples against the spring's quantum ground state, or its thermal state.

    The means, the widths and the kurtosis are each compared with their distribution in that state,
    at the field's temperature. Any value between the quantum one and the one that the run's band
    and modes should give (see `expectation`) is accepted, up to 4.5% in a variance and 0.3 in the
    kurtosis.

    Parameters
    ----------
    dim : str or sequence of str, optional
        The dimensions to pool; particle and time by default. ``"particle"`` gives a result at each
        time.

    Returns
    -------
    xarray.Dataset
        ``z`` over ``statistic`` (mean_x, mean_p, sigma_x, sigma_p and excess_kurtosis), the
        Gaussian score with the same tail, which is NaN for the kurtosis of under 20 independent
        samples; ``p_value`` for all together, by Bonferroni's bound; and ``agrees``, which is a
        p-value above 0.0027, as for three standard errors.

    Raises
    ------
    ValueError
        If a force shapes the well, if the field keeps one polarisation or has another `spectrum`,
        or if there is one sample.

    Warns
    -----
    ValidityWarning
        If the band or the modes are too coarse to be allowed for, or under five samples are
        independent. Also if there is no verdict, as samples are missing, or pass although they
        have not settled: the p-value is then NaN, and ``agrees`` is False.

    References
    ----------
    W. C.-W. Huang and H. Batelaan, "Dynamics Underlying the Gaussian Distribution of the Classical
    Harmonic Oscillator in Zero-Point Radiation", J. Comput. Methods Phys. 2013, 308538, for the
    claim that is tested.

    Examples
    --------
    >>> import redxr
    >>> ds = redxr.simulate(redxr.Oscillator(), redxr.VacuumField(), particles=500, seed=1)
    >>> bool(ds.red.ground_state_test().agrees)
    True
    """
    data = check_dataset(ds, Oscillator, "ground_state_test")
    for model in data.models:
        _require_bare_spring(model)
    require_lit_axes(data, "ground_state_test")
    require(data.ds, "ground_state_test", "x", "p")
    require_free(["statistic", "z", "p_value", "agrees"], data.ds.coords)
    found = moments(data, dim)
    pooling = pooling_of(data, data.ds.variables["x"], dim, quietly=True)
    columns = SamplingPlans(data, pooling, _tested_modes).table(
        _null_hypothesis, len(_NullHypothesis._fields)
    )
    _check_null_hypothesis(_NullHypothesis(*(column.values for column in columns)))
    springs = springs_of(data, "ground_state_test")
    root_ratio = (springs.omega / data.unit("omega")) ** 0.5  # mirrors shift each axis's frequency
    units = [data.unit("length") / root_ratio, data.unit("momentum") * root_ratio] * 2 + [1.0]
    values = [found.variables[name] / unit for name, unit in zip(_STATISTICS, units, strict=True)]
    values[0] = values[0] - springs.centre / units[0]
    table = xr.apply_ufunc(
        _judge,
        transient_share(data, pooling) > _UNSETTLED,
        found.variables["excluded"],
        *values,
        *columns,
        kwargs={"in_time": "time" in pooling.within and data.ds.sizes["time"] > 1},
        output_core_dims=[["statistic"]],
        dask="parallelized",
        dask_gufunc_kwargs={"output_sizes": {"statistic": len(_STATISTICS) + 1}},
        output_dtypes=[float],
    ).transpose(*values[0].dims, ...)
    z = table[..., :-1]
    p_value = table[..., -1]
    # Times 1, because dask.compute loses a result that another is made from directly.
    return xr.Dataset(
        {
            "z": labelled(data.ds, z, "z", "deviation as a Gaussian score", "1"),
            "p_value": labelled(data.ds, p_value * 1, "p_value", "p-value", "1"),
            "agrees": labelled(data.ds, p_value > _SIGNIFICANCE, "agrees", "agrees", "1"),
        },
        {"statistic": text_array(_STATISTICS)},
    )


def _require_bare_spring(model: OscillatorModel) -> None:
    """Raise if the field is not the whole vacuum, or if there is any force but light."""
    if not model.mode_energy.is_quantum:
        raise ValueError(
            "ground_state_test is for spectrum='zero_point', and this run has another; compare "
            "ds.red.moments() with ds.red.expectation()"
        )
    if model.field and not model.field.is_complete:
        raise ValueError(
            f"ground_state_test is for the whole field, and polarization="
            f"{model.field.polarization!r} keeps a part; compare ds.red.moments() with "
            "ds.red.expectation()"
        )
    light = Drive | Pulse | StandingWave
    if shaping := [f for f in model.system.forces if not isinstance(f, light)]:
        raise ValueError(
            "ground_state_test is against the bare spring, and this run has a "
            f"{type(shaping[0]).__name__}; compare ds.red.moments() with redxr.theory.equilibrium"
        )


def _tested_modes(model: OscillatorModel) -> SteadyModes:
    """Return the modes of the steady state that is tested for.

    A run without damping or without a field never reaches that state, and is given both here.
    """
    spring = replace(model.system, forces=(), damping=True)
    if isinstance(model.field, ContinuousField):
        return steady_cells(spring, model.field)
    field = (
        model.field
        or model_of(spring, VacuumField(amplitudes="gaussian", directions="averaged")).field
    )
    assert field is not None
    return steady_modes(spring, field)


def _null_hypothesis(plan: SamplingPlan) -> _NullHypothesis:
    """Return the statistics that the steady state should give under a sampling plan."""
    model = plan.model
    ratio = frequency_ratio(model.system, model.field, plan.axis)
    quantum = thermal_factor(ratio * model.system.scales.omega, model.temperature) / 2
    x, p = (quadratic(squares(name, plan.axis), plan) for name in "xp")
    mean_variances = [min(predictions.relative_mean_variance(name, plan), 1.0) for name in "xp"]
    scatter = [
        each.within_seed / each.value**2 / max(1 - share, math.ulp(1.0))
        + each.shared / each.value**2
        for each, share in zip((x, p), mean_variances, strict=True)
    ]
    kurtosis = predictions.kurtosis(plan)
    spread = x.variance / x.value**2
    return _NullHypothesis(
        quantum,
        mean_variances[0],
        mean_variances[1],
        x.value * ratio / quantum,
        p.value / ratio / quantum,
        scatter[0],
        scatter[1],
        kurtosis.value,
        -3 * spread / (1 + spread / 2),  # −6/(n + 1) of n independent samples
        kurtosis.variance,
        predictions.kurtosis_samples(plan),
    )


def _check_null_hypothesis(null: _NullHypothesis) -> None:
    """Raise if the pooling allows no verdict, and warn of too few samples or too coarse modes."""
    if np.isnan(null.quantum).any():
        raise ValueError(
            "ground_state_test does not know how this pooling scatters; pool only particles and "
            "times of one system, evenly spaced if they are many, and keep their coordinates"
        )
    if np.maximum(null.x_mean_variance, null.p_mean_variance).max() > _ONE_SAMPLE:
        raise ValueError(f"one independent sample allows no verdict; {_REMEDY}")
    scatter = np.sqrt(np.maximum(null.x_scatter, null.p_scatter)).max()
    if scatter > _MOST_SCATTER:
        warn(
            f"so few independent samples agree with almost any state, as their variance scatters "
            f"by {scatter:.0%}; {_REMEDY}"
        )
    cut = max(np.abs(null.x_variance - 1).max(), np.abs(null.p_variance - 1).max())
    kurtosis = np.abs(null.kurtosis).max()
    if cut > _MOST_CUT or kurtosis > _MOST_KURTOSIS:
        warn(
            f"this run's band and modes miss the ground state by {cut:.1%} in a variance and "
            f"{kurtosis:.2f} in the kurtosis, and only {_MOST_CUT:.1%} and {_MOST_KURTOSIS} are "
            "allowed for; give a wider band, or more n_modes to a VacuumField"
        )


def _judge(
    unsettled: np.ndarray, excluded: np.ndarray, *arrays: np.ndarray, in_time: bool
) -> np.ndarray:
    """Return the scores of `_STATISTICS`, and then the p-value, along a new last axis.

    `arrays` are the measured statistics in natural units, and then the fields of `_NullHypothesis`.
    The p-value is NaN, with a warning, where samples were `excluded`, and where they are still
    `unsettled` and yet too few to fail the test.
    """
    *means, sigma_x, sigma_p, kurtosis = arrays[: len(_STATISTICS)]
    null = _NullHypothesis(*arrays[len(_STATISTICS) :])
    mean_variances = (null.x_mean_variance, null.p_mean_variance)
    expected = (null.x_variance, null.p_variance)
    with np.errstate(all="ignore"):
        scores = [
            mean / np.sqrt(share * size * null.quantum)
            for mean, share, size in zip(means, mean_variances, expected, strict=True)
        ]
        for sigma, share, size, scatter in zip(
            (sigma_x, sigma_p),
            mean_variances,
            expected,
            (null.x_scatter, null.p_scatter),
            strict=True,
        ):
            ratio = sigma**2 / (null.quantum * (1 - share))
            ends = np.clip(size, 1 - _MOST_CUT, 1), np.clip(size, 1, 1 + _MOST_CUT)
            scores.append(
                interval_score(*(variance_score(ratio / e, scatter, in_time) for e in ends))
            )
        ends = np.clip(null.kurtosis, -_MOST_KURTOSIS, 0), np.clip(null.kurtosis, 0, _MOST_KURTOSIS)
        known = np.where(null.kurtosis_samples >= _FEWEST_FOR_KURTOSIS, 1.0, math.nan)
        shifts = (
            known * (kurtosis - end - null.kurtosis_bias) / np.sqrt(null.kurtosis_variance)
            for end in ends
        )
        shape = null.kurtosis_samples, null.kurtosis, in_time
        scores.append(interval_score(*(kurtosis_score(shift, *shape) for shift in shifts)))
    z = np.stack(np.broadcast_arrays(*scores), axis=-1)
    tested = np.isfinite(z).sum(axis=-1)
    p_value = (2 * tested * ndtr(-np.fmax.reduce(abs(z), axis=-1))).clip(max=1)
    is_inconclusive = (p_value > _SIGNIFICANCE) & unsettled
    if is_inconclusive.any():
        warn_from_task(
            "ground_state_test has no verdict on samples that have not settled, and are too few "
            "to show it; take ds.red.steady() first"
        )
    if (excluded > 0).any():
        warn_from_task("ground_state_test has no verdict where samples are missing; drop those")
    p_value = np.where(is_inconclusive | (excluded > 0), math.nan, p_value)
    return np.concatenate([z, p_value[..., None]], axis=-1)
