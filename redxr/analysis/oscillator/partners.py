"""Whether x and p still describe one motion, so that x + ip/mω turns as exp(−iωt).

Samples that are sparser than a period tell the frequency of x only together with p. After an edit
such as x → −x or x → 2x, that pair would turn backwards or on an ellipse, which moves or doubles
the line. The products of neighbouring samples show such a factor, so that it can be undone.
"""

import math
from typing import NamedTuple

import numpy as np

from redxr.core.cluster import warn_from_task

SUMS = 4  # of x², p², and the products of each with its next sample
_UNEQUAL = 1.2  # between the variances; up to here a second line has under 0.3% of the power
_SLACK = 0.05  # in the modulus of g₁ after one step, for the jitter in p


class Turn(NamedTuple):
    """What the envelope should do from one sample to the next, beside turning at its own ω."""

    least: float  # further angle in rad, by a force or the well's anharmonicity
    most: float
    decay: float  # the step over the shortest expected coherence time
    is_edited: bool  # whether only one of x and p is known to have been replaced


def partner_sums(values: np.ndarray, after: np.ndarray | None) -> list[np.ndarray]:
    """Return the `SUMS` of complex samples over (kept, particle, time), which `after` follows."""
    squares, products = [], []
    for part in (np.real, np.imag):
        own = part(values)
        squares.append(np.einsum("kpt,kpt->k", own, own))
        seam = 0.0 if after is None else (own[..., -1] * part(after[..., 0])).sum(axis=1)
        products.append(np.einsum("kpt,kpt->k", own[..., 1:], own[..., :-1]) + seam)
    return squares + products


def paired(
    turn: Turn, samples: int, products: np.ndarray, means: np.ndarray, angle: np.ndarray
) -> np.ndarray:
    """Return the lagged `products` as they are for a true pair, or warn that there is none.

    `means` are those of the `SUMS`, and `angle` is ω times the step. A factor between x and p
    scales only the imaginary part of the products.
    """
    x_square, p_square, x_next, p_next = np.moveaxis(means, -1, 0)
    with np.errstate(all="ignore"):
        cross = np.sqrt(x_square * p_square)
        is_unequal = abs(np.log(x_square / p_square)) > math.log(_UNEQUAL)
        factor = np.where(is_unequal & (cross > 0), (x_square + p_square) / (2 * cross), 1.0)
        of_x, of_p = x_next / x_square, p_next / p_square
        g1 = (of_x + of_p) / 2 + 0.5j * products[..., 1].imag / cross
    noise = 5 * math.sqrt(-math.expm1(-2 * turn.decay) / samples)
    middle, half = (turn.most + turn.least) / 2, (turn.most - turn.least) / 2
    forward, backward = (abs(np.angle(g * np.exp(1j * (angle + middle)))) for g in (g1, g1.conj()))
    reach = half + noise + turn.decay / 2
    is_reversed = (forward > reach) & (backward <= reach)
    least = math.exp(-1.5 * turn.decay) * math.cos(min(half, math.pi / 2)) - noise - _SLACK
    is_broken = (np.minimum(forward, backward) > reach) | (abs(g1) < least)
    is_broken |= abs(of_x - of_p) > 2 * noise + 2 * _SLACK
    # Nearly in step with a line that is not at ω, either sense of turning is possible.
    is_broken |= turn.is_edited & (np.maximum(forward, backward) <= reach) & (abs(g1.imag) > noise)
    if is_broken.any():
        warn_from_task(
            "x and p no longer describe one motion, and samples this sparse need both to tell a "
            "frequency, so the result may be wrong; sample more often than twice a period, or "
            "edit both alike"
        )
    return products.real + 1j * products.imag * np.where(is_reversed, -factor, factor)[..., None]
