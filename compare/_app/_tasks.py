"""Offer the tasks that Run can do. Each shows the fields that it needs, and returns its call with their values."""

from collections.abc import Callable
from functools import partial

import numpy as np
import streamlit as st

from compare._commands import COMMANDS, Command
from epicontrol import Problem
from epicontrol._display import Presentable
from epicontrol._problem import spec_of

Call = partial[Presentable]


def _sampled(work: Callable[..., Presentable], samples: int, problem: Problem) -> Call:
    ranged = any(parameter.range for parameter in spec_of(problem).parameters.values())
    with st.container(horizontal=True):
        count = st.number_input("Samples", min_value=2, value=samples)
        spread = st.number_input("Spread in %, or 0 for the file's ranges", 0, 99, 0 if ranged else 20)
    return partial(work, problem, count, spread=spread / 100 or None)


def _scan(work: Callable[..., Presentable], problem: Problem) -> Call:
    values = {**problem.parameters, **problem.states}
    with st.container(horizontal=True):
        name = st.selectbox("Vary", list(values))
        start = st.number_input("From", value=values[name] / 2, format="%g")
        stop = st.number_input("To", value=values[name] * 1.5 or 1.0, format="%g")
        count = st.number_input("Points", 2, 200, 9)
    return partial(work, problem, vary={name: np.linspace(start, stop, count).tolist()})


def _call(command: Command, problem: Problem) -> Call:
    if command is COMMANDS["scan"]:
        return _scan(command.function, problem)
    if command.samples:
        return _sampled(command.function, command.samples, problem)
    return partial(command.function, problem)


def offered(problem: Problem) -> dict[str, Callable[[Problem], Call]]:
    """Return the tasks that this problem has the tables for, by their titles."""
    return {
        command.title: partial(_call, command)
        for command in COMMANDS.values()
        if command.title and command.applies(problem)
    }
