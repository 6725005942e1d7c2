"""The scheduler that --scheduler and --workers ask for."""

import logging
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager

from redxr.cluster import check_workers

_PATIENCE = 5  # seconds
_LOOPBACK = "127.0.0.1"


@contextmanager
def scheduled(address: str | None, workers: int | None) -> Iterator[None]:
    """Compute on a cluster, on new local processes, or else on Dask's threads."""
    if address is None and workers is None:
        yield
        return
    if address is not None and workers is not None:
        raise ValueError("--workers starts a cluster, and --scheduler joins one; give only one")
    from distributed import Client, LocalCluster

    with ExitStack() as stack:
        target = address or stack.enter_context(
            LocalCluster(
                n_workers=workers,
                threads_per_worker=1,
                host=_LOOPBACK,
                dashboard_address=f"{_LOOPBACK}:0",
                worker_dashboard_address=f"{_LOOPBACK}:0",
                scheduler_kwargs={"dashboard": False},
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
        yield
