"""The closed-form solution of coupled dipoles, mode by mode.

The sums are of three outputs in natural units, each over all sites: x, the velocity, and the
gradient of the electric field. A fourth is the incident field, if that is wanted.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from redxr.fields.plane_waves.modes import mode_table, sampler_of
from redxr.fields.plane_waves.vacuum import VacuumField
from redxr.kernels.blas import serial_blas
from redxr.model.integrator import Arrays, Integrator, Problem, ids_of
from redxr.systems.dipoles import bands
from redxr.systems.dipoles.coupling import Coupling
from redxr.systems.dipoles.kernels import draw_waves, field_at_sites, incident_gradient
from redxr.systems.dipoles.system import MAX_EXCURSION, Dipoles, DipolesModel

_MAX_JITTER = 0.04  # of ⟨p²⟩, which is 2% of σₚ and of the energy

# The sizes of working arrays, in numbers.
_MATRIX_SIZE = 2**23  # of the one matrix that serves few sites and times: 67 MB
_CACHED_SIZE = 2**19  # of a batch of fields for that matrix: 4 MB
_BLOCK_SIZE = 2**21  # of the responses to a block of modes
_WAVES_SIZE = 2**24  # of the waves of the particles that share one solution of each mode: 130 MB
_FEW_TIMES = 6  # up to here, that one matrix is the faster way


@dataclass(frozen=True, kw_only=True)
class ExactDipoles(Integrator):
    """The closed form for `Dipoles`, which takes no steps. It is their only integrator.

    The steady motion is the sum of the responses to each plane wave. Each is a solution of 3N
    linear equations, with the whole retarded coupling and the radiation reaction at that wave's
    frequency. For one site alone it would be that of ``Exact(boyer=True)``.

    Notes
    -----
    With retardation, x and p do not fix the motion: its past matters too. Any start but "steady"
    adds the one sum of the 3N damped collective motions that meets it. So the sites begin as if
    they had been radiating before, and a neighbour's field is there at once. That needs light to
    cross the sites within their decay time, and is refused otherwise.

    Examples
    --------
    >>> import redxr
    >>> pair = redxr.Dipoles(positions=[(0, 0, 0), (0, 0, 1e-7)])
    >>> start = ([(1e-9, 0, 0), (0, 0, 0)], 0)
    >>> ds = redxr.simulate(pair, None, initial=start, times=[0], integrator=redxr.ExactDipoles())
    >>> print(f"{ds.x.sel(site=0, axis='x').values.item():.3g}")
    1e-09
    """

    label = "exact_dipoles"
    systems = (Dipoles,)
    fields = (VacuumField,)
    lanes = 256  # particles that cost about as much as solving for each mode, which they share
    can_continue = True

    def refusal(self, model: DipolesModel) -> str | None:
        if model.start != "steady" and not model.system.coupling.free_motions.is_exact:
            return (
                "the damping is too strong for these distances, as when light takes a decay time "
                "to cross the sites, so that x and p do not fix their motion; give initial='steady'"
            )
        return None

    def warnings(self, model: DipolesModel, duration: float) -> list[str]:
        if not (model.field and model.start == "rest" and duration):
            return []
        coupling = model.system.coupling
        grown = np.mean([-np.expm1(-line.width * duration) for line in coupling.lines])
        jitter = bands.jitter(coupling, model.field)
        if not jitter <= _MAX_JITTER < jitter / grown:  # `start_warnings` has the larger ones
            return []
        return [
            f"the sudden start turns the modes far above the lines into oscillation, which adds "
            f"about {jitter / grown:.0%} to the variances at {duration:.3g} s, and more before: "
            "give later times, or a band that ends sooner"
        ]

    def start_warnings(self, problem: Problem) -> list[str]:
        system, field = problem.model.system, problem.model.field
        coupling = system.coupling
        messages = []
        if problem.initial is not None:
            excursion = system.excursion(system.amplitudes(problem.initial))
            if excursion > 3 * MAX_EXCURSION:  # an amplitude, where the limit is for a width
                messages.append(
                    f"initial moves a site by {excursion:.2g} of the distance to its neighbour, so "
                    "it is no small dipole: give smaller displacements, which count from each site"
                )
        if field and "force" in problem.variables and not bands.gives_force(coupling, field):
            messages.append(
                "the mean force depends on where this band ends, and may even have the wrong sign: "
                "give band=None, which ends smoothly, or leave 'force' out of variables"
            )
        jitter = bands.jitter(coupling, field) if field else 0.0
        cause = (
            "the band reaches far above the lines, as the force needs at these distances, and "
            f"those modes raise ⟨p²⟩ by {jitter:.0%}"
        )
        if jitter > _MAX_JITTER and problem.model.start != "steady":
            messages.append(
                f"{cause}. A sudden start turns that into oscillation, which changes the whole "
                "transient: give initial='steady', or a band that ends sooner"
            )
        elif jitter > _MAX_JITTER and "p" in problem.variables:
            messages.append(
                f"{cause}, though hardly ⟨x²⟩: give variables=('x', 'force'), or for p a band "
                "that ends sooner"
            )
        return messages

    def seconds(self, model: DipolesModel, duration: float, samples: int) -> float:
        count = model.field.n_modes if model.field else 0
        sites = len(model.system.positions)
        # Nanoseconds, fitted on one machine: drawing a wave, solving for it, and summing it.
        return 1e-9 * (count * (10 + 6 * sites**2 + 2 * sites * samples) + 300 * sites * samples)

    def advance(
        self, problem: Problem, particles: range, times: np.ndarray, state: np.ndarray | None
    ) -> tuple[Arrays, None]:
        model = problem.model
        coupling = model.system.coupling
        size = 3 * coupling.sites
        is_steady = model.start == "steady" and problem.initial is None
        at = times if is_steady else np.append(times, problem.start_time)
        with serial_blas():
            outputs = _steady_outputs(problem, particles, at * coupling.scales.omega)
            if not is_steady:  # a free motion makes up the difference from the steady one
                start = -outputs[:, -1, : 2 * size]
                if problem.initial is not None:
                    start += problem.natural_initial() / np.append(np.ones(size), coupling.mass)
                outputs = outputs[:, :-1]
                free = coupling.free_flow(
                    start, (times - problem.start_time) * coupling.scales.omega
                )
                known = (
                    min(5 * size, outputs.shape[2]) if "force" in problem.variables else 2 * size
                )
                outputs[..., :known] += free[..., :known]
        shape = (len(particles), times.size, coupling.sites, 3)
        x = outputs[..., :size]
        arrays = {"x": x, "p": outputs[..., size : 2 * size] * coupling.mass}
        if "force" in problem.variables:
            gradient = outputs[..., 2 * size : 5 * size].reshape(*shape, 3)
            dipoles = (x * coupling.charge).reshape(shape)
            arrays["force"] = np.einsum("ptjca,ptja->ptjc", gradient, dipoles)
        arrays["field"] = outputs[..., -size:]
        units = problem.units | {"force": coupling.force_unit}
        return {
            name: (units[name] * arrays[name]).reshape(shape) for name in problem.variables
        }, None


class Wanted(NamedTuple):
    """Which outputs follow x and the velocity."""

    gradient: bool
    field: bool

    def count(self, coupling: Coupling) -> int:
        """Return the number of outputs at one time."""
        return 3 * coupling.sites * (2 + 3 * self.gradient + self.field)


def slices(count: int, size: int) -> Iterator[slice]:
    """Yield slices that cut `count` items into parts of at most `size`, and of at least one."""
    size = max(size, 1)
    return (slice(start, min(start + size, count)) for start in range(0, count, size))


def _steady_outputs(problem: Problem, particles: range, times: np.ndarray) -> np.ndarray:
    """Return the outputs of the steady motion, over (particle, time, output)."""
    system, field = problem.model.system, problem.model.field
    coupling = system.coupling
    wanted = Wanted("force" in problem.variables, "field" in problem.variables)
    out = np.zeros((len(particles), times.size, wanted.count(coupling)))
    if field is None:
        return out
    omega = mode_table(field).omega
    sampler = sampler_of(field, problem.seed, problem.units["field"])
    ids = ids_of(particles)
    inputs = 6 * coupling.sites * omega.size
    if times.size <= _FEW_TIMES and inputs * out[0].size <= _MATRIX_SIZE:
        matrix, slopes = _one_matrix(system, field, wanted, tuple(times))
        k = omega / coupling.scales.omega
        for batch in slices(ids.size, _CACHED_SIZE // inputs):
            phasors, directions = draw_waves(sampler, ids[batch])
            fields = field_at_sites(phasors, directions, 0, k, coupling.places)
            found = out[batch]
            found[...] = (fields.reshape(len(found), -1) @ matrix).reshape(found.shape)
            if wanted.gradient:
                incident = incident_gradient(fields, slopes, directions)
                found[..., 6 * coupling.sites : 15 * coupling.sites] += incident.reshape(
                    *found.shape[:2], -1
                )
        return out
    for batch in slices(ids.size, _WAVES_SIZE // (9 * omega.size)):
        _add_modes(coupling, omega, wanted, draw_waves(sampler, ids[batch]), times, out[batch])
    return out


def _responses(
    coupling: Coupling, omega_si: np.ndarray, wanted: Wanted, fields: np.ndarray
) -> np.ndarray:
    """Return the outputs that incident `fields` cause, over (mode, output, column).

    `fields` is over (mode, site and axis, column). The gradient lacks that of the incident field.
    """
    omega = omega_si / coupling.scales.omega
    x = np.linalg.solve(coupling.dynamical_matrix(omega_si), coupling.charge[:, None] * fields)
    size = coupling.charge.size
    out = np.empty((omega.size, wanted.count(coupling), fields.shape[2]), complex)
    out[:, :size] = x
    np.multiply(-1j * omega[:, None, None], x, out=out[:, size : 2 * size])
    if wanted.gradient:
        np.matmul(coupling.radiated_gradient(omega), x, out=out[:, 2 * size : 5 * size])
    if wanted.field:
        out[:, -size:] = fields
    return out


@lru_cache(maxsize=2)
def _one_matrix(
    system: Dipoles, field: VacuumField, wanted: Wanted, times: tuple[float, ...]
) -> tuple[np.ndarray, np.ndarray]:
    """Return the matrix from `field_at_sites` to the outputs, and `incident_gradient`'s slopes."""
    coupling = system.coupling
    omega_si = mode_table(field).omega
    omega = omega_si / coupling.scales.omega
    size = coupling.charge.size
    identity = np.broadcast_to(np.eye(size), (omega.size, size, size))
    turns = np.exp(-1j * np.outer(times, omega))
    weights = np.einsum("moi,tm->imto", _responses(coupling, omega_si, wanted, identity), turns)
    matrix = np.stack([weights.real, -weights.imag], axis=1).reshape(2 * size * omega.size, -1)
    slopes = 1j * omega * turns
    return matrix, np.stack([slopes.real, slopes.imag], axis=1)


def _add_modes(
    coupling: Coupling,
    omega_si: np.ndarray,
    wanted: Wanted,
    waves: tuple[np.ndarray, np.ndarray],
    times: np.ndarray,
    out: np.ndarray,
) -> None:
    """Fill `out` with the sum of the responses to these particles' `waves`, a block at a time."""
    particles, _, outputs = out.shape
    size = coupling.charge.size
    total = np.zeros((times.size, outputs * particles))
    for block in slices(omega_si.size, _BLOCK_SIZE // (2 * outputs * max(particles, size))):
        k = omega_si[block] / coupling.scales.omega
        parts = field_at_sites(*waves, block.start, k, coupling.places)
        parts = parts.reshape(particles, size, 2, k.size).transpose(3, 1, 0, 2)
        fields = np.ascontiguousarray(parts).view(complex)[..., 0]
        found = _responses(coupling, omega_si[block], wanted, fields)
        if wanted.gradient:
            vectors = 1j * k[:, None, None] * waves[1][..., block].T
            incident = vectors[:, None, :, None] * fields.reshape(k.size, -1, 1, 3, particles)
            found[:, 2 * size : 5 * size] += incident.reshape(k.size, -1, particles)
        found = found.reshape(k.size, -1)
        if times.size <= _FEW_TIMES:
            total += (np.exp(-1j * np.outer(times, k)) @ found).real
            continue
        columns = np.concatenate([found.real, found.imag])  # which halves the work
        for part in slices(times.size, _BLOCK_SIZE // max(columns.shape)):
            angles = np.outer(times[part], k)
            total[part] += np.hstack([np.cos(angles), np.sin(angles)]) @ columns
    out[...] = total.reshape(times.size, outputs, particles).transpose(2, 0, 1)
