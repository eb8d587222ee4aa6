"""How R0 responds: to each parameter, to the controls, and to two of them at once."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import replace
from functools import partial

import numpy as np
from scipy.optimize import brentq

from epicontrol._base import Budget, NotApplicable, ProblemError, report_progress
from epicontrol._numerics import Array
from epicontrol._problem import Problem, spec_of
from epicontrol._spec import Control
from epicontrol.analysis._model import Field
from epicontrol.analysis._r0._reproduction import Reproduction, reproduction

_NUDGE = 1e-5
_SHARES = np.linspace(0, 1, 9)[1:]  # of a control's range, at which R0 is tried before its crossing is sought
_OPEN_STEPS = 10.0 ** np.arange(-4, 7)  # and the steps towards a bound that is infinite


class Response:
    def __init__(self, problem: Problem, controls: Array, base: Reproduction, budget: Budget) -> None:
        self._budget = budget
        self._problem, self._controls, self._base = problem, controls, base
        self._spec = spec = spec_of(problem)
        followed = spec.reads(*(each.formula for each in (*spec.parameters.values(), *spec.states.values())))
        simple = not spec.has_calendar and spec.annotations.disease_free is None
        self._alone = spec.parameters.keys() - followed if simple else set()  # No other number moves with these.

    def _with(self, values: Mapping[str, float]) -> Reproduction | None:
        """With other parameters or controls."""
        self._budget.check()
        spec, numbers = self._spec, {name: it for name, it in values.items() if name not in self._spec.controls}
        controls = np.array([values.get(name, it) for name, it in zip(spec.controls, self._controls, strict=True)])
        try:
            if alone := numbers.keys() <= self._alone:
                changed = {name: replace(spec.parameters[name], value=value) for name, value in numbers.items()}
                spec = replace(spec, parameters={**spec.parameters, **changed})
            else:
                spec = spec_of(self._problem.replace(numbers))
            found = reproduction(Field(spec, self._budget, controls), self._base.free if alone else None)
            return found if found.radius() >= 0 else None
        except (ProblemError, NotApplicable):
            return None

    def r0(self, values: Mapping[str, float]) -> float:
        """NaN where there is none."""
        found = self._with(values)
        return found.radius() if found else np.nan

    def sensitivities(self) -> dict[str, list[float | None]]:
        """(p/R) dR/dp for each strain, by central differences. The disease-free point moves with the parameter."""
        spec, strains = self._spec, self._base.strains()
        middles, read = (
            list(map(self._base.radius, strains)),
            spec.reads(*spec.dynamics.values(), *spec.annotations.new_infections.values()),
        )
        indices: dict[str, list[float | None]] = {}
        for name, value in spec.values().items():
            report_progress(f"sensitivity of R0 to {name}")
            if name in self._alone and (name not in read or not value):
                indices[name] = [0.0 if middle > 0 else None for middle in middles]
                continue
            up, down = (self._with({name: value * (1 + step)}) for step in (_NUDGE, -_NUDGE))
            indices[name] = [
                _elasticity(down.radius(strain), middle, up.radius(strain)) if up and down else None
                for strain, middle in zip(strains, middles, strict=True)
            ]
        return indices

    def critical_levels(self, admissible: Callable[[Array], bool]) -> dict[str, float | None]:
        """For each control or family, the level nearest to `off` that keeps R0 to 1; the others stay as they are."""
        found: dict[str, float | None] = {}
        for name, members in self._spec.bundles(self._spec.controls).items():
            report_progress(f"critical level of {name}")
            own = [self._spec.controls[member] for member in members]
            common = replace(own[0], lower=max(it.lower for it in own), upper=min(it.upper for it in own))
            chosen = np.isin(list(self._spec.controls), members)
            levels = _crossings(common, partial(self._excess, members)) if common.lower <= common.upper else ()
            found[name] = next((it for it in levels if admissible(np.where(chosen, it, self._controls))), None)
        return found

    def levers(self) -> list[str]:
        """The controls that move R0 at half effort, the strongest first."""
        spec, base = self._spec, self._base.radius()
        halves = {
            name: {it: spec.controls[it].at_fraction(0.5) for it in own}
            for name, own in spec.bundles(spec.controls).items()
        }
        moves = {name: abs(self.r0(halves[name]) - base) for name in spec.free_controls}
        return sorted((name for name, move in moves.items() if move > 1e-9 * base), key=lambda name: -moves[name])

    def _excess(self, members: list[str], level: float) -> float:
        return self.r0(dict.fromkeys(members, level)) - 1


def _crossings(control: Control, excess: Callable[[float], float]) -> Iterator[float]:
    rest = min(max(control.off, control.lower), control.upper)
    if (first := excess(rest)) <= 0:
        yield rest
    for bound in (it for it in (control.upper, control.lower) if it != rest and not first <= 0):
        before, levels = rest, rest + (_SHARES * (bound - rest) if np.isfinite(bound) else np.sign(bound) * _OPEN_STEPS)
        for level in levels.tolist():
            if excess(level) <= 0:
                step = abs(level - before)
                found = brentq(lambda it: np.nan_to_num(excess(it), nan=1.0), before, level, xtol=1e-10 * step)
                yield rest if abs(found - rest) < 1e-8 * step else found  # Any vaccination empties a closed S.
                break
            before = level


def _elasticity(down: float, middle: float, up: float) -> float | None:
    """None where R0 jumps, as it does if the disease-free point exists at this value alone."""
    smooth = middle > 0 and abs(up - 2 * middle + down) < 1e-6 * middle and abs(up - down) < 0.1 * middle
    return round((up - down) / (2 * _NUDGE * middle), 8) + 0.0 if smooth else None
