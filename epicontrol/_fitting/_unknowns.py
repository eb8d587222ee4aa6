"""Rewrite a problem so that the unknowns are parameters, and all that follows from them is a formula."""

from collections.abc import Mapping
from dataclasses import replace
from itertools import pairwise

from epicontrol._language import ZERO, Call, Expr, Name, Number, Product, difference, names_in, plus, times, with_parts
from epicontrol._spec import Fitting, Spec

_TIME = Name("t")


def parameter_for(spec: Spec, unknown: str) -> str:
    """Name the parameter that stands for an unknown. An initial value gets a space, which no user's name has."""
    return f"initial {unknown}" if unknown in spec.states else unknown


def in_unknowns(spec: Spec, fit: Fitting) -> Spec:
    """Return the spec in terms of the unknowns, with the controls off.

    What is observed becomes the outputs, so that its switches are found.
    """
    followers = _followers(spec, set(fit.bounds) - set(spec.states))
    moved = {*fit.bounds, *followers}
    parameters = {name: each for name, each in spec.parameters.items() if name not in followers}
    parameters |= {parameter_for(spec, name): spec.states[name] for name in fit.bounds if name in spec.states}
    added = followers | {name: fit.formulas.get(f"controls.{name}.off", [ZERO])[0] for name in spec.controls}
    for name, each in spec.inputs.items():
        at, values = (fit.formulas[f"inputs.{name}.{key}"] for key in ("times", "values"))
        if moved & spec.reads(*at, *values):
            added[name] = _piecewise(at, values, each.linear)
    observed = {name: each.expr for name, each in fit.observed.items()}
    rewritten = replace(
        spec,
        parameters=parameters,
        definitions=added | dict(spec.definitions),
        inputs={name: each for name, each in spec.inputs.items() if name not in added},
        outputs=observed,
        controls={},
        constraints={},
        running=ZERO,
        terminal=ZERO,
        peaks=(),
    )
    return _with_corners_as_switches(rewritten)


def _with_corners_as_switches(spec: Spec) -> Spec:
    """Make a break of each corner in time alone, as in max(0, t - tau). Each piece between two is then smooth."""

    def switched(expr: Expr) -> Expr:
        changed = with_parts(expr, switched)
        if not isinstance(changed, Call) or changed.function not in ("abs", "min", "max"):
            return changed
        read = spec.reads(expr)
        if "t" not in read or read & spec.states.keys() or len(changed.parts) > 2:
            return changed
        first = changed.parts[0]
        second = changed.parts[1] if len(changed.parts) == 2 else difference(ZERO, first)  # abs(a) is max(a, -a).
        relation = "<" if changed.function == "min" else ">"
        return Call("if", (Call(relation, (first, second)), first, second))

    return spec.mapped_with_definitions(switched)


def _followers(spec: Spec, unknowns: set[str]) -> dict[str, Expr]:
    """Return the parameters that are defined from the unknowns, each after those that it reads."""
    found: dict[str, Expr] = {}
    seen = set(unknowns)

    def visit(name: str) -> None:
        if name not in spec.parameters or name in seen:
            return
        seen.add(name)
        formula = spec.parameters[name].formula
        read = names_in(formula)
        for other in read:
            visit(other)
        if any(other in unknowns or other in found for other in read):
            found[name] = formula

    for name in spec.parameters:
        visit(name)
    return found


def _piecewise(at: tuple[Expr, ...], values: tuple[Expr, ...], linear: bool) -> Expr:
    """Write an input as its first value, plus each change once its time has come."""
    terms = [values[0]]
    for (earlier, later), (before, after) in zip(pairwise(at), pairwise(values), strict=True):
        ramp = Product((difference(_TIME, earlier), difference(later, earlier)), divides=(False, True))
        so_far = Call("if", (Call(">=", (_TIME, earlier)), ramp, ZERO)) if linear else ZERO
        terms.append(times(difference(after, before), Call("if", (Call(">=", (_TIME, later)), Number(1.0), so_far))))
    return plus(*terms)


def first_states(spec: Spec, fit: Fitting, start: Expr) -> tuple[Expr, ...]:
    """Return the initial states as formulas of the parameters.

    They include the jumps of those events that come at the start whatever the unknowns are.
    """

    def at_start(time: float, formula: Expr) -> bool:
        return formula == start or (time == spec.start and fit.bounds.keys().isdisjoint(spec.reads(formula, start)))

    states: Mapping[str, Expr] = {
        name: Name(parameter_for(spec, name)) if name in fit.bounds else state.formula
        for name, state in spec.states.items()
    }
    before = {"t": start, **states} | {name: Number(each.at(spec.start)) for name, each in spec.inputs.items()}
    after = dict(states)
    for name, event in spec.events.items():
        if any(map(at_start, event.times, fit.formulas[f"events.{name}.at"])):
            for state, expr in event.values.items():
                after[state] = plus(after[state], difference(spec.substituted(expr, before), states[state]))
    return tuple(after.values())
