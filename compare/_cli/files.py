"""The commands list, new and app solve nothing themselves."""

import json
import os
import re
from importlib import resources, util
from pathlib import Path
from typing import Any

import click

from compare._cli import options
from compare._cli.output import complain, emit_blocks, emit_json
from epicontrol import Problem, ProblemError, catalog, load
from epicontrol._base import nearest, quoted
from epicontrol._display import JSON_FORMAT, Table
from epicontrol._language import commented, starter, to_complete
from epicontrol._problem import from_bytes

_NUMERAL = re.compile(r"(0|[1-9][0-9]{0,14})(\.[0-9]+)?")  # Such a value is written to the file without quotes.
# These settings of Streamlit keep the page to this computer, and turn off what only its developer would need.
_PRIVATE = {"server.address": "127.0.0.1", "browser.serverAddress": "127.0.0.1", "browser.gatherUsageStats": "false"}
_PLAIN = {
    "server.showEmailPrompt": "false",
    "server.fileWatcherType": "none",
    "server.maxUploadSize": "200",
    "client.toolbarMode": "minimal",
}


@click.command("list")
@options.as_json
def list_catalog(as_json: bool) -> int:
    """Show the catalog of published models."""
    problems = [catalog._build(name) for name in catalog._NAMES]
    if as_json:
        rows = [
            {
                "name": problem.name,
                "title": problem.title,
                "source": problem.source,
                "states": list(problem.states),
                "controls": list(problem.controls),
                "scenarios": problem.scenarios,
            }
            for problem in problems
        ]
        emit_json({"format": JSON_FORMAT, "problems": rows})
    else:
        cells = [_catalog_row(problem) for problem in problems]
        emit_blocks([Table(["name", "states", "controls", "model", "scenarios"], cells, "lrrl")])
    return 0


def _catalog_row(problem: Problem) -> list[str]:
    sizes = [str(len(problem.states)), str(len(problem.controls))]
    return [problem.name, *sizes, problem.title, " ".join(problem.scenarios)]


def _imported(path: str, values: dict[str, Any]) -> str:
    """Return the text of a problem file for the model at `path`. If it has no controls, add some to fill in."""
    read = load(path)
    # A published model often has idle parameters. One matters only if the user has just set it.
    idle = {note for note in read.warnings if "nothing uses" in note}
    idle -= {note for name in values for note in idle if note.startswith(f"parameters.{name}:")}
    notes = [note for note in read.warnings if note not in idle]
    for note in notes:
        complain("note", note)
    problem = read.replace(values)
    if problem.controls:
        return commented(problem.to_toml())
    likely_infected = (name for name in problem.states if re.match(r"(?i)i(nf|_|$|\d)", name))
    first_state = next(iter(problem.states))
    return to_complete(problem.to_toml(), notes, next(likely_infected, first_state))


def _number_if_numeral(value: Any) -> Any:
    return json.loads(str(value)) if _NUMERAL.fullmatch(str(value)) else value


def _starting_text(source: str | None, typed: dict[str, Any]) -> str:
    """Return the text of a new problem file. The `source` is a file, a catalog name, or None for the starter."""
    values = {name: _number_if_numeral(value) for name, value in typed.items()}
    if source is not None and (Path(source).suffix or os.path.isfile(source)):  # noqa: PTH113
        return _imported(source, values)
    if source is not None and source.replace("_", "-") not in catalog._NAMES:
        raise ProblemError(f"there is no catalog problem {quoted(source)}{nearest(source, catalog._NAMES)}")
    text = starter() if source is None else commented(catalog._source(source.replace("_", "-")).decode())
    return commented(from_bytes(text.encode(), source).replace(values).to_toml()) if values else text


@click.command()
@click.argument("file")
@click.option("--from", "source", metavar="NAME|MODEL.xml", help="Start from this catalog model, or SBML file.")
@options.changes(only=False, scenario=False)
def new(file: str, source: str | None, changes: options.Changes) -> int:
    """Write a commented problem file to start from."""
    text = _starting_text(source, changes.values)
    try:
        with Path(file).open("x", encoding="utf-8") as stream:
            stream.write(text)
    except FileExistsError:
        raise ProblemError(f"{file} exists already, and is left as it is; choose another name") from None
    except (OSError, ValueError) as error:
        raise ProblemError(f"{file}: cannot be written: {getattr(error, 'strerror', error)}") from None
    complain("saved", f"{file}; edit it, then run: python -m compare {file}")
    return 0


@click.command()
@click.option("--port", type=click.IntRange(1, 65535), default=8501, show_default=True, help="The port on 127.0.0.1.")
@click.option("--no-browser", is_flag=True, help="Do not open a browser.")
def app(port: int, no_browser: bool) -> int:
    """Open the web page, for this computer only."""
    if util.find_spec("streamlit") is None:
        raise ProblemError('the web page needs Streamlit; in the folder of epicontrol, run: pip install ".[app]"')
    from streamlit.web.cli import main

    settings = _PRIVATE | _PLAIN | {"server.port": str(port)}
    if no_browser:
        settings["server.headless"] = "true"
    script = resources.files("compare").joinpath("_app", "page.py")
    main(["run", str(script), *(f"--{key}={value}" for key, value in settings.items())], standalone_mode=False)
    return 0
