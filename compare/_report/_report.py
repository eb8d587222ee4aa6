"""`report`: the technical chapters of a paper, as one HTML file and as LaTeX."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import indirect
from compare._store import Folder, PathLike, as_json, claim, header, versions
from compare._studies import Strategies, strategies
from compare._verdict import (
    DEFAULT_METHODS,
    Comparison,
    Settings,
    compared,
    encode_problem,
    evidence,
    pictures,
    remarks,
)
from epicontrol import Problem, analyze
from epicontrol._base import solving, stage
from epicontrol._display import (
    Block,
    Cell,
    Equations,
    Heading,
    Json,
    Math,
    Notation,
    Paragraph,
    Picture,
    Presentable,
    Table,
    html_page,
    latex_document,
    number,
    small,
)
from epicontrol._language import ZERO, Number, names_in
from epicontrol._problem import label_of, spec_of

_ALL_SUBSETS = 4  # controls; with more, each is tried alone and then all together
_FIGURES = (
    "controls", "states", "costates", "constraints", "strategies-controls", "strategies-infected", "strategies-plane",
)  # fmt: skip
FILE_NAMES = [
    *(f"report-{name}.pdf" for name in _FIGURES),
    "report-problem.toml",
    "report.tex",
    "report.html",
    "report.json",
]


@dataclass(frozen=True, eq=False, repr=False)
class Report(Presentable):
    result: Comparison
    _chapters: dict[str, Presentable]  # analysis, conditions, and where they apply audit and strategies

    def _trustworthy(self) -> bool:
        study = self._chapters.get("strategies")
        return self.result.solution is not None and (not isinstance(study, Strategies) or study._trustworthy())

    def _data(self) -> Json:
        return self.result._data() | {name: chapter._data() for name, chapter in self._chapters.items()}

    def _blocks(self) -> list[Block]:
        problem = self.result.problem
        chapters = {name: chapter._blocks()[1:] for name, chapter in self._chapters.items()}
        parts = {
            "Model": list(_model(problem)),
            "Analysis": chapters["analysis"],
            "Optimality conditions": chapters["conditions"],
            "Audit of the claimed conditions": chapters.get("audit"),
            "Results": [
                *evidence(self.result),
                *_control_gaps(self.result),
                *remarks(self.result),
                *pictures(self.result),
            ],
            "Strategies": chapters.get("strategies"),
            "Software": [Paragraph(", ".join(f"{name} {version}" for name, version in versions().items()) + ".")],
        }
        blocks: list[Block] = [Heading(problem.title or label_of(problem), 1)]
        for title, inner in parts.items():
            blocks += [Heading(title), *map(_nested, inner)] if inner else []
        return blocks

    @cached_property
    def _figure_files(self) -> dict[str, bytes]:
        from epicontrol._display import picture_files

        return picture_files([block for block in self._blocks() if isinstance(block, Picture)], ("pdf", "svg"))

    def to_html(self) -> str:
        """A page that needs no other file and no network."""
        return html_page(
            label_of(self.result.problem), self._blocks(), lambda picture: self._figure_files[f"{picture.name}.svg"]
        )

    def save(self, folder: PathLike) -> None:
        """Write report.html; and report.tex with its figures, for pdflatex."""
        problem = self.result.problem
        files = {name: data for name, data in self._figure_files.items() if name.endswith(".pdf")}
        files |= {
            "report-problem.toml": problem.to_toml().encode(),
            "report.tex": latex_document(self._blocks()).encode(),
        }
        document = (
            self.to_dict()
            | header("report")
            | {"stored": {"problem": encode_problem(problem), "settings": self.result._settings.stored()}}
        )
        Folder(folder).write(
            files | {"report.html": self.to_html().encode(), "report.json": as_json(document)}, obsolete=FILE_NAMES
        )


def report(
    problem: Problem,
    out: PathLike | None = None,
    *,
    methods: Sequence[str] = DEFAULT_METHODS,
    tol: float | None = None,
    ipopt: str | None = None,
    time_limit: float | None = None,
) -> Report:
    """Analyse, derive, audit, solve and compare strategies; and save it all in `out`, if that is given."""
    settings = Settings.checked(methods, tol, ipopt, time_limit)
    with claim(out, FILE_NAMES):
        with solving(time_limit):
            made = _compiled(problem, settings)
        if out is not None:
            made.save(out)
    return made


def _compiled(problem: Problem, settings: Settings) -> Report:
    spec = spec_of(problem)
    with stage("analysis"):
        chapters: dict[str, Presentable] = {"analysis": analyze(problem), "conditions": indirect.conditions(problem)}
    if spec.claimed_costates or spec.claimed_controls:
        chapters["audit"] = indirect.audit(problem)
    result = compared(problem, settings)
    free = [name for name, control in spec.controls.items() if not control.fixed]
    if free and result.solution:
        subsets = None if len(free) <= _ALL_SUBSETS else [*([name] for name in free), free]
        chapters["strategies"] = strategies(
            problem,
            subsets,
            methods=settings.methods,
            tol=settings.tol if settings.strict else None,
            ipopt=settings.ipopt,
        )
    return Report(result, chapters)


def _nested(block: Block) -> Block:
    if isinstance(block, Picture):
        return replace(block, name=f"report-{block.name}")
    return replace(block, level=3) if isinstance(block, Heading) else block


def _control_gaps(result: Comparison) -> Iterator[Block]:
    if gaps := [f"{name}: {small(gap)}" for name, gap in result.control_gap.items() if gap is not None]:
        yield Paragraph(f"Root mean square gap between the methods' controls: {', '.join(gaps)}.")


def _model(problem: Problem) -> Iterator[Block]:
    spec = spec_of(problem)
    notation = Notation(spec)
    end = f"a free end between {spec.earliest_end:g} and {spec.end:g}" if spec.free_end else f"{spec.end:g}"
    yield from [Paragraph(f"Source: {problem.source}.")] * bool(problem.source)
    yield Paragraph(f"Time{f' ({problem.time_unit})' * bool(problem.time_unit)} runs from {spec.start:g} to {end}.")
    yield Equations([(notation.rate(name), "=", notation(rate)) for name, rate in spec.dynamics.items()])
    if spec.definitions:
        yield from (
            Paragraph("with"),
            Equations([(notation.name(name), "=", notation(e)) for name, e in spec.definitions.items()]),
        )
    yield Paragraph(f"The objective is to {'minimise' if spec.sign > 0 else 'maximise'}")
    yield Equations([(Math.of("J", notation.unused("J", r"\mathcal{J}")), "=", _objective(problem, notation))])
    if spec.constraints:
        wraps = {
            "path": ("{}", "", ""),
            "terminal": ("{} at the end", r"\bigl[", r"\bigr]_{t = t_f}"),
            "integral": _integral(problem),
        }
        yield Paragraph("subject to")
        yield Equations(
            [
                (notation(c.left).inside(*wraps[c.kind]), c.relation, notation(c.right))
                for c in spec.constraints.values()
            ]
        )
    for kind, heading, quantities in (("state", "initial value", spec.states), ("parameter", "value", spec.parameters)):
        rows: list[list[Cell]] = [
            [
                notation.name(name),
                number(q.value, 8),
                notation(q.formula) if names_in(q.formula) else "",
                q.unit,
                q.label,
            ]
            for name, q in quantities.items()
        ]
        yield from _without_blanks([kind, heading, "from", "unit", "meaning"], rows)
    rows = [
        [notation.name(name), f"{u.lower:g} to {u.upper:g}", number(u.hold) * bool(u.hold), u.unit, u.label]
        for name, u in spec.controls.items()
    ]
    yield from _without_blanks(["control", "bounds", "held for", "unit", "meaning"], rows)


def _integral(problem: Problem) -> tuple[str, str, str]:
    spec = spec_of(problem)
    start, end = (Notation(spec)(Number(time)).latex for time in problem.horizon)
    return "integral of ({}) dt", rf"\int_{{{start}}}^{{{'t_f' if spec.free_end else end}}} \bigl(", r"\bigr) \, dt"


def _objective(problem: Problem, notation: Notation) -> Math:
    spec = spec_of(problem)
    running = notation(spec.running).inside(*_integral(problem))
    terminal = notation(spec.terminal).inside("({}) at the end", r"\bigl[", r"\bigr]_{t = t_f}")
    if ZERO in (spec.running, spec.terminal):
        return running if spec.terminal == ZERO else terminal
    return Math(f"{running.text} + {terminal.text}", (*running.pieces, *terminal.inside("{}", "+", "").pieces))


def _without_blanks(header: list[str], rows: list[list[Cell]]) -> Iterator[Table]:
    used = [index for index in range(len(header)) if any(row[index] for row in rows)]
    if rows:
        yield Table([header[index] for index in used], [[row[index] for index in used] for row in rows], "lrl")
