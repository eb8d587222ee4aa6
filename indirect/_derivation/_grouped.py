"""Derive the conditions of a problem with groups. Each equation appears once, with indices and sums."""

from collections.abc import Iterator

from epicontrol._base import Budget
from epicontrol._language import (
    ZERO,
    Expr,
    Name,
    Product,
    costate_name,
    reindexed,
    split_name,
    times,
    with_indices,
)
from epicontrol._numerics import System
from epicontrol._problem import Problem, as_written, spec_of
from epicontrol._spec import Control, typed_terms
from indirect._derivation._calendar import Jump, with_peak_as_limit
from indirect._derivation._conditions import Conditions, Law, clipped_to
from indirect._derivation._constraints import Adjoined
from indirect._derivation._derivation import constraint_terms
from indirect._derivation._indexed import Indexed, NotUniform, Summed, Weighted, over, sum_of


def grouped_conditions(problem: Problem, budget: Budget) -> Conditions:
    """Derive the conditions with indices. Raise NotUniform if the members differ too much for that."""
    spec = with_peak_as_limit(as_written(problem))
    calculus = Indexed(spec, budget)
    rates = [(costate_name(state), rate) for state, rate in spec.dynamics.items()]
    running = [("", spec.running), *rates, *constraint_terms(spec, "integral"), *constraint_terms(spec, "path")]
    at_end = [("", spec.terminal), *constraint_terms(spec, "terminal")]
    if spec.free_end and any(each.linear for each in spec.inputs.values()):
        raise NotUniform
    return Conditions(
        problem,
        spec,
        _hamiltonian(calculus, running),
        dict(_by_states(calculus, running, sign=-1)),
        dict(_by_states(calculus, at_end, sign=1)),
        dict(_laws(calculus, System(spec_of(problem), budget), running)),
        calculus.written(calculus.derivative("t", calculus.ways(at_end, "t"), ()), sign=-1) if spec.free_end else None,
        tuple(Adjoined(name, constraint, derived=False) for name, constraint in spec.constraints.items()),
        tuple(_jump(calculus, name) for name in spec.events),
    )


def _hamiltonian(calculus: Indexed, weighted: Weighted) -> Expr:
    (_, running), *others = weighted
    terms = [] if running == ZERO else typed_terms(running)
    for weight, expr in others:
        own = {index: f"&{index}" for index in split_name(weight)[1] if index in calculus.spec.annotations.groups}
        loops = tuple((index, group) for group, index in own.items())
        body = reindexed(times(Name(weight), expr), own)
        terms.append((False, over(loops, body)))
    return calculus.lettered(sum_of(terms))


def _by_states(calculus: Indexed, weighted: Weighted, sign: int) -> Iterator[tuple[str, Expr]]:
    """Yield the derivative by each family of states, and by each member that has terms of its own."""
    for base in calculus.spec.bundles(calculus.spec.states):
        ways = calculus.ways(weighted, base)
        for pattern in calculus.patterns(base, ways):
            yield with_indices(base, pattern), calculus.written(calculus.derivative(base, ways, pattern), sign)


def _jump(calculus: Indexed, name: str) -> Jump:
    spec = calculus.spec
    values = spec.events[name].values
    if "[" in name or any(state not in spec.dynamics for state in values):
        raise NotUniform
    after = [(costate_name(state), values.get(state, Name(state))) for state in spec.dynamics]
    found = _by_states(calculus, after, sign=1)
    return Jump(name, {state: expr for state, expr in found if expr != Name(costate_name(state))})


def _laws(calculus: Indexed, system: System, weighted: Weighted) -> Iterator[tuple[str, Law]]:
    spec = calculus.spec
    places = {name: index for index, name in enumerate(system.spec.controls)}
    for key, control in spec.controls.items():
        base, pattern = split_name(key)
        ways = calculus.ways(weighted, base)
        if len(calculus.patterns(base, ways)) > 1 and not spec.annotations.groups.keys().isdisjoint(pattern):
            raise NotUniform
        family = spec.annotations.families.get(base)
        if key in places:
            members = [places[key]]
        elif family:
            members = [places[name] for name, giver in family.keys.items() if giver == key]
        else:
            members = []
        if len(set(system.linear[members].tolist())) > 1:
            raise NotUniform
        derivative = calculus.derivative(base, ways, pattern)
        linear = bool(system.linear[members[0]])
        nonsmooth = bool(system.equations.nonsmooth_controls[members].any())
        yield key, _law(calculus, key, control, derivative, linear=linear, nonsmooth=nonsmooth)


def _law(calculus: Indexed, key: str, control: Control, derivative: Summed, *, linear: bool, nonsmooth: bool) -> Law:
    written = calculus.written(derivative)
    if control.fixed:
        return Law("fixed", written, control.bound_formulas[0], control.bound_formulas[0])
    if control.max_change is not None:
        return Law("gradual", written)
    if linear:
        return Law("bang-bang", written)
    quotient = None if control.hold or nonsmooth else calculus.vertex(derivative, key)
    if quotient is None:
        return Law("implicit", written)
    law = Product(quotient, divides=(False, True))
    return Law("explicit", written, law, clipped_to(control, law), caveat=quotient[1])
