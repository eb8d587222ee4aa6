"""One step of a differential equation, as an expression: RK4, and an implicit step of the same order."""

from collections.abc import Callable
from typing import NamedTuple

import casadi
from casadi import SX

# (the share of the step that has passed, y) -> dy/dt and some integrands
Rates = Callable[[float | SX, SX], list[SX]]
_TRUSTED = 3e-3  # relative: an implicit step's own error, at a strain of 1
_NOTHING = 1e-9  # of all the states together: one that grows from 0 is measured against at least that

# RODAS4 (Hairer and Wanner 1996, IV.7). For each stage: its time, and the weights of the change with time, of the
# earlier stages in its argument, and of the earlier stages on its right side.
_GAMMA = 0.25
_LAST = (1.221224509226641, 6.019134481288629, 12.53708332932087, -0.6878860361058950)
_STAGES = (
    (0.0, 0.25, (), ()),
    (0.386, -0.1043, (1.544,), (-5.6688,)),
    (0.21, 0.1035, (0.9466785280815826, 0.2557011698983284), (-2.430093356833875, -0.2063599157091915)),
    (
        0.63, -0.0362, (3.314825187068521, 2.896124015972201, 0.9986419139977817),
        (-0.1073529058151375, -9.594562251023355, -20.47028614809616),
    ),
    (1.0, 0.0, _LAST, (7.496443313967647, -10.24680431464352, -33.99990352819905, 11.70890893206160)),
    (
        1.0, 0.0, (*_LAST, 1.0),
        (8.083246795922521, -7.981132988064893, -31.52159432874371, 16.31930543123136, -6.058818238834054),
    ),
)  # fmt: skip
_BULGE = (10.12623508344586, -7.487995877610167, -34.80091861555747, -7.992771707568723, 1.025137723295662)
_SKEW = (-0.6762803392801253, 6.087714651680015, 16.43084320892478, 24.76722511418386, -6.594389125716872)


class Step(NamedTuple):
    after: SX
    middle: SX
    integrals: SX
    strain: SX  # how many times too long the step is to be trusted


Stepper = Callable[[Rates, SX, SX], Step]


def between(samples: SX, share: float | SX) -> SX:
    """The parabola through the start, middle and end. It is kept within their range, where the model is defined."""
    if isinstance(share, float) and (2 * share).is_integer():
        return samples[:, int(2 * share)]
    first, middle, last = casadi.horzsplit(samples)
    value = first + share * (last - first + (1 - share) * 2 * ((middle - first) + (middle - last)))
    if not isinstance(share, float):
        return value
    low, high = (choose(choose(first, middle), last) for choose in (casadi.fmin, casadi.fmax))
    return casadi.fmin(casadi.fmax(value, low), high)


def rk4(rates: Rates, y: SX, h: SX) -> Step:
    """The classical step, whose stability depends on the fastest turnover.

    The middle is Hermite's cubic, with k4 as the last slope: the mean of the ends would make the other pass, which
    reads it, second order.
    """
    half, sixth = h / 2, h / 6
    k1, q1 = rates(0.0, y)
    k2, q2 = rates(0.5, y + half * k1)
    k3, q3 = rates(0.5, y + half * k2)
    k4, q4 = rates(1.0, y + h * k3)
    after = y + sixth * (k1 + 2 * (k2 + k3) + k4)
    middle = (y + after) / 2 + h / 8 * (k1 - k4)
    turnover = casadi.norm_inf(casadi.diag(casadi.jacobian(rates(0.5, y)[0], y)))
    return Step(after, middle, sixth * (q1 + 2 * (q2 + q3) + q4), h * turnover)


def rosenbrock(rates: Rates, y: SX, h: SX) -> Step:
    """Linearly implicit and L-stable. It would damp growth that is too fast for it, which its pivots show."""
    size, share = y.numel(), SX.sym("share")
    slopes = casadi.vertcat(*rates(share, y))
    extended = casadi.vertcat(y, SX.sym("integrals", slopes.numel() - size))
    jacobian, ageing = casadi.substitute(
        [casadi.jacobian(slopes, extended), casadi.jacobian(slopes, share)], [share], [SX(0)]
    )
    pivots, solve = _factorised(SX.eye(slopes.numel()) - _GAMMA * h * jacobian)
    stages: list[SX] = []

    def mixed(weights: tuple[float, ...]) -> SX:
        return sum((weight * stage for weight, stage in zip(weights, stages, strict=False)), SX.zeros(slopes.numel()))

    for time, drift, inner, outer in _STAGES:
        slope = casadi.vertcat(*rates(time, y + mixed(inner)[:size]))
        stages.append(solve(_GAMMA * (h * (slope + drift * ageing) + mixed(outer))))
    change = mixed((*_LAST, 1.0, 1.0))
    after, middle = y + change[:size], y + (change / 2 + mixed(_BULGE) / 4 + mixed(_SKEW) / 8)[:size]
    sizes = casadi.fmax(casadi.fabs(y), casadi.fabs(after))
    error = casadi.norm_inf(stages[-1][:size] / (sizes + _NOTHING * casadi.norm_1(sizes) + 1e-300))
    growth = (1 - casadi.mmin(pivots)) / _GAMMA
    return Step(after, middle, change[size:, 0], casadi.fmax(growth, (error / _TRUSTED) ** (1 / 4)))


def _factorised(matrix: SX) -> tuple[SX, Callable[[SX], SX]]:
    """Gauss's elimination, which needs no exchange of rows while the pivots are positive. CasADi has only QR."""
    size = matrix.size1()
    lower, upper = SX.eye(size), SX(matrix)
    for k in range(size - 1):
        lower[k + 1 :, k] = factors = upper[k + 1 :, k] / upper[k, k]
        upper[k + 1 :, k + 1 :] -= casadi.mtimes(factors, upper[k, k + 1 :])
    upper = casadi.triu(upper)
    return casadi.diag(upper), lambda right: casadi.solve(upper, casadi.solve(lower, right))
