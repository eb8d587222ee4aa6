"""Build a Problem in a loop: SEIR in 16 age groups that all meet, with a vaccination rate for each.

The contact matrix and the weights are made up for this example. Run it with `python examples/age_structured.py`.
"""

import math

import compare
from epicontrol import Problem


def age_structured(groups=16):
    ages = range(groups)
    parameters = {"beta": 0.6, "sigma": "1/4", "gamma": "1/6", "B": 2e4}
    states, controls, definitions, dynamics, costs = {}, {}, {}, {}, []
    for i in ages:
        # People meet their own age most, then their parents' or children's, and everyone a little.
        contacts = [math.exp(-abs(i - j)) + 0.3 * math.exp(-abs(abs(i - j) - 6)) + 0.05 for j in ages]
        parameters |= {f"c_{i}_{j}": contacts[j] / sum(contacts) for j in ages}
        parameters |= {f"N_{i}": 1e5 * (1 - 0.04 * i), f"severity_{i}": 0.02 * 1.3**i}
        states |= {f"S_{i}": f"N_{i} - 20", f"E_{i}": 0, f"I_{i}": 20, f"R_{i}": 0}
        controls[f"u_{i}"] = {"bounds": [0, 0.05], "label": f"Vaccination, ages {5 * i} to {5 * i + 4}"}
        definitions[f"force_{i}"] = "beta*(" + " + ".join(f"c_{i}_{j}*I_{j}/N_{j}" for j in ages) + ")"
        dynamics |= {
            f"S_{i}": f"-force_{i}*S_{i} - u_{i}*S_{i}",
            f"E_{i}": f"force_{i}*S_{i} - sigma*E_{i}",
            f"I_{i}": f"sigma*E_{i} - gamma*I_{i}",
            f"R_{i}": f"gamma*I_{i} + u_{i}*S_{i}",
        }
        costs.append(f"severity_{i}*I_{i} + B*u_{i}^2/2")
    return Problem.from_dict(
        {
            "name": "age-structured",
            "horizon": 120,
            "time_unit": "day",
            "infected": [f"{kind}_{i}" for kind in "EI" for i in ages],
            "parameters": parameters,
            "states": states,
            "controls": controls,
            "definitions": definitions,
            "dynamics": dynamics,
            "objective": {"running": " + ".join(costs)},
        }
    )


if __name__ == "__main__":
    print(compare.run(age_structured()))
