"""Time and memory for copies of a GTFS zip, side by side: python bench_import.py ZIP [COPIES]."""

import resource
import subprocess
import sys
from pathlib import Path
from tempfile import TemporaryDirectory
from time import perf_counter
from zipfile import ZipFile

import pandas as pd

import mpcrail

NAMES = {"stop_id", "stop_name", "parent_station", "trip_id", "block_id"}


def measure(source: str, copies: int) -> None:
    with TemporaryDirectory() as folder, ZipFile(source) as feed:
        for name in ("calendar", "routes", "stops", "trips", "stop_times"):
            rows = pd.read_csv(feed.open(f"{name}.txt"), dtype=str)
            keys = NAMES & set(rows.columns)
            for copy in range(copies if keys else 1):
                renamed = rows.assign(**{key: rows[key] + f"-{copy}" for key in keys})
                renamed.to_csv(Path(folder, f"{name}.txt"), index=False, mode="a", header=not copy)
        times = [perf_counter()]
        mpcrail.import_scenario(folder).save(path := Path(folder, "day.yaml"))
        times.append(perf_counter())
        scenario = mpcrail.load(path)
        times.append(perf_counter())
        result = mpcrail.run(scenario, baseline=False, trajectory=False)
        times.append(perf_counter())
    seconds = " | ".join(f"{each:.1f}" for each in pd.Series(times).diff()[1:])
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024
    print(f"| {len(scenario.trains):,} | {seconds} | {peak:.0f} | {result.punctuality():.1%} |")


if len(sys.argv) == 3:
    measure(sys.argv[1], int(sys.argv[2]))
else:
    print(
        "| Trains | Import, s | Load, s | Run under `mpc`, s | Peak MB | Within 3 min |", flush=True
    )
    for count in ("1", "3", "10"):
        subprocess.run([sys.executable, __file__, sys.argv[1], count], check=True)
