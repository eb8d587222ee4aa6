"""The manual's examples run, its links lead somewhere, and its limits are the code's."""

import json
import re
import shlex
from pathlib import Path

import pytest
from support import ROOT

from compare._cli.main import commands
from epicontrol import load
from epicontrol._base import limits

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
NEEDS_MORE = re.compile(r"compare (app|--out results)|--scheduler")  # a browser, a cluster, or the whole catalog


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_the_examples_run_and_the_links_hold(page, cli):
    """A TOML block that starts with a file's name is saved as that file. The audit of sir finds a fault, so gives 1."""
    text, names = page.read_text(encoding="utf-8"), {}
    for language, code in re.findall(r"```(\w+)\n(.*?)```", text, re.DOTALL):
        if language == "toml" and (file := re.match(r"# (\S+\.toml)", code)):
            Path(file[1]).write_text(code, encoding="utf-8")
            assert load(file[1]).warnings == ()
        elif language == "csv":
            Path(re.search(r"`(\S+\.csv)`:\s*```csv", text)[1]).write_text(code, encoding="utf-8")
        elif language == "python":
            exec(code, names)  # noqa: S102
        for line in re.findall(r"^python -m compare.*", code, re.MULTILINE) if language == "sh" else ():
            if not NEEDS_MORE.search(line):
                done = cli(*shlex.split(line)[3:])
                assert done.status == int(line.endswith("audit sir")), f"{line}\n{done.err}"
    links = [link for link in re.findall(r"\]\(([^)#]+)", text) if "://" not in link]
    assert [link for link in links if not (page.parent / link).exists()] == []


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_commands_can_be_pasted_into_any_shell(page):
    """Interactive zsh and cmd take a comment for arguments, and Windows PowerShell has no &&."""
    text = page.read_text(encoding="utf-8")
    for line in "".join(re.findall(r"```sh\n(.*?)```", text, re.DOTALL)).splitlines():
        assert "#" not in line
        first, _, second = line.partition(" && ")
        assert not second or f"{first}; if ($?) {{ {second} }}" in text


def test_every_command_and_option_is_documented():
    text = (ROOT / "docs" / "command-line.md").read_text(encoding="utf-8")
    options = {option for command in commands.commands.values() for given in command.params for option in given.opts}
    assert [
        word for word in (*commands.commands, *options) if word not in text and word not in ("names", "name", "file")
    ] == []


def test_the_stated_limits_are_the_real_ones():
    text = (ROOT / "docs" / "problem-files.md").read_text(encoding="utf-8")
    assert [name for name, value in vars(limits).items() if name.isupper() and f"{value:,}" not in text] == []


@pytest.mark.parametrize("path", sorted((ROOT / "notebooks").glob("*.ipynb")), ids=lambda path: path.name)
def test_notebooks_are_stored_small_and_with_their_outputs(path):
    cells = json.loads(path.read_text(encoding="utf-8"))["cells"]
    assert all(cell["execution_count"] for cell in cells if cell["cell_type"] == "code")
    assert path.stat().st_size < 200_000
