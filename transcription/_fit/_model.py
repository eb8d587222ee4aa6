"""The course as variables at Radau's points, tied by the equations; and the rows' means from them."""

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
_SLOPES = polynomial.polyval(_POINTS, polynomial.polyder(np.linalg.inv(polynomial.polyvander(_NODES, 4)))).T.tolist()
_WEIGHTS = np.linalg.solve(polynomial.polyvander(_POINTS, 3).T, 1 / np.arange(1, 5)).tolist()
_FAINT = 1e-6  # of its peak: the least size that is assumed for a variable


class FitModel:
    """Laid out for the unknowns at `start`. An edge that they move follows its tangent there."""

    def __init__(self, task: Task, start: Array, steps: Steps, ordered: bool) -> None:
        """Unless it is `ordered`, an edge may pass its neighbours; the model is then only a guide to the next."""
        self._task, self._steps = task, steps
        self.model = model = pyo.ConcreteModel()
        bounds = dict(enumerate(task.fit.bounds.values()))
        model.unknown = pyo.Var(range(len(start)), bounds=bounds, initialize=dict(enumerate(start.tolist())))
        self._unknowns = dict(zip(task.parameters, model.unknown.values(), strict=True))
        self._algebra = Corners(model, 0).algebra
        moves = [variable - value for variable, value in zip(model.unknown.values(), start.tolist(), strict=True)]
        self._edges = [
            edge + sum(slope * move for slope, move in zip(slopes, moves, strict=True) if slope)
            for edge, slopes in zip(steps.edges.tolist(), steps.slopes.tolist(), strict=True)
        ]
        times = steps.edges[:-1, None] + np.diff(steps.edges)[:, None] * _POINTS * (1 - 1e-9)  # before any event
        guess = replayed(task, start, 1e-9, times.ravel())
        states = guess.states[np.searchsorted(guess.time, times).clip(max=len(guess.time) - 1)]
        self._write_states(states, start)
        add_objective(model, task, self._means(), guess.means.tolist(), task.likelihood.best_noise(guess.means))
        if ordered:
            widths = (later - earlier for earlier, later in zip(self._edges, self._edges[1:], strict=False))
            model.order = pyo.ConstraintList(rule=[width >= 0 for width in widths if not isinstance(width, float)])
        self._sizes = dict(zip(map(id, model.x.values()), _sizes(states).ravel().tolist(), strict=True))
        self._sizes |= zip(map(id, model.unknown.values()), task.scale.slopes(start).tolist(), strict=True)
        self._sizes |= {id(mean): abs(mean.value) + (mean.lb is None) for mean in model.mean.values()}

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
        flat, size = list(self.model.x.values()), guess.shape[-1]
        self._points = [flat[index : index + size] for index in range(0, len(flat), size)]

    def _scope(self, t: Term, step: int, states: list[Term]) -> dict[str, Any]:
        given = {"t": t, **self._known, **self._unknowns} | dict(zip(self._spec.states, states, strict=True))
        given |= zip(self._spec.phase_parameters, self._steps.levels[step].tolist(), strict=True)
        return self._spec.scope(given, self._algebra)

    def _means(self) -> list[Term]:
        """Writes the equations on its way."""
        task, algebra = self._task, self._algebra
        self.model.collocation = pyo.ConstraintList()
        before = self._scope(self._edges[0], 0, [0.0] * len(self._spec.states))
        states, outputs = [evaluate(expr, before, algebra) for expr in task.first_states], []
        for step in range(len(self._edges) - 1):
            states, own = self._element(step, states)
            outputs.append(own)
        return [
            sum(outputs[step][column] for step in range(first, last))
            if task.is_rate[column]
            else outputs[first][column]
            for column, (first, last) in zip(task.rows.column.tolist(), self._steps.ranges.tolist(), strict=True)
        ]

    def _element(self, step: int, first: list[Term]) -> tuple[list[Term], list[Term]]:
        """The states after it; and each column's integral over it, or level at its beginning."""
        spec, algebra, start = self._spec, self._algebra, self._edges[step]
        width, points = self._edges[step + 1] - start, self._points[len(_POINTS) * step : len(_POINTS) * (step + 1)]
        scopes = [self._scope(start + s * width, step, x) for s, x in zip(_POINTS.tolist(), points, strict=True)]
        for scope, weights in zip(scopes, _SLOPES, strict=True):
            for rate, *values in zip(spec.dynamics.values(), first, *points, strict=True):
                slope = pyo.quicksum(weight * value for weight, value in zip(weights, values, strict=True))
                self.model.collocation.add(slope == width * evaluate(rate, scope, algebra))
        outputs = [
            width * sum(weight * evaluate(expr, scope, algebra) for weight, scope in zip(_WEIGHTS, scopes, strict=True))
            if is_rate
            else evaluate(expr, self._scope(start, step, first), algebra)
            for expr, is_rate in zip(spec.outputs.values(), self._task.is_rate, strict=True)
        ]
        if not self._steps.jumps[step]:
            return points[-1], outputs
        changes = (evaluate(spec.jumps.get(name, ZERO), scopes[-1], algebra) for name in spec.states)
        return [value + change for value, change in zip(points[-1], changes, strict=True)], outputs


def _sizes(states: Array) -> Array:
    sizes = np.maximum(np.abs(states), _FAINT * np.abs(states).max(axis=(0, 1)))
    return np.where(sizes > 0, sizes, 1.0)
