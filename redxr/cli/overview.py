"""The header that describes a run, or all runs of a sweep at once."""

import re
from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator, Sequence
from typing import Any

import numpy as np

from redxr.cli.labels import some, unit_after, words_for
from redxr.cli.subject import OneRun, Subject
from redxr.cli.text import size, text_table
from redxr.ensemble.metadata import Record
from redxr.ensemble.plan import Axis
from redxr.tables.rounding import digits_for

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
