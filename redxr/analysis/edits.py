"""Tests for edits that leave a Dataset at odds with itself or with the run that it describes.

An edit that leaves it consistent, such as x → −x, is no fault: results are then those of the
edited samples.
"""

import math
from collections.abc import Callable
from functools import partial

import numpy as np
from scipy.special import gammainc

from redxr.analysis.additions import Formula, analyses_of
from redxr.analysis.reduction import status_bits
from redxr.analysis.subsample import Subsample, scattered_ranks
from redxr.core.errors import warn
from redxr.ensemble.dataset import RunData
from redxr.ensemble.metadata import Record
from redxr.ensemble.si import UNITS, is_original
from redxr.model.system import VECTORS, AnyModel

Test = Callable[[Subsample], str]  # returns a warning, or "" if it finds nothing

SIGNIFICANCE = 1e-6  # the significance level of each statistical test
_COMPARED_TIMES = 1024  # that are compared with the run's
_RECOMPUTED_SAMPLES = 128  # of a derived variable; each may be one call of a user's function
_ROUNDING = 1e-4  # of a quantity's size; single precision and the solvers stay well below it
_INTERPOLATION_TOLERANCE = 1e-6  # of a sample's size; single precision comes this close
_LEAST_VARIANCE = 0.9  # of the least variance; a smaller loss is not warned of
_LEAST_UNCERTAINTY = 0.85  # of ħ/2; a margin for wells whose band is only estimated
_FEWEST_PARTICLES = 10  # whose σₓσₚ is compared with ħ/2
_WRONG_UNIT_FACTOR = 1e4  # a run's estimated range is seldom wrong by more than a factor of 300


def check_times(data: RunData) -> None:
    """Warn if the Dataset has times at which its run was not sampled."""
    ds = data.ds
    record = Record.of(data.ds.attrs)
    # The record of a sweep has only its first run's times.
    if "elapsed" in ds.coords or ds.variables["time"].dims not in ((), ("time",)):
        return
    times = np.ravel(data.times.values)
    precision = np.finfo(times.dtype if times.dtype.kind == "f" else float).eps
    count = times.size
    times = times[scattered_ranks(times.size, _COMPARED_TIMES)].astype(float)
    run_times = record.nearest_times(np.append(times, [0, np.inf]))
    if run_times is None:
        return
    nearest, (first, last) = run_times[:-2], run_times[-2:]
    is_unsampled = abs(times - nearest) > max(4 * precision * last, 1e-11 * (last - first))
    # Times before or after the run's may be those of another run, which was joined to it.
    if not count == record.samples > 1:
        is_unsampled &= (times < 0) | ((times > first) & (times < last))
    if record.has_exact_times and not is_unsampled.any() and 1 < count <= record.samples / 3:
        # The mean of an odd number of times is one of them, but for its last digit.
        is_unsampled = (times != nearest) & (times > first) & (times < last) & (precision < 1e-15)
    if is_unsampled.any() and not _joins_more_times(data, record):
        warn(
            f"the run was not sampled at {float(times[is_unsampled][0])!r} s, so the samples have "
            "been interpolated or averaged, which shrinks an oscillation, or their times have been "
            "shifted, which misplaces the transient and the forces; select times with ds.isel or "
            "ds.sel, or give simulate the times= that you need"
        )


def _joins_more_times(data: RunData, record: Record) -> bool:
    """Return True if the run's samples are all there, unchanged, and others lie between them."""
    names = VECTORS.keys() & data.ds.data_vars.keys()
    times = np.ravel(data.times.values)
    run_times = record.nearest_times(times)
    assert run_times is not None
    is_sampled = np.isclose(times, run_times, rtol=1e-13, atol=0)
    is_whole = np.unique(times[is_sampled]).size == record.samples
    return is_whole and all(is_original(data.ds, name) for name in names)


def check_ids(data: RunData) -> None:
    """Warn if the particles' ids are means of the run's, as after `coarsen`."""
    ids = data.ds.variables.get("particle")
    if ids is None or ids.dtype.kind != "f" or not ids.size:
        return
    run_ids = Record.of(data.ds.attrs).particles
    values = np.ravel(ids.values)
    if (
        2 * ids.size <= len(run_ids) + 1
        and values.min() > run_ids.start
        and not (values % 0.5).any()
    ):
        warn(
            f"the id {values[0]} is a mean of ids, so particles have been averaged, which shrinks "
            "their spread; select particles with ds.isel, and average a result instead"
        )


def check_dimensions(data: RunData) -> None:
    """Warn if the samples are new numbers that lack the run's times or ids, as after `mean`."""
    ds = data.ds
    record = Record.of(data.ds.attrs)
    stored = data.models[0].system.variables.keys() & UNITS.keys() & ds.data_vars.keys()
    if all(is_original(ds, name) for name in stored):
        return
    for dim, count in (("time", record.samples), ("particle", len(record.particles))):
        names = {dim, "elapsed"} if dim == "time" else {dim}
        if count > 1 and names.isdisjoint([*ds.dims, *ds.coords]):
            warn(
                f"the Dataset has no {dim!r}, so its samples may have been averaged over it, "
                "which shrinks their spread and garbles their status; select with ds.isel and "
                "keep the coordinate, or analyse the whole Dataset"
            )


def least_growth(model: AnyModel, times: np.ndarray) -> np.ndarray:
    """Return the least share of its steady rms that the field has given a spring by `times`."""
    if model.start == "steady":
        return np.ones(times.shape)
    times = (times - model.changed_at).clip(0)
    # A mode on resonance builds up most slowly, and x starts as the square of the time.
    return -np.expm1(-times / model.transient_time) * (times / model.system.period).clip(0, 1)


def _starts_alike(data: RunData) -> bool:
    """Return True if all particles have one start, such as rest."""
    return all(
        model.system.has_period and model.start == model.system.starts[0] != "steady"
        for model in data.models
    )


def may_be_shifted(data: RunData) -> bool:
    """Return True if a selection of the run's times has time 0, as after subtracting its first."""
    is_part = data.ds.sizes.get("time", 1) < Record.of(data.ds.attrs).samples
    return is_part and _starts_alike(data) and bool((data.some_times.values == 0).any())


def tests_for(run: RunData) -> list[Test]:
    """Return the tests that suit a run."""
    analyses = analyses_of(run)
    model = run.models[0]
    tests = list[Test]()
    state = [name for name in "xp" if name in run.ds.data_vars]
    for name, formula in analyses.derived_variables(run).items():
        if formula:
            tests.append(partial(_find_stale_variable, name, formula))
        elif is_original(run.ds, name) and not all(is_original(run.ds, each) for each in state):
            tests.append(partial(_stale_variable_warning, name))
    if events := sum(flag.bit for flag in run.flags if flag.kind == "event"):
        tests += [partial(_find_revived_particles, events), _find_shifted_events]
    if all(model.field for model in run.models) and "x0" not in run.ds.coords:
        tests += [_find_filled_values, _find_repeated_paths]
    if _starts_alike(run):
        tests.append(_find_shifted_start)
    if computed := [name for name in state if not is_original(run.ds, name)]:
        tests.append(partial(_find_wrong_unit, computed))
    has_scatter = model.field and model.field.shared_scatter
    if computed == state and len(run.models) == 1 and not has_scatter:
        if modes := analyses.steady_modes(model):
            squares = {name: abs(modes.responses[name]) ** 2 for name in state}
            variances = {name: each.sum(axis=(0, 2)) / 2 for name, each in squares.items()}
            tests.append(partial(_find_lost_variance, partial(_share_of_variance, variances)))
        elif model.settles and not model.lacks_a_polarization and len(state) == 2:
            tests.append(partial(_find_lost_variance, _share_of_uncertainty))
    return tests


def _find_stale_variable(name: str, formula: Formula, sample: Subsample) -> str:
    """Return a warning if the stored variable `name` differs from its `formula` of x and p."""
    if not {name, "x"} <= sample.arrays.keys():
        return ""
    shape = sample.arrays[name].shape[:2]
    at = np.unravel_index(scattered_ranks(shape[0] * shape[1], _RECOMPUTED_SAMPLES), shape)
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


def _stale_variable_warning(name: str, sample: Subsample) -> str:
    """Return the warning that x or p has been replaced, and the variable `name` has not."""
    return (
        f"x or p has been replaced and the stored {name!r} has not, so results that read it may "
        f"be wrong; assign the {name} of the edited samples too"
    )


def _find_revived_particles(events: int, sample: Subsample) -> str:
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


def _find_filled_values(sample: Subsample) -> str:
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


def _find_repeated_paths(sample: Subsample) -> str:
    """Look for two particles in exactly the same state, which only the same field gives them."""
    names = [name for name in sample.arrays if name not in ("status", "event_time", "potential")]
    if len(names) < 2 or not sample.times[-1] > 0:
        return ""
    states = np.hstack([sample.arrays[name][:, -1] for name in names])
    states = states[np.isfinite(states).all(axis=1)]
    # Particles that the field has hardly moved apart may be equal by rounding.
    is_spread = states.size and (np.ptp(states, axis=0) > 1e-2 * abs(states).max(axis=0)).sum() > 1
    if not is_spread or len(np.unique(states, axis=0)) == len(states):
        return ""
    return (
        "some particles have exactly the same path, as runs of the same seed and ids do, and "
        "errors count them as independent; give each run its own seed, and use redxr.merge"
    )


def find_interpolation(sample: Subsample) -> str:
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
        is_exact, is_rough = (
            is_copy | (off_line < _INTERPOLATION_TOLERANCE),
            off_line > 1e4 * _INTERPOLATION_TOLERANCE,
        )
        # A gap ends in a kink, which a smooth stretch of the motion lacks.
        has_kink = (is_exact[:, 1:] & (is_rough[:, :-1] | is_rough[:, 1:])).any(axis=(0, 1))
        known, exact, rough = (a.sum(axis=(0, 1)) for a in (off_line >= 0, is_exact, is_rough))
        if (has_kink & (exact >= np.maximum(4, known / 500)) & (rough > known / 20)).any():
            return (
                f"some samples of {name} follow exactly from their neighbours in time, so gaps "
                "have been filled, which shrinks an oscillation; leave masked samples as NaN"
            )
    return ""


def _find_shifted_start(sample: Subsample) -> str:
    """Look for particles that differ at time 0, or are all still at rest at a later time."""
    if "x" not in sample.arrays:
        return ""
    start = sample.arrays["x"][:, 0]
    model = sample.model
    scales = sample.model.system.scales
    spread = np.fmax.reduce(start) - np.fmin.reduce(start)
    if sample.times[0] == 0 and (spread > _ROUNDING * scales.length).any():
        return _shift_warning("the particles differ at time 0, where the run starts them all alike")
    rounding = 1e-9 * min(np.fmax.reduce(abs(sample.arrays["x"]), None), scales.length)
    if model.settles and sample.times[0] > model.system.period and abs(start).max() < rounding:
        return _shift_warning("the particles are still at their start after time 0")
    return ""


def _find_shifted_events(sample: Subsample) -> str:
    """Look for particles that are lost before their `event_time`, or remain after it."""
    if not {"status", "event_time"} <= sample.arrays.keys():
        return ""
    status, when = sample.arrays["status"][..., 0], sample.arrays["event_time"][..., 0]
    delay = sample.times / np.fmin.reduce(when, axis=1, keepdims=True) - 1
    if (((status == 0) & (delay > _ROUNDING)) | (np.isfinite(when) & (delay < -_ROUNDING))).any():
        return _shift_warning("'status' changes at other times than 'event_time' says")
    return ""


def _shift_warning(evidence: str) -> str:
    """Return the warning that the samples or their times have been shifted."""
    return (
        f"{evidence}, so the samples or their times have been shifted, which misplaces the "
        "transient, the forces and any losses; keep the run's own times"
    )


def _find_wrong_unit(names: list[str], sample: Subsample) -> str:
    """Look for new values that are far beyond any that the run gives, as if in a smaller unit."""
    model = sample.model
    for name in sample.arrays.keys() & names:
        sizes = abs(sample.arrays[name])
        extent = model.system.extent(model, name, sample.times[-1])
        if extent and (sizes > _WRONG_UNIT_FACTOR * max(map(abs, extent))).mean() > 0.25:
            return (
                f"{name} is over {_WRONG_UNIT_FACTOR:,.0f} times as large as the run makes it, so "
                f"it seems not to be in {VECTORS[name].attributes['units']}; name its unit in "
                f"ds[{name!r}].attrs['units']"
            )
    return ""


def _find_lost_variance(share_of: Callable[..., float], sample: Subsample) -> str:
    """Look for x and p that scatter less than the field makes them at their times.

    `share_of` takes the sample, x and p in natural units, and the least share of the steady rms at
    each time. It returns their scatter over the least that the run gives.
    """
    model = sample.model
    scales = sample.model.system.scales
    try:
        is_used = sample.times >= model.system.resonances.settling_time(model)
    except ValueError:  # there is no steady state
        return ""
    growth = np.ones(is_used.sum())
    if not is_used.any() and model.start == "rest":
        is_used = sample.times > 3 * model.system.period
        growth = least_growth(model, sample.times[is_used])
    units = {"x": scales.length, "p": scales.momentum}
    state = {n: sample.arrays[n][:, is_used] / units[n] for n in units if n in sample.arrays}
    if not (state and is_used.any()):
        return ""
    share = share_of(sample, state, growth)
    if not share < _LEAST_VARIANCE:  # also if it is NaN
        return ""
    values = next(iter(state.values()))
    is_known = np.isfinite(values).all(axis=2)
    steps = np.diff(sample.times[is_used][is_known.any(axis=0)])
    independent_times = (
        1 + np.minimum(steps / (2 * model.transient_time), 1).sum() * growth.min() ** 2
    )
    # A sum of squares has a gamma distribution, whose shape is half its degrees of freedom.
    shape = is_known.any(axis=1).sum() * independent_times * values.shape[2] / 2
    if gammainc(shape, shape * share) > SIGNIFICANCE:
        return ""
    return (
        f"the samples have only {share:.0%} of the least variance that the run gives, so they have "
        "been smoothed, averaged, scaled or picked by their values; select with ds.isel, and "
        "average a result instead of the samples"
    )


def _share_of_variance(
    variances: dict[str, np.ndarray],
    sample: Subsample,
    state: dict[str, np.ndarray],
    growth: np.ndarray,
) -> float:
    """Return the larger of ⟨x²⟩ and ⟨p²⟩ over its steady variance, which is given by axis."""
    shares = []
    for name, values in state.items():
        squares = (values**2 / variances[name][sample.axes[: values.shape[2]]]).mean(axis=2)
        is_known = np.isfinite(squares)
        shares.append(squares[is_known].sum() / (is_known * growth**2).sum())
    return float(np.max(shares))


def _share_of_uncertainty(
    sample: Subsample, state: dict[str, np.ndarray], growth: np.ndarray
) -> float:
    """Return the particles' σₓσₚ over the least that the field keeps up in a well, about ħ/2."""
    model = sample.model
    is_whole = np.isfinite(sum(state.values())).all(axis=(1, 2))
    if len(state) < 2 or is_whole.sum() < _FEWEST_PARTICLES:
        return math.nan
    products = np.prod([values[is_whole].std(axis=0, ddof=1) for values in state.values()], axis=0)
    # The share of a Lorentzian line that the band holds.
    assert model.field is not None
    ends = np.array(model.field.intervals or [(0, math.inf)])
    held = min(
        np.diff(np.arctan(2 * (ends - frequency) / width)).sum() for frequency, width in model.lines
    )
    least = _LEAST_UNCERTAINTY * held / math.pi * (growth**2).sum() / 2
    if not model.field.is_quantum:  # a nonlinear motion may meet the spectrum's weakest part
        energy = model.mode_energy
        omega, _ = energy.cells(model.lines[0], model.field.intervals or ((1.0, 1e30),))
        least *= energy.extended().over_zero_point(omega).min()
    return float(products.sum(axis=0).max() / least) if least else math.nan
