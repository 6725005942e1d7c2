"""--format json and csv, and the dashboard."""

import csv
import io
import json
import re
import socket
from http.client import HTTPConnection
from pathlib import Path

import psutil
import pytest

import redxr
from redxr.studies import paper, quantum
from tests.support.cli import command
from tests.support.helpers import FIELD, OSC

SEED = 2**70 + 1
RUN = ("run", "--particles", 30, "--seed", SEED)


pytestmark = pytest.mark.usefixtures("in_tmp_path", "no_summary_picture")


def streams(*words, code=0):
    """Standard output and standard error, on an ASCII console."""
    result = command(*words, code=code, charset="ascii")
    return result.stdout_bytes.decode("utf-8"), result.stderr_bytes.decode("ascii")


def as_json(*words, code=0):
    out, _ = streams(*words, "--format", "json", code=code)
    return json.loads(out, parse_constant=pytest.fail)


def as_csv(*words, code=0):
    out, _ = streams(*words, "--format", "csv", code=code)
    return list(csv.DictReader(io.StringIO(out, newline=""), strict=True))


def test_a_runs_data_is_that_of_the_library_to_the_last_digit():
    out, err = streams(*RUN, "--format", "csv")
    assert re.search(r"(?s)frequencies.*Saved run.zarr", err)
    expected = redxr.table(redxr.open_zarr("run.zarr").red.moments()).to_csv().splitlines()
    heading, *found = csv.reader(out.splitlines())
    assert heading[4:] == ["quantum", "finite_band", "taken_over"]
    assert {row[6] for row in found} == {"last time"}
    assert "Results (on standard output): Ensemble" in err
    assert [row[:4] for row in (heading, *found[:-1])] == [row[:4] for row in csv.reader(expected)]
    document = as_json("extend", "run.zarr")
    assert document["seed"] == SEED
    assert [row["value"] for row in document["results"]] == [float(row[1]) for row in found]
    rows = {row["quantity"]: row for row in document["results"]}
    assert (rows["samples"]["error"], rows["sigma_x"]["unit"]) == (None, "m")
    assert rows["sigma_x"]["quantum"] / OSC.sigma_x == pytest.approx(1, abs=1e-12)


def test_a_dry_run_keeps_its_warning_out_of_its_data():
    words = (*RUN, "--modes", 60, "--dry-run")
    assert "Warning" in streams(*words, "--format", "json")[1]
    (run,) = as_json(*words)["runs"]
    (failed,) = (check for check in run["approximations"] if not check["holds"])
    assert failed["value"] == pytest.approx(220 / 59, rel=0.02)
    assert run["quantities"]["period"] == {"value": OSC.period, "unit": "s"}
    rows = {row["quantity"]: row for row in as_csv(*words)}
    assert rows["seed"]["value"] == str(SEED)
    assert rows["mode spacing over linewidth Δω/γ"]["holds"] == "False"
    assert as_json("run", "--dry-run")["seed"] is None
    assert not list(Path().iterdir())


def test_info_gives_its_data_and_its_exit_code_for_a_damaged_archive(fail_at):
    redxr.simulate(OSC, FIELD, particles=4, seed=1, chunks={"particle": 2}).red.save("a.zarr")
    assert as_json("info", "a.zarr", "--verify")["verified"] is True
    Path("a.zarr/x/c.1.0").unlink()
    found = as_json("info", "a.zarr", code=1)
    assert (found["damaged"], found["blocks_done"], "x/c.1.0" in found["faults"][0]) == (
        True,
        1,
        True,
    )
    fail_at(0, keys="x/c")
    with pytest.raises(OSError, match="No space"):
        redxr.simulate(OSC, FIELD, seed=1).red.save("b.zarr")
    assert {r["quantity"]: r["value"] for r in as_csv("info", "b.zarr")}["finished"] == "0"
    assert as_json("info", "b.zarr", "--verify", code=1)["finished"] is False
    assert streams("info", "nothing", "--format", "json", code=1)[0] == ""


def test_a_users_text_stays_text():
    labels = ['д, "σ"\n', "a\rb", "\x1b[2J", "=1+1"]
    swept = redxr.sweep(lambda value: redxr.simulate(OSC, FIELD, seed=1), value=labels)
    swept.red.save("données.zarr")
    store = "données.zarr".encode().decode("ascii", "surrogateescape")
    document = as_json("extend", store)
    assert (document["archive"], document["swept"]["value"]["values"]) == ("données.zarr", labels)
    for name in ("info", "extend"):
        found = dict.fromkeys(row["swept_value"] for row in as_csv(name, store))
        assert list(filter(None, found)) == [*labels[:3], "'=1+1"]


def test_a_run_without_moments_gives_no_rows():
    Path("run.toml").write_text("variables = ['x']")
    assert as_json("run", "run.toml")["results"] == as_csv("run", "run.toml") == []


@pytest.mark.parametrize(
    ("name", "home", "column"), [("paper", paper, "paper"), ("compare", quantum, "quantum")]
)
def test_a_studys_findings(name, home, column, monkeypatch):
    def part(study):
        print("a library's chatter")
        study.find("well", "⟨E⟩/ħω₀", 1 / 3, 0.01, 0.5, -0.02)

    monkeypatch.setattr(home, "SUBJECTS", {"all": [part]})
    (row,), (cells,) = as_json(name, "--out", "out")["results"], as_csv(name, "--out", "out")
    assert (row["quantity"], row["value"], row[column]) == ("⟨E⟩/ħω₀", 1 / 3, 0.5)
    assert (row["classical"], row["allowance_below"], row["agrees"]) == (None, -0.02, "NO")
    assert cells == {key: "" if value is None else str(value) for key, value in row.items()}
    assert Path("out/table.md").exists()


def test_each_finding_stands_under_its_own_conditions_in_every_format(monkeypatch):
    def stated(study):
        study.state_conditions("Without a field.")
        study.find("mirror", "width", 1, 0.01, 1, is_built_in=True)
        study.find("mirror", "energy", 1, 0.01, 1)

    def unstated(study):
        study.find("atom", "life", 13, 0.1, float("inf"))

    monkeypatch.setattr(quantum, "SUBJECTS", {"all": [stated, unstated]})
    document, rows = as_json("compare", "--out", "out"), as_csv("compare", "--out", "out")
    expected = [("built in", "Without a field."), ("yes", "Without a field."), ("NO", "")]
    for found in (document["results"], rows):
        assert [(row["agrees"], row["conditions"]) for row in found] == expected
    assert list(rows[0])[-2:] == ["agrees", "conditions"]  # the released columns keep their places
    assert "built in" in document["notes"][1]
    for text in (streams("compare", "--out", "out")[0], Path("out/table.md").read_text("utf-8")):
        assert text.count("Without a field.") == 1
        assert text.index("Without a field.") < text.index("width")


def test_a_dashboard_that_cannot_be_served_is_refused_at_once(monkeypatch):
    assert "add --workers" in streams("run", "--dashboard", code=1)[1]
    assert "put a path before" in streams("run", "--workers", 1, "--dashboard", "a.toml", code=2)[1]
    monkeypatch.setattr("redxr.cli.running.find_spec", lambda name: None)
    assert "redxr[dashboard]" in streams("extend", "a", "--workers", 1, "--dashboard", code=1)[1]
    monkeypatch.setattr("redxr.cli.running.find_spec", lambda name: True)
    with socket.create_server(("127.0.0.1", 0)) as taken:
        port = taken.getsockname()[1]
        out, err = streams("run", "--workers", 1, "--dashboard", port, code=1)
    assert (out, f"cannot listen on port {port}" in err) == ("", True)
    assert not list(Path().iterdir())


def test_the_dashboard_is_served_on_loopback_alone(monkeypatch):
    pytest.importorskip("bokeh")
    with socket.create_server(("127.0.0.1", 0)) as free:
        port = free.getsockname()[1]
    seen = {}

    def look(*_, **__):
        family = [psutil.Process(), *psutil.Process().children(recursive=True)]
        ends = {c.laddr for p in family for c in p.net_connections() if c.status == "LISTEN"}
        assert ("127.0.0.1", port) in ends
        connection = HTTPConnection("127.0.0.1", port, timeout=30)
        connection.request("GET", "/status")
        seen.update(page=connection.getresponse().read(), hosts={end.ip for end in ends})
        connection.close()
        raise KeyboardInterrupt

    monkeypatch.setattr("redxr.cli.running.save", look)
    out, err = streams(*RUN, "--workers", 1, "--dashboard", port, code=130)
    assert (f"http://127.0.0.1:{port}/status" in err, "http" in out) == (True, False)
    assert b"Bokeh.embed" in seen["page"]
    assert seen["hosts"] == {"127.0.0.1"}
