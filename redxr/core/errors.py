"""The package's warnings and errors, and the checks of an approximation's validity."""

import sys
import warnings
from pathlib import Path
from types import FrameType
from typing import NamedTuple


class ValidityWarning(UserWarning):
    """A run or an analysis has left the range in which its numbers can be trusted.

    It is a ``UserWarning``. `simulate` gives one that lists every approximation that fails, each
    with its remedy, and analyses warn likewise of the samples that they are given. The work goes
    on. To stop it instead, call ``warnings.simplefilter("error", redxr.ValidityWarning)``.

    Examples
    --------
    Fifty frequencies are too few to resolve the oscillator's resonance.

    >>> import redxr
    >>> import warnings
    >>> with warnings.catch_warnings():
    ...     warnings.simplefilter("error", redxr.ValidityWarning)
    ...     try:
    ...         redxr.simulate(redxr.Oscillator(), redxr.VacuumField(n_modes=50))
    ...     except redxr.ValidityWarning as warning:
    ...         print(warning)  # doctest: +ELLIPSIS
    this run may give wrong numbers:
    - mode spacing over linewidth Δω/γ = 4.5 should be at most 0.6: raise n_modes from 50 to ...
    """


class ArchiveError(ValueError):
    """An archive is missing, unfinished, damaged, in use, or not the one that was asked for.

    It is a ``ValueError``, and its message says which of these holds. Saving, opening, extending
    and merging may raise it. Samples are read lazily, so a damaged chunk raises it only when that
    chunk is computed.

    Examples
    --------
    >>> import redxr
    >>> import tempfile
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     try:
    ...         redxr.open_zarr(f"{folder}/missing.zarr")
    ...     except redxr.ArchiveError:
    ...         print("There is no such archive.")
    There is no such archive.
    """


class LimitError(ValueError):
    """A run, a sweep or a run file is larger than one of the limits."""


def warn(message: str, category: type[Warning] = ValidityWarning) -> None:
    """Issue a warning that points at the first caller outside the package."""
    package = str(Path(__file__).parents[1])
    frame: FrameType | None = sys._getframe()
    level = 1
    while frame is not None and frame.f_code.co_filename.startswith(package):
        frame = frame.f_back
        level += 1
    warnings.warn(message, category, stacklevel=level)


class Check(NamedTuple):
    """One approximation behind a run: a ratio, its bound, and the remedy if it is beyond that."""

    name: str
    value: float
    limit: float
    is_upper_limit: bool
    remedy: str

    @property
    def passed(self) -> bool:
        """True if the ratio is within its bound."""
        return self.value <= self.limit if self.is_upper_limit else self.value >= self.limit

    @property
    def bound(self) -> str:
        """The bound in words, such as "at most 0.6"."""
        return f"at {'most' if self.is_upper_limit else 'least'} {self.limit:.3g}"

    def __str__(self) -> str:
        return f"{self.name} = {self.value:.3g} should be {self.bound}: {self.remedy}"
