"""The counter-based generator behind every random number, and Gaussians drawn from it.

The Gaussians have unit variance and single precision, and are the same on every processor. The
counters and the arithmetic are frozen: a seed and a particle id name one field for good.
"""

import hashlib
import math

import numpy as np

from redxr.kernels.compilation import inline, strict, strict_inline

# Each use has separate streams. The plane waves have 0 and 1, and each other use sets one high bit.
OCTAVE_STREAMS = 1 << 31
DIFFUSION_STREAMS = 1 << 30
BRIDGE_STREAMS = 1 << 29
FRAME_STREAMS = 1 << 28
SLIT_STREAMS = 1 << 26
START_STREAMS = 1 << 25

_LOW_32_BITS = np.uint64(0xFFFFFFFF)
_HALF_BITS = np.uint64(32)

PER_CALL = 4  # Gaussians from one counter

_ONE = np.float32(1)
_HALF = np.float32(0.5)
_TWO = np.float32(2)
_ROOT_HALF_BITS = np.float32(math.sqrt(0.5)).view(np.int32)
_LOG_2 = np.float32(math.log(2))
# Taylor series, highest power first: of atanh(s)/s, sin(πr)/r and cos(πr), in s² or r².
_ATANH = tuple(np.float32(1 / n) for n in (9, 7, 5, 3, 1))
_SINE = tuple(
    np.float32((-1) ** (n // 2) * math.pi**n / math.factorial(n)) for n in range(11, 0, -2)
)
_COSINE = tuple(
    np.float32((-1) ** (n // 2) * math.pi**n / math.factorial(n)) for n in range(12, -1, -2)
)
_ROW_SHIFT = 20  # the row's place among a stream's bits; the counter's high bits stand below it

Words = tuple[np.uint64, np.uint64, np.uint64, np.uint64]


@inline
def philox(key: np.uint64, index: int, stream: int, particle: int) -> Words:
    """Return four random 32-bit words for a key and a counter (index, stream, particle).

    This is Philox4x32-10 of Salmon, Moraes, Dror and Shaw, Proceedings of SC11 (2011).
    """
    k0, k1 = key & _LOW_32_BITS, key >> _HALF_BITS
    c0, c1 = np.uint64(index) & _LOW_32_BITS, np.uint64(stream) & _LOW_32_BITS
    c2, c3 = np.uint64(particle) & _LOW_32_BITS, np.uint64(particle) >> _HALF_BITS
    for _ in range(10):
        p0 = np.uint64(0xD2511F53) * c0
        p1 = np.uint64(0xCD9E8D57) * c2
        c0, c1, c2, c3 = (
            (p1 >> _HALF_BITS) ^ c1 ^ k0,
            p1 & _LOW_32_BITS,
            (p0 >> _HALF_BITS) ^ c3 ^ k1,
            p0 & _LOW_32_BITS,
        )
        k0, k1 = (
            (k0 + np.uint64(0x9E3779B9)) & _LOW_32_BITS,
            (k1 + np.uint64(0xBB67AE85)) & _LOW_32_BITS,
        )
    return c0, c1, c2, c3


@strict_inline
def _polynomial(terms: tuple[np.float32, ...], z: np.float32) -> np.float32:
    """Return a polynomial in `z` by Horner's rule; `terms` has the highest power first."""
    total = terms[0]
    for index in range(1, len(terms)):
        total = total * z + terms[index]
    return total


@strict_inline
def _log(value: np.float32) -> np.float32:
    """Return the natural logarithm, by ln m = 2 atanh((m − 1)/(m + 1)) for a mantissa m near 1."""
    bits = np.float32(value).view(np.int32)
    exponent = np.int32(bits - _ROOT_HALF_BITS) >> 23
    mantissa = np.int32(bits - (exponent << 23)).view(np.float32)
    s = (mantissa - _ONE) / (mantissa + _ONE)
    return np.float32(np.int32(exponent)) * _LOG_2 + _TWO * s * _polynomial(_ATANH, s * s)


@strict_inline
def gaussian_pair(first: np.integer, second: np.integer) -> tuple[np.float32, np.float32]:
    """Return two unit Gaussians from two 32-bit words, by the Box–Muller transform.

    Their largest possible size is 6.6.
    """
    uniform = (np.float32(np.int32(np.uint32(first) >> 1)) + _HALF) * np.float32(2.0**-31)
    radius = np.sqrt(abs(_TWO * _log(uniform)))
    turns = np.float32(np.int32(second)) * np.float32(2.0**-32)
    sine, cosine = turns * _polynomial(_SINE, turns * turns), _polynomial(_COSINE, turns * turns)
    return radius * (cosine * cosine - sine * sine), radius * (_TWO * sine * cosine)


@strict
def fill_gaussians(
    key: np.uint64,
    particle: int,
    stream: int,
    first: int,
    rows: int,
    calls: int,
    out: np.ndarray,
) -> None:
    """Fill the flat `out` with up to 4 `rows` of unit Gaussians.

    Each row takes `PER_CALL` of them from each of `calls` counters, from `first` onward.
    """
    pairs = out.view(np.uint64)  # wide stores are twice as quick
    half = np.uint64(32)
    for row in range(rows):
        for call in range(calls):
            counter = first + call
            a, b, c, d = philox(key, counter, stream | row << _ROW_SHIFT | counter >> 32, particle)
            place = 2 * (row * calls + call)
            pairs[np.uint64(place)], pairs[np.uint64(place + 1)] = a | b << half, c | d << half
    for pair in range(2 * rows * calls):
        out[2 * pair], out[2 * pair + 1] = gaussian_pair(
            np.float32(out[2 * pair]).view(np.uint32), np.float32(out[2 * pair + 1]).view(np.uint32)
        )


def key_of(seed: int) -> int:
    """Return the generator's 64-bit key for a seed. It is itself a seed for the same fields."""
    if seed < 2**64:
        return seed
    return int.from_bytes(hashlib.sha256(str(seed).encode()).digest()[:8], "little")
