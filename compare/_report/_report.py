"""`report`: the technical chapters of a paper, as one HTML file and as LaTeX."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import indirect
from compare._report._model import model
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
    Heading,
    Json,
    Paragraph,
    Picture,
    Presentable,
    html_page,
    latex_document,
    small,
)
from epicontrol._problem import label_of, solvable_spec, spec_of

_ALL_SUBSETS = 4  # controls; with more, each is tried alone and then all together
_FIGURES = (
    "controls", "states", "costates", "constraints", "inputs",
    "strategies-controls", "strategies-infected", "strategies-plane",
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
            "Model": list(model(problem)),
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
    spec = solvable_spec(problem)
    with stage("analysis"):
        chapters: dict[str, Presentable] = {"analysis": analyze(problem), "conditions": indirect.conditions(problem)}
    if (spec.claimed_costates or spec.claimed_controls) and not spec.peak and not spec.gradual:
        chapters["audit"] = indirect.audit(problem)
    result = compared(problem, settings)
    free = spec.free_controls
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
    known = {name: gap for name, gap in result.control_gap.items() if gap is not None}
    families = spec_of(result.problem).bundles(known)
    if gaps := [f"{name}: {small(max(known[member] for member in own))}" for name, own in families.items()]:
        yield Paragraph(f"Root mean square gap between the methods' controls: {', '.join(gaps)}.")
