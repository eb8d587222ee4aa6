"""`analyze`: put the parts together."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from epicontrol._base import NotApplicable, ProblemError, report_progress, solving
from epicontrol._numerics import FrozenMap, control_values
from epicontrol._problem import Problem, drain, spec_of
from epicontrol.analysis._bifurcation import bifurcation as trace
from epicontrol.analysis._endemic import find_endemic
from epicontrol.analysis._field import Field
from epicontrol.analysis._formulas import balances, formulas
from epicontrol.analysis._frozen import what_is_frozen
from epicontrol.analysis._local import equilibrium
from epicontrol.analysis._reproduction import reproduction, require_epidemic, sensitivities
from epicontrol.analysis._result import Analysis, Threshold
from epicontrol.analysis._structure import structure_of


def analyze(
    problem: Problem,
    controls: Mapping[str, float] | None = None,
    *,
    bifurcation: str | None = None,
    span: tuple[float, float] | None = None,
) -> Analysis:
    """Populations, R0 and equilibria, with the controls off or at the constant values given.

    `bifurcation` names a parameter to trace the equilibria over, within `span` if that is given.
    """
    if span is not None and not (bifurcation and len(span) == 2 and -np.inf < span[0] < span[1] < np.inf):
        raise ProblemError(
            f"span must be (from, to), the lower first, for the parameter named as bifurcation; not {span!r}"
        )
    spec = spec_of(problem)
    with solving(), np.errstate(all="ignore"):
        field = Field(spec, control_values(spec, controls, spec.start))
        constants = FrozenMap(zip(spec.controls, field.controls.tolist(), strict=True))
        result = Analysis(problem, constants, _drains(field), balances(field), len(field.conserved))
        result = replace(result, notes=what_is_frozen(spec))
        try:
            require_epidemic(field)
        except NotApplicable as reason:
            return replace(result, notes=(*result.notes, str(reason)))
        result = _with_equilibria(result, field)
        if bifurcation is None or result.r0 is None:
            return result
        return replace(result, bifurcation=trace(problem, field.controls, bifurcation, span))


def _with_equilibria(result: Analysis, field: Field) -> Analysis:
    notes = list(result.notes)
    threshold, equilibria, healthy, strains = None, [], np.abs(field.initial) * ~field.infected, []
    try:
        found = reproduction(field)
        terms = structure_of(field.system.equations).infections.terms
        threshold = Threshold(
            found, terms, formulas(field, found), sensitivities(result.problem, field.controls, found)
        )
        healthy, strains = found.free.point, found.strains()
        equilibria.append(equilibrium(field, healthy, "disease-free", found.free.exact))
    except NotApplicable as reason:
        notes.append(str(reason))
    report_progress("searching for endemic equilibria")
    search = find_endemic(field, healthy, strains)
    equilibria += [equilibrium(field, point, "endemic") for point in search.isolated or search.on_lines[:1]]
    for point in search.on_lines:
        example = ", ".join(
            f"{name} = {value:.4g}"
            for name, value, sick in zip(field.names, point, field.infected, strict=True)
            if sick
        )
        notes.append(f"there is a continuum of endemic equilibria, none of them hyperbolic; one has {example}")
    return replace(result, equilibria=tuple(equilibria), notes=tuple(notes), _threshold=threshold)


def _drains(field: Field) -> dict[str, Any]:
    """For each state that can fall below 0, why. The controls may take any admissible value."""
    spec, system = field.spec, field.system
    time, states, controls = system.sample(48)
    causes = {}
    for index in np.flatnonzero(~system.non_negative):
        name, emptied = field.names[index], np.where(np.arange(len(field.names)) == index, 0.0, states)
        rates = np.nan_to_num(system.evaluate(system.equations.pointwise, time, emptied, controls)[0][:, index])
        row = rates.argmin()
        point = dict(
            zip(
                ["t", *spec.states, *spec.controls], map(float, [time[row], *emptied[row], *controls[row]]), strict=True
            )
        )
        follows = "another state can turn negative and take it along"
        causes[name] = (
            "it starts below 0" if field.initial[index] < 0 else drain(spec, name, point) if rates[row] < 0 else follows
        )
    return causes
