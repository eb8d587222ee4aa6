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
    """A campaign says how the samples of a study are solved, where they run, and where they are saved."""

    problem: Problem
    settings: Settings
    confirm: float  # This share of the samples goes to both methods.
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
        """Return all that decides the samples and their results. Only a study of the same design can be resumed."""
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
        """Lock the folder for this study until the block ends. Yield its journal, or None if there is no folder."""
        with claim(self.out, files):
            yield None if self.out is None else Journal(self.out, kind, design)

    def run(
        self,
        journal: Journal | None,
        chains: Sequence[Sequence[int]],
        values: Callable[[int], dict[str, float]],
        plan: Solution | None = None,
    ) -> tuple[Sample, ...]:
        """Solve the samples that the journal lacks, and return all samples in the order of their indices.

        Each chain lists the indices of samples that are solved in turn. It is one job, whatever the number of workers.
        `values(index)` gives a sample's values. `plan` is the nominal optimum, whose regret is measured.
        """
        done = journal.samples if journal else {}
        total = sum(map(len, chains))
        settings = replace(self.settings, methods=tuple(quickest_first(self.settings.methods)))
        pending = [chain for chain in chains if not all(index in done for index in chain)]

        def job_for(chain: Sequence[int]) -> Job:
            points = [(index, values(index), self._confirms(index)) for index in chain]
            return Job(self.problem, settings, points, plan)

        report_count(len(done), total)
        processes = max(min(self.jobs, len(pending)), 1)
        workers = nullcontext(self.executor) if self.executor else local_processes(processes)
        with workers as executor:
            for samples in finished(map(job_for, pending), executor):
                new = [sample for sample in samples if sample.index not in done]
                if journal:
                    journal.add(new)
                done.update((sample.index, sample) for sample in new)
                report_count(len(done), total)
        return tuple(done[index] for index in range(total))

    def _confirms(self, index: int) -> bool:
        """Say whether this sample goes to both methods. Those that do are evenly spread, from the first on."""
        return math.ceil((index + 1) * self.confirm - 1e-9) > math.ceil(index * self.confirm - 1e-9)
