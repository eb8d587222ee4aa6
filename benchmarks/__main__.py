"""Run the benchmarks, or those named: python -m benchmarks [PART ...]. Each prints a Markdown table."""

import os
import sys
from importlib import import_module

PARTS = {
    "peers": "speed",
    "hard_peers": "speed",
    "again": "speed",
    "sample_cost": "speed",
    "process": "growth",
    "growth": "growth",
    "regions": "growth",
    "hard_problems": "reliability",
    "random_models": "reliability",
    "awkward_models": "reliability",
    "capped_models": "reliability",
    "studies": "studies",
    "prcc_coverage": "studies",
    "fit_speed": "fitting",
    "coverage": "fitting",
    "robust_growth": "fitting",
}

if __name__ == "__main__":
    os.environ["OPENBLAS_NUM_THREADS"] = os.environ["OMP_NUM_THREADS"] = "1"  # for the peers as for epicontrol
    if unknown := set(sys.argv[1:]) - PARTS.keys():
        sys.exit(f"unknown part {', '.join(unknown)}; choose from {', '.join(PARTS)}")
    print(import_module("benchmarks.measure").machine())
    for part in sys.argv[1:] or PARTS:
        getattr(import_module(f"benchmarks.{PARTS[part]}"), part)()
