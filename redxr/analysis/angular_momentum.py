"""Averages of the angular momentum."""

import math
from functools import partial
from itertools import product

import numpy as np
import xarray as xr

from redxr.analysis.additions import analyses_of
from redxr.analysis.checks import check_dataset
from redxr.analysis.estimation import Statistic, estimate
from redxr.analysis.predictions import Form, Prediction, SamplingPlan, quadratic, squares
from redxr.analysis.quantities import natural_state
from redxr.analysis.sampling import Dim, pooling_of
from redxr.analysis.standard_errors import Behaviour
from redxr.core.errors import warn
from redxr.core.units import HBAR
from redxr.ensemble.dataset import RunData, Source
from redxr.model.results import AVERAGES

_PLANES = ((0, 1), (1, 2), (2, 0))  # of the components along z, x and y
# Squared skewnesses: of an exponential, which L_z becomes in a strong magnetic field, and of L²
# of Gaussian samples in a plane and in space.
_SKEW_OF_COMPONENT = 4.0
_SKEW_OF_SQUARE = {2: 44.0, 3: 20.0}
_RELATIVE_STD = 2.0  # the standard deviation of one sample's L², over its mean
_NEGLIGIBLE_BIAS = 0.01  # of ⟨L²⟩; the band's own bias is as large


def _component_form(plane: tuple[int, int]) -> Form:
    """Return the component of L across `plane` as a quadratic form in x and p."""
    return [(1, ("x", plane[0]), ("p", plane[1])), (-1, ("x", plane[1]), ("p", plane[0]))]


def _predict_component(plane: tuple[int, int], plan: SamplingPlan) -> Prediction:
    """Predict the value and variance of the mean of L's component across `plane`."""
    return quadratic(_component_form(plane), plan)


def _predict_square(plan: SamplingPlan) -> Prediction:
    """Predict the value and variance of ⟨L²⟩.

    By Wick's theorem, L² is a constant, a quadratic form, and a remainder of the fourth order.
    """
    covariance = plan.averages.covariance
    form = []
    components = [_component_form(plane) for plane in _PLANES[: 2 * len(plan.axes) - 3]]
    for component in components:
        for (f, a, b), (g, c, d) in product(component, repeat=2):
            form += [
                (2 * f * g * covariance(a, b), c, d),
                (f * g * covariance(a, c), b, d),
                (f * g * covariance(b, d), a, c),
                (2 * f * g * covariance(a, d), b, c),
            ]
    found = quadratic(form, plan)
    rest = plan.averages.fourth_order(components)
    return Prediction(found.value / 2, found.within_seed + rest / plan.particles, found.shared)


def _predict_canonical(plan: SamplingPlan) -> Prediction:
    """Predict the value and variance of the mean canonical L_z."""
    diamagnetic = squares("x", 0, 1, factor=plan.model.system.larmor())
    return quadratic([*_component_form(_PLANES[0]), *diamagnetic], plan)


def _features(canonical: np.ndarray, *components: np.ndarray) -> dict[str, np.ndarray]:
    """Return the quantities to average: L², the canonical L_z and the components of L."""
    square = sum((each * each for each in components[1:]), components[0] ** 2)
    return {"square": square, "canonical": canonical, **dict(zip("zxy", components, strict=False))}


def components_of(data: RunData) -> tuple[list[xr.Variable], list[xr.Variable]]:
    """Return the components of x and of p in natural units; raise if an axis is missing."""
    x, p = natural_state(data, "angular momentum")
    axes = data.ds.sizes.get("axis", 1)
    if axes < max(2, *(model.system.dimensions for model in data.models)):
        raise ValueError(
            f"angular momentum needs all axes of a plane or of space, not {axes}; "
            "give Oscillator(dimensions=2) or 3, and keep them when selecting"
        )
    places = np.argsort(data.axes_of(data.models[0]))  # a selection may have reordered them
    return [x.isel(axis=place) for place in places], [p.isel(axis=place) for place in places]


def angular_momentum(ds: Source, dim: Dim = None) -> xr.Dataset:
    """Return averages of L = x × p about the origin, with p = mass × velocity.

    The run needs two or three dimensions, and all its axes.

    Parameters
    ----------
    dim : str or sequence of str, optional
        The dimensions to pool; particle and time by default. ``"particle"`` gives a result at each
        time.

    Returns
    -------
    xarray.Dataset
        ``angular_momentum`` (along z, J s; in three dimensions also ``angular_momentum_x`` and
        ``angular_momentum_y``), ``angular_momentum_squared`` (⟨L²⟩, J² s²) and ``magnetic_moment``
        (qL_z/2m, J/T), each with its ``_error``. ``canonical_angular_momentum`` adds qB(x² + y²)/2
        of a `MagneticField` to L_z; it is left out if a `Force` reads the velocity, and the
        moment is left out if `Dipoles` differ in charge or mass. There are also the counts
        ``samples``, ``excluded`` and ``independent``, as in `moments`.

    Examples
    --------
    >>> import redxr
    >>> system = redxr.Oscillator(dimensions=2)
    >>> ds = redxr.simulate(system, redxr.VacuumField(), particles=2000, seed=1)
    >>> names = ["angular_momentum", "angular_momentum_squared"]
    >>> redxr.table(ds.red.angular_momentum(), units="natural", quantities=names)
    quantity                          value  unit
    angular_momentum          0.033 ± 0.015  ħ
    angular_momentum_squared  0.467 ± 0.022  ħ²
    """
    data = check_dataset(ds)
    position, momentum = components_of(data)
    axes = len(position)
    planes = _PLANES[: 2 * axes - 3]
    components = [position[i] * momentum[j] - position[j] * momentum[i] for i, j in planes]
    magneton = data.parameter(
        lambda model: model.system.scales.charge * HBAR / (2 * model.system.scales.mass)
    )
    z, *transverse = (
        Behaviour(_SKEW_OF_COMPONENT, 1, predictor=partial(_predict_component, p)) for p in planes
    )
    # One polarisation may keep the motion in a plane.
    has_both_polarizations = not any(model.lacks_a_polarization for model in data.models)
    square = Behaviour(
        _SKEW_OF_SQUARE[axes if has_both_polarizations else 2],
        2,
        predictor=_predict_square,
        axes=axes,
    )
    statistics = {
        "angular_momentum": Statistic(lambda m: m.z, *AVERAGES["angular_momentum"], HBAR, z),
        "angular_momentum_squared": Statistic(
            lambda m: m.square, *AVERAGES["angular_momentum_squared"], HBAR**2, square
        ),
        "magnetic_moment": Statistic(lambda m: m.z, *AVERAGES["magnetic_moment"], magneton, z),
    }
    if not all(model.system.has_one_charge for model in data.models):
        del statistics["magnetic_moment"]
    if axes == 3:
        statistics["angular_momentum_x"] = Statistic(
            lambda m: m.x, "⟨Lₓ⟩", "J s", HBAR, transverse[0]
        )
        statistics["angular_momentum_y"] = Statistic(
            lambda m: m.y, "⟨L_y⟩", "J s", HBAR, transverse[1]
        )
    larmor = data.parameter(lambda model: model.system.larmor())
    canonical = components[0]
    if not larmor.isnull().any():
        statistics["canonical_angular_momentum"] = Statistic(
            lambda m: m.canonical,
            "canonical ⟨L_z⟩",
            "J s",
            HBAR,
            z._replace(predictor=_predict_canonical),
        )
        if larmor.values.any():
            canonical = canonical + larmor * (position[0] ** 2 + position[1] ** 2)
    is_conserved = analyses_of(data).is_conserved(data, "angular_momentum")
    pooling = pooling_of(data, components[0], dim, is_conserved=is_conserved)
    _warn_of_helicity_bias(data, math.prod(components[0].sizes[d] for d in pooling.dims))
    return estimate(data, pooling, [canonical, *components], _features, statistics)


def _warn_of_helicity_bias(data: RunData, samples: int) -> None:
    """Warn if too few modes of one helicity bias ⟨L²⟩ by more than its standard error."""
    excess = max((m.field.spin_excess(m.lines) for m in data.models if m.field), default=0.0)
    allowed = max(_RELATIVE_STD / math.sqrt(samples), _NEGLIGIBLE_BIAS)
    if excess > allowed:
        warn(
            f"the spins of so few modes of one helicity raise ⟨L²⟩ by about {excess:.1%}, which "
            f"may exceed its error; give {math.ceil(excess / allowed)} times the n_modes"
        )
