"""Where a model changes quickly in time, found from its expressions: no integrator can be trusted to see that."""

from epicontrol._numerics._timescale._timescale import Course, Timescale, Watch

__all__ = ["Course", "Timescale", "Watch"]
