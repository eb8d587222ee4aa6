"""The default burden adds up all infected states. Split it by population, and say when it is likely to mislead."""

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
    """Return the infected states of each population, keyed by their sum as it would be typed.

    A family's members stay together. There are no parts if the problem defines its own burden.
    """
    if "burden" in spec.annotations.effectiveness:
        return {}
    by_families: dict[frozenset[str], list[str]] = {}
    for population in populations(spec, spec.infected):
        infected = [name for name in population if name in spec.infected]
        if infected:
            families = frozenset(name.partition("[")[0] for name in infected)
            by_families.setdefault(families, []).extend(infected)
    return {_typed_sum(spec, states): states for states in by_families.values()}


def _typed_sum(spec: Spec, states: Sequence[str]) -> str:
    """Return the sum of these states as it would be typed in a problem file."""

    def total(name: str) -> str:
        axes = spec.annotations.families[name].axes if name in spec.annotations.families else ()
        if not axes:
            return name
        loops = " ".join(f"for {axis} in {axis}" for axis in axes)
        return f"sum({with_indices(name, axes)} {loops})"

    return " + ".join(map(total, spec.bundles(states)))


def averted_by_population(result: Comparison, budget: Budget) -> dict[str, float]:
    """Return the burden that is averted in each population, if the default burden adds up several."""
    spec = spec_of(result.problem)
    parts = _parts(spec)
    if len(parts) < 2:
        return {}
    averted = {}
    for label, states in parts.items():
        part = spec.annotated(effectiveness={**spec.annotations.effectiveness, "burden": plus(*map(Name, states))})
        controlled = effects(part, result.solution, budget).burden
        uncontrolled = effects(part, result.uncontrolled, budget).burden
        if controlled is not None and uncontrolled is not None:
            averted[label] = uncontrolled - controlled
    return averted


def burden_doubts(problem: Problem, strategies: Sequence[Strategy]) -> Iterator[str]:
    """Yield a note if the default burden is likely to mislead. The note says what to write in its place."""
    spec = spec_of(problem)
    parts = _parts(spec)
    in_objective = spec.reads(spec.running, spec.terminal, *spec.peaks)
    counted = [name for name in spec.infected if name in in_objective]
    counts_only_some = 0 < len(counted) < len(spec.infected)
    if len(parts) > 1:
        counted_parts = [label for label, states in parts.items() if not set(states).isdisjoint(counted)]
        chosen = counted_parts[0] if counted_parts else next(iter(parts))
        yield f"the default burden adds up different populations. To count one, write {_setting(chosen)}"
    elif parts and counts_only_some and any((strategy.averted or 0) < 0 for strategy in strategies):
        yield (
            "the default burden counts infected states that the objective does not, so an optimal strategy can raise "
            f"it and seem dominated. To count what the objective does, write {_setting(_typed_sum(spec, counted))}"
        )


def _setting(burden: str) -> str:
    return f'`burden = "{burden}"` under [effectiveness]'
