"""`robust`: the one plan that is best on average over draws, set beside the nominal plan."""

from compare._robust._result import Robust
from compare._robust._run import robust

__all__ = ["Robust", "robust"]
