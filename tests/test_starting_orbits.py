"""The band holds the orbits that the particles start on, and only unbound particles escape."""

import numpy as np
import pytest
from helpers import HBAR, OMEGA, OSC, oscillator, quietly, tesla
from scipy.special import ellipk
from wells import LENGTH, NEWTON, band_of, model_of, soft

import redxr
from redxr import ContinuousField
from redxr.systems.oscillator import band_planning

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
        patch.setattr(band_planning, "missed_frequencies", lambda *_: np.empty(0))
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
