"""Scans and uncertainty studies: right, the same wherever they run, and safe against being killed."""

import csv
import json
import math
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from pathlib import Path

import numpy as np
import pytest
from pytest import approx
from scipy import stats
from support import ENVIRONMENT, named, need, scalar, start

import compare
from compare._studies._prcc import prcc
from epicontrol import Problem, ProblemError, catalog

# The optimum is a^2*sqrt(w)*tanh(1/sqrt(w)).
REGULATOR = scalar(
    "u",
    "x^2 + w*u^2",
    start="a",
    parameters={"a": {"value": 1, "range": [0.5, 2]}, "w": 1},
    effectiveness={"burden": "x^2"},
)


def exact(a=1.0, w=1.0):
    return a**2 * math.sqrt(w) * math.tanh(1 / math.sqrt(w))


def test_a_scan_over_two_names(cli):
    Path("p.toml").write_text(REGULATOR.to_toml(), encoding="utf-8")
    done = cli("scan", "p.toml", "--vary", "a=1:2:2", "--vary", "w=0.1:10:3:log", "--jobs", 1, "--json", "--out", "out")
    samples = done.json["samples"]
    assert [sample["values"] for sample in samples] == [approx({"a": a, "w": w}) for a in (1, 2) for w in (0.1, 1, 10)]
    assert [sample["objective"] for sample in samples] == approx(
        [exact(**sample["values"]) for sample in samples], rel=1e-6
    )
    assert [s["burden"] + s["cost"] for s in samples] == approx([s["objective"] for s in samples], rel=1e-6)
    assert (done.status, compare.load("out").to_dict()) == (0, done.json)


def test_a_users_name_never_takes_one_of_our_columns():
    tables = {"states": {"cost": "r0"}, "dynamics": {"cost": "u"}, "objective": {"running": "cost^2 + u^2"}}
    problem = Problem.from_dict(
        {"horizon": 1, "parameters": {"r0": 1}, "controls": {"u": {"bounds": [-9, 9]}}, **tables}
    )
    study = compare.scan(problem, {"r0": [2], "cost": [3]}, confirm=0)
    header, row = csv.reader(study._table().decode().splitlines())
    assert (header[:3], row[:3]) == (["sample", "r0 (parameter)", "cost (state)"], ["0", "2.0", "3.0"])
    assert len(set(header)) == len(header)
    assert {"r0", "cost"} < set(header)
    assert "cost (state)" in repr(study)


def test_scanning_a_weight_draws_the_trade_off():
    result = compare.scan(REGULATOR, {"w": [0.1, 0.5, 2, 8]}, confirm=1)
    cost, burden = result.plot("tradeoff").axes[0].lines[0].get_data()
    assert (np.diff(cost) < 0).all()
    assert (np.diff(burden) > 0).all()
    assert result.counts["agree"] == 4


def test_the_same_grid_in_another_order_is_another_study(tmp_path):
    compare.scan(REGULATOR, {"a": [1], "w": [2]}, confirm=0, out=tmp_path)
    with pytest.raises(ProblemError, match="different study"):
        compare.scan(REGULATOR, {"w": [2], "a": [1]}, confirm=0, out=tmp_path)


def test_continuation_does_not_follow_a_worse_optimum():
    result = compare.scan(named("seir-distancing"), {"B": [2000, 1200, 600, 200]}, confirm=0)
    assert (result.samples[-1].objective, result.samples[-1].r0) == approx((15872.3879, 6.3), rel=1e-6)


def test_failures_are_counted_and_shown(cli):
    done = cli("scan", "sir", "--vary", "horizon=-10:50:2", "--jobs", 1)
    assert done.status == 1
    assert "1 failed" in done.out
    assert "must be greater than 0" in done.out


def test_a_sample_gets_the_other_method_when_the_first_does_not_apply():
    problem = scalar("u", "a + u^2", horizon={"min": 0.1, "max": 5}, parameters={"a": 1})
    (sample,) = compare.scan(problem, {"a": [2]}, confirm=0, methods=["bvp", "direct"]).samples
    assert (sample.method, sample.verdict, sample.objective) == ("direct", "unconfirmed", approx(0.2))


def test_uncertainty_against_closed_forms():
    """The nominal plan leaves x off by d = a - 1 throughout, which costs d^2*(1 - tanh 1) more than adapting."""
    result = compare.uncertainty(REGULATOR, 20, seed=1, confirm=0.25)
    drawn = np.array([sample.values["a"] for sample in result.samples])
    assert sorted(((drawn - 0.5) / 1.5 * 20).astype(int)) == list(range(20))
    assert [sample.objective for sample in result.samples] == approx(exact(drawn), rel=1e-6)
    assert [sample.regret for sample in result.samples] == approx((drawn - 1) ** 2 * (1 - math.tanh(1)), abs=1e-3)
    assert result.bands["x"][:, 0] == approx(np.percentile(drawn, [5, 25, 50, 75, 95]), rel=1e-5)
    assert (result.counts["agree"], result.prcc["objective"]["a"].value) == (5, approx(1))


def test_a_plan_that_breaks_a_constraint_has_no_regret():
    problem = scalar("u", "u^2", parameters={"goal": 2}, constraints={"end": {"terminal": "x >= goal"}})
    result = compare.uncertainty(problem, 6, spread=0.2, confirm=0)
    assert [sample.regret is None for sample in result.samples] == [
        sample.values["goal"] > 2 for sample in result.samples
    ]


def test_prcc_of_a_known_case():
    """Ranks of normals with correlation r have Spearman's correlation (6/pi)*asin(r/2)."""
    inputs = np.random.default_rng(0).normal(size=(20_000, 4))
    output = np.exp(2 * inputs[:, 0] - inputs[:, 1] + inputs[:, 3])
    one, other = (6 / math.pi * math.asin(weight / math.sqrt(6) / 2) for weight in (2, -1))
    expected = [one / math.sqrt(1 - other**2), other / math.sqrt(1 - one**2), 0]
    found = prcc(inputs[:, :3], output)
    assert [c.value for c in found] == approx(expected, abs=0.015)
    assert 1 <= (found[2].high - found[2].low) / (2 * 1.96 / math.sqrt(20_000)) < 1.25
    assert prcc(inputs[:, :3], np.ones(20_000)) == [None] * 3


def test_the_interval_of_the_prcc_holds_the_truth_for_a_model_without_noise():
    """The truth is the textbook's formula, from the inverse of the rank correlations, on a very large sample."""

    def sampled(count, seed):
        inputs = 0.8 + 0.4 * stats.qmc.LatinHypercube(3, rng=seed).random(count)
        return inputs, inputs[:, 0] ** 3 * inputs[:, 1] ** 0.5 / inputs[:, 2] ** 2

    precision = np.linalg.inv(stats.spearmanr(*sampled(200_000, 0)).statistic)
    truth = -precision[3, :3] / np.sqrt(precision[3, 3] * np.diag(precision)[:3])
    found = np.array([prcc(*sampled(100, seed)) for seed in range(1, 121)])
    assert ((found[:, :, 1] <= truth) & (truth <= found[:, :, 2])).mean(axis=0).min() >= 0.92


STUDY = {"samples": 60, "seed": 3, "spread": 0.2, "vary": ["beta", "gamma", "B1"], "confirm": 0}
COMMAND = "uncertainty sir --samples 60 --seed 3 --spread 20% --vary beta,gamma,B1 --confirm 0 --json".split()  # noqa: SIM905


@pytest.fixture(scope="module")
def expected():
    return compare.uncertainty(catalog.sir(), **STUDY).to_dict()


def test_any_executor_gives_the_same_result(expected):
    with ThreadPoolExecutor(3) as executor:
        assert compare.uncertainty(catalog.sir(), **STUDY, executor=executor).to_dict() == expected


def saved(folder):
    path = folder / "samples.jsonl"
    return path.read_bytes().count(b"\n") - 1 if path.exists() else 0


def wait_for(condition):
    deadline = time.monotonic() + 200
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.01)


def indices(folder):
    return sorted(
        json.loads(line)["index"]
        for line in (folder / "samples.jsonl").read_bytes().splitlines()[1:]
        if line.endswith(b"}")
    )


@pytest.mark.system
def test_a_killed_study_resumes_with_nothing_lost_or_doubled(tmp_path, expected):
    with start(*COMMAND, "--jobs", 2, "--out", tmp_path) as process:
        wait_for(lambda: saved(tmp_path) >= 5)
        process.kill()
        process.communicate(timeout=100)  # Returns only once the workers have gone too.
    before = (tmp_path / "samples.jsonl").read_bytes()
    assert 5 <= len(compare.load(tmp_path).samples) < 60
    (tmp_path / "samples.jsonl").write_bytes(before + b'{"index": 59, "val')
    assert compare.uncertainty(catalog.sir(), **STUDY, out=tmp_path).to_dict() == expected
    assert (tmp_path / "samples.jsonl").read_bytes().startswith(before)
    assert indices(tmp_path) == list(range(60))
    with pytest.raises(ProblemError, match=r"different study.*seed"):
        compare.uncertainty(catalog.sir(), **STUDY | {"seed": 4}, out=tmp_path)


@pytest.mark.system
def test_a_dask_cluster_that_starts_empty_and_loses_a_worker(tmp_path, expected):
    need("distributed")

    def launch(module, *arguments):
        command = [
            sys.executable,
            "-m",
            f"distributed.cli.{module}",
            "--host",
            "127.0.0.1",
            "--no-dashboard",
            *arguments,
        ]
        process = stack.enter_context(
            subprocess.Popen(command, env=ENVIRONMENT, cwd=tmp_path, stderr=subprocess.DEVNULL)
        )
        stack.callback(process.kill)
        return process

    with ExitStack() as stack:
        contact, loopback = tmp_path / "scheduler.json", ("--dashboard-address", "127.0.0.1:0")
        launch("dask_scheduler", "--port", "0", "--scheduler-file", str(contact), *loopback)
        wait_for(lambda: contact.exists() and contact.read_bytes().strip().endswith(b"}"))
        address = json.loads(contact.read_bytes())["address"]
        study = stack.enter_context(start(*COMMAND, "--scheduler", address, "--out", tmp_path / "out", text=True))
        stack.callback(study.kill)
        warnings = (line for line in study.stderr if line.startswith("warning"))
        command = f"dask worker {address} --nworkers -1 --nthreads 1\n"
        assert next(warnings).endswith(f"no workers, so the study waits; on each machine, run: {command}")
        workers = [launch("dask_worker", address, "--nthreads", count, "--no-nanny", *loopback) for count in "12"]
        assert "2 threads uses one core" in next(warnings)
        wait_for(lambda: saved(tmp_path / "out") >= 5)
        workers[0].kill()
        assert saved(tmp_path / "out") < 60
        out, _ = study.communicate(timeout=200)
    assert json.loads(out) == expected
    assert indices(tmp_path / "out") == list(range(60))
