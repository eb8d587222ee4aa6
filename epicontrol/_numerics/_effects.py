"""What a control achieves and costs, by the problem's [effectiveness] or its defaults."""

from typing import NamedTuple

from epicontrol._base import OutOfTime, SolveError
from epicontrol._language import show
from epicontrol._numerics._equations import System
from epicontrol._numerics._integrate import integrate
from epicontrol._numerics._solution import Solution, policy_of
from epicontrol._problem import Problem, as_written, spec_of


class Effects(NamedTuple):
    burden: float | None = None
    cost: float | None = None


def effects(problem: Problem, solution: Solution | None) -> Effects:
    if solution is None:
        return Effects()
    spec = spec_of(problem)
    try:
        burden, cost = integrate(System(spec), policy_of(solution), rtol=1e-9, effects=True).effects or (None, None)
    except OutOfTime:
        raise
    except SolveError:
        return Effects()
    return Effects(burden if spec.infected or "burden" in spec.effectiveness else None, cost)


def effect_definitions(problem: Problem) -> dict[str, str | None]:
    spec = spec_of(problem)
    given = {key: show(expr) for key, expr in as_written(problem).effectiveness.items()}
    extra = (
        "the running cost less the same with the controls off"
        if spec.sign > 0
        else "the running gain with the controls off less the running gain"
    )
    return {
        "burden": given.get("burden", " + ".join(spec.bundles(spec.infected)) or None),
        "cost": given.get("cost", extra),
    }


def describe_effects(problem: Problem) -> str:
    burden, cost = effect_definitions(problem).values()
    first = (
        f"The burden is the integral of {burden}"
        if burden
        else "There is no burden, as the file has neither `infected` nor a burden under [effectiveness]"
    )
    return f"{first}; the cost is the integral of {cost}."
