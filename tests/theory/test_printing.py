"""Theory's results as a notebook or `print` shows them."""

import re

import numpy as np
import pytest
from IPython.lib.pretty import pretty
from scipy import constants

import redxr
from redxr import theory
from tests.support.helpers import FIELD, HBAR, OMEGA, OSC, oscillator

TIMES = np.linspace(0, 10, 50) / OMEGA
PUMPED = oscillator(redxr.Modulation(depth=0.01, omega=2 * OMEGA))
RESULTS = {
    "equilibrium": lambda: theory.equilibrium(OSC),
    "expectation": lambda: theory.expectation(OSC, FIELD, TIMES),
    "evolve": lambda: theory.evolve(OSC, TIMES),
    "weak_damping": lambda: theory.weak_damping(OSC),
    "lindblad": lambda: theory.lindblad(OSC, TIMES),
    "quadrature_variances": lambda: theory.quadrature_variances(PUMPED, TIMES),
    "mirror_line": lambda: theory.mirror_line(OSC, redxr.Mirror(distance=6e-8)),
    "orbit_rates": lambda: theory.orbit_rates(redxr.Atom()),
}


def lines_of(result):
    return dict(line.split(maxsplit=1) for line in repr(result).splitlines()[1:])


@pytest.mark.parametrize("name", RESULTS)
def test_a_result_is_one_short_line_for_each_field(name):
    result = RESULTS[name]()
    assert pretty(result) == str(result) == repr(result)
    assert tuple(lines_of(result)) == result._fields
    assert max(map(len, repr(result).splitlines())) < 88


@pytest.mark.parametrize("name", RESULTS)
def test_the_documentation_names_each_field(name):
    result = RESULTS[name]()
    kind = type(result)
    text = (kind if kind.__name__ in theory.__all__ else getattr(theory, name)).__doc__
    returned = re.split("Attributes\n|Returns\n", text)[1].partition("Examples\n")[0]
    assert set(result._fields) <= set(re.findall(r"\w+", returned))


def test_numbers_carry_their_units():
    lines = lines_of(theory.equilibrium(OSC))
    assert lines["energy"] == f"{HBAR * OMEGA / 2:.6g} J"
    assert lines["sigma_x"] == f"{(HBAR / (2e-4 * constants.m_e * OMEGA)) ** 0.5:.6g} m"
    assert lines["angular_momentum"] == "0 J s"


@pytest.mark.parametrize(
    ("values", "text"),
    [
        ([1, 2.5], "[1, 2.5] m"),
        ([], "no values"),
        (np.arange(6.0).reshape(2, 3), "2 × 3 values from 0 to 5 m"),
        ([2.0] * 5, "5 values of 2 m"),
        ([np.nan, 1, 2, 3, 4], "5 values from 1 to 4 m, or nan"),
        ([np.nan] * 5, "5 values, all nan"),
    ],
)
def test_an_array_is_summed_up(values, text):
    assert lines_of(theory.Evolution(*[np.array(values)] * 5))["mean_x"] == text
