"""The transforms across the lanes, against NumPy's FFT and the direct sum."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from redxr.kernels.fourier_sums import POINT, fft_plan, sum_waves, transform
from redxr.kernels.simd import WIDTH
from redxr.systems.oscillator.integrators.mode_sums import plan_sums


@pytest.mark.parametrize("size", [32, 64, 128, 256, 512, 4096, 8192])
def test_the_transform_is_numpys(size):
    values = np.random.default_rng(size).normal(size=(size, 2, WIDTH))
    (places, twiddles), data = fft_plan(size, np.float64), np.empty_like(values)
    data[places // POINT] = values
    transform(data.reshape(-1), twiddles)
    expected = np.fft.fft(values[:, 0] + 1j * values[:, 1], axis=0)
    np.testing.assert_allclose(data[:, 0] + 1j * data[:, 1], expected, atol=1e-11)


@given(
    samples=st.integers(1, 1400),
    particles=st.integers(1, WIDTH),
    precision=st.sampled_from([(np.float32, 1e-5), (np.float64, 1e-8), (np.float64, 1e-11)]),
)
def test_the_sums_are_within_their_error(samples, particles, precision):
    (dtype, error), random = precision, np.random.default_rng(samples)
    angles, phasors = random.uniform(-9, 9, 40), random.normal(size=(particles, 2, 2, 40))
    factors, plan = np.exp(1j * angles), plan_sums(angles, samples, error, dtype)
    out = np.zeros((samples, 2, 2, WIDTH), dtype)
    sum_waves(phasors, factors, *plan, plan.scratch(), out.reshape(-1))
    waves = factors * np.exp(-1j * np.outer(np.arange(samples) - samples // 2, angles))
    expected = np.einsum("sj,paj->sap", waves, phasors[:, :, 0] + 1j * phasors[:, :, 1])
    found = (out[:, :, 0] + 1j * out[:, :, 1])[..., :particles]
    assert np.linalg.norm(found - expected) < error * np.linalg.norm(expected)


@pytest.mark.parametrize("waves", [3, 700])  # fewer and more than the transform's points
def test_a_lane_depends_on_no_other_and_on_no_earlier_sum(waves):
    random = np.random.default_rng(waves)
    angles, phasors = random.uniform(-1, 1, waves), random.normal(size=(WIDTH, 2, 2, waves))
    factors, plan = 3 * np.exp(1j * angles), plan_sums(angles, 100, 1e-5, np.float32)
    scratch, (together, alone) = plan.scratch(), np.ones((2, 100, 2, 2, WIDTH), np.float32)
    sum_waves(phasors, factors, *plan, scratch, together.reshape(-1))
    sum_waves(phasors[-1:], factors, *plan, scratch, alone.reshape(-1))
    np.testing.assert_array_equal(alone[..., 0], together[..., -1])
    assert not alone[..., 1:].any()
    expected = (factors * (phasors[-1, :, 0] + 1j * phasors[-1, :, 1])).sum(axis=1)
    np.testing.assert_allclose(alone[50, :, :, 0] @ [1, 1j], expected, atol=1e-4 * waves**0.5)
