"""A measured value and its standard error beside a reference, and the computed verdict."""

import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from redxr.core.arguments import choice
from redxr.plotting.styles import Figure

STANDARD_ERRORS = 3.5  # a table of fifty true claims then shows a false alarm once in forty times
_NEGLIGIBLE_DIFFERENCE = 0.005  # of a reference; a default band is no more exact


class Finding(NamedTuple):
    """One row of a table."""

    topic: str
    observable: str
    value: float
    error: float
    reference: float
    # Known effects, such as the band's tails, each with its sign: they count only that way.
    allowances: tuple[float, ...] = ()
    without: float = math.nan  # the value without the effect that the row is about
    classical: float = math.nan  # the classical theory's own value, where it is known
    is_artefact: bool = False  # whether the row shows the equation's limits, and not the theory
    # Whether the equation, the field, the start or a symmetry already holds the reference's value.
    is_built_in: bool = False
    conditions: str = ""  # what was run, and which answer the reference is

    @property
    def below(self) -> float:
        """The sum of the allowances that lower the value."""
        return sum(min(allowance, 0) for allowance in self.allowances)

    @property
    def above(self) -> float:
        """The sum of the allowances that raise the value."""
        return sum(max(allowance, 0) for allowance in self.allowances)

    def _excess(self, value: float) -> float:
        """Return by how much `value` lies beyond the reference and its allowances."""
        return max(value - self.reference - self.above, self.reference + self.below - value)

    @property
    def verdict(self) -> str:
        """The outcome of the comparison: "yes", "NO", "built in", "undecided" or "artefact"."""
        tolerance = STANDARD_ERRORS * self.error
        if self._excess(self.value) > tolerance:
            return "artefact" if self.is_artefact else "NO"
        if self.is_built_in:
            return "built in"
        lacks_power = self._excess(self.without) <= tolerance
        differs = self._excess(self.classical) > _NEGLIGIBLE_DIFFERENCE * abs(self.reference)
        return "undecided" if lacks_power or differs or math.isnan(tolerance) else "yes"


class Study:
    """The settings of an investigation, and what it has found and drawn."""

    def __init__(self, *, quick: bool, seed: int) -> None:
        self.quick, self.seed = quick, seed
        self.findings: list[Finding] = []
        self.figures: dict[str, Figure] = {}
        self._conditions = ""

    def size(self, full: int) -> int:
        """Return the number of particles to run: `full`, or a tenth of it in a quick study."""
        return full // 10 if self.quick else full

    def state_conditions(self, conditions: str) -> None:
        """Say what the following rows rest on. The text is printed above them."""
        self._conditions = conditions

    def find(self, topic: str, observable: str, *numbers: Any, **others: Any) -> None:
        """Add a row, from its value, error, reference and allowances."""
        value, error, reference, *allowances = map(float, numbers)
        row = Finding(topic, observable, value, error, reference, tuple(allowances), **others)
        self.findings.append(row._replace(conditions=self._conditions))


Subjects = Mapping[str, Sequence[Callable[[Study], None]]]  # the parts of a study, by subject


def sample_mean(values: np.ndarray) -> tuple[float, float]:
    """Return the mean of independent values, and its standard error."""
    return values.mean(), values.std(ddof=1) / math.sqrt(values.size)


def chosen(subjects: Subjects, only: Iterable[str] = ()) -> list[Callable[[Study], None]]:
    """Return the parts of the subjects `only`, or else of all."""
    known = list(subjects)
    names = [
        name.strip()
        for text in ([only] if isinstance(only, str) else only)
        for name in text.split(",")
    ]
    wanted = [choice("only", name.lower().replace("-", "_"), known) for name in names] or known
    return [part for subject, parts in subjects.items() if subject in wanted for part in parts]
