"""Check someone's own derivation of the conditions, and what following it would cost."""

from indirect._audit._audit import AUDIT, audit, audit_within

__all__ = ["AUDIT", "audit", "audit_within"]
