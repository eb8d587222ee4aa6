"""Under a random plan, each rewritten problem has the objective and the constraints of the posed problem."""

from dataclasses import replace

import numpy as np
import pytest
from pytest import approx
from support import epidemic, scalar

from epicontrol import simulate
from epicontrol._base import Budget
from epicontrol._numerics import SAMPLES, System, points_in
from epicontrol._problem import spec_of
from epicontrol._simulation import integrate, relative_excess
from epicontrol._solving import STANDARD_REWRITES, Formulation, Rewrite, one_plan_for
from epicontrol._solving._end_windows import end_windows
from indirect._rewrites import FixedEnd, SmoothCorners
from indirect._sweep import SweepMethod
from transcription._search._logarithms import Logarithms

LIMITS = {"beds": {"path": "I <= 6e4"}, "days": {"integral": "u <= 30"}, "left": {"terminal": "S >= 4e5"}}
IMPORTS = {"imports": {"at": 37.5, "I": "I + 500"}}
SEASONAL = {"new": "(1 - u)*beta*(1 + 0.2*sin(t/9))*S*I/N"}
FREE = {"min": 80, "max": 100}


def posed(problem):
    return Formulation.of(spec_of(problem), Budget())


def with_limits(**changes):
    constraints = LIMITS | changes.pop("constraints", {})
    return posed(epidemic(constraints=constraints, events=IMPORTS, definitions=SEASONAL, **changes))


def standard(**changes):
    return with_limits(**changes).rewritten(STANDARD_REWRITES)


def gradual(**keys):
    return standard(controls={"u": {"bounds": [0, 0.7], "max_change": 0.02, **keys}})


def smooth_corners():
    objective = {"running": "max(I - 3e4, 0) + B*abs(u - 0.3)", "terminal": "max(I, 1e3)"}
    problem = with_limits(objective=objective).in_phases()
    rough = SweepMethod(tol=1e-2).solve(posed(epidemic()).in_phases())
    return problem.starting_from(rough).rewritten([SmoothCorners])


def in_logarithms():
    problem = with_limits().in_phases()
    return problem.then(Logarithms(problem, np.array([False, True, True]), np.array([0, 0, 2.0])))


PEAK = {"running": "B*u^2", "peak": "I"}
AT_TIMES = {"then": {"path": "I <= 5e4", "at": [25, 50]}}
# Each case has its relative accuracy. A ceiling is found roughly, and a parabola cannot follow a corner exactly.
CASES = {
    "a limit on change": (gradual, 1e-7),
    "a limit on change from a first value": (lambda: gradual(initial=0.1), 1e-7),
    "a limit on the change of a held control": (lambda: gradual(hold=12.5), 1e-7),
    "a limit on change within a window": (lambda: gradual(during=[12.5, 75]), 1e-7),
    "a peak": (lambda: standard(objective=PEAK), 1e-3),
    "a peak that is maximised": (lambda: standard(objective={**PEAK, "peak": "S", "sense": "maximize"}), 1e-3),
    "a peak with a free end": (lambda: standard(objective=PEAK, horizon=FREE), 1e-3),
    "constraints at one time": (lambda: standard(constraints=AT_TIMES), 1e-7),
    "a window of the end": (lambda: end_windows(with_limits(horizon={"min": 20, "max": 100}))[-1], 1e-7),
    "a free end": (lambda: with_limits(horizon=FREE).in_phases().rewritten([FixedEnd]), 1e-7),
    "corners": (smooth_corners, 1e-3),
    "logarithms": (in_logarithms, 1e-7),
    "all standard ones and a free end": (
        lambda: (
            standard(
                objective=PEAK,
                horizon=FREE,
                constraints=AT_TIMES,
                controls={"u": {"bounds": [0, 0.7], "max_change": 0.02}},
            )
            .in_phases()
            .rewritten([FixedEnd])
        ),
        1e-3,
    ),
}


def random_plan(system, seed, start=0.0):
    """The control is straight on each piece, and slow enough for every limit on change here."""
    random, spec = np.random.default_rng(seed), system.spec
    end = random.uniform(max(spec.earliest_end, 80), spec.end)
    edges = np.union1d(np.arange(start, end - 0.5, 100 / 128), [end])
    heights = np.interp(edges, np.linspace(0, 100, 5), random.uniform(0.1, 0.5, 5))
    return system.plan(edges, np.interp(points_in(edges, SAMPLES), edges, heights)[..., None])


def outcome(system, plan):
    """Return the objective, and the worst relative excess of each constraint."""
    trajectory = integrate(system, plan, 1e-10)
    excess = relative_excess(system, trajectory).max(axis=0)
    return trajectory.objective, dict(zip(system.spec.constraints, excess.tolist(), strict=True))


def chain(problem):
    while problem.rewrite:
        yield problem.rewrite
        problem = problem.rewrite.outer


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("case", CASES)
def test_a_plan_has_the_same_outcome_in_both_problems(case, seed):
    make, accuracy = CASES[case]
    problem = make()
    (original,) = problem.replayer.draws
    plan = inner = random_plan(original, seed)
    for rewrite in reversed(list(chain(problem))):
        inner = rewrite.plan_in(inner)
    objective, excess = outcome(problem.system, inner)
    posed_objective, posed_excess = outcome(original, problem.plan_as_posed(inner))

    assert objective == approx(posed_objective, rel=accuracy)
    for name, expected in posed_excess.items():
        own = [value for key, value in excess.items() if name in key.replace(",", "").split()]
        assert max(own) == approx(expected, abs=1e-3)
    added = [value for key, value in excess.items() if posed_excess.keys().isdisjoint(key.replace(",", "").split())]
    assert max(added, default=0) < 10 * accuracy + 1e-2 * (case == "corners")
    control = original.spec.controls["u"]
    if not (control.hold or control.during or control.initial):  # Otherwise the random plan is not admissible.
        assert posed_objective == approx(outcome(original, plan)[0], rel=1e-7)


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("leads", [(0, 0, 0), (0, -10, -60)])
def test_a_plan_has_the_mean_objective_of_its_draws(leads, seed):
    """In the last draw the peak comes before the plan begins."""
    objective = {"running": "I + B*u^2", "peak": "40*I", "terminal": "R"}
    constraints = {"sick_days": {"integral": "I <= 3e6"}, "left": LIMITS["left"]}
    problems = [
        epidemic(horizon=[lead, 100], parameters={"beta": beta}, objective=objective, constraints=constraints)
        for lead, beta in zip(leads, (0.4, 0.5, 0.6), strict=True)
    ]
    together = one_plan_for([spec_of(each) for each in problems], 0.0, Budget())
    plan = random_plan(together.system, seed)
    objective, excess = outcome(together.system, plan)

    def control(t):
        return float(plan.at(np.array([t]))[0, 0]) if t > 0 else 0.0

    apart = [simulate(each, {"u": control}) for each in problems]
    assert objective == approx(np.mean([each.objective for each in apart]), rel=1e-6)
    for draw, course in enumerate(apart, start=1):
        sick_days = course.states["R"][-1] / 0.2
        assert (excess[f"sick_days in draw {draw}"] > 0) == (sick_days > 3e6)
        assert (excess[f"left in draw {draw}"] > 0) == (course.states["S"][-1] < 4e5)


def test_every_rewrite_has_a_case():
    tested = {type(rewrite).__name__ for make, _ in CASES.values() for rewrite in chain(make())} | {"Ensemble"}
    assert {kind.__name__ for kind in Rewrite.__subclasses__() if "test_" not in kind.__module__} == tested


def test_a_changed_equation_is_compiled_anew():
    spec = spec_of(scalar("-x + u", "u^2"))
    changed = replace(spec, dynamics=spec_of(scalar("5 + u", "u^2")).dynamics)
    systems = [System(each, Budget()) for each in (spec, changed)]
    ends = [integrate(system, system.plan(np.array([0.0, 1]), np.zeros((1, 3, 1)))).states[-1, 0] for system in systems]
    assert ends == approx([np.exp(-1), 6])


def test_problems_that_differ_in_numbers_share_their_equations():
    first, second = (System(spec_of(epidemic().replace(beta=beta, I=beta)), Budget()) for beta in (0.4, 0.5))
    assert first.equations is second.equations
