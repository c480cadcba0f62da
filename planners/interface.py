"""The one controller interface: an observation goes in, a force comes out."""

from dataclasses import dataclass
from functools import cached_property
from math import inf

import numpy as np

from planners.grid import TimingPoint
from planners.outlook import Outlook
from planners.pacing import Pacer
from plant.compiled import Table, kernel, rule
from plant.physics.dynamics import GRAVITY, Stock, resistance, wheel_force
from plant.physics.track import Interval, Route, Spans, Steps, driving_profile, grade_at, locate
from plant.protection.equipment import Imperfections

BRAKING_SHARE, JERK = 0.95, 1.0


@dataclass(slots=True)
class Observation:
    """What a train knows at the start of a step. Positions are of the head, along the route."""

    time_s: float
    position_m: float
    speed_ms: float
    force_n: float
    """The mean force at the wheel over the last step, braking negative."""
    authority_m: float
    """How far the train may go."""
    authority_speed_ms: float
    """How fast it may be there."""
    stop_m: float
    """The next stop, or the end of the run."""
    stop_speed_ms: float
    """Zero, unless the run ends there at speed."""
    dwell_s: float
    """How much longer the train stands at a stop, whatever the force."""
    restriction_m: float = inf
    """Where the binding temporary limit or speed code ahead begins."""
    restriction_speed_ms: float = inf
    speed_cap_ms: float = inf
    """The lowest temporary limit or speed code in force at the train."""
    timing_points: tuple[TimingPoint, ...] = ()
    """All of the run's, past ones too. It is another object once a command has changed them."""


@rule
def forces_at(
    stocks: Table[Stock], line: Table[Interval], position: float, speed: float
) -> tuple[float, float, float]:
    """Full braking, full traction and the resistance."""
    stock = stocks[0]
    opposing = resistance(stock, speed, grade_at(line[locate(line, position)], position))
    return (
        wheel_force(stock, -inf, speed, opposing),
        wheel_force(stock, inf, speed, opposing),
        opposing,
    )


_forces = kernel(forces_at)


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
    ) -> None:
        self.train_id = train_id
        self.step_s = step_s
        self.max_speed_ms = max_speed_ms
        self.mass_kg = float(stock[0].mass)
        self.inertia_kg = float(stock[0].inertia)
        self.weight_n = self.mass_kg * GRAVITY
        self.length_m = float(stock[0].length)
        self._stock = stock.copy()
        self._known = known = known or Imperfections()
        self.seed = seed
        self.response_s = known.response
        self.speed_noise_ms = known.noise
        self._route = route
        self._extra_limits = extra_limits

    def speed_limit_ms(self, position_m: float) -> float:
        """The lowest limit under the train, and at most its own top speed."""
        return float(self._limits.at(position_m))

    def resistance_n(self, position_m: float, speed_ms: float) -> float:
        """Running, gradient and curve resistance: the force that holds this speed here."""
        return _forces(self._stock, self._profile, float(position_m), float(speed_ms))[2]

    def force_limits_n(self, position_m: float, speed_ms: float) -> tuple[float, float]:
        """Full braking (negative) and full traction."""
        return _forces(self._stock, self._profile, float(position_m), float(speed_ms))[:2]

    def target(self, observation: Observation) -> tuple[float, float]:
        """The highest speed now for the limits, the stop, the authority and the timetable, and the
        acceleration that keeps to it over the coming step. The built-in controllers use the same.
        """
        return self._outlook.target(observation, self._pacer.cap(observation))

    @cached_property
    def _outlook(self) -> Outlook:
        return Outlook(self, BRAKING_SHARE, JERK)

    @cached_property
    def _pacer(self) -> Pacer:
        configurer = self._outlook.configurer
        return Pacer(configurer.cautious, configurer.profile, self.step_s)

    @cached_property
    def _limits(self) -> Steps:
        return self._route.limits_for(self.length_m, self.max_speed_ms, self._extra_limits)

    @cached_property
    def _profile(self) -> Table[Interval]:
        return driving_profile(self._stock[0], self._route, self._limits)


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


class FullThrottle(Controller):
    """Ignores everything. It exists to test ATP."""

    def force(self, observation: Observation) -> float:
        return self.briefing.weight_n


class RandomDriver(Controller):
    """Holds a random force for a random time, mostly forwards. It too exists to test ATP."""

    def start(self, briefing: Briefing) -> None:
        self.briefing, self._rng = briefing, np.random.default_rng(briefing.seed)
        self._until, self._share = -inf, 0.0

    def force(self, observation: Observation) -> float:
        if observation.time_s >= self._until:
            self._until = observation.time_s + self._rng.exponential(8.0)
            self._share = min(1.0, self._rng.uniform(-1.0, 3.0))
        low, high = self.briefing.force_limits_n(observation.position_m, observation.speed_ms)
        return self._share * (high if self._share > 0.0 else -low)
