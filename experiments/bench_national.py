"""The national case of the sequel to Blendinger et al.: time and memory as the trains multiply.

Ten corridors of 500 km are made of 50 km tracks. Each route changes to the next corridor twice, so
trains meet at junctions. Gradients change every 125 m, which for a train with a length makes 16
intervals a kilometre. Each size runs in a process of its own, without a trajectory.

    python experiments/bench_national.py [TRAINS ...]
"""

import resource
import subprocess
import sys
from time import perf_counter
from typing import Any

import numpy as np

import mpcrail

CORRIDORS, TRACKS, LENGTH = 10, 10, 50_000


def national(count: int) -> mpcrail.Scenario:
    rng = np.random.default_rng(0)

    def track() -> dict[str, Any]:
        slopes = np.clip(np.cumsum(rng.normal(0, 1.5, LENGTH // 125)), -12, 12)
        return {
            "length_m": LENGTH,
            "speed_limits_kmh": [
                [at, rng.choice([120, 160, 200, 200])] for at in range(0, LENGTH, 5000)
            ],
            "gradients_permil": list(
                zip(range(0, LENGTH, 125), slopes - slopes.mean(), strict=True)
            ),
            "signals_m": list(range(2000, LENGTH, 2000)),
            "stops_m": [25_000 - 50] * bool(rng.integers(2)),
        }

    tracks = {f"{c}/{t}": track() for c in range(CORRIDORS) for t in range(TRACKS)}
    trains = []
    for n in range(count):
        corridor, turn = n % CORRIDORS, n // CORRIDORS
        changes = [(TRACKS, TRACKS), (3, 7), (2, 5), (4, 8)][turn % 4]
        route = [
            f"{(corridor + sum(t >= at for at in changes)) % CORRIDORS}/{t}" for t in range(TRACKS)
        ]
        trains.append(
            {"id": n, "stock": "crh3", "route": route, "depart": 360 * turn + rng.uniform(0, 120)}
        )
    return mpcrail.Scenario.model_validate({"tracks": tracks, "trains": trains})


def measure(count: int) -> None:
    started = perf_counter()
    result = mpcrail.run(national(count), controller="time-optimal", trajectory=False)
    seconds = perf_counter() - started
    memory = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024
    simulating = result.summary["timing"]["simulate_s"]
    print(
        f"| {count} | {seconds:.1f} | {simulating:.1f} | {memory:.0f} | {len(result.conflicts)} |"
        f" {result.ok} |"
    )


if __name__ == "__main__":
    if len(sys.argv) == 2:
        measure(int(sys.argv[1]))
    else:
        subprocess.run([sys.executable, __file__, "1"], check=True, capture_output=True)  # compiles
        print(
            "| Trains | Whole, s | simulate_s | Peak memory, MB | Conflicts | All arrived safely |",
            flush=True,
        )
        for count in sys.argv[1:] or ("200", "2000", "20000"):
            subprocess.run([sys.executable, __file__, count], check=True)
