"""The elementary functions of the C library for packs of doubles, to a few units in the last place.

Each reduces its argument as in W. J. Cody and W. Waite, Software Manual for the Elementary
Functions (1980), and sums a Taylor series that Lanczos' economisation has shortened. Each also says
which arguments are rare, as where the result overflows. The C library itself then takes those.
"""

import math
from collections.abc import Callable, Sequence
from functools import cache
from typing import Any

import numpy as np
from numpy.polynomial import Chebyshev, Polynomial

from redxr.kernels.simd import DOUBLE, INTEGER, call_llvm, where

Result = tuple[Any, Any]  # the values, and the lanes for which they do not hold

# Each constant as a sum of doubles.
_LN_2 = (math.log(2), 2.3190468138462996e-17)
_PI = (math.pi, 1.2246467991473532e-16, -2.9947698097183397e-33)

_ROUNDING = 1.5 * 2.0**52  # a sum with it is a whole number, which stands in its lowest bits
_BIAS = 1023  # of a double's exponent
_MANTISSA_BITS = 52
_SMALLEST, _LARGEST = np.finfo(float).smallest_normal.item(), np.finfo(float).max.item()
_LARGEST_EXPONENT = 708.0  # beyond it, exp overflows or loses digits
_VANISHING_EXPONENT = -746.0  # below it, exp is 0
_LARGEST_ANGLE = 1e12
_TAN_EIGHTH = math.tan(math.pi / 8)

# The series: the coefficient of zⁿ, the range of z, and the degree that is kept.
_SERIES: dict[str, tuple[Callable[[int], float], tuple[float, float], int]] = {
    "exp": (lambda n: 1 / math.factorial(n + 2), (-0.35, 0.35), 9),  # (exp z − 1 − z)/z²
    "atanh": (lambda n: 2 / (2 * n + 3), (0.0, 0.0295), 6),  # 2(atanh s − s)/s³, with z = s²
    "sin": (lambda n: -((-1) ** n) / math.factorial(2 * n + 3), (0.0, 2.47), 7),  # (sin s − s)/s³
    "atan": (lambda n: -((-1) ** n) / (2 * n + 3), (0.0, 0.172), 10),  # (atan s − s)/s³
}


@cache
def _coefficients(name: str) -> list[float]:
    """Return a series' coefficients, with each high power replaced by its best lower ones."""
    term, domain, degree = _SERIES[name]
    series = np.array([term(n) for n in range(2 * degree + 4)])
    while series.size > degree + 1:
        chebyshev = Chebyshev.basis(series.size - 1, domain).convert(kind=Polynomial).coef
        series = (series - series[-1] / chebyshev[-1] * chebyshev)[:-1]
    return series.tolist()


def _horner(coefficients: Sequence[float], z: Any) -> Any:
    """Return the polynomial with these `coefficients`, from the lowest power up."""
    total: Any = coefficients[-1]
    for coefficient in coefficients[-2::-1]:
        total = total * z + coefficient
    return total


def _series(name: str, z: Any) -> Any:
    """Return the sum of a series. Its even and odd terms do not wait for each other."""
    coefficients, square = _coefficients(name), z * z
    return _horner(coefficients[::2], square) + z * _horner(coefficients[1::2], square)


def _bits(number: float) -> int:
    return int(np.float64(number).view(np.int64))


def _nearest_whole(value: Any) -> tuple[Any, Any]:
    """Return the whole number n nearest to `value`, and 2ⁿ."""
    shifted = value + (_ROUNDING + _BIAS)
    return shifted - (_ROUNDING + _BIAS), (shifted.view(INTEGER) << _MANTISSA_BITS).view(DOUBLE)


def _exponential(x: Any) -> tuple[Any, Any]:
    """Return a power of two s and a small number e, with exp(x) = s(1 + e)."""
    n, power = _nearest_whole(x * (1 / _LN_2[0]))
    for part in _LN_2:
        x = call_llvm("fma", n, -part, x)
    return power, x + x * x * _series("exp", x)


def _exp(x: Any) -> Result:
    power, rest = _exponential(x)
    vanishes = x < _VANISHING_EXPONENT  # as in the tails of a Gaussian, and so not rare
    return where(vanishes, 0.0, power + power * rest), (abs(x) > _LARGEST_EXPONENT) ^ vanishes


def _expm1(x: Any) -> Result:
    power, rest = _exponential(np.maximum(x, -_LARGEST_EXPONENT))
    return (power - 1.0) + power * rest, x > _LARGEST_EXPONENT


def _sinh(x: Any) -> Result:
    growth, is_rare = _expm1(abs(x))
    return np.copysign(0.5 * (growth + growth / (growth + 1.0)), x), is_rare


def _cosh(x: Any) -> Result:
    power, rest = _exponential(abs(x))
    value = power + power * rest
    return 0.5 * value + 0.5 / value, abs(x) > _LARGEST_EXPONENT


def _tanh(x: Any) -> Result:
    power, rest = _exponential(2.0 * np.minimum(abs(x), 20.0))  # from there on it rounds to 1
    growth = (power - 1.0) + power * rest
    return np.copysign(growth / (growth + 2.0), x), None


def _logarithm(x: Any) -> tuple[Any, Any]:
    """Return n and ln m, where x = 2ⁿ m and m is between √½ and √2. A NaN is not passed on."""
    least = _bits(math.sqrt(0.5))
    bits = x.view(INTEGER) + (_bits(1.0) - least)
    n = ((bits >> _MANTISSA_BITS) | _bits(_ROUNDING)).view(DOUBLE) - (_ROUNDING + _BIAS)
    excess = ((bits & (2**_MANTISSA_BITS - 1)) + least).view(DOUBLE) - 1.0
    s = excess / (excess + 2.0)  # ln m = 2 atanh s
    return n, excess - s * (excess - s * s * _series("atanh", s * s))


def _log(x: Any, base: float = math.e) -> Result:
    n, rest = _logarithm(x)
    value = n * math.log(2, base) + rest * (1 / math.log(base))
    return where(x >= _SMALLEST, value, x), (x < _SMALLEST) | (x > _LARGEST)


def _log1p(x: Any) -> Result:
    total = 1.0 + x
    value, is_rare = _log(total)
    return value + (x - (total - 1.0)) / total, is_rare  # with what the sum has rounded off


def _pow(x: Any, y: Any) -> Result:
    size = abs(x)
    exponent, rest = _logarithm(size)
    rest = y * rest
    # The whole part of y·exponent is taken off before any rounding, as sizes in SI make it large.
    binary = y * exponent + rest * (1 / _LN_2[0])
    n, power = _nearest_whole(binary)
    z = call_llvm("fma", y, exponent, -n) * _LN_2[0] + rest
    value = power + power * (z + z * z * _series("exp", z))
    sign = where(np.rint(y) == y, where(np.rint(0.5 * y) == 0.5 * y, 1.0, -1.0), math.nan)
    value = where(x > 0.0, value, where(x < 0.0, sign * value, size))
    # The rounding of y ln m would show if that were large.
    is_usual = (size >= _SMALLEST) & (size <= _LARGEST) & (abs(binary) < 1000.0) & (abs(rest) < 5.0)
    return value, ~(is_usual | (~(size > 0.0) & (y > 0.0)))


def _sin(x: Any, quarter_turns: int = 0) -> Result:
    shifted = (x * (1 / math.pi) + quarter_turns / 2) + _ROUNDING
    half_turns = (shifted - _ROUNDING) - quarter_turns / 2
    s = x
    for part in _PI:
        s = call_llvm("fma", half_turns, -part, s)
    s = (s.view(INTEGER) ^ (shifted.view(INTEGER) << 63)).view(DOUBLE)
    value = s + s * (s * s) * _series("sin", s * s)
    return np.minimum(np.maximum(value, -1.0), 1.0), abs(x) > _LARGEST_ANGLE


def _tan(x: Any) -> Result:
    sine, is_rare = _sin(x)
    return sine / _sin(x, 1)[0], is_rare


def _atan2(y: Any, x: Any) -> Result:
    rise, run = abs(y), abs(x)
    is_flat, is_steep = rise <= _TAN_EIGHTH * run, _TAN_EIGHTH * rise > run
    # The tangent of the angle to the nearest of the directions 0, π/4 and π/2.
    s = where(is_flat, rise, where(is_steep, -run, rise - run))
    s = s / where(is_flat, run, where(is_steep, rise, rise + run))
    angle = where(is_flat, 0.0, where(is_steep, math.pi / 2, math.pi / 4))
    angle = angle + (s + s * (s * s) * _series("atan", s * s))
    is_rare = (rise + run < _SMALLEST) | (rise + run > _LARGEST)
    return np.copysign(where(x < 0.0, math.pi - angle, angle), y), is_rare


def _hypot(x: Any, y: Any) -> Result:
    square = x * x + y * y
    is_tiny = (square < 1e-290) & (abs(x) + abs(y) > 0.0)
    return np.sqrt(square), is_tiny | (abs(x) > 1e150) | (abs(y) > 1e150)


def _other_side(x: Any) -> Any:
    return np.sqrt((1.0 - x) * (1.0 + x))


# By their names in the C library: the number of arguments, and the function.
FUNCTIONS: dict[str, tuple[int, Callable[..., Result]]] = {
    "exp": (1, _exp),
    "exp2": (1, lambda x: _pow(where(x == x, 2.0, x), x)),
    "exp10": (1, lambda x: _pow(where(x == x, 10.0, x), x)),
    "expm1": (1, _expm1),
    "sinh": (1, _sinh),
    "cosh": (1, _cosh),
    "tanh": (1, _tanh),
    "log": (1, _log),
    "log2": (1, lambda x: _log(x, 2)),
    "log10": (1, lambda x: _log(x, 10)),
    "log1p": (1, _log1p),
    "pow": (2, _pow),
    "sin": (1, _sin),
    "cos": (1, lambda x: _sin(x, 1)),
    "tan": (1, _tan),
    "asin": (1, lambda x: _atan2(x, _other_side(x))),
    "acos": (1, lambda x: _atan2(_other_side(x), x)),
    "atan": (1, lambda x: _atan2(x, where(x == x, 1.0, x))),
    "atan2": (2, _atan2),
    "hypot": (2, _hypot),
    "sqrt": (1, lambda x: (np.sqrt(x), None)),
}
