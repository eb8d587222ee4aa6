"""Solve by several methods and compare the answers. The studies, figures and reports are built on that."""

from typing import TYPE_CHECKING

from epicontrol._base import lazy_attributes

if TYPE_CHECKING:
    from compare import testing
    from compare._fit import fit
    from compare._load import load
    from compare._report import report
    from compare._robust import robust
    from compare._studies import scan, scenarios, strategies, uncertainty
    from compare._verdict import Comparison, run
else:
    __getattr__ = lazy_attributes(
        __name__,
        _verdict="Comparison run",
        _studies="scan scenarios strategies uncertainty",
        _report="report",
        _fit="fit",
        _robust="robust",
        _load="load",
        testing="testing",
    )

__all__ = [
    "Comparison", "fit", "load", "report", "robust", "run", "scan", "scenarios", "strategies", "testing", "uncertainty",
]  # fmt: skip


def __dir__() -> list[str]:
    return __all__
