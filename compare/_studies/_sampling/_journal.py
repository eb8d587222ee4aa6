"""Keep a study's samples on disk as they arrive, one to a line. The first line says which study it is."""

import json
import os
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

from compare._store import Folder, PathLike, as_json, header
from compare._studies._sampling._sample import Sample
from epicontrol import ProblemError
from epicontrol._display import Json, strict

JOURNAL = "samples.jsonl"


def read_journal(path: Path) -> tuple[Json, dict[int, Sample]]:
    """Return the first line, and the samples by index.

    A line that a crash cut short is passed over, and a sample that stands twice counts once.
    """
    with path.open("rb") as file:
        first = json.loads(file.readline())
        samples = {sample.index: sample for sample in _whole_samples(file)}
    return first, samples


def _whole_samples(lines: Iterator[bytes]) -> Iterator[Sample]:
    for line in lines:
        with suppress(ValueError, TypeError, KeyError):
            yield Sample._from_row(json.loads(line))


class Journal:
    def __init__(self, folder: PathLike, kind: str, design: Mapping[str, Any]) -> None:
        """Refuse a folder that holds another study, or a journal that another program keeps from being written."""
        self._folder = Folder(folder)
        self._path = Path(folder) / JOURNAL
        self._first = header(kind) | {"design": json.loads(as_json(strict(design)))}
        self.samples: dict[int, Sample] = {}
        with self._folder.writing():
            if self._path.is_file():
                self._path.open("r+b").close()  # This fails now, before any solve, if the file cannot be written.
        if os.path.lexists(self._path):
            try:
                first, self.samples = read_journal(self._path)
                differences = self._differences_from(first)
            except (OSError, ValueError, KeyError, TypeError, AttributeError):
                raise ProblemError(
                    f"{self._path} was not written by epicontrol; move it, or choose another folder"
                ) from None
            if differences:
                raise ProblemError(
                    f"{folder} holds a different study (it differs in: {', '.join(differences)}); choose another folder"
                )

    def _differences_from(self, first: Json) -> list[str]:
        """Name the entries in which the first line of a saved journal differs from this study's."""
        # Compare them as text, since the order of the names decides which values a sample has.
        keys = [key for key, own in self._first["design"].items() if str(first["design"].get(key)) != str(own)]
        if (first["kind"], first["format"]) != (self._first["kind"], self._first["format"]):
            return ["kind"]
        return keys

    def add(self, samples: Sequence[Sample]) -> None:
        with self._folder.writing():
            if not self._path.exists():
                self._folder.write({JOURNAL: as_json(self._first, indent=None)})
            with self._path.open("r+b") as file:
                file.seek(-1, os.SEEK_END)
                # If a crash cut the last line short, end that line first.
                line_end = b"" if file.read(1) == b"\n" else b"\n"
                file.write(line_end + b"".join(as_json(strict(sample._row()), indent=None) for sample in samples))
