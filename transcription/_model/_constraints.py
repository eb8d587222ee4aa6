"""Add the problem's constraints to its model. Each row is a relative excess, which is at most 0 or is 0.

model.total           has a row for each integral or terminal constraint,
model.path            has a row at each collocation point within a path constraint's window,
model.path_at_start   has a row at the start of each element at which a path constraint could be broken unseen.
"""

from functools import partial

import numpy as np

from epicontrol._language import Expr, Number, difference
from epicontrol._numerics import Mask
from epicontrol._spec import Constraint, PhasedSpec
from transcription._model._collocation import Key, Term
from transcription._model._layout import Layout, Model, ModelForm
from transcription._model._node_expressions import NodeExpressions


def add_constraints(model: Model, nodes: NodeExpressions, form: ModelForm) -> None:
    layout = model._layout
    rows: dict[str, dict[Key, Term]] = {"total": {}, "path": {}, "path_at_start": {}}
    sizes, windows = layout.constraint_sizes.tolist(), layout.phase_table.constraints_on(layout.mesh.edges).T
    for (name, constraint), size, in_window in zip(nodes.spec.constraints.items(), sizes, windows, strict=True):
        over, under = (model.miss[name, "over"], model.miss[name, "under"]) if form.elastic else (0, 0)
        row_for = partial(_row, constraint, size, over, under)
        excess: Expr = difference(constraint.left, constraint.right)
        if constraint.kind == "integral":
            rows["total"][name,] = row_for(nodes.integral(constraint.left) - nodes.at_end(constraint.right))
        elif constraint.kind == "terminal":
            rows["total"][name,] = row_for(nodes.at_end(excess))
        else:
            if not constraint.equality:
                # The limit gets a little room. A supply of 0 would else leave no interior, and no finite multiplier.
                excess = difference(excess, Number(constraint.sign * form.rounding**2 * size))
            checked = _nodes_to_check(nodes.spec, constraint, in_window)
            for node, term in zip(checked, nodes.along(excess, checked), strict=True):
                rows["path"][name, layout.labels[node]] = row_for(term)
            for element in np.flatnonzero(in_window & _unseen_starts(layout, constraint, in_window)).tolist():
                rows["path_at_start"][name, layout.labels[3 * element + 1]] = row_for(nodes.at_start(element, excess))
    for kind, relations in rows.items():
        model._add_rows(kind, relations)


def _row(constraint: Constraint, size: float, over: Term, under: Term, excess: Term) -> Term:
    body = constraint.sign / size * excess - over
    return body + under == 0 if constraint.equality else body <= 0


def _nodes_to_check(spec: PhasedSpec, constraint: Constraint, in_window: Mask) -> list[int]:
    """A row that repeats a terminal equality would leave both multipliers undetermined, so that is left out."""
    at_points = in_window.repeat(3)
    equalities = [
        {each.left, each.right} for each in spec.constraints.values() if each.kind == "terminal" and each.equality
    ]
    if {constraint.left, constraint.right} in equalities:
        at_points[-1] = False
    return list((1 + np.flatnonzero(at_points)).tolist())


def _unseen_starts(layout: Layout, constraint: Constraint, in_window: Mask) -> Mask:
    """Mark the elements at whose start a path constraint could be broken unseen, since Radau has no point there.

    That needs an inequality that changes within the element, while its controls are constant.
    It also needs a jump at the start: of such a control, of a phase parameter, or of a state by an event.
    """
    spec, edges, controls = layout.spec, layout.mesh.edges, layout.controls
    read = spec.reads(constraint.left, constraint.right)
    if constraint.equality or read.isdisjoint(["t", *spec.states]):
        return np.zeros(len(in_window), dtype=bool)
    own_controls = np.array([name in read for name in spec.controls], dtype=bool) & ~controls.fixed
    own_parameters = layout.phase_table.parameters_on(edges)[:, [name in read for name in spec.phase_parameters]]
    by_calendar = np.diff(np.column_stack([own_parameters, in_window]), axis=0).any(axis=1)
    if not read.isdisjoint(spec.jumps):
        by_calendar |= layout.phase_table.jumps_on(edges)[:-1]
    jumps = np.append(False, by_calendar) | (~controls.continued[:, own_controls]).any(axis=1)
    return np.asarray(jumps & controls.constant[:, own_controls].all(axis=1))
