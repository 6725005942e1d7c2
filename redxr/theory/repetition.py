"""When a sum of waves repeats."""

import math
from fractions import Fraction

import numpy as np
from numpy.typing import ArrayLike

from redxr.arguments import finite_array, shown

# A ratio is taken for a fraction if it meets one within rounding. By chance, one in 10⁶ does.
_LARGEST_DENOMINATOR = 30_000
_ROUNDING = 2e-15


def repetition_time(omega: ArrayLike) -> float:
    """2π over the greatest common divisor of the frequencies.

    Parameters
    ----------
    omega : array_like
        Angular frequencies in rad/s.

    Returns
    -------
    float
        In s. It is infinite if the frequencies are not in the ratio of small whole numbers, like
        those of a `VacuumField`, whose envelope only revives, near 2π/Δω.

    Examples
    --------
    >>> round(repetition_time([2 * np.pi / 1.5, 2 * np.pi / 2]), 9)
    6.0
    """
    values = np.unique(finite_array("omega", omega, "rad/s"))
    if not values.size or values[0] <= 0:
        raise ValueError(f"omega={shown(omega)} will not do; give frequencies above 0 rad/s")
    cycles = 1  # of the lowest frequency
    for ratio in values[1:] / values[0]:
        fraction = Fraction(ratio).limit_denominator(_LARGEST_DENOMINATOR)
        if not math.isclose(fraction, ratio, rel_tol=_ROUNDING):
            return math.inf
        cycles = math.lcm(cycles, fraction.denominator)
    return 2 * math.pi * cycles / float(values[0])
