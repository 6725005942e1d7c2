"""The scheduler that --scheduler and --workers ask for, and its --dashboard."""

import logging
import socket
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from importlib.util import find_spec
from typing import Any

from redxr.cli.text import say
from redxr.core.cluster import check_workers

_PATIENCE = 5  # seconds
_LOOPBACK = "127.0.0.1"


def check_options(address: str | None, workers: int | None, dashboard: int | None) -> None:
    """Refuse what cannot be started. `dashboard` is a port, or 0 for any free one."""
    if address is not None and workers is not None:
        raise ValueError("--workers starts a cluster, and --scheduler joins one; give only one")
    if dashboard is None:
        return
    if workers is None:
        raise ValueError(
            "--dashboard shows the cluster that --workers starts; "
            + ("drop it, and open your scheduler's own" if address else "add --workers N")
        )
    if find_spec("bokeh") is None:
        raise ImportError('--dashboard needs bokeh; install it, or the extra "redxr[dashboard]"')
    try:
        socket.create_server((_LOOPBACK, dashboard)).close()
    except OSError as error:
        raise _port_error(dashboard, (error.strerror or "").partition(" (")[0]) from None


def _port_error(port: int, reason: str) -> OSError:
    return OSError(
        f"--dashboard cannot listen on port {port} ({reason}); give another, or no number for any "
        "free one"
    )


@contextmanager
def scheduled(
    address: str | None, workers: int | None, dashboard: int | None = None
) -> Iterator[None]:
    """Compute on a cluster, on new local processes, or else on Dask's threads."""
    check_options(address, workers, dashboard)
    if address is None and workers is None:
        yield
        return
    from distributed import Client, LocalCluster

    with ExitStack() as stack:
        target = address or stack.enter_context(
            LocalCluster(
                n_workers=workers,
                threads_per_worker=1,
                host=_LOOPBACK,
                dashboard_address=f"{_LOOPBACK}:{dashboard or 0}",
                scheduler_kwargs={"dashboard": dashboard is not None},
                silence_logs=logging.CRITICAL,
            )
        )
        try:
            client = stack.enter_context(Client(target, timeout=_PATIENCE))
        except (OSError, ValueError) as error:
            raise OSError(
                f"no Dask scheduler answers at {address} ({error}); give the address that "
                "`dask scheduler` printed, as tcp://host:8786"
            ) from None
        try:
            client.wait_for_workers(1, timeout=2 * _PATIENCE)
        except TimeoutError:
            raise OSError(
                f"the scheduler at {address} has no workers; run `dask worker {address}`"
            ) from None
        check_workers(client)
        if dashboard is not None:
            _announce(client, dashboard)
        yield


def _announce(client: Any, wanted: int) -> None:
    port = client.scheduler_info()["services"]["dashboard"]
    if wanted not in (0, port):  # Dask moves to a free port, if it was taken since the check
        raise _port_error(wanted, "it is in use")
    say(f"The dashboard is at http://{_LOOPBACK}:{port}/status until this command ends.", err=True)
