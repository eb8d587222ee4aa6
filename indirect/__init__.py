"""The indirect method: Pontryagin's conditions, derived from the problem, then solved, printed or audited."""

from typing import TYPE_CHECKING

from epicontrol._lazy import lazy_attributes
from indirect._solve import solve

if TYPE_CHECKING:
    from indirect._audit import audit
    from indirect._conditions import conditions
else:
    __getattr__ = lazy_attributes(__name__, audit="_audit", conditions="_conditions")

__all__ = ["audit", "conditions", "solve"]


def __dir__() -> list[str]:
    return __all__
