"""The one controller interface: an observation goes in, a force comes out."""

from functools import cached_property
from math import inf
from numbers import Real
from typing import Any

from planners.configurer.reference import ReferenceGenerator
from planners.model import TrainModel
from planners.nominal import Nominal, Policies, Signalling, Spacing
from planners.observation import Observation, SharedPlan
from plant.compiled import Matrix, Table, copied, kernel, rule, values
from plant.physics.braking import full_braking_policy
from plant.physics.conditions import Interval, known_at, locate
from plant.physics.dynamics import GRAVITY, KMH, Stock, resistance, wheel_force
from plant.physics.ground import Body, Ground, ground_of
from plant.physics.track import Route, Spans
from plant.protection.equipment import Imperfections

BRAKING_SHARE, JERK = 0.95, 1.0
TRACKING = 0.3 * KMH  # how closely a limit can be held


@rule
def forces_at(
    stocks: Table[Stock], line: Table[Interval], position: float, speed: float
) -> tuple[float, float, float]:
    """Full braking, full traction and the resistance."""
    stock = stocks[0]
    here = known_at(line[locate(line, position)], position)
    opposing = resistance(stock, here, speed)
    low = wheel_force(stock, here, -inf, speed, opposing)
    return low, wheel_force(stock, here, inf, speed, opposing), opposing


_forces = kernel(forces_at)


@kernel
def limits_along(stocks: Table[Stock], line: Table[Interval], states: Matrix, out: Matrix) -> None:
    """Write full braking and full traction, for a row of positions and a row of speeds."""
    for each in range(states.shape[1]):
        out[0, each], out[1, each], _ = forces_at(stocks, line, states[0, each], states[1, each])


class Briefing:
    """What a train knows before it sets off: its route and its nominal stock."""

    def __init__(
        self,
        train_id: str,
        step_s: float,
        stock: Table[Stock],
        route: Route,
        max_speed_ms: float,
        extra_limits: Spans = (),
        known: Imperfections | None = None,
        seed: int = 0,
        predictive_stock: Table[Stock] | None = None,
        atp_tolerance: float = inf,
        signalling: Signalling | None = None,
        spacing: Spacing | None = None,
        ground: Ground | None = None,
        policies: Policies | None = None,
    ) -> None:
        """`predictive_stock` is accepted and not used: what a driver allows for is a policy."""
        self.train_id = train_id
        self.step_s = step_s
        self.max_speed_ms = max_speed_ms
        self.mass_kg = float(stock[0].mass)
        self.inertia_kg = float(stock[0].inertia)
        self.weight_n = self.mass_kg * GRAVITY
        self.length_m = float(stock[0].length)
        known = known or Imperfections()
        policies = policies or Policies(*[full_braking_policy(stock[0])] * 2)
        self.nominal = Nominal(
            copied(stock),
            *policies,
            ground or ground_of(route, Body(self.length_m)),
            step_s,
            max_speed_ms,
            extra_limits,
            known,
            max(0.0, TRACKING - atp_tolerance),
            signalling or Signalling(),
            spacing,
        )
        self.spacing = spacing
        self.seed = seed
        self.response_s = known.response
        self.speed_noise_ms = known.noise
        self.speed_delay_s = known.speed_delay
        self.speed_step_ms = known.speed_step
        self.force_sensor = known.force_sensor
        controls: tuple[int, int, float, float] = values(stock[0].controls)
        self.traction_notches, self.braking_notches, self.notch_hold_s, self.changeover_s = controls

    @cached_property
    def model(self) -> TrainModel:
        return TrainModel(self.nominal)

    def speed_limit_ms(self, position_m: Any) -> Any:
        """The lowest limit under the train, and at most its own top speed."""
        if isinstance(position_m, Real):
            return float(self.nominal.limits.at(float(position_m)))
        return self.model.speed_limit_ms(position_m)

    def resistance_n(self, position_m: Any, speed_ms: Any) -> Any:
        """Running, gradient and curve resistance: the force that holds this speed here."""
        return self._forces(position_m, speed_ms)[2]

    def force_limits_n(self, position_m: Any, speed_ms: Any) -> tuple[Any, Any]:
        """Full braking (negative) and full traction."""
        return self._forces(position_m, speed_ms)[:2]

    def _forces(self, position: Any, speed: Any) -> tuple[Any, Any, Any]:
        if not (isinstance(position, Real) and isinstance(speed, Real)):
            model = self.model
            return *model.force_limits_n(position, speed), model.resistance_n(position, speed)
        return _forces(self.nominal.stock, self.nominal.profile, float(position), float(speed))

    def target(self, observation: Observation) -> tuple[float, float]:
        """The highest speed now for the limits, the stop, the authority and the timetable, and the
        acceleration that keeps to it over the coming step. The built-in controllers use the same.
        """
        return self.reference.target(observation)

    @cached_property
    def reference(self) -> ReferenceGenerator:
        return ReferenceGenerator(self.nominal, self.nominal.policy, BRAKING_SHARE, JERK)


class Controller:
    """Drives one train. Subclass it, or pass any object with a `force` method, or a function."""

    solver_failures = 0
    """Steps at which it fell back on braking; the summary reports them."""

    def start(self, briefing: Briefing) -> None:
        """Prepare for a run. This default keeps the briefing as `self.briefing`."""
        self.briefing = briefing

    def force(self, observation: Observation) -> float:
        """The force at the wheel in N for the coming step. The plant clips it to its limits."""
        raise NotImplementedError

    def shared_plan(self) -> SharedPlan | None:
        """For the train behind: times, positions of the head and speeds. Asked after `force`."""
        return None
