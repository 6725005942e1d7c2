"""Quantum mechanics for a run with a standing wave, at the time of its samples."""

from functools import lru_cache

import numpy as np

from redxr import theory
from redxr.ensemble.contents import RunData
from redxr.forces import StandingWave
from redxr.systems.oscillator.system import OscillatorModel
from redxr.systems.results import NotCoveredError
from redxr.theory.master_equation import DampedEvolution

_PLACES = np.linspace(-22, 22, 4401)  # natural units; they hold the highest level that is solved


def cat_state(data: RunData) -> tuple[np.ndarray, DampedEvolution]:
    """Places in m, and the state that has had the same start and damping as the only run."""
    model = data.models[0]
    forces, field = model.system.forces, model.field
    if not (forces and all(isinstance(force, StandingWave) for force in forces)):
        raise NotCoveredError
    is_plain = field and field.is_complete and field.dipole and not field.boundary
    if not (is_plain and model.start == "steady" and data.has_clock and data.times.size == 1):
        raise NotCoveredError
    return _solved(model, data.times.item())


@lru_cache(maxsize=16)
def _solved(model: OscillatorModel, time: float) -> tuple[np.ndarray, DampedEvolution]:
    x = _PLACES * model.system.scales.length
    return x, theory.lindblad(model.system, [time], x=x, temperature=model.temperature)
