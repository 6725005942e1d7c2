"""A wave packet in a fixed one-dimensional potential, without steps. All is in natural units."""

import numpy as np
from scipy import fft

from redxr.theory.packet_grid import Leak, PacketGrid

_MOST_DIAGONALISED_POINTS = 2000  # their diagonalisation takes a second or two
_STEEPEST = 1e4  # times the top kinetic energy: a higher wall would only add rounding errors
_CHECKS = 256  # times at which the rim is watched, beside those asked for
_BATCH = 64  # times in one matrix product
_GOLDEN = (5**0.5 - 1) / 2  # spreads the checks so that no period can hide from them


def has_spectrum(grid: PacketGrid) -> bool:
    """Whether `follow_by_spectrum` applies."""
    small = len(grid.axes) == 1 and grid.axes[0].size <= _MOST_DIAGONALISED_POINTS
    return small and grid.fixed is not None and not grid.lights


def follow_by_spectrum(grid: PacketGrid, times: np.ndarray) -> np.ndarray | Leak:
    """The moments at each time, or how the packet got out."""
    from scipy.linalg import circulant, eigh

    psi, kinetic, potential = grid.first_wave(), grid.numbers[0] ** 2 / 2, grid.binding(0.0)
    potential = (potential - potential[abs(psi).argmax()]).clip(max=_STEEPEST * kinetic.max())
    energies, states = eigh(circulant(fft.ifft(kinetic).real) + np.diag(potential), driver="evd")
    amplitudes, rows, wanted = psi @ states, {}, set(times)
    # Early times too: once a packet has wrapped round, it no longer shows which end it met.
    shares = np.append(np.arange(_CHECKS) * _GOLDEN % 1, _GOLDEN ** np.arange(0, 30, 0.5))
    stops = np.union1d(times, times[-1] * shares)
    for batch in np.array_split(stops, -(-stops.size // _BATCH)):
        turned = np.exp(-1j * np.outer(batch, energies)) * amplitudes
        waves = turned.real @ states.T + 1j * (turned.imag @ states.T)
        for t, wave in zip(batch, waves, strict=True):
            if leak := grid.leak(wave, t):
                return leak
            if t in wanted:
                rows[t] = grid.moments(wave, t)
    return np.array([rows[time] for time in times])
