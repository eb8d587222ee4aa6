"""An open model discretises each component as it is added, so that Pyomo's own solvers see it too."""

from contextlib import suppress

import pyomo.core as pyo
from pyomo.dae import DerivativeVar, Integral

from epicontrol._base import ProblemError
from epicontrol._problem import Problem
from transcription._model import Model
from transcription._user_model._additions import Additions, AsBuilt
from transcription._user_model._calculus import differentiate, integrate
from transcription._user_model._ties import adjust_ties

# These types are known by name, since most of the others are in packages that would have to be imported.
_KNOWN = (
    "Var", "Param", "Expression", "Constraint", "Objective", "Block", "Suffix", "Set", "RangeSet", "SetOf",
    "ContinuousSet", "BuildAction", "BuildCheck", "Port",
)  # fmt: skip


class OpenModel(Model):
    _as_built: AsBuilt | None = None  # It is None until the model is built.
    _problem: Problem

    def add_component(self, name: str, val: pyo.Component) -> None:
        super().add_component(name, val)
        if self._as_built is None:
            return
        with suppress(ProblemError):  # It is raised again by `completed`.
            _discretise(self)
        if val.ctype is pyo.Constraint and len(val) > 1:
            adjust_ties(self, Additions(self, self._as_built))


def completed(model: OpenModel) -> Additions:
    """Make all additions take effect, those inside blocks too; or raise."""
    if not isinstance(model, OpenModel) or model._as_built is None:
        raise ProblemError("expected a model from transcription.build_model")
    model._as_built.check_parts(model)
    _discretise(model)
    _refuse_unknown(model)
    additions = Additions(model, model._as_built)
    adjust_ties(model, additions)
    additions.check_derivatives_at_start()
    return additions


def _discretise(model: Model) -> None:
    """Turn each derivative into a plain Var and each integral into an Expression, as pyomo.dae does."""
    for kind, treat in ((DerivativeVar, differentiate), (Integral, integrate)):
        for component in list(model.component_objects(kind, active=True)):
            if component.ctype is kind:  # Treating one adds components, which may have got this one treated already.
                treat(model, component)


def _refuse_unknown(model: Model) -> None:
    unknown = [part for part in model.component_objects(active=True) if part.ctype.__name__ not in _KNOWN]
    if unknown:
        raise ProblemError(
            f"IPOPT cannot treat {', '.join(f'{part.name} ({part.ctype.__name__})' for part in unknown[:10])}; "
            "add only continuous variables, smooth constraints and objectives, derivatives and integrals"
        )
