"""The revolution that atoms have in common, from their state at one time."""

from collections.abc import Iterator

import numpy as np

from redxr.analysis.own import CoherentTerm
from redxr.systems.atom.elements import energy_and_momentum
from redxr.systems.atom.system import AtomModel

_OVERTONES = 4  # of an ellipse, beyond the harmonics that a circle's moments have


def orbital_terms(
    model: AtomModel, x: np.ndarray, v: np.ndarray, times: np.ndarray, order: int
) -> Iterator[CoherentTerm]:
    """Yield the harmonics of the orbits that pass x and v, in Bohr's units, at the first time."""
    energy, momentum = energy_and_momentum(x, v)
    if not (is_bound := energy < 0).any():
        return
    x, v, a, momentum = x[is_bound], v[is_bound], -0.5 / energy[is_bound], momentum[is_bound]
    # Kepler's equation gives the mean anomaly from e cos E and e sin E.
    cosine, sine = 1 - np.linalg.norm(x, axis=1) / a, (x * v).sum(axis=1) / a**0.5
    anomaly, eccentricity = np.arctan2(sine, cosine) - sine, np.median(np.hypot(sine, cosine))
    # A circle has no anomaly, but a mean velocity shows a common phase too.
    common_velocity = np.linalg.norm(v.mean(axis=0)) / np.linalg.norm(v, axis=1).mean()

    # The phases spread with the frequencies, which the field diffuses and radiation raises.
    scales, frequencies = model.system.scales, a**-1.5
    t, a, momentum = (times - times[0]) * scales.omega, np.median(a), np.median(momentum)
    diffusion = bool(model.field) * scales.reaction * a**-0.5 / momentum**10  # of E, roughly
    power = model.system.damping * scales.reaction * a**-1.5 / momentum**5
    variance = frequencies.var() * t**2 + (3 * diffusion * t**3 + (1.5 * power * t**2) ** 2) / a

    for harmonic in range(1, order + _OVERTONES + 1):
        coherence = max(abs(np.exp(1j * harmonic * anomaly).mean()), common_velocity**harmonic)
        if coherence > min(3.5 / len(x) ** 0.5, 0.8):  # which random phases would not give
            size = 1 if harmonic <= order else eccentricity ** (harmonic - order) / harmonic
            weights = coherence * size * np.exp(-(harmonic**2) * variance / 2)
            yield CoherentTerm(float(np.median(frequencies)) * scales.omega, harmonic, weights)
