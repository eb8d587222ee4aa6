"""Files as people type them: the same result, or an error that says where and what to write."""

import pickle

import pytest
from pytest import approx
from support import CLEAN, REFERENCE, epidemic, named, scalar

from epicontrol import Problem, ProblemError, catalog, load, simulate
from epicontrol._problem._problem import from_bytes


def typed(*swaps):
    text = CLEAN
    for old, new in zip(swaps[::2], swaps[1::2], strict=True):
        assert old in text
        text = text.replace(old, new)
    return text.encode()


def outcome(data):
    return simulate(from_bytes(data, "flu.toml"), {"u": 0.3}).objective


SAME = {
    **{encoding: CLEAN.encode(encoding) for encoding in ("utf-8-sig", "utf-16", "utf-16-be", "cp1252")},
    "CRLF": typed("\n", "\r\n"),
    "tabs": typed(" = ", "\t=\t"),
    "no-break spaces": typed(" ", "\u00a0"),
    "other case": typed(
        "[parameters]", "[Parameters]", "horizon", "Horizon", '"minimize"', '"Minimize"', "bounds", "BOUNDS"
    ),
    "quoted number": typed("0.5", '"0.5"'),
    "unquoted fraction": typed('"1/7"', "1/7"),
    "no leading zero": typed("0.5", ".5", "0.9", ".9"),
    "unquoted equation": typed('"-(1 - u)*beta*S*I/N"', "-(1 - u)*beta*S*I/N  # infection"),
    "unquoted Greek key": typed("beta", "β"),
    "from a PDF": typed("-(1 - u)*beta", "−(1 – u)·beta", "500*u^2", "500×u²"),
    "curly quotes": typed('"1/7"', "“1/7”"),
    "MATLAB": typed("*S*I/N", ".*S.*I./N", "u^2", "u.^2"),
    "derivative keys": typed('S = "-(', '"dS/dt" = "-(', 'I = "(1', '"I\'" = "(1'),
    "a Markdown fence": f"\n```toml\n{CLEAN}```\n".encode(),
    "a fence of tildes, with CRLF": f"~~~\n{CLEAN}~~~".replace("\n", "\r\n").encode(),
    "functions of time": typed("*S*I", "*S(t)*I (t)", "- u)", "- u( t ))", "u^2", "u(t)^2", '["I"]', '["I(t)"]'),
    "functions of time as keys": typed("I = 10", "I(0) = 10", 'S = "N', '"S(t)" = "N', "u =", "u(t) ="),
    "a definition of time": typed("gamma*I", "λ(t)", "[dynamics]", '[definitions]\nλ(t) = "gamma*I(t)"\n[dynamics]'),
    "a costate of time": CLEAN.encode() + b'[claimed.controls]\n"u(t)" = "costate(I)(t) - costate(S(t))"',
    "square brackets": typed("(1 - u)", "[1 - u]"),
    "micro and mu": typed("gamma =", '"µ" =', "gamma*I", "μ*I"),
    "two lines": typed('"I + 500*u^2"', '"""I\n + 500*u**2"""'),
    **{f"a parameter called {name}": typed("gamma", name) for name in ("lambda", "pi", "E", "zeta", "O", "Lambda")},
}


@pytest.mark.parametrize("case", SAME)
def test_gives_the_same_result(case):
    assert outcome(SAME[case]) == approx(outcome(CLEAN.encode()), rel=1e-12)


REFUSED = {
    "names that fold together": (typed("N = 1000", 'N = 1000\n"ϕ" = 1\n"φ" = 2'), "`ϕ` and `φ`"),
    "decimal comma": (typed("0.5", "0,02"), r"write `0\.02`"),
    "decimal comma in quotes": (typed("500*", "0,5*"), r"objective\.running.*write `0\.5`"),
    "decimal comma in bounds": (typed("0.9", "0,9"), "decimal comma"),
    "thousands": (typed("1000", "8.768.197"), "write `8768197`"),
    "number before a name": (typed("gamma*I", "2gamma*I"), r"2\*gamma"),
    "spaces for products": (typed("beta*S*I", "beta S I"), r"beta\*S\*I"),
    "name before a bracket": (typed("(1 - u)*beta", "beta(1 - u)"), r"beta\*\(1 - u\)"),
    "a state before a bracket": (typed("gamma*I", "I(1 - gamma)"), r"I\*\(1 - gamma\)"),
    "a parameter of time": (typed("gamma*I", "gamma(t)*I"), "only a state, a control or a definition"),
    "a parameter before t - 1": (typed("gamma*I", "gamma(t - 1)*I"), r"gamma\*\(t - 1\)"),
    "a delay": (typed("gamma*I", "gamma*I(t - 1/gamma)"), r"`I\(t - 1/gamma\)`[^*]*delays are not supported[^*]*$"),
    "a delayed control": (typed("u^2", "u(t−2)"), "delays are not supported"),
    "an initial value": (typed("I + 500", "I/I(0) + 500"), r'`I\(0\)`[^*]*write I = "I0" under \[states\]$'),
    "a final value": (typed("I + 500", "I(T) + 500"), r"`I\(T\)`[^*]*that at the end$"),
    "a fault inside a fence": (b"```\n" + typed("N = 1000", "N = 1000\nN = 5") + b"```", "line 10.*twice"),
    "unknown name": (typed("gamma*I", "gama*I"), "dynamics.I: unknown name `gama`; did you mean `gamma`"),
    "unknown key": (typed("bounds", "bonds"), "did you mean `bounds`"),
    "unknown table": (typed("[dynamics]", "[dynamic]"), "did you mean `dynamics`"),
    "state without equation": (typed("I = 10", "I = 10\nR = 0"), "states.R: has no equation"),
    "equation without state": (typed("[objective]", 'R = "I"\n[objective]'), "there is no state `R`"),
    "reversed bounds": (typed("[0, 0.9]", "[0.9, 0]"), "reversed"),
    "NaN": (typed("0.5", "nan"), "parameters.beta: is NaN"),
    "no horizon": (typed("60", "0"), "horizon: must be greater than 0"),
    "division by zero": (typed("N = 1000", "N = 0"), "division by zero at the start"),
    "broken at the start": (CLEAN.encode() + b'[constraints]\nc = { path = "I <= 5" }', "already broken at the start"),
    "cycle": (CLEAN.encode() + b'[definitions]\na = "b"\nb = "a"', "cycle"),
    "newer format": (b"format = 2\n" + CLEAN.encode(), "format `2`"),
    "given twice": (typed("N = 1000", "N = 1000\nN = 5"), "line 9.*twice"),
    "reserved": (typed("gamma", "t"), "`t` is reserved"),
    "code": (typed('"1/7"', "\"__import__('os').getcwd()\""), "parameters.gamma"),
    "not text": (bytes(range(256)), "flu.toml"),
}


@pytest.mark.parametrize("case", REFUSED)
def test_is_refused_with_place_and_cause(case):
    data, message = REFUSED[case]
    with pytest.raises(ProblemError, match=message) as caught:
        from_bytes(data, "flu.toml")
    assert str(caught.value).startswith("flu.toml: ")


def test_all_faults_of_one_pass_are_listed():
    with pytest.raises(ProblemError) as caught:
        from_bytes(
            typed("gamma*I", "gama*I", "500*u", "500u", "bounds = [0, 0.9]", "bounds = [0, 0.9], lable = 'x'"), "f"
        )
    assert len(str(caught.value).splitlines()) == 3


@pytest.mark.parametrize(
    ("data", "warning"),
    [
        (typed("N = 1000", "N = 1000\nspare = 1"), "parameters.spare: nothing uses"),
        (CLEAN.replace("Grippe à Liège", "Грипп").encode("cp1251"), "save it as UTF-8"),
        (typed("(1 - u)*", ""), "controls.u: this control moves nothing"),
        (typed("N = 1000", "N = 100.000"), "if you mean 100000"),
    ],
)
def test_warnings(data, warning):
    (found,) = from_bytes(data, "f").warnings
    assert warning in found


@pytest.mark.parametrize(("text", "value"), [("1/4", 0.25), (".25", 0.25), ("2·gamma²", 0.08), ("−1 + 2", 1.0)])
def test_set_and_replace_read_values_alike(cli, text, value):
    assert epidemic().replace(beta=text).parameters["beta"] == approx(value)
    assert cli("analyze", "sir", "--set", "gamma=0.2", "--set", f"beta={text}", "--set", "Lambda=mu", "--json").json[
        "r0"
    ] == approx(value / 0.420039)


@pytest.mark.parametrize("text", ["0,02", "8.768.197", "2gamma", "nan"])
def test_set_and_from_dict_refuse_alike(cli, text):
    with pytest.raises(ProblemError, match=r"parameters\.beta"):
        epidemic(parameters={"beta": text})
    done = cli("sir", "--set", f"beta={text}")
    assert done.status == 2
    assert "parameters.beta" in done.err


DOUBLING = {"d0": "S"} | {f"d{k}": f"d{k - 1} + d{k - 1}*I" for k in range(1, 60)}
PAST_A_LIMIT = {
    "file": lambda: from_bytes(CLEAN.encode() + b"#" * 2_000_000, "f"),
    "states": lambda: epidemic(states={f"x{k}": 0 for k in range(2000)}),
    "nesting": lambda: scalar("(" * 5000 + "u" + ")" * 5000, "x"),
    "doubling": lambda: epidemic(definitions=DOUBLING, objective={"running": "d59"}),
    "depth": lambda: epidemic(definitions={"d0": "S"} | {f"d{k}": f"sin(d{k - 1})" for k in range(1, 3000)}),
    "tower": lambda: epidemic(parameters={"beta": "9^9^9^9"}),
    "tower in an equation": lambda: scalar("u + 9^9^9^9", "x"),
    "length": lambda: scalar("u" + " + x" * 100_000, "x"),
    "periods": lambda: scalar("u", "x", hold=1e-9),
    "TOML nesting": lambda: from_bytes(b"horizon = " + b"[" * 100_000 + b"]" * 100_000, "f"),
}


@pytest.mark.parametrize("case", PAST_A_LIMIT)
def test_a_limit_is_named(case):
    with pytest.raises(ProblemError, match="limit"):
        PAST_A_LIMIT[case]()


def test_large_but_real_problems_are_within_the_limits():
    assert simulate(scalar("u", " + ".join(["x"] * 2000))).objective == approx(2000)
    names = [f"x{k}" for k in range(200)]
    many = epidemic(states=dict.fromkeys(names, 1), dynamics={name: f"-{name}/100" for name in names})
    assert simulate(many).states["x199"][-1] == approx(0.36787944)


@pytest.mark.parametrize("label", [*REFERENCE["problems"], *REFERENCE["benchmarks"]])
def test_problems_survive_text_and_pickling(label, tmp_path):
    problem = named(label)
    (tmp_path / "p.toml").write_text(problem.to_toml(), encoding="utf-8")
    assert load(tmp_path / "p.toml") == problem == pickle.loads(pickle.dumps(problem))


def test_a_problem_is_immutable_and_replace_follows_formulas():
    problem = epidemic()
    assert problem.replace({"N": 2000}, horizon=30).states["S"] == 1000
    assert (problem.states["S"], problem.horizon) == (999_000, (0, 100))
    with pytest.raises(AttributeError):
        problem.name = "other"
    with pytest.raises(TypeError):
        problem.parameters["N"] = 1


@pytest.mark.parametrize(
    ("attempt", "hint"),
    [
        (lambda: catalog.zika(c1=2), "did you mean `C1`"),
        (lambda: catalog.sir().scenario("l2"), "did you mean `L2`"),
        (lambda: catalog.sir().only("u3"), "no control `u3`"),
        (lambda: load("absent.toml"), "absent.toml: cannot be read"),
        (lambda: Problem.from_dict([]), "must be a table"),
        (lambda: simulate(catalog.sir(), {"u1": "much"}), "expected a number"),
    ],
)
def test_slips_in_python_get_a_hint(attempt, hint):
    with pytest.raises(ProblemError, match=hint):
        attempt()
