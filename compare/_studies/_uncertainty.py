"""`uncertainty`: how the optimum and the nominal plan fare over the parameters' ranges."""

from collections.abc import Iterator, Mapping, Sequence
from concurrent.futures import Executor
from dataclasses import dataclass
from functools import cached_property, partial
from typing import TYPE_CHECKING

import numpy as np

from compare._commands import COMMANDS
from compare._store import PathLike
from compare._studies._prcc import Correlation, prcc
from compare._studies._sampled import Sampled
from compare._studies._sampling import FRACTIONS, OUTPUTS, Campaign, Given, describe_draws, drawn
from compare._verdict import DEFAULT_METHODS, Settings, compared, reasons
from epicontrol import Problem, SolveError
from epicontrol._display import Block, Cell, Heading, Json, Paragraph, Picture, Table, number, wholes
from epicontrol._numerics import Array
from epicontrol._problem import label_of, spec_of
from epicontrol._simulation import describe_effects

if TYPE_CHECKING:
    from matplotlib.figure import Figure

PERCENTILES = (5, 25, 50, 75, 95)
TITLES = {"r0": "R0", "objective": "objective", "burden": "burden"}


@dataclass(frozen=True, eq=False, repr=False)
class Uncertainty(Sampled):
    _KIND = "uncertainty"
    _PLOTS = ("controls", "states", "prcc", "regret")

    @cached_property
    def prcc(self) -> Mapping[str, Mapping[str, Correlation | None]]:
        """For "r0", "objective" and "burden", by parameter: (value, low, high), with the 95% confidence interval."""
        found = {}
        for output in TITLES:
            rows = np.array(
                [[*s.values.values(), getattr(s, output)] for s in self.samples if getattr(s, output) is not None]
            )
            if len(rows):
                found[output] = dict(zip(self._design["vary"], prcc(rows[:, :-1], rows[:, -1]), strict=True))
        return found

    @cached_property
    def bands(self) -> Mapping[str, Array]:
        """For each control, state and family, the 5th, 25th, 50th, 75th and 95th percentiles at 101 even times."""
        found: dict[str, Array] = {}
        for table in ("controls", "states") if self._solved() else ():
            names = getattr(self.problem, table)
            curves = dict(
                zip(
                    names,
                    np.array([getattr(sample, table) for sample in self._solved()]).transpose(2, 0, 1),
                    strict=True,
                )
            )
            curves = {
                whole.name: whole.of(curves) for whole in wholes(spec_of(self.problem), names, table == "states")
            } | curves
            found |= {name: np.percentile(values, PERCENTILES, axis=0) for name, values in curves.items()}
        return found

    def _time(self) -> Array:
        """Where the samples end at different times, their profiles are stretched to the median end."""
        start = self.problem.horizon[0]
        return np.asarray(
            start + FRACTIONS * (np.median([sample.end_time or 0.0 for sample in self._solved()] or [start]) - start)
        )

    def _outputs(self) -> dict[str, list[float]]:
        found = {key: [getattr(s, key) for s in self.samples if getattr(s, key) is not None] for key in OUTPUTS}
        found["regret_percent"] = [
            100 * s.regret / abs(s.objective) for s in self.samples if s.regret is not None and s.objective
        ]
        return {key: values for key, values in found.items() if values}

    def _inadmissible(self) -> int:
        return sum(sample.regret is None for sample in self._solved())

    def _data(self) -> Json:
        return super()._data() | {
            "percentiles": PERCENTILES,
            "summary": {key: np.percentile(values, PERCENTILES) for key, values in self._outputs().items()},
            "prcc": {
                output: {name: c and c._asdict() for name, c in table.items()} for output, table in self.prcc.items()
            },
            "nominal_plan_inadmissible": self._inadmissible(),
            "time": self._time(),
            "bands": self.bands,
        }

    def _blocks(self) -> list[Block]:
        outputs, titles = self._outputs(), TITLES | {"regret_percent": "regret, %"}
        rows = [
            [titles.get(key, key), *(number(v, 5) for v in np.percentile(values, (5, 50, 95, 100)))]
            for key, values in outputs.items()
        ]
        regret = "Regret is how much worse the nominal plan does in a sample than that sample's own optimum."
        regret += (
            f" In {self._inadmissible()} samples the nominal plan breaks a constraint or a bound, and has none."
            * bool(self._inadmissible())
        )
        return [
            Heading(f"Uncertainty of {label_of(self.problem)}", 1),
            Paragraph(
                f"{describe_draws(self._design, self._design['samples'])} {describe_effects(self.problem)} {regret}"
            ),
            *[Table(["", "5%", "median", "95%", "largest"], rows, "lr")] * bool(rows),
            Heading("Partial rank correlations, with 95% confidence intervals"),
            Table(
                ["parameter", "from", "to", *(TITLES[output] for output in self.prcc)], list(self._correlations()), "lr"
            ),
            *self._tally(),
            *self._figures("regret" in outputs),
        ]

    def _correlations(self) -> Iterator[list[Cell]]:
        for name, span in self._design["vary"].items():
            found = (table[name] for table in self.prcc.values())
            yield [
                name,
                *(number(end, 4) for end in span),
                *(f"{c.value:+.2f} ({c.low:+.2f}, {c.high:+.2f})" if c else "-" for c in found),
            ]

    def _figures(self, regret: bool) -> Iterator[Picture]:
        for what in ("controls", "states") if self._solved() else ():
            yield Picture(f"uncertainty-{what}", f"The optimal {what} over the samples.", partial(self._draw, what))
        if any(any(table.values()) for table in self.prcc.values()):
            yield Picture("uncertainty-prcc", "Partial rank correlations.", partial(self._draw, "prcc"))
        if regret:
            yield Picture("uncertainty-regret", "The regret of the nominal plan.", partial(self._draw, "regret"))

    def _draw(self, what: str) -> "Figure":
        from compare._studies._uncertainty_figures import bands, correlations, regret

        if what == "prcc":
            return correlations(self.problem, {TITLES[output]: table for output, table in self.prcc.items()})
        return regret(self._outputs()) if what == "regret" else bands(self.problem, self._time(), self.bands, what)


def uncertainty(
    problem: Problem,
    samples: int | None = None,
    seed: int = 0,
    *,
    draws: Given | None = None,
    vary: Sequence[str] | None = None,
    spread: float | None = None,
    confirm: float = 0.05,
    jobs: int = 1,
    executor: Executor | None = None,
    out: PathLike | None = None,
    methods: Sequence[str] = DEFAULT_METHODS,
    tol: float | None = None,
    ipopt: str | None = None,
    time_limit: float | None = None,
) -> Uncertainty:
    """Solve at 200 Latin hypercube samples of the names in `vary`: over their `range`, or within `spread` (0.2).

    Or solve at each of the `draws`: a table's file, or columns by name, as a fit has them.
    The share `confirm` of the samples goes to both methods. With `out`, each sample is saved as it arrives, and the
    same call resumes an interrupted study. `time_limit` is for each sample.
    """
    campaign = Campaign(problem, Settings.checked(methods, tol, ipopt, time_limit), confirm, jobs, executor, out)
    return uncertainty_in(campaign, samples, seed, draws, vary, spread)


def uncertainty_in(
    campaign: Campaign,
    samples: int | None,
    seed: int,
    draws: Given | None,
    vary: Sequence[str] | None,
    spread: float | None,
) -> Uncertainty:
    problem = campaign.problem
    chosen = drawn(problem, draws, samples, COMMANDS["uncertainty"].samples, seed, vary, spread)
    design = campaign.design(len(chosen.points), **chosen.design)
    with campaign.journal(Uncertainty._KIND, Uncertainty._file_names(), design) as journal:
        with campaign.settings.solving() as budget:
            nominal = compared(problem, campaign.settings, budget)
        if nominal.solution is None:
            raise SolveError(
                f"the nominal problem ends in `{nominal.verdict}`: {'; '.join([*reasons(nominal), *nominal.notes])}"
            )
        found = campaign.run(
            journal, [(index,) for index in range(len(chosen.points))], chosen.values, nominal.solution
        )
        result = Uncertainty(problem, found, design)
        result._save_for(campaign)
    return result
