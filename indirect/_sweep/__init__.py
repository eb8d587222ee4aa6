"""The RK4 forward-backward sweep, on costates from automatic differentiation."""

from indirect._sweep._diagnosis import check_paths, obstacle
from indirect._sweep._estimate import estimate
from indirect._sweep._grid import Grid
from indirect._sweep._law import Hamiltonian, minimise
from indirect._sweep._multipliers import sizes_of
from indirect._sweep._pass import Pass
from indirect._sweep._sweep import Sweep

__all__ = ["Grid", "Hamiltonian", "Pass", "Sweep", "check_paths", "estimate", "minimise", "obstacle", "sizes_of"]
