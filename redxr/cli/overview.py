"""What a run or a sweep is: its parameters, time scales and approximations."""

import math
import re
from collections import Counter, defaultdict
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from redxr.cli.console import format_bytes, text_table
from redxr.core.description import describe
from redxr.core.errors import Check
from redxr.ensemble.dataset import RunData, sample_times, swept_dimensions
from redxr.ensemble.metadata import Record
from redxr.ensemble.plan import Axis, Plan
from redxr.ensemble.sweep_points import Point, points_of
from redxr.model.integrator import Integrator
from redxr.model.system import AnyModel
from redxr.tables.columns import RESULT_COLUMNS, digits_for, swept_name, without_noise
from redxr.tables.frame import Table

Row = tuple[str, str]  # a heading, which is empty if the row goes on from the last, and a text

# The columns of every command are reserved, so that a swept parameter has one name in all of them.
_RESULT_COLUMNS = ("quantum", "classical", "finite_band", "taken_over")
_RESERVED_COLUMNS = (*RESULT_COLUMNS, *_RESULT_COLUMNS, "text", "bound", "limit", "holds")
_COLUMNS = ("quantity", "value", "error", "unit", "text")
_CHECK_COLUMNS = ("bound", "limit", "holds")

_MOST_LISTED = 6  # a longer list of values is abridged
_MOST_VARIANTS = 3  # a number with more values in a sweep is shown as a range
_FEWEST_DIGITS = 4  # to which a system or a field rounds its parameters

# A number in a line of text, such as 1,000 or 2.5e-13, which is not the end of a name.
_NUMBER = re.compile(r"(?<![\w.])([-+]?[0-9]+(?:,[0-9]{3})*(?:\.[0-9]+)?(?:e[-+]?[0-9]+)?)")
_TIME_LABELS = {
    "period": "period",
    "transient_time": "τ_tran = 2/γ",
    "integration_time": "τ_int = 2π/Δω",
    "last_time": "last time",
}
_DIMENSION_NOUNS = {
    "particle": ("particle", "particles"),
    "time": ("time", "times"),
    "axis": ("axis", "axes"),
}


# The names and the values of swept parameters, as the commands write them.


def column_names(swept: Collection[str]) -> dict[str, str]:
    """Return the column of each swept parameter: its name, with a prefix if that is reserved."""
    taken = {*_RESERVED_COLUMNS, *(f"{name}_unit" for name in (*swept, "elapsed"))}
    columns: dict[str, str] = {}
    for name in swept:
        column = name
        while column in taken or (column != name and column in swept):
            column = swept_name(column)
        columns[name] = column
        taken |= {column, f"{column}_unit"}
    return columns


def words_for(values: Sequence[Any]) -> list[str]:
    """Return each value as text, with enough digits to tell it from the others."""
    if not (values and all(isinstance(value, float) for value in values)):
        return list(map(str, values))
    numbers = without_noise(np.array(values), is_grid=False)
    digits = digits_for(numbers)
    words = [f"{number:.{digits}g}" for number in numbers]
    return words if len(set(words)) >= len(set(values)) else list(map(repr, values))


def abridged(words: Sequence[str], separator: str = ", ") -> str:
    """Join a few words, or of many only the first three and the last."""
    return separator.join(words if len(words) <= _MOST_LISTED else [*words[:3], "…", words[-1]])


def unit_after(axis: Axis) -> str:
    """Return the text that follows a swept value, such as " K"; a pure number has none."""
    return "" if axis.units in (None, "", "1") else f" {axis.units}"


def run_names(axes: Sequence[Axis]) -> list[str]:
    """Return a name for each run of a sweep, such as "temperature = 300 K, open = left"."""
    each = {
        axis.name: [f"{axis.name} = {word}{unit_after(axis)}" for word in words_for(axis.values)]
        for axis in axes
    }
    return [", ".join(point.values()) for point in points_of(each)]


# The facts about a Dataset, run by run, that the commands print in any format.


class RunInfo(NamedTuple):
    """The facts about one run. None stands for what the Dataset does not tell."""

    point: Point
    model: AnyModel
    integrator: Integrator | None
    seeds: list[int]  # a merged run has several
    last_time: float | None
    samples: int

    def times(self) -> dict[str, float]:
        """Return the finite time scales that the run has, in s."""
        model = self.model
        system = self.model.system
        times = {
            "period": system.period if system.has_period else None,
            "transient_time": model.transient_time,
            "integration_time": model.integration_time,
            "last_time": self.last_time,
        }
        return {name: t for name, t in times.items() if t is not None and math.isfinite(t)}

    def quantities(self) -> dict[str, tuple[Any, str]]:
        """Return the parameters, the ends of the band and the time scales, each with its unit."""
        found = self.model.parameters() | (self.integrator.parameters() if self.integrator else {})
        field = self.model.field
        if field and field.band:
            ends = {"band_low": field.intervals[0][0], "band_high": field.intervals[-1][1]}
            found |= {name: (end, "rad/s") for name, end in ends.items()}
        found |= {name: (time, "s") for name, time in self.times().items()}
        return {
            name: (value, "" if isinstance(value, str) else unit or "1")
            for name, (value, unit) in found.items()
        }

    def checks(self) -> list[Check]:
        """Return the checks of the run's approximations."""
        return self.model.checks(self.last_time or 0.0, self.samples)

    def described(self) -> dict[str, Any]:
        """Return the facts about the run, for a JSON document."""
        model = self.model.describe()
        return {
            "point": self.point,
            **{name: model[name] for name in ("system", "field", "start")},
            "integrator": self.integrator and describe(self.integrator),
            "seed": _single_seed(self.seeds),
            "quantities": {
                name: {"value": value, "unit": unit or None}
                for name, (value, unit) in self.quantities().items()
            },
        }


class DatasetInfo(NamedTuple):
    """A Dataset, with its swept parameters and the facts about each of its runs."""

    ds: xr.Dataset
    axes: list[Axis]
    runs: list[RunInfo]

    @property
    def seeds(self) -> list[int]:
        """The distinct seeds of the runs, in order."""
        return sorted({seed for run in self.runs for seed in run.seeds})

    @property
    def bytes(self) -> int:
        """The size of the variables, in bytes."""
        return sum(variable.nbytes for variable in self.ds.values())

    def described(self) -> dict[str, Any]:
        """Return the facts about the Dataset and its runs, for a JSON document."""
        return {
            "seed": _single_seed(self.seeds),
            "sizes": dict(self.ds.sizes),
            "variables": list(self.ds.data_vars),
            "bytes": self.bytes,
            "swept": {axis.name: {"values": axis.values, "unit": axis.units} for axis in self.axes},
            "runs": [run.described() for run in self.runs],
        }


def _single_seed(seeds: list[int]) -> int | None:
    """Return the seed if there is exactly one, or else None."""
    return seeds[0] if len(seeds) == 1 else None


def dataset_info_of(ds: xr.Dataset, plan: Plan | None) -> DatasetInfo:
    """Return the facts about `ds` and each of its runs.

    `plan` is that of `ds`, if it is known: no coordinate holds an integrator or a long seed.
    """
    data = RunData(ds)
    names = swept_dimensions(ds)
    axes = [Axis.of(ds, name) for name in names]
    numbers = {m: i for i, m in enumerate(data.models)}
    model_indices = data.per_model(numbers.get).variable
    times = None
    with suppress(ValueError):
        times = sample_times(ds).variable
    seeds = ds.variables.get("seed")
    places = np.ndindex(*(ds.sizes[name] for name in names))
    runs = []
    for place, point in zip(places, points_of({a.name: a.values for a in axes}), strict=True):
        at = dict(zip(names, place, strict=True))
        run = plan and plan.run_at(place)
        integrator = run.integrator if run else _recorded_integrator(data)
        run_seeds = [run.problem.seed] if run and seeds is not None else _distinct(seeds, at)
        last = None if times is None else float(times.isel(at, missing_dims="ignore").values.max())
        runs += [
            RunInfo(point, data.models[index], integrator, run_seeds, last, ds.sizes.get("time", 1))
            for index in _distinct(model_indices, at)
        ]
    return DatasetInfo(ds, axes, runs)


def _distinct(variable: xr.Variable | None, at: dict[str, int]) -> list[Any]:
    """Return the distinct values of `variable` at the indices `at`; None has no values."""
    return (
        []
        if variable is None
        else np.unique(variable.isel(at, missing_dims="ignore").values).tolist()
    )


def _recorded_integrator(data: RunData) -> Integrator | None:
    """Return the integrator in the attributes, or None if the Dataset may hold other runs too."""
    record = Record.of(data.ds.attrs)
    texts = data.ds.variables.get("model")
    is_first = texts is None or (not texts.ndim and texts.values.item() == record.model_text)
    return record.integrator if is_first and not record.is_derived else None


# Those facts as the rows of a tidy table.


def check_row(check: Check) -> dict[str, Any]:
    """Return the row of a table for the check of one approximation."""
    return {
        "quantity": check.name,
        "value": check.value,
        "unit": "1",
        "bound": "at most" if check.is_upper_limit else "at least",
        "limit": check.limit,
        "holds": bool(check.passed),
    }


def validity(checks: Iterable[Check]) -> str:
    """Return a table of each approximation's ratio and bound, at its worst in a sweep."""
    worst: dict[str, Check] = {}
    for check in checks:
        if _badness(check) > _badness(worst.setdefault(check.name, check)):
            worst[check.name] = check
    rows = [
        (c.name, f"{c.value:.3g}", c.bound, "yes" if c.passed else "NO") for c in worst.values()
    ]
    return text_table([("approximation", "ratio", "should be", "holds"), *rows])


def _badness(check: Check) -> tuple[bool, float]:
    """Return a key by which a worse check sorts later.

    A limit may differ between runs, so a failure is worse than a larger ratio that passes.
    """
    return not check.passed, check.value if check.is_upper_limit else -check.value


def facts(
    dataset_info: DatasetInfo | None,
    totals: Mapping[str, tuple[Any, str]],
    checks: list[list[Check]] | None = None,
) -> Table:
    """Return a table with rows for each run and its `checks`, and then for the `totals`."""
    axes, runs = (dataset_info.axes, dataset_info.runs) if dataset_info else ([], [])
    columns = _COLUMNS if checks is None else (*_COLUMNS, *_CHECK_COLUMNS)
    names = column_names([axis.name for axis in axes])
    units = {f"{names[a.name]}_unit": a.units for a in axes if a.units not in (None, "1")}
    rows = []
    for index, run in enumerate(runs):
        labels = {names[name]: value for name, value in run.point.items()} | units
        found = [*_quantity_rows(_run_facts(run)), *map(check_row, checks[index] if checks else ())]
        rows += [labels | row for row in found]
    if dataset_info:
        sizes = {"particles": "particle", "samples": "time"}
        totals = {n: (dataset_info.ds.sizes.get(dim, 1), "1") for n, dim in sizes.items()} | {
            **totals
        }
    rows += _quantity_rows(totals)
    leading = [
        c for name in names.values() for c in (name, f"{name}_unit") if c == name or c in units
    ]
    # As text, since a column of floats would round a long seed.
    cells = [{name: str(cell) for name, cell in row.items() if cell is not None} for row in rows]
    return Table(cells, columns=[*leading, *columns])


def _run_facts(run: RunInfo) -> dict[str, tuple[Any, str]]:
    """Return a run's kinds of system, field and integrator, start, seed and quantities."""
    model = run.model
    parts = {"system": model.system, "field": model.field, "integrator": run.integrator}
    found: dict[str, Any] = {name: (part.label, "") for name, part in parts.items() if part}
    found["start"] = model.start, ""
    if len(run.seeds) == 1:
        found["seed"] = run.seeds[0], "1"
    return found | run.quantities()


def _quantity_rows(quantities: Mapping[str, tuple[Any, str]]) -> list[dict[str, Any]]:
    """Return a row for each quantity. Text has a separate column, so `value` holds only numbers."""
    return [
        {"quantity": name, "text": value}
        if isinstance(value, str)
        else {
            "quantity": name,
            "value": int(value) if isinstance(value, bool) else value,
            "unit": unit,
        }
        for name, (value, unit) in quantities.items()
    ]


# The header that describes a run, or all runs of a sweep at once.


def overview(dataset_info: DatasetInfo) -> str:
    """Return a table of the physics, shape and time scales, with what varies in braces."""
    ds = dataset_info.ds
    runs = dataset_info.runs
    record = Record.of(ds.attrs)
    first = record.integrator
    unknown = f"not recorded; the first run behind it had {first.summary()}" if first else ""
    rows = [
        *_joined_rows(
            _with_more_digits(dataset_info, [r.model.system.summary(r.model.start) for r in runs])
        ),
        *([("", f"goes on from an earlier run at {record.start_time:.4g} s")] * record.continues),
        *_joined_rows(_with_more_digits(dataset_info, list(map(_field_rows, runs)))),
        *_joined_rows(
            [("integrator", r.integrator.summary() if r.integrator else unknown)] for r in runs
        ),
        ("seed", abridged(words_for(dataset_info.seeds)) or "unknown"),
        ("shape", " × ".join(_counted(str(dim), count) for dim, count in ds.sizes.items())),
        *((f"swept {axis.name}", _swept_values(axis)) for axis in dataset_info.axes),
        ("variables", f"{', '.join(map(str, ds.data_vars))}: {format_bytes(dataset_info.bytes)}"),
        *_joined_rows(_time_rows(runs)),
    ]
    return text_table(rows, header=False)


def _counted(dim: str, count: int) -> str:
    """Return the length of a dimension in words, such as "1,000 particles"."""
    singular, plural = _DIMENSION_NOUNS.get(dim, (f"value of {dim}", f"values of {dim}"))
    return f"{count:,} {singular if count == 1 else plural}"


def _is_finely_swept(axis: Axis) -> bool:
    """Return True if a summary may round two of the swept values to the same text."""
    numbers = {value for value in axis.values if isinstance(value, float)}
    return len({f"{value:.{_FEWEST_DIGITS}g}" for value in numbers}) < len(numbers)


def _swept_values(axis: Axis) -> str:
    """Return the values of a swept parameter as text, with their unit."""
    remark = " (other lines may round these differences away)" if _is_finely_swept(axis) else ""
    return abridged(words_for(axis.values)) + unit_after(axis) + remark


def _with_more_digits(dataset_info: DatasetInfo, rows_by_run: list[list[Row]]) -> list[list[Row]]:
    """Return each run's rows, with more digits where they state a finely swept value."""
    for axis in filter(_is_finely_swept, dataset_info.axes):
        unit = unit_after(axis)
        if not unit:
            continue
        words = dict(zip(axis.values, words_for(axis.values), strict=True))
        for index, run in enumerate(dataset_info.runs):
            value = run.point[axis.name]
            short = "|".join(re.escape(f"{value:.{n}g}") for n in range(_FEWEST_DIGITS, 7))
            stated = re.compile(rf"(?:(?<== )|(?<=at ))({short})(?={re.escape(unit)}(,|$))")
            word = words.get(value, str(value))
            rows_by_run[index] = [
                (heading, stated.sub(word, text)) for heading, text in rows_by_run[index]
            ]
    return rows_by_run


def _field_rows(run: RunInfo) -> list[Row]:
    """Return the rows that describe a run's field."""
    lines = run.model.field.summary() if run.model.field else ["none"]
    return [("" if index else "field", line) for index, line in enumerate(lines)]


def _time_rows(runs: list[RunInfo]) -> Iterator[list[Row]]:
    """Yield the rows of each run's time scales, with enough digits to show which vary."""
    each = [run.times() for run in runs]
    names = {name for times in each for name in times}
    digits = {
        name: _digits_to_differ([times[name] for times in each if name in times]) for name in names
    }
    for times in each:
        texts = {name: f"{time:.{digits[name]}g} s" for name, time in times.items()}
        if "last_time" in times and "period" in times:
            texts["last_time"] += f", {times['last_time'] / times['period']:,.0f} periods"
        yield [(label, texts[name]) for name, label in _TIME_LABELS.items() if name in texts]


def _digits_to_differ(values: list[float]) -> int:
    """Return enough digits to show that `values` vary, if they do by more than rounding."""
    ends = [float(f"{end:.12g}") for end in (min(values), max(values))]
    return digits_for(np.array(ends))


def _joined_rows(rows_by_run: Iterable[list[Row]]) -> list[Row]:
    """Return the rows of all runs, with those that differ only in their numbers joined into one.

    Systems, fields and integrators summarise themselves as text, so the numbers are found in that.
    """
    numbers: dict[Any, list[list[str]]] = defaultdict(list)
    positions: dict[Any, int] = {}
    runs = list(rows_by_run)
    for rows in runs:
        seen: Counter[Any] = Counter()  # a run may have two forces of one kind
        for position, (heading, text) in enumerate(rows):
            parts = _NUMBER.split(text)
            form = (heading, tuple(parts[::2]))
            seen[form] += 1
            key = (*form, seen[form])
            numbers[key].append(parts[1::2])
            positions[key] = max(position, positions.get(key, 0))
    joined = []
    for key in sorted(numbers, key=positions.__getitem__):
        (heading, words, _) = key
        found = numbers[key]
        ranges = [*map(_joined_numbers, zip(*found, strict=True)), ""]
        text = "".join(word + number for word, number in zip(words, ranges, strict=True))
        share = f" (in {len(found):,} of {len(runs):,} runs)" if len(found) < len(runs) else ""
        joined.append((heading, text + share))
    return joined


def _joined_numbers(numbers: Sequence[str]) -> str:
    """Return the values that one number takes in the runs, as "1", "{1; 2}" or "{1 … 9}"."""
    distinct = list(dict.fromkeys(numbers))
    if len(distinct) == 1:
        return distinct[0]
    if len(distinct) <= _MOST_VARIANTS:
        return f"{{{'; '.join(distinct)}}}"  # a comma may separate thousands
    distinct.sort(key=lambda text: float(text.replace(",", "")))
    return f"{{{distinct[0]} … {distinct[-1]}}}"
