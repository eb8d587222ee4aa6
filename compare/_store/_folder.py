"""Write a set of files into a folder: all of them or none, and never over a file that came from elsewhere.

A ledger in the folder holds the checksum of each file written there. A file that has been edited since counts as
the user's own.
"""

import hashlib
import json
import os
import re
import shutil
import stat
import sys
import unicodedata
from collections.abc import Iterable, Iterator, Mapping
from contextlib import AbstractContextManager, ExitStack, contextmanager, nullcontext, suppress
from pathlib import Path

from compare._store._formats import as_json
from compare._store._lock import sole_writer
from epicontrol import ProblemError
from epicontrol._base import deferred_interrupt

LEDGER = "epicontrol-files.json"
_STAGING = ".epicontrol-writing-"
_STAGING_NAME = re.compile(re.escape(_STAGING) + "[0-9a-f]{8}")
_ON_WINDOWS = sys.platform == "win32"
_DEVICES = re.compile(r"con|prn|aux|nul|com[0-9]|lpt[0-9]")  # Windows reserves these names.

PathLike = str | os.PathLike[str]


def slug(text: str, longest: int | None = 60) -> str:
    """Return a file name that is safe on every system and cannot leave its folder."""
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
        """Turn a refusal by the system into an error for the user."""
        try:
            yield
        except (OSError, ValueError) as error:
            if isinstance(error, ProblemError):
                raise
            if isinstance(error, PermissionError):
                _name_refused_file(error)
            raise ProblemError(f"{self.path}: cannot be written: {getattr(error, 'strerror', None) or error}") from None

    @contextmanager
    def claimed(self, names: Iterable[str] = ()) -> Iterator[None]:
        """Be the folder's one writer, and raise now whatever would stop these files from being written later."""
        with ExitStack() as stack:
            with self.writing():
                _probe(self.path)
                stack.enter_context(sole_writer(self.path))
                _remove_abandoned_staging(self.path)
                self._check(names)
            yield

    def _check(self, names: Iterable[str]) -> None:
        ledger = self._ledger()
        for name in names:
            target = self.path / name
            if os.path.lexists(target) and not self._is_ours(name, ledger):
                raise ProblemError(
                    f"{target} was not written by epicontrol, or has been changed since; "
                    "move it, or choose another folder"
                )
            _nearest_folder(target.parent)
            _check_replaceable(target)
        _check_replaceable(self.path / LEDGER)

    def write(self, files: Mapping[str, bytes], obsolete: Iterable[str] = ()) -> None:
        """Put the files in place in their order. Then remove those of `obsolete` that are ours and not among them."""
        with self.claimed(files), self.writing(), _staging(self.path) as staging:
            ledger = self._ledger()
            removed = [name for name in obsolete if name not in files and self._is_ours(name, ledger)]
            self._check(removed)
            sums = {name: [_checksum(data)] for name, data in files.items()}
            # Until the end both checksums count, so that a crash among the renames leaves no file disowned.
            interim_ledger = ledger | {name: sorted({*sums[name], *ledger.get(name, [])}) for name in files}
            final_ledger = {name: known for name, known in (ledger | sums).items() if name not in removed}
            moves = [(LEDGER, as_json(interim_ledger)), *files.items(), (LEDGER, as_json(final_ledger))]
            for index, (_, data) in enumerate(moves):
                _write_durably(staging / str(index), data)
            with deferred_interrupt():
                self._commit(staging, [name for name, _ in moves], removed)

    def _commit(self, staging: Path, names: list[str], removed: list[str]) -> None:
        """Rename the staged files into place. If one fails, as for a file that is open in Excel, all are undone."""
        undo: list[tuple[Path, Path | None]] = []
        try:
            for index, name in enumerate(names):
                target = self.path / name
                backup = staging / f"{index}.old"
                target.parent.mkdir(parents=True, exist_ok=True)
                existed = target.exists()
                if existed:
                    # A hard link would be cheaper, but Windows cannot delete one while the file is open.
                    shutil.copyfile(target, backup)
                (staging / str(index)).replace(target)
                undo.append((target, backup if existed else None))
        except BaseException:
            for target, earlier in reversed(undo):
                if earlier:
                    earlier.replace(target)
                else:
                    target.unlink()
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


def claim(path: PathLike | None, names: Iterable[str]) -> AbstractContextManager[None]:
    """Claim the folder, if there is one. Hold the claim from before the work until its files are written."""
    return nullcontext() if path is None else Folder(path).claimed(names)


def _nearest_folder(path: Path) -> Path:
    nearest = next((place for place in (path, *path.absolute().parents) if os.path.lexists(place)), None)
    if nearest is None:
        raise ProblemError(
            f"{path}: cannot be written: there is no drive or network share {path.absolute().anchor}; "
            "connect it, or choose another folder"
        )
    if not nearest.is_dir():
        raise ProblemError(f"{nearest} is a file, but a folder is needed there")
    return nearest


def _check_replaceable(file: Path) -> None:
    """Raise if the file exists and Windows would refuse to replace it. Other systems replace any file."""
    if not file.exists():
        return
    if _ON_WINDOWS and not file.stat().st_mode & stat.S_IWRITE:
        raise ProblemError(f"{file} is read-only; clear that in its properties, or choose another folder")
    file.rename(file)  # This changes nothing, but Windows refuses it while another program has the file open.


def _name_refused_file(error: PermissionError) -> None:
    """Raise an error with the file's name and the usual cure, if it was a file that the system refused."""
    file = error.filename2 or error.filename  # A rename has its target second.
    if file and os.path.isfile(file):  # noqa: PTH113
        raise ProblemError(
            f"{file}: cannot be written: {error.strerror}; "
            "if it is open in another program, such as Excel, close it; or choose another folder"
        ) from None


def _probe(path: Path) -> None:
    """Raise if nothing may be written there. On Windows the lock would take that for another writer."""
    with _staging(_nearest_folder(path)):
        pass


@contextmanager
def _staging(parent: Path) -> Iterator[Path]:
    """Make a temporary folder in `parent`.

    `tempfile` will not do: on Windows it retries for hours where it may not write, and it keeps its files private.
    """
    staging = parent / f"{_STAGING}{os.urandom(4).hex()}"
    staging.mkdir()
    try:
        yield staging
    finally:
        shutil.rmtree(staging, ignore_errors=True)


def _remove_abandoned_staging(folder: Path) -> None:
    """Remove what a killed writer left. Only the holder of the folder's lock may call this."""
    for path in folder.glob(f"{_STAGING}*"):
        if _STAGING_NAME.fullmatch(path.name):
            shutil.rmtree(path, ignore_errors=True)


def _write_durably(path: Path, data: bytes) -> None:
    with path.open("wb") as file:
        file.write(data)
        file.flush()
        os.fsync(file.fileno())
