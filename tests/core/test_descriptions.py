"""What a description shows to a user, and what it only stores."""

import inspect
import json
import re

import pytest
from hypothesis import given
from hypothesis import strategies as st

import redxr
from redxr.core.description import Description, describe, restore
from tests.support.cli import command
from tests.support.helpers import OSC, oscillator
from tests.support.internals import run_behind


def made_by(text):
    return eval(text, {name: getattr(redxr, name) for name in redxr.__all__ if name[0].isupper()})


@pytest.mark.parametrize(
    ("kind", "name", "table"),
    [
        (redxr.Stepper, "measured", '[integrator]\ntype = "stepper"\nmeasured = ["single", 3]'),
        (redxr.ContinuousField, "synthesis", '[field]\ntype = "continuous"\nsynthesis = "frames"'),
    ],
)
def test_what_simulate_chooses_is_no_argument(kind, name, table, tmp_path):
    assert name not in inspect.signature(kind).parameters
    (file := tmp_path / "run.toml").write_text(f'duration = "1 fs"\n{table}\n')
    result = command("run", file, "--dry-run", code=1)
    assert f"the key {name!r}" in result.output


def test_what_simulate_chooses_is_stored_and_not_shown():
    system, stepper = oscillator(redxr.Quartic(beta=0.001)), redxr.Stepper(tolerance=0.01)
    ds = redxr.simulate(system, redxr.ContinuousField(), duration=OSC.period, integrator=stepper)
    run = run_behind(ds)
    for part, name in ((run.problem.model.field, "synthesis"), (run.integrator, "measured")):
        restored = restore(json.loads(json.dumps(describe(part))))
        assert getattr(restored, name) == getattr(part, name) is not None
        assert name not in repr(restored)
    with pytest.raises(ValueError, match="damaged"):
        restore(describe(run.integrator) | {"measured": ["single"]})


@pytest.mark.parametrize(
    "text",
    [
        "Drive(omega=2e+15, amplitude=-1.5e+10, phase=0.0)",
        "VacuumField(n_modes=2000, band=(9e+15, 1.1e+16), temperature=300.0)",
        "VacuumField(n_modes=2000, band=None, temperature=0.0, dipole=False)",
        "ContinuousField(band=((1e+15, 2e+15), (3e+15, 4e+15)), temperature=0.0)",
        "Stepper(tolerance=0.01)",
        "Stepper(tolerance=0.01, periods=50.0)",
        "FirstOrder()",
    ],
)
def test_a_repr_is_the_call_with_readable_numbers(text):
    assert repr(made_by(text)) == text


@given(st.floats(allow_nan=False, allow_infinity=False), st.floats(1e5, 1e17))
def test_a_repr_loses_no_digit(amplitude, omega):
    system = oscillator(redxr.Drive(omega=omega, amplitude=amplitude))
    assert made_by(repr(system)) == system


def listed(thing, section):
    """The names at the margin of a section of its docstring."""
    found = re.search(rf"^{section}\n-+\n(.*?)(\n\n|\Z)", inspect.getdoc(thing), re.M | re.S)
    return re.findall(r"^\w+", found[1], re.M) if found else []


@pytest.mark.parametrize("name", [name for name in redxr.__all__ if name[0].isupper()])
def test_a_docstring_has_each_argument_and_only_members_that_exist(name):
    kind = getattr(redxr, name)
    members = [getattr(kind, each) for each in listed(kind, "Attributes") + listed(kind, "Methods")]
    for thing in (kind, *members):
        assert ">>> import redxr" in thing.__doc__
    for thing in filter(callable, (kind, *members) if issubclass(kind, Description) else ()):
        arguments = set(inspect.signature(thing).parameters) - {"self"}
        assert set(listed(thing, "Parameters")) == arguments
