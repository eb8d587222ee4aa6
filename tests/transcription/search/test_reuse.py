"""What is done once and used again must give what doing it again would."""

import math

import pyomo.core as pyo
import pytest
from support import epidemic, scalar, system_of

import compare
from epicontrol._simulation import _replay
from transcription import solve
from transcription._model import Model, ModelForm, lay_out, transcribe
from transcription._search._search import CollocationSearch
from transcription._search._starts import first_meshes


def test_formulas_have_the_values_of_the_equations_written_out():
    changes = {"definitions": {"new": "(1 - u)*if(t < 40, beta, 0.3)*S*I/N*(1 + sin(t)/9)"}}
    system = system_of(epidemic(constraints={"cap": {"path": "I <= N/9"}}, **changes))
    mesh, (guess,) = next(first_meshes(system, [system.constant_plan(0.5)]))
    model = transcribe(
        lay_out(Model(), system, mesh, guess, system.non_negative), ModelForm(0.1, compact=True), system.budget
    )
    plain = transcribe(
        lay_out(Model(), system, mesh, guess, system.non_negative, (0.0, 1e4)), ModelForm(0.1), system.budget
    )
    for equation in plain.rate_disc_eq.values():
        equation.expr.args[0].set_value(pyo.value(equation.expr.args[1]))
    lean, written = (
        [pyo.value(it) for it in (m.cost, *m.dynamics[...].body, *m.path[...].body)] for m in (model, plain)
    )
    assert lean == pytest.approx(written, abs=1e-7)


def exact(a, b, start):
    """Of x' = u with the running cost a*x^2 + u^2, and b^2 at the end."""
    return start**2 * math.sqrt(a) * math.tanh(math.sqrt(a) * 9) + b**2


@pytest.mark.parametrize(("change", "rebuilt"), [({"a": 1.05}, False), ({"b": 3}, True), ({"x": 1.1}, True)])
def test_solving_again_changes_params_or_else_builds_anew(monkeypatch, change, rebuilt):
    problem = scalar("u", "a*x^2 + u^2", horizon=9, objective={"terminal": "b^2 + 0*x"}, parameters={"a": 1, "b": 2})
    first, built, build = solve(problem, ipopt="bundled"), [], CollocationSearch._mesh_problem
    monkeypatch.setattr(
        CollocationSearch, "_mesh_problem", lambda *given, **named: built.append(1) or build(*given, **named)
    )
    values = {"a": 1, "b": 2, "x": 1} | change
    again = solve(problem.replace(change), start=first, ipopt="bundled")
    assert again.objective == pytest.approx(exact(values["a"], values["b"], values["x"]), rel=1e-6)
    assert bool(built) == rebuilt
    assert solve(problem, start=again, ipopt="bundled").objective == pytest.approx(exact(1, 2, 1), rel=1e-6)


def test_each_answer_is_replayed_once(monkeypatch):
    courses, integrate = [], _replay.integrate
    monkeypatch.setattr(
        _replay, "integrate", lambda *given, **named: courses.append(given[1]) or integrate(*given, **named)
    )
    assert compare.run(epidemic()).verdict == "agree" and len(courses) == 2
