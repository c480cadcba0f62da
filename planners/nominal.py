"""The train and its route as a controller believes them to be."""

from dataclasses import dataclass
from functools import cached_property

from plant.compiled import Table
from plant.physics.dynamics import Stock
from plant.physics.track import Interval, Route, Spans, Steps, driving_profile
from plant.protection.equipment import Imperfections


@dataclass(eq=False)
class Nominal:
    stock: Table[Stock]  # one row, whose braking curves keep its lags in hand as a reaction time
    predictive_stock: Table[Stock]  # the same for a controller that has the lags in its model
    route: Route
    period: float
    max_speed: float
    extra_limits: Spans
    imperfections: Imperfections  # those that it is told of
    speed_margin: float  # to keep under a limit, where ATP tolerates too little above it

    @cached_property
    def limits(self) -> Steps:
        return self.route.limits_for(self.stock[0].length, self.max_speed, self.extra_limits)

    @cached_property
    def profile(self) -> Table[Interval]:
        return driving_profile(self.stock[0], self.route, self.limits)
