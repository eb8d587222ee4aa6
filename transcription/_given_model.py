"""The Pyomo model in the user's hands: build it, solve it as it then stands, and read it back."""

import numbers
import time
from dataclasses import replace
from typing import Any

import numpy as np
import pyomo.core as pyo
from scipy import sparse
from scipy.sparse.linalg import spsolve

from epicontrol._base import ProblemError, SolveError, check_settings, solving
from epicontrol._numerics import CONVERGED, FAILED, Array, Solution, System, replay, with_replay
from epicontrol._problem import Problem, spec_of
from transcription._model import (
    Mesh,
    build,
    constant_policies,
    most_elements,
    objective_size,
    simulated,
    uniform_edges,
    variables,
)
from transcription._search import COLD, Iterate, Stage, estimate, read_iterate, read_values, shoot, variable_sizes
from transcription._solve import end_windows
from transcription._solver import Program, choose_route, describe_route, row_factors

_OWN = ("dynamics", "rate_disc_eq", "tie", "path", "path_at_start", "total", "corner")


def build_model(problem: Problem, elements: int = 50) -> Any:
    """A Pyomo ConcreteModel on a uniform mesh, started from a simulation under a roughly optimal control.

    `model.state[name, t]`, `model.control[name, t]` and `model.t` are in the user's units. With a free end,
    `model.t` runs from 0 to 1 and `model.end_time` is a variable.
    """
    spec, *others = end_windows(spec_of(problem))
    if others:
        raise ProblemError("a free end that can pass a change of a held control is not one NLP; use solve(problem)")
    if not isinstance(elements, numbers.Integral) or not 1 <= elements <= most_elements(spec):
        raise ProblemError(f"elements must be a whole number from 1 to the limit of {most_elements(spec):,}")
    with solving(), np.errstate(all="ignore"):
        system = System(spec)
        policies = constant_policies(system)
        policies = shoot(system, policies)[:1] or policies
        edges = uniform_edges(spec, int(elements), float(policies[0].edges[-1]))
        span = (0.0, 1.0) if spec.free_end else (spec.start, spec.end)
        if np.diff(edges).min() / np.ptp(edges) * (span[1] - span[0]) < 2e-5:
            raise ProblemError("pyomo.dae rounds time to six decimals; use fewer elements or a smaller time unit")
        mesh = Mesh(edges, np.tile(system.linear & ~system.constraints_of("path").any(), (len(edges) - 1, 1)))
        guesses = [simulated(system, mesh, policy)[0] for policy in policies]
        costs = [spec.sign * objective_size(system, mesh, guess)[0] for guess in guesses]
        model = build(
            system,
            mesh,
            guesses[int(np.argmin(np.nan_to_num(costs, nan=np.inf)))],
            system.non_negative,
            span,
            rounding=1e-4,
        )
    model.name = problem.name
    return model


def solve_model(
    model: Any, tol: float = 1e-2, *, ipopt: str | None = None, time_limit: float | None = None
) -> Solution:
    """Solve the model as it stands, additions included, and leave the values in it.

    The mesh is not refined: see `error_estimate`. `tol` is how far the replay may differ before this fails.
    """
    check_settings(tol, time_limit)
    route, started = choose_route(ipopt), time.perf_counter()
    with solving(time_limit), np.errstate(all="ignore"):
        stage = Stage(_system_of(model), model, route, COLD)
        iterate, outcome = stage.solve(_size_of_objective(model, stage.program))
        _store_results(model, stage.program, iterate, outcome.multipliers)
        fault = "" if outcome.solved else f"IPOPT stopped: {outcome.reason}{_worst_constraint(model, stage.program)}"
        solution = _judged(model, stage.program, iterate, tol, fault)
    seconds = time.perf_counter() - started
    return _raise_unless_converged(
        replace(solution, iterations=outcome.iterations, seconds=seconds, solver=describe_route(route))
    )


def read_solution(model: Any, tol: float = 1e-2) -> Solution:
    """Read a model that another solver has solved, and check it as `solve_model` does."""
    check_settings(tol)
    with solving(), np.errstate(all="ignore"):
        system, program = _system_of(model), Program(model)
        duals, residual = _least_squares_duals(system, model, program)
        iterate = read_iterate(system, model, program, duals)
        unsolved = residual > tol
        fault = f"the model's values are not an optimum; has it been solved?{_worst_constraint(model, program)}"
        return _raise_unless_converged(_judged(model, program, iterate, tol, fault if unsolved else ""))


def _system_of(model: Any) -> System:
    if not hasattr(model, "_layout"):
        raise ProblemError("expected a model from transcription.build_model")
    return System(model._layout.spec)


def _size_of_objective(model: Any, program: Program) -> float | None:
    """None for the problem's own objective, whose size is known."""
    if program.objective.expr is model.cost:
        return None
    return abs(float(program.values_at(program.point()[0])[0][0])) or 1.0


def _store_results(model: Any, program: Program, iterate: Iterate, multipliers: Array) -> None:
    program.store_rates()
    solved_for = set(map(id, program.variables))
    for name, value in zip(model.controls, iterate.policy.at(iterate.mesh.edges[0]).tolist(), strict=True):
        first = model.control[name, model.t.first()]
        if id(first) not in solved_for and not first.fixed:
            first.set_value(value, skip_validation=True)
    if isinstance(model.component("dual"), pyo.Suffix):
        model.dual.update(zip(program.constraints, (-program.objective.sense * multipliers).tolist(), strict=True))


def _is_extended(model: Any, program: Program) -> bool:
    """Whether the user has changed what is optimal, so that the problem's own Hamiltonian no longer tells."""
    own = {id(model.component(name)) for name in _OWN}
    controls = model._layout.spec.controls
    restricted = any(
        (variable.fixed, variable.lower, variable.upper) != (control.fixed, control.lower, control.upper)
        for control, row in zip(controls.values(), variables(model, model.control), strict=True)
        for variable in row
    )
    added = any(id(constraint.parent_component()) not in own for constraint in program.constraints)
    return restricted or added or program.objective.expr is not model.cost


def _judged(model: Any, program: Program, iterate: Iterate, tol: float, fault: str) -> Solution:
    if fault:
        return iterate.solution(status=FAILED, message=fault, objective=None)
    system, errors = iterate.system, estimate(iterate)
    system.initial = iterate.values.states[0]
    replayed = replay(system, iterate.policy, iterate.objective, tol)
    replayed = replace(
        replayed, fault=replayed.fault and replayed.fault + "; try more elements" * (not replayed.model_at_fault)
    )
    error = (errors.defect if _is_extended(model, program) else errors.objective).sum()
    solution = iterate.solution(
        status=CONVERGED,
        message=f"{len(iterate.mesh.widths)} elements",
        objective=float(pyo.value(program.objective)),
        error_estimate=max(float(error), 1.5 * min(replayed.gap, 1.0)),
    )
    return with_replay(solution, replayed)


def _raise_unless_converged(solution: Solution) -> Solution:
    if solution.status != CONVERGED:
        raise SolveError(solution.message, solution)
    return solution


def _relative_excess(model: Any, program: Program) -> tuple[Array, Array, Array]:
    """Each row's scaled distance past its limits (negative if slack), the rows' factors, and the variables' sizes."""
    sizes = variable_sizes(_system_of(model), model, program)
    values, slopes = program.values_at(program.point()[0])
    factors = row_factors(program, slopes, sizes)
    return np.maximum(program.lower - values, values - program.upper) * factors, factors, sizes


def _worst_constraint(model: Any, program: Program) -> str:
    """Name the most broken constraint, and the user's own that are broken or binding."""
    excess = _relative_excess(model, program)[0][1:]
    if not excess.max() > 1e-6:
        return ""
    binding = {c.parent_component().name for c, e in zip(program.constraints, excess, strict=True) if e > -1e-4}
    names = sorted(binding - set(_OWN))
    return f"; furthest from being met is {program.constraints[excess.argmax()].name}" + (
        f"; added constraints at their limit or past it: {', '.join(names)}" if names else ""
    )


def _least_squares_duals(system: System, model: Any, program: Program) -> tuple[Array, float]:
    """The duals that best explain the model's values, and how far those are from a first-order optimum.

    Solvers differ in whether they return duals, and in their signs; these depend on neither.
    """
    x, lower, upper = program.point()
    excess, factors, sizes = _relative_excess(model, program)
    size = _size_of_objective(model, program) or objective_size(system, model._layout.mesh, read_values(model))[1]
    factors[0] = program.objective.sense / size
    pattern = program.jacobian_pattern
    entries = program.values_at(x)[1] * factors[pattern.rows] * sizes[pattern.columns]
    jacobian = sparse.csr_array((entries, (pattern.rows, pattern.columns)), shape=pattern.shape)
    room = np.minimum((x - lower) / sizes, 1.0), np.minimum((upper - x) / sizes, 1.0)
    # Each variable counts by its distance from a bound, and each slack row's dual costs by its slack.
    weighted = jacobian @ sparse.diags_array(np.where(np.isfinite(upper), np.minimum(*room).clip(0), 1.0))
    gradient, rows = weighted[[0]].toarray()[0], weighted[1:]
    slack = np.minimum(-excess[1:], 1e3).clip(0) ** 2 + 1e-18
    matrix = sparse.block_array([[sparse.eye_array(len(x)), rows.T], [rows, -sparse.diags_array(slack)]], format="csc")
    duals = spsolve(matrix, np.concatenate([-gradient, np.zeros(len(slack))]))[len(x) :]
    slopes = jacobian.T @ np.concatenate([[1.0], duals])
    gain = np.abs(slopes) @ np.where(slopes > 0, *room).clip(0)
    return duals * factors[1:] * size, float(np.nan_to_num(max(gain, 1e2 * excess.max()), nan=np.inf))
