"""What is refused or doubted before a run starts, so that nothing surfaces inside a worker."""

import math
from collections.abc import Sequence

from redxr.core.errors import warn
from redxr.ensemble.output_times import MOST_PHASE, Times
from redxr.model.integrator import Integrator, Problem

_MAX_PHASE = 1e13  # rad; float64 then holds the phase to a thousandth
_ROUNDED = 1.001  # τ_int, as it was printed with four digits


def vet(problem: Problem, integrator: Integrator, times: Times, found: Sequence[str] = ()) -> None:
    """Refuse a run that cannot be done, and warn once about all that makes one doubtful.

    The warning includes what the caller has `found` already.
    """
    model, system, duration = problem.model, problem.model.system, times.last
    checks = model.checks(duration, times.size)
    is_natural = duration <= _ROUNDED * model.integration_time < math.inf
    phase = MOST_PHASE if is_natural else _MAX_PHASE
    resolved = phase / system.scales.omega if system.has_period else math.inf
    if duration > (most := min(resolved, integrator.longest_duration(model))):
        length = f"{duration / system.period:.3g} periods" if system.has_period else "too long"
        raise ValueError(
            f"a duration of {duration:.4g} s is {length}, and "
            f"{integrator!r} reaches its limit at {most:.3g} s for this system; give seconds "
            "(a femtosecond is 1e-15) and frequencies in rad/s"
        )
    doubts = [*found, *(str(check) for check in checks if not check.passed)]
    doubts += integrator.warnings(model, duration) + system.warnings(model, duration)
    doubts += integrator.start_warnings(problem)
    if doubts:
        warn("this run may give wrong numbers:\n- " + "\n- ".join(doubts))
