"""The continuous cellular-automaton configurer (Zhou et al., section 3): the MPC's setpoints.

The paper's rule: take the highest next speed at which the distance to the target, d_t, still covers
the reference distance d_r, the step's travel plus the braking distance d_b. Here d_b comes from the
braking curves of the estimated train, swept anew each step, so the binding one of all limits, the
stop and the authority is found at once. Near a stop, `approach_speed` takes the place of d_m.
"""

from math import floor, inf, sqrt
from typing import Annotated, Any

import numpy as np

from planners.cab import RESTRICTIONS, Cab
from planners.configurer.following import Following
from planners.trajectory.timekeeping import Regime, Timekeeper, planned_speed
from plant.compiled import (
    Bundle,
    Floats,
    Link,
    Record,
    Table,
    call,
    chain,
    hot_rule,
    is_set,
    rule,
)
from plant.physics.braking import (
    BrakingPolicy,
    deceleration,
    deceleration_at,
    steady_distance,
    weakest_deceleration,
)
from plant.physics.conditions import FAR, Interval, ceiling_at, mean_conditions
from plant.physics.dynamics import GRAVITY, KMH, Stock, friction_effort
from plant.physics.envelope import Targets, driving_profile, sweep
from plant.physics.ground import Ground, heights
from plant.physics.track import Steps, lowest
from plant.train.sensors import Observed

STANDOFF = 0.02  # m: stop this far short, so that a small error does not pass the authority
JERK_SHARE = 0.95  # of the jerk limit is planned for; the rest corrects errors
SWELL = 0.03 * KMH  # overspeed within a step that is not worth a lower setpoint
DEAD_BAND = 0.3  # m/s off a plan
CLOSING = 0.3  # per s: the share of a gap to a plan that is made good
COUNTED = 0.4  # m/s2: the most that ETCS expects once the traction is cut (3.13.9.3.2.9)
PRECISION = 1e-8  # m/s


class Approach(Record):
    """The nearest target and, if it is a stop, the last of the braking towards it."""

    target: float
    target_speed: float
    period: float
    jerk_step: float
    braking: float
    flare_distance: float  # within this the brakes are being released
    flare_speed: float
    allowance: float  # by which whole steps and the flare lengthen the braking
    zone: float  # within this of a stop, `approach_speed` rules
    end: float  # of the braking curves: the target before it is drawn back, or else the authority
    end_speed: float
    drawn_back: Annotated[
        Floats, (float, (RESTRICTIONS + 1, 2))
    ]  # the restrictions, as planned for
    cap: float
    speed: float  # what `find_target` has found
    acceleration: float
    odometry: float  # the bound on its error, as a share of the way to a stop
    position_error: float  # and at most
    speed_margin: float  # that it keeps under every limit
    calls: bool  # the target is a station stop, within an authority that ETCS supervises
    first_piece: int  # of the last sweep


class Configurer(Bundle):
    cab: Cab
    approach: Approach
    model: Stock  # the estimated train
    cautious: Stock  # the same, as heavy as it may be
    policy: BrakingPolicy  # with a share of the brakes in reserve
    station_policy: BrakingPolicy  # the same for a station stop, which is no target of ETCS
    extremes: Table[Interval]  # of the route
    profile: Table[Interval]
    pieces: Table[Interval]  # room for the braking curves
    keeper: Timekeeper  # its plan is kept to, where the curves allow
    following: Following
    signals: Floats  # along the route, for green waves under fixed block
    keep_time: Link  # once there is a timetable


@rule
def hardest_braking(stock: Stock) -> float:
    brakes = friction_effort(stock, 0.0) + (stock.regen_force if stock.regen_power > 0.0 else 0.0)
    return min(stock.deceleration, brakes / stock.inertia + 0.3)


@rule
def lead(stock: Stock, policy: BrakingPolicy, speed: Any, period: float) -> Any:
    """How far before a limit it must be reached, so that a whole step ends there."""
    return (
        speed * (period + policy.reaction + policy.settling)
        + hardest_braking(stock) * period**2 / 8
    )


def planning_profile(
    stock: Stock, policy: BrakingPolicy, ground: Ground, limits: Steps, period: float
) -> Table[Interval]:
    """The route with limits that a force held for a whole step can keep.

    Each limit begins a step early. Where a climb steepens, such a force is too great at first and
    the speed swells within the step, so the limit there is lower by that much.
    """
    starts, ends, speeds = limits.starts, chain(limits.starts[1:], FAR), limits.values
    if len(ground.route.grades.starts) > 1:
        line = driving_profile(stock, policy, ground, limits)
        start, limit = line["start"], line["limit"]
        until = np.where(line["grade_slope"] > 0.0, line["end"], start + 0.01)
        places = start + np.array([[0.0], [0.5], [1.0]]) * (until - start)
        swell = GRAVITY * _sag(line, places, limit * period / 2).max(axis=0) / limit - SWELL
        starts, ends = chain(starts, start[swell > 0.0]), chain(ends, until[swell > 0.0])
        speeds = chain(speeds, np.maximum(limit - swell, limit / 2)[swell > 0.0])
    return driving_profile(
        stock, policy, ground, lowest(starts - lead(stock, policy, speeds, period), ends, speeds)
    )


def _sag(line: Table[Interval], places: Floats, reach: Floats) -> Floats:
    """How far the path lies below the chord from `reach` before to `reach` after a place."""
    before, here, after = heights(line, np.array([places - reach, places, places + reach]))
    return np.asarray((before + after) / 2 - here)


@rule
def renew_plan(configurer: Configurer) -> bool:
    """Let the timekeeper plan if that is due. False if it needs more nodes."""
    keeper = configurer.keeper
    if is_set(configurer.keep_time):
        keeper.timing.needed = call(configurer.keep_time, keeper, configurer.cab.desk.seen)
    return keeper.timing.needed == 0


@rule
def _under(approach: Approach, limit: float) -> float:
    return limit - min(approach.speed_margin, limit / 2)


@rule
def set_target(configurer: Configurer, seen: Observed, authority: float) -> None:
    """Aim at the stop or the end of authority, under the restriction ahead and the one in force."""
    position, speed = min(seen.stop, authority), seen.authority_speed
    if seen.stop <= authority:
        speed = min(seen.stop_speed, speed) if seen.stop == authority else seen.stop_speed
    approach, stock, line = configurer.approach, configurer.cautious, configurer.profile
    period, jerk_step = approach.period, JERK_SHARE * approach.jerk_step
    policy = configurer.policy
    approach.calls = policy.etcs and speed == 0.0 and seen.stop < authority
    approach.end, approach.end_speed = position, _under(approach, speed)
    if approach.calls:
        approach.end, approach.end_speed = authority, _under(approach, seen.authority_speed)
        policy = configurer.station_policy
    approach.braking = braking = deceleration_at(stock, policy, line, position, 0.0)
    last_step = max(0.0, position - min(braking, jerk_step) * period**2 / 2)
    unevenness = GRAVITY * mean_conditions(line, last_step, position)[1] * period**2 / 4
    standoff = STANDOFF + min(unevenness, 2 * STANDOFF * period**2)
    if seen.stop <= authority:  # ATP adds the error bound to a position that may be off by it
        standoff += 2.0 * min(
            approach.odometry * max(0.0, position - seen.position), approach.position_error
        )
    approach.target = position - (lead(stock, policy, speed, period) if speed > 0.0 else standoff)
    approach.target_speed = _under(approach, speed)
    approach.cap = _under(approach, seen.speed_cap)
    distance, reached, rate = 0.0, 0.0, jerk_step
    while rate < braking:
        distance += (reached + rate * period / 2) * period
        reached += rate * period
        rate += jerk_step
    approach.flare_distance, approach.flare_speed = distance, reached
    approach.allowance = (
        0.0
        if speed > 0.0
        else distance - steady_distance(reached, braking) + braking * period**2 / 8
    )
    approach.zone = 0.0 if speed > 0.0 else distance + 2.0 * (reached + braking * period) * period


@hot_rule
def approach_speed(approach: Approach, distance: float) -> float:
    """The highest speed from which whole steps end at rest exactly `distance` on.

    Backwards from the stop, the deceleration grows by the jerk limit each step until it is the
    planned one. Between two such states the speed is linear in distance, and so feasible too.
    """
    period, covered, speed = approach.period, 0.0, 0.0
    if distance >= approach.flare_distance > 0.0 or (
        distance > 0.0 and approach.flare_speed == 0.0
    ):
        rise = approach.braking * period
        smooth = approach.flare_speed**2 + 2 * approach.braking * (
            distance - approach.flare_distance
        )
        speed = approach.flare_speed + rise * floor((sqrt(smooth) - approach.flare_speed) / rise)
        covered = approach.flare_distance + (speed**2 - approach.flare_speed**2) / (
            2 * approach.braking
        )
    else:
        rise = increment = JERK_SHARE * approach.jerk_step * period
        while covered + (speed + rise / 2) * period < distance:
            covered = covered + (speed + rise / 2) * period
            speed = speed + rise
            rise = rise + increment
    return speed + rise * (distance - covered) / ((speed + rise / 2) * period)


@hot_rule
def allowed_speed(configurer: Configurer, row: int, position: float) -> tuple[float, int]:
    """The highest speed at the end of a movement from piece `row` to `position`; and its piece."""
    approach, pieces = configurer.approach, configurer.pieces
    allowed = pieces[row].limit
    while position >= pieces[row].end and row < len(pieces) - 1:
        row += 1
        allowed = min(allowed, pieces[row].limit)
    ceiling = max(0.0, ceiling_at(pieces[row], min(position, pieces[row].end)))
    if approach.target_speed == 0.0 and approach.target - position <= approach.zone:
        ceiling += 2.0 * approach.braking * approach.allowance
        allowed = min(allowed, approach_speed(approach, approach.target - position))
    return min(allowed, sqrt(ceiling)), row


@rule
def compensation(
    policy: BrakingPolicy, piece: Interval, speed: float, acceleration: float
) -> float:
    """How much sooner than at its permitted curve ETCS would stop an accelerating train."""
    time = max(policy.build_up, policy.cut_off)
    gained = acceleration * policy.cut_off + min(acceleration, COUNTED) * (time - policy.cut_off)
    braking = policy.share * piece.curve_braking
    return gained * (time / 2 + (speed + gained / 2) / braking) - policy.spare * speed


@rule
def headroom(
    configurer: Configurer, row: int, position: float, speed: float, acceleration: float
) -> float:
    """d_t - d_r, as a speed: the least room below the curves while easing into the brakes."""
    approach, pieces = configurer.approach, configurer.pieces
    least, policy = FAR, configurer.policy
    while True:
        final = max(0.0, speed + acceleration * approach.period)
        position, speed = position + (speed + final) / 2 * approach.period, final
        allowed, row = allowed_speed(configurer, row, position)
        piece = pieces[row]
        least = min(least, allowed - speed)
        if acceleration > 0.0 and policy.etcs:
            sooner = compensation(policy, piece, speed, acceleration)
            if sooner > 0.0 and speed > policy.approach_speed:
                least = min(least, allowed_speed(configurer, row, position + sooner)[0] - speed)
        acceleration -= JERK_SHARE * approach.jerk_step
        own = configurer.station_policy if approach.calls else policy
        planned = deceleration(configurer.cautious, own, piece, position, speed)
        if acceleration <= -planned or speed == 0.0:
            return least


@hot_rule
def timetable_acceleration(
    configurer: Configurer, row: int, position: float, speed: float, coasting: float
) -> float:
    """The acceleration that keeps to the plan, on the way to its node `row`.

    Where the plan coasts, so does a train that is near it: the next plan corrects that for less.
    """
    approach, node = configurer.approach, configurer.keeper.nodes[row]
    period, jerk_step = approach.period, JERK_SHARE * approach.jerk_step
    if node.regime == Regime.FULL_TRACTION:
        gap = (node.cap - speed) / period
        if gap <= jerk_step or gap == inf:
            return max(gap, coasting) if gap * period > -DEAD_BAND else gap
        return sqrt(jerk_step * (jerk_step / 4 + 2.0 * gap)) - jerk_step / 2  # to ease off in time
    wanted, slope = planned_speed(configurer.keeper, row, position + speed * period / 2)
    gap, band = wanted - slope * period / 2 - speed, min(DEAD_BAND, wanted / 4)
    if (
        node.regime >= Regime.COAST
        and gap < band
        and (gap > -band or node.regime == Regime.FULL_BRAKING)
    ):
        return coasting
    acceleration = slope + gap * min(CLOSING, 1.0 / period)
    if speed == 0.0:
        return max(acceleration, wanted / period)
    return max(acceleration, coasting) if node.force > 0.0 and gap > -band else acceleration


@rule
def highest_acceleration(
    configurer: Configurer, row: int, position: float, speed: float, low: float, high: float
) -> float:
    """The highest acceleration in a range that leaves headroom, else the lowest (Illinois rule)."""
    over = headroom(configurer, row, position, speed, high)
    if over >= -PRECISION or low >= high:
        return high
    under = headroom(configurer, row, position, speed, low)
    side, room = 0, under
    for _ in range(40):
        if room <= PRECISION:
            break
        trial = low + (high - low) * under / (under - over)
        value = headroom(configurer, row, position, speed, trial)
        if value >= -PRECISION:
            low, under, room, over, side = trial, value, value, over / 2 if side > 0 else over, 1
        else:
            high, over, under, side = trial, value, under / 2 if side < 0 else under, -1
    return low


@rule
def sweep_ahead(configurer: Configurer, position: float, speed: float, steps: int) -> int:
    """Sweep the braking curves as far as they can matter within the horizon."""
    approach, stock, policy = configurer.approach, configurer.cautious, configurer.policy
    top = max(speed, stock.max_speed)
    easing = 3.0 / approach.jerk_step + 2.0
    reach = top * (steps + easing) * approach.period
    highest = top + max(policy.build_up, policy.cut_off) / 2
    reach += steady_distance(highest, weakest_deceleration(stock, policy, configurer.extremes))
    reach += highest * policy.reaction
    rows, count = approach.drawn_back, configurer.cab.desk.restricted
    observed = configurer.cab.desk.restrictions
    for row in range(count):
        start, slow = observed[row, 0], observed[row, 1]
        rows[row, 0] = (
            start - approach.position_error - lead(stock, policy, min(slow, top), approach.period)
        )
        rows[row, 1] = _under(approach, slow)
    end, end_speed, station = approach.end, approach.end_speed, inf
    if end_speed > 0.0:  # it must have that speed a little sooner, as at a restriction
        rows[count, 0] = end - lead(stock, policy, min(end_speed, top), approach.period)
        rows[count, 1], count = end_speed, count + 1
    elif approach.calls:
        end -= STANDOFF
    else:
        end = approach.target - approach.allowance
    if approach.calls:
        station = approach.target - approach.allowance
    stretch = (position, max(position, min(position + reach, inf if end_speed > 0.0 else end)))
    targets = Targets(end, end_speed, rows[:count], approach.cap, station)
    policies = (policy, configurer.station_policy)
    return sweep(stock, policies, configurer.profile, stretch, targets, configurer.pieces)
