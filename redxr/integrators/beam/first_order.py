"""A beam's kicks, to first order in the field."""

from dataclasses import dataclass

import numpy as np

from redxr.core.cluster import serial_blas
from redxr.core.units import HBAR, LIGHT_SPEED
from redxr.fields.boundaries.slits.modes import grid_of, streams_of
from redxr.fields.seeds import key_of
from redxr.integrators.base import Arrays, Problem, ids_of
from redxr.integrators.beam.kick_table import kick_table
from redxr.integrators.beam.passage import TABULATING, BeamIntegrator, Line, incoming, sampled
from redxr.integrators.beam.second_order import NOTICEABLE, bending, recoil
from redxr.kernels.slit_kicks import sum_kicks
from redxr.systems.beam.system import BeamModel, slits_of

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
