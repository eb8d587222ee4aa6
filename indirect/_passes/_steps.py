"""Write one step of dy/dt = f(t, y) as an expression. Both kinds of step have order 4.

RK4 is the classical Runge-Kutta method. RODAS4 is a Rosenbrock method for stiff problems (Hairer and Wanner 1996,
section IV.7). With the Jacobian J = df/dy at the step's start, each of its six stages solves one linear system:

    (I - gamma*h*J) k_i = gamma*(h*f(t + c_i*h, y + sum_j a_ij*k_j) + h^2*d_i*df/dt + sum_j c_ij*k_j).

Each step also gives y at its middle, the integrals of any integrands, and a ratio that says whether h is too long.
"""

from collections.abc import Callable
from typing import NamedTuple

import casadi
from casadi import SX

from epicontrol._numerics import parabola

# This maps (the fraction of the step that has passed, y) to dy/dt and some integrands.
StepRates = Callable[[float | SX, SX], list[SX]]
_TRUSTED = 3e-3  # An implicit step has a ratio of 1 when its own relative error is this large.
_NOTHING = 1e-9  # A state that grows from 0 is measured against at least this share of all states together.


class _Stage(NamedTuple):
    time: float  # c_i
    time_derivative: float  # d_i
    in_argument: tuple[float, ...]  # a_ij
    on_right_side: tuple[float, ...]  # c_ij


_GAMMA = 0.25
_FIFTH = (1.221224509226641, 6.019134481288629, 12.53708332932087, -0.6878860361058950)
_STAGES = (
    _Stage(0.0, 0.25, (), ()),
    _Stage(0.386, -0.1043, (1.544,), (-5.6688,)),
    _Stage(0.21, 0.1035, (0.9466785280815826, 0.2557011698983284), (-2.430093356833875, -0.2063599157091915)),
    _Stage(
        0.63, -0.0362, (3.314825187068521, 2.896124015972201, 0.9986419139977817),
        (-0.1073529058151375, -9.594562251023355, -20.47028614809616),
    ),
    _Stage(1.0, 0.0, _FIFTH, (7.496443313967647, -10.24680431464352, -33.99990352819905, 11.70890893206160)),
    _Stage(
        1.0, 0.0, (*_FIFTH, 1.0),
        (8.083246795922521, -7.981132988064893, -31.52159432874371, 16.31930543123136, -6.058818238834054),
    ),
)  # fmt: skip
# The dense output is y + s*(change + (1 - s)*(quadratic + s*cubic)), with these weights of the stages.
_QUADRATIC = (10.12623508344586, -7.487995877610167, -34.80091861555747, -7.992771707568723, 1.025137723295662)
_CUBIC = (-0.6762803392801253, 6.087714651680015, 16.43084320892478, 24.76722511418386, -6.594389125716872)


class Step(NamedTuple):
    after: SX
    middle: SX
    integrals: SX
    ratio: SX  # This is h over the longest step that can be trusted, give or take a factor near 1.


def between(samples: SX, fraction: float | SX) -> SX:
    """Interpolate three columns of samples. The result is kept within their range, where the model is defined."""
    if isinstance(fraction, float) and (2 * fraction).is_integer():
        return samples[:, int(2 * fraction)]
    first, middle, last = casadi.horzsplit(samples)
    value = parabola(first, middle, last, fraction)
    if not isinstance(fraction, float):  # A symbol stands here only for the derivative by time.
        return value
    lowest = casadi.fmin(casadi.fmin(first, middle), last)
    highest = casadi.fmax(casadi.fmax(first, middle), last)
    return casadi.fmin(casadi.fmax(value, lowest), highest)


def rk4(rates: StepRates, y: SX, h: SX) -> Step:
    """The ratio is h times the largest |df_i/dy_i|, which is the fastest rate of turnover and decides stability.

    The middle is from Hermite's cubic, with k4 as the last derivative. The mean of the ends would be of order 2 only,
    and so would the other pass, which reads it.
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


def rosenbrock(rates: StepRates, y: SX, h: SX) -> Step:
    """This step is L-stable. So it would damp growth that is too fast for it, which its ratio shows.

    The ratio is the larger of h times the rate of growth, and the fourth root of the error over the trusted one.
    """
    size, fraction = y.numel(), SX.sym("fraction")
    right_side = casadi.vertcat(*rates(fraction, y))  # The integrals are carried along as more entries of y.
    extended = casadi.vertcat(y, SX.sym("integrals", right_side.numel() - size))
    derivatives = [casadi.jacobian(right_side, extended), casadi.jacobian(right_side, fraction)]
    jacobian, by_fraction = casadi.substitute(derivatives, [fraction], [SX(0)])
    pivots, solve = _factorised(SX.eye(extended.numel()) - _GAMMA * h * jacobian)
    stages: list[SX] = []

    def combined(weights: tuple[float, ...]) -> SX:
        terms = (weight * stage for weight, stage in zip(weights, stages, strict=False))
        return sum(terms, SX.zeros(extended.numel()))

    for stage in _STAGES:
        rate = casadi.vertcat(*rates(stage.time, y + combined(stage.in_argument)[:size]))
        stages.append(
            solve(_GAMMA * (h * (rate + stage.time_derivative * by_fraction) + combined(stage.on_right_side)))
        )
    change = combined((*_FIFTH, 1.0, 1.0))
    after = y + change[:size]
    middle = y + (change / 2 + combined(_QUADRATIC) / 4 + combined(_CUBIC) / 8)[:size]

    sizes = casadi.fmax(casadi.fabs(y), casadi.fabs(after))
    # The last stage is the difference from the embedded method of order 3.
    error = casadi.norm_inf(stages[-1][:size] / (sizes + _NOTHING * casadi.norm_1(sizes) + 1e-300))
    growth = (1 - casadi.mmin(pivots)) / _GAMMA  # A pivot is about 1 - gamma*h*(a rate of growth).
    return Step(after, middle, change[size:, 0], casadi.fmax(growth, (error / _TRUSTED) ** (1 / 4)))


def _factorised(matrix: SX) -> tuple[SX, Callable[[SX], SX]]:
    """Return the pivots of Gauss's elimination, and a solver. CasADi has only QR, which is slower.

    No rows need to be exchanged while the pivots are positive.
    """
    size = matrix.size1()
    lower, upper = SX.eye(size), SX(matrix)
    for k in range(size - 1):
        factors = upper[k + 1 :, k] / upper[k, k]
        lower[k + 1 :, k] = factors
        upper[k + 1 :, k + 1 :] -= casadi.mtimes(factors, upper[k, k + 1 :])
    upper = casadi.triu(upper)
    return casadi.diag(upper), lambda right: casadi.solve(upper, casadi.solve(lower, right))
