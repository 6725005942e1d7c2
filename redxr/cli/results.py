"""What a run or a sweep has found, beside theory, before it takes any format."""

import math
import re
from collections.abc import Iterator
from typing import Any, NamedTuple, TypeVar

import numpy as np
import xarray as xr

from redxr.analysis.own import Headline, analyses_of
from redxr.analysis.tallies import survivors_unsaid
from redxr.cli.explanations import IN_THIS_FIELD, References, explanations
from redxr.cli.labels import column_names, run_names, some
from redxr.cli.samples import moments_by_run, runs_of
from redxr.core.progress import computed, new_bar
from redxr.ensemble.dataset import RunData, swept_dimensions
from redxr.ensemble.plan import Axis
from redxr.tables.check_digits import with_check_digits
from redxr.tables.frame import Table
from redxr.tables.tidy import table

Item = TypeVar("Item")

_RUN = "the number of the run"  # a label, by which rows find their references
_LAST, _STEADY, _ALL = "last time", "steady part", "all samples"
_ENERGY_IN_QUANTA = "energy_over_zero_point"
_MOMENTS = {
    "sigma_x": "σₓ (m)",
    "sigma_p": "σₚ (kg m/s)",
    "uncertainty_product": "σₓσₚ/(ħ/2)",
    "energy": "energy (J)",
    _ENERGY_IN_QUANTA: "energy/(ħω₀/2)",
    "excess_kurtosis": "excess kurtosis",
}
_COLUMNS = ("quantum", "classical", IN_THIS_FIELD)  # the order of those that are known here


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
        return [*(n for n in _COLUMNS if n in names), *(n for n in names if n not in _COLUMNS)]

    def reference(self, column: str, name: str, run: int, axis: str | None) -> float:
        """NaN where theory has none."""
        own = self.references[run][axis if "axis" in self.found[name].dims else None]
        return float(own.get(column, {}).get(name, math.nan))

    def notes(self) -> list[str]:
        """The remarks, and a line for each reason that a value stands without an error."""
        reasons: dict[str, dict[str, None]] = {}
        for name, label in self.labels.items():
            error = self.found[f"{name}_error"]
            if error.isnull().any() and "comment" in error.attrs:
                short = re.split(r" [(/]|(?<=energy)/", label)[0]
                reasons.setdefault(error.attrs["comment"], {})[short] = None
        lines = (f"The error of {', '.join(names)} is {why}." for why, names in reasons.items())
        return [*lines, *self.remarks]

    def tidy(self) -> Table:
        """`redxr.table` of the values, with a column for each kind of reference."""
        if not self.labels:
            return Table(columns=["quantity", "value", "error", "unit", "quantum", "taken_over"])
        shape = [self.found.sizes[dim] for dim in self.swept]
        numbers = (self.swept, np.arange(math.prod(shape)).reshape(shape))
        frame = table(self.found.assign_coords({_RUN: numbers}).rename(column_names(self.swept)))
        runs = frame.pop(_RUN).tolist() if self.swept else [0] * len(frame)
        axes = frame["axis"] if self.axis else [None] * len(frame)
        keys = list(zip(frame["quantity"], runs, axes, strict=True))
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
    """The system's own headline, or else the moments."""
    data, swept = RunData(ds), swept_dimensions(ds)
    title = "There is no table of moments, which needs both x and p."
    results = Results(title, xr.Dataset(), swept, {}, [], *_events(data), [], [])
    if headline := analyses_of(data).headline(data):
        results = _with_headline(results, data, headline)
    elif "x" in ds and "p" in ds:
        results = _with_moments(results, data)
    else:
        return results
    sizes = {dim: ds.sizes[dim] for dim in swept}
    whole = {
        name: array.variable.set_dims(sizes | dict(array.sizes))
        for name, array in results.found.items()
    }
    return results._replace(found=with_check_digits(results.found.assign(whole), inherited=()))


def _with_bar(runs: list[Item]) -> Iterator[Item]:
    with new_bar("theory", len(runs)) as bar:
        for run in runs:
            yield run
            bar.update()


def _with_moments(results: Results, data: RunData) -> Results:
    found, parts = moments_by_run(data, results.swept)
    if "energy" in found:
        half = data.unit("energy") / 2
        for end in ("", "_error"):
            energy = found[f"energy{end}"]
            found[_ENERGY_IN_QUANTA + end] = (energy / half).assign_attrs(energy.attrs, units="1")
    kinds = [what for _, what in parts]
    results = results._replace(
        title=f"{kinds[0].capitalize()}, with standard errors",
        found=found,
        labels={name: label for name, label in _MOMENTS.items() if name in found},
        references=[_by_axis(run, is_steady=what == _STEADY) for run, what in _with_bar(parts)],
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
            f"At {some(names, '; ')}: there is no steady part, so the values are of all samples "
            "and include the transient.",
            *results.remarks,
        ],
    )


def _by_axis(run: RunData, *, is_steady: bool) -> dict[str | None, References]:
    """A system's references are along the first axis that it is shown."""
    own, zero_point = analyses_of(run), run.models[0].system.scales.energy / 2
    whole = {
        name: known | {_ENERGY_IN_QUANTA: known.get("energy", np.nan) / zero_point}
        for name, known in own.references(run, is_steady=is_steady).items()
    }
    found: dict[str | None, References] = {None: whole}
    for place, name in enumerate(run.ds["axis"].values if "axis" in run.ds.dims else ()):
        alone = run.select(axis=[place])
        found[str(name)] = own.references(alone, is_steady=is_steady) if place else whole
    return found


def _with_headline(results: Results, data: RunData, headline: Headline) -> Results:
    with survivors_unsaid():
        found = computed(headline.results)
    labels = {str(n): found[n].attrs["long_name"] for n in found if f"{n}_error" in found}
    results = results._replace(title=headline.title, found=found, labels=labels)
    runs = list(zip(runs_of(data, results.swept), run_names(results.axes), strict=True))
    references: list[dict[str | None, References]] = []
    headlines, remarks = {}, []
    for run, name in _with_bar(runs):
        if (model := run.models[0]) not in headlines:
            headlines[model] = analyses_of(run).headline(run) or headline
        own = headlines[model]
        references.append({None: {"quantum": own.quantum}})
        if own.title != headline.title:  # it gives a reference that is not the same for all
            remarks.append(f"At {name}: {own.title.removeprefix(f'{headline.title}; ')}.")
    return results._replace(references=references, remarks=remarks, taken_over=[_LAST] * len(runs))


def _events(data: RunData) -> tuple[dict[str, int], int]:
    events = [flag for flag in data.flags if flag.kind == "event"]
    if not events:
        return {}, 0
    last = computed(data.select(time=-1).ds["status"]).fillna(0).astype(np.uint8)
    return {flag.name: int((last & flag.bit > 0).sum()) for flag in events}, last.size
