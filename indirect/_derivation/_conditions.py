"""`conditions`: Pontryagin's necessary conditions, written out for a thesis."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass

from epicontrol._algebra import Unwritable
from epicontrol._base import ProblemError, solving
from epicontrol._display import Block, Equations, Heading, Json, Math, Notation, Paragraph, Presentable, verbatim
from epicontrol._language import ZERO, Call, Expr, Name, Number, Product, Sum, costate_name, multiplier_name, show
from epicontrol._numerics import System
from epicontrol._problem import Problem, Spec, label_of, scenario_of, solvable_spec, spec_of
from indirect._derivation._arcs import Arc, singular_arc
from indirect._derivation._calendar import Jump, jump_at, limits_in_time, peak_blocks, with_peak_as_limit
from indirect._derivation._constraints import Adjoined, adjoined, derivatives, jump_name
from indirect._derivation._derivation import Derivation, total_of


@dataclass(frozen=True)
class Law:
    kind: str  # explicit, bang-bang, implicit, gradual or fixed
    slope: Expr  # dH/du
    unclipped: Expr | None = None
    clipped: Expr | None = None
    caveat: Expr | None = None  # d2H/du2, where its sign is not plain
    singular: Arc | None = None


@dataclass(frozen=True, eq=False, repr=False)
class Conditions(Presentable):
    """Each expression is text in the syntax of a problem file."""

    problem: Problem
    _hamiltonian: Expr
    _costates: Mapping[str, Expr]
    _final: Mapping[str, Expr]
    _laws: Mapping[str, Law]
    _at_free_end: Expr | None
    _constraints: tuple[Adjoined, ...]
    _jumps: tuple[Jump, ...]

    @property
    def hamiltonian(self) -> str:
        return show(self._hamiltonian)

    @property
    def costates(self) -> Mapping[str, str]:
        """d/dt of each state's costate."""
        return {name: show(rate) for name, rate in self._costates.items()}

    @property
    def transversality(self) -> Mapping[str, str]:
        """Each costate at the end."""
        return {name: show(value) for name, value in self._final.items()}

    @property
    def controls(self) -> Mapping[str, str | None]:
        """Each control's clipped law; None where it has no explicit one."""
        return {name: show(law.clipped) if law.clipped else None for name, law in self._laws.items()}

    def _data(self) -> Json:
        spec = with_peak_as_limit(spec_of(self.problem))
        laws = {
            name: {"kind": law.kind, "law": self.controls[name], "dH/du": show(law.slope)} | _singular_data(name, law)
            for name, law in self._laws.items()
        }
        return {
            "problem": self.problem.name,
            "scenario": scenario_of(self.problem),
            "definitions": {name: show(expr) for name, expr in spec.definitions.items()},
            "hamiltonian": self.hamiltonian,
            "costates": self.costates,
            "transversality": self.transversality,
            "controls": laws,
            "constraints": {each.name: each.data(spec) for each in self._constraints},
            "events": {each.event: each.data(spec) for each in self._jumps},
            "hamiltonian_at_free_end": self._at_free_end and show(self._at_free_end),
        }

    def _blocks(self) -> list[Block]:
        spec = with_peak_as_limit(spec_of(self.problem))
        notation = notation_for(spec)
        h = hamiltonian_letter(spec, notation)
        blocks: list[Block] = [Heading(f"Optimality conditions of {label_of(self.problem)}", 1), Heading("Hamiltonian")]
        if any(constraint.kind != "terminal" and not constraint.at for constraint in spec.constraints.values()):
            blocks.append(Paragraph("With the constraints adjoined, as here, it is also called the Lagrangian."))
        blocks += [Equations([(h, "=", notation(self._hamiltonian))])]
        if spec.definitions:
            blocks += [
                Paragraph("with"),
                Equations([(notation.name(n), "=", notation(e)) for n, e in spec.definitions.items()]),
            ]
        blocks += [
            Heading("Costate equations"),
            Equations([(notation.rate(costate_name(n)), "=", notation(e)) for n, e in self._costates.items()]),
        ]
        blocks += [Heading("Transversality conditions"), *self._transversality(notation, h)]
        blocks += [
            Heading("Control laws"),
            Paragraph(
                f"At each time the controls {'minimise' if spec.sign > 0 else 'maximise'} the "
                "Hamiltonian within their bounds."
            ),
        ]
        for name, law in self._laws.items():
            blocks += [*_law_blocks(spec, notation, h, name, law), *limits_in_time(spec, name)]
        blocks += [block for jump in self._jumps for block in jump.blocks(spec, notation)]
        blocks += [block for each in self._constraints for block in each.blocks(spec, notation)]
        return [*blocks, *peak_blocks(spec_of(self.problem))]

    def _transversality(self, notation: Notation, h: Math) -> Iterator[Block]:
        def at_end(left: Math) -> Math:
            return left.inside("{} at the end", "", "(t_f)")

        rows = [
            (at_end(notation.name(costate_name(name))), "=", notation(value)) for name, value in self._final.items()
        ]
        yield Equations(rows)
        if self._at_free_end is not None:
            yield Paragraph("The end time is free. Unless it lies at one of its limits:")
            yield Equations([(at_end(h), "=", notation(self._at_free_end))])


def notation_for(spec: Spec) -> Notation:
    letter = Notation(spec).unused(r"\eta", r"\zeta", r"\xi", r"\nu")
    letters = {multiplier_name: letter, jump_name: Notation(spec).unused(r"\kappa", r"\chi", r"\vartheta")}
    extra = {of(name): f"{each}_{{{verbatim(name)}}}" for of, each in letters.items() for name in spec.constraints}
    slopes = {f"slope({name})": rf"\dot{{{Notation(spec).name(name).latex}}}" for name in spec.inputs}
    return Notation(spec, extra | slopes)


def _singular_data(name: str, law: Law) -> Json:
    arc = law.singular
    return {
        "singular_control": arc and show(arc.laws[name]),
        "singular_order": arc and len(arc.derivatives) // 2,
        "legendre_clebsch": arc and arc.legendre_clebsch and show(arc.legendre_clebsch),
    }


def hamiltonian_letter(spec: Spec, notation: Notation) -> Math:
    latex = notation.unused("H", r"\mathcal{H}")
    return Math.of(
        "Hamiltonian" if "H" in (*spec.states, *spec.parameters, *spec.controls, *spec.definitions) else "H", latex
    )


def slope_of(h: Math, control: Math) -> Math:
    return Math.of(f"d{h.text}/d{control.text}", rf"\frac{{\partial {h.latex}}}{{\partial {control.latex}}}")


def _law_blocks(spec: Spec, notation: Notation, h: Math, name: str, law: Law) -> Iterator[Block]:
    control, symbol = spec.controls[name], notation.name(name)
    slope = Equations([(slope_of(h, symbol), "=", notation(law.slope))])
    if law.clipped is not None:
        yield Equations([(symbol, "=", notation(law.clipped))])
        if law.caveat is not None:
            yield Paragraph(
                f"This holds where {show(law.caveat)} is {'positive' if spec.sign > 0 else 'negative'}. "
                f"Elsewhere {name} is at the better of its bounds."
            )
        return
    yield slope
    if law.kind == "gradual":
        return
    averaged = f", integrated over each period of {control.hold:g}," if control.hold else ""
    low, high = ("positive", "negative") if spec.sign > 0 else ("negative", "positive")
    if law.kind == "bang-bang":
        between = "Where it is 0" if control.hold else "Where it stays at 0, the arc is singular and"
        yield Paragraph(
            f"{name} is {control.lower:g} where this switching function{averaged} is {low}, "
            f"and {control.upper:g} where it is {high}. {between} {name} may lie between."
        )
        yield from _singular_blocks(notation, name, law.singular) if law.singular else ()
    else:
        yield Paragraph(
            f"This{averaged} is 0 where {name} is inside its bounds. {name} is at {control.lower:g} only if "
            f"it is not {high} there, and at {control.upper:g} only if it is not {low}."
        )


def _singular_blocks(notation: Notation, name: str, arc: Arc) -> Iterator[Block]:
    yield Paragraph(
        "If there is such an arc, with no path constraint active, the switching function phi stays at 0 on it:"
    )
    yield derivatives(arc, notation, Math.of("phi", notation.unused(r"\varphi", r"\Phi", r"\sigma")))
    yield Paragraph("The singular control is")
    yield Equations([(notation.name(name), "=", notation(arc.laws[name]))])
    if arc.legendre_clebsch is not None:
        yield Paragraph("It can be optimal only where the generalised Legendre-Clebsch condition holds:")
        yield Equations([(notation(ZERO), "<=", notation(arc.legendre_clebsch))])


def conditions(problem: Problem) -> Conditions:
    """Derive the Hamiltonian, the costate equations, the transversality conditions and the control laws."""
    spec = with_peak_as_limit(solvable_spec(problem))
    with solving():
        derivation, system = Derivation(spec), System(spec_of(problem))
        try:
            return Conditions(
                problem,
                _hamiltonian(derivation),
                {state: derivation.written(derivation.costate_rate(state)) for state in spec.states},
                {state: derivation.written(derivation.terminal_slope(state)) for state in spec.states},
                {name: _law(derivation, system, index, name) for index, name in enumerate(spec.controls)},
                derivation.written({v: -w for v, w in derivation.terminal_slope("t").items()})
                if spec.free_end
                else None,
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
    parts = [Product((Name(weight.name), expr), (False, False)) for weight, expr in others]
    first = running if isinstance(running, Sum) else Sum((running,) * (running != ZERO), (False,) * (running != ZERO))
    return Sum((*first.parts, *parts), (*first.subtracted, *[False] * len(parts)))


def _law(derivation: Derivation, system: System, index: int, name: str) -> Law:
    control, slope = derivation.spec.controls[name], derivation.written(derivation.slope(name))
    if control.fixed:
        return Law("fixed", slope, Number(control.lower), Number(control.lower))
    if name in derivation.spec.gradual:
        return Law("gradual", slope)
    if system.linear[index]:
        return Law("bang-bang", slope, singular=None if control.hold else singular_arc(derivation, name))
    found = None if control.hold or system.equations.cornered[index] else derivation.law(name)
    if found is None:
        return Law("implicit", slope)
    law = clipped = derivation.quotient(*found) if total_of(found[1]) != 1 else derivation.written(found[0])
    for function, bound, formula in zip(
        ("max", "min"), (control.lower, control.upper), control.bound_formulas, strict=True
    ):
        clipped = Call(function, (formula, clipped)) if math.isfinite(bound) else clipped
    bend = total_of(found[1]).subs(
        {
            s: derivation.spec.parameters[s.name].value
            for s in total_of(found[1]).free_symbols
            if s.name in derivation.spec.parameters
        }
    )
    plain = bend.is_Number and derivation.spec.sign * bend > 0
    return Law("explicit", slope, law, clipped, None if plain else derivation.written(found[1]))
