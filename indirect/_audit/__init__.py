"""Check someone's own derivation of the conditions, and what following it would cost."""

from indirect._audit._audit import audit

__all__ = ["audit"]
