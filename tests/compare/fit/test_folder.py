"""What `fit` writes, and what goes on from there."""

import csv
from pathlib import Path

import pytest
from support import CLEAN

import compare
from epicontrol import load

FIT = """
[fit]
file = "cases.csv"
time = "day"
estimate = { beta = [0.1, 2] }
[fit.observe]
"=<b>$ill$" = { value = "I" }
"""


@pytest.fixture
def files(cli):
    Path("cases.csv").write_text("day,=<b>$ill$\n5,35\n10,120\n15,250\n20,\n25,200\n30,130\n", encoding="utf-8")
    Path("flu.toml").write_text(CLEAN + FIT, encoding="utf-8")
    Path("model.toml").write_text(CLEAN.partition("[objective]")[0] + FIT, encoding="utf-8")


def test_the_folder_stands_alone_and_reopens(cli, files):
    done = cli("fit", "flu.toml", "--json", "--out", "out")
    Path("cases.csv").unlink()
    beta = done.json["estimates"]["beta"]
    assert done.status == 0 and done.json["observations"] == 5 and done.json["noise"] == {"k": None, "sigma": None}
    assert done.json["r0"]["interval"] == pytest.approx([7 * end for end in beta["interval"]], rel=1e-5)
    reopened = compare.load("out")
    assert reopened.to_dict() == done.json and load("out/fit-problem.toml") == reopened.problem
    assert reopened.problem.parameters["beta"] == beta["value"]
    assert Path("out/fit-draws.csv").read_text(encoding="utf-8").split() == ["beta", *map(str, reopened.draws["beta"])]
    rows = list(csv.DictReader(Path("out/fit.csv").read_text(encoding="utf-8").splitlines()))
    assert rows[0]["column"] == "'=<b>$ill$"
    for row in rows:  # Poisson noise, and a little more from the estimate
        assert 1.7 < (float(row["high"]) - float(row["low"])) / 2 / float(row["fitted"]) ** 0.5 < 3
    assert reopened.plot().axes[0].get_title() == "=<b>$ill$"
    assert {path.stem for path in Path("out").glob("*.png")} == {"fit-data", "fit-residuals", "fit-profiles"}


def test_the_report_has_the_fit_and_uses_its_estimates(files):
    made = compare.report(load("model.toml"))
    data = made.to_dict()
    assert made.result is None and data["analysis"]["r0"] == pytest.approx(
        7 * data["fit"]["estimates"]["beta"]["value"]
    )
    assert "Fit to the data" in repr(made) and "95% interval" in repr(made)


def test_a_problem_without_data_says_what_to_add(cli):
    done = cli("fit", "sir")
    assert done.status == 2 and "add [fit]" in done.err
