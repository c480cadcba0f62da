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
from planners.configurer.targets import real_flare_loss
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
from plant.physics.braking import BrakingPolicy, deceleration_at, station_policy
from plant.physics.conditions import Interval, known_at
from plant.physics.dynamics import Stock, resistance
from plant.physics.track import Steps, widened
from plant.protection.equipment import CYCLE
from plant.train.state import NOBODY

CRUISING = {
    "intervals": 30,
    "leg_intervals": 30,
    "longest": 8.0,
    "tolerance": 1e-4,
    "cruising": 0.02,
}
ECONOMIC = {
    "intervals": 240,
    "leg_intervals": 40,
    "shortest": 2.0,
    "longest": 4.0,
    "tolerance": 1e-4,
}
LEAST_RATE = (
    0.03  # m/s2: a train that spares its couplers still starts at this, and stops at twice it
)
LISTENING = 8.0  # s between predictions of the train ahead
EASING = 0.5  # m/s2: the most that a timetable's target speed falls by


def _gentle(stocks: Table[Stock], nominal: Nominal) -> Table[Stock]:
    """Give a copy with the forces that its couplers take, but enough for the steepest gradients."""
    gentle, takes = copied(stocks), nominal.imperfections.gentleness
    if takes.motors == inf:
        return gentle
    stock, (descent, _, climb) = gentle[0], nominal.ground.extremes[:3]
    up, down = (resistance(stock, known_at(place, 0.0), 0.0) for place in (climb, descent))
    stock.max_force = min(stock.max_force, max(takes.motors, up + LEAST_RATE * stock.inertia))
    braking = takes.motors if takes.motors < stock.regen_force < inf else takes.friction
    braking = max(braking, 2.0 * LEAST_RATE * stock.inertia - down)
    stock.deceleration = min(stock.deceleration, (braking + down) / stock.inertia)
    return gentle


class ReferenceGenerator:
    """Holds a configurer, its timekeeper, and the room that they work in."""

    def __init__(
        self,
        nominal: Nominal,
        policies: Table[BrakingPolicy],
        braking_share: float,
        jerk: float,
        economic: bool = False,
        slack: float = 0.0,
    ) -> None:
        """`slack` is how far the controller keeps under each limit, if more than for its noise."""
        known, limits, period = nominal.imperfections, nominal.limits, nominal.period
        model = copied(nominal.stock)
        model["max_speed"] = nominal.max_speed
        cautious, own_policies = _gentle(model, nominal), copied(policies)
        jerk = min(jerk, known.gentleness.rate / model[0].inertia)
        policy = own_policies[0]
        policy.share *= braking_share
        if policy.automatic:  # the share is of the brakes, and EBI is no brake
            policy.steepest_braking /= braking_share
            policy.level_braking /= braking_share
        policy.fade_lag = hardest_braking(model[0]) * (period + known.brake_delay + known.brake_lag)
        sag = max(
            period / 10, (period - 1.0) / 2
        )  # of a curve with a reaction time, within a long step
        policy.reaction += sag * min(policy.reaction / CYCLE, 1.0)
        policy.station_reaction += sag * min(policy.station_reaction / CYCLE, 1.0)
        error, margin = (
            known.odometry * known.balise_spacing,
            max(known.speed_error / 2, slack) + nominal.speed_margin,
        )
        if error + margin > 0.0:
            limits = widened(limits, error, 2 * error)
            limits = Steps(limits.starts, np.maximum(limits.values - margin, limits.values / 2))
        line = planning_profile(cautious[0], policy, nominal.ground, limits, period)
        approach = table(Approach, 1, period=period, jerk_step=jerk * period)
        approach["position_error"] = error
        approach["speed_margin"], approach["odometry"] = margin, known.odometry
        timing = table(Timing, 1, until=-inf, leaves=-inf)
        flared, grid = max(1.0 - known.size, 0.0), ECONOMIC if economic else CRUISING
        timing["terms"] = terms_of(model[0], policies[0], known, jerk, period, flared, **grid)
        at_stations = station_policy(own_policies)[0]
        braking = deceleration_at(cautious[0], at_stations, line, 0.0, 0.0)
        release = known.brake_lag + known.slower_release
        flare_loss = real_flare_loss(braking, jerk, period, release)
        timing["terms"]["stop_loss"] += (1.0 - flared) * flare_loss
        if economic:
            clearing = timing["clearing"]
            for name in ("moving", "margin", "leader_braking", "release_time"):
                clearing[name] = getattr(nominal.signalling, name)
            clearing["position_error"], clearing["leader"], clearing["taken"] = error, NOBODY, -inf
        keeper = Timekeeper(
            timing=timing[0],
            stock=copied(cautious)[0],
            policy=policy,
            station_policy=at_stations,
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
            station_policy=at_stations,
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
                    keeper.timing.terms.end = points[-1].position_m if points else inf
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
        other or desk.seen.time >= timing.clearing.taken + LISTENING
    ):
        timing.stale |= other and desk.ahead.train != NOBODY
        take_windows(timing.clearing, configurer.cab, configurer.signals)
    return 0
