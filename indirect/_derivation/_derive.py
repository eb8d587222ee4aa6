"""`conditions`: derive them member by member, or where groups allow it, with indices."""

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
    derivation, system = Derivation(spec, budget), System(spec_of(problem), budget)
    try:
        by_end = {value: -weight for value, weight in derivation.terminal_slope("t").items()}
        return Conditions(
            problem,
            spec,
            _hamiltonian(derivation),
            {state: derivation.written(derivation.costate_rate(state)) for state in spec.states},
            {state: derivation.written(derivation.terminal_slope(state)) for state in spec.states},
            {name: _law(derivation, system, index, name) for index, name in enumerate(spec.controls)},
            derivation.written(by_end) if spec.free_end else None,
            tuple(adjoined(derivation, name) for name in spec.constraints),
            tuple(jump_at(derivation, name) for name in spec.events),
        )
    except Unwritable as error:
        raise ProblemError(
            f"{label_of(problem)}: a derivative cannot be written as a real expression ({error})"
        ) from None


def _hamiltonian(derivation: Derivation) -> Expr:
    """With each equation as it was typed."""
    (_, running), *others = derivation.weighted
    parts = [times(Name(weight.name), expr) for weight, expr in others]
    first = running if isinstance(running, Sum) else Sum((running,) * (running != ZERO), (False,) * (running != ZERO))
    return Sum((*first.parts, *parts), (*first.subtracted, *[False] * len(parts)))


def _law(derivation: Derivation, system: System, index: int, name: str) -> Law:
    control, slope = derivation.spec.controls[name], derivation.written(derivation.slope(name))
    if control.fixed:
        return Law("fixed", slope, Number(control.lower), Number(control.lower))
    if name in derivation.spec.rate_limited:
        return Law("gradual", slope)
    if system.linear[index]:
        return Law("bang-bang", slope, singular=None if control.hold else singular_arc(derivation, name))
    found = None if control.hold or system.equations.nonsmooth_controls[index] else derivation.law(name)
    if found is None:
        return Law("implicit", slope)
    law = derivation.quotient(*found) if total_of(found[1]) != 1 else derivation.written(found[0])
    bend = total_of(found[1]).subs(
        {
            s: derivation.spec.parameters[s.name].value
            for s in total_of(found[1]).free_symbols
            if s.name in derivation.spec.parameters
        }
    )
    plain = bend.is_Number and derivation.spec.sign * bend > 0
    return Law("explicit", slope, law, clipped_to(control, law), None if plain else derivation.written(found[1]))
