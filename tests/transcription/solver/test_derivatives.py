"""A wrong derivative mostly costs iterations, so a whole solve would not show it. So each meets differences here."""

import numpy as np
import pytest
from pytest import approx
from support import epidemic, system_of

from transcription._model import Model, ModelForm, lay_out, transcribe
from transcription._search._shooting import _ShootingGrid
from transcription._search._starts import first_meshes
from transcription._solver import Program

SMALL = {"parameters": {"N": 10, "B": 2}, "states": {"S": 9, "I": 1}}
LIMITS = {"beds": {"path": "u*I <= 0.3"}, "days": {"integral": "u^2*S <= 2"}, "left": {"terminal": "S*I == 3"}}
PROBLEMS = {
    "plain": epidemic(**SMALL, horizon=8),
    "constraints": epidemic(**SMALL, horizon=8, constraints=LIMITS, objective={"running": "I*u^2", "terminal": "R^2"}),
    "an event": epidemic(**SMALL, horizon=8, events={"cull": {"at": 4, "I": "I^2/9"}}),
    "a free end": epidemic(**SMALL, horizon={"min": 4, "max": 8}, objective={"running": "exp(-t)*I + u^2"}),
}


def central_difference(function, point, direction, step=1e-6):
    return (function(point + step * direction) - function(point - step * direction)) / (2 * step)


def dense(pattern, entries, shape):
    matrix = np.zeros(shape)
    np.add.at(matrix, (pattern.rows, pattern.columns), np.ravel(entries))
    return matrix


@pytest.mark.parametrize("name", PROBLEMS)
def test_the_jacobian_and_the_hessian_of_the_program(name):
    system, random = system_of(PROBLEMS[name]), np.random.default_rng(0)
    mesh, (guess,) = next(first_meshes(system, [system.constant_plan(0.5)]))
    model = lay_out(Model(), system, mesh, guess, system.non_negative)
    program = Program(transcribe(model, ModelForm(0.1, compact=True), system.budget), system.budget)
    size, rows = len(program.variables), len(program.lower)
    point = program.point()[0] + random.uniform(0, 0.1, size)
    direction, weights = random.normal(size=size), random.normal(size=rows)

    def jacobian(x):
        return dense(program.jacobian_pattern, program.values_at(x)[1], (rows, size))

    expected = central_difference(lambda x: program.values_at(x)[0], point, direction)
    assert jacobian(point) @ direction == approx(expected, rel=1e-6, abs=1e-7)
    half = dense(program.hessian_pattern, program.hessian(point, program.given, weights).full(), (size, size))
    hessian = half + half.T - np.diag(np.diag(half))
    expected = central_difference(lambda x: weights @ jacobian(x), point, direction)
    assert hessian @ direction == approx(expected, rel=1e-6, abs=1e-7)
    assert np.abs(expected).max() > 0.1


@pytest.mark.parametrize("slowed", [False, True])
@pytest.mark.parametrize("name", ["plain", "constraints", "an event"])
def test_the_gradient_of_shooting(name, slowed):
    system, random = system_of(PROBLEMS[name]), np.random.default_rng(0)
    grid = _ShootingGrid(system, np.linspace(0, 8, 17), 5, slowed=slowed)
    values, direction = random.uniform(0.1, 0.6, (6, 1)), random.normal(size=(6, 1))
    weights = random.uniform(1, 2, len(system.spec.constraints))
    y, ends = grid.run(values)
    gradient = grid.gradient(y, ends, grid.merit(y, weights)[1])
    expected = central_difference(lambda each: grid.merit(grid.run(each)[0], weights)[0], values, direction)
    assert np.vdot(gradient, direction) == approx(expected, rel=1e-6)
