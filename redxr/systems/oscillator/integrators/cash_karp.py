"""Huang and Batelaan's integrator, which is the reference for all others."""

import math
from dataclasses import dataclass

import numpy as np

from redxr.core.arguments import positive
from redxr.fields.plane_waves.kernels import draw_phasors
from redxr.fields.plane_waves.modes import mode_table, waves_of
from redxr.model.integrator import Problem
from redxr.systems.oscillator.integrators.exact import natural_sampler
from redxr.systems.oscillator.integrators.numerical import (
    NumericalIntegrator,
    kernel_and_constants,
    with_events,
)
from redxr.systems.oscillator.integrators.step_limits import (
    fastest_frequency,
    monitor_limits,
    step_ends,
)
from redxr.systems.oscillator.integrators.thin_features import thin_feature_warnings
from redxr.systems.oscillator.kernels.monitors import has_ended
from redxr.systems.oscillator.kernels.runge_kutta import LAYOUT, Modes, path_kernel
from redxr.systems.oscillator.system import OscillatorModel
from redxr.systems.oscillator.time_scales import faintness

_DAMPING_PER_RTOL = 2  # energy gained in a radian, from the method's stability polynomial
_MOST_DAMPING = 1e-6  # that gain at the longest step, whatever the tolerance
_LEAST_RTOL = 1e-14
_STEPS_PER_PERIOD = 20  # at the least, as in the paper


@dataclass(frozen=True, kw_only=True)
class CashKarp(NumericalIntegrator):
    """Adaptive Runge–Kutta steps of fifth order for an `Oscillator`, as Huang and Batelaan took.

    It sums every mode of the field at every stage of a step. That makes it an independent check on
    the other integrators, and hundreds or thousands of times slower than the `Stepper`. A step is
    at most a twentieth of the shortest period that matters, and one ends at each sample.

    It solves any force, without a field or in a `VacuumField` that has no boundary. It alone takes
    ``dipole=False``, and is the default there. A run has the same ``status`` as with the `Stepper`.

    Parameters
    ----------
    rtol : float, default 1e-8
        The error allowed in one step, relative to the size of x and p plus about the ground
        state's; from 1e-14 to below 1. In a spectrum fainter than ħω/2 it shrinks with the motion.
        The steps change the damping slightly, and `simulate` warns if that matters beside the
        radiation.

    References
    ----------
    J. R. Cash and A. H. Karp, "A variable order Runge-Kutta method for initial value problems with
    rapidly varying right-hand sides", ACM Trans. Math. Softw. 16, 201 (1990).

    W. C.-W. Huang and H. Batelaan, "Dynamics Underlying the Gaussian Distribution of the Classical
    Harmonic Oscillator in Zero-Point Radiation", J. Comput. Methods Phys. 2013, 308538 (2013).

    Examples
    --------
    In the same field it gives the path of the closed form.

    >>> import redxr
    >>> system, field = redxr.Oscillator(), redxr.VacuumField(n_modes=500)
    >>> stepped, exact = (
    ...     redxr.simulate(system, field, seed=1, duration=100 * system.period, integrator=each)
    ...     for each in (redxr.CashKarp(), redxr.Exact())
    ... )
    >>> bool(abs(stepped.x - exact.x).max() < 1e-5 * system.sigma_x)
    True
    """

    rtol: float = 1e-8

    label = "cash_karp"
    _always_written = ("rtol",)
    layout = LAYOUT

    def __post_init__(self) -> None:
        self._settle(rtol=positive("rtol", self.rtol))
        if not _LEAST_RTOL <= self.rtol < 1:
            raise ValueError(f"rtol={self.rtol} cannot be met or met badly; give 1e-14 to 0.1")

    def refined(self) -> "CashKarp":
        return CashKarp(rtol=max(self.rtol / 100, _LEAST_RTOL))

    def _accuracy_warnings(self, model: OscillatorModel, duration: float) -> list[str]:
        omega = model.system.scales.omega
        width = min(line.width for line in model.lines)
        spurious = min(_DAMPING_PER_RTOL * self.rtol, _MOST_DAMPING) * omega
        # It matters once it is a percent of γ, and has changed the energy by a thousandth.
        if spurious < 0.01 * width or spurious * duration < 1e-3:
            return []
        return [
            f"rtol={self.rtol:g} changes the damping by about {spurious / width:.2g} γ: "
            f"give rtol={width / omega / 1000:.0e}, or use Stepper()"
        ]

    def start_warnings(self, problem: Problem) -> list[str]:
        step = self.longest_step(problem.model)
        return thin_feature_warnings(problem.model, problem.initial, step, self.rtol)

    def longest_step(self, model: OscillatorModel) -> float:
        return 2 * math.pi / (_STEPS_PER_PERIOD * fastest_frequency(model))

    def seconds(self, model: OscillatorModel, duration: float, samples: int) -> float:
        # Fitted on one machine: the step that a tolerance allows, and the cost of a mode in it.
        step = min(self.longest_step(model), (5000 * self.rtol) ** 0.2)
        steps = duration * model.system.scales.omega / step + samples
        return 6e-9 * steps * (40 + (mode_table(model.field).omega.size if model.field else 0))

    def _fill(
        self,
        problem: Problem,
        particles: range,
        times: np.ndarray,
        states: np.ndarray,
        out: np.ndarray,
        flags: np.ndarray,
    ) -> None:
        model = problem.model
        advance_path, constants = kernel_and_constants(path_kernel, model)
        limits = with_events(monitor_limits(model), problem)
        clocks = states[:, self.layout.clock]
        if limits.start_time > max(clocks[0], 0):
            clocks[:] = limits.start_time
        reached = clocks.min()
        pause = math.inf
        if problem.next_sample is not None:  # the step across the pause must keep its length
            pause = times[0]
            sample = problem.next_sample * model.system.scales.omega
            times = np.array([min(pause + 2 * self.longest_step(model), sample)])
        switches = step_ends(model, self.longest_step(model), reached, times[-1])[0]
        switches = switches[(switches > reached) & (switches < times[-1])]
        places = np.searchsorted(times, switches)
        stops = np.insert(times, places, switches), np.insert(np.arange(times.size), places, -1)
        # The kernel measures errors against the ground state's size, at the least.
        rtol = max(self.rtol * faintness(model), _LEAST_RTOL)
        settings = constants, limits, limits.can_end or None, rtol, self.longest_step(model)
        for index in np.flatnonzero(~has_ended(states[:, self.layout.fate])):
            results = states[index], out[index], flags[index]
            advance_path(*stops, pause, _modes(problem, particles[index]), *settings, *results)


def _modes(problem: Problem, particle: int) -> Modes:
    """Return the modes of one particle's field as the kernel takes them, in natural units."""
    system = problem.model.system
    field = problem.model.field
    if field is None:
        return Modes(np.empty(0), np.empty((3, 2, 0)), np.empty((3, 0)))
    scales = system.scales
    axes = system.dimensions if field.dipole else 3
    phasors = draw_phasors(natural_sampler(problem), np.array([particle]), axes)[0]
    k = np.empty((0, 3)) if field.dipole else waves_of(field, problem.seed, particle).k[::2]
    frequency = mode_table(field).omega / (2 * np.pi * scales.omega)
    return Modes(frequency, phasors, np.ascontiguousarray(k.T * scales.length / (2 * np.pi)))
