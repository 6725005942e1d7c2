"""When `run_until` stops adding particles."""

import numpy as np
import pytest

import redxr
from tests.support.helpers import FIELD, OSC, distance, oscillator, tesla


@pytest.mark.parametrize("in_archive", [False, True])
def test_batches_run_until_the_error_is_reached(in_archive, tmp_path, integrated):
    def grow():
        first = redxr.simulate(OSC, FIELD, particles=50, seed=1)
        return redxr.run_until(first, error=0.02, path=tmp_path / "a.zarr" if in_archive else None)

    ds = grow()
    assert 0.015 < ds.red.moments().uncertainty_product_error <= 0.02
    assert distance(ds, redxr.simulate(OSC, FIELD, particles=ds.sizes["particle"], seed=1)) < 1e-8
    if in_archive:
        integrated.clear()
        assert grow().sizes == ds.sizes
        assert not integrated


def test_batches_stop_at_the_budget_and_say_so(monkeypatch):
    clock = iter(range(1000))
    monkeypatch.setattr(
        "redxr.studies.batches.time", type("Clock", (), {"monotonic": lambda: next(clock)})
    )
    with pytest.warns(redxr.ValidityWarning, match="stopped at .* above error=1e-05"):
        ds = redxr.run_until(
            redxr.simulate(OSC, FIELD, particles=10, seed=1), error=1e-5, seconds=8
        )
    assert 10 < ds.sizes["particle"] < 10_000


def test_batches_run_until_the_worst_of_a_functions_errors_is_reached():
    def errors(ds):
        return np.array([0.1, 1]) * ds.sizes["particle"] ** -0.5

    first = redxr.simulate(OSC, FIELD, particles=100, seed=1)
    assert 400 <= redxr.run_until(first, error=0.05, statistic=errors).sizes["particle"] < 500


def test_batches_run_until_every_axis_is_precise_enough():
    system = oscillator(tesla(2), dimensions=3)
    first = redxr.simulate(system, redxr.VacuumField(), particles=100, seed=1, initial="steady")
    errors = first.red.moments().sigma_p_error.values
    target = np.mean([errors.min(), errors.max()])
    ds = redxr.run_until(first, error=target, statistic="sigma_p")
    assert ds.red.moments().sigma_p_error.max() <= target


def test_batches_do_not_trust_the_error_of_a_few_particles():
    first = redxr.simulate(OSC, FIELD, particles=20, seed=1)
    assert redxr.run_until(first, error=10).sizes["particle"] == 100
