"""Read [fit], once the rest of the problem is known."""

import math
import re
from collections.abc import Mapping
from itertools import pairwise

from epicontrol._base import DATE, Faults, limits, nearest, quoted
from epicontrol._language import PER_COLUMN, POISSON, SINCE_LAST_ROW, Document, Expr, Number
from epicontrol._problem._names import CONSTANT, VARYING, Names
from epicontrol._problem._selection import selected
from epicontrol._spec import Fitting, Observed, Prior, Spec, Window, value_or_cause

_PRIOR = re.compile(r"(?P<log>log-?)?normal\s*\((?P<centre>[^,]+),(?P<spread>[^,]+)\)", re.IGNORECASE)


class FitReader:
    def __init__(self, spec: Spec, names: Names, faults: Faults) -> None:
        self._spec = spec
        self._names = names
        self._faults = faults
        self._values = spec.scope(spec.values())

    def fitting(self, table: Document, formulas: Mapping[str, tuple[Expr, ...]]) -> Fitting:
        if sum(len(entry["times"]) for entry in table["observe"].values()) > limits.INPUT_VALUES:
            self._faults.add("fit.observe", f"has more than the limit of {limits.INPUT_VALUES:,} values in all")
            self._faults.raise_any()
        observed = {name: self._observed(f"fit.observe.{name}", entry) for name, entry in table["observe"].items()}
        since = self._number("fit.since", table["since"]) if "since" in table else None
        until = self._number("fit.until", table["until"]) if "until" in table else None
        notes = tuple(table.get("notes", ()))
        bounds, priors = self._unknowns(table["estimate"])
        return Fitting(
            bounds=bounds,
            observed=observed,
            notes=notes,
            formulas=formulas,
            dated=table.get("dated", ""),
            until=until,
            priors=priors,
            noise_by_column=table.get("dispersion") == PER_COLUMN,
            since=since,
        )

    def _unknowns(self, estimate: Document) -> tuple[dict[str, Window], dict[str, Prior]]:
        """Return the bounds and the priors. A member's own entry takes the place of its family's."""
        declared = {**self._spec.parameters, **self._spec.states}
        members = {key: selected(self._spec, key, declared)[1] for key in estimate}
        bounds: dict[str, Window] = {}
        priors: dict[str, Prior | None] = {}
        for key in sorted(estimate, key=lambda key: -len(members[key])):
            place = f"fit.estimate.{key}"
            if not members[key]:
                hint = nearest(key, self._spec.bundles(declared))
                self._faults.add(place, f"there is no parameter or state {quoted(key)}{hint}")
            entry = estimate[key] if isinstance(estimate[key], Mapping) else {"bounds": estimate[key]}
            low, high = (self._number(place, given) for given in entry["bounds"])
            if low >= high:
                self._faults.add(place, f"[{low:g}, {high:g}] is reversed or empty; the lower value comes first")
            prior = self._prior(f"{place}.prior", entry["prior"], low) if "prior" in entry else None
            bounds |= dict.fromkeys(members[key], (low, high))
            priors |= dict.fromkeys(members[key], prior)
        if len(bounds) > limits.ESTIMATES:
            self._faults.add("fit.estimate", f"has more than the limit of {limits.ESTIMATES} unknowns")
        ordered = {name: bounds[name] for own in members.values() for name in own}
        ordered_priors = {name: priors[name] for name in ordered}
        return ordered, {name: prior for name, prior in ordered_priors.items() if prior}

    def _prior(self, place: str, text: str, lower_bound: float) -> Prior | None:
        found = _PRIOR.fullmatch(text.strip())
        if not found:
            self._faults.add(place, f'must be "lognormal(median, sigma)" or "normal(mean, sd)", not {quoted(text)}')
            return None
        prior = Prior(bool(found["log"]), self._number(place, found["centre"]), self._number(place, found["spread"]))
        if prior.spread <= 0:
            self._faults.add(place, "its second number is a standard deviation, and must be greater than 0")
        if prior.logarithmic and prior.centre <= 0:
            self._faults.add(place, "its first number is the median, not its logarithm, and must be greater than 0")
        if prior.logarithmic and lower_bound < 0:
            self._faults.add(place, "a lognormal prior allows no negative value, so the lower bound must be 0 or more")
        return prior

    def _observed(self, place: str, entry: Document) -> Observed:
        expr = self._names.expression(place, entry["value" if "value" in entry else "rate"], VARYING)
        times = [self._number(f"{place}.times", given) for given in entry["times"]]
        values = [math.nan if given == "" else self._number(f"{place}.values", given) for given in entry["values"]]
        backwards = [(earlier, later) for earlier, later in pairwise(times) if later <= earlier]
        if backwards:
            self._faults.add(f"{place}.times", "must rise, but {:g} is followed by {:g}".format(*backwards[0]))
        period = entry.get("period")
        if period is not None:
            period = math.inf if period == SINCE_LAST_ROW else self._number(f"{place}.period", period)
        if period is not None and period <= 0:
            self._faults.add(f"{place}.period", f'must be greater than 0, or "{SINCE_LAST_ROW}"')
        by_date = bool(self._spec.annotations.dates) and all(DATE.fullmatch(str(given)) for given in entry["times"])
        return Observed(
            expr=expr,
            is_rate="rate" in entry,
            cumulative=entry.get("cumulative", False),
            noise=entry.get("noise", POISSON),
            period=period,
            times=tuple(times),
            values=tuple(values),
            by_date=by_date,
            covers=entry.get("covers", ""),
            line_list=entry.get("line_list", False),
        )

    def _number(self, place: str, given: str | float) -> float:
        """Evaluate a formula of the parameters. If that fails, record the fault and return NaN."""
        faults_before = len(self._faults)
        formula = self._names.expression(place, given, CONSTANT)
        if len(self._faults) > faults_before:
            return math.nan
        value = formula.value if isinstance(formula, Number) else value_or_cause(formula, self._values)
        if isinstance(value, str):
            self._faults.add(place, value)
            return math.nan
        return value
