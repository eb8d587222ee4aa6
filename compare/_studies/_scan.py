"""`scan` finds the optimum at each point of a grid of one or two parameters."""

import math
from collections.abc import Iterator, Mapping, Sequence
from concurrent.futures import Executor
from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from compare._store import PathLike
from compare._studies._sampled import Sampled
from compare._studies._sampling import MOST_SAMPLES, Campaign, Sample
from compare._verdict import DEFAULT_METHODS, Settings
from epicontrol import Problem, ProblemError
from epicontrol._display import Block, Heading, Json, Paragraph, Picture, Table, number, when
from epicontrol._problem import as_time, is_date, label_of, selected_quantities, spec_of
from epicontrol._simulation import describe_effects

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_CHAIN = 6  # This many neighbours are solved in turn, as one chain. The chains run in parallel.
_ROWS_SHOWN = 60
_HEADINGS = ("verdict", "objective", "burden", "cost", "R0")


@dataclass(frozen=True, eq=False, repr=False)
class Scan(Sampled):
    _KIND = "scan"
    _PLOTS = ("controls", "outputs", "tradeoff")

    def _data(self) -> Json:
        data = super()._data()
        for row, sample in zip(data["samples"], self.samples, strict=True):
            row |= {
                "base_cost": sample.base_cost,
                "end_time": sample.end_time,
                "controls": dict(zip(self.problem.controls, sample.controls.T, strict=False)),
            }
        return data

    def _blocks(self) -> list[Block]:
        names = list(self._design["vary"])
        stride = math.ceil(len(self.samples) / _ROWS_SHOWN) or 1
        shown = self.samples[::stride]
        header = [*self._varied_headings(beside=_HEADINGS), *_HEADINGS]
        blocks: list[Block] = [
            Heading(f"Scan of {label_of(self.problem)} over {' and '.join(names)}", 1),
            Table(header, self._rows(shown), "r" * len(names) + "lr"),
        ]
        if len(shown) < len(self.samples):
            blocks += [Paragraph(f"{len(shown)} of the points are shown; the JSON and the CSV file have them all.")]
        return [*blocks, Paragraph(describe_effects(self.problem)), *self._tally(), *self._figures()]

    def _rows(self, samples: Sequence[Sample]) -> list[list[str]]:
        spec = spec_of(self.problem)
        dated = [name for name in self._design["vary"] if is_date(self.problem, name)]
        rows = []
        for sample in samples:
            values = [when(spec, value) if name in dated else number(value) for name, value in sample.values.items()]
            outputs = [number(sample.objective, 8), number(sample.burden), number(sample.cost), number(sample.r0)]
            rows.append([*values, sample.verdict, *outputs])
        return rows

    def _figures(self) -> Iterator[Picture]:
        solved = self._solved()
        if solved:
            yield Picture("scan-outputs", "The optimum over the grid.", partial(self._draw, "outputs"))
            yield Picture("scan-controls", "The optimal controls over the grid.", partial(self._draw, "controls"))
        if any(sample.burden is not None for sample in solved):
            yield Picture("scan-tradeoff", "The trade-off between cost and burden.", partial(self._draw, "tradeoff"))

    def _draw(self, what: str) -> "Figure":
        from compare._studies._scan_figures import controls, outputs, tradeoff

        return {"controls": controls, "outputs": outputs, "tradeoff": tradeoff}[what](self)


def scan(
    problem: Problem,
    vary: Mapping[str, Sequence[float]],
    *,
    confirm: float = 0.1,
    jobs: int = 1,
    executor: Executor | None = None,
    out: PathLike | None = None,
    methods: Sequence[str] = DEFAULT_METHODS,
    tol: float | None = None,
    ipopt: str | None = None,
    time_limit: float | None = None,
) -> Scan:
    """Solve at each combination of the values that `vary` gives for one or two names.

    The share `confirm` of the points goes to both methods. With `out`, each point is saved as it arrives, and the
    same call resumes an interrupted scan. `time_limit` is for each point.
    """
    campaign = Campaign(problem, Settings.checked(methods, tol, ipopt, time_limit), confirm, jobs, executor, out)
    return scan_in(campaign, vary)


def scan_in(campaign: Campaign, vary: Mapping[str, Sequence[float]]) -> Scan:
    """Do as `scan` does, in a campaign that is already set up."""
    problem = campaign.problem
    axes = _axes(problem, vary)
    shape = [len(values) for values in axes.values()]
    design = campaign.design(math.prod(shape), vary=axes)

    def values(index: int) -> dict[str, float]:
        return {name: axes[name][at] for name, at in zip(axes, np.unravel_index(index, shape), strict=True)}

    # Each chain lies along the last axis, so that its points are neighbours.
    lines = np.arange(math.prod(shape)).reshape(-1, shape[-1]).tolist()
    chains = [line[start : start + _CHAIN] for line in lines for start in range(0, len(line), _CHAIN)]
    with campaign.journal(Scan._KIND, Scan._file_names(), design) as journal:
        result = Scan(problem, campaign.run(journal, chains, values), design)
        result._save_for(campaign)
    return result


def _axes(problem: Problem, vary: Mapping[str, Sequence[float]]) -> dict[str, list[float]]:
    if not isinstance(vary, Mapping) or len(vary) not in (1, 2):
        raise ProblemError("a scan varies one or two names, each over its own values")
    axes = {}
    for name, given in vary.items():
        try:
            values = np.array([as_time(problem, value) for value in given], dtype=float)
        except ProblemError:
            raise
        except (TypeError, ValueError):
            values = np.empty(0)
        if values.ndim != 1 or not len(values) or not np.isfinite(values).all():
            raise ProblemError(f"the values of {name} must be a list of finite numbers")
        axes[selected_quantities(problem, name)[0]] = values.tolist()
    if math.prod(map(len, axes.values())) > MOST_SAMPLES:
        raise ProblemError(f"the grid is past the limit of {MOST_SAMPLES:,} points")
    return axes
