"""Lay out a graph in layers (Sugiyama, Tagawa and Toda 1981), so that nothing can overlap.

Boxes stand in the even layers. An arrow has a place of its own in each layer that it passes, one of them with room for
its label, and changes its place only in the gaps between layers, where there is nothing else.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field
from itertools import combinations, pairwise

import numpy as np
from scipy.optimize import isotonic_regression

_GAP, _APART = 13.0, 7.0  # points between layers, and between places in one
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
    band: tuple[float, float] = (0.0, 0.0)  # where its layer begins and ends
    links: list["Place"] = field(default_factory=list, repr=False)

    @property
    def along(self) -> float:
        return sum(self.band) / 2


def lay_out(boxes: Sequence[Place], arrows: Sequence[tuple[Place, Place, Place]]) -> list[list[Place]]:
    """From each arrow's source, label and target, its route. The places get their positions, from 0 up."""
    _rank(boxes, [(source, target) for source, _, target in arrows])
    routes = [_route(*arrow) for arrow in arrows]
    places = list(dict.fromkeys([*boxes, *(place for route in routes for place in route)]))
    layers = _untangled(
        [[it for it in places if it.layer == layer] for layer in range(1 + max(it.layer for it in places))]
    )
    for layer in [*layers, *layers[::-1]] * _SWEEPS:
        _align(layer)
    for route in routes * 2:
        _straighten(route, layers)
    least, start = min(place.across - place.before for place in places), 0.0
    for layer in layers:
        end = start + max(place.length for place in layer)
        ways = [abs(it.across - other.across) for it in layer for other in it.links if other.layer > it.layer]
        for place in layer:
            place.band = (start, end)
        start = end + _GAP + _STEEP * max(ways, default=0)
    for place in places:
        place.across -= least
    return routes


def _rank(boxes: Sequence[Place], pairs: list[tuple[Place, Place]]) -> None:
    """By the longest path, without the arrows that lead back to a box that was declared earlier and reaches them."""
    order: list[Place] = []
    entered: set[Place] = set()

    def visit(box: Place) -> None:
        entered.add(box)
        for target in (it for it in reversed(boxes) if (box, it) in pairs and it not in entered):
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
    """Each layer is sorted by where its neighbours are, back and forth; the order with the fewest crossings is kept."""
    tried = []
    for sweep in range(_SWEEPS):
        way = -1 if sweep % 2 else 1
        for fixed, moved in pairwise(layers[::way]):
            means = {
                place: np.mean(
                    [fixed.index(it) / len(fixed) for it in place.links if it in fixed] or [index / len(moved)]
                )
                for index, place in enumerate(moved)
            }
            moved.sort(key=means.__getitem__)
        tried.append([layer.copy() for layer in layers])
    return min(tried, key=_crossings)


def _crossings(layers: list[list[Place]]) -> int:
    links = (
        [(i, two.index(it)) for i, place in enumerate(one) for it in place.links if it in two]
        for one, two in pairwise(layers)
    )
    return sum((a - c) * (b - d) < 0 for own in links for (a, b), (c, d) in combinations(own, 2))


def _align(layer: list[Place]) -> None:
    """As near to its neighbours as the room that each needs allows. Those on a long arrow count for more."""
    offsets = np.cumsum([0, *(one.after + _APART + other.before for one, other in pairwise(layer))])
    wanted = np.array([np.median([it.across for it in place.links] or [place.across]) for place in layer])
    weights = [1.0 if place.length else 2.0 for place in layer]
    for place, across in zip(layer, isotonic_regression(wanted - offsets, weights=weights).x + offsets, strict=True):
        place.across = float(across)


def _straighten(route: list[Place], layers: list[list[Place]]) -> None:
    """One line through as many places in a row as have room for it."""
    runs: list[tuple[list[Place], float, float]] = []
    for place in route[1:-1]:
        layer = layers[place.layer]
        index = layer.index(place)
        low = max((it.across + it.after + _APART + place.before for it in layer[:index]), default=-np.inf)
        high = min((it.across - it.before - _APART - place.after for it in layer[index + 1 :]), default=np.inf)
        if runs and max(low, runs[-1][1]) <= min(high, runs[-1][2]):
            own, lowest, highest = runs.pop()
            runs.append(([*own, place], max(low, lowest), min(high, highest)))
        else:
            runs.append(([place], low, high))
    for own, low, high in runs:
        across = min(max(float(np.median([it.across for it in own])), low), high)
        for place in own:
            place.across = across
