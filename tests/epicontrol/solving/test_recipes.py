"""These tests follow the two recipes in docs/architecture.md: one adds a rewrite, and one adds a method."""

from dataclasses import dataclass, replace

import numpy as np
import pytest
from pytest import approx
from scipy.optimize import minimize_scalar
from support import scalar

import compare
from compare._verdict._methods import METHODS, Registration
from epicontrol import ProblemError, SolveError
from epicontrol._language import ZERO, Name, Number, plus, times
from epicontrol._problem import spec_for
from epicontrol._simulation import as_solution, integrate
from epicontrol._solving import STANDARD_REWRITES, Method, Rewrite, solve_or_raise
from epicontrol._spec import BASIC_FEATURES, Consumer, Feature
from indirect._sweep import SweepMethod

# With x' = u and the cost x + u^2/2 on [0, 1], the optimum is u = t - 1 with J = 5/6.
# The best constant is u = -1/2, with J = 7/8.
PROBLEM = scalar("u", "x + u^2/2", bounds=(-2, 2))


class MayerForm(Rewrite):
    """The running cost becomes one more state, whose last value is paid at the end."""

    factor = 1.0

    @classmethod
    def apply(cls, problem):
        spec = problem.spec
        if spec.running == ZERO:
            return None
        spec = spec.with_state("cost so far", 0.0, times(Number(cls.factor), spec.running))
        return cls(problem, replace(spec, running=ZERO, terminal=plus(spec.terminal, Name("cost so far"))))


class WrongMayerForm(MayerForm):
    factor = 1.01


def sweep_after(rewrite):
    class Rewriting(SweepMethod):
        rewrites = (*STANDARD_REWRITES, rewrite)

    return Rewriting()


def test_a_new_rewrite_is_applied_and_carried_back():
    solution = solve_or_raise(sweep_after(MayerForm), PROBLEM, None, None)
    assert solution.objective == approx(5 / 6, rel=1e-6)
    assert list(solution.states) == list(solution.costates) == ["x"]


def test_a_wrong_rewrite_is_caught_by_the_replay():
    with pytest.raises(SolveError, match=r"replays to an objective of 0\.8333|did not reach tol"):
        solve_or_raise(sweep_after(WrongMayerForm), PROBLEM, None, None)


@dataclass(frozen=True)
class BestConstant(Method):
    name = "constant"
    consumer = Consumer("the constant control", frozenset({Feature.HOLD}))

    def solve(self, problem):
        system = problem.system

        def cost(fraction):
            problem.budget.check()
            return system.spec.sign * integrate(system, system.constant_plan(fraction)).objective

        plan = system.constant_plan(minimize_scalar(cost, bounds=(0, 1), options={"xatol": 1e-9}).x)
        return replace(as_solution(system, integrate(system, plan), plan), method=self.name)


@pytest.fixture
def registered(monkeypatch):
    entry = Registration(lambda tol, _: BestConstant(tol), "The best constant control was sought", turn=0, share=0.2)
    monkeypatch.setitem(METHODS, "constant", entry)


def test_a_new_method_takes_part_in_the_verdict(registered, tmp_path, monkeypatch):
    monkeypatch.setattr("compare._verdict._stored.pictures", lambda _: [])
    result = compare.run(scalar("u", "x + u^2/2", bounds=(-2, 2), hold=1), ["direct", "constant"])
    assert (result.verdict, result.solutions["constant"].objective) == ("agree", approx(7 / 8))
    result.save(tmp_path)
    assert compare.load(tmp_path / "problem").solutions["constant"].controls["u"] == approx(-0.5, abs=1e-6)
    assert compare.run(PROBLEM, ["direct", "constant"]).verdict == "disagree"


def test_a_new_method_is_known_to_the_command_line(registered, cli):
    solutions = cli("sir", "--only", "u1", "--methods", "constant", "--json").json["results"][0]["methods"]
    assert "constant" in str(solutions)


def test_a_new_method_refuses_by_name_what_it_does_not_support(registered):
    problem = scalar("u", "x + u^2/2", bounds=(-2, 2), constraints={"floor": {"terminal": "x >= 0.9"}})
    solution = compare.run(problem, ["sweep", "constant"]).solutions["constant"]
    assert (solution.status, solution.message) == (
        "not-applicable",
        "the constant control takes no terminal constraint",
    )


def test_a_method_that_ignores_a_hold_is_not_believed():
    class Sloping(BestConstant):
        def solve(self, problem):
            system = problem.system
            plan = system.plan(np.array([0.0, 1]), np.reshape([-1, -0.5, 0], (1, 3, 1)))
            return as_solution(system, integrate(system, plan), plan)

    assert solve_or_raise(Sloping(), PROBLEM, None, None).objective == approx(5 / 6)
    with pytest.raises(SolveError, match="u changes within a period of its `hold`"):
        solve_or_raise(Sloping(), scalar("u", "x + u^2/2", bounds=(-2, 2), hold=0.5), None, None)


def test_any_other_consumer_refuses_by_name_too():
    problem = scalar("u", "u^2", objective={"peak": "x"}, horizon={"min": 1, "max": 2})
    with pytest.raises(ProblemError, match="the toy takes no free end time and no `peak`; try another"):
        spec_for(Consumer("the toy", BASIC_FEATURES, "try another"), problem)
