"""Check the switches, events, windows and limits on change. Refuse what cannot be solved, and warn of likely slips."""

from collections.abc import Iterator, Mapping
from contextlib import suppress
from dataclasses import replace
from itertools import combinations

from epicontrol._base import Faults, limits, quoted
from epicontrol._language import (
    GUARD_FORM,
    ROUNDINGS,
    ZERO,
    Call,
    Expr,
    deciding,
    difference,
    evaluate,
    show,
    walk,
    with_guards,
)
from epicontrol._spec import Constraint, Control, Spec, mapped_table


def with_guards_marked(spec: Spec, at_start: Mapping[str, float]) -> Spec:
    """Mark each `if` that only keeps a population from dividing by 0, as in if(N > 0, x/N, 0).

    A quantity that starts below 0 is no population, so an `if` on it stays a switch.
    """
    definitions: dict[str, Expr] = {}

    def may_be_guarded(quantity: Expr) -> bool:
        with suppress(ArithmeticError, ValueError, KeyError):  # Other checks say why it has no value.
            if evaluate(quantity, at_start) < 0:
                return False
        return not spec.reads(quantity).isdisjoint(spec.states)

    def marked(expr: Expr) -> Expr:
        return with_guards(expr, definitions, may_be_guarded)

    for name, expr in spec.definitions.items():
        definitions[name] = marked(expr)
    annotations = spec.annotations
    fit = annotations.fit
    if fit:
        observed = {name: replace(column, expr=marked(column.expr)) for name, column in fit.observed.items()}
        fit = replace(fit, observed=observed)
    return replace(spec.mapped(marked), definitions=definitions).annotated(
        fit=fit,
        effectiveness=mapped_table(annotations.effectiveness, marked),
        new_infections=mapped_table(annotations.new_infections, marked),
        claimed_costates=mapped_table(annotations.claimed_costates, marked),
        claimed_controls=mapped_table(annotations.claimed_controls, marked),
    )


def check_calendar(spec: Spec, placed: list[tuple[str, Expr]], faults: Faults) -> None:
    for place, expr in placed:
        for cause in _switches_on_states(spec, expr):
            faults.add(place, cause)
    for name, control in spec.controls.items():
        for cause in _control_faults(spec, control):
            faults.add(f"controls.{name}", cause)
    for name, constraint in spec.constraints.items():
        for cause in _constraint_faults(spec, constraint):
            faults.add(f"constraints.{name}", cause)
    for name, event in spec.events.items():
        used = spec.reads(*event.values.values()) & spec.controls.keys()
        if used:
            faults.add(f"events.{name}", f"uses {quoted(min(used))}, but a control has no value of its own at one time")
    if sum(len(each.times) for each in spec.inputs.values()) > limits.INPUT_VALUES:
        faults.add("[inputs]", f"has more than the limit of {limits.INPUT_VALUES:,} values in all")
    if sum(len(constraint.at or ()) for constraint in spec.constraints.values()) > limits.INSTANTS:
        faults.add("[constraints]", f"has more than the limit of {limits.INSTANTS:,} times under `at`; use `during`")


def _switches_on_states(spec: Spec, expr: Expr) -> Iterator[str]:
    """Yield the fault of a switch on a state or control, if any. Name the innermost, as that is the one to rewrite."""
    for node in reversed(list(walk(expr))):
        if not isinstance(node, Call):
            continue
        moving = spec.reads(*deciding(node)) & {*spec.states, *spec.controls}
        if moving:
            cause = f"{quoted(show(node))} switches on {quoted(min(moving))}"
            cause += ", but only t and parameters may set a switch"
            yield cause if node.function in ("mod", *ROUNDINGS) else f"{cause}; {_smooth_form(node)}"
            return


def _smooth_form(switch: Call) -> str:
    """Advise how to write the switch smoothly."""
    larger, smaller = (*deciding(switch), ZERO)[:2]  # A switch with one argument compares it with 0.
    if switch.function.startswith("<"):
        larger, smaller = smaller, larger
    excess = larger if smaller == ZERO else difference(larger, smaller)
    form = f"(1 + tanh(({show(excess)})/w))/2"
    advice = f"write {quoted(form, 200)} for the condition, with a small width w, and c*a + (1 - c)*b for if(c, a, b)"
    return f"{advice}. {GUARD_FORM}"


def _control_faults(spec: Spec, control: Control) -> Iterator[str]:
    opens, closes = control.during or (spec.start, spec.end)
    if control.max_change is None:
        if control.initial is not None:
            yield "`initial` needs `max_change`, or the control could leave it at once"
        return
    if control.max_change < 0:
        yield f"`max_change` must not be negative, as {control.max_change:g} is"
    if control.initial is not None and not control.lower <= control.initial <= control.upper:
        yield f"`initial` is {control.initial:g}, outside the bounds [{control.lower:g}, {control.upper:g}]"
    if opens > spec.start and control.initial not in (None, control.off):
        yield f"`initial` is {control.initial:g}, but before `during` begins the control is off, at {control.off:g}"
    if (opens > spec.start or closes < spec.end) and not control.lower <= control.off <= control.upper:
        yield "with `max_change` and `during` it moves gradually from and to `off`, which must lie within the bounds"


def _constraint_faults(spec: Spec, constraint: Constraint) -> Iterator[str]:
    if constraint.at and constraint.during:
        yield "takes `at` or `during`, not both"
    elif constraint.at and constraint.kind != "path":
        yield f"`at` goes with `path`, not with `{constraint.kind}`"
    elif constraint.during and constraint.kind == "terminal":
        yield "`during` goes with `path` or `integral`, not with `terminal`"
    elif constraint.at:
        used = spec.reads(constraint.left, constraint.right) & spec.controls.keys()
        if used:
            yield f"uses {quoted(min(used))}, but a control has no value of its own at one time; use `during` instead"


def calendar_warnings(spec: Spec) -> Iterator[str]:
    for name, each in spec.inputs.items():
        if len(each.times) > 1 and (each.times[0] > spec.end or each.times[-1] < spec.start):
            yield f"inputs.{name}: its times, {each.times[0]:g} to {each.times[-1]:g}, all lie outside the horizon"
    for (name, one), (other_name, other) in combinations(list(spec.events.items())[: limits.INSTANTS], 2):
        states = one.values.keys() & other.values.keys()
        if not states:
            continue
        times = set(one.times) & set(other.times)
        if times:
            yield f"events.{other_name}: {name} changes {min(states)} at t = {min(times):g} too; the changes add up"
