"""`build_model`: the model on a uniform mesh, ready for additions and for any solver."""

import numbers

import numpy as np
import pyomo.core as pyo

from epicontrol import Problem, ProblemError
from epicontrol._base import solving
from epicontrol._numerics import System
from epicontrol._problem import solvable_spec
from epicontrol._solving import end_windows, plain
from transcription._given._additions import Origin
from transcription._given._open_model import OpenModel, completed
from transcription._given._ties import flat_controls
from transcription._model import (
    Guess,
    Mesh,
    Model,
    add_missing_values,
    lay_out,
    most_elements,
    objective_size,
    transcribe,
    uniform_edges,
    variable_sizes,
)
from transcription._search import OBJECTIVE_SIZE, shoot, simulated
from transcription._solver import Program, evaluate_definitions, row_factors

_NARROWEST = 2e-5  # element: pyomo.dae rounds its points to six decimals
_ROUNDING = 1e-4  # of corners: well below the error of a uniform mesh


def build_model(problem: Problem, elements: int = 50) -> pyo.ConcreteModel:
    """A Pyomo ConcreteModel on a uniform mesh, started from a simulation under a roughly optimal control.

    `model.state[name, t]`, `model.control[name, t]`, `model.rate[name, t]` and `model.t` are in the user's units.
    With a free end, `model.t` runs from 0 to 1 and `model.end_time` is a variable.
    """
    spec, *others = end_windows(System(solvable_spec(problem)))
    if others:
        raise ProblemError(
            "a free end that can pass a break, such as a change of a held control, is not one NLP; use solve(problem)"
        )
    if not isinstance(elements, numbers.Integral) or not 1 <= elements <= most_elements(spec):
        raise ProblemError(f"elements must be a whole number from 1 to the limit of {most_elements(spec):,}")
    with solving(), np.errstate(all="ignore"):
        system, span = plain(System(spec)), (0.0, 1.0) if spec.free_end else (spec.start, spec.end)
        mesh, guess = _start(system, int(elements))
        if mesh.widths.min() / np.ptp(mesh.edges) * (span[1] - span[0]) < _NARROWEST:
            raise ProblemError("pyomo.dae rounds time to six decimals; use fewer elements or a smaller time unit")
        model = OpenModel(name=problem.name)
        add_missing_values(transcribe(lay_out(model, system, mesh, guess, system.non_negative, span), _ROUNDING))
        model._origin, model._posed = Origin.of(model), spec
        evaluate_definitions(completed(model).definitions())
        _add_scaling(system, model, objective_size(system, mesh, guess)[1])
    return model


def _start(system: System, elements: int) -> tuple[Mesh, Guess]:
    """The best shot; or where there is none, the best constant control."""
    policies = system.starts()
    policies = shoot(system, policies)[:1] or policies
    edges = uniform_edges(system.spec, elements, float(policies[0].edges[-1]))
    mesh = Mesh(edges, np.tile(flat_controls(system, along_time=False), (len(edges) - 1, 1)))
    guesses = [simulated(system, mesh, policy)[0] for policy in policies]
    costs = [system.spec.sign * objective_size(system, mesh, guess)[0] for guess in guesses]
    return mesh, guesses[int(np.argmin(np.nan_to_num(costs, nan=np.inf)))]


def _add_scaling(system: System, model: Model, size: float) -> None:
    """The scales that our own route gives IPOPT, in the Suffix from which Pyomo's solvers take them."""
    program = Program(model)
    sizes = variable_sizes(system, model, program.variables)
    factors = row_factors(program, program.values_at(program.point()[0])[1], sizes)
    model.scaling_factor = pyo.Suffix(direction=pyo.Suffix.EXPORT)
    model.scaling_factor[model.objective] = OBJECTIVE_SIZE / size
    model.scaling_factor.update(zip(program.variables, (1 / sizes).tolist(), strict=True))
    model.scaling_factor.update(zip(program.constraints, factors[1:].tolist(), strict=True))
