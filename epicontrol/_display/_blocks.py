"""The pieces of a document. Every `str` in them is plain text, which the renderers escape."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True)
class Math:
    text: str
    pieces: tuple[str, ...]  # LaTeX; a line may break between any two

    @classmethod
    def of(cls, text: str, latex: str) -> "Math":
        return cls(text, (latex,))

    @property
    def latex(self) -> str:
        return " ".join(self.pieces)

    def inside(self, text: str, opening: str, closing: str) -> "Math":
        """Wrapped: `text` has {} for this one's place."""
        pieces = [opening + " " + self.pieces[0], *self.pieces[1:]]
        return Math(text.replace("{}", self.text, 1), (*pieces[:-1], pieces[-1] + " " + closing))


@dataclass(frozen=True)
class Sparkline:
    """A curve in a table cell, with values from 0 to 1."""

    shares: tuple[float, ...]


Cell = str | Math | Sparkline


@dataclass(frozen=True)
class Heading:
    text: str
    level: int = 2


@dataclass(frozen=True)
class Reference:
    """To the table, figure or equations with this label."""

    label: str


@dataclass(frozen=True)
class Link:
    """A number, once it is known; and where it leads."""

    text: str
    anchor: str


Inline = str | Math | Reference | Link


@dataclass(frozen=True)
class Paragraph:
    text: str
    tone: str = ""  # good, doubtful or bad
    parts: Sequence[Inline] = ()  # the same text for a document, if it has more than words

    @classmethod
    def of(cls, *parts: Inline) -> "Paragraph":
        """In these parts, no word is taken for a name."""
        return cls("".join(part if isinstance(part, str) else getattr(part, "text", "") for part in parts), "", parts)


@dataclass(frozen=True)
class Table:
    header: Sequence[Cell]
    rows: Sequence[Sequence[Cell]]
    align: str  # l or r for each column; the last letter repeats
    caption: str = ""  # for a document. It begins with "The".
    number: int = 0

    @property
    def label(self) -> str:
        return self.caption

    def side(self, column: int) -> str:
        return self.align[min(column, len(self.align) - 1)]


@dataclass(frozen=True)
class EquationBlock:
    rows: Sequence[tuple[Math, str, Math]]  # left, relation, right
    label: str = ""
    number: int = 0  # of the first row


@dataclass(frozen=True)
class Picture:
    name: str  # of its file, without the ending
    caption: str
    draw: Callable[[], "Figure"]
    number: int = 0

    @property
    def label(self) -> str:
        return self.name


Block = Heading | Paragraph | Table | EquationBlock | Picture


def number(value: float | None, digits: int = 6) -> str:
    return "-" if value is None or not math.isfinite(value) else f"{value + 0.0:.{digits}g}"


def small(value: float | None) -> str:
    """An error or a gap, of which only the magnitude matters."""
    return number(value) if not value else f"{value:.1e}"


def strict(value: Any) -> Any:
    """As JSON allows it: plain lists and dicts, with None for NaN and infinity."""
    if isinstance(value, Mapping):
        return {key: strict(item) for key, item in value.items()}
    if hasattr(value, "tolist"):
        value = value.tolist()
    if isinstance(value, list | tuple):
        return [strict(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value
