"""The steps' error, as each particle measures it, against the energy that it really has."""

import math
import warnings

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import redxr
from redxr import CashKarp, Stepper
from tests.support.helpers import OMEGA, OSC, broad, oscillator, quietly
from tests.support.internals import run_behind
from tests.support.wells import LENGTH, NEWTON, QUANTUM, polynomial

COARSE, ESCAPED = 4, 8


def _wall(x):
    return -2 * NEWTON * (math.exp(2 * x / LENGTH) - 1)


def _wall_read_with_velocity(x, v):
    return -2 * NEWTON * (math.exp(2 * x / LENGTH) - 1) + 0 * v


def _wall_potential(x):
    return QUANTUM * (math.exp(2 * x / LENGTH) - 2 * x / LENGTH - 1)


WALL = redxr.Force(_wall, potential=_wall_potential)
WALL_FOR_LAWSON = redxr.Force(_wall_read_with_velocity, potential=_wall_potential)


def computed(ds):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", redxr.ValidityWarning)
        return ds.compute()


def released(system, starts, integrator, periods=50, **arguments):
    """Particles let go at rest without a field, `starts` in natural units."""
    x0 = np.array(starts)[:, None] * LENGTH
    times = np.linspace(0, periods, 21) * OSC.period
    given = {"particles": len(x0), "initial": (x0, 0 * x0), "times": times} | arguments
    return quietly(system, None, integrator=integrator, **given)


def drifts_and_flags(ds):
    ds = computed(ds)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", redxr.ValidityWarning)
        energy = ds.red.energy().values
    return abs(energy / energy[:, :1] - 1).max(axis=1), (ds.status.values & COARSE > 0).any(axis=1)


def assert_flags_follow_the_drift(ds):
    drift, flagged = drifts_and_flags(ds)
    assert flagged[drift > 2e-3].all()
    assert not flagged[drift < 2e-5].any()
    return drift


@pytest.mark.parametrize(
    ("system", "integrator"),
    [
        (oscillator(WALL, damping=False), Stepper(steps_per_period=2)),
        (oscillator(WALL_FOR_LAWSON, damping=False), Stepper(steps_per_period=4)),
        (polynomial(wall=100, damping=False), CashKarp(rtol=1e-2)),
    ],
)
def test_a_particle_is_flagged_if_and_only_if_its_own_energy_drifts(system, integrator):
    ds = released(system, np.linspace(0.05, 4, 32), integrator, periods=200)
    drift = assert_flags_follow_the_drift(ds)
    assert np.nanmax(drift) > 2e-3
    assert np.nanmin(drift) < 2e-5


@given(steps=st.integers(5, 80), wall=st.floats(1, 300), start=st.floats(0.5, 6))
def test_so_it_is_with_a_kink_in_the_force(steps, wall, start):
    system = polynomial(wall=wall, damping=False)
    assert_flags_follow_the_drift(released(system, [-start], Stepper(steps_per_period=steps)))


def test_light_that_throws_a_particle_at_a_wall():
    pulse = redxr.Pulse(omega=OMEGA, amplitude=4e-6, duration=3e-16, center=1.5e-15)
    system = oscillator(WALL, pulse, damping=False)

    def run(integrator):
        return redxr.simulate(system, None, duration=30 * OSC.period, integrator=integrator)

    truth = run(CashKarp(rtol=1e-10)).red.energy().values
    with pytest.warns(redxr.ValidityWarning, match="gained or lost energy.*steps_per_period"):
        assert run(Stepper()).status.values.item() == COARSE
    assert run(Stepper(steps_per_period=320)).red.energy().values / truth == pytest.approx(1, 1e-3)


@pytest.mark.parametrize("analysis", ["energy", "envelope", "moments"])
def test_an_analysis_of_stored_samples_repeats_the_warning(analysis, tmp_path):
    system, start = oscillator(redxr.Quartic(beta=0.01), damping=False), (9 * LENGTH, 0)
    times, coarse = np.arange(400) * OSC.period / 19.3, Stepper(steps_per_period=2)
    ds = quietly(system, None, initial=start, times=times, integrator=coarse)
    with pytest.warns(redxr.ValidityWarning, match="too coarse"):
        ds.red.save(tmp_path / "run.zarr")
    stored = redxr.open_zarr(tmp_path / "run.zarr")
    for each in (stored, stored.compute()):
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            getattr(each.red, analysis)().compute()
        assert any("too coarse" in str(warning.message) for warning in caught)


def _kick(t, center):
    width = 0.012 * OSC.period
    return 2 * OSC.sigma_p / (width * math.sqrt(math.pi)) * math.exp(-(((t - center) / width) ** 2))


@given(periods=st.floats(1, 9))
def test_a_short_kick_gives_its_energy_or_a_flag(periods):
    force = redxr.Force(_kick, parameters={"center": periods * OSC.period})
    ds = computed(quietly(oscillator(force, damping=False), None, duration=10 * OSC.period))
    energy = ((ds.x / OSC.sigma_x) ** 2 + (ds.p / OSC.sigma_p) ** 2).item() / 4
    exact = math.exp(-((2 * math.pi * 0.012) ** 2) / 2)
    assert ds.status.item() == COARSE or energy == pytest.approx(exact, rel=2e-3)


def test_the_reaction_of_a_stiff_force_is_not_taken_for_an_error():
    ds = released(polynomial(spring=8), [1.0], Stepper(), periods=500)
    assert not ds.status.values.any()


def _drag(v):
    return -0.05 * OSC.mass * v * abs(v) / LENGTH


@pytest.mark.parametrize("push", [0, 0.05])
def test_the_work_of_a_drag_is_not_taken_for_an_error(push):
    drive = redxr.Drive(omega=OMEGA, amplitude=push * NEWTON / OSC.charge)
    system = oscillator(redxr.Force(_drag), drive, damping=False)
    usual, fine = (
        released(system, [1.0], Stepper(steps_per_period=steps), periods=300).compute()
        for steps in (20, 160)
    )
    assert not usual.status.any()
    assert abs(usual.x - fine.x).max() < 5e-4 * LENGTH


def _doppler_cooling(v):
    return -OSC.mass * OMEGA * v / (1 + (v / (0.3 * OMEGA * LENGTH)) ** 2) ** 2


def test_a_friction_that_only_slow_particles_feel_erases_no_error():
    system = oscillator(redxr.Force(_doppler_cooling), damping=False)
    usual, fine = (
        computed(released(system, [8.0], Stepper(steps_per_period=n), periods=300)).isel(time=-1)
        for n in (20, 1000)
    )
    assert abs(usual.x / fine.x - 1) > 0.01
    assert (usual.status.item(), fine.status.item()) == (COARSE, 0)


def test_a_steady_push_hides_no_error():
    """The push is a large force that radiates nothing, and so excuses no defect."""
    system = polynomial(push=-30, wall=100)
    ds = released(system, [-63], Stepper(steps_per_period=3), periods=20)
    assert computed(ds).status.values[0, -1] == COARSE


def test_a_pulse_after_a_long_rest_is_not_flagged():
    pulse = redxr.Pulse(omega=3 * OMEGA, duration=1e-15, center=2000 * OSC.period)
    times = (2000 + np.linspace(-10, 10, 401)) * OSC.period
    assert not redxr.simulate(oscillator(pulse), None, times=times).status.values.any()


def test_damping_forgets_an_error_but_the_run_still_warns_of_it():
    system, field = broad(redxr.Quartic(beta=0.01), reaction=1e-2), redxr.ContinuousField()
    times = np.linspace(0.1, 10, 100) * system.transient_time
    coarse = Stepper(steps_per_period=3)
    start = (40 * OSC.sigma_x, 0)
    ds = quietly(system, field, seed=1, initial=start, times=times, integrator=coarse)
    with pytest.warns(redxr.ValidityWarning, match="too coarse"):
        status = ds.status.values[0]
    assert status[0] & COARSE
    assert not status[-1] & COARSE


def test_an_escape_that_the_steps_have_caused_is_flagged():
    system = polynomial(cubic=-0.2, damping=False)  # its rim is at x = 5, of height 25/6
    below = released(system, [4.99], Stepper(steps_per_period=2), periods=300)
    above = released(system, [-2.6], Stepper(), periods=20)
    assert computed(below).status.values[0, -1] == ESCAPED + COARSE
    assert above.status.values[0, -1] == ESCAPED


def test_flags_depend_neither_on_chunks_nor_on_the_other_samples():
    system, starts = oscillator(WALL, damping=False), np.linspace(1, 4, 40)
    stepper = Stepper(steps_per_period=3)
    whole = computed(released(system, starts, stepper)).status
    assert 0 < (whole == COARSE).mean() < 1
    parts = released(system, starts, stepper, chunks={"particle": 7, "time": 2})
    assert (computed(parts).status == whole).all()
    last = released(system, starts, stepper, times=whole.time.values[-1:])
    assert (computed(last).status.values == whole.values[:, -1:]).all()


@pytest.mark.parametrize("integrator", [Stepper(), CashKarp()])
def test_a_state_without_the_defect_goes_on_along_the_same_path(integrator):
    run = run_behind(released(oscillator(WALL), [1.0, 2.0], integrator))
    first, later = np.array([[3.3], [7.1]]) * OSC.period
    state = integrator.advance(run.problem, run.particles, first, None)[1]
    stored_by_0_2 = state[:, :23]
    found, expected = (
        integrator.advance(run.problem, run.particles, later, each)[0]
        for each in (stored_by_0_2, state)
    )
    assert (found["x"] == expected["x"]).all()
    assert not found["status"].any()
