"""Sums over chunks and the functions that finish them, against NumPy and xarray."""

import numpy as np
import pytest
import xarray as xr

import redxr
from redxr.analysis.reduction import finished, summed

RNG = np.random.default_rng(1)


def powers(values):
    return np.stack([values.sum(axis=1), (values**2).sum(axis=1)], axis=-1)


@pytest.mark.parametrize(
    "chunks", [None, {}, {"b": 1}, {"a": 2, "b": 16}, {"a": 1, "b": 16, "c": 1}, {"b": 17, "c": 2}]
)
def test_a_sum_is_the_same_in_any_tree_of_chunks(chunks):
    values = xr.Variable(["b", "a", "c"], RNG.integers(-9, 9, (257, 3, 5)).astype(float))
    given = values if chunks is None else values.chunk(chunks)
    found = summed(powers, [given], (["a"], ["b", "c"]), {"power": 2})
    assert (found.chunks is None) == (chunks is None)
    expected = np.stack([(values**n).sum(["b", "c"]) for n in (1, 2)], axis=-1)
    assert found.shape == expected.shape
    np.testing.assert_array_equal(found.values, expected)


def weighted(sums, weight, shift, number):
    return sums[..., :2] * (weight + shift + number.item())[..., None]


@pytest.mark.parametrize("chunks", [None, {}, {"a": 1}, {"a": 2, "b": 3}])
@pytest.mark.parametrize("is_weight_lazy", [False, True])
def test_a_finishing_function_gets_its_other_arrays_by_their_dimensions(chunks, is_weight_lazy):
    sums = xr.Variable(["a", "b", "part"], RNG.normal(size=(4, 4, 3)))
    weight = xr.Variable(["b", "a"], RNG.normal(size=(4, 4)))
    shift = xr.Variable(["c", "a"], RNG.normal(size=(4, 4)))
    others = [weight.chunk({"b": 2}) if is_weight_lazy else weight, shift, xr.Variable((), 2.0)]
    found = finished(
        weighted, sums if chunks is None else sums.chunk(chunks), {"part": 2}, others=others
    )
    assert (found.chunks is None) == (chunks is None and not is_weight_lazy)
    expected = (sums[..., :2] * (weight + shift + 2)).transpose("a", "b", "c", "part")
    xr.testing.assert_allclose(found.compute(), expected, rtol=1e-14)


def test_results_that_differ_only_in_their_other_arrays_stay_apart():
    sums = xr.Variable("part", np.ones(3)).chunk()
    one, two = (finished(np.dot, sums, {"x": 3}, others=[xr.Variable((), n)]) for n in (1.0, 2.0))
    assert (two - one).values.tolist() == [1, 1, 1]


def test_a_histogram_of_one_trajectory_adds_few_layers():
    system = redxr.Oscillator()
    options = {"seed": 1, "sample_every": 1.382 * system.period, "initial": "steady"}
    ds = redxr.simulate(system, redxr.VacuumField(n_modes=2000), chunks={"time": 4000}, **options)
    density = ds.persist().red.histogram(range=(-1e-7, 1e-7))
    assert density.error.chunks
    assert len(density.__dask_graph__().layers) <= 15
