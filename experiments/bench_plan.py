"""`mpcrail.plan` against plain multiple shooting with 1,000 equal intervals, built and solved.

The peer is written the usual way, in SX with a Runge-Kutta step in v^2 and time, for the same train
on the same line. It also times a new plan as `eco` makes it in mid-run.

    python experiments/bench_plan.py
"""

from collections.abc import Callable
from time import perf_counter
from typing import Any

import casadi
import numpy as np

import mpcrail

INTERVALS = 1000
keys = mpcrail.example("regional").model_dump()
keys["trains"][0] |= {
    "stops": [],
    "actual": {},
    "arrive": 950,
    "start_speed_kmh": 3.6,
    "end_speed_kmh": 3.6,
}
scenario = mpcrail.Scenario(**keys)


def multiple_shooting() -> float:
    train, stock = mpcrail.Simulation(scenario).briefing("regional"), scenario.stock["emu"]
    inertia, drag, step = (
        train.inertia_kg,
        stock.resistance,
        scenario.tracks["valley"].length_m / INTERVALS,
    )
    state, pull, regen, friction = (
        casadi.SX.sym("x", *size) for size in ((2, INTERVALS + 1), *[(INTERVALS,)] * 3)
    )
    places = step * np.arange(INTERVALS + 1)
    equal, below = [], []
    for k in range(INTERVALS):
        load = train.resistance_n(places[k] + step / 2, 0.0)

        def slope(x: Any, k: int = k, load: float = load) -> Any:
            resisting = load + drag.b_ns_per_m * casadi.sqrt(x[1]) + drag.c_ns2_per_m2 * x[1]
            return casadi.vertcat(
                1 / casadi.sqrt(x[1]), 2 * (pull[k] - regen[k] - friction[k] - resisting / inertia)
            )

        x = state[:, k]
        k1 = slope(x)
        k2 = slope(x + step / 2 * k1)
        k3 = slope(x + step / 2 * k2)
        equal.append(state[:, k + 1] - x - step / 6 * (k1 + 2 * k2 + 2 * k3 + slope(x + step * k3)))
        speed = casadi.sqrt((x[1] + state[1, k + 1]) / 2)
        below += [
            pull[k] * speed - 2.2e6 / inertia,
            regen[k] * speed - 2.2e6 / inertia,
            -k1[1] / 2 - 0.8,
        ]
    top = np.array([train.speed_limit_ms(at) for at in places]) ** 2
    low, high = np.c_[0 * places, 1 + 0 * places], np.c_[950 + 0 * places, top]
    high[0], high[-1, 1] = (0, 1), 1
    guess = np.c_[places / places[-1] * 950, np.minimum(high[:, 1], 25**2)]
    cost = step * casadi.sum1(
        pull / stock.efficiency.traction - stock.efficiency.regenerative * regen
    )
    nlp = {
        "x": casadi.vertcat(casadi.vec(state), pull, regen, friction),
        "f": cost,
        "g": casadi.vertcat(*equal, *below),
    }
    solver = casadi.nlpsol(
        "peer",
        "ipopt",
        nlp,
        {
            "ipopt": {"print_level": 0, "sb": "yes", "tol": 1e-5},
            "print_time": False,
            "show_eval_warnings": False,
        },
    )
    forces = np.repeat([180e3, 160e3, 150e3], INTERVALS) / inertia
    found = solver(
        x0=np.r_[guess.ravel(), 0 * forces],
        lbx=np.r_[low.ravel(), 0 * forces],
        ubx=np.r_[high.ravel(), forces],
        lbg=np.r_[np.zeros(2 * INTERVALS), np.full(len(below), -np.inf)],
        ubg=0,
    )
    assert solver.stats()["success"]
    return float(found["f"]) * inertia / 3.6e6


def timed(function: Callable[[], float]) -> tuple[float, float]:
    started = perf_counter()
    value = function()
    return perf_counter() - started, value


class Timed(mpcrail.Eco):
    longest = 0.0

    def force(self, observation: mpcrail.Observation) -> float:
        seconds, force = timed(lambda: super(Timed, self).force(observation))
        self.longest = max(self.longest, seconds)
        return force


mpcrail.run("suite-metro", controller="eco")  # loads the compiled code and IPOPT
ours, energy = timed(lambda: mpcrail.plan(scenario).summary["trains"][0]["energy_kwh"])
theirs, their_energy = timed(multiple_shooting)
print(f"plan: {ours:.2f} s, {energy:.2f} kWh")
print(
    f"multiple shooting: {theirs:.2f} s, {their_energy:.2f} kWh, {theirs / ours:.0f} times as long"
)
mpcrail.run("suite-mismatch", controller=(eco := Timed()), baseline=False)
print(f"eco: the longest step, with one of its {eco.plans} plans, took {eco.longest:.2f} s")
