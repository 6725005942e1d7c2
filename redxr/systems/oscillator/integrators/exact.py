"""The closed-form solution of linear systems."""

from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np

from redxr.core.arguments import flag
from redxr.fields.mirrors import mirrors_of
from redxr.fields.plane_waves.kernels import Sampler
from redxr.fields.plane_waves.modes import frequencies_of, imaging_of, mode_table, sampler_of
from redxr.fields.plane_waves.vacuum import VacuumField
from redxr.kernels.blas import serial_blas
from redxr.model.integrator import Arrays, Integrator, Problem, ids_of
from redxr.model.system import VECTORS
from redxr.systems.oscillator.integrators.mode_sums import Frequencies, Response, sum_modes
from redxr.systems.oscillator.motion import is_linear, linear_motion
from redxr.systems.oscillator.system import Oscillator, OscillatorModel

_RESONANT_GAPS = 0.05  # closer to a pole, in units of Δω, a mode counts as resonant
_RESONANT_TONE = 1e-6  # closer to a pole, a drive's steady response would cost six digits


def natural_sampler(problem: Problem) -> Sampler:
    """Return the sampler of the problem's plane waves, in natural units. It needs a field."""
    assert problem.model.field is not None
    return sampler_of(problem.model.field, problem.seed, problem.units["field"])


@dataclass(frozen=True, kw_only=True)
class Exact(Integrator):
    """The closed form for a linear `Oscillator`, which takes no steps.

    The motion is the sum of the steady response to each mode of the field, and of a transient that
    meets the start. A sample therefore costs the same however late it is.

    It solves the spring with any `MagneticField` and `Drive`, without a field or in a `VacuumField`
    with ``dipole=True``, and is the default for those. It alone takes a `Mirror` or a `Cavity`.

    Parameters
    ----------
    boyer : bool, default False
        True keeps the radiation reaction in the form that Boyer used, mΓ times the third derivative
        of x, where Γ = q²/(6πε₀mc³). A mode of frequency ω then moves a spring of frequency ω₀ in
        proportion to 1/(ω₀² − ω² − iΓω³), in place of 1/(ω₀² − ω² − iΓω₀²ω). Only the steady state
        of that equation is solved, so it needs ``initial="steady"``, and takes neither a `Drive`
        nor a boundary.

    References
    ----------
    T. H. Boyer, "Random electrodynamics: The theory of classical electrodynamics with classical
    electromagnetic zero-point radiation", Phys. Rev. D 11, 790 (1975).

    Examples
    --------
    The two forms of the reaction give nearly the same path.

    >>> import redxr
    >>> system, field = redxr.Oscillator(), redxr.VacuumField()
    >>> usual, boyers = (
    ...     redxr.simulate(system, field, seed=1, initial="steady", integrator=each)
    ...     for each in (redxr.Exact(), redxr.Exact(boyer=True))
    ... )
    >>> bool(abs(usual.x - boyers.x).max() < 0.01 * system.sigma_x)
    True
    """

    boyer: bool = False

    label = "exact"
    _always_written = ("boyer",)
    systems = (Oscillator,)
    fields = (VacuumField,)
    preference = 2
    can_continue = True

    def __post_init__(self) -> None:
        self._settle(boyer=flag("boyer", self.boyer))

    def refusal(self, model: OscillatorModel) -> str | None:
        if model.system.until:
            return "it takes no steps, which until needs; use Stepper(), or leave integrator=None"
        if not is_linear(model.system):
            force = next(force for force in model.system.forces if not force.linear)
            return f"{force!r} has no closed form; use Stepper(), or leave integrator=None"
        if model.field and not model.field.dipole:
            return "dipole=False is nonlinear; use CashKarp(), or leave integrator=None"
        mirrors = mirrors_of(model.field)
        if self.boyer and mirrors:
            return f"Boyer's form has the reaction of free space, not of {mirrors!r}; use Exact()"
        tones = [force.tones(model.system.scales) for force in model.system.forces]
        if self.boyer and (model.start != "steady" or any(tones)):
            return "Boyer's form has an undriven steady state only; give initial='steady', no Drive"
        return None

    def equation(self) -> dict[str, Any]:
        return {"boyer": True} if self.boyer else {}

    def seconds(self, model: OscillatorModel, duration: float, samples: int) -> float:
        count = mode_table(model.field).omega.size if model.field else 0
        # Nanoseconds, fitted on one machine: drawing a mode, summing it, and writing a sample.
        return model.system.dimensions * 1e-9 * (count * (7 + min(samples / 6, 90)) + 40 * samples)

    def advance(
        self, problem: Problem, particles: range, times: np.ndarray, state: np.ndarray | None
    ) -> tuple[Arrays, None]:
        system = problem.model.system
        if problem.start_time:  # a free motion makes up the difference from the driven one
            driven = Problem(problem.model, problem.seed, ("x", "p"))
            then, _ = self.advance(driven, particles, np.array([problem.start_time]), None)
            problem = problem._replace(initial=problem.initial - np.hstack([then["x"], then["p"]]))
        times = times * system.scales.omega
        shape = (len(problem.variables), len(particles), times.size, system.dimensions)
        with serial_blas():
            values = (
                self._motion_in_field(problem, particles, times) if problem.model.field else None
            )
            arrays = dict(zip(problem.variables, values or np.zeros(shape), strict=True))
            for motion in _deterministic_motions(problem, times):
                for index, name in enumerate("xp"):
                    if name in arrays:
                        arrays[name] += problem.units[name] * motion[:, :, index]
        return arrays, None

    def _motion_in_field(
        self, problem: Problem, particles: range, times: np.ndarray
    ) -> list[np.ndarray]:
        """Return the motion that the field causes, for each variable: (particle, time, axis)."""
        dimensions = problem.model.system.dimensions
        response = vacuum_response(problem.model, problem.variables, self.boyer)
        field = problem.model.field
        sampler = natural_sampler(problem)
        imaging = imaging_of(field) if mirrors_of(field) else None
        sums = sum_modes(response, sampler, ids_of(particles), dimensions, times, imaging)
        axes = response.motion.dimensions
        sums = sums.reshape(len(problem.variables), axes, len(particles), -1, times.size)
        shape = (len(particles), times.size, dimensions)
        return [np.ascontiguousarray(part.transpose(1, 3, 0, 2).reshape(shape)) for part in sums]


@lru_cache(maxsize=8)
def vacuum_response(model: OscillatorModel, variables: tuple[str, ...], boyer: bool) -> Response:
    """Return the response of the `variables`, in SI, to each mode of the model's field."""
    problem = Problem(model, 0, variables)
    assert model.field is not None
    motion = linear_motion(model.system, model.field)
    omega = model.system.scales.omega
    if not (motion.gyration or motion.springs):  # each axis is then a particle in one dimension
        motion = motion._replace(dimensions=1)
    axes = motion.dimensions
    first_rows = np.array([axes * [*VECTORS].index(name) for name in problem.variables])
    gap = 2 * np.pi / (model.integration_time * omega)
    return Response(
        motion,
        Frequencies(*frequencies_of(model.field, omega)),
        rows=np.add.outer(first_rows, np.arange(axes)).ravel(),
        units=np.repeat([problem.units[name] for name in problem.variables], axes),
        resonant_within=None if model.start == "steady" else _RESONANT_GAPS * gap,
        boyer=boyer,
    )


def _deterministic_motions(problem: Problem, times: np.ndarray) -> list[np.ndarray]:
    """Return the motions that a given start and each drive add, in natural units.

    Each is over (particle or 1, time, x or v, axis).
    """
    system = problem.model.system
    motion = linear_motion(system, problem.model.field)
    axes = system.dimensions
    motions = []
    if problem.initial is not None:
        propagator = motion.propagator(times - problem.natural_start_time)
        motions.append(np.tensordot(problem.natural_initial(), propagator, (1, 2)))
    for force in system.forces:
        for tone in force.tones(system.scales):
            frequencies = Frequencies(np.array([tone.frequency]), np.zeros(1))
            rows = np.arange(2 * axes)
            response = Response(
                motion, frequencies, rows, np.ones(2 * axes), resonant_within=_RESONANT_TONE
            )
            phasor = np.array(tone.phasor[:axes], complex).view(float)
            motions.append((response.matrix(times) @ phasor).reshape(2 * axes, -1).T)
    return [motion.reshape(-1, times.size, 2, axes) for motion in motions]
