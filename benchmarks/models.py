"""Models of any size, built in a loop."""

import numpy as np

from epicontrol import Problem


def chain_of_regions(regions):
    """SEIR in a row of regions, each infected by its neighbours too, under one shared distancing policy."""
    states, definitions, dynamics = {}, {}, {}
    for k in range(regions):
        neighbours = " + ".join(f"I{j}" for j in (k - 1, k + 1) if 0 <= j < regions)
        definitions[f"new{k}"] = f"(1 - u)*beta*S{k}*(I{k} + coupling*({neighbours}))/N"
        states |= {f"S{k}": "N", f"E{k}": 0, f"I{k}": 100 + 50 * (k % 3), f"R{k}": 0}
        dynamics |= {
            f"S{k}": f"-new{k}",
            f"E{k}": f"new{k} - sigma*E{k}",
            f"I{k}": f"sigma*E{k} - gamma*I{k}",
            f"R{k}": f"gamma*I{k}",
        }
    return Problem.from_dict(
        {
            "name": f"chain-{regions}",
            "horizon": 60,
            "parameters": {"N": 1e5, "beta": 0.4, "sigma": 0.25, "gamma": 0.2, "coupling": 0.05, "B": 500 * regions},
            "states": states,
            "controls": {"u": {"bounds": [0, 0.8]}},
            "definitions": definitions,
            "dynamics": dynamics,
            "objective": {"running": " + ".join(f"I{k}" for k in range(regions)) + " + B*u^2"},
        }
    )


def years_of(kind, years):
    """SIRS with births and imported cases. Contacts fall at `weekends`, or are daily `steps` or `linear` inputs."""
    days = 365 * years
    document = {
        "horizon": days,
        "parameters": {"N": 1e6, "mu": 5e-4},
        "states": {"S": "0.45*N", "I": 2000},
        "controls": {"v": {"bounds": [0, 0.01]}},
        "definitions": {"new": "0.3*contact*S*I/N + 5"},
        "dynamics": {"S": "mu*N - new - (v + mu)*S + 0.005*(N - S - I)", "I": "new - 0.125*I"},
        "objective": {"running": "I + 1e9*v^2"},
    }
    if kind == "weekends":
        document["definitions"]["contact"] = "if(mod(t, 7) < 5, 1, 0.7)"
    else:
        values = np.random.default_rng(0).uniform(0.8, 1.1, days)
        document["inputs"] = {"contact": {"times": list(range(days)), "values": values, "between": kind}}
    return Problem.from_dict(document)
