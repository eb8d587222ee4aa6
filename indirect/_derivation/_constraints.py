"""Derive what each constraint adds to the conditions."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass

from epicontrol._algebra import to_sympy
from epicontrol._display import Block, EquationBlock, Heading, Json, Math, Notation, Paragraph, when_it_holds
from epicontrol._language import ZERO, Expr, Name, costate_name, difference, multiplier_name, show, times
from epicontrol._spec import Constraint, Spec
from indirect._derivation._arcs import Arc, boundary_arc
from indirect._derivation._derivation import Derivation, gather


def jump_name(constraint: str) -> str:
    return f"jump({constraint})"


@dataclass(frozen=True)
class Adjoined:
    """This constraint is adjoined directly, as multiplier*(left - right) (Hartl, Sethi and Vickson 1995)."""

    name: str
    constraint: Constraint
    arc: Arc | None = None
    # Each costate before a jump exceeds the one after it by this, for a jump multiplier of 1.
    jumps: Mapping[str, Expr] | None = None
    derived: bool = True  # This says whether arcs and jumps were sought.

    def data(self, spec: Spec) -> Json:
        arc = self.arc
        on_path = self.constraint.kind == "path"
        return {
            "kind": self.constraint.kind,
            "multiplier_sign": 0 if self.constraint.equality else spec.sign * self.constraint.sign,
            "slackness": show(self._slackness) if on_path else None,
            "order": len(arc.derivatives) if arc else None,
            "derivatives": [show(each) for each in arc.derivatives] if arc else [],
            "boundary_controls": {name: show(law) for name, law in arc.laws.items()} if arc else {},
            "jumps": {state: show(jump) for state, jump in (self.jumps or {}).items()},
        }

    @property
    def _slackness(self) -> Expr:
        return times(Name(multiplier_name(self.name)), _excess(self.constraint))

    def blocks(self, spec: Spec, notation: Notation) -> Iterator[Block]:
        constraint = self.constraint
        multiplier = notation.name(multiplier_name(self.name))
        yield Heading(f"Constraint {self.name} ({constraint.kind}: {constraint.text})")
        kind = "a function of time" if constraint.kind == "path" and not constraint.at else "a constant"
        when = when_it_holds(spec, self.name)
        if when:
            other = "Each of these times has its own multiplier" if constraint.at else "At other times it is not in H"
            yield Paragraph(f"It applies{when}. {other}.")
        if constraint.equality:
            yield Paragraph(f"Its multiplier is {kind} of either sign, such that the constraint holds.")
        else:
            yield Paragraph(f"Its multiplier is {kind}, and 0 where the constraint is slack (complementary slackness):")
            yield EquationBlock([(multiplier, self._side(spec), notation(ZERO)), self._slackness_row(notation)])
        if not self.derived:
            if constraint.kind == "path":
                yield Paragraph(
                    "Unless it has a control, the costates may jump by a multiple of its slopes by the states."
                )
            return
        if constraint.kind == "path" and not constraint.at:
            yield from self._on_arc(notation)
        yield from self._jump_blocks(spec, notation)

    def _jump_blocks(self, spec: Spec, notation: Notation) -> Iterator[Block]:
        if not self.jumps:
            return
        rows = [(_jump(notation, state), "=", notation(self._jumped(by))) for state, by in self.jumps.items()]
        if self.constraint.at:
            yield Paragraph("The costates jump then:")
        else:
            yield Paragraph("The costates may jump where an arc begins or ends, and where the limit is only touched:")
            if not self.constraint.equality:
                rows.append((notation.name(jump_name(self.name)), self._side(spec), notation(ZERO)))
        yield EquationBlock(rows)

    def _side(self, spec: Spec) -> str:
        return ">=" if spec.sign * self.constraint.sign > 0 else "<="

    def _jumped(self, derivative: Expr) -> Expr:
        """Multiply the constraint's derivative by a state with the multiplier of the jump."""
        multiplier = Name(multiplier_name(self.name) if self.constraint.at else jump_name(self.name))
        return multiplier if show(derivative) == "1" else times(multiplier, derivative)

    def _slackness_row(self, notation: Notation) -> tuple[Math, str, Math]:
        """Return the equation of complementary slackness. Its long side is on the right, where it can be broken."""
        multiplier = notation.name(multiplier_name(self.name))
        left, right = notation(self.constraint.left), notation(self.constraint.right)
        if self.constraint.kind == "path":
            return notation(ZERO), "=", notation(self._slackness)
        if self.constraint.kind == "terminal":
            return notation(ZERO), "=", notation(self._slackness).inside("{} at the end", "", r"\quad (t = t_f)")
        spent = left.inside("integral({})", r"\int (", r")\,dt")
        both = Math(f"{spent.text} - ({right.text})", (*spent.pieces, f"- ({right.latex})"))
        return notation(ZERO), "=", both.inside(f"{multiplier.text}*({{}})", rf"{multiplier.latex} \bigl(", r"\bigr)")

    def _on_arc(self, notation: Notation) -> Iterator[Block]:
        if self.arc is None:
            yield Paragraph("No derivative of it up to the fourth was found to contain a control.")
            return
        order = len(self.arc.derivatives)
        if order:
            yield Paragraph(
                f"It is of order {order}. While it is active, g = {show(_excess(self.constraint))} stays at 0, so:"
            )
            yield derivatives(self.arc, notation, Math.of("g", notation.unused("g", r"\mathcal{G}")))
        if self.arc.laws:
            among = ", for whichever control is inside its bounds" if len(self.arc.laws) > 1 else ""
            yield Paragraph(f"The boundary control, which keeps it active{among}:")
            yield EquationBlock([(notation.name(name), "=", notation(law)) for name, law in self.arc.laws.items()])


def derivatives(arc: Arc, notation: Notation, letter: Math) -> EquationBlock:
    def nth(order: int) -> Math:
        text, power = (f"^{order}", f"^{{{order}}}") if order > 1 else ("", "")
        return Math.of(f"0 = d{text}{letter.text}/dt{text}", rf"0 = \frac{{d{power}{letter.latex}}}{{dt{power}}}")

    return EquationBlock([(nth(order), "=", notation(each)) for order, each in enumerate(arc.derivatives, start=1)])


def _jump(notation: Notation, state: str) -> Math:
    costate = notation.name(costate_name(state))
    return Math.of(f"{costate.text} before - after", rf"{costate.latex}(\tau^-) - {costate.latex}(\tau^+)")


def _excess(constraint: Constraint) -> Expr:
    return constraint.left if constraint.right == ZERO else difference(constraint.left, constraint.right)


def adjoined(derivation: Derivation, name: str) -> Adjoined:
    """Derive a path constraint's boundary arc. If it has no free control, derive the jumps of the costates too."""
    spec = derivation.spec
    constraint = spec.constraints[name]
    if constraint.kind != "path":
        return Adjoined(name, constraint)
    terms = gather([(to_sympy(_excess(constraint)), 1)])
    free_controls = {key for key, control in spec.controls.items() if not control.fixed}
    jumps = {}
    if not spec.reads(constraint.left, constraint.right) & free_controls:
        gradient = {state: derivation.derivative(terms, state) for state in spec.states}
        jumps = {state: derivation.written(entry) for state, entry in gradient.items() if entry}
    arc = None if constraint.at else boundary_arc(derivation, constraint)
    return Adjoined(name, constraint, arc, jumps)
