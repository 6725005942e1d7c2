"""The band holds the orbits that the particles start on, and only unbound particles escape."""

import math

import numpy as np
import pytest
from scipy.integrate import solve_ivp
from scipy.special import ellipk

import redxr
from redxr import ContinuousField
from redxr.systems.oscillator import bands
from tests.support.helpers import HBAR, OMEGA, OSC, oscillator, quietly, tesla
from tests.support.internals import model_of
from tests.support.wells import LENGTH, NEWTON, band_of, soft

MOMENTUM = HBAR / LENGTH


def _central(x, core, power, along):
    """The potential −1/(r² + core²)^(power/2), and a spring along y."""
    a, b = x[0] / LENGTH, x[1] / LENGTH
    pull = NEWTON * power * (a * a + b * b + core * core) ** (-power / 2 - 1)
    return -pull * a, -pull * b - NEWTON * along * b


def central(*extra, core=0.1, power=1, along=0, **arguments):
    force = redxr.Force(_central, parameters={"core": core, "power": power, "along": along})
    return oscillator(force, *extra, omega0=0, dimensions=2, **arguments)


def started(system, field, x, v, periods=1, **arguments):
    x, v = np.broadcast_arrays(x, v)
    initial, duration = (x * LENGTH, v * MOMENTUM), periods * OSC.period
    return quietly(
        system, field, particles=len(x), initial=initial, duration=duration, seed=1, **arguments
    )


def holds(ds, frequencies):
    low, high = band_of(ds).T / OMEGA
    return all(((low <= each) & (each <= high)).any() for each in frequencies)


def test_the_band_holds_keplers_frequency_of_round_and_eccentric_orbits():
    x, v = np.array([[1, 0], [20, 0], [0, 60]]), np.array([[0, 1], [0, 20**-0.5], [0.02, 0]])
    energies = (v**2).sum(axis=1) / 2 - 1 / np.hypot(*x.T)
    for some in (slice(1), slice(None)):
        ds = started(central(), ContinuousField(), x[some], v[some])
        assert holds(ds, (-2 * energies[some]) ** 1.5)
        assert band_of(ds).min() / OMEGA > (-2 * energies[some].max()) ** 1.5 / 4


def test_the_slowest_of_many_starts_is_found_between_colder_and_unbound_ones():
    shares = np.append(np.random.default_rng(1).uniform(0, 2, 300), 0.9999)
    ds = started(soft(morse=10), ContinuousField(), 0, np.sqrt(20 * shares))
    assert holds(ds, np.sqrt(1 - shares[shares < 1]))


def test_a_pendulum_has_its_frequency_near_the_top_and_when_it_goes_round():
    swings, turns = 1 - 1e-6, 30
    ds = started(soft(pendulum=5), ContinuousField(), 0, np.sqrt(20 * np.array([swings, turns])))
    assert holds(ds, [np.pi / 2 / ellipk(swings), np.pi * turns**0.5 / ellipk(1 / turns)])


def test_a_given_band_that_misses_a_start_says_so():
    field, initial = ContinuousField(band=(0.3 * OMEGA, 4 * OMEGA)), (0, 19.8**0.5 * MOMENTUM)
    with pytest.warns(redxr.ValidityWarning, match=r"start on orbits of 1e\+15 rad/s"):
        redxr.simulate(soft(morse=10), field, initial=initial, duration=OSC.period)


def test_a_hot_start_beside_a_farther_one_gets_its_own_steps():
    system = soft(morse=50)
    alone, beside = (started(system, None, x, 0) for x in ([-6.0], [-6.0, 7.0]))
    assert model_of(beside).profile.measured.fastest == model_of(alone).profile.measured.fastest


@pytest.mark.slow
def test_particles_that_the_field_carries_below_the_band_are_flagged():
    system, rest = central(core=1, charge=2 * OSC.charge), np.zeros((256, 2))
    ds = started(system, ContinuousField(), rest, 0, 1500, sample_every=100 * OSC.period)
    with pytest.warns(redxr.ValidityWarning, match="left the band"):
        ds = ds.compute()
    squares = ((ds.x / LENGTH) ** 2).sum("axis")
    energy = ((ds.p / MOMENTUM) ** 2).sum("axis") / 2 - (squares + 1) ** -0.5
    kepler = (-2 * energy.values[ds.status.values == 2]).clip(0) ** 1.5
    assert kepler.size > 0
    assert kepler.max() < 1.1 * band_of(ds).min() / OMEGA


@pytest.mark.slow
def test_an_archive_keeps_a_band_that_missed_its_start(tmp_path, monkeypatch):
    def run():
        return started(soft(morse=10), ContinuousField(), [0], [19.98**0.5])

    with monkeypatch.context() as patch:  # as release 0.2.0 planned it, and left it unmarked
        patch.setattr(bands, "missed_frequencies", lambda *_: np.empty(0))
        patch.setattr(ContinuousField, "__eq__", lambda *_: False)
        earlier = run()
    assert not model_of(earlier).profile.measured.has_default_band
    assert band_of(earlier).min() > band_of(run()).min()
    earlier.red.save(tmp_path)
    with pytest.warns(redxr.ValidityWarning, match="keeps the default band"):
        np.testing.assert_array_equal(band_of(run().red.save(tmp_path)), band_of(earlier))


@pytest.mark.parametrize(
    ("power", "integrator"),
    [(1, None), (0.3, None), pytest.param(1, redxr.CashKarp(), marks=pytest.mark.slow)],
)
def test_exactly_the_unbound_escape_however_far_the_bound_ones_go(power, integrator):
    system, energies = central(core=0.5, power=power, damping=False), [-0.1, -0.003, 0.01, 1]
    speeds = np.sqrt(2 * (np.array(energies) + 1.25 ** (-power / 2)))
    v, every = np.outer(speeds, [0, 1]), 100 * OSC.period
    ds = started(system, None, [1, 0], v, 1000, sample_every=every, integrator=integrator).compute()
    assert ds.status[:, -1].values.tolist() == [0, 0, 8, 8]
    fence = model_of(ds).profile.measured.escape_radius * system.scales.length
    assert abs(ds.x[1]).max() > 1.5 * fence


def test_no_particle_escapes_across_a_channel_or_from_a_magnetic_field():
    channel, v = central(core=0.1, along=0.01, damping=False), [[0, 6.0], [6.0, 0]]
    assert started(channel, None, [0, 0], v, 20).status.values.ravel().tolist() == [0, 8]
    magnet = central(tesla(0.03), core=0.5, damping=False)
    assert not model_of(started(magnet, None, [[1, 0]], [0, 3])).profile.measured.escape_radius


def _gaussian(x, push):
    u = x / LENGTH
    return NEWTON * (push - u * math.exp(-u * u / 4))


def gaussian(*light, push=0):
    """The well −2 exp(−x²/4)."""
    force = redxr.Force(_gaussian, parameters={"push": push})
    return oscillator(force, *light, omega0=0, damping=False)


def assert_follows_scipy(system, applied, x, v, escapes, span=200):
    """Each path is SciPy's up to its escape, and the particles that `escapes` names do escape."""
    times = np.arange(span + 1.0)
    initial = np.multiply(x, LENGTH), np.multiply(v, MOMENTUM)
    ds = redxr.simulate(
        system, None, particles=len(x), initial=initial, times=times / OMEGA
    ).compute()
    assert ds.status[:, -1].values.tolist() == [8 * each for each in escapes]

    def slope(t, y):
        return y[1], applied(t) - y[0] * math.exp(-(y[0] ** 2) / 4)

    for path, *start in zip(ds.x.values / LENGTH, x, v, strict=True):
        true = solve_ivp(slope, (0, span), start, "DOP853", times, rtol=1e-8, max_step=0.5).y[0]
        gone = np.isnan(path)
        np.testing.assert_allclose(path[~gone], true[~gone], atol=0.05)
        assert (abs(true[gone]) > 6).all()


def test_the_quiver_in_a_pulse_is_no_escape():
    def field(t):
        u = (t - 50) / 10
        return 30 * math.exp(-u * u) * (3 * math.sin(30 * u) + u / 5 * math.cos(30 * u))

    amplitude = 30 * MOMENTUM / OSC.charge
    pulse = redxr.Pulse(omega=3 * OMEGA, amplitude=amplitude, duration=10 / OMEGA, angle=0)
    assert_follows_scipy(gaussian(pulse), field, [0, 0], [0, 2.3], [False, True])


def test_the_quiver_in_a_drive_is_no_escape():
    drive = redxr.Drive(omega=3 * OMEGA, amplitude=45 * NEWTON / OSC.charge)
    starts = [-5, -5], [0, 5]
    assert_follows_scipy(
        gaussian(drive), lambda t: 45 * math.cos(3 * t), *starts, [False, True], span=50
    )


def test_a_particle_that_runs_up_against_a_constant_force_comes_back_before_it_escapes():
    assert_follows_scipy(gaussian(push=0.05), lambda t: 0.05, [0, 0], [1, -3], [False, True])


@pytest.mark.parametrize("x", [-40, -50, -300])
def test_a_start_far_from_a_well_passes_through_it(x):
    assert_follows_scipy(gaussian(), lambda t: 0, [x], [1], [True], span=30 - x)


def test_light_leaves_the_escape_over_a_falling_barrier_as_it_is():
    drive = redxr.Drive(omega=0.01 * OMEGA, amplitude=0.05 * NEWTON / OSC.charge)
    system = oscillator(redxr.Quartic(beta=-0.02), drive, damping=False)
    assert started(system, None, [0, 0], [1, 4], 5).status.values.ravel().tolist() == [0, 8]


def test_no_escape_counts_while_a_users_force_can_bring_a_particle_back():
    system = gaussian(redxr.Force(lambda t: 45 * NEWTON * math.cos(3 * OMEGA * t)))
    with pytest.warns(redxr.ValidityWarning, match="none will count as escaped"):
        ds = redxr.simulate(system, None, duration=OSC.period)
    assert "escaped" not in ds.status.flag_meanings


def test_a_line_need_not_be_sharp_if_nothing_radiates():
    with pytest.warns(redxr.ValidityWarning, match="sharp resonance"):
        redxr.simulate(oscillator(charge=8 * OSC.charge), None, duration=OSC.period)
    redxr.simulate(oscillator(charge=8 * OSC.charge, damping=False), None, duration=OSC.period)


@pytest.mark.slow
def test_a_tolerance_is_refused_for_a_random_force_with_that_reason():
    system = oscillator(redxr.Force(lambda x: NEWTON * np.random.normal()))  # noqa: NPY002
    with pytest.raises(ValueError, match="draws random numbers"):
        redxr.simulate(system, None, duration=OSC.period, integrator=redxr.Stepper(tolerance=1e-4))


@pytest.mark.slow
def test_a_driven_particle_escapes_from_a_long_tail_only_if_its_drift_is_unbound():
    drive = redxr.Drive(omega=3 * OMEGA, amplitude=3 * NEWTON / OSC.charge)
    system, v = central(drive, core=0.5, damping=False), [[0, 0.44], [3, 0]]
    ds = started(system, None, [10, 0], v, 300).compute()
    assert ds.status.values.ravel().tolist() == [0, 8]
