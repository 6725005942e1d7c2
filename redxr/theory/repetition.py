"""The time after which a sum of waves repeats."""

import math
from fractions import Fraction

import numpy as np
from numpy.typing import ArrayLike

from redxr.core.arguments import finite_array, shown

# A ratio is taken for a fraction if it meets one within rounding. By chance, one in 10⁶ does.
_LARGEST_DENOMINATOR = 30_000
_ROUNDING = 2e-15


def repetition_time(omega: ArrayLike) -> float:
    """Return the time after which a sum of waves repeats.

    It is 2π over the greatest common divisor of their angular frequencies.

    Parameters
    ----------
    omega : array_like
        Angular frequencies above 0, in rad/s.

    Returns
    -------
    float
        In s. It is infinite unless each frequency over the lowest is a fraction with a denominator
        of at most 30,000. The uneven frequencies of a `VacuumField` thus never repeat, and only
        their envelope revives, after about 2π over their spacing.

    Examples
    --------
    >>> import redxr
    >>> from math import pi
    >>> round(redxr.theory.repetition_time([2 * pi / 1.5, 2 * pi / 2]), 9)
    6.0

    References
    ----------
    W. C.-W. Huang and H. Batelaan, "Dynamics Underlying the Gaussian Distribution of the Classical
    Harmonic Oscillator in Zero-Point Radiation", J. Comput. Methods Phys. 2013, 308538, in the
    appendix on the repetition time.
    """
    values = np.unique(finite_array("omega", omega, "rad/s", "any"))
    if not values.size or values[0] <= 0:
        raise ValueError(f"omega={shown(omega)} will not do; give frequencies above 0 rad/s")
    cycles = 1  # of the lowest frequency
    for ratio in values[1:] / values[0]:
        fraction = Fraction(ratio).limit_denominator(_LARGEST_DENOMINATOR)
        if not math.isclose(fraction, ratio, rel_tol=_ROUNDING):
            return math.inf
        cycles = math.lcm(cycles, fraction.denominator)
    return 2 * math.pi * cycles / float(values[0])
