"""Progress on any scheduler: a bar in a terminal or a notebook, and otherwise lines in a log."""

import logging
import sys
import threading
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from typing import Any, NamedTuple

import dask
from dask.callbacks import Callback
from dask.delayed import Delayed
from dask.highlevelgraph import HighLevelGraph
from dask.system import CPU_COUNT
from dask.task_spec import List, Task, TaskRef
from tqdm import tqdm

from redxr.core.cluster import (
    WorkerWatch,
    active_client,
    as_finished,
    check_workers,
    tasks_left,
    with_remedies,
)

_DELAY = 0.2  # seconds; quicker work shows no bar
_label: ContextVar[str | None] = ContextVar("label", default=None)  # of the outermost bar
_has_meter: ContextVar[bool] = ContextVar("has_meter", default=False)  # which replaces that bar

# Seconds between the lines of a log. They double up to the longest.
_FIRST_INTERVAL = 10.0
_LONGEST_INTERVAL = 60.0
_LOOK_INTERVAL = 2.0  # s between two looks at the unfinished tasks

_logger = logging.getLogger("redxr")
_logger.setLevel(_logger.level or logging.INFO)


def log(text: str) -> None:
    """Write a line to the logger "redxr", or to standard error if logging has not been set up."""
    if _logger.hasHandlers():
        _logger.info(text)
    elif _logger.isEnabledFor(logging.INFO):
        print(text, file=sys.stderr, flush=True)


def _in_notebook() -> bool:
    """Return True if this process is the kernel of a Jupyter notebook."""
    shell = sys.modules["IPython"].get_ipython() if "IPython" in sys.modules else None
    return hasattr(shell, "kernel")


def new_bar(label: str, total: int | None = None, done: float = 0) -> Any:
    """Return a text bar, which needs no notebook extension and is silent if the output is piped."""
    notebook = _in_notebook()
    return tqdm(
        desc=label,
        total=total,
        initial=done,
        file=sys.stdout if notebook else sys.stderr,
        disable=False if notebook else None,
        delay=_DELAY,
        leave=notebook,
        bar_format="{desc} {percentage:3.0f}%|{bar:30}| {elapsed}<{remaining}",
    )


class _LocalBar(Callback):
    """A Dask callback that shows the progress of each computation on this process's threads."""

    def __init__(self, label: str) -> None:
        super().__init__(start_state=self._open, posttask=self._advance, finish=self._close)
        self.label = label
        self.bars: dict[int, Any] = {}

    def _open(self, graph: Any, state: dict[str, Any]) -> None:
        total = sum(len(state[part]) for part in ("ready", "waiting", "running"))
        if not _has_meter.get():
            self.bars[id(state)] = new_bar(self.label, total)

    def _advance(self, key: Any, result: Any, graph: Any, state: Any, worker: Any) -> None:
        if (bar := self.bars.get(id(state))) is not None:
            bar.update()

    def _close(self, graph: Any, state: Any, failed: bool) -> None:
        bar = self.bars.pop(id(state), None)
        if bar is not None:
            bar.close()


class _ClusterBar(str):
    """A Dask scheduler that shows a cluster's progress.

    Each new worker gets a copy of Dask's configuration, which holds this. So to pickle and to JSON
    it is only the name of the distributed scheduler.
    """

    label: str
    client: Any

    def __new__(cls, label: str, client: Any) -> "_ClusterBar":
        self = super().__new__(cls, "dask.distributed")
        self.label = label
        self.client = client
        return self

    def __reduce__(self) -> tuple[type, tuple[str]]:
        return str, (str(self),)

    def __call__(self, graph: Any, keys: Any, **options: Any) -> Any:
        """Compute `keys` on the cluster, and update a bar until they are done."""
        from distributed import futures_of, wait

        with with_remedies():
            check_workers(self.client)
            watch = WorkerWatch(self.client)
            futures = self.client.get(graph, keys, sync=False, **options)
            try:
                with new_bar(self.label, 1) as bar:
                    while True:
                        with suppress(TimeoutError):
                            wait(futures_of(futures), timeout=_DELAY)
                            break
                        watch.look()
                        if not bar.disable:
                            left = tasks_left(self.client)
                            bar.total = max(bar.total, left + bar.n)
                            bar.update(bar.total - left - bar.n)
                    bar.update(bar.total - bar.n)
                return self.client.gather(futures)
            finally:
                with suppress(Exception):  # it would hide the cause
                    self.client.cancel(futures_of(futures))


@contextmanager
def progress_bar(label: str = "computing") -> Iterator[None]:
    """Show a bar for each Dask computation inside the block, on threads or on a cluster.

    It is a context manager. ``ds.red.save`` shows a bar by itself. The bar goes to a notebook's
    output or to standard error. None is shown if that is piped, or for work under 0.2 s.

    Parameters
    ----------
    label : str
        Shown before the bar.

    Examples
    --------
    >>> import redxr
    >>> ds = redxr.simulate(redxr.Oscillator(), redxr.VacuumField(), particles=10, seed=1)
    >>> with redxr.progress_bar("moments"):
    ...     moments = ds.red.moments().compute()
    >>> int(moments.samples)
    10
    """
    if _label.get() is not None:
        yield
        return
    client = active_client()
    token = _label.set(label)
    try:
        with dask.config.set(scheduler=_ClusterBar(label, client)) if client else _LocalBar(label):
            yield
    finally:
        _label.reset(token)


class Progress(NamedTuple):
    """How a call's tasks relate to the whole job, counted in tasks."""

    total: int
    done_before: int = 0  # by earlier calls
    under_way: Callable[[], float] = float  # returns the work that unfinished tasks have done


class _Meter:
    """Shows the progress of tasks and the time left, from a thread that runs in a `with` block."""

    def __init__(self, label: str, progress: Progress, watch: WorkerWatch | None) -> None:
        self._label = label
        self._progress = progress
        self._watch = watch
        self._finished = 0
        self._began = time.monotonic()
        self._under_way = progress.under_way()
        self._work = progress.done_before + self._under_way
        # The first and the latest progress, as (seconds, work). The speed counts from the first,
        # which leaves out the queue and the compiler.
        self._seen: list[tuple[float, float]] = []
        self._bar = new_bar(label, progress.total, self._work)
        self._has_bar = not self._bar.disable
        self._ended = threading.Event()
        self._thread = threading.Thread(target=self._report, daemon=True)

    def __enter__(self) -> "_Meter":
        self._thread.start()
        return self

    def __exit__(self, *_: object) -> None:
        self._ended.set()
        self._bar.close()

    def count_task(self) -> None:
        """Count a task that has finished."""
        self._finished += 1
        self._under_way = max(self._under_way - 1, 0)  # until the next look
        self._update()

    def _update(self) -> None:
        """Note any further work and when it was seen, and move the bar if there is one."""
        total, done_before, _ = self._progress
        work = min(done_before + self._finished + self._under_way, total)
        if work > self._work:
            self._work = work
            self._seen = [*self._seen[:1], (time.monotonic() - self._began, work)]
            self._bar.update(work - self._bar.n)

    def _report(self) -> None:
        """Look at the unfinished tasks from time to time, and write a line if there is no bar."""
        due = _FIRST_INTERVAL
        while not self._ended.wait(_LOOK_INTERVAL):
            with suppress(Exception):  # an outage of the store, which the tasks report
                self._under_way = self._progress.under_way()
            if self._ended.is_set():
                return
            self._update()
            elapsed = time.monotonic() - self._began
            if not self._has_bar and elapsed >= due:
                log(self._line(elapsed))
                due = elapsed + min(elapsed, _LONGEST_INTERVAL)

    def _line(self, elapsed: float) -> str:
        """Return a line for the log, after so many seconds have `elapsed`."""
        total = self._progress.total
        left = "the time left is not yet known"
        if self._watch and self._watch.is_idle:
            left = "the cluster has no workers"
        elif len(seen := self._seen) > 1 and seen[1][0] - seen[0][0] >= _LOOK_INTERVAL:
            (first_time, first_work), (last_time, work) = seen
            at_that_speed = (last_time - first_time) * (total - work) / (work - first_work)
            since = min(elapsed - last_time, _LONGEST_INTERVAL, at_that_speed / 2)
            left = f"about {_duration(at_that_speed - since)} left"
        return f"{self._label}: {self._work / total:.1%} done after {_duration(elapsed)}; {left}"


def _duration(seconds: float) -> str:
    """Return a time in seconds, minutes, hours or days, whichever reads best."""
    for unit, size in (("days", 86_400), ("h", 3600), ("min", 60)):
        if seconds >= 2 * size:
            return f"{seconds / size:,.1f} {unit}"
    return f"{seconds:.0f} s"


def run_tasks(
    label: str,
    name: str,
    tasks: dict[Any, Task],
    sources: Sequence[Any] = (),
    *,
    results: bool = False,
    progress: Progress | None = None,
) -> list[Any]:
    """Run `tasks` and show their progress, and return a list with an item for each.

    The tasks use a store, and may read chunks of the Dask arrays `sources`. On a cluster the items
    come in the order of finishing, and are None unless `results` is True.
    """
    client = active_client()
    watch = WorkerWatch(client) if client else None
    with _Meter(_label.get() or label, progress or Progress(len(tasks)), watch) as meter:
        if watch:
            graph = HighLevelGraph.from_collections(name, tasks, sources).cull(set(tasks))
            found = []
            for result in as_finished(client, graph, list(tasks), watch, results=results):
                found.append(result)
                meter.count_task()
            return found

        def count(key: Any, *_: Any) -> None:
            if key in tasks:
                meter.count_task()

        layer = tasks | {name: Task(name, list, List(*map(TaskRef, tasks)))}
        graph = HighLevelGraph.from_collections(name, layer, sources)
        token = _has_meter.set(True)
        try:
            with Callback(posttask=count):
                return Delayed(name, graph).compute(**_thread_options())
        finally:
            _has_meter.reset(token)


def _thread_options() -> dict[str, int]:
    """Return options for `compute` with more threads than cores, unless the user has set any.

    The spare threads compute while others wait for a disk.
    """
    if any(dask.config.get(name, None) for name in ("scheduler", "num_workers", "pool")):
        return {}
    return {"num_workers": CPU_COUNT + max(CPU_COUNT // 4, 2)}


def computed(result: Any) -> Any:
    """Return `result` in memory, and show a progress bar if computing it takes long."""
    with progress_bar():
        return result.compute()
