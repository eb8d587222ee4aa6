"""Seeded random models that are as awkward as real ones, each with a replay that shares no code with the product.

Each model is written twice: as a problem, and as plain Python that is told where its pulses and switches are.
"""

import math
import random
from itertools import pairwise

import numpy as np

from epicontrol import Problem

TRAITS = ("pulse", "switch", "patches", "budget", "linear", "stiff", "long")
LIMITS = ("beds", "supply")
_LOGISTICS = ("1/(1 + exp(-{x}))", "exp({x})/(1 + exp({x}))", "(1 + tanh({x}/2))/2")


class Model:
    """SIR towns with distancing `u` and vaccination `v`. If it is stiff, infection passes through a reservoir W."""

    def __init__(self, seed, traits):
        draw = random.Random(f"numbers {seed}")

        def between(low, high):
            return low * (high / low) ** draw.random()

        self.traits, self.towns = traits, range(draw.randint(2, 3) if "patches" in traits else 1)
        self.kinds, self.logistic = draw.choice(["u", "v", "uv"]), draw.choice(_LOGISTICS)
        self.kinds = "uv" if set(LIMITS) <= traits else "u" if "beds" in traits else self.kinds
        self.kinds = "v" if "supply" in traits and "v" not in self.kinds else self.kinds
        self.horizon = horizon = between(1000, 4000) if "long" in traits else between(60, 365)
        people, gamma, r0 = between(1, 1e8), between(1 / 14, 1 / 4), between(1.5, 4)
        self.upper = {"u": draw.choice([0.6, 0.8]), "v": between(0.005, 0.05)}
        self.p = {
            "N": people,
            "seed": between(1e-5, 1e-2),
            "gamma": gamma,
            "beta": r0 * gamma,
            "mu": between(2e-4, 2e-3) if "long" in traits else 0,
            "k": between(10, 200),
            "day": horizon * draw.uniform(0.1, 0.8),
            "width": between(0.02, 2),
            "cases": people * between(1e-4, 1e-2),
            "change": horizon * draw.uniform(0.05, 0.6),
            "steep": between(1, 100),
            "Bu": people * between(1e-2, 1),
            "Bv": people * between(1e-2, 1),
            "stock": len(self.towns) * draw.choice([between(1e-5, 1e-3), between(0.02, 0.3), between(10, 1e4)]),
            "beds": people * between(0.15, 0.7) * (1 - (1 + math.log(r0)) / r0),  # of the peak without control
            "supply": people * self.upper["v"] * between(0.05, 0.6) * len(self.towns),
        }
        if "beds" in traits:  # With these, distancing can hold any cap.
            self.upper["u"], self.p["seed"] = 0.9, min(self.p["seed"], 0.1 * self.p["beds"] / people)
            self.p["Bu"] *= 100
        self.problem = Problem.from_dict({"name": f"awkward-{seed}", **self._document()})

    def _document(self):
        has, power = self.traits.__contains__, "" if "linear" in self.traits else "^2"
        states, dynamics, controls, costs = {}, {}, {}, []
        factor = f"(1 - 0.4*{self.logistic.format(x='(steep*(t - change))')})" if has("switch") else "1"
        pulse = "cases/width*exp(-((t - day)/width)^2)" if has("pulse") else "0"
        for i in self.towns:
            u, v = (f"{kind}{i}" if kind in self.kinds else "0" for kind in "uv")
            new = f"((1 - {u})*beta*{factor}*{'W' if has('stiff') else 'I'}{i} + {pulse})*S{i}/N"
            states |= {f"S{i}": "N*(1 - seed)", f"I{i}": "N*seed"}
            dynamics |= {f"S{i}": f"mu*N - {new} - ({v} + mu)*S{i}", f"I{i}": f"{new} - (gamma + mu)*I{i}"}
            if has("stiff"):
                states[f"W{i}"], dynamics[f"W{i}"] = 0, f"k*(I{i} - W{i})"
            controls |= {f"{kind}{i}": {"bounds": [0, self.upper[kind]]} for kind in self.kinds}
            costs += [f"I{i}", *(f"B{kind}*({kind}{i}/{self.upper[kind]}){power}/10" for kind in self.kinds)]
        doses = " + ".join(f"v{i}*S{i}" for i in self.towns)
        days = " + ".join(f"u{i}" for i in self.towns)
        constraints = {f"beds{i}": {"path": f"I{i} <= beds"} for i in self.towns if has("beds")}
        if has("budget"):
            budget = f"{doses} <= stock*N" if "v" in self.kinds else f"{days} <= stock*{self.horizon}"
            constraints["budget"] = {"integral": budget}
        if has("supply"):
            constraints["doses"] = {"path": f"{doses} <= supply"}
        tables = {"parameters": self.p, "states": states, "controls": controls, "dynamics": dynamics}
        return {
            "horizon": self.horizon,
            **tables,
            "objective": {"running": " + ".join(costs)},
            "constraints": constraints,
        }

    def _town(self, town, solution, time):
        """By RK4 on these times: the cost, the doses and the days of distancing; and I and v*S at each time."""
        p, has = self.p, self.traits.__contains__
        points = time[:-1, None] + np.diff(time)[:, None] * [1e-7, 0.5, 1 - 1e-7]
        controls = solution.control_at(points)
        u, v = (controls.get(f"{kind}{town}", 0 * points) for kind in "uv")
        factor = 1 - has("switch") * 0.2 * (1 + np.tanh(p["steep"] * (points - p["change"]) / 2))
        pulse = has("pulse") * p["cases"] / p["width"] * np.exp(-(((points - p["day"]) / p["width"]) ** 2))
        forcing = np.stack([(1 - u) * p["beta"] * factor / p["N"], pulse / p["N"], v], axis=2).tolist()
        mu, births, out, k = p["mu"], p["mu"] * p["N"], p["gamma"] + p["mu"], p["k"] * has("stiff")

        def rates(s, i, w, contact, imported, dose):
            new = (contact * (w if k else i) + imported) * s
            return births - new - (dose + mu) * s, new - out * i, k * (i - w), i, dose * s

        course = [y := (p["N"] * (1 - p["seed"]), p["N"] * p["seed"], 0.0, 0.0, 0.0)]
        for h, (first, middle, last) in zip(np.diff(time).tolist(), forcing, strict=True):
            a = rates(*y[:3], *first)
            b = rates(y[0] + h / 2 * a[0], y[1] + h / 2 * a[1], y[2] + h / 2 * a[2], *middle)
            c = rates(y[0] + h / 2 * b[0], y[1] + h / 2 * b[1], y[2] + h / 2 * b[2], *middle)
            d = rates(y[0] + h * c[0], y[1] + h * c[1], y[2] + h * c[2], *last)
            course.append(y := [y[j] + h / 6 * (a[j] + 2 * (b[j] + c[j]) + d[j]) for j in range(5)])
        power, course = 1 if has("linear") else 2, np.array(course)
        effort = (p["Bu"] * (u / self.upper["u"]) ** power + p["Bv"] * (v / self.upper["v"]) ** power) / 10
        cost, days = (np.diff(time) @ table @ [1 / 6, 4 / 6, 1 / 6] for table in (effort, u))
        return y[3] + cost, y[4], days, course[:, 1], v[:, 0] * course[:-1, 0]

    def _times(self, solution):
        p, longest = self.p, min(self.horizon / 8000, 2 / self.p["k"] if "stiff" in self.traits else math.inf)
        narrow = [p["day"] + p["width"] * np.linspace(-6, 6, 241), p["change"] + np.linspace(-20, 20, 241) / p["steep"]]
        edges = np.unique(np.concatenate([solution.time, *narrow]).clip(0, self.horizon))
        pieces = (np.linspace(a, b, 4 + int((b - a) / longest), endpoint=False) for a, b in pairwise(edges))
        return np.append(np.concatenate([*pieces]), self.horizon)

    def replay(self, solution):
        """The objective's relative gap to the solution's, and the worst relative excess of a constraint."""
        p, time = self.p, self._times(solution)
        cost, doses, days, infected, daily = zip(*(self._town(i, solution, time) for i in self.towns), strict=True)
        used = {
            "budget": (sum(doses) / p["N"] if "v" in self.kinds else sum(days) / self.horizon) / p["stock"],
            "beds": np.max(infected) / p["beds"],
            "supply": sum(daily).max() / p["supply"],
        }
        return abs(sum(cost) / solution.objective - 1), max([1, *(used[key] for key in self.traits & used.keys())]) - 1


def awkward_model(seed):
    """With one or two of the traits."""
    draw = random.Random(seed)
    return Model(seed, set(draw.sample(TRAITS, draw.randint(1, 2))))


def capped_model(seed):
    """With a cap on beds, a daily supply or both; half of them have a trait too. All are feasible."""
    draw = random.Random(seed)
    traits = draw.sample(["switch", "patches", "linear"], draw.randint(0, 1))
    return Model(seed, {*draw.sample(LIMITS, draw.choice([1, 1, 2])), *traits})
