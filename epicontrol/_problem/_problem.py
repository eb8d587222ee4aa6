"""A `Problem` is an immutable, checked optimal control problem. These functions load one and look inside it."""

import os
import stat
from collections.abc import Callable, Collection, Iterable, Mapping
from datetime import date, datetime
from functools import cache, partial
from pathlib import Path
from types import MappingProxyType
from typing import Any, NoReturn

from epicontrol._base import DATE, Faults, ProblemError, limits, nearest, one_line, quoted
from epicontrol._language import Document, Files, Lines, Tidier, encoding_doubts, inline, read_document, to_text
from epicontrol._problem._checks import checked, find_warnings
from epicontrol._problem._reader import Reader, is_horizon
from epicontrol._problem._selection import selected, value_for, with_entries
from epicontrol._sbml import is_xml, read_sbml
from epicontrol._spec import Consumer, Spec, negative_start_warnings, with_roles


class Problem:
    """A problem is a model with its objective. Get one from `load`, `Problem.from_dict` or the catalog."""

    __slots__ = ("_document", "_origin", "_scenario", "_spec", "_warnings")
    _document: Document
    _origin: str | None
    _scenario: str | None
    _spec: Spec
    _warnings: tuple[str, ...]

    def __init__(self) -> None:
        raise TypeError("get a Problem from load(path), Problem.from_dict(...) or the catalog")

    @classmethod
    def from_dict(cls, document: Mapping[str, Any]) -> "Problem":
        """Build a problem from the structure of a problem file. A `file` in it is relative to the working folder."""
        return _build(document, None, None, files=partial(table_in, Path()))

    @property
    def name(self) -> str:
        return str(self._document["name"])

    @property
    def title(self) -> str:
        return str(self._document.get("title", ""))

    @property
    def source(self) -> str:
        return str(self._document.get("source", ""))

    @property
    def time_unit(self) -> str:
        return str(self._document.get("time_unit", ""))

    @property
    def horizon(self) -> tuple[float, float]:
        """These are the start and the end. If the end is free, it is the latest one."""
        return self._spec.start, self._spec.end

    @property
    def parameters(self) -> Mapping[str, float]:
        return MappingProxyType(self._spec.values())

    @property
    def states(self) -> Mapping[str, float]:
        """This gives each state's initial value."""
        return MappingProxyType({name: state.value for name, state in self._spec.states.items()})

    @property
    def controls(self) -> Mapping[str, tuple[float, float]]:
        """This gives each control's bounds."""
        return MappingProxyType({name: (u.lower, u.upper) for name, u in self._spec.controls.items()})

    @property
    def infected(self) -> tuple[str, ...]:
        return self._spec.infected

    @property
    def scenarios(self) -> tuple[str, ...]:
        return tuple(self._document.get("scenarios", {}))

    @property
    def warnings(self) -> tuple[str, ...]:
        """These name what is allowed but looks like a slip."""
        return self._warnings

    def replace(self, values: Mapping[str, Any] | None = None, /, **named: Any) -> "Problem":
        """Return a copy with other parameters, initial values or `horizon`. What is defined from them follows."""
        if not isinstance(values, Mapping | None):
            raise ProblemError("replace takes name=value arguments, or a mapping of names to values")
        return self._overridden({**(values or {}), **named}, self._scenario)

    def scenario(self, name: str) -> "Problem":
        """Return a copy with the overrides of one of the file's scenarios."""
        if name not in self.scenarios:
            raise self._unknown("scenario", name, self.scenarios)
        return self._overridden(self._document["scenarios"][name], name)

    def only(self, *controls: str) -> "Problem":
        """Return a copy in which every other control is fixed at its `off` value."""
        kept = spelled_controls(self, controls)
        entries = self._document.get("controls", {})
        for members in self._spec.bundles(name for name in self.controls if name not in kept).values():
            entries = with_entries(self._spec, entries, members, lambda entry, _: _switched_off(entry))
        return _build(self._document | {"controls": entries}, self._origin, self._scenario)

    def to_toml(self) -> str:
        """Return the text of a problem file that loads as an equal problem."""
        return to_text(self._document)

    def _overridden(self, overrides: Mapping[str, Any], scenario: str | None) -> "Problem":
        """Apply the overrides. A member's own value wins over its family's, in whichever order they are given."""
        document = dict(self._document)
        spec = self._spec
        warnings = []
        found = [(*selected_quantities(self, given), value) for given, value in overrides.items()]
        for name, members, value in sorted(found, key=lambda each: -len(each[1])):
            if name == "horizon":
                document["horizon"] = value
                if spec.start != 0 and not isinstance(value, list | tuple):
                    warnings.append(f"horizon: now starts at 0, not {spec.start:g}; give [start, end] to keep it")
                continue
            title, key = ("parameters", "value") if members[0] in spec.parameters else ("states", "initial")
            change = partial(_with_value, key, partial(value_for, spec, name, value))
            document[title] = with_entries(spec, document[title], members, change)
        return _build(document, self._origin, scenario, *warnings)

    def _selected(self, kind: str, given: object, declared: Collection[str]) -> tuple[str, list[str]]:
        name, members = selected(self._spec, given, declared)
        if not members:
            raise self._unknown(kind, given, tuple(declared if "[" in name else self._spec.bundles(declared)))
        return name, members

    def _unknown(self, kind: str, name: object, known: tuple[str, ...]) -> ProblemError:
        return ProblemError(
            f"{self._origin or self.name}: there is no {kind} {quoted(name)}{nearest(str(name), known)}"
        )

    def __setattr__(self, name: str, value: object) -> NoReturn:
        raise AttributeError("a Problem is immutable; use replace(...)")

    def __delattr__(self, name: str) -> NoReturn:
        raise AttributeError("a Problem is immutable")

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Problem) and self._document == other._document

    def __hash__(self) -> int:
        return hash((self.name, frozenset(self.parameters.items())))

    def __reduce__(self) -> tuple[Any, ...]:
        return _build, (self._document, self._origin, self._scenario)

    def __repr__(self) -> str:
        states, controls = (", ".join(self._spec.bundles(names)) for names in (self.states, self.controls))
        return f"<Problem {label_of(self)}: states {states}; controls {controls}; t in {list(self.horizon)}>"


def _with_value(key: str, value: Callable[[str | None], Any], entry: Document, member: str | None) -> Document:
    return entry | {key: value(member)}


def _switched_off(entry: Document) -> Document:
    kept = {key: value for key, value in entry.items() if key not in ("during", "initial", "max_change")}
    return kept | {"bounds": [entry.get("off", 0)] * 2}


def _no_files(name: str) -> bytes:
    raise OSError(0, "no table is read here")


def table_in(folder: Path, name: str) -> bytes:
    """Read a table that a problem names.

    The name may have backslashes, if the problem comes from Windows.
    Only a regular file is read, since a pipe or a device would never end.
    """
    path = folder / name
    if not path.exists():
        path = folder / name.replace("\\", "/")
    if not stat.S_ISREG(path.stat().st_mode):
        raise OSError(0, "it is not a file")
    if path.stat().st_size > limits.TABLE_BYTES:
        raise OSError(0, f"it is larger than the limit of {limits.TABLE_BYTES:,} bytes")
    return path.read_bytes()


def _build(
    given: Mapping[str, Any],
    origin: str | None,
    scenario: str | None,
    *warnings: str,
    files: Files = _no_files,
    lines: Lines | None = None,
) -> Problem:
    faults = Faults(origin, lines.of if lines else None)
    tidier = Tidier(faults, cache(files))
    document = tidier.document(given)
    document.setdefault("name", one_line(Path(origin or "").stem) or "problem")
    reader = Reader(document, faults)
    spec = with_roles(checked(reader.spec(), faults))
    problem = object.__new__(Problem)
    found = (
        *warnings,
        *dict.fromkeys(tidier.warnings),
        *dict.fromkeys(reader.names.warnings),
        *find_warnings(spec, reader.names.used),
        *negative_start_warnings(spec),
    )
    for slot, value in zip(Problem.__slots__, (document, origin, scenario, spec, found), strict=True):
        object.__setattr__(problem, slot, value)
    return problem


def load(path: str | os.PathLike[str]) -> Problem:
    """Read a problem file. With the extra `sbml`, the file may also be a model in SBML."""
    try:
        with Path(path).open("rb") as file:
            data = file.read(limits.SBML_BYTES + 1)
    except (OSError, ValueError) as error:
        cause = "it is a folder" if os.path.isdir(path) else getattr(error, "strerror", error)  # noqa: PTH112
        raise ProblemError(f"{path}: cannot be read: {cause}") from None
    return from_bytes(data, str(path), files=partial(table_in, Path(path).parent))


def from_bytes(data: bytes, origin: str | None, scenario: str | None = None, files: Files = _no_files) -> Problem:
    if is_xml(data):
        document, notes = read_sbml(data, origin)
        return _build(document, origin, scenario, *dict.fromkeys(notes))
    return _build(read_document(data, origin), origin, scenario, *encoding_doubts(data), files=files, lines=Lines(data))


def spec_of(problem: Problem) -> Spec:
    if not isinstance(problem, Problem):
        raise ProblemError(f"expected a Problem, not {quoted(problem)}; get one from load(path) or the catalog")
    return problem._spec


def spec_for(consumer: Consumer, problem: Problem) -> Spec:
    """Return the problem's spec, unless it has a feature that the consumer does not support."""
    spec = spec_of(problem)
    refusal = consumer.refusal(spec.features)
    if refusal:
        raise ProblemError(f"{label_of(problem)}: {refusal}")
    return spec


def solvable_spec(problem: Problem, consumer: Consumer) -> Spec:
    """Do as `spec_for` does, for a consumer that needs something to optimise."""
    spec = spec_for(consumer, problem)
    parts = {
        "[controls], such as u = { bounds = [0, 1] }": spec.controls,
        '[objective], such as running = "I + 100*u^2"': spec.has_objective,
    }
    missing = [part for part, present in parts.items() if not present]
    if missing:
        raise ProblemError(
            f"{problem._origin or problem.name}: there is nothing to optimise yet; add {', and '.join(missing)}. "
            "As it is, the model can be simulated and analysed: use `simulate` or `analyze`"
        )
    return spec


def members_of(problem: Problem, kind: str, names: Iterable[str], declared: Collection[str]) -> list[str]:
    """Return the declared names that these stand for. A family's name stands for all its members."""
    return list(dict.fromkeys(member for name in names for member in problem._selected(kind, name, declared)[1]))


def spelled_controls(problem: Problem, names: Iterable[str]) -> set[str]:
    return set(members_of(problem, "control", names, problem.controls))


def selected_quantities(problem: Problem, name: str) -> tuple[str, list[str]]:
    """Return the declared spelling and the members of a name that `replace` can set."""
    if is_horizon(str(name), problem._document):
        return "horizon", ["horizon"]
    spec = problem._spec
    return problem._selected("parameter or state", name, {**spec.parameters, **spec.states, "horizon": None})


def as_typed(problem: Problem, *tables: str) -> dict[str, str]:
    """Return the values that `replace` can set, as text that `read_value` reads back.

    If no tables are named, these are the horizon, the parameters and the initial values.
    """
    document = problem._document
    values = {} if tables else {"horizon": document["horizon"]}
    for title in tables or ("parameters", "states"):
        values |= {name: entry.get("value", entry.get("initial")) for name, entry in document.get(title, {}).items()}
    return {name: value if isinstance(value, str) else inline(value) for name, value in values.items()}


def document_of(problem: Problem) -> Document:
    return problem._document


def model_alone(problem: Problem) -> Problem:
    """Return the problem without the parts that only a solve needs, as other parameter values could contradict them."""
    left_out = ("objective", "constraints", "scenarios", "claimed", "effectiveness")
    document = {key: table for key, table in problem.only()._document.items() if key not in left_out}
    fit = document.get("fit")
    if fit:  # The data are dropped, or they would be read again at each `replace`.
        document["fit"] = fit | {"observe": {"none": {"value": 0, "times": [0], "values": [0]}}}
    return _build(document, problem._origin, problem._scenario)


def as_time(problem: Problem, value: Any) -> Any:
    """Convert a date to the model's time. Return anything else as it is."""
    dates = problem._spec.annotations.dates
    text = value.isoformat() if isinstance(value, date) else str(value)
    if not DATE.fullmatch(text):
        return value
    if dates is None:
        raise ProblemError(f"{quoted(text)} is a date, which needs `start` at the top of the problem")
    try:
        return dates.time_of(datetime.fromisoformat(text))
    except ValueError:
        raise ProblemError(f"{quoted(text)} is not a date; write year, month and day") from None


def is_date(problem: Problem, name: str) -> bool:
    """Say whether this parameter, or the horizon, is typed as a date."""
    return problem._spec.annotations.dates is not None and bool(DATE.fullmatch(as_typed(problem).get(name, "")))


def scenario_of(problem: Problem) -> str | None:
    return problem._scenario


def label_of(problem: Problem) -> str:
    return f"{problem.name}/{problem._scenario}" if problem._scenario else problem.name
