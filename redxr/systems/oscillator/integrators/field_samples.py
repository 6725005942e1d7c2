"""Each particle's field as complex samples on a coarse grid, which the steps interpolate."""

import math
from abc import ABC, abstractmethod
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from redxr.fields.continuous import synthesis
from redxr.fields.continuous.field import ContinuousField
from redxr.fields.continuous.synthesis import (
    OVERSAMPLING,
    spline_response,
    spline_weights,
    taps_before,
)
from redxr.fields.plane_waves.kernels import Projector
from redxr.fields.plane_waves.modes import mode_table
from redxr.kernels.fourier_sums import POINT, SumPlan, aligned, sum_waves
from redxr.kernels.simd import WIDTH
from redxr.model.integrator import Problem
from redxr.systems.oscillator.integrators.exact import natural_sampler, vacuum_response
from redxr.systems.oscillator.integrators.mode_sums import UPSAMPLING, plan_sums
from redxr.systems.oscillator.kernels.lanes import BLOCK
from redxr.systems.oscillator.system import OscillatorModel

_MAX_STRIDE = 64  # each step of a cell has a row of weights, which should stay in cache
_FEWEST_CELLS = 256  # in a segment; with fewer, its set-up dominates
_MOST_CELLS = 2**15  # in a segment; more would take too much memory
_CELLS_PER_MODE = 4  # from here on the FFT costs more than drawing and spreading the modes
_CELLS_WITHOUT_FIELD = 2**30  # nothing is synthesised then, so a segment may be very long
_LEAST_ERROR = 1e-13  # the smallest relative error that is asked of a sum of modes


class Precision(NamedTuple):
    """The precision of the field that the steps read, and of their own arithmetic."""

    dtype: type
    taps: int  # samples behind each value
    error: float  # of a sum of modes at the samples, well below the spline's
    steps: type = np.float64


# From the cheapest up. They cost a path about 3e-5, 1e-5, 3e-7 and 1e-7 σₓ; the last falls
# with the step.
PRECISIONS = {
    "coarsest": Precision(np.float32, 4, 1e-5, steps=np.float32),
    "coarse": Precision(np.float32, 4, 1e-5),
    "single": Precision(np.float32, 6, 1e-6),
    "double": Precision(np.float64, 6, 1e-9),
}


class CoarseGrid(NamedTuple):
    """Where the samples lie, in natural units. It does not depend on chunks or the duration."""

    step: float
    stride: int  # steps in a cell, between two samples
    cells: int  # in a segment, which is synthesised at once
    carrier: float
    precision: Precision

    @property
    def spacing(self) -> float:
        """The time between two samples, in natural units."""
        return self.step * self.stride

    def weights(self, position: np.ndarray) -> np.ndarray:
        """Return the samples' factors (position, tap, real or imaginary); `position` in cells."""
        found = spline_weights(position, self.carrier * self.spacing, self.precision.taps)
        return found.astype(self.precision.dtype)


def grid_for(
    model: OscillatorModel, step: float, refinement: float, precision: Precision
) -> CoarseGrid:
    """Return the grid for steps of up to `step`, `refinement` times finer than the default."""
    if model.field is None:
        return CoarseGrid(step, 1, _CELLS_WITHOUT_FIELD, 0.0, PRECISIONS["double"])
    unit = model.system.scales.omega
    band = model.field.intervals
    if isinstance(model.field, ContinuousField):  # it is defined by its own spline
        frames = model.field.frames()
        stride = math.ceil(frames.spacing * unit / step)
        precision = precision._replace(taps=synthesis.TAPS)
        if refinement <= 1:  # rounding is then below the steps' error
            precision = precision._replace(dtype=np.float32)
        return CoarseGrid(
            frames.spacing * unit / stride, stride, frames.cells, frames.carrier / unit, precision
        )
    low, high = band[0][0] / unit, band[-1][1] / unit
    # Finer steps keep the stride, so that the interpolation's error shrinks with theirs.
    longest_stride = 2 * math.pi / (OVERSAMPLING * (high - low) * step * max(refinement, 1))
    stride = min(max(math.floor(longest_stride), 1), _MAX_STRIDE)
    if precision.dtype is np.float64 and refinement > 1:
        precision = precision._replace(error=max(precision.error / refinement**4, _LEAST_ERROR))
    # One segment spans τ_int if it can. Much shorter ones would be spent on spreading the modes.
    whole = model.integration_time * unit / (stride * step) + 1
    # But a run with a fast force is often short, and its costly steps hide more syntheses.
    cells_per_mode = (
        0.5 if any(force.top_frequency for force in model.system.forces) else _CELLS_PER_MODE
    )
    wanted = min(max(min(whole, cells_per_mode * model.field.n_modes), _FEWEST_CELLS), _MOST_CELLS)
    size = 2 ** math.ceil(math.log2(UPSAMPLING * (wanted + precision.taps)))
    cells = math.ceil(min(size // UPSAMPLING - precision.taps, max(whole, _FEWEST_CELLS)))
    return CoarseGrid(step, stride, cells, (low + high) / 2, precision)


def starts_steady(problem: Problem) -> bool:
    """Return True if the particles start in the steady motion that their modes drive."""
    model = problem.model
    return model.start == "steady" and problem.initial is None and model.field is not None


class CoarseField(ABC):
    """A source of segments of the field, synthesised for blocks of particles."""

    def __init__(self, problem: Problem, grid: CoarseGrid, particles: int) -> None:
        self._grid = grid
        self._axes = problem.model.system.dimensions
        groups = -(-min(particles, BLOCK) // WIDTH)
        size = grid.cells + grid.precision.taps
        self._lanes = aligned(groups * size * self._axes * POINT, grid.precision.dtype).reshape(
            groups, -1
        )
        # If the problem `starts_steady`: the last block's starts, over (particle, x or v, axis).
        self.starts = np.zeros((groups * WIDTH, 2, self._axes))

    @abstractmethod
    def _fill(self, particles: np.ndarray, segment: int, group: int) -> None:
        """Write one segment's samples, for the `group` of particles that fills these lanes."""

    def samples(self, particles: np.ndarray, segment: int) -> np.ndarray:
        """Return each group's flat (sample, axis, real or imaginary, lane), until the next call."""
        for group, first in enumerate(range(0, particles.size, WIDTH)):
            self._fill(particles[first : first + WIDTH], segment, group)
        return self._lanes


@lru_cache(maxsize=2)
def _plan(model: OscillatorModel, grid: CoarseGrid) -> SumPlan:
    """Return the plan of the FFT that sums the field's modes over one segment."""
    assert model.field is not None
    angles = mode_table(model.field).omega / model.system.scales.omega * grid.spacing
    dtype, taps, error, _ = grid.precision
    return plan_sums(angles, grid.cells + taps, error, dtype)


class _Modes(CoarseField):
    """The samples of a `VacuumField`, summed from its modes.

    The spline damps each frequency by a known factor, which is divided out of the modes.
    """

    def __init__(self, problem: Problem, grid: CoarseGrid, particles: int) -> None:
        super().__init__(problem, grid, particles)
        model = problem.model
        matrix = None
        if starts_steady(problem):
            matrix = vacuum_response(model, ("x", "p"), False).matrix(np.zeros(1))
        self._units = np.array([[problem.units["x"]], [problem.units["p"]]])
        room = min(particles, WIDTH)
        self._projector = Projector(natural_sampler(problem), self._axes, room, matrix)
        self._plan = _plan(model, grid)
        self._scratch = self._plan.scratch()
        self._omega = mode_table(model.field).omega / model.system.scales.omega
        detuning = (self._omega - grid.carrier) * grid.spacing
        self._damping = spline_response(detuning, grid.precision.taps)
        self._segment = -1
        self._factors = np.empty(0)

    def _fill(self, particles: np.ndarray, segment: int, group: int) -> None:
        if segment != self._segment:
            cells = self._grid.cells
            taps = self._grid.precision.taps
            middle = (
                segment * cells - taps_before(taps) + (cells + taps) // 2
            ) * self._grid.spacing
            self._factors = np.exp(-1j * self._omega * middle) / self._damping
            self._segment = segment
        sums = self._projector.draw(particles)  # each set of coupled axes has a row, of x and p
        if sums.size and segment == 0:
            in_si = sums.reshape(*sums.shape[:2], 2, -1).swapaxes(1, 2).reshape(len(sums), 2, -1)
            self.starts[group * WIDTH : group * WIDTH + len(sums)] = in_si / self._units
        phasors = self._projector.phasors[: particles.size]
        sum_waves(phasors, self._factors, *self._plan, self._scratch, self._lanes[group])


class _Frames(CoarseField):
    """The samples of a `ContinuousField`, synthesised from its frames."""

    def __init__(self, problem: Problem, grid: CoarseGrid, particles: int) -> None:
        super().__init__(problem, grid, particles)
        assert problem.model.field is not None
        frames = problem.model.field.frames()
        unit = problem.units["field"]
        self._synthesis = synthesis.Synthesis(frames, problem.seed, unit, grid.precision.dtype)

    def _fill(self, particles: np.ndarray, segment: int, group: int) -> None:
        self._synthesis.fill(particles, segment, self._axes, self._lanes[group])


def coarse_field(problem: Problem, grid: CoarseGrid, particles: int) -> CoarseField:
    """Return the source of the problem's field, for a chunk of so many `particles`."""
    kind = _Frames if isinstance(problem.model.field, ContinuousField) else _Modes
    return kind(problem, grid, particles)
