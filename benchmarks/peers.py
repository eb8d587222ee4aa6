"""The same problems, posed for other tools. Each function goes from plain Python equations to an objective value."""

from types import SimpleNamespace

import casadi
import numpy as np
import sympy
from scipy.integrate import simpson, solve_ivp

import indirect
from epicontrol._algebra._symbolic import symbol, to_sympy, written_out
from epicontrol._language._expression import Product, costate_name
from epicontrol._language._parser import parse
from epicontrol._problem._problem import spec_of


def plain_model(problem, conditions=True):
    """What a user of a peer would type, the hand-derived conditions included. This is not timed."""
    spec = spec_of(problem)
    scope = written_out(spec, {name: sympy.Float(value) for name, value in problem.parameters.items()})
    x, u, y = (list(map(symbol, names)) for names in (spec.states, spec.controls, map(costate_name, spec.states)))

    def function(arguments, expressions):
        return sympy.lambdify(arguments, [to_sympy(e, scope) for e in expressions], "numpy", cse=True)

    model = SimpleNamespace(
        end=spec.end,
        initial=np.array(list(problem.states.values())),
        controls=len(u),
        rates=function([x, u], spec.dynamics.values()),
        running=function([x, u], [spec.running]),
        upper=np.array([upper for _, upper in problem.controls.values()]),
        loads=function([x, u], [Product((c.left, c.right), (False, True)) for c in spec.constraints.values()]),
        limits=len(spec.constraints),
    )
    if derived := conditions and indirect.conditions(problem):
        model.costate_rates = function([x, u, y], [parse(text).sides[0] for text in derived.costates.values()])
        model.laws = function([x, y], [parse(text).sides[0] for text in derived.controls.values()])
    # Every peer is given scales and a starting trajectory for free; epicontrol finds its own within the timing.
    half = model.upper / 2
    course = solve_ivp(lambda _, y: model.rates(y, half), (0, spec.end), model.initial, "LSODA", dense_output=True)
    model.guess, model.sizes = course.sol, np.abs(course.y).max(axis=1)
    model.cost_size = abs(float(np.trapezoid(model.running(course.y, half)[0] + 0 * course.t, course.t)))
    return model


def with_yapss(model, mesh):
    import yapss

    segments, points = mesh
    ocp = yapss.Problem(name="model", nx=[len(model.initial)], nu=[model.controls], nq=[1], nh=[model.limits])

    def objective(arg):
        arg.objective = arg.phase[0].integral[0]

    def continuous(arg):
        phase = arg.phase[0]
        phase.dynamics[:] = model.rates(phase.state, phase.control)
        phase.integrand[:] = model.running(phase.state, phase.control)
        if model.limits:
            phase.path[:] = model.loads(phase.state, phase.control)

    ocp.functions.objective, ocp.functions.continuous = objective, continuous
    bounds, guess, scale = ocp.bounds.phase[0], ocp.guess.phase[0], ocp.scale.phase[0]
    bounds.initial_time.lower = bounds.initial_time.upper = 0
    bounds.final_time.lower = bounds.final_time.upper = model.end
    bounds.initial_state.lower[:] = bounds.initial_state.upper[:] = model.initial
    bounds.control.lower[:], bounds.control.upper[:], bounds.path.upper[:] = 0, model.upper, 1
    time = np.linspace(0, model.end, 41)
    guess.time, guess.state, guess.control = time, model.guess(time), np.outer(model.upper / 2, np.ones(len(time)))
    guess.integral = [model.cost_size]
    scale.state, scale.dynamics, scale.time, scale.integral = model.sizes, model.sizes, model.end, [model.cost_size]
    scale.control = model.upper
    ocp.scale.objective = model.cost_size / 100
    ocp.mesh.phase[0].collocation_points, ocp.mesh.phase[0].fraction = segments * (points,), segments * (1 / segments,)
    ocp.ipopt_options.print_level, ocp.ipopt_options.sb = 0, "yes"
    return ocp.solve().objective


def with_gekko(model, mesh):
    from gekko import GEKKO

    m = GEKKO(remote=False)
    steps, m.options.NODES = mesh
    m.time = np.linspace(0, model.end, steps + 1)
    course, sizes = model.guess(m.time) / model.sizes[:, None], model.sizes.tolist()
    scaled, cost = [m.Var(value=row, lb=0) for row in course], m.Var(value=0)
    u = [m.Var(value=0.5, lb=0, ub=1, fixed_initial=False) for _ in range(model.controls)]
    x = [size * variable for size, variable in zip(sizes, scaled, strict=True)]
    m.Equations([v.dt() == rate / size for v, rate, size in zip(scaled, model.rates(x, u), sizes, strict=True)])
    m.Equation(cost.dt() == model.running(x, u)[0] / model.cost_size)
    m.Minimize(100 * cost * m.Param(value=(m.time == m.time[-1]).astype(float)))
    m.options.IMODE, m.options.SOLVER, m.options.OTOL, m.options.RTOL = 6, 3, 1e-8, 1e-8
    try:
        m.solve(disp=False)
        return cost.value[-1] * model.cost_size
    finally:
        m.cleanup()


def with_casadi(model, elements):
    """Three-point Radau collocation, with one element's function mapped over the mesh."""
    n, m, h = len(model.initial), model.controls, model.end / elements
    points = casadi.collocation_points(3, "radau")
    slopes, _, weights = casadi.collocation_coeff(points)
    z, v, start = casadi.SX.sym("z", n, 3), casadi.SX.sym("v", m, 3), casadi.SX.sym("start", n)
    at = [((z[:, k] * model.sizes).elements(), (v[:, k] * model.upper).elements()) for k in range(3)]
    rates = casadi.horzcat(*(casadi.vertcat(*model.rates(x, u)) / model.sizes for x, u in at))
    cost = h * casadi.horzcat(*(model.running(x, u)[0] for x, u in at)) @ weights
    loads = casadi.vertcat(casadi.SX(0, 1), *(load for x, u in at for load in model.loads(x, u)))
    element = casadi.Function("element", [start, z, v], [casadi.horzcat(start, z) @ slopes - h * rates, cost, loads])
    states, controls = casadi.SX.sym("x", n, 3 * elements), casadi.SX.sym("u", m, 3 * elements)
    starts = casadi.horzcat(model.initial / model.sizes, states[:, 2:-1:3])
    defects, costs, loads = element.map(elements)(starts, states, controls)
    scale = 100 / model.cost_size
    nlp = {
        "x": casadi.veccat(states, controls),
        "f": scale * casadi.sum2(costs),
        "g": casadi.veccat(defects, loads - 1),
    }
    solver = casadi.nlpsol("solver", "ipopt", nlp, {"print_time": False, "ipopt": {"print_level": 0, "sb": "yes"}})
    guess = (model.guess(h * np.add.outer(np.arange(elements), points).ravel()).T / model.sizes).ravel()
    free, unit = np.full(len(guess), np.inf), np.ones(controls.numel())
    lowest = np.r_[np.zeros(defects.numel()), np.full(loads.numel(), -np.inf)]
    result = solver(x0=np.r_[guess, unit / 2], lbx=np.r_[-free, 0 * unit], ubx=np.r_[free, unit], lbg=lowest, ubg=0)
    return float(result["f"]) / scale


def with_numpy(model, steps):
    """The textbook's sweep (Lenhart and Workman 2007): RK4 in loops, midpoints by averaging, and the mean update."""
    h = model.end / steps
    x, y = np.zeros((2, steps + 1, len(model.initial)))
    u, x[0] = np.zeros((steps + 1, model.controls)), model.initial
    for _ in range(200):
        for k in range(steps):
            middle = (u[k] + u[k + 1]) / 2
            k1 = np.array(model.rates(x[k], u[k]))
            k2 = np.array(model.rates(x[k] + h / 2 * k1, middle))
            k3 = np.array(model.rates(x[k] + h / 2 * k2, middle))
            k4 = np.array(model.rates(x[k] + h * k3, u[k + 1]))
            x[k + 1] = x[k] + h / 6 * (k1 + 2 * k2 + 2 * k3 + k4)
        for k in range(steps, 0, -1):
            middle = (x[k] + x[k - 1]) / 2, (u[k] + u[k - 1]) / 2
            k1 = np.array(model.costate_rates(x[k], u[k], y[k]))
            k2 = np.array(model.costate_rates(*middle, y[k] - h / 2 * k1))
            k3 = np.array(model.costate_rates(*middle, y[k] - h / 2 * k2))
            k4 = np.array(model.costate_rates(x[k - 1], u[k - 1], y[k] - h * k3))
            y[k - 1] = y[k] - h / 6 * (k1 + 2 * k2 + 2 * k3 + k4)
        new = (u + np.array(model.laws(x.T, y.T)).T) / 2
        if np.abs(new - u).sum() <= 1e-7 * np.abs(new).sum():
            break
        u = new
    return float(simpson(model.running(x.T, u.T)[0], dx=h))


# Each peer with its meshes, the cheapest first.
PEERS = {
    "yapss": (
        with_yapss,
        sorted(((s, p) for s in (2, 3, 5, 7, 10, 14, 20, 30, 45, 70, 100, 150) for p in (5, 7, 10)), key=np.prod),
    ),
    "GEKKO": (with_gekko, [(steps, 6) for steps in (10, 14, 20, 30, 45, 70, 100)]),
    "CasADi": (with_casadi, [8, 10, 12, 15, 20, 25, 30, 40, 50, 65, 80, 100, 130, 170, 220, 300, 450, 700, 1000]),
    "NumPy sweep": (with_numpy, [100, 140, 200, 280, 400, 560, 800, 1100, 1600, 2200, 3200, 4500, 6400]),
}
