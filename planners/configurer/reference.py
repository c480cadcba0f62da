"""What every built-in controller sees ahead: the same braking curves, and the same timetable."""

from math import inf
from zlib import crc32

import numpy as np

from planners.cab import RESTRICTIONS, Need, make_cab
from planners.configurer.following import first_following
from planners.configurer.rules import (
    Approach,
    Configurer,
    allowed_speed,
    hardest_braking,
    planning_profile,
    renew_plan,
    set_target,
    sweep_ahead,
)
from planners.nominal import Nominal
from planners.observation import Observation, TimingPoint, TrainAhead, observed, waypoints
from planners.trajectory.green_wave import take_windows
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
from plant.compiled import Table, copied, fill, is_set, kernel, rule, table
from plant.physics.braking import BrakingPolicy
from plant.physics.conditions import Interval
from plant.physics.track import Steps, widened
from plant.protection.equipment import CYCLE
from plant.train.state import NOBODY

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
        policies: Table[BrakingPolicy],
        braking_share: float,
        jerk: float,
        economic: bool = False,
    ) -> None:
        known, limits, period = nominal.imperfections, nominal.limits, nominal.period
        model = copied(nominal.stock)
        model["max_speed"] = nominal.max_speed
        cautious, policy = copied(model), copied(policies)[0]
        policy.share *= braking_share
        policy.fade_lag = hardest_braking(model[0]) * (period + known.brake_delay + known.brake_lag)
        sag = max(0.0, period - 1.0) / 2  # of a curve with a reaction time, within a long step
        policy.reaction += sag * min(policy.reaction / CYCLE, 1.0)
        error, margin = (
            known.odometry * known.balise_spacing,
            known.speed_error / 2 + nominal.speed_margin,
        )
        if error + margin > 0.0:
            limits = widened(limits, error, 2 * error)
            limits = Steps(limits.starts, np.maximum(limits.values - margin, limits.values / 2))
        line = planning_profile(cautious[0], policy, nominal.ground, limits, period)
        approach = table(Approach, 1, period=period, jerk_step=jerk * period, release_rate=inf)
        approach["position_error"] = error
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
            model[0], policies[0], known, jerk, period, **ECONOMIC if economic else CRUISING
        )
        timing["terms"]["stop_loss"] += FLARE * period
        if economic:
            clearing = timing["clearing"]
            for name in ("moving", "margin", "leader_braking", "release_time"):
                clearing[name] = getattr(nominal.signalling, name)
            clearing["position_error"], clearing["leader"], clearing["taken"] = error, NOBODY, -inf
        keeper = Timekeeper(
            timing=timing[0],
            stock=copied(cautious)[0],
            policy=policy,
            line=line,
            points=points_of(()),
            nodes=table(Node, 2),
        )
        self.cab, room = make_cab(), table(Interval, 256)
        self.configurer = Configurer(
            cab=self.cab,
            approach=approach[0],
            model=model[0],
            cautious=cautious[0],
            policy=policy,
            extremes=nominal.ground.extremes,
            profile=line,
            pieces=room,
            keeper=keeper,
            following=first_following(nominal),
            signals=np.array(nominal.signalling.signals if economic else (), float),
            keep_time=None,
        )
        self._points: tuple[TimingPoint, ...] = ()

    def provide(self, need: int) -> None:
        configurer, keeper = self.configurer, self.configurer.keeper
        if need == Need.PIECES:
            configurer.pieces = table(Interval, 4 * len(configurer.pieces))
        else:
            keeper.nodes = table(Node, keeper.timing.needed * 3 // 2)

    def retime(self, points: tuple[TimingPoint, ...]) -> None:
        if points is not self._points:
            self._points, keeper = points, self.configurer.keeper
            if self.configurer.keep_time or any(point.soonest_s is not None for point in points):
                rows = points_of(points)
                if rows.tobytes() != keeper.points.tobytes():  # a copy gets the same ones anew
                    keeper.points, keeper.timing.stale = rows, True
                self.configurer.keep_time = keep_time

    def take(self, observation: Observation) -> None:
        """Put an observation on the desk, but for the train ahead."""
        desk, ahead = self.cab.desk, observation.restrictions
        if observation.restriction_m < inf and not ahead:
            ahead = ((observation.restriction_m, observation.restriction_speed_ms),)
        if ahead or desk.restricted:
            desk.restricted = count = min(len(ahead), RESTRICTIONS)
            desk.restrictions[:count] = np.reshape(ahead[:count], (-1, 2))
        fill(desk, "seen", observed(observation))
        desk.progress = 0
        self.retime(observation.timing_points)

    def hear(self, ahead: TrainAhead | None) -> None:
        if ahead is None:
            self.cab.desk.ahead.train = NOBODY
            return
        if reads := self.cab.desk.preview > 0.0:
            self.cab.plan = waypoints(ahead.plan)
        train = crc32(ahead.id.encode(errors="replace"))
        fill(self.cab.desk, "ahead", (train, *ahead.numbers(), reads * len(self.cab.plan)))

    def target(self, observation: Observation) -> tuple[float, float]:
        """The highest speed now, and the acceleration that keeps to it over the coming step."""
        self.take(observation)
        while need := find_target(self.configurer):
            self.provide(need)
        approach = self.configurer.approach
        return float(approach.speed), float(approach.acceleration)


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


@kernel
def find_target(configurer: Configurer) -> int:
    """Leave the target speed and its acceleration in the `approach`, or give a need."""
    if not renew_plan(configurer):
        return Need.NODES.value
    seen, approach, keeper = configurer.cab.desk.seen, configurer.approach, configurer.keeper
    set_target(configurer, seen, seen.authority)
    position, period = seen.position, approach.period
    row = sweep_ahead(configurer, position, seen.speed, 2)
    if row < 0:
        return Need.PIECES.value
    approach.speed = approach.acceleration = 0.0
    if seen.speed == 0.0 and seen.time + period / 2 < keeper.timing.leaves - seen.dwell:
        return Need.NOTHING.value
    now = then = max(
        0.0, min(allowed_speed(configurer, row, position)[0], _timetable_speed(keeper, position))
    )
    cap = _timetable_speed(keeper, position + seen.speed * period)
    now = then = min(now, cap + EASING * period)
    cap = min(now, cap)
    for _ in range(8):  # damped, since the speed a step on and the way covered set each other
        reached = position + (now + then) / 2 * period
        then = (then + 2 * min(cap, max(0.0, allowed_speed(configurer, row, reached)[0]))) / 3
    approach.speed, approach.acceleration = now, (then - now) / period
    return Need.NOTHING.value


@kernel
def ride_green_wave(configurer: Configurer) -> int:
    """Every few seconds, take the time windows that the train ahead leaves."""
    timing, desk = configurer.keeper.timing, configurer.cab.desk
    other = desk.ahead.train != timing.clearing.leader
    if is_set(configurer.keep_time) and (
        other or desk.seen.time >= timing.clearing.taken + REPLANNING
    ):
        timing.stale |= other and desk.ahead.train != NOBODY
        take_windows(timing.clearing, configurer.cab, configurer.signals)
    return 0
