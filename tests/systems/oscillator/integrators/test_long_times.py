"""Sums over times that are too long for one non-uniform FFT, against the direct sum."""

import numpy as np
import pytest

import redxr
from redxr.fields.plane_waves.modes import waves_of
from redxr.kernels import fourier_sums
from redxr.systems.oscillator.integrators import mode_sums
from tests.support.helpers import OMEGA, OSC, quietly

FIELD = redxr.VacuumField(n_modes=20_000, band=(0.9 * OMEGA, 1.1 * OMEGA))
TWO_BANDS = [(0.7 * OMEGA, 0.9 * OMEGA), (1.2 * OMEGA, 1.21 * OMEGA)]
CLUSTERS = np.add.outer([0, 3e-10, 2e-9], np.geomspace(1e-15, 1e-12, 500)).ravel()


@pytest.fixture
def uneven_plans(monkeypatch):
    """The number of times in each transform that has been planned for uneven ones."""
    sizes = []

    def plan(omega, times, rows, tolerance):
        sizes.append(times.size)
        return fourier_sums.plan_uneven(omega, times, rows, tolerance)

    monkeypatch.setattr(mode_sums, "plan_uneven", plan)
    return sizes


@pytest.mark.parametrize(
    ("field", "times"),
    [
        (FIELD, np.geomspace(1e-15, 2e-9, 1500)),
        (FIELD, CLUSTERS),
        (redxr.VacuumField(n_modes=20_000, band=TWO_BANDS), CLUSTERS),
    ],
    ids=["logarithmic", "clusters", "two bands"],
)
def test_a_long_span_of_uneven_times_gives_the_direct_sum(field, times, uneven_plans):
    ds = quietly(OSC, field, seed=1, times=times, variables=["field"])
    found = ds.field.compute(scheduler="sync").values[0]
    assert 0 < max(uneven_plans) < times.size
    picks = np.r_[: times.size : 29, -1]
    direct = waves_of(field, 1, 0).fields(np.zeros((picks.size, 3)), times[picks])[0][:, 0]
    assert abs(found[picks] - direct).max() < 1e-7 * field.rms  # the phases reach 2e7 rad


@pytest.mark.parametrize("centre", [0, 0.05, 1])
def test_the_longest_transform_that_is_allowed_is_accurate(centre):
    omega, shape = np.linspace(-1, 1, 50) + centre, np.linspace(-1, 1, 40) + centre
    span = 4e5
    while not fourier_sums.fits_one_transform(omega, span * shape, 3e-11):
        span *= 0.999
    assert 2.7e5 < span < 3.1e5
    weights = np.random.default_rng(1).normal(size=50) + 0j
    found = fourier_sums.plan_uneven(omega, span * shape, 1, 3e-11).execute(weights)
    direct = np.exp(-1j * np.outer(span * shape, omega)) @ weights
    np.testing.assert_allclose(found, direct, rtol=0, atol=1e-8)


@pytest.mark.parametrize("count", [1, 2, 777, 40_001])
def test_cosine_sums_of_any_length_equal_the_direct_sum(count):
    rng = np.random.default_rng(2)
    weights, angles = rng.uniform(size=20), rng.uniform(0, 30, 20)
    found = fourier_sums.cosine_sums(weights, angles, count, 1e-12)  # 10,000 fit in one transform
    direct = np.cos(np.outer(np.arange(count), angles)) @ weights
    np.testing.assert_allclose(found, direct, rtol=0, atol=2e-9)
