"""Keep the declared names of a problem: what each is, where it may be used, and what it depends on."""

import math
import re
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import replace
from datetime import datetime
from functools import partial
from graphlib import CycleError, TopologicalSorter
from itertools import chain
from typing import Any

from epicontrol._base import DATE, Dates, Faults, date_text, fold, limits, nearest, quoted, unit_days
from epicontrol._language import (
    END_TIMES,
    UNRESERVED,
    ZERO,
    Document,
    Expr,
    ExpressionError,
    Number,
    Parsed,
    costate_name,
    multiplier_name,
    names_in,
    parse,
)
from epicontrol._problem._expansion import expanded, size_of, why_no_member
from epicontrol._problem._members import Members

_KINDS = {
    "parameters": "parameter", "inputs": "input", "states": "state", "controls": "control", "definitions": "definition",
}  # fmt: skip
CONSTANT = frozenset({"parameter"})
VARYING = frozenset({"parameter", "input", "state", "control", "definition", "time"})
CLAIMED = VARYING | {"costate", "multiplier"}


def _names_of_the_end(horizon: object, declared: frozenset[str]) -> frozenset[str]:
    """Return the names that mean the final time.

    A declared name, such as a parameter T, means it only if the horizon is typed to end at that name.
    """
    last = fold(str(horizon[-1] if isinstance(horizon, list) else horizon).strip())
    return (frozenset(END_TIMES) - declared) | (declared & {last})


class Names:
    """This parses expressions against the declarations, and records which names they use."""

    def __init__(self, document: Document, members: Members, faults: Faults) -> None:
        self._faults = faults
        self._members = members
        self._tokens = 0
        self._spelling: dict[str, str] = {}  # This gives the declared spelling of each folded name.
        self.kinds = {"t": "time", "pi": "pi", "π": "pi"}
        self.used: set[str] = set()
        self.warnings: list[str] = []
        self.dates, self._origin = _calendar(document)
        self._moving_start = _moving_start(document)
        for table, kind in _KINDS.items():
            for name in document.get(table, {}):
                self._declare(f"{table}.{name}", name, kind)
        self.kinds |= {costate_name(state): "costate" for state in document.get("states", {})}
        self.kinds |= {multiplier_name(name): "multiplier" for name in document.get("constraints", {})}
        # The parser sees names folded and without their indices. `bases` gives a declared name for each of those.
        bases = {fold(_base_of(name)): name for name in self._spelling.values()}
        self._respelled = tuple((key, _base_of(name)) for key, name in bases.items() if key != _base_of(name))
        self._varying = frozenset(key for key, name in bases.items() if self.kinds.get(name) != "parameter")
        self._declared = frozenset({*bases, "t", "pi", "π"})
        self._ends = _names_of_the_end(document.get("horizon"), self._declared)
        indexed_constraints: set[str] = set()
        if members.groups:
            indexed_constraints = {_base_of(name) for name in document.get("constraints", {}) if "[" in name}
        self._families = frozenset(map(fold, [*members.families, *(indexed_constraints - bases.keys())]))
        for base in members.families.keys() & self.kinds.keys():
            faults.add(f"{members.families[base].table}.{base}", f"{quoted(base)} is declared with groups and without")

    def calendar_from(self, start: float) -> Dates | None:
        """Give the calendar, once the time of the horizon's start is known. Warn if that decides the dates."""
        dates = self.dates and replace(self.dates, origin=start if self._origin else 0.0)
        if dates and self._moving_start:
            begins = f"start: the horizon begins at {quoted(self._moving_start)}"
            given = date_text(dates.start)
            if self._origin:
                cause = f"so {given} is the date of t = {start:g}, and t = 0 is on {dates.day_of(0)}"
            else:
                cause = f"which is estimated, so t = 0 is on {given}; without that estimate, all dates would move"
            self.warnings.append(f"{begins}, {cause}. To fix the date of t = 0, write `day_zero` in place of `start`")
        return dates

    def _declare(self, place: str, name: str, kind: str) -> None:
        earlier = self._spelling.setdefault(fold(name), name)
        if self.kinds.get(earlier, "pi") != "pi":
            self._faults.add(place, f"{quoted(name)} is the same name as the {self.kinds[earlier]} {quoted(earlier)}")
        self.kinds[name] = kind

    def declared(self, place: str, name: str, *kinds: str) -> str:
        """Return the declared spelling of `name`. Record a fault and return "" if it is of none of these kinds."""
        spelled = self._spelling.get(fold(name), "")
        if self.kinds.get(spelled) in kinds:
            return spelled
        known = [other for other, kind in self.kinds.items() if kind in kinds]
        self._faults.add(place, f"there is no {' or '.join(kinds)} {quoted(name)}{nearest(name, known)}")
        return ""

    def expression(self, place: str, given: str | float, allowed: frozenset[str], at_end: bool = False) -> Expr:
        if isinstance(given, str) and self.dates and not self._origin and DATE.fullmatch(given):
            with suppress(ValueError):  # A table has thousands of these, which need no parser.
                return Number(self.dates.time_of(datetime.fromisoformat(given)))
        if isinstance(given, str):
            return self.parsed(place, given, allowed, at_end=at_end).sides[0]
        if math.isinf(given):
            self._faults.add(place, "must be finite")
        return Number(float(given))

    def parsed(
        self, place: str, text: str, allowed: frozenset[str], relation: bool = False, at_end: bool = False
    ) -> Parsed:
        try:
            parsed = self.as_typed(place, text, relation, at_end)
            groups = self._members.groups
            written_out = 0
            if groups or "sum" in text:
                written_out = sum(size_of(side, groups) for side in parsed.sides)
            self._tokens += max(parsed.tokens, written_out)
        except ExpressionError as error:
            self._faults.add(place, str(error))
            return Parsed((ZERO, ZERO), "<=", (), 0)
        if self._tokens > limits.TOKENS:
            self._faults.add(place, f"the problem is past the limit of {limits.TOKENS:,} names, numbers and operators")
            self._faults.raise_any()
        if groups:
            sides = tuple(expanded(side, groups, getattr(text, "present", {})) for side in parsed.sides)
            parsed = parsed._replace(sides=sides, names=tuple(dict.fromkeys(chain(*map(names_in, sides)))))
        self.used.update(parsed.names)
        told = set()  # A family is named once.
        for name in parsed.names:
            if self.kinds.get(name) not in (*allowed, "pi") and _base_of(name) not in told:
                told.add(_base_of(name))
                self._faults.add(place, self._misuse(name, allowed))
        return parsed

    def as_typed(self, place: str, text: str, relation: bool = False, at_end: bool = False) -> Parsed:
        """Parse the text, and keep its indices and sums. Text that is evaluated `at_end` may have S(T) for S."""
        return self._parse(DATE.sub(partial(self._as_time, place), text), relation, at_end)

    def _as_time(self, place: str, date: re.Match[str]) -> str:
        if not self.dates:
            self.warnings.append(
                f"{place}: {date[0]} is read as a subtraction; a date needs `start` at the top of the file"
            )
            return date[0]
        try:
            return f"({self._origin}{self.dates.time_of(datetime.fromisoformat(date[0]))!r})"
        except ValueError:
            raise ExpressionError(f"{quoted(date[0])} is not a date; write year, month and day") from None

    def _parse(self, text: str, relation: bool, at_end: bool) -> Parsed:
        hides_a_function = "heaviside" in self._varying or not self._declared.isdisjoint(UNRESERVED)
        if not (self._families or hides_a_function):
            # Most text has no S(t), and is then found in the parser's cache whatever the problem's names.
            with suppress(ExpressionError):
                return parse(text, self._respelled, relation)
        ends = self._ends if at_end else frozenset()
        return parse(text, self._respelled, relation, self._varying, self._families, self._declared, ends)

    def _misuse(self, name: str, allowed: frozenset[str]) -> str:
        """Say why the name cannot be used where only these kinds are allowed."""
        kind = self.kinds.get(name)
        if kind in ("costate", "multiplier"):
            return f"{quoted(name)} can be used only under [claimed]"
        if kind:
            article = {"time": "the", "input": "an"}.get(kind, "a")
            return f"{quoted(name)} is {article} {kind}; only parameters can be used here"
        cause = why_no_member(name, self._members.groups, self._members.families)
        if cause:
            return cause
        if name.lower() in ("nan", "inf"):
            return f"{quoted(name)} is not a finite number"
        if name.startswith("multiplier(") and "multiplier" not in allowed:
            return f"{quoted(name)} needs a * before the bracket"
        if name == "e":
            return "unknown name `e`; write exp(x) for e^x"
        if name in self._ends and "time" in allowed:
            return f"unknown name {quoted(name)}; the time is `t`, which in `terminal` is the final time"
        known = dict.fromkeys(_base_of(other) for other, kind in self.kinds.items() if kind in allowed)
        return f"unknown name {quoted(name)}{nearest(name, known)}"

    def in_order(self, table: str, formulas: Mapping[str, Expr]) -> dict[str, Any]:
        """Sort the formulas so that each comes after those that it uses."""
        uses = {name: [used for used in names_in(expr) if used in formulas] for name, expr in formulas.items()}
        try:
            return {name: formulas[name] for name in TopologicalSorter(uses).static_order()}
        except CycleError as error:
            cycle = error.args[1][::-1]
            self._faults.add(f"{table}.{cycle[0]}", f"is defined in a cycle: {quoted(' -> '.join(cycle), 200)}")
            return {}


def _base_of(name: str) -> str:
    return name.partition("[")[0]


def _calendar(document: Document) -> tuple[Dates | None, str]:
    """Return the calendar, and as text what the horizon's start adds to the time of each date.

    `day_zero` is the date of t = 0. `start` is that of the horizon's start, unless that is a date itself or is
    estimated; then `start` too is the date of t = 0.
    """
    given = document.get("day_zero", document.get("start"))
    if given is None:
        return None, ""
    dates = Dates(datetime.fromisoformat(given), unit_days(document.get("time_unit", "")) or 1.0)
    first = _first_time(document)
    at_zero = "day_zero" in document or first == 0 or _is_date(document, first) or _is_estimated(document, first)
    return dates, "" if at_zero else f"({first}) + "


def _moving_start(document: Document) -> str:
    """Return the expression at which the horizon begins, if `start` depends on it; otherwise nothing."""
    first = _first_time(document)
    return first if "start" in document and isinstance(first, str) and not _is_date(document, first) else ""


def _first_time(document: Document) -> str | float:
    first: str | float = document["horizon"][0] if isinstance(document.get("horizon"), list) else 0
    return first


def _is_date(document: Document, formula: str | float) -> bool:
    typed = document.get("parameters", {}).get(str(formula).strip(), {}).get("value", formula)
    return bool(DATE.search(str(typed)))


def _is_estimated(document: Document, formula: object) -> bool:
    """Say whether the formula reads an unknown of the fit, directly or through other parameters."""
    parameters = document.get("parameters", {})
    pending = [formula]
    read: set[str] = set()
    while pending:
        names = set(re.findall(r"\w+", str(pending.pop()))) - read
        read |= names
        pending += [parameters[name]["value"] for name in names if name in parameters]
    return not read.isdisjoint(document.get("fit", {}).get("estimate", ()))
