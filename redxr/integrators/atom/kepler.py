"""The direct integration of an atom."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from redxr.core.arguments import flag, whole
from redxr.core.units import HBAR
from redxr.fields.continuous.field import ContinuousField
from redxr.integrators.atom.events import AtomIntegrator, events_of, ionised_above
from redxr.integrators.base import Arrays, Problem, ids_of
from redxr.kernels import kepler_atom as columns
from redxr.kernels import kepler_lanes as lanes
from redxr.kernels.octaves import new_shelf
from redxr.systems.atom.elements import energy_and_momentum
from redxr.systems.atom.system import AtomModel

_FEWEST_STEPS, _ENOUGH_STEPS, _MOST_STEPS = 8, 32, 100_000
_FINE_STEPS = 128  # from which the rough field's faint images would be the largest error of a path
_MOST_ORBITS = 1e9  # an hour for each atom
_SECONDS_A_STEP, _SECONDS_A_SAMPLE = 5e-8, 1e-7
_TYPICAL_LIFE = 0.3  # τ, of an atom in the field
_JITTER_TOP = 300  # Bohr frequencies; a band up to here has its trembling shown by default
_GENTLE = 0.05  # of the Bohr speed or radius: a trembling that hardly changes the elements
_STRONGEST_PERTURBATION = (
    0.25  # perturbation over the nucleus's pull, above which a step is refined
)
_OMITTED = 2.0  # rms of ξ/β in the six or so octaves above those that a close step reads
_NO_FIELD = ContinuousField(band=(1.0, 2.0))  # gives the kernel its types, and is never read


@dataclass(frozen=True, kw_only=True)
class Kepler(AtomIntegrator):
    """Follows the electron of an `Atom` along its path. It is an atom's default.

    Each step moves the electron exactly along a Kepler ellipse, and the field and the radiation
    reaction kick it between the steps. A run may last up to 10⁹ periods of the Bohr circle.
    Eccentric orbits are chaotic, so runs with different steps soon agree only in their statistics.

    Parameters
    ----------
    steps_per_orbit : int, default 32
        The number of steps on a circle, from 8 to 100,000. An eccentric orbit takes more, near the
        nucleus. A step feels only the frequencies that it resolves, as higher ones hardly change
        the orbit. `simulate` warns of fewer than 32.
    jitter : bool, optional
        Whether x and p include the trembling that the field gives even a free electron. Without it,
        they are those of the orbit about which the electron trembles. The speed of the trembling
        grows without bound with the band's highest frequency. So by default it is included only if
        that is at most 300 times the Bohr circle's frequency, which the default band's is not.

    Notes
    -----
    Every step compares its kick with the pull of the nucleus. Where the kick is not small, as when
    the electron passes the nucleus hardly further off than it trembles, finer steps take over.

    A run has the variable ``status``, which is 2 once the atom is ionised, 4 once it has plunged,
    and 1 if even the finer steps could not follow it. Such an atom is warned of, and is left out
    of all results. The variable ``event_time`` holds the time of any of these ends in s.

    Examples
    --------
    Without the field or the damping, an eccentric orbit keeps its energy.

    >>> import redxr
    >>> atom = redxr.Atom(damping=False)
    >>> ds = redxr.simulate(
    ...     atom,
    ...     None,
    ...     initial=atom.orbit(eccentricity=0.9),
    ...     duration=1000 * atom.period,
    ...     integrator=redxr.Kepler(steps_per_orbit=64),
    ... )
    >>> print(f"{ds.red.energy().compute().item() / atom.hartree:.9f}")
    -0.500000000
    """

    steps_per_orbit: int = 32
    jitter: bool | None = None

    label = "kepler"
    preference = 1
    lanes = lanes.LANES

    def __post_init__(self) -> None:
        self._settle(
            steps_per_orbit=whole(
                "steps_per_orbit", self.steps_per_orbit, _FEWEST_STEPS, _MOST_STEPS
            ),
            jitter=None if self.jitter is None else flag("jitter", self.jitter),
        )

    def _shows_jitter(self, model: AtomModel) -> bool:
        if model.field is None or self.jitter is not None:
            return bool(model.field and self.jitter)
        return model.field.intervals[-1][1] <= _JITTER_TOP * model.system.scales.omega

    def equation(self) -> dict[str, Any]:
        return {} if self.jitter is None else {"jitter": self.jitter}

    def parameters(self) -> dict[str, tuple[Any, str]]:
        return {"orbit_averaged": (False, "")}

    def seconds(self, model: AtomModel, duration: float, samples: int) -> float:
        life = _TYPICAL_LIFE * model.system.relaxation_time if model.field else math.inf
        steps = min(duration, life) / model.system.period * self.steps_per_orbit
        return steps * _SECONDS_A_STEP + samples * _SECONDS_A_SAMPLE

    def longest_duration(self, model: AtomModel) -> float:
        limit = _MOST_ORBITS * model.system.period
        return min(limit, model.field.longest_duration) if model.field else limit

    def warnings(self, model: AtomModel, duration: float) -> list[str]:
        found, scales = [], model.system.scales
        if self.steps_per_orbit < _ENOUGH_STEPS and (model.field or model.system.damping):
            found.append(
                f"steps_per_orbit={self.steps_per_orbit} misses harmonics of an eccentric orbit, "
                f"and biases its drift; give at least {_ENOUGH_STEPS}"
            )
        if model.field and self._shows_jitter(model):
            speed = math.sqrt(scales.reaction * model.field.noise_variance(1)) / scales.omega
            if speed > _GENTLE:
                found.append(
                    f"the field makes the electron tremble at {speed:.2g} of the Bohr speed, "
                    "which jolts its start and blurs its elements; give Kepler(jitter=False)"
                )
        elif model.field:
            distance = math.sqrt(scales.reaction * model.field.noise_variance(0))
            if distance > _GENTLE:
                found.append(
                    f"the field makes the electron tremble by {distance:.2g} of the Bohr radius, "
                    "which x leaves out, so its start and its elements are off by as much; lower "
                    "the temperature or z, or give ionised_above further from 0"
                )
        return found

    def advance(
        self, problem: Problem, particles: range, times: np.ndarray, state: np.ndarray | None
    ) -> tuple[Arrays, np.ndarray]:
        model, ids = problem.model, ids_of(particles)
        atom, field, scales = model.system, model.field or _NO_FIELD, model.system.scales
        states = self._start(problem, ids) if state is None else state.copy()
        rough = self.steps_per_orbit < _FINE_STEPS or not self._shows_jitter(model)
        pyramid = field.pyramid(problem.seed, axes := atom.dimensions, rough=rough)
        settings = columns.Settings(
            h=2 * math.pi / self.steps_per_orbit,
            reaction=scales.reaction * atom.damping,
            coupling=_coupling(model),
            rate=2.0 ** field.filters(rough=rough).coarsest / scales.omega,
            ionised_above=ionised_above(model),
            plunged_below=atom.plunged_below,
            # A longer step comes further in before the next one measures again.
            strongest=_STRONGEST_PERTURBATION * min(self.steps_per_orbit / _ENOUGH_STEPS, 1.0),
            omitted=_OMITTED * abs(_coupling(model)),
        )
        out, reached = np.full((ids.size, times.size, 2 * axes), np.nan), np.zeros(ids.size, int)
        shelf = new_shelf(pyramid, lanes.LANES)
        lanes.advance_atoms(
            settings, pyramid, shelf, ids, times * scales.omega, states, out, reached
        )
        out += self._jitter(problem, ids, times)
        ends = states[:, columns.STATUS], states[:, columns.TIME] / scales.omega
        return _variables(problem, ids, times, out) | events_of(reached, times.size, *ends), states

    def _jitter(self, problem: Problem, ids: np.ndarray, times: np.ndarray) -> Any:
        """What is added to the stepped position and velocity, over (particle, time, both)."""
        if not (model := problem.model).field or not self._shows_jitter(model):
            return 0.0
        axes, omega = model.system.dimensions, model.system.scales.omega
        parts = [model.field.noise(problem.seed, ids, times, axes, n) / omega**n for n in (0, 1)]
        return _coupling(model) * np.concatenate(parts, axis=-1)

    def _start(self, problem: Problem, ids: np.ndarray) -> np.ndarray:
        atom, states = problem.model.system, np.zeros((ids.size, columns.STATE_SIZE))
        start = np.concatenate(atom.natural_start(problem.initial), axis=1)[:, None]
        x, v = np.split((start - self._jitter(problem, ids, np.zeros(1)))[:, 0], 2, axis=1)
        states[:, columns.Q : columns.Q + atom.dimensions] = x
        states[:, columns.V : columns.V + atom.dimensions] = v
        states[:, columns.SHARE] = 0.5
        return states


def _coupling(model: AtomModel) -> float:
    scales = model.system.scales
    return math.copysign(math.sqrt(scales.reaction), scales.charge) if model.field else 0.0


def _variables(problem: Problem, ids: np.ndarray, times: np.ndarray, out: np.ndarray) -> Arrays:
    (x, v), model, wanted = np.split(out, 2, axis=-1), problem.model, problem.variables
    found = {
        name: each * problem.units[name] for name, each in (("x", x), ("p", v)) if name in wanted
    }
    if {"energy", "angular_momentum"} & set(wanted):
        energy, momentum = energy_and_momentum(x, v)
        found |= {"energy": energy * model.system.hartree, "angular_momentum": momentum * HBAR}
    if "field" in wanted:
        electric = (
            model.field.electrics(problem.seed, ids, times, x.shape[-1]) if model.field else 0
        )
        found["field"] = np.where(np.isnan(x), np.nan, electric)
    return found
