"""R0 of a model with seasons, by Floquet theory (Wang and Zhao 2008).

It is the number by which new infections must be divided for a few cases neither to grow nor to fall over one period.
"""

import math
from dataclasses import dataclass, field, replace
from fractions import Fraction

import numpy as np
from scipy.linalg import expm
from scipy.optimize import brentq, least_squares

from epicontrol._base import NotApplicable, OutOfBudget, SolveError
from epicontrol._language import FLOATS, ROUNDINGS, ZERO, Algebra, Call, Expr, evaluate, walk
from epicontrol._numerics import Array, Mask, Plan, System, points_in
from epicontrol._simulation import integrate, resolve_narrow_features
from epicontrol._spec import Spec
from epicontrol.analysis._model import CYCLES, Field
from epicontrol.analysis._r0._disease_free import DiseaseFree, all_susceptible, find_disease_free

_GAUSS = 0.5 + np.array([-1, 1]) * math.sqrt(3) / 6
_MIXING = 0.25 + np.array([[1, -1], [-1, 1]]) * math.sqrt(3) / 6  # of Blanes and Moan's steps, which are of order 4
_STEPS, _MOST_STEPS = 96, 20_000  # in the shortest period; and in all
_PACE = 2.0  # the most that any rate may do in one step
_MOST_CYCLES = 400  # of the shortest period, in the common one
_SETTLING = 4  # periods that are followed before the orbit is solved for
_PERIODS = CYCLES | dict.fromkeys(ROUNDINGS, 1.0)  # A rounding steps once for each unit of its argument.
_UNROUNDED = Algebra({**FLOATS.functions, **dict.fromkeys(ROUNDINGS, float)})  # It shows the slope of a staircase.
_NOT_PERIODIC = "the equations depend on t and have no period, so there are no equilibria and no R0"


@dataclass(frozen=True, eq=False)
class Cycle:
    """The course without infection, at two points of each step through one period."""

    field: Field
    widths: Array
    times: Array
    states: Array
    free: DiseaseFree

    @property
    def weights(self) -> Array:
        return np.asarray(self.widths.repeat(2) / 2 / self.widths.sum())

    @classmethod
    def of(cls, given: Field) -> "Cycle":
        (shortest, period), start = _periods(given), given.spec.start
        own = Field(replace(given.spec, end=start + period, earliest_end=start + period), given.budget, given.controls)
        first = _orbit(own)
        count = max(
            _STEPS * period / shortest, np.abs(np.nan_to_num(np.diag(own.jacobian(first)))).max() * period / _PACE
        )
        edges = resolve_narrow_features(
            own.system, np.linspace(start, start + period, 1 + min(round(count), _MOST_STEPS))
        )
        times = points_in(edges, _GAUSS).ravel()
        note = f"It is on a course without infection that comes round every {period:.7g} units of time."
        states = _followed(own, first, times)[1:-1] if _moves(own, first) else np.tile(first, (len(times), 1))
        return cls(own, np.diff(edges), times, states, DiseaseFree(first, True, note))


@dataclass(frozen=True, eq=False)
class Season:
    widths: Array
    gains: Array  # at each of a `Cycle`'s times
    losses: Array
    _found: dict[bytes, float] = field(default_factory=dict)

    def radius(self, inside: Mask, guess: float) -> float:
        if inside.tobytes() not in self._found:
            gains, losses = (self._exponents(each[:, inside][:, :, inside]) for each in (self.gains, self.losses))

            def growth(log_r0: float) -> float:
                return _log_radius(expm(gains / math.exp(log_r0) - losses))

            middle = math.log(guess)
            reach = next((it for it in (0.3, 1, 3, 9) if growth(middle - it) > 0 > growth(middle + it)), None)
            if reach is None:
                raise NotApplicable("no R0 was found at which infection just holds its own through the seasons")
            self._found[inside.tobytes()] = math.exp(brentq(growth, middle - reach, middle + reach, xtol=1e-13))
        return self._found[inside.tobytes()]

    def _exponents(self, matrices: Array) -> Array:
        pairs = matrices.reshape(len(self.widths), 2, *matrices.shape[1:])
        return np.asarray(np.einsum("ab,s,sbij->saij", _MIXING, self.widths, pairs).reshape(matrices.shape))


def _log_radius(factors: Array) -> float:
    """Of their product, the last first. Pairs are multiplied in turn, and scaled so that nothing overflows."""
    total = 0.0
    while len(factors) > 1:
        sizes = np.abs(factors).max(axis=(1, 2), keepdims=True)
        total, factors, even = total + float(np.log(sizes).sum()), factors / sizes, len(factors) // 2 * 2
        factors = np.concatenate([factors[1:even:2] @ factors[:even:2], factors[even:]])
    return total + float(np.log(np.abs(np.linalg.eigvals(np.nan_to_num(factors[0]))).max()))


def _periods(given: Field) -> tuple[float, float]:
    """The shortest of the periodic functions in the equations, and the common one."""
    spec, read = given.spec, given.spec.reads(*given.spec.dynamics.values())
    expressions = [*spec.dynamics.values(), *(expr for name, expr in spec.definitions.items() if name in read)]
    calls = (
        node for expr in expressions for node in walk(expr) if isinstance(node, Call) and node.function in _PERIODS
    )
    periods = sorted(filter(None, (_period(spec, call) for call in calls)))
    if periods:
        ratios = [Fraction(period / periods[0]).limit_denominator(_MOST_CYCLES) for period in periods]
        cycles = math.lcm(*(ratio.numerator for ratio in ratios))
        if cycles <= _MOST_CYCLES and _repeats(given, cycles * periods[0]):
            return periods[0], cycles * periods[0]
    raise NotApplicable(_NOT_PERIODIC)


def _period(spec: Spec, call: Call) -> float | None:
    def value(expr: Expr, t: float) -> float:
        try:
            return float(evaluate(expr, spec.scope(spec.values() | {"t": t}, _UNROUNDED), _UNROUNDED))
        except (ArithmeticError, ValueError):
            return math.nan

    if spec.reads(call) & {*spec.states, *spec.controls}:
        return None
    first, middle, last = (value(call.parts[0], spec.start + t) for t in (0, 1e-3, 1))
    straight = last != first and math.isclose(middle - first, 1e-3 * (last - first), rel_tol=1e-6)
    return abs((_PERIODS[call.function] or value(call.parts[1], spec.start)) / (last - first)) if straight else None


def _repeats(given: Field, period: float) -> bool:
    """Through the whole horizon, and for two periods at least."""
    start, end = given.spec.start, max(given.spec.end, given.spec.start + 2 * period)
    longer = Field(replace(given.spec, end=end, earliest_end=end), given.budget, given.controls)
    times, points = np.random.default_rng(0).uniform(start, end - period, 499), np.tile(given.samples(1), (499, 1))
    now, later = (longer.evaluate(longer.system.equations.pointwise, points, it)[0] for it in (times, times + period))
    return bool((np.abs(later - now) <= 1e-7 * np.abs(now).max(axis=0)).all())


def _moves(own: Field, point: Array) -> bool:
    times = np.random.default_rng(0).uniform(own.spec.start, own.spec.end, 97)
    rates, jacobians, _ = own.at(np.tile(point, (len(times), 1)), times)
    return bool((np.abs(rates) > 1e-10 * np.nan_to_num(np.abs(jacobians)) @ np.abs(point))[:, own.moving].any())


def _followed(own: Field, first: Array, times: Array) -> Array:
    """The states at the start, at these times, and a period on. No cost is summed, since it may be undefined."""
    spec = own.spec
    states = {
        name: replace(each, value=it) for (name, each), it in zip(spec.states.items(), first.tolist(), strict=True)
    }
    bare = replace(spec, states=states, running=ZERO, terminal=ZERO, peaks=(), constraints={})
    plan, time = Plan.constant(spec.start, spec.end, own.controls), np.array([spec.start, *times, spec.end])
    try:
        return integrate(System(bare, own.budget), plan, 1e-11, time=time).states
    except OutOfBudget:
        raise
    except SolveError as error:
        raise NotApplicable(f"without infection, {error}; so there is no R0") from None


def _orbit(own: Field) -> Array:
    """Where the course without infection is at the start."""
    free, point = own.moving & ~own.infected, find_disease_free(own).point
    if not _moves(own, point):
        return point
    point = all_susceptible(own) if own.spec.annotations.disease_free is None else point
    for _ in range(_SETTLING):
        point = np.where(free, _followed(own, point, np.empty(0))[-1], 0.0)
    sizes = np.maximum(np.abs(point[free]), 1e-6 * own.total)

    def drift(shares: Array) -> Array:
        point[free] = shares * sizes
        return np.asarray((_followed(own, point, np.empty(0))[-1] - point)[free] / sizes)

    found = least_squares(drift, point[free] / sizes, diff_step=np.full(len(sizes), 1e-6), gtol=1e-14, max_nfev=12)
    if np.abs(drift(found.x)).max() > 1e-7 or (point[free] < 1e-3 * sizes)[sizes > 1e-3 * own.total].any():
        raise NotApplicable("without infection a population grows or shrinks from season to season, so there is no R0")
    return point
