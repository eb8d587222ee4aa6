"""Differentiate equations with indices and sums, by the member that a group's name stands for.

To SymPy, I[j] and a whole sum are plain symbols. The chain rule through sums and definitions is followed here. Each way
ends at a symbol such as I[j]: its indices are then set to the present member, and all others are summed over.
"""

import math
from collections import defaultdict
from collections.abc import Iterator, Mapping
from itertools import count, islice, product
from typing import NamedTuple

import sympy

from epicontrol._algebra import Writer, symbol, to_sympy
from epicontrol._base import Budget
from epicontrol._language import (
    ZERO,
    Expr,
    Name,
    Sum,
    as_index,
    label_in,
    names_in,
    reindexed,
    show,
    split_name,
    sum_parts,
    summed,
    walk,
    with_parts,
)
from epicontrol._spec import Spec, typed_terms
from indirect._derivation._derivation import Terms, gather, written

Loops = tuple[tuple[str, str], ...]  # These are indices of summation, each with its group.
# Each pair has the name of a costate or multiplier, or "" for 1, and then what it multiplies.
Weighted = list[tuple[str, Expr]]
Summed = dict[Loops, Terms]  # These terms are sorted by the indices over which they are summed.


class NotUniform(Exception):
    """The members differ in a way that indices cannot express."""


class _Way(NamedTuple):
    """This is one summand of the chain rule: value*weight, summed over the loops."""

    value: sympy.Expr
    weight: sympy.Expr
    indices: tuple[str, ...]  # These belong to the symbol at which the way ends.
    loops: Loops


class Indexed:
    def __init__(self, spec: Spec, budget: Budget) -> None:
        self._budget = budget
        self.spec = spec
        self._groups = spec.annotations.groups
        self._families = spec.annotations.families
        self._fresh = (f"%{number}" for number in count())
        self._sums: dict[sympy.Expr, Expr] = {}
        self._write = Writer(spec, self._sums)
        self._definitions = {split_name(key)[0]: (split_name(key)[1], expr) for key, expr in spec.definitions.items()}
        self._check_uniform()

    def _check_uniform(self) -> None:
        """Raise NotUniform unless each family is complete, and has one equation with distinct indices for all."""
        for base, indices in map(split_name, [*self.spec.definitions, *self.spec.dynamics]):
            if base not in self._families:
                continue
            if indices != self._families[base].axes or len(set(indices)) < len(indices):
                raise NotUniform
        for family in self._families.values():
            if len(family.members) < math.prod(len(self._groups[axis]) for axis in family.axes):
                raise NotUniform

    def reads(self, expr: Expr, base: str) -> bool:
        bases = {split_name(name)[0] for name in names_in(expr)}
        return base in bases or any(self.reads(self._definitions[b][1], base) for b in bases & self._definitions.keys())

    def _value(self, expr: Expr) -> sympy.Expr:
        """Convert to SymPy, with a symbol for each sum. Indices are named by depth, so equal sums are one symbol."""

        def named(node: Expr) -> Expr:
            parts = sum_parts(node)
            if not parts:
                return with_parts(node, named)
            body, index, group = parts
            own = f"#{sum(bool(sum_parts(inner)) for inner in walk(body))}"
            canonical = summed(reindexed(body, {index: own}), own, group)
            name = show(canonical)
            self._sums[symbol(name)] = canonical
            return Name(name)

        return to_sympy(named(expr))

    def _reindexed(self, value: sympy.Expr, indices: Mapping[str, str]) -> sympy.Expr:
        trees = {each: self._sums.get(each) or Name(each.name) for each in value.free_symbols}
        return value.xreplace({each: self._value(reindexed(tree, indices)) for each, tree in trees.items()})

    def _ways_in(self, expr: Expr, base: str) -> Iterator[_Way]:
        """Follow the chain rule through sums and definitions, down to each symbol of the family `base`."""
        self._budget.check()
        value = self._value(expr)
        for each in sorted(value.free_symbols, key=str):
            name, indices = split_name(each.name)
            loops: Loops = ()
            parts = sum_parts(self._sums.get(each, ZERO))
            if parts:
                body, index, group = parts
                fresh = next(self._fresh)
                inner = reindexed(body, {index: fresh})
                loops = ((fresh, group),)
            elif name in self._definitions:
                axes, formula = self._definitions[name]
                inner = reindexed(formula, dict(zip(axes, indices, strict=True)))
            else:
                if name == base:
                    yield _Way(value.diff(each), sympy.S.One, indices, ())
                continue
            if self.reads(inner, base):
                for way in self._ways_in(inner, base):
                    yield way._replace(value=value.diff(each) * way.value, loops=loops + way.loops)

    def ways(self, weighted: Weighted, base: str) -> list[_Way]:
        """Return all ways from the weighted expressions to `base`. A weight with groups is summed over them."""
        found = []
        for weight, expr in weighted:
            loops = tuple((next(self._fresh), index) for index in split_name(weight)[1] if index in self._groups)
            own = {group: index for index, group in loops}
            factor = self._value(reindexed(Name(weight), own)) if weight else sympy.S.One
            for minus, term in typed_terms(reindexed(expr, own)):
                ways = self._ways_in(term, base) if self.reads(term, base) else ()
                found += [way._replace(weight=-factor if minus else factor, loops=loops + way.loops) for way in ways]
        return found

    def patterns(self, base: str, ways: list[_Way]) -> list[tuple[str, ...]]:
        """Return the family's groups, and then each choice of labels for which the derivative has terms of its own."""
        axes = self._families[base].axes if base in self._families else ()
        choices = []
        for place, axis in enumerate(axes):
            seen = {label_in(way.indices[place]) for way in ways}
            labels = [as_index(label, self._groups) for label in self._groups[axis] if label in seen]
            choices.append([axis, *labels])
        return list(product(*choices))

    def derivative(self, base: str, ways: list[_Way], pattern: tuple[str, ...]) -> Summed:
        """Add up the ways that end at the member base[pattern]."""
        pairs: dict[Loops, list[tuple[sympy.Expr, sympy.Expr]]] = defaultdict(list)
        axes = self._families[base].axes if pattern else ()
        for way in ways:
            renamed = _indices_at_member(way, axes, pattern)
            if not self._ends_at(way, pattern):
                continue
            remaining = sorted((loop for loop in way.loops if loop[0] not in renamed), key=lambda loop: loop[1])
            renamed |= {index: f"&{place}" for place, (index, _) in enumerate(remaining)}
            value = self._reindexed(way.value, renamed)
            weight = self._reindexed(way.weight, renamed)
            loops = tuple((renamed[index], group) for index, group in remaining)
            pairs[loops] += [(term, weight) for term in sympy.Add.make_args(value)]
        gathered = {loops: gather(pairs[loops]) for loops in sorted(pairs, key=len)}
        return {loops: terms for loops, terms in gathered.items() if terms}

    def _ends_at(self, way: _Way, pattern: tuple[str, ...]) -> bool:
        """Say whether each index at the way's end is summed over, or is the very label that the pattern has."""
        summed_over = dict(way.loops)
        return all(
            index in summed_over or (wanted not in self._groups and label_in(index) == label_in(wanted))
            for index, wanted in zip(way.indices, pattern, strict=True)
        )

    def written(self, derivative: Summed, sign: int = 1) -> Expr:
        terms: list[tuple[bool, Expr]] = []
        for loops, own in derivative.items():
            body = written(self._write, {value: sign * weight for value, weight in own.items()})
            terms += [(False, over(loops, body))] if loops else typed_terms(body)
        if not terms:
            return ZERO
        minus, first = terms[0]
        return self.lettered(first if len(terms) == 1 and not minus else sum_of(terms))

    def lettered(self, expr: Expr, depth: int = 0) -> Expr:
        """Rename the indices of the expression's sums to j, k and so on."""
        parts = sum_parts(expr)
        if not parts:
            return with_parts(expr, lambda part: self.lettered(part, depth))
        body, index, group = parts
        taken = set(self._groups).union(*self._groups.values())
        candidates = (f"{letter}{number or ''}" for number in count() for letter in "jklmn")
        unused = (name for name in candidates if name not in taken)
        letter = next(islice(unused, depth, None))
        fresh = next(self._fresh)
        body = self.lettered(reindexed(body, {index: fresh}), depth + 1)
        return summed(reindexed(body, {fresh: letter}), letter, group)

    def vertex(self, derivative: Summed, name: str) -> tuple[Expr, Expr] | None:
        """Solve dH/du = 0 for the control `name`, and return the numerator and the denominator d2H/du2.

        Return None unless dH/du is linear in that member, and contains no other member of its family.
        """
        control = symbol(name)
        if self._couples(derivative, name):
            return None
        own = derivative.get((), {})
        curvature = gather(
            (value.diff(control), weight) for value, weight in own.items() if control in value.free_symbols
        )
        if not curvature or any(control in value.free_symbols for value in curvature):
            return None
        at_zero = ((value.subs(control, 0), weight) for value, weight in own.items())
        rest = derivative | {(): gather((value, weight) for value, weight in at_zero if value != 0)}
        numerator = self.written({loops: terms for loops, terms in rest.items() if terms}, sign=-1)
        return numerator, self.written({(): curvature})

    def _couples(self, derivative: Summed, name: str) -> bool:
        """Say whether the derivative has the control under a sum, or reads its family through another symbol."""
        control = symbol(name)
        base = split_name(name)[0]
        for loops, terms in derivative.items():
            for value in terms:
                if loops and control in value.free_symbols:
                    return True
                others = value.free_symbols - {control}
                if any(self.reads(self._sums.get(each) or Name(each.name), base) for each in others):
                    return True
        return False


def _indices_at_member(way: _Way, axes: tuple[str, ...], pattern: tuple[str, ...]) -> dict[str, str]:
    """Map each index of summation at the way's end to the pattern's index, which it must equal."""
    groups = dict(way.loops)
    renamed: dict[str, str] = {}
    for index, axis, wanted in zip(way.indices, axes, pattern, strict=True):
        if index in groups:
            if groups[index] != axis or index in renamed:
                raise NotUniform
            renamed[index] = wanted
    return renamed


def sum_of(terms: list[tuple[bool, Expr]]) -> Sum:
    """Add up these terms, each of which comes after whether it is subtracted."""
    return Sum(tuple(term for _, term in terms), subtracted=tuple(minus for minus, _ in terms))


def over(loops: Loops, body: Expr) -> Expr:
    for index, group in reversed(loops):
        body = summed(body, index, group)
    return body
