"""A beam's two integrators: kicks to first order in the field, and whole paths."""

import math
import threading
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from redxr.core.arguments import whole
from redxr.core.units import HBAR, LIGHT_SPEED
from redxr.fields.plane_waves.vacuum import VacuumField
from redxr.fields.slits.modes import grid_of, streams_of
from redxr.kernels.blas import serial_blas
from redxr.kernels.random_numbers import key_of
from redxr.model.integrator import Arrays, Flag, Integrator, Problem, ids_of
from redxr.systems.beam.field_tables import (
    Strip,
    field_table,
    kick_table,
    particle_fields,
    path_grid_of,
)
from redxr.systems.beam.kernels import PathGrid, gaussians, integrate_path, sum_kicks, uniforms
from redxr.systems.beam.system import KICK_RANGE, MARGIN, Beam, BeamModel, slits_of

_FURTHEST = 1e13  # widths; float64 then holds a place on the path to a thousandth of one
_TABLE_LOCK = threading.Lock()  # a task waits for another's table, rather than make it again

# The warnings of terms beyond first order. The two factors were found from whole trajectories.
_NOTICEABLE = 0.03  # the share of a kick above which such terms are warned of
_SHIFT_FACTOR = 0.4  # widths by which slow waves move a path, over the `_unit_angle`
_SLOW_FREQUENCY = 0.08  # ω·width/speed of those waves

# Constants of `FirstOrder`.
_SECONDS_A_MODE = 1.5e-8  # of computing, roughly
_SECONDS_A_SAMPLE = 1e-8
_MOST_TILTED = 0.02  # rad; it changes a kick near an edge by over 1%

# Constants of `Trajectories`.
_TOLERANCE = 1e-3  # of a typical kick, for the estimate of the error in p
_FEWEST_STEPS = 6  # in a period of the fastest wave
_MOST_STEPS = 64
_SECONDS_A_MODE_ON_PATHS = 1e-5  # of computing, roughly
_SECONDS_A_STEP = 1e-3  # for each of steps_per_period
_MOST_BYTES = 6e8  # of one slit's table

STRAYED = Flag(
    1,
    "strayed",
    "came halfway to an edge or turned by over 0.05 rad, where the field is not tabulated, and "
    "are NaN: raise mass or width, or lower charge",
    "failure",
)
COARSE_STEP = Flag(
    2,
    "coarse_step",
    "have kicks that the finest steps leave in doubt by over 0.1% of a typical one: raise mass or "
    "width, or lower charge",
)


class StraightPaths(NamedTuple):
    """The straight path of each particle before or after the slits, in SI."""

    x: np.ndarray  # at time 0
    p: np.ndarray
    velocity: np.ndarray


@dataclass(frozen=True, kw_only=True)
class BeamIntegrator(Integrator):
    """The base of the integrators that take a beam through slits."""

    systems = (Beam,)
    fields = (VacuumField,)

    def longest_duration(self, model: BeamModel) -> float:
        return _FURTHEST * slits_of(model.field).width / model.system.speed

    def failure_messages(
        self,
        problem: Problem,
        particles: range,
        times: np.ndarray,
        state: np.ndarray | None,
        arrays: Arrays,
    ) -> list[str]:
        passage_time = KICK_RANGE * slits_of(problem.model.field).width / problem.model.system.speed
        if not ((times > 0) & (times < passage_time * (1 - 1e-9))).any():
            return []
        return [
            f"samples before {passage_time:.3g} s fall within the passage, but have the whole "
            "kick, as they lie on the outgoing straight path; give later times, or 0 for the entry"
        ]


def _incoming_paths(problem: Problem, ids: np.ndarray) -> StraightPaths:
    """Return the paths before the slits: the given starts, or a random one for each particle."""
    beam = problem.model.system
    slits = slits_of(problem.model.field)
    if problem.initial is None:
        which, where = uniforms(np.uint64(key_of(problem.seed)), streams_of(slits).entry, ids)
        centres = np.array(slits.centres)[(which * len(slits.centres)).astype(int)]
        x = centres + (where - 0.5) * (1 - 2 * MARGIN) * slits.width
        p = np.zeros(ids.size)
    else:
        x, p = np.broadcast_to(problem.initial[..., 0], (ids.size, 2)).T
    return StraightPaths(x, p, p / (beam.gamma * beam.mass))


def _sample_paths(
    problem: Problem, before: StraightPaths, after: StraightPaths, times: np.ndarray
) -> Arrays:
    """Return the variables at `times` in SI: the entry at 0, and then the outgoing path."""
    x = after.x[:, None] + np.outer(after.velocity, times)
    found = {
        "x": np.where(times > 0, x, before.x[:, None]),
        "p": np.where(times > 0, after.p[:, None], before.p[:, None]),
    }
    return {name: found[name][..., None] for name in problem.variables}


# Estimates of the terms beyond first order, over the rms kick. They serve only for warnings. Their
# forms follow from the equation of motion, and their factors from whole trajectories.


def _unit_angle(model: BeamModel) -> float:
    """Return the deflection by a kick of √α·ħ/width, in rad."""
    beam = model.system
    return abs(beam.coupling) * HBAR / (slits_of(model.field).width * beam.momentum)


def _bending_share(model: BeamModel) -> float:
    """Return roughly the share by which a kick changes because the path is not straight.

    The path bends and shifts, and so meets another field near an edge.
    """
    slow = model.system.excitation(model, 1 / _SLOW_FREQUENCY)
    shift = _SHIFT_FACTOR * _unit_angle(model) * math.sqrt(slow)
    return 2 * model.system.rough_angle(model) + shift / model.profile.margin


def _recoil_share(model: BeamModel) -> float:
    """Return roughly the share that the recoil from scattered light adds to a kick.

    The particle scatters the band's shortest waves, as it would without any slits.
    """
    assert model.field
    beam = model.system
    top = model.field.intervals[-1][1]
    k = top * slits_of(model.field).width / LIGHT_SPEED
    angle = (k * _unit_angle(model)) ** 2 * beam.speed / LIGHT_SPEED
    # A typical kick is half of that nearest an edge.
    typical = beam.rough_angle(model) / 2
    return angle * model.mode_energy.over_zero_point(top) / typical if typical else 0.0


@dataclass(frozen=True, kw_only=True)
class FirstOrder(BeamIntegrator):
    """Gives each particle of a `Beam` the kick that its field adds up to along a straight path.

    It is a beam's default, and has no arguments. The force of each of the particle's own modes is
    summed along its undeflected path through the slits, which is taken along y. The whole kick is
    then applied in the slits' plane.

    `simulate` warns if it estimates that the bending of the path and other higher orders change a
    kick by over 3%, or if an entry is tilted by over 0.02 rad. Use `Trajectories` there.

    Examples
    --------
    At first order, the kick is proportional to the charge.

    >>> import redxr
    >>> field = redxr.VacuumField(boundary=redxr.Slits(width="62 nm", separation="272 nm"))
    >>> single, double = (
    ...     redxr.simulate(beam, field, seed=1, integrator=redxr.FirstOrder()).p.values.item()
    ...     for beam in (redxr.Beam(energy="600 eV"), redxr.Beam(energy="600 eV", charge="-2 e"))
    ... )
    >>> print(f"{double / single:.3f}")
    2.000
    """

    label = "first_order"
    preference = 1

    def seconds(self, model: BeamModel, duration: float, samples: int) -> float:
        assert model.field
        return model.field.n_modes * _SECONDS_A_MODE + samples * _SECONDS_A_SAMPLE

    def warnings(self, model: BeamModel, duration: float) -> list[str]:
        found = []
        remedy = "use integrator=redxr.Trajectories()"
        share = _bending_share(model) + _recoil_share(model)
        if share > _NOTICEABLE:
            found.append(
                f"first order fails, as higher orders change a kick by roughly {share:.0%}, above "
                f"{_NOTICEABLE:.0%}; raise mass or width, lower charge, or {remedy}"
            )
        tilt = model.profile.steepest
        if tilt > _MOST_TILTED:
            found.append(
                f"first order takes the paths along y, but initial p0 tilts them by {tilt:.2g} "
                f"rad, above {_MOST_TILTED}; {remedy}"
            )
        return found

    def advance(
        self, problem: Problem, particles: range, times: np.ndarray, state: np.ndarray | None
    ) -> tuple[Arrays, None]:
        beam = problem.model.system
        field = problem.model.field
        ids = ids_of(particles)
        assert field
        slits = slits_of(field)
        before = _incoming_paths(problem, ids)
        with _TABLE_LOCK, serial_blas():
            table = kick_table(grid_of(field), beam.speed / LIGHT_SPEED)
        key = np.uint64(key_of(problem.seed))
        stream = streams_of(slits).shaped
        kicks = sum_kicks(table, key, stream, ids, *slits.locate(before.x))
        p = before.p + kicks * (beam.coupling * HBAR / slits.width)
        after = StraightPaths(before.x, p, p / (beam.gamma * beam.mass))
        return _sample_paths(problem, before, after, times), None


def _strip(model: BeamModel) -> Strip:
    """Return the strip around the paths in which the fields must be tabulated."""
    assert model.field
    speed = model.system.speed / LIGHT_SPEED
    entry = model.profile
    return Strip(grid_of(model.field), speed, min(entry.margin, MARGIN), entry.steepest)


@dataclass(frozen=True, kw_only=True)
class Trajectories(BeamIntegrator):
    """Follows each particle of a `Beam` through its field, under the whole Lorentz force.

    The motion is relativistic, and keeps to the xy plane. The field is the one that `FirstOrder`
    sums, so the two agree particle by particle where the deflection is small. This integrator is
    hundreds of times slower, and first takes some seconds to tabulate the field around the paths.

    Parameters
    ----------
    steps_per_period : int, default 8
        The number of Runge–Kutta steps in a period of the fastest wave that the particle meets,
        from 6 to 64. Each particle's error is estimated on its own path. If that is above 0.1% of a
        typical kick, the particle is followed again with twice the steps, up to 64.

    Notes
    -----
    A particle that comes too near an edge, or turns by over about 0.05 rad, leaves the table. It is
    then NaN, and has 1 in the variable ``status``. One whose error stays too large keeps its
    numbers, and has 2. A table above 0.6 GB for a slit is refused; give the field fewer modes then.

    Examples
    --------
    An entry that is tilted by 0.03 rad is too steep for `FirstOrder`.

    >>> import redxr
    >>> beam = redxr.Beam(energy="600 eV")
    >>> field = redxr.VacuumField(boundary=redxr.Slits(width="62 nm"))
    >>> start = (0, 0.03 * beam.momentum)
    >>> ds = redxr.simulate(beam, field, initial=start, seed=1, integrator=redxr.Trajectories())
    >>> list(ds.data_vars)
    ['x', 'p', 'status']
    """

    steps_per_period: int = 8

    label = "trajectories"
    flags = (STRAYED, COARSE_STEP)

    def __post_init__(self) -> None:
        steps = whole("steps_per_period", self.steps_per_period, _FEWEST_STEPS, _MOST_STEPS)
        self._settle(steps_per_period=steps)

    def equation(self) -> dict[str, Any]:
        return {"trajectories": True}

    def seconds(self, model: BeamModel, duration: float, samples: int) -> float:
        assert model.field
        return (
            model.field.n_modes * _SECONDS_A_MODE_ON_PATHS + self.steps_per_period * _SECONDS_A_STEP
        )

    def refusal(self, model: BeamModel) -> str | None:
        size = _strip(model).bytes
        if size > _MOST_BYTES:
            return (
                f"its table of fields would take {size / 1e9:.1f} GB for each slit, above "
                f"{_MOST_BYTES / 1e9} GB; give fewer n_modes, a lower band or energy, or entries "
                "further from the edges"
            )
        return None

    def warnings(self, model: BeamModel, duration: float) -> list[str]:
        share = _recoil_share(model)
        if share <= _NOTICEABLE:
            return []
        return [
            f"the recoil from the band's shortest waves adds roughly {share:.0%} to a kick, and "
            "does not converge, as it grows with the square of the band's top; raise mass or "
            "width, or lower charge"
        ]

    def _step_counts(self) -> list[int]:
        """Return the numbers of steps in a period that a particle tries in turn."""
        doublings = (_MOST_STEPS // self.steps_per_period).bit_length()
        return [self.steps_per_period << count for count in range(doublings)]

    def advance(
        self, problem: Problem, particles: range, times: np.ndarray, state: np.ndarray | None
    ) -> tuple[Arrays, None]:
        beam = problem.model.system
        slits = slits_of(problem.model.field)
        ids = ids_of(particles)
        strip = _strip(problem.model)
        before = _incoming_paths(problem, ids)
        unit = HBAR / slits.width
        key = np.uint64(key_of(problem.seed))
        streams = streams_of(slits)
        which, offsets = slits.locate(before.x)
        ends = np.empty((4, ids.size))  # x, p, velocity and the error of p
        mass = beam.mass * LIGHT_SPEED / unit
        allowed = _TOLERANCE * beam.rough_angle(problem.model) * beam.momentum / unit
        with serial_blas():
            # A table is fetched once, since another task's may push it out of the cache.
            for slit in np.unique(which):
                with _TABLE_LOCK:
                    table = field_table(strip, int(slit))
                counts = [2 * sum(map(len, modes)) for modes in zip(*table, strict=True)]
                for i in np.flatnonzero(which == slit):
                    shaped, unshaped = (
                        gaussians(key, stream, ids[i], count).view(np.complex64)
                        for stream, count in zip(streams[:2], counts, strict=True)
                    )
                    fields = beam.coupling * particle_fields(strip, table, shaped, unshaped)
                    for steps in self._step_counts():
                        path_grid = path_grid_of(strip, mass, steps)
                        ends[:, i] = _outgoing(path_grid, fields, offsets[i], before.p[i] / unit)
                        if not ends[3, i] > allowed:  # it is NaN for one that strayed
                            break
        x = np.array(slits.centres)[which] + ends[0] * slits.width
        after = StraightPaths(x, ends[1] * unit, ends[2] * LIGHT_SPEED)
        bits = np.select([np.isnan(after.p), ends[3] > allowed], [STRAYED.bit, COARSE_STEP.bit])
        status = np.outer(bits, times > 0).astype(np.uint8)
        return _sample_paths(problem, before, after, times) | {"status": status}, None


def _outgoing(path_grid: PathGrid, fields: np.ndarray, x0: float, p0: float) -> tuple[float, ...]:
    """Return the outgoing x at time 0, p, velocity and error of p, in the table's units."""
    energy = path_grid.mass / math.sqrt(1 - path_grid.speed**2)
    py = math.sqrt((energy * path_grid.speed) ** 2 - p0**2)
    start = path_grid.y[0]
    state = np.array([x0 + start * p0 / py, p0, py, start * (energy / py - 1 / path_grid.speed)])
    error = integrate_path(path_grid, fields, state)
    x, px, py, delay = state
    velocity = px / math.hypot(path_grid.mass, px, py)
    return x - velocity * (delay + path_grid.y[-1] / path_grid.speed), px, velocity, error
