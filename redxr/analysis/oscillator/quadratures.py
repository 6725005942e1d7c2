"""Variances of the envelope, which show squeezing."""

import math
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from redxr.analysis.checks import check_dataset
from redxr.analysis.estimation import Means, Statistic, estimate, reference, spread
from redxr.analysis.oscillator.envelope import envelope, springs_of
from redxr.analysis.predictions import Design, Prediction, about_the_mean, quadratic, squares
from redxr.analysis.sampling import ENOUGH_PARTICLES, Dim, pooling_of
from redxr.analysis.standard_errors import Behaviour
from redxr.ensemble.contents import Source
from redxr.systems.oscillator.mirrored import frequency_ratio
from redxr.systems.oscillator.system import Oscillator

_SKEW = 10.0  # squared: a Gaussian's square has 8, and the unknown mean acts as 2 more
# The mean square over the variance, at which an error between them misses each by 30%. An ensemble
# keeps its error up to 39%, which the least of 30 particles has.
_MOST_BIASED, _MOST_IN_ENSEMBLE = 2.86, 3.7
_ROUND = 0.1  # of σₓ² − σₚ² may survive the average, for all angles to be alike


def _predicted(sign: int, design: Design) -> Prediction:
    """Of a variance at a fixed angle, or of the least (`sign` −1) or the greatest (+1).

    Each is ⟨|A|²⟩ plus a component of ⟨A²⟩, which turns at 2ω₀ against x and p, or its modulus.
    """
    x, p, averages = ("x", design.axis), ("p", design.axis), design.averages
    found = quadratic(squares("x", design.axis) + squares("p", design.axis), design)
    twice = 2.0 * frequency_ratio(design.model.system, design.model.field, design.axis)
    uneven = abs(averages.covariance(x, x) / averages.covariance(p, p) - 1)
    if uneven * averages.survival(twice) > _ROUND:
        return Prediction(shared=found.shared)
    turning = averages.beats([(1, x, x), (2j, x, p), (-1, p, p)], twice) / (2 * design.particles)
    vague = turning / found.value**2  # the envelope's mean is as vague as its square's
    if not sign:
        return about_the_mean(found._replace(own=found.own + turning), vague)
    # In a round state the modulus has Rayleigh's distribution, so its mean is a bias. The error is
    # midway between the scatter and the rms distance from the true value.
    size = max(1 + sign * math.sqrt(math.pi / 2 * vague), 0.0) ** 2 * (1 - vague)
    scatter = (found.own + (2 - math.pi / 2) * turning) * size + found.shared
    distance = found.variance + 2 * turning
    most = _MOST_IN_ENSEMBLE if design.particles >= ENOUGH_PARTICLES else _MOST_BIASED
    honest = distance < most * scatter
    return found._replace(own=math.sqrt(scatter * distance) - found.shared if honest else math.inf)


def _quadrature_features(a: np.ndarray, b: np.ndarray) -> dict[str, np.ndarray]:
    return {"a": a, "a2": a * a, "b": b, "b2": b * b, "ab": a * b}


def _principal(sign: int, m: Means) -> Any:
    first, second = spread(m.a, m.a2), spread(m.b, m.b2)
    return first + second + sign * ((first - second) ** 2 + 4 * (m.ab - m.a * m.b) ** 2) ** 0.5


def quadratures(ds: Source, dim: Dim = "particle") -> xr.Dataset:
    """Variances of the envelope's two parts, as multiples of the ground state's.

    Parameters
    ----------
    dim : str or sequence of str
        The dimensions to pool. The default gives the variances against time.

    Returns
    -------
    xarray.Dataset
        ``in_phase`` and ``out_of_phase``, of x − x₀ = X cos ωt + Y sin ωt; ``squeezed`` and
        ``stretched``, the least and the greatest at any angle; each with its ``_error``. In a round
        state, noise alone parts the last two by about two errors. There are also the counts
        ``samples``, ``excluded`` and ``independent``, as in `moments`.

    Examples
    --------
    >>> import redxr
    >>> ds = redxr.simulate(redxr.Oscillator(), redxr.VacuumField(), particles=1000, seed=1)
    >>> found = ds.red.quadratures().isel(time=-1)
    >>> redxr.table(found, quantities=["in_phase", "out_of_phase"])
    quantity              value  unit
    in_phase      0.946 ± 0.041
    out_of_phase  0.958 ± 0.043
    """
    data = check_dataset(ds, Oscillator, "quadratures")
    stiffer = (springs_of(data, "a quadrature").omega / data.unit("omega")) ** 0.5
    slow = envelope(data, complex=True).variable * (stiffer / data.unit("length"))
    pooling = pooling_of(data, slow, dim, order=2, is_conserved=True)
    slow = slow - reference(data, slow, pooling)
    each, least, greatest = (
        Behaviour(_SKEW, 1, predictor=partial(_predicted, sign), biased=bool(sign))
        for sign in (0, -1, 1)
    )
    statistics = {
        "in_phase": Statistic(
            lambda m: 2 * spread(m.a, m.a2), "in-phase variance", "1", behaviour=each
        ),
        "out_of_phase": Statistic(
            lambda m: 2 * spread(m.b, m.b2), "out-of-phase variance", "1", behaviour=each
        ),
        "squeezed": Statistic(partial(_principal, -1), "least variance", "1", behaviour=least),
        "stretched": Statistic(
            partial(_principal, 1), "greatest variance", "1", behaviour=greatest
        ),
    }
    return estimate(data, pooling, [slow.real, slow.imag], _quadrature_features, statistics)
