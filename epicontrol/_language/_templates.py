"""Write commented problem files for a user to start from."""

import re
from collections.abc import Sequence

from epicontrol._base import one_line

_COMMENTS = {
    "[parameters]": "A number, an expression of other parameters, or { value = ..., "
    "range = [..., ...], label = ..., unit = ... }",
    "[states]": "Initial values: a number, an expression of parameters, or { initial = ..., label = ..., unit = ... }",
    "[controls]": "Each needs bounds. Add hold = 7 for a policy that changes once every 7 time units",
    "[inputs]": "Values that change in steps, each from its time on",
    "[events]": "At the times `at`, states take new values",
    "[definitions]": "Named pieces, in any order",
    "[dynamics]": "d/dt of each state. Write every * out; ^ is the power",
    "[objective]": 'The integral of `running`, plus `terminal` at the end. Add sense = "maximize" to maximise',
    "[scenarios]": "Named changes of parameters, initial values or the horizon, for --scenario and `scenarios`",
    "[new_infections]": "The terms that count as new infections in R0, where they are not to be detected",
    "[disease_free]": "The point at which R0 is worked out; states left out are 0",
    "[effectiveness]": "The rates that `strategies` integrates: `burden`, and optionally `cost`",
    "[claimed.costates]": "A derivation by hand, for `audit`: d/dt of each costate. Delete it if you change the model",
    "[claimed.controls]": "The control laws of that derivation",
}
_STARTER = """\
format = 1
title = "SIR with vaccination"
horizon = 60  # or [2017, 2037], or a free end: { min = 10, max = 90 }
time_unit = "day"
infected = ["I"]  # turns on R0 and the equilibria

[parameters]
N = 10000
beta = { value = 0.4, range = [0.3, 0.5], label = "Transmission rate", unit = "1/day" }
gamma = { value = "1/7", range = [0.1, 0.2], label = "Recovery rate", unit = "1/day" }
B = { value = 50000, label = "Weight of the vaccination effort" }

[states]
S = { initial = "N - 10", label = "Susceptible", unit = "people" }
I = { initial = 10, label = "Infectious", unit = "people" }
R = { initial = 0, label = "Immune", unit = "people" }

[controls]
u = { bounds = [0, 0.1], label = "Vaccination rate", unit = "1/day" }

[definitions]
infections = "beta*S*I/N"

[dynamics]
S = "-infections - u*S"
I = "infections - gamma*I"
R = "gamma*I + u*S"

[objective]
running = "I + B*u^2/2"

[constraints]
# Remove a # to impose one. Each takes <=, >= or ==
# beds = { path = "I <= 40" }
# doses = { integral = "u*S <= 0.6*N" }
# end = { terminal = "I <= 1" }

[scenarios]
fast = { beta = 0.6 }
slow = { beta = 0.3 }

[effectiveness]
burden = "infections"
"""
_INFECTED = '# infected = ["{state}"]  # List the infected states, for R0 and the equilibria.\n'
_TO_OPTIMISE = """
# To optimise, remove each # below, and put u into the equations: as (1 - u)*... in the rate of infection, say.
# [controls]
# u = {{ bounds = [0, 0.8], label = "Distancing" }}

# [objective]
# running = "{state} + 1000*u^2"
"""


def commented(text: str) -> str:
    """Add a comment under each heading. Drop the `name`, so that the new file goes by its own."""
    lines = (line for line in text.splitlines() if not re.match(r"name = ", line))
    return "".join(f"{line}\n# {_COMMENTS[line]}\n" if line in _COMMENTS else f"{line}\n" for line in lines)


def starter() -> str:
    return commented(_STARTER)


def to_complete(text: str, notes: Sequence[str], state: str) -> str:
    """Return the file of an imported model, with its notes, and with a control and an objective to fill in."""
    head, _, tables = commented(text).partition("\n\n")
    remarks = "".join(f"# Note: {one_line(note)}.\n" for note in notes)
    return f"{remarks}{head}\n{_INFECTED.format(state=state)}\n{tables}{_TO_OPTIMISE.format(state=state)}"
