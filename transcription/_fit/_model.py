"""Write the trajectory as variables at Radau points, tie them by the equations, and form the rows' means from them.

An element of width h has the state x_0 at its start, and x_1 to x_4 at its four points (Biegler 2010, chapter 10).
With the differentiation matrix D, of shape (4, 5), and the unknowns p, the equation at point i is

    sum over j of D_ij x_j = h f(t_i, x_i, p).

The last point is the element's end. So x_4, with the change by any event, is the next element's x_0.
A rate is integrated by Radau's quadrature. The guess of the states has the shape (elements, 4, states).
"""

from dataclasses import replace
from typing import Any

import numpy as np
import pyomo.core as pyo
from numpy.polynomial import legendre, polynomial

from epicontrol._fitting import Steps, Task, replayed
from epicontrol._language import ZERO, evaluate
from epicontrol._numerics import Array
from transcription._fit._likelihood import add_objective
from transcription._model import Corners, Term, with_constants_folded, with_smooth_roots

# Four points give order 7. Rows make the elements short already, so few more are needed.
# The roots are real, but NumPy 2.5 and later return them as complex numbers.
_POINTS = np.append((legendre.legroots([0, 0, 0, -1, 1]).real[:-1] + 1) / 2, 1.0)
_NODES = np.append(0, _POINTS)
_LAGRANGE = np.linalg.inv(polynomial.polyvander(_NODES, 4))  # Each column has the coefficients of one basis polynomial.
_DIFFERENTIATION = polynomial.polyval(_POINTS, polynomial.polyder(_LAGRANGE)).T.tolist()
_WEIGHTS = np.linalg.solve(polynomial.polyvander(_POINTS, 3).T, 1 / np.arange(1, 5)).tolist()
_FAINT = 1e-6  # A variable's size is taken to be at least this share of its state's peak.


class FitModel:
    """The mesh is laid out for the unknowns at `start`. An edge that they move follows its tangent there."""

    def __init__(self, task: Task, start: Array, steps: Steps, ordered: bool) -> None:
        """Unless it is `ordered`, an edge may pass its neighbours; the model is then only a guide to the next."""
        self._task = task
        self._steps = steps
        self.model = model = pyo.ConcreteModel()
        bounds = dict(enumerate(task.fit.bounds.values()))
        model.unknown = pyo.Var(range(len(start)), bounds=bounds, initialize=dict(enumerate(start.tolist())))
        self._unknowns = dict(zip(task.parameters, model.unknown.values(), strict=True))
        self._algebra = Corners(model, 0).algebra
        moves = [variable - value for variable, value in zip(model.unknown.values(), start.tolist(), strict=True)]
        self._edges = [
            edge + sum(derivative * move for derivative, move in zip(gradient, moves, strict=True) if derivative)
            for edge, gradient in zip(steps.edges.tolist(), steps.jacobian.tolist(), strict=True)
        ]
        # The guess is taken a little early, so that it comes before any event at an element's end.
        times = steps.edges[:-1, None] + np.diff(steps.edges)[:, None] * _POINTS * (1 - 1e-9)
        guess = replayed(task, start, 1e-9, times.ravel())
        states = guess.states[np.searchsorted(guess.time, times).clip(max=len(guess.time) - 1)]
        self._write_states(states, start)
        means = self._means(self._write_equations())
        add_objective(model, task, means, guess.means.tolist(), task.likelihood.best_noise(guess.means))
        if ordered:
            widths = (later - earlier for earlier, later in zip(self._edges, self._edges[1:], strict=False))
            model.order = pyo.ConstraintList(rule=[width >= 0 for width in widths if not isinstance(width, float)])
        self._sizes = dict(zip(map(id, model.x.values()), _sizes(states).ravel().tolist(), strict=True))
        self._sizes |= zip(map(id, model.unknown.values()), task.scale.derivatives(start).tolist(), strict=True)
        self._sizes |= {id(mean): abs(mean.value) + (1 if mean.lb is None else 0) for mean in model.mean.values()}

    def size_of(self, variable: pyo.Var) -> float:
        return float(self._sizes.get(id(variable), 1.0))

    @property
    def values(self) -> Array:
        return np.array([variable.value for variable in self.model.unknown.values()])

    def _write_states(self, guess: Array, start: Array) -> None:
        spec = self._task.system.spec
        typical = spec.known_at(spec.start) | dict(zip(self._unknowns, start.tolist(), strict=True))
        typical |= zip(spec.states, np.abs(guess).max(axis=(0, 1)).tolist(), strict=True)
        self._known = {name: value for name, value in spec.values().items() if name not in self._unknowns}
        known = {name: spec.parameters[name] for name in self._known}
        self._spec = with_smooth_roots(with_constants_folded(replace(spec, parameters=known)), typical)
        self.model.x = pyo.Var(range(guess.size), initialize=dict(enumerate(guess.ravel().tolist())))
        flat = list(self.model.x.values())
        size = guess.shape[-1]
        self._points = [flat[index : index + size] for index in range(0, len(flat), size)]

    def _scope(self, t: Term, step: int, states: list[Term]) -> dict[str, Any]:
        given = {"t": t, **self._known, **self._unknowns} | dict(zip(self._spec.states, states, strict=True))
        given |= zip(self._spec.phase_parameters, self._steps.phase_parameters[step].tolist(), strict=True)
        return self._spec.scope(given, self._algebra)

    def _write_equations(self) -> list[list[Term]]:
        """Write the equations of all elements, and return each element's outputs."""
        self.model.collocation = pyo.ConstraintList()
        before = self._scope(self._edges[0], 0, [0.0] * len(self._spec.states))
        states = [evaluate(expr, before, self._algebra) for expr in self._task.first_states]
        outputs = []
        for step in range(len(self._edges) - 1):
            states, own = self._element(step, states)
            outputs.append(own)
        return outputs

    def _means(self, outputs: list[list[Term]]) -> list[Term]:
        """Return each row's mean: a rate is summed over the row's elements, and a level is read at its time."""
        means = []
        for column, (first, last) in zip(self._task.rows.column.tolist(), self._steps.ranges.tolist(), strict=True):
            if self._task.is_rate[column]:
                means.append(sum(outputs[step][column] for step in range(first, last)))
            else:
                means.append(outputs[first][column])
        return means

    def _element(self, step: int, first: list[Term]) -> tuple[list[Term], list[Term]]:
        """Write one element's equations, and return the states after it and its outputs.

        The output of a rate is its integral over the element. That of a level is its value at the beginning.
        """
        spec = self._spec
        algebra = self._algebra
        start = self._edges[step]
        width = self._edges[step + 1] - start
        points = self._points[len(_POINTS) * step : len(_POINTS) * (step + 1)]
        scopes = [self._scope(start + s * width, step, x) for s, x in zip(_POINTS.tolist(), points, strict=True)]
        for scope, weights in zip(scopes, _DIFFERENTIATION, strict=True):
            for rate, *values in zip(spec.dynamics.values(), first, *points, strict=True):
                derivative = pyo.quicksum(weight * value for weight, value in zip(weights, values, strict=True))
                self.model.collocation.add(derivative == width * evaluate(rate, scope, algebra))
        outputs = []
        for expr, is_rate in zip(spec.outputs.values(), self._task.is_rate, strict=True):
            if is_rate:
                samples = (evaluate(expr, scope, algebra) for scope in scopes)
                outputs.append(width * sum(weight * sample for weight, sample in zip(_WEIGHTS, samples, strict=True)))
            else:
                outputs.append(evaluate(expr, self._scope(start, step, first), algebra))
        if not self._steps.jumps[step]:
            return points[-1], outputs
        changes = (evaluate(spec.jumps.get(name, ZERO), scopes[-1], algebra) for name in spec.states)
        return [value + change for value, change in zip(points[-1], changes, strict=True)], outputs


def _sizes(states: Array) -> Array:
    sizes = np.maximum(np.abs(states), _FAINT * np.abs(states).max(axis=(0, 1)))
    return np.where(sizes > 0, sizes, 1.0)
