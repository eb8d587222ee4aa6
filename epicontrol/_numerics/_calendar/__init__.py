"""This folder turns inputs, switches, windows and events into phases, within which all is smooth."""

from epicontrol._numerics._calendar._phases import in_phases

__all__ = ["in_phases"]
