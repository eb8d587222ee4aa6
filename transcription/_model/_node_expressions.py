"""Write the problem's expressions at the nodes of a model.

In a compact model, an expression that stands at every point is written once, as a formula over placeholders and Params.
That cannot be done with corners or a free end, since each point then needs variables of its own.
"""

from collections.abc import Iterable
from dataclasses import replace
from typing import Any

import numpy as np
import pyomo.core as pyo
from pyomo.core.expr import EqualityExpression

from epicontrol._base import Budget
from epicontrol._language import Algebra, Expr, evaluate
from epicontrol._spec import PhasedSpec
from transcription._model._collocation import Key, Term, constraints_from, quadrature
from transcription._model._corners import has_corners
from transcription._model._formulas import with_constants_folded, with_smooth_roots
from transcription._model._layout import Layout, Model, ModelForm, variables
from transcription._model._repeated import Formula, FormulaAtPoint
from transcription._model._sums import LongSums, with_sums_named


class NodeExpressions:
    def __init__(self, model: Model, algebra: Algebra, form: ModelForm, budget: Budget) -> None:
        layout = model._layout
        self._model, self._algebra, self._budget = model, algebra, budget
        self._edges = layout.mesh.edges
        self._as_formulas = form.compact and not layout.spec.free_end and not has_corners(layout.spec)
        self._param_values = _may_be_params(layout.spec) if self._as_formulas else {}
        self.spec = self._prepared(layout)
        sum_names: list[str] = []
        if form.named_sums:
            self.spec, sum_names = with_sums_named(self.spec)

        self.stretches, time = self._stretches_and_times()
        # The start lies in the first element's phase, and so that element has four nodes.
        nodes_per_element = [4] + [3] * (len(self._edges) - 2)
        parameters = layout.phase_table.parameters_on(self._edges).repeat(nodes_per_element, axis=0).T.tolist()
        rows = [time, *parameters, *variables(model, model.state), *variables(model, model.control)]
        names = ["t", *self.spec.phase_parameters, *self.spec.states, *self.spec.controls]
        self._given = dict(zip(names, rows, strict=True))  # Each name has a term at each node.
        sums: dict[str, list[pyo.Var]] = {}
        if sum_names:
            model.sum = pyo.Var(sum_names, layout.labels)
            sums = dict(zip(sum_names, variables(model, model.sum), strict=True))
        self._names = [*names, *sums]
        self._points = list(zip(*rows, *sums.values(), strict=True))  # Each node has a term for each of those names.
        self._scopes: dict[int, dict[str, Any]] = {}
        if self._as_formulas:
            self._add_placeholders()
        if sums:
            self._add_sum_definitions(sums)
        self.after_events = {
            node: {name: self._given[name][node] + self.at(node, jump) for name, jump in self.spec.jumps.items()}
            for node in (3 + 3 * np.flatnonzero(layout.phase_table.jumps_on(self._edges))).tolist()
        }

    def _prepared(self, layout: Layout) -> PhasedSpec:
        """Return the problem with its constants folded, but for the Params, and with its roots made smooth."""
        spec = layout.spec
        typical = dict(zip(spec.states, layout.state_sizes.tolist(), strict=True)) | {"t": spec.end}
        typical |= {name: max(values) for name, values in spec.phase_parameters.items()}
        typical |= {name: control.at_fraction(0.5) for name, control in spec.controls.items()}
        constants = {name: each for name, each in spec.parameters.items() if name not in self._param_values}
        return with_smooth_roots(
            with_constants_folded(replace(spec, parameters=constants)), typical | self._param_values
        )

    def _stretches_and_times(self) -> tuple[list[Term], list[Term]]:
        """Return, for each node, d(true time)/d(the mesh's time) and the true time."""
        spec, mesh_times = self.spec, self._model._layout.mesh.nodes.tolist()
        if not spec.free_end:
            return [1.0] * len(mesh_times), mesh_times
        since = spec.last_break
        stretch = (self._model.end_time - since) / (mesh_times[-1] - since)
        is_stretched = [since == spec.start or t > since + 1e-14 * abs(since) for t in mesh_times]
        pairs = list(zip(mesh_times, is_stretched, strict=True))
        return [stretch if moves else 1.0 for _, moves in pairs], [
            since + (t - since) * stretch if moves else t for t, moves in pairs
        ]

    def _add_placeholders(self) -> None:
        model = self._model
        model.placeholder = pyo.Var(range(len(self._names)))
        model.parameter = pyo.Param(list(self._param_values), initialize=self._param_values, mutable=True)
        model._params = dict(model.parameter.items())
        self._placeholders = list(model.placeholder.values())
        given = model._params | dict(zip(self._names, self._placeholders, strict=True))
        self._formula_scope = self.spec.scope(given, self._algebra)

    def _add_sum_definitions(self, sums: dict[str, list[pyo.Var]]) -> None:
        model, equations = self._model, dict[Key, Term]()
        for name, row in sums.items():
            points = zip(model._layout.labels[1:], row[1:], self.along(self.spec.definitions[name]), strict=True)
            equations |= {(name, label): EqualityExpression((variable, term)) for label, variable, term in points}
        model.sum_definition = constraints_from(model.sum.index_set(), equations)
        given = {name: row[1:] for name, row in self._given.items()}
        model._sums = LongSums(self.spec, {name: row[1:] for name, row in sums.items()}, given)
        model._sums.set_values(model._layout.spec.values())

    def along(self, expr: Expr, nodes: Iterable[int] | None = None) -> list[Term]:
        """Return the expression at these nodes, or by default at each collocation point."""
        self._budget.check()
        nodes = range(1, len(self._points)) if nodes is None else nodes
        if not self._as_formulas:
            return [self.at(node, expr) for node in nodes]
        formula = Formula(evaluate(expr, self._formula_scope, self._algebra), self._placeholders)
        return [FormulaAtPoint(formula, self._points[node]) for node in nodes]

    def integral(self, expr: Expr) -> Term:
        pairs = zip(self.stretches[1:], self.along(expr), strict=True)
        return quadrature(self._edges, (stretch * term for stretch, term in pairs))

    def at(self, node: int, expr: Expr) -> Term:
        if node not in self._scopes:
            self._scopes[node] = self._scope(dict(zip(self._names, self._points[node], strict=True)))
        return self._written_out(expr, self._scopes[node])

    def at_end(self, expr: Expr) -> Term:
        last = len(self._points) - 1
        return self._just_after(last, last, expr)

    def at_start(self, element: int, expr: Expr) -> Term:
        """Return the expression at an element's start, with the controls of its first point."""
        return self._just_after(3 * element, 3 * element + 1, expr)

    def _just_after(self, edge: int, point: int, expr: Expr) -> Term:
        """Take the time and the states from the node `edge`, after any event. Take all else from the node `point`."""
        given = {name: row[point] for name, row in self._given.items()}
        given |= {name: self._given[name][edge] for name in ("t", *self.spec.states)}
        return self._written_out(expr, self._scope(given | self.after_events.get(edge, {})))

    def _scope(self, given: dict[str, Term]) -> dict[str, Any]:
        return self.spec.scope(self._param_values | given, self._algebra)

    def _written_out(self, expr: Expr, scope: dict[str, Any]) -> Term:
        """The expression gets numbers for its parameters. So those can no longer be changed in this model."""
        if self._model._params:
            for name in self.spec.reads(expr):
                self._model._params.pop(name, None)
        return evaluate(expr, scope, self._algebra)


def _may_be_params(spec: PhasedSpec) -> dict[str, float]:
    """Return the parameters that leave the model's form alone. A 0 removes terms, and an exponent may make a root."""
    in_exponents = spec.reads(*(call.parts[1] for call in spec.calls() if call.function == "^"))
    return {name: value for name, value in spec.values().items() if value and name not in in_exponents}
