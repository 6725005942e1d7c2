"""The potential of a user's forces, computed again to check the one that a Dataset stores."""

from functools import partial
from typing import cast

import numpy as np

from redxr.analysis.own import Formula
from redxr.core.units import Scales
from redxr.ensemble.contents import RunData
from redxr.ensemble.graph import RECENT_USER_CODE
from redxr.forces import Force
from redxr.systems.oscillator.motion import users_forces


def potential_formula(run: RunData) -> Formula | None:
    """Return the formula of the stored potential, or None unless this process can evaluate it."""
    system, ds = run.models[0].system, run.ds
    has_every_axis = sorted(run.axes_of(run.models[0])) == [*range(system.dimensions)]
    if len({model.system for model in run.models}) > 1 or not has_every_axis:
        return None
    if ds.sizes.get("axis", 1) != system.dimensions:
        return None
    live = [_runnable(force) for force in users_forces(system) if force.potential]
    forces = [force for force in live if force]
    reads_velocity = any(force.potential and "v" in force.potential.used for force in forces)
    if len(forces) < len(live) or (reads_velocity and "p" not in ds):
        return None
    return partial(_potential, forces, system.scales, np.argsort(run.axes_of(run.models[0])))


def _runnable(stored: Force) -> Force | None:
    """Return an equal force that has its code, if one has been simulated in this process."""
    for force in reversed(list(RECENT_USER_CODE)):
        code = force.potential if isinstance(force, Force) and force == stored else None
        # Code that reads something which no digest can follow may be another function.
        if code and code.payload and not code.unidentified:
            return cast(Force, force)
    return None


def _potential(
    forces: list[Force],
    scales: Scales,
    places: np.ndarray,
    x: np.ndarray,
    p: np.ndarray,
    times: np.ndarray,
) -> np.ndarray:
    state = np.zeros((len(times), 2, 3))
    state[:, 0, : places.size] = x[:, places] / scales.length
    state[:, 1, : places.size] = p[:, places] / scales.momentum
    total = np.where(np.isfinite(state).all(axis=(1, 2)), 0.0, np.nan)
    for force in forces:
        law, parameters = force.energy_law(scales, places.size)
        for index in np.flatnonzero(np.isfinite(total)):
            position, velocity = map(tuple, state[index].tolist())
            total[index] += law(position, velocity, float(times[index] * scales.omega), parameters)
    return total * scales.energy
