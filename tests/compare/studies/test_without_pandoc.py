"""A failure of pandoc costs only the Word file."""

import sys
from collections import defaultdict
from pathlib import Path

import pytest
from support import ENVIRONMENT, need, scalar, start

import compare
from compare._store import Folder

PROBLEM = scalar("u", "u^2")


@pytest.fixture(params=["is missing", "refuses the document", "writes nothing", "writes rubbish", "cannot be imported"])
def broken_pandoc(request, monkeypatch, tmp_path):
    need("pypandoc")
    import pypandoc

    monkeypatch.setattr("epicontrol._drawing.picture_files", lambda *_: defaultdict(bytes))
    monkeypatch.setattr(pypandoc, "__pandoc_path", None)  # pypandoc remembers the program that it found.
    if request.param == "is missing":
        monkeypatch.setenv("PYPANDOC_PANDOC", str(tmp_path / "absent"))
    elif request.param == "refuses the document":
        # Python answers --version and fails on the rest, as a pandoc that is too old does.
        monkeypatch.setenv("PYPANDOC_PANDOC", sys.executable)
    elif request.param == "writes nothing":
        monkeypatch.setattr(pypandoc, "convert_text", lambda *_, **__: "")
    elif request.param == "writes rubbish":
        monkeypatch.setattr(pypandoc, "convert_text", lambda *_, outputfile, **__: outputfile.write_bytes(b"rubbish"))
    else:
        monkeypatch.setattr("epicontrol._display._word.find_spec", lambda _: "found")
        monkeypatch.setitem(sys.modules, "pypandoc", None)


def reports_in(folder):
    return {path.name for path in Path(folder).glob("report.*")}


def test_the_command_saves_the_rest_and_drops_an_earlier_word_file(cli, broken_pandoc):
    Path("p.toml").write_text(PROBLEM.to_toml(), encoding="utf-8")
    Folder("out").write({"report.docx": b"of an earlier problem"})
    done = cli("report", "p.toml", "--out", "out")
    assert (done.status, reports_in("out")) == (0, {"report.html", "report.tex", "report.json"})
    assert "warning: report.docx was not written" in done.err
    assert "report.docx" not in done.out


def test_the_library_saves_the_rest_and_warns(tmp_path, broken_pandoc):
    with pytest.warns(UserWarning, match="report.docx was not written"):
        compare.report(PROBLEM, tmp_path)
    assert reports_in(tmp_path) == {"report.html", "report.tex", "report.json"}


def test_a_pandoc_that_cannot_start_leaves_no_traceback(tmp_path):
    need("pypandoc")
    (tmp_path / "p.toml").write_text(PROBLEM.to_toml(), encoding="utf-8")
    (tmp_path / "pandoc").touch()
    environment = ENVIRONMENT | {"PYPANDOC_PANDOC": str(tmp_path / "pandoc")}
    with start("report", "p.toml", "--json", "--out", "out", cwd=tmp_path, env=environment) as process:
        _, err = process.communicate()
    assert b"Traceback" not in err
    assert (process.returncode, b"warning: report.docx was not written" in err) == (0, True)
