"""The MPC controllers: estimate the train, configure setpoints, solve for the force."""

from collections.abc import Callable
from math import inf
from typing import Protocol

import numpy as np

from planners.configurer.reference import ReferenceGenerator
from planners.controllers.options import require
from planners.interface import BRAKING_SHARE, JERK, Briefing, Controller
from planners.mpc.cycle import Action, Ato, Memory, conclude, observe, pose, switch_modes
from planners.mpc.estimator import first_estimate
from planners.mpc.identification import first_actuators, fit
from planners.mpc.levenberg_marquardt import MAX_ITERATIONS, LevenbergMarquardt, Outcome, Row
from planners.mpc.problem import MAX_STAGES, RESIDUALS, Problem, Stage
from planners.observation import Observation
from plant.compiled import Floats, Table, table, typed_once
from plant.protection.equipment import Imperfections

_observe, _pose, _fit = typed_once(observe), typed_once(pose), typed_once(fit)
_switch_modes, _conclude = typed_once(switch_modes), typed_once(conclude)
GROW, FIT, BLIND = Action.GROW.value, Action.FIT.value, Action.BLIND.value


class Solver(Protocol):
    def solve(self, problem: Table[Problem], stages: Table[Stage], commands: Floats) -> Outcome: ...


class Mpc(Controller):
    """The configurer and the MPC of Zhou et al., solved by compiled Levenberg-Marquardt.

    The weights are those of their eq. 5, the one on force taken per unit of inertia, and one on its
    rate of change. `braking_share` of the brakes is planned for; the rest corrects errors.
    """

    _economic, _predictive = False, True
    _solves: tuple[int, ...] = (Action.SOLVE.value,)

    def __init__(
        self,
        *,
        horizon: int = 20,
        weight_position: float = 0.5,
        weight_speed: float = 0.5,
        weight_force: float = 0.0,
        jerk_ms3: float = JERK,
        braking_share: float = BRAKING_SHARE,
        weight_change: float | None = None,
        iterations: int = MAX_ITERATIONS,
    ) -> None:
        require("horizon", horizon, 1, 1000, whole=True)
        require("weight_position", weight_position, 0, 1e6)
        require("weight_speed", weight_speed, 1e-6, 1e6)
        require("weight_force", weight_force, 0, 1e6)
        require("jerk_ms3", jerk_ms3, 0.01, 1000)
        require("braking_share", braking_share, 0.05, 1)
        require("weight_change", 0 if weight_change is None else weight_change, 0, 1e6)
        require("iterations", iterations, 1, 100_000, whole=True)
        self.problem = table(Problem, 1, weight_position=weight_position)
        self.problem["weight_speed"], self.problem["weight_force"] = weight_speed, weight_force
        self.stages = table(Stage, min(int(horizon), MAX_STAGES))
        self._braking_share = braking_share
        self._options = {"horizon": horizon, "jerk": jerk_ms3}
        self._options["weight_change"] = -1.0 if weight_change is None else weight_change
        self._make_solver: Callable[[], Solver] = lambda: LevenbergMarquardt(
            len(self.stages), int(iterations)
        )

    def start(self, briefing: Briefing) -> None:
        super().start(briefing)
        nominal, self.solver, self.solver_failures = briefing.nominal, self._make_solver(), 0
        self.problem["period"], self.commands = briefing.step_s, np.zeros(len(self.stages))
        stock, known = nominal.predictive_stock, nominal.imperfections
        self._reference = ReferenceGenerator(
            nominal, stock, self._braking_share, self._options["jerk"], self._economic
        )
        memory = table(Memory, 1, adaptive=self._predictive, brakes_in=inf, **self._options)
        memory["estimate"] = first_estimate(known)
        memory["actuators"] = first_actuators(
            known if self._predictive else Imperfections(), briefing.step_s
        )
        memory["brakes_known"] = not self._predictive
        self._ato = Ato(memory[0], stock[0], self.problem[0], self.stages, self.commands)
        self._rows = table(Row, RESIDUALS * len(self.stages))

    def force(self, observation: Observation) -> float:
        ato, reference = self._ato, self._reference
        seen = reference.take(observation)
        seen = _observe(ato, reference.configurer, seen)
        reference.keep_time(seen)
        while (action := _pose(ato, reference.configurer, seen)) in (GROW, FIT):
            reference.grow() if action == GROW else _fit(ato.memory.actuators)
        converged = action not in self._solves or self._solve()
        force = _conclude(ato, reference.configurer, seen, action, converged, self._rows)
        if not converged or action == BLIND:
            self.solver_failures = int(ato.memory.failures)
        return force

    def _solve(self) -> bool:
        outcome = self.solver.solve(self.problem, self.stages, self.commands)
        if outcome.converged and outcome.cost > 1e-9 and _switch_modes(self._ato):
            outcome = self.solver.solve(self.problem, self.stages, self.commands)
        return outcome.converged


class MpcCasadi(Mpc):
    """The same problem as `Mpc`, with the same options, solved by IPOPT or fatrop."""

    _solves = (Action.SOLVE.value, Action.MET.value)

    def __init__(self, *, solver: str = "ipopt", **options: float) -> None:
        from planners.mpc.casadi_solver import SOLVERS, CasadiSolver

        if solver not in SOLVERS:
            raise ValueError(f"solver must be one of {', '.join(SOLVERS)}, not {solver!r}")
        super().__init__(**options)  # type: ignore[arg-type]
        self._make_solver = lambda: CasadiSolver(solver)


class Eco(Mpc):
    """An economic MPC: every few seconds it plans the rest of the trip for the least energy.

    It takes the options of `Mpc`. Without a timetable, it drives like that.
    """

    _economic = True

    def __init__(self, *, braking_share: float = 0.98, **options: float) -> None:
        super().__init__(braking_share=braking_share, **options)  # type: ignore[arg-type]

    @property
    def plans(self) -> int:
        return int(self._reference.configurer.keeper.timing.plans)


class FeedForward(Mpc):
    """The force for the configurer's first setpoint, with no optimisation and no model of lags."""

    _predictive = False

    def __init__(self, *, jerk_ms3: float = JERK, braking_share: float = BRAKING_SHARE) -> None:
        super().__init__(horizon=1, jerk_ms3=jerk_ms3, braking_share=braking_share)

    def _solve(self) -> bool:
        self.commands[0] = self.stages["feed_forward"][0]
        return True
