"""Strategies, scenarios and the report."""

import re
import zipfile
from collections import defaultdict
from itertools import permutations
from pathlib import Path
from xml.etree import ElementTree

import pytest
from pytest import approx
from support import REFERENCE, compile_latex, epidemic, named, need, scalar

import compare
from compare._studies._frontier import standings
from epicontrol import Problem, catalog
from epicontrol._display import _word

TWO = {"controls": {"v": {"bounds": [0, 0.05]}}, "dynamics": {"S": "-new - v*S", "R": "gamma*I + v*S"}}


def test_zika_by_every_subset(cli):
    done = cli("strategies", "zika", "--json", "--out", "out")
    rows = {",".join(row["controls"]): row for row in done.json["strategies"]}
    assert (done.status, rows.keys()) == (0, REFERENCE["strategies"]["zika"].keys())
    for name, expected in REFERENCE["strategies"]["zika"].items():
        assert (rows[name]["verdict"], rows[name]["objective"]) == ("agree", approx(expected["objective"], rel=1e-6))
        assert (rows[name]["averted"], rows[name]["cost"]) == approx((expected["averted"], expected["cost"]), rel=1e-3)
    assert done.json["frontier"] == [["u3"], ["u1", "u3"], ["u1", "u2", "u3"]]
    assert (rows["u3"]["acer"], rows["u1,u3"]["icer"]) == approx(
        (31.493 / 1225.41, (71.896 - 31.493) / (1387.94 - 1225.41)), rel=2e-3
    )
    assert rows["u1,u2,u3"]["infected"]["I_H"]["fall_percent"] == approx(100 * (1 - 0.0698 / 308.99), abs=1e-3)
    assert compare.load("out").to_dict() == done.json


@pytest.mark.parametrize("name", ["malaria", "dengue", "sir"])
def test_named_strategies(name):
    result = compare.strategies(named(name), [["u1"], ["u2"]])
    assert [s.objective for s in result.strategies] == approx(
        [row["objective"] for row in REFERENCE["strategies"][name].values()], rel=1e-6
    )


def test_strict_and_extended_dominance():
    plans = {
        (10, 10): (None, 1.0),
        (12, 40): ("extended", None),
        (20, 50): (None, 4.0),
        (9, 11): ("strict", None),
        (-1, 1): ("strict", None),
    }
    for order in permutations(plans):
        assert standings(order) == [plans[plan] for plan in order]


def test_a_plan_that_saves_money_starts_the_frontier():
    assert standings([(5, -1), (10, 4), (10, 4)]) == [(None, None), (None, 1.0), ("strict", None)]


def test_more_controls_are_never_worse_even_where_one_cannot_be_0():
    forced = epidemic(
        **TWO | {"controls": {"v": {"bounds": [0.04, 0.05]}}}, objective={"running": "I + B*u^2 + 1e9*v^2"}
    )
    alone, _, both = compare.strategies(forced).strategies
    assert both.objective == alone.objective
    assert "other controls off" in both.result.notes[-1]


def test_an_infeasible_strategy_is_a_row(cli):
    problem = epidemic(**TWO, objective={"running": "u^2 + v^2"}, constraints={"beds": {"path": "I <= 3000"}})
    Path("p.toml").write_text(problem.to_toml(), encoding="utf-8")
    done = cli("strategies", "p.toml", "--json")
    assert (done.status, [row["verdict"] for row in done.json["strategies"]]) == (
        0,
        ["agree", "failed", "agree"],
    )
    assert "beds" in done.json["strategies"][1]["notes"][0]


def test_scenarios_side_by_side():
    result = compare.scenarios(catalog.sir(), ["L1", "L2", "L3"])
    assert [r.objective for r in result.results.values()] == approx([737.4483488, 76.08432416, -17026.70249], rel=1e-6)
    assert "A3 = 0.12" in str(result)
    assert len(result.plot("states").axes[0].lines) == 3


def test_the_report(cli, tmp_path):
    assert cli("report", "sir", "--out", "out").status == 0
    page = Path("out/report.html").read_text(encoding="utf-8")
    chapters = [
        "Model",
        "Analysis",
        "Optimality conditions",
        "Audit of the claimed conditions",
        "Methods",
        "Results",
        "Strategies",
        "Software",
        "References",
    ]
    assert re.findall("<h2>(.*?)</h2>", page) == chapters
    assert page.count("<img") == 10 < page.count("<math")
    assert not re.search(r"https?:|<script|<link", page)
    anchors, links = (set(re.findall(pattern, page)) for pattern in (r'id="([a-z]+-\d+)"', r'href="#(.*?)"'))
    assert {it for it in anchors if not it.startswith("equation")} <= links <= anchors
    assert page.count("<table><thead>") == page.count('class="caption"')
    assert re.search(r'<p><math aria-label="R0">.*?</math> is the spectral radius', page)
    log = [compile_latex(tmp_path / "out" / "report.tex") for _ in range(2)][-1]
    assert "Overfull \\hbox" not in log and "undefined" not in log
    need("pypandoc")
    word = zipfile.ZipFile("out/report.docx").read("word/document.xml").decode()
    assert word.count("<m:oMathPara>") > 20 and "\\frac" not in word and word.count("SEQ Figure") == 10
    assert all(f'w:val="{style}"' in word for style in ("Heading1", "TableCaption", "ImageCaption"))


def test_users_text_stays_text_in_the_report(tmp_path):
    text = r"<script>x</script> 50% & $x_1$ \input{secret} ~^# β 流感 [1]"
    problem = Problem.from_dict(
        {
            **dict.fromkeys(("name", "title", "source", "time_unit"), text),
            "horizon": 1,
            "parameters": {
                "β_é": {"value": 1, "label": text, "unit": text, "source": text},
                "скорость": 2,
                "a1": 1,
                "a_1": 1e-20,
                "_x__": 1,
            },
            "states": {"流": 1},
            "controls": {"μ": {"bounds": [-1, 1], "label": text}},
            "dynamics": {"流": "β_é*μ*скорость*a1 + a_1*_x__"},
            "objective": {"running": "流^2 + μ^2", "terminal": "abs(流)^3"},
            "constraints": {text: {"integral": "μ >= -0.2"}},
        }
    )
    compare.report(problem, tmp_path)
    page = (tmp_path / "report.html").read_text(encoding="utf-8")
    assert "<script>" not in page
    assert "&lt;script&gt;" in page
    assert "Output written" in compile_latex(tmp_path / "report.tex")
    assert r"\input" not in (tmp_path / "report.tex").read_text(encoding="utf-8")
    need("pypandoc")
    word = ElementTree.fromstring(zipfile.ZipFile(tmp_path / "report.docx").read("word/document.xml"))
    assert "".join(word.itertext()).count(text) >= 7


def test_without_the_extra_the_report_says_how_to_get_word(cli, monkeypatch):
    monkeypatch.setattr(_word, "find_spec", lambda _: None)
    monkeypatch.setattr("epicontrol._drawing.picture_files", lambda *_: defaultdict(bytes))
    Path("p.toml").write_text(scalar("u", "u^2").to_toml(), encoding="utf-8")
    assert ".[word]" in " ".join(cli("report", "p.toml", "--out", "out").out.split())
    assert not Path("out/report.docx").exists()


def test_each_population_has_its_own_burden():
    (only,) = (study := compare.strategies(named("dengue-aquatic"), methods=["sweep"])).strategies
    assert (only.averted, only.averted_by_population["Eh + Ih"]) == pytest.approx((7.99e6, 1.45e6), rel=4e-3)
    assert sum(only.averted_by_population.values()) == pytest.approx(only.averted)
    assert 'burden = "Eh + Ih"' in study.to_dict()["notes"][0]


def test_a_burden_that_the_objective_does_not_share_is_pointed_out():
    """The control keeps people in E, where they cost nothing."""
    moved = {"states": {"E": 1e4}, "definitions": {"new": "(1 - u)*E"}, "infected": ["E", "I"], "horizon": 5}
    problem = epidemic(dynamics={"S": 0, "E": "-new"}, parameters={"B": 1e3}, **moved)
    assert 'burden = "I"' in compare.strategies(problem, methods=["sweep"]).to_dict()["notes"][0]
