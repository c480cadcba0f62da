"""What every built-in controller sees ahead: the same braking curves, and the same timetable."""

from math import inf
from typing import Any

import numpy as np

from planners.configurer.following import Following
from planners.configurer.rules import (
    RESTRICTIONS,
    Approach,
    Configurer,
    allowed_speed,
    hardest_braking,
    planning_profile,
    set_target,
    sweep_ahead,
)
from planners.nominal import Nominal
from planners.observation import Observation, Sensed, TimingPoint, sensed
from planners.trajectory.green_wave import clearing_times
from planners.trajectory.grid import Node
from planners.trajectory.planner import points_of, terms_of
from planners.trajectory.timekeeping import (
    Regime,
    Timekeeper,
    Timing,
    keep_time,
    node_after,
    planned_speed,
)
from plant.compiled import Table, rule, table, typed_once
from plant.physics.dynamics import Stock
from plant.physics.track import Interval, Steps, widened

CRUISING = {
    "intervals": 30,
    "leg_intervals": 20,
    "longest": 8.0,
    "tolerance": 1e-4,
    "cruising": 0.02,
}
ECONOMIC = {"intervals": 240, "leg_intervals": 40, "longest": 4.0, "tolerance": 1e-4}
REPLANNING = 4.0  # s
EASING = 0.5  # m/s2: the most that a timetable's target speed falls by
TOLERATED = 0.25  # s off a cruising plan
FLARE = 0.2  # of a step: what it adds to a stop that the force changes only between steps


class ReferenceGenerator:
    """Holds a configurer, its timekeeper, and the room that they work in."""

    def __init__(
        self,
        nominal: Nominal,
        stock: Table[Stock],
        braking_share: float,
        jerk: float,
        economic: bool = False,
    ) -> None:
        known, limits, period = nominal.imperfections, nominal.limits, nominal.period
        model = stock.copy()
        model["max_speed"] = nominal.max_speed
        model["braking_share"] = braking_share
        cautious = model.copy()
        cautious["fade_lag"] = hardest_braking(stock[0]) * (
            period + known.brake_delay + known.brake_lag
        )
        cautious["reaction"] += (
            (stock["reaction"] > 0.0) * max(0.0, period - 1.0) / 2
        )  # for the sag
        error, margin = (
            known.odometry * known.balise_spacing,
            known.noise / 2 + nominal.speed_margin,
        )
        if error + margin > 0.0:
            limits = widened(limits, error, 2 * error)
            limits = Steps(limits.starts, np.maximum(limits.values - margin, limits.values / 2))
        line = planning_profile(cautious[0], nominal.route, limits, period)
        approach = table(Approach, 1, period=period, jerk_step=jerk * period, release_rate=inf)
        approach["lowest_grade"], approach["position_error"] = (
            nominal.route.grades.values.min(),
            error,
        )
        approach["speed_margin"], approach["odometry"] = margin, known.odometry
        timing = table(
            Timing,
            1,
            every=REPLANNING,
            period=period,
            tolerated=TOLERATED * (not economic),
            until=-inf,
            leaves=-inf,
        )
        timing["terms"] = terms_of(
            stock[0], known, jerk, period, **ECONOMIC if economic else CRUISING
        )
        timing["terms"]["stop_loss"] += FLARE * period
        keeper = Timekeeper(timing[0], cautious.copy()[0], points_of(()), table(Node, 2))
        room = table(Interval, 256)
        self.configurer = Configurer(
            approach[0], model[0], cautious[0], line, room, keeper, table(Following, 1)[0]
        )
        self._points: tuple[TimingPoint, ...] = ()
        self.timed = self._restricted = False
        self._signalling, self._cleared, self._leader = nominal.signalling, -inf, ""

    def grow(self) -> None:
        room = table(Interval, 4 * len(self.configurer.pieces))
        self.configurer = self.configurer._replace(pieces=room)

    def _renew(self, **tables: Any) -> None:
        self.configurer = self.configurer._replace(keeper=self.configurer.keeper._replace(**tables))
        self.configurer.keeper.timing.stale = True

    def take(self, observation: Observation) -> Sensed:
        """Keep an observation's lists, and give its numbers."""
        points, ahead = observation.timing_points, observation.restrictions
        if observation.restriction_m < inf and not ahead:
            ahead = ((observation.restriction_m, observation.restriction_speed_ms),)
        if ahead or self._restricted:
            approach, self._restricted = self.configurer.approach, bool(ahead)
            approach.restricted = count = min(len(ahead), RESTRICTIONS)
            approach.restrictions[:count] = np.reshape(ahead[:count], (-1, 2))
        if points is not self._points:
            self._points = points
            self.timed |= any(point.soonest_s is not None for point in points)
            if self.timed:
                self._renew(points=points_of(points))
        return sensed(observation)

    def ride_green_wave(self, observation: Observation) -> None:
        """Every few seconds, take the time windows that the train ahead leaves."""
        ahead, now = observation.ahead, observation.time_s
        leader = "" if ahead is None else ahead.id
        if not self.timed or (leader == self._leader and now < self._cleared + REPLANNING):
            return
        timing = self.configurer.keeper.timing
        clearing, self._cleared = timing.clearing, now
        timing.stale |= ahead is not None and leader != self._leader
        clearing.count, self._leader = 0, leader
        if ahead is not None:
            places, times = clearing_times(ahead, now, self._signalling)
            clearing.count = count = len(places)
            clearing.places[:count] = places - 2.0 * self.configurer.approach.position_error
            clearing.times[:count] = times

    def keep_time(self, seen: Sensed) -> None:
        while self.timed:
            needed = _keep_time(self.configurer.keeper, self.configurer.profile, seen)
            if needed == 0:
                return
            self._renew(nodes=table(Node, needed + needed // 2))

    def target(self, observation: Observation) -> tuple[float, float]:
        """The highest speed now, and the acceleration that keeps to it over the coming step."""
        self.keep_time(seen := self.take(observation))
        while True:
            found, speed, acceleration = _target(self.configurer, seen)
            if found:
                return speed, acceleration
            self.grow()


@rule
def _timetable_speed(keeper: Timekeeper, position: float) -> float:
    if position >= keeper.timing.until:
        return inf
    row = node_after(keeper, keeper.timing.first + 1, position)
    if keeper.nodes[row].regime == Regime.FULL_TRACTION:
        return keeper.nodes[row].cap
    if keeper.nodes[row].regime == Regime.FULL_BRAKING:  # the curves see to that
        return keeper.nodes[row - 1].speed
    return planned_speed(keeper, row, position)[0]


@rule
def target_of(configurer: Configurer, seen: Sensed) -> tuple[bool, float, float]:
    """Whether there was room for the curves; the target speed; and its acceleration."""
    set_target(configurer, seen, seen.authority)
    position, keeper = seen.position, configurer.keeper
    row, period = sweep_ahead(configurer, position, seen.speed, 2), configurer.approach.period
    if row < 0 or (
        seen.speed == 0.0 and seen.time + period / 2 < keeper.timing.leaves - seen.dwell
    ):
        return row >= 0, 0.0, 0.0
    now = then = max(
        0.0, min(allowed_speed(configurer, row, position)[0], _timetable_speed(keeper, position))
    )
    cap = _timetable_speed(keeper, position + seen.speed * period)
    now = then = min(now, cap + EASING * period)
    cap = min(now, cap)
    for _ in range(8):  # damped, since the speed a step on and the way covered set each other
        reached = position + (now + then) / 2 * period
        then = (then + 2 * min(cap, max(0.0, allowed_speed(configurer, row, reached)[0]))) / 3
    return True, now, (then - now) / period


_keep_time, _target = typed_once(keep_time), typed_once(target_of)
