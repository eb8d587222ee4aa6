"""`load` reopens a result that was saved."""

import json
from pathlib import Path
from typing import Any

from compare._store import RESULT_FORMAT, PathLike, slug
from compare._verdict import decode_comparison
from epicontrol import ProblemError
from epicontrol._display import Json

# A folder is searched for these files, in this order.
_FILES = ("result.json", "strategies.json", "scenarios.json", "samples.jsonl", "robust.json", "fit.json")


def load(path: PathLike) -> Any:
    """Return the result in a folder, as it was before it was saved. A run of several problems gives a list.

    Where a folder holds several kinds of result, give the path of one's JSON file.
    """
    file = _result_file(path)
    try:
        with file.open("rb") as stream:
            document = json.loads(stream.readline() if file.suffix == ".jsonl" else stream.read())
        if document["format"] != RESULT_FORMAT:
            raise ProblemError(
                f"{file}: has result format {document['format']}; "
                f"this version of epicontrol reads format {RESULT_FORMAT}"
            )
        return _reopen(file, document)
    except ProblemError:
        raise
    except (OSError, ValueError, LookupError, TypeError, AttributeError, RecursionError) as error:
        raise ProblemError(
            f"{file}: is damaged, or is not a result of epicontrol ({type(error).__name__}: {error})"
        ) from None


def _result_file(path: PathLike) -> Path:
    place = Path(path)
    if place.is_file():
        return place
    for name in _FILES:
        if (place / name).is_file():
            return place / name
    raise ProblemError(f"{path}: holds no result; expected a folder with one of {', '.join(_FILES)}")


def _reopen(file: Path, document: Json) -> Any:
    kind = document["kind"]
    if kind == "comparison":
        return decode_comparison(document)
    if kind == "run":
        folders = [file.parent / slug(row["folder"], longest=None) for row in document["results"]]
        return load(folders[0]) if len(folders) == 1 else [load(folder) for folder in folders]
    if kind == "fit":
        from compare._fit import Fit

        return Fit._reopened(document["stored"])
    if kind == "robust":
        from compare._robust import Robust

        return Robust._reopened(document["stored"])
    from compare._studies import JOURNAL, Scan, Scenarios, Strategies, Uncertainty, read_journal

    if kind == "strategies":
        return Strategies._reopened(document["stored"])
    if kind == "scenarios":
        return Scenarios._reopened(document["stored"])
    first, samples = read_journal(file.with_name(JOURNAL))
    return {"scan": Scan, "uncertainty": Uncertainty}[kind]._reopened(first["design"], samples)
