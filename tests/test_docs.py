"""The manual's examples run, its links lead somewhere, and its limits are the code's."""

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
    """A TOML block that starts with a file's name is saved as that file. A command may end in `# status N`."""
    text, names = page.read_text(encoding="utf-8"), {}
    for language, code in re.findall(r"```(\w+)\n(.*?)```", text, re.DOTALL):
        if language == "toml" and (file := re.match(r"# (\S+\.toml)", code)):
            Path(file[1]).write_text(code, encoding="utf-8")
            assert load(file[1]).warnings == ()
        elif language == "python":
            exec(code, names)  # noqa: S102
        for line in re.findall(r"^python -m compare.*", code, re.MULTILINE) if language == "sh" else ():
            if not NEEDS_MORE.search(line):
                done = cli(*shlex.split(line, comments=True)[3:])
                assert done.status == int("# status 1" in line), f"{line}\n{done.err}"
    links = [link for link in re.findall(r"\]\(([^)#]+)", text) if "://" not in link]
    assert [link for link in links if not (page.parent / link).exists()] == []


def test_every_command_and_option_is_documented():
    text = (ROOT / "docs" / "command-line.md").read_text(encoding="utf-8")
    options = {option for command in commands.commands.values() for given in command.params for option in given.opts}
    assert [
        word for word in (*commands.commands, *options) if word not in text and word not in ("names", "name", "file")
    ] == []


def test_the_stated_limits_are_the_real_ones():
    text = (ROOT / "docs" / "problem-files.md").read_text(encoding="utf-8")
    assert [name for name, value in vars(limits).items() if name.isupper() and f"{value:,}" not in text] == []
