"""The manual's code runs, it says what the code gives, and every public name is documented."""

import inspect
import re
import runpy
from pathlib import Path

import pytest
import xarray as xr

import redxr
from tests.support import ROOT
from tests.support.cli import command

PAGES = [ROOT / "README.md", ROOT / "CONTRIBUTING.md", *sorted(ROOT.glob("docs/*.md"))]
# `make docs` runs these, and the notebooks.
EXECUTED = runpy.run_path(str(ROOT / "docs/extensions/markdown_pages.py"))["EXECUTED"]

RED = xr.Dataset().red
HOMES = {
    "redxr": redxr,
    "theory": redxr.theory,
    "red": RED,
    "plot": RED.plot,
    "animate": RED.animate,
}
PUBLIC = {
    f"{prefix}.{name}": getattr(home, name)
    for prefix, home in HOMES.items()
    for name in getattr(home, "__all__", dir(home))
    if name[0] != "_" and callable(getattr(home, name))
}


def text_of(page):
    return (ROOT / page).read_text(encoding="utf-8")


def blocks(page, language):
    return re.findall(rf"```{language}\n(.*?)```", text_of(page), re.DOTALL)


@pytest.mark.parametrize(
    "page",
    [page for page in PAGES if blocks(page, "(?:python|toml)") and page.stem not in EXECUTED],
    ids=lambda page: page.name,
)
@pytest.mark.usefixtures("in_tmp_path")
def test_the_code_on_a_page_runs_without_a_warning(page, tmp_path, capsys):
    exec(compile("\n".join(blocks(page, "python")), page, "exec"), {"__name__": "__main__"})
    if page.stem == "tutorial":
        assert capsys.readouterr().out.split() == "".join(blocks(page, "text")).split()
        drawn = {path.name for path in tmp_path.iterdir() if path.is_file()}
        assert drawn == {path.name for path in ROOT.glob("docs/tutorial/*")}
    for text in blocks(page, "toml"):
        Path("run.toml").write_text(text, encoding="utf-8")
        assert "Warning" not in command("run", "run.toml", "--overwrite").output


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    targets = re.findall(r"\]\((?!https?:)([^)#]+)", text_of(page))
    assert [target for target in targets if not (page.parent / target).exists()] == []


@pytest.mark.parametrize("name", PUBLIC)
def test_a_public_name_has_an_example_and_explains_each_argument(name):
    text, thing = inspect.getdoc(PUBLIC[name]), PUBLIC[name]
    assert ">>> " in text.partition("\nExamples\n")[2]
    if not (inspect.isclass(thing) and issubclass(thing, Exception)):
        entries = " ".join(re.findall(r"^[*\w, ]+(?= :|$)", text, re.MULTILINE))
        assert set(inspect.signature(thing).parameters) - set(re.findall(r"\w+", entries)) == set()


def test_the_manual_shows_every_picture_and_lists_every_example():
    code = "".join(blocks("docs/gallery.md", "python") + blocks("docs/figures.md", "python"))
    drawn = [name for name in PUBLIC if name.startswith(("plot.", "animate."))]
    assert [name for name in drawn if f"{name}(" not in code] == []
    listed = text_of("docs/examples.md")
    assert [path.name for path in ROOT.glob("examples/[!.]*.*") if path.name not in listed] == []


def test_the_readmes_findings_are_rows_of_the_comparison():
    def rows(page):
        cells = (line.strip("| ").split(" | ") for line in text_of(page).splitlines())
        return [row for row in cells if row[-1].lower() in ("yes", "no", "built in")]

    compared = {(row[2], row[4], row[-1].lower()) for row in rows("docs/comparison.md")}
    assert len(rows("README.md")) > 5
    assert [row for row in rows("README.md") if tuple(row[2:]) not in compared] == []
