"""The analyses of an oscillator in a ContinuousField."""

import numpy as np
import pytest
from matplotlib.figure import Figure

from redxr import ContinuousField, VacuumField, simulate, theory
from tests.support.helpers import HBAR, broad

FIELD, SPRING = ContinuousField(), broad(reaction=8e-3)
TIME = SPRING.transient_time


@pytest.mark.parametrize(
    ("lags", "group"),
    [
        (np.zeros(1), 20),
        (np.arange(600) * 3.1 * SPRING.period, 1),
        (np.arange(300) * 3 * SPRING.period, 1),
        (np.linspace(0, 4, 30) ** 2 * TIME, 2),
    ],
)
def test_the_ground_states_scores_are_standard_normal(lags, group):
    runs = 32
    ds = simulate(SPRING, FIELD, particles=runs * group, seed=1, times=8 * TIME + lags).compute()
    parts = (ds.isel(particle=slice(run * group, (run + 1) * group)) for run in range(runs))
    z = np.array([part.red.ground_state_test().z[:4] for part in parts])
    assert abs(z.mean(axis=0)).max() < 4 / np.sqrt(runs)
    assert abs(z.std(axis=0) - 1).max() < 4 / np.sqrt(2 * runs)
    wider = ds.assign(x=ds.x.copy(data=1.3 * ds.x.values))
    assert not wider.red.ground_state_test().agrees


def test_the_density_of_angular_momentum_is_that_of_plane_waves():
    plane, values = broad(dimensions=2), np.linspace(-2, 2, 5) * HBAR
    found, expected = (
        theory.angular_momentum_density(plane, kind(temperature=1e5), values, duration=TIME)
        for kind in (ContinuousField, VacuumField)
    )
    np.testing.assert_array_equal(found, expected)


def test_the_kicks_of_a_run_with_a_status_are_drawn():
    plane, times = broad(dimensions=2, reaction=8e-3), np.linspace(8, 9, 30) * TIME
    ds, ax = simulate(plane, FIELD, particles=50, seed=1, times=times), Figure().subplots()
    ds.red.plot.deflection(ax=ax)
    assert "status" in ds
    assert "classical theory" in [line.get_label() for line in ax.lines]


def test_what_needs_modes_says_so():
    with pytest.raises(ValueError, match="needs modes"):
        simulate(SPRING, FIELD, duration=TIME).red.modulation_time()
    with pytest.raises(TypeError, match="no set of modes"):
        theory.expectation(SPRING, FIELD)


@pytest.mark.parametrize("analysis", ["steady", "coherence_time"])
def test_a_short_record_is_not_told_to_take_more_modes(analysis):
    for field in (FIELD, VacuumField()):
        ds = simulate(SPRING, field, duration=TIME, sample_every=TIME / 10)
        with pytest.raises(ValueError, match="too short") as refusal:
            getattr(ds.red, analysis)()
        assert ("n_modes" in str(refusal.value)) == (field is not FIELD)
