"""This is the indirect method. It derives Pontryagin's conditions, and then solves, prints or audits them."""

from typing import TYPE_CHECKING

from epicontrol._base import lazy_attributes
from indirect._solve import solve

if TYPE_CHECKING:
    from indirect._audit import audit
    from indirect._derivation import conditions
else:
    __getattr__ = lazy_attributes(__name__, _audit="audit", _derivation="conditions")

__all__ = ["audit", "conditions", "solve"]


def __dir__() -> list[str]:
    return __all__
