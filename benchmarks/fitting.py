"""Fits: speed beside lmfit and pyPESTO, the coverage of the intervals, and how a robust plan grows with its draws."""

import csv
import logging
import os
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from itertools import product
from pathlib import Path

import numpy as np
from scipy import optimize
from scipy.integrate import odeint

import compare
from benchmarks.measure import ROOT, machine, median_time, table, timed
from epicontrol import Problem, load

BOYS, DAYS, TRUTH = 763, np.arange(15), {"beta": 1.67, "gamma": 0.44}
START, BOUNDS = [1.0, 0.3], {"beta": (0.1, 10), "gamma": (0.01, 5)}
OUTBREAKS = 400  # for each kind of noise, so that a share of 95% is known to about 1%


def in_bed(beta, gamma, boys=BOYS, days=DAYS):
    def rates(y, _):
        return [-beta * y[0] * y[1] / boys, beta * y[0] * y[1] / boys - gamma * y[1]]

    return odeint(rates, [boys - 1, 1], days, rtol=1e-8, atol=1e-8)[1:, 1]


def school(seen, noise, days=DAYS):
    return Problem.from_dict(
        {
            "horizon": 14,
            "infected": ["I"],
            "parameters": {"N": BOYS, **dict(zip(BOUNDS, START, strict=True))},
            "states": {"S": "N - 1", "I": 1},
            "dynamics": {"S": "-beta*S*I/N", "I": "beta*S*I/N - gamma*I"},
            "fit": {
                "estimate": BOUNDS,
                "observe": {"y": {"value": "I", "noise": noise, "times": days[1:], "values": seen}},
            },
        }
    )


def by_epicontrol(seen, methods):
    beta = compare.fit(school(seen, "normal"), methods, ipopt="bundled").estimates["beta"]
    return beta.value, *beta.interval


def by_lmfit(seen):
    import lmfit

    parameters = lmfit.Parameters()
    for (name, (low, high)), value in zip(BOUNDS.items(), START, strict=True):
        parameters.add(name, value, min=low, max=high)
    minimiser = lmfit.Minimizer(lambda p: in_bed(p["beta"].value, p["gamma"].value) - seen, parameters)
    (_, low), (_, best), (_, high) = lmfit.conf_interval(minimiser, minimiser.minimize(), sigmas=[0.95])["beta"]
    return best, low, high


def by_pypesto(seen):
    import pypesto
    from pypesto import optimize, profile

    def cost(logs):
        return len(seen) / 2 * np.log(np.sum((in_bed(*10**logs) - seen) ** 2))

    logging.getLogger("pypesto").setLevel(logging.ERROR)
    problem = pypesto.Problem(pypesto.Objective(cost), *np.log10([*BOUNDS.values()]).T, x_guesses=[np.log10(START)])
    method = optimize.ScipyOptimizer("L-BFGS-B")
    result = optimize.minimize(problem, method, n_starts=1, progress_bar=False)
    path = profile.parameter_profile(problem, result, method, progress_bar=False).profile_result.list[0][0]
    ends = profile.calculate_approximate_ci(path.x_path[0], path.ratio_path, profile.chi2_quantile_to_ratio(0.95))
    return 10 ** np.array([result.optimize_result.x[0][0], *ends])


def by_scipy(seen):
    return optimize.least_squares(lambda x: in_bed(*x) - seen, START, bounds=np.array([*BOUNDS.values()]).T).x[:1]


def fit_speed():
    """SCHOOL_CSV may name a table of the 1978 boarding school outbreak, with 14 rows of `in_bed`."""
    seen = np.random.default_rng(0).normal(in_bed(**TRUTH), 17)
    if path := os.environ.get("SCHOOL_CSV"):
        seen = np.array([float(row["in_bed"]) for row in csv.DictReader(Path(path).read_text("utf-8").splitlines())])
    tools = {
        "shooting, with intervals": lambda: by_epicontrol(seen, ["shooting"]),
        "the same, confirmed by collocation": lambda: by_epicontrol(seen, ["shooting", "collocation"]),
        "lmfit, with intervals": lambda: by_lmfit(seen),
        "pyPESTO, with intervals": lambda: by_pypesto(seen),
        "SciPy, the estimate alone": lambda: by_scipy(seen),
    }
    for work in tools.values():  # for the imports
        work()
    print(machine("lmfit", "pypesto"), "The data are", "the school's." if path else "simulated.")
    turns = [{name: timed(work) for name, work in tools.items()} for _ in range(11)]
    found = {name: (np.median([turn[name][0] for turn in turns]), turns[0][name][1]) for name in tools}
    rows = [
        [name, f"{took:.3f} s", f"{beta[0]:.5f}", " to ".join(f"{end:.4f}" for end in beta[1:])]
        for name, (took, beta) in found.items()
    ]
    table(["tool", "time", "beta", "its interval"], rows)


def covered(noise, count, seed):
    random, days = np.random.default_rng(seed), np.linspace(0, 14, count + 1)
    means = in_bed(**TRUTH, days=days)
    seen = {
        "normal": random.normal(means, 17),
        "poisson": random.poisson(means),
        "negative-binomial": random.negative_binomial(12, 12 / (12 + means)),
    }
    fit = compare.fit(school(seen[noise], noise, days), ["shooting"])
    pairs = [*zip(fit.estimates.values(), TRUTH.values(), strict=True), (fit.r0, TRUTH["beta"] / TRUTH["gamma"])]
    return [found.interval[0] <= truth <= found.interval[1] for found, truth in pairs]


def coverage():
    rows = []
    with ProcessPoolExecutor() as workers:
        for noise, count in product(("normal", "poisson", "negative-binomial"), (10, 28, 112)):
            shares = np.mean(list(workers.map(partial(covered, noise, count), range(OUTBREAKS))), axis=0)
            rows.append([noise, count, *(f"{share:.1%}" for share in shares)])
    table(["noise", "rows", "beta", "gamma", "R0"], rows)


def robust_growth():
    problem = load(ROOT / "tests" / "problems" / "one-plan.toml")
    rows = []
    for count in (10, 30, 100):
        took, plan = median_time(
            lambda n=count: compare.robust(problem, n, spread=0.2, vary=["beta", "gamma"], ipopt="bundled"), 3
        )
        rows.append([count, plan.verdict, f"{took:.2f} s", f"{1000 * took / count:.0f} ms"])
    table(["draws", "verdict", "time", "for each draw"], rows)
