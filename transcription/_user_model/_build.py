"""`build_model` gives the model on a uniform mesh, ready for additions and for any solver."""

import numbers

import numpy as np
import pyomo.core as pyo

from epicontrol._base import Budget, ProblemError, solving
from epicontrol._numerics import System
from epicontrol._problem import Problem, solvable_spec
from epicontrol._solving import STANDARD_REWRITES, Formulation, end_windows
from epicontrol._spec import ODE_FEATURES, Consumer, PhasedSpec, Spec
from transcription._model import (
    Mesh,
    Model,
    ModelForm,
    NodeValues,
    add_missing_values,
    lay_out,
    most_elements,
    objective_and_size,
    transcribe,
    uniform_edges,
    variable_sizes,
)
from transcription._search import OBJECTIVE_SIZE, shoot, simulated
from transcription._solver import Program, evaluate_definitions, row_factors
from transcription._user_model._additions import AsBuilt
from transcription._user_model._open_model import OpenModel, completed
from transcription._user_model._ties import flat_controls

_NARROWEST = 2e-5  # No element may be narrower, since pyomo.dae rounds its points to six decimals.
_FORM = ModelForm(rounding=1e-4)  # Corners are rounded by far less than the error of a uniform mesh.
_BUILDER = Consumer("build_model", ODE_FEATURES)


def build_model(problem: Problem, elements: int = 50) -> pyo.ConcreteModel:
    """Return a Pyomo ConcreteModel on a uniform mesh, started from a simulation under a roughly optimal control.

    `model.state[name, t]`, `model.control[name, t]`, `model.rate[name, t]` and `model.t` are in the user's units.
    With a free end, `model.t` runs from 0 to 1 and `model.end_time` is a variable.
    """
    posed = solvable_spec(problem, _BUILDER)
    with solving() as budget:
        plain = plain_form(posed, budget)
        system, most = plain.system, most_elements(posed)
        if not isinstance(elements, numbers.Integral) or not 1 <= elements <= most:
            raise ProblemError(f"elements must be a whole number from 1 to the limit of {most:,}")
        span = (0.0, 1.0) if posed.free_end else (posed.start, posed.end)
        mesh, guess = _start(plain, int(elements))
        if mesh.widths.min() / np.ptp(mesh.edges) * (span[1] - span[0]) < _NARROWEST:
            raise ProblemError("pyomo.dae rounds time to six decimals; use fewer elements or a smaller time unit")
        model = OpenModel(name=problem.name)
        transcribe(lay_out(model, system, mesh, guess, system.non_negative, span), _FORM, budget)
        add_missing_values(model, budget)
        model._as_built, model._problem = AsBuilt.of(model), problem
        evaluate_definitions(completed(model).definitions())
        _add_scaling(system, model, objective_and_size(system, mesh, guess)[1])
    return model


def plain_form(posed: Spec, budget: Budget) -> Formulation[PhasedSpec]:
    """Return the formulation that the model states."""
    window, *others = end_windows(Formulation.of(posed, budget))
    if others:
        raise ProblemError(
            "a free end that can pass a break, such as a change of a held control, is not one NLP; use solve(problem)"
        )
    return window.rewritten(STANDARD_REWRITES).in_phases()


def _start(problem: Formulation[PhasedSpec], elements: int) -> tuple[Mesh, NodeValues]:
    """Start from the best shot. If there is none, start from the best constant control."""
    system, plans = problem.system, problem.starts()
    plans = shoot(system, plans)[:1] or plans
    edges = uniform_edges(system.spec, elements, plans[0].end)
    mesh = Mesh(edges, np.tile(flat_controls(system, restricted_along_time=False), (len(edges) - 1, 1)))
    guesses = [simulated(system, mesh, plan)[0] for plan in plans]
    costs = [system.spec.sign * objective_and_size(system, mesh, guess)[0] for guess in guesses]
    return mesh, guesses[int(np.argmin(np.nan_to_num(costs, nan=np.inf)))]


def _add_scaling(system: System, model: Model, size: float) -> None:
    """Put the scales that our own solver uses into the Suffix from which Pyomo's solvers take them."""
    program = Program(model, system.budget)
    sizes = variable_sizes(system, model, program.variables)
    factors = row_factors(program, program.values_at(program.point()[0])[1], sizes)
    model.scaling_factor = pyo.Suffix(direction=pyo.Suffix.EXPORT)
    model.scaling_factor[model.objective] = OBJECTIVE_SIZE / size
    model.scaling_factor.update(zip(program.variables, (1 / sizes).tolist(), strict=True))
    model.scaling_factor.update(zip(program.constraints, factors[1:].tolist(), strict=True))
