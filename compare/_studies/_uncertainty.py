"""`uncertainty` shows how the optimum and the nominal plan fare over the parameters' ranges."""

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
from compare._studies._sampling import FRACTIONS, OUTPUTS, Campaign, Given, Sample, describe_draws, drawn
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
        """Give the partial rank correlation of "r0", "objective" and "burden" with each parameter.

        Each is (value, low, high), where low and high bound the 95% confidence interval.
        """
        correlations = {}
        for output in TITLES:
            rows = np.array([[*sample.values.values(), getattr(sample, output)] for sample in self._having(output)])
            if len(rows):
                correlations[output] = dict(zip(self._design["vary"], prcc(rows[:, :-1], rows[:, -1]), strict=True))
        return correlations

    @cached_property
    def bands(self) -> Mapping[str, Array]:
        """Give the 5th, 25th, 50th, 75th and 95th percentiles of each control, state and family, at 101 even times."""
        solved = self._solved()
        if not solved:
            return {}
        bands: dict[str, Array] = {}
        for table in ("controls", "states"):
            names = getattr(self.problem, table)
            stacked = np.array([getattr(sample, table) for sample in solved])  # The shape is (samples, times, names).
            curves = dict(zip(names, stacked.transpose(2, 0, 1), strict=True))
            shown = wholes(spec_of(self.problem), names, summed=table == "states")
            curves = {whole.name: whole.of(curves) for whole in shown} | curves
            bands |= {name: np.percentile(values, PERCENTILES, axis=0) for name, values in curves.items()}
        return bands

    def _having(self, output: str) -> list[Sample]:
        return [sample for sample in self.samples if getattr(sample, output) is not None]

    def _time(self) -> Array:
        """Return the times of the bands. Samples that end at different times are stretched to the median end."""
        start = self.problem.horizon[0]
        ends = [sample.end_time or 0.0 for sample in self._solved()]
        return np.asarray(start + FRACTIONS * (np.median(ends or [start]) - start))

    def _outputs(self) -> dict[str, list[float]]:
        """Return the values of each output over the samples. An output that no sample has is left out."""
        outputs = {key: [getattr(sample, key) for sample in self._having(key)] for key in OUTPUTS}
        outputs["regret_percent"] = [
            100 * sample.regret / abs(sample.objective)
            for sample in self.samples
            if sample.regret is not None and sample.objective
        ]
        return {key: values for key, values in outputs.items() if values}

    def _inadmissible(self) -> int:
        """Count the solved samples in which the nominal plan is not admissible."""
        return sum(sample.regret is None for sample in self._solved())

    def _data(self) -> Json:
        correlations = {}
        for output, table in self.prcc.items():
            correlations[output] = {name: found._asdict() if found else None for name, found in table.items()}
        return super()._data() | {
            "percentiles": PERCENTILES,
            "summary": {key: np.percentile(values, PERCENTILES) for key, values in self._outputs().items()},
            "prcc": correlations,
            "nominal_plan_inadmissible": self._inadmissible(),
            "time": self._time(),
            "bands": self.bands,
        }

    def _blocks(self) -> list[Block]:
        outputs = self._outputs()
        titles = TITLES | {"regret_percent": "regret, %"}
        rows = []
        for key, values in outputs.items():
            percentiles = np.percentile(values, (5, 50, 95, 100))
            rows.append([titles.get(key, key), *(number(value, 5) for value in percentiles)])
        regret = "Regret is how much worse the nominal plan does in a sample than that sample's own optimum."
        inadmissible = self._inadmissible()
        if inadmissible:
            regret += f" In {inadmissible} samples the nominal plan breaks a constraint or a bound, and has none."
        draws = describe_draws(self._design, self._design["samples"])
        blocks: list[Block] = [
            Heading(f"Uncertainty of {label_of(self.problem)}", 1),
            Paragraph(f"{draws} {describe_effects(self.problem)} {regret}"),
        ]
        if rows:
            blocks.append(Table(["", "5%", "median", "95%", "largest"], rows, "lr"))
        header = ["parameter", "from", "to", *(TITLES[output] for output in self.prcc)]
        return [
            *blocks,
            Heading("Partial rank correlations, with 95% confidence intervals"),
            Table(header, list(self._correlation_rows()), "lr"),
            *self._tally(),
            *self._figures(with_regret="regret" in outputs),
        ]

    def _correlation_rows(self) -> Iterator[list[Cell]]:
        for name, span in self._design["vary"].items():
            row: list[Cell] = [name, *(number(end, 4) for end in span)]
            for table in self.prcc.values():
                found = table[name]
                row.append(f"{found.value:+.2f} ({found.low:+.2f}, {found.high:+.2f})" if found else "-")
            yield row

    def _figures(self, *, with_regret: bool) -> Iterator[Picture]:
        if self._solved():
            for what in ("controls", "states"):
                yield Picture(f"uncertainty-{what}", f"The optimal {what} over the samples.", partial(self._draw, what))
        if any(any(table.values()) for table in self.prcc.values()):
            yield Picture("uncertainty-prcc", "Partial rank correlations.", partial(self._draw, "prcc"))
        if with_regret:
            yield Picture("uncertainty-regret", "The regret of the nominal plan.", partial(self._draw, "regret"))

    def _draw(self, what: str) -> "Figure":
        from compare._studies._uncertainty_figures import bands, correlations, regret

        if what == "prcc":
            return correlations(self.problem, {TITLES[output]: table for output, table in self.prcc.items()})
        if what == "regret":
            return regret(self._outputs())
        return bands(self.problem, self._time(), self.bands, what)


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
    """Do as `uncertainty` does, in a campaign that is already set up."""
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
        chains = [(index,) for index in range(len(chosen.points))]  # Draws are not neighbours, so each is solved alone.
        result = Uncertainty(problem, campaign.run(journal, chains, chosen.values, nominal.solution), design)
        result._save_for(campaign)
    return result
