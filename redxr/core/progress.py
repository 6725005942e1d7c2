"""Progress bars for any scheduler."""

import sys
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from typing import Any

import dask
from dask.callbacks import Callback
from dask.delayed import Delayed
from dask.highlevelgraph import HighLevelGraph
from dask.system import CPU_COUNT
from dask.task_spec import List, Task, TaskRef
from tqdm import tqdm

from redxr.core.cluster import active_client, as_finished, check_workers, tasks_left

_DELAY = 0.2  # seconds; quicker work shows no bar
_label: ContextVar[str | None] = ContextVar("label", default=None)  # of the outermost bar


def _in_notebook() -> bool:
    """Return True if this process is the kernel of a Jupyter notebook."""
    shell = sys.modules["IPython"].get_ipython() if "IPython" in sys.modules else None
    return hasattr(shell, "kernel")


def new_bar(label: str, total: int | None = None) -> Any:
    """Return a text bar, which needs no notebook extension and is silent if the output is piped."""
    notebook = _in_notebook()
    return tqdm(
        desc=label,
        total=total,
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
        self.bars[id(state)] = new_bar(self.label, total)

    def _advance(self, key: Any, result: Any, graph: Any, state: Any, worker: Any) -> None:
        self.bars[id(state)].update()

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

        check_workers(self.client)
        futures = self.client.get(graph, keys, sync=False, **options)
        try:
            with new_bar(self.label, 1) as bar:
                while not bar.disable:
                    with suppress(TimeoutError):
                        wait(futures_of(futures), timeout=_DELAY)
                        bar.update(bar.total - bar.n)
                        break
                    left = tasks_left(self.client)
                    bar.total = max(bar.total, left + bar.n)
                    bar.update(bar.total - left - bar.n)
            return self.client.gather(futures)
        finally:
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


def run_tasks(
    label: str,
    name: str,
    tasks: dict[Any, Task],
    sources: Sequence[Any] = (),
    *,
    results: bool = False,
) -> list[Any]:
    """Run `tasks` under a progress bar, and return a list with an item for each.

    The tasks use a store, and may read chunks of the Dask arrays `sources`. On a cluster the items
    come in the order of finishing, and are None unless `results` is True.
    """
    client = active_client()
    if client is not None:
        graph = HighLevelGraph.from_collections(name, tasks, sources).cull(set(tasks))
        with new_bar(_label.get() or label, len(tasks)) as bar:
            found = []
            for result in as_finished(client, graph, list(tasks), results=results):
                found.append(result)
                bar.update()
            return found
    layer = tasks | {name: Task(name, list, List(*map(TaskRef, tasks)))}
    with progress_bar(label):
        graph = HighLevelGraph.from_collections(name, layer, sources)
        return Delayed(name, graph).compute(**_thread_options())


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
