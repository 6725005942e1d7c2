"""The references, against textbook values and their own symmetries."""

import numpy as np
import pytest
from scipy import constants

import redxr
from redxr import theory
from tests.support.helpers import GROUND, HBAR, OMEGA, OSC, oscillator, tesla

KELVIN = HBAR * OMEGA / constants.k


@pytest.mark.parametrize("sign", [1, -1])
def test_either_charge_is_diamagnetic(sign):
    system = oscillator(tesla(1.5), dimensions=2, charge=sign * OSC.charge)
    magneton = OSC.charge * HBAR / (2 * OSC.mass)
    # −dE/dB of E = ħ√(ω₀² + ω_L²), at ω_L = 3ω₀/4.
    assert theory.equilibrium(system).magnetic_moment / magneton == pytest.approx(-3 / 5)


def test_the_thermal_angular_momentum_in_space_is_the_sum_over_shells():
    n, ell = np.array([(n, ell) for n in range(60) for ell in range(n % 2, n + 1, 2)]).T
    expected = np.average(ell * (ell + 1), weights=(2 * ell + 1) * np.exp(-n))
    state = theory.equilibrium(oscillator(dimensions=3), KELVIN)
    assert state.angular_momentum_squared / HBAR**2 == pytest.approx(expected)


def test_the_warm_motion_along_a_magnetic_field_does_not_feel_it():
    plane, space = (theory.equilibrium(oscillator(tesla(1), dimensions=n), KELVIN) for n in (2, 3))
    assert (space.energy - plane.energy) / GROUND == pytest.approx(1 / np.tanh(0.5))


def test_squeezing_begins_with_the_modulation():
    pump = redxr.Modulation(depth=0.01, omega=2 * OMEGA, start=100 / OMEGA, stop=300 / OMEGA)
    times = np.array([0, 100, 200, 400]) / OMEGA
    found = theory.quadrature_variances(oscillator(pump, damping=False), times)
    np.testing.assert_allclose(found, np.exp(np.outer([-1, 1], [0, 0, 0.5, 1])))
