"""Long blocks, computed in slices of about a second and with checkpoints.

A compiled kernel cannot be interrupted, so a task looks between two slices whether it should stop.
A slice is a group of particles, or a stretch of time of such a group. Its size follows the measured
speed, which is safe because an integrator's numbers do not depend on the slices.

A checkpoint holds the block's samples so far and the integrator's state. It is named
RECORD.DIGEST.PERMILLE, after the block's record, so that one listing tells how far all have come.
"""

import io
import math
import time
import warnings
from collections.abc import Container, Iterator
from contextlib import suppress
from typing import NamedTuple

import numpy as np
import xarray as xr

from redxr.archive.format.manifest import CHECKPOINTS, checksum, digest_of_json, verified_body
from redxr.archive.format.records import Piece
from redxr.archive.storage import Storage
from redxr.archive.writing.lease import Lease
from redxr.core.description import codes_in
from redxr.ensemble.graph import graph_notes
from redxr.ensemble.plan import plan_behind
from redxr.ensemble.run import Block, Run, advance
from redxr.ensemble.times import listed_times
from redxr.model.integrator import Arrays

_SLICE_SECONDS = 1.0  # of computing
_GROWTH = 8  # the most by which a slice is larger than the one before
_LEAST_SET_UPS = 4  # a slice lasts at least this many times its set-up, as with very many modes
_LEAST_SHARE = 1 / 64  # of the first slice, which is the smallest size of any other
_SLOW_CODE = 1e4  # a user's function is taken to slow the steps so much, until that is measured
_GROUP_LANES = 4  # a group fills its integrator's lanes this many times, to keep them busy
# Seconds between checkpoints. They double up to the longest, so that a short job keeps some too.
_FIRST_INTERVAL = 5.0
_LONGEST_INTERVAL = 60.0
_LONGEST_UNKEPT = 120.0  # s of work without a checkpoint, beyond which the user is told

_slowness: dict[tuple[str, ...], float] = {}  # as measured in this process, by the functions' keys


class _Progress(NamedTuple):
    """How far a block has come. A slice only fills entries of the arrays that lie beyond this."""

    done: int = 0  # the particles that are finished
    group: int = 0  # the particles after those that are under way, if any
    samples: int = 0  # that the group has
    time: float = 0.0  # in s, that the group has reached
    state: np.ndarray | None = None  # of the group
    end_states: np.ndarray | None = None  # of all the block's particles
    arrays: Arrays = {}  # noqa: RUF012  # of the whole block

    def encoded(self) -> bytes:
        """Return the contents of a checkpoint, without its checksum."""
        own = {name: value for name, value in self._asdict().items() if value is not None}
        arrays = {f"arrays/{name}": array for name, array in own.pop("arrays").items()}
        file = io.BytesIO()
        np.savez(file, **own, **arrays)
        return file.getvalue()

    @classmethod
    def decoded(cls, body: np.ndarray) -> "_Progress":
        """Return the progress that `encoded` wrote."""
        stored = dict(np.load(io.BytesIO(body.data), allow_pickle=False))
        arrays = {name.removeprefix("arrays/"): stored[name] for name in stored if "/" in name}
        numbers = (stored[name].item() for name in cls._fields[:4])
        return cls(*numbers, stored.get("state"), stored.get("end_states"), arrays)  # type: ignore[call-arg]


class _Slices:
    """A block and the state before it, which is advanced a slice at a time.

    Work is counted in particles, and a particle's is shared out evenly over the block's duration.
    """

    def __init__(self, block: Block, state: np.ndarray | None) -> None:
        self.block = block
        self.state = state
        self.times = block.times.values()
        before = None if state is None else block.time_before
        self.start = block.problem.start_time if before is None else before
        self.duration = self.times[-1] - self.start
        self.smallest_group = _GROUP_LANES * block.integrator.lanes
        self.codes = tuple(code.key for code in codes_in(block.problem.model.system))

    def seconds(self, work: float) -> tuple[float, float]:
        """Return the integrator's estimates in s for so much `work`: its steps, and the rest."""
        integrator = self.block.integrator
        model = self.block.problem.model
        group = min(max(work, self.smallest_group), len(self.block.particles))
        share = work / group
        samples = math.ceil(share * self.times.size)
        each, rest = (integrator.seconds(model, t, samples) for t in (share * self.duration, 0.0))
        lanes = max(group, integrator.lanes)
        return (each - rest) * lanes, rest * lanes

    def estimate(self, work: float) -> float:
        """Return the computing time for so much `work` in s, cautiously for a user's functions."""
        steps, rest = self.seconds(work)
        slowness = _slowness.get(self.codes, _SLOW_CODE) if self.codes else 1.0
        return rest + slowness * steps

    def set_up_seconds(self) -> float:
        """Return an estimate of the computing time that even the smallest slice takes, in s."""
        group = min(self.smallest_group, len(self.block.particles))
        return group * self.block.integrator.seconds(self.block.problem.model, 0.0, 1)

    def first_work(self) -> float:
        """Return the work of the first slice, from the integrator's estimate."""
        work = float(len(self.block.particles))
        target = max(_SLICE_SECONDS / 2, 2 * self.estimate(1e-30))
        while self.estimate(work) > target:
            work /= 2
        return work

    def work_done(self, at: _Progress) -> float:
        """Return the work up to `at`."""
        return at.done + (at.group * (at.time - self.start) / self.duration if at.group else 0)

    def after(self, at: _Progress, work: float) -> _Progress:
        """Compute about so much `work` more, and return the new progress."""
        if not at.group:
            group = max(int(work // self.smallest_group), 1) * self.smallest_group
            group = min(group, len(self.block.particles) - at.done)
            state = None if self.state is None else self.state[at.done : at.done + group]
            at = at._replace(group=group, samples=0, time=self.start, state=state)
        rows = slice(at.done, at.done + at.group)
        samples = self.times.size
        if self.block.integrator.sequential and work < at.group:
            pause = at.time + self.duration * work / at.group
            # A sample that is near serves in place of the pause.
            samples = int(np.searchsorted(self.times, 1.5 * pause - 0.5 * at.time, side="right"))
            if samples == at.samples:
                paused = self.block.part(rows, slice(None))._replace(times=listed_times(pause))
                _, state = advance(paused, at.state, next_sample=float(self.times[samples]))
                return at._replace(time=pause, state=state)
        columns = slice(at.samples, samples)
        found, state = advance(self.block.part(rows, columns), at.state)
        shape = len(self.block.particles), self.times.size
        arrays = at.arrays or {n: np.zeros(shape + a.shape[2:], a.dtype) for n, a in found.items()}
        for name, array in found.items():
            arrays[name][rows, columns] = array
        if samples < self.times.size:
            reached = float(self.times[samples - 1])
            return at._replace(samples=samples, time=reached, state=state, arrays=arrays)
        ends = at.end_states
        if state is not None:
            ends = np.zeros((shape[0], state.shape[1])) if ends is None else ends
            ends[rows] = state
        return _Progress(rows.stop, end_states=ends, arrays=arrays)


class Checkpoints:
    """The checkpoints of one piece, for the task that computes it."""

    def __init__(self, storage: Storage, lease: Lease, piece: Piece) -> None:
        self._storage = storage.under(CHECKPOINTS)
        self._lease = lease
        self._piece = piece
        self._names: dict[str, set[str]] = {}  # of stored files, by what comes before the permille

    def advance(self, block: Block, state: np.ndarray | None) -> tuple[Arrays, np.ndarray | None]:
        """Return what the integrator does for `block`, going on from its checkpoint if it has one.

        The block is the piece, or the part of it that a smaller run has not stored.
        """
        slices = _Slices(block, state)
        total = len(block.particles)
        if slices.estimate(total) <= _SLICE_SECONDS:
            return advance(block, state)
        origin = [self._piece.lineage, block.version, state is None]
        extent = [repr(block.particles), repr(block.times.indices)]
        stem = f"{self._piece.name}.{digest_of_json([origin, extent])}"
        at = kept = self._read(stem)
        work = opening = first = slices.first_work()
        target = max(_SLICE_SECONDS, _LEAST_SET_UPS * slices.set_up_seconds())
        began = last_kept = time.monotonic()
        slowness = math.inf  # of the quickest slice, which has spent least on compiling and set-up
        try:
            while at.done < total:
                self._lease.check()
                # The particles of a group end one by one, so its late speed is not the next one's.
                before, started = at, time.monotonic()
                at = slices.after(at, work if at.group else opening)
                now = time.monotonic()
                done = slices.work_done(at) - slices.work_done(before)
                speed = done / max(now - started, 1e-6)
                steps_seconds, _ = slices.seconds(done)
                slowness = min(slowness, (now - started) / max(steps_seconds, 1e-30))
                work = max(min(speed * target, _GROWTH * max(work, done)), _LEAST_SHARE * first)
                # A sum of modes is rounded by the size of its group, so that must not vary.
                if not before.group and block.integrator.sequential:
                    opening = work
                interval = min(max(last_kept - began, _FIRST_INTERVAL), _LONGEST_INTERVAL)
                if now - last_kept >= interval and at.done < total:
                    self._write(stem, at, slices.work_done(at) / total)
                    kept, last_kept = at, now
        except BaseException:
            with suppress(Exception):  # it would hide the cause
                if at is not kept and self._lease.is_held():
                    self._write(stem, at, slices.work_done(at) / total)
            raise
        _slowness[slices.codes] = min(max(2 * slowness, 1.0), _SLOW_CODE)
        sizes = self._piece.grids[0].extent(self._piece.place)[-2:]
        if self._names[stem] and sizes != (total, block.times.size):  # more of the piece is to come
            self._write(stem, at, 0.0)
        return at.arrays, at.end_states

    def discard(self) -> None:
        """Delete the checkpoints, once the piece is stored."""
        for name in set().union(*self._names.values()):
            self._storage.without_flushing().delete(name)

    def _read(self, stem: str) -> _Progress:
        """Return the progress in the furthest intact checkpoint, or else the beginning."""
        self._names[stem] = {name for name in self._storage.names() if name.startswith(stem)}
        for name in sorted(self._names[stem], reverse=True):
            body = verified_body(self._storage.get(name))
            if body is not None and body[-len(stem) :].tobytes() == stem.encode():  # not misplaced
                return _Progress.decoded(body[: -len(stem)])
        return _Progress()

    def _write(self, stem: str, at: _Progress, share: float) -> None:
        """Store a checkpoint that holds this `share` of the work, and delete the earlier ones."""
        name = f"{stem}.{min(int(1000 * share), 999):03d}"
        body = at.encoded() + stem.encode()
        self._storage.set(name, body, checksum(body))
        for earlier in self._names[stem] - {name}:
            self._storage.without_flushing().delete(earlier)
        self._names[stem] = {name}


def work_in_checkpoints(storage: Storage, pieces: Container[str]) -> float:
    """Return the work that the checkpoints of the pieces with these names hold, in pieces."""
    shares: dict[str, float] = {}
    for name in storage.under(CHECKPOINTS).names():
        piece, permille = name.partition(".")[0], name.rpartition(".")[2]
        if piece in pieces and permille.isdecimal():
            shares[piece] = max(shares.get(piece, 0.0), int(permille) / 1000)
    return sum(shares.values())


def warn_of_lacking_checkpoints(ds: xr.Dataset) -> None:
    """Warn if saving `ds` takes long stretches of work that an interruption would lose."""
    is_derived = plan_behind(ds) is None
    stretches = (each for run in graph_notes(ds, "run") for each in _unkept_work(run, is_derived))
    seconds, remedy = max(stretches, default=(0.0, ""))
    if seconds > _LONGEST_UNKEPT:
        warnings.warn(
            f"this save keeps no checkpoints for work that takes about {seconds / 60:,.0f} min on "
            f"one core, so an interruption begins that again; {remedy}",
            RuntimeWarning,
            stacklevel=1,
        )


def _unkept_work(run: Run, is_derived: bool) -> Iterator[tuple[float, str]]:
    """Yield the seconds of each stretch of a run's work that has no checkpoints, and its remedy."""
    model, integrator, earlier = run.problem.model, run.integrator, run.earlier
    rows = max(run.chunks.particle, integrator.lanes)
    if integrator.sequential and is_derived:
        remedy = "save the run as `simulate` returned it, and derive this from the archive"
        yield rows * integrator.seconds(model, run.times.last, 1), remedy
    if earlier and earlier.is_retraced:
        remedy = "make the earlier archive longer with redxr.extend, which repeats no work"
        yield rows * integrator.seconds(model, run.problem.start_time, 1), remedy
    if earlier and earlier.is_lazy:
        notes = (getattr(layer, "notes", {}) for layer in earlier.rows.dask.layers.values())
        seconds = sum(each["run"].seconds for each in notes if "run" in each)
        yield seconds, "save the run that it goes on from first, and give that archive as initial"
