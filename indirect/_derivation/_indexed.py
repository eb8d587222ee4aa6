"""Derivatives of equations with indices and sums, by the member that a group's name stands for.

To SymPy, I[j] and a whole sum are plain symbols. The chain rule through sums and definitions is followed here. Each way
ends at a symbol such as I[j]: its indices are then set to the present member, and all others are summed over.
"""

from collections import defaultdict
from collections.abc import Iterator, Mapping
from itertools import count, product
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

Loops = tuple[tuple[str, str], ...]  # indices, each with its group
Weighted = list[tuple[str, Expr]]  # the name of a costate or multiplier, or "" for 1; and what it multiplies
Summed = dict[Loops, Terms]


class NotUniform(Exception):
    """The members differ in a way that indices cannot express."""


class _Way(NamedTuple):
    value: sympy.Expr
    weight: sympy.Expr
    indices: tuple[str, ...]  # of the symbol at its end
    loops: Loops


class Indexed:
    def __init__(self, spec: Spec, budget: Budget) -> None:
        self._budget = budget
        self.spec, self._fresh = spec, (f"%{number}" for number in count())
        self._sums: dict[sympy.Expr, Expr] = {}
        self._write = Writer(spec, self._sums)
        self._definitions = {split_name(key)[0]: (split_name(key)[1], expr) for key, expr in spec.definitions.items()}
        for base, indices in map(split_name, [*spec.definitions, *spec.dynamics]):
            if base in spec.annotations.families and (
                indices != spec.annotations.families[base].axes or len(set(indices)) < len(indices)
            ):
                raise NotUniform
        for family in spec.annotations.families.values():
            if len(family.members) < len([*product(*(spec.annotations.groups[axis] for axis in family.axes))]):
                raise NotUniform

    def reads(self, expr: Expr, base: str) -> bool:
        bases = {split_name(name)[0] for name in names_in(expr)}
        return base in bases or any(self.reads(self._definitions[b][1], base) for b in bases & self._definitions.keys())

    def _value(self, expr: Expr) -> sympy.Expr:
        """Each sum is a symbol. Its index is named by its depth, so that equal sums are one symbol."""

        def named(node: Expr) -> Expr:
            if not (parts := sum_parts(node)):
                return with_parts(node, named)
            body, index, group = parts
            own = f"#{sum(bool(sum_parts(inner)) for inner in walk(body))}"
            self._sums[symbol(name := show(node := summed(reindexed(body, {index: own}), own, group)))] = node
            return Name(name)

        return to_sympy(named(expr))

    def _reindexed(self, value: sympy.Expr, indices: Mapping[str, str]) -> sympy.Expr:
        trees = {each: self._sums.get(each) or Name(each.name) for each in value.free_symbols}
        return value.xreplace({each: self._value(reindexed(tree, indices)) for each, tree in trees.items()})

    def _ways_in(self, expr: Expr, base: str) -> Iterator[_Way]:
        self._budget.check()
        value = self._value(expr)
        for each in sorted(value.free_symbols, key=str):
            name, indices = split_name(each.name)
            loops: Loops = ()
            if parts := sum_parts(self._sums.get(each, ZERO)):
                index = next(self._fresh)
                inner, loops = reindexed(parts[0], {parts[1]: index}), ((index, parts[2]),)
            elif name in self._definitions:
                axes, formula = self._definitions[name]
                inner = reindexed(formula, dict(zip(axes, indices, strict=True)))
            else:
                yield from [_Way(value.diff(each), sympy.S.One, indices, ())] if name == base else ()
                continue
            for way in self._ways_in(inner, base) if self.reads(inner, base) else ():
                yield way._replace(value=value.diff(each) * way.value, loops=loops + way.loops)

    def ways(self, weighted: Weighted, base: str) -> list[_Way]:
        """A weight with groups is summed over them."""
        found = []
        for weight, expr in weighted:
            loops = tuple(
                (next(self._fresh), index) for index in split_name(weight)[1] if index in self.spec.annotations.groups
            )
            own = {group: index for index, group in loops}
            factor = self._value(reindexed(Name(weight), own)) if weight else sympy.S.One
            for minus, term in typed_terms(reindexed(expr, own)):
                ways = self._ways_in(term, base) if self.reads(term, base) else ()
                found += [way._replace(weight=-factor if minus else factor, loops=loops + way.loops) for way in ways]
        return found

    def patterns(self, base: str, ways: list[_Way]) -> list[tuple[str, ...]]:
        """The family's groups; and then each choice of labels for which the derivative has terms of its own."""
        axes = self.spec.annotations.families[base].axes if base in self.spec.annotations.families else ()
        picked = ([label_in(way.indices[place]) for way in ways] for place in range(len(axes)))
        choices = [
            [
                axis,
                *(
                    as_index(label, self.spec.annotations.groups)
                    for label in self.spec.annotations.groups[axis]
                    if label in seen
                ),
            ]
            for axis, seen in zip(axes, picked, strict=True)
        ]
        return list(product(*choices))

    def slope(self, base: str, ways: list[_Way], pattern: tuple[str, ...]) -> Summed:
        pairs: dict[Loops, list[tuple[sympy.Expr, sympy.Expr]]] = defaultdict(list)
        axes = self.spec.annotations.families[base].axes if pattern else ()
        for way in ways:
            groups, present = dict(way.loops), dict[str, str]()
            for index, axis, wanted in zip(way.indices, axes, pattern, strict=True):
                if index in groups and (groups[index] != axis or index in present):
                    raise NotUniform
                present |= {index: wanted} if index in groups else {}
            if all(
                i in groups or (w not in self.spec.annotations.groups and label_in(i) == label_in(w))
                for i, w in zip(way.indices, pattern, strict=True)
            ):
                left = sorted((loop for loop in way.loops if loop[0] not in present), key=lambda loop: loop[1])
                present |= {index: f"&{place}" for place, (index, _) in enumerate(left)}
                value, weight = (self._reindexed(part, present) for part in (way.value, way.weight))
                pairs[tuple((present[index], group) for index, group in left)] += [
                    (term, weight) for term in sympy.Add.make_args(value)
                ]
        return {loops: terms for loops in sorted(pairs, key=len) if (terms := gather(pairs[loops]))}

    def written(self, slope: Summed, sign: int = 1) -> Expr:
        terms: list[tuple[bool, Expr]] = []
        for loops, own in slope.items():
            body = written(self._write, {value: sign * weight for value, weight in own.items()})
            terms += [(False, over(loops, body))] if loops else typed_terms(body)
        if len(terms) == 1 and not terms[0][0]:
            return self.lettered(terms[0][1])
        return self.lettered(Sum(tuple(t for _, t in terms), tuple(m for m, _ in terms))) if terms else ZERO

    def lettered(self, expr: Expr, depth: int = 0) -> Expr:
        """With j, k and so on for the indices of its sums."""
        if not (parts := sum_parts(expr)):
            return with_parts(expr, lambda part: self.lettered(part, depth))
        taken = {
            *self.spec.annotations.groups,
            *(label for labels in self.spec.annotations.groups.values() for label in labels),
        }
        letters = (name for name in (f"{letter}{n or ''}" for n in count() for letter in "jklmn") if name not in taken)
        letter = next(name for place, name in enumerate(letters) if place == depth)
        body = self.lettered(reindexed(parts[0], {parts[1]: (own := next(self._fresh))}), depth + 1)
        return summed(reindexed(body, {own: letter}), letter, parts[2])

    def vertex(self, slope: Summed, name: str) -> tuple[Expr, Expr] | None:
        """Where this slope by a control is 0, and its own slope; if it is linear in that member, and has no other."""
        control, base = symbol(name), split_name(name)[0]
        own = slope.get((), {})
        others = [
            self._sums.get(s) or Name(s.name)
            for terms in slope.values()
            for value in terms
            for s in value.free_symbols - {control}
        ]
        summed_over = any(control in value.free_symbols for loops, terms in slope.items() if loops for value in terms)
        bend = gather((value.diff(control), weight) for value, weight in own.items() if control in value.free_symbols)
        if (
            summed_over
            or not bend
            or any(self.reads(tree, base) for tree in others)
            or any(control in v.free_symbols for v in bend)
        ):
            return None
        rest = gather((value.subs(control, 0), weight) for value, weight in own.items() if value.subs(control, 0) != 0)
        return self.written({loops: terms for loops, terms in (slope | {(): rest}).items() if terms}, -1), self.written(
            {(): bend}
        )


def over(loops: Loops, body: Expr) -> Expr:
    for index, group in reversed(loops):
        body = summed(body, index, group)
    return body
