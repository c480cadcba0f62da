"""Moves a train under a command and beneath a ceiling, one driving phase at a time.

With an infinite command this is the time-optimal driver (Blendinger et al., sections 4 to 6); with
a controller's command the ceiling is basic ATP, for a train that acts at once on its true state.
Each phase ends exactly at its switching point.
"""

from math import inf, sqrt
from typing import NamedTuple

from plant.compiled import Table, hot_rule, rule
from plant.physics.braking import DECELERATION_TOLERANCE
from plant.physics.conditions import (
    FAR,
    RESOLUTION,
    Conditions,
    Interval,
    ceiling_at,
    conditions_at,
    is_uniform,
)
from plant.physics.dynamics import Stock, electric_power, holding_force, resistance, wheel_force
from plant.physics.envelope import target_piece
from plant.train.state import Curve, Phase, Restriction, Train

TOUCH = 1e-8  # m2/s2: a squared speed this close to the ceiling is on it
SNAP = 1e-5  # so is one this share above it: pieces of a moving curve differ by that much
STANDSTILL = 1e-9  # m/s
ARRIVAL = 1e-8  # m
ROUGHNESS = 2e-5  # m/s: bounds a Runge-Kutta step by the second difference of its slopes


class Ceiling(NamedTuple):
    """The ceiling from the train's head to `end`."""

    level: float  # the squared speed at the head
    braking: float
    end: float


@hot_rule
def aim(curve: Curve, target: float, speed: float) -> None:
    """Set a place that the train must reach no faster than `speed`."""
    if target != curve.target or speed != curve.speed:
        curve.target, curve.speed, curve.end, curve.via = target, speed, -inf, -inf


@hot_rule
def met(train: Train, interval: Interval, position: float) -> Conditions:
    """Give the true conditions at a place."""
    return conditions_at(interval, position, train.influences)


@hot_rule
def curve_at(
    curve: Curve, train: Train, stock: Stock, intervals: Table[Interval], position: float
) -> Ceiling:
    """Give the braking curve to a target. The piece in use is kept while it serves."""
    if not curve.start <= position < curve.end:
        curve.start, curve.end = -inf, curve.target
        curve.ceiling, curve.braking = curve.speed**2, stock.deceleration
        if position >= curve.target:
            curve.start, curve.end, curve.braking = curve.target, FAR, 0.0
        elif not train.rating.even_curves:
            _find_piece(curve, train, stock, intervals, position)
    level = curve.ceiling + 2.0 * curve.braking * (curve.end - position)
    return Ceiling(level, curve.braking, curve.end)


@rule
def _find_piece(
    curve: Curve, train: Train, stock: Stock, intervals: Table[Interval], position: float
) -> None:
    known = (curve.via, curve.via_ceiling) if position < curve.via else (curve.end, curve.ceiling)
    policy = train.station_policy if curve.at_station else train.policy
    piece = target_piece(stock, policy, intervals, position, known)
    curve.start, curve.end = piece.start, piece.end
    curve.ceiling, curve.braking = piece.ceiling, piece.braking
    curve.via, curve.via_ceiling = piece.via


@hot_rule
def _along(curve: Curve, train: Train, stock: Stock, intervals: Table[Interval]) -> Ceiling:
    return curve_at(curve, train, stock, intervals, train.motion.position)


@rule
def _restricted(
    train: Train,
    stock: Stock,
    intervals: Table[Interval],
    restrictions: Table[Restriction],
    ceiling: Ceiling,
) -> Ceiling:
    """A ceiling, lowered by every temporary limit and speed code."""
    for restriction in restrictions:
        if train.motion.position < restriction.end:
            own = _along(restriction.curve, train, stock, intervals)
            own = Ceiling(own.level, own.braking, min(own.end, restriction.end))
            ceiling = _lower(train.motion.position, ceiling, own)
    return ceiling


@rule
def binding_restriction(
    train: Train, stock: Stock, intervals: Table[Interval], restrictions: Table[Restriction]
) -> tuple[float, float, float]:
    """The start and speed of the one ahead with the lowest braking curve, and the cap in force.

    Braking curves do not cross, so a train that keeps under that one keeps under them all.
    """
    start = speed = cap = lowest = inf
    for each in restrictions:
        if each.start <= train.motion.position:
            cap = min(cap, each.speed)
            continue
        aim(each.curve, each.start, each.speed)
        way = each.start - train.motion.position
        bound = each.speed**2 + 2.0 * train.rating.hardest_braking * way  # for a curve far off
        level = min(_along(each.curve, train, stock, intervals).level, bound)
        if (level, each.start) < (lowest, start):
            start, speed, lowest = each.start, each.speed, level
    return start, speed, cap


@hot_rule
def _lower(position: float, one: Ceiling, other: Ceiling) -> Ceiling:
    """The lower of two ceilings, as far as it stays so."""
    tied = abs(one.level - other.level) <= TOUCH
    if other.braking > one.braking if tied else other.level < one.level:
        one, other = other, one
    end = min(one.end, other.end)
    closing = 2.0 * (other.braking - one.braking)
    if closing * (end - position) > other.level - one.level and closing > 0.0:
        end = position + max(RESOLUTION / 10, (other.level - one.level) / closing)
    return Ceiling(one.level, one.braking, end)


@hot_rule
def move(
    train: Train,
    stock: Stock,
    intervals: Table[Interval],
    restrictions: Table[Restriction],
    duration: float,
    until: float,
) -> tuple[float, Phase]:
    """Move for `duration`, to the position `until` or to a switching point: the time and phase."""
    motion, control = train.motion, train.control
    while (
        motion.position >= intervals[motion.interval].end and motion.interval < len(intervals) - 1
    ):
        motion.interval += 1
    interval = intervals[motion.interval]
    ceiling = Ceiling(inf, 0.0, min(interval.end, until))
    if control.supervised:
        line = Ceiling(ceiling_at(interval, motion.position), interval.braking, ceiling.end)
        ceiling = _lower(motion.position, line, _along(control.stop_curve, train, stock, intervals))
        if control.station_curve.at_station:
            calling = _along(control.station_curve, train, stock, intervals)
            ceiling = _lower(motion.position, ceiling, calling)
        if len(restrictions) > 0:
            ceiling = _restricted(train, stock, intervals, restrictions, ceiling)

    excess = motion.speed**2 - ceiling.level
    if motion.speed == 0.0 and (excess >= -TOUCH or not _can_start(train, stock, interval)):
        return _stand(train, stock, interval, duration, excess >= -TOUCH)
    overriding = excess > TOUCH + SNAP * ceiling.level
    if not overriding and excess >= -TOUCH:
        end = _ridable_to(train, stock, interval, ceiling)
        overriding = end < 0.0
        if end > motion.position:
            elapsed = _ride(train, stock, interval, ceiling, duration, end)
            return elapsed, Phase.HOLD if ceiling.braking == 0.0 else Phase.BRAKE
    elapsed = _run_free(train, stock, interval, ceiling, duration, overriding)
    return elapsed, Phase.BRAKE if overriding else Phase.FREE


@rule
def spare_force(train: Train, stock: Stock, interval: Interval, command: float) -> float:
    """By how much a command exceeds what it takes to start the train."""
    here = met(train, interval, train.motion.position)
    opposing = resistance(stock, here, 0.0)
    return wheel_force(stock, here, command, 0.0, opposing) - opposing


@rule
def _can_start(train: Train, stock: Stock, interval: Interval) -> bool:
    return spare_force(train, stock, interval, train.control.command) > STANDSTILL * stock.inertia


@rule
def _stand(
    train: Train, stock: Stock, interval: Interval, duration: float, obstructed: bool
) -> tuple[float, Phase]:
    """Stay at rest: for want of force, or `obstructed` by the ceiling."""
    here = met(train, interval, train.motion.position)
    force = holding_force(stock, here)
    if not obstructed:
        opposing = resistance(stock, here, 0.0)
        force = max(force, wheel_force(stock, here, train.control.command, 0.0, opposing))
    train.totals.impulse += force * duration
    overridden = obstructed and train.controlled and _can_start(train, stock, interval)
    return duration, Phase.HOLD if overridden else Phase.REST


@hot_rule
def _ridable_to(train: Train, stock: Stock, interval: Interval, ceiling: Ceiling) -> float:
    """How far the train stays on the ceiling; -1 if its brakes are too weak for that."""
    motion = train.motion
    here = met(train, interval, motion.position)
    opposing = resistance(stock, here, motion.speed)
    if not train.rating.even_braking:
        available = (
            opposing - wheel_force(stock, here, -inf, motion.speed, opposing)
        ) / stock.inertia
        if ceiling.braking > available + 2.0 * DECELERATION_TOLERANCE:
            return -1.0
    needed = opposing - stock.inertia * ceiling.braking
    headroom = wheel_force(stock, here, train.control.command, motion.speed, opposing) - needed
    if headroom < 0.0:
        return motion.position
    if is_uniform(interval):
        return ceiling.end
    a_metre_on = met(train, interval, motion.position + 1.0)
    climb = resistance(stock, a_metre_on, motion.speed) - opposing
    if climb * (ceiling.end - motion.position) <= headroom:
        return ceiling.end
    return motion.position + headroom / climb if headroom > climb * RESOLUTION else motion.position


@hot_rule
def _ride(
    train: Train, stock: Stock, interval: Interval, ceiling: Ceiling, duration: float, end: float
) -> float:
    """Follow the ceiling towards `end`, in closed form."""
    motion = train.motion
    position, speed, braking = motion.position, sqrt(ceiling.level), ceiling.braking
    if ceiling.level <= TOUCH:  # all but at rest already
        motion.speed = 0.0
        return 0.0
    final = speed
    if braking != 0.0:
        squared = ceiling.level - 2.0 * braking * (end - position)
        final = sqrt(squared) if squared > TOUCH else 0.0
    if 2.0 * (end - position) <= (speed + final) * (duration + 1e-7):
        duration = min(2.0 * (end - position) / (speed + final), duration)
    else:
        final = speed - braking * duration
        end = position + (speed + final) / 2 * duration
    for share, weight in ((0.0, 1 / 6), (0.5, 4 / 6), (1.0, 1 / 6)):  # Simpson's rule
        now = speed - braking * share * duration
        place = position + (speed + now) / 2 * share * duration
        here = met(train, interval, place)
        opposing = resistance(stock, here, now)
        force = opposing - stock.inertia * braking
        if not train.rating.even_braking:  # a piece's mean is a hair over the limit at one end
            force = max(force, wheel_force(stock, here, -inf, now, opposing))
        _account(train, stock, here, force, now, weight * duration)
    motion.position, motion.speed = end, final
    return duration


@hot_rule
def cruise(train: Train, stock: Stock, interval: Interval, duration: float, until: float) -> bool:
    """The commonest step, done quickly: go on holding a limit, if nothing can change that.

    `until` is the nearest place at which something might. Else `move` must take the step.
    """
    motion = train.motion
    speed, end = motion.speed, motion.position + motion.speed * duration
    steady = motion.phase == Phase.HOLD and interval.braking == 0.0 and is_uniform(interval)
    room = until - end - speed * train.policy.reaction
    if not steady or end >= interval.end or room * 2.0 * train.rating.weakest_braking <= speed**2:
        return False
    if speed != interval.limit:
        return False
    here = met(train, interval, interval.origin)
    _account(train, stock, here, resistance(stock, here, speed), speed, duration)
    motion.position = end
    return True


@hot_rule
def _account(
    train: Train, stock: Stock, here: Conditions, force: float, speed: float, duration: float
) -> None:
    train.totals.impulse += force * duration
    energy = electric_power(stock, here, force, speed) * duration
    train.totals.energy += energy
    train.totals.regenerated -= min(energy, 0.0)


@hot_rule
def _slope(
    train: Train, stock: Stock, interval: Interval, command: float, position: float, speed: float
) -> tuple[float, float]:
    """The acceleration and the force at the wheel."""
    here = met(train, interval, position)
    opposing = resistance(stock, here, speed)
    force = wheel_force(stock, here, command, speed, opposing)
    return (force - opposing) / stock.inertia, force


@hot_rule
def _time_to_cover(distance: float, speed: float, acceleration: float) -> float:
    squared = speed**2 + 2.0 * acceleration * distance
    return 2.0 * distance / (speed + sqrt(squared)) if squared > 0.0 else inf


@hot_rule
def _time_to_switch(train: Train, stock: Stock, ceiling: Ceiling, acceleration: float) -> float:
    """When the phase would end if the acceleration stayed as it is."""
    speed, distance = train.motion.speed, ceiling.end - train.motion.position
    gap, closing = ceiling.level - speed**2, 2.0 * (acceleration + ceiling.braking)
    if abs(gap) > TOUCH + (SNAP * ceiling.level if gap < 0.0 else 0.0) and gap * closing > 0.0:
        distance = min(distance, gap / closing)
    time = _time_to_cover(distance, speed, acceleration)
    if acceleration < 0.0:
        time = min(time, -speed / acceleration)
    to_corner = stock.max_power / stock.max_force - speed  # a kink costs Runge-Kutta its order
    if abs(to_corner) > 1e-5 and to_corner * acceleration > 0.0:
        time = min(time, to_corner / acceleration)
    return time


@rule
def _run_free(
    train: Train, stock: Stock, interval: Interval, ceiling: Ceiling, duration: float, above: bool
) -> float:
    """Take one Runge-Kutta step, under full braking if `above` the ceiling, passing no event."""
    motion = train.motion
    command = -inf if above else train.control.command
    x, v1 = motion.position, motion.speed
    a1, f1 = _slope(train, stock, interval, command, x, v1)
    h = min(duration, _time_to_switch(train, stock, ceiling, a1))
    side = -1.0 if above else 1.0
    slack = TOUCH + max(0.0, side * (v1**2 - ceiling.level))
    while True:
        v2 = v1 + h / 2 * a1
        a2, f2 = _slope(train, stock, interval, command, x + h / 2 * v1, v2)
        v3 = v1 + h / 2 * a2
        a3, f3 = _slope(train, stock, interval, command, x + h / 2 * v2, v3)
        v4 = v1 + h * a3
        a4, f4 = _slope(train, stock, interval, command, x + h * v3, v4)
        travel = h / 6 * (v1 + 2 * v2 + 2 * v3 + v4)
        speed = v1 + h / 6 * (a1 + 2 * a2 + 2 * a3 + a4)
        crossed = side * (speed**2 + 2.0 * ceiling.braking * travel - ceiling.level)
        if abs(a1 - a2 - a3 + a4) * h > ROUGHNESS:
            surplus = h / 2
        elif speed < -STANDSTILL:  # from here on, Newton's step back to the event that was passed
            surplus = speed / a4
        elif x + travel > ceiling.end + ARRIVAL:
            surplus = (x + travel - ceiling.end) / speed
        elif crossed > slack:
            surplus = crossed / (2.0 * side * speed * (a4 + ceiling.braking))
        else:
            break
        h -= surplus if 0.0 < surplus < h / 2 else h / 2
    motion.position = x + travel if x + travel < ceiling.end - ARRIVAL else ceiling.end
    motion.speed = speed if speed > STANDSTILL or a4 > 0.0 else 0.0
    here = met(train, interval, x)
    for force, now, weight in ((f1, v1, 1.0), (f2, v2, 2.0), (f3, v3, 2.0), (f4, v4, 1.0)):
        _account(train, stock, here, force, now, weight * h / 6)
    return h


@rule
def following_force(
    train: Train, stock: Stock, intervals: Table[Interval], duration: float
) -> float:
    """The steady force that ends the step on the target's curve.

    An authority that trails a moving train jumps forwards at each step. Driving flat out into each
    new curve would waste energy on alternate traction and braking for no gain in time.
    """
    curve = _along(train.control.stop_curve, train, stock, intervals)
    speed, half = train.motion.speed, curve.braking * duration / 2
    squared = half**2 + curve.level - 2.0 * half * speed
    final = sqrt(max(squared, 0.0)) - half
    if final <= 0.0 or final - speed >= train.rating.top_acceleration * duration:
        return inf
    here = met(
        train, intervals[train.motion.interval], train.motion.position + speed * duration / 2
    )
    force = (
        resistance(stock, here, (speed + final) / 2) + stock.inertia * (final - speed) / duration
    )
    return force / (train.rating.traction_factor if force > 0.0 else train.rating.brake_factor)
