"""Run the parts of the analysis in turn, and gather what they find."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace

import numpy as np

from epicontrol._base import Budget, NotApplicable, ProblemError, nearest, quoted, report_progress, solving
from epicontrol._language import Expr
from epicontrol._numerics import System
from epicontrol._problem import Problem, selected, spec_for, spec_of
from epicontrol._simulation import FrozenMap, control_values
from epicontrol._spec import ODE_FEATURES, Consumer
from epicontrol.analysis._bifurcation import bifurcation as trace
from epicontrol.analysis._endemic import find_endemic
from epicontrol.analysis._local import equilibrium
from epicontrol.analysis._model import Field, what_is_frozen
from epicontrol.analysis._positivity import admissible, doubts
from epicontrol.analysis._r0 import (
    Reproduction,
    Response,
    balances,
    formulas,
    reproduction,
    require_epidemic,
    spectral_radius,
)
from epicontrol.analysis._result import Analysis
from epicontrol.analysis._threshold import Threshold

_ANALYSIS = Consumer("the analysis", ODE_FEATURES)
_MOST_NAMED = 8  # A note names at most this many states.


def analyze(
    problem: Problem,
    controls: Mapping[str, float] | None = None,
    *,
    bifurcation: str | None = None,
    span: tuple[float, float] | None = None,
    contour: Sequence[str] | None = None,
) -> Analysis:
    """Find the populations, R0 and the equilibria, with the controls off or at the constant values given.

    `bifurcation` names a parameter to trace the equilibria over, within `span` if that is given.
    `contour` names the two parameters or controls over which R0 is drawn.
    """
    if span is not None and not (bifurcation and len(span) == 2 and -np.inf < span[0] < span[1] < np.inf):
        raise ProblemError(
            f"span must be (from, to), the lower first, for the parameter named as bifurcation; not {span!r}"
        )
    if bifurcation is not None and bifurcation not in problem.parameters:
        raise ProblemError(f"there is no parameter {quoted(bifurcation)}{nearest(bifurcation, problem.parameters)}")
    with solving() as budget:
        return analyze_within(problem, budget, controls, bifurcation=bifurcation, span=span, contour=contour)


def analyze_within(
    problem: Problem,
    budget: Budget,
    controls: Mapping[str, float] | None = None,
    *,
    bifurcation: str | None = None,
    span: tuple[float, float] | None = None,
    contour: Sequence[str] | None = None,
) -> Analysis:
    """Do as `analyze` does, as one part of a larger piece of work."""
    spec = spec_for(_ANALYSIS, problem)
    with np.errstate(all="ignore"):
        field = Field(spec, budget, control_values(spec, controls, spec.start))
        constants = FrozenMap(zip(spec.controls, field.controls.tolist(), strict=True))
        result = Analysis(
            problem, constants, doubts(field, System(spec, budget)), balances(field), len(field.conserved)
        )
        result = replace(result, notes=what_is_frozen(spec), _contour=contour and _axes(problem, contour))
        try:
            require_epidemic(field)
        except NotApplicable as reason:
            return replace(result, notes=(*result.notes, str(reason)))
        result = _with_equilibria(result, field)
        if bifurcation is None or result.r0 is None or field.seasonal:
            return result
        return replace(result, bifurcation=trace(problem, field.controls, bifurcation, span, budget))


def _axes(problem: Problem, names: Sequence[str]) -> tuple[str, ...]:
    spec = spec_of(problem)
    declared = {**spec.parameters, **spec.controls}
    found = [selected(spec, name, declared) for name in ([names] if isinstance(names, str) else names)]
    unknown = [name for name, members in found if not members]
    if unknown:
        hint = nearest(unknown[0], spec.bundles(declared))
        raise ProblemError(f"contour: there is no parameter or control {quoted(unknown[0])}{hint}")
    if len(found) != 2 or {*found[0][1]} & {*found[1][1]}:
        raise ProblemError("contour: name two different parameters or controls")
    return tuple(name for name, _ in found)


def _with_equilibria(result: Analysis, field: Field) -> Analysis:
    notes = list(result.notes)
    threshold = None
    equilibria = []
    healthy = np.abs(field.initial) * ~field.infected
    strains = []
    try:
        found = reproduction(field)
        threshold = _threshold(result.problem, field, found)
        notes += _conventions(found)
        healthy = found.free.point
        strains = found.strains()
        equilibria.append(equilibrium(field, healthy, "disease-free", found.free.exact))
    except NotApplicable as reason:
        notes.append(str(reason))
    if field.seasonal:
        return replace(result, notes=tuple(notes), _threshold=threshold)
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


def _threshold(problem: Problem, field: Field, found: Reproduction) -> Threshold:
    found.radius()  # In a season this is a search, which may find none.
    response = Response(problem, field.controls, found, field.budget)
    critical = response.critical_levels(lambda controls: bool(admissible(field.system, controls[None])[0]))
    return Threshold(
        found, formulas(field, found), response.sensitivities(), critical, _with_controls(field), response.levers()
    )


def _with_controls(field: Field) -> Mapping[tuple[str, ...], Expr]:
    """Return each strain's formula with all controls by name.

    The formula is checked with each control at a different small fraction of its range.
    """
    system = field.system
    fractions = np.linspace(0.02, 0.05, len(system.lower))
    controls = system.at_fraction(0) + fractions * (system.at_fraction(1) - system.at_fraction(0))
    controlled = Field(field.spec, field.budget, controls)
    try:
        return formulas(controlled, reproduction(controlled)).radii if len(fractions) and not field.seasonal else {}
    except NotApplicable:
        return {}


def _conventions(found: Reproduction) -> Iterator[str]:
    """Yield a note for each convention on which the value of R0 depends."""
    own = np.diag(found.netted)
    if found.season:
        yield (
            "the equations depend on t, so there are no equilibria. R0 is that of Floquet theory; "
            f"the seasons' means would give {spectral_radius(found.gains, found.losses):.7g}"
        )
    if own.any():
        names = ", ".join(np.array(found.names)[found.netted > 0][:_MOST_NAMED])
        apart = spectral_radius(found.gains + own, found.losses + own)
        other = "" if found.season else f" Counted as new infections, it would give R0 = {apart:.7g}."
        yield (
            f"what {names} gains from itself is set against its losses, which is a convention.{other} "
            "The threshold R0 = 1 is the same either way; [new_infections] chooses"
        )
