"""Non-uniform FFTs at their longest, against the direct sum."""

import numpy as np
import pytest

from redxr.kernels import fourier_sums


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
