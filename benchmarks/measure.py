"""What the benchmarks share."""

import functools
import gc
import platform
import statistics
import sys
import time
import tomllib
from importlib import metadata
from pathlib import Path

ROOT = Path(__file__).parents[1]
REFERENCE = tomllib.loads((ROOT / "tests" / "reference.toml").read_text(encoding="utf-8"))


def forget():
    """Drop all that epicontrol has parsed, derived or compiled, so that the next solve is a first one."""
    for name, module in list(sys.modules.items()):
        if name.partition(".")[0] in ("epicontrol", "transcription", "indirect"):
            for value in vars(module).values():
                if isinstance(value, functools._lru_cache_wrapper) and value.cache_parameters()["maxsize"]:
                    value.cache_clear()
    gc.collect()


def timed(work, prepare=forget):
    prepare()
    started = time.perf_counter()
    result = work()
    return time.perf_counter() - started, result


def median_time(work, repeats=5, prepare=forget):
    runs = [timed(work, prepare) for _ in range(repeats)]
    return statistics.median(seconds for seconds, _ in runs), runs[-1][1]


def table(header, rows):
    lines = [header, ["---"] * len(header), *rows]
    print("\n".join("| " + " | ".join(map(str, line)) + " |" for line in lines) + "\n", flush=True)


def machine(*packages):
    versions = ", ".join(f"{name} {metadata.version(name)}" for name in ("casadi", "pyomo", "scipy", *packages))
    return f"{platform.system()} {platform.machine()}, Python {platform.python_version()}, {versions}\n"


def peak_megabytes():
    """Of this process; NaN on Windows, which lacks the call."""
    if (status := Path("/proc/self/status")).exists():  # On Linux, getrusage starts from the parent's peak.
        return int(status.read_text(encoding="utf-8").partition("VmHWM:")[2].split()[0]) / 1e3
    try:
        import resource
    except ImportError:
        return float("nan")
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / (1e6 if sys.platform == "darwin" else 1e3)
