"""Time against the peers, and solving again."""

import statistics
from functools import partial

import indirect
import transcription
from benchmarks.measure import REFERENCE, table, timed
from benchmarks.peers import PEERS, plain_model
from epicontrol import catalog
from transcription._solver import _ipopt

MODELS = {"zika": "zika", "malaria": "malaria", "dengue": "dengue", "sir": "sir/L1"}
NUDGED = {"zika": {"C1": 1.1}, "malaria": {"c1": 55}, "dengue": {"m1": 0.33}, "sir": {"B1": 11}}
OURS = {"sweep": indirect.solve, "direct": partial(transcription.solve, ipopt="bundled")}
ROUNDS = 5


def error(name, objective):
    return abs(objective / REFERENCE["problems"][MODELS[name]]["objective"] - 1)


def cheapest(name, model, solve, meshes):
    """The first mesh that reaches 1e-6, or else the one that comes closest."""
    errors = {}
    for mesh in meshes:
        try:
            errors[mesh] = error(name, solve(model, mesh))
        except Exception:  # A peer that fails on one mesh gets the next.
            continue
        if errors[mesh] <= 1e-6:
            break
    return min(errors, key=errors.get)


def race(name):
    """All take turns, so that a slow spell of the machine falls on each alike."""
    build, model = getattr(catalog, name), plain_model(getattr(catalog, name)())
    meshes = {peer: cheapest(name, model, *PEERS[peer]) for peer in PEERS}
    entrants = {ours: lambda solve=solve: solve(build()).objective for ours, solve in OURS.items()}
    entrants |= {peer: partial(PEERS[peer][0], model, mesh) for peer, mesh in meshes.items()}
    runs = [{entrant: timed(work) for entrant, work in entrants.items()} for _ in range(ROUNDS + 1)][1:]
    return {
        e: (statistics.median(run[e][0] for run in runs), error(name, runs[-1][e][1]), meshes.get(e)) for e in entrants
    }


def peers():
    results = {name: race(name) for name in MODELS}
    means = {e: statistics.geometric_mean(row[e][0] for row in results.values()) for e in (*OURS, *PEERS)}

    def cell(seconds, miss, mesh):
        return f"{1000 * seconds:.0f} ms ({miss:.0e}" + (
            f"; {str(mesh).strip('()').replace(', ', ' x ')})" if mesh else ")"
        )

    table(
        ["", *MODELS, "geometric mean"],
        [[e, *(cell(*row[e]) for row in results.values()), f"{1000 * means[e]:.0f} ms"] for e in means],
    )
    fastest = statistics.geometric_mean(
        min(row[peer][0] for peer in PEERS if row[peer][1] <= 1e-6) for row in results.values()
    )
    ratios = [
        ["fastest peer / sweep", fastest / means["sweep"]],
        ["NumPy sweep / sweep", means["NumPy sweep"] / means["sweep"]],
        ["direct / yapss", means["direct"] / means["yapss"]],
        ["share of direct inside IPOPT", statistics.mean(map(inside_ipopt, MODELS))],
    ]
    table(["ratio", "measured"], [[title, f"{value:.2f}"] for title, value in ratios])


def inside_ipopt(name):
    original, spent = _ipopt._Bundled.__call__, []

    def counted(self, scaled):
        seconds, result = timed(lambda: original(self, scaled), prepare=lambda: None)
        spent.append(seconds)
        return result

    _ipopt._Bundled.__call__ = counted
    try:
        total = sum(timed(lambda: OURS["direct"](getattr(catalog, name)()))[0] for _ in range(3))
    finally:
        _ipopt._Bundled.__call__ = original
    return sum(spent) / total


def again():
    """A weight is raised by a tenth, and the solve starts from the last answer."""
    rows = []
    for method, solve in OURS.items():
        ratios = []
        for name, change in NUDGED.items():
            pairs = [first_and_again(getattr(catalog, name), solve, change) for _ in range(ROUNDS)]
            ratios.append([statistics.median(column) for column in zip(*pairs, strict=True)])
        mean = statistics.geometric_mean(first / second for first, second in ratios)
        rows.append(
            [method, *(f"{1000 * first:.0f} / {1000 * second:.0f} ms" for first, second in ratios), f"{mean:.1f}"]
        )
    table(["first / again", *MODELS, "times faster"], rows)


def first_and_again(build, solve, change):
    def first():
        problem = build()
        return problem, solve(problem)

    seconds, (problem, solution) = timed(first)
    return seconds, timed(lambda: solve(problem.replace(change), start=solution), prepare=lambda: None)[0]
