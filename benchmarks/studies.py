"""Uncertainty studies of zika, as whole commands."""

import subprocess
import sys
import tempfile

from benchmarks.measure import table, timed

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
