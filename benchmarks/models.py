"""Models of any size, built in a loop."""

import tomllib
from pathlib import Path

import numpy as np

from epicontrol import Problem, load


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


def ages_by_region(regions):
    """The example's 16 ages in a row of regions: SEIR without R. The infectious visit the neighbouring regions."""
    example = tomllib.loads(load(Path(__file__).parents[1] / "examples" / "age_structured.toml").to_toml())
    apart = np.abs(np.subtract.outer(range(regions), range(regions)))
    parameters = {"size[region]": np.linspace(1, 0.5, regions), "seeds[region]": [20] + [1] * (regions - 1)}
    parameters["visits[region, region]"] = 0.03 * (apart == 1) + 0.95 * (apart == 0)
    return Problem.from_dict(
        {
            "horizon": 120,
            "groups": example["groups"] | {"region": regions},
            "parameters": example["parameters"] | parameters,
            "states": {"S[age, region]": "size[region]*N[age]", "E[age, region]": 0, "I[age, region]": "seeds[region]"},
            "controls": {"u[age, region]": {"bounds": [0, 0.05]}},
            "definitions": {
                "met[age, region]": "sum(visits[region, r]*I[age, r]/size[r] for r in region)/N[age]",
                "infections[age, region]": "q*S[age, region]*sum(C[age, j]*met[j, region] for j in age)",
            },
            "dynamics": {
                "S[age, region]": "-infections[age, region] - u[age, region]*S[age, region]",
                "E[age, region]": "infections[age, region] - sigma*E[age, region]",
                "I[age, region]": "sigma*E[age, region] - gamma*I[age, region]",
            },
            "objective": {"running": "sum(severity[j]*I[j, r] + B*u[j, r]^2/2 for j in age for r in region)"},
        }
    )
