"""The MPC controllers: estimate the train, configure setpoints, solve for the force."""

from collections.abc import Callable
from math import inf, isfinite
from typing import NamedTuple, Protocol

import numpy as np

from planners.anticipation import TRUST, Anticipation, ahead, filtered
from planners.configurer import (
    Approach,
    Configurer,
    configure,
    hardest_braking,
    planning_profile,
    set_target,
)
from planners.estimator import Estimate, apply, first_estimate, learn
from planners.interface import Briefing, Controller, Observation
from planners.levenberg_marquardt import LevenbergMarquardt, Outcome
from planners.options import require
from planners.problem import Problem, Stage, force, set_model
from plant.compiled import Floats, Table, kernel, rule, table
from plant.dynamics import Stock, resistance
from plant.track import Interval, Steps, mean_grade, widened

SETTLED = 0.025  # m: a train at rest this near its target stays there
STILL = 0.01  # m/s, and less with a short period, whose last steps are that slow
PARKING = 0.25  # m/s2
MASS_DOUBT = 2.0  # standard deviations of the estimated mass that braking curves allow for
SOLVE, PARK, GROW, BLIND = range(4)


class Solver(Protocol):
    accelerations: Floats

    def solve(self, problem: Table[Problem], stages: Table[Stage]) -> Outcome: ...
    def shift(self) -> None: ...
    def forget(self) -> None: ...


class _Memory(NamedTuple):
    nominal: Stock
    estimate: Estimate
    configurer: Configurer
    anticipation: Anticipation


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
        jerk_ms3: float = 1.0,
        braking_share: float = 0.95,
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
        stock, grades = briefing._stock, briefing._route.grades
        model, cautious = stock.copy(), stock.copy()
        cautious["max_speed"] = briefing.max_speed_ms
        cautious["braking_share"] = self._braking_share
        cautious["regen_lag"] = (
            hardest_braking(stock[0]) * period
        )  # a step's force is fixed at its start
        known, limits = briefing._known, briefing._limits
        if known.blurred:  # the true state trails the one that is planned from
            doubt = known.odometry * known.balise_spacing
            limits = widened(limits, doubt, 2 * known.response * limits.values + 2 * doubt)
            limits = Steps(
                limits.starts, np.maximum(limits.values - known.noise, limits.values / 2)
            )
        anticipation = table(Anticipation, 1, noise=known.noise, active=known.blurred)
        anticipation["actuator"]["cycle"] = period
        for name in ("traction_delay", "traction_lag", "brake_delay", "brake_lag"):
            anticipation["actuator"][name] = getattr(known, name)
        line = planning_profile(stock[0], limits, grades, period)
        approach = table(Approach, 1, period=period, jerk_step=self._jerk * period)
        approach["lowest_grade"] = grades.values.min()
        configurer = Configurer(approach[0], model[0], cautious[0], line, table(Interval, 1024))
        estimate = first_estimate(TRUST * known.noise + known.odometry / 10)
        self._memory = _Memory(stock[0], estimate, configurer, anticipation[0])
        self._command = 0.0

    def force(self, observation: Observation) -> float:
        self._command = self._decide(observation)
        return self._command

    def _decide(self, o: Observation) -> float:
        target = (o.stop_m, o.stop_speed_ms)
        if o.authority_m < o.stop_m:
            target = (o.authority_m, o.authority_speed_ms)
        slow = (o.restriction_m, o.restriction_speed_ms, o.speed_cap_ms)
        measured = (o.time_s, o.position_m, o.speed_ms, o.force_n)
        while True:
            memory = self._memory
            verdict, idle, slope = _pose(
                memory, self.problem, self.stages, measured, target, slow, o.dwell_s, self._command
            )
            if verdict != GROW:
                break
            room = table(Interval, 4 * len(memory.configurer.pieces))
            self._memory = memory._replace(configurer=memory.configurer._replace(pieces=room))
        if verdict == PARK:
            self.solver.forget()
            return idle
        if verdict == SOLVE:
            self.solver.shift()
            outcome = self.solver.solve(self.problem, self.stages)
            push = idle + slope * float(self.solver.accelerations[0])
            if outcome.converged and isfinite(push):
                return push
        self.solver_failures += 1
        self.solver.forget()
        return -inf


class MpcCasadi(Mpc):
    """The same problem as `Mpc`, with the same options, solved by IPOPT or fatrop."""

    def __init__(self, *, solver: str = "ipopt", **options: float) -> None:
        from planners.casadi_solver import SOLVERS, CasadiSolver

        if solver not in SOLVERS:
            raise ValueError(f"solver must be one of {', '.join(SOLVERS)}, not {solver!r}")
        super().__init__(**options)  # type: ignore[arg-type]
        self._make_solver = lambda horizon: CasadiSolver(horizon, solver)


@kernel
def _pose(
    memory: _Memory,
    problems: Table[Problem],
    stages: Table[Stage],
    measured: tuple[float, float, float, float],
    target: tuple[float, float],
    slow: tuple[float, float, float],
    dwell: float,
    command: float,
) -> tuple[int, float, float]:
    """Set the problem up: what to do next, and the force as a line in the first acceleration."""
    problem, configurer, estimate = problems[0], memory.configurer, memory.estimate
    position, speed, model = measured[1], measured[2], configurer.model
    anticipation, fresh = memory.anticipation, measured[0] != estimate.time
    if fresh and anticipation.active and isfinite(position + speed):
        speed = filtered(anticipation, model, configurer.profile, measured)
    learn(
        estimate,
        memory.nominal,
        configurer.profile,
        problem.period,
        (measured[0], position, speed, measured[3]),
    )
    if not isfinite(position + speed + target[0] + target[1]):
        return BLIND, 0.0, 0.0
    apply(estimate, memory.nominal, model, 0.0)
    apply(estimate, memory.nominal, configurer.cautious, MASS_DOUBT)
    rolling = speed
    if anticipation.active:
        if fresh:
            started, before = anticipation.started, anticipation.expected
            anticipation.place, anticipation.expected = ahead(
                anticipation, model, configurer.profile, command
            )
            anticipation.acceleration = (anticipation.expected - before) / problem.period * started
        position, speed = anticipation.place, anticipation.expected
        estimate.acceleration = anticipation.acceleration
    set_target(configurer, target[0], target[1])
    approach = configurer.approach
    approach.restriction, approach.restriction_speed, approach.cap = slow
    arrived = target[1] == 0.0 and approach.target - position <= SETTLED
    if anticipation.active:  # a lagging train dies away towards its stop, and is parked near it
        arrived = target[
            1
        ] == 0.0 and approach.target - position <= 4 * SETTLED + anticipation.noise * (
            1.0 + anticipation.actuator.brake_lag
        )
        speed *= not (arrived and rolling <= 5 * STILL + anticipation.noise)
    if dwell > 0.0 or (
        arrived
        and speed <= STILL * min(1.0, problem.period**2)
        and rolling <= 5 * STILL + anticipation.noise
    ):
        return PARK, _parking_force(configurer, position), 0.0
    short = approach.target - position
    if (
        target[1] == 0.0 and 0.0 < short < speed * problem.period / 2 - SETTLED / 5
    ):  # stop within the step
        grade = mean_grade(configurer.profile, position, approach.target)[0]
        return (
            PARK,
            resistance(model, speed / 2, grade) - model.inertia * speed**2 / (2 * short),
            0.0,
        )
    problem.speed, problem.acceleration = speed, estimate.acceleration
    set_model(problem, model)
    if not configure(configurer, problem, stages, position):
        return GROW, 0.0, 0.0
    idle = force(problem, stages[0], speed, 0.0)
    return (
        SOLVE,
        idle * model.inertia,
        (force(problem, stages[0], speed, 1.0) - idle) * model.inertia,
    )


@rule
def _parking_force(configurer: Configurer, position: float) -> float:
    stock, grade = configurer.cautious, mean_grade(configurer.profile, position, position)[0]
    return min(0.0, resistance(stock, 0.0, grade) - PARKING * stock.inertia)
