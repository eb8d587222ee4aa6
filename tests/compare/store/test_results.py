"""Result folders: they reopen whole, are written atomically, and leave other files alone."""

import csv
import errno
import json
import os
import shutil
import subprocess
import sys
import tempfile
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pytest
from pytest import approx
from support import ENVIRONMENT, TESTS, compared, epidemic, named

import compare
from compare._store._folder import Folder, slug
from epicontrol import ProblemError, load, simulate

FORMAT_1 = TESTS / "saved" / "format-1"


def contents(folder):
    return {path: path.read_bytes() for path in Path(folder).rglob("*") if path.is_file()}


@pytest.mark.parametrize("label", ["sir/L2", "bryson-denham"])
def test_a_result_reopens_whole(label, tmp_path):
    result = compared(label)
    result.save(tmp_path)
    again = compare.load(tmp_path)
    assert (again.problem, again.to_dict(), repr(again)) == (result.problem, result.to_dict(), repr(result))
    assert simulate(again.problem, again.solution).objective == approx(result.objective, rel=1e-6)
    assert np.array_equal(
        again.solution.costates[next(iter(again.problem.states))], next(iter(result.solution.costates.values()))
    )


def test_the_folder_has_trajectories_figures_and_provenance(cli):
    cli("sir", "--tol", "1e-5", "--out", "out")
    with Path("out/sir/direct.csv").open(encoding="utf-8", newline="") as file:
        rows = list(csv.DictReader(file))
    assert (list(rows[0]), float(rows[0]["S"])) == (
        ["t", "S", "I", "R", "u1", "u2", "costate(S)", "costate(I)", "costate(R)"],
        500,
    )
    assert all(
        Path(f"out/sir/{name}.png").read_bytes().startswith(b"\x89PNG") for name in ("controls", "states", "costates")
    )
    stored = json.loads(Path("out/sir/result.json").read_bytes())
    assert (stored["format"], stored["settings"]["tol"], "casadi" in stored["versions"]) == (1, 1e-5, True)
    assert load("out/sir/problem.toml") == named("sir")


def test_figures_are_labelled_and_differ_in_more_than_colour():
    result = compared("zika")
    panel = result.plot().axes[0]
    assert (panel.get_title(), panel.get_xlabel(), panel.get_ylabel()) == ("Condom use", "time (day)", "$u_{1}$")
    assert len({line.get_linestyle() for line in panel.lines}) == 2
    assert [len(result.plot(what).axes) for what in ("states", "costates")] == [6, 6]
    with pytest.raises(ProblemError, match="did you mean `I_H`"):
        result.plot("states", ["I_h"])


def test_one_bad_file_does_not_lose_the_others(cli):
    Path("bad.toml").write_text("horizon = ", encoding="utf-8")
    done = cli("sir/L1", "bad.toml", "sir/L2", "--methods", "sweep", "--out", "out", "--json")
    assert (done.status, [error["problem"] for error in done.json["errors"]]) == (2, ["bad.toml"])
    assert [result.objective for result in compare.load("out")] == approx([737.4483488, 76.08432416], rel=1e-6)


def test_a_later_run_keeps_other_problems_and_drops_its_own_stale_files(tmp_path):
    compared("lq").save(tmp_path)
    compare.run(named("lq"), ["sweep"]).save(tmp_path)
    compared("early-growth").save(tmp_path)
    assert not (tmp_path / "lq" / "direct.csv").exists()
    assert (compare.load(tmp_path).problem.name, compare.load(tmp_path / "lq").verdict) == (
        "early-growth",
        "unconfirmed",
    )


@pytest.mark.parametrize(
    "name", ["out", "out/result.json", "out/sir", "out/sir/controls.png", "out/epicontrol-files.json"]
)
def test_a_file_in_the_way_is_found_before_solving_and_left_alone(cli, monkeypatch, name):
    Path(name).parent.mkdir(parents=True, exist_ok=True)
    Path(name).write_text("mine", encoding="utf-8")
    monkeypatch.setattr("compare._verdict.compared", None)
    assert cli("sir", "--out", "out").status == 2
    assert contents(".") == {Path(name): b"mine"}


def test_an_edited_file_is_the_users_own(tmp_path):
    folder = Folder(tmp_path)
    folder.write({"a.csv": b"1", "b.csv": b"2"})
    (tmp_path / "a.csv").write_bytes(b"edited")
    with pytest.raises(ProblemError, match="has been changed"):
        folder.write({"a.csv": b"3"})
    folder.write({"c.csv": b"4"}, obsolete=["a.csv", "b.csv"])
    assert sorted(path.name for path in tmp_path.glob("*.csv")) == ["a.csv", "c.csv"]


@pytest.mark.parametrize("fault", [OSError(errno.ENOSPC, "No space left on device"), KeyboardInterrupt()])
@pytest.mark.parametrize("call", ["fsync", "replace"])
@pytest.mark.parametrize("step", range(5))
def test_a_write_that_fails_at_any_step_leaves_the_earlier_result(tmp_path, monkeypatch, fault, call, step):
    Folder(tmp_path).write({"a": b"old a", "b": b"old b"})
    before, original, calls = contents(tmp_path), getattr(os, call), iter(range(100))

    def failing(*arguments):
        if next(calls) == step:
            raise fault
        return original(*arguments)

    monkeypatch.setattr(os, call, failing)
    with pytest.raises((ProblemError, KeyboardInterrupt)):
        Folder(tmp_path).write({"a": b"new a", "c": b"new c", "b": b"new b"})
    assert contents(tmp_path) == before


WRITERS = [
    "sir",
    "analyze sir",
    "strategies sir",
    "report sir",
    "scan sir --vary B1=1:2:2",
    "uncertainty sir --spread 10%",
]
HOLD = "import sys, compare._store as s\nwith s.claim(sys.argv[1], []): print(flush=True); sys.stdin.read()"


def test_a_second_writer_is_refused_before_it_solves_and_a_killed_one_leaves_no_lock(cli, monkeypatch):
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "env": ENVIRONMENT}
    with subprocess.Popen([sys.executable, "-c", HOLD, "out"], **pipes) as first:
        first.stdout.readline()
        monkeypatch.setattr("epicontrol._numerics.System.__init__", None)
        refusals = [cli(*command.split(), "--out", "out") for command in WRITERS]
        first.kill()
    assert {(done.status, "out is in use" in done.err) for done in refusals} == {(2, True)}
    Folder("out").write({"a": b"1"})
    assert {path.name for path in Path("out").iterdir()} == {"a", "epicontrol-files.json"}


def test_a_study_holds_its_folder_while_it_solves(tmp_path):
    class Intruding(ThreadPoolExecutor):
        def submit(self, *arguments):
            second = super().submit(compare.scan, named("sir"), {"B1": [5]}, out=tmp_path)
            raise second.exception()

    with Intruding() as executor, pytest.raises(ProblemError, match="is in use"):
        compare.scan(named("sir"), {"B1": [1]}, executor=executor, out=tmp_path)


def test_work_that_fails_leaves_no_empty_folder(cli):
    assert cli("audit", "zika", "--out", "new/out").status == 2
    assert list(Path().iterdir()) == []


def test_writing_needs_no_tempfile_and_says_at_once_where_it_may_not(tmp_path, monkeypatch):
    """On Windows, tempfile retries for hours on a denied access, and makes folders that only their owner can read."""
    modes, mkdir = [], os.mkdir

    def denied(*_):
        raise PermissionError(errno.EACCES, "Access is denied")

    monkeypatch.setattr(tempfile, "_get_candidate_names", None)
    monkeypatch.setattr(os, "mkdir", lambda path, mode=0o777: (modes.append(mode), mkdir(path, mode)))
    Folder(tmp_path).write({"a": b"1"})
    assert set(modes) == {0o777}
    monkeypatch.setattr(os, "mkdir", denied)
    with pytest.raises(ProblemError, match="cannot be written: Access is denied"):
        Folder(tmp_path).write({"a": b"2"})


HOSTILE = ["=1+1 <script>50% & more</script>", "../x $x_1$ $\\bad{$"]


@pytest.mark.parametrize("text", HOSTILE)
def test_names_and_labels_stay_text(cli, text):
    label = {"label": text, "unit": text}
    problem = epidemic(
        name=text, title=text, time_unit=text, controls={"u": {"bounds": [0, 0.7], **label}}, scenarios={text: {}}
    )
    Path("p.toml").write_text(problem.to_toml(), encoding="utf-8")
    assert text in cli("scenarios", "p.toml", "--methods", "sweep", "--out", "out").out
    result = compare.load("out").results[text]
    result.save("out")
    assert {path.parts[0] for path in contents(".")} == {"out", "p.toml"}
    assert result.plot().axes[0].get_title() == text
    assert "<script>" not in result._repr_html_()
    assert not any(line.startswith("=") for line in Path("out/scenarios.csv").read_text(encoding="utf-8").splitlines())


@pytest.mark.parametrize(
    ("name", "folder"), [("CON", "CON-problem"), ("../x", "x"), ("流感", "problem"), ("a:b?", "a-b")]
)
def test_folder_names_are_safe_on_every_system(name, folder):
    assert slug(name) == folder


def test_what_format_1_saved_still_opens():
    run, strategies, scenarios, scan, uncertainty = (
        compare.load(FORMAT_1 / name) for name in ("run", "strategies", "scenarios", "scan", "uncertainty")
    )
    assert load(FORMAT_1 / "problem.toml") == run.problem
    assert (run.verdict, run.objective) == ("agree", approx(np.tanh(1), rel=1e-4))
    assert simulate(run.problem, run.solutions["direct"]).objective == approx(np.tanh(1), rel=1e-4)
    assert strategies.strategies[0].objective == approx(np.tanh(1), rel=1e-4)
    assert scenarios.results["double"].objective == approx(4 * np.tanh(1), rel=1e-4)
    for study in (scan, uncertainty):
        assert [s.objective for s in study.samples] == approx(
            [s.values["a"] ** 2 * np.tanh(1) for s in study.samples], rel=1e-4
        )
    assert all(repr(result) and result.plot().axes for result in (run, strategies, scenarios, scan, uncertainty))


def test_the_fits_and_robust_plans_that_format_1_saved_still_open():
    saved = TESTS / "saved" / "format-1-fitted"
    problem, fit, robust = load(saved / "problem.toml"), compare.load(saved / "fit"), compare.load(saved / "robust")
    assert (fit.verdict, fit.problem.parameters["a"]) == ("agree", approx(5, rel=1e-5))
    assert (robust.verdict, robust.problem) == ("agree", problem)
    # The plan for the mean of a = 1 and 3, plus the variance that no shared plan can remove.
    assert robust.objective == approx(4 * np.tanh(1) + 1, rel=1e-5)
    assert problem.source == fit.problem.source == "Made up, for its closed forms"
    assert all(repr(result) and result._pictures() for result in (fit, robust))


def test_a_saved_fit_with_months_and_a_prior_still_opens():
    saved = TESTS / "saved" / "format-1-priors"
    fit = compare.load(saved / "fit")
    expected = {"a": 2, "b": 3, "c": 5}
    assert {name: found.value for name, found in fit.estimates.items()} == approx(expected)
    # Student's t with 2 degrees of freedom has its 97.5% point at 4.3027, and the three levels have a spread of 1.
    assert fit.estimates["c"].interval == approx(5 + np.array([-1, 1]) * 4.3027 / np.sqrt(3), rel=1e-4)
    assert fit.noise["sigma[level]"].value == approx(np.sqrt(2 / 3))
    assert (
        load(saved / "fit" / "fit-problem.toml")
        == fit.problem
        == load(saved / "problem.toml").replace(fit.problem.parameters)
    )
    assert repr(fit) and fit._pictures()


@pytest.mark.parametrize(
    ("text", "message"),
    [('{"format": 2}', "result format 2"), ('{"format": 1, "ki', "damaged"), (None, "holds no result")],
)
def test_what_cannot_be_opened_says_why(tmp_path, text, message):
    shutil.copy(FORMAT_1 / "problem.toml", tmp_path)
    if text:
        (tmp_path / "result.json").write_text(text, encoding="utf-8")
    with pytest.raises(ProblemError, match=message):
        compare.load(tmp_path)
