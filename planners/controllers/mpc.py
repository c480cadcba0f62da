"""The MPC controllers: estimate the train, configure setpoints, solve for the force."""

from collections.abc import Callable
from functools import partial
from math import inf, nan
from typing import Any, Protocol

import numpy as np

from planners.cab import Autopilot, Need, Waypoint
from planners.configurer.following import SAMPLES, look_out, preview_of
from planners.configurer.reference import ReferenceGenerator, ride_green_wave
from planners.controllers.options import require
from planners.interface import BRAKING_SHARE, JERK, Briefing, Controller
from planners.mpc.control import control
from planners.mpc.cycle import Action, Ato, Memory, observe
from planners.mpc.estimator import DRAG, DRIFT, LIGHTNESS, first_estimate
from planners.mpc.identification import first_actuators, fit
from planners.mpc.levenberg_marquardt import MAX_ITERATIONS, LevenbergMarquardt, Outcome, Row, solve
from planners.mpc.parts import OwnSolver, as_states, rolled_out
from planners.mpc.problem import MAX_STAGES, RESIDUALS, Problem, Stage
from planners.observation import Observation, SharedPlan, shared_plan
from plant.compiled import CopiedWhole, Floats, Table, fill, table, values
from plant.protection.equipment import Imperfections

Part = Callable[..., Any] | None


class Solver(Protocol):
    def solve(self, problem: Table[Problem], stages: Table[Stage], commands: Floats) -> Outcome: ...


def _started(part: Part, briefing: Briefing) -> Part:
    """A class gives each train an object of its own."""
    made = part() if isinstance(part, type) else part
    if made is not None and hasattr(made, "start"):
        made.start(briefing)
    return made


def _require_functions(**parts: Part) -> None:
    for name, part in parts.items():
        if not (part is None or callable(part)):
            raise ValueError(f"{name} must be a function or a class, given in Python, not {part!r}")


class Mpc(CopiedWhole, Controller):
    """The configurer and the MPC of Zhou et al., solved by compiled Levenberg-Marquardt.

    The weights are those of their eq. 5, the one on force taken per unit of inertia, and one on its
    rate of change. `braking_share` of the brakes is planned for; the rest corrects errors.
    """

    _economic, _predictive, _always_solves = False, True, False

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
        log: bool = False,
        configurer: Part = None,
        estimator: Part = None,
        solver: Part = None,
    ) -> None:
        _require_functions(configurer=configurer, estimator=estimator, solver=solver)
        if not isinstance(log, bool):
            raise ValueError(f"log must be true or false, not {log!r}")
        self._logs, self._parts = log, (configurer, estimator, solver)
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
        self._make_solver: Callable[[], Solver] = partial(
            LevenbergMarquardt, len(self.stages), int(iterations)
        )

    def start(self, briefing: Briefing) -> None:
        super().start(briefing)
        if not hasattr(self, "_parts"):  # a subclass's constructor need not call ours
            next(k for k in type(self).__mro__ if k.__module__ == __name__).__init__(self)  # type: ignore[misc]
        nominal, self.solver, self.solver_failures = briefing.nominal, self._make_solver(), 0
        self.problem["period"], self.commands = briefing.step_s, np.zeros(len(self.stages))
        stock, known = nominal.stock, nominal.imperfections
        self._reference = ReferenceGenerator(
            nominal,
            nominal.predictive_policy,
            self._braking_share,
            self._options["jerk"],
            self._economic,
        )
        memory = table(Memory, 1, adaptive=self._predictive, brakes_in=inf, **self._options)
        memory["estimate"], memory["spread"] = first_estimate(known), known.spread
        memory["actuators"] = first_actuators(
            known if self._predictive else Imperfections(), briefing.step_s
        )
        memory["brakes_known"] = not self._predictive
        self._configurer, self._estimator, solver = (_started(p, briefing) for p in self._parts)
        if solver is not None:
            self.solver = OwnSolver(solver)
        memory["given"], memory["optimises"] = nan, self._predictive
        memory["always_solves"] = self._always_solves or solver is not None
        configurer, cab = self._reference.configurer, self._reference.cab
        follows = nominal.signalling.moving or nominal.spacing
        self._ato = Ato(
            configurer=configurer,
            memory=memory[0],
            nominal=stock[0],
            problem=self.problem[0],
            stages=self.stages,
            commands=self.commands,
            rows=table(Row, 0),
            observe=observe,
            look_out=look_out if follows else None,
            ride_green_wave=ride_green_wave if self._economic else None,
            fit=None,
            solve=None,
            work=None,
        )
        self._listens = bool(follows or self._economic)
        cab.desk.preview = inf if self._economic else preview_of(configurer.following)
        cab.intent = table(Waypoint, len(self.stages))

    def autopilot(self) -> Autopilot | None:
        if self._logs or any(self._parts) or not isinstance(self.solver, LevenbergMarquardt):
            return None
        reference = self._reference
        return Autopilot(control, self._ato, reference.cab, self._link, reference.retime)

    def force(self, observation: Observation) -> float:
        reference, desk = self._reference, self._reference.cab.desk
        reference.take(observation)
        if self._configurer or self._estimator:
            self._consult(observation)
        if self._listens:
            reference.hear(observation.ahead)
        desk.watched = True
        while need := control(self._ato):
            self._provide(need)
        if failures := desk.failures:
            self.solver_failures = int(failures)
        if self._logs:
            self._log(observation)
        return float(desk.force)

    def shared_plan(self) -> SharedPlan | None:
        """The setpoints, and then the rest of the timetable's plan."""
        cab = self._reference.cab
        return shared_plan(cab.intent[: cab.desk.intended])

    def _provide(self, need: int) -> None:
        ato = self._ato
        if need == Need.FITTING:
            ato.fit = fit
        elif need == Need.SOLVER:
            fill(ato.memory, "verdict", self._solve())
            ato.memory.solved = True
            if len(ato.rows) == 0:
                ato.rows = table(Row, RESIDUALS * len(self.stages))
        else:
            self._reference.provide(need)
            rows = len(self.stages) + len(ato.configurer.keeper.nodes)
            ato.configurer.cab.intent = table(Waypoint, rows)

    def _link(self, need: int) -> None:
        """As `_provide`, but the solver too is from now on called by compiled code."""
        ato = self._ato
        if need == Need.SOLVER and isinstance(self.solver, LevenbergMarquardt):
            ato.work = self.solver.pose(self.problem, self.stages, self.commands)
            ato.work.verdict, ato.rows, ato.solve = ato.memory.verdict, ato.work.rows, solve
        else:
            self._provide(need)

    def _consult(self, observation: Observation) -> None:
        """Ask the parts that a user has replaced."""
        if self._estimator:
            given = as_states(self._estimator(observation), self.briefing.inertia_kg)
            self._ato.memory.given[:] = given
        if self._configurer:
            following = self._reference.configurer.following
            times = following.interval * np.arange(SAMPLES)
            speeds = np.asarray(self._configurer(observation, observation.time_s + times), float)
            if speeds.shape not in ((), times.shape) or not (speeds >= 0.0).all():
                raise ValueError("the configurer should give a speed of 0 or more for each time")
            following.wishes, following.wished[1] = True, np.minimum(speeds, 1e3)

    def _log(self, observation: Observation) -> None:
        state, stages, problem = self._ato.memory.estimate.state, self.stages, self.problem[0]
        outcome = Outcome(*values(self._ato.memory.verdict))
        observation.log(
            estimated_position_m=state[0],
            estimated_speed_ms=state[1],
            mass_factor=1.0 / state[LIGHTNESS],
            resistance_factor=state[DRAG] / state[LIGHTNESS],
            disturbance_n=state[DRIFT] * problem.inertia,
            **outcome._asdict(),
        )
        if self._ato.memory.action <= Action.MET:
            errors = rolled_out(self.problem, stages, self.commands)["value"].reshape(
                len(stages), -1
            )
            observation.log(
                horizon_s=problem.time + np.cumsum(stages["duration"]),
                setpoint_position_m=problem.position + stages["position"],
                setpoint_speed_ms=stages["speed"],
                predicted_position_m=problem.position + stages["position"] + errors[:, 0],
                predicted_speed_ms=stages["speed"] + errors[:, 1],
                commands_n=self.commands * problem.inertia,
            )

    def _solve(self) -> Outcome:
        return self.solver.solve(self.problem, self.stages, self.commands)


class MpcCasadi(Mpc):
    """The same problem as `Mpc`, with the same options, solved by IPOPT or fatrop."""

    _always_solves = True

    def __init__(
        self, *, solver: str = "ipopt", cost: Part = None, constraints: Part = None, **options: Any
    ) -> None:
        from planners.mpc.casadi_solver import SOLVERS, CasadiSolver, Extras

        if solver not in SOLVERS:
            raise ValueError(f"solver must be one of {', '.join(SOLVERS)}, not {solver!r}")
        _require_functions(cost=cost, constraints=constraints)
        super().__init__(**options)
        self._make_solver = partial(CasadiSolver, solver, Extras(cost, constraints))


class Eco(Mpc):
    """An economic MPC: every few seconds it plans the rest of the trip for the least energy.

    It takes the options of `Mpc`. Without a timetable, it drives like that.
    """

    _economic = True

    def __init__(self, *, braking_share: float = 0.98, **options: Any) -> None:
        super().__init__(braking_share=braking_share, **options)

    @property
    def plans(self) -> int:
        return int(self._reference.configurer.keeper.timing.plans)


class FeedForward(Mpc):
    """The force for the configurer's first setpoint, with no optimisation and no model of lags."""

    _predictive = False

    def __init__(
        self, *, jerk_ms3: float = JERK, braking_share: float = BRAKING_SHARE, log: bool = False
    ) -> None:
        super().__init__(horizon=1, jerk_ms3=jerk_ms3, braking_share=braking_share, log=log)
