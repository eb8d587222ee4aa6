"""Uncertainty studies of zika as whole commands, and the coverage of the PRCC's interval."""

import subprocess
import sys
import tempfile

import numpy as np
from scipy import stats

from benchmarks.measure import table, timed
from compare._studies._prcc import prcc

# Runs the command, then prints the peak memory of the process that gathers the samples.
_DRIVER = """
import sys
from benchmarks.measure import peak_megabytes
from compare._cli.main import execute
status = execute(sys.argv[1:])
print(status, round(peak_megabytes()))
"""


def study(samples, jobs):
    with tempfile.TemporaryDirectory() as out:
        arguments = f"uncertainty zika --spread 20% --ipopt bundled --samples {samples} --jobs {jobs} --out".split()
        command = [sys.executable, "-c", _DRIVER, *arguments, out]
        seconds, done = timed(lambda: subprocess.run(command, capture_output=True, text=True, check=True))
    status, megabytes = done.stdout.split()[-2:]
    return [f"{samples:,}", jobs, f"{seconds:.0f} s", f"{megabytes} MB", "yes" if status == "0" else "no"]


def studies():
    table(
        ["samples", "processes", "time", "peak memory", "all solved"],
        [study(1000, 1), study(1000, 2), study(10_000, 2)],
    )


def sampled_r0(count, seed):
    """R0 is beta/(gamma + mu). The fourth input has no effect. Each input varies by 20%."""
    inputs = (0.8 + 0.4 * stats.qmc.LatinHypercube(4, rng=seed).random(count)) * [0.4, 0.2, 0.02, 1]
    return inputs, inputs[:, 0] / (inputs[:, 1] + inputs[:, 2])


def prcc_coverage():
    precision = np.linalg.inv(stats.spearmanr(*sampled_r0(200_000, 0)).statistic)
    truth = -precision[4, :4] / np.sqrt(precision[4, 4] * np.diag(precision)[:4])
    rows = []
    for count in (20, 100, 1000):
        found = np.array([prcc(*sampled_r0(count, seed)) for seed in range(1, 401)])
        shares = ((found[:, :, 1] <= truth) & (truth <= found[:, :, 2])).mean(axis=0)
        rows.append([count, *(f"{share:.1%}" for share in shares)])
    table(["samples", "beta", "gamma", "mu", "no effect"], rows)
