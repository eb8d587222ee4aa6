"""Solve by several methods and compare; and the studies, figures and reports built on that."""

from typing import TYPE_CHECKING

from epicontrol._base import lazy_attributes

if TYPE_CHECKING:
    from compare import testing
    from compare._comparison import Comparison
    from compare._load import load
    from compare._report import report
    from compare._run import run
    from compare._scan import scan
    from compare._scenarios import scenarios
    from compare._strategies import strategies
    from compare._uncertainty import uncertainty
else:
    __getattr__ = lazy_attributes(
        __name__,
        _comparison="Comparison",
        _load="load",
        _report="report",
        _run="run",
        _scan="scan",
        _scenarios="scenarios",
        _strategies="strategies",
        _uncertainty="uncertainty",
        testing="testing",
    )

__all__ = ["Comparison", "load", "report", "run", "scan", "scenarios", "strategies", "testing", "uncertainty"]


def __dir__() -> list[str]:
    return __all__
