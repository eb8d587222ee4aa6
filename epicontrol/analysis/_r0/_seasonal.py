"""Find R0 of a model with seasons, by Floquet theory (Wang and Zhao 2008).

It is the number by which new infections must be divided for a few cases neither to grow nor to fall over one period T:

    dY/dt = (F(t)/R0 - V(t)) Y,      Y(0) = I,      spectral radius of Y(T) = 1.

F and V are taken on the periodic trajectory without infection, at the two Gauss points of each step.
With k infected states they have the shape (2*steps, k, k). Y(T) is a product of two matrix exponentials for each step,
by the commutator-free Magnus method of order 4 (Blanes and Moan 2006).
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
_MIXING = 0.25 + np.array([[1, -1], [-1, 1]]) * math.sqrt(3) / 6  # Each exponent mixes the two Gauss points so.
_STEPS = 96  # The shortest period gets this many steps.
_MOST_STEPS = 20_000  # The common period is cut into at most this many equal steps.
_PACE = 2.0  # No state's own rate, times the width of a step, should exceed this.
_MOST_CYCLES = 400  # The common period may hold the shortest one this many times.
_SETTLING = 4  # This many periods are followed before the orbit is solved for.
_PERIODS = CYCLES | dict.fromkeys(ROUNDINGS, 1.0)  # A rounding steps once for each unit of its argument.
_UNROUNDED = Algebra({**FLOATS.functions, **dict.fromkeys(ROUNDINGS, float)})  # It shows the slope of a staircase.
_NOT_PERIODIC = "the equations depend on t and have no period, so there are no equilibria and no R0"


@dataclass(frozen=True, eq=False)
class Cycle:
    """This is the trajectory without infection, at two points of each step through one period."""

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
        shortest, period = _periods(given)
        start = given.spec.start
        own = Field(replace(given.spec, end=start + period, earliest_end=start + period), given.budget, given.controls)
        first = _orbit(own)
        fastest = np.abs(np.nan_to_num(np.diag(own.jacobian(first)))).max()
        count = max(_STEPS * period / shortest, fastest * period / _PACE)
        grid = np.linspace(start, start + period, 1 + min(round(count), _MOST_STEPS))
        edges = resolve_narrow_features(own.system, grid)
        times = points_in(edges, _GAUSS).ravel()
        note = f"It is on a course without infection that comes round every {period:.7g} units of time."
        states = _followed(own, first, times)[1:-1] if _moves(own, first) else np.tile(first, (len(times), 1))
        return cls(own, np.diff(edges), times, states, DiseaseFree(first, exact=True, note=note))


@dataclass(frozen=True, eq=False)
class Season:
    widths: Array
    gains: Array  # F and V are given at each of a `Cycle`'s times.
    losses: Array
    _found: dict[bytes, float] = field(default_factory=dict)

    def radius(self, inside: Mask, guess: float) -> float:
        """Return R0 of the infected states `inside`, by a search around `guess`. The result is remembered."""
        key = inside.tobytes()
        if key not in self._found:
            gains = self._exponents(self.gains[:, inside][:, :, inside])
            losses = self._exponents(self.losses[:, inside][:, :, inside])

            def growth(log_r0: float) -> float:
                return _log_radius(expm(gains / math.exp(log_r0) - losses))

            middle = math.log(guess)
            bracketing = (reach for reach in (0.3, 1, 3, 9) if growth(middle - reach) > 0 > growth(middle + reach))
            reach = next(bracketing, None)
            if reach is None:
                raise NotApplicable("no R0 was found at which infection just holds its own through the seasons")
            self._found[key] = math.exp(brentq(growth, middle - reach, middle + reach, xtol=1e-13))
        return self._found[key]

    def _exponents(self, matrices: Array) -> Array:
        pairs = matrices.reshape(len(self.widths), 2, *matrices.shape[1:])
        return np.asarray(np.einsum("ab,s,sbij->saij", _MIXING, self.widths, pairs).reshape(matrices.shape))


def _log_radius(factors: Array) -> float:
    """Return the logarithm of the spectral radius of the factors' product, in which the last stands leftmost.

    Pairs are multiplied in turn, and scaled so that nothing overflows.
    """
    total = 0.0
    while len(factors) > 1:
        sizes = np.abs(factors).max(axis=(1, 2), keepdims=True)
        total += float(np.log(sizes).sum())
        factors = factors / sizes
        even = len(factors) // 2 * 2
        factors = np.concatenate([factors[1:even:2] @ factors[:even:2], factors[even:]])
    return total + float(np.log(np.abs(np.linalg.eigvals(np.nan_to_num(factors[0]))).max()))


def _periods(given: Field) -> tuple[float, float]:
    """Return the shortest period of any function in the equations, and the period that all of them share."""
    spec = given.spec
    read = spec.reads(*spec.dynamics.values())
    expressions = [*spec.dynamics.values(), *(expr for name, expr in spec.definitions.items() if name in read)]
    nodes = (node for expr in expressions for node in walk(expr))
    calls = (node for node in nodes if isinstance(node, Call) and node.function in _PERIODS)
    periods = sorted(filter(None, (_period(spec, call) for call in calls)))
    if periods:
        ratios = [Fraction(period / periods[0]).limit_denominator(_MOST_CYCLES) for period in periods]
        cycles = math.lcm(*(ratio.numerator for ratio in ratios))
        if cycles <= _MOST_CYCLES and _repeats(given, cycles * periods[0]):
            return periods[0], cycles * periods[0]
    raise NotApplicable(_NOT_PERIODIC)


def _period(spec: Spec, call: Call) -> float | None:
    """Return the period of this call in t, or None unless its argument is linear in t alone."""

    def value(expr: Expr, t: float) -> float:
        try:
            return float(evaluate(expr, spec.scope(spec.values() | {"t": t}, _UNROUNDED), _UNROUNDED))
        except (ArithmeticError, ValueError):
            return math.nan

    if spec.reads(call) & {*spec.states, *spec.controls}:
        return None
    first, middle, last = (value(call.parts[0], spec.start + t) for t in (0, 1e-3, 1))
    straight = last != first and math.isclose(middle - first, 1e-3 * (last - first), rel_tol=1e-6)
    if not straight:
        return None
    period_in_argument = _PERIODS[call.function] or value(call.parts[1], spec.start)
    return abs(period_in_argument / (last - first))


def _repeats(given: Field, period: float) -> bool:
    """Tell whether the rates have this period through the whole horizon, and for two periods at least."""
    start = given.spec.start
    end = max(given.spec.end, start + 2 * period)
    longer = Field(replace(given.spec, end=end, earliest_end=end), given.budget, given.controls)
    times = np.random.default_rng(0).uniform(start, end - period, 499)
    points = np.tile(given.samples(1), (499, 1))
    now = longer.evaluate(longer.system.equations.pointwise, points, times)[0]
    later = longer.evaluate(longer.system.equations.pointwise, points, times + period)[0]
    return bool((np.abs(later - now) <= 1e-7 * np.abs(now).max(axis=0)).all())


def _moves(own: Field, point: Array) -> bool:
    """Tell whether the point fails to be at rest at some time of the period."""
    times = np.random.default_rng(0).uniform(own.spec.start, own.spec.end, 97)
    rates, jacobians, _ = own.at(np.tile(point, (len(times), 1)), times)
    return bool((np.abs(rates) > 1e-10 * np.nan_to_num(np.abs(jacobians)) @ np.abs(point))[:, own.moving].any())


def _followed(own: Field, first: Array, times: Array) -> Array:
    """Return the states at the start, at these times, and a period on. No cost is summed, as it may be undefined."""
    spec = own.spec
    starts = zip(spec.states.items(), first.tolist(), strict=True)
    states = {name: replace(state, value=value) for (name, state), value in starts}
    bare = replace(spec, states=states, running=ZERO, terminal=ZERO, peaks=(), constraints={})
    plan = Plan.constant(spec.start, spec.end, own.controls)
    time = np.array([spec.start, *times, spec.end])
    try:
        return integrate(System(bare, own.budget), plan, 1e-11, time=time).states
    except OutOfBudget:
        raise
    except SolveError as error:
        raise NotApplicable(f"without infection, {error}; so there is no R0") from None


def _orbit(own: Field) -> Array:
    """Return the point at which the periodic trajectory without infection starts."""
    free = own.moving & ~own.infected
    point = find_disease_free(own).point
    if not _moves(own, point):
        return point
    point = all_susceptible(own) if own.spec.annotations.disease_free is None else point
    for _ in range(_SETTLING):
        point = np.where(free, _followed(own, point, np.empty(0))[-1], 0.0)
    sizes = np.maximum(np.abs(point[free]), 1e-6 * own.total)

    def point_at(scaled: Array) -> Array:
        trial = point.copy()
        trial[free] = scaled * sizes
        return trial

    def drift(scaled: Array) -> Array:
        trial = point_at(scaled)
        return np.asarray((_followed(own, trial, np.empty(0))[-1] - trial)[free] / sizes)

    found = least_squares(drift, point[free] / sizes, diff_step=np.full(len(sizes), 1e-6), gtol=1e-14, max_nfev=12)
    orbit = point_at(found.x)
    collapsed = (orbit[free] < 1e-3 * sizes)[sizes > 1e-3 * own.total].any()
    if np.abs(drift(found.x)).max() > 1e-7 or collapsed:
        raise NotApplicable("without infection a population grows or shrinks from season to season, so there is no R0")
    return orbit
