"""Makes a site of Markdown that also reads well in the repository."""

import re
from pathlib import Path
from typing import Any

EXECUTED = ("figures", "gallery", "tables")  # the site shows what their code gives

_BAR = re.compile(r"^.*\d%\|.*\n?", re.MULTILINE)
_KERNEL = "---\nfile_format: mystnb\nkernelspec: {name: python3, display_name: Python 3}\n---\n"


def _contents(caption: str, pages: list[str]) -> str:
    entries = "\n".join(pages)
    return f"\n```{{toctree}}\n:hidden:\n:caption: {caption}\n\n{entries}\n```\n"


def _sidebar(readme: str) -> str:
    """The README's tables of pages, each under its heading."""
    sections = re.split(r"^### (.*)", readme.partition("## Manual")[2], flags=re.MULTILINE)
    return "".join(
        _contents(caption, re.findall(r"^\| \[.*?\]\((.*?)\.md\)", text, re.MULTILINE))
        for caption, text in zip(sections[1::2], sections[2::2], strict=True)
    )


def _prepare(app: Any, name: str, source: list[str]) -> None:
    if name == app.config.root_doc:
        source[0] += _sidebar(source[0])
    elif name == "docs/examples":
        notebooks = sorted(Path(app.srcdir).glob("examples/*.ipynb"))
        links = ", ".join(
            f"{{download}}`{path.name} <../examples/{path.name}>`" for path in notebooks
        )
        source[0] += f"\nThe notebooks can also be downloaded: {links}.\n"
        source[0] += _contents("Notebooks", [f"../examples/{path.stem}" for path in notebooks])
    elif name.removeprefix("docs/") in EXECUTED:
        source[0] = _KERNEL + source[0].replace("```python", "```{code-cell} ipython3")


def _spread_out(app: Any, environment: Any, names: list[str]) -> None:
    """Sphinx gives each process a stretch of pages, and those that run code would all be in one."""
    runs = [n for n in names if n.startswith("examples/") or n.removeprefix("docs/") in EXECUTED]
    groups = runs, [name for name in names if name not in runs]
    place = {name: index / len(group) for group in groups for index, name in enumerate(group)}
    names.sort(key=place.__getitem__)


def _drop_progress_bars(app: Any, tree: Any) -> None:
    from docutils.nodes import Text, literal_block  # the tests read this file without Sphinx

    for block in [each for each in tree.findall(literal_block) if "stream" in each["classes"]]:
        block.rawsource = _BAR.sub("", block.astext()).strip("\n")
        block[:] = [Text(block.rawsource)]
        if not block.rawsource:
            block.parent.remove(block)


def setup(app: Any) -> dict[str, Any]:
    """Sphinx's entry point."""
    app.connect("source-read", _prepare)
    app.connect("env-before-read-docs", _spread_out)
    app.connect("doctree-read", _drop_progress_bars)
    return {"parallel_read_safe": True}
