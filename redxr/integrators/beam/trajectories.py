"""A beam's whole paths."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from redxr.core.arguments import whole
from redxr.core.cluster import serial_blas
from redxr.core.units import HBAR, LIGHT_SPEED
from redxr.fields.boundaries.slits.modes import grid_of, streams_of
from redxr.fields.seeds import key_of
from redxr.integrators.base import Arrays, Problem, ids_of
from redxr.integrators.beam.field_table import Strip, course_of, field_table, particle_fields
from redxr.integrators.beam.passage import TABULATING, BeamIntegrator, Line, incoming, sampled
from redxr.integrators.beam.second_order import NOTICEABLE, recoil
from redxr.integrators.status import Flag
from redxr.kernels.slit_kicks import gaussians
from redxr.kernels.slit_paths import Course, fly
from redxr.systems.beam.entry import MARGIN
from redxr.systems.beam.system import BeamModel, slits_of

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
