"""Run all samples of a study that are not done yet; and what scans and uncertainty studies show alike."""

import math
import numbers
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from concurrent.futures import Executor
from contextlib import nullcontext
from dataclasses import asdict, dataclass, replace
from typing import Any, Self

from compare._codec import as_csv, decode_problem, encode_problem
from compare._comparison import AGREE, DISAGREE, UNCONFIRMED
from compare._folder import Folder, PathLike
from compare._samples.journal import Journal
from compare._samples.sample import OUTPUTS, Job, Sample
from compare._samples.workers import finished, local_processes
from compare._settings import Settings
from compare._study import Study
from epicontrol import Problem, ProblemError, Solution
from epicontrol._base import report_count
from epicontrol._display import Block, Paragraph
from epicontrol._numerics import FAILED, NOT_APPLICABLE
from epicontrol._problem import scenario_of

MOST_SAMPLES = 1_000_000
_FAILURES_SHOWN = 5


@dataclass(frozen=True, eq=False, repr=False)
class Sampled(Study):
    problem: Problem
    samples: tuple[Sample, ...]
    _design: Mapping[str, Any]  # all that decides the samples and their results

    @property
    def counts(self) -> Mapping[str, int]:
        """How many samples ended in each verdict. One that was not sent for confirmation is `unconfirmed`."""
        found = Counter(sample.verdict for sample in self.samples)
        return {verdict: found[verdict] for verdict in (AGREE, UNCONFIRMED, DISAGREE, FAILED)}

    def _solved(self) -> list[Sample]:
        return [sample for sample in self.samples if sample.objective is not None]

    def _trustworthy(self) -> bool:
        return len(self._solved()) == int(self._design["samples"])

    def _data(self) -> dict[str, Any]:
        keys = ("index", "values", "verdict", "method", "message", *OUTPUTS)
        design = {key: value for key, value in self._design.items() if key != "problem"}
        samples = [{key: getattr(sample, key) for key in keys} for sample in self.samples]
        return {
            "problem": self.problem.name,
            "scenario": scenario_of(self.problem),
            "design": design,
            "counts": self.counts,
            "samples": samples,
        }

    def _table(self) -> bytes:
        keys = ("verdict", "method", *OUTPUTS, "message")
        rows = (
            [sample.index, *sample.values.values(), *(getattr(sample, key) for key in keys)] for sample in self.samples
        )
        return as_csv(["sample", *self._design["vary"], *keys], rows)

    def _stored(self) -> dict[str, Any]:
        return {"design": self._design}

    def save(self, folder: PathLike) -> None:
        Folder(folder).check(self._file_names())
        journal = Journal(folder, self._KIND, self._design)
        journal.add([sample for sample in self.samples if sample.index not in journal.samples])
        self._export(folder)

    @classmethod
    def _reopened(cls, design: Mapping[str, Any], samples: Mapping[int, Sample]) -> Self:
        return cls(decode_problem(design["problem"]), tuple(samples[index] for index in sorted(samples)), design)

    def _tally(self) -> Iterator[Block]:
        counts, failures = self.counts, [sample for sample in self.samples if sample.objective is None]
        for sample in failures[:_FAILURES_SHOWN]:
            values = ", ".join(f"{name} = {value:.5g}" for name, value in sample.values.items())
            yield Paragraph(f"Sample {sample.index} ({values}): {sample.verdict}: {sample.message}")
        text = (
            f"{len(self._solved())} of {self._design['samples']} samples were solved and passed "
            f"replay. {self._design['confirm']:.0%} were "
            f"sent to the other method too: {counts[AGREE]} agree, "
            f"{counts[DISAGREE]} disagree. {counts[FAILED]} failed."
        )
        yield Paragraph(
            text + " The figures leave out those without an answer." * bool(failures),
            "good" if self._trustworthy() else "bad",
        )


@dataclass(frozen=True)
class Campaign:
    problem: Problem
    settings: Settings
    confirm: float
    jobs: int
    executor: Executor | None
    out: PathLike | None

    def __post_init__(self) -> None:
        if not (isinstance(self.confirm, numbers.Real) and 0 <= self.confirm <= 1):
            raise ProblemError(f"confirm must be a share from 0 to 1, not {self.confirm!r}")
        if not (isinstance(self.jobs, numbers.Integral) and self.jobs >= 1):
            raise ProblemError(f"jobs must be a whole number of at least 1, not {self.jobs!r}")

    def design(self, count: int, **choices: Any) -> dict[str, Any]:
        settings = asdict(self.settings) | {"methods": sorted(self.settings.methods)}
        return {
            "problem": encode_problem(self.problem),
            "samples": count,
            **choices,
            "confirm": float(self.confirm),
            "settings": settings,
        }

    def open(self, kind: type[Sampled], design: Mapping[str, Any]) -> Journal | None:
        if self.out is None:
            return None
        Folder(self.out).check(kind._file_names())
        return Journal(self.out, kind._KIND, design)

    def run(
        self,
        journal: Journal | None,
        chains: Sequence[Sequence[int]],
        values: Any,
        nominal: Mapping[str, Solution],
        plan: Solution | None = None,
    ) -> tuple[Sample, ...]:
        """`values(index)` gives a sample's values. A chain is one job, whatever the number of workers."""
        done, total = journal.samples if journal else {}, sum(map(len, chains))
        speeds = {
            method: (nominal[method].status == NOT_APPLICABLE, method != "sweep")
            if method in nominal
            else (False, True)
            for method in self.settings.methods
        }
        settings = replace(self.settings, methods=tuple(sorted(speeds, key=speeds.__getitem__)))
        pending = [chain for chain in chains if not all(index in done for index in chain)]
        jobs = (
            Job(self.problem, settings, [(index, values(index), self._confirms(index)) for index in chain], plan)
            for chain in pending
        )
        report_count(len(done), total)
        with (
            nullcontext(self.executor)
            if self.executor
            else local_processes(max(min(self.jobs, len(pending)), 1)) as executor
        ):
            for samples in finished(jobs, executor):
                new = [sample for sample in samples if sample.index not in done]
                if journal:
                    journal.add(new)
                done.update((sample.index, sample) for sample in new)
                report_count(len(done), total)
        return tuple(done[index] for index in range(total))

    def _confirms(self, index: int) -> bool:
        """Evenly spread, from the first sample on."""
        return math.ceil((index + 1) * self.confirm - 1e-9) > math.ceil(index * self.confirm - 1e-9)
