"""`run`, `list` and `new`; and output that survives its surroundings."""

import errno
import io
import os
import subprocess
import sys
from pathlib import Path
from types import SimpleNamespace

import pytest
from pytest import approx
from support import ENVIRONMENT, epidemic, scalar, start

from compare.__main__ import main
from epicontrol import catalog, load


def test_run_prints_both_methods_their_profiles_and_the_verdict(cli):
    done = cli("sir")
    assert (done.status, done.err) == (0, "")
    assert all(part in done.out for part in ("7771.06", "737.448", "IPOPT 3.", "█", "agree"))
    assert "global" not in done.out


def test_json_has_the_promised_keys(cli):
    document = cli("run", "sir", "--scenario", "L2", "--set", "B1=20", "--methods", "direct,sweep,bvp", "--json").json
    (result,) = document["results"]
    assert (document["format"], result["problem"], result["scenario"], result["verdict"]) == (1, "sir", "L2", "agree")
    assert (result["objective"], result["uncontrolled_objective"]) == approx((93.47470598, 389.9129652), rel=1e-6)
    assert result["objective_gap"] < 1e-6
    assert set(result["control_gap"]) == {"u1", "u2"}
    keys = {
        "status",
        "message",
        "objective",
        "replayed_objective",
        "error_estimate",
        "iterations",
        "seconds",
        "final_state",
    }
    assert [keys <= set(result["methods"][method]) for method in ("direct", "sweep", "bvp")] == [True] * 3


def test_no_arguments_mean_the_whole_catalog(cli):
    results = cli("--json").json["results"]
    assert {result["problem"] for result in results} == {"zika", "zika-printed", "malaria", "dengue", "sir"}
    assert {result["verdict"] for result in results} == {"agree"}


def test_only_and_one_method(cli):
    done = cli("zika", "--only", "u1,u3", "--methods", "sweep", "--json")
    (result,) = done.json["results"]
    assert (done.status, result["verdict"], result["objective"]) == (0, "unconfirmed", approx(6128.10317, rel=1e-6))


def test_a_failed_solve_is_status_1_with_no_number(cli):
    Path("p.toml").write_text(scalar("u", "x").to_toml(), encoding="utf-8")
    done = cli("p.toml", "--methods", "direct", "--json", "--out", "out")
    (result,) = done.json["results"]
    assert (done.status, result["objective"], result["methods"]["direct"]["objective"]) == (1, None, None)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("zik", "did you mean `zika`"),
        ("analyse zika", "did you mean `analyze`"),
        ("zika --set beta", "expected NAME=VALUE"),
        ("zika --set beta1=2", "did you mean `beta_1`"),
        ("zika --scenario fast", "no scenario `fast`"),
        ("zika --only u4", "no control `u4`"),
        ("zika --tol 0,001", "decimal comma"),
        ("zika --tol 5", "tol must be"),
        ("zika --methods swep", "did you mean `sweep`"),
        ("zika --colour", "No such option"),
        ("audit zika", "nothing to audit"),
        ("scenarios zika", "no scenarios"),
        ("analyze zika --control u9=1", "no control `u9`"),
        ("analyze sir --bifurcation beta=2:1", "the lower first"),
        ("scan zika --vary C1=0:1:5:log", "cannot reach or pass 0"),
        ("scan zika --vary C9=1:2:3", "no parameter or state `C9`"),
        ("uncertainty zika", "--spread 20%"),
        ("uncertainty zika --spread 20", "spread must be"),
        ("new absent/p.toml", "cannot be written"),
    ],
)
def test_bad_input_is_status_2_with_its_cause(cli, arguments, message):
    done = cli(*arguments.split())
    assert (done.status, done.out) == (2, "")
    assert message in done.err


def test_list(cli):
    assert [row["name"] for row in cli("list", "--json").json["problems"]] == [
        "zika",
        "zika-printed",
        "malaria",
        "dengue",
        "sir",
    ]


def test_new_writes_a_file_that_runs_and_never_overwrites(cli):
    assert cli("new", "flu.toml").status == 0
    assert cli("flu.toml", "--json").json["results"][0]["verdict"] == "agree"
    before = Path("flu.toml").read_bytes()
    assert cli("new", "flu.toml", "--from", "zika").status == 2
    assert Path("flu.toml").read_bytes() == before


def test_new_from_the_catalog(cli):
    cli("new", "mine.toml", "--from", "dengue")
    assert (load("mine.toml").name, load("mine.toml").parameters) == ("mine", catalog.dengue().parameters)


def test_warnings_go_to_standard_error(cli):
    Path("p.toml").write_text(epidemic(parameters={"spare": 1}).to_toml(), encoding="utf-8")
    assert "warning: problem: parameters.spare" in cli("p.toml", "--methods", "sweep", "--json").err


def test_a_narrow_terminal_cuts_no_number(cli, monkeypatch):
    monkeypatch.setenv("COLUMNS", "30")
    out = cli("sir", "--methods", "sweep").out
    assert "7771.060009" in out
    assert max(map(len, out.splitlines())) <= 30


def test_a_legacy_code_page(tmp_path):
    (tmp_path / "p.toml").write_text(epidemic(title="β-γ 流感 [bold]x[/]").to_toml(), encoding="utf-8")
    with start(tmp_path / "p.toml", "--methods", "sweep", env=ENVIRONMENT | {"PYTHONIOENCODING": "cp1252"}) as process:
        out, err = process.communicate()
    assert (process.returncode, err) == (0, b"")
    assert b"[bold]x[/]" in out


def test_a_closed_pipe_loses_no_result(tmp_path):
    with start("sir", "--methods", "sweep", "--out", tmp_path / "out") as process:
        process.stdout.close()
        err = process.stderr.read()
    assert (process.returncode, b"Traceback" in err) == (0, False)
    assert (tmp_path / "out" / "sir" / "sweep.csv").exists()


def failing_output(monkeypatch, number):
    class Failing(io.RawIOBase):
        def writable(self):
            return True

        def write(self, _):
            raise OSError(number, os.strerror(number))

    monkeypatch.setattr(sys, "stdout", io.TextIOWrapper(Failing(), encoding="utf-8", write_through=True))


@pytest.mark.parametrize("command", ["sir --methods sweep --json", "list", "conditions sir --latex", "--help"])
def test_output_to_a_full_disk_is_an_error(cli, monkeypatch, command):
    failing_output(monkeypatch, errno.ENOSPC)
    done = cli(*command.split())
    assert (done.status, "No space left on device" in done.err) == (2, True)


def test_output_that_was_closed_from_the_start_is_an_error(cli, monkeypatch):
    monkeypatch.setattr(sys, "stdout", None)
    assert "could not be written" in cli("list").err


def test_the_folder_is_still_written_after_the_output_fails(cli, monkeypatch):
    failing_output(monkeypatch, errno.ENOSPC)
    assert cli("conditions", "sir", "--out", "out").status == 2
    assert Path("out/conditions.tex").exists()


@pytest.mark.parametrize(("platform", "status"), [("win32", 0), ("linux", 2)])
def test_windows_has_its_own_error_for_a_closed_pipe(cli, monkeypatch, platform, status):
    failing_output(monkeypatch, errno.EINVAL)
    monkeypatch.setattr(sys, "platform", platform)
    assert cli("list", "--json").status == status


def test_on_windows_wildcards_and_the_home_folder_are_expanded(tmp_path, monkeypatch, capsys):
    for name in ("one", "two"):
        (tmp_path / f"{name}.toml").write_text(scalar("u", "x^2 + u^2", name=name).to_toml(), encoding="utf-8")
    for variable in ("HOME", "USERPROFILE"):
        monkeypatch.setenv(variable, str(tmp_path))
    monkeypatch.setattr("click.core.os", SimpleNamespace(**vars(os) | {"name": "nt"}))
    monkeypatch.setattr(sys, "argv", ["epicontrol", "~/*.toml", "--methods", "sweep"])
    with pytest.raises(SystemExit, match="0"):
        main()
    assert {"one", "two"} <= set(capsys.readouterr().out.split())


@pytest.mark.parametrize("argument", ["--help", "list"])
def test_quick_commands_load_no_numerical_library(argument):
    script = f"import sys; from compare._cli.main import execute; execute([{argument!r}]); print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", script], env=ENVIRONMENT, encoding="utf-8").split()
    assert not {"numpy", "scipy", "sympy", "casadi", "pyomo", "matplotlib", "mpmath"} & set(loaded)


def test_app_without_streamlit_gives_the_install_command(cli, monkeypatch):
    monkeypatch.setitem(sys.modules, "streamlit", None)
    done = cli("app")
    assert done.status == 2
    assert 'pip install ".[app]"' in done.err
