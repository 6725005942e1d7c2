"""The analyses' compiled loops, against NumPy."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from redxr.analysis.kernels import even_window, matrix_sums, small_products, stretch_histograms
from redxr.analysis.predictions import squared_norms


@settings(max_examples=150, deadline=None, derandomize=True)
@given(
    bins=st.integers(1, 400),
    offset=st.sampled_from([0.0, -0.5, 0.1, 1e6, -1e11]),
    unit=st.sampled_from([1.0, 3e-27, 7e12]),
    jitter=st.sampled_from([0.0, 1e-9, 0.008, 0.4]),
    seed=st.integers(0, 99),
)
def test_samples_on_and_beside_the_edges_fall_into_numpys_bins(bins, offset, unit, jitter, seed):
    rng = np.random.default_rng(seed)
    edges = (offset + (np.arange(bins + 1) + jitter * rng.uniform(-1, 1, bins + 1)) / bins) * unit
    beside = [np.nextafter(edges, end) for end in (-np.inf, np.inf)]
    anywhere = (offset + rng.uniform(-0.2, 1.2, 2000)) * unit
    odd = [np.nan, np.inf, -np.inf, 1e308, -1e308, 0.0] * 3
    values = rng.permutation(np.concatenate([edges, *beside, anywhere, odd]))
    starts = np.array([0, 5, 700])
    found = stretch_histograms(values[None], starts, edges)[0]
    for counts, part in zip(found, np.split(values, starts[1:]), strict=True):
        finite = part[np.isfinite(part)]
        inside = np.histogram(finite, edges)[0]
        assert counts.tolist() == [*inside, finite.size - inside.sum(), part.size - finite.size]


def random_matrices(*shape):
    return np.random.default_rng(shape).normal(size=(*shape, 2)) @ [1, 1j]


@pytest.mark.parametrize("shape", [(7, 2, 4), (2, 4)])
def test_small_products_are_matrix_products(shape):
    left, right = random_matrices(*shape), random_matrices(7, 3, 4).swapaxes(1, 2)
    np.testing.assert_allclose(small_products(left, right), left @ right, rtol=1e-13)
    np.testing.assert_allclose(small_products(left, right.real), left @ right.real, rtol=1e-13)


def test_the_sums_over_each_matrix():
    matrices = random_matrices(7, 3, 3)
    diagonal = np.einsum("jaa->ja", matrices).real
    norms, real_norms = (np.linalg.norm(m, axis=(1, 2)) ** 2 for m in (matrices, matrices.real))
    expected = [norms, real_norms, diagonal.sum(axis=1), (diagonal**2).sum(axis=1)]
    np.testing.assert_allclose(matrix_sums(matrices), expected, rtol=1e-13)
    np.testing.assert_allclose(squared_norms(matrices), norms, rtol=1e-13)
    np.testing.assert_allclose(squared_norms(matrices.real), real_norms, rtol=1e-13)


def test_a_two_sided_window_is_the_mean_over_the_times():
    first, second = np.array([0.9, -1.0]), np.array([0.3, 0.95, 1.0])
    omega = first[:, None] + np.append(second, -second)
    expected = abs(np.exp(1j * omega[..., None] * 0.7 * np.arange(50)).mean(axis=-1)) ** 2
    found = even_window(first, second, 0.7, 50, two_sided=True)
    np.testing.assert_allclose(found, expected, rtol=1e-9)
