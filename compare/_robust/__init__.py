"""`robust` finds the one plan that is best on average over draws, and sets it beside the nominal plan."""

from compare._robust._result import Robust
from compare._robust._run import robust

__all__ = ["Robust", "robust"]
