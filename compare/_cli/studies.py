"""The commands scan and uncertainty solve a problem many times."""

import os
from collections.abc import Callable, Sequence
from contextlib import ExitStack
from functools import partial
from typing import TYPE_CHECKING, Any

import click

from compare._cli import options
from compare._cli.output import complain, present, progress
from compare._commands import COMMANDS
from epicontrol import Problem, ProblemError
from epicontrol._problem import as_time

if TYPE_CHECKING:
    from compare._studies import Campaign, Study

_GRID = "NAME=FROM:TO:COUNT[:log]"


def _running(confirm: str) -> Callable[[options.Command], options.Command]:
    """Add the options that both commands share. `confirm` is the default of --confirm."""
    return options.several(
        options.number("--confirm", "SHARE", "The share of the samples that the other method solves too.", confirm),
        click.option("--jobs", type=click.IntRange(min=1), help="Local processes.  [default: one for each core]"),
        click.option("--scheduler", metavar="ADDRESS", help="Run on this Dask cluster instead."),
        options.changes(),
        options.solving("each sample"),
        options.as_json,
        click.option(
            "--out", metavar="DIR", help="Save each sample here as it arrives. The same command resumes the study."
        ),
    )


def _conduct(
    study: Callable[["Campaign"], "Study"],
    title: str,
    problem: Problem,
    *,
    confirm: float,
    jobs: int | None,
    scheduler: str | None,
    as_json: bool,
    out: str | None,
    **settings: Any,
) -> int:
    """Run the study in local processes or on a cluster, and print its result. Return the exit status."""
    from compare._studies import Campaign, cluster
    from compare._verdict import Settings

    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    with ExitStack() as running:

        def show(result: "Study") -> None:
            running.close()
            present(result, as_json)

        executor = running.enter_context(cluster(scheduler, partial(complain, "warning"))) if scheduler else None
        running.enter_context(progress(title))
        result = study(Campaign(problem, Settings.checked(**settings), confirm, jobs or cores, executor, out, show))
    if out is None:
        present(result, as_json)
    else:
        complain("saved", out)
    return int(not result._trustworthy())


def _grid(problem: Problem, name: str, text: str) -> Any:
    """Read FROM:TO:COUNT[:log], and return the grid's values. The ends may be dates."""
    import numpy as np

    from compare._studies import MOST_SAMPLES

    parts = [part.strip() for part in text.split(":")]
    scale = parts.pop().lower() if len(parts) == 4 else "linear"
    if len(parts) != 3 or scale not in ("log", "lin", "linear"):
        raise ProblemError(f"--vary {name}: expected {_GRID}, such as {name}=0.1:10:9:log")
    times = (as_time(problem, part) for part in parts)
    start, stop, count = (t if isinstance(t, float) else options.constant(t, f"--vary {name}") for t in times)
    if not (count.is_integer() and 1 <= count <= MOST_SAMPLES):
        raise ProblemError(f"--vary {name}: COUNT must be a whole number from 1 to the limit of {MOST_SAMPLES:,}")
    if scale == "log" and start * stop <= 0:
        raise ProblemError(f"--vary {name}: a logarithmic grid cannot reach or pass 0")
    spaced = np.geomspace if scale == "log" else np.linspace
    return spaced(start, stop, int(count))


@click.command()
@options.problem
@click.option(
    "--vary",
    multiple=True,
    required=True,
    metavar=_GRID,
    help="The grid of a parameter, an initial value or the horizon. Once or twice.",
)
@_running("10%")
def scan(name: str, vary: Sequence[str], changes: options.Changes, **choices: Any) -> int:
    """Solve over a grid of one or two parameters."""
    from compare._studies import scan_in

    problem = changes.applied(name)
    axes = {key: _grid(problem, key, text) for key, text in options.assignments(vary, "--vary", _GRID).items()}
    return _conduct(partial(scan_in, vary=axes), "scan", problem, **choices)


@click.command()
@options.problem
@options.sampling(COMMANDS["uncertainty"].samples)
@_running("5%")
def uncertainty(name: str, changes: options.Changes, **choices: Any) -> int:
    """Solve over the parameters' ranges, or over draws."""
    from compare._studies import uncertainty_in

    sampling = {key: choices.pop(key) for key in ("samples", "seed", "draws", "vary", "spread")}
    return _conduct(partial(uncertainty_in, **sampling), "uncertainty", changes.applied(name), **choices)
