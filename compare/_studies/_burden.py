"""The default burden adds up all infected states. Its parts, and when it is likely to mislead."""

from collections.abc import Iterator, Sequence

from compare._studies._frontier import Strategy
from compare._verdict import Comparison
from epicontrol import Problem
from epicontrol._base import Budget
from epicontrol._language import Name, plus, with_indices
from epicontrol._problem import spec_of
from epicontrol._simulation import effects
from epicontrol._spec import Spec, populations


def _parts(spec: Spec) -> dict[str, list[str]]:
    """The infected of each population, under their sum as it would be typed. A family's members stay together."""
    found: dict[frozenset[str], list[str]] = {}
    for population in populations(spec, spec.infected) if "burden" not in spec.annotations.effectiveness else ():
        if own := [name for name in population if name in spec.infected]:
            found.setdefault(frozenset(name.partition("[")[0] for name in own), []).extend(own)
    return {_typed(spec, own): own for own in found.values()}


def _typed(spec: Spec, states: Sequence[str]) -> str:
    def total(name: str) -> str:
        axes = spec.annotations.families[name].axes if name in spec.annotations.families else ()
        return f"sum({with_indices(name, axes)} {' '.join(f'for {it} in {it}' for it in axes)})" if axes else name

    return " + ".join(map(total, spec.bundles(states)))


def averted_by_population(result: Comparison, budget: Budget) -> dict[str, float]:
    spec, found = spec_of(result.problem), {}
    parts = _parts(spec)
    if len(parts) < 2:
        return {}
    for label, own in parts.items():
        part = spec.annotated(effectiveness={**spec.annotations.effectiveness, "burden": plus(*map(Name, own))})
        controlled, without = (effects(part, each, budget).burden for each in (result.solution, result.uncontrolled))
        if controlled is not None and without is not None:
            found[label] = without - controlled
    return found


def burden_doubts(problem: Problem, strategies: Sequence[Strategy]) -> Iterator[str]:
    spec = spec_of(problem)
    parts, read = _parts(spec), spec.reads(spec.running, spec.terminal, *spec.peaks)
    counted = [name for name in spec.infected if name in read]
    if len(parts) > 1:
        chosen = next((label for label, own in parts.items() if {*own} & {*counted}), next(iter(parts)))
        yield f"the default burden adds up different populations. To count one, write {_setting(chosen)}"
    elif parts and 0 < len(counted) < len(spec.infected) and any((it.averted or 0) < 0 for it in strategies):
        yield (
            "the default burden counts infected states that the objective does not, so an optimal strategy can raise "
            f"it and seem dominated. To count what the objective does, write {_setting(_typed(spec, counted))}"
        )


def _setting(burden: str) -> str:
    return f'`burden = "{burden}"` under [effectiveness]'
