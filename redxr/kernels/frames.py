"""Gaussian noise in a band, from frames of random spectra that fade into one another.

The counters are frozen: a seed, a particle id and a band name one field for good.
"""

from typing import NamedTuple

import numpy as np

from redxr.kernels.compilation import kernel
from redxr.kernels.gaussians import PER_CALL, fill_gaussians
from redxr.kernels.lane_fft import POINT, FFTPlan, transform
from redxr.kernels.packs import WIDTH, load_pack, store_pack
from redxr.kernels.philox import FRAME_STREAMS


class Spectrum(NamedTuple):
    """Everything but the particle id and the frame's number that decides a frame."""

    key: np.uint64
    places: np.ndarray  # of each frequency in the transform's input
    sizes: np.ndarray  # of its real and of its imaginary part, rms
    window: np.ndarray  # over the frame's samples
    hop: int  # samples from one frame's middle to the next


@kernel
def add_frames(
    spectrum: Spectrum,
    tables: FFTPlan,
    particles: np.ndarray,
    axes: int,
    first_sample: int,
    data: np.ndarray,
    out: np.ndarray,
) -> None:
    """Fill the flat `out` (sample, axis, real or imaginary, lane); `data` is scratch."""
    key, places, sizes, window, hop = spectrum
    half, count = window.size // 2, out.size // (axes * POINT)
    calls = (2 * sizes.size + PER_CALL - 1) // PER_CALL
    noise, lanes = np.empty(calls * PER_CALL, np.float32), np.zeros(sizes.size * POINT, data.dtype)
    out[:] = 0
    for frame in range(
        (first_sample - half) // hop + 1, (first_sample + count + half - 1) // hop + 1
    ):
        start = frame * hop - half - first_sample
        for axis in range(axes):
            stream = FRAME_STREAMS | axis << 20
            for lane in range(particles.size):
                fill_gaussians(key, particles[lane], stream, frame * calls, 1, calls, noise)
                for part in range(2 * sizes.size):
                    lanes[np.uint64(part * WIDTH + lane)] = noise[part]
            data[:] = 0
            for index in range(sizes.size):
                for part in (0, WIDTH):
                    drawn = load_pack(lanes, index * POINT + part)
                    store_pack(data, places[index] + part, sizes[index] * drawn)
            transform(data, tables.twiddles)
            for sample in range(max(-start, 0), min(window.size, count - start)):
                at = ((start + sample) * axes + axis) * POINT
                for part in (0, WIDTH):
                    faded = window[sample] * load_pack(data, sample * POINT + part)
                    store_pack(out, at + part, load_pack(out, at + part) + faded)
