"""A Stepper that chooses its steps, against the direct sum of the modes."""

import numpy as np
import pytest
import xarray as xr

import redxr
from redxr import Stepper
from tests.support.cli import command
from tests.support.helpers import FIELD, OSC, distance, oscillator, quietly

WEAK = oscillator(redxr.Quartic(beta=0.001))
CHOICE = ["steps_per_period", "field_precision", "tolerance_periods"]


def run(integrator, periods=100, system=WEAK, field=FIELD, **arguments):
    arguments = {"particles": 8, "seed": 5, "sample_every": 10.3 * OSC.period} | arguments
    return redxr.simulate(
        system, field, duration=periods * OSC.period, integrator=integrator, **arguments
    )


def choice(ds):
    return [ds[name].item() for name in CHOICE]


def test_paths_keep_the_tolerance_and_no_more_steps_are_taken_than_it_needs():
    truth = run(redxr.CashKarp(rtol=1e-12), initial="steady").compute()
    runs = {each: run(Stepper(tolerance=each), initial="steady") for each in (1e-2, 1e-4, 1e-6)}
    for tolerance, ds in runs.items():
        assert tolerance / 300 < abs(ds.x - truth.x).max() / OSC.sigma_x < tolerance
    steps = [int(ds.steps_per_period) for ds in runs.values()]
    assert steps[0] == 5 < steps[1] < 20 < steps[2]
    assert runs[1e-2].field_precision == "coarsest"


@pytest.mark.parametrize(
    "arguments",
    [
        {"system": oscillator(redxr.Quartic(beta=0.001), mass=100 * OSC.mass)},
        {"until": lambda x: x - 1e-6},
        {"field": None, "initial": (OSC.sigma_x, 0)},
    ],
)
def test_steps_stay_in_double_precision_if_damping_is_weak_or_particles_end(arguments):
    ds = quietly(
        arguments.pop("system", WEAK),
        arguments.pop("field", redxr.VacuumField()),
        duration=20 * OSC.period,
        integrator=Stepper(tolerance=1e-2),
        **arguments,
    )
    assert ds.field_precision == "coarse"


def test_single_precision_adds_no_damping_over_many_transient_times(monkeypatch):
    """Plainly rounded matrices change the mean square of these paths by 2.6e-5."""
    stepper = Stepper(tolerance=1e-2, periods=20)
    options = {"system": OSC, "particles": 33, "periods": 3000}
    single = run(stepper, **options).compute()
    monkeypatch.setattr("redxr.systems.oscillator.integrators.stepper._MOST_SINGLE_STEPS", 0)
    double = run(stepper, **options).compute()
    assert (single.field_precision, double.field_precision) == ("coarsest", "coarse")
    assert abs((single.x**2).mean() / (double.x**2).mean() - 1) < 2e-5
    assert 0 < distance(single, double) < 2e-4


def test_a_run_that_was_stored_with_another_precision_keeps_it(path, monkeypatch):
    stepper = Stepper(tolerance=1e-2, periods=50)
    with monkeypatch.context() as earlier:
        earlier.setattr("redxr.systems.oscillator.integrators.stepper._MOST_SINGLE_STEPS", 0)
        run(stepper, 60).red.save(path)
        expected = run(stepper, 100, particles=9).compute()
    assert run(stepper, 60).red.save(path).field_precision == "coarse"
    assert redxr.merge([path, run(stepper, 60, particles=range(8, 11))]).sizes["particle"] == 11
    assert distance(redxr.extend(path, particles=9, duration=100 * OSC.period), expected) == 0


@pytest.mark.parametrize("tolerance", [1e-3, 1e-5])  # in single and in double precision
def test_the_choice_ignores_the_ensemble_and_the_chunks_and_so_do_the_paths(tolerance):
    whole = run(stepper := Stepper(tolerance=tolerance), particles=70).compute()
    part = run(stepper, particles=range(61, 68), chunks={"particle": 3, "time": 4})
    xr.testing.assert_equal(part.compute(), whole.isel(particle=slice(61, 68)))
    assert choice(run(stepper, seed=6, particles=10**6)) == choice(whole)


def test_steps_that_resonate_with_the_motion_are_never_chosen():
    """From far out, the motion is a fifth faster than the spring, so five steps would be four."""
    system, start = oscillator(redxr.Quartic(beta=0.01)), (5.5 * OSC.sigma_x, 0)
    ds = run(Stepper(tolerance=0.05), system=system, field=None, initial=start)
    truth = run(redxr.CashKarp(rtol=1e-12), system=system, field=None, initial=start)
    assert abs(ds.x - truth.x).max() / OSC.sigma_x < 0.05
    assert not ds.status.any()


def test_a_longer_run_says_how_long_the_tolerance_holds():
    with pytest.warns(redxr.ValidityWarning, match="first 400 of these 99. periods"):
        assert run(Stepper(tolerance=1e-2), 1000).tolerance_periods == 400
    assert run(Stepper(tolerance=1e-2, periods=50), 1000).tolerance_periods == 50
    chaotic, field = oscillator(redxr.Quartic(beta=0.1)), redxr.VacuumField()
    with pytest.warns(redxr.ValidityWarning, match="statistics"):
        assert run(Stepper(tolerance=0.1), 400, chaotic, field).tolerance_periods < 400


def test_an_archive_keeps_the_choice_when_it_is_extended(path):
    stepper = Stepper(tolerance=1e-3, periods=50)
    stored = run(stepper, 60).red.save(path)
    assert choice(stored) == choice(run(stepper, 60).red.save(path))
    larger = redxr.extend(path, particles=20, duration=200 * OSC.period)
    assert distance(larger, run(stepper, 200, particles=20)) == 0
    assert "within 0.001 σₓ for 50 periods" in command("info", path).output


def test_a_run_file_sweeps_it(tmp_path):
    (file := tmp_path / "run.toml").write_text(
        'particles = 4\nduration = "20 fs"\n[[forces]]\ntype = "quartic"\nbeta = 0.001\n'
        '[integrator]\ntype = "stepper"\n[sweep]\ntolerance = [1e-2, 1e-6]\n'
    )
    command("run", file, "--out", tmp_path / "run.zarr")
    assert np.diff(redxr.open_zarr(tmp_path / "run.zarr").steps_per_period).item() > 0


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"tolerance": 1e-3, "steps_per_period": 20}, "give one of them"),
        ({"tolerance": 1e-12}, "out of range"),
        ({"tolerance": 2}, "multiple of σₓ"),
        ({"periods": 100}, "together with tolerance"),
    ],
)
def test_refusals(arguments, message):
    with pytest.raises(ValueError, match=message):
        Stepper(**arguments)


def test_a_tolerance_that_no_steps_reach_is_refused(monkeypatch):
    monkeypatch.setattr("redxr.systems.oscillator.integrators.stepper._FINEST", 30)
    with pytest.raises(ValueError, match="tolerance=1e-09 is not reached over 20 periods"):
        run(Stepper(tolerance=1e-9, periods=20))


def test_a_run_that_is_too_long_is_refused_before_the_trials_for_its_tolerance():
    stiff = redxr.Oscillator(forces=[redxr.Quartic(beta=1e11)])
    options = {"duration": 1e-12, "integrator": redxr.Stepper(tolerance=1e-6)}
    with pytest.raises(ValueError, match="reaches its limit"):
        redxr.simulate(stiff, redxr.VacuumField(n_modes=500), **options)
