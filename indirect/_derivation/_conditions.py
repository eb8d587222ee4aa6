"""Hold Pontryagin's necessary conditions, and write them out for a thesis."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass

from epicontrol._display import Block, EquationBlock, Heading, Json, Math, Notation, Paragraph, Presentable, verbatim
from epicontrol._language import (
    ZERO,
    Call,
    Expr,
    costate_name,
    multiplier_name,
    show,
    split_name,
)
from epicontrol._problem import Problem, label_of, scenario_of, spec_of
from epicontrol._spec import Control, Spec
from indirect._derivation._arcs import Arc
from indirect._derivation._calendar import Jump, limits_in_time, peak_blocks
from indirect._derivation._constraints import Adjoined, derivatives, jump_name


@dataclass(frozen=True)
class Law:
    kind: str  # This is "explicit", "bang-bang", "implicit", "gradual" or "fixed".
    derivative: Expr  # This is dH/du.
    unclipped: Expr | None = None
    clipped: Expr | None = None
    caveat: Expr | None = None  # This is d2H/du2, if its sign is not plain.
    singular: Arc | None = None


@dataclass(frozen=True, eq=False, repr=False)
class Conditions(Presentable):
    """These are a problem's necessary conditions. Each expression is text in the syntax of a problem file."""

    problem: Problem
    _spec: Spec  # This is the problem as it is printed.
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
        """Return d/dt of each state's costate."""
        return {name: show(rate) for name, rate in self._costates.items()}

    @property
    def transversality(self) -> Mapping[str, str]:
        """Return each costate's value at the end."""
        return {name: show(value) for name, value in self._final.items()}

    @property
    def controls(self) -> Mapping[str, str | None]:
        """Return each control's clipped law, or None where it has no explicit one."""
        return {name: show(law.clipped) if law.clipped else None for name, law in self._laws.items()}

    def _data(self) -> Json:
        spec = self._spec
        laws = {
            name: {
                "kind": law.kind,
                "law": self.controls[name],
                "dH/du": show(law.derivative),
                **_singular_data(name, law),
            }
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
        spec = self._spec
        notation = notation_for(spec)
        h = hamiltonian_letter(spec, notation)
        blocks: list[Block] = [Heading(f"Optimality conditions of {label_of(self.problem)}", 1), Heading("Hamiltonian")]
        if spec.annotations.groups and self._costates.keys() != spec.states.keys():
            blocks.append(
                Paragraph("A group's name stands for each of its members. An equation for one label goes before that.")
            )
        if any(constraint.kind != "terminal" and not constraint.at for constraint in spec.constraints.values()):
            blocks.append(Paragraph("With the constraints adjoined, as here, it is also called the Lagrangian."))
        blocks += [EquationBlock([(h, "=", notation(self._hamiltonian))])]
        if spec.definitions:
            blocks += [
                Paragraph("with"),
                EquationBlock([(notation.name(n), "=", notation(e)) for n, e in spec.definitions.items()]),
            ]
        blocks += [
            Heading("Costate equations"),
            EquationBlock(
                [(notation.rate(costate_name(n)), "=", notation(e)) for n, e in self._costates.items()], "costates"
            ),
        ]
        blocks += _guard_blocks(spec)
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
        yield EquationBlock(rows)
        if self._at_free_end is not None:
            yield Paragraph("The end time is free. Unless it lies at one of its limits:")
            yield EquationBlock([(at_end(h), "=", notation(self._at_free_end))])


def _guard_blocks(spec: Spec) -> list[Block]:
    if not spec.guarded:
        return []
    positive = " and ".join(f"{show(quantity)} > 0" for quantity in spec.guarded)
    return [
        Paragraph(
            f"These and the following conditions hold where {positive}. "
            "Where a guarded divisor is 0, the other branch of its `if` stands in the Hamiltonian instead."
        )
    ]


def notation_for(spec: Spec) -> Notation:
    """Extend the problem's notation to the multipliers, their jumps and the inputs' rates of change."""
    plain = Notation(spec)
    letters = {
        multiplier_name: plain.unused(r"\eta", r"\zeta", r"\xi", r"\nu"),
        jump_name: plain.unused(r"\kappa", r"\chi", r"\vartheta"),
    }
    names = list(spec.constraints)
    if spec.annotations.groups:  # A family of constraints gets one symbol, without its indices.
        names += [split_name(name)[0] for name in spec.constraints]
        names = [name for name in names if "[" not in name]
    extra: dict[str, str] = {}
    for name_of, letter in letters.items():
        extra |= {name_of(name): f"{letter}_{{{verbatim(name)}}}" for name in names}
    input_rates = {f"slope({name})": rf"\dot{{{plain.name(name).latex}}}" for name in spec.inputs}
    return Notation(spec, extra | input_rates)


def _singular_data(name: str, law: Law) -> Json:
    arc = law.singular
    return {
        "singular_control": arc and show(arc.laws[name]),
        "singular_order": arc and len(arc.derivatives) // 2,
        "legendre_clebsch": arc and arc.legendre_clebsch and show(arc.legendre_clebsch),
    }


def hamiltonian_letter(spec: Spec, notation: Notation) -> Math:
    latex = notation.unused("H", r"\mathcal{H}")
    is_taken = "H" in (*spec.states, *spec.parameters, *spec.controls, *spec.definitions)
    return Math.of("Hamiltonian" if is_taken else "H", latex)


def _partial_derivative(h: Math, control: Math) -> Math:
    return Math.of(f"d{h.text}/d{control.text}", rf"\frac{{\partial {h.latex}}}{{\partial {control.latex}}}")


def _law_blocks(spec: Spec, notation: Notation, h: Math, name: str, law: Law) -> Iterator[Block]:
    control = spec.controls[name]
    symbol = notation.name(name)
    derivative = EquationBlock([(_partial_derivative(h, symbol), "=", notation(law.derivative))])
    if law.clipped is not None:
        yield EquationBlock([(symbol, "=", notation(law.clipped))])
        if law.caveat is not None:
            yield Paragraph(
                f"This holds where {show(law.caveat)} is {'positive' if spec.sign > 0 else 'negative'}. "
                f"Elsewhere {name} is at the better of its bounds."
            )
        return
    yield derivative
    if law.kind == "gradual":
        return
    averaged = f", integrated over each period of {control.hold:g}," if control.hold else ""
    lower, upper = (
        show(formula) if "[" in show(formula) else f"{bound:g}"
        for formula, bound in zip(control.bound_formulas, (control.lower, control.upper), strict=True)
    )
    low, high = ("positive", "negative") if spec.sign > 0 else ("negative", "positive")
    if law.kind == "bang-bang":
        between = "Where it is 0" if control.hold else "Where it stays at 0, the arc is singular and"
        yield Paragraph(
            f"{name} is {lower} where this switching function{averaged} is {low}, "
            f"and {upper} where it is {high}. {between} {name} may lie between."
        )
        if law.singular:
            yield from _singular_blocks(notation, name, law.singular)
    else:
        yield Paragraph(
            f"This{averaged} is 0 where {name} is inside its bounds. {name} is at {lower} only if "
            f"it is not {high} there, and at {upper} only if it is not {low}."
        )


def _singular_blocks(notation: Notation, name: str, arc: Arc) -> Iterator[Block]:
    yield Paragraph(
        "If there is such an arc, with no path constraint active, the switching function phi stays at 0 on it:"
    )
    yield derivatives(arc, notation, Math.of("phi", notation.unused(r"\varphi", r"\Phi", r"\sigma")))
    yield Paragraph("The singular control is")
    yield EquationBlock([(notation.name(name), "=", notation(arc.laws[name]))])
    if arc.legendre_clebsch is not None:
        yield Paragraph("It can be optimal only where the generalised Legendre-Clebsch condition holds:")
        yield EquationBlock([(notation(ZERO), "<=", notation(arc.legendre_clebsch))])


def clipped_to(control: Control, law: Expr) -> Expr:
    lower, upper = control.bound_formulas
    if math.isfinite(control.lower):
        law = Call("max", (lower, law))
    if math.isfinite(control.upper):
        law = Call("min", (upper, law))
    return law
