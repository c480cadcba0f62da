"""The train and its route as a controller believes them to be."""

from collections.abc import Sequence
from dataclasses import dataclass, fields
from functools import cached_property
from math import inf
from typing import NamedTuple

from plant.compiled import Table
from plant.physics.braking import BrakingPolicy
from plant.physics.conditions import Interval
from plant.physics.dynamics import Stock
from plant.physics.envelope import driving_profile
from plant.physics.ground import Ground
from plant.physics.track import Route, Spans, Steps
from plant.protection.equipment import Imperfections


class Signalling(NamedTuple):
    """How a train ahead ends an authority."""

    moving: bool = False
    margin: float = 0.0  # or the overlap
    leader_braking: float = inf
    release_time: float = 0.0
    signals: Sequence[float] = ()


class Spacing(NamedTuple):
    """The gap to keep to the rear ahead."""

    standstill_m: float
    time_gap_s: float

    def gap_m(self, speed_ms: float) -> float:
        return self.standstill_m + self.time_gap_s * speed_ms


class Policies(NamedTuple):
    """These are a train's two braking policies, as `Nominal` has them."""

    reacting: Table[BrakingPolicy]
    predictive: Table[BrakingPolicy]


@dataclass(eq=False)
class Nominal:
    stock: Table[Stock]  # one row, as are the policies
    policy: Table[BrakingPolicy]  # it keeps the train's lags in hand as a reaction time
    predictive_policy: Table[BrakingPolicy]  # for a controller that has the lags in its model
    ground: Ground
    period: float
    max_speed: float
    extra_limits: Spans
    imperfections: Imperfections  # those that it is told of
    speed_margin: float  # to keep under a limit, where ATP tolerates too little above it
    signalling: Signalling
    spacing: Spacing | None

    def key(self) -> list[object]:
        """Equal for two that are the same."""
        values = [getattr(self, field.name) for field in fields(self)]
        return [value.tobytes() if hasattr(value, "tobytes") else value for value in values]

    @property
    def route(self) -> Route:
        return self.ground.route

    @cached_property
    def limits(self) -> Steps:
        return self.route.limits_for(self.stock[0].length, self.max_speed, self.extra_limits)

    @cached_property
    def profile(self) -> Table[Interval]:
        return driving_profile(self.stock[0], self.policy[0], self.ground, self.limits)
