"""A document is a list of blocks. Every `str` in them is plain text, which the renderers escape."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True)
class Math:
    """A formula is held both as plain text and as LaTeX."""

    text: str
    pieces: tuple[str, ...]  # These are the LaTeX. A line may break between any two.

    @classmethod
    def of(cls, text: str, latex: str) -> "Math":
        return cls(text, (latex,))

    @property
    def latex(self) -> str:
        return " ".join(self.pieces)

    def inside(self, text: str, opening: str, closing: str) -> "Math":
        """Wrap the LaTeX in `opening` and `closing`, and put the plain text in place of the {} in `text`."""
        pieces = [opening + " " + self.pieces[0], *self.pieces[1:]]
        return Math(text.replace("{}", self.text, 1), (*pieces[:-1], pieces[-1] + " " + closing))


@dataclass(frozen=True)
class Sparkline:
    """A sparkline is a small curve in a table cell. Its values run from 0 to 1."""

    shares: tuple[float, ...]


Cell = str | Math | Sparkline


@dataclass(frozen=True)
class Heading:
    text: str
    level: int = 2


@dataclass(frozen=True)
class Reference:
    """A reference points to the table, figure or equations with this label."""

    label: str


@dataclass(frozen=True)
class Link:
    """A link replaces a reference once the blocks are numbered. It shows the number and leads to the anchor."""

    text: str
    anchor: str


Inline = str | Math | Reference | Link


@dataclass(frozen=True)
class Paragraph:
    text: str
    tone: str = ""  # This is "good", "doubtful", "bad" or empty.
    parts: Sequence[Inline] = ()  # A document shows these in place of the text. They may hold formulas and links.

    @classmethod
    def of(cls, *parts: Inline) -> "Paragraph":
        """Make a paragraph of exactly these parts. No word in them will be taken for a name and typeset."""
        text = "".join(part if isinstance(part, str) else getattr(part, "text", "") for part in parts)
        return cls(text, parts=parts)


@dataclass(frozen=True)
class Table:
    header: Sequence[Cell]
    rows: Sequence[Sequence[Cell]]
    align: str  # This has l or r for each column. The last letter repeats.
    caption: str = ""  # Only a document shows the caption. It begins with "The".
    number: int = 0

    @property
    def label(self) -> str:
        return self.caption

    def side(self, column: int) -> str:
        return self.align[min(column, len(self.align) - 1)]


@dataclass(frozen=True)
class EquationBlock:
    rows: Sequence[tuple[Math, str, Math]]  # Each row has a left side, a relation and a right side.
    label: str = ""
    number: int = 0  # This is the number of the first row.


@dataclass(frozen=True)
class Picture:
    name: str  # This is the name of its file, without the extension.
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
    """Write an error or a gap to two digits, since only its magnitude matters."""
    return number(value) if not value else f"{value:.1e}"


def strict(value: Any) -> Any:
    """Convert a value to strict JSON data: plain lists and dicts, with None for NaN and infinity."""
    if isinstance(value, Mapping):
        return {key: strict(item) for key, item in value.items()}
    if hasattr(value, "tolist"):
        value = value.tolist()
    if isinstance(value, list | tuple):
        return [strict(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value
