"""What a notebook shows of results and runs."""

import numpy as np
import pytest
import xarray as xr
from IPython.core.interactiveshell import InteractiveShell

import redxr
from redxr import notebook
from tests.support.helpers import FIELD, OSC

RUN = redxr.simulate(OSC, FIELD, particles=100, seed=1)


@pytest.fixture
def html(monkeypatch):
    shell = InteractiveShell()
    monkeypatch.setattr("IPython.get_ipython", lambda: shell)
    notebook.install(xr)
    return shell.display_formatter.formatters["text/html"]


def test_a_computed_result_shows_its_errors_and_a_lazy_one_is_not_computed(html):
    for result in (RUN.red.moments(), RUN.red.mean("energy")):
        assert "±" not in html(result)
        assert redxr.table(result)._repr_html_() in html(result.compute())


def test_an_error_that_arithmetic_has_outdated_is_not_shown_as_sound(html):
    assert "±" not in html(RUN.red.mean("energy").compute() * 2)


def test_a_run_keeps_its_json_but_does_not_show_it(html):
    assert "format_version" in RUN._repr_html_()
    assert "format_version" not in html(RUN)
    assert "format_version" in RUN.attrs["redxr"]


def test_other_data_is_shown_as_before(html):
    assert html(xr.DataArray(np.arange(3.0))).startswith(xr.DataArray(0)._repr_html_()[:200])
