"""Strategies, scenarios, scans and uncertainty studies, each with its figures."""

from typing import TYPE_CHECKING

from epicontrol._base import lazy_attributes

if TYPE_CHECKING:
    from compare._studies._sampling import (
        JOURNAL,
        MOST_SAMPLES,
        Given,
        Outcome,
        cluster,
        describe_draws,
        drawn,
        followed,
        read_journal,
    )
    from compare._studies._scan import Scan, scan
    from compare._studies._scenarios import Scenarios, scenarios
    from compare._studies._simulation import Simulation, simulation
    from compare._studies._strategies import Strategies, strategies
    from compare._studies._study import BEFORE_DRAWING, Study
    from compare._studies._uncertainty import Uncertainty, uncertainty
else:
    __getattr__ = lazy_attributes(
        __name__,
        _sampling="JOURNAL MOST_SAMPLES Given Outcome cluster describe_draws drawn followed read_journal",
        _scan="Scan scan",
        _scenarios="Scenarios scenarios",
        _simulation="Simulation simulation",
        _strategies="Strategies strategies",
        _study="BEFORE_DRAWING Study",
        _uncertainty="Uncertainty uncertainty",
    )

__all__ = [
    "BEFORE_DRAWING", "JOURNAL", "MOST_SAMPLES", "Given", "Outcome", "Scan", "Scenarios", "Simulation", "Strategies",
    "Study", "Uncertainty", "cluster", "describe_draws", "drawn", "followed", "read_journal", "scan", "scenarios",
    "simulation", "strategies", "uncertainty",
]  # fmt: skip
