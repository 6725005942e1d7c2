"""The vector versions of the elementary functions, as a user's force gets them."""

import math

import numba
import numpy as np
import pytest

from redxr import Force
from redxr.kernels.elementary import FUNCTIONS
from redxr.kernels.simd import WIDTH, traced
from redxr.kernels.user_calls import users_vector
from tests.support.helpers import IN_SI

ONE = (np.exp, np.expm1, np.sinh, np.cosh, np.tanh, np.log, np.log2, np.log10, np.log1p, np.sin)
ONE += (np.cos, np.tan, np.arcsin, np.arccos, np.arctan, np.exp2, np.sqrt)
ALL = (*ONE, np.power, np.arctan2, np.hypot, lambda x: 10.0**x)
TINY, HUGE = np.finfo(float).smallest_normal, np.finfo(float).max
SPECIAL = np.array([0, 5e-324, TINY, 1e-200, 1e-17, 0.5, 1, 2, 3, math.pi / 2, math.pi, 20, 709.5])
SPECIAL = np.append(
    SPECIAL, [710.2, 745, 747, 1023.5, 1e11, 1e13, 1e22, 1e200, HUGE, np.inf, np.nan]
)
SPECIAL = np.append(SPECIAL, -SPECIAL[1:])


def every_function(x, v, way):
    first = (np.exp(x), np.expm1(x), np.sinh(x), np.cosh(x), np.tanh(x), np.log(x), np.log2(x))
    more = (np.log10(x), np.log1p(x), np.sin(x), np.cos(x), np.tan(x), np.arcsin(x), np.arccos(x))
    last = (np.arctan(x), np.exp2(x), np.sqrt(x), x**v, np.arctan2(x, v), np.hypot(x, v), 10.0**x)
    return (first + more + last)[int(way)]


@traced
def on_one_pack(x, v, parameters, out):
    out.packs[0] = users_vector(1, 1, True)(
        (x.packs[0],), (v.packs[0],), parameters[1], parameters[:1]
    )[0]


@numba.njit
def on_packs(x, v, record, out):
    for first in range(0, x.size, WIDTH):
        on_one_pack(x[first:], v[first:], (record, 0.0), out[first:])


def in_packs(way, x, v):
    force = Force(every_function, parameters={"way": way})
    assert not force._adapted("function", IN_SI, 1, 1.0)[0]._machine_code.obstacle
    padded = [np.resize(part, x.size + -x.size % WIDTH) for part in (x, v)]
    out = np.empty_like(padded[0])
    on_packs(*padded, *force.law(IN_SI, 1).parameters, out)
    return out[: x.size]


def last_places(way, x, v):
    """Return the errors in units of the last place; 0 where an infinity or a NaN is right."""
    found = in_packs(way, x, v)
    with np.errstate(all="ignore"):
        arguments = (x, v)[: getattr(ALL[way], "nin", 1)]
        exact = ALL[way](*(each.astype(np.longdouble) for each in arguments))
        rounded = exact.astype(float)
        is_same = (found == rounded) | (np.isnan(found) & np.isnan(rounded))
        errors = np.where(is_same, 0.0, abs(found - exact) / np.spacing(abs(rounded)))
    return np.nan_to_num(errors.astype(float), nan=np.inf)


def test_every_function_is_tried():
    assert len(ALL) == len(FUNCTIONS)


@pytest.mark.parametrize("way", range(len(ALL)))
def test_a_function_is_right_to_a_few_last_places_at_any_size(way):
    generator = np.random.default_rng(way)
    sizes = [generator.uniform(-limit, limit, 20_000) for limit in (1, 4, 40, 800, 1e11)]
    sizes.append(generator.choice([-1, 1], 40_000) * 10 ** generator.uniform(-310, 308, 40_000))
    sizes += [1 + generator.normal(0, 1e-6, 2000), np.pi / 2 * np.arange(-2000, 2000)]
    x = np.concatenate(sizes)
    exponents = generator.uniform(-4, 4, x.size)
    for v in (exponents, np.rint(exponents), generator.permutation(x)):
        # The error of a power grows with y ln m, as it would by the rounding of x itself.
        is_large_power = (ALL[way] is np.power and abs(v).max() > 4) or way == len(ALL) - 1
        assert last_places(way, x, v).max() < (16 if is_large_power else 5)


@pytest.mark.parametrize("way", range(len(ALL)))
def test_infinities_nans_zeros_and_extremes_are_the_c_librarys(way):
    x, v = (part.ravel() for part in np.meshgrid(SPECIAL, SPECIAL))
    errors = last_places(way, x, v)
    assert errors.max() < 5, (x[errors.argmax()], v[errors.argmax()])


@pytest.mark.parametrize("way", range(len(ALL)))
def test_a_lane_does_not_depend_on_rare_arguments_beside_it(way):
    x = np.random.default_rng(0).uniform(0, 1, 800)
    mixed = np.where(np.arange(x.size) % 2, x, np.resize(SPECIAL, x.size))
    np.testing.assert_array_equal(in_packs(way, mixed, x)[1::2], in_packs(way, x, x)[1::2])


def test_values_that_a_formula_may_rely_on_are_exact():
    zero, one = np.zeros(1), np.ones(1)
    for function, at, value in ((np.exp, 0, 1), (np.cos, 0, 1), (np.cosh, 0, 1), (np.log, 1, 0)):
        assert in_packs(ALL.index(function), at * one, zero) == value
    assert in_packs(ALL.index(np.sin), np.pi / 2 + np.linspace(-1e-7, 1e-7, 999), zero).max() == 1
