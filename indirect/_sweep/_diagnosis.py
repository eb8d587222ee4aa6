"""Why the indirect method does not apply, or which equation stopped it."""

import numpy as np

from epicontrol._base import NotApplicable
from epicontrol._numerics import System, Trajectory, describe_constraint, excesses, integrate
from indirect._sweep._pass import Pass


def obstacle(system: System, method: str) -> str:
    """What rules the method out before any solve; empty if nothing does."""
    spec = system.spec
    if spec.free_end:
        return "the end time is free, and this method needs a fixed horizon"
    for index, constraint in enumerate(spec.constraints.values()):
        if constraint.kind == "path" and constraint.equality:
            return f"{describe_constraint(system, index)} is always active, and this method has no multiplier for it"
    for (name, control), switching in zip(spec.controls.items(), system.switching, strict=True):
        if control.fixed:
            continue
        if method == "bvp" and (switching or control.hold):
            cause = "is held" if control.hold else "is bang-bang"
            return f"{name} {cause}, so it jumps; the boundary-value solver needs a continuous control law"
        if switching and not np.isfinite(control.upper - control.lower):
            return f"{name} is unbounded and H is not convex in it, so minimising H does not determine it"
    return ""


def check_paths(current: Pass, allowed: float) -> None:
    """The sweep leaves the path constraints out. Its optimum stands only if it happens to meet them."""
    system = current.context.system
    paths = system.constraints_of("path")
    if not paths.any():
        return
    time = current.grid.times.ravel()
    states, controls = (table.reshape(len(time), -1) for table in (current.states, current.controls))
    excess = np.where(paths, excesses(system, Trajectory(time, states, controls, 0, 0, np.zeros(len(paths)), None)), 0)
    row, index = np.unravel_index(excess.argmax(), excess.shape)
    if excess[row, index] > allowed:
        raise NotApplicable(
            f"{describe_constraint(system, int(index))} is active: without it, the optimum breaks it near "
            f"t = {time[row]:.3g}, and this method has no multiplier for a path constraint"
        )


def raise_if_model_fails(current: Pass) -> None:
    """A NaN may come of too long a step. If the adaptive integrator fails too, it names the cause."""
    integrate(current.context.system, current.grid.policy(current.values), rtol=1e-6)


def explain_undefined(current: Pass) -> str:
    """Name the first equation to give NaN or infinity, in the order in which a pass works them out."""
    spec, times, hamiltonian = current.context.system.spec, current.grid.times.ravel(), current.hamiltonian
    _, costate_rates, integrands = hamiltonian.evaluate(hamiltonian.pontryagin.rates, current.controls)
    stages = (
        (current.states, [f"the equation of {name}" for name in spec.states], 1),
        (integrands, ["the running cost", *(f"constraint {name}" for name in spec.constraints)], 1),
        (costate_rates, [f"the costate equation of {name}" for name in spec.states], -1),
        (current.minimum.values[current.grid.unknown], [f"the control law of {name}" for name in spec.controls], 1),
    )
    for table, names, direction in stages:
        faults = np.argwhere(~np.isfinite(table.reshape(len(times), -1)[::direction]))
        if len(faults):
            row, index = faults[0]
            return f"{names[index]} is undefined (NaN or infinite) near t = {times[::direction][row]:.6g}"
    return "the model is too stiff for RK4" if current.unstable else "the Hamiltonian is undefined (NaN or infinite)"
