"""Taskin's figures 2.9 to 2.11 from his closed forms, with simulated points.

A point is the least gap at which a second train, in the simulator, loses no time.

    python experiments/taskin_capacity.py [FOLDER]
"""

import sys
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure

import mpcrail

LENGTH, OVERLAP, SIGHTING, TOP = 140, 150, 100, 144
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7")
FIGURES: dict[str, tuple[int | str, ...]] = {
    "2.9": (3, 4, 5, 6),
    "2.10": ("pure", "time", "space"),
    "2.11": (3, 4, "pure"),
}
STOCK = {
    "mass_t": 100,
    "length_m": LENGTH,
    "max_speed_kmh": TOP,
    "traction": {"max_force_kn": 100},
    "braking": {"deceleration_ms2": 1},
}


def formula(scheme: int | str, kmh: float) -> float:
    keys: dict[str, Any] = {
        "length_m": LENGTH,
        "braking_ms2": 1,
        "overlap_m": OVERLAP,
        "sighting_m": SIGHTING,
    }
    return mpcrail.steady_headway_s(scheme, kmh, line_speed_kmh=TOP, **keys)


def simulated(scheme: int | str, kmh: float) -> float:
    track: dict[str, Any] = {"length_m": 5000, "speed_limits_kmh": [[0, TOP]]}
    signalling = {"system": "moving-block", "separation": scheme}
    if isinstance(scheme, int):
        block = (kmh / 3.6) ** 2 / 2 / (scheme - 2)
        track["signals_m"] = np.arange(block, 5000 - 1e-6, block).tolist()
        signalling = {
            "system": "lineside",
            "aspects": scheme,
            "overlap_m": OVERLAP,
            "sighting_m": SIGHTING,
        }
    train: dict[str, Any] = {"stock": "s", "route": ["t"], "controller": "time-optimal"}
    train |= dict.fromkeys(("start_speed_kmh", "end_speed_kmh", "max_speed_kmh"), kmh)
    low, high = 5.0, 200.0
    while high - low > 0.05:
        gap = (low + high) / 2
        trains = [train | {"id": "a"}, train | {"id": "b", "depart": gap}]
        keys: dict[str, Any] = {"stock": {"s": STOCK}, "tracks": {"t": track}, "trains": trains}
        case = mpcrail.Scenario(**keys | {"signalling": signalling, "step_s": 0.1})
        a, b = (t["arrival_s"] for t in mpcrail.run(case, trajectory=False).summary["trains"])
        low, high = (gap, high) if b > a + gap + 1e-6 else (low, gap)
    return high


folder = Path(sys.argv[1] if len(sys.argv) > 1 else "out/taskin")
folder.mkdir(parents=True, exist_ok=True)
speeds, points = np.linspace(15, TOP, 200), np.array([40.0, 70, 100, 130])
for number, schemes in FIGURES.items():
    figure = Figure(figsize=(10, 4), layout="constrained")
    left, right = figure.subplots(1, 2)
    for scheme, colour in zip(schemes, COLOURS, strict=False):
        curve, found = (
            np.array([formula(scheme, v) for v in speeds]),
            np.array([simulated(scheme, v) for v in points]),
        )
        label = f"{scheme} aspects" if isinstance(scheme, int) else f"{scheme} moving block"
        for axes, line, dots in ((left, curve, found), (right, 3600 / curve, 3600 / found)):
            axes.plot(speeds, line, color=colour, label=label)
            axes.plot(points, dots, "o", color=colour)
    left.set(
        xlabel="speed (km/h)",
        ylabel="headway (s)",
        ylim=(0, 120),
        title=f"Figure {number}; dots are simulated",
    )
    right.set(xlabel="speed (km/h)", ylabel="trains an hour", ylim=(0, None))
    left.legend(frameon=False)
    figure.savefig(folder / f"figure-{number}.png", dpi=110)
print(f"the figures are in {folder}")
