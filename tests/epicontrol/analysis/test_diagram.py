"""The flow diagram says what the equations do, and nothing in it overlaps."""

from itertools import combinations, pairwise

import numpy as np
import pytest
from support import TESTS, named

from epicontrol import load
from epicontrol._display import Notation
from epicontrol._language import evaluate
from epicontrol._problem import spec_of
from epicontrol._spec import flows_of
from epicontrol.analysis._diagram import arrows_of
from epicontrol.analysis._figures._flow_diagram import drawings

FILES = [path for path in sorted((TESTS / "problems").glob("*.toml")) if "[groups]" not in path.read_text("utf-8")]


def test_the_flows_add_up_to_the_equations():
    for spec in map(spec_of, [*map(load, FILES), *map(named, ["zika", "malaria", "dengue", "sir"])]):
        point = {name: 0.3 + 0.05 * index for index, name in enumerate([*spec.states, *spec.controls])}
        scope, flows = spec.scope(spec.known_at(spec.start) | point), flows_of(spec, spec.infected)
        for state, rate in spec.dynamics.items():
            signed = [((it.target == state) - (it.source == state)) * evaluate(it.rate, scope) for it in flows]
            assert sum(signed) == pytest.approx(evaluate(rate, scope), abs=1e-12 * max(map(abs, signed)))


def test_shares_leave_the_state_that_they_are_shares_of():
    arrows = {(it.source, it.target): it.controlled for it in arrows_of(spec_of(named("zika")))[0] if it.target}
    assert arrows == {
        (None, "S_H"): False, ("S_H", "A_H"): True, ("A_H", "I_H"): False, ("I_H", "S_H"): True, ("I_H", "R_H"): True,
        ("R_H", "S_H"): False, (None, "S_V"): False, ("S_V", "I_V"): False,
    }  # fmt: skip


@pytest.mark.parametrize("name", ["malaria", "tb-hiv", "sidarthe", "tuberculosis"])
def test_no_labels_overlap_and_no_arrow_crosses_a_box_or_a_label(name):
    spec = spec_of(named(name))
    for _, drawing in drawings({it: Notation(spec).name(it) for it in spec.states}, (), arrows_of(spec)[0]):
        boxes = [(centre, size) for centre, size, _ in drawing.boxes]
        boxes += [(centre, label.size) for centre, label, _ in drawing.labels[len(boxes) :]]
        assert all((np.abs(a - b) >= (one + other) / 2).any() for (a, one), (b, other) in combinations(boxes, 2))
        points = np.vstack([np.linspace(*ends, 30) for line, _ in drawing.lines for ends in pairwise(line)])
        assert all((np.abs(points - centre) >= size / 2 - 1e-6).any(axis=1).all() for centre, size in boxes)
