"""Read a tidy document into a `Spec`: first every expression is parsed, then the constants are evaluated."""

import math
from collections.abc import Callable, Mapping
from dataclasses import replace
from itertools import pairwise
from typing import Any

from epicontrol._base import Faults, limits, one_line
from epicontrol._language import Document, Expr, Number
from epicontrol._problem._fit import FitReader
from epicontrol._problem._members import Members
from epicontrol._problem._names import CLAIMED, CONSTANT, VARYING, Names
from epicontrol._spec import (
    Annotations,
    Constraint,
    Control,
    Event,
    Input,
    Quantity,
    Spec,
    State,
    Window,
    value_or_cause,
)

_INFINITIES = {"inf": math.inf, "+inf": math.inf, "-inf": -math.inf, "∞": math.inf, "-∞": -math.inf}


class Reader:
    def __init__(self, document: Document, faults: Faults) -> None:
        self._faults = faults
        self._members = Members(document, faults)
        self._document = self._members.flat()
        for table, limit in (("states", limits.STATES), ("controls", limits.CONTROLS)):
            if len(self._document.get(table, {})) > limit:
                faults.add(f"[{table}]", f"has more than the limit of {limit:,} {table}")
                faults.raise_any()
        self.names = Names(self._document, self._members, faults)
        self._values = {"pi": math.pi, "π": math.pi}
        self._formulas: dict[tuple[str, Any], Expr] = {}  # Each constant is kept parsed, by its place and its text.

    def spec(self) -> Spec:
        model = self._model()
        annotations = self._annotations()
        self._parse_constants()
        self._faults.raise_any()
        parameters = self._parameters()
        start, earliest_end, end = self._horizon(self._document["horizon"])
        controls = {name: self._control(name, end - start) for name in self._table("controls")}
        constraints = {name: self._with_times(name, each) for name, each in model.pop("constraints").items()}
        jumps = model.pop("events")
        events = {
            name: Event(self._times(f"events.{name}", entry), jumps[name])
            for name, entry in self._table("events").items()
        }
        inputs = {name: self._input(name) for name in self._table("inputs")}
        spec = Spec(
            start=start,
            end=end,
            earliest_end=earliest_end,
            parameters=parameters,
            states={
                name: State(**vars(self._quantity("states", name, "initial"))) for name in self._document["states"]
            },
            controls=controls,
            constraints=constraints,
            inputs=inputs,
            events=events,
            annotations=replace(
                annotations,
                groups=self._members.groups,
                families=self._members.families,
                dates=self.names.calendar_from(start),
                disease_free=self._disease_free(),
            ),
            **model,
        )
        self._faults.raise_any()
        return self._with_fit(spec) if "fit" in self._document else spec

    def _with_fit(self, spec: Spec) -> Spec:
        """Add [fit], with the formulas of those numbers in the calendar that an estimate may set."""
        horizon = self._document["horizon"]
        typed = {"horizon": horizon[:1] if isinstance(horizon, list) else []}
        for table, key in (("inputs", "times"), ("inputs", "values"), ("events", "at"), ("controls", "off")):
            for name, entry in self._table(table).items():
                if key in entry:
                    typed[f"{table}.{name}.{key}"] = [entry[key]] if key == "off" else entry[key]
        formulas = {place: tuple(self._formulas[place, given] for given in items) for place, items in typed.items()}
        fit = FitReader(spec, self.names, self._faults).fitting(self._document["fit"], formulas)
        self._faults.raise_any()
        return spec.annotated(fit=fit)

    def _table(self, title: str) -> Mapping[str, Any]:
        outer, _, inner = title.partition(".")
        table: Mapping[str, Any] = self._document.get(outer, {})
        return table.get(inner, {}) if inner else table

    def _model(self) -> dict[str, Any]:
        """Parse the model, the objective and the constraints. The keys are fields of `Spec`; no times are read yet."""
        objective = {"running": 0, "terminal": 0} | dict(self._table("objective"))
        if "objective" in self._document and not {"running", "terminal", "peak"} & set(self._table("objective")):
            self._faults.add("[objective]", "needs `running`, `terminal` or `peak`")
        infected = [self.names.declared("infected", name, "state") for name in self._document.get("infected", [])]
        return {
            "infected": tuple(dict.fromkeys(infected)),
            "definitions": self.names.in_order("definitions", self._expressions("definitions")),
            "dynamics": self._dynamics(),
            "running": self.names.expression("objective.running", objective["running"], VARYING),
            "terminal": self.names.expression("objective.terminal", objective["terminal"], VARYING, at_end=True),
            "peaks": self._peaks(objective),
            "has_objective": "objective" in self._document,
            "events": {name: self._jumps(name, entry) for name, entry in self._table("events").items()},
            "sign": -1 if objective.get("sense") == "maximize" else 1,
            "constraints": {name: self._constraint(name, entry) for name, entry in self._table("constraints").items()},
        }

    def _peaks(self, objective: Mapping[str, Any]) -> tuple[Expr, ...]:
        if "peak" not in objective:
            return ()
        return (self.names.expression("objective.peak", objective["peak"], VARYING),)

    def _annotations(self) -> Annotations:
        """Parse the annotations that are expressions."""
        return Annotations(
            new_infections=self._expressions("new_infections", "state"),
            effectiveness=self._expressions("effectiveness"),
            claimed_costates=self._expressions("claimed.costates", "state", CLAIMED),
            claimed_controls=self._expressions("claimed.controls", "control", CLAIMED),
        )

    def _expressions(self, title: str, key_kind: str = "", allowed: frozenset[str] = VARYING) -> dict[str, Expr]:
        """Parse a table of expressions. If `key_kind` is given, each key must be a declared name of that kind."""
        expressions = {}
        for key, given in self._table(title).items():
            name = self.names.declared(f"{title}.{key}", key, key_kind) if key_kind else key
            expressions[name] = self.names.expression(f"{title}.{key}", given, allowed)
        return expressions

    def _dynamics(self) -> dict[str, Expr]:
        rates = self._expressions("dynamics", "state")
        for state in self._table("states"):
            if state not in rates and "dynamics" in self._document:
                self._faults.add(f"states.{state}", "has no equation under [dynamics]")
        return {state: rates[state] for state in self._table("states") if state in rates}

    def _constraint(self, name: str, entry: Mapping[str, str]) -> Constraint:
        kind, text = next(iter(entry.items()))
        parsed = self.names.parsed(f"constraints.{name}", text, VARYING, relation=True, at_end=kind == "terminal")
        return Constraint(kind, parsed.sides[0], parsed.relation, parsed.sides[1], one_line(text))

    def _jumps(self, name: str, entry: Mapping[str, Any]) -> dict[str, Expr]:
        place = f"events.{name}"
        return {
            self.names.declared(place, key, "state"): self.names.expression(f"{place}.{key}", given, VARYING)
            for key, given in entry.items()
            if key != "at"
        }

    def _parse_constants(self) -> None:
        self._parse("horizon", self._document.get("horizon", 1))
        for table in ("parameters", "states", "controls"):
            for name, entry in self._table(table).items():
                for key in sorted(entry.keys() - {"label", "unit", "source"}):
                    is_main = key in ("value", "initial") and table != "controls"
                    place = f"{table}.{name}" if is_main else f"{table}.{name}.{key}"
                    self._parse(place, entry[key], infinite=key in ("bounds", "during"))
        for table, keys in (("inputs", {"times", "values"}), ("events", {"at"}), ("constraints", {"at", "during"})):
            for name, entry in self._table(table).items():
                for key in sorted(keys & entry.keys()):
                    self._parse(f"{table}.{name}.{key}", entry[key], infinite=key == "during")
        for name, given in self._table("disease_free").items():
            self.names.declared(f"disease_free.{name}", name, "state")
            self._parse(f"disease_free.{name}", given)
        for scenario, overrides in self._table("scenarios").items():
            for name, given in overrides.items():
                if not is_horizon(name, self._document):
                    self.names.declared(f"scenarios.{scenario}", name, "parameter", "state")
                self._parse(f"scenarios.{scenario}.{name}", given)
        formulas = {
            name: self._formulas[f"parameters.{name}", entry["value"]]
            for name, entry in self._table("parameters").items()
        }
        self._parameter_order = self.names.in_order("parameters", formulas)

    def _parse(self, place: str, given: Any, infinite: bool = False) -> None:
        """Parse and keep a constant, or each one in a list or table. It may be infinite only if `infinite` is set."""
        if isinstance(given, list | dict):
            items = given.values() if isinstance(given, dict) else given
            for item in items:
                self._parse(place, item, infinite)
            return
        word = str(given).strip().lower().replace("−", "-")
        if infinite and word in _INFINITIES and self.names.kinds.get(str(given).strip()) != "parameter":
            self._formulas[place, given] = Number(_INFINITIES[word])
        else:
            self._formulas[place, given] = self.names.expression(place, given, CONSTANT)

    def _constant(self, place: str, given: str | float) -> float:
        """Evaluate a parsed constant. If that fails, record the fault and return NaN."""
        formula = self._formulas[place, given]
        value = formula.value if isinstance(formula, Number) else value_or_cause(formula, self._values)
        if isinstance(value, str):
            self._faults.add(place, value)
            return math.nan
        return value

    def _interval(self, place: str, given: list[Any], ordered: Callable[[float, float], bool]) -> tuple[float, float]:
        low, high = (self._constant(place, item) for item in given)
        if not (math.isnan(low) or math.isnan(high)) and not ordered(low, high):
            self._faults.add(place, f"[{low:g}, {high:g}] is reversed or empty; the lower value comes first")
        return low, high

    def _parameters(self) -> dict[str, Quantity]:
        for name in self._parameter_order:
            self._values[name] = self._constant(f"parameters.{name}", self._table("parameters")[name]["value"])
        return {name: self._quantity("parameters", name, "value") for name in self._table("parameters")}

    def _quantity(self, table: str, name: str, key: str) -> Quantity:
        place = f"{table}.{name}"
        entry = self._table(table)[name]
        value = self._values[name] if table == "parameters" else self._constant(place, entry[key])
        span = self._interval(f"{place}.range", entry["range"], lambda a, b: a <= b) if "range" in entry else None
        label, unit, source = (entry.get(word, "") for word in ("label", "unit", "source"))
        return Quantity(value, self._formulas[place, entry[key]], label, unit, span, source)

    def _horizon(self, given: Any) -> tuple[float, float, float]:
        """Return the start, the earliest end and the latest end."""
        if isinstance(given, list):
            start, end = self._interval("horizon", given, lambda a, b: a < b and math.isfinite(b - a))
            return start, end, end
        if isinstance(given, dict):
            earliest, end = self._interval("horizon", [given["min"], given["max"]], lambda a, b: a <= b)
        else:
            earliest = end = self._constant("horizon", given)
        if earliest < 0 or end <= 0:
            self._faults.add("horizon", f"must be greater than 0, not {earliest:g}")
        return 0.0, earliest, end

    def _control(self, name: str, duration: float) -> Control:
        place = f"controls.{name}"
        entry = self._table("controls")[name]
        lower, upper = self._interval(
            f"{place}.bounds", entry["bounds"], lambda a, b: a <= b and a != math.inf and b != -math.inf
        )
        off, hold, max_change, initial = (
            self._constant(f"{place}.{key}", entry[key]) if key in entry else None
            for key in ("off", "hold", "max_change", "initial")
        )
        if hold is not None and hold <= 0:
            self._faults.add(f"{place}.hold", f"must be greater than 0, not {hold:g}")
        elif hold is not None and duration / hold > limits.HOLD_PERIODS:
            self._faults.add(f"{place}.hold", f"gives more than the limit of {limits.HOLD_PERIODS:,} periods")
        low, high = (self._formulas[f"{place}.bounds", bound] for bound in entry["bounds"])
        return Control(
            lower=lower,
            upper=upper,
            bound_formulas=(low, high),
            off=off or 0.0,
            hold=hold,
            label=entry.get("label", ""),
            unit=entry.get("unit", ""),
            during=self._window(place, entry),
            max_change=max_change,
            initial=initial,
        )

    def _window(self, place: str, entry: Mapping[str, Any]) -> Window | None:
        return self._interval(f"{place}.during", entry["during"], lambda a, b: a <= b) if "during" in entry else None

    def _times(self, place: str, entry: Mapping[str, Any]) -> tuple[float, ...]:
        return tuple(sorted({self._constant(f"{place}.at", given) for given in entry["at"]}))

    def _with_times(self, name: str, constraint: Constraint) -> Constraint:
        place = f"constraints.{name}"
        entry = self._table("constraints")[name]
        at = self._times(place, entry) if "at" in entry else None
        return replace(constraint, at=at, during=self._window(place, entry))

    def _input(self, name: str) -> Input:
        place = f"inputs.{name}"
        entry = self._table("inputs")[name]
        times = tuple(self._constant(f"{place}.times", given) for given in entry["times"])
        values = tuple(self._constant(f"{place}.values", given) for given in entry["values"])
        backwards = [(earlier, later) for earlier, later in pairwise(times) if later < earlier]
        if len(times) != len(values):
            self._faults.add(place, f"has {len(times)} times and {len(values)} values; give one value for each time")
        elif backwards:
            self._faults.add(f"{place}.times", "must rise, but {:g} is followed by {:g}".format(*backwards[0]))
        linear = entry.get("between") == "linear"
        return Input(times, values, linear, entry.get("label", ""), entry.get("unit", ""))

    def _disease_free(self) -> dict[str, float] | None:
        given = {
            self.names.declared("disease_free", name, "state"): self._constant(f"disease_free.{name}", value)
            for name, value in self._table("disease_free").items()
        }
        if not given:
            return None
        return dict.fromkeys(self._table("states"), 0.0) | given


def is_horizon(name: str, document: Document) -> bool:
    """Say whether an override's name means the horizon. Capitals do not matter, unless that spelling is declared."""
    declared = name in document.get("parameters", {}) or name in document.get("states", {})
    return name.lower() == "horizon" and not declared
