"""The MPC controllers: estimate the train, configure setpoints, solve for the force."""

from collections.abc import Callable
from math import inf, nan
from typing import Any, Protocol

import numpy as np

from planners.configurer.following import Lookout
from planners.configurer.reference import ReferenceGenerator
from planners.controllers.options import require
from planners.interface import BRAKING_SHARE, JERK, Briefing, Controller
from planners.mpc.cycle import Action, Ato, Memory, conclude, observe, pose, switch_modes
from planners.mpc.estimator import DRAG, DRIFT, LIGHTNESS, first_estimate
from planners.mpc.identification import first_actuators, fit
from planners.mpc.levenberg_marquardt import MAX_ITERATIONS, LevenbergMarquardt, Outcome, Row
from planners.mpc.parts import OwnSolver, as_states, rolled_out
from planners.mpc.problem import MAX_STAGES, RESIDUALS, Problem, Stage
from planners.observation import Observation, SharedPlan
from plant.compiled import Floats, Table, table, typed_once
from plant.protection.equipment import Imperfections

_observe, _pose, _fit = typed_once(observe), typed_once(pose), typed_once(fit)
_switch_modes, _conclude = typed_once(switch_modes), typed_once(conclude)
GROW, FIT, BLIND = Action.GROW.value, Action.FIT.value, Action.BLIND.value
POSED = (Action.SOLVE.value, Action.MET.value)
AT_SIGNAL = 50.0  # m from the end of authority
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
        self._make_solver: Callable[[], Solver] = lambda: LevenbergMarquardt(
            len(self.stages), int(iterations)
        )

    def start(self, briefing: Briefing) -> None:
        super().start(briefing)
        if not hasattr(self, "_parts"):  # a subclass's constructor need not call ours
            next(k for k in type(self).__mro__ if k.__module__ == __name__).__init__(self)  # type: ignore[misc]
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
        memory["given"], self._action, self._outcome = nan, BLIND, Outcome(True, 0.0, 0)
        self._lookout = Lookout(nominal, self._reference.configurer.following)
        self._configurer, self._estimator, solver = (_started(p, briefing) for p in self._parts)
        if solver is not None:
            self.solver, self._solves = OwnSolver(solver), POSED

    def force(self, observation: Observation) -> float:
        ato, reference = self._ato, self._reference
        seen = reference.take(observation)
        if self._configurer or self._estimator:
            self._consult(observation)
        if self._lookout.needed:
            self._lookout.look(observation)
        if self._economic:
            reference.ride_green_wave(observation)
        seen = _observe(ato, reference.configurer, seen)
        reference.keep_time(seen)
        while (action := _pose(ato, reference.configurer, seen)) in (GROW, FIT):
            reference.grow() if action == GROW else _fit(ato.memory.actuators)
        converged = action not in self._solves or self._solve()
        force = _conclude(ato, reference.configurer, seen, action, converged, self._rows)
        if not converged or action == BLIND:
            self.solver_failures = int(ato.memory.failures)
        self._action, self._seen = action, observation
        if self._logs:
            self._log(observation)
        return force

    def shared_plan(self) -> SharedPlan | None:
        """The setpoints, and then the rest of the timetable's plan."""
        problem, stages, configurer = self.problem[0], self.stages, self._reference.configurer
        timing, walled = configurer.keeper.timing, not configurer.following.clear
        times = problem.time + np.cumsum(stages["duration"])
        plan = np.array([times, problem.position + stages["position"], stages["speed"]])
        if self._action not in POSED:
            plan = np.array([[problem.time], [problem.position], [problem.speed]])
        elif walled and self._lookout.authority_speed > 0.0:  # it will not really brake for that
            return SharedPlan(*plan[:, :2])
        nodes = configurer.keeper.nodes[timing.first : timing.last]
        seen = self._seen
        held = seen.dwell_s == 0.0 and seen.authority_m < min(seen.stop_m, plan[1, -1] + AT_SIGNAL)
        if plan[1, -1] < timing.until and not held:
            rest = np.array([nodes["time"], nodes["position"], nodes["speed"]])
            plan = np.c_[plan, rest[:, (rest[0] > plan[0, -1]) & (rest[1] >= plan[1, -1] - 0.1)]]
        return SharedPlan(*plan)

    def _consult(self, observation: Observation) -> None:
        """Ask the parts that a user has replaced."""
        if self._estimator:
            given = as_states(self._estimator(observation), self.briefing.inertia_kg)
            self._ato.memory.given[:] = given
        if self._configurer:
            times, following = self._lookout.times, self._reference.configurer.following
            speeds = np.asarray(self._configurer(observation, observation.time_s + times), float)
            if speeds.shape not in ((), times.shape) or not (speeds >= 0.0).all():
                raise ValueError("the configurer should give a speed of 0 or more for each time")
            following.wishes, following.wished[1] = True, np.minimum(speeds, 1e3)

    def _log(self, observation: Observation) -> None:
        state, stages, problem = self._ato.memory.estimate.state, self.stages, self.problem[0]
        outcome, self._outcome = self._outcome, Outcome(True, 0.0, 0)
        observation.log(
            estimated_position_m=state[0],
            estimated_speed_ms=state[1],
            mass_factor=1.0 / state[LIGHTNESS],
            resistance_factor=state[DRAG] / state[LIGHTNESS],
            disturbance_n=state[DRIFT] * problem.inertia,
            **outcome._asdict(),
        )
        if self._action in POSED:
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

    def _solve(self) -> bool:
        outcome = self.solver.solve(self.problem, self.stages, self.commands)
        if outcome.converged and outcome.cost > 1e-9 and _switch_modes(self._ato):
            outcome = self.solver.solve(self.problem, self.stages, self.commands)
        self._outcome = outcome
        return outcome.converged


class MpcCasadi(Mpc):
    """The same problem as `Mpc`, with the same options, solved by IPOPT or fatrop."""

    _solves = POSED

    def __init__(
        self, *, solver: str = "ipopt", cost: Part = None, constraints: Part = None, **options: Any
    ) -> None:
        from planners.mpc.casadi_solver import SOLVERS, CasadiSolver, Extras

        if solver not in SOLVERS:
            raise ValueError(f"solver must be one of {', '.join(SOLVERS)}, not {solver!r}")
        _require_functions(cost=cost, constraints=constraints)
        super().__init__(**options)
        self._make_solver = lambda: CasadiSolver(solver, Extras(cost, constraints))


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

    def _solve(self) -> bool:
        self.commands[0] = self.stages["feed_forward"][0]
        return True
