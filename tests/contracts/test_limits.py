"""Past a limit, a call is refused in plain words, before anything large is built."""

import itertools
import pickle
import re
import tomllib
from pathlib import Path
from types import SimpleNamespace

import pytest

import redxr
from redxr.ensemble import graph
from tests.support.cli import command
from tests.support.helpers import FIELD, OSC, distance

pytestmark = pytest.mark.usefixtures("in_tmp_path")


def forbidden(*_, **__):
    raise AssertionError("this was reached before the refusal")


@pytest.fixture
def no_tasks(monkeypatch):
    monkeypatch.setattr(graph, "Task", forbidden)


def run(**arguments):
    return redxr.simulate(OSC, FIELD, seed=1, **arguments)


def refusal(*words):
    result = command(*words, code=1)
    assert re.fullmatch(r"Error: [^\n]*limit[^\n]{1,200}\n", result.output), result.output
    return result.output


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ({"particles": 1e13}, "10,000,000,000,000 .* limit is 200,000 tasks"),
        ({"particles": 1e30}, r"1e\+30 is past the limit"),
        ({"particles": range(10**30)}, "the id 9999.* limit"),
        ({"particles": 3e5, "chunks": {"particle": 1}}, "300,000 tasks.* limit"),
        ({"particles": 1e9, "chunks": {"particle": -1}}, "8.0 GB.* limit"),
        ({"times": range(10**30)}, "limit is 200,000,000"),
        ({"duration": 1, "sample_every": 1e-15}, "limit is 200,000,000"),
    ],
)
def test_a_run_is_refused_before_its_well_is_measured(arguments, words, monkeypatch):
    monkeypatch.setitem(redxr.simulate.__globals__, "model_of", forbidden)
    with pytest.raises(ValueError, match=words):
        run(**arguments)


@pytest.mark.parametrize(
    ("axes", "words"),
    [
        ({"a": range(10**12)}, "a has 1,000,000,000,000 values"),
        ({"a": range(10**30)}, "a has over"),
        ({"a": itertools.count()}, "a has over 10,000 values"),
        (dict.fromkeys("abcdefgh", range(256)), f"{2**64:,} runs"),  # 0, in 64 bits
    ],
)
def test_too_many_runs_are_refused_before_the_first(axes, words):
    with pytest.raises(ValueError, match=f"{words}.*limit is 10,000"):
        redxr.sweep(forbidden, **axes)


@pytest.mark.parametrize(
    ("arguments", "built", "words"),
    [
        ({"particles": 2000, "chunks": {"particle": 1}}, 2, "20,000,000 tasks"),
        ({"particles": 1e8}, 32, "limit is 1,000,000 tasks"),
        ({"duration": 2e-13, "sample_every": 1e-18}, 1, "2,000,010,000 times.*limit"),
    ],
)
def test_a_sweeps_total_is_foreseen(arguments, built, words, no_tasks):
    values = []
    with pytest.raises(ValueError, match=words):
        redxr.sweep(lambda a: values.append(a) or run(**arguments), a=range(10_000))
    assert values == list(range(built))


def test_a_sweep_is_judged_by_its_total_and_not_by_its_first_run(monkeypatch):
    monkeypatch.setattr("redxr.ensemble.sweep_points.MAX_TASKS", 100)

    def swept(sizes):
        return redxr.sweep(lambda n: run(particles=60, chunks={"particle": n}), n=sizes)

    assert swept([1, 2, 20, 30, 60]).sizes["n"] == 5  # 96 tasks
    with pytest.raises(ValueError, match="111 tasks"):
        swept([60, 3, 2, 1])


def test_tasks_that_are_made_late_survive_pickling():
    ds = run(particles=4, chunks={"particle": 1})
    assert distance(pickle.loads(pickle.dumps(ds)), run(particles=4)) < 1e-12


def test_batches_stay_within_the_memory(monkeypatch, integrated):
    monkeypatch.setattr("psutil.virtual_memory", lambda: SimpleNamespace(total=2 * 16 * 500))
    with pytest.raises(ValueError, match="501 particles .* limit .* give a path"):
        redxr.run_until(run(particles=501), error=1e-9)
    assert not integrated
    with pytest.warns(redxr.ValidityWarning, match="stopped at 100 particles.*limit"):
        assert redxr.run_until(run(particles=100), error=1e-9).sizes["particle"] == 100


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("".join(f"k{n} = [1]\n" for n in range(10_001)), "10,001 keys"),
        ("[[forces]]\n" * 10_001, "10,001 keys"),
        ("a = {" + ", ".join(f"k{n} = 1" for n in range(10_000)) + "}", "10,001 keys"),
        ("k=1\n" * 100_000, "the beginning of run.toml has 65,536 keys"),
        ("a" + ".a" * 30_000 + " = 1", "30,001 parts"),
        ("[a" + " . 'a'" * 16 + "]", "17 parts"),
        ("times = " + "[" * 5000 + "]" * 5000, "5,000 deep"),
        ("a = " + "{a = " * 17, "17 deep"),
        ("a = " + "[ # ]\n']', " * 17, "17 deep"),
    ],
    ids=lambda value: value[:12],
)
def test_a_tangled_file_is_not_parsed(text, words, monkeypatch):
    monkeypatch.setattr(tomllib, "loads", forbidden)
    Path("run.toml").write_text(text)
    assert words in refusal("run", "run.toml")


def test_a_huge_file_is_refused():
    with Path("run.toml").open("wb") as stream:
        stream.truncate(60_000_000)
    assert "60,000,000 bytes" in refusal("run", "run.toml")


@pytest.mark.parametrize(
    ("text", "flags"),
    [
        ("times = {start = 0, stop = 1, count = 1e12}", []),
        ("[sweep]\nmass = {start = 1, stop = 2, count = 10_001}", []),
        ("particles = 2e4\nchunks = {particle = 1}\n[sweep]\ntemperature = " + str([1] * 51), []),
        ("duration = 1e9", []),
        (f"initial = '{'a' * 10_001}'", []),
        ("seed = 1", ["--particles", "1e15"]),
        ("seed = 1", ["--particles", "1e999"]),
        ("seed = 1", ["--modes", "1e9"]),
    ],
    ids=lambda value: str(value)[:20],
)
def test_files_and_flags_meet_the_same_limits(text, flags, no_tasks):
    Path("run.toml").write_text(text)
    refusal("run", "run.toml", *flags)


def test_the_far_end_of_a_sweep_of_modes_is_refused_first(monkeypatch):
    monkeypatch.setattr("redxr.cli.run_file.simulate", forbidden)
    Path("run.toml").write_text("[sweep]\nn_modes = {start = 1e5, stop = 1e7, count = 100}")
    assert "10,000,000" in refusal("run", "run.toml")


def test_an_archive_does_not_grow_past_the_limits():
    run(particles=2).red.save("a.zarr")
    for flags in (["--particles", "1e13"], ["--particles", "1e30"], ["--duration", "1e9"]):
        refusal("extend", "a.zarr", *flags)


def test_the_largest_count_of_particles_is_named_exactly():
    with pytest.raises(ValueError, match=f"{2**63 - 1:,}"):
        redxr.simulate(redxr.Oscillator(), None, particles=1e30)
