"""The counter-based generator behind every random number."""

import numpy as np

from redxr.kernels.compilation import inline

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
