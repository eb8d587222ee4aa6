"""Derive the conditions with indices where the groups allow it, and otherwise member by member."""

from contextlib import suppress

from epicontrol._algebra import Unwritable
from epicontrol._base import Budget, ProblemError, solving
from epicontrol._language import ZERO, Expr, Name, Number, Sum, times
from epicontrol._numerics import System
from epicontrol._problem import Problem, label_of, solvable_spec, spec_of
from epicontrol._spec import ODE_FEATURES, Consumer
from indirect._derivation._arcs import singular_arc
from indirect._derivation._calendar import jump_at, with_peak_as_limit
from indirect._derivation._conditions import Conditions, Law, clipped_to
from indirect._derivation._constraints import adjoined
from indirect._derivation._derivation import Derivation, total_of
from indirect._derivation._grouped import grouped_conditions
from indirect._derivation._indexed import NotUniform

_DERIVATION = Consumer("the derivation", ODE_FEATURES)


def conditions(problem: Problem) -> Conditions:
    """Derive the Hamiltonian, the costate equations, the transversality conditions and the control laws."""
    with solving() as budget:
        return conditions_within(problem, budget)


def conditions_within(problem: Problem, budget: Budget) -> Conditions:
    """Do as `conditions` does, as one part of a larger piece of work."""
    if solvable_spec(problem, _DERIVATION).annotations.families:
        with suppress(NotUniform, Unwritable):
            return grouped_conditions(problem, budget)
    return for_each_member(problem, budget)


def for_each_member(problem: Problem, budget: Budget) -> Conditions:
    spec = with_peak_as_limit(solvable_spec(problem, _DERIVATION))
    derivation = Derivation(spec, budget)
    system = System(spec_of(problem), budget)
    try:
        hamiltonian_at_end = {value: -weight for value, weight in derivation.terminal_derivative("t").items()}
        return Conditions(
            problem,
            spec,
            _hamiltonian(derivation),
            {state: derivation.written(derivation.costate_rate(state)) for state in spec.states},
            {state: derivation.written(derivation.terminal_derivative(state)) for state in spec.states},
            {name: _law(derivation, system, index, name) for index, name in enumerate(spec.controls)},
            derivation.written(hamiltonian_at_end) if spec.free_end else None,
            tuple(adjoined(derivation, name) for name in spec.constraints),
            tuple(jump_at(derivation, name) for name in spec.events),
        )
    except Unwritable as error:
        raise ProblemError(
            f"{label_of(problem)}: a derivative cannot be written as a real expression ({error})"
        ) from None


def _hamiltonian(derivation: Derivation) -> Expr:
    """Write H with each equation as it was typed."""
    (_, running), *others = derivation.weighted
    parts = [times(Name(weight.name), expr) for weight, expr in others]
    if isinstance(running, Sum):
        first = running
    elif running == ZERO:
        first = Sum((), subtracted=())
    else:
        first = Sum((running,), subtracted=(False,))
    return Sum((*first.parts, *parts), subtracted=first.subtracted + (False,) * len(parts))


def _law(derivation: Derivation, system: System, index: int, name: str) -> Law:
    spec = derivation.spec
    control = spec.controls[name]
    derivative = derivation.written(derivation.hamiltonian_derivative(name))
    if control.fixed:
        return Law("fixed", derivative, Number(control.lower), Number(control.lower))
    if name in spec.rate_limited:
        return Law("gradual", derivative)
    if system.linear[index]:
        return Law("bang-bang", derivative, singular=None if control.hold else singular_arc(derivation, name))
    quotient = None if control.hold or system.equations.nonsmooth_controls[index] else derivation.law(name)
    if quotient is None:
        return Law("implicit", derivative)
    numerator, denominator = quotient
    curvature = total_of(denominator)
    law = derivation.written(numerator) if curvature == 1 else derivation.quotient(numerator, denominator)
    values = {each: spec.parameters[each.name].value for each in curvature.free_symbols if each.name in spec.parameters}
    curvature = curvature.subs(values)
    has_right_sign = curvature.is_Number and spec.sign * curvature > 0
    caveat = None if has_right_sign else derivation.written(denominator)
    return Law("explicit", derivative, law, clipped_to(control, law), caveat)
