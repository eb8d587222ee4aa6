"""Say which equation makes a pass undefined."""

import numpy as np

from epicontrol._simulation import integrate
from indirect._passes._pass import Pass


def raise_if_model_fails(current: Pass) -> None:
    """A NaN may come of too long a step. If the adaptive integrator fails too, it names the cause."""
    integrate(current.system, current.plan, rtol=1e-6)


def explain_undefined(current: Pass) -> str:
    """Name the first equation to give NaN or infinity, in the order in which a pass works them out."""
    spec, time, hamiltonian = current.system.spec, current.grid.times.ravel(), current.hamiltonian
    _, costate_rates, integrands = hamiltonian.evaluate(hamiltonian.pontryagin.rates, current.controls)
    endpoints = [name for name, constraint in spec.constraints.items() if constraint.kind != "path"]
    forward, backward = slice(None), slice(None, None, -1)
    stages = (
        (current.states, [f"the equation of {name}" for name in spec.states], forward),
        (integrands, ["the running cost", *(f"constraint {name}" for name in endpoints)], forward),
        (costate_rates, [f"the costate equation of {name}" for name in spec.states], backward),
        (current.law.values[current.grid.unknown], [f"the control law of {name}" for name in spec.controls], forward),
    )
    for table, names, order in stages:
        faults = np.argwhere(~np.isfinite(table.reshape(len(time), -1)[order]))
        if len(faults):
            row, index = faults[0]
            return f"{names[index]} is undefined (NaN or infinite) near t = {time[order][row]:.6g}"
    return "no steps can follow the model" if current.unstable else "the Hamiltonian is undefined (NaN or infinite)"
