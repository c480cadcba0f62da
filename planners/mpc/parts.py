"""The small interfaces through which a user replaces a part of the MPC."""

from collections.abc import Callable, Mapping
from math import nan
from typing import Any

import numpy as np

from planners.mpc.cycle import SAFE_OVERSPEED
from planners.mpc.levenberg_marquardt import Outcome, Row, overspeed, roll_out
from planners.mpc.problem import RESIDUALS, Problem, Stage, command_range
from plant.compiled import Floats, Table, kernel, table

ESTIMATES = ("position_m", "speed_ms", "mass_factor", "resistance_factor", "disturbance_n")
_roll_out = kernel(roll_out)


def rolled_out(problem: Table[Problem], stages: Table[Stage], commands: Floats) -> Table[Row]:
    rows = table(Row, RESIDUALS * len(stages))
    _roll_out(problem[0], stages, commands, rows)
    return rows


def as_states(estimate: Mapping[str, float], inertia: float) -> list[float]:
    """A user's estimate in the Kalman filter's terms, with NaN for what it leaves out."""
    for name in estimate.keys() - ESTIMATES:
        raise ValueError(f"the estimator gave {name!r}; the keys are {', '.join(ESTIMATES)}")
    position, speed, mass, drag, force = (float(estimate.get(name, nan)) for name in ESTIMATES)
    if mass <= 0.0 or speed < 0.0:
        raise ValueError(
            "the estimator gave a mass_factor that is not positive, or a speed below 0"
        )
    lightness = 1.0 / estimate.get("mass_factor", 1.0)
    return [position, speed, 1.0 / mass, drag * lightness, force * lightness / inertia]


class LeastSquares:
    """The MPC's problem: the commands, in m/s2, within `low` and `high`, of least residuals."""

    def __init__(self, problem: Table[Problem], stages: Table[Stage], guess: Floats) -> None:
        self._problem, self._stages = problem, stages
        ranges = [command_range(problem[0], stages[k]) for k in range(len(stages))]
        self.low, high = np.transpose(ranges)
        self.high = np.maximum(high, self.low + 1e-9)
        self.guess = np.clip(guess, self.low, self.high)

    def residuals(self, commands: Any) -> Floats:
        """Half their sum of squares is the cost, soft constraints included."""
        rows = rolled_out(self._problem, self._stages, self.checked(commands))
        excess = rows["value"] - np.clip(rows["value"], rows["low"], rows["high"])
        return np.asarray(np.sqrt(rows["weight"]) * excess)

    def checked(self, commands: Any) -> Floats:
        array = np.array(commands, float)
        if array.shape != self.guess.shape:
            raise ValueError(
                f"the solver should give {len(self.guess)} commands, not {array.shape}"
            )
        return array


class OwnSolver:
    """Lets a function of a `LeastSquares` solve. Its answer counts as converged if it is safe."""

    def __init__(self, function: Callable[[LeastSquares], Any]) -> None:
        self._function = function

    def solve(self, problem: Table[Problem], stages: Table[Stage], commands: Floats) -> Outcome:
        posed = LeastSquares(problem, stages, commands)
        commands[:] = np.clip(posed.checked(self._function(posed)), posed.low, posed.high)
        cost = float(np.sum(posed.residuals(commands) ** 2) / 2)
        safe = overspeed(stages, rolled_out(problem, stages, commands)) <= SAFE_OVERSPEED
        return Outcome(bool(safe and np.isfinite(cost)), cost, 1)
