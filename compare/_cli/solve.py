"""Define the commands run, simulate, fit, robust, strategies, scenarios and report."""

import time
from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, Any

import click

import compare
from compare._cli import options
from compare._cli.output import complain, emit, emit_blocks, emit_json, present, progress
from compare._commands import COMMANDS
from compare._store import Folder, claim
from compare._verdict import Settings
from epicontrol import Problem, ProblemError
from epicontrol._base import solving
from epicontrol._display import JSON_FORMAT, Block, Heading, Paragraph, Table, small
from epicontrol._problem import label_of, solvable_spec

if TYPE_CHECKING:
    from compare._studies import Study

_CATALOG = ("zika", "zika-printed", "malaria", "dengue", "sir/L1", "sir/L2", "sir/L3")


@click.command()
@click.argument("names", nargs=-1, metavar="[PROBLEM]...")
@options.changes()
@options.solving()
@options.as_json
@options.out
def run(names: Sequence[str], changes: options.Changes, as_json: bool, out: str | None, **choices: Any) -> int:
    """Solve by each method, and compare.

    With no PROBLEM, the whole catalog is solved.
    """
    settings = Settings.checked(**choices)
    problems, errors = _read_all(names or _CATALOG, changes)
    if not problems:
        if as_json and len(errors) > 1:
            emit_json({"format": JSON_FORMAT, "results": [], "errors": errors})
        return 2
    from compare._verdict import comparison_names, save_comparisons

    with claim(out, comparison_names(problems)):
        results, stopped = _solve_all(problems, settings, errors, shown=not as_json)
        if as_json and (results or len(errors) > 1):
            emit_json(
                {
                    "format": JSON_FORMAT,
                    "results": [result.to_dict()["results"][0] for result in results],
                    "errors": errors,
                }
            )
        elif len(results) > 1:
            emit_blocks(_overview(results))
        if out is not None and results:
            with progress("saving"):
                save_comparisons(results, out)
            complain("saved", out)
    if stopped:
        raise KeyboardInterrupt
    if errors:
        return 2
    return 0 if all(result.solution for result in results) else 1


def _read_all(names: Sequence[str], changes: options.Changes) -> tuple[list[Problem], list[dict[str, str]]]:
    """Return the problems that can be solved, and the errors of the rest. One bad file does not stop the others."""
    from epicontrol._simulation import REPLAY

    problems, errors = [], []
    for name in names:
        try:
            problem = changes.applied(name)
            solvable_spec(problem, REPLAY)
            problems.append(problem)
        except ProblemError as error:
            complain("error", str(error))
            errors.append({"problem": name, "message": str(error)})
    return problems, errors


def _solve_all(
    problems: Sequence[Problem], settings: Settings, errors: list[dict[str, str]], shown: bool
) -> tuple[list["compare.Comparison"], bool]:
    """Return the results, and whether Ctrl-C cut them short. Append the error of any refused problem to `errors`."""
    from compare._verdict import Interrupted, compared

    settings.load_methods()
    results = []
    stopped = False
    started = time.monotonic()
    for problem in problems:
        seconds_left = settings.time_limit and max(settings.time_limit - (time.monotonic() - started), 1e-9)
        try:
            with progress(label_of(problem)), solving(seconds_left) as budget:
                results.append(compared(problem, settings, budget))
        except Interrupted as interruption:
            results.append(interruption.result)
            stopped = True
        except ProblemError as error:
            complain("error", f"{label_of(problem)}: {error}")
            errors.append({"problem": label_of(problem), "message": str(error)})
            continue
        if shown:
            blank_line = [Paragraph("")] if len(problems) > 1 else []
            emit_blocks([*results[-1]._blocks(), *blank_line])
        if stopped:
            break
    return results, stopped


def _overview(results: Sequence["compare.Comparison"]) -> list[Block]:
    from compare._verdict import uncontrolled_cell, written

    methods = list(results[0].solutions)
    rows = []
    for result in results:
        objectives = [
            written(result, solution.objective, 10) if solution.status == "converged" else "-"
            for solution in result.solutions.values()
        ]
        gap = small(result.objective_gap)
        rows.append([label_of(result.problem), uncontrolled_cell(result, 8), *objectives, gap, result.verdict])
    return [
        Heading("Summary", 1),
        Table(["problem", "no control", *methods, "gap", "verdict"], rows, "lr" + "r" * len(methods) + "rl"),
    ]


def _study(kind: type["Study"], work: Callable[[], "Study"], as_json: bool, out: str | None) -> int:
    """Do the work, print its result, and save it if `out` names a folder. Return the exit status."""
    with claim(out, kind._file_names()):
        with progress(kind._KIND):
            result = work()
        present(result, as_json)
        if out is not None:
            with progress("saving"):
                result.save(out)
            for warning in result._late_warnings():
                complain("warning", warning)
            complain("saved", out)
    return int(not result._trustworthy())


@click.command()
@options.problem
@options.held_controls
@options.changes(only=False)
@options.as_json
@options.out
def simulate(name: str, held: dict[str, float], changes: options.Changes, as_json: bool, out: str | None) -> int:
    """Run the model forward, with the controls off or constant."""
    problem = changes.applied(name)
    from compare._studies import Simulation, simulation

    return _study(Simulation, lambda: simulation(problem, held), as_json, out)


@click.command()
@options.problem
@options.changes(only=False)
@options.solving(fitting=True)
@options.as_json
@options.out
def fit(name: str, changes: options.Changes, as_json: bool, out: str | None, **choices: Any) -> int:
    """Estimate parameters from the data under [fit]."""
    problem = changes.applied(name)
    from compare._fit import Fit

    return _study(Fit, lambda: compare.fit(problem, **choices), as_json, out)


@click.command()
@options.problem
@options.sampling(COMMANDS["robust"].samples)
@options.changes()
@options.solving()
@options.as_json
@options.out
def robust(name: str, changes: options.Changes, as_json: bool, out: str | None, **choices: Any) -> int:
    """Find the one plan that is best on average over draws."""
    problem = changes.applied(name)
    from compare._robust import Robust

    return _study(Robust, lambda: compare.robust(problem, **choices), as_json, out)


@click.command()
@options.problem
@click.option(
    "--strategy",
    "subsets",
    multiple=True,
    metavar="u1,u2",
    help="Solve this subset. Repeatable.  [default: every subset]",
)
@options.changes()
@options.solving()
@options.as_json
@options.out
def strategies(
    name: str, subsets: Sequence[str], changes: options.Changes, as_json: bool, out: str | None, **choices: Any
) -> int:
    """Compare subsets of the controls by cost-effectiveness."""
    problem = changes.applied(name)
    from compare._studies import Strategies

    return _study(Strategies, lambda: compare.strategies(problem, subsets, **choices), as_json, out)


@click.command()
@options.problem
@click.option(
    "--scenario", "chosen", multiple=True, metavar="NAME", help="Solve this scenario. Repeatable.  [default: all]"
)
@options.changes(scenario=False)
@options.solving()
@options.as_json
@options.out
def scenarios(
    name: str, chosen: Sequence[str], changes: options.Changes, as_json: bool, out: str | None, **choices: Any
) -> int:
    """Show the file's scenarios side by side.

    --set changes the base problem; a scenario's own values go before it.
    """
    problem = changes.applied(name)
    from compare._studies import Scenarios

    names: list[str] = []
    for text in chosen:  # A scenario's exact name is never split at commas.
        names += [text] if text in problem.scenarios else options.listed([text])
    return _study(Scenarios, lambda: compare.scenarios(problem, names, **choices), as_json, out)


@click.command()
@options.problem
@options.changes()
@options.solving()
@options.as_json
@click.option("--out", metavar="DIR", required=True, help="Write report.html, .tex and .docx into this folder.")
def report(name: str, changes: options.Changes, as_json: bool, out: str, **choices: Any) -> int:
    """Write it all up, as HTML, LaTeX and Word."""
    problem = changes.applied(name)
    from compare._report import FILE_NAMES
    from epicontrol._display import WITHOUT_WORD, has_word

    with claim(out, FILE_NAMES):
        with progress("report"):
            made = compare.report(problem, **choices)
        if as_json:
            emit_json(made.to_dict())
        else:
            emit_blocks([block for part in (made.fit, made.result) if part for block in part._blocks()])
        with progress("saving"):
            word_warning = made._write(out)
    if word_warning:
        complain("warning", word_warning)
    if not as_json:
        advice = f"Open {Folder(out).path / 'report.html'}, or run pdflatex twice on report.tex in that folder."
        if not has_word():
            advice += f" {WITHOUT_WORD}"
        elif not word_warning:
            advice += " report.docx is for Word."
        emit(advice)
    elif not has_word():
        complain("note", WITHOUT_WORD)
    return int(not made._trustworthy())
