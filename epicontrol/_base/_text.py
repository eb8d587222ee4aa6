"""Clean users' text of what cannot be shown, fold it for comparison, and match it to the nearest name."""

import codecs
import difflib
import re
import unicodedata
from collections.abc import Iterable

_INVISIBLE = re.compile("[\u00ad\u200b-\u200f\u202a-\u202e\u2060-\u2069\ufeff]")
_SPACES = re.compile("[\u00a0\u1680\u2000-\u200a\u202f\u205f\u3000]")
_UNPRINTABLE = re.compile("[\x00-\x08\x0b-\x1f\x7f-\x9f\ud800-\udfff\ufffe\uffff]")
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
)


def marked_encoding(data: bytes) -> list[str]:
    """Return the encoding that a byte-order mark or the zeros of UTF-16 reveal, in a list of one or none."""
    marked = [encoding for mark, encoding in _MARKS if data.startswith(mark)][:1]
    if not marked and b"\0" in data:
        return ["utf-16-le" if data[1::2].count(0) > data[::2].count(0) else "utf-16-be"]
    return marked


def plain_spaces(text: str) -> str:
    """Unify line ends and spaces, and drop the invisible marks that come with pasted text."""
    return _SPACES.sub(" ", _INVISIBLE.sub("", re.sub("\r\n?|[\u2028\u2029]", "\n", text)))


def printable(text: str) -> str:
    """Replace control characters, which could drive a terminal."""
    return _UNPRINTABLE.sub("\ufffd", plain_spaces(text))


def one_line(text: str) -> str:
    return " ".join(printable(text).split())


def quoted(thing: object, width: int = 80) -> str:
    """Quote a piece of the user's input in a message."""
    text = one_line(str(thing)[: 4 * width])
    return f"`{text}`" if len(text) <= width else f"`{text[:width]}...`"


def fold(name: str) -> str:
    """Return the form under which two spellings are one name, such as the micro sign and Greek mu."""
    return unicodedata.normalize("NFKC", name)


def nearest(name: str, known: Iterable[str], most: int = 1) -> str:
    """Return a hint for the end of a message. It gives the closest of the known names, or else the first few."""
    names = list(known)
    by_lower = {candidate.lower(): candidate for candidate in reversed(names)}
    close = difflib.get_close_matches(name[:60].lower(), by_lower, n=most, cutoff=0.5)
    if close:
        return f"; did you mean {' or '.join(quoted(by_lower[each]) for each in close)}?"
    if not names:
        return "; there are none"
    return f"; choose from {', '.join(names[:20])}{', ...' if len(names) > 20 else ''}"


def number_text(value: float) -> str:
    """Return the shortest text that reads back as `value`."""
    return repr(float(value)).removesuffix(".0")


def counted(count: float, noun: str) -> str:
    """Write "1 row" or "2 rows"."""
    return f"{number_text(float(count))} {noun}{'' if count == 1 else 's'}"
