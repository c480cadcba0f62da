"""The guard: whether a command is safe for a train that does not act at once on its true state.

It predicts the worst that can follow if the command holds for one cycle and the brake is ordered
after it. Until that brake is on, the train must keep every target. From there it must be under the
ceiling, which is the very one that the mover keeps a perfect train under. So the less late and
uncertain a train is, the less the two differ.

The prediction runs the actuators on from their state, from the highest speed and the furthest place
that the sensors allow, under the worst conditions of any place that they allow.
"""

from math import ceil, inf
from typing import Annotated, NamedTuple

from plant.compiled import Floats, Record, Table, rule
from plant.physics.braking import SAG_TOLERANCE, steady_distance
from plant.physics.conditions import (
    Influences,
    Interval,
    ceiling_at,
    conditions_at,
    is_uniform,
    locate,
)
from plant.physics.dynamics import Stock, resistance, wheel_force
from plant.protection.targets import Targets
from plant.train.actuator import MEMORY, Actuator, Orders, actuate, lagged, respond, settle
from plant.train.motion import aim, curve_at
from plant.train.sensors import Reading
from plant.train.state import INSTANT, Curve, Train

SETTLED = 0.005  # m/s: once the brakes' lag can cost no more speed than this, they count as on
LOOK_AGAIN = 4.0  # the ceiling is asked again each time that this cost has fallen by such a factor
TAIL_FACTOR = 2.0  # on that cost, since drag takes more off a speed that is gained early
CURVE_ERROR = 1e-4  # of a squared speed: what the pieces of a curve can add up to being wrong by
SAG_SHARE = 0.02  # of a squared speed: near a stop, the pieces are short and sag by less than this
MOST_CYCLES = 100_000  # a braking that is not on by then is not safe


class Guard(Record):
    model: Actuator  # the actuators as disclosed, fed with the same commands
    etcs: bool  # then it keeps only the end of authority, and counts on the emergency brake
    build_up: float  # s until the emergency brake is on
    cut_off: float  # and until it has cut the traction off
    pulling: Influences  # the worst for a train under traction
    braking: Influences  # and under the service brake
    speed_error: float  # the bound that it is told of
    speed_step: float
    speed_age: float  # cycles
    full_brake: float  # the force that ATP can command: all that any place can need
    top_acceleration: float
    speed_bound: float  # that the last cycle's forces leave for this one
    acted: Annotated[Floats, (float, MEMORY)]  # a ring: the worst force of each cycle
    leaving: Curve  # to the speed at the end of authority
    stopping: Curve
    # A train of cars: the actuators' force reaches each within `spread` cycles, and cylinders lag
    spread: int
    fill_lag: float
    release_lag: float  # the least
    cylinder: float  # the least braking that is on
    cars_stand_below: float  # a car that stands is held, so the forces do not bound such a speed
    forces: Annotated[Floats, (float, MEMORY)]  # the actuators' last, in the ring of their commands


class Bound(NamedTuple):
    """This is the worst that the sensors allow."""

    front: float
    spread: float  # how far behind that the head may be
    speed: float


class Stretch(NamedTuple):
    """This is a movement at a steady acceleration."""

    start: float
    speed: float
    end: float
    final: float


@rule
def bound_of(guard: Guard, stock: Stock, ground: Table[Interval], reading: Reading) -> Bound:
    """Bring an old speed up to date. The forces so far mostly bound it better than one reading."""
    error = guard.speed_error if reading.speed > 0.0 else min(guard.speed_error, guard.speed_step)
    front, spread = reading.position + reading.error, 2.0 * reading.error
    speed, age, cycle = reading.speed + error, guard.speed_age, guard.model.cycle
    # A reading from within a cycle lies on a line through that whole cycle, so all of it counts.
    swing = (guard.top_acceleration + guard.full_brake / stock.inertia) * cycle
    covered = (speed + swing * ceil(age)) * ceil(age) * cycle
    for older in range(ceil(age) - 1, -1, -1):
        force, span = guard.acted[(guard.model.latest - older) % MEMORY], front - spread - covered
        speeds = (max(speed - swing, 0.0), speed + swing)
        rate = _highest_acceleration(guard, stock, ground, (span, front), force, speeds)
        rate = max(rate, 0.0) if speed < guard.cars_stand_below else rate
        speed = max(speed + rate * min(age - older, 1.0) * cycle, 0.0)
    return Bound(front, spread, min(max(guard.speed_bound, speed - 2.0 * error), speed))


@rule
def _acceleration_at(
    guard: Guard,
    stock: Stock,
    interval: Interval,
    position: float,
    force: float,
    speeds: tuple[float, float],
) -> float:
    slow, fast = speeds
    if force > 0.0:
        here = conditions_at(interval, position, guard.pulling)
    else:
        here = conditions_at(interval, position, guard.braking)
    opposing = resistance(stock, here, slow)
    at_wheel = wheel_force(stock, here, force, slow if force > 0.0 else fast, opposing)
    return (at_wheel - opposing) / stock.inertia


@rule
def _highest_acceleration(
    guard: Guard,
    stock: Stock,
    ground: Table[Interval],
    span: tuple[float, float],
    force: float,
    speeds: tuple[float, float],
) -> float:
    """Find the highest between two places and two speeds, with `force` from the actuators."""
    highest = -inf
    for row in range(locate(ground, span[0]), len(ground)):
        interval = ground[row]
        first = max(span[0], interval.start)
        highest = max(highest, _acceleration_at(guard, stock, interval, first, force, speeds))
        if not is_uniform(interval):
            last = min(max(span[1], first), interval.end)
            highest = max(highest, _acceleration_at(guard, stock, interval, last, force, speeds))
        if span[1] <= interval.end:
            break
    return highest


@rule
def _over(
    guard: Guard, stock: Stock, ground: Table[Interval], bound: Bound, force: float, duration: float
) -> Stretch:
    """Give the worst movement in `duration`, each force at whichever speed makes it worse."""
    front, spread, speed = bound
    span = (front - spread, front + (speed + guard.top_acceleration * duration) * duration)
    rate = _highest_acceleration(guard, stock, ground, span, force, (speed, speed))
    final = max(speed + rate * duration, 0.0)
    speeds = (min(speed, final), max(speed, final))
    rate = _highest_acceleration(guard, stock, ground, span, force, speeds)
    final = speed + rate * duration
    if final > 0.0:
        return Stretch(front, speed, front + (speed + final) / 2 * duration, final)
    way = steady_distance(speed, -rate) if speed > 0.0 else 0.0
    return Stretch(front, speed, front + way, 0.0)


@rule
def _exceeds(stretch: Stretch, start: float, end: float, limit: float) -> bool:
    """Say whether a movement is faster than `limit` anywhere from `start` to `end`."""
    if stretch.end < start or stretch.start > end:
        return False
    at = min(end, stretch.end) if stretch.final > stretch.speed else max(start, stretch.start)
    share = (at - stretch.start) / (stretch.end - stretch.start)
    return stretch.speed**2 + share * (stretch.final**2 - stretch.speed**2) > limit**2


@rule
def _breaks(guard: Guard, train: Train, targets: Targets, stretch: Stretch, spread: float) -> bool:
    """Each limit holds from where the head may have reached it until it has surely left it."""
    if stretch.end <= stretch.start:
        return False
    if stretch.end > targets.clear_to:
        return True
    if guard.etcs:
        return False
    tolerance = train.rating.tolerance
    leaving = targets.end_speed + tolerance if targets.end_speed > 0.0 else inf
    broken = _exceeds(stretch, targets.end, targets.end + spread, leaving)
    for row in range(locate(targets.limits, stretch.start - spread), len(targets.limits)):
        limit = targets.limits[row]
        if limit.start > min(stretch.end, targets.end):
            break
        start = limit.start if row > 0 else -inf
        broken |= _exceeds(stretch, start, limit.end + spread, limit.limit + tolerance)
    for each in targets.restrictions:
        broken |= _exceeds(stretch, each.start, each.end + spread, each.speed + tolerance)
    return broken


@rule
def _is_over_curve(
    curve: Curve,
    train: Train,
    stock: Stock,
    targets: Targets,
    bound: Bound,
    target: tuple[float, float],
) -> bool:
    """Say whether the train is too fast for a target: a place, and the most speed from there on."""
    place, speed = target
    slowing = (bound.speed**2 - speed**2) / (2.0 * train.rating.ceiling_braking)
    if bound.speed <= speed or slowing + bound.speed * train.policy.reaction <= place - bound.front:
        return False
    aim(curve, place, speed)
    level = curve_at(curve, train, stock, targets.ceiling, bound.front).level
    if not train.rating.even_curves:
        level = level * (1.0 - CURVE_ERROR) - min(2.0 * SAG_TOLERANCE, SAG_SHARE * level)
    return bound.speed**2 > level


@rule
def _is_over_ceiling(
    guard: Guard, train: Train, stock: Stock, targets: Targets, bound: Bound
) -> bool:
    """Say whether the full brake, were it on now, would break a target from any possible place."""
    if _is_over_curve(guard.stopping, train, stock, targets, bound, (targets.clear_to, 0.0)):
        return True
    rear, tolerance = bound.front - bound.spread, train.rating.tolerance
    if guard.etcs or rear > targets.end:
        return False
    for piece in targets.ceiling[locate(targets.ceiling, rear) :]:
        if piece.start > min(bound.front, targets.end):
            break
        lowest_at = min(bound.front, piece.end) if piece.braking > 0.0 else max(rear, piece.start)
        if bound.speed**2 > ceiling_at(piece, lowest_at):
            return True
    for each in targets.restrictions:
        target = (each.start, each.speed + tolerance)
        if rear < each.end and _is_over_curve(each.curve, train, stock, targets, bound, target):
            return True
    target = (targets.end, targets.end_speed + tolerance)
    return targets.end_speed > 0.0 and _is_over_curve(
        guard.leaving, train, stock, targets, bound, target
    )


@rule
def _highest_under_way(guard: Guard) -> float:
    """Find the highest of the forces that may yet have to reach some car."""
    highest = -inf
    for age in range(guard.spread):
        highest = max(highest, guard.forces[(guard.model.latest - age) % MEMORY])
    return highest


@rule
def _at_the_cars(guard: Guard, highest: float, cylinder: float) -> tuple[float, float]:
    """Give the least braking after a cycle, and the worst force in it."""
    wanted = max(-highest, 0.0)
    lag = guard.fill_lag if wanted > cylinder else guard.release_lag
    cylinder, mean = lagged(cylinder, wanted, lag, guard.model.cycle)
    return cylinder, max(highest, 0.0) - mean


@rule
def _cost_of_lags(guard: Guard, stock: Stock, traction: float, brake: float) -> float:
    """Bound the speed that forces which only fade towards the full brake can still add."""
    model = guard.model
    pulls = traction * guard.pulling.traction * (model.traction_lag + guard.fill_lag)
    lacks = max(guard.full_brake - brake, 0.0) * (model.brake_lag + guard.fill_lag)
    return TAIL_FACTOR * (pulls + lacks) / stock.inertia


@rule
def is_safe(
    guard: Guard, train: Train, stock: Stock, targets: Targets, bound: Bound, orders: Orders
) -> bool:
    """Say whether one cycle of a command, and then the brake, would keep every target."""
    model, cycle = guard.model, guard.model.cycle
    traction, brake, cylinder = model.traction, model.brake, guard.cylinder
    heard = 1 + ceil(orders.pause) + ceil(max(model.traction_delay, model.brake_delay) / cycle)
    highest, last_cost = _highest_under_way(guard), inf
    for ahead in range(MOST_CYCLES):
        falling = ahead >= heard + guard.spread  # from here on, the braking only grows
        if guard.etcs and ahead * cycle > guard.build_up + INSTANT:
            return not _is_over_ceiling(guard, train, stock, targets, bound)
        if falling and not guard.etcs:
            on = min(brake, cylinder) if guard.spread > 0 else brake
            cost = _cost_of_lags(guard, stock, traction, on)
            if cost <= max(last_cost / LOOK_AGAIN, SETTLED):
                faster = Bound(bound.front, bound.spread, bound.speed + cost)
                if not _is_over_ceiling(guard, train, stock, targets, faster):
                    return True
                if cost <= SETTLED or _is_over_ceiling(guard, train, stock, targets, bound):
                    return False
                last_cost = cost
        if ahead < heard or falling:  # in between, the last car has yet to hear of the braking
            given = ahead - guard.spread if falling else ahead
            traction, brake, force = respond(model, given, orders, traction, brake)
            highest = force if falling or guard.spread == 0 else max(highest, force)
        force = highest
        if guard.spread > 0:
            cylinder, force = _at_the_cars(guard, highest, cylinder)
        if guard.etcs and ahead * cycle > guard.cut_off + INSTANT:
            force = min(force, 0.0)
        stretch = _over(guard, stock, targets.ground, bound, force, cycle)
        if _breaks(guard, train, targets, stretch, bound.spread):
            return False
        gone = targets.clear_to == inf and bound.front - bound.spread > targets.end
        if gone or (falling and stretch.final == 0.0):
            return True
        bound = Bound(stretch.end, bound.spread, stretch.final)
    return False


@rule
def follow(
    guard: Guard, stock: Stock, ground: Table[Interval], bound: Bound, command: float
) -> None:
    """Take in the command that the actuators get in this cycle."""
    highest, force = _highest_under_way(guard), actuate(guard.model, command)
    if guard.spread > 0:
        guard.forces[guard.model.latest] = force
        guard.cylinder, force = _at_the_cars(guard, max(highest, force), guard.cylinder)
    guard.acted[guard.model.latest] = force
    guard.speed_bound = _over(guard, stock, ground, bound, force, guard.model.cycle).final
    if bound.speed < guard.cars_stand_below:
        guard.speed_bound = inf


@rule
def begin_with(guard: Guard, force: float) -> None:
    """Make it as if `force` had always been commanded."""
    settle(guard.model, force)
    guard.cylinder = max(-force, 0.0)
    for row in range(MEMORY):
        guard.forces[row] = guard.acted[row] = force
