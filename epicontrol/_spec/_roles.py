"""The flows tell which states form populations, and which role each state has."""

from collections import defaultdict
from collections.abc import Collection
from dataclasses import replace
from functools import partial

from epicontrol._language import Expr
from epicontrol._spec._base import BaseSpec
from epicontrol._spec._flows import flows_of
from epicontrol._spec._parts import Role
from epicontrol._spec._posed import Spec


def with_roles(spec: Spec) -> Spec:
    """Give each state of a posed problem its role."""
    roles = _Roles(spec)
    states = {name: replace(state, find_role=partial(roles.of, name)) for name, state in spec.states.items()}
    return replace(spec, states=states)


class _Roles:
    """This finds the roles of all states when the first is asked for."""

    def __init__(self, spec: Spec) -> None:
        self._spec = spec
        self._found: dict[str, Role] = {}

    def of(self, name: str) -> Role:
        self._found = self._found or _find_roles(self._spec)
        return self._found[name]


def _find_roles(spec: Spec) -> dict[str, Role]:
    """The compartments are the infected states, those that lose to a contact, and all that exchange with these."""
    transfers = _transfers(spec, spec.infected)
    in_contact = {source for source, _, rate in transfers if _is_contact(spec, source, rate)}
    seeds = in_contact | set(spec.infected)
    counting = {name for group in _connected(spec, transfers) if not seeds.isdisjoint(group) for name in group}
    read = spec.reads(*spec.dynamics.values())

    def role_of(name: str) -> Role:
        if name in counting:
            return Role.COMPARTMENT
        return Role.AUXILIARY if name in read else Role.COUNTER

    return {name: role_of(name) for name in spec.states}


def populations(spec: BaseSpec, infected: Collection[str]) -> list[list[str]]:
    """Return the groups of states that exchange individuals. A state that only counts is in none."""
    read = spec.reads(*spec.dynamics.values())
    return [group for group in _connected(spec, _transfers(spec, infected)) if len(group) > 1 or group[0] in read]


def _transfers(spec: BaseSpec, infected: Collection[str]) -> list[tuple[str, str, Expr]]:
    """Return the source, the target and the rate of each flow that moves individuals between two states."""
    flows = flows_of(spec, infected)
    return [(flow.source, flow.target, flow.rate) for flow in flows if flow.source and flow.target and flow.balanced]


def _is_contact(spec: BaseSpec, source: str, rate: Expr) -> bool:
    """Say whether a flow depends on its source and on another state too."""
    return {source} < spec.reads(rate) & spec.states.keys()


def _connected(spec: BaseSpec, transfers: list[tuple[str, str, Expr]]) -> list[list[str]]:
    """Return the connected components of the graph of transfers, in the order of the states."""
    from scipy.sparse import dok_array
    from scipy.sparse.csgraph import connected_components

    index = {name: position for position, name in enumerate(spec.states)}
    graph = dok_array((len(index), len(index)))
    for source, target, _ in transfers:
        graph[index[source], index[target]] = 1
    groups = defaultdict[int, list[str]](list)
    for name, label in zip(spec.states, connected_components(graph, directed=False)[1], strict=True):
        groups[int(label)].append(name)
    return list(groups.values())
