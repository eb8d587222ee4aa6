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

_OURS = {"t": "t", "R0": r"\mathcal{R}_0", "F": "F", "V": "V", "H": "H"} | {f"E{n}": f"E_{{{n}}}" for n in range(20)}


def composed(problem: Problem, chapters: Mapping[str, Sequence[Block]]) -> list[Block]:
    spec, blocks = spec_of(problem), list[Block]()
    declared = [*spec.parameters, *spec.inputs, *spec.states, *spec.controls, *spec.definitions]
    symbols = map(Notation(spec).name, (*declared, *spec.annotations.families))
    names = {text: Math.of(text, latex) for text, latex in _OURS.items()}
    names |= {
        it.text: it
        for it in symbols
        if not (it.text.isalpha() and it.text.islower() and it.latex.startswith((r"\mathrm", r"\text")))
    }
    for title, inner in chapters.items():
        own = [_nested(block) for block in inner if not (isinstance(block, Heading) and block.level == 1)]
        blocks += [Heading(title), *(with_names_set(block, names) for block in _introduced(own))]
    return numbered([Heading(problem.title or label_of(problem), 1), *blocks])


def _nested(block: Block) -> Block:
    if isinstance(block, Picture):
        return replace(block, name=f"report-{block.name}")
    return replace(block, level=3) if isinstance(block, Heading) else block


def _introduced(blocks: Sequence[Block]) -> Iterator[Block]:
    for _, run in groupby(blocks, lambda block: isinstance(block, Table | Picture)):
        own = list(run)
        if shown := [block for block in own if isinstance(block, Table | Picture) and block.caption]:
            yield Paragraph.of(*(part for block in shown for part in _pointer(block)))
        yield from own


def _pointer(block: Table | Picture) -> list[Inline]:
    """From the first words of its caption."""
    subject = block.caption.partition(". ")[0].partition(", with")[0].partition(", each")[0].removesuffix(".")
    return [Reference(block.label), f" {'gives' if isinstance(block, Table) else 'shows'} t{subject[1:]}. "]
