"""The control laws of the classic drivers, compiled. `drivers` says what each is."""

from enum import IntEnum
from math import floor, nan
from typing import NamedTuple

from planners.cab import Need
from planners.configurer.rules import Configurer
from planners.interface import forces_at
from plant.compiled import Bundle, Floats, Link, Record, Table, call, kernel, rule
from plant.physics.conditions import Conditions, Interval
from plant.physics.dynamics import GRAVITY, KMH, Stock, rescale, resistance
from plant.train.sensors import Observed

HOLDING = 0.3  # m/s2 of braking that keeps a train at its stop
LEVEL = Conditions()
WEIGHED = 3.0  # m/s gained under hard traction, from which a driver trusts its feel for the mass
UNFELT = 0.02  # of the mass: it feels no less than this, and its curves allow for as much more
HEAVIEST = 1.5  # a train that seems heavier has weak traction instead
NEAR = 0.3  # m


class Law(IntEnum):
    BANG_BANG = 0
    PROPORTIONAL = 1
    NOTCH = 2
    PID = 3
    FULL_THROTTLE = 4  # from here on, they have no target
    RANDOM = 5


class Tuning(Record):
    """Each law's options, and its memory."""

    law: int
    step: float
    response: float
    dead_band: float
    band: float
    notches: float
    recovery: float
    gain: float
    integral: float
    derivative: float
    total: float  # of the errors
    error: float  # the last; NaN after a rest
    until: float  # the random driver holds
    share: float  # this much of full traction or braking
    drawn: int
    impulse: float  # of the traction beyond the running resistance, while it pulled hard,
    momentum: float  # and what that would have taken the nominal train
    last_speed: float


class Driver(Bundle):
    configurer: Configurer
    tuning: Tuning
    stock: Table[Stock]
    profile: Table[Interval]
    draws: Floats  # pairs of a time and a share
    find_target: Link


class Task(NamedTuple):
    speed: float
    target: float
    feed: float  # the force that would keep a train on its target
    low: float  # the force limits
    high: float
    inertia: float


@rule
def _bang_bang(tuning: Tuning, task: Task) -> float:
    coming = (task.high - task.feed) / task.inertia * (tuning.step + tuning.response)
    return task.high if task.speed + coming <= task.target or task.speed == 0.0 else task.low


@rule
def _proportional(tuning: Tuning, task: Task) -> float:
    speed, target, feed, low, high, inertia = task
    error = target - speed
    error -= min(min(max(error, 0.0), tuning.dead_band), target / 4)
    steepest = inertia / (tuning.step + 2 * tuning.response)  # any more would swing
    span = max(high - feed, high / 4) if error > 0.0 else feed - low + high / 2
    return feed + error * min(span / tuning.band, steepest)


@rule
def _notch(tuning: Tuning, task: Task) -> float:
    speed, target, feed, _, high, inertia = task
    quickest = tuning.step + 2 * tuning.response
    braking = feed + inertia * (target - speed) / quickest
    if braking < 0.0 or speed > target - min(tuning.band, target / 4) or high <= 0.0:
        return min(braking, 0.0)
    wanted = min(braking, feed + inertia * (target - speed) / max(tuning.recovery, quickest))
    return high * max(floor(wanted / high * tuning.notches), int(speed == 0.0)) / tuning.notches


@rule
def _pid(tuning: Tuning, task: Task) -> float:
    error, slope = task.target - task.speed, 0.0
    if tuning.error == tuning.error:
        slope = min(max((error - tuning.error) / tuning.step, -1.0), 1.0)
    correction = error + tuning.total / tuning.integral + tuning.derivative * slope
    force = task.feed + task.inertia * tuning.gain * correction
    if (
        task.low < force < task.high and abs(error) < 1 * KMH
    ):  # only near the target, or it overshoots
        tuning.total += error * tuning.step
    tuning.error = error
    return force


@rule
def _rests(seen: Observed) -> bool:
    stopping = (seen.authority_speed if seen.authority < seen.stop else seen.stop_speed) == 0.0
    near = min(seen.authority, seen.stop) - seen.position < NEAR and seen.speed < NEAR
    return seen.dwell > 0.0 or (stopping and near)


@rule
def _weigh(driver: Driver, seen: Observed, high: float, holding: float) -> float:
    """Feel the train's mass as it pulls away, and brake for that. Give its factor."""
    tuning, configurer, nominal = driver.tuning, driver.configurer, driver.stock[0]
    if seen.force > high / 2 > 0.0 and tuning.last_speed > 0.0 and not seen.overridden:
        mean = (seen.speed + tuning.last_speed) / 2
        running = resistance(nominal, LEVEL, mean)
        slope = holding - resistance(nominal, LEVEL, seen.speed)
        tuning.impulse += (seen.force - running) * tuning.step
        tuning.momentum += nominal.inertia * (seen.speed - tuning.last_speed) + slope * tuning.step
    tuning.last_speed, factor = seen.speed, 1.0
    if tuning.momentum > WEIGHED * nominal.inertia:
        factor = min(max(tuning.impulse / tuning.momentum - UNFELT, 1.0), HEAVIEST)
    rescale(configurer.cautious, nominal, factor + UNFELT * 2 * (factor > 1.0), 1.0)
    return factor + UNFELT * (factor > 1.0)


@rule
def _follow_target(
    driver: Driver, seen: Observed, low: float, high: float, holding: float
) -> float:
    tuning, approach = driver.tuning, driver.configurer.approach
    factor = _weigh(driver, seen, high, holding)
    inertia, low = (
        factor * driver.stock[0].inertia,
        factor * low,
    )  # the train clips what is too much
    if _rests(seen):
        tuning.total, tuning.error = 0.0, nan
        return max(low, min(0.0, holding) - HOLDING * inertia)
    acceleration = approach.acceleration
    if seen.speed == 0.0:  # it must set off, though beneath a braking curve
        acceleration = max(acceleration, 0.0)
    task = Task(seen.speed, approach.speed, holding + inertia * acceleration, low, high, inertia)
    if tuning.law == Law.BANG_BANG:
        force = _bang_bang(tuning, task)
    elif tuning.law == Law.PROPORTIONAL:
        force = _proportional(tuning, task)
    else:
        force = _notch(tuning, task) if tuning.law == Law.NOTCH else _pid(tuning, task)
    return min(max(force, low), high)


@kernel
def drive(driver: Driver) -> int:
    """Leave the force on the desk, or give a need."""
    tuning, desk = driver.tuning, driver.configurer.cab.desk
    low, high, holding = forces_at(
        driver.stock, driver.profile, desk.seen.position, desk.seen.speed
    )
    if tuning.law == Law.FULL_THROTTLE:
        desk.force = driver.stock[0].mass * GRAVITY
    elif tuning.law == Law.RANDOM:
        if desk.seen.time >= tuning.until:
            if tuning.drawn == len(driver.draws):
                return Need.DRAWS.value
            tuning.until = desk.seen.time + driver.draws[tuning.drawn]
            tuning.share, tuning.drawn = min(1.0, driver.draws[tuning.drawn + 1]), tuning.drawn + 2
        desk.force = tuning.share * (high if tuning.share > 0.0 else -low)
    else:
        need = call(driver.find_target, driver.configurer)
        if need != Need.NOTHING:
            return need
        desk.force = _follow_target(driver, desk.seen, low, high, holding)
    return Need.NOTHING.value
