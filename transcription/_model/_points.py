"""The problem's expressions at the nodes of a model."""

from collections.abc import Iterable
from dataclasses import replace
from typing import Any

import numpy as np
import pyomo.core as pyo
from pyomo.core.expr import EqualityExpression

from epicontrol._base import check_time
from epicontrol._language import Algebra, Call, Expr, evaluate, walk
from epicontrol._problem import Spec
from epicontrol._solving import anchor
from transcription._model._collocation import Key, Term, constraints, quadrature
from transcription._model._formulas import has_corners, with_constants_folded, with_smooth_roots
from transcription._model._layout import Model, variables
from transcription._model._repeated import Applied, Formula
from transcription._model._sums import LongSums, with_sums_named


class Points:
    """In a `lean` model, what stands at every point is a formula with Params, unless a corner or a free end forbids."""

    def __init__(self, model: Model, algebra: Algebra, lean: bool = False, sums: bool = False) -> None:
        self._model, self._algebra, layout = model, algebra, model._layout
        cornered = has_corners(*layout.spec.model_expressions(), *layout.spec.definitions.values())
        self._repeats = lean and not layout.spec.free_end and not cornered
        self._values = _changeable(layout.spec) if self._repeats else {}
        self.spec, named = self._prepared(sums)
        self._edges = edges = layout.mesh.edges
        self.controls = variables(model, model.control)
        levels = layout.timetable.levels_on(edges).repeat([4, *[3] * (len(edges) - 2)], axis=0).T.tolist()
        rows = [self._times(), *levels, *variables(model, model.state), *self.controls]
        self._given = dict(zip(["t", *self.spec.levels, *self.spec.states, *self.spec.controls], rows, strict=True))
        self._scopes: dict[int, dict[str, Any]] = {}
        if named:
            model.sum = pyo.Var(named, layout.labels)
        sum_rows = dict(zip(named, variables(model, model.sum) if named else (), strict=True))
        self._names = [*self._given, *sum_rows]
        self._points = list(zip(*rows, *sum_rows.values(), strict=True))
        if self._repeats:
            self._add_stand_ins()
        if named:
            self._add_sums(sum_rows)
        self.after = {
            node: {name: self._given[name][node] + self.at(node, change) for name, change in self.spec.changes.items()}
            for node in (3 + 3 * np.flatnonzero(layout.timetable.jumps_on(edges))).tolist()
        }

    def _prepared(self, sums: bool) -> tuple[Spec, list[str]]:
        layout = self._model._layout
        typical = dict(zip(layout.spec.states, layout.state_sizes.tolist(), strict=True)) | {"t": layout.spec.end}
        typical |= {name: max(values) for name, values in layout.spec.levels.items()}
        typical |= {name: control.at_effort(0.5) for name, control in layout.spec.controls.items()}
        fixed = {name: each for name, each in layout.spec.parameters.items() if name not in self._values}
        spec = with_smooth_roots(with_constants_folded(replace(layout.spec, parameters=fixed)), typical | self._values)
        return with_sums_named(spec) if sums else (spec, [])

    def _times(self) -> list[Term]:
        spec, nodes = self.spec, self._model._layout.mesh.nodes.tolist()
        fixed = anchor(spec)
        stretch = (self._model.end_time - fixed) / (nodes[-1] - fixed) if spec.free_end else 1.0
        self.stretches = [stretch if time > fixed * (1 + 1e-14) or fixed == spec.start else 1.0 for time in nodes]
        pairs = zip(nodes, self.stretches, strict=True)
        return [fixed + (t - fixed) * s if s is stretch and spec.free_end else t for t, s in pairs]

    def _add_stand_ins(self) -> None:
        model = self._model
        model.stand_in = pyo.Var(range(len(self._names)))
        model.parameter = pyo.Param(list(self._values), initialize=self._values, mutable=True)
        model._changeable = dict(model.parameter.items())
        self._stand_ins = list(model.stand_in.values())
        given = model._changeable | dict(zip(self._names, self._stand_ins, strict=True))
        self._general = self.spec.scope(given, self._algebra)

    def _add_sums(self, rows: dict[str, list[pyo.Var]]) -> None:
        model, equations = self._model, dict[Key, Term]()
        for name, row in rows.items():
            terms = zip(model._layout.labels[1:], row[1:], self.along(self.spec.definitions[name]), strict=True)
            equations |= {(name, label): EqualityExpression((variable, term)) for label, variable, term in terms}
        model.sum_definition = constraints(model.sum.index_set(), equations)
        given = {name: row[1:] for name, row in self._given.items()}
        model._sums = LongSums(self.spec, {name: row[1:] for name, row in rows.items()}, given)
        model._sums.restart(model._layout.spec.values())

    def along(self, expr: Expr, nodes: Iterable[int] | None = None) -> list[Term]:
        """By default at each collocation point."""
        check_time()
        nodes = range(1, len(self._points)) if nodes is None else nodes
        if not self._repeats:
            return [self.at(node, expr) for node in nodes]
        formula = Formula(evaluate(expr, self._general, self._algebra), self._stand_ins)
        return [Applied(formula, self._points[node]) for node in nodes]

    def at(self, node: int, expr: Expr) -> Term:
        if node not in self._scopes:
            self._scopes[node] = self._scope(dict(zip(self._names, self._points[node], strict=True)))
        return self._written_out(expr, self._scopes[node])

    def at_end(self, expr: Expr) -> Term:
        return self._after(len(self._points) - 1, len(self._points) - 1, expr)

    def at_start(self, element: int, expr: Expr) -> Term:
        """With the controls of the element's first point."""
        return self._after(3 * element, 3 * element + 1, expr)

    def _after(self, edge: int, point: int, expr: Expr) -> Term:
        """At the edge's time and after any event, with the levels and controls of the point."""
        given = {name: row[point] for name, row in self._given.items()}
        given |= {name: self._given[name][edge] for name in ("t", *self.spec.states)} | self.after.get(edge, {})
        return self._written_out(expr, self._scope(given))

    def _scope(self, given: dict[str, Term]) -> dict[str, Any]:
        return self.spec.scope(self._values | given, self._algebra)

    def _written_out(self, expr: Expr, scope: dict[str, Any]) -> Term:
        """With numbers for the parameters, which can then no longer be changed in this model."""
        for name in self.spec.reads(expr) if self._model._changeable else ():
            self._model._changeable.pop(name, None)
        return evaluate(expr, scope, self._algebra)

    def integral(self, expr: Expr) -> Term:
        pairs = zip(self.stretches[1:], self.along(expr), strict=True)
        return quadrature(self._edges, (stretch * term for stretch, term in pairs))


def _changeable(spec: Spec) -> dict[str, float]:
    """The parameters that leave the model's form alone. A 0 removes terms, and an exponent may make a root."""
    nodes = (node for expr in (*spec.model_expressions(), *spec.definitions.values()) for node in walk(expr))
    exponents = spec.reads(*(node.parts[1] for node in nodes if isinstance(node, Call) and node.function == "^"))
    return {name: value for name, value in spec.values().items() if value and name not in exponents}
