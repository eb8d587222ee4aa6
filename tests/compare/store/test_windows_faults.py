"""What Windows refuses and Linux allows. On Linux the refusals are imitated, and on Windows they are real."""

import errno
import os
import string
import sys
from contextlib import contextmanager
from pathlib import Path

import pytest

from compare._store import Folder, _folder
from epicontrol import ProblemError

LEDGER = "epicontrol-files.json"


def names_in(folder):
    return {path.name for path in Path(folder).iterdir()}


@contextmanager
def held_open(path):
    """Hold a file as Excel does: it can be read, but not renamed, replaced or deleted under any of its names."""
    with path.open("rb") as file, pytest.MonkeyPatch.context() as patch:
        if sys.platform != "win32":
            for name in ("rename", "replace", "unlink"):
                patch.setattr(os, name, refusing(getattr(os, name), os.fstat(file.fileno())))
        yield


def refusing(operation, held):
    """Return the operation, changed so that it fails on the file whose status is `held`."""

    def changed(*paths, **options):
        for path in paths:
            try:
                status = os.stat(path, **options)  # noqa: PTH116
            except FileNotFoundError:
                continue
            if os.path.samestat(status, held):
                raise PermissionError(errno.EACCES, "Access is denied", str(paths[0]), None, str(paths[-1]))
        return operation(*paths, **options)

    return changed


@pytest.fixture
def absent_drive(monkeypatch):
    """Return a path of which no part exists, not even the root."""
    if sys.platform == "win32":
        letter = next(letter for letter in string.ascii_uppercase if not Path(f"{letter}:/").exists())
        return Path(f"{letter}:/results")
    monkeypatch.setattr(os.path, "lexists", lambda _: False)
    return Path("results")


@pytest.mark.parametrize("command", ["sir", "analyze sir", "report sir", "scan sir --vary B1=1:2:2"])
def test_an_absent_drive_is_named(cli, absent_drive, command):
    done = cli(*command.split(), "--out", absent_drive)
    assert (done.status, done.out) == (2, "")
    assert f"there is no drive or network share {absent_drive.absolute().anchor}" in done.err


@pytest.mark.parametrize("name", ["simulation.csv", LEDGER])
def test_an_open_file_is_named_before_the_work(cli, monkeypatch, name):
    Folder("out").write({"simulation.csv": b"old"})
    monkeypatch.setattr("compare._studies.simulation", None)
    with held_open(Path("out", name)):
        done = cli("simulate", "sir", "--out", "out")
    assert (done.status, done.out) == (2, "")
    assert str(Path("out", name)) in done.err and "such as Excel, close it" in done.err
    assert names_in("out") == {"simulation.csv", LEDGER}


def test_a_file_opened_at_the_last_moment_is_named_and_nothing_is_left(tmp_path, monkeypatch):
    folder = Folder(tmp_path)
    folder.write({"a.csv": b"old", "b.csv": b"old"})
    monkeypatch.setattr(Folder, "_check", lambda *_: None)
    with held_open(tmp_path / "b.csv"), pytest.raises(ProblemError) as caught:
        folder.write({"a.csv": b"new", "b.csv": b"new"})
    assert names_in(tmp_path) == {"a.csv", "b.csv", LEDGER}
    assert (tmp_path / "a.csv").read_bytes() == b"old"
    assert caught.match(r"b\.csv: cannot be written.*such as Excel, close it")


def test_an_open_file_of_an_earlier_result_does_not_stay_among_the_new_ones(tmp_path):
    folder = Folder(tmp_path)
    folder.write({"direct.csv": b"old", "sweep.csv": b"old"})
    with held_open(tmp_path / "direct.csv"), pytest.raises(ProblemError, match=r"direct\.csv.*close it"):
        folder.write({"sweep.csv": b"new"}, obsolete=["direct.csv"])
    assert (tmp_path / "sweep.csv").read_bytes() == b"old"


def test_a_journal_that_cannot_be_added_to_is_named_before_the_work(cli, monkeypatch):
    journal, plain_open = Path("out", "samples.jsonl"), Path.open
    Folder("out").write({journal.name: b"{}"})

    def open_unless_held(path, mode="r", *arguments, **options):
        if path == journal and mode != "rb":
            raise PermissionError(errno.EACCES, "Permission denied", str(path))
        return plain_open(path, mode, *arguments, **options)

    monkeypatch.setattr(Path, "open", open_unless_held)
    done = cli("scan", "sir", "--vary", "B1=1:2:2", "--out", "out")
    assert done.status == 2
    assert str(journal) in done.err and "such as Excel, close it" in done.err


def test_a_read_only_file_is_named_where_it_cannot_be_replaced(tmp_path, monkeypatch):
    Folder(tmp_path).write({"a.csv": b"old"})
    (tmp_path / "a.csv").chmod(0o444)
    monkeypatch.setattr(_folder, "_ON_WINDOWS", True)
    with pytest.raises(ProblemError, match=r"a\.csv is read-only"), Folder(tmp_path).claimed(["a.csv"]):
        pass


def test_the_next_writer_removes_what_a_killed_one_staged(tmp_path):
    for name in (".epicontrol-writing-0123abcd", ".epicontrol-writing-notes"):
        (tmp_path / name).mkdir()
        (tmp_path / name / "0").write_bytes(b"half")
    Folder(tmp_path).write({"a.csv": b"1"})
    assert names_in(tmp_path) == {"a.csv", LEDGER, ".epicontrol-writing-notes"}
