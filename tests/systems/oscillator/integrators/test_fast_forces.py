"""A user's force that changes faster than the steps gives the right number, or a warning."""

import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.integrate import solve_ivp

import redxr
from redxr.systems.oscillator import profile
from redxr.systems.oscillator.integrators.step_limits import step_ends
from tests.support.helpers import HBAR, OMEGA, OSC, oscillator
from tests.support.internals import model_of
from tests.support.wells import LENGTH, NEWTON

T = OSC.period


def _kick(x, t, impulse, width, center, square, every, carrier, spring, slow):
    since = t - center
    if every and since > 0:
        since = (since + every / 2) % every - every / 2
    u = since / width
    shape = 1.0 * (0 <= u < 1) if square else math.exp(-u * u) / math.sqrt(math.pi)
    size = impulse / (width * OMEGA) * shape * math.cos(carrier * OMEGA * since)
    return NEWTON * (size * (-x / LENGTH if spring else 1.0) + slow * math.cos(0.37 * OMEGA * t))


def kick(width=1e-3, center=10.37, every=0, omega=0, **others):
    """Times are in periods."""
    defaults = {"impulse": 1, "square": 0, "carrier": 0, "spring": 0, "slow": 0}
    times = {"width": width * T, "center": center * T, "every": every * T}
    return redxr.Force(_kick, parameters=defaults | times | others, omega=omega)


def run(force, periods=15, damping=False, **arguments):
    system = oscillator(force, damping=damping)
    return redxr.simulate(system, None, duration=periods * T, seed=1, **arguments)


def phasor(ds):
    """x + ip at the end, in natural units."""
    return ds.x.values[0, -1] / LENGTH + 1j * ds.p.values[0, -1] * LENGTH / HBAR


def after_kick(width, ago, square):
    """The phasor that a unit impulse leaves, `ago` periods after its center."""
    w = 2 * np.pi * width
    spectrum = (np.exp(1j * w) - 1) / (1j * w) if square else np.exp(-(w**2) / 4)
    return 1j * spectrum * np.exp(-2j * np.pi * ago)


@given(st.floats(-3.5, -0.5), st.floats(2, 300), st.integers(0, 1))
@settings(max_examples=12, deadline=None)
def test_a_kick_of_any_width_and_time_gives_its_impulse(exponent, center, square):
    ds = run(kick(10**exponent, center, square=square), 303)
    assert abs(phasor(ds) - after_kick(10**exponent, 303 - center, square)) < 2e-4


@pytest.mark.parametrize(
    "integrator",
    [
        redxr.Stepper(tolerance=1e-3),
        redxr.Stepper(steps_per_period=70),
        pytest.param(redxr.CashKarp(), marks=pytest.mark.slow),
    ],
)
def test_so_it_does_with_any_integrator_and_beside_a_slow_force(integrator):
    both, slow = (
        run(kick(square=1, slow=1, impulse=impulse), integrator=integrator) for impulse in (1, 0)
    )
    assert abs(phasor(both) - phasor(slow) - after_kick(1e-3, 4.63, True)) < 1e-3


def test_the_radiation_reaction_loses_none_of_a_kick_shorter_than_its_own_time():
    found = phasor(run(kick(1e-4, square=1), damping=True))
    free = after_kick(1e-4, 4.63, True) * math.exp(-4.63 * T / OSC.transient_time)
    # The term Γ dF/dt moves x by Γ times the impulse.
    shifted = free * (1 - 1j * OSC.linewidth / OMEGA)
    assert found.real == pytest.approx(shifted.real, abs=2e-5)


def test_no_kick_of_a_long_train_is_missed():
    ds = run(kick(5e-4, 0.5, every=1, square=1, impulse=0.01), 300)
    assert abs(phasor(ds)) == pytest.approx(3, rel=1e-4)


@pytest.mark.parametrize(
    "shape",
    [
        {"width": 0.002, "spring": 1},
        {"width": 2, "carrier": 21, "impulse": 100},  # plain steps would take it for the resonance
        pytest.param(  # its energy errs by up to 3e-4, which the steps estimate as 8e-4
            {"width": 1, "carrier": 4, "impulse": 30, "spring": 1},
            marks=pytest.mark.filterwarnings("ignore:particles have gained or lost energy"),
        ),
        {"width": 1e6, "carrier": 19, "impulse": 1e8, "spring": 1},
    ],
)
def test_carriers_and_brief_springs_follow_scipy(shape):
    force = kick(**shape)
    values = dict(force.parameters)

    def slope(t, y):
        return y[1], _kick(y[0] * LENGTH, t / OMEGA, **values) / NEWTON - y[0]

    state = [1, 0]
    for span in 2 * np.pi * np.array([(0, 10.35), (10.35, 10.39), (10.39, 15)]):
        steps = {"max_step": np.ptp(span) / 20, "rtol": 1e-7, "atol": 1e-9}
        state = solve_ivp(slope, span, state, "DOP853", **steps).y[:, -1]
    assert abs(phasor(run(force, initial=(LENGTH, 0))) - complex(*state)) < 5e-4


def test_a_slow_force_keeps_its_whole_steps():
    model = model_of(run(kick(width=1, carrier=1, slow=1)))
    assert step_ends(model, np.pi / 10, 0, 1e3)[0].tolist() == [0]


def test_chunks_and_extensions_take_the_same_steps(tmp_path):
    force, every = kick(center=70.2, every=7.1, square=1), {"sample_every": T}
    whole = run(force, 120, **every).x.values
    np.testing.assert_array_equal(run(force, 120, chunks={"time": 7}, **every).x, whole)
    run(force, 5, chunks={"time": 6}, **every).red.save(tmp_path)
    np.testing.assert_array_equal(redxr.extend(tmp_path, duration=120 * T, forces=[force]).x, whole)
    assert abs(whole).max() > LENGTH / 2


def test_an_earlier_archive_keeps_its_steps_and_says_when_they_are_too_long(tmp_path, monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr(profile, "timed_forces", lambda system: [])
        run(kick(), 5).red.save(tmp_path)
    with pytest.warns(redxr.ValidityWarning, match="simulate the whole run again"):
        redxr.extend(tmp_path, duration=15 * T, forces=[kick()])


@pytest.mark.parametrize(
    ("shape", "words"),
    [
        ({"width": 1e-8, "slow": 1}, r"kick at t = 6\.5156\de-15 s that is so short"),
        ({"width": 3, "carrier": 1e4}, "too fast|so short"),
    ],
)
def test_what_cannot_be_followed_or_found_is_warned_of(shape, words):
    with pytest.warns(redxr.ValidityWarning, match=f"({words}).*omega="):
        ds = run(kick(**shape))
    with pytest.warns(redxr.ValidityWarning, match=words):  # the workers scan what planning left
        ds.compute()


def test_a_force_that_reads_the_time_and_shows_no_change_is_warned_of():
    with pytest.warns(redxr.ValidityWarning, match="no change in time was found.*omega="):
        run(redxr.Force(lambda t: NEWTON * (t < 0)))


def test_a_kick_after_the_end_or_of_no_strength_is_no_doubt_and_a_stated_omega_resolves_any():
    assert phasor(run(kick(center=5000))) == phasor(run(kick(impulse=0))) == 0
    ds = run(kick(4e-6, 0.01, omega=2 / (4e-6 * T)), 0.02)
    assert abs(phasor(ds)) == pytest.approx(1, abs=1e-4)


def _two_kicks(t, first, gap):
    periods, size = t / OSC.period, 2 * OSC.sigma_p / OSC.period / math.sqrt(math.pi)
    slow, fast = (periods - first) * 6, (periods - first - gap) * 2e4
    return size * (6 * math.exp(-slow * slow) + 2e4 * math.exp(-fast * fast))


def test_a_late_kick_is_found_at_the_sum_of_two_parameters_in_periods():
    force = redxr.Force(_two_kicks, parameters={"first": 10, "gap": 700.11})
    ds = redxr.simulate(oscillator(force, damping=False), None, duration=715 * OSC.period).compute()
    energy = ((ds.x / OSC.sigma_x) ** 2 + (ds.p / OSC.sigma_p) ** 2).item() / 4
    amplitude = np.exp(-((np.pi / 6) ** 2) + 2j * np.pi * 700.11) + 1
    assert energy == pytest.approx(abs(amplitude) ** 2, rel=1e-3)
