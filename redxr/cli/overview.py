"""What a run or a sweep is: its parameters, time scales and approximations."""

import math
import re
from collections import Counter, defaultdict
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from redxr.cli.console import size, text_table
from redxr.core.description import describe
from redxr.core.errors import Check
from redxr.ensemble.dataset import RunData, sample_times, swept_dimensions
from redxr.ensemble.metadata import Record
from redxr.ensemble.plan import Axis, Plan
from redxr.ensemble.sweep_points import Point, points_of
from redxr.model.integrator import Integrator
from redxr.model.system import AnyModel
from redxr.tables.columns import OWN_COLUMNS, digits_for, without_noise
from redxr.tables.frame import Table

# The names and the values of swept parameters, as the commands write them.

# Of every command, so that a parameter has one name in all of them.
_OF_RESULTS = ("quantum", "classical", "finite_band", "taken_over")
_TAKEN = (*OWN_COLUMNS, *_OF_RESULTS, "text", "bound", "limit", "holds")
_MOST_LISTED = 6


def column_names(swept: Collection[str]) -> dict[str, str]:
    """The column of each parameter, which is its name unless another column may have that."""
    taken = {*_TAKEN, *(f"{name}_unit" for name in (*swept, "elapsed"))}
    columns: dict[str, str] = {}
    for name in swept:
        column = name
        while column in taken or (column != name and column in swept):
            column = f"swept_{column}"
        columns[name] = column
        taken |= {column, f"{column}_unit"}
    return columns


def words_for(values: Sequence[Any]) -> list[str]:
    """Each value, with enough digits to tell it from the others."""
    if not (values and all(isinstance(value, float) for value in values)):
        return list(map(str, values))
    numbers = without_noise(np.array(values), is_grid=False)
    digits = digits_for(numbers)
    words = [f"{number:.{digits}g}" for number in numbers]
    return words if len(set(words)) >= len(set(values)) else list(map(repr, values))


def some(words: Sequence[str], separator: str = ", ") -> str:
    """A few words, or the first ones and the last."""
    return separator.join(words if len(words) <= _MOST_LISTED else [*words[:3], "…", words[-1]])


def unit_after(axis: Axis) -> str:
    """What follows a value, such as " K"."""
    return "" if axis.units in (None, "", "1") else f" {axis.units}"


def run_names(axes: Sequence[Axis]) -> list[str]:
    """Such as "temperature = 300 K, open = left", for each run."""
    each = {
        axis.name: [f"{axis.name} = {word}{unit_after(axis)}" for word in words_for(axis.values)]
        for axis in axes
    }
    return [", ".join(point.values()) for point in points_of(each)]


# What a Dataset is, run by run: the facts that the commands print, in any format.


class OneRun(NamedTuple):
    """None stands for what the Dataset does not tell."""

    point: Point
    model: AnyModel
    integrator: Integrator | None
    seeds: list[int]  # a merged run has several
    last_time: float | None
    samples: int

    def times(self) -> dict[str, float]:
        """The time scales that it has, in s."""
        model, system = self.model, self.model.system
        times = {
            "period": system.period if system.has_period else None,
            "transient_time": model.transient_time,
            "integration_time": model.integration_time,
            "last_time": self.last_time,
        }
        return {name: t for name, t in times.items() if t is not None and math.isfinite(t)}

    def quantities(self) -> dict[str, tuple[Any, str]]:
        """Its parameters, the ends of its band and its time scales, each with its unit."""
        found = self.model.parameters() | (self.integrator.parameters() if self.integrator else {})
        if (field := self.model.field) and field.band:
            ends = {"band_low": field.intervals[0][0], "band_high": field.intervals[-1][1]}
            found |= {name: (end, "rad/s") for name, end in ends.items()}
        found |= {name: (time, "s") for name, time in self.times().items()}
        return {
            name: (value, "" if isinstance(value, str) else unit or "1")
            for name, (value, unit) in found.items()
        }

    def checks(self) -> list[Check]:
        """Its approximations."""
        return self.model.checks(self.last_time or 0.0, self.samples)

    def described(self) -> dict[str, Any]:
        """For JSON."""
        model = self.model.describe()
        return {
            "point": self.point,
            **{name: model[name] for name in ("system", "field", "start")},
            "integrator": self.integrator and describe(self.integrator),
            "seed": _only(self.seeds),
            "quantities": {
                name: {"value": value, "unit": unit or None}
                for name, (value, unit) in self.quantities().items()
            },
        }


class Subject(NamedTuple):
    """A Dataset that says what physics it holds."""

    ds: xr.Dataset
    axes: list[Axis]
    runs: list[OneRun]

    @property
    def seeds(self) -> list[int]:
        """The different ones."""
        return sorted({seed for run in self.runs for seed in run.seeds})

    @property
    def bytes(self) -> int:
        """The size of the variables."""
        return sum(variable.nbytes for variable in self.ds.values())

    def described(self) -> dict[str, Any]:
        """For JSON."""
        return {
            "seed": _only(self.seeds),
            "sizes": dict(self.ds.sizes),
            "variables": list(self.ds.data_vars),
            "bytes": self.bytes,
            "swept": {axis.name: {"values": axis.values, "unit": axis.units} for axis in self.axes},
            "runs": [run.described() for run in self.runs],
        }


def _only(seeds: list[int]) -> int | None:
    return seeds[0] if len(seeds) == 1 else None


def subject_of(ds: xr.Dataset, plan: Plan | None) -> Subject:
    """`plan` is that of `ds`, if it is known: no coordinate holds an integrator or a long seed."""
    data, names = RunData(ds), swept_dimensions(ds)
    axes, numbers = [Axis.of(ds, name) for name in names], {m: i for i, m in enumerate(data.models)}
    which, times = data.per_model(numbers.get).variable, None
    with suppress(ValueError):
        times = sample_times(ds).variable
    seeds = ds.variables.get("seed")
    places = np.ndindex(*(ds.sizes[name] for name in names))
    runs = []
    for place, point in zip(places, points_of({a.name: a.values for a in axes}), strict=True):
        at = dict(zip(names, place, strict=True))
        run = plan and plan.run_at(place)
        integrator = run.integrator if run else _recorded_integrator(data)
        own = [run.problem.seed] if run and seeds is not None else _distinct(seeds, at)
        last = None if times is None else float(times.isel(at, missing_dims="ignore").values.max())
        runs += [
            OneRun(point, data.models[index], integrator, own, last, ds.sizes.get("time", 1))
            for index in _distinct(which, at)
        ]
    return Subject(ds, axes, runs)


def _distinct(variable: xr.Variable | None, at: dict[str, int]) -> list[Any]:
    return (
        []
        if variable is None
        else np.unique(variable.isel(at, missing_dims="ignore").values).tolist()
    )


def _recorded_integrator(data: RunData) -> Integrator | None:
    """The attribute's, unless the Dataset may hold other runs than the one that it describes."""
    record, texts = Record.of(data.ds.attrs), data.ds.variables.get("model")
    is_first = texts is None or (not texts.ndim and texts.values.item() == record.model_text)
    return record.integrator if is_first and not record.is_derived else None


# A run's parameters, time scales and approximations, as the rows of a tidy table.

_COLUMNS = ("quantity", "value", "error", "unit", "text")
_OF_CHECKS = ("bound", "limit", "holds")


def check_row(check: Check) -> dict[str, Any]:
    """One approximation."""
    return {
        "quantity": check.name,
        "value": check.value,
        "unit": "1",
        "bound": "at most" if check.is_upper_limit else "at least",
        "limit": check.limit,
        "holds": bool(check.passed),
    }


def validity(checks: Iterable[Check]) -> str:
    """Each approximation's ratio and bound; the worst, in a sweep."""
    worst: dict[str, Check] = {}
    for check in checks:
        if _badness(check) > _badness(worst.setdefault(check.name, check)):
            worst[check.name] = check
    rows = [
        (c.name, f"{c.value:.3g}", c.bound, "yes" if c.passed else "NO") for c in worst.values()
    ]
    return text_table([("approximation", "ratio", "should be", "holds"), *rows])


def _badness(check: Check) -> tuple[bool, float]:
    """A limit may differ between runs, so a failure comes before a larger ratio that passes."""
    return not check.passed, check.value if check.is_upper_limit else -check.value


def facts(
    subject: Subject | None,
    totals: Mapping[str, tuple[Any, str]],
    checks: list[list[Check]] | None = None,
) -> Table:
    """Rows for each run, with its `checks`; and then for the `totals`, which belong to none."""
    axes, runs = (subject.axes, subject.runs) if subject else ([], [])
    own = (*_COLUMNS, *_OF_CHECKS * (checks is not None))
    names = column_names([axis.name for axis in axes])
    units = {f"{names[a.name]}_unit": a.units for a in axes if a.units not in (None, "1")}
    rows = []
    for index, run in enumerate(runs):
        labels = {names[name]: value for name, value in run.point.items()} | units
        found = [*_rows(_of_run(run)), *map(check_row, checks[index] if checks else ())]
        rows += [labels | row for row in found]
    if subject:
        sizes = {"particles": "particle", "samples": "time"}
        totals = {n: (subject.ds.sizes.get(dim, 1), "1") for n, dim in sizes.items()} | {**totals}
    rows += _rows(totals)
    leading = [
        c for name in names.values() for c in (name, f"{name}_unit") if c == name or c in units
    ]
    # As text, since a column of floats would round a long seed.
    cells = [{name: str(cell) for name, cell in row.items() if cell is not None} for row in rows]
    return Table(cells, columns=[*leading, *own])


def _of_run(run: OneRun) -> dict[str, tuple[Any, str]]:
    model = run.model
    parts = {"system": model.system, "field": model.field, "integrator": run.integrator}
    found: dict[str, Any] = {name: (part.label, "") for name, part in parts.items() if part}
    found["start"] = model.start, ""
    if len(run.seeds) == 1:
        found["seed"] = run.seeds[0], "1"
    return found | run.quantities()


def _rows(quantities: Mapping[str, tuple[Any, str]]) -> list[dict[str, Any]]:
    """Text has a column of its own, so that `value` holds only numbers."""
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

Row = tuple[str, str]  # a heading, which is empty if the row goes on from the last, and a text

_SCALES = {
    "period": "period",
    "transient_time": "τ_tran = 2/γ",
    "integration_time": "τ_int = 2π/Δω",
    "last_time": "last time",
}
_NUMBER = re.compile(r"(?<![\w.])([-+]?[0-9]+(?:,[0-9]{3})*(?:\.[0-9]+)?(?:e[-+]?[0-9]+)?)")
_MOST_VARIANTS = 3
_FEWEST_DIGITS = 4  # to which a system or a field rounds its parameters
_COUNTED = {
    "particle": ("particle", "particles"),
    "time": ("time", "times"),
    "axis": ("axis", "axes"),
}


def overview(subject: Subject) -> str:
    """The physics, the shape and the time scales. What differs between runs stands in braces."""
    ds, runs = subject.ds, subject.runs
    first = Record.of(ds.attrs).integrator
    unknown = f"not recorded; the first run behind it had {first.summary()}" if first else ""
    rows = [
        *_together(_unrounded(subject, [r.model.system.summary(r.model.start) for r in runs])),
        *_together(_unrounded(subject, list(map(_field, runs)))),
        *_together(
            [("integrator", r.integrator.summary() if r.integrator else unknown)] for r in runs
        ),
        ("seed", some(words_for(subject.seeds)) or "unknown"),
        ("shape", " × ".join(_counted(str(dim), count) for dim, count in ds.sizes.items())),
        *((f"swept {axis.name}", _swept(axis)) for axis in subject.axes),
        ("variables", f"{', '.join(map(str, ds.data_vars))}: {size(subject.bytes)}"),
        *_together(_times(runs)),
    ]
    return text_table(rows, header=False)


def _counted(dim: str, count: int) -> str:
    return f"{count:,} {_COUNTED.get(dim, (f'value of {dim}', f'values of {dim}'))[count != 1]}"


def _is_fine(axis: Axis) -> bool:
    """Whether it has values that a description may round to the same."""
    numbers = {value for value in axis.values if isinstance(value, float)}
    return len({f"{value:.{_FEWEST_DIGITS}g}" for value in numbers}) < len(numbers)


def _swept(axis: Axis) -> str:
    remark = " (other lines may round these differences away)" * _is_fine(axis)
    return some(words_for(axis.values)) + unit_after(axis) + remark


def _unrounded(subject: Subject, each: list[list[Row]]) -> list[list[Row]]:
    """Each run's rows, with more digits where they state a finely swept value and its unit."""
    for axis in filter(_is_fine, subject.axes):
        if not (unit := unit_after(axis)):
            continue
        words = dict(zip(axis.values, words_for(axis.values), strict=True))
        for index, run in enumerate(subject.runs):
            value = run.point[axis.name]
            short = "|".join(re.escape(f"{value:.{n}g}") for n in range(_FEWEST_DIGITS, 7))
            stated = re.compile(rf"(?:(?<== )|(?<=at ))({short})(?={re.escape(unit)}(,|$))")
            word = words.get(value, str(value))
            each[index] = [(heading, stated.sub(word, text)) for heading, text in each[index]]
    return each


def _field(run: OneRun) -> list[Row]:
    lines = run.model.field.summary() if run.model.field else ["none"]
    return [("" if index else "field", line) for index, line in enumerate(lines)]


def _times(runs: list[OneRun]) -> Iterator[list[Row]]:
    each = [run.times() for run in runs]
    names = {name for times in each for name in times}
    digits = {name: _digits([times[name] for times in each if name in times]) for name in names}
    for times in each:
        texts = {name: f"{time:.{digits[name]}g} s" for name, time in times.items()}
        if "last_time" in times and "period" in times:
            texts["last_time"] += f", {times['last_time'] / times['period']:,.0f} periods"
        yield [(label, texts[name]) for name, label in _SCALES.items() if name in texts]


def _digits(values: list[float]) -> int:
    """Enough to show that they vary, if they do so by more than the noise of rounding."""
    ends = [float(f"{end:.12g}") for end in (min(values), max(values))]
    return digits_for(np.array(ends))


def _together(each: Iterable[list[Row]]) -> list[Row]:
    """The rows of all runs. Those that differ only in their numbers become one."""
    numbers: dict[Any, list[list[str]]] = defaultdict(list)
    positions: dict[Any, int] = {}
    runs = list(each)
    for rows in runs:
        seen: Counter[Any] = Counter()  # a run may have two forces of one kind
        for position, (heading, text) in enumerate(rows):
            parts = _NUMBER.split(text)
            seen[form := (heading, tuple(parts[::2]))] += 1
            numbers[key := (*form, seen[form])].append(parts[1::2])
            positions[key] = max(position, positions.get(key, 0))
    joined = []
    for key in sorted(numbers, key=positions.__getitem__):
        (heading, words, _), found = key, numbers[key]
        ranges = [*map(_varying, zip(*found, strict=True)), ""]
        text = "".join(word + number for word, number in zip(words, ranges, strict=True))
        share = f" (in {len(found):,} of {len(runs):,} runs)" * (len(found) < len(runs))
        joined.append((heading, text + share))
    return joined


def _varying(numbers: Sequence[str]) -> str:
    if len(distinct := list(dict.fromkeys(numbers))) == 1:
        return distinct[0]
    if len(distinct) <= _MOST_VARIANTS:
        return f"{{{'; '.join(distinct)}}}"  # a comma may part thousands
    distinct.sort(key=lambda text: float(text.replace(",", "")))
    return f"{{{distinct[0]} … {distinct[-1]}}}"
