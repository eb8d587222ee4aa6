"""This is the one place that says which values of a control are tied together on a mesh, and which are idle.

Both methods sample each control at three points in each piece. Values are tied in two ways:

- A control is *constant* on a piece if it is held or fixed, or if the method has chosen to keep it *flat* there.
- A held or fixed control is also *continued* from the piece before, unless a new period begins.

A control is *idle* outside its window, where it has no effect. A held one is idle only for whole periods.
All masks have the shape (pieces, controls).
"""

from functools import cached_property

import numpy as np

from epicontrol._numerics._compiled import Array, Indices, Mask
from epicontrol._numerics._pieces import middles_of
from epicontrol._spec import BaseSpec


def outside_windows(spec: BaseSpec, edges: Array) -> Mask:
    windows = [control.during or (-np.inf, np.inf) for control in spec.controls.values()]
    opens, closes = np.reshape(windows, (-1, 2)).T
    middles = middles_of(edges)[:, None]
    return np.asarray((middles < opens) | (middles > closes))


class ControlLayout:
    """The edges must include those of the held periods and of the windows."""

    def __init__(self, spec: BaseSpec, edges: Array, flat: Mask) -> None:
        self._spec, self._edges = spec, edges
        controls = spec.controls.values()
        self.fixed = np.array([control.fixed for control in controls], dtype=bool)
        self.held = np.array([control.hold is not None for control in controls], dtype=bool)
        self.constant: Mask = flat | self.held | self.fixed

    @cached_property
    def period(self) -> Indices:
        """This is the number of the period in which each piece lies. It is 0 for a control that is not held."""
        middles = middles_of(self._edges)
        period = np.zeros(self.constant.shape, dtype=np.intp)
        for index, name in enumerate(self._spec.controls):
            if self.held[index] and not self.fixed[index]:
                period[:, index] = np.searchsorted(self._spec.hold_edges(name), middles)
        return period

    @cached_property
    def continued(self) -> Mask:
        same_period = np.diff(self.period, axis=0, prepend=-1) == 0
        return np.asarray(same_period & (self.held | self.fixed))

    @cached_property
    def idle(self) -> Mask:
        idle = outside_windows(self._spec, self._edges)
        for index in np.flatnonzero(self.held & idle.any(axis=0)):
            period = self.period[:, index]
            active_pieces = np.bincount(period, ~idle[:, index])
            idle[:, index] = active_pieces[period] == 0
        return idle
