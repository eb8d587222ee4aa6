"""Read [fit], once the rest of the problem is known."""

import math
from collections.abc import Mapping
from itertools import pairwise

from epicontrol._base import DATE, Faults, limits, nearest, quoted
from epicontrol._language import POISSON, SINCE_LAST_ROW, Document, Expr, Number
from epicontrol._problem._checks import value_or_cause
from epicontrol._problem._names import CONSTANT, VARYING, Names
from epicontrol._problem._selection import selected
from epicontrol._problem._spec import Fitting, Observed, Spec, Window


class FitReader:
    def __init__(self, spec: Spec, names: Names, faults: Faults) -> None:
        self._spec, self._names, self._faults = spec, names, faults
        self._values = spec.scope(spec.values())

    def fitting(self, table: Document, formulas: Mapping[str, tuple[Expr, ...]]) -> Fitting:
        if sum(len(entry["times"]) for entry in table["observe"].values()) > limits.INPUT_VALUES:
            self._faults.add("fit.observe", f"has more than the limit of {limits.INPUT_VALUES:,} values in all")
            self._faults.raise_any()
        observed = {name: self._observed(f"fit.observe.{name}", entry) for name, entry in table["observe"].items()}
        until = self._number("fit.until", table["until"]) if "until" in table else None
        notes = tuple(table.get("notes", ()))
        return Fitting(self._bounds(table["estimate"]), observed, notes, formulas, table.get("dated", ""), until)

    def _bounds(self, estimate: Document) -> dict[str, Window]:
        """A member's own bounds go before its family's."""
        declared, bounds = {**self._spec.parameters, **self._spec.states}, dict[str, Window]()
        members = {key: selected(self._spec, key, declared)[1] for key in estimate}
        for key in sorted(estimate, key=lambda key: -len(members[key])):
            place = f"fit.estimate.{key}"
            if not members[key]:
                hint = nearest(key, self._spec.bundles(declared))
                self._faults.add(place, f"there is no parameter or state {quoted(key)}{hint}")
            low, high = (self._number(place, given) for given in estimate[key])
            if low >= high:
                self._faults.add(place, f"[{low:g}, {high:g}] is reversed or empty; the lower value comes first")
            bounds |= dict.fromkeys(members[key], (low, high))
        if len(bounds) > limits.ESTIMATES:
            self._faults.add("fit.estimate", f"has more than the limit of {limits.ESTIMATES} unknowns")
        return {name: bounds[name] for own in members.values() for name in own}

    def _observed(self, place: str, entry: Document) -> Observed:
        expr = self._names.expression(place, entry["value" if "value" in entry else "rate"], VARYING)
        times = [self._number(f"{place}.times", given) for given in entry["times"]]
        values = [math.nan if given == "" else self._number(f"{place}.values", given) for given in entry["values"]]
        if backwards := [(earlier, later) for earlier, later in pairwise(times) if later <= earlier]:
            self._faults.add(f"{place}.times", "must rise, but {:g} is followed by {:g}".format(*backwards[0]))
        period = entry.get("period")
        if period is not None:
            period = math.inf if period == SINCE_LAST_ROW else self._number(f"{place}.period", period)
        if period is not None and period <= 0:
            self._faults.add(f"{place}.period", f'must be greater than 0, or "{SINCE_LAST_ROW}"')
        kind = ("rate" in entry, entry.get("cumulative", False), entry.get("noise", POISSON))
        by_date = bool(self._spec.dates) and all(DATE.fullmatch(str(given)) for given in entry["times"])
        layout = (by_date, entry.get("covers", ""), entry.get("line_list", False))
        return Observed(expr, *kind, period, tuple(times), tuple(values), *layout)

    def _number(self, place: str, given: str | float) -> float:
        known = len(self._faults)
        formula = self._names.expression(place, given, CONSTANT)
        if len(self._faults) > known:
            return math.nan
        value = formula.value if isinstance(formula, Number) else value_or_cause(formula, self._values)
        if isinstance(value, str):
            self._faults.add(place, value)
            return math.nan
        return value
