"""From a user's arguments to a lazy ensemble."""

import math
import secrets
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from redxr.core.arguments import choice, shown, whole
from redxr.core.description import offered, renewed
from redxr.core.errors import LimitError, warn
from redxr.ensemble.continuation import Continuation, continuation_of
from redxr.ensemble.graph import dataset_of
from redxr.ensemble.run import LeftOpen, Run, check_feasible, plan_chunks
from redxr.ensemble.starts import NaturalStart, Start, replay_warnings, start_of
from redxr.ensemble.times import MAX_PHASE, Times, times_after, times_from
from redxr.fields.base import Field
from redxr.model.integrator import Integrator, Problem, integrators_for
from redxr.model.system import Model, System, model_of

_ID_LIMIT = 2**63 - 1  # the largest int64
_MAX_PRECISE_PHASE = 1e13  # rad; float64 then holds the phase to a thousandth
_ROUNDING_MARGIN = (
    1.001  # a duration may exceed τ_int by this, as when that was printed with four digits
)
_TRIED_STARTS = 256  # particles at whose starts `until` is tried before the run
_NATURAL_START = NaturalStart("rest")


class _Unstated(int):
    """The default of `particles`: one, or all those of an earlier run."""


class _UsualVariables(tuple[str, ...]):
    """The default of `variables`: those that the system names as its usual ones."""


_ONE_PARTICLE = _Unstated(1)
_USUAL_VARIABLES = _UsualVariables(("x", "p"))


def first_ids(ids: range, count: int) -> range:
    """Return `count` ids with the start and the step of `ids`.

    The range ends just after its last id, so that equal ids are always described alike.
    """
    last = ids.start + (count - 1) * ids.step
    if last >= _ID_LIMIT:
        raise LimitError(
            f"particles reach the id {shown(last)}; the limit is {_ID_LIMIT - 1:,}, so give fewer"
        )
    return range(ids.start, last + 1, ids.step if count > 1 else 1)


def checked_ids(particles: Any) -> range:
    """Return the ids that a user's count or range of `particles` names."""
    if not isinstance(particles, range):
        return range(whole("particles", particles, 1, _ID_LIMIT))
    if not particles or particles.step < 0 or particles.start < 0:
        raise ValueError(f"particles={particles} will not do; give a rising range of ids from 0 on")
    return first_ids(particles, particles.index(particles[-1]) + 1)  # `len` may overflow


def check_run(
    problem: Problem, integrator: Integrator, times: Times, found: Sequence[str] = ()
) -> None:
    """Refuse a run that cannot be done, and give one warning with every reason to distrust it.

    This happens before the run starts, so that nothing surfaces inside a worker. The warning
    includes the reasons that the caller has `found` already.
    """
    model = problem.model
    system = model.system
    duration = times.last
    checks = model.checks(duration, times.size)
    is_before_revival = duration <= _ROUNDING_MARGIN * model.integration_time < math.inf
    phase = MAX_PHASE if is_before_revival else _MAX_PRECISE_PHASE
    resolved = phase / system.scales.omega if system.has_period else math.inf
    longest = min(resolved, integrator.longest_duration(model))
    if duration > longest:
        length = f"{duration / system.period:.3g} periods" if system.has_period else "too long"
        raise ValueError(
            f"a duration of {duration:.4g} s is {length}, and "
            f"{integrator!r} reaches its limit at {longest:.3g} s for this system; give seconds "
            "(a femtosecond is 1e-15) and frequencies in rad/s"
        )
    messages = [*found, *(str(check) for check in checks if not check.passed)]
    messages += integrator.warnings(model, duration) + system.warnings(model, duration)
    messages += integrator.start_warnings(problem)
    if messages:
        warn("this run may give wrong numbers:\n- " + "\n- ".join(messages))


def simulate(
    system: System,
    field: Field | None,
    *,
    particles: int | float | range = _ONE_PARTICLE,
    seed: int | None = None,
    duration: float | None = None,
    sample_every: float | None = None,
    times: ArrayLike | None = None,
    initial: str | tuple[Any, Any] | xr.Dataset = _NATURAL_START,
    until: Callable[..., float] | None = None,
    variables: Sequence[str] = _USUAL_VARIABLES,
    integrator: Integrator | None = None,
    chunks: Mapping[str, int] | None = None,
) -> xr.Dataset:
    """Describe an ensemble of particles, each in its own field. Nothing is computed yet.

    Here and everywhere, a plain number is in SI. A quantity of pint, astropy or unyt, or text such
    as "3 ps", is converted.

    Parameters
    ----------
    system : Oscillator, Atom, Beam or Dipoles
        The charge, and what holds or moves it.
    field : VacuumField, ContinuousField or None
        The random field. None is the classical system, without one.
    particles : int or range
        A count, or the ids. A particle's field depends only on `seed`, its id and `field`. If
        `initial` is a Dataset, the default is all of its particles.
    seed : int, optional
        Any integer from 0 on. None draws one and records it, or takes that of a Dataset
        `initial`.
    duration : float, optional
        In s. The default is τ_int = 2π/Δω, the time at which a sum of modes that are Δω apart
        begins to revive. A beam's is the flight to 100 widths behind the slits. Without a field of
        modes there is no default.
    sample_every : float, optional
        Spacing of the samples from 0 on, in s. Without it or `times` there is one, at the end.
    times : array_like, optional
        Any increasing times from 0 on, in s.
    initial : "rest", "steady", (x0, p0) or xarray.Dataset
        "rest" is at the origin, and "steady" is the linear, undriven system's steady state in the
        particle's field. x0 in m and p0 in kg m/s are scalars or hold a value for each particle;
        in several dimensions they broadcast to (particle, axis). A DataArray, Series or DataFrame
        is read by its dimensions and labels. Either may also be a distribution in SI, such as
        ``scipy.stats.norm(0, 1e-9)``, or a list with one for each axis. A particle's draw depends
        only on `seed` and its id. By default an atom starts on the Bohr circle; "microcanonical"
        and `Atom.orbit` give other starts. A beam enters evenly over the middle 80% of the open
        slits. `Dipoles` start "steady", and their x0 and p0 broadcast to (particle, site, axis).

        A Dataset of any system but a beam is continued from its last sample, at that time. The
        clock goes on, so `duration` and `times` count from 0, and regular samples begin after that
        last one. A field with ``band=None`` keeps the earlier band. With the same physics the two
        parts are one run, within the integrator's error; other physics is a sudden change.
        Particles that have ended stay so. An atom with the same physics is followed through the
        first part again, as its sample does not tell where its steps were.
    until : callable, optional
        Ends each particle of an oscillator or an atom when this function first reaches 0 from
        below, as ``lambda x: x - 1e-8`` does at x = 10 nm. It is written as a `Force`'s is: it
        names any of ``x`` in m, ``v`` in m/s and ``t`` in s, and other arguments need defaults. It
        returns one number. The time is found within the step, and does not depend on the samples.
        A particle for which it is 0 or more at the start ends at once, with a warning.
    variables : sequence of {"x", "p", "field"}
        "field" is the vacuum's electric field at the particle. An atom also offers "energy" and
        "angular_momentum", which are all that `OrbitAveraged` gives. `Dipoles` also offer "force",
        which they give by default.
    integrator : Exact, Stepper, CashKarp, Kepler, OrbitAveraged, FirstOrder or Trajectories
        None takes the fastest one that is valid for an oscillator, `Kepler` for an atom,
        `FirstOrder` for a beam, and `ExactDipoles` for `Dipoles`.
    chunks : mapping, optional
        The particles and times in one task, such as ``{"particle": 1000, "time": 50_000}``.
        Results do not depend on them.

    Returns
    -------
    xarray.Dataset
        Lazy ``x`` (m) and ``p`` (mass × velocity, kg m/s) over (particle, time), with a last
        dimension ``axis`` in two or three dimensions. It has ``field`` (V/m) if that was asked
        for. A run that is stepped has ``status``, whose attributes name its bits, and
        ``potential`` (J) if a `Force` has one. If particles can escape or `until` is given, it has
        ``event_time`` (s) over (particle, time). That is NaN until a particle has ended, so its
        last sample holds all the events. The particle's other variables are NaN from then on.

        Its scalar coordinates are the run's parameters. An oscillator's are ``omega0`` (rad/s),
        ``mass`` (kg), ``charge`` (C), ``damping`` and those of each force, such as ``beta`` or
        ``pulse_omega``. The field's are ``temperature`` (K), ``n_modes`` if it has modes, and those
        of its boundary. Every run has ``seed``, and ``model``, the text from which the analyses
        read the physics. Starts that differ by particle are the coordinates ``x0`` and ``p0``.

        An atom has ``status`` and ``event_time`` (s), and may have ``energy`` (J) and
        ``angular_momentum`` (J s). It is NaN once it is ionised or has plunged. Its coordinates are
        ``z``, ``damping``, ``ionised_above``, ``plunged_below`` and ``orbit_averaged``. A beam's
        are ``energy`` (J), ``mass`` and ``charge``.

    Raises
    ------
    ValueError
        If the run cannot be done or is beyond a limit of size, with the remedy.

    Warns
    -----
    ValidityWarning
        Once, with every approximation that the run breaks and its remedy.

    Examples
    --------
    The field gives an oscillator the uncertainty product of the quantum ground state, ħ/2.

    >>> import redxr
    >>> field = redxr.VacuumField(n_modes=500)
    >>> ds = redxr.simulate(redxr.Oscillator(), field, particles=2000, seed=1)
    >>> dict(ds.sizes), ds.x.units
    ({'particle': 2000, 'time': 1}, 'm')
    >>> round(float(ds.red.moments().uncertainty_product), 1)
    1.0
    """
    if not isinstance(system, System):
        raise TypeError(f"system={shown(system)} is no system; give {offered(System)}")
    if not isinstance(field, Field | None):
        raise TypeError(f"field={shown(field)} is no field; give {offered(Field)} or None")
    ids = checked_ids(particles)
    candidates = _candidate_integrators(integrator, system, field)
    earlier = None
    if isinstance(initial, xr.Dataset):
        earlier = continuation_of(initial, system, None if particles is _ONE_PARTICLE else ids)
        ids = earlier.particles
        seed = earlier.seed if seed is None else seed
    seed = secrets.randbits(53) if seed is None else whole("seed", seed, 0)
    start_time = earlier.time if earlier else 0.0
    left_open = LeftOpen(duration is None and times is None, chunks)
    # Sizes come first, as measuring a well may take seconds.
    grid = None if left_open.duration else times_from(duration, sample_every, times, math.inf)
    grid = grid and times_after(start_time, grid)
    check_feasible(candidates, len(ids), grid, system.values_per_sample, chunks)
    start = Start("given") if earlier else start_of(initial, system, ids, seed)
    system = renewed(system.ended_by(None if until is None else system.until_from(until)))
    system.verify(field, start.kind)
    if earlier:
        likely = earlier.likely_starts
        model = earlier.model_for(system, field, seed)
    else:
        system.verify_starts(start.values)
        likely = start.draw.likely_starts() if start.draw else start.values
        model = model_of(system, field, start.kind, likely)
    if grid is None:
        grid = times_from(duration, sample_every, times, system.default_duration(model))
        grid = times_after(start_time, grid)
    chosen = _first_valid(candidates, model, continues=bool(earlier))
    names = chosen.variables_for(_checked_variables(variables, system))
    problem = Problem(model, seed, names, start.values, start_time)
    if system.until:
        _verify_until(problem, chosen, ids, earlier)
    planned = problem._replace(initial=likely)
    chosen = chosen.fitted(planned, grid.last)
    found = replay_warnings(start, system, field, seed, ids)
    found += earlier.warnings(model, seed, grid.last) if earlier else []
    check_run(planned, chosen, grid, found)
    sizes = plan_chunks(problem, chosen, len(ids), grid, chunks)
    run = Run(problem, chosen, ids, grid, sizes, left_open, draw=start.draw)
    return dataset_of(earlier.followed_by(run) if earlier else run)


def _verify_until(
    problem: Problem, integrator: Integrator, ids: range, earlier: Continuation | None
) -> None:
    """Raise if the system's `until` cannot be compiled, or would end the particles at once."""
    system = problem.model.system
    if earlier is None:
        starts = integrator.starts(problem, ids[:_TRIED_STARTS])
    elif earlier.sample.is_lazy:  # the tasks then warn of any that end at once
        starts = np.empty((0, 2, system.dimensions))
    else:
        starts = earlier.sample.starts[~earlier.sample.has_ended]
    spread = starts[:: len(starts) // _TRIED_STARTS or 1]
    system.until.verify(system.scales, system.dimensions, spread, problem.start_time)


def _checked_variables(variables: Any, system: System) -> tuple[str, ...]:
    """Return the names in a user's `variables`, checked and in the system's order."""
    if variables is _USUAL_VARIABLES:
        variables = system.usual_variables
    names = (variables,) if isinstance(variables, str) else variables
    known = tuple(system.variables)
    if not isinstance(names, tuple | list | set) or not names:
        raise TypeError(f"variables={shown(variables)} names nothing; give some of {known}")
    wanted = {choice("variables", name, known) for name in names}
    return tuple(name for name in known if name in wanted)


def _candidate_integrators(
    integrator: Any, system: System, field: Field | None
) -> list[Integrator]:
    """Return the given integrator, or all that take this system and field, the preferred first."""
    if not isinstance(integrator, Integrator | None):
        raise TypeError(
            f"integrator={shown(integrator)} is no integrator; give {offered(Integrator)} or None"
        )
    if integrator and not isinstance(system, integrator.systems):
        raise ValueError(
            f"integrator={integrator!r} is not for {type(system).__name__}; leave integrator=None"
        )
    able = [integrator] if integrator else [kind() for kind in integrators_for(system)]
    if not able:
        raise ValueError(f"system={system!r} has no integrator; define one that names it")
    found = [each for each in able if not field or isinstance(field, each.fields)]
    if not found:
        kinds = " or ".join(sorted({kind.__name__ for each in able for kind in each.fields}))
        raise ValueError(
            f"the integrator of {type(system).__name__} takes no {type(field).__name__}; "
            f"give {'a ' + kinds + ' as field' if kinds else 'field=None (false, in a run file)'}"
            f"{system.field_advice}"
        )
    return found


def _first_valid(candidates: list[Integrator], model: Model, *, continues: bool) -> Integrator:
    """Return the first candidate that can solve `model`, or raise with the last one's reason."""
    if model.system.until:
        candidates = [each for each in candidates if each.can_stop] or candidates
    for integrator in candidates:
        reason = integrator.refusal(model)
        if reason is None and model.system.until and not integrator.can_stop:
            reason = "it cannot end a particle; leave until out, or leave integrator=None"
        if reason is None and continues and not integrator.can_continue:
            reason = "it cannot go on from a Dataset; leave integrator=None, or use redxr.extend"
        if reason is None:
            return integrator
    raise ValueError(f"integrator={integrator!r} cannot solve this run: {reason}")
