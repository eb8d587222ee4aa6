"""This folder makes one pass of the sweep under a given control: forward, backward, and the control law.

The sweep has its own RK4 and its own Hamiltonian, apart from the direct method's. That keeps the two independent.
"""

from indirect._passes._grid import Grid, TooManySteps, most_steps, uniform_grid
from indirect._passes._law import Hamiltonian, minimise
from indirect._passes._pass import Multipliers, Pass, SweepContext
from indirect._passes._stability import refined_until_stable, stable_grid_for

__all__ = [
    "Grid", "Hamiltonian", "Multipliers", "Pass", "SweepContext", "TooManySteps", "minimise", "most_steps",
    "refined_until_stable", "stable_grid_for", "uniform_grid",
]  # fmt: skip
