"""The same line in SUMO and here: 400 trains, 500 km, 2 km blocks, 160 km/h, 180 s apart, 1 s step.

Both run as whole processes on local files, and write a summary of each train but no trajectory.
Each figure is the median of five runs, taken in turns.

    pip install -e ".[bench]" && python experiments/bench_sumo.py
"""

import json
import re
import subprocess
import sys
from pathlib import Path
from statistics import mean, median
from tempfile import TemporaryDirectory
from time import perf_counter

import sumo

TRAINS, BLOCKS, BLOCK_M, KMH, APART_S = 400, 250, 2000, 160, 180
BINARIES = Path(sumo.SUMO_HOME) / "bin"


def timed(*command: str | Path) -> tuple[float, str]:
    started = perf_counter()
    done = subprocess.run(command, cwd=folder, check=True, capture_output=True, text=True)
    return perf_counter() - started, done.stdout


def in_sumo() -> tuple[float, list[float]]:
    nodes = [
        f'<node id="n{n}" x="{n * BLOCK_M}" y="0"'
        f' type="{"rail_signal" if 0 < n < BLOCKS else "dead_end"}"/>'
        for n in range(BLOCKS + 1)
    ]
    edges = [
        f'<edge id="e{n}" from="n{n}" to="n{n + 1}" speed="{KMH / 3.6}" allow="rail"/>'
        for n in range(BLOCKS)
    ]
    routes = [
        '<vType id="train" vClass="rail" carFollowModel="Rail" trainType="ICE3" length="200"'
        ' decel="0.5" speedDev="0"/>',
        f'<route id="line" edges="{" ".join(f"e{n}" for n in range(BLOCKS))}"/>',
        f'<flow id="f" type="train" route="line" begin="0" period="{APART_S}" number="{TRAINS}"'
        ' arrivalSpeed="0"/>',
    ]
    for name, rows in (("nodes", nodes), ("edges", edges), ("routes", routes)):
        Path(folder, f"{name}.xml").write_text(f"<{name}>{''.join(rows)}</{name}>")
    quiet = ("--xml-validation", "never")
    timed(
        BINARIES / "netconvert",
        *quiet,
        "-n",
        "nodes.xml",
        "-e",
        "edges.xml",
        "-o",
        "net.xml",
        "--no-internal-links",
    )
    options = ("--no-step-log", "--step-length", "1", "--tripinfo-output", "trips.xml")
    seconds, _ = timed(BINARIES / "sumo", *quiet, "-n", "net.xml", "-r", "routes.xml", *options)
    durations = re.findall(
        r'<tripinfo .*? duration="([\d.]+)"', Path(folder, "trips.xml").read_text()
    )
    return seconds, [float(duration) for duration in durations]


def here() -> tuple[float, float, list[float]]:
    length = BLOCKS * BLOCK_M
    track = {
        "length_m": length,
        "speed_limits_kmh": [[0, KMH]],
        "signals_m": list(range(BLOCK_M, length, BLOCK_M)),
    }
    train = {
        "id": "f",
        "stock": "crh3",
        "route": ["line"],
        "every_min": APART_S / 60,
        "count": TRAINS,
    }
    Path(folder, "line.json").write_text(json.dumps({"tracks": {"line": track}, "trains": [train]}))
    command = (
        sys.executable,
        "-m",
        "mpcrail",
        "run",
        "line.json",
        "--controller",
        "time-optimal",
        "--json",
    )
    timed(*command)  # fills the cache of compiled code
    seconds, output = timed(*command)
    summary = json.loads(output)
    return (
        seconds,
        summary["timing"]["simulate_s"],
        [t["running_time_s"] for t in summary["trains"]],
    )


with TemporaryDirectory() as folder:
    their_runs, our_runs = zip(*((in_sumo(), here()) for _ in range(5)), strict=True)
theirs, their_times = median(run[0] for run in their_runs), their_runs[0][1]
ours, simulating = (median(run[column] for run in our_runs) for column in (0, 1))
our_times = our_runs[0][2]
print(f"SUMO: {theirs:.1f} s for {len(their_times)} trains, running {mean(their_times):.0f} s each")
print(f"mpcrail: {ours:.2f} s for {len(our_times)} trains, running {mean(our_times):.0f} s each")
print(f"whole process: {theirs / ours:.1f} times faster")
print(f"simulate_s: {simulating:.2f} s, {theirs / simulating:.1f} times faster")
