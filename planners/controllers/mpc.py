"""The MPC controllers: estimate the train, configure setpoints, solve for the force."""

from collections.abc import Callable
from enum import IntEnum
from math import isfinite
from typing import NamedTuple, Protocol

from planners.configurer.reference import ReferenceGenerator, targets_of
from planners.configurer.rules import Configurer, set_target
from planners.controllers.options import require
from planners.interface import BRAKING_SHARE, JERK, Briefing, Controller
from planners.mpc.estimator import Estimate, Measurement, apply, first_estimate, learn
from planners.mpc.levenberg_marquardt import LevenbergMarquardt, Outcome
from planners.mpc.problem import Problem, Stage, force, set_model
from planners.mpc.setpoints import configure
from planners.mpc.smith_predictor import TRUST, SmithPredictor, filtered, predict_state
from planners.observation import Observation
from planners.trajectory.pacing import Pacer
from plant.compiled import Floats, Table, kernel, rule, table
from plant.physics.dynamics import Stock, resistance
from plant.physics.envelope import Targets
from plant.physics.track import mean_grade

SETTLED = 0.025  # m: a train at rest this near its target stays there
STILL = 0.01  # m/s, and less with a short period, whose last steps are that slow
PARKING = 0.25  # m/s2
MASS_SIGMAS = 2.0  # standard deviations of the estimated mass that braking curves allow for


class Action(IntEnum):
    SOLVE = 0
    DIRECT = 1  # the force is known without a solve
    GROW = 2  # the braking curves need more room
    BLIND = 3


class Posed(NamedTuple):
    """What to do next, and the force as a line in the first acceleration."""

    action: int
    force: float
    slope: float


class Solver(Protocol):
    accelerations: Floats

    def solve(self, problem: Table[Problem], stages: Table[Stage]) -> Outcome: ...
    def shift(self) -> None: ...
    def forget(self) -> None: ...


class _Memory(NamedTuple):
    nominal: Stock
    estimate: Estimate
    predictor: SmithPredictor


class Mpc(Controller):
    """The configurer and the MPC of Zhou et al., solved by compiled Levenberg-Marquardt.

    The weights are those of their eq. 5, the one on force taken per unit of inertia.
    `braking_share` of the brakes is planned for; the rest corrects errors.
    """

    def __init__(
        self,
        *,
        horizon: int = 20,
        weight_position: float = 0.5,
        weight_speed: float = 0.5,
        weight_force: float = 0.0,
        jerk_ms3: float = JERK,
        braking_share: float = BRAKING_SHARE,
    ) -> None:
        require("horizon", horizon, 1, 1000, whole=True)
        require("weight_position", weight_position, 0, 1e6)
        require("weight_speed", weight_speed, 1e-6, 1e6)
        require("weight_force", weight_force, 0, 1e6)
        require("jerk_ms3", jerk_ms3, 0.01, 1000)
        require("braking_share", braking_share, 0.05, 1)
        self.problem = table(Problem, 1, weight_position=weight_position)
        self.problem["weight_speed"], self.problem["weight_force"] = weight_speed, weight_force
        self.stages = table(Stage, int(horizon))
        self._jerk, self._braking_share = jerk_ms3, braking_share
        self._make_solver: Callable[[int], Solver] = LevenbergMarquardt

    def start(self, briefing: Briefing) -> None:
        self.solver = self._make_solver(len(self.stages))
        self.solver_failures = 0
        self.problem["period"] = period = briefing.step_s
        self._reference = ReferenceGenerator(briefing.nominal, self._braking_share, self._jerk)
        configurer, known = self._reference.configurer, briefing.nominal.imperfections
        self._pacer = Pacer(configurer.cautious, configurer.profile, period)
        predictor = table(SmithPredictor, 1, noise=known.noise, active=known.imperfect)
        predictor["actuator"]["cycle"] = period
        for name in ("traction_delay", "traction_lag", "brake_delay", "brake_lag"):
            predictor["actuator"][name] = getattr(known, name)
        estimate = first_estimate(TRUST * known.noise + known.odometry / 10)
        self._memory = _Memory(briefing.nominal.stock[0], estimate, predictor[0])
        self._command, self._full_braking = 0.0, -briefing.weight_n * 2

    def force(self, observation: Observation) -> float:
        self._command = self._decide(observation)
        return self._command

    def _pace(self, o: Observation) -> float:
        """The speed not to exceed, for the timetable's sake."""
        return self._pacer.cap(o)

    def _decide(self, o: Observation) -> float:
        measured = Measurement(o.time_s, o.position_m, o.speed_ms, o.force_n)
        targets = targets_of(o, self._pace(o) if isfinite(o.position_m + o.speed_ms) else 0.0)
        while True:
            work = (self._reference.configurer, self.problem, self.stages)
            posed = _pose(self._memory, *work, measured, targets, o.dwell_s, self._command)
            if posed.action != Action.GROW:
                break
            self._reference.grow()
        if posed.action == Action.DIRECT:
            self.solver.forget()
            return posed.force
        if posed.action == Action.SOLVE:
            self.solver.shift()
            outcome = self.solver.solve(self.problem, self.stages)
            push = posed.force + posed.slope * float(self.solver.accelerations[0])
            if outcome.converged and isfinite(push):
                return push
        self.solver_failures += 1
        self.solver.forget()
        return self._full_braking


class MpcCasadi(Mpc):
    """The same problem as `Mpc`, with the same options, solved by IPOPT or fatrop."""

    def __init__(self, *, solver: str = "ipopt", **options: float) -> None:
        from planners.mpc.casadi_solver import SOLVERS, CasadiSolver

        if solver not in SOLVERS:
            raise ValueError(f"solver must be one of {', '.join(SOLVERS)}, not {solver!r}")
        super().__init__(**options)  # type: ignore[arg-type]
        self._make_solver = lambda horizon: CasadiSolver(horizon, solver)


@kernel
def _pose(
    memory: _Memory,
    configurer: Configurer,
    problems: Table[Problem],
    stages: Table[Stage],
    measured: Measurement,
    targets: Targets,
    dwell: float,
    command: float,
) -> Posed:
    """Set the problem up."""
    problem, model, approach = problems[0], configurer.model, configurer.approach
    position, problem.speed, problem.acceleration = _state(memory, configurer, measured, command)
    speed = problem.speed
    if not isfinite(position + speed + targets.end + targets.end_speed):
        return Posed(Action.BLIND.value, 0.0, 0.0)
    set_target(configurer, targets)
    short, stopping = approach.target - position, targets.end_speed == 0.0
    if dwell > 0.0 or (stopping and _has_stopped(memory.predictor, short, speed, problem.period)):
        grade = mean_grade(configurer.profile, position, position)[0]
        parking = min(0.0, resistance(model, 0.0, grade) - PARKING * model.inertia)
        return Posed(Action.DIRECT.value, parking, 0.0)
    if stopping and 0.0 < short < speed * problem.period / 2 - SETTLED / 5:  # within the step
        grade = mean_grade(configurer.profile, position, approach.target)[0]
        braking = model.inertia * speed**2 / (2 * short)
        final = max(resistance(model, speed / 2, grade) - braking, -10 * model.mass)
        return Posed(Action.DIRECT.value, final, 0.0)
    set_model(problem, model)
    if not configure(configurer, problem, stages, position):
        return Posed(Action.GROW.value, 0.0, 0.0)
    idle, pushed = force(problem, stages[0], speed, 0.0), force(problem, stages[0], speed, 1.0)
    return Posed(Action.SOLVE.value, idle * model.inertia, (pushed - idle) * model.inertia)


@rule
def _state(
    memory: _Memory, configurer: Configurer, measured: Measurement, command: float
) -> tuple[float, float, float]:
    """Learn from the last step, and give the position, speed and acceleration to plan from."""
    time, position, speed, pushed = measured
    estimate, predictor, line = memory.estimate, memory.predictor, configurer.profile
    predicting = predictor.active and isfinite(position + speed)
    fresh = time != estimate.time  # else the call is repeated with more room
    if predicting and fresh:
        speed = filtered(predictor, configurer.model, line, measured)
    measured = Measurement(time, position, speed, pushed)
    learn(estimate, memory.nominal, line, configurer.approach.period, measured)
    apply(estimate, memory.nominal, configurer.model, 0.0)
    apply(estimate, memory.nominal, configurer.cautious, MASS_SIGMAS)
    if not predicting:
        return position, speed, estimate.acceleration
    if fresh:
        predict_state(predictor, configurer.model, line, command)
    return predictor.place, predictor.expected, predictor.acceleration


@rule
def _has_stopped(predictor: SmithPredictor, short: float, speed: float, period: float) -> bool:
    if not predictor.active:
        return short <= SETTLED and speed <= STILL * min(1.0, period**2)
    # A lagging train dies away towards its stop, and is parked near it.
    near = short <= 4 * SETTLED + predictor.noise * (1.0 + predictor.actuator.brake_lag)
    return near and predictor.speed <= 5 * STILL + predictor.noise
