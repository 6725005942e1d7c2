"""The frequency that sets the scales of a well that has no spring."""

import math
from collections.abc import Sequence

import numpy as np

from redxr.core.units import Scales
from redxr.forces import Force
from redxr.forces.kernels import Law
from redxr.kernels.vectors import ZERO

_STEP = 10 ** (1 / 16)  # between trial frequencies
_DECADES = 30  # down from where radiation reaction is no longer weak
_PHASES = (0.0, 0.7, 1.9, 3.1)  # at which a force that changes in time is tried
_DISTANCES = np.geomspace(1e-3, 1e9, 4000)  # at which a well is sought, in the smallest length


def reference_frequency(forces: Sequence[Force], mass: float, charge: float, axes: int) -> float:
    """In rad/s, to two digits; 0 if the forces are the same everywhere.

    It is that of the spring whose force, across its own ground state, equals theirs.
    """
    highest = Scales(0.1 / Scales(1.0, mass, charge).reaction, mass, charge)
    # Noise would set a scale of its own, so a random force counts only if no other gives one.
    for some in ([force for force in forces if not force.is_random], forces):
        if some and (found := _about(np.zeros(3), some, highest, axes)):
            return found
    centre = _tabulated_well(forces, highest, axes)
    return 0.0 if centre is None else _about(centre, forces, highest, axes)


def _about(centre: np.ndarray, forces: Sequence[Force], highest: Scales, axes: int) -> float:
    """`centre` is in m."""
    for omega in highest.omega / _STEP ** np.arange(round(_DECADES / math.log10(_STEP))):
        scales = Scales(float(omega), highest.mass, highest.charge)
        laws, middle = [force.law(scales, axes) for force in forces], centre / scales.length
        for axis, phase in ((axis, phase) for axis in range(axes) for phase in _PHASES):
            ahead, behind = (
                _force(laws, middle + side * np.eye(3)[axis], phase)[axis] for side in (1.0, -1.0)
            )
            if abs(behind - ahead) >= 2:
                return float(f"{omega * _STEP**0.5:.2g}")
    return 0.0


def _force(laws: list[Law], place: np.ndarray, phase: float) -> list[float]:
    parts = (law.force((*place,), ZERO, phase, law.parameters) for law in laws)
    return [sum(axis) for axis in zip(*parts, strict=True)]


def _tabulated_well(forces: Sequence[Force], scales: Scales, axes: int) -> np.ndarray | None:
    """The nearest minimum along x, in m, of forces whose tables are not about the origin."""
    laws = [force.law(scales, axes) for force in forces]
    places = np.outer(np.concatenate([-_DISTANCES[::-1], _DISTANCES]), (1.0, 0.0, 0.0))
    along = np.array([_force(laws, place, 0.0)[0] for place in places])
    minima = places[:-1][(along[:-1] > 0) & (along[1:] <= 0)]
    if not (minima.size and np.isnan(along).any()):
        return None
    return minima[abs(minima[:, 0]).argmin()] * scales.length
