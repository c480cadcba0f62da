"""Signal placement for four kinds of train: time, gap, and the gain over even spacing.

The longer lines repeat the 30 km of `mixed-line`. Even spacing ignores the forbidden and required
stretches and the braking rules, which favours it.

    python experiments/bench_signals.py
"""

from time import perf_counter
from typing import Any

import numpy as np

import mpcrail


def repeated(times: int) -> dict[str, Any]:
    keys = mpcrail.example("mixed-line").model_dump()
    track, design, shifts = keys["tracks"]["main"], keys["signal_design"], 30_000 * np.arange(times)
    for key in ("speed_limits_kmh", "gradients_permil"):
        track[key] = [(at + shift, value) for shift in shifts for at, value in track[key]]
    for key in ("forbidden_m", "required_m"):
        design[key] = [
            (start + shift, end + shift) for shift in shifts for start, end in design[key]
        ]
    for train in keys["trains"]:
        places = [track["platforms_m"][stop["at"]] for stop in train["stops"] or ()]
        train["stops"] = [{"at_m": at + shift} for shift in shifts for at in places]
    track["length_m"] *= times
    return keys


def evenly(keys: dict[str, Any], blocks: int) -> float:
    track = keys["tracks"]["main"]
    track["signals_m"] = np.linspace(0, track["length_m"], blocks + 1)[1:-1].tolist()
    return float(mpcrail.headway(mpcrail.Scenario(**keys)).pairs.headway_s.sum())


mpcrail.signals("mixed-line", time_limit_s=0)  # loads the compiled code
print("| km | Seconds | Signals | Sum of headways, s | Gap, % | As many, evenly spaced, s |")
for times in (1, 2, 5, 10):
    keys, started = repeated(times), perf_counter()
    found = mpcrail.signals(mpcrail.Scenario(**keys), time_limit_s=300).summary
    seconds, count = perf_counter() - started, len(found["signals_m"])
    even = evenly(keys, count + 1)
    print(
        f"| {30 * times} | {seconds:.1f} | {count} | {found['headway_s']:.0f} |"
        f" {found['gap_percent']:.2f} | {even:.0f} |"
    )
