"""`report` writes the technical chapters of a paper, as one HTML file, as LaTeX and for Word."""

import warnings
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property

from compare._fit import Fit, fit_within
from compare._report._compose import composed
from compare._report._methods import methods as account
from compare._report._methods import references
from compare._report._model import model
from compare._store import Folder, PathLike, as_json, claim, header, versions
from compare._studies import Study, strategies_within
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
from epicontrol import Problem
from epicontrol._base import Budget, stage
from epicontrol._display import (
    Block,
    Json,
    Paragraph,
    Picture,
    Presentable,
    has_word,
    html_page,
    latex_document,
    small,
    word_document,
)
from epicontrol._problem import label_of, solvable_spec, spec_for, spec_of
from epicontrol._spec import ODE_FEATURES, Consumer
from epicontrol.analysis import _analyze_within, _reproduction_along
from indirect._audit import AUDIT, audit_within
from indirect._derivation import conditions_within

_REPORT = Consumer("the report", ODE_FEATURES)
_ALL_SUBSETS = 4  # Up to this many controls, every subset is tried. With more, each is tried alone, then all together.
_FIGURES = (
    "controls", "states", "costates", "constraints", "inputs", "fit-data", "fit-residuals", "fit-profiles",
    "analysis-flows", "analysis-sensitivity", "analysis-contour", "reproduction",
    "strategies-controls", "strategies-infected", "strategies-plane",
)  # fmt: skip
FILE_NAMES = [
    *(f"report-{name}.pdf" for name in _FIGURES),
    "report-problem.toml",
    "report.tex",
    "report.html",
    "report.docx",
    "report.json",
]


@dataclass(frozen=True, eq=False, repr=False)
class Report(Presentable):
    problem: Problem  # It has the estimates, if there is a fit.
    fit: Fit | None
    result: Comparison | None  # This is None if a fit gave no estimates, or left nothing to optimise.
    _chapters: dict[str, Presentable]  # These are the analysis, conditions, audit and so on, where they apply.
    _settings: Settings

    def _trustworthy(self) -> bool:
        if self.result is not None and self.result.solution is None:
            return False
        chapters = (self.fit, self._chapters.get("strategies"))
        return all(chapter._trustworthy() for chapter in chapters if isinstance(chapter, Study))

    def _data(self) -> Json:
        chapters = self._chapters | ({"fit": self.fit} if self.fit else {})
        solved = self.result._data() if self.result else {"results": []}
        return solved | {name: chapter._data() for name, chapter in chapters.items()}

    def _blocks(self) -> list[Block]:
        return self._composed

    @cached_property
    def _composed(self) -> list[Block]:
        result = self.result
        analysis = self._chapters.get("analysis")
        chapters = {name: chapter._blocks() for name, chapter in self._chapters.items()}
        estimates_used = [Paragraph("All other chapters use these estimates.")] if chapters else []
        methods = list(account(self.fit, analysis._data() if analysis else {}, result))
        shown = [*evidence(result), *_control_gaps(result), *remarks(result), *pictures(result)] if result else []
        parts = {
            "Model": list(model(self.problem)),
            "Fit to the data": self.fit and [*self.fit._blocks(), *estimates_used],
            "Analysis": chapters.get("analysis"),
            "Optimality conditions": chapters.get("conditions"),
            "Audit of the claimed conditions": chapters.get("audit"),
            "Methods": methods,
            "Results": [*shown, *chapters.get("effective_reproduction", ())],
            "Strategies": chapters.get("strategies"),
            "Software": [Paragraph.of(", ".join(f"{name} {version}" for name, version in versions().items()) + ".")],
            "References": references(methods),
        }
        return composed(self.problem, {title: blocks for title, blocks in parts.items() if blocks})

    @cached_property
    def _figure_files(self) -> dict[str, bytes]:
        from epicontrol._drawing import picture_files

        kinds = ("pdf", "svg", "png") if has_word() else ("pdf", "svg")
        return picture_files([block for block in self._blocks() if isinstance(block, Picture)], kinds)

    def to_html(self) -> str:
        """Return a page that needs no other file and no network."""
        return html_page(
            label_of(self.problem), self._blocks(), lambda picture: self._figure_files[f"{picture.name}.svg"]
        )

    def save(self, folder: PathLike) -> None:
        """Write report.html; report.tex with its figures, for pdflatex; and with the extra `word`, report.docx.

        If pandoc fails, the other files are still written, and a warning gives the cause.
        """
        warning = self._write(folder)
        if warning:
            warnings.warn(warning, stacklevel=2)

    def _write(self, folder: PathLike) -> str | None:
        """Write the files. Return a warning if the Word file could not be made."""
        problem = self.problem
        warning = None
        files = {name: data for name, data in self._figure_files.items() if name.endswith(".pdf")}
        files |= {
            "report-problem.toml": problem.to_toml().encode(),
            "report.tex": latex_document(self._blocks()).encode(),
        }
        if has_word():
            try:
                files["report.docx"] = word_document(
                    self._blocks(), lambda picture: self._figure_files[f"{picture.name}.png"]
                )
            except Exception as error:  # Pandoc is another program, and no failure of it may cost the other files.
                warning = _word_warning(error)
        document = (
            self.to_dict()
            | header("report")
            | {"stored": {"problem": encode_problem(problem), "settings": self._settings.stored()}}
        )
        Folder(folder).write(
            files | {"report.html": self.to_html().encode(), "report.json": as_json(document)}, obsolete=FILE_NAMES
        )
        return warning


def _word_warning(error: Exception) -> str:
    cause = " ".join(str(error).split())
    return (
        f"report.docx was not written, but the other files were. The cause: {cause}\n"
        "It needs a working pandoc 3, which this brings: pip install --upgrade --force-reinstall pypandoc-binary"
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
    """Fit, analyse, derive, audit, solve and compare strategies; and save it all in `out`, if that is given."""
    settings = Settings.checked(methods, tol, ipopt, time_limit)
    with claim(out, FILE_NAMES):
        with settings.solving() as budget:
            made = _compiled(problem, settings, budget)
        if out is not None:
            made.save(out)
    return made


def _compiled(problem: Problem, settings: Settings, budget: Budget) -> Report:
    spec = spec_for(_REPORT, problem)
    fitted = None
    if spec.annotations.fit:
        with stage("fit"):
            fitted = fit_within(problem, budget, settings.ipopt)
        if not fitted.estimates:
            return Report(problem, fitted, None, {}, settings)
        problem = fitted.problem
        if not (spec.controls and spec.has_objective):
            return Report(problem, fitted, None, {"analysis": _analyze_within(problem, budget)}, settings)
    spec = solvable_spec(problem, _REPORT)
    chapters: dict[str, Presentable] = {}
    with stage("analysis"):
        chapters["analysis"] = _analyze_within(problem, budget)
        chapters["conditions"] = conditions_within(problem, budget)
    if spec.annotations.has_claims and not AUDIT.refusal(spec.features):
        chapters["audit"] = audit_within(problem, budget)
    result = compared(problem, settings, budget)
    if result.solution:
        trajectories = {"optimal control": result.solution, "no control": result.uncontrolled}
        chapters["effective_reproduction"] = _reproduction_along(problem, trajectories, budget)
    free = spec.free_controls
    if free and result.solution:
        subsets = None if len(free) <= _ALL_SUBSETS else [*([name] for name in free), free]
        chapters["strategies"] = strategies_within(problem, subsets, settings, budget)
    return Report(problem, fitted, result, chapters, settings)


def _control_gaps(result: Comparison) -> Iterator[Block]:
    known = {name: gap for name, gap in result.control_gap.items() if gap is not None}
    families = spec_of(result.problem).bundles(known)
    gaps = []
    for name, members in families.items():
        largest = max(known[member] for member in members)
        gaps.append(f"{name}: {small(largest)}")
    if gaps:
        yield Paragraph(f"Root mean square gap between the methods' controls: {', '.join(gaps)}.")
