"""Solve one problem at many values: choose the values, run the samples, and save each as it arrives."""

from compare._studies._sampling._campaign import MOST_SAMPLES, Campaign
from compare._studies._sampling._draws import describe_draws, drawn
from compare._studies._sampling._following import Outcome, followed
from compare._studies._sampling._given import Given
from compare._studies._sampling._journal import JOURNAL, Journal, read_journal
from compare._studies._sampling._sample import FRACTIONS, OUTPUTS, Sample
from compare._studies._sampling._workers import cluster

__all__ = [
    "FRACTIONS", "JOURNAL", "MOST_SAMPLES", "OUTPUTS", "Campaign", "Given", "Journal", "Outcome", "Sample", "cluster",
    "describe_draws", "drawn", "followed", "read_journal",
]  # fmt: skip
