"""Two forces have one identity only if all that they can reach is the same."""

import builtins
import collections
import dataclasses
import enum
import functools
import importlib
import json
import shutil
import subprocess
import sys
import types

import numba
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import constants, interpolate

import redxr
from redxr import Force
from redxr.archive.compat.earlier_runs import require_same_force
from redxr.archive.storage import storage_at
from redxr.core.description import as_recorded, describe, restore
from redxr.forces.user.syntax import body_of
from tests.releases import release_0_1 as released
from tests.releases import release_0_1_tables as released_tables
from tests.support import RECORDS
from tests.support.helpers import OSC, distance, oscillator, quietly

RECORD = RECORDS / "release-0.1.0"
Pair = collections.namedtuple("Pair", "grid values")
GRID = np.arange(2000.0)


def table(k):
    """These differ only where a repr shows nothing."""
    return np.where(GRID == 1000, k, 0.0)


def reading(value):
    return lambda x: value.a * x


def calling(helper):
    return lambda x: helper(x)


def times(k):
    return lambda x: k * x


def module(k):
    made = types.ModuleType("settings")
    made.a = types.SimpleNamespace(a=k)
    return lambda x: made.a.a * x


def written(source, **names):
    exec(source, names)
    return names["f"]


WAYS = {
    "tuple": lambda k: reading((GRID, table(k))),
    "namedtuple": lambda k: reading(Pair(GRID, ((table(k),),))),
    "field order": lambda k: reading(collections.namedtuple("P", ["a b", "b a"][k - 1])(1, 2)),
    "list": lambda k: reading([table(k)]),
    "dict": lambda k: reading({"a": {"b": table(k)}}),
    "tuple as a key": lambda k: reading({(1, 2): k}),
    "kind of float": lambda k: times(type("Strength", (float,), {})(k)),
    "ninth digit": lambda k: reading((np.array([1 + 1e-12 * k]),)),
    "dtype": lambda k: reading(np.ones(3).view(["f8", "i8"][k - 1])),
    "shape": lambda k: reading((np.zeros((k * 1000, 2000 // k)),)),
    "record": lambda k: reading(np.ones(2, [("ab"[k - 1], "f8"), ("ba"[k - 1], "f8")])),
    "enum": lambda k: reading(enum.Enum("Kind", {"a": k})),
    "member": lambda k: reading(enum.IntEnum("Kind", {"a": 1, "b": 2})(k)),
    "class": lambda k: reading(type("Settings", (), {"a": k})),
    "instance": lambda k: reading(type("Settings", (), {"a": property(lambda _: k)})()),
    "module": module,
    "helper": lambda k: calling(calling(times(k))),
    "njit": lambda k: calling(numba.njit(times(k))),
    "vectorize": lambda k: calling(numba.vectorize(times(k))),
    "partial": lambda k: calling(functools.partial(lambda a, x: a[0] * x, table(k))),
    "helper in a tuple": lambda k: reading((times(k),)),
    "default": lambda k: calling(written("def f(x, a=t): return a[0]", t=table(k))),
    "keyword default": lambda k: calling(written("def f(x, *, a=k): return a", k=k)),
    "keywords": lambda k: written(f"def f(x): return g({['a=x, b=1', 'b=x, a=1'][k - 1]})", g=pow),
    "comprehension": lambda k: written("def f(x): return sum([k for _ in (1, 2)])", k=k),
    "inner lambda": lambda k: written(f"def f(x): return (lambda: {k})()"),
    "which helper": lambda k: written(
        "def f(x): return a(x) + b(x) * c(x)", a=times, b=calling, c=(times, calling)[k - 1]
    ),
    "borrowed name": lambda k: calling(functools.wraps(np.interp)(times(k))),
    "spline": lambda k: calling(interpolate.CubicSpline(GRID, table(k))),
}


@pytest.mark.parametrize("way", WAYS)
def test_identity_follows_all_that_a_function_reaches(way):
    first, again, other = (Force(WAYS[way](k)) for k in (1, 1, 2))
    assert first == again
    assert first.function.digest != other.function.digest
    assert as_recorded(first, other) is None
    assert Force(times(1), potential=WAYS[way](1)) != Force(times(1), potential=WAYS[way](2))


@pytest.mark.parametrize(
    ("home", "read"), [(constants, "home.m_e"), (np, "home.m_e"), (builtins, "m_e")]
)
def test_a_number_in_a_library_is_known_by_its_value(monkeypatch, home, read):
    forces = []
    for mass in (9.1e-31, 9.1e-31, 9.2e-31):
        monkeypatch.setattr(home, "m_e", mass, raising=False)
        forces.append(Force(written(f"def f(x): return {read} * x", home=home)))
    assert forces[0] == forces[1] != forces[2]


LEAVES = st.one_of(st.floats(allow_nan=False), st.integers(), st.text(max_size=2), st.booleans())
TREES = st.recursive(LEAVES, lambda inner: st.lists(inner, max_size=3).map(tuple), max_leaves=5)


@given(TREES, TREES)
def test_nested_values_are_one_only_if_they_are_spelled_alike(first, second):
    for other in (first, second, (first,)):
        assert (Force(reading(first)) == Force(reading(other))) == (repr(first) == repr(other))


def test_identity_outlives_the_process():
    script = (
        "import redxr, numpy as np\n"
        "padded = np.empty(9, np.dtype([('a', 'i1'), ('b', 'f8')], align=True))\n"
        "padded.view('u1')[:] = hash('a') % 256; padded['a'] = padded['b'] = 1\n"
        "f = lambda x: padded[0]['b'] * ('a' in {'a', 'b', 'c', 'd'}) * (lambda: x)()\n"
        "record = redxr.Force(f).function.record()\n"
    )
    names = {}
    exec(script, names)
    printed = subprocess.check_output([sys.executable, "-c", script + "print(record['digest'])"])
    assert printed.decode().strip() == names["record"]["digest"]


def test_another_python_knows_a_function_by_its_syntax(monkeypatch):
    stored = restore(json.loads(json.dumps(describe(Force(times(1))))))
    elsewhere = "redxr.forces.user.freezing.body_of"
    monkeypatch.setattr(elsewhere, lambda code: ["other bytecode", body_of(code)])
    assert Force(times(1)) != stored
    assert as_recorded(Force(times(1)), stored).function.digest == stored.function.digest
    assert as_recorded(Force(times(2)), stored) is None


def test_a_file_edited_since_its_import_does_not_speak_for_the_function(tmp_path, monkeypatch):
    monkeypatch.syspath_prepend(tmp_path)
    (tmp_path / "edited_well.py").write_text("def f(x):\n    return -x\n")
    function = importlib.import_module("edited_well").f
    (tmp_path / "edited_well.py").write_text("def f(x):\n    return -2 * x\n")
    assert "syntax" not in Force(function).function.notes


def test_a_table_that_changes_later_reaches_no_force_and_is_noticed():
    values = np.array([-1.0])
    force = Force(lambda x: values[0] * x)
    assert not force.warnings(1.0, OSC.scales)
    values *= 2
    assert force.function.load()(1.0) == -1.0
    assert "values has changed" in force.warnings(1.0, OSC.scales)[0]


def test_what_cannot_be_identified_is_never_an_earlier_run(tmp_path):
    def noisy(x):
        return 1e-30 * np.random.random()  # noqa: NPY002

    assert Force(noisy) != Force(noisy)
    assert Force(noisy).function.unidentified == "np.random"
    # A compiled force with the same mark spares a compilation.
    force = released_tables.stiffer(0.1)
    code = dataclasses.replace(force.function, notes={"unidentified": "np.random"})
    force._settle(function=code)
    with pytest.MonkeyPatch.context() as patch:
        names = iter("ab")
        patch.setattr(type(code), "renewed", lambda c: dataclasses.replace(c, digest=next(names)))
        first, second = (quietly(oscillator(force), None, times=[1e-15], seed=1) for _ in "ab")
    first.red.save(tmp_path)
    with pytest.raises(redxr.ArchiveError, match="np.random, whose results cannot be identified"):
        second.red.save(tmp_path)
    with pytest.raises(redxr.ArchiveError, match="cannot be continued.*np.random"):
        redxr.extend(tmp_path, particles=2, forces=[force])


first_python = pytest.mark.skipif(
    sys.version_info[:2] != (3, 11), reason="the first release knew a Force by its bytecode"
)


@pytest.fixture
def archives(tmp_path):
    shutil.unpack_archive(RECORD / "tables.zip", tmp_path)
    return tmp_path


@first_python
def test_an_archive_of_the_first_release_resumes_and_extends_with_its_table(archives):
    path, whole = archives / "run.zarr", released_tables.run(0.1, particles=5).compute()
    (path / "x" / "c" / "1" / "1").unlink()
    assert distance(released_tables.run(0.1).red.save(path), whole.isel(particle=slice(3))) < 1e-6
    larger = redxr.extend(path, particles=5, forces=[released_tables.stiffer(0.1)])
    assert distance(larger, whole) < 1e-6
    assert released_tables.swept(0.1).red.save(archives / "swept.zarr").sizes["seed"] == 2
    larger = redxr.extend(archives / "swept.zarr", particles=5, forces=released_tables.stiffer(0.1))
    assert distance(larger.sel(seed=1), whole) < 1e-6
    (path / "x" / "c" / "0" / "0").unlink()
    released_tables.run(0.1, particles=5).red.save(path)  # the next block is the proof
    for row in "012":
        (path / "x" / "c" / row / "0").unlink()
    with pytest.warns(redxr.ValidityWarning, match="lacks a first block"):
        released_tables.run(0.1, particles=5).red.save(path)


@first_python
@pytest.mark.slow
def test_another_table_under_the_same_first_identity_is_refused(archives):
    other = released_tables.stiffer(0.2)
    for attempt in (
        lambda: released_tables.run(0.2).red.save(archives / "run.zarr"),
        lambda: released_tables.swept(0.2).red.save(archives / "swept.zarr"),
        lambda: redxr.extend(archives / "run.zarr", particles=5, forces=[other]),
    ):
        with pytest.raises(redxr.ArchiveError, match="does not give the x"):
            attempt()
    with pytest.raises(redxr.ArchiveError, match="took several of these forces for one"):
        redxr.rebuild(archives / "run.zarr", forces=[released_tables.stiffer(0.1), other])
    for extra in (0.1, 0.2):  # nor does the second run the first one's compiled code
        system = oscillator(released_tables.stiffer(extra), damping=False)
        ds = redxr.simulate(system, None, initial=(OSC.sigma_x, 0), times=[3 * OSC.period])
        expected = np.cos(6 * np.pi * (1 + extra) ** 0.5)
        assert ds.x.values.item() / OSC.sigma_x == pytest.approx(expected, abs=1e-3)


def test_chaos_does_not_make_the_right_force_seem_another(tmp_path):
    """The archive's paths start a rounding away, as if another release had made them."""

    def run(start, periods, beta=0.1):
        system, times = oscillator(redxr.Quartic(beta=beta)), np.multiply(periods, OSC.period)
        field, initial = redxr.VacuumField(band=(5e15, 2e16)), (start * OSC.sigma_x, 0)
        return quietly(system, field, particles=3, seed=1, initial=initial, times=times)

    late, both = storage_at(tmp_path / "late"), storage_at(tmp_path / "both")
    run(1 + 1e-8, [4000]).red.save(tmp_path / "late")
    run(1 + 1e-8, [5, 4000]).red.save(tmp_path / "both")
    with pytest.warns(redxr.ValidityWarning, match="too chaotic"):
        require_same_force(late, run(1, [4000]))
    require_same_force(both, run(1, [5, 4000]))
    with pytest.raises(redxr.ArchiveError, match="does not give the x"):
        require_same_force(both, run(1, [5, 4000], beta=0.101))


@first_python
def test_a_force_of_the_first_release_is_known_to_be_todays(tmp_path):
    shutil.unpack_archive(RECORD / "archives.zip", tmp_path)
    stored = redxr.open_zarr(tmp_path / "own-force.zarr")
    system = json.loads(stored.model.item())
    system["system"]["forces"] = [describe(released.FORCE)]
    today = stored.assign_coords(model=json.dumps(system), seed=12)
    assert redxr.merge([stored, today]).sizes["particle"] == 6
