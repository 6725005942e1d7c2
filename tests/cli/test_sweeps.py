"""Sweeps on the command line: their header, their references, and `extend`."""

import json
import re
from pathlib import Path

import numpy as np
import pytest
from scipy import constants

import redxr
from redxr.cli.overview import validity, words_for
from redxr.core.errors import Check
from tests.support.cli import command
from tests.support.helpers import FIELD, HBAR, OMEGA, OSC, oscillator

WARM = "particles = 30\nseed = 1\n[field]\nn_modes = 500\n[sweep]\ntemperature = [0, 5e4]\n"


pytestmark = pytest.mark.usefixtures("in_tmp_path", "no_summary_picture")


def run_file(text):
    Path("run.toml").write_text(text, encoding="utf-8")
    return "run.toml"


@pytest.mark.parametrize(
    ("file", "patterns"),
    [
        (WARM, [r"500 frequencies from \S+ to \S+ rad/s, at {0; 50000} K\n", r"period +6\.28"]),
        (
            "[sweep]\nomega0 = [1e16, 4e16, 5e15, 2e16]",
            [r"ω₀ = {5e\+15 … 4e\+16} rad/s", r"from {.*} to {.*} rad/s, at 0 K"]
            + [rf"\n{row} +{{" for row in ("period", "τ_tran = 2/γ", "τ_int = 2π/Δω", "last time")],
        ),
        (
            "duration = 1e-15\n[sweep]\ndipole = [true, false]\nn_modes = [1000, 2000]",
            [r"Exact.*\(in 2 of 4 runs\)", r"CashKarp.*\(in 2 of 4 runs\)", "{1,000; 2,000} freq"],
        ),
        (
            "[integrator]\ntype = 'stepper'\n[sweep]\nsteps_per_period = [20, 40]",
            ["Stepper, steps_per_period = {20; 40}\n"],
        ),
        (
            "duration = 1e-15\n[atom]\n[sweep]\nz = [1, 2]",
            ["Z = {1; 2}", r"period +{1\.5198e-16; 3"],
        ),
    ],
    ids=["temperature", "omega0", "integrator", "steps", "atom"],
)
def test_the_header_shows_all_that_varies(file, patterns):
    output = command("run", run_file(file), "--dry-run").stdout
    assert [pattern for pattern in patterns if not re.search(pattern, output)] == []


def test_info_knows_each_runs_integrator_or_says_that_it_does_not():
    def at(k):
        system, stepper = oscillator(redxr.Quartic(beta=k / 1e4)), redxr.Stepper(steps_per_period=k)
        return redxr.simulate(system, FIELD, seed=k, duration=1e-15, integrator=stepper)

    stored = redxr.sweep(at, k=[20, 30]).red.save("a.zarr")
    output = command("info", "a.zarr").stdout
    for words in ("a sweep of 2 runs", "beta={0.002; 0.003}", "period = {20; 30}", " 20, 30\n"):
        assert words in output
    stored.sel(k=30).red.save("b.zarr")
    assert re.search("beta=0.003(?s:.*)integrator +not recorded", command("info", "b.zarr").stdout)


def test_each_run_stands_beside_its_own_quantum_value_also_after_extending(integrated):
    first = command("run", run_file(WARM)).stdout
    coth = 1 / np.tanh(HBAR * OMEGA / (2 * constants.k * 5e4))
    block = next(part for part in first.split("\n\n") if "σₓσₚ" in part).splitlines()
    headings, _, *rows = (re.split(" {2,}", line) for line in block)
    place = headings.index("σₓσₚ/(ħ/2)") + 1
    assert headings[0] == "temperature (K)"
    assert headings[place : place + 2] == ["quantum", "this field"]
    assert [float(row[place]) for row in rows] == pytest.approx([1, coth], abs=1e-4)
    larger = command("extend", "run.zarr", "--particles", 50).stdout
    assert "at {0; 50000} K" in larger
    integrated.clear()
    assert command("run", "run.toml", "--particles", 50).stdout == larger
    assert not integrated
    fresh = command("run", "run.toml", "--particles", 50, "--out", "b.zarr").stdout
    assert fresh.partition("Saved")[0] == larger.partition("Saved")[0]


def test_references_follow_the_runs_of_two_parameters():
    file = WARM + "omega0 = [1e16, 1.1e16]"
    rows = json.loads(command("run", run_file(file), "--format", "json").stdout)["results"]
    widths = [row for row in rows if row["quantity"] == "sigma_x"]
    assert len(widths) == 4
    for row in widths:
        ratio = HBAR * row["omega0"] / (2 * constants.k * (row["temperature"] or 1))
        variance = HBAR / (2 * OSC.mass * row["omega0"] * np.tanh(ratio))
        assert row["quantum"] / variance**0.5 == pytest.approx(1, abs=1e-8)


def test_each_atom_has_the_ground_state_of_its_dimensions():
    file = "particles = 4\nduration = 1e-16\nvariables = ['energy', 'angular_momentum']\n"
    file += "field = false\n[atom]\n[sweep]\ndimensions = [2, 3]"
    rows = json.loads(command("run", run_file(file), "--format", "json").stdout)["results"]
    energies = [(row["quantum"], row["unit"]) for row in rows if row["quantity"] == "energy"]
    assert energies == [(pytest.approx(-2), "Z² Hartree"), (pytest.approx(-0.5), "Z² Hartree")]


def test_each_beam_has_its_own_quantum_angle():
    file = "particles = 4\n[beam]\nenergy = '600 eV'\n[field.boundary]\ntype = 'slits'\n"
    output = command("run", run_file(f"{file}[sweep]\nwidth = [5e-8, 1e-7]")).stdout
    wavelength = redxr.Beam(energy="600 eV").wavelength
    angles = map(float, re.findall(r"At width = \S+ m: .* ±(\S+) µrad", output))
    assert list(angles) == pytest.approx([wavelength / 5e-14, wavelength / 1e-13], rel=1e-3)
    assert re.search(r"mean angle \(µrad\) +quantum", output)


def test_a_failed_approximation_is_not_hidden_by_a_run_with_a_wider_limit():
    checks = [Check("ratio", 0.7, 0.6, True, ""), Check("ratio", 0.9, 1, True, "")]
    assert validity(checks).endswith("NO")


def test_close_values_are_told_apart_and_have_their_unit():
    file = "particles = 30\n[field]\nn_modes = 500\n[sweep]\nomega0 = [1e16, 1.000001e16]"
    output = command("run", run_file(file)).stdout
    assert "ω₀ = {1e+16; 1.000001e+16} rad/s" in output
    assert re.search(r"swept omega0 +1e\+16, 1.000001e\+16 rad/s", output)
    assert re.search(r"period +{6\.28318\d+e-16; 6\.28317\d+e-16} s", output)
    assert re.search(r"omega0 \(rad/s\) .*\n-.*\n1e\+16 .*\n1.000001e\+16 ", output)
    assert words_for([1.0, 1 + 2**-52]) == ["1.0", "1.0000000000000002"]


@pytest.mark.parametrize("key", ["seed", "particles", "duration", "gap"])
def test_a_key_that_cannot_be_swept_is_not_told_to_move(key):
    output = command("run", run_file(f"[sweep]\n{key} = [1, 2]"), code=1).output
    words = "needs a table [field.boundary]" if key == "gap" else f"'{key}' cannot be swept"
    assert words in output


def test_extend_prints_its_header_before_the_work(fail_at):
    command("run", run_file(WARM))
    fail_at(0, keys="x/c")
    result = command("extend", "run.zarr", "--particles", 50, code=1)
    assert "No space" in result.stderr
    assert "2 values of temperature × 50 particles × 1 time\n" in result.stdout


@pytest.mark.parametrize(
    ("name", "old", "new", "failing", "pending"),
    [
        ("a.zarr", 3, 4, "x/c", "extension"),
        ("a.zip", 4, 6, "redxr/layout", "extension"),
        ("a.zarr", 2, 400, "redxr/incoming/x", "replacement"),
    ],
    ids=["within a block", "further blocks", "outgrown"],
)
def test_info_tells_of_an_interrupted_extension(name, old, new, failing, pending, fail_at):
    def found():
        return json.loads(command("info", name, "--format", "json").stdout)["pending"]

    redxr.simulate(OSC, FIELD, seed=1, particles=old, chunks={"particle": 2}).red.save(name)
    assert found() is None
    fail_at(0, keys=failing)
    with pytest.raises(OSError, match="No space"):
        redxr.extend(name, particles=new)
    fail_at(np.inf)
    assert found() == pending
    assert "was begun and has not ended" in command("info", name).stdout
    assert (
        "begun"
        not in command("extend", name, "--particles", new).stdout + command("info", name).stdout
    )
