"""`redxr run --part` and `redxr merge`."""

import json
import re
from pathlib import Path

import pytest
import xarray as xr

import redxr
from redxr import open_zarr
from tests.support.archives import QUARTIC, assert_holds, run
from tests.support.cli import command

pytestmark = [
    pytest.mark.usefixtures("in_tmp_path", "no_summary_picture"),
    pytest.mark.filterwarnings("ignore::redxr.ValidityWarning"),
]

SIZE = "particles = 7\nduration = 2e-14\nsample_every = 5e-15\nchunks = {particle = 2, time = 2}\n"
FIELD = "[field]\nn_modes = 500\n"
STEPPED = FIELD + '[[forces]]\ntype = "quartic"\nbeta = 0.001\n'
STARTS = f"initial = [{[n * 1e-9 for n in range(7)]}, 0]\n"
FILES = {
    "linear": "seed = 1\n" + SIZE + FIELD,
    "own starts": "seed = 1\n" + SIZE + STARTS + STEPPED,
    "drawn": "seed = 1\n" + SIZE + 'initial = [{type = "norm", scale = 1e-9}, 0]\n' + STEPPED,
    "atoms": "seed = 1\n" + SIZE + "[atom]\n",
    "sweep": "seed = 1\n" + SIZE + STEPPED + "[sweep]\ntemperature = [0, 1e4]\n",
    "continuation": SIZE + 'initial = {archive = "first.zarr"}\n' + STEPPED,
}


def parts(kind, count, *flags):
    Path("run.toml").write_text(FILES[kind])
    for number in range(1, count + 1):
        command("run", "run.toml", "--part", f"{number}/{count}", *flags)
    return [f"run-{number}-of-{count}.zarr" for number in range(1, count + 1)]


@pytest.mark.parametrize("kind", FILES)
def test_merged_parts_are_the_whole_run_and_extend_like_it(kind, integrated):
    run(QUARTIC, particles=7, duration=2e-15).red.save("first.zarr")
    names = parts(kind, 4)
    assert [open_zarr(name).sizes["particle"] for name in names] == [1, 2, 2, 2]
    whole = command("run", "run.toml", "--out", "whole.zarr").stdout
    integrated.clear()
    merged = command("merge", *reversed(names), "--out", "merged.zarr").stdout
    assert merged == whole.replace("whole", "merged")
    command("run", "run.toml", "--out", "merged.zarr")  # finds it finished
    assert not integrated
    xr.testing.assert_equal(open_zarr("merged.zarr").compute(), open_zarr("whole.zarr").compute())
    assert "redxr_part" not in open_zarr("merged.zarr").attrs
    more = {} if kind in ("own starts", "continuation") else {"particles": 8}
    longer = redxr.extend("merged.zarr", duration=3e-14).compute()
    assert kind == "linear" or min(time for _, time in integrated) > 2e-14  # from stored states
    xr.testing.assert_equal(longer, redxr.extend("whole.zarr", duration=3e-14).compute())
    assert_holds(
        redxr.extend("merged.zarr", **more) and "merged.zarr", redxr.extend("whole.zarr", **more)
    )


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ([1, 2], "missing: 3"),
        ([3, 2], "missing: 1"),
        ([1, 3], "missing: 2"),
        ([1, 2, 2, 3], "repeated"),
        ([1, 2, "other-seed"], "differ in seed"),
        ([1, 2, "other-modes"], "differ in .*field"),
        ([1, "fourth"], "missing before fourth"),
        ([1, "third-of-6"], "last part is missing"),
        ([1, 2, "of-more"], "differ in the number of all particles"),
        ([1, 2, "unfinished"], "is unfinished"),
    ],
)
def test_parts_that_are_no_whole_run_are_refused(given, message):
    names = parts("linear", 3, "--particles", "12")
    others = {
        "other-seed": ["--part", "3/3", "--particles", "12", "--seed", "2"],
        "other-modes": ["--part", "3/3", "--particles", "12", "--modes", "600"],
        "fourth": ["--part", "4/4", "--particles", "12"],
        "third-of-6": ["--part", "3/6", "--particles", "12"],
        "of-more": ["--part", "3/3", "--particles", "13"],
        "unfinished": ["--part", "3/3", "--particles", "12"],
    }
    if given[-1] in others:
        command("run", "run.toml", *others[given[-1]], "--out", given[-1])
    if given[-1] == "unfinished":
        for key in ("zarr.json", "x/c.0.0"):
            Path("unfinished", key).unlink()
    paths = [names[each - 1] if isinstance(each, int) else each for each in given]
    assert re.search(message, command("merge", *paths, "--out", "all.zarr", code=1).stderr)
    assert not Path("all.zarr").exists()


@pytest.mark.parametrize(
    ("flags", "code", "message"),
    [
        (["--part", "0/3"], 2, "K from 1 to N"),
        (["--part", "4/3"], 2, "K from 1 to N"),
        (["--part", "/3"], 2, "K from 1 to N"),
        (["--part", "1/3"], 1, "--seed"),
        (["--part", "1/3", "--seed", "1", "--particles", "2"], 1, "at least 3 particles"),
    ],
)
def test_a_part_that_cannot_be_is_refused(flags, code, message):
    assert message in command("run", *flags, code=code).stderr


def test_parts_that_go_on_from_different_runs_are_refused():
    for number in (1, 2):
        first = run(QUARTIC, particles=7, duration=2e-15, initial=(number * 1e-9, 0))
        first.red.save("first.zarr", overwrite=True)
        Path("run.toml").write_text(
            FILES["continuation"].replace("500", "500\nband = [9e15, 12e15]")
        )
        command("run", "run.toml", "--part", f"{number}/2", "--out", number)
    assert "differ in initial" in command("merge", 1, 2, "--out", "all", code=1).stderr


def test_a_part_reports_itself_as_data():
    flags = ["--part", "2/10", "--seed", "1", "--particles", "20", "--format"]
    found = json.loads(command("run", *flags, "json").stdout)
    assert (found["archive"], found["part"], found["parts"]) == ("run-02-of-10.zarr", 2, 10)
    assert "parts" in command("run", *flags, "csv").stdout


def test_a_damaged_block_of_a_part_is_computed_again():
    names = parts("own starts", 2)
    Path(names[1], "x/c.0.1").write_bytes(b"cut short")
    command("merge", *names, "--out", "merged.zarr")
    assert_holds("merged.zarr", redxr.rebuild("merged.zarr"))


def test_ranges_of_ids_from_python_join_too_and_other_seeds_make_a_plain_dataset():
    for name, ids, seed in (("a", range(0, 8, 2), 3), ("b", range(8, 20, 2), 3), ("c", 3, 4)):
        run(QUARTIC, particles=ids, seed=seed).red.save(name)
    command("merge", "b", "a", "--out", "ab")
    assert_holds(redxr.extend("ab", particles=12) and "ab", run(QUARTIC, particles=range(0, 24, 2)))
    assert "cannot be extended" in command("merge", "a", "c", "--out", "ac").stderr
    assert_holds("ac", redxr.merge(["a", "c"]))
