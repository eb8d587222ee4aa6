"""Write the technical chapters of a paper."""

from compare._report._model import model
from compare._report._report import FILE_NAMES, report

__all__ = ["FILE_NAMES", "model", "report"]
