"""Higher moments beside Boyer's, and the variances of the two quadratures."""

import math
from collections.abc import Iterable
from functools import partial
from operator import attrgetter
from typing import Any

import numpy as np
import xarray as xr

from redxr.analysis import predictions
from redxr.analysis.checks import check_dataset
from redxr.analysis.estimation import (
    COUNTS,
    Means,
    Statistic,
    estimate,
    origin_for_moments,
    variance_from_moments,
)
from redxr.analysis.predictions import Prediction, SamplingPlan, about_the_mean, quadratic, squares
from redxr.analysis.quantities import as_float64
from redxr.analysis.reduction import labelled, require_free
from redxr.analysis.sampling import ENOUGH_PARTICLES, Dim, pooling_of
from redxr.analysis.standard_errors import Behaviour
from redxr.core.arguments import choice, whole
from redxr.core.units import thermal_factor
from redxr.ensemble.dataset import RunData, Source, require
from redxr.fields.mirrors import mirrors_of
from redxr.model.results import NotCoveredError, attributes
from redxr.systems.oscillator.analysis.envelope import envelope, springs_of
from redxr.systems.oscillator.analysis.references import quantum_state
from redxr.systems.oscillator.mirrors import frequency_ratio
from redxr.systems.oscillator.system import Oscillator, OscillatorModel
from redxr.systems.oscillator.theory.densities import boyer_moment
from redxr.systems.oscillator.time_scales import equilibrium_of

# Where a density is integrated, in widths from its mean. A Gaussian's hundredth power peaks at ten.
_GRID = np.linspace(-16, 16, 3201)

# The errors of the quadratures' variances.
_SQUARED_SKEWNESS = 10.0  # a Gaussian's square has 8, and the unknown mean acts as 2 more
# The mean square over the variance, at which an error between them misses each by 30%. An ensemble
# keeps its error up to 39%, which the least of 30 particles has.
_MOST_BIASED = 2.86
_MOST_IN_ENSEMBLE = 3.7
_MOST_ANISOTROPY = 0.1  # of σₓ² − σₚ² may survive the average, for all angles to be alike


def _powers(orders: list[int], values: np.ndarray) -> dict[str, np.ndarray]:
    """Return the samples raised to each order, under the names that the statistics read."""
    return {f"power{order}": values**order for order in orders}


def _behaviour(var: str, order: int) -> Behaviour:
    """Return how the mean of a power of `var` scatters, for its standard error."""

    def predictor(plan: predictions.SamplingPlan) -> predictions.Prediction:
        return predictions.moment(var, order, plan).times(2 ** (order / 2))

    if order % 2:
        return Behaviour(oscillates=True, predictor=predictor)
    # The squared skewness of a Gaussian's power is 8, 104, 1,090 and 11,000 from the second to
    # the eighth.
    return Behaviour(8 * 11.2 ** (order / 2 - 1), order / 2, predictor=predictor)


def _theoretical_moments(
    data: RunData, var: str, orders: list[int], model: OscillatorModel
) -> list[float]:
    """Return Boyer's moments, or the quantum state's if forces change the well; NaN if unknown."""
    system = model.system
    if model.lacks_a_polarization or not model.mode_energy.is_quantum:
        return [math.nan] * len(orders)
    if (
        not any(f.shapes_well or f.magnetic_field for f in system.forces)
        and not equilibrium_of(model).any()
        and not mirrors_of(model.field)
    ):
        thermal = thermal_factor(system.scales.omega, model.temperature)
        return [thermal ** (n / 2) * boyer_moment(n) for n in orders]
    try:
        state = quantum_state(data, model)
        density = state.densities[var]
        mean = state.moments[f"mean_{var}"]
        width = state.moments[f"sigma_{var}"]
    except (NotCoveredError, KeyError):
        return [math.nan] * len(orders)
    values = mean + width * _GRID
    unit = system.sizes()[var].value
    weights = density(values)
    return [float(np.average((values / unit) ** n, weights=weights)) for n in orders]


def _theoretical_table(data: RunData, var: str, orders: list[int]) -> xr.Variable:
    """Return the theoretical moments over the orders, and over the runs if they differ."""
    table = np.array([_theoretical_moments(data, var, orders, model) for model in data.models])
    which = data.parameter(data.models.index) if (table != table[0]).any() else xr.Variable((), 0)
    return xr.Variable([*which.dims, "order"], table[which.values])


def higher_moments(
    ds: Source, var: str = "x", orders: Iterable[int] = range(1, 9), dim: Dim = None
) -> xr.Dataset:
    """Return ⟨xⁿ⟩ or ⟨pⁿ⟩ about zero, in units of the ground state's width, beside Boyer's.

    Boyer's moments are a Gaussian's: 0 for odd n, and 1, 3, 15, ... for even n at 0 K.

    Parameters
    ----------
    var : {"x", "p"}
        The variable.
    orders : int or sequence of int
        The powers n, up to 100. High ones rest on rare samples, and may have NaN for errors.
    dim : str or sequence of str, optional
        The dimensions to pool; particle and time by default. ``"particle"`` gives a result at each
        time.

    Returns
    -------
    xarray.Dataset
        ``moment``, ``moment_error`` and ``boyer`` (at the field's temperature), over ``order``.
        Where forces change the well, ``boyer`` is the moment of its quantum state, or NaN.
        It is NaN in a field of one polarisation or of another `spectrum`. All are pure numbers.
        There are also the counts ``samples``, ``excluded`` and ``independent``, as in `moments`.

    References
    ----------
    W. C.-W. Huang and H. Batelaan, "Dynamics Underlying the Gaussian Distribution of the Classical
    Harmonic Oscillator in Zero-Point Radiation", J. Comput. Methods Phys. 2013, 308538, for the
    moments, which it derives from Boyer's solution.

    Examples
    --------
    >>> import redxr
    >>> ds = redxr.simulate(redxr.Oscillator(), redxr.VacuumField(), particles=1000, seed=1)
    >>> found = ds.red.higher_moments(orders=[2, 4])
    >>> redxr.table(found).wide(["moment", "boyer"])
    order         moment  boyer
        2  0.935 ± 0.041      1
        4   2.57 ± 0.25       3
    """
    data = check_dataset(ds, Oscillator, "higher_moments")
    require(data.ds, "higher_moments", choice("var", var, ("x", "p")))
    listed = [whole("orders", n, 1, 100) for n in (orders if np.iterable(orders) else [orders])]
    if not listed:
        raise ValueError(f"orders={orders!r} is empty; give powers, such as [2, 4, 6]")
    require_free(["order"], data.ds.dims)
    require_free(["moment", "moment_error", "boyer"], data.ds.coords)
    scaled = as_float64(data.ds, var) * (2**0.5 / data.unit("length" if var == "x" else "momentum"))
    statistics = {
        str(i): Statistic(
            attrgetter(f"power{n}"), f"⟨{var}ⁿ⟩/σⁿ", "1", behaviour=_behaviour(var, n)
        )
        for i, n in enumerate(listed)
    }
    pooling = pooling_of(data, scaled, dim, order=max(listed))
    each = estimate(data, pooling, [scaled], partial(_powers, listed), statistics)
    result = each[list(COUNTS)].assign_coords(order=("order", listed, attributes("order")))
    for end in ("", "_error"):
        parts = [each.variables[name + end] for name in statistics]
        result[f"moment{end}"] = xr.Variable.concat(parts, "order").transpose(..., "order")
    reasons = dict.fromkeys(each[f"{name}_error"].attrs["comment"] for name in statistics)
    result["moment_error"].attrs["comment"] = ". ".join(reasons)
    data_along = [data.select(axis=index) for index in range(data.ds.sizes.get("axis", 1))]
    boyer = xr.Variable.concat(
        [_theoretical_table(part, var, listed) for part in data_along], "axis"
    )
    if (boyer.fillna(0) == boyer.isel(axis=0).fillna(0)).all():
        boyer = boyer.isel(axis=0)
    result["boyer"] = labelled(data.ds, boyer, "boyer", "Boyer's moment", "1").variable
    return result[["moment", "moment_error", "boyer", *COUNTS]]


# The variances of the envelope, which show squeezing.


def _predict_quadrature(sign: int, plan: SamplingPlan) -> Prediction:
    """Predict a quadrature's variance: at a fixed angle (`sign` 0), the least (−1) or most (+1).

    Each is ⟨|A|²⟩ plus a component of ⟨A²⟩, which turns at 2ω₀ against x and p, or its modulus.
    """
    x, p = ("x", plan.axis), ("p", plan.axis)
    averages = plan.averages
    found = quadratic(squares("x", plan.axis) + squares("p", plan.axis), plan)
    twice = 2.0 * frequency_ratio(plan.model.system, plan.model.field, plan.axis)
    anisotropy = abs(averages.covariance(x, x) / averages.covariance(p, p) - 1)
    if anisotropy * averages.survival(twice) > _MOST_ANISOTROPY:
        return Prediction(shared=found.shared)
    beat_variance = averages.beats([(1, x, x), (2j, x, p), (-1, p, p)], twice) / (
        2 * plan.particles
    )
    mean_variance = (
        beat_variance / found.value**2
    )  # the envelope's mean scatters as its square's does
    if not sign:
        return about_the_mean(
            found._replace(within_seed=found.within_seed + beat_variance), mean_variance
        )
    # In a round state the modulus has Rayleigh's distribution, so its mean is a bias. The error is
    # midway between the scatter and the rms distance from the true value.
    size = max(1 + sign * math.sqrt(math.pi / 2 * mean_variance), 0.0) ** 2 * (1 - mean_variance)
    scatter = (found.within_seed + (2 - math.pi / 2) * beat_variance) * size + found.shared
    mean_square_error = found.variance + 2 * beat_variance
    most = _MOST_IN_ENSEMBLE if plan.particles >= ENOUGH_PARTICLES else _MOST_BIASED
    has_valid_error = mean_square_error < most * scatter
    return found._replace(
        within_seed=math.sqrt(scatter * mean_square_error) - found.shared
        if has_valid_error
        else math.inf
    )


def _quadrature_features(a: np.ndarray, b: np.ndarray) -> dict[str, np.ndarray]:
    """Return the powers and the product of the envelope's real part `a` and imaginary part `b`."""
    return {"a": a, "a2": a * a, "b": b, "b2": b * b, "ab": a * b}


def _principal_variance(sign: int, m: Means) -> Any:
    """Return twice the least (`sign` −1) or greatest (+1) eigenvalue of the parts' covariance."""
    first, second = variance_from_moments(m.a, m.a2), variance_from_moments(m.b, m.b2)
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
    root_ratio = (springs_of(data, "a quadrature").omega / data.unit("omega")) ** 0.5
    slow = envelope(data, complex=True).variable * (root_ratio / data.unit("length"))
    pooling = pooling_of(data, slow, dim, order=2, is_conserved=True)
    slow = slow - origin_for_moments(data, slow, pooling)
    fixed_angle, least, greatest = (
        Behaviour(
            _SQUARED_SKEWNESS, 1, predictor=partial(_predict_quadrature, sign), biased=bool(sign)
        )
        for sign in (0, -1, 1)
    )
    statistics = {
        "in_phase": Statistic(
            lambda m: 2 * variance_from_moments(m.a, m.a2),
            "in-phase variance",
            "1",
            behaviour=fixed_angle,
        ),
        "out_of_phase": Statistic(
            lambda m: 2 * variance_from_moments(m.b, m.b2),
            "out-of-phase variance",
            "1",
            behaviour=fixed_angle,
        ),
        "squeezed": Statistic(
            partial(_principal_variance, -1), "least variance", "1", behaviour=least
        ),
        "stretched": Statistic(
            partial(_principal_variance, 1), "greatest variance", "1", behaviour=greatest
        ),
    }
    return estimate(data, pooling, [slow.real, slow.imag], _quadrature_features, statistics)
