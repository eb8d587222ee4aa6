"""Judge the stability and controllability of an equilibrium by its linearisation:

    dx/dt = A x + B u,      A = df/dx,      B = df/du.

With n states and m controls, A is (n, n) and B is (n, m). Each state is scaled by its size at the equilibrium.
The equilibrium is stable if the eigenvalues of A, within the conserved totals, all have negative real parts.
The linearisation is controllable if [B, AB, ..., A^(n-1) B] has rank n (Kalman 1960).
"""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.linalg import null_space

from epicontrol._algebra import MP, PRECISE, decimal, precise_parameters
from epicontrol._language import evaluate
from epicontrol._numerics import Array
from epicontrol._simulation import FrozenMap, read_only
from epicontrol.analysis._model import Field

STABLE, UNSTABLE, NON_HYPERBOLIC = "stable", "unstable", "non-hyperbolic"
_MOST_PRECISE = 30  # With more states than this, the rank is found in ordinary floating point.


@dataclass(frozen=True, eq=False)
class Equilibrium:
    kind: str  # It is "disease-free" or "endemic".
    state: Mapping[str, float | None]  # A state that only counts, and grows for ever, is None.
    exact: bool
    stability: str
    eigenvalues: tuple[complex, ...]  # The 0 of each conserved total is left out.
    jacobian: Array
    controllability_rank: int | None


def equilibrium(field: Field, point: Array, kind: str, exact: bool = True) -> Equilibrium:
    growing = ~field.moving & (field.rates(point[None])[0] != 0)
    state = FrozenMap(
        (name, None if grows else value)
        for name, value, grows in zip(field.names, point.tolist(), growing, strict=True)
    )
    values = eigenvalues(field, point)
    rank = controllability_rank(field, point, exact)
    return Equilibrium(kind, state, exact, stability(values), values, read_only(field.jacobian(point)), rank)


def eigenvalues(field: Field, point: Array) -> tuple[complex, ...]:
    """Return the eigenvalues of the Jacobian within the conserved totals, the rightmost first.

    A real or imaginary part that is 0 but for rounding is made 0.
    """
    sizes = _sizes(point)[field.moving]
    matrix = field.jacobian(point)[np.ix_(field.moving, field.moving)] * sizes / sizes[:, None]
    if not np.isfinite(matrix).all():
        return ()
    basis = null_space(field.conserved * sizes) if len(field.conserved) else np.eye(len(sizes))
    values = np.linalg.eigvals(basis.T @ matrix @ basis)
    noise = 1e-12 * max(np.abs(values).max(initial=0.0), np.abs(np.diag(matrix)).max())

    def without_noise(part: float) -> float:
        return 0.0 if abs(part) <= noise else part

    cleaned = (complex(without_noise(value.real), without_noise(value.imag)) for value in values)
    return tuple(sorted(cleaned, key=lambda value: (-value.real, -value.imag)))


def stability(values: tuple[complex, ...]) -> str:
    if not values or values[0].real == 0:
        return NON_HYPERBOLIC
    return UNSTABLE if values[0].real > 0 else STABLE


def _sizes(point: Array) -> Array:
    return np.where(point != 0, np.abs(point), np.abs(point).max() or 1.0)


def controllability_rank(field: Field, point: Array, exact: bool) -> int | None:
    """Return the rank of [B, AB, A^2 B, ...], by orthogonalising each new direction instead of forming the powers.

    With 120 digits, a direction that is merely weak lies far above one that rounding made, whatever the units.
    """
    _, (by_states,), (by_controls,) = field.at(point[None])
    if not (np.isfinite(by_states).all() and np.isfinite(by_controls).all()):
        return None
    sizes = _sizes(point)
    threshold = 1e-9
    if len(point) <= _MOST_PRECISE:
        try:
            by_states, by_controls = _precise_derivatives(field, point, by_states, exact)
            threshold = 1e-30
        except (ArithmeticError, TypeError):
            pass
    matrix = by_states * sizes / sizes[:, None]
    matrix = matrix / (np.abs(matrix).max() or 1)
    inputs = by_controls.T / sizes
    pending = [row / np.abs(row).max() for row in inputs if np.abs(row).max() > 1e-45 * np.abs(inputs).max()]
    basis: list[Any] = []
    while pending and len(basis) < len(point):
        field.budget.check()
        direction = pending.pop(0)
        for known in basis * 2:  # The second pass removes what rounding left in the first.
            direction = direction - known * (known @ direction)
        length = (direction @ direction) ** 0.5
        if length > threshold:
            basis.append(direction / length)
            pending.append(matrix @ basis[-1])
    return len(basis)


def _precise_derivatives(field: Field, point: Array, jacobian: Array, exact: bool) -> tuple[Any, Any]:
    """Return A and B by central differences in high precision, at the equilibrium refined to that precision."""
    spec = field.spec
    count = len(point)
    constants = precise_parameters(spec) | {"t": decimal(spec.start)}

    def rates(values: Any) -> Any:
        scope = spec.scope(constants | dict(zip([*spec.states, *spec.controls], values, strict=True)), PRECISE)
        return np.array([MP.mpf(evaluate(rate, scope, PRECISE)) for rate in spec.dynamics.values()], dtype=object)

    values = np.array([decimal(value) for value in (*point, *field.controls)], dtype=object)
    free = np.flatnonzero((point != 0) & field.moving)
    sizes = _sizes(point)
    inverse = np.linalg.pinv(jacobian[np.ix_(free, free)] * sizes[free] / sizes[free, None], rcond=1e-11)
    if exact and len(free):
        for _ in range(6):
            values[free] -= inverse @ (rates(values)[free] / sizes[free]) * sizes[free]
    steps = MP.mpf("1e-40") * np.diag(np.concatenate([sizes, np.ones(len(field.controls))])).astype(object)
    derivatives = np.array([(rates(values + step) - rates(values - step)) / (2 * step.sum()) for step in steps]).T
    return derivatives[:, :count], derivatives[:, count:]
