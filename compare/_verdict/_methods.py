"""Each method is registered here, once. The verdict, the studies, the report and the command line read this table."""

from collections.abc import Callable, Iterable
from typing import TYPE_CHECKING, NamedTuple

if TYPE_CHECKING:
    from epicontrol._solving import Method


class Registration(NamedTuple):
    # This makes the method from `tol` and the user's choice of IPOPT. It imports the method only when it is called.
    make: Callable[[float, str | None], "Method"]
    description: str  # The report's chapter on methods has this sentence.
    turn: int  # Methods run in this order, so the quickest comes first.
    share: float  # The method gets this share of the budget that is left. The rest is for later ones and for restarts.
    by_default: bool = False
    locates_switches: bool = False  # The method refines its mesh at each switch, so its times are shown.
    builds_on: str = ""  # The method is no independent check of this other one.


def _direct(tol: float, ipopt: str | None) -> "Method":
    from transcription._search import DirectMethod
    from transcription._solver import choose_route

    return DirectMethod(tol, choose_route(ipopt))


def _sweep(tol: float, _: str | None) -> "Method":
    from indirect._sweep import SweepMethod

    return SweepMethod(tol)


def _boundary_values(tol: float, _: str | None) -> "Method":
    from indirect._boundary import BoundaryValueMethod

    return BoundaryValueMethod(tol)


METHODS = {
    "direct": Registration(
        _direct,
        "By direct transcription, it was collocated at three Radau points in each element (Biegler 2010), written in "
        "Pyomo (Bynum et al. 2021) and given to an interior-point method (Wächter and Biegler 2006)",
        turn=3,
        share=0.75,
        by_default=True,
    ),
    "sweep": Registration(
        _sweep,
        "By the indirect method, the states and the costates were integrated forwards and backwards in turn (Lenhart "
        "and Workman 2007)",
        turn=1,
        share=0.35,
        by_default=True,
        locates_switches=True,
    ),
    "bvp": Registration(
        _boundary_values,
        "The optimality conditions were solved as a boundary-value problem, from the answer of a sweep",
        turn=2,
        share=0.4,
        builds_on="sweep",
    ),
}
DEFAULT_METHODS = tuple(name for name, method in METHODS.items() if method.by_default)


def quickest_first(names: Iterable[str]) -> list[str]:
    return sorted(names, key=lambda name: METHODS[name].turn)
