"""A force that draws random numbers runs with one true warning, and is not taken for a well."""

import random
from random import gauss

import numpy as np
import pytest
from numpy.random import uniform

import redxr
from tests.support.helpers import OMEGA, OSC, oscillator, quietly
from tests.support.internals import model_of
from tests.support.wells import LENGTH, NEWTON, band_of


def _noise():
    return np.random.normal()  # noqa: NPY002


def _noisy_spring(x, spring=0, noise=0, cubic=0):
    return NEWTON * (noise * _noise() - spring * x / LENGTH - cubic * (x / LENGTH) ** 3)


def _potential(x, spring, cubic):
    return NEWTON * LENGTH * (spring * (x / LENGTH) ** 2 / 2 + cubic * (x / LENGTH) ** 4 / 4)


@pytest.mark.parametrize(
    ("function", "is_random"),
    [
        (_noisy_spring, True),
        (lambda t: random.random() < 1e-9, True),
        (lambda t: gauss(0.0, 1.0), True),
        (lambda x: uniform(0.0, x), True),  # noqa: NPY002
        (lambda t: np.sin(t), False),
    ],
)
def test_randomness_is_seen_however_it_is_imported_and_however_rare(function, is_random):
    assert redxr.Force(function).is_random == is_random


@pytest.mark.parametrize(
    ("spring", "noise", "omega0", "frequency"), [(0, 5, OMEGA, 1), (2.25, 0.1, 0, 1.5)]
)
def test_the_band_is_that_of_the_mean_force_and_only_randomness_is_warned_of(
    spring, noise, omega0, frequency
):
    parameters = {"spring": spring, "noise": noise}
    force = redxr.Force(_noisy_spring, potential=_potential, parameters=parameters)
    system, field = oscillator(force, omega0=omega0), redxr.VacuumField()
    with pytest.warns(redxr.ValidityWarning, match="draws random numbers") as caught:
        ds = redxr.simulate(system, field, duration=500 * OSC.period, seed=1)
    assert [str(each.message).count("\n- ") for each in caught] == [1]
    assert model_of(ds).profile.measured.centres == ((0.0,),)
    assert band_of(ds).mean() / OMEGA == pytest.approx(frequency, rel=0.005)


@pytest.mark.slow
def test_noise_sets_no_status():
    system = oscillator(redxr.Force(_noisy_spring, parameters={"noise": 1}))
    ds = quietly(system, redxr.VacuumField(), particles=16, duration=100 * OSC.period).compute()
    assert not ds.status.any()


def test_a_noisy_double_well_has_its_two_basins():
    parameters = {"spring": -1, "cubic": 0.25, "noise": 0.1}
    system = oscillator(redxr.Force(_noisy_spring, parameters=parameters), omega0=0)
    well = model_of(quietly(system, None, times=[1e-15])).profile.measured
    found = np.sort(np.ravel(well.centres)) * system.scales.length / LENGTH
    np.testing.assert_allclose(found, [-2, 2], rtol=0.02)


def test_a_generator_is_refused_with_a_word_about_randomness():
    generator = np.random.default_rng(1)
    with pytest.raises(TypeError, match="random numbers"):
        redxr.simulate(oscillator(redxr.Force(lambda t: generator.normal())), None, times=[1e-15])
