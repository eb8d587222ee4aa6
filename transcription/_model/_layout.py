"""This is the type of the Pyomo model, and what it remembers of how it was built."""

from dataclasses import dataclass
from functools import cached_property

import pyomo.core as pyo

from epicontrol._numerics import Array, ControlLayout, PhaseTable
from epicontrol._spec import PhasedSpec
from transcription._model._collocation import Key, Term, constraints_from
from transcription._model._corners import Corner
from transcription._model._mesh import Mesh
from transcription._model._sums import LongSums


@dataclass(frozen=True)
class ModelForm:
    """These choices say how a problem is written as a model."""

    rounding: float  # Corners are rounded by this share of their size; see `Corners`.
    # Each constraint may be missed, and the objective is the sum of the relative misses.
    elastic: bool = False
    # The model is for our own solver alone. It then has no variables for the derivatives, and repeats no formula.
    compact: bool = False
    named_sums: bool = False  # Long sums are variables; see `LongSums`.


@dataclass(frozen=True, eq=False)
class Layout:
    """This is what is needed to read a solution back. It refers to no Pyomo component, so a clone can share it."""

    spec: PhasedSpec
    mesh: Mesh
    labels: list[float]  # These are the members of model.t, one for each node.
    state_sizes: Array
    constraint_sizes: Array
    phase_table: PhaseTable

    @cached_property
    def controls(self) -> ControlLayout:
        return self.mesh.control_layout(self.spec)

    def __deepcopy__(self, _: object) -> "Layout":
        return self


class Model(pyo.ConcreteModel):  # type: ignore[misc]
    """The model's own attributes start with an underscore, to leave all other names to the user's components."""

    _layout: Layout
    _corners: list[Corner]
    _sums: LongSums | None
    _after_events: dict[Key, Term]  # These are the states just after an event, by name and time.
    _params: dict[str, pyo.Param]  # These parameters stand in the model as Params, and nowhere as numbers.
    _rows: dict[str, dict[Key, pyo.Constraint]]  # These are the constraints that only some problems have.

    def _add_rows(self, name: str, relations: dict[Key, Term]) -> None:
        """Without any rows the name stays free, since a user may well choose `total` or `path`."""
        self._rows[name] = {}
        if relations:
            added = constraints_from(list(relations), relations)
            self.add_component(name, added)
            self._rows[name] = {key: added[key] for key in relations}

    def _derivative(self) -> pyo.Var:
        """Return the states' derivative by model.t. With a free end that is not `rate`, as model.t is not the time."""
        return self.component(self._derivative_name())

    def _derivative_equations(self) -> pyo.Constraint | None:
        """Return the equations that tie that derivative to the cubics. A compact model has none."""
        return self.component(f"{self._derivative_name()}_disc_eq")

    def _derivative_name(self) -> str:
        return "state_slope" if self._layout.spec.free_end else "rate"


def variables(model: Model, component: pyo.Var) -> list[list[pyo.Var]]:
    """Return the members of a variable such as model.state, with a list over the nodes for each name."""
    members, count = list(component.values()), len(model._layout.labels)
    return [members[start : start + count] for start in range(0, len(members), count)]
