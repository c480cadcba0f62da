"""The international benchmark of longitudinal train dynamics: python ltd_benchmark.py FOLDER.

After Spiryagin, Wu and Cole, "International benchmarking of longitudinal train dynamics simulators:
benchmarking questions", and Wu et al., "... results". FOLDER has the gear, gradients and notches.
"""

import sys
from pathlib import Path
from statistics import median
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

import mpcrail

Keys = dict[str, Any]
START, END, G = 3000.0, 50_000.0, 9.80665
RADII = (1000, 800, 600, 400, 300, 200, 200, 300, 400, 600, 800, 1000)
NOTCH_LAG = 1.0  # s: the benchmark leaves it free
FIGURES = (
    "Top speed, km/h",
    "Mean speed, km/h",
    "Largest tension, kN",
    "Largest compression, kN",
    "Mean of the joints' largest tension",
    "Mean of their largest compression",
)


class Vehicle(NamedTuple):
    tonnes: float
    axle_load: float
    metres: float
    force_kn: float = 0.0
    power_kw: float = 0.0
    brake_kn: float = 0.0
    brake_kw: float = 0.0

    def cars(self, count: int, leads: bool = False, delay: float = 0.0) -> Keys:
        factor = 3.2 if leads else 1.0
        davis = (
            self.tonnes * (2.943 + 89.2 / self.axle_load),
            self.tonnes * 0.0306 * 3.6,
            0.122 * 3.6**2,
        )
        keys: Keys = {"count": count, "mass_t": self.tonnes, "length_m": self.metres}
        keys["resistance"] = {
            k: factor * x for k, x in zip(("a_n", "b_ns_per_m", "c_ns2_per_m2"), davis, strict=True)
        }
        if not self.force_kn:
            return keys | {"rake": 2}
        traction = {"max_force_kn": self.force_kn, "max_power_kw": self.power_kw}
        return keys | {"powered": True, "traction": traction, "delay_s": delay}

    def dynamic_brake(self, notch: int, count: int) -> Any:
        speeds = np.linspace(1e-3, 35, 700)
        level = self.brake_kn * (notch / 8.7 if notch <= 3 else notch / 7.5 if notch <= 6 else 1)
        flat = np.minimum(self.brake_kn * speeds / 1.39, level - speeds / 100)
        force = np.where(
            (notch <= 6) | (speeds > 11.94), np.minimum(flat, self.brake_kw / speeds), flat
        )
        return np.c_[3.6 * speeds, count * force].tolist()


LOCO_1, LOCO_2 = (
    Vehicle(134, 22.33, 22.95, 600, 3207, 325, 3600),
    Vehicle(195, 32.5, 24.35, 850, 3207, 472, 5500),
)
WAGON_1, WAGON_2 = Vehicle(128, 32, 15), Vehicle(160, 40, 11)
TRAINS = {
    1: (LOCO_1, [LOCO_1.cars(1, leads=True), LOCO_1.cars(1), WAGON_1.cars(50)]),
    3: (LOCO_2, [LOCO_2.cars(1, leads=True), LOCO_2.cars(2), WAGON_2.cars(240)]),
}
PUBLISHED = {  # by the six simulators that agree
    1: ((84.99, 88.19), (65.01, 65.73), (549, 611), (339, 355), (334, 376), (195, 251)),
    3: ((80.49, 82.13), (43.95, 44.22), (1625, 1802), (800, 1090), (1157, 1200), (486, 710)),
}


def track(folder: Path) -> Keys:
    """The benchmark has a curve resistance of its own, so that goes into the gradients."""
    starts, percent = pd.read_csv(folder / "gradients.csv").to_numpy().T
    curves = 4000.0 * np.arange(1, 13)
    corners = (curves[:, None] + [0, 50, 350, 400]).ravel()
    curvature = (np.array([0, 1, 1, 0]) / np.array(RADII)[:, None]).ravel()
    edges = np.union1d(starts[starts < END], (curves[:, None] + np.arange(0, 401, 10)).ravel())
    permil = 10 * percent[starts.searchsorted(edges, "right") - 1]
    permil += 6116 / G * np.interp(edges + 5, corners, curvature) * (edges % 4000 < 400)
    return {
        "length_m": END,
        "speed_limits_kmh": [[0, 200]],
        "gradients_permil": np.c_[edges, permil].tolist(),
    }


def scenario(
    folder: Path, number: int, cars: list[Keys] | None = None, **coupler: float
) -> mpcrail.Scenario:
    loco, cars = TRAINS[number][0], cars or TRAINS[number][1]
    locos = sum(car["count"] for car in cars if car.get("powered"))
    notches = pd.read_csv(folder / f"notches-train-{number}.csv").to_numpy()
    if number == 1:
        notches = np.vstack(
            [notches, *(notches[notches[:, 0] > 2688] + [408 * n, 0] for n in (1, 2))]
        )
    gear = pd.read_csv(folder / "draft-gear.csv").to_numpy() * [2, 1, 1]  # two in series
    stock = {
        "cars": cars,
        "max_speed_kmh": 200,
        "coupler": {"gear": gear.tolist(), "slack_m": 0.01} | coupler,
    }
    stock["braking"] = {
        "regenerative_kn": locos * loco.brake_kn,
        "regenerative_kw": locos * loco.brake_kw,
    }
    curves = {-notch: loco.dynamic_brake(notch, locos) for notch in range(1, 9)}
    train: Keys = {"id": "t", "stock": "s", "route": "line", "start_m": START, "end_speed_kmh": 200}
    train["controller"] = {"name": "playback", "notches": notches.tolist(), "curves_kn": curves}
    train["actual"] = {"traction_lag_s": NOTCH_LAG, "brake_lag_s": NOTCH_LAG}
    return mpcrail.Scenario(
        stock={"s": stock}, tracks={"line": track(folder)}, trains=[train], atp={"system": "none"}
    )


def figures(result: mpcrail.Result) -> list[float]:
    train, joints = result.summary["trains"][0], result.joints
    speeds = [train["max_speed_kmh"], 3.6 * (END - START) / train["running_time_s"]]
    keys = ("max_tension_kn", "max_compression_kn")
    return [*speeds, *(train[key] for key in keys), *(float(joints[key].mean()) for key in keys)]


def seconds(case: mpcrail.Scenario) -> float:
    runs = (mpcrail.run(case, baseline=False, trajectory=False) for _ in range(5))
    return float(median(run.summary["timing"]["simulate_s"] for run in runs))


def main(folder: Path) -> None:
    print("| Train | Figure | Published | mpcrail | Outside by |\n|---|---|---|---|---|")
    for number, ranges in PUBLISHED.items():
        ours = figures(mpcrail.run(scenario(folder, number), baseline=False))
        for name, (low, high), value in zip(FIGURES, ranges, ours, strict=True):
            outside = value / min(max(value, low), high) - 1
            print(
                f"| {number} | {name} | {low} to {high} | {value:.{2 * (value < 100)}f} |"
                f" {f'{outside:+.1%}' if outside else ''} |"
            )
    print("\n| Vehicles | Seconds | ns for each vehicle and 0.01 s |\n|---|---|---|")
    for copies in (1, 2, 4):  # of train 3, end to end
        case = scenario(folder, 3, TRAINS[3][1] * copies)
        took = seconds(case)
        steps = 100 * mpcrail.run(case, baseline=False).summary["trains"][0]["running_time_s"]
        print(f"| {243 * copies} | {took:.2f} | {1e9 * took / steps / (243 * copies):.1f} |")


if __name__ == "__main__":
    main(Path(sys.argv[1]))
