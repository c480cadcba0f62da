"""The guard: all of basic ATP on an imperfect train, and the last resort beneath ETCS.

Each cycle it predicts the worst that can follow if the driver's command holds for that cycle and
the brake is ordered after it. The command passes only if that braking keeps every target. So at
each moment the train is on a course that has been found safe.

The prediction runs the actuators on from their state, at the highest speed and the furthest place
that the sensors allow, on the lowest grade in that interval, and with the least braking assumed.
"""

from math import inf
from typing import Annotated, NamedTuple

from plant.compiled import Floats, Record, Table, rule
from plant.physics.dynamics import GRAVITY, Stock, resistance, wheel_force
from plant.physics.speed_steps import least_between
from plant.physics.track import Interval, grade_at, locate
from plant.protection.targets import Targets
from plant.train.actuator import MEMORY, Actuator, EmergencyBrake, actuate, lagged, respond
from plant.train.journey import INSTANT

SETTLED = 0.995  # of the full brake: from here on, a prediction takes longer steps
SPEED_STEP = 0.02  # of the speed: those steps' most
LONGEST_STEP = 100.0  # m
MOST_STEPS = 100_000  # a braking that has not ended by then is not safe


class Guard(Record):
    model: Actuator  # the actuators as disclosed, fed with the same commands
    emergency: EmergencyBrake
    etcs: bool  # then it keeps only the end of authority, and counts on the emergency brake
    noise: float  # as disclosed
    share: float  # of any braking force, that it counts on
    adhesion: float
    tolerance: float  # above a limit
    full_brake: float  # the force that an intervention commands: all that any place can need
    lowest_grade: float  # on the route
    speed_bound: float  # that the last cycle's forces leave for this one
    # A train of cars: the actuators' force reaches each within `spread` cycles, and cylinders lag
    spread: int
    fill_lag: float
    release_lag: float  # the least
    cylinder: float  # the least braking that is on
    forces: Annotated[Floats, (float, MEMORY)]  # the actuators' last, in the ring of their commands


class Bound(NamedTuple):
    """The worst that the sensors allow."""

    front: float
    spread: float  # how far behind that the head may be
    speed: float


class Stretch(NamedTuple):
    """A movement at a steady acceleration."""

    start: float
    speed: float
    end: float
    final: float


@rule
def bound_of(guard: Guard, position: float, error: float, speed: float) -> Bound:
    """The forces so far bound the speed too, mostly far more closely than one noisy reading."""
    noise = guard.noise if speed > 0.0 else 0.0
    highest = min(max(guard.speed_bound, speed - noise), speed + noise)
    return Bound(position + error, 2.0 * error, highest)


@rule
def worst_acceleration(
    guard: Guard, stock: Stock, force: float, slow: float, fast: float, grade: float
) -> float:
    """The highest between two speeds, with `force` from the actuators."""
    opposing = resistance(stock, slow, grade)
    if force > 0.0:
        return (wheel_force(stock, force, slow, opposing) - opposing) / stock.inertia
    braking = _counted(guard, stock, -wheel_force(stock, force, fast, opposing))
    return -(braking + opposing) / stock.inertia


@rule
def _counted(guard: Guard, stock: Stock, braking: float) -> float:
    return min(braking * guard.share, guard.adhesion * stock.braked_share * stock.mass * GRAVITY)


@rule
def _acceleration(
    guard: Guard, stock: Stock, force: float, waited: float, slow: float, fast: float, grade: float
) -> float:
    """The same, when an emergency brake was ordered `waited` seconds before the cycle's end."""
    emergency = guard.emergency
    if waited > emergency.build_up + INSTANT:
        braking = stock.inertia * least_between(emergency.deceleration, slow, fast)
        retarding = _counted(guard, stock, braking) + resistance(stock, slow, grade)
        service = worst_acceleration(guard, stock, -inf, slow, fast, grade)
        return min(service, -retarding / stock.inertia)
    force = min(force, 0.0) if waited > emergency.cut_off + INSTANT else force
    return worst_acceleration(guard, stock, force, slow, fast, grade)


@rule
def _lowest_grade(grades: Table[Interval], start: float, end: float) -> float:
    lowest, row = inf, locate(grades, start)
    while True:
        interval = grades[row]
        first, last = max(start, interval.start), min(max(end, 0.0), interval.end)
        lowest, row = min(lowest, min(grade_at(interval, first), grade_at(interval, last))), row + 1
        if end <= interval.end or row == len(grades):
            return lowest


@rule
def _over(
    guard: Guard,
    stock: Stock,
    grades: Table[Interval],
    bound: Bound,
    force: float,
    waited: float,
    duration: float,
) -> Stretch:
    """The worst movement in `duration`, each force at whichever speed makes it worse."""
    front, speed = bound.front, bound.speed
    gain = max(0.0, _acceleration(guard, stock, force, waited, speed, speed, guard.lowest_grade))
    fast = speed + gain * duration
    grade = _lowest_grade(grades, front - bound.spread, front + fast * duration)
    final = speed + duration * _acceleration(guard, stock, force, waited, speed, speed, grade)
    slow, fast = max(0.0, min(speed, final)), max(speed, final)
    rate = _acceleration(guard, stock, force, waited, slow, fast, grade)
    if speed + rate * duration <= 0.0:
        return Stretch(
            front, speed, front + (speed**2 / (-2.0 * rate) if speed > 0.0 else 0.0), 0.0
        )
    return Stretch(
        front, speed, front + (speed + rate * duration / 2) * duration, speed + rate * duration
    )


@rule
def _exceeds(stretch: Stretch, start: float, end: float, limit: float) -> bool:
    """Whether a movement is faster than `limit` anywhere from `start` to `end`."""
    if stretch.end < start or stretch.start > end:
        return False
    at = min(end, stretch.end) if stretch.final > stretch.speed else max(start, stretch.start)
    share = (at - stretch.start) / (stretch.end - stretch.start)
    return stretch.speed**2 + share * (stretch.final**2 - stretch.speed**2) > limit**2


@rule
def _breaks(
    guard: Guard, targets: Targets, stretch: Stretch, spread: float, tolerance: float
) -> bool:
    """Each limit holds from where the head may have reached it until it has surely left it."""
    if stretch.end <= stretch.start:
        return False
    if stretch.end > targets.clear_to:
        return True
    if guard.etcs:
        return False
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
def _highest_under_way(guard: Guard) -> float:
    """Of the forces that may yet have to reach some car."""
    highest = -inf
    for age in range(guard.spread):
        highest = max(highest, guard.forces[(guard.model.latest - age) % MEMORY])
    return highest


@rule
def _at_the_cars(guard: Guard, highest: float, cylinder: float) -> tuple[float, float]:
    """The least braking after a cycle, and the worst force in it."""
    wanted = max(-highest, 0.0)
    lag = guard.fill_lag if wanted > cylinder else guard.release_lag
    cylinder, mean = lagged(cylinder, wanted, lag, guard.model.cycle)
    return cylinder, max(highest, 0.0) - mean


@rule
def is_safe(
    guard: Guard, stock: Stock, targets: Targets, bound: Bound, command: float, tolerance: float
) -> bool:
    """Whether the brake, ordered after one cycle of `command`, would still keep every target."""
    model, cycle = guard.model, guard.model.cycle
    traction, brake, force = model.traction, model.brake, 0.0
    dead_time, settled = max(model.traction_delay, model.brake_delay), False
    front, spread, speed = bound
    highest, cylinder, behind = _highest_under_way(guard), guard.cylinder, 0
    for ahead in range(MOST_STEPS):
        if (ahead - 1) * cycle >= dead_time and behind < guard.spread:
            behind += 1  # the last car has yet to hear of the braking
        elif not settled:
            traction, brake, force = respond(
                model, ahead - behind, command, -guard.full_brake, traction, brake
            )
            highest = max(highest, force) if behind < guard.spread else force
        if guard.spread > 0 and not settled:
            cylinder, force = _at_the_cars(guard, highest, cylinder)
        waited = ahead * cycle if guard.etcs else 0.0
        falling = (ahead - 1 - guard.spread) * cycle >= dead_time  # now the braking only grows
        duration = cycle
        if falling:
            rate = -_acceleration(guard, stock, force, waited, 0.0, speed, guard.lowest_grade)
            if rate > 0.0:  # the rest in one stretch, which mostly decides
                rest = Stretch(front, speed, front + speed**2 / (2.0 * rate), 0.0)
                if not _breaks(guard, targets, rest, spread, tolerance):
                    return True
            built_up = not guard.etcs or waited > guard.emergency.build_up + INSTANT
            settled = built_up and (guard.etcs or force <= -SETTLED * guard.full_brake)
            if settled and speed > 0.0:
                duration = max(cycle, min(SPEED_STEP * speed, LONGEST_STEP / speed))
        stretch = _over(
            guard, stock, targets.grades, Bound(front, spread, speed), force, waited, duration
        )
        if _breaks(guard, targets, stretch, spread, tolerance):
            return False
        gone = targets.clear_to == inf and front - spread > targets.end
        if gone or (falling and stretch.final == 0.0):
            return True
        front, speed = stretch.end, stretch.final
    return False


@rule
def observe(guard: Guard, stock: Stock, targets: Targets, bound: Bound, command: float) -> None:
    """Follow the command that the actuators get in this cycle."""
    highest, force = _highest_under_way(guard), actuate(guard.model, command)
    if guard.spread > 0:
        guard.forces[guard.model.latest] = force
        guard.cylinder, force = _at_the_cars(guard, max(highest, force), guard.cylinder)
    guard.speed_bound = _over(
        guard, stock, targets.grades, bound, force, 0.0, guard.model.cycle
    ).final
