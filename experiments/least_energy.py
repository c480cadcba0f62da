"""`eco` and `mpc` against an offline optimum: alone, on metro hops, and behind a slower train.

The optimum is a nonlinear programme over time. It reads the scenario's keys itself, and shares no
code with the planner. Its train has no jerk limit, lag or reaction time. Behind a leader, it knows
that train's whole run, and must always be able to stop within its authority.

    python experiments/least_energy.py [SEEDS]
"""

import sys
from collections.abc import Callable
from multiprocessing import Pool
from random import Random
from typing import Any, NamedTuple

import casadi
import numpy as np

import mpcrail

Keys = dict[str, Any]
G, STAGES = 9.80665, 400
MARGIN = 100.0  # m, under moving block
LOADS, SPEEDS = np.linspace(0, 1, 11), np.linspace(0, 48, 13)  # of a table of losses; in m/s
UNIT: Keys = {
    "mass_t": 400,
    "rotating_mass_factor": 1.06,
    "length_m": 200,
    "max_speed_kmh": 160,
    "traction": {"max_force_kn": 300, "max_power_kw": 6000},
    "braking": {"deceleration_ms2": 0.5, "regenerative_kn": 300, "regenerative_kw": 6000},
    "resistance": {"a_n": 4000, "b_ns_per_m": 50, "c_ns2_per_m2": 7},
}
METRO = {
    "mass_t": 200,
    "rotating_mass_factor": 1.08,
    "length_m": 100,
    "max_speed_kmh": 80,
    "traction": {"max_force_kn": 220, "max_power_kw": 2400},
    "braking": {"deceleration_ms2": 1.0, "regenerative_kn": 220, "regenerative_kw": 2400},
    "resistance": {"a_n": 2400, "b_ns_per_m": 50, "c_ns2_per_m2": 6},
}


class Outcome(NamedTuple):
    optimum_kwh: float
    eco: Keys
    mpc: Keys


def _railway(dice: Random, stock: Keys, length: float, steepest: float, piece: float) -> Keys:
    """Give one time-optimal train on gradients that end at the height at which they begin."""
    places = np.linspace(0, length, max(round(length / piece), 2), endpoint=False)
    slopes = np.array([dice.uniform(-steepest, steepest) for _ in places])
    track = {"length_m": length, "speed_limits_kmh": [[0, stock["max_speed_kmh"]]]}
    track["gradients_permil"] = np.c_[places, slopes - slopes.mean()].tolist()
    efficiency = {"traction": 0.85, "regenerative": dice.choice((0, 0.7))}
    train = {"id": "driven", "stock": "s", "route": ["line"], "controller": "time-optimal"}
    stocks = {"s": stock | {"efficiency": efficiency}}
    return {"stock": stocks, "tracks": {"line": track}, "trains": [train]}


def _with_slack(keys: Keys, slack: float) -> Keys:
    least = mpcrail.run(mpcrail.Scenario(**keys), baseline=False).summary["trains"][-1]["arrival_s"]
    keys["trains"][-1] |= {"arrive": round(least * slack)}
    return keys


def alone(seed: int) -> Keys:
    """Give a run through a tunnel, and for an odd seed with tables of losses."""
    dice = Random(seed)
    keys = _railway(dice, UNIT, length := dice.uniform(8e3, 25e3), 12, 1500)
    begins = length * dice.uniform(0.1, 0.6)
    tunnel = {"from_m": begins, "to_m": begins + length / 4, "drag_factor": dice.uniform(1.5, 3)}
    keys["tracks"]["line"]["tunnels"] = [tunnel]
    if seed % 2:
        idle, iron, copper = dice.uniform(5, 40), dice.uniform(2, 10), dice.uniform(100, 600)
        rows = [
            [100 * load, 3.6 * speed, idle + iron * load * speed + copper * load**2]
            for load in LOADS.tolist()
            for speed in SPEEDS.tolist()
        ]
        keys["stock"]["s"]["efficiency"] = {
            f"{drive}_losses_kw": rows for drive in ("traction", "regenerative")
        }
    return _with_slack(keys, dice.uniform(1.05, 1.2))


def hop(seed: int) -> Keys:
    """Give a metro's run from one station to the next, with a tenth to a quarter more time."""
    dice = Random(seed)
    keys = _railway(dice, METRO, dice.uniform(700, 1800), 20, 300)
    return _with_slack(keys, dice.uniform(1.1, 1.25))


def pair(seed: int) -> Keys:
    """Give a follower with 4 to 15 % of slack, and for an even seed moving block."""
    dice = Random(seed)
    keys = _railway(dice, UNIT, length := dice.uniform(15e3, 30e3), 8, 1500)
    block = dice.uniform(1000, 2500)
    keys["tracks"]["line"]["signals_m"] = np.arange(block, length, block).tolist()
    keys["signalling"] = {} if seed % 2 else {"system": "moving-block", "margin_m": MARGIN}
    leader = keys["trains"][0] | {
        "id": "leader",
        "start_m": dice.uniform(2800, 4000),
        "end_m": length * dice.uniform(0.65, 0.85),
        "max_speed_kmh": dice.uniform(90, 140),
        "stops": [{"at_m": length * dice.uniform(0.3, 0.55), "dwell_s": dice.uniform(20, 120)}],
    }
    keys["trains"].insert(0, leader)
    return _with_slack(keys, dice.uniform(1.04, 1.15))


def _authority(keys: Keys, times: Any) -> Any:
    """Give its end at some times, from the leader's trajectory alone."""
    if len(keys["trains"]) == 1:
        return np.full(len(times), 1e6)
    rows = mpcrail.run(mpcrail.Scenario(**keys | {"trains": keys["trains"][:1]})).trajectory
    rear = np.interp(times, rows.time_s, rows.position_m - UNIT["length_m"], right=1e6)
    if keys["signalling"]:
        return rear - MARGIN
    signals = np.r_[0.0, keys["tracks"]["line"]["signals_m"], 1e6]
    return signals[np.searchsorted(signals, rear, "right") - 1]


def _under_train(rows: Any, length: float, end: float) -> Callable[[Any], Any]:
    """Give the mean of some steps under a train, as a smooth function of its head's place in km."""
    places, values = np.transpose(rows)
    heads = np.arange(-4 * length, end + 4 * length, length / 5)
    behind = heads[:, None] - length * (np.arange(100) + 0.5) / 100
    means = values[np.maximum(np.searchsorted(places, behind, "right") - 1, 0)].mean(axis=1)
    spline = casadi.interpolant("mean", "bspline", [heads / 1e3], means)
    return lambda km: spline(km.T).T


def _watts(opti: Any, stock: Keys, pull: Any, electric: Any, mean: Any) -> Any:
    """Give the power that is drawn, per kg of inertia. A table is convex in the load."""
    efficiency, inertia = stock["efficiency"], 1e3 * stock["mass_t"] * stock["rotating_mass_factor"]
    if "traction" in efficiency:
        return (pull / efficiency["traction"] - electric * efficiency["regenerative"]) * mean
    table = np.reshape(efficiency["traction_losses_kw"], (len(LOADS), len(SPEEDS), 3))[:, :, 2]
    load, lost, most = opti.variable(STAGES), opti.variable(STAGES), stock["traction"]
    force = (pull + electric) * inertia / 1e3
    opti.subject_to(
        [load >= force / most["max_force_kn"], load >= force * mean / most["max_power_kw"]]
    )
    lines = np.polyfit(SPEEDS, 1e3 * table.T / inertia, 1).T  # and straight in the speed
    rows = [float(slope) * mean + float(at_rest) for slope, at_rest in lines]
    for at, lighter, heavier in zip(LOADS, rows, rows[1:], strict=False):
        opti.subject_to(lost >= lighter + (heavier - lighter) * (load - at) / LOADS[1])
    return (pull - electric) * mean + lost


def optimum(keys: Keys, due: float) -> float:
    """Give the least energy in kWh with which the last train arrives at a time."""
    stock, track, step = keys["stock"]["s"], keys["tracks"]["line"], due / STAGES
    inertia, end = 1e3 * stock["mass_t"] * stock["rotating_mass_factor"], track["length_m"]
    braking, davis, opti = stock["braking"]["deceleration_ms2"], stock["resistance"], casadi.Opti()
    km, speed = opti.variable(STAGES + 1), opti.variable(STAGES + 1)
    pull, electric, friction = (opti.variable(STAGES) for _ in range(3))  # in m/s2
    mean, gain, middle = (
        (speed[1:] + speed[:-1]) / 2,
        casadi.diff(speed) / step,
        (km[1:] + km[:-1]) / 2,
    )
    air = [(0, 1)]
    for tunnel in track.get("tunnels", ()):
        air += [(tunnel["from_m"], tunnel["drag_factor"]), (tunnel["to_m"], 1)]
    factor, slope = (
        _under_train(rows, stock["length_m"], end)(middle)
        for rows in (air, track["gradients_permil"])
    )
    drag = davis["a_n"] + davis["b_ns_per_m"] * mean + factor * davis["c_ns2_per_m2"] * mean**2
    drag = (drag + stock["mass_t"] * G * slope) / inertia
    most, power = (
        1e3 * stock["traction"][key] / inertia for key in ("max_force_kn", "max_power_kw")
    )
    for condition in (
        gain == pull - electric - friction - drag,
        1e3 * casadi.diff(km) == mean * step,
        casadi.vertcat(km[0], speed[0], km[-1] - end / 1e3, speed[-1]) == 0,
        opti.bounded(0, speed[1:-1], stock["max_speed_kmh"] / 3.6),
        opti.bounded(-0.01, km, end / 1e3 + 0.01),
        opti.bounded(0, casadi.vertcat(pull, electric), most),
        casadi.vertcat(pull * mean, electric * mean) <= power,
        friction >= 0,
        gain >= -braking,
        km + speed**2 / (2e3 * braking) <= _authority(keys, step * np.arange(STAGES + 1)) / 1e3,
    ):
        opti.subject_to(condition)
    joules = casadi.sum1(_watts(opti, stock, pull, electric, mean)) * step
    opti.minimize(kwh := joules * inertia / 3.6e6)
    opti.set_initial(speed, end / due)
    opti.set_initial(km, np.linspace(0, end / 1e3, STAGES + 1))
    opti.solver("ipopt", {"print_time": False}, {"print_level": 0, "sb": "yes", "tol": 1e-6})
    return float(opti.solve().value(kwh))


def driven(keys: Keys, controller: Any) -> Keys:
    """Give the summary of the last train under a controller."""
    trains = [*keys["trains"][:-1], keys["trains"][-1] | {"controller": controller}]
    result = mpcrail.run(mpcrail.Scenario(**keys | {"trains": trains}), baseline=False)
    return dict(result.summary["trains"][-1])


def measure(keys: Keys) -> Outcome:
    return Outcome(
        optimum(keys, keys["trains"][-1]["arrive"]), driven(keys, "eco"), driven(keys, "mpc")
    )


def main(seeds: int = 20) -> None:
    print("| Runs | `eco`, % over: median, most | Most off its time, s | `mpc`, the same |")
    with Pool() as pool:
        for name, family in (("Alone", alone), ("Metro hops", hop), ("Behind a leader", pair)):
            best, *runs = zip(*pool.map(measure, map(family, range(seeds)), 1), strict=True)
            eco, mpc = (
                100 * (np.array([r["energy_kwh"] for r in rows]) / best - 1) for rows in runs
            )
            off = max(abs(run["delay_s"]) for run in runs[0])
            print(
                f"| {name} | {np.median(eco):.1f}, {eco.max():.1f} | {off:.1f}"
                f" | {np.median(mpc):.0f}, {mpc.max():.0f} |",
                flush=True,
            )


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
