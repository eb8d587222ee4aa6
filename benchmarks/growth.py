"""Time and memory as the mesh and the model grow; and the whole process."""

import multiprocessing
import os
import subprocess
import sys
import tempfile
from concurrent.futures import ProcessPoolExecutor
from functools import partial

import numpy as np

import compare
import indirect
import transcription
from benchmarks.measure import ROOT, peak_megabytes, table, timed
from benchmarks.models import ages_by_region, chain_of_regions, years_of
from epicontrol import catalog
from epicontrol._base import Budget
from epicontrol._numerics import System
from epicontrol._numerics._plan import Plan
from epicontrol._problem._problem import spec_of
from indirect._passes import Pass, SweepContext
from indirect._passes._grid import uniform_grid
from indirect._sweep import LawIteration
from indirect._sweep._descent import Goal


def collocation_on(elements):
    transcription.solve_model(transcription.build_model(catalog.zika(), elements), ipopt="bundled")


def sweep_on(steps):
    system = System(spec_of(catalog.zika()), Budget())
    grid = uniform_grid(system, steps)
    start = Pass(SweepContext(system), grid, grid.fit(Plan.constant(0, 100, np.full(3, 0.5))))
    LawIteration(start, Goal(1e-8, 3e-4)).run_accelerated()


def collocation_of(states):
    transcription.solve(chain_of_regions(states // 4), ipopt="bundled")


def sweep_of(states):
    indirect.solve(chain_of_regions(states // 4))


def calendar_of(kind, years):
    assert compare.run(years_of(kind, years), ipopt="bundled").verdict == "agree"


def both_sizes(work, small, large):
    work(small)
    runs = [[timed(lambda size=size: work(size))[0] for size in (small, large)] for _ in range(3)]
    return *np.median(runs, axis=0), peak_megabytes()


def ages(regions):
    seconds, result = timed(lambda: compare.run(ages_by_region(regions), ipopt="bundled"))
    each = [f"{result.solutions[method].seconds:.1f} s" for method in ("sweep", "direct")]
    return [regions, 48 * regions, result.verdict, *each, f"{seconds:.1f} s", f"{peak_megabytes():.0f} MB"]


def apart(work, *arguments):
    """In a process of its own, so that its peak memory is its own."""
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(work, *arguments).result()


def growth():
    cases = {
        "direct, zika, 50 to 500 elements": (collocation_on, 50, 500),
        "sweep, zika, 500 to 5,000 steps": (sweep_on, 500, 5000),
        "direct, chain of regions, 8 to 80 states": (collocation_of, 8, 80),
        "sweep, chain of regions, 8 to 80 states": (sweep_of, 8, 80),
        "both, weekends, 1 to 10 years": (partial(calendar_of, "weekends"), 1, 10),
        "both, daily steps, 1 to 10 years": (partial(calendar_of, "steps"), 1, 10),
        "both, a daily linear input, 1 to 10 years": (partial(calendar_of, "linear"), 1, 10),
    }
    results = {title: apart(both_sizes, *case) for title, case in cases.items()}
    rows = [
        [title, f"{a:.2f} s", f"{b:.2f} s", f"{b / a:.1f}", f"{mb:.0f} MB"] for title, (a, b, mb) in results.items()
    ]
    table(["case", "small", "ten times", "ratio", "peak memory"], rows)


def regions():
    header = ["regions of 16 ages", "states", "verdict", "sweep", "direct", "in all", "peak memory"]
    table(header, [apart(ages, count) for count in (1, 10)])


def process():
    """Whole commands, in turns."""
    imports = "import numpy, scipy.integrate, scipy.optimize, casadi, pyomo.environ, pyomo.dae, rich.table, click"
    lines = ["--help", "list", "zika", "zika --out a", "", "--out b", "strategies zika", "report zika --out c"]
    commands = {"import the dependencies of a solve": ["-c", imports]}
    commands |= {f"python -m compare {line}": ["-m", "compare", *line.split()] for line in lines}
    with tempfile.TemporaryDirectory() as folder:
        run = partial(
            subprocess.run, check=True, capture_output=True, cwd=folder, env=os.environ | {"PYTHONPATH": str(ROOT)}
        )
        turns = [[timed(partial(run, [sys.executable, *words]))[0] for words in commands.values()] for _ in range(5)]
    table(
        ["whole process", "time"],
        [[title, f"{it:.2f} s"] for title, it in zip(commands, np.median(turns, axis=0), strict=True)],
    )
