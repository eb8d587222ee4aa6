"""Models and helpers that several test files use."""

import importlib.util
import math
import os
import shutil
import subprocess
import sys
import tomllib
from functools import cache
from pathlib import Path

import pytest

import compare
from epicontrol import Problem, catalog, load
from epicontrol._base import Budget
from epicontrol._fitting import Task
from epicontrol._numerics import System
from epicontrol._problem import spec_of
from epicontrol._simulation import Replayer

TESTS = Path(__file__).parent
ROOT = TESTS.parent
REFERENCE = tomllib.loads((TESTS / "reference.toml").read_text(encoding="utf-8"))
ENVIRONMENT = os.environ | {"PYTHONPATH": str(ROOT)}
CLEAN = """\
title = "Grippe à Liège"
horizon = 60
infected = ["I"]

[parameters]
beta = 0.5
gamma = "1/7"
N = 1000

[states]
S = "N - 10"
I = 10

[controls]
u = { bounds = [0, 0.9] }

[dynamics]
S = "-(1 - u)*beta*S*I/N"
I = "(1 - u)*beta*S*I/N - gamma*I"

[objective]
running = "I + 500*u^2"
sense = "minimize"
"""


def need(*names):
    """Skip without an optional package or program; but CI installs them all, so there it is a failure."""
    for name in names:
        if not (shutil.which(name) or importlib.util.find_spec(name)):
            (pytest.fail if os.environ.get("EPICONTROL_NEED_ALL") else pytest.skip)(f"{name} is not installed")


def named(label):
    if (
        label
        in REFERENCE["benchmarks"] | REFERENCE["cases"] | REFERENCE["calendar"] | REFERENCE["groups"] | REFERENCE["r0"]
    ):
        return load(TESTS / "problems" / f"{label}.toml")
    name, _, scenario = label.partition("/")
    problem = getattr(catalog, name.replace("-", "_"))()
    return problem.scenario(scenario) if scenario else problem


@cache
def compared(label):
    return compare.run(named(label), ipopt="bundled")


def epidemic(**changes):
    """SIR with distancing. Tables are merged, except the objective and the horizon."""
    document = {
        "horizon": 100,
        "infected": ["I"],
        "parameters": {"beta": 0.5, "gamma": 0.2, "N": 1e6, "B": 1e5},
        "states": {"S": "N - 1000", "I": 1000, "R": 0},
        "controls": {"u": {"bounds": [0, 0.7]}},
        "definitions": {"new": "(1 - u)*beta*S*I/N"},
        "dynamics": {"S": "-new", "I": "new - gamma*I", "R": "gamma*I"},
        "objective": {"running": "I + B*u^2"},
    }
    for key, value in changes.items():
        merged = isinstance(value, dict) and key not in ("objective", "horizon")
        document[key] = document.get(key, {}) | value if merged else value
    return Problem.from_dict(document)


def scalar(rate, running, bounds=(-math.inf, math.inf), start=1, horizon=1, hold=None, objective=None, **others):
    """One state x and one control u, to which `u` adds keys."""
    control = {"bounds": list(bounds)} | ({"hold": hold} if hold else {}) | others.pop("u", {})
    others |= {"start": others.pop("start_date")} if "start_date" in others else {}
    tables = {"states": {"x": start}, "controls": {"u": control}, "dynamics": {"x": rate}}
    return Problem.from_dict(
        {"horizon": horizon, **tables, "objective": {"running": running, **(objective or {})}, **others}
    )


def observed(rate, estimate, observe, start=0, horizon=10, **others):
    """One state x, fitted to one column y. Each unknown but x is a parameter, and starts from 1."""
    parameters = {name: 1 for name in estimate if name != "x"} | others.pop("parameters", {})
    times = {"times": list(range(1, len(observe["values"]) + 1))} if "values" in observe else {}
    fit = {"estimate": estimate, "observe": {"y": times | observe}} | others.pop("fit", {})
    others |= {"start": others.pop("start_date")} if "start_date" in others else {}
    tables = {"parameters": parameters, "states": {"x": start}, "dynamics": {"x": rate}, "fit": fit}
    return Problem.from_dict({"horizon": horizon, **tables, **others})


def with_columns(estimate, columns, **settings):
    """Columns that are functions of the unknowns and of t, observed at t = 1, 2, 3 and so on."""
    observe = {name: {"times": list(range(1, len(each["values"]) + 1))} | each for name, each in columns.items()}
    model = {"parameters": dict.fromkeys(estimate, 1), "states": {"x": 0}, "dynamics": {"x": 0}}
    return Problem.from_dict({"horizon": 10, **model, "fit": {"estimate": estimate, "observe": observe, **settings}})


def system_of(problem):
    return System(spec_of(problem), Budget())


def task_of(problem):
    return Task(problem, Budget())


def replay(system, plan, objective, tol):
    return Replayer([system]).replay(plan, objective, tol)


def start(*arguments, **options):
    """The command line in a process of its own."""
    options = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "env": ENVIRONMENT} | options
    return subprocess.Popen([sys.executable, "-m", "compare", *map(str, arguments)], **options)


def compile_latex(path):
    """Returns TeX's log."""
    need("pdflatex")
    command = ["pdflatex", "-interaction=nonstopmode", "-halt-on-error", "-no-shell-escape", path.name]
    done = subprocess.run(command, cwd=path.parent, capture_output=True, encoding="latin-1", check=False)
    assert done.returncode == 0, done.stdout[-1500:]
    return done.stdout
