"""Our own equations on the controls must give way where an addition needs the freedom that they take."""

from dataclasses import replace

import numpy as np
import pyomo.core as pyo
from scipy import sparse
from scipy.sparse.csgraph import structural_rank

from epicontrol._base import Budget
from epicontrol._numerics import System
from transcription._model import Mesh, Model, variables
from transcription._user_model._additions import Additions, read_by

_ALONG_TIME = 3  # More added conditions than an element has points are taken to hold along a stretch of time.


def flat_controls(system: System, *, restricted_along_time: bool) -> list[bool]:
    """A linear control is constant on each element, as a switch needs, unless it may have to follow a constraint."""
    follows = restricted_along_time or system.constraints_of("path").any()
    return list(((system.linear & ~system.fixed & (not follows)) | system.piecewise_constant).tolist())


def adjust_ties(model: Model, additions: Additions) -> None:
    layout = model._layout
    along_time = len(additions.rows) + len(additions.restricted) > _ALONG_TIME or additions.has_derivative(
        model.control
    )
    flat = flat_controls(System(layout.spec, Budget()), restricted_along_time=along_time)
    kept = {
        name: tied or u.hold is not None for (name, u), tied in zip(layout.spec.controls.items(), flat, strict=True)
    }
    for (name, _), tie in model._rows["tie"].items():
        _set_active(tie, active=kept[str(name)])
    model._layout = replace(layout, mesh=Mesh(layout.mesh.edges, np.tile(flat, (len(layout.mesh.widths), 1))))
    for tie, free in zip(model.control_at_start.values(), _free_controls(model, additions), strict=True):
        _set_active(tie, active=free)


def _set_active(row: pyo.Constraint, *, active: bool) -> None:
    if active:
        row.activate()
    else:
        row.deactivate()


def _free_controls(model: Model, additions: Additions) -> list[bool]:
    """Say which controls can be extrapolated to the start.

    Where equalities set a control at all times, as u == k*I does, they set it at the start too, and the extrapolation
    would contradict them by its own error. So each control in turn is pinned at the first collocation point, and is
    free if that raises the structural rank of the equalities.
    """
    controls, second = variables(model, model.control), model._layout.labels[1]
    given = {id(row[0]) for row in controls}
    rows = [*additions.rows, *model._rows["tie"].values(), *model._rows["path"].values(), *model.dynamics[:, second]]
    rows += model.rate_definition.values()
    for derivative in additions.derivatives:
        if derivative.get_state_var() is model.control:
            rows += derivative.parent_block().component(f"{derivative.local_name}_disc_eq").values()
        else:  # It is set by its own past.
            given.update(map(id, derivative.get_state_var().values()))
    unknowns = [
        [id(variable) for variable in read_by(row.expr) if not variable.fixed and id(variable) not in given]
        for row in rows
        if row.active and row.equality
    ]
    free = []
    for row in controls:
        pinned = [*unknowns, [id(row[1])]]
        free.append(not row[1].fixed and _rank(pinned) > _rank(unknowns))
        unknowns = pinned if free[-1] else unknowns
    return free


def _rank(rows: list[list[int]]) -> int:
    _, columns = np.unique([column for row in rows for column in row], return_inverse=True)
    starts = np.cumsum([0, *map(len, rows)])
    return int(
        structural_rank(sparse.csr_array((np.ones(len(columns)), columns.astype(np.int32), starts.astype(np.int32))))
    )
