"""Where a model changes quickly in time, found from its expressions: no integrator can be trusted to see that."""

from epicontrol._numerics._timescale._intervals import INTERVALS, Interval, constant
from epicontrol._numerics._timescale._timescale import Course, Timescale, Watch, just_before

__all__ = ["INTERVALS", "Course", "Interval", "Timescale", "Watch", "constant", "just_before"]
