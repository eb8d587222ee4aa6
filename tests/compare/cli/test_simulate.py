"""A model alone, and dates on the way out."""

import csv
import math
from pathlib import Path

import pytest
from pytest import approx
from support import CLEAN, compile_latex, epidemic

import compare
from epicontrol._drawing import image

ALONE = CLEAN.partition("[controls]")[0] + '[dynamics]\nS = "-beta*S*I/N"\nI = "beta*S*I/N - gamma*I"\n'


@pytest.fixture
def alone(cli):
    Path("sir.toml").write_text("start = 2020-03-02\n" + ALONE, encoding="utf-8")


def test_the_peak_is_kermack_and_mckendricks(cli, alone):
    done, threshold = cli("simulate", "sir.toml", "--json", "--out", "out"), 1000 / 3.5
    assert done.json["peaks"]["I"]["value"] == approx(1000 - threshold * (1 + math.log(990 / threshold)), rel=1e-8)
    assert (done.status, done.json["objective"], done.json["peaks"]["S"]["date"]) == (0, None, "2020-03-02")
    end = cli("simulate", "sir.toml", "--json", "--set", f"horizon={done.json['peaks']['I']['time']}")
    assert end.json["final_state"]["S"] == approx(threshold, rel=1e-4)
    *_, last = csv.DictReader(Path("out/simulation.csv").read_text(encoding="utf-8").splitlines())
    assert (last["date"], float(last["S"])) == ("2020-05-01 00:00:00", done.json["final_state"]["S"])
    assert Path("out/simulation-states.png").exists()


def test_controls_are_held_and_broken_limits_noted(cli):
    Path("a.toml").write_text(
        CLEAN.replace("0.9]", "0.9], during = [0, 30]") + '[constraints]\nc = { path = "I <= 10" }', encoding="utf-8"
    )
    done = cli("simulate", "a.toml", "--control", "u=1", "--set", "horizon=30", "--json")
    assert done.json["objective"] == approx(70 * (1 - math.exp(-30 / 7)) + 500 * 30)
    assert done.json["notes"] == ["u is outside its bounds"]
    assert "it breaks constraint c" in cli("simulate", "a.toml", "--control", "u=1").out


def test_a_model_alone_is_analysed(cli, alone):
    assert cli("analyze", "sir.toml", "--json").json["r0"] == approx(3.5)


@pytest.mark.parametrize(
    "command",
    ["run", "conditions", "audit", "strategies", "report --out r", "scan --vary beta=1:2:2", "uncertainty --spread 5%"],
)
def test_a_model_alone_is_told_what_to_add(cli, alone, command):
    done = cli(*command.split(), "sir.toml")
    assert (done.status, "add [controls]" in done.err, "[objective]" in done.err) == (2, True, True)


def test_dates_events_and_windows_are_shown(tmp_path):
    problem = epidemic(
        start="2020-03-02",
        inputs={"k": {"times": [0, "2020-04-01"], "values": [1, 0.8]}},
        controls={"u": {"bounds": [0, 0.7], "during": ["2020-03-12", "inf"]}},
        definitions={"new": "(1 - u)*k*if(t < 50, beta, 0.4)*S*I/N"},
        events={"campaign": {"at": "2020-04-11", "S": "0.9*S", "R": "R + 0.1*S"}},
    )
    report = compare.report(problem)
    figure = report.result.plot()
    image(figure, "svg")
    assert {"Apr", "May"} <= {label.get_text() for label in figure.axes[0].get_xticklabels()}
    assert {"event", "not available"} <= {text.get_text() for text in figure.legends[0].get_texts()}
    assert "2020-03-02 to 2020-06-10" in str(report.result)
    assert "At t = 40 (2020-04-11), the event campaign" in str(report)
    (tmp_path / "report.tex").write_text(report.to_latex(), encoding="utf-8")
    assert "Overfull" not in compile_latex(tmp_path / "report.tex")
