"""What every built-in controller sees ahead: the same braking curves to the same targets."""

from math import inf

import numpy as np

from planners.configurer.rules import (
    Approach,
    Configurer,
    allowed_speed,
    hardest_braking,
    planning_profile,
    set_target,
    sweep_ahead,
)
from planners.nominal import Nominal
from planners.observation import Observation
from plant.compiled import Floats, kernel, table
from plant.physics.dynamics import Stock
from plant.physics.envelope import Targets
from plant.physics.track import Interval, Steps, widened

NO_PLAN = np.zeros((2, 0))


def targets_of(o: Observation, cap: float) -> Targets:
    nearest = o.stop_m, o.stop_speed_ms
    if o.authority_m < o.stop_m:
        nearest = o.authority_m, o.authority_speed_ms
    return Targets(*nearest, o.restriction_m, o.restriction_speed_ms, min(cap, o.speed_cap_ms))


class ReferenceGenerator:
    """Holds a configurer, and the room that it works in."""

    def __init__(self, nominal: Nominal, braking_share: float, jerk: float) -> None:
        stock, grades, period = nominal.stock, nominal.route.grades, nominal.period
        self._model, cautious = stock.copy(), stock.copy()
        cautious["max_speed"], cautious["braking_share"] = nominal.max_speed, braking_share
        cautious["regen_lag"] = hardest_braking(stock[0]) * period  # a force is fixed for a step
        known, limits = nominal.imperfections, nominal.limits
        if known.imperfect:  # the true state trails the one that is planned from
            error = known.odometry * known.balise_spacing
            limits = widened(limits, error, 2 * known.response * limits.values + 2 * error)
            lowered = np.maximum(limits.values - known.noise, limits.values / 2)
            limits = Steps(limits.starts, lowered)
        line = planning_profile(stock[0], nominal.route, limits, period)
        approach = table(Approach, 1, period=period, jerk_step=jerk * period, speed_factor=1.0)
        approach["lowest_grade"] = grades.values.min()
        room = table(Interval, 1024)
        self.configurer = Configurer(approach[0], self._model[0], cautious[0], line, room, NO_PLAN)

    def grow(self) -> None:
        room = table(Interval, 4 * len(self.configurer.pieces))
        self.configurer = self.configurer._replace(pieces=room)

    def follow(self, plan: Floats | None) -> None:
        """Keep to a row of positions and a row of squared speeds, where the curves allow."""
        self.configurer = self.configurer._replace(reference=NO_PLAN if plan is None else plan)

    def planning_stock(self) -> Stock:
        """The estimated train, with the share of its brakes that is planned for."""
        stock = self._model.copy()
        stock["braking_share"] = self.configurer.cautious.braking_share
        return stock[0]

    def target(self, o: Observation, cap: float = inf) -> tuple[float, float]:
        """The highest speed now, and the acceleration that keeps to it over the coming step."""
        while True:
            found, speed, acceleration = _target(
                self.configurer, targets_of(o, cap), o.position_m, o.speed_ms
            )
            if found:
                return speed, acceleration
            self.grow()


@kernel
def _target(
    configurer: Configurer, targets: Targets, position: float, speed: float
) -> tuple[bool, float, float]:
    set_target(configurer, targets)
    row, period = sweep_ahead(configurer, position, speed, 2), configurer.approach.period
    if row < 0:
        return False, 0.0, 0.0
    now = then = max(0.0, allowed_speed(configurer, row, position)[0])
    for _ in range(8):  # damped, since the speed a step on and the way covered set each other
        reached = position + (now + then) / 2 * period
        then = (then + 2 * min(now, max(0.0, allowed_speed(configurer, row, reached)[0]))) / 3
    return True, now, (then - now) / period
