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
