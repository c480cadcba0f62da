"""The capacity and the risk of three signalling systems, at a station and at a junction.

python experiments/capacity_and_risk.py [FOLDER]
"""

import logging
import sys
from math import ceil
from pathlib import Path
from typing import Any

from matplotlib.figure import Figure

import mpcrail

Keys = dict[str, Any]

RUNS = 2000  # for each risk: no collision in so many leaves a 95 % bound of about 0.1 %
STEP_S = 0.5
SPARE_M = 50  # the overlap or the margin
BLOCK_M = 400
MOST_LOSS = 0.2  # of the second train's brakes
SYSTEMS: dict[str, Keys] = {
    "Fixed block": {"system": "fixed-block", "overlap_m": SPARE_M},
    "Moving block": {"system": "moving-block", "margin_m": SPARE_M},
    "Virtual coupling": {
        "system": "virtual-coupling",
        "margin_m": SPARE_M,
        "leader_braking_ms2": 1.2,
    },
}
STYLES = {"Moving block": ("#0072B2", "s"), "Virtual coupling": ("#D55E00", "o")}
STAGES = ("Ideal", "Reports", "Radio delay", "Odometry", "Switches")  # each adds to those before
PLACES = ("Station", "Junction")
EMU = {
    "mass_t": 400,
    "length_m": 200,
    "max_speed_kmh": 120,
    "traction": {"max_force_kn": 360, "max_power_kw": 6000},
    "braking": {"deceleration_ms2": 0.8, "emergency_ms2": 1.2},
}
FAULTS = {
    "trains.first.faults.0.kind": {"choice": ["emergency-brake"] * 4 + ["stop-dead"]},
    "trains.first.faults.0.at_s": {"uniform": [60, 200]},
    "trains.second.faults.0.share": {"uniform": [0, MOST_LOSS]},
}


def railway(place: str, system: str, stage: int) -> Keys:
    """Two like trains at 120 km/h call at one platform, or come from two lines onto one."""
    track = {"length_m": 4000, "speed_limits_kmh": [[0, 120]]}
    track["signals_m"] = list(range(BLOCK_M, 4000, BLOCK_M))
    signalling, actual = SYSTEMS[system] | {"switch_s": 8 * (stage >= 4)}, dict[str, float]()
    if "margin_m" in signalling:  # track circuits need no reports, and signals no radio
        signalling["report_s"] = 5 if stage >= 1 else None
        actual = {"radio_delay_s": stage >= 2, "odometry_error_percent": 2 * (stage >= 3)}
        actual = {key: float(value) for key, value in actual.items()}
    train: Keys = {"stock": "emu", "controller": "time-optimal", "actual": actual}
    train |= {"start_speed_kmh": 120, "end_speed_kmh": 120}
    train["stops"] = [{"at_m": 3950, "dwell_s": 40}] if place == "Station" else []
    second = "a" if place == "Station" else "b"
    return {
        "step_s": STEP_S,
        "stock": {"emu": EMU},
        "tracks": dict.fromkeys("abc", track),
        "signalling": signalling,
        "trains": [
            train | {"id": "first", "route": ["a", "c"]},
            train | {"id": "second", "route": [second, "c"]},
        ],
    }


def headway_s(keys: Keys) -> float:
    pairs = mpcrail.headway(mpcrail.Scenario(**keys)).summary["pairs"]
    return float(max(pair["headway_s"] for pair in pairs))


def risk(keys: Keys, gap_s: float) -> str:
    """The first train fails while the second, with weak brakes, follows as closely as it can."""
    first, second = keys["trains"]
    first = first | {"faults": [{"kind": "stop-dead", "at_s": 0}]}
    weak = {"kind": "brake-loss", "at_s": 0, "share": 0.1}
    second = second | {"depart": ceil(gap_s / STEP_S) * STEP_S, "faults": [weak]}
    found = mpcrail.study(
        {"scenario": keys | {"trains": [first, second]}, "runs": RUNS, "seed": 1, "sample": FAULTS}
    )
    rate = found.rates.set_index("event").loc["collision"]
    share, low, high = (100 * rate[key] for key in ("rate", "low", "high"))
    return f"{share:.1f} ({low:.1f} to {high:.1f}) | {found.runs.impact_speed_kmh.max():.0f}"


def draw(capacities: dict[tuple[str, str], list[float]], path: Path) -> None:
    figure = Figure(figsize=(9, 4), layout="constrained")
    labels = [STAGES[0], *(f"+ {stage.lower()}" for stage in STAGES[1:])]
    for axes, place in zip(figure.subplots(1, 2, sharey=True), PLACES, strict=True):
        for system, (colour, marker) in STYLES.items():
            pairs = zip(capacities[place, system], capacities[place, "Fixed block"], strict=True)
            gains = [100 * (own / fixed - 1) for own, fixed in pairs]
            axes.plot(gains, marker=marker, color=colour, label=system)
        axes.set_xticks(range(len(STAGES)), labels, fontsize=8)
        axes.set_title(place)
        axes.grid(axis="y", alpha=0.3)
    figure.axes[0].set(ylabel="more trains than under fixed block (%)", ylim=(0, None))
    figure.axes[0].legend(frameon=False)
    figure.savefig(path, dpi=110)


def main(folder: Path) -> None:
    logging.disable(logging.WARNING)
    folder.mkdir(parents=True, exist_ok=True)
    capacities = {}
    print("| Place | System | Ideal | Real | Collisions | Impact | Wary | Collisions | Impact |")
    for place in PLACES:
        for system in SYSTEMS:
            stages = [railway(place, system, stage) for stage in range(len(STAGES))]
            capacities[place, system] = [3600 / headway_s(keys) for keys in stages]
            cells = [place, system, f"{capacities[place, system][0]:.1f}"]
            for keys in (stages[-1], stages[-1] | {"atp": {"brake_share": 1 - MOST_LOSS}}):
                cells += [f"{3600 / headway_s(keys):.1f}", risk(keys, headway_s(keys))]
            print(f"| {' | '.join(cells)} |")
    draw(capacities, folder / "capacity-and-risk.png")


if __name__ == "__main__":
    main(Path(sys.argv[1] if len(sys.argv) > 1 else "out/capacity-and-risk"))
