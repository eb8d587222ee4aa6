"""The effects of a plan are its burden and its cost. Each is an integral over time.

[effectiveness] can give their integrands. By default the burden's is the sum of the infected states, and the cost's is
what the controls add to the running cost: sign*(running(x, u) - running(x, off)).
"""

from dataclasses import replace
from typing import NamedTuple

from epicontrol._base import Budget, OutOfBudget, SolveError
from epicontrol._language import Name, difference, negative, plus, show
from epicontrol._numerics import System
from epicontrol._problem import Problem, as_written, spec_of
from epicontrol._simulation._integrate import integrate
from epicontrol._simulation._solution import Solution, plan_of
from epicontrol._spec import Spec


class Effects(NamedTuple):
    burden: float | None = None
    cost: float | None = None


def effects(spec: Spec, solution: Solution | None, budget: Budget) -> Effects:
    if solution is None:
        return Effects()
    try:
        system = System(_with_effects_as_outputs(spec), budget)
        integrals = integrate(system, plan_of(solution), rtol=1e-9, with_outputs=True).outputs
    except OutOfBudget:
        raise
    except SolveError:
        return Effects()
    return Effects(**dict(zip(system.spec.outputs, integrals.tolist(), strict=True)))


def _with_effects_as_outputs(spec: Spec) -> Spec:
    off_names = {name: f"{name} when off" for name in spec.controls}
    uncontrolled = spec.substituted(spec.running, {name: Name(off) for name, off in off_names.items()})
    added = difference(spec.running, uncontrolled)
    outputs = {"burden": plus(*map(Name, spec.infected))} if spec.infected else {}
    outputs["cost"] = added if spec.sign > 0 else negative(added)
    spec = spec.with_parameters({off_names[name]: control.off for name, control in spec.controls.items()})
    return replace(spec, outputs=outputs | dict(spec.annotations.effectiveness))


def effect_definitions(problem: Problem) -> dict[str, str | None]:
    spec = spec_of(problem)
    given = {key: show(expr) for key, expr in as_written(problem).annotations.effectiveness.items()}
    default_cost = (
        "the running cost less the same with the controls off"
        if spec.sign > 0
        else "the running gain with the controls off less the running gain"
    )
    return {
        "burden": given.get("burden", " + ".join(spec.bundles(spec.infected)) or None),
        "cost": given.get("cost", default_cost),
    }


def describe_effects(problem: Problem) -> str:
    burden, cost = effect_definitions(problem).values()
    first = (
        f"The burden is the integral of {burden}"
        if burden
        else "There is no burden, as the file has neither `infected` nor a burden under [effectiveness]"
    )
    return f"{first}; the cost is the integral of {cost}."
