"""Which samples are independent, whether they still drift, and what scatter they cannot show.

To pool is to average over some dimensions. The standard error then comes from the scatter among
independent units. A unit is a particle with all its pooled samples. If the particles are too few,
it is a long stretch of one trajectory, as in the method of batch means. The run's transient time
tells how long that must be. For a user's own quantity or samples, `blocking` finds that out.
"""

import math
from collections.abc import Hashable, Iterable
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr
from scipy.special import stdtr

from redxr.analysis.additions import analyses_of
from redxr.analysis.blocking import FEWEST_BLOCKS, MOST_BLOCKS, Limits
from redxr.analysis.quantities import along_axes, as_float64, energy, has_energy
from redxr.analysis.reduction import Packing, chunked_like, finished, summed
from redxr.analysis.stroboscopy import check_phases
from redxr.core.arguments import choice
from redxr.core.cluster import warn_from_task
from redxr.core.errors import warn
from redxr.ensemble.dataset import RunData, physics_of
from redxr.model.integrator import Flag
from redxr.model.system import Model

# The attribute of a lazy steady part whose averages have yet to test it.
UNTESTED = "redxr_steady"

_SIGNIFICANCE = 1e-4  # the significance level of the test for drift
_LEAST_DRIFT = 0.03  # of a quantity's own scatter; a smaller change from end to end does no harm
_FEWEST_FOR_T_TEST = 8  # particles, whose trends' scatter gives the error
_SAFETY_FACTOR = 3  # on the variance estimated for fewer particles, as the tail may be long

_PARTICLE_LAYOUT = Packing(trend=(), mean=(), square=())  # over one particle's times
_TOTAL_LAYOUT = Packing(particles=(), trend=(), trend_square=(), mean=(), square=())

Dim = str | Iterable[Hashable] | None

ENOUGH_PARTICLES = 30  # to describe a run by one time alone
FEWEST_UNITS = 5  # whose scatter gives an error; with four, z has no finite variance to speak of
_STRETCH_LENGTH = 3  # transient times; neighbouring stretches' energies are then 10% correlated
_MOST_STRETCHES = 64  # give an error to 9%, which more would hardly improve
_SETTLED = 0.6  # of the settling time; the energy is then within e⁻⁶ of its steady value
_MOST_UNSETTLED = 0.25  # of a record, for its stretches to be alike
_MOST_MISJUDGED = 0.25  # of a linear system's variance, that stretches may misjudge
OF_EVENT_TIME = "function_of_event_time"  # the name of a quantity that is computed from it
_STILL_LEFT = (
    "{count} of {total} particles are still left, or are masked or have failed, and so have no "
    "event_time. This describes only the others, whose times are too short; run longer, or see "
    "ds.red.survival()"
)
# The limits of `mode_correction`.
_LEAST_LEFT = 0.15  # of the Gaussian variance; a smaller remainder is not known well enough
_MOST_OF_REVIVAL = 1.1  # of τ_int, beyond which the motion repeats itself
_MOST_UNSURE = 2.0  # a factor on a variance, of which a result may feel all or nothing
_USUAL_WEIGHT = 0.7  # of that factor's logarithm, which leaves an error within 27% in both cases


# The test of whether samples that were taken for steady still drift.


def check_drift(data: RunData) -> xr.Variable | None:
    """Return a zero that warns when computed if the samples drift, or None if there is no test."""
    names = {
        name for model in data.models for name in model.system.resonances.slow_quantities(model)
    }
    if not names or data.ds.sizes.get("time", 1) < 2:
        return None
    found = []
    for name in sorted(names):
        values = _slow_quantity(data, name)
        if values is not None:
            found.append(_test_trend(data, name, values))
    return sum(found[1:], found[0]) if found else None


def _slow_quantity(data: RunData, name: str) -> xr.Variable | None:
    """Return x or the energy in natural units, or None; x² + p² if the energy is not all known."""
    ds = data.ds
    units = {"x": "length", "p": "momentum"}
    state = {
        var: as_float64(ds, var) * (1 / data.unit(unit)) for var, unit in units.items() if var in ds
    }
    if name == "x" or not state:
        return state.get("x")
    potentials = [model.system.potential() for model in data.models]
    known = all(
        not each.omission and ("potential" in ds or not each.is_stored) for each in potentials
    )
    if known and len(state) == 2 and has_energy(data):
        return energy(data).variable * (1 / data.unit("energy"))
    squares = [along_axes(values**2) for values in state.values()]
    return sum(squares[1:], squares[0])


def _test_trend(data: RunData, name: str, values: xr.Variable) -> xr.Variable:
    """Return a zero that warns when computed if `values` have a linear trend in time."""
    times = data.times.variable.to_base_variable()
    span = times.max("time") - times.min("time")
    ramp = (times - times.mean("time")) / span
    ramp = ramp / (ramp**2).mean("time")  # its mean product with a line is that line's whole rise
    across = ["particle"] if "particle" in values.dims else []
    kept = [dim for dim in values.dims if dim not in ("particle", "time")]
    each = summed(
        partial(_sum_over_times, times.sizes["time"]),
        [values, chunked_like(ramp, values)],
        (kept, across, ["time"]),
        {"each": _PARTICLE_LAYOUT.size},
        kept_groups=2,
    )
    sums = summed(
        _sum_over_particles, [each], (kept, across, ["each"]), {"sums": _TOTAL_LAYOUT.size}
    )
    share = (
        data.per_model(lambda model: model.transient_time).variable / span + 1 / times.sizes["time"]
    )
    variance = _SAFETY_FACTOR * float((share * (ramp**2).mean("time")).max())
    return finished(
        partial(_judge, name, variance, sums.size // _TOTAL_LAYOUT.size), sums, {}
    ).sum()


def _sum_over_times(count: int, values: np.ndarray, ramp: np.ndarray) -> np.ndarray:
    """Return a chunk's part of each particle's trend, mean and mean square over `count` times."""
    parts = {"trend": values * ramp, "mean": values, "square": values * values}
    return _PARTICLE_LAYOUT.pack(**{name: part.sum(axis=2) / count for name, part in parts.items()})


def _sum_over_particles(each: np.ndarray) -> np.ndarray:
    """Return the number of particles that have a trend, and the sums for the test of its mean."""
    whole = np.isfinite(each).all(axis=2)  # a particle that is lost has no trend
    trend, mean, square = (
        np.where(whole, _PARTICLE_LAYOUT.part(each, name), 0)
        for name in ("trend", "mean", "square")
    )
    parts = {
        "particles": whole,
        "trend": trend,
        "trend_square": trend**2,
        "mean": mean,
        "square": square,
    }
    return _TOTAL_LAYOUT.pack(**{name: part.sum(axis=1) for name, part in parts.items()})


def _judge(name: str, variance: float, tests: int, sums: np.ndarray) -> np.ndarray:
    """Warn if the mean trend is significant and large enough to matter, and return zeros.

    This is Student's t test, with Bonferroni's correction for the number of `tests`. With too few
    particles it is a z test, for which `variance` is that of one particle's trend over that of the
    quantity, in a steady record.
    """
    count = _TOTAL_LAYOUT.part(sums, "particles")
    with np.errstate(all="ignore"):
        trend, trend_square, mean, square = (
            _TOTAL_LAYOUT.part(sums, part) / count
            for part in ("trend", "trend_square", "mean", "square")
        )
        scatter = (square - mean**2).clip(0)
        many = count >= _FEWEST_FOR_T_TEST
        error = np.sqrt(
            np.where(
                many, (trend_square - trend**2).clip(0) / (count - 1), variance * scatter / count
            )
        )
        p_value = 2 * stdtr(np.where(many, count - 1, np.inf), -abs(trend) / error)
        change = np.where(p_value < _SIGNIFICANCE / tests, trend / np.sqrt(scatter), 0).ravel()
    worst = change[abs(change).argmax()]
    if abs(worst) > _LEAST_DRIFT:
        quantity = "the energy" if name == "energy" else "the mean of x"
        warn_from_task(
            f"the steady part is not steady: {quantity} {'rises' if worst > 0 else 'falls'} by "
            f"{abs(worst):.2g} times its scatter from end to end, so the system is still relaxing "
            "or is heating; run longer and select later times, or see ds.red.moments('particle')"
        )
    return np.zeros(count.shape)


# The independent units, and the scatter that they cannot show.


class Pooling(NamedTuple):
    """The dimensions that an average runs over, and how they divide into independent units."""

    across: tuple[Hashable, ...]  # "particle", if it is pooled
    within: tuple[Hashable, ...]  # the other pooled dimensions, "time" first
    stretches: int
    particles: int = 1  # behind each result
    pending: tuple[xr.Variable, ...] = ()  # lazy zeros, which test the samples when computed
    from_samples: bool = False  # whether the samples alone must tell how they are correlated
    blocks: int = 0  # of a record, from which they then make up to so many `stretches`
    is_simulated: bool = False  # whether a run tells its transient time
    is_envelope: bool = False  # whether the samples are of x and p together, whose square is slow
    has_time: bool = True  # False for a quantity of a whole path, which an event does not end
    missing: str = ""  # the warning of NaN samples with {count} and {total}, if it is a special one

    @property
    def dims(self) -> tuple[Hashable, ...]:
        """All the pooled dimensions."""
        return self.across + self.within

    @property
    def limits(self) -> Limits:
        """What is known of the stretches that the `blocks` will make."""
        return Limits(self.stretches, self.is_simulated)

    def flags_of(self, data: RunData) -> tuple[Flag, ...]:
        """Return the flags that concern the pooled quantity."""
        return tuple(flag for flag in data.flags if self.has_time or flag.kind != "event")

    def checked(self, sums: xr.Variable) -> xr.Variable:
        """Return the same `sums`, which make the pending tests when they are computed."""
        return sum(self.pending, sums)

    def kept(self, inputs: Iterable[xr.Variable]) -> list[Hashable]:
        """Return the dimensions of `inputs` that the result has."""
        dims = dict.fromkeys(dim for variable in inputs for dim in variable.dims)
        return [dim for dim in dims if dim not in self.dims]


def pooling_of(
    data: RunData,
    sample: xr.Variable,
    dim: Dim,
    *,
    order: int = 4,
    is_conserved: bool = False,
    quietly: bool = False,
    from_samples: bool = False,
) -> Pooling:
    """Return how to pool `sample` over a user's `dim`, and warn if such an average would mislead.

    `order` is the highest power of x and p that matters to the result, or 0 if the analysis sees
    to the phases of the motion itself. `is_conserved` says that the free motion leaves the
    averaged quantity constant. `quietly` is for a pooling that has been checked already.
    `from_samples` is for a quantity of which nothing is known, such as how long it is correlated.
    """
    if 0 in sample.shape:
        raise ValueError(f"the selection {dict(sample.sizes)} is empty; select some samples")
    names: Any = [d for d in ("particle", "time") if d in sample.dims] if dim is None else dim
    names = [names] if isinstance(names, str) or not np.iterable(names) else names
    if sample.ndim and not names and dim is None:
        raise ValueError(
            f"there is no particle or time among {sample.dims} to pool; give dim=, or rename "
            f'one, as in ds.rename({sample.dims[-1]}="time")'
        )
    if names and not sample.ndim:
        raise ValueError(f"dim={dim!r} has nothing to pool in one sample; keep several")
    if [*names] == ["particle"] and "particle" not in sample.dims:
        raise ValueError(
            f"an average over the particles needs several, and the samples are over {sample.dims} "
            "alone; give more particles, or pool the times, as ds.red.moments() does"
        )
    pooled = {choice("dim", name, map(str, sample.dims)) for name in names}
    across = tuple(pooled & {"particle"})
    within = tuple(sorted(pooled - {"particle"}, key=lambda name: (name != "time", name)))
    checks = []
    if not quietly:
        _warn_of_joins(data, pooled)
        if "time" in pooled:
            options = {"is_conserved": is_conserved, "pools_particles": bool(across)}
            checks.append(check_phases(data, order, **options))
        if data.ds.attrs.get(UNTESTED):
            checks.append(check_drift(data))
    pending = tuple(check for check in checks if check is not None and check.chunks is not None)
    stretches = 1
    particles = sample.sizes["particle"] if across else 1
    from_samples = from_samples or not data.has_model_and_times
    blocks = 0
    if particles < FEWEST_UNITS and "time" in within and _is_stationary(data):
        count = sample.sizes["time"]
        stretches = min(_MOST_STRETCHES, count)
        if data.has_model_and_times:
            spans = _span(data) / data.parameter(lambda model: model.transient_time)
            stretches = min(int(spans.min() / _STRETCH_LENGTH), stretches)
        if from_samples and count >= FEWEST_BLOCKS and stretches > 1:
            blocks = min(2 ** (count.bit_length() - 1), MOST_BLOCKS)
        elif from_samples:
            stretches = 1
    has_time = "time" in sample.dims or "time" not in data.ds.dims
    pooling = Pooling(across, within, max(stretches, 1), particles, pending, from_samples, blocks)
    return pooling._replace(is_simulated=data.has_model_and_times, has_time=has_time)


def pooled_quantity(
    data: RunData, var: str, values: xr.Variable, dim: Dim, *, order: int = 4, from_samples: bool
) -> Pooling:
    """Return `pooling_of` the `values` of a quantity that a user has chosen, by its name `var`."""
    is_conserved = analyses_of(data).is_conserved(data, var)
    options = {"is_conserved": is_conserved, "from_samples": from_samples}
    pooling = pooling_of(data, values, dim, order=order, **options)
    if var in ("event_time", OF_EVENT_TIME):
        return pooling._replace(has_time=False, missing=_STILL_LEFT)
    return pooling


def _settling_time(model: Model) -> float:
    """Return the time in s from which samples count as steady for their errors; inf if never."""
    return _SETTLED * model.settling_time


def _settled_after(data: RunData) -> xr.Variable:
    """Return `_settling_time` for each run, in s."""
    return data.parameter(lambda model: _settling_time(data.kept(model)))


def _pooled_times(data: RunData, pooling: Pooling) -> xr.Variable:
    """Return every time if each has its own result, and else enough to stand for all, in s."""
    return data.some_times if "time" in pooling.within else data.times.variable


def is_settled(data: RunData, pooling: Pooling) -> xr.Variable:
    """Return True for each result whose samples have all forgotten the start."""
    return ~max_over_pooled(pooling, _pooled_times(data, pooling) < _settled_after(data))


def transient_share(data: RunData, pooling: Pooling) -> xr.Variable:
    """Return roughly how far the start moves the pooled intensity, as a share of the steady one."""
    decay = data.parameter(lambda model: 2 / data.kept(model).transient_time)
    size = data.parameter(
        lambda model: max(2 * model.start_size**2, 1.0) if _settling_time(model) > 0 else 0.0
    )
    since = _pooled_times(data, pooling) - data.parameter(lambda model: model.changed_at)
    left = size * np.exp(-decay * since.clip(min=0))
    return left.mean([dim for dim in pooling.dims if dim in left.dims])


def samples_in_unit(data: RunData, pooling: Pooling) -> xr.Variable:
    """Return the effective sample size of a unit: about one sample in each transient time."""
    if "time" not in pooling.within or not data.has_model_and_times:
        return xr.Variable((), 1.0)
    span = np.minimum(_span(data), data.parameter(lambda model: model.integration_time))
    rate = data.parameter(lambda model: model.settles / model.transient_time)
    count = (1 + span * rate).clip(max=data.ds.sizes["time"]) / pooling.stretches
    return -max_over_pooled(pooling, -count)


def _is_stationary(data: RunData) -> bool:
    """Return True if the record is even and steady enough for its stretches to be alike."""
    if not data.has_model_and_times:  # the blocks will show it, if they are in the order of time
        return not data.has_times or bool((data.steps[0] > 0).all() | (data.steps[1] < 0).all())
    shortest, longest = data.steps
    even = bool((longest < 2 * shortest).all())
    unsettled = data.some_times < _settled_after(data)
    shares = unsettled.values.mean(unsettled.get_axis_num("time"))
    return even and bool(shares.max() <= _MOST_UNSETTLED)


def _warn_of_joins(data: RunData, pooled: set[str]) -> None:
    """Warn of pooled samples that are not of one ensemble, or that count twice."""
    has_other_dim = data.has_model_and_times and "time" not in data.ds.dims
    other = pooled & {*data.times.dims} if has_other_dim else set()
    if other:
        warn(
            f"the times lie along {other.pop()!r}, so the samples are not checked for keeping step "
            "with the motion, and errors may be missing; keep the dimensions 'particle' and 'time'"
        )
    mixed = [dim for dim in ("particle", "time") if dim in pooled and _physics_varies(data, dim)]
    repeats = _count_repeats(data.ds) if "particle" in pooled and not mixed else 0
    if mixed:
        warn(
            f"the pooled {mixed[0]}s come from runs of different physics, so this describes their "
            "mixture; analyse each run, or join them with redxr.sweep"
        )
    elif repeats:
        warn(
            f"{repeats:,} particles repeat a seed and id, and errors count them as independent; "
            "join runs with redxr.merge, which also compares their physics"
        )
    elif "time" in pooled and "seed" in data.ds.coords and "time" in data.ds["seed"].dims:
        warn(
            "the pooled times come from runs of different seeds, so a particle's samples are no "
            "one path; lengthen a run with redxr.extend, or join runs with redxr.merge"
        )


def _physics_varies(data: RunData, dim: str) -> bool:
    """Return True if the samples along `dim` come from runs of different physics."""
    if not data.is_described or len(data.models) == 1:
        return False
    kinds = list(dict.fromkeys(map(physics_of, data.models)))
    which = data.per_model(lambda model: kinds.index(physics_of(model)))
    return dim in which.dims and bool((which != which.isel({dim: 0})).any())


def _count_repeats(ds: xr.Dataset) -> int:
    """Return how many particles repeat the seed and id of an earlier one."""
    ids = ds.indexes.get("particle")
    if ids is None or ids.is_unique:
        return 0
    if "seed" in ds.coords and ds["seed"].dims == ("particle",):
        ids = pd.MultiIndex.from_arrays([ds["seed"].values, ids])
    return int(ids.duplicated().sum())


def _span(data: RunData) -> xr.Variable:
    """Return the time from the first sample to the last in each run, in s."""
    times = data.some_times
    axis = times.get_axis_num("time")  # as xarray's own max and min take far longer
    span = np.fmax.reduce(times.values, axis) - np.fmin.reduce(times.values, axis)
    return xr.Variable([dim for dim in times.dims if dim != "time"], span)


def _modes_in_line(model: Model, time: float) -> float:
    """Return N_eff, the effective number of frequencies that drive the narrowest resonance."""
    assert model.field is not None
    if not model.settles:  # a free response to a time t is 2π/(1.5 t) wide
        return 1.5 * model.integration_time / time if time else math.inf
    gaps = [model.field.frequency_gap(line.frequency) / line.width for line in model.lines]
    return math.pi / max(gaps) if max(gaps) else math.inf


def max_over_pooled(pooling: Pooling, values: xr.Variable) -> xr.Variable:
    """Return the largest of `values` along the pooled dimensions."""
    pooled = [dim for dim in pooling.dims if dim in values.dims]
    return values.max(pooled) if pooled else values


def one_or_nan(is_known: xr.Variable) -> xr.Variable:
    """Return a factor that is 1 where a result `is_known`, and else NaN."""
    return xr.Variable(is_known.dims, np.where(is_known.values, 1.0, math.nan))


def effective_seeds(data: RunData, pooling: Pooling) -> float:
    """Return the effective number of seeds among the pooled particles, by Kish's formula."""
    if pooling.across and "seed" in data.ds.coords and data.ds["seed"].dims == pooling.across:
        counts = np.unique(data.ds["seed"], return_counts=True)[1]
        return float(counts.sum() ** 2 / (counts**2).sum())
    return 1.0


def shared_variance(data: RunData, pooling: Pooling) -> xr.Variable | None:
    """Return the relative variance of ⟨x²⟩ between seeds due to shared directions, or None."""
    if not data.is_simulated or not any(
        model.field and model.field.shared_scatter for model in data.models
    ):
        return None
    last = float(data.times.max())

    def variance(model: Model) -> float:
        scatter = model.field.shared_scatter if model.field else 0.0
        return scatter / _modes_in_line(model, last) if scatter else scatter

    return max_over_pooled(pooling, data.parameter(variance)) / effective_seeds(data, pooling)


def _excess_scatter(model: Model) -> float:
    """Return by how much a mode's power scatters more between particles than in Gaussian noise.

    A nonlinear motion does not keep to its modes, and so gains nothing where that is negative.
    """
    excess = model.field.power_scatter - model.field.shared_scatter - 1 if model.field else 0.0
    return excess if model.system.resonances.is_linear(model) else max(excess, 0.0)


def share_of_modes(data: RunData, pooling: Pooling) -> xr.Variable:
    """Return the share of ⟨x²⟩'s variance in Gaussian noise that is due to the modes' powers.

    For dense samples it is the length of the record over τ_int.
    """
    last = float(np.nanmax(data.some_times.values))
    of_modes = data.parameter(lambda model: 1 / _modes_in_line(model, last) if model.field else 0)
    if "time" not in pooling.within or data.ds.sizes["time"] == 1:
        return of_modes / 2
    count = data.ds.sizes["time"]
    decay = _span(data) / (count - 1) / data.parameter(lambda model: model.transient_time)
    of_oscillation = 0 if pooling.is_envelope else 1
    return of_modes / ((of_oscillation + 1 / np.tanh(decay.clip(1e-12))) / count).clip(max=2)


def mode_correction(
    data: RunData, pooling: Pooling, *, is_quadratic: bool = False, with_shared: bool = True
) -> xr.Variable:
    """Return a result's true variance over what its units show, in a field of modes; or NaN.

    Stretches do not show that a particle's modes keep their powers, nor do particles show the
    directions that they share. A result that `is_quadratic` in the motion feels all of that, and
    an odd one none. Any other gets a factor between the two, if they are close enough.
    """
    fields = [model.field for model in data.models] if data.has_model_and_times else []
    with_shared = with_shared and any(field and field.shared_scatter for field in fields)
    if not (with_shared or (fields and pooling.stretches > 1)):
        return xr.Variable((), 1.0)
    share = share_of_modes(data, pooling)
    within_seed = total = 1 + share * data.parameter(_excess_scatter)
    if with_shared:
        shared = data.parameter(lambda model: model.field.shared_scatter if model.field else 0.0)
        total = total + share * shared * pooling.particles / effective_seeds(data, pooling)
    is_known = (within_seed > _LEAST_LEFT) & (share < _MOST_OF_REVIVAL)
    factor = total if pooling.stretches > 1 else total / within_seed.where(is_known)
    if not is_quadratic:
        is_known = is_known & (factor > 1 / _MOST_UNSURE) & (factor < _MOST_UNSURE)
        factor = abs(factor) ** _USUAL_WEIGHT
    return max_over_pooled(pooling, factor) * one_or_nan(~max_over_pooled(pooling, ~is_known))


def stretch_correction(data: RunData, pooling: Pooling) -> xr.Variable:
    """Return the factor that corrects the stretches' variance of ⟨x²⟩; NaN if it is unknown.

    Neighbouring stretches are slightly correlated. And they scatter as in a Gaussian process,
    whereas a record as long as τ_int averages over all modes, and keeps only the scatter of
    their powers. What that does to a linear system depends on the statistic.
    """
    if pooling.stretches == 1 or pooling.from_samples:
        return xr.Variable((), 1.0)
    span = _span(data)

    def excess(model: Model) -> float:
        return 0.0 if model.system.resonances.is_linear(model) else _excess_scatter(model)

    def may_misjudge(model: Model) -> float:
        assert model.field is not None
        is_linear = model.system.resonances.is_linear(model)
        return 1 if is_linear and model.field.power_scatter != 1 else 0

    gaussian = data.parameter(lambda model: model.transient_time) / span
    share = share_of_modes(data, pooling)
    neighbours = 1 - gaussian * (pooling.stretches + 1) / 2
    factor = (1 + data.parameter(excess) * share) / neighbours
    known = max_over_pooled(pooling, data.parameter(may_misjudge) * share) <= _MOST_MISJUDGED
    return max_over_pooled(pooling, factor) * one_or_nan(known)
