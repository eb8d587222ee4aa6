"""A model that keeps itself whole as components are added, so that Pyomo's own solvers see them too."""

from contextlib import suppress

import pyomo.core as pyo
from pyomo.dae import DerivativeVar, Integral

from epicontrol._base import ProblemError
from epicontrol._problem import Spec
from transcription._given._additions import Additions, Origin
from transcription._given._calculus import differentiate, integrate
from transcription._given._ties import adjust_ties
from transcription._model import Model

# By name, since most of Pyomo's other types are in packages that would have to be imported.
_KNOWN = (
    "Var", "Param", "Expression", "Constraint", "Objective", "Block", "Suffix", "Set", "RangeSet", "SetOf",
    "ContinuousSet", "BuildAction", "BuildCheck", "Port",
)  # fmt: skip


class OpenModel(Model):
    _origin: Origin | None = None  # until it is built
    _posed: Spec  # the problem before it was put into its plain form

    def add_component(self, name: str, val: pyo.Component) -> None:
        super().add_component(name, val)
        if self._origin is None:
            return
        with suppress(ProblemError):  # It is raised again by `completed`.
            _discretise(self)
        if val.ctype is pyo.Constraint and len(val) > 1:
            adjust_ties(self, Additions(self, self._origin))


def completed(model: OpenModel) -> Additions:
    """Make all additions take effect, those inside blocks too; or raise."""
    if not isinstance(model, OpenModel) or model._origin is None:
        raise ProblemError("expected a model from transcription.build_model")
    model._origin.check_parts(model)
    _discretise(model)
    _refuse_unknown(model)
    additions = Additions(model, model._origin)
    adjust_ties(model, additions)
    additions.check_derivatives_at_start()
    return additions


def _discretise(model: Model) -> None:
    """Each is then a plain Var or Expression, as after pyomo.dae's own transformation."""
    for kind, treat in ((DerivativeVar, differentiate), (Integral, integrate)):
        while (component := next(model.component_objects(kind, active=True), None)) is not None:
            treat(model, component)


def _refuse_unknown(model: Model) -> None:
    if unknown := [part for part in model.component_objects(active=True) if part.ctype.__name__ not in _KNOWN]:
        raise ProblemError(
            f"IPOPT cannot treat {', '.join(f'{part.name} ({part.ctype.__name__})' for part in unknown[:10])}; "
            "add only continuous variables, smooth constraints and objectives, derivatives and integrals"
        )
