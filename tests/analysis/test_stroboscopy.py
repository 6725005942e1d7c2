"""Samples in step with a coherent motion are warned of, and samples out of step are not."""

import warnings

import numpy as np
import pytest
from scipy.special import ellipk

import redxr
from redxr import Drive, Modulation, Pulse, Quartic, ValidityWarning
from tests.support.atoms import HYDROGEN, atoms
from tests.support.helpers import OMEGA, broad, quietly, tesla

SPRING = broad(reaction=1e-3)
LENGTH, MOMENTUM = 2**0.5 * SPRING.sigma_x, 2**0.5 * SPRING.sigma_p
PUSH = 5 * SPRING.sigma_x * SPRING.mass * SPRING.linewidth * OMEGA / SPRING.charge
GOLDEN = 0.382


def run(*forces, periods, first=0, count=40, field=True, initial="steady", particles=64, **system):
    system = broad(*forces, reaction=1e-3, **system)
    times = (first + periods * np.arange(count)) * SPRING.period
    field = redxr.VacuumField(n_modes=500) if field else None
    return quietly(system, field, particles=particles, seed=1, times=times, initial=initial)


def is_warned_of(analyse):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        analyse().compute()
    return any("keep step" in str(each.message) for each in caught)


def starts(stretch):
    x, p = np.random.default_rng(1).normal(size=(2, 64))
    return x * SPRING.sigma_x * stretch, p * SPRING.sigma_p / stretch


# The period of x'' = −x − 4βx³ from x = 5, with β = 0.01, over that of the spring.
ANHARMONIC = 2 / np.pi * ellipk(0.25) / 2**0.5
MOTIONS = {
    "drive": lambda n: run(Drive(omega=OMEGA, amplitude=PUSH), periods=n, first=4000),
    "slow drive": lambda n: run(Drive(omega=OMEGA / 7.3, amplitude=1e3 * PUSH), periods=7.3 * n),
    "modulation": lambda n: run(Modulation(depth=0.01, omega=2 * OMEGA), periods=n),
    "after a pulse": lambda n: run(Pulse(omega=2 * OMEGA), periods=n, first=140),
    "displaced": lambda n: run(periods=n, initial=(3 * LENGTH, 0)),
    "squeezed": lambda n: run(periods=n, initial=starts(3)),
    "no field": lambda n: run(periods=n, field=False, initial=(1e-3 * LENGTH, 0), particles=1),
    "cyclotron": lambda n: run(
        tesla(1, SPRING), periods=n, omega0=0, dimensions=2, initial=([0, 0], [3 * MOMENTUM, 0])
    ),
    "nonlinear": lambda n: run(
        Quartic(beta=0.01),
        periods=n * ANHARMONIC,
        initial=(5 * LENGTH, 0),
        damping=False,
        field=False,
    ),
    "atom": lambda n: atoms(
        field=None,
        orbits=n * 8 * np.arange(20),
        initial=HYDROGEN.orbit(semi_major_axis=4 * HYDROGEN.bohr_radius, eccentricity=0.6),
    ),
}


@pytest.mark.parametrize("motion", MOTIONS)
def test_any_coherent_motion_is_noticed_in_step_and_only_then(motion):
    for periods in (1, 0.5, 1 / 3 if motion != "modulation" else 0.25):
        assert is_warned_of(MOTIONS[motion](periods).red.moments) == (
            (motion, periods) != ("squeezed", 1 / 3)  # its odd moments vanish at any phase
        )
    apart = MOTIONS[motion](1 + GOLDEN).compute()
    for analyse in (apart.red.moments, apart.red.phase_space):
        assert not is_warned_of(analyse)


def test_a_users_force_of_unstated_frequency_is_noticed_in_the_samples():
    push = 3e3 * PUSH * SPRING.charge
    force = redxr.Force(lambda t: push * np.cos(0.31 * OMEGA * t))
    ds = run(force, periods=1 / 0.31 / 20, count=800).compute()
    assert not is_warned_of(ds.red.moments)
    for phase in (0, 3):  # at a turning point, and on the way
        assert is_warned_of(ds.isel(time=slice(phase, None, 20)).red.moments)


def test_a_stride_matters_only_to_the_powers_that_it_aliases():
    ds = run(periods=1 / 40, count=400, initial=(3 * LENGTH, 0)).compute()
    for stride, lowest in ((40, 1), (20, 2), (10, 4), (5, 8)):
        part = ds.isel(time=slice(None, None, stride))
        assert is_warned_of(lambda: part.red.higher_moments(orders=lowest))  # noqa: B023
        if lowest > 1:
            assert not is_warned_of(lambda: part.red.higher_moments(orders=lowest - 1))  # noqa: B023


def test_whole_periods_do_no_harm_without_a_coherent_motion():
    displaced = MOTIONS["displaced"](1)
    for analyse in (
        run(periods=1).red.moments,
        run(periods=1, initial="rest").red.moments,
        run(periods=1, initial=starts(1)).red.moments,
        run(periods=1, first=3000, initial=(3 * LENGTH, 0)).red.moments,  # it has decayed
        run(periods=0.001, initial=(3 * LENGTH, 0)).red.moments,  # which follows the motion
        lambda: displaced.red.moments("particle"),
        lambda: displaced.red.histogram("energy"),
    ):
        assert not is_warned_of(analyse)


@pytest.mark.parametrize(
    "force",
    [
        Drive(omega=OMEGA, amplitude=0),
        Drive(omega=OMEGA, amplitude=1e-6 * PUSH),
        Pulse(omega=2 * OMEGA, amplitude=0),
        Modulation(depth=0, omega=2 * OMEGA),
    ],
)
def test_light_too_weak_to_move_the_particles_is_no_coherent_motion(force):
    assert not is_warned_of(run(force, periods=1).red.moments)


@pytest.mark.parametrize("count", [5, 40])
@pytest.mark.parametrize("signs", [(1, 1), (1, -1), (-1, -1)])
def test_a_nonlinear_orbit_is_noticed_from_either_turning_point_and_in_few_samples(signs, count):
    start = (5 * LENGTH * np.array(signs), np.zeros(2))
    free = {"initial": start, "damping": False, "field": False, "particles": 2, "count": count}
    for periods in (1, 1 + GOLDEN):
        ds = run(Quartic(beta=0.01), periods=periods * ANHARMONIC, **free)
        assert is_warned_of(ds.red.moments) == (periods == 1)


def test_whole_orbits_spoil_the_mean_radius_of_an_ellipse_but_not_of_a_circle():
    for eccentricity in (None, 0.0, 0.5):
        ds = atoms(field=None, orbits=np.arange(20), e=eccentricity)
        assert is_warned_of(ds.red.mean_elements) == bool(eccentricity)


@pytest.mark.parametrize(
    ("count", "periods"), [(4, 1.01), (6, 1.01), (10, 1.02), (12, 10.01), (16, 10.02), (30, 0.51)]
)
def test_a_short_record_nearly_in_step_is_noticed(count, periods):
    start = {"count": count, "initial": (3 * LENGTH, 0), "field": False, "damping": False}
    assert is_warned_of(run(periods=periods, particles=1, **start).red.moments)
    assert not is_warned_of(run(periods=1 + GOLDEN, particles=1, **start).red.moments)


def test_the_warning_goes_with_the_error_whatever_the_spacing():
    start = {"initial": (3 * LENGTH, 0), "field": False, "damping": False, "particles": 1}
    ds = run(periods=0.01, count=2000, **start).compute()
    ranks = np.arange(2000)
    for chosen, is_wrong in (
        (ranks % 100 < 25, True),  # a burst in each period
        (ranks % 138 < 5, False),
        (ranks % 102 == 0, True),
        (ranks % 105 == 0, False),  # once round all phases
    ):
        part = ds.isel(time=chosen)
        assert (abs(float(part.x.std()) / (3 * LENGTH / 2**0.5) - 1) > 0.05) == is_wrong
        assert is_warned_of(part.red.moments) == is_wrong
    for stretch in (slice(4), slice(30), slice(0, 70, 5)):
        assert not is_warned_of(ds.isel(time=stretch).red.moments)


@pytest.mark.parametrize("z", [1, 3])
def test_whole_orbits_are_noticed_while_the_field_spreads_the_phases(z):
    ds = atoms(redxr.Atom(z=z), orbits=np.arange(200) / 10, e=0.7, particles=32).compute()
    radius = ds.red.mean_elements()
    expected = (1 + 0.7**2 / 2) * HYDROGEN.bohr_radius / z
    assert abs(radius.radius - expected) < 4 * radius.radius_error
    for part in (ds.isel(time=slice(None, None, 10)), ds.isel(time=slice(0, 60, 10)).chunk()):
        assert is_warned_of(part.red.mean_elements)
    assert not is_warned_of(ds.isel(time=slice(None, None, 7)).red.mean_elements)


def test_whole_orbits_do_no_harm_once_the_phases_have_spread():
    ds = atoms(orbits=np.arange(40, 60), e=0.7, particles=32)
    assert not is_warned_of(ds.red.mean_elements)


def test_every_average_over_time_and_its_picture_warns():
    times, drive = np.arange(40) * SPRING.period, Drive(omega=OMEGA, amplitude=PUSH)
    system = broad(drive, reaction=1e-3, dimensions=2)
    red = quietly(system, redxr.VacuumField(), particles=8, seed=1, times=times).red
    for analyse in (
        *(red.moments, red.higher_moments, red.histogram, red.phase_space),
        *(red.angular_momentum, red.ground_state_test, red.plot.histogram, red.plot.phase_space),
    ):
        with pytest.raises(ValidityWarning, match="keep step"):
            analyse()
