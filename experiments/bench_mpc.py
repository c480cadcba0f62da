"""The MPC's solver against acados, fatrop and IPOPT, and the cost of a whole step.

Every solver gets the same problems: each that is posed in a run of `suite-lagging`, without its
timetable. Each starts from the same guess, the last step's solution. Our time includes the call
from Python. A peer's is that of its solver alone. acados is set up in several ways, and the one
with the lowest median stands. `acados_peer.py` says how to get it; without it, it is left out.

    ACADOS=folder python experiments/bench_mpc.py
"""

import contextlib
import os
import sys
from collections.abc import Callable
from copy import deepcopy
from functools import partial
from statistics import median
from tempfile import TemporaryDirectory
from time import perf_counter
from typing import Any

import numpy as np
from acados_peer import Acados

import mpcrail
from planners.mpc.ato import Ato
from planners.mpc.casadi_solver import CasadiSolver
from planners.mpc.riccati import MAX_ITERATIONS, evaluate, solve

HORIZONS, REPEATS = (20, 50, 100), 9
SLOW_PEERS_GET = 5  # every so-manieth problem
Solve = Callable[[Ato], float]  # it leaves its solution in the stages, and gives its seconds


class Recorder:
    """A solver that keeps what it is asked."""

    def __init__(self) -> None:
        self.problems: list[Ato] = []

    def solve(self, ato: Ato) -> None:
        self.problems.append(deepcopy(ato))
        solve(ato.programme, MAX_ITERATIONS)


def problems_at(horizon: int) -> list[Ato]:
    keys, recorder = mpcrail.example("suite-lagging").model_dump(), Recorder()
    keys["trains"][0]["arrive"] = None

    class Recording(mpcrail.Mpc):
        def __init__(self) -> None:
            super().__init__(horizon=horizon)
            self._make_solver = lambda: recorder

    mpcrail.run(mpcrail.Scenario(**keys), controller=Recording, baseline=False)
    return recorder.problems


def by_riccati(ato: Ato) -> float:
    programme, started = ato.programme, perf_counter()
    solve(programme, MAX_ITERATIONS)
    return perf_counter() - started


def by_casadi(solver: CasadiSolver, ato: Ato) -> float:
    solver.solve(ato)
    return solver.seconds


def by_acados(solver: Acados, ato: Ato) -> float:
    seconds, inputs = solver.solve(ato.programme.stages)
    stages = ato.programme.stages
    low, high = (stages[name][:, -1] - stages["guessed"][:, -1] for name in ("low", "high"))
    stages["input"] = np.clip(inputs, low, high)
    evaluate(ato.programme)
    ato.programme.outcome.converged = np.isfinite(inputs).all()
    return seconds


def timed(solver: Solve, problems: list[Ato]) -> Any:
    """Give the seconds and the cost of each solve. One that fails has no cost."""
    rows = []
    for ato in problems:
        stages, outcome = ato.programme.stages, ato.programme.outcome
        posed = stages.copy()
        rows.append((solver(ato), outcome.cost if outcome.converged else np.nan))
        stages[:] = posed
    return np.array(rows)


def best_acados(horizon: int, problems: list[Ato]) -> Any:
    """Try it with no condensing, and with blocks of two and of five stages, in two modes."""
    with TemporaryDirectory() as folder, contextlib.chdir(folder):
        with contextlib.redirect_stdout(sys.stderr):
            ways = [(horizon // size, mode) for size in (1, 2, 5) for mode in ("SPEED", "BALANCE")]
            solvers = [partial(by_acados, Acados(horizon, *way)) for way in ways]
        trials = [np.median(timed(solver, problems[::SLOW_PEERS_GET])[:, 0]) for solver in solvers]
        return timed(solvers[int(np.argmin(trials))], problems)


def solve_times(horizon: int) -> None:
    problems = problems_at(horizon)
    ours = timed(by_riccati, problems)
    runs = {"mpcrail": (ours, ours)}
    if "ACADOS" in os.environ:
        runs["acados"] = best_acados(horizon, problems), ours
    for name in ("fatrop", "ipopt"):
        some = slice(None, None, SLOW_PEERS_GET)
        runs[name] = timed(partial(by_casadi, CasadiSolver(name)), problems[some]), ours[some]
    for name, (run, own) in runs.items():
        times = " | ".join(f"{t:,.1f}" for t in np.percentile(run[:, 0], [50, 99, 100]) * 1e6)
        ratio = np.median(run[:, 0]) / np.median(own[:, 0])
        gap = np.nanmax(np.abs(run[:, 1] - own[:, 1]) / np.maximum(own[:, 1], 1.0))
        failed = f"{np.isnan(run[:, 1]).sum()} of {len(run)}"
        print(f"| {horizon} | {name} | {times} | {ratio:,.0f} | {failed} | {gap:.0e} |", flush=True)


def step_time(example: str, controller: Any, repeats: int) -> float:
    """Give the microseconds of a train's step, with its plans and the plant."""
    runs = [mpcrail.run(example, controller=controller, baseline=False) for _ in range(repeats)]
    seconds = median(run.summary["timing"]["simulate_s"] for run in runs)
    return float(1e6 * seconds / len(runs[0].trajectory))


def step_times() -> None:
    for name in ("suite-lagging", "suite-mismatch", "suite-etcs"):
        ours, eco = (step_time(name, controller, REPEATS) for controller in ("mpc", "eco"))
        fatrop = step_time(name, {"name": "mpc-casadi", "solver": "fatrop"}, 1)
        print(f"| {name} | {ours:.0f} | {eco:.0f} | {eco / ours:.1f} | {fatrop:,.0f} |", flush=True)


if __name__ == "__main__":
    print("| Horizon | Solver | µs: median | 99 % | worst | Over ours | Failed | Cost gap |")
    for each in HORIZONS:
        solve_times(each)
    print("\n| Example | `mpc`, µs a step | `eco` | Over `mpc` | With fatrop |")
    step_times()
