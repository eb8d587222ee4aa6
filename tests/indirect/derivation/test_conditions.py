"""The printed conditions."""

from pathlib import Path

import numpy as np
import pytest
from pytest import approx
from support import compared, compile_latex, epidemic, named

import indirect
from epicontrol import catalog
from epicontrol._language._expression import evaluate
from epicontrol._language._parser import parse
from epicontrol._numerics._compiled import at_rows
from epicontrol._numerics._equations import System
from epicontrol._problem._problem import spec_of
from indirect._passes._pontryagin import pontryagin_of

MAXIMISED = epidemic(objective={"running": "S - B*u^2 - max(I - 5e4, 0)", "terminal": "R^2/N", "sense": "maximize"})


def value_of(text, problem, t, states, controls, costates):
    names = ["t", *problem.states, *problem.controls, *(f"costate({name})" for name in problem.states)]
    point = dict(zip(names, map(float, [t, *states, *controls, *costates]), strict=True))
    return evaluate(parse(text).sides[0], spec_of(problem).scope({**problem.parameters, **point}))


@pytest.mark.parametrize(
    "problem", [*map(named, ["zika", "malaria", "dengue", "sir", "tuberculosis", "stiff-vector", "lq"]), MAXIMISED]
)
def test_the_printed_costates_are_those_that_the_sweep_runs(problem):
    system, printed = System(spec_of(problem)), indirect.conditions(problem)
    time, states, controls = system.sample(5)
    costates, sign = np.random.default_rng(0).normal(size=states.shape), system.spec.sign
    run = (
        sign
        * at_rows(pontryagin_of(system.equations).rates, time, states, controls, sign * costates, system.parameters)[1]
    )
    for row, point in zip(run, zip(time, states, controls, costates, strict=True), strict=True):
        assert [value_of(text, problem, *point) for text in printed.costates.values()] == approx(
            row, rel=1e-9, abs=1e-12 * np.abs(row).max()
        )


@pytest.mark.parametrize("label", ["zika", "malaria", "sir/L1", "tuberculosis", "lq"])
def test_the_printed_laws_give_the_controls_of_the_sweep(label):
    problem, solution = named(label), compared(label).solutions["sweep"]
    laws = indirect.conditions(problem).controls
    for row in range(0, len(solution.time), 7):
        point = [
            [values[row] for values in table.values()]
            for table in (solution.states, solution.controls, solution.costates)
        ]
        assert [value_of(law, problem, solution.time[row], *point) for law in laws.values()] == approx(
            point[1], abs=5e-3
        )


def test_conditions_read_as_a_paper_would_have_them():
    printed = indirect.conditions(catalog.sir())
    assert printed.costates["R"] == "A3 + mu*costate(R)"
    assert printed.controls["u1"] == "min(1, max(0, S*(costate(S) - costate(R))/B1))"
    assert "human_infections" in indirect.conditions(catalog.zika()).costates["R_H"]
    assert indirect.conditions(MAXIMISED).transversality == {"S": "0", "I": "0", "R": "2*R/N"}
    assert "switching function" in str(indirect.conditions(named("tumour")))


@pytest.mark.parametrize(
    ("command", "label"), [("conditions", "malaria"), ("conditions", "tumour"), ("audit", "dengue")]
)
def test_the_latex_compiles_within_its_margins(cli, tmp_path, command, label):
    Path("p.toml").write_text(named(label).to_toml(), encoding="utf-8")
    Path("p.tex").write_text(cli(command, "p.toml", "--latex").out, encoding="utf-8")
    assert "Overfull \\hbox" not in compile_latex(tmp_path / "p.tex")
