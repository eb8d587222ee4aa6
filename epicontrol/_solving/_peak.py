"""Rewrite each peak in the objective in its epigraph form (Boyd and Vandenberghe 2004, section 4.1.3):

    minimise  J + max over t of p(t)      becomes      minimise  J + c  subject to  p(t) <= c.

The ceiling c is a control that is held throughout, in units of the peak's size. It is paid for as the running cost
c/duration. With a free end the duration is not known, so two more states add up c and the time.
If p is max(q, a constant), that constant is a lower bound on c.
"""

import math
from dataclasses import replace
from typing import Self

import numpy as np

from epicontrol._language import Call, Expr, Name, Number, evaluate, plus, quotient, times
from epicontrol._numerics import Array, Plan, System
from epicontrol._simulation import FEASIBILITY, peak_heights, try_integrate
from epicontrol._solving._formulation import Formulation, Rewrite
from epicontrol._spec import Constraint, Control, Spec

_ROUGH = 1e-5  # This tolerance of the integrator is enough for sizes and starts.


class PeakCeilings(Rewrite[Spec]):
    def __init__(self, outer: Formulation[Spec]) -> None:
        spec = replace(outer.spec, peaks=()).with_parameters({"whole time": outer.spec.duration})
        self._sizes = _sizes(outer)
        for index, (peak, size) in enumerate(zip(outer.spec.peaks, self._sizes.tolist(), strict=True)):
            spec = _under_a_ceiling(spec, peak, size, "the peak" if index == 0 else f"peak {index + 1}")
        super().__init__(outer, spec)
        self._ceilings = list(spec.controls.values())[len(outer.spec.controls) :]

    @classmethod
    def apply(cls, problem: Formulation[Spec]) -> Self | None:
        return cls(problem) if problem.spec.peaks else None

    def plan_in(self, plan: Plan) -> Plan:
        """Set each ceiling at the peak that this plan gives."""
        peaks = _peaks_under(self.outer.system, plan)
        return plan.with_controls_added(np.zeros(1) if peaks is None else peaks / self._sizes, self._ceilings)

    def plan_out(self, plan: Plan) -> Plan:
        return plan.of_first(len(self.outer.spec.controls))


def _peaks_under(system: System, plan: Plan) -> Array | None:
    trajectory = try_integrate(system, plan, _ROUGH)
    return None if trajectory is None else system.spec.sign * peak_heights(system, trajectory).max(axis=0)


def _sizes(problem: Formulation[Spec]) -> Array:
    """The size of a peak is the least that it is under the usual starts, unless that is 0."""
    found = [_peaks_under(problem.system, plan) for plan in problem.starts()]
    sizes = np.abs([peaks for peaks in found if peaks is not None]).reshape(-1, len(problem.spec.peaks))
    least = sizes.min(axis=0, where=sizes > 0, initial=np.inf)
    return np.where(np.isfinite(least), least, 1.0)


def _under_a_ceiling(spec: Spec, peak: Expr, size: float, name: str) -> Spec:
    peak, reached = _without_constant(spec, peak)
    bounds = (reached / size, math.inf) if spec.sign > 0 else (-math.inf, reached / size)
    ceiling = times(Name(f"size of {name}"), Name(name))
    relation = "<=" if spec.sign > 0 else ">="
    # An excess here is an error of the objective, so it is held to `tol` and not to the usual multiple of that.
    limit = Constraint("path", peak, relation, ceiling, "the objective's `peak`", strictness=2 * FEASIBILITY)
    spec = spec.with_parameters({f"size of {name}": size}).with_constraints({f"on {name}": limit})
    spec = spec.with_control(name, Control.between(*bounds, hold=spec.duration))
    if not spec.free_end:
        return replace(spec, running=plus(spec.running, quotient(ceiling, Name("whole time"))))
    spec = spec.with_state(f"sum of {name}", 0.0, ceiling).with_state("time so far", 0.0, Number(1.0))
    return replace(spec, terminal=plus(spec.terminal, quotient(Name(f"sum of {name}"), Name("time so far"))))


def _without_constant(spec: Spec, peak: Expr) -> tuple[Expr, float]:
    """Split max(q, a constant) into its two parts, or min if the objective is maximised.

    A peak of any other form comes with a constant that has no effect.
    """
    if isinstance(peak, Call) and peak.function == ("max" if spec.sign > 0 else "min") and len(peak.parts) == 2:
        varying, other = peak.parts
        if spec.reads(other) <= spec.parameters.keys():
            return varying, float(evaluate(other, spec.values()))
    return peak, -spec.sign * math.inf
