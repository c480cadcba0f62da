"""Runs a second and memory of a study: two trains under MPC on 10 km, each size in its own process.

python experiments/bench_study.py [RUNS WORKERS]
"""

import resource
import subprocess
import sys
from tempfile import TemporaryDirectory
from time import perf_counter
from typing import Any

import mpcrail


def measure(runs: int, workers: int) -> None:
    trains: list[dict[str, Any]] = [{"id": "front", "start_m": 1000}, {"id": "back"}]
    scenario = {
        "tracks": {"main": {"length_m": 10_000, "speed_limits_kmh": [[0, 160]]}},
        "signalling": {"system": "moving-block", "margin_m": 50},
        "trains": [train | {"stock": "crh3", "route": ["main"]} for train in trains],
    }
    sample = {
        "trains.*.actual.mass_factor": {"uniform": [0.8, 1.2]},
        "trains.front.max_speed_kmh": {"uniform": [120, 160]},
    }
    with TemporaryDirectory() as folder:
        started = perf_counter()
        found = mpcrail.study(
            {"scenario": scenario, "runs": runs, "sample": sample}, out=folder, workers=workers
        )
        seconds = perf_counter() - started
    own, theirs = (
        resource.getrusage(who).ru_maxrss / 1024
        for who in (resource.RUSAGE_SELF, resource.RUSAGE_CHILDREN)
    )
    print(
        f"| {runs} | {workers} | {seconds:.0f} | {runs / seconds:.1f} | {own:.0f} | {theirs:.0f}"
        f" | {found.summary['outcomes']['ok']} |"
    )


if __name__ == "__main__":
    if len(sys.argv) == 3:
        measure(int(sys.argv[1]), int(sys.argv[2]))
    else:
        subprocess.run(
            [sys.executable, __file__, "1", "1"], check=True, capture_output=True
        )  # compiles
        print(
            "| Runs | Workers | Seconds | Runs a second | Peak MB, main | Peak MB, a worker | ok |",
            flush=True,
        )
        for size in (("1000", "1"), ("1000", "2"), ("10000", "2")):
            subprocess.run([sys.executable, __file__, *size], check=True)
