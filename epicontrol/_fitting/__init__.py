"""Both methods of fitting share these parts: the rows, the likelihood, the unknowns, the timeline and the replay."""

from epicontrol._fitting._likelihood import Likelihood, Noise, is_sigma
from epicontrol._fitting._magnitudes import scaled, scaled_for
from epicontrol._fitting._optimum import Optimum, Point, concluded, run_fit
from epicontrol._fitting._replay import replayed, replayed_cost
from epicontrol._fitting._task import Task
from epicontrol._fitting._timeline import Steps, Timeline

__all__ = [
    "Likelihood", "Noise", "Optimum", "Point", "Steps", "Task", "Timeline", "concluded", "is_sigma", "replayed",
    "replayed_cost", "run_fit", "scaled", "scaled_for",
]  # fmt: skip
