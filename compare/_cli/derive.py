"""The commands analyze, conditions and audit do the algebra that a paper would show."""

from collections.abc import Callable
from typing import TypeVar

import click

from compare._cli import options
from compare._cli.output import complain, present, progress
from compare._store import Folder, claim, header
from compare._store import as_json as json_bytes
from epicontrol import Problem, ProblemError
from epicontrol._display import Picture, Presentable

Result = TypeVar("Result", bound=Presentable)
_forms = options.several(options.as_json, options.as_latex, options.out)
_FIGURES = [
    f"analysis-{plot}.{ending}"
    for plot in ("bifurcation", "flows", "sensitivity", "contour")
    for ending in ("png", "pdf")
]


def _derive(
    kind: str, problem: Problem, work: Callable[[], Result], as_json: bool, as_latex: bool, out: str | None
) -> Result:
    """Do the work and print its result. Save it too if `out` names a folder."""
    if as_json and as_latex:
        raise ProblemError("give --json or --latex, not both; --out writes both")
    names = [f"{kind}-problem.toml", f"{kind}.tex", f"{kind}.json"]
    if kind == "analysis":
        names += _FIGURES
    with claim(out, names):
        with progress(kind):
            result = work()
        present(result, as_json, as_latex)
        if out is not None:
            _save(kind, problem, result, names, out)
    return result


def _save(kind: str, problem: Problem, result: Presentable, names: list[str], out: str) -> None:
    """The first three `names` are those of the problem file, the LaTeX document and the JSON document."""
    from epicontrol._display import latex_document
    from epicontrol._drawing import picture_files

    blocks = result._blocks()
    pictures = [block for block in blocks if isinstance(block, Picture)]
    texts = (problem.to_toml().encode(), latex_document(blocks).encode(), json_bytes(result.to_dict() | header(kind)))
    Folder(out).write(picture_files(pictures) | dict(zip(names, texts, strict=False)), obsolete=names)
    complain("saved", out)


@click.command()
@options.problem
@options.held_controls
@click.option(
    "--bifurcation", metavar="NAME[=FROM:TO]", help="Trace the equilibria over a parameter; --out draws them."
)
@click.option("--contour", metavar="NAME,NAME", help="The two parameters or controls over which --out draws R0.")
@options.changes(only=False)
@_forms
def analyze(
    name: str,
    held: dict[str, float],
    bifurcation: str | None,
    contour: str | None,
    changes: options.Changes,
    as_json: bool,
    as_latex: bool,
    out: str | None,
) -> int:
    """Work out R0, the equilibria and their stability."""
    problem = changes.applied(name)
    parameter, equals, ends = (bifurcation or "").partition("=")
    span = [options.constant(text, "--bifurcation") for text in ends.split(":")] if equals else None
    if span and len(span) != 2:
        raise ProblemError("--bifurcation: expected NAME, or NAME=FROM:TO")
    from epicontrol import analyze as work

    axes = None if contour is None else options.listed([contour])
    _derive(
        "analysis",
        problem,
        lambda: work(
            problem,
            held,
            bifurcation=parameter.strip() or None,
            span=(span[0], span[1]) if span else None,
            contour=axes,
        ),
        as_json,
        as_latex,
        out,
    )
    return 0


@click.command()
@options.problem
@options.changes()
@_forms
def conditions(name: str, changes: options.Changes, as_json: bool, as_latex: bool, out: str | None) -> int:
    """Derive Pontryagin's conditions."""
    problem = changes.applied(name)
    import indirect

    _derive("conditions", problem, lambda: indirect.conditions(problem), as_json, as_latex, out)
    return 0


@click.command()
@options.problem
@options.changes(only=False)
@_forms
def audit(name: str, changes: options.Changes, as_json: bool, as_latex: bool, out: str | None) -> int:
    """Check a hand derivation, given under [claimed]."""
    problem = changes.applied(name)
    import indirect

    result = _derive("audit", problem, lambda: indirect.audit(problem), as_json, as_latex, out)
    return 0 if result.correct else 1
