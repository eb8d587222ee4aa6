"""A system is the compiled equations together with one problem's numbers."""

from functools import cached_property

import casadi
import numpy as np

from epicontrol._base import Budget
from epicontrol._numerics._calendar import in_phases
from epicontrol._numerics._compiled import Array, Mask, along_rows, at_rows
from epicontrol._numerics._equations import equations_of
from epicontrol._numerics._phase_table import PhaseTable
from epicontrol._numerics._pieces import middles_of
from epicontrol._numerics._plan import Plan
from epicontrol._numerics._timescale import StatePath, Timescale
from epicontrol._spec import BaseSpec, Window, compartments

_LEAST_SPAN = 1e-2  # A control's span is at least this share of its range, or of 1 if that is less.
_SIGN_SAMPLES = 48  # This many points decide whether a state can fall below 0.
_SHARE_EMPTY = 0.3  # At each of those points, about this share of the states is 0.


class System:
    """Each evaluation is counted against the `budget`. Vectors follow the order of the names in the spec."""

    def __init__(self, spec: BaseSpec, budget: Budget) -> None:
        self.spec = in_phases(spec, budget)
        self.budget = budget
        self.equations = equations_of(self.spec)
        self.phase_table = PhaseTable(self.spec)
        self.parameters = np.array([parameter.value for parameter in self.spec.parameters.values()], dtype=float)
        self.initial = np.array([state.value for state in self.spec.states.values()])
        controls = self.spec.controls.values()
        self.lower = np.array([control.lower for control in controls])
        self.upper = np.array([control.upper for control in controls])
        self.off = np.array([control.off for control in controls])
        self.fixed = self.lower == self.upper
        self.held = np.array([control.hold is not None for control in controls], dtype=bool)
        self.piecewise_constant = np.array([control.piecewise_constant for control in controls], dtype=bool)
        constraints = self.spec.constraints.values()
        self.equalities = np.array([constraint.equality for constraint in constraints], dtype=bool)
        self.strictness = np.array([constraint.strictness for constraint in constraints])
        self._timescales: dict[Window, Timescale] = {}

    def evaluate(self, function: casadi.Function, time: Array, states: Array, controls: Array) -> list[Array]:
        """Evaluate a function of (exogenous, x, u, p) at each row. `time` holds times, or else exogenous rows."""
        exogenous = self.phase_table.exogenous(time) if self.spec.phase_parameters and time.ndim == 1 else time
        return self.at_rows(function, exogenous, states, controls)

    def at_rows(self, function: casadi.Function, *tables: Array) -> list[Array]:
        """Evaluate a function whose last argument is p, at each row of the tables."""
        return at_rows(function, *tables, self.parameters, budget=self.budget)

    def along_rows(self, function: casadi.Function, first: Array, *tables: Array) -> list[Array]:
        """Chain a function whose last argument is p through the rows of the tables."""
        return along_rows(function, first, *tables, self.parameters, budget=self.budget)

    def across_events(self, edges: Array, states: Array, costates: Array | None = None) -> list[Array]:
        """From the states before and the costates after the end of each piece, return those on the other side."""
        costates = states if costates is None else costates
        if not self.spec.jumps:
            return [states, costates]
        exogenous = self.phase_table.exogenous_on(edges, edges[1:, None])
        return self.at_rows(self.equations.jump, exogenous, states, costates)

    def timescale_at_rest(self, start: float, end: float) -> Timescale:
        """Find what is narrow while the states stay where they start, which is all that depends on time alone."""
        if (start, end) not in self._timescales:
            at_rest = StatePath(np.array([start, end]), np.tile(self.initial, (2, 1)))
            self._timescales[start, end] = self.timescale_along(at_rest)
        return self._timescales[start, end]

    def timescale_along(self, path: StatePath) -> Timescale:
        return self.equations.narrow_features.timescale(self.spec, path, self.budget)

    def at_fraction(self, fraction: float) -> Array:
        """Return each control's value at this fraction of its range."""
        return np.array([control.at_fraction(fraction) for control in self.spec.controls.values()])

    def constant_plan(self, fraction: float, end: float | None = None) -> Plan:
        return Plan.constant(self.spec.start, self.spec.end if end is None else end, self.at_fraction(fraction))

    def plan(self, edges: Array, values: Array) -> Plan:
        """Return the plan with these samples, within this system's bounds."""
        return Plan(edges, values, self.lower, self.upper, right_continuous=self.held)

    def control_spans(self, controls: Array) -> Array:
        """Return the size against which a change in each control is judged.

        That is its range, or less if the given values stay far smaller.
        """
        reached = np.abs(controls).reshape(-1, len(self.lower)).max(axis=0)
        width = self.upper - self.lower
        spans = np.minimum(width, np.maximum(reached, _LEAST_SPAN * np.minimum(width, 1.0)))
        return np.where(spans > 0, spans, 1.0)

    def constraints_of(self, kind: str) -> Mask:
        return np.array([constraint.kind == kind for constraint in self.spec.constraints.values()], dtype=bool)

    @cached_property
    def controls_in_paths(self) -> Mask:
        """This marks the controls that each path constraint contains, with the shape (constraints, controls)."""
        table = np.zeros((len(self.spec.constraints), len(self.lower)), dtype=bool)
        for index, constraint in enumerate(self.spec.constraints.values()):
            if constraint.kind == "path":
                read = self.spec.reads(constraint.left, constraint.right)
                table[index] = [name in read for name in self.spec.controls]
        return table

    # The properties below are judged at random points, since they depend on the parameters' values.

    def random_points(self, count: int) -> tuple[Array, Array, Array]:
        """Return reproducible times, positive states over many magnitudes, and admissible controls."""
        random, spec = np.random.default_rng(0), self.spec
        total = np.abs(self.initial).sum() or 1.0
        states = total * 10 ** random.uniform(-6, 0, (count, len(self.initial)))
        fractions = np.clip(random.uniform(-0.2, 1.2, (count, len(self.lower))), 0, 1)  # Some are on the bounds.
        controls = self.at_fraction(0) + fractions * (self.at_fraction(1) - self.at_fraction(0))
        time = random.uniform(spec.start, spec.end, count)
        # A short phase may be unlike all others, so the phases with extreme values are visited on purpose.
        extremes = [choose(values) for values in spec.phase_parameters.values() for choose in (np.argmax, np.argmin)]
        phases = np.unique(extremes).astype(np.intp)[:count]
        time[: len(phases)] = middles_of(np.array([spec.start, *spec.break_times, spec.end]))[phases]
        return time, states, controls

    @cached_property
    def _curvatures(self) -> list[Array]:
        return self.evaluate(self.equations.curvature, *self.random_points(16 + 2 * len(self.spec.phase_parameters)))

    @cached_property
    def linear(self) -> Mask:
        """These controls enter the Hamiltonian linearly."""
        of_cost, of_others = self._curvatures
        curved = (np.abs(of_cost) + of_others > 0).any(axis=0)
        return np.asarray(~curved & ~self.equations.nonsmooth_controls)

    @cached_property
    def bang_bang(self) -> Mask:
        """These controls may jump between their bounds at any time, since the Hamiltonian is linear or concave."""
        of_cost, of_others = self._curvatures
        maybe_convex = ((of_cost > 0) | (of_others > 0)).any(axis=0)
        return np.asarray(~maybe_convex & ~self.equations.nonsmooth_controls & ~self.held & ~self.fixed)

    @cached_property
    def non_negative(self) -> Mask:
        """This is the largest set of states of which none can fall below 0 while the others have not.

        A state is dropped from the set if its rate can be negative where it is 0. That is repeated until none is.
        """
        time, states, controls = self.random_points(_SIGN_SAMPLES)
        random = np.random.default_rng(1)
        states[random.random(states.shape) <= _SHARE_EMPTY] = 0.0
        signs = random.choice([-1.0, 1.0], states.shape)
        kept = self.initial >= 0
        if self.spec.jumps:  # An event that takes too much from a compartment is a fault, which the replay names.
            kept &= ~np.isin(list(self.spec.states), list(self.spec.jumps.keys() - compartments(self.spec)))
        while True:
            signed, previous = np.where(kept, states, states * signs), kept.copy()
            for index in np.flatnonzero(kept):
                emptied = signed.copy()
                emptied[:, index] = 0.0
                rates = self.evaluate(self.equations.pointwise, time, emptied, controls)[0]
                kept[index] = not (rates[:, index] < 0).any()
            if (kept == previous).all():
                return kept
