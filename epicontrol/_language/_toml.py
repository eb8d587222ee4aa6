"""Read and write TOML. tomllib does the parsing, and this module supplies the quotes that people leave out."""

import re
import tomllib
from collections.abc import Iterator, Mapping
from typing import Any

import tomli_w

from epicontrol._base import Faults, limits, marked_encoding, plain_spaces, quoted
from epicontrol._language._tokens import comma_advice

_STRING = r""""{3}(?s:.*?)"{3,5}|'{3}(?s:.*?)'{3,5}|"(?:[^"\\\n]|\\.)*+"|(?<![\w)])'[^'\n]*+\'"""
_PIECE = re.compile(rf"{_STRING}|#.*|[^\"'#\[\]{{}}\n]+|(?s:.)")
_ATOM = re.compile(rf"{_STRING}|#.*|(?:<=|>=|==|\([^()\n]*+\)|[^\"#,=\[\]{{}}\n])++")
_ASSIGNMENT = re.compile(rf"({_STRING}|[^=#\n]++)[ \t]*=(.*)", re.DOTALL)
_FENCE = re.compile(r"(?:`{3,}|~{3,})[ \t]*\w*")  # Markdown puts these fences around a pasted file.
_CURLY = str.maketrans(dict.fromkeys("“”„‘’", '"'))
_LONG_DOTTED_KEY = re.compile(r"""(?:\.[ \t]*+(?:[\w-]++|"[^"\n]*+"|'[^'\n]*+')[ \t]*+){20}""")


class Grouped(float):
    """This number was typed like 10.000, which is ten in TOML and ten thousand in much of the world."""

    text: str


def decode(data: bytes, faults: Faults) -> str:
    if len(data) > limits.FILE_BYTES:
        faults.add("file", f"is larger than the limit of {limits.FILE_BYTES:,} bytes")
        faults.raise_any()
    for encoding in marked_encoding(data) or ["utf-8", "cp1252"]:
        try:
            return data.decode(encoding)
        except UnicodeDecodeError:
            continue
    faults.add("file", "is not text in UTF-8, UTF-16 or Windows-1252; save it as UTF-8")
    faults.raise_any()
    return ""


def encoding_doubts(data: bytes) -> list[str]:
    """Return a warning if the file may be in another code page than Windows-1252.

    Such a file decodes as Windows-1252 too, into runs of accented letters that no Western word has.
    """
    if (
        b"\0" in data
        or data.decode(errors="ignore").encode() == data
        or not re.search(rb"[\x80-\xff]{4}|\xc3[\x80-\xbf]", data)
    ):
        return []
    return ["file: is read as Windows-1252, which may garble its names and labels; save it as UTF-8"]


def read_document(data: bytes, origin: str | None) -> dict[str, Any]:
    faults = Faults(origin)
    text = _plain_text(data, faults)
    dotted = _LONG_DOTTED_KEY.search(text)
    if dotted:  # The memory that tomllib needs grows with the square of a key's length.
        line = text.count("\n", 0, dotted.start()) + 1
        faults.add(f"line {line}", "is past the limit of 20 parts in a key")
        faults.raise_any()
    document = _attempt(text)
    if isinstance(document, str):
        text = "\n".join(_mended(statement, line, faults) for line, statement in _statements(text))
        faults.raise_any()
        document = _attempt(text)
    if isinstance(document, dict):
        return document
    found = re.search(r"at line (\d+)", document)
    line = int(found[1]) if found else text.rstrip().count("\n") + 1
    cause = "is given twice" if re.match("Cannot (overwrite|declare)", document) else f"is not TOML: {document}"
    typed = text.split("\n")[line - 1]
    faults.add(f"line {line}", f"{quoted(typed)} {cause}")
    faults.raise_any()
    return {}


def keys_by_line(data: bytes) -> Iterator[tuple[int, tuple[str, ...]]]:
    """Yield the line and the full key of each heading and entry, in a file that `read_document` accepts."""
    faults = Faults(None)
    table: tuple[str, ...] = ()
    for line, statement in _statements(_plain_text(data, faults)):
        path: tuple[str, ...] = ()
        entry = _attempt(_mended(statement, line, faults))
        while isinstance(entry, dict) and len(entry) == 1:
            ((key, entry),) = entry.items()
            path += (key,)
        if statement.lstrip().startswith("["):
            table = path
            yield line, table
        else:
            yield line, table + path


def _plain_text(data: bytes, faults: Faults) -> str:
    return plain_spaces(decode(data, faults)).rstrip("\x1a")


def read_value(text: str) -> Any:
    """Read a value from the command line: a TOML array, table or string, or else the text of an expression."""
    text = plain_spaces(text).strip()
    if not text.startswith(("[", "{", '"', "'")):
        return text
    for candidate in (text, _quote_atoms(text)):
        document = _attempt(f"value = {candidate}")
        if isinstance(document, dict) and len(document) == 1:
            return document["value"]
    return text


def _attempt(text: str) -> dict[str, Any] | str:
    """Return the parsed document, or a text that says why it cannot be parsed."""
    try:
        return tomllib.loads(text, parse_float=_float)
    except RecursionError:
        return "brackets are nested past the limit"
    except ValueError as error:
        return str(error)


def _float(text: str) -> float:
    if not re.fullmatch(r"[1-9][0-9]{0,2}\.[0-9]{2}0", text):
        return float(text)
    number = Grouped(text)
    number.text = text
    return number


def _statements(text: str) -> Iterator[tuple[int, str]]:
    """Yield each line with its number, joined to the next while a string or a bracket is open."""
    line, start, depth = 1, 0, 0
    for piece in _PIECE.finditer(text + "\n"):
        if piece[0] in ("[", "{"):
            depth += 1
        elif piece[0] in ("]", "}"):
            depth -= 1
        elif piece[0] == "\n" and (depth <= 0 or piece.start() == len(text)):
            statement = text[start : piece.start()]
            yield line, statement
            line += statement.count("\n") + 1
            start = piece.end()
            depth = 0


def _mended(statement: str, line: int, faults: Faults) -> str:
    """Return the statement as valid TOML with as many lines. Report a fault if quoting alone cannot make it valid."""
    bare = statement.strip()
    if not bare or bare.startswith("#") or _FENCE.fullmatch(bare):
        return ""
    complaint = _attempt(statement)
    if isinstance(complaint, dict):
        return statement
    for candidate in _with_quotes(bare):
        if isinstance(_attempt(candidate), dict):
            return candidate + "\n" * (statement.count("\n") - candidate.count("\n"))
    faults.add(f"line {line}", f"{quoted(bare)}: {_advice(bare, complaint)}")
    return ""


def _with_quotes(statement: str) -> Iterator[str]:
    """Yield ever bolder ways to quote the key and the value of an assignment."""
    assignment = _ASSIGNMENT.fullmatch(statement)
    if not assignment:
        return
    key, value = assignment[1].strip(), assignment[2].strip()
    if key.startswith(("“", "„", "‘")):
        key = key.translate(_CURLY)
    if not key.startswith(('"', "'")) and not re.fullmatch(r"[A-Za-z0-9_.-]+", key):
        key = _scalar(key)
    yield f"{key} = {value}"
    if '"' not in value:
        value = value.translate(_CURLY) if re.match(r"[“„‘\[{]", value) else value
        yield f"{key} = {value}"
    if value.startswith(("[", "{")):
        yield f"{key} = {_quote_atoms(value)}"
    if not value.startswith(('"', "'", "{")) and "\n" not in value:
        text = value.partition("#")[0].strip()
        if text:
            yield f"{key} = {_scalar(text)}"


def _quote_atoms(value: str) -> str:
    """Quote the bare keys and items of an array or inline table."""

    def quote(atom: re.Match[str]) -> str:
        text = atom[0].strip()
        fine = not text or text[0] in "\"'#" or re.fullmatch(r"-?(0|[1-9][0-9]*)(\.[0-9]+)?", text)
        return atom[0] if fine else _scalar(text)

    return _ATOM.sub(quote, value)


def _advice(statement: str, complaint: str) -> str:
    if re.search("[“”„‘’]", statement):
        return f"has curly quotes; use straight ones: {quoted(statement.translate(_CURLY))}"
    comma = re.search(r"(?<![\w.])([0-9]++),([0-9]+)", statement)
    if comma:
        return comma_advice(comma[1], comma[2])
    if statement.count('"') % 2:
        return 'a quote is not closed; text that spans lines goes between """ and """'
    if "=" not in statement and not statement.startswith("["):
        return 'expected `name = value`; comments start with #, and text that spans lines goes between """ and """'
    return "is not TOML: " + complaint.partition(" (at ")[0]


def _scalar(value: object) -> str:
    return tomli_w.dumps({"x": value}).removeprefix("x = ").removesuffix("\n")


def inline(value: object) -> str:
    if isinstance(value, Mapping):
        return "{ " + ", ".join(_pair(key, item) for key, item in value.items()) + " }" if value else "{}"
    return "[" + ", ".join(map(inline, value)) + "]" if isinstance(value, list) else _scalar(value)


def _pair(key: str, value: object) -> str:
    written_key = tomli_w.dumps({key: 0}).removesuffix(" = 0\n")
    return f"{written_key} = {inline(value)}"


def write_document(settings: Mapping[str, Any], tables: Mapping[str, Mapping[str, Any]]) -> str:
    """Write one entry to a line. tomli_w alone would move inline tables last, and so reorder the states."""
    lines = [_pair(key, value) for key, value in settings.items()]
    for title, entries in tables.items():
        lines += ["", f"[{title}]", *(_pair(key, value) for key, value in entries.items())]
    return "\n".join(lines) + "\n"
