"""Gather the commands into one group, and give each kind of ending its exit status."""

import os
import sys
from collections.abc import Sequence
from difflib import get_close_matches

import click

from compare._cli import derive, files, solve, studies
from compare._cli.output import complain, lost_output, prepare_streams, writing_to
from compare._commands import COMMANDS
from epicontrol import ProblemError, SolveError, catalog

_DEFINED = {
    member.name: member
    for module in (derive, files, solve, studies)
    for member in vars(module).values()
    if isinstance(member, click.Command)
}


class _Commands(click.Group):
    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(self.commands)

    def parse_args(self, ctx: click.Context, args: list[str]) -> list[str]:
        """Assume `run` if no command is given, unless the first word looks like a misspelt command."""
        first = args[0] if args else ""
        if first in (*self.commands, "-h", "--help", "--version"):
            return super().parse_args(ctx, args)
        close = get_close_matches(first, self.commands, n=1, cutoff=0.75)
        if close and first.isalpha() and first not in catalog._NAMES and not os.path.exists(first):  # noqa: PTH110
            raise click.UsageError(f"there is no command or file `{first}`; did you mean `{close[0]}`?", ctx)
        return super().parse_args(ctx, ["run", *args])


@click.group(
    cls=_Commands,
    commands=[_DEFINED[name] for name in COMMANDS],
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
)
@click.version_option(package_name="epicontrol")
def commands() -> None:
    """Optimal control of epidemic models, solved by independent methods and compared.

    With no command, `run` is meant. PROBLEM is a file, or a catalog name such as zika or sir/L2.

    Exit status 0: done and trustworthy. 1: the methods disagree or failed, or an audit found a fault. 2: bad input.
    """


def execute(arguments: Sequence[str] | None = None) -> int:
    """Run a command, and return its exit status.

    By default click takes the process's own arguments. Only then does it expand `*.toml` and `~` on Windows.
    """
    prepare_streams()
    for name in ("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS"):  # The systems are small, and workers inherit this.
        os.environ.setdefault(name, "1")
    with writing_to(sys.stdout):
        status = _status_of(arguments)
    error = lost_output()
    if error:
        complain("error", f"the output could not be written: {error.strerror or error}")
        return 2
    return status


def _status_of(arguments: Sequence[str] | None) -> int:
    try:
        return int(commands.main(arguments, standalone_mode=False) or 0)
    except click.ClickException as error:
        with writing_to(sys.stderr):
            error.show()
        return 2
    except click.Abort:
        raise KeyboardInterrupt from None
    except (ProblemError, SolveError) as error:
        complain("error", str(error))
        return 2 if isinstance(error, ProblemError) else 1
    except OSError as error:  # This can come from click's own printing of the help.
        complain("error", str(error))
        return 2
    except MemoryError:
        complain("error", "out of memory; try a larger --tol or a smaller model")
        return 1
