"""One pass of the sweep under a given control: its grid, its steps forward and backward, and the control law."""

from indirect._passes._grid import SIMPSON, Grid, TooManySteps, most_steps, uniform_grid
from indirect._passes._law import Hamiltonian, minimise
from indirect._passes._pass import Context, Pass, Prices
from indirect._passes._steadying import grid_for, steadied

__all__ = [
    "SIMPSON", "Context", "Grid", "Hamiltonian", "Pass", "Prices", "TooManySteps", "grid_for", "minimise", "most_steps",
    "steadied", "uniform_grid",
]  # fmt: skip
