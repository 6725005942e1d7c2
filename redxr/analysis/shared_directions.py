"""The scatter from seed to seed of a user's own result, if the particles share their directions.

Such directions give each mode of a spring a power along each axis that is the same for all
particles, and so does not show in their scatter. They move power between the axes: the relative
change δ_ab of the covariance between the axes a and b has no trace, and is alike in every frame.
"""

import math
from functools import partial
from itertools import combinations_with_replacement
from typing import Any

import numpy as np
import xarray as xr
from scipy import fft

from redxr.analysis.estimation import Means, Statistic, estimate
from redxr.analysis.sampling import Pooling, effective_seeds, share_of_modes, shared_variance
from redxr.ensemble.dataset import RunData
from redxr.model.system import AnyModel

_UNITS = {"x": "length", "p": "momentum", "field": "field"}  # of the Gaussian signals
WEAKER = 0.5  # than those of another seed are the changes of `with_other_powers`, to stay linear


def _signals(data: RunData) -> list[str]:
    """Return the variables that are Gaussian sums of modes about 0, or none unless all are so."""
    is_gaussian = data.has_model_and_times and all(
        model.settles and model.start != "given" and not getattr(model.system, "forces", True)
        for model in data.models
    )
    return [name for name in _UNITS if name in data.ds and is_gaussian]


def _scatter(model: AnyModel) -> float:
    """Return the variance of δ_aa for one mode."""
    return model.field.shared_scatter if model.field else 0.0


# A mean, from its covariances with the signals.


def variance_of_mean(data: RunData, pooling: Pooling, values: xr.Variable) -> xr.Variable | None:
    """Return the variance between seeds of the mean of `values`, or None if it is unknown."""
    signals = _signals(data)
    is_alike = all({*data.ds[name].dims} <= {*values.dims, "axis"} for name in signals)
    if not signals or not is_alike or "axis" in pooling.dims:
        return None
    axes = range(data.ds.sizes.get("axis", 1))
    pairs = [*combinations_with_replacement(axes, 2)]
    inputs = [values]
    for name in signals:
        natural = data.ds.variables[name] * (1 / data.unit(_UNITS[name]))
        along = [natural.isel(axis=axis, missing_dims="ignore") for axis in axes]
        inputs += [along[a] * along[b] for a, b in pairs]
    statistics = {
        name: Statistic(
            partial(_response, pairs, [signals.index(each) for each in group if each in signals]),
            "",
            "",
        )
        for name, group in {"of_motion": ("x", "p"), "of_field": ("field",)}.items()
    }
    found = estimate(data, pooling, inputs, _features, statistics).variables
    # The motion feels the modes within its line, and the field all of them.
    of_field = data.parameter(
        lambda model: _scatter(model) / max(model.parameters()["n_modes"][0], 1)
    )
    of_motion = shared_variance(data, pooling)
    assert of_motion is not None
    seeds = effective_seeds(data, pooling)
    return found["of_motion"] * of_motion + found["of_field"] * of_field / seeds


def _features(q: np.ndarray, *products: np.ndarray) -> dict[str, np.ndarray]:
    """Return q, and each of the signals' `products` alone and times q."""
    found = {"q": q}
    for index, each in enumerate(products):
        found |= {f"g{index}": each, f"qg{index}": q * each}
    return found


def _response(pairs: list[tuple[int, int]], signals: list[int], m: Means) -> Any:
    """Return the variance of ⟨q⟩ over that of δ_aa, if that changes these `signals`.

    For Gaussians u of unit variance, ⟨q⟩ changes by Σ S_ab δ_ab, where S_ab is the covariance of q
    with u_a u_b / 2. The ratio is then 3/2 Σ S_ab² − (Σ S_aa)² / 2.
    """
    response = dict.fromkeys(pairs, 0 * m.q)
    for signal in signals:
        names = {pair: f"g{signal * len(pairs) + index}" for index, pair in enumerate(pairs)}
        for (a, b), name in names.items():
            variances = getattr(m, names[a, a]) * getattr(m, names[b, b])
            covariance = getattr(m, f"q{name}") - m.q * getattr(m, name)
            response[a, b] = response[a, b] + covariance / (
                2 * np.where(variances, variances, 1) ** 0.5
            )
    squares = sum(each**2 * (1 if a == b else 2) for (a, b), each in response.items())
    trace = sum(each for (a, b), each in response.items() if a == b)
    return 1.5 * squares - trace**2 / 2


# Any function of the Dataset, from samples that are filtered as another seed would have them.


def can_change_powers(data: RunData) -> bool:
    """Return True if `with_other_powers` changes all variables as it should."""
    if not _signals(data) or {*data.ds.data_vars} - {*_signals(data), "status"}:
        return False
    return data.ds.sizes.get("time", 1) == 1 or bool((data.steps[1] < 1.01 * data.steps[0]).all())


def with_other_powers(data: RunData, pooling: Pooling, draw: int) -> xr.Dataset:
    """Return the samples with each frequency's covariance changed by `WEAKER` times a random δ.

    All particles get the same δ, which is the `draw`-th of a fixed sequence.
    """
    ds = data.ds
    count, axes = ds.sizes.get("time", 1), ds.sizes.get("axis", 1)
    changes = np.random.default_rng(draw).normal(size=(count // 2 + 1, 3, 3))
    changes = (changes + changes.swapaxes(1, 2)) * math.sqrt(3 / 8)
    changes -= np.eye(3) * np.trace(changes, axis1=1, axis2=2)[:, None, None] / 3
    changes[[0] if count % 2 else [0, -1]] *= math.sqrt(2)  # these stand for half as many modes
    variance = (
        data.parameter(_scatter) * share_of_modes(data, pooling) / effective_seeds(data, pooling)
    )
    changed = {}
    for name in _signals(data):
        given = ds.variables[name]
        values = given.set_dims({"time": count, "axis": axes} | dict(given.sizes))
        change = xr.apply_ufunc(
            partial(_filtered, changes[:, :axes, :axes]),
            values.chunk({"time": -1, "axis": -1}) if values.chunks else values,
            input_core_dims=[["time", "axis"]],
            output_core_dims=[["time", "axis"]],
            dask="parallelized",
            output_dtypes=[float],
        ).isel({dim: 0 for dim in ("time", "axis") if dim not in given.dims})
        new = given + change * variance**0.5 * (WEAKER / 2)  # an amplitude changes half as much
        changed[name] = given.copy(data=new.transpose(*given.dims).data)
    return ds.assign(changed)


def _filtered(gains: np.ndarray, values: np.ndarray) -> np.ndarray:
    """Return `values` over (..., time, axis), times the matrix of `gains` at each frequency."""
    spectrum = np.einsum("fab,...fb->...fa", gains, fft.rfft(np.nan_to_num(values), axis=-2))
    return fft.irfft(spectrum, values.shape[-2], axis=-2)
