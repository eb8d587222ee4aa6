"""These are the user's choices of how problems are to be solved."""

from collections.abc import Collection, Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass

from compare._verdict._methods import DEFAULT_METHODS, METHODS
from epicontrol import ProblemError
from epicontrol._base import Budget, check_settings, nearest, quoted, solving


@dataclass(frozen=True)
class Settings:
    methods: tuple[str, ...] = DEFAULT_METHODS
    tol: float = 1e-6
    ipopt: str | None = None
    time_limit: float | None = None
    strict: bool = True  # The user gave `tol`, so no answer may miss it.

    @classmethod
    def checked(
        cls,
        methods: Sequence[str],
        tol: float | None,
        ipopt: str | None,
        time_limit: float | None,
        known: Collection[str] = METHODS,
    ) -> "Settings":
        strict = tol is not None
        tol = cls.tol if tol is None else tol
        names = [name.strip() for name in methods.split(",")] if isinstance(methods, str) else list(methods)
        for name in names or [""]:
            if not isinstance(name, str) or name not in known:
                raise ProblemError(f"there is no method {quoted(name)}{nearest(str(name), known)}")
        check_settings(tol, time_limit)
        if ipopt is not None:
            from transcription._solver import choose_route

            choose_route(ipopt)
        return cls(tuple(dict.fromkeys(names)), float(tol), ipopt, time_limit and float(time_limit), strict)

    def stored(self) -> dict[str, object]:
        return {"methods": self.methods, "tol": self.tol, "ipopt": self.ipopt, "time_limit": self.time_limit}

    def load_methods(self) -> None:
        """Import the methods now, so that this does not count against a time limit."""
        for name in self.methods:
            with suppress(Exception):  # The error comes again when the method is run, as that method's failure.
                METHODS[name].make(self.tol, self.ipopt)

    @contextmanager
    def solving(self) -> Iterator[Budget]:
        """Open the budget for solves with these settings."""
        self.load_methods()
        with solving(self.time_limit) as budget:
            yield budget
