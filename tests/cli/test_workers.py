"""The scheduler that a command connects to, and the workers that it starts."""

import socket

import psutil
import pytest

from redxr.cli.running import scheduled


def test_an_unreachable_scheduler(monkeypatch):
    monkeypatch.setattr("redxr.cli.running._CONNECT_TIMEOUT", 0.3)
    with socket.socket() as silent:
        silent.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{silent.getsockname()[1]}"
        with pytest.raises(OSError, match="no Dask scheduler answers"), scheduled(address, None):
            pytest.fail("there is no scheduler")


def test_what_we_start_binds_to_loopback():
    with scheduled(None, 1):
        family = [psutil.Process(), *psutil.Process().children(recursive=True)]
        listening = [
            c.laddr.ip for p in family for c in p.net_connections() if c.status == "LISTEN"
        ]
    assert set(listening) == {"127.0.0.1"}
