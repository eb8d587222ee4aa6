"""Seeded random compartment models: SIR, SEIR and host-vector, in any unit of population and of time."""

import random

from epicontrol import Problem


def random_model(seed, population=None, days_per_unit=None):
    """The same seed gives the same epidemic. Its objective scales with population/days_per_unit."""
    draw = random.Random(seed)

    def between(low, high):
        return low * (high / low) ** draw.random()

    kind, people, days = draw.choice(["sir", "seir", "host-vector"]), between(1, 1e9), draw.choice([1, 365])
    people, days = population or people, days_per_unit or days
    gamma, r0 = between(1 / 20, 1 / 3), between(1.2, 8)
    rates = {
        "gamma": gamma,
        "beta": r0 * gamma,
        "sigma": between(1 / 10, 1 / 2),
        "mu": draw.choice([0, 4e-5, 1e-3]),
        "omega": draw.choice([0, 0, between(1e-3, 2e-2)]),
        "dose": between(5e-3, 0.2),
        "cure": between(0.05, 0.5),
        "mu_v": between(1 / 30, 1 / 7),
    }
    controls = draw.sample(["distance", "vaccinate", "treat"], draw.randint(1, 3))
    weights = {f"B_{name}": people * between(1e-3, 1) for name in controls}
    u = {name: name if name in controls else "0" for name in ("distance", "vaccinate", "treat")}
    document = {
        "name": f"{kind}-{seed}",
        "horizon": between(30, 365) / days,
        "parameters": {"N": people, "seed": between(1e-5, 5e-2), **{k: v * days for k, v in rates.items()}, **weights},
        "controls": {name: {"bounds": [0, draw.choice([0.5, 0.9, 1])]} for name in controls},
        "objective": {"running": "I + " + " + ".join(f"B_{name}*{name}^2/2" for name in controls)},
    }
    return Problem.from_dict(document | _equations(kind, u))


def _equations(kind, u):
    source = "V/2" if kind == "host-vector" else "I"
    definitions = {
        "infections": f"(1 - {u['distance']})*beta*S*{source}/N",
        "vaccinated": f"dose*{u['vaccinate']}*S",
        "recovered": f"(gamma + cure*{u['treat']})*I",
    }
    states = {"S": "N*(1 - seed)", "I": "N*seed", "R": 0}
    dynamics = {
        "S": "mu*N + omega*R - infections - vaccinated - mu*S",
        "I": f"{'sigma*E' if kind == 'seir' else 'infections'} - recovered - mu*I",
        "R": "recovered + vaccinated - (omega + mu)*R",
    }
    if kind == "seir":
        states["E"], dynamics["E"] = 0, "infections - (sigma + mu)*E"
    if kind == "host-vector":
        states |= {"M": "2*N", "V": 0}
        dynamics |= {"M": "2*mu_v*N - mu_v*M*I/N - mu_v*M", "V": "mu_v*M*I/N - mu_v*V"}
    infected = [name for name in ("E", "I", "V") if name in states]
    return {"infected": infected, "states": states, "definitions": definitions, "dynamics": dynamics}
