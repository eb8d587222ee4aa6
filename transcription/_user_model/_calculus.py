"""Discretise a user's derivatives and integrals at the model's own order. pyomo.dae treats only the earlier ones."""

import pyomo.core as pyo
from pyomo.dae import DerivativeVar, Integral

from epicontrol._base import ProblemError
from transcription._model import Model, discretise, quadrature


def differentiate(model: Model, derivative: DerivativeVar) -> None:
    _check_time(model, derivative, derivative.get_continuousset_list())
    if derivative.get_state_var() is model.control and model._layout.spec.breaks:
        raise ProblemError(f"{derivative.name}: a control may jump at a break, so model.control has no derivative")
    discretise(derivative, model.t, model._after_events if derivative.get_state_var() is model.state else {})


def integrate(model: Model, integral: Integral) -> None:
    """Radau's rule takes the place of the trapezoid rule, whose error an optimiser would exploit."""
    _check_time(model, integral, [integral.get_continuousset()])
    block, place = integral.parent_block(), integral.loc
    try:  # Pyomo keeps the integrand only inside the function that it wraps around it.
        integrand = integral._rule._fcn.__globals__["rule"]
    except (AttributeError, KeyError):
        raise ProblemError(f"{integral.name}: its integrand cannot be read; give `rule` as a plain function") from None
    for index, member in integral.items():
        key = () if index is None else index if isinstance(index, tuple) else (index,)
        values = (integrand(block, *key[:place], t, *key[place:]) for t in model._layout.labels[1:])
        member.set_value(quadrature(model.t.get_finite_elements(), values))
    block.reclassify_component_type(integral, pyo.Expression)


def _check_time(model: Model, component: pyo.Component, over: list[pyo.Set]) -> None:
    spec = model._layout.spec
    if len(over) != 1 or over[0] is not model.t:
        raise ProblemError(
            f"{component.name} must be taken once, over model.t; for a second derivative, take that of the first"
        )
    if spec.free_end and spec.breaks:
        raise ProblemError(f"{component.name}: with a free end and a break, model.t is not in step with time")
