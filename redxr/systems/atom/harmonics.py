"""The drift and diffusion that the field gives a Kepler orbit, in Bohr's units at a = 1.

The orbit is x + iy = Σ cₖ exp(ikM) over the mean anomaly M. The field's harmonic k changes the
action I = √a by k times as much as L, at a rate |k|³cₖ² in τ = β²t.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy.special import jv, roots_legendre

_SUMMED = 400  # harmonics that are added one by one; the higher ones are integrated over ln k
_NODES = 64  # of that Gauss–Legendre integral
_HIGHEST = 60  # the last harmonic times η³; the terms fall as exp(−2kη³/3), so to e⁻⁴⁰
_LEAST_ECCENTRICITY = 1e-4  # the terms of the derivatives cancel as its square


class FieldRates(NamedTuple):
    """The growth rates of the covariances of L, I and w = I − L, and the drifts in a plane."""

    ll: float
    il: float
    ii: float
    ww: float
    wl: float
    drift_l: float
    drift_i: float


def _orders(eta: float, harmonics: float) -> tuple[np.ndarray, np.ndarray]:
    """Return the orders of the harmonics up to the cutoff, and the weight of each in a sum."""
    top = math.floor(min(harmonics, _HIGHEST / eta**3))
    orders = np.arange(1.0, min(top, _SUMMED) + 1)
    if top <= _SUMMED:
        return orders, np.ones_like(orders)
    nodes, weights = roots_legendre(_NODES)
    span = math.log((top + 0.5) / (_SUMMED + 0.5))
    high = (_SUMMED + 0.5) * np.exp(span * (nodes + 1) / 2)
    # Euler and Maclaurin's correction at the joint; the drift is a small difference of the sums.
    ends = np.r_[np.ones(_SUMMED - 1), 23 / 24, 1 / 24]
    return np.r_[orders, _SUMMED + 1, high], np.r_[ends, span / 2 * weights * high]


def field_rates(eta: float, harmonics: float = math.inf) -> FieldRates:
    """Return the rates in τ at η = L/I, from the field up to so many `harmonics` of the orbit."""
    e = max(math.sqrt(1 - eta * eta), _LEAST_ECCENTRICITY)
    eta = math.sqrt(1 - e * e) if e == _LEAST_ECCENTRICITY else eta
    n, weight = _orders(eta, harmonics)
    j_below, j_above = jv(n - 1, n * e), jv(n + 1, n * e)
    j_over_e, j_prime = (j_below + j_above) / 2, (j_below - j_above) / 2  # Jₙ(ne)/e and Jₙ′(ne)
    sign = np.array([[1.0], [-1.0]])
    k = sign * n
    c = (j_prime + sign * eta * j_over_e) / n
    # By Bessel's equation, with de/dη = −η/e.
    d_j_over_e, d_j_prime = (n * j_prime - j_over_e) / e, (n * eta**2 * j_over_e - j_prime) / e
    dc = (sign * j_over_e - eta / e * (d_j_prime + sign * eta * d_j_over_e)) / n
    rate, d_rate = weight * n**3 * c * c, weight * n**3 * 2 * c * dc
    # The drift is half the divergence of the covariance, which goes as I⁻⁵.
    drift = ((1 - eta * k) * d_rate - 5 * k * rate) / 2
    terms = rate, k * rate, k * k * rate, (k - 1) ** 2 * rate, (k - 1) * rate, drift, k * drift
    return FieldRates(*(float(term.sum()) for term in terms))
