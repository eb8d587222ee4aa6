"""Run all samples of a study that are not done yet."""

import math
import numbers
from collections.abc import Callable, Iterator, Mapping, Sequence
from concurrent.futures import Executor
from contextlib import contextmanager, nullcontext
from dataclasses import dataclass, replace
from typing import Any

from compare._store import PathLike, claim
from compare._studies._sampling._journal import Journal
from compare._studies._sampling._sample import Job, Sample
from compare._studies._sampling._workers import finished, local_processes
from compare._verdict import Settings, encode_problem, quickest_first
from epicontrol import Problem, ProblemError, Solution
from epicontrol._base import report_count
from epicontrol._display import Json
from epicontrol._problem import solvable_spec
from epicontrol._spec import ODE_FEATURES, Consumer

_STUDY = Consumer("a study", ODE_FEATURES)
MOST_SAMPLES = 1_000_000


@dataclass(frozen=True)
class Campaign:
    problem: Problem
    settings: Settings
    confirm: float
    jobs: int
    executor: Executor | None
    out: PathLike | None
    # The command line gives this, so that it can print a study without waiting for the figures that are saved.
    before_saving: Callable[[Any], None] | None = None

    def __post_init__(self) -> None:
        solvable_spec(self.problem, _STUDY)
        if not (isinstance(self.confirm, numbers.Real) and 0 <= self.confirm <= 1):
            raise ProblemError(f"confirm must be a share from 0 to 1, not {self.confirm!r}")
        if not (isinstance(self.jobs, numbers.Integral) and self.jobs >= 1):
            raise ProblemError(f"jobs must be a whole number of at least 1, not {self.jobs!r}")

    def design(self, count: int, **choices: Any) -> Json:
        settings = self.settings.stored() | {"methods": sorted(self.settings.methods)}
        return {
            "problem": encode_problem(self.problem),
            "samples": count,
            **choices,
            "confirm": float(self.confirm),
            "settings": settings,
        }

    @contextmanager
    def journal(self, kind: str, files: Sequence[str], design: Mapping[str, Any]) -> Iterator[Journal | None]:
        """The folder is this study's alone until the block ends."""
        with claim(self.out, files):
            yield None if self.out is None else Journal(self.out, kind, design)

    def run(
        self,
        journal: Journal | None,
        chains: Sequence[Sequence[int]],
        values: Callable[[int], dict[str, float]],
        plan: Solution | None = None,
    ) -> tuple[Sample, ...]:
        """`values(index)` gives a sample's values. A chain is one job, whatever the number of workers."""
        done, total = journal.samples if journal else {}, sum(map(len, chains))
        settings = replace(self.settings, methods=tuple(quickest_first(self.settings.methods)))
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
