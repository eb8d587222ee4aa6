"""Define the options that commands share, and turn what was typed into a problem."""

import os
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import wraps
from typing import Any

import click

from compare._cli.output import complain
from compare._verdict import DEFAULT_METHODS, METHODS
from epicontrol import Problem, ProblemError, catalog, load
from epicontrol._base import fold, nearest, quoted
from epicontrol._language import listed_names, read_value
from epicontrol._problem import from_bytes, label_of

Command = Callable[..., Any]


def several(*decorators: Callable[[Command], Command]) -> Callable[[Command], Command]:
    """Join decorators into one, as if they were stacked in this order."""

    def decorate(command: Command) -> Command:
        for decorator in reversed(decorators):
            command = decorator(command)
        return command

    return decorate


def constant(text: str, option: str) -> float:
    """Read a number as a problem file may have it, such as 1/7, or as a percentage."""
    from epicontrol._language import ExpressionError, parse
    from epicontrol._spec import value_or_cause

    try:
        parsed = parse(text.strip().removesuffix("%"))
        value = f"{quoted(text)} is not a number" if parsed.names else value_or_cause(parsed.sides[0], {})
    except ExpressionError as error:
        value = str(error)
    if isinstance(value, str):
        raise ProblemError(f"{option}: {value}")
    return value / 100 if text.strip().endswith("%") else value


def number(name: str, metavar: str, text: str, default: str | None = None) -> Callable[[Command], Command]:
    """Return an option whose value is read by `constant`. Its help is `text`."""

    def read(_context: click.Context, _option: click.Parameter, given: str | None) -> float | None:
        return None if given is None else constant(given, name)

    return click.option(
        name, metavar=metavar, default=default, show_default=default is not None, callback=read, help=text
    )


def assignments(typed: Sequence[str], option: str, form: str = "NAME=VALUE") -> dict[str, str]:
    found: dict[str, str] = {}
    for text in typed:
        name, equals, value = (part.strip() for part in text.partition("="))
        if not (name and equals and value):
            raise ProblemError(f"{option} {quoted(text)}: expected {form}")
        if fold(name) in map(fold, found):
            raise ProblemError(f"{option}: {quoted(name)} is given twice")
        found[name] = value
    return found


def listed(texts: Sequence[str]) -> list[str]:
    return [name for text in texts for name in listed_names(text)]


@dataclass(frozen=True)
class Changes:
    """These are the changes that the user asks for. They apply in the order --scenario, --set, --only."""

    scenario: str | None
    values: dict[str, Any]
    only: list[str] | None

    def applied(self, name: str) -> Problem:
        """Find the problem of that name, and return it with the changes. Print its warnings."""
        problem = find(name)
        if self.scenario is not None:
            problem = problem.scenario(self.scenario)
        warnings = problem.warnings
        if self.values:
            problem = problem.replace(self.values)
        for warning in dict.fromkeys((*warnings, *problem.warnings)):
            complain("warning", f"{label_of(problem)}: {warning}")
        return problem if self.only is None else problem.only(*self.only)


def find(name: str) -> Problem:
    """Load a problem file or a catalog problem. If both have that name, the file is taken."""
    entry, slash, scenario = name.partition("/")
    entry = entry.replace("_", "-").lower()
    if entry in catalog._NAMES and not os.path.isfile(name) and not name.endswith(".toml"):  # noqa: PTH113
        problem = from_bytes(catalog._source(entry), entry)
        return problem.scenario(scenario) if slash and scenario else problem
    if not os.path.lexists(name):
        alike = [name + ending for ending in (".toml", ".txt", ".toml.txt") if os.path.lexists(name + ending)]
        hint = f"; did you mean {quoted(alike[0])}?" if alike else nearest(name, catalog._NAMES)
        raise ProblemError(f"{name}: there is no such file, and no catalog problem of that name{hint}")
    return load(name)


_set_option = click.option(
    "--set",
    "values",
    multiple=True,
    metavar="NAME=VALUE",
    help="Change a parameter, an initial value or the horizon. Repeatable.",
)
_scenario_option = click.option("--scenario", metavar="NAME", help="Apply one of the file's scenarios first.")
_only_option = click.option("--only", multiple=True, metavar="u1,u2", help="Switch the other controls off.")


def changes(only: bool = True, scenario: bool = True) -> Callable[[Command], Command]:
    """Add --set, and --scenario and --only if asked for. The command receives them as one `Changes`."""

    def decorate(command: Command) -> Command:
        @wraps(command)
        def gathered(
            values: Sequence[str], scenario: str | None = None, only: Sequence[str] = (), **others: Any
        ) -> Any:
            typed = {name: read_value(text) for name, text in assignments(values, "--set").items()}
            return command(changes=Changes(scenario, typed, listed(only) if only else None), **others)

        added = [_set_option]
        if scenario:
            added.append(_scenario_option)
        if only:
            added.append(_only_option)
        return several(*added)(gathered)

    return decorate


def solving(limit: str = "the whole command", fitting: bool = False) -> Callable[[Command], Command]:
    """Add the options of a solve, or of a fit. The help says that --time-limit is for `limit`."""
    if fitting:
        default_methods = "shooting,collocation"
        methods_help = "One or both."
        judged = "-log L.  [default: 1e-6]"
    else:
        default_methods = ",".join(DEFAULT_METHODS)
        methods_help = f"Any of {', '.join(METHODS)}."
        judged = "the objective.  [default: 1e-6, or as near as it gets]"
    return several(
        click.option("--methods", default=default_methods, show_default=True, metavar="LIST", help=methods_help),
        number("--tol", "NUMBER", f"The relative error allowed in {judged}"),
        click.option(
            "--ipopt",
            type=click.Choice(["cyipopt", "bundled"]),
            help="The route to IPOPT.  [default: cyipopt if installed]",
        ),
        number("--time-limit", "SECONDS", f"Stop solving after this long, for {limit}."),
    )


def sampling(usual: int) -> Callable[[Command], Command]:
    return several(
        click.option(
            "--draws", metavar="FILE", help="A table with a column for each parameter and a row for each draw."
        ),
        click.option("--samples", type=int, help=f"How many to take.  [default: {usual}, or all the draws]"),
        click.option("--seed", type=int, default=0, show_default=True, help="The same seed gives the same samples."),
        number("--spread", "20%", "Sample this far around each value, instead of over its `range`."),
        click.option(
            "--vary",
            multiple=True,
            metavar="NAME,NAME",
            callback=lambda _, __, typed: listed(typed),
            help="The names to sample.  [default: all with a range or a column; with --spread, all parameters]",
        ),
    )


def _read_held_controls(_context: click.Context, _option: click.Parameter, typed: Sequence[str]) -> dict[str, float]:
    return {name: constant(text, f"--control {name}") for name, text in assignments(typed, "--control").items()}


problem = click.argument("name", metavar="PROBLEM")
as_json = click.option("--json", "as_json", is_flag=True, help="Print one JSON document.")
as_latex = click.option("--latex", "as_latex", is_flag=True, help="Print a LaTeX document.")
out = click.option("--out", metavar="DIR", help="Write the results into this folder.")
held_controls = click.option(
    "--control",
    "held",
    multiple=True,
    metavar="NAME=VALUE",
    callback=_read_held_controls,
    help="Hold a control at this value. Repeatable.  [default: off]",
)
