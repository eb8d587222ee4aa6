"""This folder runs simulations, strategies, scenarios, scans and uncertainty studies, and draws their figures."""

from typing import TYPE_CHECKING

from epicontrol._base import lazy_attributes

if TYPE_CHECKING:
    from compare._studies._sampling import (
        JOURNAL,
        MOST_SAMPLES,
        Campaign,
        Given,
        Outcome,
        cluster,
        describe_draws,
        drawn,
        followed,
        read_journal,
    )
    from compare._studies._scan import Scan, scan, scan_in
    from compare._studies._scenarios import Scenarios, scenarios
    from compare._studies._simulation import Simulation, simulation
    from compare._studies._strategies import Strategies, strategies, strategies_within
    from compare._studies._study import Study
    from compare._studies._uncertainty import Uncertainty, uncertainty, uncertainty_in
else:
    __getattr__ = lazy_attributes(
        __name__,
        _sampling="JOURNAL MOST_SAMPLES Campaign Given Outcome cluster describe_draws drawn followed read_journal",
        _scan="Scan scan scan_in",
        _scenarios="Scenarios scenarios",
        _simulation="Simulation simulation",
        _strategies="Strategies strategies strategies_within",
        _study="Study",
        _uncertainty="Uncertainty uncertainty uncertainty_in",
    )

__all__ = [
    "JOURNAL", "MOST_SAMPLES", "Campaign", "Given", "Outcome", "Scan", "Scenarios", "Simulation", "Strategies", "Study",
    "Uncertainty", "cluster", "describe_draws", "drawn", "followed", "read_journal", "scan", "scan_in", "scenarios",
    "simulation", "strategies", "strategies_within", "uncertainty", "uncertainty_in",
]  # fmt: skip
