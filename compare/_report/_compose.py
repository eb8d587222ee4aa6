"""Join chapters into one document, in which the text leads to each table and figure."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from itertools import groupby

from epicontrol import Problem
from epicontrol._display import (
    Block,
    Heading,
    Inline,
    Math,
    Notation,
    Paragraph,
    Picture,
    Reference,
    Table,
    numbered,
    with_names_set,
)  # fmt: skip
from epicontrol._problem import label_of, spec_of

# The report's own text uses these symbols: the time, R0 and its matrices, the Hamiltonian and the equilibria.
_OURS = {"t": "t", "R0": r"\mathcal{R}_0", "F": "F", "V": "V", "H": "H"} | {f"E{n}": f"E_{{{n}}}" for n in range(20)}


def composed(problem: Problem, chapters: Mapping[str, Sequence[Block]]) -> list[Block]:
    names = _names_to_typeset(problem)
    blocks: list[Block] = []
    for title, chapter in chapters.items():
        body = [_nested(block) for block in chapter if not (isinstance(block, Heading) and block.level == 1)]
        blocks.append(Heading(title))
        blocks += [with_names_set(block, names) for block in _introduced(body)]
    return numbered([Heading(problem.title or label_of(problem), level=1), *blocks])


def _names_to_typeset(problem: Problem) -> dict[str, Math]:
    """Return the symbols by their text. A name that is a plain lower-case word is left out, as prose may use it."""
    spec = spec_of(problem)
    notation = Notation(spec)
    names = {text: Math.of(text, latex) for text, latex in _OURS.items()}
    declared = [*spec.parameters, *spec.inputs, *spec.states, *spec.controls, *spec.definitions]
    for name in (*declared, *spec.annotations.families):
        symbol = notation.name(name)
        upright = symbol.latex.startswith((r"\mathrm", r"\text"))
        if not (upright and symbol.text.isalpha() and symbol.text.islower()):
            names[symbol.text] = symbol
    return names


def _nested(block: Block) -> Block:
    if isinstance(block, Picture):
        return replace(block, name=f"report-{block.name}")
    return replace(block, level=3) if isinstance(block, Heading) else block


def _introduced(blocks: Sequence[Block]) -> Iterator[Block]:
    """Put a paragraph before each run of tables and figures, to say what they show."""
    for _, group in groupby(blocks, lambda block: isinstance(block, Table | Picture)):
        run = list(group)
        captioned = [block for block in run if isinstance(block, Table | Picture) and block.caption]
        if captioned:
            yield Paragraph.of(*(part for block in captioned for part in _pointer(block)))
        yield from run


def _pointer(block: Table | Picture) -> list[Inline]:
    """Make a sentence such as "Table 1 gives the states." from the first words of the caption."""
    subject = block.caption.partition(". ")[0].partition(", with")[0].partition(", each")[0].removesuffix(".")
    verb = "gives" if isinstance(block, Table) else "shows"
    return [Reference(block.label), f" {verb} t{subject[1:]}. "]  # Every caption begins with "The".
