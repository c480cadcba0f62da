"""The MPC's problem in CasADi: multiple shooting, in the stage order that fatrop exploits."""

from functools import lru_cache
from itertools import compress
from types import SimpleNamespace
from typing import Any

import casadi
import numpy as np

from planners.mpc.levenberg_marquardt import Outcome
from planners.mpc.problem import ABSENT, Problem, Stage, excesses, force, predict, stage_cost
from plant.compiled import Floats, Table

_WARM_IPOPT = {
    "print_level": 0,
    "sb": "yes",
    "tol": 1e-9,
    "bound_relax_factor": 0.0,
    "warm_start_init_point": "yes",
    "mu_init": 1e-6,
    "warm_start_bound_push": 1e-6,
    "warm_start_mult_bound_push": 1e-6,
    "warm_start_slack_bound_push": 1e-6,
}
_WARM_FATROP = {"print_level": 0, "tol": 1e-9, "mu_init": 1e-6, "bound_push": 1e-6}
SOLVERS: dict[str, dict[str, Any]] = {
    "ipopt": {"ipopt": _WARM_IPOPT},
    "fatrop": {"fatrop": _WARM_FATROP, "structure_detection": "auto"},
}


def _symbols(record: type, name: str) -> tuple[Any, Any]:
    """A vector of symbols, and the same under the record's field names."""
    vector = casadi.SX.sym(name, len(record.__annotations__))
    fields = zip(record.__annotations__, casadi.vertsplit(vector), strict=True)
    return vector, SimpleNamespace(**dict(fields))


@lru_cache(maxsize=16)
def _build(solver: str, horizon: int, present: tuple[bool, ...]) -> tuple[Any, Floats]:
    """The solver, and the lower bounds of its constraints. The upper ones are zero."""
    vector, problem = _symbols(Problem, "problem")
    state = casadi.SX.sym("state", 3)  # position, speed, last acceleration
    parameters, unknowns, cost = [vector], [state], 0.0
    constraints: list[Any] = []
    equalities: list[bool] = []
    for k in range(horizon):
        vector, stage = _symbols(Stage, f"stage{k}")
        acceleration, after = casadi.SX.sym(f"acceleration{k}"), casadi.SX.sym(f"state{k}", 3)
        reached = predict(problem, state[0], state[1], acceleration)
        equal = [after - casadi.vertcat(*reached, acceleration)]
        if k == 0:
            equal.append(state - casadi.vertcat(0.0, problem.speed, problem.acceleration))
        limits = excesses(problem, stage, state[1], acceleration, state[2])
        constraints += [*equal, *compress(limits, present)]
        equalities += [True] * 3 * len(equal) + [False] * sum(present)
        cost += stage_cost(problem, stage, *reached, force(problem, stage, state[1], acceleration))
        parameters.append(vector)
        unknowns += [acceleration, after]
        state = after
    stacked = (casadi.vertcat(*part) for part in (unknowns, parameters, constraints))
    nlp = dict(zip("xpg", stacked, strict=True), f=cost)
    options = {"print_time": False, "show_eval_warnings": False, "calc_lam_p": False}
    options |= {"equality": equalities} | SOLVERS[solver]  # type: ignore[arg-type]
    return casadi.nlpsol("mpc", solver, nlp, options), np.where(equalities, 0.0, -np.inf)


class CasadiSolver:
    """Has the methods of `LevenbergMarquardt`. It keeps the multipliers too for a warm start."""

    def __init__(self, horizon: int, solver: str) -> None:
        self.accelerations = np.zeros(horizon)
        self._solver = solver
        self._multipliers: Floats | None = None

    def prepare(self, problem: Table[Problem], stages: Table[Stage]) -> tuple[Any, Floats]:
        """Build the solver, once, with only the limits that this stock has."""
        head, stage = problem[0], stages[0]
        blended = head.friction + head.regen_power
        sizes = (head.power, head.braking, blended, stage.most, -stage.least)
        present = (True, *(bool(size < ABSENT) for size in sizes), True, True)
        return _build(self._solver, len(stages), present)

    def solve(self, problem: Table[Problem], stages: Table[Stage]) -> Outcome:
        parameters = np.concatenate([np.frombuffer(part) for part in (problem, stages)])  # type: ignore[call-overload]
        if not np.isfinite(parameters).all():
            return Outcome(False, np.nan, 0)
        solver, lower = self.prepare(problem, stages)
        fits = self._multipliers is not None and len(self._multipliers) == len(lower)
        warm = {"lam_g0": self._multipliers} if fits else {}
        solution = solver(x0=self._guess(problem[0]), p=parameters, lbg=lower, ubg=0.0, **warm)
        self.accelerations[:] = solution["x"].full()[3::4, 0]
        self._multipliers = solution["lam_g"].full()[:, 0]
        statistics = solver.stats()
        return Outcome(statistics["success"], float(solution["f"]), statistics["iter_count"])

    def _guess(self, problem: Problem) -> Floats:
        speeds = problem.speed + problem.period * np.r_[0.0, np.cumsum(self.accelerations)]
        positions = problem.period * np.r_[0.0, np.cumsum(speeds[1:] + speeds[:-1]) / 2]
        previous = np.r_[problem.acceleration, self.accelerations]
        return np.c_[positions, speeds, previous, np.r_[self.accelerations, 0.0]].ravel()[:-1]  # type: ignore[no-any-return]

    def shift(self) -> None:
        self.accelerations[:-1] = self.accelerations[1:]
        if self._multipliers is not None:
            rows = (len(self._multipliers) - 3) // len(self.accelerations)
            later = self._multipliers[3 + rows :]  # the first stage has three more rows
            later[:-rows] = later[rows:]

    def forget(self) -> None:
        self.accelerations[:] = 0.0
        self._multipliers = None
