"""Find what a user has added to a model or changed in it, and the problem that it now states."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pyomo.core as pyo
from pyomo.core.expr import identify_variables
from pyomo.dae import DerivativeVar

from epicontrol._base import ProblemError
from epicontrol._language import ZERO
from epicontrol._numerics import Mask
from epicontrol._spec import PhasedSpec
from transcription._model import Model, Term, keys_over, variables

_REPLACEABLE = ("objective", "scaling_factor")


@dataclass(frozen=True, eq=False)
class AsBuilt:
    """This records the model as it was built. A clone gets its own record, with the clone's components."""

    parts: dict[str, pyo.Component]
    cost: Term
    floors: list[list[float | None]]  # These are our own lower bounds, for each state at each node.

    @classmethod
    def of(cls, model: Model) -> "AsBuilt":
        parts = {part.local_name: part for part in model.component_objects() if part.local_name not in _REPLACEABLE}
        return cls(parts, model.cost.expr, [[each.lb for each in row] for row in variables(model, model.state)])

    def check_parts(self, model: Model) -> None:
        for name, part in self.parts.items():
            if model.component(name) is not part:
                raise ProblemError(f"model.{name} is part of the problem, and has been replaced; choose another name")


def read_by(expression: Term) -> list[pyo.Var]:
    return list(identify_variables(expression, include_fixed=True))


class Additions:
    def __init__(self, model: Model, as_built: AsBuilt) -> None:
        self._model, self._as_built = model, as_built
        self.derivatives = [part for part in model.component_objects(pyo.Var) if _is_discretised(part)]
        self._collocation = {id(_equations_of(derivative)) for derivative in self.derivatives}
        self._own = set(map(id, as_built.parts.values()))
        active = model.component_objects(pyo.Constraint, active=True)
        added = [part for part in active if id(part) not in self._own | self._collocation]
        self.rows = [row for part in added for row in part.values() if row.active]
        self._objectives = list(model.component_data_objects(pyo.Objective, active=True))

    def is_added(self, member: pyo.Constraint | pyo.Var) -> bool:
        return id(member.parent_component()) not in self._own

    @cached_property
    def other_objective(self) -> bool:
        model = self._model
        sense = pyo.minimize if model._layout.spec.sign > 0 else pyo.maximize
        same = (each.expr is model.cost and each.sense == sense for each in self._objectives)
        return not (all(same) and model.cost.expr is self._as_built.cost)

    @cached_property
    def restricted(self) -> list[pyo.Var]:
        """These are the variables that the user has fixed, and the states and derivatives that the user has bounded."""
        model, found = self._model, []
        for row, floors in zip(variables(model, model.state), self._as_built.floors, strict=True):
            found += [
                x
                for x, low in zip(row[1:], floors[1:], strict=True)
                if x.fixed or x.bounds not in ((low, None), (None, None))
            ]
        for row, control in zip(variables(model, model.control), model._layout.spec.controls.values(), strict=True):
            found += [u for u in row if u.fixed and not control.fixed]
        rates = [model.rate, *(each for each in self.derivatives if id(each) not in self._own)]
        return found + [rate for each in rates for rate in each.values() if rate.fixed or rate.bounds != (None, None)]

    def has_derivative(self, variable: pyo.Var) -> bool:
        return any(derivative.get_state_var() is variable for derivative in self.derivatives)

    @cached_property
    def _touched(self) -> set[int]:
        rows = [*self.rows, *self._objectives] if self.other_objective else self.rows
        return {id(variable) for row in rows for variable in read_by(row.expr)} | set(map(id, self.restricted))

    def touches(self, members: Iterable[pyo.Var]) -> bool:
        return not self._touched.isdisjoint(map(id, members))

    def change_the_optimum(self) -> bool:
        """Say whether the problem's own Hamiltonian no longer tells what is optimal."""
        varying_bounds = any(len({u.bounds for u in row}) > 1 for row in variables(self._model, self._model.control))
        return bool(self._touched) or varying_bounds

    def definitions(self) -> list[pyo.Constraint]:
        """Return the equations of the rates, which can be substituted unless an addition bears on a rate."""
        model = self._model
        if self.has_derivative(model.rate) or self.touches(model.rate.values()):
            return []
        equations = model._derivative_equations()
        return [*(equations.values() if equations is not None else ()), *model.rate_definition.values()]

    def lift_floors(self, keep: Mask) -> None:
        """Remove our own lower bounds from the other states, which may now turn negative."""
        rows = zip(variables(self._model, self._model.state), self._as_built.floors, keep, strict=True)
        for row, floors, is_kept in rows:
            for variable, floor in zip(row, floors, strict=True):
                if not is_kept and variable.lb == floor:
                    variable.lower = None

    def stated_spec(self) -> PhasedSpec:
        """Return the problem with the model's initial values, and with the outermost bounds of its controls.

        If the user has replaced the objective, the problem has none.
        """
        model, spec = self._model, self._model._layout.spec
        states, controls = dict(spec.states), dict(spec.controls)
        for name, row in zip(states, variables(model, model.state), strict=True):
            states[name] = replace(states[name], value=float(row[0].value))
        for name, row in zip(controls, variables(model, model.control), strict=True):
            lower, upper = np.array([(u.value, u.value) if u.fixed else u.bounds for u in row], dtype=float).T
            lowest = np.where(np.isnan(lower), -np.inf, lower).min()
            highest = np.where(np.isnan(upper), np.inf, upper).max()
            hold = None if controls[name].fixed else controls[name].hold  # Such a control was built without its ties.
            controls[name] = replace(controls[name], lower=float(lowest), upper=float(highest), hold=hold)
        spec = replace(spec, states=states, controls=controls)
        if not self.other_objective:
            return spec
        sign = int(self._objectives[0].sense)
        return replace(spec, running=ZERO, terminal=ZERO, sign=sign)

    def check_derivatives_at_start(self) -> None:
        """Radau has no point at the start. A condition on a derivative there holds nothing, unless it is defined."""
        readers: dict[int, list[pyo.Constraint]] = {}
        for row in self.rows:
            for variable in read_by(row.expr):
                readers.setdefault(id(variable), []).append(row)
        differentiated = {id(derivative.get_state_var()) for derivative in self.derivatives}
        for derivative in (each for each in self.derivatives if id(each) not in self._own | differentiated):
            for keys in keys_over(derivative, self._model.t):
                first, second = derivative[keys[0]], derivative[keys[1]]
                later = {id(row.parent_component()) for row in readers.get(id(second), [])}
                shared = [row for row in readers.get(id(first), []) if id(row.parent_component()) in later]
                alone = (first.fixed and not second.fixed) or len(shared) < len(readers.get(id(first), []))
                if alone and not any(row.equality for row in shared):
                    raise ProblemError(f"{first.name} is restricted, but no equation defines it at the start")


def _equations_of(derivative: pyo.Var) -> pyo.Constraint | None:
    return derivative.parent_block().component(f"{derivative.local_name}_disc_eq")


def _is_discretised(part: pyo.Var) -> bool:
    return isinstance(part, DerivativeVar) and _equations_of(part) is not None
