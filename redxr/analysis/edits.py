"""Tests for edits that leave a Dataset at odds with itself or with the run that it describes.

An edit that leaves it consistent, such as x → −x, is no fault: results are then those of the
edited samples.
"""

from collections.abc import Callable
from functools import partial

import numpy as np
from scipy.special import gammainc

from redxr.analysis.own import Formula, own_analyses
from redxr.analysis.subsample import Subsample, scattered_ranks
from redxr.analysis.tallies import status_bits
from redxr.ensemble.contents import Contents
from redxr.ensemble.record import Record
from redxr.ensemble.si import is_marked
from redxr.errors import warn
from redxr.systems.base import VECTORS
from redxr.systems.model import AnyModel

Test = Callable[[Subsample], str]  # gives a warning, or nothing

FALSE_ALARMS = 1e-6  # of sound Datasets, for each statistical test
_TIMES = 1024  # that are compared with the run's
_RECOMPUTED = 128  # samples of a derived variable; each may be one call of a user's function
_ROUNDING = 1e-4  # of a quantity's size; single precision and the solvers stay well below it
_EXACT = 1e-6  # of a sample's size; an interpolation in single precision comes this close
_SHRUNK = 0.9  # of the least variance; a smaller loss is not warned of


def check_times(data: Contents) -> None:
    """Warn if the Dataset has times at which its run was not sampled."""
    ds, record = data.ds, Record.of(data.ds.attrs)
    # The record of a sweep has only its first run's times.
    if "elapsed" in ds.coords or ds.variables["time"].dims not in ((), ("time",)):
        return
    times = np.ravel(data.times.values)
    precision = np.finfo(times.dtype if times.dtype.kind == "f" else float).eps
    count, times = times.size, times[scattered_ranks(times.size, _TIMES)].astype(float)
    if (own := record.nearest_times(np.append(times, [0, np.inf]))) is None:
        return
    nearest, (first, last) = own[:-2], own[-2:]
    is_foreign = abs(times - nearest) > max(4 * precision * last, 1e-11 * (last - first))
    # Times before or after the run's may be those of another run, which was joined to it.
    if not count == record.samples > 1:
        is_foreign &= (times < 0) | ((times > first) & (times < last))
    if record.has_exact_times and not is_foreign.any() and 1 < count <= record.samples / 3:
        # The mean of an odd number of times is one of them, but for its last digit.
        is_foreign = (times != nearest) & (times > first) & (times < last) & (precision < 1e-15)
    if is_foreign.any() and not _joins_more_times(data, record):
        warn(
            f"the run was not sampled at {float(times[is_foreign][0])!r} s, so the samples have "
            "been interpolated or averaged, which shrinks an oscillation, or their times have been "
            "shifted, which misplaces the transient and the forces; select times with ds.isel or "
            "ds.sel, or give simulate the times= that you need"
        )


def _joins_more_times(data: Contents, record: Record) -> bool:
    """Return True if the run's samples are all there, unchanged, and others lie between them."""
    names, times = VECTORS.keys() & data.ds.data_vars.keys(), np.ravel(data.times.values)
    own = record.nearest_times(times)
    assert own is not None
    is_own = np.isclose(times, own, rtol=1e-13, atol=0)
    is_whole = np.unique(times[is_own]).size == record.samples
    return is_whole and all(is_marked(data.ds, name) for name in names)


def check_ids(data: Contents) -> None:
    """Warn if the particles' ids are means of the run's, as after `coarsen`."""
    ids = data.ds.variables.get("particle")
    if ids is None or ids.dtype.kind != "f" or not ids.size:
        return
    own, values = Record.of(data.ds.attrs).particles, np.ravel(ids.values)
    if 2 * ids.size <= len(own) + 1 and values.min() > own.start and not (values % 0.5).any():
        warn(
            f"the id {values[0]} is a mean of ids, so particles have been averaged, which shrinks "
            "their spread; select particles with ds.isel, and average a result instead"
        )


def check_dimensions(data: Contents) -> None:
    """Warn if the samples are new numbers that lack the run's times or ids, as after `mean`."""
    ds, record = data.ds, Record.of(data.ds.attrs)
    if all(is_marked(ds, name) for name in VECTORS if name in ds.data_vars):
        return
    for dim, count in (("time", record.samples), ("particle", len(record.particles))):
        names = {dim, "elapsed"} if dim == "time" else {dim}
        if count > 1 and names.isdisjoint([*ds.dims, *ds.coords]):
            warn(
                f"the Dataset has no {dim!r}, so its samples seem to have been averaged over it, "
                "which shrinks their spread; select with ds.isel and keep the coordinate, or "
                "analyse the whole Dataset"
            )


def least_growth(model: AnyModel, times: np.ndarray) -> np.ndarray:
    """Return the least share of its steady rms that the field has given a spring by `times`."""
    if model.start == "steady":
        return np.ones(times.shape)
    # A mode on resonance builds up most slowly, and x starts as the square of the time.
    return -np.expm1(-times / model.transient_time) * (times / model.system.period).clip(0, 1)


def _starts_alike(data: Contents) -> bool:
    """Return True if all particles have one start, such as rest."""
    return all(m.system.has_period and m.start == m.system.starts[0] for m in data.models)


def may_be_shifted(data: Contents) -> bool:
    """Return True if a selection of the run's times has time 0, as after subtracting its first."""
    is_part = data.ds.sizes.get("time", 1) < Record.of(data.ds.attrs).samples
    return is_part and _starts_alike(data) and bool((data.some_times.values == 0).any())


def tests_for(run: Contents) -> list[Test]:
    """Return the tests that suit a run."""
    own, model, tests = own_analyses(run), run.models[0], list[Test]()
    state = [name for name in "xp" if name in run.ds.data_vars]
    for name, formula in own.derived_variables(run).items():
        if formula:
            tests.append(partial(_stale, name, formula))
        elif is_marked(run.ds, name) and not all(is_marked(run.ds, each) for each in state):
            tests.append(partial(_left_behind, name))
    if events := sum(flag.bit for flag in run.flags if flag.kind == "event"):
        tests += [partial(_revived, events), _late_events]
    if all(model.field for model in run.models) and "x0" not in run.ds.coords:
        tests.append(_filled)
    if _starts_alike(run):
        tests.append(_shifted)
    is_computed = not any(is_marked(run.ds, name) for name in state)
    has_scatter = model.field and model.field.shared_scatter
    if (
        is_computed
        and len(run.models) == 1
        and not has_scatter
        and (modes := own.steady_modes(model))
    ):
        variances = {name: (abs(modes.responses[name]) ** 2).sum(axis=(0, 2)) / 2 for name in state}
        tests.append(partial(_shrunk, variances))
    return tests


def _stale(name: str, formula: Formula, sample: Subsample) -> str:
    if not {name, "x"} <= sample.arrays.keys():
        return ""
    shape = sample.arrays[name].shape[:2]
    at = np.unravel_index(scattered_ranks(shape[0] * shape[1], _RECOMPUTED), shape)
    x = sample.arrays["x"][at]
    p = sample.arrays["p"][at] if "p" in sample.arrays else 0 * x
    stored, fresh = sample.arrays[name][at][:, 0], formula(x, p, sample.times[at[1]])
    known = np.isfinite(stored + fresh)
    size = abs(stored[known])
    if not known.any() or (abs(stored - fresh)[known] <= _ROUNDING * (size + size.mean())).all():
        return ""
    return (
        f"the stored {name!r} does not belong to these x and p, as one of them has been edited, "
        f"so results that read it are wrong; assign the {name} of the edited samples too"
    )


def _left_behind(name: str, sample: Subsample) -> str:
    return (
        f"x or p has been replaced and the stored {name!r} has not, so results that read it may "
        f"be wrong; assign the {name} of the edited samples too"
    )


def _revived(events: int, sample: Subsample) -> str:
    """Look for values where the status says that a particle is lost, and the other way round."""
    if "status" not in sample.arrays:
        return ""
    status = sample.arrays["status"]
    is_lost = status_bits(status) & events > 0
    is_alive = status == 0
    for name, values in sample.arrays.items():
        wrong = is_alive if name == "event_time" else is_lost
        if name != "status" and (wrong & np.isfinite(values)).any():
            return (
                f"{name!r} contradicts 'status' on which particles are lost, as NaN has been "
                "filled in, so lost particles count as survivors; leave NaN as it is"
            )
    return ""


def _filled(sample: Subsample) -> str:
    """Look for particles that share a value, which a random field never makes them do."""
    for name in VECTORS.keys() & sample.arrays.keys():
        values = np.sort(sample.arrays[name][:256, sample.times > 0], axis=0)
        # Three equal values in a row, since two can be equal by rounding. All are equal where
        # the field has not acted.
        is_shared = (values[2:] == values[:-2]).any(axis=0)
        spread = np.fmax.reduce(values) - values[0]
        if (is_shared & (spread > 1e-2 * abs(values[0]))).any():
            return (
                f"several particles have exactly the same {name}, so values have been filled in, "
                "clipped or copied, and count as samples; leave masked samples as NaN"
            )
    return ""


def interpolated(sample: Subsample) -> str:
    """Look for samples that equal a neighbour in time, or lie on the line between the two."""
    steps = np.diff(sample.times)
    if steps.size < 2:
        return ""
    # Samples that lie closer than is usual may be smooth by nature.
    is_wide = np.minimum(steps[:-1], steps[1:]) > 0.9 * np.median(steps[steps <= np.median(steps)])
    share = (steps[:-1] / (steps[:-1] + steps[1:]))[is_wide, None]
    for name, values in sample.arrays.items():
        before, middle, after = (values[:, i : i + is_wide.size][:, is_wide] for i in range(3))
        # A sinusoid crosses 0 on a straight line, so the miss is compared with the sample itself.
        off_line = abs((before + share * (after - before)) / middle - 1)
        is_copy = ((middle == before) | (middle == after)) & (middle != 0)
        is_exact, is_rough = is_copy | (off_line < _EXACT), off_line > 1e4 * _EXACT
        # A gap ends in a kink, which a smooth stretch of the motion lacks.
        has_kink = (is_exact[:, 1:] & (is_rough[:, :-1] | is_rough[:, 1:])).any(axis=(0, 1))
        known, exact, rough = (a.sum(axis=(0, 1)) for a in (off_line >= 0, is_exact, is_rough))
        if (has_kink & (exact >= np.maximum(4, known / 500)) & (rough > known / 20)).any():
            return (
                f"some samples of {name} follow exactly from their neighbours in time, so gaps "
                "have been filled, which shrinks an oscillation; leave masked samples as NaN"
            )
    return ""


def _shifted(sample: Subsample) -> str:
    """Look for particles that differ at time 0, or are all still at rest at a later time."""
    if "x" not in sample.arrays:
        return ""
    start, model, scales = sample.arrays["x"][:, 0], sample.model, sample.model.system.scales
    spread = np.fmax.reduce(start) - np.fmin.reduce(start)
    if sample.times[0] == 0 and (spread > _ROUNDING * scales.length).any():
        return _moved("the particles differ at time 0, where the run starts them all alike")
    rounding = 1e-9 * min(np.fmax.reduce(abs(sample.arrays["x"]), None), scales.length)
    if model.settles and sample.times[0] > model.system.period and abs(start).max() < rounding:
        return _moved("the particles are still at their start after time 0")
    return ""


def _late_events(sample: Subsample) -> str:
    """Look for particles that are lost before their `event_time`, or remain after it."""
    if not {"status", "event_time"} <= sample.arrays.keys():
        return ""
    status, when = sample.arrays["status"][..., 0], sample.arrays["event_time"][..., 0]
    delay = sample.times / np.fmin.reduce(when, axis=1, keepdims=True) - 1
    if (((status == 0) & (delay > _ROUNDING)) | (np.isfinite(when) & (delay < -_ROUNDING))).any():
        return _moved("'status' changes at other times than 'event_time' says")
    return ""


def _moved(evidence: str) -> str:
    return (
        f"{evidence}, so the samples or their times have been shifted, which misplaces the "
        "transient, the forces and any losses; keep the run's own times"
    )


def _shrunk(variances: dict[str, np.ndarray], sample: Subsample) -> str:
    """Look for x and p that are both below what their steady `variances` allow at their times.

    The variances are in natural units, by axis.
    """
    model, scales = sample.model, sample.model.system.scales
    is_used = sample.times >= model.system.settling_time(model)
    growth = np.ones(is_used.sum())
    if not is_used.any() and model.start == "rest":
        is_used = sample.times > 3 * model.system.period
        growth = least_growth(model, sample.times[is_used])
    ratios, units = [], {"x": scales.length, "p": scales.momentum}
    for name in variances.keys() & sample.arrays.keys():
        squares = (sample.arrays[name][:, is_used] / units[name]) ** 2
        axes = squares.shape[2]
        squares = (squares / variances[name][sample.axes[:axes]]).mean(axis=2)
        is_known = np.isfinite(squares)
        ratios.append(squares[is_known].sum() / (is_known * growth**2).sum())
    if not ratios or not np.max(ratios) < _SHRUNK:
        return ""
    steps = np.diff(sample.times[is_used][is_known.any(axis=0)])
    apart = 1 + np.minimum(steps / (2 * model.transient_time), 1).sum() * growth.min() ** 2
    shape = is_known.any(axis=1).sum() * apart * axes / 2  # of the gamma distribution
    if gammainc(shape, shape * max(ratios)) > FALSE_ALARMS:
        return ""
    return (
        f"the samples have only {max(ratios):.0%} of the least variance that the run gives, so "
        "they have been smoothed, scaled or picked by their values; select times with ds.isel, "
        "and smooth a result instead of an oscillation"
    )
