"""A family in tables and figures: first as a whole, then member by member."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any, NamedTuple

from epicontrol._problem import Problem
from epicontrol._spec import Spec


class Whole(NamedTuple):
    """One name, or all members of a family."""

    name: str
    members: Sequence[str]
    summed: bool  # People add up. Rates and prices do not, and are averaged.

    @property
    def is_family(self) -> bool:
        return self.members != [self.name]

    @property
    def title(self) -> str:
        return f"{self.name} ({'total' if self.summed else 'mean'})" if self.is_family else self.name

    def of(self, values: Mapping[str, Any]) -> Any:
        total = sum(values[member] for member in self.members)
        return total if self.summed or not self.is_family else total / len(self.members)


def wholes(spec: Spec, names: Iterable[str], summed: bool = True) -> list[Whole]:
    return [Whole(name, members, summed) for name, members in spec.bundles(names).items()]


def totals(spec: Spec, values: Mapping[str, Any]) -> dict[str, Any]:
    """Of the families among these states, by their names."""
    return {whole.name: whole.of(values) for whole in wholes(spec, values) if whole.is_family}


def with_totals_first(spec: Spec, values: Mapping[str, Any]) -> dict[str, Any]:
    return {whole.title: whole.of(values) for whole in wholes(spec, values)} | dict(values)


def mean_bounds(problem: Problem, whole: Whole) -> tuple[float, float]:
    lower, upper = zip(*map(problem.controls.__getitem__, whole.members), strict=True)
    return sum(lower) / len(lower), sum(upper) / len(upper)


def assignments(spec: Spec, values: Mapping[str, float]) -> str:
    """As in "v = 0.1, u[old] = 0". A family whose members have one value is named once."""
    pairs = (
        pair
        for name, members in spec.bundles(values).items()
        for pair in (
            [(name, members[0])] if len({values[m] for m in members}) == 1 else zip(members, members, strict=True)
        )
    )
    return ", ".join(f"{name} = {values[member]:g}" for name, member in pairs)
