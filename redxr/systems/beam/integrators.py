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
    course_of,
    field_table,
    kick_table,
    particle_fields,
)
from redxr.systems.beam.kernels import Course, fly, gaussians, sum_kicks, uniforms
from redxr.systems.beam.system import CLEAR, MARGIN, Beam, BeamModel, slits_of

# What a beam's integrators share: the entry, and the straight paths before and after.

_FURTHEST = 1e13  # widths; float64 then holds a place on the path to a thousandth of one
TABULATING = threading.Lock()  # a task waits for another's table, rather than make it again


class Line(NamedTuple):
    """Straight paths in SI, over particle."""

    x: np.ndarray  # at time 0
    p: np.ndarray
    velocity: np.ndarray


@dataclass(frozen=True, kw_only=True)
class BeamIntegrator(Integrator):
    """Base of those that take a beam through slits."""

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
        clear = CLEAR * slits_of(problem.model.field).width / problem.model.system.speed
        if not ((times > 0) & (times < clear * (1 - 1e-9))).any():
            return []
        return [
            f"samples before {clear:.3g} s fall within the passage, but have the whole kick, as "
            "they lie on the outgoing straight path; give later times, or 0 for the entry"
        ]


def incoming(problem: Problem, ids: np.ndarray) -> Line:
    """The given entries, or each particle's own draw."""
    beam, slits = problem.model.system, slits_of(problem.model.field)
    if problem.initial is None:
        which, where = uniforms(np.uint64(key_of(problem.seed)), streams_of(slits).entry, ids)
        centres = np.array(slits.centres)[(which * len(slits.centres)).astype(int)]
        x, p = centres + (where - 0.5) * (1 - 2 * MARGIN) * slits.width, np.zeros(ids.size)
    else:
        x, p = np.broadcast_to(problem.initial[..., 0], (ids.size, 2)).T
    return Line(x, p, p / (beam.gamma * beam.mass))


def sampled(problem: Problem, before: Line, after: Line, times: np.ndarray) -> Arrays:
    """The variables at `times`: the entry at 0, and then the outgoing path."""
    x = after.x[:, None] + np.outer(after.velocity, times)
    found = {
        "x": np.where(times > 0, x, before.x[:, None]),
        "p": np.where(times > 0, after.p[:, None], before.p[:, None]),
    }
    return {name: found[name][..., None] for name in problem.variables}


# How large the terms beyond first order are, over the rms kick. They serve only for warnings.
#
# Their forms follow from the equation of motion, and their factors from whole trajectories.

NOTICEABLE = 0.03

_SHIFT = 0.4  # widths by which slow waves move a path, over the `_unit_angle`
_SLOW = 0.08  # their ω·width/speed


def _unit_angle(model: BeamModel) -> float:
    """The deflection by a kick of √α·ħ/width."""
    beam = model.system
    return abs(beam.coupling) * HBAR / (slits_of(model.field).width * beam.momentum)


def bending(model: BeamModel) -> float:
    """The path bends and shifts, and so meets another field near an edge."""
    slow = _SLOW * model.system.speed / slits_of(model.field).width
    shift = _SHIFT * _unit_angle(model) * math.sqrt(model.mode_energy.over_zero_point(slow))
    return 2 * model.system.rough_angle(model) + shift / model.profile.margin


def recoil(model: BeamModel) -> float:
    """The particle scatters the band's shortest waves, as it would without any slits."""
    assert model.field
    beam, top = model.system, model.field.intervals[-1][1]
    k = top * slits_of(model.field).width / LIGHT_SPEED
    angle = (k * _unit_angle(model)) ** 2 * beam.speed / LIGHT_SPEED
    # A typical kick is half of that nearest an edge.
    return angle * model.mode_energy.over_zero_point(top) / (beam.rough_angle(model) / 2)


# A beam's kicks, to first order in the field.

_SECONDS_A_MODE, _SECONDS_A_SAMPLE = 1.5e-8, 1e-8
_MOST_TILTED = 0.02  # rad; it changes a kick near an edge by over 1%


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
        found, remedy = [], "use integrator=redxr.Trajectories()"
        if (share := bending(model) + recoil(model)) > NOTICEABLE:
            found.append(
                f"first order fails, as higher orders change a kick by roughly {share:.0%}, above "
                f"{NOTICEABLE:.0%}; raise mass or width, lower charge, or {remedy}"
            )
        if (tilt := model.profile.steepest) > _MOST_TILTED:
            found.append(
                f"first order takes the paths along y, but initial p0 tilts them by {tilt:.2g} "
                f"rad, above {_MOST_TILTED}; {remedy}"
            )
        return found

    def advance(
        self, problem: Problem, particles: range, times: np.ndarray, state: np.ndarray | None
    ) -> tuple[Arrays, None]:
        beam, field, ids = problem.model.system, problem.model.field, ids_of(particles)
        assert field
        slits, before = slits_of(field), incoming(problem, ids)
        with TABULATING, serial_blas():
            table = kick_table(grid_of(field), beam.speed / LIGHT_SPEED)
        key, stream = np.uint64(key_of(problem.seed)), streams_of(slits).shaped
        kicks = sum_kicks(table, key, stream, ids, *slits.locate(before.x))
        p = before.p + kicks * (beam.coupling * HBAR / slits.width)
        after = Line(before.x, p, p / (beam.gamma * beam.mass))
        return sampled(problem, before, after, times), None


# A beam's whole paths.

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

_TOLERANCE = 1e-3  # of a typical kick, for the estimate of the error in p
_FEWEST_STEPS, _MOST_STEPS = 6, 64
_SECONDS_A_MODE_ON_PATHS, _SECONDS_A_STEP = 1e-5, 1e-3  # the latter for each of steps_per_period
_MOST_BYTES = 6e8  # of one slit's table


def _strip(model: BeamModel) -> Strip:
    assert model.field
    speed, entry = model.system.speed / LIGHT_SPEED, model.profile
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
        if (size := _strip(model).bytes) > _MOST_BYTES:
            return (
                f"its table of fields would take {size / 1e9:.1f} GB for each slit, above "
                f"{_MOST_BYTES / 1e9} GB; give fewer n_modes, a lower band or energy, or entries "
                "further from the edges"
            )
        return None

    def warnings(self, model: BeamModel, duration: float) -> list[str]:
        if (share := recoil(model)) <= NOTICEABLE:
            return []
        return [
            f"the recoil from the band's shortest waves adds roughly {share:.0%} to a kick, and "
            "does not converge, as it grows with the square of the band's top; raise mass or "
            "width, or lower charge"
        ]

    def _ever_finer(self) -> list[int]:
        """Return the numbers of steps in a period that a particle tries in turn."""
        doublings = (_MOST_STEPS // self.steps_per_period).bit_length()
        return [self.steps_per_period << count for count in range(doublings)]

    def advance(
        self, problem: Problem, particles: range, times: np.ndarray, state: np.ndarray | None
    ) -> tuple[Arrays, None]:
        beam, slits, ids = problem.model.system, slits_of(problem.model.field), ids_of(particles)
        strip, before, unit = _strip(problem.model), incoming(problem, ids), HBAR / slits.width
        key, streams = np.uint64(key_of(problem.seed)), streams_of(slits)
        (which, offsets), ends = slits.locate(before.x), np.empty((4, ids.size))
        mass = beam.mass * LIGHT_SPEED / unit
        allowed = _TOLERANCE * beam.rough_angle(problem.model) * beam.momentum / unit
        with serial_blas():
            # A table is fetched once, since another task's may push it out of the cache.
            for slit in np.unique(which):
                with TABULATING:
                    table = field_table(strip, int(slit))
                counts = [2 * sum(map(len, modes)) for modes in zip(*table, strict=True)]
                for i in np.flatnonzero(which == slit):
                    shaped, unshaped = (
                        gaussians(key, stream, ids[i], count).view(np.complex64)
                        for stream, count in zip(streams[:2], counts, strict=True)
                    )
                    fields = beam.coupling * particle_fields(strip, table, shaped, unshaped)
                    for steps in self._ever_finer():
                        course = course_of(strip, mass, steps)
                        ends[:, i] = _outgoing(course, fields, offsets[i], before.p[i] / unit)
                        if not ends[3, i] > allowed:  # it is NaN for one that strayed
                            break
        x = np.array(slits.centres)[which] + ends[0] * slits.width
        after = Line(x, ends[1] * unit, ends[2] * LIGHT_SPEED)
        bits = np.select([np.isnan(after.p), ends[3] > allowed], [STRAYED.bit, COARSE_STEP.bit])
        status = np.outer(bits, times > 0).astype(np.uint8)
        return sampled(problem, before, after, times) | {"status": status}, None


def _outgoing(course: Course, fields: np.ndarray, x0: float, p0: float) -> tuple[float, ...]:
    """Return the outgoing x at time 0, p, velocity and error of p, in the table's units."""
    energy = course.mass / math.sqrt(1 - course.speed**2)
    py, start = math.sqrt((energy * course.speed) ** 2 - p0**2), course.y[0]
    state = np.array([x0 + start * p0 / py, p0, py, start * (energy / py - 1 / course.speed)])
    error = fly(course, fields, state)
    x, px, py, delay = state
    velocity = px / math.hypot(course.mass, px, py)
    return x - velocity * (delay + course.y[-1] / course.speed), px, velocity, error
