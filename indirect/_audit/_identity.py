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
# Given a drawn point and its number, this returns the point to use and the values that are right there.
Expected = Callable[[Point, int], tuple[Point, list[Precise]] | None]
_POINTS = 48
# A law is tested at these fractions of the control's range: mostly inside, at each end, and beyond.
_FRACTIONS = (0.37, 0.001, 0.999, -0.4, 0.61, 1.5, 0.12, 0.88)
_UNDEFINED = (ArithmeticError, ValueError, TypeError)


def _as_rounded(value: float) -> Precise:
    """Perturb a number of 13 or more digits in its last one. It is taken to be rounded, as 1/3 might be."""
    digits = repr(abs(value)).partition("e")[0].replace(".", "").strip("0")
    error = Random(value).uniform(0.5, 1) * MP.mpf(10) ** (1 - min(len(digits), 15)) if len(digits) >= 13 else 0
    return decimal(value) * (1 + error)


_ROUNDED = replace(PRECISE, number=_as_rounded)


class Tester:
    def __init__(self, derivation: Derivation, *, draw_parameters: bool = True) -> None:
        self._spec = derivation.spec
        self._budget = derivation.budget
        self._draw_parameters = draw_parameters

    def points(self) -> Iterator[Point]:
        """Yield random points. Two in three have the problem's own magnitudes, and the third has sizes below 1."""
        spec = self._spec
        random = Random(0)
        total = sum(abs(state.value) for state in spec.states.values()) or 1.0
        free = [name for name, each in spec.parameters.items() if not spec.parameters.keys() & names_in(each.formula)]
        for index in range(_POINTS):
            self._budget.check()
            natural = index % 3 != 2

            def near(value: float, natural: bool = natural) -> Precise:
                return MP.mpf(value * random.uniform(0.6, 1.4) if natural and value else random.uniform(0.1, 0.9))

            point = {name: near(total * 10 ** random.uniform(-5, 0)) for name in spec.states}
            if index % 6 == 5:  # A state that does not start above 0 may become negative.
                point |= {name: -point[name] for name, state in spec.states.items() if state.value <= 0}
            point |= {name: MP.mpf(control.at_fraction(random.random())) for name, control in spec.controls.items()}
            point |= {costate_name(name): MP.mpf(random.gauss(0, 1)) for name in spec.states}
            point |= {multiplier_name(name): MP.mpf(random.gauss(0, 1)) for name in spec.constraints}
            point |= {name: near(random.choice(each.values)) for name, each in spec.inputs.items()}
            point["t"] = MP.mpf(random.uniform(spec.start, spec.end))
            with suppress(*_UNDEFINED):
                drawn = {name: near(spec.parameters[name].value) for name in free if self._draw_parameters}
                yield precise_parameters(spec, drawn) | point

    def value(self, expr: Expr, point: Mapping[str, Precise], rounded: bool = False) -> Precise:
        """Evaluate the expression at the point. Raise TypeError if the value is complex."""
        return MP.mpf(evaluate(expr, self._spec.scope(point, PRECISE), _ROUNDED if rounded else PRECISE))

    def holds(self, claimed: Expr, expected: Expected) -> bool:
        """Say whether the claim is right at every point where it can be tested, and there are enough of those."""
        tested = 0
        for index, drawn in enumerate(self.points()):
            try:
                found = expected(drawn, index)
                if found is None:
                    continue
                point, right_values = found
                value = self.value(claimed, point)
                rounding = 100 * abs(self.value(claimed, point, rounded=True) - value)
            except _UNDEFINED:
                continue
            if not any(abs(value - right) <= rounding + 1e-60 * max(abs(right), 1e-20) for right in right_values):
                return False
            tested += 1
        return tested >= 4

    def same(self, claimed: Expr, derived: Expr) -> bool:
        return self.holds(claimed, lambda point, _: (point, [self.value(derived, point)]))

    def obeys(self, name: str, claimed: Expr, gradient: Mapping[str, Expr], explicit: Expr | None) -> bool:
        """Say whether the claim is the law of this control, given dH/du for each control in `gradient`.

        A law may be given with or without its clipping. Where controls are coupled, it may be solved for all at once.
        """

        def alone(point: Point, index: int) -> tuple[Point, list[Precise]] | None:
            steered = self._steered(point, {name: gradient[name]}, _FRACTIONS[index % len(_FRACTIONS)])
            if explicit is not None:
                return self._with_clipping(name, steered or point, self.value(explicit, steered or point))
            if steered and self._is_minimum(name, gradient[name], steered):
                return self._with_clipping(name, steered, steered[name])
            return None

        def jointly(point: Point, index: int) -> tuple[Point, list[Precise]] | None:
            steered = self._steered(point, gradient, 0.1 + 0.8 * (index * math.pi % 1))
            return (steered, [steered[name]]) if steered else None

        coupled = any(other in self._spec.reads(gradient[name]) for other in gradient if other != name)
        return self.holds(claimed, alone) or (coupled and self.holds(claimed, jointly))

    def switches(self, name: str, claimed: Expr, switching: Expr) -> bool:
        """Say whether the claim picks the bound that the sign of the switching function calls for."""

        def bang(point: Point, index: int) -> tuple[Point, list[Precise]]:
            # Only the names of costates and multipliers have a bracket. They are scaled by 1e-6 up to 1e6.
            point = point | {key: value * 10 ** (index % 13 - 6) for key, value in point.items() if "(" in key}
            lower, upper = self._bounds(name, point)
            return point, [upper if self._spec.sign * self.value(switching, point) < 0 else lower]

        return self.holds(claimed, bang)

    def _bounds(self, name: str, point: Point) -> list[Precise]:
        return [self.value(formula, point) for formula in self._spec.controls[name].bound_formulas]

    def _with_clipping(self, name: str, point: Point, value: Precise) -> tuple[Point, list[Precise]]:
        lower, upper = self._bounds(name, point)
        return point, [value, min(max(value, lower), upper)]

    def _is_minimum(self, name: str, derivative: Expr, point: Point) -> bool:
        """Beyond a bound, a stationary point counts only if the model is defined there and H falls towards it."""
        self.value(self._spec.running, point)  # This raises an error where the cost is undefined.
        lower, upper = self._bounds(name, point)
        probes = {point[name] + MP.mpf("1e-30"), min(max(point[name], lower), upper)} - {point[name]}
        return all(self._spec.sign * self.value(derivative, point | {name: u}) * (u - point[name]) > 0 for u in probes)

    def _steered(self, point: Point, gradient: Mapping[str, Expr], fraction: float) -> Point | None:
        """Put the controls near that fraction of their ranges, and move the costates so that H is stationary there.

        dH/du is linear in the costates. With its Jacobian A, the shortest such move is -A'(A A')^-1 dH/du.
        """
        point = dict(point)
        for turn, name in enumerate(gradient):
            lower, upper = self._bounds(name, point)
            lower = lower if MP.isfinite(lower) else min(upper - 2, -1)
            upper = upper if MP.isfinite(upper) else lower + 2
            stagger = 1 - 0.3 * turn / len(gradient)  # No two controls get the same fraction.
            point[name] = lower + (upper - lower) * fraction * stagger
        named = {name for entry in gradient.values() for name in names_in(entry)}
        costates = [costate for costate in map(costate_name, self._spec.states) if costate in named]
        residuals = MP.matrix([self.value(entry, point) for entry in gradient.values()])
        if not costates:
            return None
        rows = []
        for entry, residual in zip(gradient.values(), residuals, strict=True):
            rows.append([self.value(entry, point | {costate: point[costate] + 1}) - residual for costate in costates])
        jacobian = MP.matrix(rows)
        try:
            move = jacobian.T * MP.lu_solve(jacobian * jacobian.T, residuals)
        except ZeroDivisionError:
            return None
        return point | {costate: point[costate] - step for costate, step in zip(costates, move, strict=True)}
