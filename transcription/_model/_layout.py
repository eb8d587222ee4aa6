"""The type of the model, and what it remembers of how it was built."""

from dataclasses import dataclass

import pyomo.core as pyo

from epicontrol._numerics import Array, Timetable
from epicontrol._problem import Spec
from transcription._model._collocation import Key, Term, constraints
from transcription._model._formulas import Corner
from transcription._model._mesh import Mesh
from transcription._model._sums import LongSums


@dataclass(frozen=True, eq=False)
class Layout:
    """What is needed to read a solution back. It refers to no Pyomo component, so a cloned model can share it."""

    spec: Spec
    mesh: Mesh
    labels: list[float]  # the members of model.t
    state_sizes: Array
    constraint_sizes: Array
    timetable: Timetable

    def __deepcopy__(self, _: object) -> "Layout":
        return self


class Model(pyo.ConcreteModel):  # type: ignore[misc]
    """Its own attributes start with _, to leave all other names to the user's components."""

    _layout: Layout
    _corners: list[Corner]
    _sums: LongSums | None
    _after: dict[Key, Term]  # the states just after an event, by name and time
    _changeable: dict[str, pyo.Param]  # the parameters that stand in it as Params, and nowhere as numbers
    _rows: dict[str, dict[Key, pyo.Constraint]]  # of the constraints that only some problems have

    def _add_rows(self, name: str, relations: dict[Key, Term]) -> None:
        """Without any, the name stays free: `total` and `path` are ones that a user would choose."""
        self._rows[name] = {}
        if relations:
            self.add_component(name, added := constraints(list(relations), relations))
            self._rows[name] = {key: added[key] for key in relations}

    def _slope(self, suffix: str = "") -> pyo.Component:
        """The states' derivative by model.t, which is `rate` unless the end is free; or with a suffix, its kin."""
        return self.component(("state_slope" if self._layout.spec.free_end else "rate") + suffix)


def variables(model: Model, component: pyo.Var) -> list[list[pyo.Var]]:
    """The members of model.state, model.control or model.rate as [name][node]."""
    members, count = list(component.values()), len(model._layout.labels)
    return [members[start : start + count] for start in range(0, len(members), count)]
