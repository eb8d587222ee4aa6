"""Decide whether a claimed expression is the derived one, by evaluating both at random points with 120 digits.

The parameters are drawn too, so a term counts even if its parameter is tiny or 0 in the file.
"""

import math
from collections.abc import Callable, Iterator, Mapping
from contextlib import suppress
from dataclasses import replace
from random import Random

from epicontrol._algebra import MP, PRECISE, Precise, decimal, precise_parameters
from epicontrol._language import Expr, costate_name, evaluate, multiplier_name, names_in
from indirect._derivation import Derivation

Point = dict[str, Precise]
# The point to use, and the values that are right there.
Expected = Callable[[Point, int], tuple[Point, list[Precise]] | None]
_POINTS = 48
# Where in its range a law is tested: mostly inside, at each end, and beyond.
_SHARES = (0.37, 0.001, 0.999, -0.4, 0.61, 1.5, 0.12, 0.88)
_UNDEFINED = (ArithmeticError, ValueError, TypeError)


def _as_rounded(value: float) -> Precise:
    """A number of 13 or more digits is taken to be rounded in its last, as 1/3 might be."""
    digits = repr(abs(value)).partition("e")[0].replace(".", "").strip("0")
    return decimal(value) * (
        1 + Random(value).uniform(0.5, 1) * MP.mpf(10) ** (1 - min(len(digits), 15)) * (len(digits) >= 13)
    )


_ROUNDED = replace(PRECISE, number=_as_rounded)


class Tester:
    def __init__(self, derivation: Derivation, *, draw_parameters: bool = True) -> None:
        self._spec, self._budget, self._draw_parameters = derivation.spec, derivation.budget, draw_parameters

    def points(self) -> Iterator[Point]:
        """In turn at the problem's own magnitudes, and with every quantity between 0 and 1."""
        spec, random = self._spec, Random(0)
        total = sum(abs(state.value) for state in spec.states.values()) or 1.0
        for index in range(_POINTS):
            self._budget.check()
            natural = index % 3 != 2

            def near(value: float, natural: bool = natural) -> Precise:
                return MP.mpf(value * random.uniform(0.6, 1.4) if natural and value else random.uniform(0.1, 0.9))

            free = [
                name
                for name, parameter in spec.parameters.items()
                if not spec.parameters.keys() & names_in(parameter.formula)
            ]
            point = {name: near(total * 10 ** random.uniform(-5, 0)) for name in spec.states}
            point |= {name: -point[name] for name, state in spec.states.items() if state.value <= 0 and index % 6 == 5}
            point |= {name: MP.mpf(control.at_fraction(random.random())) for name, control in spec.controls.items()}
            point |= {costate_name(name): MP.mpf(random.gauss(0, 1)) for name in spec.states}
            point |= {multiplier_name(name): MP.mpf(random.gauss(0, 1)) for name in spec.constraints}
            point |= {name: near(random.choice(each.values)) for name, each in spec.inputs.items()}
            point["t"] = MP.mpf(random.uniform(spec.start, spec.end))
            with suppress(*_UNDEFINED):
                drawn = {name: near(spec.parameters[name].value) for name in free if self._draw_parameters}
                yield precise_parameters(spec, drawn) | point

    def value(self, expr: Expr, point: Mapping[str, Precise], rounded: bool = False) -> Precise:
        """Raises TypeError where it is complex."""
        return MP.mpf(evaluate(expr, self._spec.scope(point, PRECISE), _ROUNDED if rounded else PRECISE))

    def holds(self, claimed: Expr, expected: Expected) -> bool:
        """Whether the claim is right at every point where it can be tested, and there are enough of those."""
        tested = 0
        for index, drawn in enumerate(self.points()):
            try:
                if (found := expected(drawn, index)) is None:
                    continue
                value = self.value(claimed, found[0])
                rounding = 100 * abs(self.value(claimed, found[0], rounded=True) - value)
            except _UNDEFINED:
                continue
            if not any(abs(value - right) <= rounding + 1e-60 * max(abs(right), 1e-20) for right in found[1]):
                return False
            tested += 1
        return tested >= 4

    def same(self, claimed: Expr, derived: Expr) -> bool:
        return self.holds(claimed, lambda point, _: (point, [self.value(derived, point)]))

    def obeys(self, name: str, claimed: Expr, slopes: Mapping[str, Expr], explicit: Expr | None) -> bool:
        """A law may be given with or without its clipping; and where controls are coupled, solved for all at once."""

        def alone(point: Point, index: int) -> tuple[Point, list[Precise]] | None:
            steered = self._steered(point, {name: slopes[name]}, _SHARES[index % len(_SHARES)])
            if explicit is not None:
                return self._with_clipping(name, steered or point, self.value(explicit, steered or point))
            if steered and self._is_minimum(name, slopes[name], steered):
                return self._with_clipping(name, steered, steered[name])
            return None

        def jointly(point: Point, index: int) -> tuple[Point, list[Precise]] | None:
            steered = self._steered(point, slopes, 0.1 + 0.8 * (index * math.pi % 1))
            return (steered, [steered[name]]) if steered else None

        coupled = any(self._spec.reads(slopes[name]) & {other} for other in slopes if other != name)
        return self.holds(claimed, alone) or (coupled and self.holds(claimed, jointly))

    def switches(self, name: str, claimed: Expr, slope: Expr) -> bool:
        def bang(point: Point, index: int) -> tuple[Point, list[Precise]]:
            point = point | {key: value * 10 ** (index % 13 - 6) for key, value in point.items() if "(" in key}
            return point, [self._bounds(name, point)[self._spec.sign * self.value(slope, point) < 0]]

        return self.holds(claimed, bang)

    def _bounds(self, name: str, point: Point) -> list[Precise]:
        return [self.value(formula, point) for formula in self._spec.controls[name].bound_formulas]

    def _with_clipping(self, name: str, point: Point, value: Precise) -> tuple[Point, list[Precise]]:
        lower, upper = self._bounds(name, point)
        return point, [value, min(max(value, lower), upper)]

    def _is_minimum(self, name: str, slope: Expr, point: Point) -> bool:
        """Beyond a bound, a stationary point counts only if the model is defined there and H falls towards it."""
        self.value(self._spec.running, point)
        lower, upper = self._bounds(name, point)
        probes = {point[name] + MP.mpf("1e-30"), min(max(point[name], lower), upper)} - {point[name]}
        return all(self._spec.sign * self.value(slope, point | {name: u}) * (u - point[name]) > 0 for u in probes)

    def _steered(self, point: Point, slopes: Mapping[str, Expr], share: float) -> Point | None:
        """Put the controls at that share of their ranges, and move the costates so that they are stationary there."""
        point = dict(point)
        for turn, name in enumerate(slopes):
            lower, upper = self._bounds(name, point)
            lower = lower if MP.isfinite(lower) else min(upper - 2, -1)
            point[name] = lower + ((upper if MP.isfinite(upper) else lower + 2) - lower) * share * (
                1 - 0.3 * turn / len(slopes)
            )
        costates = [
            costate_name(state)
            for state in self._spec.states
            if any(costate_name(state) in names_in(s) for s in slopes.values())
        ]
        base = MP.matrix([self.value(slope, point) for slope in slopes.values()])
        if not costates:
            return None
        response = MP.matrix(
            [
                [self.value(slope, point | {c: point[c] + 1}) - at for c in costates]
                for slope, at in zip(slopes.values(), base, strict=True)
            ]
        )
        try:
            move = response.T * MP.lu_solve(response * response.T, base)
        except ZeroDivisionError:
            return None
        return point | {costate: point[costate] - step for costate, step in zip(costates, move, strict=True)}
