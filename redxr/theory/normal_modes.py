"""The quantum state of coupled springs, which is also the classical theory's."""

import numpy as np

from redxr.core.units import Scales, thermal_factor


def gaussian_widths(
    stiffness: np.ndarray, scales: Scales, temperature: float
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """σₓ (m), σₚ (kg m/s) and the energy (J) along each axis, of a natural `stiffness` matrix."""
    squares, modes = np.linalg.eigh((stiffness + stiffness.T) / 2)
    frequencies = np.sqrt(squares)
    energies = (
        frequencies / 2 * [thermal_factor(f * scales.omega, temperature) for f in frequencies]
    )
    x2, p2 = modes**2 @ (energies / squares), modes**2 @ energies
    return scales.length * np.sqrt(x2), scales.momentum * np.sqrt(p2), scales.energy * p2
