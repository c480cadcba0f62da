"""`mpc` and `eco` on seeded metros with notches and no force sensor, and on freight trains of cars.

python experiments/real_trains.py [METROS [FREIGHT_TRAINS]]
"""

import logging
import sys
from functools import partial
from multiprocessing import Pool
from random import Random
from typing import Any, NamedTuple

import numpy as np

import mpcrail

Keys = dict[str, Any]
HOPS = 10
SLACK = 1.1  # on the controller's own running times
DWELL = 20.0  # s
TOLD = {"traction_delay_s": 0.5, "traction_lag_s": 0.8, "brake_delay_s": 0.8, "brake_lag_s": 1.2}
METRO = {
    "mass_t": 200,
    "rotating_mass_factor": 1.08,
    "length_m": 100,
    "max_speed_kmh": 80,
    "traction": {"max_force_kn": 220, "max_power_kw": 2400},
    "braking": {"deceleration_ms2": 1.0},
    "resistance": {"a_n": 2400, "b_ns_per_m": 50, "c_ns2_per_m2": 6},
    "notches": {"traction": 7, "braking": 7, "hold_s": 1},
}


def metro(seed: int) -> Keys:
    """Give ten hops of a train whose mass, brakes, resistance and lags are not as it is told."""
    dice = Random(seed)
    stops = np.cumsum([dice.uniform(700, 1800) for _ in range(HOPS)]).tolist()
    actual = {key: told * dice.uniform(0.8, 1.2) for key, told in TOLD.items()} | {
        "told": TOLD,
        "mass_factor": dice.uniform(0.85, 1.15),
        "brake_factor": dice.uniform(0.9, 1.1),
        "resistance_factor": dice.uniform(0.7, 1.3),
        "speed_delay_s": 0.3,
        "speed_noise_kmh": 0.3,
        "force_sensor": False,
    }
    track = {
        "length_m": stops[-1],
        "speed_limits_kmh": [[at, dice.uniform(54, 80)] for at in [0, *stops[:-1]]],
        "gradients_permil": [[at, dice.uniform(-25, 25)] for at in range(0, int(stops[-1]), 300)],
    }
    calls = [{"at_m": at, "dwell_s": DWELL} for at in stops[:-1]]
    train = {"id": "metro", "stock": "s", "route": ["t"], "stops": calls, "actual": actual}
    keys = {"stock": {"s": METRO}, "tracks": {"t": track}, "trains": [train]}
    return keys | {"step_s": 0.2, "seed": seed, "atp": {"brake_share": 0.9}}


def timetabled(keys: Keys, quickest: mpcrail.Result) -> Keys:
    """Give each hop of a run a tenth more time."""
    table, (train,), leaves = quickest.stops, keys["trains"], 0.0
    calls: list[Keys] = [*train["stops"], {}]
    for row, time in enumerate(table.arrival_s.to_numpy()[1:] - table.departure_s.to_numpy()[:-1]):
        arrive = leaves + round(SLACK * time)
        leaves = arrive + DWELL + 5
        calls[row] = calls[row] | {"arrive": arrive, "depart": leaves}
    return keys | {"trains": [train | {"stops": calls[:-1], "arrive": calls[-1]["arrive"]}]}


def freight(seed: int) -> Keys:
    """Give a freight train of cars with an air brake, and for an odd seed a second behind it."""
    dice = Random(seed)
    wagons, locomotive = dice.randint(10, 40), {"mass_t": 130, "length_m": 22, "powered": True}
    cars = [locomotive, {"count": wagons, "mass_t": dice.uniform(40, 90), "length_m": 15}]
    if dice.random() < 0.6:
        cars.append(locomotive | {"delay_s": dice.choice((0, 1, 2, 3))})
    fill, engines = dice.uniform(4, 20), len(cars) - 1
    stock = {
        "max_speed_kmh": 100,
        "cars": cars,
        "coupler": {"stiffness_kn_per_m": 15_000, "damping_kns_per_m": 500, "slack_m": 0.02},
        "air_brake": {"fill_s": fill, "empty_s": fill * dice.uniform(1.3, 2.3)},
        "traction": {"max_force_kn": 200 * engines + 5 * wagons, "max_power_kw": 3500 * engines},
        "braking": {"deceleration_ms2": dice.uniform(0.25, 0.5)},
        "resistance": {"a_n": 1400 * wagons, "c_ns2_per_m2": 50},
    }
    slow, limit = dice.uniform(3500, 6000), dice.choice((60, 70, 80, 100))
    track = {
        "length_m": 12_000,
        "speed_limits_kmh": [[0, limit], [slow, dice.uniform(30, 55)], [slow + 1000, limit]],
        "gradients_permil": [[at, dice.uniform(-8, 8)] for at in range(0, 12_000, 1200)],
        "signals_m": list(range(1500, 12_000, 1500)),
    }
    stop = {"at_m": dice.uniform(7500, 10_000), "dwell_s": 120}
    train = {"stock": "s", "route": ["t"], "start_m": 900, "stops": [stop]}
    trains = [
        train | {"id": name, "depart": depart, "actual": {"mass_factor": dice.uniform(0.9, 1.1)}}
        for name, depart in (("a", 0), ("b", dice.uniform(30, 180)))[: 1 + seed % 2]
    ]
    signalling = dice.choice(({"system": "fixed-block"}, {"system": "moving-block"}))
    keys = {"stock": {"s": stock}, "tracks": {"t": track}, "trains": trains}
    return keys | {"signalling": signalling, "stop_tolerance_m": 10, "seed": seed}


class Figures(NamedTuple):
    seed: int
    finished: bool
    trips: int
    stop_m: float  # the worst
    off_s: float  # the furthest from a time
    time_s: float
    energy_kwh: float


def run(keys: Keys, controller: str = "mpc") -> mpcrail.Result:
    scenario = mpcrail.Scenario(**keys)
    return mpcrail.Simulation(scenario, controller=controller, trajectory=False).finish()


def figures_of(seed: int, result: mpcrail.Result) -> Figures:
    trains, delays = result.trains, result.stops.arrival_delay_s.dropna()
    return Figures(
        seed,
        result.finished and result.ok,
        int(trains.atp_interventions.sum()),
        float(trains.stop_error_m.max()),
        float(delays.abs().max()) if len(delays) else 0.0,
        float(trains.running_time_s.mean()),
        float(trains.energy_kwh.mean()),
    )


def judge_metro(seed: int, controllers: tuple[str, ...] = ("mpc", "eco")) -> list[Figures]:
    """Run flat out, and then to a timetable under each controller."""
    keys = metro(seed)
    results = [run(keys)]
    results += [run(timetabled(keys, results[0]), name) for name in controllers]
    return [figures_of(seed, result) for result in results]


def judge_freight(seed: int) -> Figures:
    return figures_of(seed, run(freight(seed)))


def _print_row(name: str, rows: list[Figures]) -> None:
    _, finished, trips, stop, off, time, energy = np.transpose(rows)
    print(
        f"| {name} | {finished.sum():.0f} of {len(rows):,} | {np.count_nonzero(trips)}"
        f" | {np.nanmedian(stop):.2f}, {np.nanmax(stop):.2f}"
        f" | {np.median(off):.2f}, {off.max():.2f}"
        f" | {np.nanmean(time):,.1f} | {np.nanmean(energy):,.1f} |"
    )
    doubtful = [row.seed for row in rows if row.trips or not row.finished]
    print(*["seeds:", *doubtful[:20]] * bool(doubtful), end="\n" * bool(doubtful), file=sys.stderr)


def main(metros: int = 1000, freight_trains: int = 200) -> None:
    logging.disable(logging.WARNING)
    print("| Runs | Finished | With a trip | Worst stop of a run, m: median, most", end=" ")
    print("| Furthest off a time, s: median, most | Mean time, s | Mean energy, kWh |")
    with Pool() as pool:
        spread = partial(pool.map, chunksize=5)
        names = ("Metros, flat out", "Metros, `mpc` to a timetable", "Metros, `eco`")
        for name, *rows in zip(names, *spread(judge_metro, range(metros)), strict=True):
            if rows:
                _print_row(name, rows)
        if freight_trains:
            _print_row("Freight trains", spread(judge_freight, range(freight_trains)))


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
