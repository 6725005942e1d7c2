"""Probability densities and moments of the quantum and the classical oscillator."""

import math

import numpy as np
from numpy.typing import ArrayLike

from redxr.core.arguments import finite_array, positive, shown, si_unit_of, whole


def gaussian_density(values: ArrayLike, sigma: float) -> np.ndarray:
    """The density of x or p in a spring's quantum ground state, or in a thermal state.

    It is the Gaussian of mean zero, which is also the classical theory's result for a spring.

    Parameters
    ----------
    values : array_like
        Positions in m or momenta in kg m/s.
    sigma : float
        The standard deviation in the same unit, such as ``system.sigma_x``.

    Returns
    -------
    numpy.ndarray
        Shaped like `values`, in the inverse of that unit; of the SI unit, if either carries one.

    Examples
    --------
    >>> import redxr
    >>> sigma = redxr.Oscillator().sigma_x
    >>> (redxr.theory.gaussian_density([0, sigma], sigma) * sigma).round(3)
    array([0.399, 0.242])

    References
    ----------
    W. C.-W. Huang and H. Batelaan, "Dynamics Underlying the Gaussian Distribution of the Classical
    Harmonic Oscillator in Zero-Point Radiation", J. Comput. Methods Phys. 2013, 308538, derive it
    from Boyer's moments.
    """
    unit = si_unit_of("sigma", sigma) or si_unit_of("values", values)
    sigma = positive("sigma", sigma, unit)
    scaled = finite_array("values", values, unit, "any") / sigma
    return np.exp(-(scaled**2) / 2) / (sigma * math.sqrt(2 * math.pi))


def rayleigh_density(amplitudes: ArrayLike, sigma: float) -> np.ndarray:
    """The density of the amplitude of an oscillation whose position is Gaussian.

    For the amplitude A and the position's width σ, it is (A/σ²) exp(−A²/2σ²), which peaks at σ.

    Parameters
    ----------
    amplitudes : array_like
        In m.
    sigma : float
        The position's standard deviation in m.

    Returns
    -------
    numpy.ndarray
        In 1/m, shaped like `amplitudes`.

    Examples
    --------
    >>> import redxr
    >>> redxr.theory.rayleigh_density([0.5, 1, 2], sigma=1).round(3)
    array([0.441, 0.607, 0.271])
    """
    sigma = positive("sigma", sigma, "m")
    scaled = finite_array("amplitudes", amplitudes, "m", "any").clip(0) / sigma
    return scaled * np.exp(-(scaled**2) / 2) / sigma


def classical_density(edges: ArrayLike, amplitude: ArrayLike) -> np.ndarray:
    """The density of the position in an oscillation of fixed amplitude, averaged over bins.

    For the amplitude A it is 1/(π√(A² − x²)), which is infinite at the turning points ±A.

    Parameters
    ----------
    edges : array_like
        Increasing edges of the bins, in m.
    amplitude : array_like
        One amplitude or several, in m.

    Returns
    -------
    numpy.ndarray
        In 1/m, shaped like `amplitude` with a last axis for the bins.

    Examples
    --------
    >>> import redxr
    >>> redxr.theory.classical_density([-1, -0.5, 0.5, 1], amplitude=1).round(3)
    array([0.667, 0.333, 0.667])

    References
    ----------
    W. C.-W. Huang and H. Batelaan, "Dynamics Underlying the Gaussian Distribution of the Classical
    Harmonic Oscillator in Zero-Point Radiation", J. Comput. Methods Phys. 2013, 308538, rebuild the
    Gaussian from these densities.
    """
    borders = finite_array("edges", edges, "m", "any")
    if borders.ndim != 1 or borders.size < 2 or (np.diff(borders) <= 0).any():
        raise ValueError(f"edges={shown(edges)} make no bins; give two or more increasing values")
    size = abs(finite_array("amplitude", amplitude, "m", "any"))[..., None]
    angles = np.arcsin(borders.clip(-size, size) / np.where(size > 0, size, 1))
    angles = np.where(size > 0, angles, np.sign(borders) * np.pi / 2)
    return np.diff(angles) / (np.pi * np.diff(borders))


def boyer_moment(order: int) -> float:
    """Boyer's moment ⟨xⁿ⟩/σₓⁿ of a spring in the zero-point field, which is the ground state's.

    Here σₓ is the standard deviation of the position x.

    Parameters
    ----------
    order : int
        The power n, from 0 to 300.

    Returns
    -------
    float
        The pure number n!/((n/2)! 2^(n/2)) for even n, and 0 for odd n.

    Examples
    --------
    >>> import redxr
    >>> [redxr.theory.boyer_moment(n) for n in (2, 3, 4, 6)]
    [1.0, 0.0, 3.0, 15.0]

    References
    ----------
    T. H. Boyer, "Random electrodynamics: The theory of classical electrodynamics with classical
    electromagnetic zero-point radiation", Phys. Rev. D 11, 790 (1975).

    W. C.-W. Huang and H. Batelaan, "Dynamics Underlying the Gaussian Distribution of the Classical
    Harmonic Oscillator in Zero-Point Radiation", J. Comput. Methods Phys. 2013, 308538, review the
    moments that Boyer found in that year.
    """
    order = whole("order", order, 0, 300)
    return 0.0 if order % 2 else float(math.prod(range(order - 1, 0, -2)))
