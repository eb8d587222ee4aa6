"""`Fit` holds the estimates with their evidence, and offers all that a user can do with them."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import asdict, dataclass, field
from functools import cached_property, partial
from typing import TYPE_CHECKING, Any

import numpy as np

from compare._fit._findings import Estimate, Series
from compare._store import PathLike, as_csv
from compare._studies import Study
from compare._verdict import AGREE, DISAGREE, TONES, UNCONFIRMED, decode_problem, encode_problem
from epicontrol import Problem, SolveError
from epicontrol._base import OutOfBudget, solving, stage, why_stopped
from epicontrol._display import Block, Cell, Heading, Json, Paragraph, Picture, Table, number
from epicontrol._fitting import Task, scaled_for
from epicontrol._numerics import Array
from epicontrol._problem import is_date, label_of, scenario_of, spec_of
from epicontrol._simulation import CONVERGED, FAILED, by_name, read_only
from indirect._fit import Resampled, resampled

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_CAPTIONS = {
    "data": "The data and the fit. The band holds 95 in 100 new observations, by the parametric bootstrap.",
    "residuals": "The deviance residuals. With the right model, 95 in 100 lie between the lines, in no pattern.",
    "profiles": "The profile likelihoods. Each 95% interval is where its curve lies under the line.",
}
_MEANINGS = {
    AGREE: "both methods reach this local optimum",
    UNCONFIRMED: "a local optimum by one method alone",
    DISAGREE: "the methods end at different fits, or a better one is known; trust neither",
    FAILED: "no method gave estimates that passed their replay",
}
_DOUBTED = "both methods reach this local optimum, but the notes give a reason to doubt it"
_MOST_OPTIMA = 5  # At most this many other local optima get a sentence each.
# These fields of a `Fit` are stored as they are.
_PLAIN = ("verdict", "methods", "observations", "notes", "negative_log_likelihood", "local_optima")


@dataclass(frozen=True, eq=False, repr=False)
class Fit(Study):
    """After `disagree` or `failed` there are no estimates, and `problem` and `draws` raise SolveError."""

    _KIND = "fit"
    _PLOTS = tuple(_CAPTIONS)
    _problem: Problem
    verdict: str
    methods: Mapping[str, Json]
    observations: int
    notes: tuple[str, ...]
    negative_log_likelihood: float | None = None
    estimates: Mapping[str, Estimate] = field(default_factory=dict)
    noise: Mapping[str, Estimate] = field(default_factory=dict)
    r0: Estimate | None = None
    local_optima: Sequence[Json] = ()
    _series: Mapping[str, Series] = field(default_factory=dict)
    _ridge: Array = field(default_factory=lambda: np.empty(0))  # These values fit as well as the estimates.
    _kept: Resampled | None = None  # A fit that was reopened from a folder has its draws here.

    @property
    def problem(self) -> Problem:  # type: ignore[override]
        """This is the problem with the estimates in place of the typed values."""
        if not self.estimates:
            raise SolveError(
                f"the fit ends in `{self.verdict}`: {'; '.join(self._reasons()) or _MEANINGS[self.verdict]}"
            )
        return self._problem

    @property
    def aic(self) -> float | None:
        cost = self.negative_log_likelihood
        return None if cost is None else 2 * (cost + len(self.estimates) + len(self.noise))

    @property
    def draws(self) -> Mapping[str, Array]:
        """These are each unknown's estimates from data simulated from this fit. They keep the correlations."""
        if not self.problem or not len(self._resampled.draws):
            cause = self._resampled.fault or "shooting cannot follow the model at its estimates"
            raise SolveError(f"there are no draws: {cause}")
        return by_name(self.estimates, read_only(self._resampled.draws))

    @cached_property
    def _resampled(self) -> Resampled:
        """Run the parametric bootstrap, unless its result was stored or there are no estimates."""
        if self._kept:
            return self._kept
        if not self.estimates:
            return Resampled(np.empty(0), np.empty(0))
        with solving() as budget, stage("draws"), np.errstate(all="ignore"):
            values = np.array([estimate.value for estimate in self.estimates.values()])
            try:
                return resampled(scaled_for(Task(self._problem, budget), values), values, self._ridge)
            except OutOfBudget:
                raise
            except Exception as error:
                return Resampled(np.empty(0), np.empty(0), why_stopped(error))

    def _late_warnings(self) -> list[str]:
        made = self._kept or vars(self).get("_resampled")  # Asking for the warnings does not start the refits.
        return [f"there are no draws and no band: {made.fault}"] if made and made.fault else []

    def _export(self, folder: PathLike) -> None:
        _ = self._resampled  # The draws come first, so that the JSON has any warning about them.
        super()._export(folder)

    def plot(self, what: str = "data") -> "Figure":
        """Draw the "data" against the fit, the "residuals", or the "profiles"."""
        return super().plot(what)

    def _trustworthy(self) -> bool:
        return bool(self.estimates)

    def _reasons(self) -> list[str]:
        return [
            f"{name}: {summary['message']}" for name, summary in self.methods.items() if summary["status"] != CONVERGED
        ]

    def _meaning(self) -> str:
        converged = [summary["status"] == CONVERGED for summary in self.methods.values()]
        doubted = self.verdict == UNCONFIRMED and sum(converged) > 1
        return _DOUBTED if doubted else _MEANINGS[self.verdict]

    def _data(self) -> Json:
        return {
            "problem": self._problem.name,
            "scenario": scenario_of(self._problem),
            "verdict": self.verdict,
            "negative_log_likelihood": self.negative_log_likelihood,
            "aic": self.aic,
            "observations": self.observations,
            "estimates": {
                name: _public(estimate) | self._as_dates(name, estimate) for name, estimate in self.estimates.items()
            },
            "r0": self.r0 and _public(self.r0),
            "noise": {"k": None, "sigma": None} | {name: _public(estimate) for name, estimate in self.noise.items()},
            "local_optima": self.local_optima,
            "methods": self.methods,
            "notes": self.notes,
            "warnings": [*self._problem.warnings, *self._late_warnings()],
        }

    def _as_dates(self, name: str, estimate: Estimate) -> Json:
        """Return the estimate and its interval as dates, or nothing if the unknown was not typed as a date."""
        dates = spec_of(self._problem).annotations.dates
        if not dates or not is_date(self._problem, name):
            return {}
        return {"date": dates.day_of(estimate.value), "dates": [*map(dates.day_of, estimate.interval or ())]}

    def _blocks(self) -> list[Block]:
        methods = [
            [
                name,
                number(summary["negative_log_likelihood"], 10),
                number(summary["replayed"], 10),
                f"{summary['seconds']:.2f}",
            ]
            for name, summary in self.methods.items()
        ]
        blocks: list[Block] = [Heading(f"Fit of {label_of(self._problem)}", 1)]
        if self.estimates:
            cost, aic = number(self.negative_log_likelihood, 10), number(self.aic, 7)
            blocks += [
                Table(
                    ["", "estimate", "95% interval", ""],
                    list(self._rows()),
                    "lrrl",
                    "The estimates, with profile likelihood intervals.",
                ),
                Paragraph(f"From {self.observations:,} observations: -log L = {cost}, AIC = {aic}."),
            ]
        lines = [*self._reasons(), *self._others(), *(f"Note: {note}." for note in self.notes)]
        lines += [f"Warning: {warning}." for warning in self._late_warnings()]
        profiled = any(estimate._profile for estimate in self.estimates.values())
        drawn = [what for what in _CAPTIONS if self.estimates and (profiled or what != "profiles")]
        return [
            *blocks,
            Table(["method", "-log L", "replayed", "seconds"], methods, "lr", "The fit by each method."),
            *map(Paragraph, lines),
            Paragraph(f"{self.verdict}: {self._meaning()}", TONES[self.verdict]),
            *(Picture(f"fit-{what}", _CAPTIONS[what], partial(self._draw, what)) for what in drawn),
        ]

    def _rows(self) -> Iterator[list[Cell]]:
        named = list(self.estimates.items())
        named += [(f"noise {name}", estimate) for name, estimate in self.noise.items()]
        if self.r0:
            named.append(("R0 of the model", self.r0))
        for name, estimate in named:
            value = self._as_dates(name, estimate).get("date") or number(estimate.value)
            yield [name, value, self._interval_text(name, estimate), _remark(name, estimate)]

    def _interval_text(self, name: str, estimate: Estimate) -> str:
        if estimate.identifiable is False or not estimate.interval:
            return "-"
        dates = spec_of(self._problem).annotations.dates if self._as_dates(name, estimate) else None
        written = dates.day_of if dates else partial(number, digits=5)
        return ", or ".join(
            f"{written(low)} to {written(high)}" for low, high in estimate.pieces or [estimate.interval]
        )

    def _others(self) -> Iterator[str]:
        for other in self.local_optima[:_MOST_OPTIMA]:
            values = ", ".join(f"{name} = {value:.4g}" for name, value in other["estimates"].items())
            yield f"Another local optimum has -log L = {other['negative_log_likelihood']:.7g}, at {values}."

    def _bands(self) -> dict[str, Array]:
        """Split the bootstrap's band by column of the data. Each part has the shape (2, rows): low and high."""
        ends = np.cumsum([len(series.time) for series in self._series.values()])[:-1]
        band = self._resampled.band
        return dict(zip(self._series, np.split(band, ends, axis=1), strict=True)) if len(band) else {}

    def _draw(self, what: str) -> "Figure":
        from compare._fit import _figures

        if what == "profiles":
            return _figures.profiles(self._problem, self.estimates, self.noise)
        if what == "residuals":
            return _figures.residuals(self._problem, self._series)
        return _figures.data(self._problem, self._series, self._bands())

    def _table(self) -> bytes:
        dates = spec_of(self._problem).annotations.dates
        bands = self._bands()
        rows = []
        for name, series in self._series.items():
            band = bands[name].tolist() if bands else [[None] * len(series.time)] * 2
            columns = [values.tolist() for values in (series.time, series.seen, series.fitted, series.residuals)]
            for time, *numbers in zip(*columns, *band, strict=True):
                when = [time, dates.day_of(time)] if dates else [time]
                rows.append([name, *when, *numbers])
        time_headers = ["t", "date"] if dates else ["t"]
        return as_csv(["column", *time_headers, "observed", "fitted", "residual", "low", "high"], rows)

    @classmethod
    def _file_names(cls) -> list[str]:
        return ["fit-draws.csv", *super()._file_names()]

    def _tables(self) -> dict[str, bytes]:
        """A problem that lacks its estimates is not written, lest it be run."""
        draws = self._resampled.draws.tolist()
        if not self.estimates:
            return {}
        files = {"fit-draws.csv": as_csv(list(self.estimates), draws)} if draws else {}
        return files | super()._tables()

    def _stored(self) -> Json:
        return {
            "problem": encode_problem(self._problem),
            **{key: getattr(self, key) for key in _PLAIN},
            "estimates": {name: asdict(estimate) for name, estimate in self.estimates.items()},
            "noise": {name: asdict(estimate) for name, estimate in self.noise.items()},
            "r0": self.r0 and asdict(self.r0),
            "series": self._series,
            "resampled": self._resampled,
        }

    @classmethod
    def _reopened(cls, stored: Mapping[str, Any]) -> "Fit":
        estimates = {name: Estimate._from_row(row) for name, row in stored["estimates"].items()}
        noise = {name: Estimate._from_row(row) for name, row in stored["noise"].items()}
        draws, band, *fault = stored["resampled"]
        return cls(
            decode_problem(stored["problem"]),
            **{key: _tuple_if_list(stored[key]) for key in _PLAIN},
            estimates=estimates,
            noise=noise,
            r0=stored["r0"] and Estimate._from_row(stored["r0"]),
            _series={name: Series.of_lists(lists) for name, lists in stored["series"].items()},
            _kept=Resampled(np.array(draws, dtype=float), np.array(band, dtype=float), *fault),
        )


def _tuple_if_list(value: Any) -> Any:
    return tuple(value) if isinstance(value, list) else value


def _public(estimate: Estimate) -> Json:
    return {key: value for key, value in asdict(estimate).items() if not key.startswith("_")}


def _remark(name: str, estimate: Estimate) -> str:
    if estimate.identifiable is False:
        return "not identifiable"
    if estimate.on_bound:
        return "on its bound"
    return "cut by its bound" if name in estimate.cut_by else ""
