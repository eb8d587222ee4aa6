"""A problem's equations as CasADi expressions, shared by all problems that differ in numbers only."""

from collections.abc import Iterable
from dataclasses import dataclass, field
from functools import cached_property, lru_cache

import casadi
import numpy as np

from epicontrol._language import ZERO, Algebra, Call, Expr, evaluate, functions_of, walk
from epicontrol._numerics._calendar import gate_of, scheduled
from epicontrol._numerics._compiled import Array, Mask, at_rows, column, compile_function, work_of
from epicontrol._numerics._policy import Policy
from epicontrol._numerics._timescale import Watch
from epicontrol._numerics._timetable import Timetable
from epicontrol._problem import Spec, compartments, without_overflow

CASADI = Algebra(
    functions_of(
        casadi,
        abs=casadi.fabs,
        min=casadi.fmin,
        max=casadi.fmax,
        peak=casadi.fmax,
        if_positive=lambda x, a, b: casadi.if_else(x <= 0, b, a),
    )
    | {"^": casadi.power, "if": casadi.if_else, "mod": lambda a, b: a - b * casadi.floor(a / b)}
)
_LITTLE = 1e-3
_END_SHARES = (0.5, 0.15, 0.85)  # of the range of a free end, for the three starts


class Equations:
    """dx/dt = rates(clock, x, u, p), with the objective and constraints. Holds no numbers of any one problem."""

    def __init__(self, spec: Spec, strict: bool = False) -> None:
        self._given, self.has_roots = spec, False
        self.structure = spec = without_overflow(spec)
        self.t = casadi.SX.sym("t")
        self.levels = casadi.SX.sym("levels", len(spec.levels))
        self.clock = casadi.vertcat(self.t, self.levels)
        self.x = casadi.SX.sym("x", len(spec.states))
        self.u = casadi.SX.sym("u", len(spec.controls))
        self.p = casadi.SX.sym("p", len(spec.parameters))
        self.costate = casadi.SX.sym("costate", len(spec.states))
        given = {"t": self.t}
        tables = (spec.levels, spec.states, spec.controls, spec.parameters)
        for names, symbols in zip(tables, (self.levels, self.x, self.u, self.p), strict=True):
            given.update(zip(names, casadi.vertsplit(symbols) if names else (), strict=True))
        lenient = Algebra({**CASADI.functions, "^": self._power, "sqrt": lambda base: self._power(base, 0.5)})
        self._algebra = CASADI if strict else lenient
        self.scope = spec.scope(given, self._algebra)
        self.rates = self.column(spec.dynamics.values())
        self.running = self.column([spec.running])
        self.terminal = self.column([spec.terminal])
        self.after = self.x + self.column(spec.changes.get(name, ZERO) for name in spec.states)  # any event
        self.left = self.column(constraint.left for constraint in spec.constraints.values())
        self.right = self.column(constraint.right for constraint in spec.constraints.values())

    def _power(self, base: casadi.SX | float, exponent: casadi.SX | float) -> casadi.SX:
        """A root of a state is 0, with a slope of 0, from 0 down. A method's trial values go there when it runs out."""
        base, exponent = casadi.SX(base), casadi.SX(exponent)
        if not casadi.depends_on(base, self.x) or exponent.is_integer():
            return base**exponent
        self.has_roots = True
        whole = casadi.logic_and(exponent == casadi.floor(exponent), exponent != 1)
        plain = casadi.logic_or(casadi.logic_or(base > 0, exponent <= 0), whole)
        return casadi.if_else(plain, casadi.if_else(plain, base, 1) ** exponent, (exponent == 1) * base)

    @cached_property
    def strict(self) -> "Equations":
        """As typed, for the replay: a root of a negative number is undefined."""
        return Equations(self._given, strict=True) if self.has_roots else self

    def column(self, expressions: Iterable[Expr]) -> casadi.SX:
        return column([evaluate(expr, self.scope, self._algebra) for expr in expressions])

    def function(self, *outputs: casadi.SX) -> casadi.Function:
        """Compile expressions of (clock, x, u, p)."""
        return compile_function([self.clock, self.x, self.u, self.p], outputs)

    def later(self, delay: casadi.SX) -> casadi.SX:
        """The clock by then, within the same phase."""
        return casadi.vertcat(self.t + delay, self.levels)

    @cached_property
    def jump(self) -> casadi.Function:
        """(clock, x, the costate after, p) -> x after, the costate before."""
        before = casadi.gradient(casadi.dot(self.costate, self.after), self.x)
        return compile_function([self.clock, self.x, self.costate, self.p], [self.after, before])

    def jumped(self, clock: casadi.SX, x: casadi.SX, costate: casadi.SX) -> list[casadi.SX]:
        return list(self.jump.call([clock, x, costate, self.p])) if self.structure.changes else [x, costate]

    @cached_property
    def peak(self) -> casadi.Function:
        """As it adds to the minimised objective."""
        return self.function(self.structure.sign * self.column([self.structure.peak or ZERO]))

    def excess(self, kind: str) -> casadi.SX:
        """A row for each constraint: for those of this kind sign*(left - right), less the constant of a budget."""
        rows = []
        for index, (name, constraint) in enumerate(self.structure.constraints.items()):
            excess = constraint.sign * (self.left[index] - (0 if kind == "integral" else self.right[index]))
            if constraint.during:
                excess = casadi.if_else(self.scope[gate_of(name)], excess, 0)
            rows.append(excess if constraint.kind == kind else 0)
        return column(rows)

    @cached_property
    def cornered(self) -> Mask:
        """The controls that pass through abs, min or max, whose corners no second derivative shows."""
        spec = self.structure
        nodes = (node for expr in (*spec.model_expressions(), *spec.definitions.values()) for node in walk(expr))
        read = spec.reads(
            *(node for node in nodes if isinstance(node, Call) and node.function in ("abs", "min", "max"))
        )
        return np.array([name in read for name in spec.controls], dtype=bool)

    @cached_property
    def watch(self) -> Watch:
        return Watch(self.structure)

    @cached_property
    def pointwise(self) -> casadi.Function:
        return self.function(self.rates, self.running, self.terminal, self.left, self.right)

    @cached_property
    def guarded(self) -> casadi.Function:
        return self.function(self.column(self.structure.guarded))

    @cached_property
    def weight(self) -> float:
        """How many times the work of a small model each step takes."""
        return max(work_of(self.pointwise), 1.0)

    @cached_property
    def curvature(self) -> casadi.Function:
        """For each control, the second derivative of the cost by it alone, and the summed size of all others."""
        terms = casadi.vertcat(self.structure.sign * self.running, self.rates, self.excess("integral"))
        slopes = casadi.horzsplit(casadi.jacobian(terms, self.u))
        bends = [casadi.jacobian(slope, u) for slope, u in zip(slopes, casadi.vertsplit(self.u), strict=True)]
        return self.function(column([bend[0] for bend in bends]), column([casadi.norm_1(bend[1:]) for bend in bends]))


@dataclass(frozen=True)
class _Structure:
    key: str
    spec: Spec = field(compare=False)


@lru_cache(maxsize=16)
def _equations(structure: _Structure) -> Equations:
    return Equations(structure.spec)


class System:
    """The equations with one problem's numbers."""

    def __init__(self, spec: Spec) -> None:
        self.typed, spec = spec, scheduled(spec)
        self.spec, self.timetable = spec, Timetable(spec)
        self.equations = _equations(_Structure(spec.structure, spec))
        self.parameters = np.array([parameter.value for parameter in spec.parameters.values()], dtype=float)
        self.initial = np.array([state.value for state in spec.states.values()])
        self.lower = np.array([control.lower for control in spec.controls.values()])
        self.upper = np.array([control.upper for control in spec.controls.values()])
        self.off = np.array([control.off for control in spec.controls.values()])
        self.held = np.array([control.hold is not None for control in spec.controls.values()], dtype=bool)
        self.stepwise = np.array([control.stepwise for control in spec.controls.values()], dtype=bool)
        self.constant = np.array([(u.hold or 0) >= spec.end - spec.start for u in spec.controls.values()], dtype=bool)
        self.strictness = np.array([constraint.strictness for constraint in spec.constraints.values()])
        self.fixed = self.lower == self.upper

    def at_effort(self, effort: float) -> Array:
        return np.array([control.at_effort(effort) for control in self.spec.controls.values()])

    def steady(self, effort: float, end: float | None = None) -> Policy:
        return Policy.constant(self.spec.start, self.spec.end if end is None else end, self.at_effort(effort))

    @property
    def efforts(self) -> tuple[float, ...]:
        """Half, full and none; but a little, if a state might else stay at 0 and hide the slope of its root."""
        return (0.5,) if self.fixed.all() and not self.spec.free_end else (0.5, 1.0, _LITTLE * self.equations.has_roots)

    def starts(self) -> list[Policy]:
        """With a free end, each effort lasts for a different time."""
        ends = self.spec.earliest_end + (self.spec.end - self.spec.earliest_end) * np.array(_END_SHARES)
        return [self.steady(effort, end) for effort, end in zip(self.efforts, ends.tolist(), strict=False)]

    def as_posed(self, policy: Policy) -> tuple["System", Policy]:
        """The user's problem and control, if these stand in for them."""
        return self, policy

    def control_spans(self, controls: Array) -> Array:
        """The size against which a change in each control is judged: its range, or less if it stays far smaller."""
        reached = np.abs(controls).reshape(-1, len(self.lower)).max(axis=0)
        width = self.upper - self.lower
        spans = np.minimum(width, np.maximum(reached, 1e-2 * np.minimum(width, 1.0)))
        return np.where(spans > 0, spans, 1.0)

    def evaluate(self, function: casadi.Function, time: Array, states: Array, controls: Array) -> list[Array]:
        """At times, or at clocks."""
        clocks = self.timetable.clock(time) if self.spec.levels and time.ndim == 1 else time
        return at_rows(function, clocks, states, controls, self.parameters)

    def across_events(self, edges: Array, states: Array, costates: Array | None = None) -> list[Array]:
        """From the states before and the costates after each piece's end, to those on the other side."""
        costates = states if costates is None else costates
        if not self.spec.changes:
            return [states, costates]
        clocks = self.timetable.clocks_on(edges, edges[1:, None])
        return at_rows(self.equations.jump, clocks, states, costates, self.parameters)

    def constraints_of(self, kind: str) -> Mask:
        return np.array([constraint.kind == kind for constraint in self.spec.constraints.values()], dtype=bool)

    @cached_property
    def limited(self) -> Mask:
        """[constraint, control]: the controls that each path constraint contains."""
        spec = self.spec
        reads = [spec.reads(c.left, c.right) if c.kind == "path" else () for c in spec.constraints.values()]
        table = [[name in read for name in spec.controls] for read in reads]
        return np.array(table, dtype=bool).reshape(len(reads), len(self.lower))

    def sample(self, count: int) -> tuple[Array, Array, Array]:
        """Reproducible times, positive states over many magnitudes, and admissible controls."""
        random = np.random.default_rng(0)
        total = np.abs(self.initial).sum() or 1.0
        states = total * 10 ** random.uniform(-6, 0, (count, len(self.initial)))
        efforts = np.clip(random.uniform(-0.2, 1.2, (count, len(self.lower))), 0, 1)
        controls = self.at_effort(0) + efforts * (self.at_effort(1) - self.at_effort(0))
        time, spec = random.uniform(self.spec.start, self.spec.end, count), self.spec
        edges = np.array([spec.start, *spec.break_times, spec.end])  # A short phase may be unlike all others.
        phases = np.unique([choose(values) for values in spec.levels.values() for choose in (np.argmax, np.argmin)])
        time[: len(phases)] = ((edges[:-1] + edges[1:]) / 2)[phases.astype(np.intp)][:count]
        return time, states, controls

    @cached_property
    def _bends(self) -> list[Array]:
        return self.evaluate(self.equations.curvature, *self.sample(16 + 2 * len(self.spec.levels)))

    @cached_property
    def linear(self) -> Mask:
        """The controls that enter the Hamiltonian linearly, at these parameter values."""
        cost, others = self._bends
        return np.asarray(~(np.abs(cost) + others > 0).any(axis=0) & ~self.equations.cornered)

    @cached_property
    def switching(self) -> Mask:
        """The controls that jump between their bounds at free times, as H is linear or concave in them."""
        cost, others = self._bends
        concave = ~((cost > 0) | (others > 0)).any(axis=0) & ~self.equations.cornered
        return np.asarray(concave & ~self.held & ~self.fixed)

    @cached_property
    def non_negative(self) -> Mask:
        """The largest set of states of which none can fall below 0 while the others have not, judged by sampling."""
        size, count = len(self.initial), 48
        time, states, controls = self.sample(count)
        random = np.random.default_rng(1)
        states *= random.random(states.shape) > 0.3
        signs = random.choice([-1.0, 1.0], states.shape)
        kept = self.initial >= 0
        if self.spec.changes:  # An event that takes too much from a compartment is a fault, which the replay names.
            kept &= ~np.isin(list(self.spec.states), list(self.spec.changes.keys() - compartments(self.spec)))
        while True:
            signed, previous = np.where(kept, states, states * signs), kept.copy()
            for index in np.flatnonzero(kept):
                emptied = np.where(np.arange(size) == index, 0.0, signed)
                kept[index] = not (
                    self.evaluate(self.equations.pointwise, time, emptied, controls)[0][:, index] < 0
                ).any()
            if (kept == previous).all():
                return kept
