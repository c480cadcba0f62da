"""Controllers on the public lines and trains, with seeded lags and noise that they are told of.

Lags reach 3 s, dead times 1 s and the noise 0.5 km/h; in every third case all are at their most.
Times are set against a lower bound on any controller's: the time-optimal run of the perfect train,
with no jerk limit, begun the traction's dead time later. The true optimum is slower still.

    python experiments/lagging_trains.py DATA_FOLDER [CONTROLLER ...]
"""

import logging
import sys
from itertools import product
from multiprocessing import Pool
from pathlib import Path
from random import Random
from typing import Any

import pandas as pd

import mpcrail

MOST = {"traction_delay_s": 1, "traction_lag_s": 3, "brake_delay_s": 1, "brake_lag_s": 3}
MOST_NOISE = {"speed_noise_kmh": 0.5}
CONTROLLERS: dict[str, Any] = {"feed-forward": "feed-forward", "pid": "pid"}
CONTROLLERS |= {f"mpc-{n}": {"name": "mpc", "horizon": n} for n in (1, 5, 20)}


def measure(seed: int, line: Path, train: Path, names: list[str]) -> list[dict[str, Any]]:
    keys, dice = mpcrail.single_train(line, train).model_dump(), Random(seed)
    least = mpcrail.run(mpcrail.Scenario(**keys), controller="time-optimal").summary["trains"][0]
    if least["status"] != "arrived":  # the ore train cannot climb every line
        return []
    actual = {
        key: most * (dice.random() if seed % 3 else 1) for key, most in (MOST | MOST_NOISE).items()
    }
    keys["trains"][0]["actual"] = actual
    bound, rows = least["running_time_s"] + actual["traction_delay_s"], []
    case = mpcrail.Scenario(**keys | {"seed": seed, "max_time_s": 3 * bound})
    for name in names:
        result = mpcrail.run(case, controller=CONTROLLERS[name], baseline=False, trajectory=False)
        row = result.summary["trains"][0]
        over = 100 * (row["running_time_s"] / bound - 1) if result.finished else None
        rows.append(row | {"name": name, "case": f"{line.stem} {train.stem} {seed}", "over": over})
    return rows


def main(data: Path, names: list[str]) -> pd.DataFrame:
    logging.disable(logging.WARNING)
    lines = [*data.glob("ttobench/tracks/*"), *data.glob("railtoolkit/paths/*")]
    trains = [*data.glob("ttobench/trains/*"), *data.glob("railtoolkit/trains/*")]
    cases = [(n, *pair, names) for n, pair in enumerate(product(sorted(lines), sorted(trains)))]
    rows = measure(*cases[0])  # compiles once, for all the workers
    with Pool() as pool:
        rows += [row for part in pool.starmap(measure, cases[1:]) for row in part]
    runs = pd.DataFrame(rows)
    print("| Controller | Finished | Over, %: median, worst | Stop, m | Tripped | Jerk |")
    for name, own in runs.groupby("name", sort=False):
        cells = [name, f"{own.over.count()} of {len(own)}"]
        cells += [f"{own.over.median():.1f}, {own.over.max():.1f}", f"{own.stop_error_m.max():.2f}"]
        cells += [(own.atp_interventions > 0).sum(), f"{own.jerk_ms3.max():.2f}"]
        print("|", " | ".join(map(str, cells)), "|")
    return runs


if __name__ == "__main__":
    main(Path(sys.argv[1]), sys.argv[2:] or list(CONTROLLERS))
