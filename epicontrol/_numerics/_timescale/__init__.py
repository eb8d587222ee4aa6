"""This folder finds from the expressions where a model changes quickly. No integrator can be trusted to see that."""

from epicontrol._numerics._timescale._intervals import INTERVALS, Interval, constant
from epicontrol._numerics._timescale._timescale import NarrowFeatures, StatePath, Timescale, just_before

__all__ = ["INTERVALS", "Interval", "NarrowFeatures", "StatePath", "Timescale", "constant", "just_before"]
