"""These settings steer a sweep. A constant that belongs to one formula stands beside that formula."""

from dataclasses import dataclass


@dataclass(frozen=True)
class SweepSettings:
    tol: float = 1e-6
    # With this the control moves by a fixed share of the way to the control law, as in the textbook.
    relaxation: float | None = None
    first_steps: int = 32
    first_steps_if_bang_bang: int = 96  # A flat control has a third of the freedom of a smooth one.
    # These are the shares of the remaining budget for the rough solve from one of the usual starts, or from a warm one.
    share_for_start: float = 0.25
    share_for_warm_start: float = 0.5
