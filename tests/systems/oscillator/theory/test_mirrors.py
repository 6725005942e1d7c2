"""The width and the shift beside mirrors, from theory and from the boundary that a run uses."""

import numpy as np
import pytest
from hypothesis import assume, given
from hypothesis import strategies as st

import redxr
from redxr import theory
from tests.support.helpers import OMEGA, oscillator
from tests.support.mirrors import TABLE, electron, walls


def both_routes(boundary):
    """𝒢 parallel to the mirrors and along their normal."""
    system = electron(3)
    line = theory.mirror_line(system, boundary)
    assert line.width == pytest.approx(line.purcell * system.linewidth)
    return (1j * line.purcell - 2 * line.shift / system.linewidth)[1:], boundary.green(OMEGA)[1:]


@pytest.mark.parametrize("place", TABLE, ids=str)
def test_the_reference_values(place):
    for green in both_routes(walls(*place)):
        assert np.array([green.imag, -green.real / 2]) == pytest.approx(
            np.array(TABLE[place]), abs=6e-6
        )


@given(st.floats(0.3, 30), st.floats(0.05, 0.95))
def test_a_cavity_is_the_tapered_sum_of_its_images(kd, share):
    assume(abs(np.sin(kd)) > 0.05)
    n = np.arange(-20_000, 20_001)

    def images(u, weights):
        wave, near = weights * np.exp(1j * u), 1 / u**3 - 1j / u**2
        return np.array([1.5 * wave @ (1 / u - near), 3 * wave @ near])

    taper = np.exp(-((6 * n / n[-1]) ** 4))
    even = images(2 * kd * abs(n[n != 0]), taper[n != 0])
    expected = 1j + even + images(2 * kd * abs(n + share), taper) * [-1, 1]
    for green in both_routes(walls(share * kd, kd)):
        assert green == pytest.approx(expected, rel=1e-7, abs=1e-7)


@pytest.mark.parametrize("kd", [None, 4.0])
def test_close_to_a_mirror_the_image_is_static(kd):
    kz = 1e-3
    for green in both_routes(walls(kz, kd)):
        assert green.real == pytest.approx(np.array([1.5, 3]) / (2 * kz) ** 3, rel=1e-5)
        if kd is None:
            assert green.imag == pytest.approx([0.8 * kz**2, 2], rel=1e-5)


def test_theory_refuses_what_it_does_not_cover():
    with pytest.raises(ValueError, match="does not cover Quartic"):
        theory.mirror_line(oscillator(redxr.Quartic(beta=0.1)), walls(1))
    with pytest.raises(TypeError, match="is no mirror"):
        theory.mirror_line(electron(), redxr.VacuumField())
    with pytest.raises(ValueError, match="half wavelengths; give it in m"):
        theory.mirror_line(electron(), redxr.Cavity(gap=200, distance=60))
