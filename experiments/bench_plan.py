"""The trajectory planner against IPOPT on the same grid, both from a cold start, by medians.

Our time includes laying out the grid. IPOPT's is its solver's call alone, without building it.

    python experiments/bench_plan.py
"""

from time import perf_counter

import numpy as np

import mpcrail

REPEATS = {"interior-point": 41, "ipopt": 7}


def measure(scenario: mpcrail.Scenario, solver: str) -> tuple[float, float, float]:
    """The seconds of the solve and of the whole call, and the kWh."""
    started, summary = perf_counter(), mpcrail.plan(scenario, solver=solver).summary
    return (
        summary["timing"]["solve_s"],
        perf_counter() - started,
        summary["trains"][0]["energy_kwh"],
    )


print("| Case | Solve, ms | Whole call, ms | kWh | IPOPT, ms | kWh | Ratio |")
for name in ("metro", "freight", "high-speed", "regional"):
    case = mpcrail.example(f"suite-{name}")
    ours, theirs = (
        np.median([measure(case, solver) for _ in range(n)], axis=0)
        for solver, n in REPEATS.items()
    )
    print(
        f"| {name} | {1e3 * ours[0]:.2f} | {1e3 * ours[1]:.1f} | {ours[2]:.2f}"
        f" | {1e3 * theirs[0]:.0f} | {theirs[2]:.2f} | {theirs[0] / ours[0]:.0f} |"
    )
