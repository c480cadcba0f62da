"""The small interfaces through which a user replaces a part of the MPC."""

from collections.abc import Callable, Mapping
from math import nan
from typing import Any

import numpy as np

from planners.mpc.ato import Ato
from planners.mpc.control import SAFE_OVERSPEED, overspeed
from planners.mpc.riccati import Outcome, Programme, evaluate
from planners.mpc.terms import Term
from plant.compiled import Floats, copied, table

ESTIMATES = ("position_m", "speed_ms", "mass_factor", "resistance_factor", "disturbance_n")


def as_states(estimate: Mapping[str, float], inertia: float) -> list[float]:
    """A user's estimate in the Kalman filter's terms, with NaN for what it leaves out."""
    for name in estimate.keys() - ESTIMATES:
        raise ValueError(f"the estimator gave {name!r}; the keys are {', '.join(ESTIMATES)}")
    position, speed, mass, drag, force = (float(estimate.get(name, nan)) for name in ESTIMATES)
    if mass <= 0.0 or speed < 0.0:
        raise ValueError(
            "the estimator gave a mass_factor that is not positive, or a speed below 0"
        )
    inverse_mass = 1.0 / estimate.get("mass_factor", 1.0)
    return [position, speed, 1.0 / mass, drag * inverse_mass, force * inverse_mass / inertia]


class LeastSquares:
    """The MPC's problem: the commands, in m/s2, within `low` and `high`, of least residuals."""

    def __init__(self, ato: Ato) -> None:
        setpoints = ato.setpoints[1:]
        self._trial = Programme(stages=copied(ato.programme.stages), outcome=table(Outcome, 1)[0])
        self._origin, self.low = setpoints["command"].copy(), setpoints["low"].copy()
        self.high = np.maximum(setpoints["high"], self.low + 1e-9)
        self.guess = self._origin.copy()

    def residuals(self, commands: Any) -> Floats:
        """Half their sum of squares is the cost, soft constraints included."""
        stages = self._trial.stages
        stages["input"] = self.checked(commands) - self._origin
        evaluate(self._trial)
        excess = stages["value"] - np.clip(stages["value"], stages["low"], stages["high"])
        weights = np.where(excess > 0.0, stages["weight_above"], stages["weight_below"])
        return np.asarray(np.sqrt(weights) * excess)[:, : Term.LIMITS].ravel()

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

    def solve(self, ato: Ato) -> None:
        posed, programme = LeastSquares(ato), ato.programme
        commands = np.clip(posed.checked(self._function(posed)), posed.low, posed.high)
        programme.stages["input"] = commands - ato.setpoints["command"][1:]
        evaluate(programme)
        programme.outcome.converged = overspeed(programme.stages) <= SAFE_OVERSPEED
        programme.outcome.iterations = 1
