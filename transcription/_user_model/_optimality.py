"""Measure how far a model's values are from feasible and from optimal, whichever solver found them."""

import numpy as np
from scipy import sparse
from scipy.optimize import linprog

from epicontrol._numerics import Array
from transcription._search import OBJECTIVE_SIZE
from transcription._solver import Program, row_factors
from transcription._user_model._additions import Additions

_BROKEN, _BINDING = 1e-6, -1e-4  # A row is called so when its scaled excess is above this.
_EXCESS_WEIGHT = 1e2  # Even a loose `tol` asks for a point that meets the constraints well.


def _excess(program: Program, sizes: Array) -> tuple[Array, Array]:
    """Return each row's scaled distance past its limits, which is negative if it is slack; and the rows' factors."""
    values, entries = program.values_at(program.point()[0])
    factors = row_factors(program, entries, sizes)
    return np.maximum(program.lower - values, values - program.upper) * factors, factors


def worst_constraint(program: Program, sizes: Array, additions: Additions) -> str:
    """Name the most broken constraint, and the user's own that are broken or binding."""
    excess = _excess(program, sizes)[0][1:]
    if not excess.max() > _BROKEN:
        return ""
    binding = (row for row, over in zip(program.constraints, excess, strict=True) if over > _BINDING)
    names = sorted({row.parent_component().name for row in binding if additions.is_added(row)})
    return f"; furthest from being met is {program.constraints[excess.argmax()].name}" + (
        f"; added constraints at their limit or past it: {', '.join(names)}" if names else ""
    )


def first_order_test(program: Program, sizes: Array, size: float) -> tuple[Array, float]:
    """Return the duals at the model's values, and how far those values are from a first-order optimum.

    That distance is what the linearised program gains when each variable may move by its size. Solvers differ in
    whether they return duals, and in their signs; those of this linear program depend on neither.
    """
    x, lower, upper = program.point()
    values, entries = program.values_at(x)
    excess, factors = _excess(program, sizes)
    factors[0] = program.objective.sense * OBJECTIVE_SIZE / size
    pattern, count = program.jacobian_pattern, len(values) - 1
    if not (np.isfinite(values).all() and np.isfinite(entries).all()):
        return np.zeros(count), np.inf
    scaled = entries * factors[pattern.rows] * sizes[pattern.columns]
    jacobian = sparse.csr_array((scaled, (pattern.rows, pattern.columns)), shape=pattern.shape)
    # The unknowns are the moves of the variables and then of the rows. Staying put is always allowed.
    down = np.append(np.maximum((lower - x) / sizes, -1), ((program.lower - values) * factors)[1:])
    up = np.append(np.minimum((upper - x) / sizes, 1), ((program.upper - values) * factors)[1:])
    best = linprog(  # type: ignore[call-overload]
        np.append(jacobian[[0]].toarray(), np.zeros(count)),
        A_eq=sparse.hstack([jacobian[1:], -sparse.eye_array(count)]),
        b_eq=np.zeros(count),
        bounds=np.column_stack([down.clip(max=0), up.clip(min=0)]),
        method="highs-ipm",
    )
    if best.fun is None:
        return np.zeros(count), np.inf
    duals = -np.asarray(best.eqlin.marginals) * factors[1:] * size / OBJECTIVE_SIZE
    return duals, max(-best.fun / OBJECTIVE_SIZE, _EXCESS_WEIGHT * excess[1:].max())
