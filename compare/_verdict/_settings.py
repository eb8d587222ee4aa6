"""How problems are to be solved, and the one place that calls the methods."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from importlib import import_module
from typing import TYPE_CHECKING

from epicontrol import Problem, ProblemError
from epicontrol._base import check_settings, nearest, quoted

if TYPE_CHECKING:
    from epicontrol import Solution

METHODS = ("direct", "sweep", "bvp")
DEFAULT_METHODS = METHODS[:2]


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
        known: Sequence[str] = METHODS,
    ) -> "Settings":
        tol, strict = (cls.tol, False) if tol is None else (tol, True)
        names = [name.strip() for name in methods.split(",")] if isinstance(methods, str) else list(methods)
        for name in names or [""]:
            if name not in known:
                raise ProblemError(f"there is no method {quoted(name)}{nearest(str(name), known)}")
        check_settings(tol, time_limit)
        if ipopt is not None:
            from transcription._solver import choose_route

            choose_route(ipopt)
        return cls(tuple(dict.fromkeys(names)), float(tol), ipopt, time_limit and float(time_limit), strict)

    def stored(self) -> dict[str, object]:
        return {"methods": self.methods, "tol": self.tol, "ipopt": self.ipopt, "time_limit": self.time_limit}

    def load_methods(self) -> None:
        """Import them now, so that the time limit is spent on solving."""
        for method in self.methods:
            with suppress(Exception):  # It comes again in `solve`, as that method's failure.
                import_module("transcription" if method == "direct" else "indirect")

    def solve(self, problem: Problem, method: str, start: "Solution | None" = None) -> "Solution":
        """A method's solution, or what its failure left behind."""
        from epicontrol._numerics import solution_of

        try:
            if method == "direct":
                import transcription

                return transcription.solve(problem, self.tol, start=start, ipopt=self.ipopt)
            import indirect

            return indirect.solve(problem, self.tol, method, start=start)
        except ProblemError:
            raise
        except Exception as error:
            return solution_of(error, method)
