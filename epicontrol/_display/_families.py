"""Tables and figures show a family of indexed names first as a whole, then member by member."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any, NamedTuple

from epicontrol._problem import Problem
from epicontrol._spec import Spec


class Whole(NamedTuple):
    """A whole is either one name or all the members of a family."""

    name: str
    members: Sequence[str]
    summed: bool  # People add up. Rates and prices do not, and are averaged.

    @property
    def is_family(self) -> bool:
        return self.members != [self.name]

    @property
    def title(self) -> str:
        if not self.is_family:
            return self.name
        return f"{self.name} ({'total' if self.summed else 'mean'})"

    def of(self, values: Mapping[str, Any]) -> Any:
        """Return the total or the mean of the members' values."""
        total = sum(values[member] for member in self.members)
        return total if self.summed or not self.is_family else total / len(self.members)


def wholes(spec: Spec, names: Iterable[str], summed: bool = True) -> list[Whole]:
    return [Whole(name, members, summed) for name, members in spec.bundles(names).items()]


def totals(spec: Spec, values: Mapping[str, Any]) -> dict[str, Any]:
    """Return the total of each family among these states, by the family's name."""
    return {whole.name: whole.of(values) for whole in wholes(spec, values) if whole.is_family}


def with_totals_first(spec: Spec, values: Mapping[str, Any]) -> dict[str, Any]:
    return {whole.title: whole.of(values) for whole in wholes(spec, values)} | dict(values)


def mean_bounds(problem: Problem, whole: Whole) -> tuple[float, float]:
    lower, upper = zip(*(problem.controls[member] for member in whole.members), strict=True)
    return sum(lower) / len(lower), sum(upper) / len(upper)


def assignments(spec: Spec, values: Mapping[str, float]) -> str:
    """Write the values as in "v = 0.1, u[old] = 0". A family whose members have one value is named once."""
    entries = []
    for name, members in spec.bundles(values).items():
        if len({values[member] for member in members}) == 1:
            entries.append(f"{name} = {values[members[0]]:g}")
        else:
            entries += [f"{member} = {values[member]:g}" for member in members]
    return ", ".join(entries)
