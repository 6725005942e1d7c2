"""What a run or a sweep has found, beside theory, with notes on why they may differ."""

import itertools
import math
import re
import textwrap
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple, TypeVar

import numpy as np
import xarray as xr

from redxr.analysis.additions import Headline, analyses_of
from redxr.analysis.means import mean
from redxr.analysis.moments import moments
from redxr.analysis.reduction import suppress_survivor_warning
from redxr.analysis.sampling import ENOUGH_PARTICLES
from redxr.analysis.steady_state import representative
from redxr.cli.console import text_table
from redxr.cli.overview import abridged, column_names, run_names, words_for
from redxr.core.progress import computed, new_bar
from redxr.ensemble.dataset import RunData, swept_dimensions
from redxr.ensemble.plan import Axis
from redxr.model.system import AnyModel
from redxr.tables.check_digits import with_check_digits
from redxr.tables.columns import heading, with_error
from redxr.tables.frame import Table
from redxr.tables.table import table

Item = TypeVar("Item")
Part = tuple[RunData, str]  # some samples of a run, and words for which they are
References = Mapping[str, Mapping[str, Any]]  # by the column, and then by the quantity
Column = list[str]  # its heading, and then its cells

# JSON and CSV keep the column's released name, though the band is only one of its causes.
IN_THIS_FIELD = "finite band"
HEADINGS = {IN_THIS_FIELD: "this field"}
_REFERENCE_COLUMNS = ("quantum", "classical", IN_THIS_FIELD)  # these come first, in this order

_RUN = "the number of the run"  # a label, by which rows find their references

# The samples of a run that its results may be taken over.
_LAST = "last time"
_STEADY = "steady part"
_ALL = "all samples"

_ENERGY_IN_QUANTA = "energy_over_zero_point"
_MOMENTS = {
    "sigma_x": "σₓ (m)",
    "sigma_p": "σₚ (kg m/s)",
    "uncertainty_product": "σₓσₚ/(ħ/2)",
    "energy": "energy (J)",
    _ENERGY_IN_QUANTA: "energy/(ħω₀/2)",
    "excess_kurtosis": "excess kurtosis",
}

_WIDEST = 100  # characters; a sweep's further quantities begin another table


def runs_of(data: RunData, swept: list[str]) -> list[RunData]:
    """Return each run of a sweep, in the order of its points."""
    places = np.ndindex(*(data.ds.sizes[dim] for dim in swept))
    return [data.select(**dict(zip(swept, place, strict=True))) for place in places]


def _averages(data: RunData) -> xr.Dataset:
    """Return the computed moments, and the means that the system has printed with them."""
    found = moments(data)
    for name in analyses_of(data).printed_means.keys() & data.ds.data_vars.keys():
        average = mean(data, name)
        found[f"mean_{name}"] = average.variable
        found[f"mean_{name}_error"] = average["error"].variable
    return computed(found)


def moments_by_run(data: RunData, swept: list[str]) -> tuple[xr.Dataset, list[Part]]:
    """Return the computed moments, and the part of each run that they are taken over.

    Each run of a sweep has the samples that it would have alone.
    """
    sizes = data.ds.sizes
    if not swept or sizes.get("time", 1) == 1 or sizes.get("particle", 1) >= ENOUGH_PARTICLES:
        whole, what = representative(data)  # which is then the same for every run
        return _averages(whole), [(run, what) for run in runs_of(whole, swept)]
    parts = [representative(run) for run in runs_of(data, swept)]
    each = [_averages(run) for run, _ in parts]
    shape = {dim: sizes[dim] for dim in swept}
    names = [name for name in each[0] if all(name in found for found in each)]
    variables = {name: _stacked([found[name] for found in each], shape) for name in names}
    pooled = [n for n, each in data.ds.coords.items() if {"particle", "time"} & {*each.dims}]
    return xr.Dataset(variables, data.ds.drop_vars(pooled).coords), parts


def _stacked(arrays: list[xr.DataArray], shape: dict[str, int]) -> xr.Variable:
    """Stack one moment of each run along the swept dimensions, with the reasons for any NaN."""
    first = arrays[0]
    attrs = dict(first.attrs)
    lacking = (array for array in arrays if array.isnull().any() and "comment" in array.attrs)
    if reasons := dict.fromkeys(array.attrs["comment"] for array in lacking):
        attrs["comment"] = ". ".join(reasons)
    values = np.reshape([array.values for array in arrays], (*shape.values(), *first.shape))
    return xr.Variable((*shape, *first.dims), values, attrs)


# Notes on why a run's moments may differ from the references that are printed beside them.


def explanations(
    runs: Sequence[RunData], references: Sequence[References], kurtosis_error: float
) -> list[str]:
    """Return a note for each cause that applies to any of the runs.

    `kurtosis_error` is the least standard error of the excess kurtosis, or NaN if there is none.
    """
    notes = []
    if any(IN_THIS_FIELD in each for each in references):
        notes.append(
            f"The column '{HEADINGS[IN_THIS_FIELD]}' is the classical theory's value in this run's "
            "own field. Its finite band and modes change the widths and the energy."
        )
    # A stationary state has a kurtosis. Any other reference is that of the sample's own time.
    stationary = [
        run
        for run, each in zip(runs, references, strict=True)
        if any("excess_kurtosis" in column for column in each.values())
    ]
    counts = [_resonant_modes_if_few(run.models[0], kurtosis_error) for run in stationary]
    if few := sorted({round(count) for count in counts if count}):
        number = f"{few[0]}" if len(few) == 1 else f"{few[0]} to {few[-1]}"
        notes.append(
            f"The number of modes shifts the excess kurtosis, as only about {number} of them lie "
            "within the resonance. That shift falls as 1/n_modes, and is no result of the theory."
        )
    if unsettled := sum(not _has_settled(run) for run in stationary):
        which = "This run is" if len(runs) == 1 else f"{unsettled:,} of {len(runs):,} runs are"
        notes.append(
            f"{which} too short for a steady state, or without the field or the damping that make "
            "one. A difference from the stationary state's values may have no other cause."
        )
    if any(run.models[0].parameters().get("omega0") == (0, "rad/s") for run in runs):
        notes.append(
            "Without a spring, ω₀ in the energy's unit is the cyclotron frequency, or else the "
            "well's own."
        )
    return notes


def _resonant_modes_if_few(model: AnyModel, kurtosis_error: float) -> float:
    """Return the number πγ/Δω of modes within the resonance, or 0 if their effect cannot show."""
    if not (model.field and model.settles and math.isfinite(model.integration_time)):
        return 0
    count = model.integration_time / model.transient_time
    shift = 1.5 * (model.field.power_scatter - 1) / count  # that of a spring; see physics.md
    return count if abs(shift) > kurtosis_error / 2 else 0


def _has_settled(run: RunData) -> bool:
    """Return True if the field and the damping have come to a balance by the run's last sample."""
    model = run.models[0]
    try:
        return model.settles and float(run.times.max()) >= model.system.resonances.settling_time(
            model
        )
    except ValueError:  # there is no steady state
        return False


# The results, before they take any format.


class Results(NamedTuple):
    """Computed values with their errors, over the dimensions of a sweep."""

    title: str
    found: xr.Dataset
    swept: list[str]
    labels: dict[str, str]  # of the quantities that a printed table shows
    references: list[dict[str | None, References]]  # of each run, by the axis; None is the whole
    events: dict[str, int]  # the particles that each kind has ended, of `particles` in all runs
    particles: int
    remarks: list[str]
    taken_over: list[str]  # which samples, of each run
    axis: str | None = None  # the one that a printed table shows

    @property
    def axes(self) -> list[Axis]:
        """The swept parameters."""
        return [Axis.of(self.found, dim) for dim in self.swept]

    @property
    def columns(self) -> list[str]:
        """The kinds of reference that any run has."""
        names = dict.fromkeys(n for run in self.references for each in run.values() for n in each)
        return [
            *(n for n in _REFERENCE_COLUMNS if n in names),
            *(n for n in names if n not in _REFERENCE_COLUMNS),
        ]

    def reference(self, column: str, name: str, run: int, axis: str | None, at: Any = ()) -> float:
        """Return the theory's value of the quantity `name` in one run, or NaN if it has none.

        `at` maps the system's own dimensions to their labels; the default is the first of each.
        """
        references = self.references[run][axis if "axis" in self.found[name].dims else None]
        value = references.get(column, {}).get(name, math.nan)
        for dim in getattr(value, "dims", ()):
            value = value.sel({dim: at[dim]}) if dim in at else value.isel({dim: 0})
        return float(value)

    def notes(self) -> list[str]:
        """Return a line for each reason that a value stands without an error, and the remarks."""
        reasons: dict[str, dict[str, None]] = {}
        for name, label in self.labels.items():
            error = self.found[f"{name}_error"]
            if error.isnull().any() and "comment" in error.attrs:
                short = re.split(r" [(/]|(?<=energy)/", label)[0]
                reasons.setdefault(error.attrs["comment"], {})[short] = None
        lines = (f"The error of {', '.join(names)} is {why}." for why, names in reasons.items())
        return [*lines, *self.remarks]

    def tidy(self) -> Table:
        """Return `redxr.table` of the values, with a column for each kind of reference."""
        if not self.labels:
            return Table(columns=["quantity", "value", "error", "unit", "quantum", "taken_over"])
        shape = [self.found.sizes[dim] for dim in self.swept]
        numbers = (self.swept, np.arange(math.prod(shape)).reshape(shape))
        frame = table(self.found.assign_coords({_RUN: numbers}).rename(column_names(self.swept)))
        runs = frame.pop(_RUN).tolist() if self.swept else [0] * len(frame)
        axes = frame["axis"] if self.axis else [None] * len(frame)
        keys = list(zip(frame["quantity"], runs, axes, frame.to_dict("records"), strict=True))
        added: dict[str, list[Any]] = {
            column.replace(" ", "_"): [self.reference(column, *key) for key in keys]
            for column in dict.fromkeys(["quantum", *self.columns])
        }
        added["taken_over"] = [self.taken_over[run] for run in runs]
        after = list(frame.columns).index("unit") + 1
        for place, (name, cells) in enumerate(added.items(), after):
            frame.insert(place, name, cells)
        return frame


def results_of(ds: xr.Dataset) -> Results:
    """Compute the system's headline results, or else the moments, beside theory's values."""
    data = RunData(ds)
    swept = swept_dimensions(ds)
    title = "There is no table of moments, which needs both x and p."
    results = Results(title, xr.Dataset(), swept, {}, [], *_count_events(data), [], [])
    if headline := analyses_of(data).headline(data):
        results = _with_headline(results, data, headline)
    elif "x" in ds and any(name in ds for name in ("p", *analyses_of(data).printed_means)):
        results = _with_moments(results, data)
    else:
        return results
    sizes = {dim: ds.sizes[dim] for dim in swept}
    whole = {
        name: array.variable.set_dims(sizes | dict(array.sizes))
        for name, array in results.found.items()
    }
    return results._replace(found=with_check_digits(results.found.assign(whole), inherited=()))


def _with_progress_bar(runs: list[Item]) -> Iterator[Item]:
    """Yield each run, while a progress bar counts them."""
    with new_bar("theory", len(runs)) as bar:
        for run in runs:
            yield run
            bar.update()


def _with_moments(results: Results, data: RunData) -> Results:
    """Return `results` with the moments of each run, theory's values and notes on them."""
    found, parts = moments_by_run(data, results.swept)
    if "energy" in found:
        half = data.unit("energy") / 2
        for end in ("", "_error"):
            energy = found[f"energy{end}"]
            found[_ENERGY_IN_QUANTA + end] = (energy / half).assign_attrs(energy.attrs, units="1")
    kinds = [what for _, what in parts]
    means = {f"mean_{name}": label for name, label in analyses_of(data).printed_means.items()}
    results = results._replace(
        title=f"{kinds[0].capitalize()}, with standard errors",
        found=found,
        labels={name: label for name, label in (_MOMENTS | means).items() if name in found},
        references=[
            _references_by_axis(run, is_steady=what == _STEADY)
            for run, what in _with_progress_bar(parts)
        ],
        taken_over=[what if what in (_STEADY, _ALL) else _LAST for what in kinds],
    )
    wholes = [run[None] for run in results.references]
    error = float(found["excess_kurtosis_error"].min()) if "excess_kurtosis" in found else math.nan
    results = results._replace(remarks=explanations([run for run, _ in parts], wholes, error))
    if "axis" in found.dims:
        leading = analyses_of(data).leading_axis(data)
        results = results._replace(axis=str(found["axis"].values[leading]))
    if len(set(kinds)) == 1:
        return results
    names = [n for n, what in zip(run_names(results.axes), kinds, strict=True) if what == _ALL]
    return results._replace(
        title="Steady part of each run that has one, with standard errors",
        remarks=[
            f"At {abridged(names, '; ')}: there is no steady part, so the values are of all "
            "samples and include the transient.",
            *results.remarks,
        ],
    )


def _references_by_axis(run: RunData, *, is_steady: bool) -> dict[str | None, References]:
    """Return a run's references for each axis by its name, and for the whole run under None.

    A system gives its references along the first axis of the data that it is shown.
    """
    analyses = analyses_of(run)
    zero_point = run.models[0].system.scales.energy / 2
    whole = {
        name: known | {_ENERGY_IN_QUANTA: known.get("energy", np.nan) / zero_point}
        for name, known in analyses.references(run, is_steady=is_steady).items()
    }
    found: dict[str | None, References] = {None: whole}
    for place, name in enumerate(run.ds["axis"].values if "axis" in run.ds.dims else ()):
        alone = run.select(axis=[place])
        found[str(name)] = analyses.references(alone, is_steady=is_steady) if place else whole
    return found


def _with_headline(results: Results, data: RunData, headline: Headline) -> Results:
    """Return `results` with the system's headline quantities and their quantum values."""
    with suppress_survivor_warning():
        found = computed(headline.results)
    labels = {str(n): found[n].attrs["long_name"] for n in found if f"{n}_error" in found}
    results = results._replace(title=headline.title, found=found, labels=labels)
    runs = list(zip(runs_of(data, results.swept), run_names(results.axes), strict=True))
    references: list[dict[str | None, References]] = []
    headlines = {}
    remarks = []
    for run, name in _with_progress_bar(runs):
        model = run.models[0]
        if model not in headlines:
            headlines[model] = analyses_of(run).headline(run) or headline
        run_headline = headlines[model]
        references.append({None: {"quantum": run_headline.quantum} if run_headline.quantum else {}})
        if (
            run_headline.title != headline.title
        ):  # it gives a reference that is not the same for all
            remark = run_headline.title.removeprefix(f"{headline.title}; ")
            remarks.append(f"At {name}: {remark}.")
    return results._replace(references=references, remarks=remarks, taken_over=[_LAST] * len(runs))


def _count_events(data: RunData) -> tuple[dict[str, int], int]:
    """Return how many particles each kind of event has ended, and the particles in all runs."""
    events = [flag for flag in data.flags if flag.kind == "event"]
    if not events:
        return {}, 0
    last = computed(data.select(time=-1).ds["status"]).fillna(0).astype(np.uint8)
    return {flag.name: int((last & flag.bit > 0).sum()) for flag in events}, last.size


# Results as tables for reading.


def printed(found: Results) -> str:
    """Return the events, the title, the table and the notes as text."""
    if not found.labels:
        return found.title
    title = found.title
    if found.axis:
        title = title.replace(", with", f", along {found.axis}, with")
        found = found._replace(found=found.found.sel(axis=[found.axis]))
    for dim in found.found.dims:
        if dim not in (*found.swept, "axis"):  # the system's own; JSON and CSV have all its labels
            title = title.replace(", with", f", at {dim} {found.found[dim].values[0]}, with")
            found = found._replace(found=found.found.isel({dim: 0}))
    body = _sweep_tables(found) if found.swept else _run_table(found)
    notes = (textwrap.fill(note, _WIDEST) for note in found.notes())
    return "\n".join([*event_lines(found), f"{title}:", body, *notes])


def event_lines(found: Results) -> list[str]:
    """Return a line for each kind of event, with the number of particles that it has ended."""
    whose = " in all runs" if found.swept else ""
    counts = found.events.items()
    return [f"Of {found.particles:,} particles{whose}, {n:,} {name}." for name, n in counts if n]


def _run_table(found: Results) -> str:
    """Return the table of a single run, with a row for each quantity."""
    rows = [
        [
            label,
            *_value_cells(found, name),
            *(_reference_cells(found, c, name)[0] for c in found.columns),
        ]
        for name, label in found.labels.items()
    ]
    headings = (HEADINGS.get(column, column) for column in found.columns)
    return text_table([["quantity", "simulated", *headings], *rows])


def _sweep_tables(found: Results) -> str:
    """Return the tables of a sweep, with a row for each run and references after each quantity."""
    points = itertools.product(*(words_for(axis.values) for axis in found.axes))
    first = [
        [heading(axis.name, axis.units or ""), *words]
        for axis, words in zip(found.axes, zip(*points, strict=True), strict=True)
    ]
    tables: list[list[Column]] = []
    for name, label in found.labels.items():
        references = (
            [HEADINGS.get(c, c), *_reference_cells(found, c, name)] for c in found.columns
        )
        group = [
            [label, *_value_cells(found, name)],
            *(each for each in references if any(each[1:])),
        ]
        if not tables or _width([*tables[-1], *group]) > _WIDEST:
            tables.append([*first])
        tables[-1] += group
    return "\n\n".join(text_table(list(zip(*columns, strict=True))) for columns in tables)


def _width(columns: list[Column]) -> int:
    """Return the width of a table of these columns, in characters."""
    return sum(2 + max(map(len, column)) for column in columns) - 2


def _value_cells(found: Results, name: str) -> list[str]:
    """Return the value and error of the quantity `name` in each run, as text."""
    values, errors = (np.ravel(found.found[name + end]).tolist() for end in ("", "_error"))
    return list(map(with_error, values, errors))


def _reference_cells(found: Results, column: str, name: str) -> list[str]:
    """Return one kind of reference for the quantity `name` in each run, as text."""
    runs = range(len(found.references))
    values = (found.reference(column, name, run, found.axis) for run in runs)
    return [f"{value:.5g}" if math.isfinite(value) else "" for value in values]
