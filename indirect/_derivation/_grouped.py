"""The conditions of a problem with groups: each equation once, with indices and sums."""

from collections.abc import Iterator

from epicontrol._base import Budget
from epicontrol._language import (
    ZERO,
    Expr,
    Name,
    Product,
    Sum,
    costate_name,
    difference,
    multiplier_name,
    reindexed,
    split_name,
    times,
    with_indices,
)
from epicontrol._numerics import System
from epicontrol._problem import Problem, as_written, spec_of
from epicontrol._spec import Control, Spec, typed_terms
from indirect._derivation._calendar import Jump, with_peak_as_limit
from indirect._derivation._conditions import Conditions, Law, clipped_to
from indirect._derivation._constraints import Adjoined
from indirect._derivation._indexed import Indexed, NotUniform, Summed, Weighted, over


def grouped_conditions(problem: Problem, budget: Budget) -> Conditions:
    """Raises NotUniform."""
    spec = with_peak_as_limit(as_written(problem))
    calculus = Indexed(spec, budget)
    rates = [(costate_name(state), rate) for state, rate in spec.dynamics.items()]
    running = [("", spec.running), *rates, *_limits(spec, "integral"), *_limits(spec, "path")]
    at_end = [("", spec.terminal), *_limits(spec, "terminal")]
    if spec.free_end and any(each.linear for each in spec.inputs.values()):
        raise NotUniform
    return Conditions(
        problem,
        spec,
        _hamiltonian(calculus, running),
        dict(_by_states(calculus, running, -1)),
        dict(_by_states(calculus, at_end, 1)),
        dict(_laws(calculus, System(spec_of(problem), budget), running)),
        calculus.written(calculus.slope("t", calculus.ways(at_end, "t"), ()), -1) if spec.free_end else None,
        tuple(Adjoined(name, constraint, derived=False) for name, constraint in spec.constraints.items()),
        tuple(_jump(calculus, name) for name in spec.events),
    )


def _limits(spec: Spec, kind: str) -> Weighted:
    chosen = ((name, c) for name, c in spec.constraints.items() if c.kind == kind and not c.at)
    return [
        (multiplier_name(name), c.left if kind == "integral" else difference(c.left, c.right)) for name, c in chosen
    ]


def _hamiltonian(calculus: Indexed, weighted: Weighted) -> Expr:
    (_, running), *others = weighted
    terms = typed_terms(running) * (running != ZERO)
    for weight, expr in others:
        own = {index: f"&{index}" for index in split_name(weight)[1] if index in calculus.spec.annotations.groups}
        terms.append(
            (False, over(tuple((new, group) for group, new in own.items()), reindexed(times(Name(weight), expr), own)))
        )
    return calculus.lettered(Sum(tuple(term for _, term in terms), tuple(minus for minus, _ in terms)))


def _by_states(calculus: Indexed, weighted: Weighted, sign: int) -> Iterator[tuple[str, Expr]]:
    for base in calculus.spec.bundles(calculus.spec.states):
        ways = calculus.ways(weighted, base)
        for pattern in calculus.patterns(base, ways):
            yield with_indices(base, pattern), calculus.written(calculus.slope(base, ways, pattern), sign)


def _jump(calculus: Indexed, name: str) -> Jump:
    values, spec = calculus.spec.events[name].values, calculus.spec
    if "[" in name or any(state not in spec.dynamics for state in values):
        raise NotUniform
    after = [(costate_name(state), values.get(state, Name(state))) for state in spec.dynamics]
    found = _by_states(calculus, after, 1)
    return Jump(name, {state: expr for state, expr in found if expr != Name(costate_name(state))})


def _laws(calculus: Indexed, system: System, weighted: Weighted) -> Iterator[tuple[str, Law]]:
    spec, places = calculus.spec, {name: index for index, name in enumerate(system.spec.controls)}
    for key, control in spec.controls.items():
        base, pattern = split_name(key)
        ways = calculus.ways(weighted, base)
        if len(calculus.patterns(base, ways)) > 1 and not spec.annotations.groups.keys().isdisjoint(pattern):
            raise NotUniform
        family = spec.annotations.families.get(base)
        own = (
            [places[key]]
            if key in places
            else [places[name] for name, giver in family.keys.items() if giver == key]
            if family
            else []
        )
        if len(set(system.linear[own].tolist())) > 1:
            raise NotUniform
        slope = calculus.slope(base, ways, pattern)
        yield (
            key,
            _law(
                calculus,
                key,
                control,
                slope,
                bool(system.linear[own[0]]),
                bool(system.equations.nonsmooth_controls[own].any()),
            ),
        )


def _law(calculus: Indexed, key: str, control: Control, slope: Summed, linear: bool, cornered: bool) -> Law:
    written = calculus.written(slope)
    if control.fixed:
        return Law("fixed", written, control.bound_formulas[0], control.bound_formulas[0])
    if control.max_change is not None or linear:
        return Law("bang-bang" if control.max_change is None else "gradual", written)
    if control.hold or cornered or (found := calculus.vertex(slope, key)) is None:
        return Law("implicit", written)
    law = Product(found, (False, True))
    return Law("explicit", written, law, clipped_to(control, law), found[1])
