"""The printed conditions."""

from pathlib import Path

import numpy as np
import pytest
from pytest import approx
from support import compared, compile_latex, epidemic, named, scalar, system_of

import indirect
from epicontrol import catalog
from epicontrol._language._expression import evaluate
from epicontrol._language._parser import parse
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
    system, printed = system_of(problem), indirect.conditions(problem)
    time, states, controls = system.random_points(5)
    costates, sign = np.random.default_rng(0).normal(size=states.shape), system.spec.sign
    run = sign * system.at_rows(pontryagin_of(system.equations).rates, time, states, controls, sign * costates)[1]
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
    ("command", "label"),
    [("conditions", "malaria"), ("conditions", "tumour"), ("conditions", "icu-beds"), ("audit", "dengue")],
)
def test_the_latex_compiles_within_its_margins(cli, tmp_path, command, label):
    Path("p.toml").write_text(named(label).to_toml(), encoding="utf-8")
    Path("p.tex").write_text(cli(command, "p.toml", "--latex").out, encoding="utf-8")
    assert "Overfull \\hbox" not in compile_latex(tmp_path / "p.tex")


def along(text, problem, solution, times):
    """A printed expression along a numerical solution."""
    tables = {**solution.states, **{f"costate({name})": values for name, values in solution.costates.items()}}
    tables |= {f"multiplier({name})": values for name, values in solution.path_multipliers.items()}
    constants = {f"multiplier({name})": -price for name, price in solution.multipliers.items()} | {**problem.parameters}
    points = ({name: np.interp(t, solution.time, values) for name, values in tables.items()} for t in times)
    scopes = (constants | point | solution.control_at(t) | {"t": t} for t, point in zip(times, points, strict=True))
    return np.array([evaluate(parse(text).sides[0], spec_of(problem).scope(scope)) for scope in scopes])


def printed_and_solved(label):
    return named(label), indirect.conditions(named(label)).to_dict(), compared(label).solutions["sweep"]


@pytest.mark.parametrize(
    ("label", "constraint", "control", "order"),
    [("vaccine-supply", "supply", "v", 0), ("icu-beds", "beds", "u", 2), ("bryson-denham", "wall", "u", 2)],
)
def test_the_printed_boundary_arc_is_that_of_the_solution(label, constraint, control, order):
    problem, printed, solution = printed_and_solved(label)
    arc, times = printed["constraints"][constraint], np.linspace(*solution.active_times[constraint][0], 9)[1:-1]
    controls, scale = solution.control_at(times)[control], np.abs(solution.controls[control]).max()
    assert (arc["order"], arc["multiplier_sign"]) == (order, 1)
    assert along(arc["boundary_controls"][control], problem, solution, times) == approx(controls, abs=5e-3 * scale)
    assert along(printed["controls"][control]["law"], problem, solution, times) == approx(controls, abs=5e-3 * scale)
    slackness = along(arc["slackness"], problem, solution, np.linspace(*problem.horizon, 12)[1:-1])
    assert np.abs(slackness).max() * problem.horizon[1] < 1e-4 * solution.objective


def test_the_printed_jumps_are_those_of_the_costates():
    """Each of the two junctions carries half of the wall's price, and only the costate of x feels it."""
    _, printed, solution = printed_and_solved("bryson-denham")
    assert printed["constraints"]["wall"]["jumps"] == {"x": "1"}
    assert -np.diff(np.interp([0.3, 0.5, 0.7], solution.time, solution.costates["x"])) == approx([18, 18], rel=1e-2)


def test_the_printed_singular_control_is_that_of_the_solution():
    problem, printed, solution = printed_and_solved("fishing")
    law, times = printed["controls"]["w"], np.linspace(4.3, 9, 12)
    assert law["singular_order"] == 1
    assert along(law["singular_control"], problem, solution, times) == approx(solution.control_at(times)["w"], abs=1e-2)
    assert (along(law["legendre_clebsch"], problem, solution, times) > 0).all()


@pytest.mark.parametrize(
    ("sense", "cost", "sign"), [("minimize", "x^2", 1), ("maximize", "-x^2", 1), ("maximize", "x^2", -1)]
)
def test_the_legendre_clebsch_condition_tells_a_best_arc_from_a_worst(sense, cost, sign):
    law = indirect.conditions(scalar("u", cost, (-1, 1), objective={"sense": sense})).to_dict()["controls"]["u"]
    assert (law["singular_control"], law["legendre_clebsch"]) == ("0", str(2 * sign))


def test_the_printed_condition_holds_at_a_free_end():
    problem = scalar("u", "t + u^2", horizon={"min": 0.1, "max": 5}, objective={"terminal": "t + 10*(x - 3)^2"})
    printed, solution = indirect.conditions(problem).to_dict(), indirect.solve(problem)
    assert printed["hamiltonian_at_free_end"] == "-1"
    assert along(printed["hamiltonian"], problem, solution, solution.time[-1:]) == approx([-1], rel=2e-3)


def test_the_printed_jump_conditions_are_those_of_the_costates():
    problem = epidemic(
        inputs={"k": {"times": [0, 100], "values": [1, 0.5], "between": "linear"}},
        definitions={"new": "(1 - u)*k*if(t < 50, beta*S, 0.3*S^2/N)*I/N"},
        events={"party": {"at": 20, "S": "S - 3*S*I/N", "I": "I + 3*S*I/N"}},
    )
    printed, solution = indirect.conditions(problem).to_dict(), indirect.solve(problem)
    after, spec = list(solution.time).index(20), spec_of(problem)

    def value(text, row, states_row):
        point = {name: values[states_row] for name, values in {**solution.states, **solution.controls}.items()}
        point |= {f"costate({name})": values[row] for name, values in solution.costates.items()}
        return evaluate(parse(text).sides[0], spec.scope(spec.known_at(solution.time[row]) | point))

    jumps = printed["events"]["party"]["costates"]
    assert {x: value(text, after, after - 1) for x, text in jumps.items()} == approx(
        {x: solution.costates[x][after - 1] for x in "SI"}
    )
    for row in np.searchsorted(solution.time, [10, 70]):
        slope = np.gradient(solution.costates["S"][row - 1 : row + 2], solution.time[row - 1 : row + 2])[1]
        assert value(printed["costates"]["S"], row, row) == approx(slope, rel=1e-2)
