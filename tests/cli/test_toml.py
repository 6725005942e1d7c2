"""The reader of run files, against Python's own."""

import tomllib
from pathlib import Path

import pytest

from redxr.cli.toml import read_toml

pytestmark = pytest.mark.usefixtures("in_tmp_path")


def test_comments_texts_and_long_lists_do_not_count_towards_the_limits():
    noise = "[" * 20 + "." * 20 + "=" * 3000
    text = (
        f"# it's {noise}\na = '{noise}'\nb = \"\\\"{noise}\"\nc = '''\n'{noise}''''\n"
        f'd = """\n""\\"{noise}""""\ne = [\n' + "[0.5, 1.5],\n" * 11_000 + "]\n"
    )
    Path("run.toml").write_text(text)
    assert read_toml("run.toml") == tomllib.loads(text)
