"""Steps a second of the vector environment, and of a single one. Resets count.

The actions are random, mostly forwards. Each figure is the median of five.

    python experiments/bench_gym.py
"""

from statistics import median
from time import perf_counter
from typing import Any

import gymnasium
import numpy as np

import mpcrail

COPIES, REPEATS = 256, 5


def single(scenario: str, steps: int = 5000) -> float:
    env = mpcrail.environment(scenario)
    env.reset(seed=0)
    actions, started = np.random.default_rng(0).uniform(-0.3, 1, (steps, 1)), perf_counter()
    for action in actions:
        if any(env.step(action)[2:4]):
            env.reset()
    return steps / (perf_counter() - started)


def vector(scenario: str, steps: int = 2000) -> float:
    env: Any = gymnasium.make_vec("mpcrail.gym:mpcrail/Train-v0", COPIES, scenario=scenario)
    env.reset(seed=0)
    actions, started = np.random.default_rng(0).uniform(-0.3, 1, (steps, COPIES, 1)), perf_counter()
    for action in actions:
        env.step(action)
    return steps * COPIES / (perf_counter() - started)


if __name__ == "__main__":
    print(f"| Scenario | Single | {COPIES} copies | Ratio |")
    for name in ("zhou-1", "regional", "suite-metro"):
        one, many = (median(measure(name) for _ in range(REPEATS)) for measure in (single, vector))
        print(f"| {name} | {one:,.0f} | {many:,.0f} | {many / one:.1f} |")
