"""A measured value beside a reference, and the computed verdict."""

from collections.abc import Callable, Iterable
from typing import Any, NamedTuple

from redxr.plotting.canvas import Figure

STANDARD_ERRORS = 3.5  # a table of fifty true claims then shows a false alarm once in forty times


class Finding(NamedTuple):
    """One row of a table."""

    topic: str
    observable: str
    value: float
    error: float
    reference: float
    allowance: float = 0.0  # for what is known to be left out, such as the band's tails

    @property
    def agrees(self) -> bool:
        """Whether the difference is within the errors and the allowance."""
        return abs(self.value - self.reference) <= STANDARD_ERRORS * self.error + self.allowance


class Study:
    """The settings of an investigation, and what it has found and drawn."""

    def __init__(self, *, quick: bool, seed: int) -> None:
        self.quick, self.seed = quick, seed
        self.findings: list[Finding] = []
        self.figures: dict[str, Figure] = {}

    def size(self, full: int) -> int:
        """A number of particles: a tenth in a quick study."""
        return full // 10 if self.quick else full

    def find(self, topic: str, observable: str, *numbers: Any) -> None:
        """Add a row, from its value, error, reference and allowance."""
        self.findings.append(Finding(topic, observable, *map(float, numbers)))


Parts = Iterable[Callable[[Study], None]]
