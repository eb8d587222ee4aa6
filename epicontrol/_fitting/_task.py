"""Make a problem's [fit] ready for either method. With the unknowns x, both methods solve

    minimise  -log L(data | means(x), noise) + the priors' penalty at x      subject to  lower <= x <= upper.

The array `values` holds x, with the shape (unknowns,). The means have the shape (rows,).
"""

from copy import copy
from dataclasses import replace
from functools import cached_property, lru_cache

import casadi
import numpy as np

from epicontrol._base import Budget, ProblemError
from epicontrol._fitting._likelihood import Likelihood, Noise
from epicontrol._fitting._priors import Priors
from epicontrol._fitting._rows import rows_of
from epicontrol._fitting._scale import Scale
from epicontrol._fitting._timeline import Timeline
from epicontrol._fitting._unknowns import first_states, in_unknowns, parameter_for
from epicontrol._language import ZERO, Expr, Name, deciding, difference, evaluate, walk
from epicontrol._numerics import Array, Equations, Mask, System, compile_function
from epicontrol._problem import Problem, label_of, model_alone, spec_for
from epicontrol._simulation import resolve_narrow_features
from epicontrol._spec import ODE_FEATURES, Consumer, Spec, value_or_cause

_FIT = Consumer("the fit", ODE_FEATURES)
# The trajectory ends this fraction of the horizon after the last row, which then begins a step like every other row.
_PAST_THE_END = 1e-4
_LOCATED = 1e-9  # A break belongs to a formula if it is within this fraction of the horizon from the formula's zero.
_CORNERS = 64  # The earliest start is sought at so many random corners of the bounds.


class Task:
    def __init__(self, problem: Problem, budget: Budget) -> None:
        spec = spec_for(_FIT, problem)
        self.budget = budget
        if spec.annotations.fit is None:
            raise ProblemError(
                f"{label_of(problem)}: there is nothing to fit yet; add [fit] with `file`, `time` and `estimate`, and "
                '[fit.observe] with a line such as cases = { rate = "beta*S*I/N" }'
            )
        self.problem = problem
        self.fit = spec.annotations.fit
        self.names = list(self.fit.bounds)
        self.parameters = [parameter_for(spec, name) for name in self.names]
        self.typed = np.array([{**spec.parameters, **spec.states}[name].value for name in self.names])
        self._start = next(iter(self.fit.formulas["horizon"]), ZERO)
        self._spec = in_unknowns(spec, self.fit)
        self.first_states = first_states(self._spec, self.fit, self._start)
        lower, upper = np.array(list(self.fit.bounds.values())).T
        is_size = (lower >= 0) & ~np.isin(self.parameters, list(self._timing))
        self.scale = Scale(lower, upper, is_size, magnitudes=np.maximum(-lower, upper))
        self.guesses: list[Array] = []  # These values fit better than the typed ones, and are worth a start.
        self.rows = rows_of(self.fit, (self._earliest_start(), spec.end), spec.annotations.dates)
        self.end = float(self.rows.time.max()) + _PAST_THE_END * (spec.end - spec.start)
        self.is_rate = np.array([each.is_rate for each in self.fit.observed.values()])
        self.noises = np.array([each.noise for each in self.fit.observed.values()])[self.rows.column].tolist()
        columns = np.array(list(self.fit.observed))[self.rows.column].tolist() if self.fit.noise_by_column else []
        self.likelihood = Likelihood(self.rows.seen, self.noises, columns)
        self.priors = Priors.of(self.fit.priors, self.names)
        latest = max(self.end, spec.end)
        self.system = System(replace(self._spec, end=latest, earliest_end=latest), budget)
        self.columns = [list(self._spec.parameters).index(name) for name in self.parameters]

    @cached_property
    def alone(self) -> Problem:
        return model_alone(self.problem)

    @cached_property
    def in_dynamics(self) -> Mask:
        """Mark the unknowns that the dynamics read. The others only set a start, or scale what is observed."""
        return np.isin(self.parameters, list(self._spec.reads(*self._spec.dynamics.values())))

    def cost(self, values: Array, means: Array) -> float:
        """Return -log L plus the priors' penalty, where the model has these means at these values."""
        return self.likelihood.cost(means) + self.priors.penalty(values)

    def simulated(self, values: Array, means: Array, noise: Noise, random: np.random.Generator) -> "Task":
        """Return the same task for data that are drawn around these means."""
        task = copy(self)
        task.likelihood = self.likelihood.with_data(self.likelihood.simulated(means, noise, random))
        task.priors = self.priors.simulated(values, random)
        return task

    def named(self, values: Array) -> dict[str, float]:
        return dict(zip(self.names, values.tolist(), strict=True))

    def constants(self, values: Array) -> Array:
        """Return the vector of all parameters, with the unknowns at these values."""
        constants = self.system.parameters.copy()
        constants[self.columns] = values
        return constants

    def timeline(self, values: Array) -> Timeline:
        return self._timeline(values) if self._timing else self._standing_timeline

    @cached_property
    def _standing_timeline(self) -> Timeline:
        return self._timeline(self.typed)

    @cached_property
    def _timing(self) -> set[str]:
        """Return the unknowns that say when something happens."""
        spec = self._spec
        expressions = (*spec.expressions, *spec.definitions.values())
        switches = (part for expr in expressions for node in walk(expr) for part in deciding(node))
        return spec.reads(self._start, *self._event_times, *switches) & {*self.parameters}

    @cached_property
    def _event_times(self) -> list[Expr]:
        """Return the formulas of those times of events that depend on an unknown."""
        formulas = (formula for name in self._spec.events for formula in self.fit.formulas[f"events.{name}.at"])
        return [formula for formula in formulas if self._spec.reads(formula) & {*self.parameters}]

    @cached_property
    def _narrow(self) -> Array:
        """Return edges around the features that are narrow in time, at the typed values of the unknowns."""
        edges = resolve_narrow_features(self.system, np.array([self._spec.start, self.system.spec.end]))
        return np.setdiff1d(edges[1:-1], self.system.spec.break_times)

    def _scope(self, values: Array) -> dict[str, float]:
        return self._spec.scope(self._spec.values() | dict(zip(self.parameters, values.tolist(), strict=True)))

    def _earliest_start(self) -> float:
        """Return the earliest start of the horizon that is found within the bounds."""
        if not self._spec.reads(self._start) & self._timing:
            return self._spec.start
        upper = np.random.default_rng(0).random((_CORNERS, len(self.names))) < 0.5
        corners = np.where(upper, self.scale.upper, self.scale.lower)
        starts = (value_or_cause(self._start, self._scope(corner)) for corner in corners)
        return min((start for start in starts if not isinstance(start, str)), default=self._spec.start)

    def _spec_at(self, values: Array) -> Spec:
        spec = self._spec
        scope = self._scope(values)
        events = {}
        for name, event in spec.events.items():
            times = tuple(evaluate(at, scope) for at in self.fit.formulas[f"events.{name}.at"])
            events[name] = replace(event, times=times)
        start = evaluate(self._start, scope)
        if not start < self.end:
            raise ProblemError("the horizon starts after the last row")
        parameters = {name: replace(each, value=scope[name]) for name, each in spec.parameters.items()}
        return replace(spec, parameters=parameters, events=events, start=start, end=self.end, earliest_end=self.end)

    def _timeline(self, values: Array) -> Timeline:
        system = System(self._spec_at(values), self.budget)
        phases = np.array([system.spec.start, *system.spec.break_times, self.end])
        narrow = self._narrow[(phases[0] < self._narrow) & (self._narrow < self.end)]
        return Timeline.of(phases, self._edge_jacobian(system, phases), narrow, self.rows, system.phase_table)

    def _edge_jacobian(self, system: System, phases: Array) -> Array:
        """Return the derivatives of the phases' edges by the unknowns, with the shape (edges, unknowns).

        An edge is where some g(t, x) is 0. By the implicit function theorem, its derivative is -g_x/g_t.
        """
        jacobian = np.zeros((len(phases), len(self.names)))
        if not self._timing:
            return jacobian
        formulas = tuple(difference(Name("t"), time) for time in (self._start, *self._event_times))
        phase_before = [0, *range(len(phases) - 1)]  # No phase ends at the start, so it takes the first.
        exogenous = np.column_stack([phases, system.phase_table.parameters_on(phases)[phase_before]])
        offsets, gradients = system.at_rows(_locator(system.equations, formulas, tuple(self.columns)), exogenous)
        gradients = gradients.reshape(len(phases), -1, len(self.names))
        at_zero = np.abs(offsets) <= _LOCATED * np.ptp(phases)
        found = at_zero & gradients.any(axis=2) & np.isfinite(gradients).all(axis=2)
        found[0, 1:] = False  # Only its own formula moves the start.
        found[-1] = False  # Nothing moves the end.
        edges, locators = np.nonzero(found)
        jacobian[edges] = gradients[edges, locators]
        return jacobian


@lru_cache(maxsize=16)
def _locator(equations: Equations, formulas: tuple[Expr, ...], columns: tuple[int, ...]) -> casadi.Function:
    """Compile (exogenous, p) -> (g/g_t, -g_x/g_t), for each of the formulas and switching functions g.

    To first order, g/g_t is the time since g was 0. The second output is the gradient of the time at which g is 0.
    The unknowns x are these `columns` of the parameters p.
    """
    g = equations.column([*formulas, *equations.spec.switching_functions.values()])
    g_t = casadi.jacobian(g, equations.t)
    gradients = -casadi.jacobian(g, equations.p[list(columns)]) / casadi.repmat(g_t, 1, len(columns))
    return compile_function([equations.exogenous, equations.p], [g / g_t, casadi.vec(gradients.T)])
