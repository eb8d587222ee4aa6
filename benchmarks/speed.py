"""Time against the peers, and solving again."""

import statistics
from functools import partial

import compare
import indirect
import transcription
from benchmarks.measure import REFERENCE, ROOT, table, timed
from benchmarks.peers import PEERS, plain_model
from epicontrol import catalog, load
from transcription._solver import _ipopt

MODELS = {"zika": "zika", "malaria": "malaria", "dengue": "dengue", "sir": "sir/L1"}
NUDGED = {"zika": {"C1": 1.1}, "malaria": {"c1": 55}, "dengue": {"m1": 0.33}, "sir": {"B1": 11}}
OURS = {"sweep": indirect.solve, "direct": partial(transcription.solve, ipopt="bundled")}
HARD = ("icu-beds", "vaccine-supply", "sidarthe")
ROUNDS = 5
PATIENCE = 8  # seconds for one mesh


def cheapest(reference, model, solve, meshes):
    """The first mesh that reaches 1e-6; or else, of those tried until one takes too long, the closest."""
    errors = {}
    for mesh in meshes:
        try:
            seconds, objective = timed(partial(solve, model, mesh))
        except Exception:  # A peer that fails on one mesh gets the next.
            continue
        errors[mesh] = abs(objective / reference - 1)
        if errors[mesh] <= 1e-6 or seconds > PATIENCE:
            break
    return min(errors, key=errors.get)


def race(build, reference, rivals, rounds):
    """All take turns, so that a slow spell of the machine falls on each alike."""
    model = plain_model(build(), conditions="NumPy sweep" in rivals)
    meshes = {peer: cheapest(reference, model, *PEERS[peer]) for peer in rivals}
    entrants = {ours: lambda solve=solve: solve(build()).objective for ours, solve in OURS.items()}
    entrants |= {peer: partial(PEERS[peer][0], model, mesh) for peer, mesh in meshes.items()}
    runs = [{entrant: timed(work) for entrant, work in entrants.items()} for _ in range(rounds + 1)][1:]
    return {
        e: (statistics.median(run[e][0] for run in runs), abs(runs[-1][e][1] / reference - 1), meshes.get(e))
        for e in entrants
    }


def show(results):
    """Returns each entrant's geometric mean."""

    def cell(seconds, miss, mesh):
        return f"{1000 * seconds:.0f} ms ({miss:.0e}" + (
            f"; {str(mesh).strip('()').replace(', ', ' x ')})" if mesh else ")"
        )

    entrants = next(iter(results.values()))
    means = {e: statistics.geometric_mean(row[e][0] for row in results.values()) for e in entrants}
    rows = [[e, *(cell(*row[e]) for row in results.values()), f"{1000 * means[e]:.0f} ms"] for e in means]
    table(["", *results, "geometric mean"], rows)
    return means


def hard_peers():
    """The reference of the 16 ages is the sweep's own at 1e-9. The peers' errors against it bear it out."""
    builders = {name: partial(load, ROOT / "tests" / "problems" / f"{name}.toml") for name in HARD}
    references = {name: REFERENCE["cases"][name]["objective"] for name in HARD}
    builders["16 ages"] = partial(load, ROOT / "examples" / "age_structured.toml")
    references["16 ages"] = indirect.solve(builders["16 ages"](), 1e-9).objective
    show({name: race(builders[name], references[name], ("yapss", "CasADi"), 3) for name in builders})


def peers():
    references = {name: REFERENCE["problems"][label]["objective"] for name, label in MODELS.items()}
    results = {name: race(getattr(catalog, name), references[name], PEERS, ROUNDS) for name in MODELS}
    means = show(results)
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


def sample_cost():
    """What each further sample adds to a study, without confirmation."""

    def study(samples):
        return timed(lambda: compare.uncertainty(catalog.zika(), samples, spread=0.2, confirm=0, ipopt="bundled"))[0]

    turns = [(timed(lambda: indirect.solve(catalog.zika()))[0], (study(22) - study(2)) / 20) for _ in range(9)]
    table(
        ["a first sweep of zika", "a sample"],
        [[f"{1000 * statistics.median(it):.0f} ms" for it in zip(*turns, strict=True)]],
    )
