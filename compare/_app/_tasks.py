"""What Run can do. Each task shows the fields that it needs, and gives its call with their values."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import streamlit as st

import compare
import indirect
from compare._studies import simulation
from epicontrol import Problem, analyze
from epicontrol._display import Presentable
from epicontrol._problem import spec_of

Call = partial[Presentable]


def _plain(work: Callable[..., Presentable], **options: Any) -> Callable[[Problem], Call]:
    return lambda problem: partial(work, problem, **options)


def _sampled(work: Callable[..., Presentable], samples: int, problem: Problem) -> Call:
    ranged = any(parameter.range for parameter in spec_of(problem).parameters.values())
    with st.container(horizontal=True):
        count = st.number_input("Samples", min_value=2, value=samples)
        spread = st.number_input("Spread in %, or 0 for the file's ranges", 0, 99, 0 if ranged else 20)
    return partial(work, problem, count, spread=spread / 100 or None)


def _scan(problem: Problem) -> Call:
    values = {**problem.parameters, **problem.states}
    with st.container(horizontal=True):
        name = st.selectbox("Vary", list(values))
        start = st.number_input("From", value=values[name] / 2, format="%g")
        stop = st.number_input("To", value=values[name] * 1.5 or 1.0, format="%g")
        count = st.number_input("Points", 2, 200, 9)
    return _plain(compare.scan, vary={name: np.linspace(start, stop, count).tolist()})(problem)


def offered(problem: Problem) -> dict[str, Callable[[Problem], Call]]:
    """The tasks that this problem has the tables for; the likeliest first."""
    spec = spec_of(problem)
    solvable = spec.has_objective and bool(spec.controls)
    tasks = (
        ("Optimal control", _plain(compare.run), solvable),
        ("Simulation", _plain(simulation, controls={}), True),
        ("R0 and equilibria", _plain(analyze), True),
        ("Optimality conditions", _plain(indirect.conditions), solvable),
        ("Audit of the claims", _plain(indirect.audit), spec.claimed_costates or spec.claimed_controls),
        ("Strategies", _plain(compare.strategies), solvable),
        ("Scenarios", _plain(compare.scenarios), solvable and problem.scenarios),
        ("Scan", _scan, solvable),
        ("Uncertainty", partial(_sampled, compare.uncertainty, 200), solvable),
        ("One plan for all samples", partial(_sampled, compare.robust, 20), solvable),
    )
    return {title: task for title, task, applies in tasks if applies}
