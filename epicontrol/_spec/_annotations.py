"""Annotations are all that a problem file says beside the problem itself. No optimum depends on them."""

from collections.abc import Mapping
from dataclasses import dataclass, field

from epicontrol._base import Dates
from epicontrol._language import Expr
from epicontrol._spec._parts import Window


@dataclass(frozen=True)
class Family:
    """A family is a name with groups, such as S[age]."""

    table: str
    axes: tuple[str, ...]
    members: dict[str, tuple[str, ...]]  # This gives each member's labels.
    keys: dict[str, str]  # This gives the key in the file that declares each member.


@dataclass(frozen=True)
class Observed:
    """This is a column of data, and the expression that it measures."""

    expr: Expr
    is_rate: bool  # A row is then the integral of the expression over a period.
    cumulative: bool
    noise: str
    period: float | None  # It is infinite for "since-last-row".
    times: tuple[float, ...]  # They rise.
    values: tuple[float, ...]  # An empty cell is NaN.
    by_date: bool = False  # The times were given as dates, not as numbers.
    covers: str = ""  # This is "week" or "month" if each time is the last day of one, which its row counts.
    line_list: bool = False  # Each value is the number of cases at its time, and other times have none.


@dataclass(frozen=True)
class Prior:
    """The unknown, or its logarithm, is normal with this median and this standard deviation."""

    logarithmic: bool
    centre: float
    spread: float


@dataclass(frozen=True)
class Fitting:
    """This is the table [fit] of a problem file."""

    bounds: Mapping[str, Window]  # These belong to the parameters and initial values that are estimated.
    observed: Mapping[str, Observed]
    notes: tuple[str, ...]  # These come from reading the table.
    # An estimate may set a number in the calendar, so each such number is kept as its formula, by its place.
    formulas: Mapping[str, tuple[Expr, ...]]
    dated: str = ""  # This says which end of its period a row's time is, if the file says so.
    until: float | None = None  # Later rows are left out.
    priors: Mapping[str, Prior] = field(default_factory=dict)
    noise_by_column: bool = False  # Each column then has its own k or sigma.
    since: float | None = None  # Earlier rows are left out.


@dataclass(frozen=True)
class Annotations:
    # The analysis reads these.
    new_infections: Mapping[str, Expr] = field(default_factory=dict)
    disease_free: Mapping[str, float] | None = None
    # The studies, the audit and the fit read these.
    effectiveness: Mapping[str, Expr] = field(default_factory=dict)
    claimed_costates: Mapping[str, Expr] = field(default_factory=dict)
    claimed_controls: Mapping[str, Expr] = field(default_factory=dict)
    fit: Fitting | None = None
    # The display reads these.
    dates: Dates | None = None
    groups: Mapping[str, tuple[str, ...]] = field(default_factory=dict)
    families: Mapping[str, Family] = field(default_factory=dict)

    @property
    def has_claims(self) -> bool:
        return bool(self.claimed_costates or self.claimed_controls)
