"""Headway against risk on Zhou's case III, under the same faults for each signalling system.

The leader brakes in emergency or, one time in five, stops dead. The follower has lagging brakes and
a lossy radio, and the rails are sometimes worse than ATP assumes.

    python experiments/headway_and_risk.py [FOLDER]
"""

import sys
from pathlib import Path

from matplotlib.figure import Figure

import mpcrail

RUNS = 100
SYSTEMS = {
    "fixed-block": ("overlap_m", {}, "#0072B2"),
    "moving-block": ("margin_m", {}, "#009E73"),
    "virtual-coupling": ("margin_m", {"leader_braking_ms2": 0.8}, "#D55E00"),
}
RAISED = {"fixed-block": 16, "moving-block": -11, "virtual-coupling": 4}  # labels, in points
MARGINS = (50, 1000, 5000)

keys = mpcrail.example("zhou-3").model_dump()
keys["stock"]["emu"]["braking"]["emergency_ms2"] = 0.8
keys["tracks"]["main"] |= {"signals_m": list(range(2000, 100_000, 2000)), "adhesion": [[0, 0.1]]}
keys["atp"] = {"adhesion": 0.05}
front, back = keys["trains"]
back["actual"] = {"brake_delay_s": 1, "brake_lag_s": 1, "radio_delay_s": 1, "radio_loss": 0.1}
sample = {
    "trains.front.faults.0.kind": {"choice": ["emergency-brake"] * 4 + ["stop-dead"]},
    "trains.front.faults.0.at_s": {"uniform": [700, 1150]},
    "tracks.main.adhesion.0.1": {"uniform": [0.04, 0.12]},
}

if __name__ == "__main__":
    folder = Path(sys.argv[1] if len(sys.argv) > 1 else "out/headway-and-risk")
    folder.mkdir(parents=True, exist_ok=True)
    figure = Figure(figsize=(8, 4.5), layout="constrained")
    axes = figure.subplots()
    print(
        "| System | Margin or overlap, m | Headway, s | Collisions | 95 % interval | Worst"
        " impact, km/h |"
    )
    for system, (key, more, colour) in SYSTEMS.items():
        points = []
        for margin in MARGINS:
            case = keys | {"signalling": {"system": system, key: margin} | more}
            heads = mpcrail.run(mpcrail.Scenario(**case), baseline=False).trajectory
            passes = heads[heads.position_m >= 80_000].groupby("train").time_s.min()
            headway = passes["back"] - passes["front"]
            case["trains"] = [front | {"faults": [{"kind": "stop-dead", "at_s": 0}]}, back]
            found = mpcrail.study({"scenario": case, "runs": RUNS, "seed": 1, "sample": sample})
            risk = found.rates.set_index("event").loc["collision"]
            points.append(
                (
                    headway,
                    100 * risk.rate,
                    100 * (risk.rate - risk.low),
                    100 * (risk.high - risk.rate),
                )
            )
            axes.annotate(
                f"{margin} m",
                points[-1][:2],
                xytext=(4, RAISED[system]),
                textcoords="offset points",
                color=colour,
                fontsize=8,
            )
            print(
                f"| {system} | {margin} | {headway:.0f} | {risk['count']:.0f} of {RUNS} |"
                f" {risk.low:.1%} to {risk.high:.1%} | {found.runs.impact_speed_kmh.max():.0f} |"
            )
        x, y, *errors = zip(*points, strict=True)
        axes.errorbar(x, y, errors, fmt="o-", color=colour, capsize=3, label=system)
    axes.set(xlabel="headway at km 80 without faults (s)", ylabel="runs with a collision (%)")
    axes.margins(x=0.08)
    axes.legend(frameon=False)
    figure.savefig(folder / "headway-and-risk.png", dpi=110)
