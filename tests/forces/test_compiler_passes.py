"""No force reads beyond an array or wraps an integer, and a particle that is lost is reported."""

import enum
import functools
import math
import re
import sys

import numba
import numpy as np
import pytest

import redxr
from redxr import Force
from tests.support.helpers import IN_SI, OSC, oscillator, quietly

ROW, SQUARE, FOUR = np.arange(5.0), np.arange(9.0).reshape(3, 3), (0.0, 1.0, 2.0, 3.0)
SETTINGS = {"tables": {"row": ROW}, "listed": [0, 1.5]}
Kind = enum.IntEnum("Kind", {"LAST": 4})
WIDTH, SPRING = OSC.sigma_x, OSC.mass * OSC.omega0**2
compiled = numba.njit(lambda i: ROW[i])
elementwise = numba.vectorize(lambda i: ROW[i])
from_row = functools.partial(lambda row, i: row[i], ROW)


def apply(function, i):
    return function(i)


def reads(x, way=0):
    """All in one function, as each costs a compilation."""
    if way == 0:
        return ROW[int(x)]
    i = math.floor(x)
    if way == 1:
        return compiled(i)
    if way == 2:
        return elementwise(i)
    if way == 3:
        return from_row(i)
    if way == 4:
        return SQUARE[-1, i]
    if way == 5:
        return FOUR[i]
    if way == 6:
        return SQUARE.flat[i]
    if way == 7:
        return apply(lambda j: ROW[j], i)
    if way == 8:
        return SETTINGS["tables"]["row"][i] + SETTINGS["listed"][1] + ROW[Kind.LAST.value]
    if way == 9:
        low, high = ROW[i : i + 2]
        return low + high
    if way == 10:
        return 7 // (i - 9) + 7 % (i + 3)
    if way == 11:
        return ROW[int(np.sqrt(x) if x < 5 else x * 1e30) % 5]
    if way == 12:
        return ROW.take(indices=i, axis=0)
    if way == 13:
        return np.take_along_axis(ROW, np.array([i]), 0)[0]
    if way == 14:
        return np.delete(ROW, np.array([i]))[1]
    return ROW[-i] + ROW[-1 - i]


@pytest.mark.parametrize("way", range(16))
def test_a_read_is_pythons_within_a_table_and_nan_beyond_either_end(way):
    law = Force(reads, parameters={"way": way}).law(IN_SI, 1)

    def at(x):
        return law.force((x, 0.0, 0.0), (0.0, 0.0, 0.0), 0.0, law.parameters)[0]

    expected = ROW[1] if way in (1, 2) else reads(1.5, way)
    assert at(1.5) == expected
    assert math.isnan(at(9.0))
    assert math.isnan(at(-3.0)) or way == 15


LARGE, COUNTS = 10**19, np.arange(1, 4)


def integers(x, way=0):
    n = int(x)
    if way == 0:
        return 299_792_458**n
    if way == 1:
        return n * 299_792_458 * 10**10
    if way == 2:
        return n ** (4 - n) + (-1) ** -n
    if way == 3:
        return pow(10, 4 - n)
    if way == 4:
        return (COUNTS ** (4 - n)).sum()
    if way == 5:
        product = 1
        for _ in range(n):
            product *= 10**5
        return product
    return -LARGE * x if n > 2 else x


@pytest.mark.parametrize("way", range(7))
def test_arithmetic_on_integers_is_pythons_or_has_no_value(way):
    law = Force(integers, parameters={"way": way}).law(IN_SI, 1)
    small, large = (
        law.force((x, 0.0, 0.0), (0.0, 0.0, 0.0), 0.0, law.parameters)[0] for x in (2.0, 5.0)
    )
    assert small == float(integers(2.0, way))
    assert math.isnan(large)


def test_an_integer_speed_of_light_is_refused_with_the_remedy():
    c = 299_792_458
    with pytest.raises(ValueError, match="outgrows 64 bits; write it as a float"):
        quietly(oscillator(Force(lambda x: -x / c**3)), None, times=[OSC.period])


def test_a_helper_keeps_the_conversions_that_its_signature_declares():
    truncated = numba.njit("int64(float64)")(lambda u: u)
    counted = numba.njit("float64(int64)")(lambda n: 10 * n)
    force = Force(lambda x: truncated(x) + counted(n=x))
    assert "first" not in force.function.notes  # the first release ran it without them
    law = force.law(IN_SI, 1)
    assert law.force((2.5, 0.0, 0.0), (0.0, 0.0, 0.0), 0.0, law.parameters)[0] == 22


def test_only_a_function_that_could_leak_is_spared_a_lost_particle():
    def when_lost(function):
        law = Force(function).law(IN_SI, 1)
        return law.force((math.nan, 0.0, 0.0), (0.0, 0.0, 0.0), 3.0, law.parameters)[0]

    assert math.isnan(when_lost(lambda t: np.ones(int(t))[2]))
    assert when_lost(lambda t: 2 * t) == 6


def endless(x):
    return endless(x)


@pytest.mark.parametrize(
    ("function", "message"),
    [
        (endless, "calls itself"),
        (lambda x: np.lib.stride_tricks.as_strided(ROW, (99,), (8,))[50], "cannot be checked"),
        (lambda x, masked=0: MASKED[0], "drop its unit or mask"),
    ],
)
def test_what_cannot_be_made_safe_is_refused(function, message):
    with pytest.raises(TypeError, match=message):
        Force(function)


MASKED = np.ma.masked_greater(ROW, 2)
GRID = np.linspace(-2, 2, 401) * WIDTH
VALUES = -0.21 * SPRING * GRID


def short_table(x):
    u = (x - GRID[0]) / (GRID[1] - GRID[0])
    i = math.floor(u)
    return VALUES[i] + (u - i) * (VALUES[i + 1] - VALUES[i])


SHORT = oscillator(Force(short_table), damping=False)


@pytest.mark.parametrize("side", [1, -1])
def test_particles_inside_a_table_run_and_one_that_leaves_is_placed(side):
    omega, times = 1.1 * OSC.omega0, np.array([0.1, 0.7, 3]) * OSC.period
    amplitudes = side * np.array([1.0, 1.9, 4.0]) * WIDTH
    start = (0, OSC.mass * omega * amplitudes)
    ds = quietly(SHORT, None, particles=range(5, 8), times=times, initial=start, chunks={"time": 2})
    with pytest.warns(redxr.ValidityWarning) as caught:
        ds = ds.compute()
    expected = np.outer(amplitudes[:2], np.sin(omega * times))
    np.testing.assert_allclose(ds.x[:2] / WIDTH, expected / WIDTH, atol=1e-3)
    assert ds.x[2].isnull().all()
    assert ds.status.values[:, -1].tolist() == [0, 0, 1]
    (text,) = (str(each.message) for each in caught if "is lost" in str(each.message))
    particle, t, x = re.match(r"particle (\d+) is lost at t = (\S+) s, x = (\S+) m", text).groups()
    assert int(particle) == 7
    assert float(t) * omega == pytest.approx(math.asin(2 / 4), rel=0.02)
    assert float(x) / WIDTH == pytest.approx(2 * side, rel=0.01)


def test_a_potential_that_ends_before_its_force_is_placed():
    force = Force(short_table, potential=lambda x: 0.105 * SPRING * x**2 * (1.0,)[int(x / WIDTH)])
    ds = quietly(oscillator(force), None, times=[OSC.period / 1.1], initial=(1.5 * WIDTH, 0))
    with pytest.warns(redxr.ValidityWarning, match="particle 0 has no energy at .* x = 1.139e-08"):
        ds.compute()


def test_a_start_beyond_the_table_is_refused():
    with pytest.raises(ValueError, match="has no value at x = .*Widen its table"):
        quietly(SHORT, None, times=[OSC.period], initial=(2.2 * WIDTH, 0))


def test_without_the_passes_a_force_warns_and_still_checks_the_end_of_an_array(monkeypatch):
    monkeypatch.setitem(sys.modules, "redxr.forces.user.compiler_passes", None)
    table = np.array([1e-20, 2e-20, 3e-20])
    force = redxr.Force(lambda t: table[int(t) + 3])
    with (
        pytest.warns(redxr.ValidityWarning, match="cannot check a Force"),
        pytest.raises(ValueError, match="out of bounds"),
    ):
        redxr.simulate(redxr.Oscillator(forces=[force]), None, times=[1e-16])


@pytest.mark.parametrize(
    "broken",
    ["build_definitions", "_operation", "_Compiler.define_pipelines", "_Body._subscript_checks"],
)
def test_passes_that_fail_when_they_run_give_way_to_the_bounds_check(broken, monkeypatch):
    def fails(*arguments):
        if broken.endswith("checks"):  # it inserts a check that Numba then cannot compile
            return [(object(),)]
        raise AttributeError("Numba has changed")

    monkeypatch.setattr(f"redxr.forces.user.compiler_passes.{broken}", fails)
    table = np.full(3, 1e-20 * len(broken))  # so that each case is compiled
    inside = redxr.Force(lambda x: table[int(abs(x)) + 2])
    beyond = redxr.Force(lambda t: table[int(t) + 3])
    with pytest.warns(redxr.ValidityWarning, match="cannot check a Force"):
        ds = redxr.simulate(redxr.Oscillator(forces=[inside]), None, times=[1e-18]).compute()
    np.testing.assert_allclose(ds.p, table[2] * 1e-18, rtol=1e-3)
    with (
        pytest.warns(redxr.ValidityWarning, match="cannot check a Force"),
        pytest.raises(ValueError, match="out of bounds"),
    ):
        redxr.simulate(redxr.Oscillator(forces=[beyond]), None, times=[1e-16])
