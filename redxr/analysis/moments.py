"""Means, widths and the energy."""

from functools import partial
from operator import attrgetter
from typing import Any

import numpy as np
import xarray as xr

from redxr.analysis import predictions
from redxr.analysis.checks import check_dataset
from redxr.analysis.estimation import (
    Means,
    Statistic,
    estimate,
    origin_for_moments,
    standardised,
    variance_from_moments,
    without_axis,
)
from redxr.analysis.quantities import energy, has_energy, real_quantity, unit_of
from redxr.analysis.sampling import Dim, pooling_of
from redxr.analysis.standard_errors import Behaviour
from redxr.core.units import HBAR
from redxr.ensemble.dataset import RunData, Source, require
from redxr.ensemble.si import UNITS
from redxr.model.results import AVERAGES

# Squared skewnesses. An energy is exponential, with 4. A width has less than its square's 8, and
# the kurtosis less than its asymptotic 216: those two are what gives the measured z-scores of
# 30 to 300 Gaussian samples.
_SKEW_OF_ENERGY = 4.0
_SKEW_OF_WIDTH = 6.0
_SKEW_OF_KURTOSIS = 85.0
_NATURAL_UNITS = {"x": "length", "p": "momentum"}
_ROUNDING = 1e-12  # of the mean square; equal samples may show this much variance


def _features(x: np.ndarray, p: Any = None, energy: Any = None) -> dict[str, np.ndarray]:
    """Return the quantities to average, by name."""
    x2 = x * x
    found = {"x": x, "x2": x2, "x3": x2 * x, "x4": x2 * x2}
    found |= {} if p is None else {"p": p, "p2": p * p}
    return found | ({} if energy is None else {"energy": energy})


def _width(name: str, m: Means) -> Any:
    """Return the standard deviation of "x" or "p"."""
    return variance_from_moments(getattr(m, name), getattr(m, f"{name}2")) ** 0.5


def _kurtosis(m: Means) -> Any:
    """Return the excess kurtosis of x from its raw moments; NaN if all samples are equal."""
    fourth = m.x4 - 4 * m.x * m.x3 + 6 * m.x * m.x * m.x2 - 3 * m.x**4
    variance = variance_from_moments(m.x, m.x2)
    has_width = variance.real > _ROUNDING * m.x2.real
    return (fourth / variance**2 - 3) * np.where(has_width, 1.0, np.nan)


def _variance_of_width(m: Means) -> Any:
    """Return the variance of one sample's influence on the width of x."""
    return variance_from_moments(m.x, m.x2) * (_kurtosis(m) + 2) / 4


def behaviour_of_mean(data: RunData, name: str) -> Behaviour:
    """Return how the mean of "x", "p" or "energy" scatters, in natural units."""
    if name == "energy":
        axes = data.ds.sizes.get("axis", 1)
        return Behaviour(_SKEW_OF_ENERGY, 1, predictor=predictions.energy, axes=axes)
    return Behaviour(oscillates=True, predictor=partial(predictions.predict_mean, name))


def moments(ds: Source, dim: Dim = None) -> xr.Dataset:
    """Return means, widths, the uncertainty product, the energy and the kurtosis, with errors.

    Every sample counts: take `steady` first to leave out the transient. Errors allow for the
    correlation along a trajectory and for the scatter from directions. Where the samples are too
    few for an honest error it is NaN, and its attribute ``comment`` says why. In a steady
    linear run the field's modes tell the scatter of the means and the energy, so those have errors
    even for one sample. Samples that are all equal have no kurtosis, and it is NaN.

    Parameters
    ----------
    dim : str or sequence of str, optional
        The dimensions to pool; particle and time by default. ``"particle"`` gives each moment
        against time.

    Returns
    -------
    xarray.Dataset
        ``mean_x`` and ``sigma_x`` (m), ``mean_p`` and ``sigma_p`` (kg m/s), ``uncertainty_product``
        (σₓσₚ over ħ/2), ``energy`` (J) and ``excess_kurtosis`` (of x), each with its ``_error``;
        and the counts ``samples``, ``excluded`` and ``independent``. Some of a nonlinear
        system's axes have no energy of their own, so it is then left out; a beam has none.
        So is whatever needs a ``p`` or a system that the Dataset lacks.
        ``samples`` were used, ``excluded`` ones were lost, NaN or of a particle that diverged, and
        ``independent`` counts the particles or stretches of time behind the errors. In two or three
        dimensions all but the energy are over ``axis``. `redxr.table` makes a DataFrame of it.

    References
    ----------
    W. C.-W. Huang and H. Batelaan, "Dynamics Underlying the Gaussian Distribution of the Classical
    Harmonic Oscillator in Zero-Point Radiation", J. Comput. Methods Phys. 2013, 308538, for the
    ensemble's widths and the uncertainty product.

    Examples
    --------
    >>> import redxr
    >>> ds = redxr.simulate(redxr.Oscillator(), redxr.VacuumField(), particles=1000, seed=1)
    >>> redxr.table(ds.red.moments(), units=("nm", "eV"), quantities=["sigma_x", "energy"])
    quantity          value  unit
    sigma_x    7.35 ± 0.16   nm
    energy    3.134 ± 0.097  eV
    """
    data = check_dataset(ds)
    require(data.ds, "moments", "x")
    names = [name for name in _NATURAL_UNITS if name in data.ds.data_vars]
    samples = {name: real_quantity(data, name, "moments").variable for name in names}
    if len({frozenset(each.dims) for each in samples.values()}) > 1:
        raise ValueError(
            f"x is over {samples['x'].dims} and p over {samples['p'].dims}; give both the same "
            "dimensions, or drop p"
        )
    pooling = pooling_of(data, samples["x"], dim)
    scales, origins = {}, {}
    for name, values in samples.items():
        if data.is_simulated:
            scales[name] = data.unit(_NATURAL_UNITS[name])
            origins[name] = origin_for_moments(data, values * (1 / scales[name]), pooling)
            samples[name] = values * (1 / scales[name]) - origins[name]
        else:
            samples[name], origin, scales[name] = standardised(values, pooling.dims)
            origins[name] = origin / scales[name]
    found = {}
    for name in names:
        unit = unit_of(data, name)
        found[f"mean_{name}"] = Statistic(
            attrgetter(name),
            AVERAGES[f"mean_{name}"][0],
            unit,
            scales[name],
            behaviour_of_mean(data, name),
            origins[name],
        )
        found[f"sigma_{name}"] = Statistic(
            partial(_width, name),
            AVERAGES[f"sigma_{name}"][0],
            unit,
            scales[name],
            Behaviour(_SKEW_OF_WIDTH, 0.5, predictor=partial(predictions.predict_std, name)),
            variance_of_one=_variance_of_width if name == "x" else None,
        )
    if "p" in names and all(unit_of(data, name) == UNITS[name] for name in names):
        found["uncertainty_product"] = Statistic(
            lambda m: 2 * _width("x", m) * _width("p", m),
            *AVERAGES["uncertainty_product"],
            1.0 if data.is_simulated else scales["x"] * scales["p"] / HBAR,
            Behaviour(_SKEW_OF_WIDTH, 1, predictor=predictions.uncertainty_product),
        )
    if "p" in names and has_energy(data):
        quantum = data.unit("energy")
        samples["energy"] = energy(data).variable * (1 / quantum)
        found["energy"] = Statistic(
            attrgetter("energy"), *AVERAGES["energy"], quantum, behaviour_of_mean(data, "energy")
        )
    found["excess_kurtosis"] = Statistic(
        _kurtosis,
        *AVERAGES["excess_kurtosis"],
        behaviour=Behaviour(_SKEW_OF_KURTOSIS, predictor=predictions.kurtosis),
        undefined="all samples are equal",
    )
    statistics = {name: found[name] for name in AVERAGES if name in found}
    result = estimate(data, pooling, [*samples.values()], _features, statistics)
    return without_axis(result, "energy")
