"""Show and store what scans and uncertainty studies have in common."""

from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Self

from compare._store import PathLike, as_csv, claim
from compare._studies._sampling import OUTPUTS, Journal, Sample
from compare._studies._study import Study
from compare._verdict import AGREE, DISAGREE, UNCONFIRMED, decode_problem
from epicontrol import Problem
from epicontrol._display import Block, Json, Paragraph
from epicontrol._problem import scenario_of
from epicontrol._simulation import FAILED

_FAILURES_SHOWN = 5


@dataclass(frozen=True, eq=False, repr=False)
class Sampled(Study):
    problem: Problem
    samples: tuple[Sample, ...]
    _design: Mapping[str, Any]  # This holds all that decides the samples and their results.

    @property
    def counts(self) -> Mapping[str, int]:
        """Count the samples with each verdict. One that was not sent for confirmation is `unconfirmed`."""
        found = Counter(sample.verdict for sample in self.samples)
        return {verdict: found[verdict] for verdict in (AGREE, UNCONFIRMED, DISAGREE, FAILED)}

    def _solved(self) -> list[Sample]:
        return [sample for sample in self.samples if sample.objective is not None]

    def _trustworthy(self) -> bool:
        return len(self._solved()) == int(self._design["samples"])

    def _data(self) -> Json:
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
        return as_csv(["sample", *self._varied_headings(beside=["sample", *keys]), *keys], rows)

    def _varied_headings(self, beside: Sequence[str]) -> list[str]:
        """Return the varied names as headings. A name that is also among the headings `beside` says what it is."""
        headings = []
        for name in self._design["vary"]:
            if name in beside:
                kind = "state" if name in self.problem.states else "parameter"
                headings.append(f"{name} ({kind})")
            else:
                headings.append(name)
        return headings

    def _stored(self) -> Json:
        return {"design": self._design}

    def save(self, folder: PathLike) -> None:
        with claim(folder, self._file_names()):
            journal = Journal(folder, self._KIND, self._design)
            journal.add([sample for sample in self.samples if sample.index not in journal.samples])
            self._export(folder)

    @classmethod
    def _reopened(cls, design: Mapping[str, Any], samples: Mapping[int, Sample]) -> Self:
        return cls(decode_problem(design["problem"]), tuple(samples[index] for index in sorted(samples)), design)

    def _tally(self) -> Iterator[Block]:
        """Yield the first few failures, and then the number of samples with each verdict."""
        counts = self.counts
        failures = [sample for sample in self.samples if sample.objective is None]
        for sample in failures[:_FAILURES_SHOWN]:
            values = ", ".join(f"{name} = {value:.5g}" for name, value in sample.values.items())
            yield Paragraph(f"Sample {sample.index} ({values}): {sample.verdict}: {sample.message}")
        text = (
            f"{len(self._solved())} of {self._design['samples']} samples were solved and passed "
            f"replay. {self._design['confirm']:.0%} were "
            f"sent to the other method too: {counts[AGREE]} agree, "
            f"{counts[DISAGREE]} disagree. {counts[FAILED]} failed."
        )
        if failures:
            text += " The figures leave out those without an answer."
        yield Paragraph(text, "good" if self._trustworthy() else "bad")
