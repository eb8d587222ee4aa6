"""Find the line of a problem file on which a key stands, so that an error can name both."""

from dataclasses import dataclass, field

from epicontrol._base import fold, one_line
from epicontrol._language._entries import name_in_key
from epicontrol._language._indices import split_name, with_indices
from epicontrol._language._toml import keys_by_line

# An entry may have a heading of its own, such as [states.S]. Its expression then stands under one of these keys.
_EXPRESSION_KEYS = {"parameters": ("value",), "states": ("initial",), "constraints": ("path", "integral", "terminal")}


@dataclass
class _Key:
    line: int  # The key first appears on this line.
    inner: dict[str, "_Key"] = field(default_factory=dict)


class Lines:
    """The file is searched only when there is an error to report."""

    def __init__(self, data: bytes) -> None:
        self._data = data
        self._top = _Key(line=0)

    def of(self, place: str) -> int | None:
        """Return the line of a dotted key such as dynamics.S, or None if the file does not have it."""
        if not self._top.inner:
            for line, path in keys_by_line(self._data):
                key = self._top
                for part in path:
                    key = key.inner.setdefault(part, _Key(line))
        inner = [f"{place}.{key}" for key in _EXPRESSION_KEYS.get(place.partition(".")[0], ())]
        for candidate in (*inner, place):
            found = _line_within(self._top, fold(candidate) + ".")
            if found:
                return found
        return None


def _line_within(table: _Key, place: str) -> int | None:
    """Names are case-sensitive and the format's own words are not, so lower case is tried last."""
    for spelling in (str, _as_declared, str.lower):
        keys = {spelling(fold(one_line(typed))) + ".": key for typed, key in table.inner.items()}
        longest = max(filter(place.startswith, keys), key=len, default="")
        if longest:
            key = keys[longest]
            rest = place.removeprefix(longest)
            return _line_within(key, rest) if rest and key.inner else key.line
    return None


def _as_declared(key: str) -> str:
    base, indices = split_name(key)
    return with_indices(name_in_key(base), indices)
