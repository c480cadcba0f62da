"""The Levenberg-Marquardt solver against fatrop and IPOPT, and the whole closed loop.

Every solver gets the same problems: each solve of a run of `suite-lagging`, without its timetable.
Each starts from the same guess, the last step's solution, and the peers keep their multipliers too.
Our time includes the call from Python. A peer's is its solver's call alone.

    python experiments/bench_mpc.py
"""

from collections.abc import Callable
from statistics import median
from time import perf_counter
from typing import Any

import numpy as np

import mpcrail

REPEATS = 5
Posed = tuple[Any, Any, Any]  # the problem, its stages and the first guess
Solve = Callable[[Any, Any, Any], tuple[float, float]]  # gives the seconds and the cost


class Recorder:
    """A solver that keeps what it is asked."""

    def __init__(self, solver: Any) -> None:
        self.solver, self.problems = solver, list[Posed]()

    def solve(self, problem: Any, stages: Any, commands: Any) -> Any:
        self.problems.append((problem.copy(), stages.copy(), commands.copy()))
        return self.solver.solve(problem, stages, commands)


def own_solver(controller: mpcrail.Mpc, briefing: mpcrail.Briefing) -> Solve:
    controller.start(briefing)

    def solve(problem: Any, stages: Any, guess: Any) -> tuple[float, float]:
        commands, started = guess.copy(), perf_counter()
        outcome = controller.solver.solve(problem, stages, commands)
        seconds = getattr(controller.solver, "seconds", perf_counter() - started)
        return seconds, outcome.cost if outcome.converged else np.nan

    return solve


def solve_times(horizon: int) -> None:
    keys = mpcrail.example("suite-lagging").model_dump()
    keys["trains"][0]["arrive"] = None
    simulation = mpcrail.Simulation(mpcrail.Scenario(**keys))
    briefing, controller = simulation.briefing("metro"), mpcrail.Mpc(horizon=horizon)
    controller.start(briefing)
    controller.solver = recorder = Recorder(controller.solver)
    while not simulation.done:
        simulation.step({"metro": controller.force(simulation.observations["metro"])})
    solvers = {"LM": own_solver(mpcrail.Mpc(horizon=horizon), briefing)}
    for name in ("fatrop", "ipopt"):
        solvers[name] = own_solver(mpcrail.MpcCasadi(horizon=horizon, solver=name), briefing)
    runs = {
        name: np.array([solve(*p) for p in recorder.problems])[1:]
        for name, solve in solvers.items()
    }
    ours = runs["LM"]
    for name, run in runs.items():
        times = " | ".join(f"{time:,.0f}" for time in np.percentile(run[:, 0], [50, 99, 100]) * 1e6)
        ratio = np.median(run[:, 0]) / np.median(ours[:, 0])
        gap = np.nanmax(np.abs(run[:, 1] - ours[:, 1]) / np.maximum(ours[:, 1], 1.0))
        failed = f"{np.isnan(run[:, 1]).sum()} of {len(run)}"
        print(f"| {horizon} | {name} | {times} | {ratio:.0f} | {failed} | {gap:.0e} |")


def loop_times() -> None:
    for name in ("zhou-1", "regional"):
        seconds = {}
        for controller in ("mpc", "mpc-casadi", {"name": "mpc-casadi", "solver": "fatrop"}):
            runs = [
                mpcrail.run(mpcrail.example(name), controller=controller, baseline=False)
                for _ in range(REPEATS)
            ]
            seconds[str(controller)] = median(run.summary["timing"]["simulate_s"] for run in runs)
        ours, ipopt, fatrop = seconds.values()
        print(
            f"| {name} | {ours:.3f} | {ipopt:.2f} | {ipopt / ours:.0f}"
            f" | {fatrop:.2f} | {fatrop / ours:.0f} |"
        )


if __name__ == "__main__":
    print("| Horizon | Solver | µs: median | 99 % | worst | Over LM | Failed | Cost gap |")
    for horizon in (20, 50):
        solve_times(horizon)
    print("\n| Example | mpc, s | IPOPT, s | Over mpc | fatrop, s | Over mpc |")
    loop_times()
