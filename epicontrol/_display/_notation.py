"""Typeset expressions as LaTeX, in the order in which they were typed.

An expression becomes a list of pieces, between which a line may break. Narrow neighbours are joined into one piece.
All widths are in letters.
"""

import re
from collections import Counter
from collections.abc import Mapping

from epicontrol._base import number_text
from epicontrol._display._blocks import Math
from epicontrol._display._tex_text import name_latex, verbatim
from epicontrol._language import (
    Call,
    Expr,
    Name,
    Number,
    Product,
    Sum,
    as_if,
    costate_name,
    label_in,
    show,
    split_name,
    sum_parts,
)
from epicontrol._spec import Spec

_WIDEST_FRACTION = 42  # A longer numerator is written beside its fraction, so that a line can break inside it.
_OPERATORS = {"log": r"\ln", "log10": r"\log_{10}", "asin": r"\arcsin", "acos": r"\arccos", "atan": r"\arctan"} | {
    name: rf"\mathrm{{{name}}}" for name in ("if", "mod", "heaviside", "floor", "ceil", "round")
}
_FENCES = {"floor": (r"\lfloor ", r"\rfloor "), "ceil": (r"\lceil ", r"\rceil ")}
_RELATIONS = {"<": "<", "<=": r"\le", ">": ">", ">=": r"\ge"}


def width(latex: str) -> float:
    """Estimate how many letters wide this LaTeX is when typeset."""
    latex = re.sub(r"\\(mathrm|text|left|right|big[lr]|,)", "", latex)
    latex = re.sub(r"[_^]\{([^{}]*)\}", _script_as_letters, latex)
    latex = re.sub(r"\\[a-zA-Z]+", "x", latex.replace(r"\frac", ""))
    return len(re.sub(r"[{}_^ \\]", "", latex)) + 1.2 * len(re.findall("[-+=]", latex))


def _script_as_letters(script: re.Match[str]) -> str:
    """Return letters as wide as this subscript or superscript, which is set at three quarters of the size."""
    letters = len(re.sub(r"\\[a-zA-Z]+", "x", script[1]))
    return "x" * round(0.75 * letters)


def lines(math: Math, room: float) -> list[str]:
    """Break the LaTeX into lines, before each piece that would overflow the room."""
    broken = [""]
    used = 0.0
    for piece in math.pieces:
        if used and used + width(piece) > room:
            broken.append("")
            used = 0.0
        broken[-1] += " " + piece
        used += width(piece)
    return [line.strip() for line in broken]


class Notation:
    def __init__(self, spec: Spec, extra: Mapping[str, str] | None = None) -> None:
        """`extra` gives the LaTeX of names that the problem does not declare."""
        declared = [*spec.parameters, *spec.inputs, *spec.states, *spec.controls, *spec.definitions]
        bases = {name.partition("[")[0] for name in declared}
        names = {name: name_latex(name) for name in bases}
        counts = Counter(names.values())  # Names that would look alike are written as they were typed.
        self._names = {name: latex if counts[latex] == 1 else verbatim(name) for name, latex in names.items()}
        letter = self.unused(r"\lambda", r"\psi", "p", r"\Psi")
        self._names |= {
            costate_name(state): f"{letter}_{{{self._names[state]}}}" for state in spec.bundles(spec.states)
        }
        self._names = {"t": "t", "pi": r"{\pi}", "π": r"{\pi}"} | self._names | dict(extra or {})

    def unused(self, *letters: str) -> str:
        """Return the first of these letters that no name is built on, or else the last one with a tilde."""
        taken = {latex.partition("_")[0].strip("{}") for latex in self._names.values()}
        for letter in letters:
            if letter not in taken:
                return f"{{{letter}}}"
        return rf"{{\tilde{{{letters[-1]}}}}}"

    def _latex(self, name: str) -> str:
        base, indices = split_name(name)
        if name in self._names or not indices:
            return self._names.get(name) or name_latex(name)
        subscripts = (
            index if len(index) == 1 and index.isalnum() and index.isascii() else verbatim(label_in(index))
            for index in indices
        )
        return f"{{{self._latex(base)}}}_{{{','.join(subscripts)}}}"

    def name(self, name: str) -> Math:
        return self(Name(name))

    def rate(self, name: str) -> Math:
        return Math.of(f"d {name}/dt" if "(" in name else f"d{name}/dt", rf"\frac{{d{self._latex(name)}}}{{dt}}")

    def __call__(self, expr: Expr) -> Math:
        return Math(show(expr), tuple(self._pieces(expr)))

    def _pieces(self, expr: Expr) -> list[str]:
        if isinstance(expr, Number):
            return [_number_latex(expr.value)]
        if isinstance(expr, Name):
            return [self._latex(expr.name)]
        if isinstance(expr, Sum):
            return self._sum(expr)
        if isinstance(expr, Product):
            return self._product(expr)
        return self._call(as_if(expr))

    def _sum(self, expr: Sum) -> list[str]:
        pieces = []
        for index, (part, minus) in enumerate(zip(expr.parts, expr.subtracted, strict=True)):
            first, *rest = _joined_if_narrower(self._factor(part), 56)
            if minus:
                first = "- " + first
            elif index > 0:
                first = "+ " + first
            pieces += [first, *rest]
        return _joined_if_narrower(pieces, 30)

    def _factor(self, expr: Expr) -> list[str]:
        negative = isinstance(expr, Number) and expr.value < 0
        return _bracketed(self._pieces(expr)) if negative or isinstance(expr, Sum) else self._pieces(expr)

    def _row(self, factors: list[Expr]) -> list[str]:
        """Set factors side by side. A sum over a group reaches to the end, so it needs brackets unless it is last."""
        pieces, *others = (
            _bracketed(self._pieces(factor)) if sum_parts(factor) and count < len(factors) else self._factor(factor)
            for count, factor in enumerate(factors, start=1)
        )
        for first, *rest in others:
            joint = r"\cdot" if first[0].isdigit() or first.startswith(r"\frac") else r"\,"
            if width(pieces[-1] + first) > 56:
                pieces += [rf"\cdot {first}", *rest]
            else:
                pieces = [*pieces[:-1], f"{pieces[-1]} {joint} {first}", *rest]
        return pieces

    def _product(self, expr: Product) -> list[str]:
        above = [part for part, divides in zip(expr.parts, expr.divides, strict=True) if not divides]
        below = [part for part, divides in zip(expr.parts, expr.divides, strict=True) if divides]
        if not below:
            return self._row(above)
        top, bottom = (self._pieces(row[0]) if len(row) == 1 else self._row(row) for row in (above, below))
        if width(" ".join(bottom)) > _WIDEST_FRACTION:
            bottom = _bracketed(bottom)
            return [*self._row(above), "/ " + bottom[0], *bottom[1:]]
        if width(" ".join(top)) <= _WIDEST_FRACTION:
            return [rf"\frac{{{' '.join(top)}}}{{{' '.join(bottom)}}}"]
        first, *rest = self._row(above)
        return [rf"\frac{{1}}{{{' '.join(bottom)}}} \, {first}", *rest]

    def _call(self, expr: Call) -> list[str]:
        group_sum = sum_parts(expr)
        if group_sum:
            body, index, group = group_sum
            opening, *rest = self._factor(body)
            return [rf"\sum_{{{name_latex(index)} \in {verbatim(group)}}} \, {opening}", *rest]
        first = self._pieces(expr.parts[0])
        if expr.function in _RELATIONS:
            return _bracketed([" ".join([*first, _RELATIONS[expr.function], *self._pieces(expr.parts[1])])], "[", "]")
        if expr.function == "^":
            plain = isinstance(expr.parts[0], Name | Number) and not re.search(r"[-^]", first[0])
            return _suffixed(first if plain else _bracketed(first), f"^{{{' '.join(self._pieces(expr.parts[1]))}}}")
        if expr.function == "sqrt":
            if width(" ".join(first)) < 60:
                return [rf"\sqrt{{{' '.join(first)}}}"]
            return _suffixed(_bracketed(first), "^{1/2}")
        if expr.function == "abs":
            return _bracketed(first, "|", "|")
        if expr.function in _FENCES and len(first) == 1:  # Word cannot carry these over a line break.
            return _bracketed(first, *_FENCES[expr.function])
        arguments = first
        for part in expr.parts[1:]:
            arguments = [*_suffixed(arguments, r",\,"), *self._pieces(part)]
        opening, *rest = _bracketed(_joined_if_narrower(arguments, 50))
        return [_OPERATORS.get(expr.function, "\\" + expr.function) + " " + opening, *rest]


def _number_latex(value: float) -> str:
    mantissa, _, exponent = number_text(value).replace("inf", r"\infty").partition("e")
    if not exponent:
        return mantissa
    return rf"{mantissa} \times 10^{{{int(exponent)}}}".removeprefix(r"1 \times ")


def _joined_if_narrower(pieces: list[str], limit: float) -> list[str]:
    joined = " ".join(pieces)
    return [joined] if width(joined) < limit else pieces


def _suffixed(pieces: list[str], suffix: str) -> list[str]:
    return [*pieces[:-1], pieces[-1] + suffix]


def _bracketed(pieces: list[str], opening: str = "(", closing: str = ")") -> list[str]:
    """Brackets that stretch cannot span lines, so those around several pieces have a fixed size."""
    if len(pieces) == 1 and r"\frac" in pieces[0]:
        return [rf"\left{opening} {pieces[0]} \right{closing}"]
    left, right = (r"\bigl", r"\bigr") if len(pieces) > 1 else ("", "")
    return _suffixed([f"{left}{opening}{pieces[0]}", *pieces[1:]], f"{right}{closing}")
