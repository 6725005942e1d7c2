"""Output on a console that lacks Greek letters."""

import re
import sys
from pathlib import Path

import pytest
from click.testing import CliRunner

import redxr
from redxr.cli.console import readable_streams, text_table
from redxr.core.spelling import readable
from redxr.studies import paper
from tests.support.cli import COMMANDS, command

ENCODINGS = ["ascii", "cp1252", "cp437", "latin-1"]


pytestmark = pytest.mark.usefixtures("in_tmp_path")


def printed(encoding, *words, code=0):
    result = command(*words, code=code, charset=encoding)
    return result.stdout_bytes.decode(encoding), result.stderr_bytes.decode(encoding)


@pytest.mark.parametrize(
    ("text", "encoding", "spelled"),
    [
        ("σₓσₚ/(ħ/2)", "ascii", "sigma_x sigma_p/(hbar/2)"),
        ("σₓσₚ/(ħ/2)", "cp437", "σ_x σ_p/(hbar/2)"),
        ("⟨E⟩/ħω₀ = 1 ± 2", "ascii", "<E>/hbar omega0 = 1 +- 2"),
        ("⟨E⟩/ħω₀ = 1 ± 2", "cp1252", "<E>/hbar omega0 = 1 ± 2"),
        ("τ_int = 2π/Δω, k₀σₓ", "latin-1", "tau_int = 2pi/Delta_omega, k0 sigma_x"),
        ("10⁻³ x² βx⁴", "cp1252", "10^-3 x² beta x^4"),
        ("Größe Łódź e\u0301 5 µm", "ascii", "Grosse Lodz e 5 um"),
        ("Größe д", "cp1252", r"Größe \u0434"),
        ("σₓ д", "utf-8", "σₓ д"),
    ],
)
def test_what_is_lacking_is_spelled_out(text, encoding, spelled):
    assert readable(text, encoding) == spelled


def test_every_character_of_ours_has_a_spelling():
    sources = Path(redxr.__file__).parent.rglob("*.py")
    ours = {c for path in sources for c in path.read_text(encoding="utf-8") if not c.isascii()}
    assert [c for c in ours if not re.fullmatch(r"[ -\[\]-~]+", readable(c, "ascii"))] == []


@pytest.mark.parametrize("encoding", ENCODINGS)
def test_tables_and_warnings_are_readable_and_aligned(encoding):
    out, err = printed(encoding, "run", "--modes", "60", "--dry-run")
    assert not re.search(r"[?\\]", out + err)
    assert re.search(r"Warning: (?s:.*)Delta_omega/gamma", err)
    header, _, *rows = out.split("\n\n")[1].splitlines()
    assert {re.search(r"at (most|least)", row).start() for row in rows} == {header.index("should")}


@pytest.mark.parametrize("encoding", ENCODINGS)
@pytest.mark.parametrize(
    ("words", "code"),
    [(["--ω₀"], 2), (["ω₀"], 2), (["run", "--seed", "ω₀"], 2), (["info", "ω₀"], 1)],
)
def test_errors_name_what_the_user_typed(encoding, words, code):
    assert "omega0" in printed(encoding, *words, code=code)[1]


@pytest.mark.parametrize("name", COMMANDS)
def test_help_is_plain(name):
    assert "Usage" in printed("ascii", name, "--help")[0]


def test_a_path_from_an_ascii_locale_is_recognisable():
    path = "données".encode().decode("ascii", "surrogateescape")
    assert "donnees" in printed("ascii", "run", path, code=1)[1]


def test_such_a_path_is_drawn_as_the_pictures_title():
    path = "données.zarr".encode().decode("ascii", "surrogateescape")
    assert "drew donnees.png" in printed("ascii", "run", "--particles", "3", "--out", path)[0]


def test_other_writers_may_use_any_character():
    with CliRunner(charset="ascii").isolation() as (out, *_), readable_streams():
        print("β = 1", file=sys.stdout, flush=True)
        assert out.getvalue().strip() == b"beta = 1"


def test_accents_and_wide_characters_keep_the_columns():
    assert text_table([["k\u0302", "1"], ["真空", "2"]], header=False) == "k\u0302     1\n真空  2"


def test_a_studys_file_keeps_its_letters(monkeypatch):
    monkeypatch.setattr(
        paper, "SUBJECTS", {"all": [lambda study: study.find("well", "⟨E⟩/ħω₀", 1, 0.1, 1)]}
    )
    assert "<E>/hbar omega0  1.00 +- 0.10" in printed("ascii", "paper")[0]
    assert "⟨E⟩/ħω₀ | 1.00 ± 0.10".encode() in Path("paper/table.md").read_bytes()
