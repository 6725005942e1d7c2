"""The counter-based generator behind every random number, and Gaussians drawn from it."""

import hashlib
import math

import numpy as np

from redxr.kernels.compilation import inline, strict, strict_inline

# The counter-based generator behind every random number.

# Each use has streams of its own. The plane waves have 0 and 1, and these mark the others.
OCTAVE_STREAMS, DIFFUSION_STREAMS, BRIDGE_STREAMS = 1 << 31, 1 << 30, 1 << 29
FRAME_STREAMS, SLIT_STREAMS = 1 << 28, 1 << 26

_LOW = np.uint64(0xFFFFFFFF)
_HALF_BITS = np.uint64(32)

Words = tuple[np.uint64, np.uint64, np.uint64, np.uint64]


@inline
def philox(key: np.uint64, index: int, stream: int, particle: int) -> Words:
    """Philox4x32-10 (Salmon et al. 2011): four 32-bit words."""
    k0, k1 = key & _LOW, key >> _HALF_BITS
    c0, c1 = np.uint64(index) & _LOW, np.uint64(stream) & _LOW
    c2, c3 = np.uint64(particle) & _LOW, np.uint64(particle) >> _HALF_BITS
    for _ in range(10):
        p0 = np.uint64(0xD2511F53) * c0
        p1 = np.uint64(0xCD9E8D57) * c2
        c0, c1, c2, c3 = (
            (p1 >> _HALF_BITS) ^ c1 ^ k0,
            p1 & _LOW,
            (p0 >> _HALF_BITS) ^ c3 ^ k1,
            p0 & _LOW,
        )
        k0, k1 = (k0 + np.uint64(0x9E3779B9)) & _LOW, (k1 + np.uint64(0xBB67AE85)) & _LOW
    return c0, c1, c2, c3


# Unit Gaussians in single precision, which are the same on every processor.
#
# The counters and the arithmetic are frozen: a seed and a particle id name one field for good.

PER_CALL = 4  # Gaussians from one counter

_ONE, _HALF, _TWO = np.float32(1), np.float32(0.5), np.float32(2)
_ROOT_HALF = np.float32(math.sqrt(0.5)).view(np.int32)
_LOG_2 = np.float32(math.log(2))
# Taylor series, highest power first: of atanh(s)/s, sin(πr)/r and cos(πr), in s² or r².
_ATANH = tuple(np.float32(1 / n) for n in (9, 7, 5, 3, 1))
_SINE = tuple(
    np.float32((-1) ** (n // 2) * math.pi**n / math.factorial(n)) for n in range(11, 0, -2)
)
_COSINE = tuple(
    np.float32((-1) ** (n // 2) * math.pi**n / math.factorial(n)) for n in range(12, -1, -2)
)
_ROW_SHIFT = 20  # in a stream, below which stand the high bits of the counter


@strict_inline
def _series(terms: tuple[np.float32, ...], z: np.float32) -> np.float32:
    total = terms[0]
    for index in range(1, len(terms)):
        total = total * z + terms[index]
    return total


@strict_inline
def _log(value: np.float32) -> np.float32:
    bits = np.float32(value).view(np.int32)
    exponent = np.int32(bits - _ROOT_HALF) >> 23
    mantissa = np.int32(bits - (exponent << 23)).view(np.float32)
    s = (mantissa - _ONE) / (mantissa + _ONE)
    return np.float32(np.int32(exponent)) * _LOG_2 + _TWO * s * _series(_ATANH, s * s)


@strict_inline
def gaussian_pair(first: np.integer, second: np.integer) -> tuple[np.float32, np.float32]:
    """Box and Muller's, from two 32-bit words. They reach 6.6."""
    uniform = (np.float32(np.int32(np.uint32(first) >> 1)) + _HALF) * np.float32(2.0**-31)
    radius = np.sqrt(abs(_TWO * _log(uniform)))
    turns = np.float32(np.int32(second)) * np.float32(2.0**-32)
    sine, cosine = turns * _series(_SINE, turns * turns), _series(_COSINE, turns * turns)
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
    """Fill the flat `out` with up to 4 `rows` of Gaussians, from the counters `first` onward."""
    pairs, half = out.view(np.uint64), np.uint64(32)  # wide stores are twice as quick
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


# From a user's seed to the key of the random numbers.


def key_of(seed: int) -> int:
    """The generator's 64-bit key. It is itself a seed for the same fields."""
    if seed < 2**64:
        return seed
    return int.from_bytes(hashlib.sha256(str(seed).encode()).digest()[:8], "little")
