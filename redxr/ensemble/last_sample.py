"""The last sample of an earlier run, as the run that goes on from it holds it."""

import hashlib
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from redxr.model.integrator import (
    EVENT_TIME,
    UNTIL_FLAGS,
    Arrays,
    Integrator,
    Problem,
    integrators_for,
    status_variable,
)
from redxr.model.system import AnyModel, Variable

_STATUS = -2  # its column; that of the event's time follows


@dataclass(frozen=True, eq=False)
class LastSample:
    """Where each particle was left, and how those that are NaN had ended.

    Attributes
    ----------
    rows : NumPy or Dask array
        A row for each particle, with x, p, the status and the event's time, in SI.
    bits : tuple of int
        The bits of the earlier run's ``status``, if it had one.
    has_event_times : bool
        Whether that run had ``event_time``.
    is_retraced : bool
        Whether the integrator finds its own state there again, from that run's start.
    """

    rows: Any
    bits: tuple[int, ...]
    has_event_times: bool
    is_retraced: bool = False

    @property
    def is_lazy(self) -> bool:
        """True if the rows have yet to be computed or read."""
        return not isinstance(self.rows, np.ndarray)

    @property
    def starts(self) -> np.ndarray:
        """x and p over (particle, 2, axis). They are NaN for a particle that has ended."""
        return self.rows[:, :_STATUS].reshape(len(self.rows), 2, -1)

    @property
    def status(self) -> np.ndarray:
        """The status of each particle."""
        return self.rows[:, _STATUS].astype(np.uint8)

    @property
    def has_ended(self) -> np.ndarray:
        """True for each particle that does not go on."""
        return np.isnan(self.rows[:, :_STATUS]).any(axis=1)

    def with_rows(self, rows: Any) -> "LastSample":
        """Return the same record with other `rows`."""
        return replace(self, rows=rows)

    def part(self, particles: slice) -> "LastSample":
        """Return the record of some particles. It has no rows if they are lazy."""
        return self.with_rows(None if self.is_lazy else self.rows[particles])

    def variables(self, model: AnyModel, integrator: Integrator) -> dict[str, Variable]:
        """Return the declarations of the variables that tell of earlier and later ends."""
        own = integrator.extra_variables(model)
        bits = {*self.bits, *(own["status"].attributes["flag_masks"] if "status" in own else ())}
        flags = {flag for kind in integrators_for(model.system) for flag in kind.flags}
        named = sorted(flag for flag in {*flags, *UNTIL_FLAGS} if flag.bit in bits)
        status = {"status": status_variable(named)} if named else {}
        return status | ({"event_time": EVENT_TIME} if self.has_event_times else {})

    def problem_from(self, problem: Problem) -> Problem:
        """Return a block's `problem` with this sample as its start."""
        history = problem._replace(start_time=0.0) if self.is_retraced else None
        return problem._replace(initial=self.starts, history=history)

    def with_ends(self, arrays: Arrays) -> Arrays:
        """Return a block's `arrays`, in which the particles that had ended are as they were."""
        shape = next(iter(arrays.values())).shape[:2]
        added: Arrays = {"status": np.zeros(shape, np.uint8)} if self.bits else {}
        added |= {"event_time": np.full(shape, np.nan)} if self.has_event_times else {}
        arrays = added | arrays
        ended = self.has_ended
        kept = {"status": self.status[ended, None], "event_time": self.rows[ended, -1:]}
        for name, array in arrays.items():
            array[ended] = kept.get(name, np.nan)
        return arrays

    def describe(self, *, whole: bool) -> dict[str, Any]:
        """Return the record as JSON's types. The rows are given by a hash, unless `whole`."""
        rows: Any
        if self.is_lazy:
            rows = {"task": self.rows.name}
        elif whole:  # JSON has no NaN, so that becomes None
            rows = np.ma.masked_invalid(self.rows).tolist()
        else:
            alike = np.where(np.isnan(self.rows), np.nan, self.rows)  # a NaN may have either sign
            rows = {"sha256": hashlib.sha256(alike.astype("<f8").tobytes()).hexdigest()}
        return vars(self) | {"rows": rows, "bits": list(self.bits)}

    @classmethod
    def restore(cls, plain: dict[str, Any]) -> "LastSample":
        """Rebuild the record from what ``describe(whole=True)`` returned."""
        rows, bits = np.array(plain["rows"], float), tuple(plain["bits"])
        return cls(rows, bits, plain["has_event_times"], plain["is_retraced"])
