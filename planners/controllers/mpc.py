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
from planners.mpc.ato import Ato, Memory, Options, Setpoint, doubt_of, observe, slack_for
from planners.mpc.control import control
from planners.mpc.estimate import (
    DRAG,
    DRIFT,
    INVERSE_MASS,
    POSITION,
    PRIOR,
    SPEED,
    Estimate,
    first_estimate,
)
from planners.mpc.feed_forward import feed_forward
from planners.mpc.parts import OwnSolver, as_states
from planners.mpc.problem import pose
from planners.mpc.riccati import MAX_ITERATIONS, Outcome, Programme, Stage, solve
from planners.nominal import Nominal
from planners.observation import Observation, SharedPlan, shared_plan
from plant.compiled import CopiedWhole, Table, table

Part = Callable[..., Any] | None


class Solver(Protocol):
    def solve(self, ato: Ato) -> None:
        """Leave the optimum in the stages of the programme, and fill in its outcome."""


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

    _economic, _predictive = False, True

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
        self._horizon, self._braking_share = int(horizon), braking_share
        self._options = {
            "weight_position": weight_position,
            "weight_speed": weight_speed,
            "weight_force": weight_force,
            "weight_change": -1.0 if weight_change is None else weight_change,
            "jerk": jerk_ms3,
            "passes": int(iterations),
        }
        self._make_solver: Callable[[], Solver] | None = None  # the compiled one

    def start(self, briefing: Briefing) -> None:
        super().start(briefing)
        if not hasattr(self, "_parts"):  # a subclass's constructor need not call ours
            next(k for k in type(self).__mro__ if k.__module__ == __name__).__init__(self)  # type: ignore[misc]
        nominal, self.solver_failures = briefing.nominal, 0
        self._configurer, self._estimator, solver = (_started(p, briefing) for p in self._parts)
        self.solver = self._make_solver() if self._make_solver else None
        if solver is not None:
            self.solver = OwnSolver(solver)
        adhesion = nominal.predictive_policy[0].assumes.adhesion
        estimate = first_estimate(nominal.imperfections, nominal.period, adhesion)
        doubt = doubt_of(estimate[0], nominal.stock[0].controls, nominal.period)
        self._reference = ReferenceGenerator(
            nominal,
            nominal.predictive_policy,
            self._braking_share,
            self._options["jerk"],
            self._economic,
            slack_for(doubt),
        )
        self._control = control if self._predictive else feed_forward
        configurer, cab = self._reference.configurer, self._reference.cab
        follows = nominal.signalling.moving or nominal.spacing
        self._ato = Ato(
            configurer=configurer,
            memory=self._first_memory(nominal, estimate, doubt)[0],
            nominal=nominal.stock[0],
            programme=Programme(stages=table(Stage, self._horizon), outcome=table(Outcome, 1)[0]),
            setpoints=table(Setpoint, self._horizon + 1),
            observe=observe,
            look_out=look_out if follows else None,
            ride_green_wave=ride_green_wave if self._economic else None,
            pose=pose if self._predictive else None,
            solve=solve if self._predictive and self.solver is None else None,
        )
        self._listens = bool(follows or self._economic)
        cab.desk.preview = inf if self._economic else preview_of(configurer.following)
        cab.intent = table(Waypoint, self._horizon)

    def _first_memory(
        self, nominal: Nominal, estimate: Table[Estimate], doubt: float
    ) -> Table[Memory]:
        known, configurer = nominal.imperfections, self._reference.configurer
        options = table(Options, 1, economic=self._economic, spread=known.spread, **self._options)
        options["most_traction"] = configurer.cautious.max_force
        options["jerk"] = configurer.approach.jerk_step / nominal.period
        options["force_sensor"] = known.force_sensor
        memory = table(
            Memory,
            1,
            options=options,
            given=nan,
            told_doubt=doubt,
            mass_deviation=PRIOR[INVERSE_MASS],
        )
        memory["policy"], memory["station_policy"] = configurer.policy, configurer.station_policy
        memory["estimate"], memory["handle"] = estimate, (0.0, -inf)
        return memory

    def autopilot(self) -> Autopilot | None:
        if self._logs or any(self._parts) or self.solver is not None:
            return None
        reference = self._reference
        return Autopilot(self._control, self._ato, reference.cab, self._provide, reference.retime)

    def force(self, observation: Observation) -> float:
        reference, desk = self._reference, self._reference.cab.desk
        reference.take(observation)
        if self._configurer or self._estimator:
            self._consult(observation)
        if self._listens:
            reference.hear(observation.ahead)
        desk.watched = True
        while need := self._control(self._ato):
            self._provide(need)
        if failures := desk.failures:
            self.solver_failures = int(failures)
        if self._logs:
            self._log(observation)
        return float(desk.force)

    def shared_plan(self) -> SharedPlan | None:
        """Give the prediction, and then the rest of the timetable's plan."""
        cab = self._reference.cab
        return shared_plan(cab.intent[: cab.desk.intended])

    def _provide(self, need: int) -> None:
        ato = self._ato
        if need == Need.SOLVER and self.solver is not None:
            self.solver.solve(ato)
            ato.memory.solved = True
        else:
            self._reference.provide(need)
            rows = self._horizon + len(ato.configurer.keeper.nodes)
            ato.configurer.cab.intent = table(Waypoint, rows)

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
        ato, inertia = self._ato, self._reference.configurer.model.inertia
        state, outcome = ato.memory.estimate.state, ato.programme.outcome
        solved = ato.memory.passes > 0
        observation.log(
            estimated_position_m=state[POSITION],
            estimated_speed_ms=state[SPEED],
            mass_factor=1.0 / state[INVERSE_MASS],
            resistance_factor=state[DRAG] / state[INVERSE_MASS],
            disturbance_n=state[DRIFT] * inertia,
            converged=bool(outcome.converged or not solved),
            cost=outcome.cost if solved else 0.0,
            iterations=int(ato.memory.iterations),
        )
        if not ato.memory.parked:
            setpoints, moved = ato.setpoints[1:], ato.programme.stages["reached"]
            observation.log(
                horizon_s=observation.time_s + setpoints["time"],
                setpoint_position_m=setpoints["position"],
                setpoint_speed_ms=setpoints["target"],
                predicted_position_m=setpoints["position"] + moved[:, POSITION],
                predicted_speed_ms=np.maximum(setpoints["speed"] + moved[:, SPEED], 0.0),
                commands_n=setpoints["command"] * inertia,
            )


class MpcCasadi(Mpc):
    """The same problem as `Mpc`, with the same options, solved by IPOPT or fatrop."""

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
    """An economic MPC: it drives to a plan of least energy, at that plan's prices for force.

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
