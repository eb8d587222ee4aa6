"""Write a set of files into a folder: all of them or none, and never over a file that came from elsewhere.

A ledger in the folder holds the checksum of each file written there. A file that has been edited since counts as
the user's own.
"""

import hashlib
import json
import os
import re
import shutil
import tempfile
import unicodedata
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path

from compare._store._formats import as_json
from epicontrol import ProblemError
from epicontrol._base import deferred_interrupt

LEDGER = "epicontrol-files.json"
_STAGING = ".epicontrol-writing-"
_DEVICES = re.compile(r"con|prn|aux|nul|com[0-9]|lpt[0-9]")  # names that Windows reserves

PathLike = str | os.PathLike[str]


def slug(text: str, longest: int | None = 60) -> str:
    """A file name that is safe on every system, and cannot leave its folder."""
    plain = unicodedata.normalize("NFKD", text).encode("ascii", "ignore").decode()
    name = re.sub(r"[^A-Za-z0-9_]+", "-", plain)[:longest].strip("-") or "problem"
    return name + "-problem" if _DEVICES.fullmatch(name.lower()) else name


def _checksum(data: bytes) -> str:
    return hashlib.sha256(data).hexdigest()


class Folder:
    def __init__(self, path: PathLike) -> None:
        self.path = Path(path)

    @contextmanager
    def writing(self) -> Iterator[None]:
        try:
            yield
        except (OSError, ValueError) as error:
            if isinstance(error, ProblemError):
                raise
            raise ProblemError(f"{self.path}: cannot be written: {getattr(error, 'strerror', None) or error}") from None

    def check(self, names: Iterable[str]) -> None:
        """Raise now whatever would stop these files from being written later. Changes nothing."""
        with self.writing():
            ledger = self._ledger()
            for name in names:
                target = self.path / name
                if os.path.lexists(target) and not self._is_ours(name, ledger):
                    raise ProblemError(
                        f"{target} was not written by epicontrol, or has been changed since; "
                        "move it, or choose another folder"
                    )
                if not (parent := _nearest_existing(target.parent)).is_dir():
                    raise ProblemError(f"{parent} is a file, but a folder is needed there")
            with tempfile.TemporaryFile(dir=_nearest_existing(self.path)):
                pass

    def write(self, files: Mapping[str, bytes], obsolete: Iterable[str] = ()) -> None:
        """The last of `files` is put in place last. Those of `obsolete` that are ours are removed."""
        self.check(files)
        with self.writing():
            ledger = self._ledger()
            removed = [name for name in obsolete if name not in files and self._is_ours(name, ledger)]
            self.path.mkdir(parents=True, exist_ok=True)
            staging = Path(tempfile.mkdtemp(prefix=_STAGING, dir=self.path))
            try:
                # Until the end both checksums count, so that a crash among the renames leaves no file disowned.
                sums = {name: [_checksum(data)] for name, data in files.items()}
                both = ledger | {name: sorted({*sums[name], *ledger.get(name, [])}) for name in files}
                after = {name: known for name, known in (ledger | sums).items() if name not in removed}
                moves = [(LEDGER, as_json(both)), *files.items(), (LEDGER, as_json(after))]
                for index, (_, data) in enumerate(moves):
                    _write_durably(staging / str(index), data)
                with deferred_interrupt():
                    self._commit(staging, [name for name, _ in moves], removed)
            finally:
                shutil.rmtree(staging, ignore_errors=True)

    def _commit(self, staging: Path, names: list[str], removed: list[str]) -> None:
        """Renames only, which need no space. If one fails, as for a file that is open in Excel, all are undone."""
        undo: list[tuple[Path, Path | None]] = []
        try:
            for index, name in enumerate(names):
                target, backup = self.path / name, staging / f"{index}.old"
                target.parent.mkdir(parents=True, exist_ok=True)
                existed = target.exists()
                if existed:
                    _keep(target, backup)
                (staging / str(index)).replace(target)
                undo.append((target, backup if existed else None))
        except BaseException:
            for target, earlier in reversed(undo):
                earlier.replace(target) if earlier else target.unlink()
            raise
        for name in removed:
            with suppress(OSError):
                (self.path / name).unlink()

    def _ledger(self) -> dict[str, list[str]]:
        path = self.path / LEDGER
        if not path.exists():
            return {}
        with suppress(ValueError):
            ledger = json.loads(path.read_bytes())
            if isinstance(ledger, dict) and all(isinstance(sums, list) for sums in ledger.values()):
                return ledger
        raise ProblemError(f"{path} is not epicontrol's list of files; move it, or choose another folder")

    def _is_ours(self, name: str, ledger: Mapping[str, list[str]]) -> bool:
        path = self.path / name
        known = [checksum for listed, sums in ledger.items() if listed.lower() == name.lower() for checksum in sums]
        return bool(known) and path.is_file() and not path.is_symlink() and _checksum(path.read_bytes()) in known


def _nearest_existing(path: Path) -> Path:
    return next(place for place in (path, *path.absolute().parents) if os.path.lexists(place))


def _write_durably(path: Path, data: bytes) -> None:
    with path.open("wb") as file:
        file.write(data)
        file.flush()
        os.fsync(file.fileno())


def _keep(path: Path, backup: Path) -> None:
    """A second name for the file, so that it is never absent; a copy where the disk has no links."""
    try:
        backup.hardlink_to(path)
    except OSError:
        shutil.copyfile(path, backup)
