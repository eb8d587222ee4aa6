"""Lay out a graph in layers (Sugiyama, Tagawa and Toda 1981), so that nothing can overlap.

Boxes stand in the even layers. An arrow has a place of its own in each layer that it passes, one of them with room for
its label, and changes its place only in the gaps between layers, where there is nothing else.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field
from itertools import combinations, pairwise

import numpy as np
from scipy.optimize import isotonic_regression

_GAP = 13.0  # Layers are at least this many points apart.
_APART = 7.0  # The places in one layer are at least this many points apart.
_STEEP = 0.12  # A gap widens by this share of the longest way across it.
_SWEEPS = 12


@dataclass(eq=False)
class Place:
    """`length` is along the layers' order. Across it, the place reaches `before` and `after` its line."""

    length: float = 0.0
    before: float = 0.0
    after: float = 0.0
    layer: int = 0
    across: float = 0.0
    band: tuple[float, float] = (0.0, 0.0)  # Its layer begins and ends here.
    links: list["Place"] = field(default_factory=list, repr=False)

    @property
    def along(self) -> float:
        return sum(self.band) / 2


def lay_out(boxes: Sequence[Place], arrows: Sequence[tuple[Place, Place, Place]]) -> list[list[Place]]:
    """Return the route of each arrow, given as its source, label and target. Position each place, from 0 up."""
    _rank(boxes, [(source, target) for source, _, target in arrows])
    routes = [_route(*arrow) for arrow in arrows]
    places = list(dict.fromkeys([*boxes, *(place for route in routes for place in route)]))
    layers: list[list[Place]] = [[] for _ in range(1 + max(place.layer for place in places))]
    for place in places:
        layers[place.layer].append(place)
    layers = _untangled(layers)
    for layer in [*layers, *layers[::-1]] * _SWEEPS:
        _align(layer)
    for route in routes * 2:  # The second pass uses the room that the first has made.
        _straighten(route, layers)
    least = min(place.across - place.before for place in places)
    start = 0.0
    for layer in layers:
        end = start + max(place.length for place in layer)
        ways = [abs(place.across - link.across) for place in layer for link in place.links if link.layer > place.layer]
        for place in layer:
            place.band = (start, end)
        start = end + _GAP + _STEEP * max(ways, default=0)
    for place in places:
        place.across -= least
    return routes


def _rank(boxes: Sequence[Place], pairs: list[tuple[Place, Place]]) -> None:
    """Give each box its layer, by the longest path that leads to it.

    An arrow that leads back to a box that was declared earlier and reaches it counts as if it were reversed.
    """
    order: list[Place] = []
    entered: set[Place] = set()

    def visit(box: Place) -> None:
        entered.add(box)
        for target in reversed(boxes):
            if (box, target) in pairs and target not in entered:
                visit(target)
        order.insert(0, box)

    for box in boxes:
        if box not in entered:
            visit(box)
    for earlier, later in combinations(order, 2):
        if (earlier, later) in pairs or (later, earlier) in pairs:
            later.layer = max(later.layer, earlier.layer + 2)


def _route(source: Place, label: Place, target: Place) -> list[Place]:
    step = 1 if target.layer > source.layer else -1
    label.layer = source.layer + step
    route = [source, label, *(Place(layer=layer) for layer in range(label.layer + step, target.layer, step)), target]
    for one, other in pairwise(route):
        one.links.append(other)
        other.links.append(one)
    return route


def _untangled(layers: list[list[Place]]) -> list[list[Place]]:
    """Sort each layer by where its neighbours are, back and forth. Return the order with the fewest crossings."""
    tried = []
    for sweep in range(_SWEEPS):
        way = -1 if sweep % 2 else 1
        for fixed, moved in pairwise(layers[::way]):
            means = {}
            for index, place in enumerate(moved):
                neighbours = [fixed.index(link) / len(fixed) for link in place.links if link in fixed]
                means[place] = np.mean(neighbours or [index / len(moved)])
            moved.sort(key=means.__getitem__)
        tried.append([layer.copy() for layer in layers])
    return min(tried, key=_crossings)


def _crossings(layers: list[list[Place]]) -> int:
    count = 0
    for one, two in pairwise(layers):
        lines = [(start, two.index(link)) for start, place in enumerate(one) for link in place.links if link in two]
        for (start, end), (other_start, other_end) in combinations(lines, 2):
            if (start - other_start) * (end - other_end) < 0:
                count += 1
    return count


def _align(layer: list[Place]) -> None:
    """Move each place as near to its neighbours as there is room for. Places on a long arrow count for more."""
    offsets = np.cumsum([0, *(one.after + _APART + other.before for one, other in pairwise(layer))])
    wanted = np.array([np.median([link.across for link in place.links] or [place.across]) for place in layer])
    weights = [1.0 if place.length else 2.0 for place in layer]
    for place, across in zip(layer, isotonic_regression(wanted - offsets, weights=weights).x + offsets, strict=True):
        place.across = float(across)


def _straighten(route: list[Place], layers: list[list[Place]]) -> None:
    """Put as many consecutive places of the route on one line as have room for it."""
    runs: list[tuple[list[Place], float, float]] = []
    for place in route[1:-1]:
        layer = layers[place.layer]
        index = layer.index(place)
        low = max((other.across + other.after + _APART + place.before for other in layer[:index]), default=-np.inf)
        high = min((other.across - other.before - _APART - place.after for other in layer[index + 1 :]), default=np.inf)
        if runs and max(low, runs[-1][1]) <= min(high, runs[-1][2]):
            own, lowest, highest = runs.pop()
            runs.append(([*own, place], max(low, lowest), min(high, highest)))
        else:
            runs.append(([place], low, high))
    for own, low, high in runs:
        across = min(max(float(np.median([place.across for place in own])), low), high)
        for place in own:
            place.across = across
