"""Means, widths and the energy."""

from functools import partial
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
    variance_from_moments,
    without_axis,
)
from redxr.analysis.quantities import energy, has_energy, natural_state
from redxr.analysis.sampling import Dim, pooling_of
from redxr.analysis.standard_errors import Behaviour
from redxr.ensemble.dataset import Source
from redxr.model.results import AVERAGES

# Squared skewnesses. An energy is exponential, with 4. A width has less than its square's 8, and
# the kurtosis less than its asymptotic 216: those two are what gives the measured z-scores of
# 30 to 300 Gaussian samples.
_SKEW_OF_ENERGY = 4.0
_SKEW_OF_WIDTH = 6.0
_SKEW_OF_KURTOSIS = 85.0
_ROUNDING = 1e-12  # of the mean square; equal samples may show this much variance


def _features(x: np.ndarray, p: np.ndarray, energy: np.ndarray) -> dict[str, np.ndarray]:
    """Return the quantities to average, by name."""
    x2 = x * x
    return {"x": x, "x2": x2, "x3": x2 * x, "x4": x2 * x2, "p": p, "p2": p * p, "energy": energy}


def _kurtosis(m: Means) -> Any:
    """Return the excess kurtosis of x from its raw moments; NaN if all samples are equal."""
    fourth = m.x4 - 4 * m.x * m.x3 + 6 * m.x * m.x * m.x2 - 3 * m.x**4
    variance = variance_from_moments(m.x, m.x2)
    has_width = variance.real > _ROUNDING * m.x2.real
    return (fourth / variance**2 - 3) * np.where(has_width, 1.0, np.nan)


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
    x, p = natural_state(data, "moments")
    pooling = pooling_of(data, x, dim)
    length, momentum, quantum = (data.unit(name) for name in ("length", "momentum", "energy"))
    x0, p0 = origin_for_moments(data, x, pooling), origin_for_moments(data, p, pooling)
    axes = data.ds.sizes.get("axis", 1)
    mean = {
        n: Behaviour(oscillates=True, predictor=partial(predictions.predict_mean, n)) for n in "xp"
    }
    width = {
        n: Behaviour(_SKEW_OF_WIDTH, 0.5, predictor=partial(predictions.predict_std, n))
        for n in "xp"
    }
    statistics = {
        "mean_x": Statistic(lambda m: m.x, *AVERAGES["mean_x"], length, mean["x"], x0),
        "mean_p": Statistic(lambda m: m.p, *AVERAGES["mean_p"], momentum, mean["p"], p0),
        "sigma_x": Statistic(
            lambda m: variance_from_moments(m.x, m.x2) ** 0.5,
            *AVERAGES["sigma_x"],
            length,
            width["x"],
        ),
        "sigma_p": Statistic(
            lambda m: variance_from_moments(m.p, m.p2) ** 0.5,
            *AVERAGES["sigma_p"],
            momentum,
            width["p"],
        ),
        "uncertainty_product": Statistic(
            lambda m: (
                2 * (variance_from_moments(m.x, m.x2) * variance_from_moments(m.p, m.p2)) ** 0.5
            ),
            *AVERAGES["uncertainty_product"],
            behaviour=Behaviour(_SKEW_OF_WIDTH, 1, predictor=predictions.uncertainty_product),
        ),
        "energy": Statistic(
            lambda m: m.energy,
            *AVERAGES["energy"],
            quantum,
            Behaviour(_SKEW_OF_ENERGY, 1, predictor=predictions.energy, axes=axes),
        ),
        "excess_kurtosis": Statistic(
            _kurtosis,
            *AVERAGES["excess_kurtosis"],
            behaviour=Behaviour(_SKEW_OF_KURTOSIS, predictor=predictions.kurtosis),
            undefined="all samples are equal",
        ),
    }
    if has_energy(data):
        total = energy(data).variable * (1 / quantum)
    else:
        total = x
        del statistics["energy"]
    return without_axis(
        estimate(data, pooling, [x - x0, p - p0, total], _features, statistics), "energy"
    )
