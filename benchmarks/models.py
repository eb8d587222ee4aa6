"""Models of any size, built in a loop."""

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
