"""The waves that are drawn beside mirrors, against the variance that standard errors assume."""

import numpy as np
import pytest

from redxr.fields.plane_waves.kernels import draw_imaged_phasors
from redxr.fields.plane_waves.modes import imaging_of, power_factors, power_variance, sampler_of
from tests.support.helpers import OMEGA
from tests.support.mirrors import beside

NARROW = (0.9999 * OMEGA, 1.0001 * OMEGA)


@pytest.mark.parametrize("amplitudes", ["fixed", "gaussian"])
@pytest.mark.parametrize("place", [(0.5, None, "x"), (1.2, 7, "z")], ids=str)
def test_the_scatter_behind_the_errors_is_that_of_the_drawn_waves(place, amplitudes):
    field = beside(*place, band=NARROW, n_modes=50, amplitudes=amplitudes)
    parts = draw_imaged_phasors(sampler_of(field, 8, 1.0), imaging_of(field), np.arange(4000), 3)
    phasors = (parts[:, :, 0] + 1j * parts[:, :, 1]) / np.sqrt(power_factors(field))
    phasors /= np.sqrt((abs(phasors) ** 2).mean())
    root = np.random.default_rng(0).normal(size=(3, 3, 2)) @ [1, 1j]
    matrix = root + root.conj().T
    forms = np.einsum("paj,ab,pbj->pj", phasors.conj(), matrix, phasors).real
    expected = power_variance(field, np.broadcast_to(matrix, (50, 3, 3))).mean()
    each = forms.var(axis=0, ddof=1)
    assert abs(each.mean() - expected) < 4 * each.std() / np.sqrt(50) < 0.05 * expected
