"""Inputs, switches, windows and events, as phases of the horizon in which all is smooth."""

from epicontrol._numerics._calendar._schedule import gate_of, scheduled, trigger_of

__all__ = ["gate_of", "scheduled", "trigger_of"]
