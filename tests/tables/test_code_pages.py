"""What Python prints to a stream in one of Windows' code pages, as when output is redirected."""

import io
import time
from contextlib import redirect_stderr, redirect_stdout

import pytest

import redxr
from redxr.core.progress import new_bar
from tests.support.helpers import FIELD, OSC

pytestmark = pytest.mark.parametrize("encoding", ["cp1252", "cp437", "cp932", "ascii"])


class Console(io.TextIOWrapper):
    def isatty(self):
        return True


def printed(encoding, show):
    stream = Console(io.BytesIO(), encoding)  # it raises on any character that it lacks
    with redirect_stdout(stream), redirect_stderr(stream):
        show()
    stream.seek(0)
    return stream.read()


def test_a_table_is_spelled_out_and_aligned(encoding):
    moments = redxr.simulate(OSC, FIELD, particles=80, seed=1).red.moments()
    table = redxr.table(moments, units="natural")
    header, *rows = printed(encoding, lambda: print(table)).splitlines()
    energy = next(row for row in rows if row.startswith("energy"))
    assert energy[header.index("unit") :].startswith("hbar")
    assert "ħω₀" in table.to_csv()


def test_a_result_of_theory_is_spelled_out(encoding):
    text = printed(encoding, lambda: print(redxr.theory.equilibrium(OSC)))
    assert "0 J² s²" in text or "0 J^2 s^2" in text


def test_a_progress_bar_is_drawn(encoding):
    def show():
        with new_bar("saving", 7) as bar:
            time.sleep(0.25)
            bar.update(3)

    assert "saving  43%|" in printed(encoding, show)
