"""Where an atom's electron starts."""

import numpy as np

from redxr.model.draws import uniform_numbers
from redxr.model.integrator import Problem
from redxr.systems.atom.system import Atom

_HALVINGS = 60  # of the interval that holds the solution of Kepler's equation


def natural_starts(problem: Problem, particles: range) -> tuple[np.ndarray, np.ndarray]:
    """Return x and v of `particles` at the start, over (particle or 1, axis), in Bohr's units."""
    atom = problem.model.system
    if problem.initial is None and problem.model.start == "microcanonical":
        return _microcanonical(atom, problem.seed, particles)
    return atom.natural_start(problem.initial)


def _microcanonical(atom: Atom, seed: int, particles: range) -> tuple[np.ndarray, np.ndarray]:
    """Return states that fill the phase space evenly at the Bohr circle's energy.

    In action–angle variables the angles are then uniform, and so is L² in space or L in a plane.
    Orbits that would count as plunged from the start are left out.
    """
    size, phase, perihelion, tilt, node = uniform_numbers(seed, particles, 5)
    power = atom.dimensions - 1
    least = atom.plunged_below**power
    momentum = (least + (1 - least) * size) ** (1 / power)
    e = np.sqrt(1 - momentum**2)
    anomaly = _eccentric_anomaly(2 * np.pi * phase, e)
    cos, sin = np.cos(anomaly), np.sin(anomaly)
    # In the orbit's plane, as complex numbers.
    x = cos - e + 1j * momentum * sin
    v = (-sin + 1j * momentum * cos) / (1 - e * cos)
    along_z = 2 * tilt - 1 if atom.dimensions == 3 else np.where(tilt < 0.5, -1.0, 1.0)

    def oriented(vector: np.ndarray) -> np.ndarray:
        vector = vector * np.exp(2j * np.pi * perihelion)
        level = (vector.real + 1j * along_z * vector.imag) * np.exp(2j * np.pi * node)
        parts = level.real, level.imag, np.sqrt(1 - along_z**2) * vector.imag
        return np.stack(parts[: atom.dimensions], axis=1)

    # An orbit is chaotic, and single precision hides how a library has rounded its sines.
    x, v = (oriented(vector).astype(np.float32).astype(float) for vector in (x, v))
    speed = np.sqrt(2 / np.sqrt((x * x).sum(axis=1)) - 1)
    return x, v * (speed / np.sqrt((v * v).sum(axis=1)))[:, None]


def _eccentric_anomaly(mean: np.ndarray, e: np.ndarray) -> np.ndarray:
    """Return the solution E of Kepler's equation E − e sin E = `mean`, from 0 to 2π."""
    anomaly = np.full(mean.shape, np.pi)
    for halving in range(1, _HALVINGS):
        anomaly -= np.sign(anomaly - e * np.sin(anomaly) - mean) * (np.pi / 2**halving)
    return anomaly
