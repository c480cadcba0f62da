"""`eco` and `mpc` behind a slower train, against an offline optimum that knows its whole run.

The optimum is a nonlinear programme over time that shares no code with the planner. Its train must
be able to stop within its authority, but has no jerk limit and no reaction time.

    python experiments/green_wave.py [PAIRS]
"""

import sys
from random import Random
from typing import Any, NamedTuple

import casadi
import numpy as np

import mpcrail

BRAKING, LENGTH, MARGIN = 0.5, 200.0, 100.0  # the first two are those of crh3
TOP, STAGES = 160 / 3.6, 400
STOCK = {"base": "crh3", "braking": {"deceleration_ms2": BRAKING}}


class Outcome(NamedTuple):
    optimum_kwh: float
    eco: dict[str, Any]
    mpc: dict[str, Any]


def pair(seed: int) -> dict[str, Any]:
    """Under moving block for an even seed. The follower has 4 to 15 % more time than it needs."""
    dice, moving = Random(seed), seed % 2 == 0
    length, block = dice.uniform(15e3, 30e3), dice.uniform(1000, 2500)
    leader = {"id": "leader", "stock": "unit", "route": ["line"], "controller": "time-optimal"}
    follower = leader | {"id": "follower"}
    stop = {"at_m": length * dice.uniform(0.3, 0.55), "dwell_s": dice.uniform(20, 120)}
    track = {"length_m": length, "speed_limits_kmh": [[0, 3.6 * TOP]]}
    track["signals_m"] = np.arange(block, length, block).tolist()
    keys: dict[str, Any] = {
        "stock": {"unit": STOCK},
        "tracks": {"line": track},
        "signalling": {"system": "moving-block", "margin_m": MARGIN} if moving else {},
        "trains": [leader, follower],
    }
    keys["trains"][0] = leader | {
        "start_m": dice.uniform(2800, 4000),
        "end_m": length * dice.uniform(0.65, 0.85),
        "max_speed_kmh": dice.uniform(90, 140),
        "stops": [stop],
    }
    least = mpcrail.run(mpcrail.Scenario(**keys)).summary["trains"][1]["arrival_s"]
    keys["trains"][1] = follower | {"arrive": round(least * dice.uniform(1.04, 1.15))}
    return keys


def authority(keys: dict[str, Any], times: Any) -> Any:
    """Its end at some times, from the leader's trajectory alone."""
    rows = mpcrail.run(mpcrail.Scenario(**keys | {"trains": keys["trains"][:1]})).trajectory
    rear = np.interp(times, rows.time_s, rows.position_m - LENGTH, right=1e6)
    if keys["signalling"]:
        return rear - MARGIN
    signals = np.r_[0.0, keys["tracks"]["line"]["signals_m"], 1e6]
    return signals[np.searchsorted(signals, rear, "right") - 1]


def optimum(keys: dict[str, Any]) -> float:
    keys = keys | {"trains": [keys["trains"][0], keys["trains"][1] | {"controller": "mpc"}]}
    model = mpcrail.Simulation(mpcrail.Scenario(**keys)).briefing("follower").model
    due, end = keys["trains"][1]["arrive"], keys["tracks"]["line"]["length_m"]
    step, opti = due / STAGES, casadi.Opti()
    km, speed = opti.variable(STAGES + 1), opti.variable(STAGES + 1)
    pull, brake = opti.variable(STAGES), opti.variable(STAGES)  # in m/s2
    mean, gain = (speed[1:] + speed[:-1]) / 2, casadi.diff(speed) / step
    drag = (model.a_n + model.b_ns_per_m * mean + model.c_ns2_per_m2 * mean**2) / model.inertia_kg
    for condition in (
        gain == pull - brake - drag,
        1e3 * casadi.diff(km) == mean * step,
        casadi.vertcat(km[0], speed[0], km[-1] - end / 1e3, speed[-1]) == 0,
        opti.bounded(0, speed[1:-1], TOP),
        opti.bounded(0, pull, model.max_force_n / model.inertia_kg),
        pull * mean <= model.max_power_w / model.inertia_kg,
        brake >= 0,
        gain >= -BRAKING,
        km + speed**2 / (2e3 * BRAKING) <= authority(keys, step * np.arange(STAGES + 1)) / 1e3,
    ):
        opti.subject_to(condition)
    per_metre = pull / model.traction_efficiency - brake * model.regenerative_efficiency
    opti.minimize(kwh := casadi.dot(per_metre, mean) * step * model.inertia_kg / 3.6e6)
    opti.set_initial(speed, end / due)
    opti.set_initial(km, np.linspace(0, end / 1e3, STAGES + 1))
    opti.solver("ipopt", {"print_time": False, "expand": True}, {"print_level": 0, "sb": "yes"})
    return float(opti.solve().value(kwh))


def measure(seed: int) -> Outcome:
    keys, rows = pair(seed), []
    for controller in ("eco", "mpc"):
        trains = [keys["trains"][0], keys["trains"][1] | {"controller": controller}]
        case = mpcrail.Scenario(**keys | {"trains": trains})
        rows.append(mpcrail.run(case, baseline=False).summary["trains"][1])
    return Outcome(optimum(keys), *rows)


def main(pairs: int = 20) -> None:
    print("| Seed | Block | Optimum, kWh | eco, % over | Late, s | mpc, % over |")
    for seed in range(pairs):
        best, *rows = measure(seed)
        eco, mpc = (f"{100 * (row['energy_kwh'] / best - 1):.1f}" for row in rows)
        block, late = ("moving", "fixed")[seed % 2], rows[0]["delay_s"]
        print(f"| {seed} | {block} | {best:.1f} | {eco} | {late:.1f} | {mpc} |", flush=True)


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
