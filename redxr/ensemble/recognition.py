"""Whether two runs are one, although two machines have rounded their numbers differently.

A run's identity is a hash, in which the last bit counts. Here runs are compared number by number.
What a user gave may differ by rounding. What redxr measured or computed may differ by more.
"""

import dataclasses
import re
from contextlib import suppress
from typing import Any

import numpy as np

from redxr.core.description import are_alike
from redxr.core.rounding import ROUNDING, is_rounding
from redxr.ensemble.plan import Axis
from redxr.ensemble.run import Run
from redxr.model.integrator import Integrator
from redxr.model.system import AnyModel

MEASURED = 1e-6  # the share by which the result of a search may differ, such as a band's edge
_INTEGRATED = 1e-9  # of their rms, by which the samples of one run may differ between machines
_DECIMAL = re.compile(r"(\d+\.\d*(?:e[-+]?\d+)?|\d+e[-+]?\d+)")


def differences(first: Run, second: Run) -> list[str]:
    """Return the names of what two runs differ in beyond rounding, such as "system" or "times".

    Either may be live or stored. Chunks, profiles and versions do not count.
    """
    models = first.problem.model, second.problem.model
    is_alike = _alike_parts(first, second, ROUNDING)
    is_alike["field"] = have_one_field(*models)
    is_alike["initial"] = is_alike["initial"] or _go_on_from_one_run(first, second)
    is_alike["integrator"] = have_one_integrator(first.integrator, second.integrator)
    if not is_alike["times"] and first.times.size == second.times.size == 1:
        is_alike["times"] = end_by_default(models, (first.times.last, second.times.last))
    return [name for name, alike in is_alike.items() if not alike]


def rounded_arguments(live: Run, stored: Run) -> list[str]:
    """Return the names of what a user gave for `live` that is not `stored`'s to the last bit."""
    is_equal = _alike_parts(live, stored, 0.0)
    model, other = live.problem.model, stored.problem.model
    if not is_equal["field"] and model.field and other.field and _has_default_band(live):
        is_equal["field"] = model.field.with_band(other.field.band_plan) == other.field
    if live.left_open and live.left_open.duration:
        is_equal["times"] = live.times.every == stored.times.every
    return [name for name, equal in is_equal.items() if not equal]


def _alike_parts(first: Run, second: Run, share: float) -> dict[str, bool]:
    """Return whether the runs agree to `share` of each number, in each part by its name."""
    one, other = _parts(first), _parts(second)
    return {name: are_alike(one[name], other[name], share=share) for name in one}


def _parts(run: Run) -> dict[str, Any]:
    """Return all that decides a run's numbers, under the names of `simulate`'s arguments."""
    rows = run.earlier and (run.earlier.rows.name if run.earlier.is_lazy else run.earlier.rows)
    return {
        "system": run.problem.model.system,
        "field": run.problem.model.field,
        "seed": run.problem.seed,
        "particles": run.particles,
        "initial": (_start(run), rows),
        "variables": run.problem.variables,
        "integrator": _arguments(run.integrator),
        "times": (run.times.indices, run.times.every, run.times.listed),
    }


def _start(run: Run) -> tuple[Any, ...]:
    """Return how a run starts, but for the values of a sample that it goes on from."""
    problem = run.problem
    kind = run.earlier and (run.earlier.bits, run.earlier.has_event_times, run.earlier.is_retraced)
    values = run.draw.columns if run.draw else problem.initial
    return problem.model.start, problem.model.changed_at, problem.start_time, kind, values


def _arguments(integrator: Integrator) -> list[Any]:
    """Return an integrator's kind and arguments, without what was measured for a run."""
    names = (each.name for each in dataclasses.fields(integrator) if each.init)
    return [type(integrator).__name__, *(getattr(integrator, name) for name in names)]


def have_one_integrator(first: Integrator, second: Integrator | None) -> bool:
    """Return True if two integrators differ only by rounding, measurement or shortcuts."""
    if second is None:
        return False
    plain = first.without_shortcuts(), second.without_shortcuts()
    return are_alike(*plain, share=MEASURED) and are_alike(_arguments(first), _arguments(second))


def _go_on_from_one_run(first: Run, second: Run) -> bool:
    """Return True if both go on from samples that two machines have computed for one run.

    That is known only if nothing was changed or edited, and the first part had no given start: its
    physics and its seed are then those of the continuation.
    """
    model = first.problem.model
    if model.changed_at or model.start == "given" or not are_alike(_start(first), _start(second)):
        return False
    if not (first.earlier and second.earlier) or first.earlier.is_lazy or second.earlier.is_lazy:
        return False
    one, other = first.earlier, second.earlier
    if not np.array_equal(one.status, other.status) or one.rows.shape != other.rows.shape:
        return False
    size = np.sqrt(np.mean(np.nan_to_num(one.rows) ** 2, axis=0))
    return np.allclose(one.rows, other.rows, rtol=0, atol=_INTEGRATED * size, equal_nan=True)


def _has_default_band(run: Run) -> bool:
    """Return True if a live run's band is the one that ``band=None`` gives."""
    model = run.problem.model
    assert model.field is not None
    with suppress(ValueError):  # there may be no default
        if model.system.can_keep_stored_band(model, model):
            return True
        starts = run.draw.likely_starts() if run.draw else run.problem.initial
        plan = model.system.default_band(model.field, starts)
        return bool(plan and model.field.with_band(plan) == model.field)
    return False


def have_one_field(first: AnyModel, second: AnyModel) -> bool:
    """Return True if two fields differ only by rounding, or in how a default band was measured."""
    one, other = first.field, second.field
    if are_alike(one, other):
        return True
    if not (one and other and type(one) is type(other) and one.band):
        return False
    if not is_rounding(one.intervals, other.intervals, MEASURED):
        return False
    with suppress(ValueError):  # it may need a force that an archive keeps only as text
        return (
            are_alike(one.with_band(other.band_plan), other)
            and first.system.can_keep_stored_band(first, second)
            and second.system.can_keep_stored_band(second, first)
        )
    return False


def end_by_default(models: tuple[AnyModel, AnyModel], times: tuple[float, float]) -> bool:
    """Return True if two models are alike, and each of the `times` in s is its default duration.

    That follows from the width of the band, and so magnifies the rounding of its edges.
    """
    first, second = models
    if not (are_alike(first.system, second.system) and have_one_field(first, second)):
        return False
    return is_rounding([model.system.default_duration(model) for model in models], times)


def have_same_axes(first: tuple[Axis, ...], second: tuple[Axis, ...]) -> bool:
    """Return True if two sweeps' parameters differ only by rounding, also in labels of text."""

    def numbers_in(label: Any) -> Any:
        if not isinstance(label, str):
            return label
        parts = _DECIMAL.split(label)
        return parts[::2], [float(part) for part in parts[1::2]]

    one, other = (
        [axis._replace(values=[*map(numbers_in, axis.values)]) for axis in axes]
        for axes in (first, second)
    )
    return are_alike(one, other)
