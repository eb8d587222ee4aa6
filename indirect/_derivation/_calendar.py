"""Derive what events, a peak, windows and limits on change add to the conditions."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace

import sympy

from epicontrol._algebra import symbol
from epicontrol._display import Block, EquationBlock, Heading, Json, Notation, Paragraph, several_times, window_text
from epicontrol._language import Expr, Name, costate_name, show
from epicontrol._spec import Constraint, Spec
from indirect._derivation._derivation import Derivation


@dataclass(frozen=True)
class Jump:
    """This gives the costates before an event, from the costates after it and the states before it.

    A costate that is not listed is continuous.
    """

    event: str
    costates: Mapping[str, Expr]

    def data(self, spec: Spec) -> Json:
        return {"at": spec.events[self.event].times, "costates": {x: show(expr) for x, expr in self.costates.items()}}

    def blocks(self, spec: Spec, notation: Notation) -> Iterator[Block]:
        yield Heading(f"Jump conditions at the event {self.event}")
        at = f"At t = {several_times(spec, spec.events[self.event].times)}"
        if not self.costates:
            yield Paragraph(f"{at} the costates are continuous, since no change depends on a state.")
            return
        yield Paragraph(f"{at}, with the costates just after it and the states just before it on the right:")
        before = {x: notation.name(costate_name(x)).inside("{} before", "", r"(\tau^-)") for x in self.costates}
        yield EquationBlock([(before[x], "=", notation(expr)) for x, expr in self.costates.items()])


def jump_at(derivation: Derivation, name: str) -> Jump:
    """Differentiate costate.(the states after the event) by each state before it."""
    spec = derivation.spec
    after = derivation.terms([(symbol(costate_name(x)), spec.events[name].values.get(x, Name(x))) for x in spec.states])
    costates = {}
    for state in spec.states:
        before = derivation.derivative(after, state)
        if before != {sympy.S.One: symbol(costate_name(state))}:
            costates[state] = derivation.written(before)
    return Jump(name, costates)


def peak_name(spec: Spec) -> str:
    taken = {*spec.parameters, *spec.inputs, *spec.states, *spec.controls, *spec.definitions, *spec.constraints}
    candidates = (f"peak{count or ''}" for count in range(len(taken) + 1))
    return next(name for name in candidates if name not in taken)


def with_peak_as_limit(spec: Spec) -> Spec:
    """Treat the peak as a free constant, which is added to the objective and limits its expression."""
    if not spec.peaks:
        return spec
    (peak,) = spec.peaks
    name = peak_name(spec)
    relation = "<=" if spec.sign > 0 else ">="
    limit = Constraint("path", peak, relation, Name(name), f"{show(peak)} {relation} {name}")
    return replace(spec, constraints={**spec.constraints, name: limit})


def peak_blocks(spec: Spec) -> Iterator[Block]:
    if spec.peaks:
        yield Paragraph(
            f"The objective's peak is the constant {peak_name(spec)}, which is free. Its condition is that this "
            "multiplier, with the multipliers of its jumps, adds up to 1 over the horizon."
        )


def limits_in_time(spec: Spec, name: str) -> Iterator[Block]:
    control = spec.controls[name]
    if control.during:
        yield Paragraph(f"This holds {window_text(spec, control.during)}. At other times {name} is {control.off:g}.")
    if name in spec.rate_limited:
        total = "integrated from the period's start to the end" if control.hold else "integrated from t to the end"
        first = "" if control.initial is not None else " Its first value is free, so m is 0 at the start too."
        low, high = ("falls", "rises") if spec.sign > 0 else ("rises", "falls")
        yield Paragraph(
            f"{name} changes by at most {control.max_change:g} per unit of time, so it is a state. Its costate m is "
            f"this slope, with the multipliers of its bounds, {total}. {name} {low} at the full rate where m is "
            f"positive, and {high} where m is negative. Where m stays at 0 and {name} is inside its bounds, "
            f"the slope is 0.{first}"
        )
