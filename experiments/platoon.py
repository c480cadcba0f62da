"""Eight unlike, virtually coupled trains, with lags, 1 s of radio delay and 10 % loss.

The leader cruises at 120 km/h, and dips to 90 for a limit that holds for it alone. The others keep
a spacing policy, or else run as near as their authorities let them.

    python experiments/platoon.py
"""

from itertools import pairwise
from random import Random
from typing import Any

import numpy as np
import pandas as pd

import mpcrail

CRUISE_KMH, DIP_KMH, DIP_M = 120, 90, (30_000, 30_300)
SPACING = {"standstill_m": 100, "time_gap_s": 20}
SETTLED_S, END_S = 700, 1350  # the dip passes down the platoon between these


def platoon(sharing: str, seed: int = 0, spaced: bool = True) -> mpcrail.Scenario:
    dice, stock, trains = Random(seed), {}, []
    for number in range(8):
        stock[f"unit-{number}"] = {
            "base": "crh3",
            "mass_t": dice.uniform(300, 600),
            "length_m": dice.uniform(100, 300),
            "max_speed_kmh": 160,
            "braking": {"deceleration_ms2": dice.uniform(0.7, 0.95)},
        }
        actual = {"traction_lag_s": dice.uniform(0.3, 1), "brake_lag_s": dice.uniform(0.5, 1.5)}
        actual |= {"brake_delay_s": dice.uniform(0.2, 0.6), "radio_delay_s": 1, "radio_loss": 0.1}
        train = {"id": f"train-{number}", "stock": f"unit-{number}", "route": ["line"]}
        own: dict[str, Any] = (
            {"spacing": SPACING if spaced else None} if number else {"max_speed_kmh": CRUISE_KMH}
        )
        own |= {"start_m": 4000 - 450 * number, "actual": actual}
        trains.append(train | own | {"end_speed_kmh": CRUISE_KMH})
    dip = {"track": "line", "from_m": DIP_M[0], "to_m": DIP_M[1], "speed_kmh": DIP_KMH}
    keys: dict[str, Any] = {
        "tracks": {"line": {"length_m": 50_000, "speed_limits_kmh": [[0, 160]]}},
        "signalling": {"system": "virtual-coupling", "margin_m": 50, "leader_braking_ms2": 1.0},
        "temporary_limits": [dip | {"trains": ["train-0"]}],
    }
    return mpcrail.Scenario(
        **keys | {"stock": stock, "trains": trains, "sharing": sharing, "seed": seed}
    )


def measure(scenario: mpcrail.Scenario) -> pd.DataFrame:
    """The summary's trains, with each one's dip in km/h and its headway before the dip."""
    result = mpcrail.run(scenario, baseline=False)
    rows, trains = result.trajectory, result.trains
    during = rows[rows.time_s.between(SETTLED_S, END_S)]
    trains["dip_kmh"] = CRUISE_KMH - 3.6 * during.groupby("train").speed_ms.min()
    passes = [
        np.interp(DIP_M[0] - 5000, own.position_m, own.time_s) for _, own in rows.groupby("train")
    ]
    trains["headway_s"] = [np.nan, *(after - before for before, after in pairwise(passes))]
    return trains


if __name__ == "__main__":
    print("| Sharing | Policy | Headway, s | kWh | Last dip, km/h | Worst gain | Trips |")
    for mode, spaced in (("none", False), ("plan", False), ("state", True), ("plan", True)):
        table = measure(platoon(mode, spaced=spaced))
        gain = (table.dip_kmh / table.dip_kmh.shift()).max()
        print(
            f"| {mode} | {spaced} | {table.headway_s.mean():.1f} | {table.energy_kwh.sum():,.0f}"
            f" | {table.dip_kmh.iloc[-1]:.1f} | {gain:.2f} | {table.atp_interventions.sum()} |"
        )
