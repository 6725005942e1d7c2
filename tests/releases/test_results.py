"""Standard errors, values of theory and pickles are those that release 0.2.0 gave."""

import json
import pickle
import sys
import zipfile
from importlib import import_module

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import redxr
from tests.releases import release_0_2_results as recorded
from tests.support import RECORDS

RECORD = RECORDS / "release-0.2.0"
pytestmark = pytest.mark.filterwarnings("ignore::redxr.ValidityWarning")
needs_same_bytecode = pytest.mark.skipif(
    sys.version_info[:2] != (3, 11), reason="a Force holds bytecode, and these hold Python 3.11's"
)


def stored(key):
    with np.load(RECORD / "results.npz") as values:
        return {n.rpartition("/")[2]: values[n] for n in values if n.startswith(f"{key}/")}


def assert_as_recorded(result, key):
    """The tolerance allows for another processor's rounding."""
    found, expected = recorded.numbers_in(result), stored(key)
    assert expected
    for name, values in expected.items():
        largest = abs(values * 1.0).max(initial=0, where=np.isfinite(values))
        np.testing.assert_allclose(found[name], values, 0, 1e-6 * largest, err_msg=name)


def unpickled(name):
    with zipfile.ZipFile(RECORD / "pickles.zip") as pickles:
        return pickle.loads(pickles.read(name))


@pytest.mark.parametrize("name", recorded.ANALYSES)
def test_an_analysis_gives_the_same_values_and_errors(name):
    assert_as_recorded(recorded.ANALYSES[name](), name)


@pytest.mark.parametrize("name", recorded.THEORY)
def test_theory_gives_the_same_values(name):
    assert_as_recorded(recorded.THEORY[name](), name)


@needs_same_bytecode
@pytest.mark.parametrize("name", recorded.FORCES)
def test_a_force_keeps_its_identity_and_its_pickle_runs(name):
    force = recorded.FORCES[name]()
    assert recorded.digest_of(force) == stored("force")[name]
    old = unpickled("forces")[name]
    assert old == force
    if name in ("function", "table"):  # each takes seconds to compile
        np.testing.assert_array_equal(recorded.with_force(old).x, recorded.with_force(force).x)


@pytest.mark.parametrize("name", ["descriptions", "functions"])
def test_a_pickled_description_or_function_is_todays(name):
    assert unpickled(name) == recorded.PICKLES[name]()


def test_a_pickled_result_of_theory_keeps_its_values_and_makes_a_table():
    for name, result in unpickled("theory").items():
        assert_as_recorded(result, name)
        if hasattr(result, "_fields"):
            assert len(redxr.table(result))


def test_a_pickled_error_can_be_caught():
    assert [*map(type, unpickled("errors"))] == [redxr.ArchiveError, redxr.ValidityWarning]


def test_a_pickled_dataset_is_analysed():
    found, expected = (ds.red.energy() for ds in (unpickled("dataset"), recorded.steady(3, 4)))
    xr.testing.assert_allclose(found, expected, atol=0)


def test_a_pickled_table_prints_as_a_new_one():
    old, new = unpickled("table"), recorded.PICKLES["table"]()
    pd.testing.assert_frame_equal(old, new)
    assert (str(old), old.to_latex()) == (str(new), new.to_latex())


def test_a_new_pickle_names_no_module_below_the_package():
    for description in recorded.DESCRIPTIONS:
        pickled = pickle.dumps(description)
        assert pickle.loads(pickled) == description
        # A Stepper holds a private mark of a number of steps that the user has not given.
        assert b"redxr." not in pickled or isinstance(description, redxr.Stepper)


def test_every_public_name_imports_from_its_module_of_that_release():
    for name, module in json.loads((RECORD / "modules.json").read_text()).items():
        home = redxr.theory if name in redxr.theory.__all__ else redxr
        assert getattr(import_module(module), name) is getattr(home, name), name
