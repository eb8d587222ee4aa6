"""A problem's [fit], made ready for either method."""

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
_PAST_THE_END = 1e-4  # of the horizon. The last row is then, like each other, at the beginning of a step.
_LOCATED = 1e-9  # of the horizon: a break is this near to where its formula is 0
_CORNERS = 64  # of the bounds, at which the earliest start is sought


class Task:
    def __init__(self, problem: Problem, budget: Budget) -> None:
        spec = spec_for(_FIT, problem)
        self.budget = budget
        if spec.annotations.fit is None:
            raise ProblemError(
                f"{label_of(problem)}: there is nothing to fit yet; add [fit] with `file`, `time` and `estimate`, and "
                '[fit.observe] with a line such as cases = { rate = "beta*S*I/N" }'
            )
        self.problem, self.fit, self.names = problem, spec.annotations.fit, list(spec.annotations.fit.bounds)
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
        """Which unknowns the equations read, as against those that only set a start or scale what is observed."""
        return np.isin(self.parameters, list(self._spec.reads(*self._spec.dynamics.values())))

    def cost(self, values: Array, means: Array) -> float:
        """What a fit minimises: -log L and the priors' penalty, where the model has these means at these values."""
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
        """All parameters."""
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
        """The unknowns that say when something happens."""
        spec = self._spec
        expressions = (*spec.expressions, *spec.definitions.values())
        switches = (part for expr in expressions for node in walk(expr) for part in deciding(node))
        return spec.reads(self._start, *self._event_times, *switches) & {*self.parameters}

    @cached_property
    def _event_times(self) -> list[Expr]:
        formulas = (formula for name in self._spec.events for formula in self.fit.formulas[f"events.{name}.at"])
        return [formula for formula in formulas if self._spec.reads(formula) & {*self.parameters}]

    @cached_property
    def _narrow(self) -> Array:
        """Edges around what is narrow in time, as the problem is typed."""
        edges = resolve_narrow_features(self.system, np.array([self._spec.start, self.system.spec.end]))
        return np.setdiff1d(edges[1:-1], self.system.spec.break_times)

    def _scope(self, values: Array) -> dict[str, float]:
        return self._spec.scope(self._spec.values() | dict(zip(self.parameters, values.tolist(), strict=True)))

    def _earliest_start(self) -> float:
        if not self._spec.reads(self._start) & self._timing:
            return self._spec.start
        upper = np.random.default_rng(0).random((_CORNERS, len(self.names))) < 0.5
        starts = (
            value_or_cause(self._start, self._scope(it)) for it in np.where(upper, self.scale.upper, self.scale.lower)
        )
        return min((start for start in starts if not isinstance(start, str)), default=self._spec.start)

    def _spec_at(self, values: Array) -> Spec:
        spec, scope = self._spec, self._scope(values)
        events = {
            name: replace(event, times=tuple(evaluate(at, scope) for at in self.fit.formulas[f"events.{name}.at"]))
            for name, event in spec.events.items()
        }
        if not (start := evaluate(self._start, scope)) < self.end:
            raise ProblemError("the horizon starts after the last row")
        parameters = {name: replace(each, value=scope[name]) for name, each in spec.parameters.items()}
        return replace(spec, parameters=parameters, events=events, start=start, end=self.end, earliest_end=self.end)

    def _timeline(self, values: Array) -> Timeline:
        system = System(self._spec_at(values), self.budget)
        phases = np.array([system.spec.start, *system.spec.break_times, self.end])
        narrow = self._narrow[(phases[0] < self._narrow) & (self._narrow < self.end)]
        return Timeline.of(phases, self._slopes(system, phases), narrow, self.rows, system.phase_table)

    def _slopes(self, system: System, phases: Array) -> Array:
        """An edge is where some g(t, unknowns) is 0, so it moves by -g_unknown/g_t."""
        slopes = np.zeros((len(phases), len(self.names)))
        if not self._timing:
            return slopes
        formulas = tuple(difference(Name("t"), time) for time in (self._start, *self._event_times))
        exogenous = np.column_stack([phases, system.phase_table.parameters_on(phases)[[0, *range(len(phases) - 1)]]])
        offsets, moves = system.at_rows(_locator(system.equations, formulas, tuple(self.columns)), exogenous)
        moves = moves.reshape(len(phases), -1, len(self.names))
        found = (np.abs(offsets) <= _LOCATED * np.ptp(phases)) & moves.any(axis=2) & np.isfinite(moves).all(axis=2)
        found[0, 1:] = found[-1] = False  # Only its own formula moves the start, and nothing moves the end.
        edges, locators = np.nonzero(found)
        slopes[edges] = moves[edges, locators]
        return slopes


@lru_cache(maxsize=16)
def _locator(equations: Equations, formulas: tuple[Expr, ...], columns: tuple[int, ...]) -> casadi.Function:
    """(clock, p) -> for each formula and switch, the time since it was 0, and that time's slopes."""
    zeros = equations.column([*formulas, *equations.spec.switching_functions.values()])
    speeds = casadi.jacobian(zeros, equations.t)
    moves = -casadi.jacobian(zeros, equations.p[list(columns)]) / casadi.repmat(speeds, 1, len(columns))
    return compile_function([equations.exogenous, equations.p], [zeros / speeds, casadi.vec(moves.T)])
