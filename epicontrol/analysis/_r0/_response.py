"""Find how R0 responds to each parameter, to the controls, and to two of them at once.

The normalised sensitivity index of a parameter p (Chitnis, Hyman and Cushing 2008) is taken by central differences:

    (p/R0) dR0/dp  ~  (R0(p (1 + h)) - R0(p (1 - h))) / (2 h R0).

The critical level of a control u is a root of R0(u) = 1. A vector of controls has one entry for each control.
"""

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

_NUDGE = 1e-5  # This is the relative step h.
_FRACTIONS = np.linspace(0, 1, 9)[1:]  # R0 is tried at these fractions of the way to a bound, to bracket its crossing.
_OPEN_STEPS = 10.0 ** np.arange(-4, 7)  # It is tried at these distances if the bound is infinite.


class Response:
    def __init__(self, problem: Problem, controls: Array, base: Reproduction, budget: Budget) -> None:
        self._budget = budget
        self._problem = problem
        self._controls = controls
        self._base = base
        spec = spec_of(problem)
        self._spec = spec
        followed = spec.reads(*(quantity.formula for quantity in (*spec.parameters.values(), *spec.states.values())))
        simple = not spec.has_calendar and spec.annotations.disease_free is None
        self._alone = spec.parameters.keys() - followed if simple else set()  # No other number moves with these.

    def _with(self, values: Mapping[str, float]) -> Reproduction | None:
        """Work out R0 with these parameters or controls changed. Return None if there is then no R0."""
        self._budget.check()
        spec = self._spec
        numbers = {name: value for name, value in values.items() if name not in spec.controls}
        held = zip(spec.controls, self._controls, strict=True)
        controls = np.array([values.get(name, value) for name, value in held])
        try:
            if numbers.keys() <= self._alone:
                changed = {name: replace(spec.parameters[name], value=value) for name, value in numbers.items()}
                spec = replace(spec, parameters={**spec.parameters, **changed})
                near = self._base.free
            else:
                spec = spec_of(self._problem.replace(numbers))
                near = None
            found = reproduction(Field(spec, self._budget, controls), near)
            return found if found.radius() >= 0 else None
        except (ProblemError, NotApplicable):
            return None

    def r0(self, values: Mapping[str, float]) -> float:
        """Return R0 with these parameters or controls changed, or NaN if there is none."""
        found = self._with(values)
        return found.radius() if found else np.nan

    def sensitivities(self) -> dict[str, list[float | None]]:
        """Return (p/R0) dR0/dp by parameter and strain. The disease-free point moves with the parameter."""
        spec = self._spec
        strains = self._base.strains()
        middles = [self._base.radius(strain) for strain in strains]
        read = spec.reads(*spec.dynamics.values(), *spec.annotations.new_infections.values())
        indices: dict[str, list[float | None]] = {}
        for name, value in spec.values().items():
            report_progress(f"sensitivity of R0 to {name}")
            if name in self._alone and (name not in read or not value):
                indices[name] = [0.0 if middle > 0 else None for middle in middles]
                continue
            up = self._with({name: value * (1 + _NUDGE)})
            down = self._with({name: value * (1 - _NUDGE)})
            indices[name] = [
                _elasticity(down.radius(strain), middle, up.radius(strain)) if up and down else None
                for strain, middle in zip(strains, middles, strict=True)
            ]
        return indices

    def critical_levels(self, admissible: Callable[[Array], bool]) -> dict[str, float | None]:
        """Return the admissible level nearest to `off` that keeps R0 to 1, for each control or family.

        The other controls stay as they are.
        """
        found: dict[str, float | None] = {}
        for name, members in self._spec.bundles(self._spec.controls).items():
            report_progress(f"critical level of {name}")
            own = [self._spec.controls[member] for member in members]
            lower = max(control.lower for control in own)
            upper = min(control.upper for control in own)
            common = replace(own[0], lower=lower, upper=upper)
            chosen = np.isin(list(self._spec.controls), members)
            levels = _crossings(common, partial(self._excess, members)) if common.lower <= common.upper else ()
            allowed = (level for level in levels if admissible(np.where(chosen, level, self._controls)))
            found[name] = next(allowed, None)
        return found

    def levers(self) -> list[str]:
        """Return the controls that move R0 when set to the middle of their range, the strongest first."""
        spec = self._spec
        base = self._base.radius()
        halves = {}
        for name, members in spec.bundles(spec.controls).items():
            halves[name] = {member: spec.controls[member].at_fraction(0.5) for member in members}
        moves = {name: abs(self.r0(halves[name]) - base) for name in spec.free_controls}
        return sorted((name for name, move in moves.items() if move > 1e-9 * base), key=lambda name: -moves[name])

    def _excess(self, members: list[str], level: float) -> float:
        return self.r0(dict.fromkeys(members, level)) - 1


def _crossings(control: Control, excess: Callable[[float], float]) -> Iterator[float]:
    """Yield the first level at which `excess` falls to 0, on the way from `off` to each bound, the upper one first."""
    rest = min(max(control.off, control.lower), control.upper)
    if excess(rest) <= 0:
        yield rest
        return
    for bound in (control.upper, control.lower):
        if bound == rest:
            continue
        offsets = _FRACTIONS * (bound - rest) if np.isfinite(bound) else np.sign(bound) * _OPEN_STEPS
        before = rest
        for level in (rest + offsets).tolist():
            if excess(level) <= 0:
                step = abs(level - before)
                found = brentq(lambda trial: np.nan_to_num(excess(trial), nan=1.0), before, level, xtol=1e-10 * step)
                yield rest if abs(found - rest) < 1e-8 * step else found  # Any vaccination empties a closed S.
                break
            before = level


def _elasticity(down: float, middle: float, up: float) -> float | None:
    """Return the index, or None where R0 jumps, as it does if the disease-free point exists at this value alone."""
    smooth = middle > 0 and abs(up - 2 * middle + down) < 1e-6 * middle and abs(up - down) < 0.1 * middle
    return round((up - down) / (2 * _NUDGE * middle), 8) + 0.0 if smooth else None
