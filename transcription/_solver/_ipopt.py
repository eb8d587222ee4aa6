"""Solve a `Program` with IPOPT (Wächter and Biegler 2006), through cyipopt or the copy in CasADi's wheel.

IPOPT sees a scaled program. Each variable is divided by its size, and each row by its largest derivative by a scaled
variable. The factors are passed as parameters, so one compiled solver serves for any scaling.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache
from types import SimpleNamespace
from typing import Any, NamedTuple

import casadi
import numpy as np

from epicontrol._base import Budget
from epicontrol._numerics import Array, Kernel, Mask
from transcription._solver._nlp import Pattern, Program
from transcription._solver._routes import cyipopt, load_bundled_ipopt

Options = dict[str, str | float]
_OPTIONS: Options = {
    "print_level": 0,
    "sb": "yes",
    "option_file_name": "",  # An ipopt.opt that happens to lie in the working folder must not change results.
    "nlp_scaling_method": "none",
    "mumps_permuting_scaling": 0,  # The default can take minutes and gigabytes on a fine mesh.
    "mumps_scaling": 0,
    "mumps_pivot_order": 0,
    "mumps_mem_percent": 50,
    "min_refinement_steps": 0,  # A linear solve is refined only if its residual calls for that.
    "bound_relax_factor": 0.0,  # Results stay inside their bounds.
    "constr_mult_init_max": 1e12,
    "acceptable_iter": 5,
    "acceptable_tol": 1e-7,
    "max_iter": 500,
}
_STATUS = {
    0: "Solve_Succeeded",
    1: "Solved_To_Acceptable_Level",
    2: "Infeasible_Problem_Detected",
    3: "Search_Direction_Becomes_Too_Small",
    4: "Diverging_Iterates",
    6: "Feasible_Point_Found",
    -1: "Maximum_Iterations_Exceeded",
    -2: "Restoration_Failed",
    -3: "Error_In_Step_Computation",
    -10: "Not_Enough_Degrees_Of_Freedom",
    -13: "Invalid_Number_Detected",
}
_SOLVED = (_STATUS[0], _STATUS[1], _STATUS[3], _STATUS[6])
_INFEASIBLE, _DIVERGED = _STATUS[2], _STATUS[4]


@dataclass(frozen=True)
class IpoptResult:
    status: str
    iterations: int
    multipliers: Array  # Each row has one, in the Lagrangian of the minimised objective.

    @property
    def solved(self) -> bool:
        return self.status in _SOLVED

    @property
    def diverged(self) -> bool:
        return self.status == _DIVERGED

    @property
    def lost(self) -> bool:
        """IPOPT has ended at a point that is locally infeasible, which need not mean that the problem is."""
        return self.status == _INFEASIBLE

    @property
    def reason(self) -> str:
        return self.status.replace("_", " ").lower()


class _ScaledProgram(NamedTuple):
    """In these units the variables, and the largest derivative of each row, are about 1."""

    start: Array
    bounds: tuple[Array, Array]
    limits: tuple[Array, Array]
    factors: Array  # These scale the variables, the rows, the Jacobian and the Hessian. The constants follow them.
    after_iteration: Callable[[], bool]  # IPOPT stops if this returns True.


def row_factors(program: Program, jacobian: Array, sizes: Array) -> Array:
    """Return 1 over each row's largest derivative by a scaled variable. `jacobian` has the entries of the pattern."""
    pattern = program.jacobian_pattern
    steepest = np.zeros(pattern.shape[0])
    np.maximum.at(steepest, pattern.rows, np.nan_to_num(np.abs(jacobian), posinf=0) * sizes[pattern.columns])
    return np.asarray(1 / np.where(steepest > 1e-8, steepest, 1.0))


class Ipopt:
    """This solves one program. It can be run again after the model's values or bounds have changed."""

    def __init__(self, program: Program, route: str, options: Options) -> None:
        self.program = program
        self._functions = _scaled_functions(program)
        self._run = (_Cyipopt if route == "cyipopt" else _Bundled)(self._functions, _OPTIONS | options)

    def solve(self, sizes: Array, objective_factor: float, budget: Budget, work: float) -> IpoptResult:
        """Solve from the model's values, and leave the result in the model. Each iteration counts as `work`."""

        def after_iteration() -> bool:
            budget.spend(work)
            return bool(budget.exhausted())

        program = self.program
        x, lower, upper = program.point()
        rows = row_factors(program, program.values_at(x)[1], sizes)
        rows[0] = objective_factor * program.objective.sense
        jacobian, hessian = program.jacobian_pattern, program.hessian_pattern
        factors = [
            sizes,
            rows,
            rows[jacobian.rows] * sizes[jacobian.columns],
            sizes[hessian.rows] * sizes[hessian.columns],
            program.given,
        ]
        limits = _open_constant_rows(program, x)
        scaled = _ScaledProgram(
            x / sizes,
            (lower / sizes, upper / sizes),
            ((limits[0] * rows)[1:], (limits[1] * rows)[1:]),
            np.concatenate(factors),
            after_iteration,
        )
        if (lower > upper).any() or (limits[0] > limits[1]).any():
            return IpoptResult(_INFEASIBLE, 0, np.zeros(len(rows) - 1))
        z, multipliers, status, iterations = self._run(scaled)
        budget.check()
        program.store(np.clip(np.nan_to_num(z) * sizes, lower, upper))
        return IpoptResult(status, iterations, multipliers * rows[1:] / objective_factor)


def _open_constant_rows(program: Program, x: Array) -> tuple[Array, Array]:
    """Return the rows' limits, but none for a row that has no variable and holds. It might leave no interior."""
    values = program.values_at(x)[0]
    holds = program.constant_rows & (program.lower - 1e-12 <= values) & (values <= program.upper + 1e-12)
    return np.where(holds, -np.inf, program.lower), np.where(holds, np.inf, program.upper)


class _Callbacks(NamedTuple):
    problem: casadi.Function
    gradient: casadi.Function
    jacobian: casadi.Function
    hessian: casadi.Function


def _scaled_functions(program: Program) -> _Callbacks:
    """Return the functions that IPOPT calls, with the signatures of CasADi's `nlpsol`."""
    full, triangle = program.jacobian_pattern, program.hessian_pattern
    count, size = full.shape
    ends = np.cumsum([0, size, count, len(full.rows), len(triangle.rows), len(program.given)]).tolist()
    z, factors = casadi.MX.sym("x", size), casadi.MX.sym("p", ends[-1])
    sigma, multipliers = casadi.MX.sym("sigma"), casadi.MX.sym("multipliers", count - 1)
    of_x, of_rows, of_jacobian, of_hessian, given = casadi.vertsplit(factors, ends)
    x = z * of_x
    f, g = casadi.vertsplit(program.rows(x, given) * of_rows, [0, 1, count])
    all_entries = program.jacobian(x, given) * of_jacobian

    def part(chosen: Mask, pattern: Pattern) -> casadi.MX:
        return casadi.sparsity_cast(casadi.vec(all_entries.nz[np.flatnonzero(chosen).tolist()]), pattern.sparsity())

    top = full.rows == 0
    gradient = casadi.densify(part(top, Pattern(full.columns[top], full.rows[top], (size, 1))))
    jacobian = part(~top, Pattern(full.rows[~top] - 1, full.columns[~top], (count - 1, size)))
    entries = program.hessian(x, given, casadi.vertcat(sigma, multipliers) * of_rows) * of_hessian
    return _Callbacks(
        casadi.Function("nlp", [z, factors], [f, g], ["x", "p"], ["f", "g"]),
        casadi.Function("grad_f", [z, factors], [f, gradient]),
        casadi.Function("jac_g", [z, factors], [g, jacobian]),
        casadi.Function(
            "hess_lag", [z, factors, sigma, multipliers], [casadi.sparsity_cast(entries, triangle.sparsity())]
        ),
    )


class _StopCheck(casadi.Callback):  # type: ignore[misc]
    """CasADi calls this after each iteration, and stops IPOPT if its result is not 0."""

    must_stop: Callable[[], bool] = bool

    def __init__(self) -> None:
        super().__init__()
        self.construct("stop_check", {})

    def get_n_in(self) -> int:
        return int(casadi.nlpsol_n_out())

    def get_sparsity_in(self, _: int) -> casadi.Sparsity:
        return casadi.Sparsity(0, 0)

    def has_eval_buffer(self) -> bool:
        return True

    def eval_buffer(self, _: Any, results: Any) -> int:
        results[0].cast("d")[0] = float(self.must_stop())
        return 0


_stop_check = cache(_StopCheck)


class _Bundled:
    def __init__(self, functions: _Callbacks, options: Options) -> None:
        settings = {
            "ipopt": options,
            "grad_f": functions.gradient,
            "jac_g": functions.jacobian,
            "hess_lag": functions.hessian,
            "iteration_callback": _stop_check(),
        }
        silent = dict.fromkeys(
            ("print_time", "show_eval_warnings", "calc_lam_p", "error_on_fail", "inputs_check"), False
        )
        load_bundled_ipopt()
        self._solver = casadi.nlpsol("solver", "ipopt", functions.problem, settings | silent | {"no_nlp_grad": True})

    def __call__(self, scaled: _ScaledProgram) -> tuple[Array, Array, str, int]:
        kernel = Kernel(self._solver)
        _stop_check().must_stop = scaled.after_iteration
        no_duals = np.zeros(len(scaled.start)), np.zeros(len(scaled.limits[0]))
        outputs = kernel(scaled.start, scaled.factors, *scaled.bounds, *scaled.limits, *no_duals)
        results = dict(zip(casadi.nlpsol_out(), outputs, strict=True))
        stats = kernel.stats()
        return results["x"].ravel(), results["lam_g"].ravel(), stats["return_status"], stats["iter_count"]


class _Cyipopt:
    def __init__(self, functions: _Callbacks, options: Options) -> None:
        self._functions, self._options = functions, options

    def __call__(self, scaled: _ScaledProgram) -> tuple[Array, Array, str, int]:
        values, gradient, jacobian, hessian = map(Kernel, self._functions)
        iterations = 0

        def intermediate(_: int, iteration: int, *__: float) -> bool:
            nonlocal iterations
            iterations = iteration
            return not scaled.after_iteration()

        callbacks = SimpleNamespace(
            objective=lambda z: values(z, scaled.factors)[0].item(),
            constraints=lambda z: values(z, scaled.factors)[1].ravel(),
            gradient=lambda z: gradient(z, scaled.factors)[1].ravel(),
            jacobian=lambda z: jacobian(z, scaled.factors)[1].ravel(),
            jacobianstructure=lambda: self._functions.jacobian.sparsity_out(1).get_triplet(),
            hessian=lambda z, multipliers, sigma: hessian(z, scaled.factors, sigma, multipliers)[0].ravel(),
            hessianstructure=lambda: self._functions.hessian.sparsity_out(0).get_triplet()[::-1],
            intermediate=intermediate,
        )
        problem = cyipopt().Problem(len(scaled.start), len(scaled.limits[0]), callbacks, *scaled.bounds, *scaled.limits)
        for name, setting in self._options.items():
            problem.add_option(name, setting)
        z, info = problem.solve(scaled.start)
        problem.close()
        return z, info["mult_g"], _STATUS.get(info["status"], f"status {info['status']}"), iterations
