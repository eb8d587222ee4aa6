"""The model is at home with Pyomo's own solvers, and each route names the IPOPT that it used."""

import subprocess
import sys

import pyomo.environ as pyo
import pytest
from pytest import approx
from support import ENVIRONMENT, REFERENCE, named, need

from transcription import build_model, read_solution

SCALED = {"nlp_scaling_method": "user-scaling"}


def test_the_ipopt_program_finds_the_optimum_of_a_badly_scaled_model():
    need("ipopt")
    model = build_model(named("dengue-aquatic"), elements=100)
    pyo.assert_optimal_termination(pyo.SolverFactory("ipopt").solve(model, options=SCALED))
    assert read_solution(model).objective == approx(REFERENCE["cases"]["dengue-aquatic"]["objective"], rel=1e-4)


@pytest.mark.parametrize("solver", ["appsi_ipopt", "ipopt_v2"])
def test_pyomos_other_interfaces_solve_it(solver):
    need("ipopt")
    model = build_model(named("lq"), elements=10)
    pyo.SolverFactory(solver).solve(model)
    assert read_solution(model).objective == approx(REFERENCE["benchmarks"]["lq"]["objective"], rel=1e-6)


@pytest.mark.parametrize(("route", "expected"), [("bundled", "bundled with CasADi"), ("cyipopt", "through cyipopt")])
def test_each_route_names_its_ipopt(route, expected):
    """In a process of its own, since the first library to be loaded may serve both."""
    need(*[route] * (route == "cyipopt"))
    code = (
        f"import epicontrol, transcription as t; print(t.solve(epicontrol.catalog.sir(), 1e-3, ipopt={route!r}).solver)"
    )
    said = subprocess.run([sys.executable, "-c", code], env=ENVIRONMENT, capture_output=True, text=True, check=True)
    assert expected in said.stdout
    assert ("CasADi" in said.stdout) == (route == "bundled")
