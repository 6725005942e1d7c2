"""A limit of one thread for BLAS inside tasks, as Dask does all the parallelism."""

import threading
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from typing import Any

from threadpoolctl import ThreadpoolController


class _SerialBlas:
    """The state that all threads share: how many are inside `serial_blas`, and the limit set."""

    lock = threading.Lock()
    users = 0
    limit: Any = None


@cache
def _thread_pools() -> ThreadpoolController:
    """Return the controller of the loaded libraries' thread pools, which is slow to make."""
    return ThreadpoolController()


@contextmanager
def serial_blas() -> Iterator[None]:
    """Limit BLAS to one thread; unlike threadpoolctl alone, safely from several threads."""
    with _SerialBlas.lock:
        if not _SerialBlas.users:
            _SerialBlas.limit = _thread_pools().limit(limits=1, user_api="blas")
        _SerialBlas.users += 1
    try:
        yield
    finally:
        with _SerialBlas.lock:
            _SerialBlas.users -= 1
            if not _SerialBlas.users:
                _SerialBlas.limit.restore_original_limits()
