"""How often random models end in `agree`, whether any answer is contradicted, and how long the hard problems take."""

import sys
from collections import Counter
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path

import numpy as np
from scipy.integrate import solve_ivp

import compare
from benchmarks.awkward_models import awkward_model, capped_model
from benchmarks.measure import REFERENCE, table, timed
from benchmarks.random_models import random_model
from epicontrol import load
from epicontrol._language._expression import evaluate
from epicontrol._problem._problem import spec_of


def replay_apart(problem, solution):
    """With another integrator (DOP853) and plain Python arithmetic, in place of LSODA and CasADi."""
    spec, count = spec_of(problem), 200_000
    table = {name: values.tolist() for name, values in solution.control_at(np.linspace(0, spec.end, count + 1)).items()}
    constants = spec.values()

    def rates(t, y):
        index = min(int(place := t / spec.end * count), count - 1)
        controls = {name: u[index] + (place - index) * (u[index + 1] - u[index]) for name, u in table.items()}
        scope = spec.scope(constants | controls | dict(zip(spec.states, y.tolist(), strict=False)))
        return [evaluate(expr, scope) for expr in (*spec.dynamics.values(), spec.running)]

    start = np.array([*problem.states.values(), 0.0])
    accuracy = {"rtol": 1e-10, "atol": 1e-18 * start.sum(), "first_step": 1e-6 * spec.end, "max_step": spec.end / 200}
    return solve_ivp(rates, problem.horizon, start, "DOP853", **accuracy).y[-1, -1]


def judge(seed):
    problem = random_model(seed)
    seconds, result = timed(lambda: compare.run(problem, ipopt="bundled"))
    converged = [solution for solution in result.solutions.values() if solution.status == "converged"]
    gaps = [abs(replay_apart(problem, solution) / solution.objective - 1) for solution in converged]
    return result.verdict, seconds, max(gaps, default=0.0), any("restarted" in note for note in result.notes)


def random_models(count=200):
    with ProcessPoolExecutor(2) as pool:
        verdicts, seconds, gaps, restarts = zip(*pool.map(judge, range(count)), strict=True)
    rows = [
        *([verdict, f"{number} of {count}"] for verdict, number in Counter(verdicts).most_common()),
        ["needed a restart from the other method", sum(restarts)],
        ["contradicted by the independent replay (over 1e-6)", sum(gap > 1e-6 for gap in gaps)],
        ["largest gap to that replay", f"{max(gaps):.1e}"],
        ["time, median and longest", f"{np.median(seconds):.1f} s, {max(seconds):.1f} s"],
    ]
    table(["random models", ""], rows)


def judge_apart(make, seed):
    model = make(seed)
    seconds, result = timed(lambda: compare.run(model.problem, ipopt="bundled"))
    gap, excess = model.replay(result.solution) if result.solution else (0.0, 0.0)
    contradicted = gap > max(result.accuracy or 0.0, 1e-6) or excess > max(result.accuracy or 0.0, 1e-5)
    if result.verdict != "agree" or contradicted:
        why = "; ".join(f"{name}: {solution.message}" for name, solution in result.solutions.items())
        verdict = result.verdict + f", contradicted by {gap:.1e} and {excess:.1e}" * bool(contradicted)
        print(f"seed {seed}, {', '.join(sorted(model.traits))}: {verdict}. {why}", file=sys.stderr, flush=True)
    return result.verdict, seconds, contradicted


def _with_own_replay(title, make, count):
    with ProcessPoolExecutor(2) as pool:
        verdicts, seconds, contradicted = zip(*pool.map(partial(judge_apart, make), range(count)), strict=True)
    rows = [
        *([verdict, f"{number} of {count}"] for verdict, number in Counter(verdicts).most_common()),
        ["contradicted by the independent replay", sum(contradicted)],
        ["time, median and longest", f"{np.median(seconds):.1f} s, {max(seconds):.1f} s"],
    ]
    table([title, ""], rows)


def awkward_models(count=500):
    _with_own_replay("awkward models", awkward_model, count)


def capped_models(count=100):
    _with_own_replay("models with caps", capped_model, count)


def hard_problem(name, expected):
    """Where only the best known value is given, the row has its ratio to that."""
    problem = load(Path(__file__).parents[1] / "tests" / "problems" / f"{name}.toml")
    seconds, result = timed(lambda: compare.run(problem, ipopt="bundled"))
    found = np.nan if result.objective is None else result.objective
    if "at_most" in expected:
        miss = [f"{found / expected['at_most']:.2g} of the best known", ""]
    else:
        miss = [f"{abs(found / expected['objective'] - 1):.0e}", f"{expected['rtol']:.0e}"]
    return [name, result.verdict, f"{found:.8g}", *miss, f"{seconds:.1f} s"]


def hard_problems():
    rows = [
        hard_problem(*row) for row in (REFERENCE["benchmarks"] | REFERENCE["cases"] | REFERENCE["calendar"]).items()
    ]
    table(["problem", "verdict", "objective", "off the reference by", "allowed", "time"], rows)
