"""The technical chapters of a paper."""

from compare._report._report import report

__all__ = ["report"]
