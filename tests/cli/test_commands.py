"""The commands and run files, as a user meets them."""

import json
import re
import subprocess
import sys
from pathlib import Path

import pytest

import redxr
from tests.support import ROOT
from tests.support.cli import command
from tests.support.helpers import FIELD, OSC, distance, oscillator

EXAMPLES = ROOT / "examples"
FILE = """# Größe in µm, température
particles = 200
seed = 5
duration = 1e-14
initial = "steady"

[[forces]]
type = "quartic"
beta = 0.001

[field]
n_modes = 600
directions = "shared"
"""


pytestmark = pytest.mark.usefixtures("in_tmp_path")


def test_the_main_job_twice(integrated):
    first = command("run").output
    stored = redxr.open_zarr("run.zarr")
    assert (stored.sizes["particle"], int(stored.n_modes)) == (200_000, 500)
    value, error, quantum, finite = map(
        float, re.search(r"ħ/2\) +(\S+) ± (\S+) +(\S+) +(\S+)", first).groups()
    )
    assert value == pytest.approx(float(stored.red.moments().uncertainty_product), abs=1e-4)
    assert (quantum, finite) == (1, 0.99518)
    assert error == pytest.approx(200_000**-0.5, rel=0.1)
    assert "\r" not in first  # no progress bar in a pipe
    integrated.clear()
    assert command("run").output == first
    assert not integrated
    assert sorted(path.name for path in Path().iterdir()) == ["run.png", "run.zarr"]
    assert "redxr extend" in command("run", "--particles", 10, code=1).output


def test_a_users_picture_is_not_replaced():
    Path("run.png").write_text("mine")
    assert "run-2.png" in command("run", "--particles", "1e2").output
    assert Path("run.png").read_text() == "mine"


def test_flags_override_the_file_and_a_dry_run_writes_nothing():
    Path("run.toml").write_text(FILE, encoding="utf-8")
    output = command("run", "run.toml", "--dry-run", "--modes", 50).output
    assert re.search(r"Δω/γ +\d\S+ +at most \S+ +NO", output)
    assert list(Path().iterdir()) == [Path("run.toml")]
    command("run", "run.toml", "--particles", 3, "--seed", 2**70, "--out", "a/b.zarr")
    field = redxr.VacuumField(n_modes=600, directions="shared")
    system = oscillator(redxr.Quartic(beta=0.001))
    same = redxr.simulate(system, field, particles=3, seed=2**70, duration=1e-14, initial="steady")
    assert distance(redxr.open_zarr("a/b.zarr"), same) == 0


@pytest.mark.parametrize(
    "saved",
    [
        *(
            FILE.encode(code)
            for code in ("utf-8-sig", "utf-16", "utf-16-be", "cp1252", "mac-roman")
        ),
        *(
            FILE.replace(old, new).encode()
            for old, new in [
                ("\n", "\r\n"),
                ("\n", "\r"),
                ("200", "2e2"),
                ("200", '" 200 "'),
                ("0.001", '"1E-3"'),
                ("n_modes", "N-Modes"),
                ("[field]", "[Field]"),
                ("shared", "SHARED"),
                ("quartic", "Quartic"),
                ("quartic", "ｑｕａｒｔｉｃ"),
                (FILE, f"```toml\n{FILE}```\n"),
                ("[[forces]]", "[forces]"),
                (" = ", "\u00a0=\t"),
            ]
        ),
    ],
)
def test_a_file_as_people_save_it(saved):
    Path("plain.toml").write_bytes(FILE.encode())
    Path("saved.toml").write_bytes(saved)
    assert (
        command("run", "saved.toml", "--dry-run").output
        == command("run", "plain.toml", "--dry-run").output
    )


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ("n_modes", "nmodes", "'nmodes' in .field. is unknown; did you mean 'n_modes'"),
        ("n_modes = 600", "variables = 'x'", "move it to the top level"),
        ("0.001", "0,001", "line 9.*decimal point"),
        ("0.001", '"0,001"', "beta='0,001' is ambiguous"),
        ("1e-14", "10 fs", "line 4.*its unit in quotes"),
        ('"steady"', "steady", "line 5.*quotes"),
        ("seed = 5", "seed = 5\nSeed = 6", "'seed' stands twice"),
        ("beta = 0.001", "", "lacks beta"),
        ("quartic", "quartik", "did you mean 'quartic'"),
        ("200", "2.5", "particles=2.5"),
        ("n_modes", '"\\u001b[31m"', r"\\x1b\[31m"),
        (FILE, "", "describes nothing"),
    ],
)
def test_a_mistake_in_a_file_is_named(old, new, words):
    Path("run.toml").write_text(FILE.replace(old, new), encoding="utf-8")
    output = command("run", "run.toml", code=1).output
    assert re.search(words, output)
    assert "\x1b" not in output
    assert not Path("run.zarr").exists()


@pytest.mark.slow
@pytest.mark.parametrize("path", sorted(EXAMPLES.glob("*.toml")), ids=lambda path: path.stem)
def test_the_examples_run_without_a_warning(path):
    output = command("run", path, "--particles", 1 if path.stem == "trajectory" else 64).output
    assert "Warning" not in output
    assert Path(f"{path.stem}.png").stat().st_size > 10_000
    assert "verified" in command("info", f"{path.stem}.zarr", "--verify").output


def test_info_finds_damage_and_extend_mends_it():
    ds = redxr.simulate(OSC, FIELD, particles=100, seed=1, chunks={"particle": 25})
    ds.red.save("a.zarr")
    Path("a.zarr/x/c.1.0").write_bytes(b"cut short")
    assert "4 of 4 blocks" in command("info", "a.zarr").output
    assert "x/c.1.0" in command("info", "a.zarr", "--verify", code=1).output
    assert "damaged" in command("plot", "a.zarr", code=1).output
    command("plot", "a.zarr", "--partial", "--out", "part.pdf")
    assert Path("part.pdf").read_bytes().startswith(b"%PDF")
    command("extend", "a.zarr", "--particles", 120)
    assert "5 of 5 blocks" in command("info", "a.zarr", "--verify").output


def test_a_dry_run_shows_both_ends_of_a_sweep_and_its_worst_approximation():
    Path("run.toml").write_text("[sweep]\nn_modes = { start = 100, stop = 900, count = 3 }")
    output = command("run", "run.toml", "--dry-run").output
    assert re.search(r"swept n_modes +100, 500, 900\n", output)
    gap = re.search(r"Δω/γ +(\S+) +at most \S+ +NO", output)[1]
    assert float(gap) == pytest.approx(220 / 99, rel=0.01)


def test_info_counts_every_damaged_block():
    redxr.simulate(OSC, FIELD, particles=4, seed=1, chunks={"particle": 1}).red.save("a.zarr")
    for row in (0, 1, 3):
        Path(f"a.zarr/x/c.{row}.0").unlink()
    assert "1 of 4 blocks (25%)" in command("info", "a.zarr", code=1).output


def test_text_in_an_archive_stays_text():
    ds = redxr.sweep(lambda kind: redxr.simulate(OSC, FIELD, seed=1), kind=["\x1b[2J", "[red]"])
    assert json.loads(ds.red.save("a.zarr").attrs["redxr"])["derived"]
    assert r"\x1b[2J, [red]" in command("info", "a.zarr").output


@pytest.mark.parametrize(
    "words",
    [
        ("info", "nothing"),
        ("plot", "."),
        ("run", "nothing.toml"),
        ("run", "--modes", 0),
        ("run", "--workers", 1, "--scheduler", "x"),
    ],
)
def test_a_mistake_ends_with_one_message(words):
    assert re.fullmatch(r"(?s)(.*\n\n)?Error: [^\n]*; [^\n]*\n", command(*words, code=1).output)


def test_help_loads_nothing_heavy():
    done = subprocess.run(
        [sys.executable, "-X", "importtime", "-m", "redxr", "--help"],
        capture_output=True,
        text=True,
        check=True,
    )
    assert "compare" in done.stdout
    assert "numpy" not in done.stderr


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "pictures", "agreeing", "disagreeing"),
    [
        (
            "paper",
            12,
            ("ensemble", "Boyer", "damping off", "convergence", "repetition", r"\(2/γ\)"),
            ("particle's / formula", "half width"),
        ),
        (
            "compare",
            1,
            ("pulse at [12].* in the field", "squeezing", "^kT = 0 ", "free", "mirror.*⟨E⟩"),
            ("pulse at 3", "L²", "^wall", "^double well +⟨E⟩", "survival", "averaged.*⟨r⟩"),
        ),
    ],
)
def test_the_studies_compute_their_verdicts(name, pictures, agreeing, disagreeing):
    output = command(name, "--quick", "--out", "out").output
    assert "Warning" not in output
    rows = [line for line in output.splitlines() if re.search(r"\S {2,}\S", line)]

    def verdicts(pattern):
        return {row.split("  ")[-1].strip() for row in rows if re.search(pattern, row)}

    for patterns, verdict in ((agreeing, "yes"), (disagreeing, "NO")):
        for pattern in patterns:
            assert verdicts(pattern) == {verdict}, pattern
    if name == "compare":
        assert verdicts("β = 0.01 +⟨E⟩") == {"undecided"}
        assert verdicts("k₀σₓ = 1 ") == {"artefact"}
        assert "yes" not in verdicts("β = 0.(05|1|2) +(⟨E⟩|width)")
        for pattern in ("rotating.* ⟨L_z⟩ ", "mirror.*line's", "^kT = 1 ", "pulse at 2 ω₀  "):
            assert verdicts(pattern) == {"built in"}, pattern
        assert verdicts("γT = 6266 +share within") == {"yes"}
        assert verdicts("γT = (0.1|20) |two spots|cat, |median life") == {"NO"}
        # Each table of rows follows the paragraph that states its conditions.
        blocks = Path("out/table.md").read_text(encoding="utf-8").split("\n\n")[1:]
        assert all("Quantum:" in text for text in blocks[::2])
    assert len(list(Path("out").glob("*.png"))) == pictures
