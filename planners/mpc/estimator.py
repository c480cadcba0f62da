"""One Kalman filter for the position, the speed, and how the train differs from its data sheet.

It needs only the measured position and speed, and the commands that were applied. Those go through
a model of the actuators, whose forces enter, per unit of nominal inertia, in

    acceleration = inverse mass * (traction gain * traction - brake gain * brake)
                   - drag * nominal resistance - drift - gravity.

A force sensor is one more measurement, with a gain that is estimated too.
"""

from math import isfinite, nan

from planners.mpc.correction import FORCE_ERROR, correct
from planners.mpc.estimate import (
    BRAKE_DELAY,
    BRAKE_GAIN,
    BRAKE_LAG,
    DRAG,
    DRIFT,
    INVERSE_MASS,
    POSITION,
    PRIOR,
    QUIET,
    SIZE,
    SPEED,
    TRACTION_DELAY,
    TRACTION_GAIN,
    TRACTION_LAG,
    WANDER,
    Estimate,
    Push,
    forget,
    period_of,
)
from planners.mpc.response import Channel, respond, response_time, settle, share_left
from plant.compiled import Table, hot_rule, rule
from plant.physics.conditions import Conditions, Interval, mean_conditions
from plant.physics.dynamics import GRAVITY, Stock, resistance, tractive_effort, wheel_force
from plant.train.sensors import Observed

BALANCE_ERROR = 1e-3  # m/s2
RESPONSE_ERROR = 0.1  # of the response time: by so much, a change of force may be mistimed
UNEVEN = 0.5  # of a change of command, while it has reached only some of the cars
AT_LIMIT = 0.99  # of full traction: such a command was cut by the motors, whose limit then fell


@rule
def estimate_state(
    estimate: Estimate, nominal: Stock, line: Table[Interval], seen: Observed
) -> None:
    """Take in an observation."""
    if not isfinite(seen.position + seen.speed + seen.applied):
        estimate.time = nan
        return
    state, period = estimate.state, period_of(estimate)
    follows = abs(seen.time - estimate.time - period) < period / 2
    start = min(estimate.position, seen.position) if follows else seen.position
    here, unevenness = mean_conditions(line, start, seen.position)
    if follows:
        doubt = _predict(estimate, nominal, here, seen)
        news = min(abs(seen.force - seen.applied), abs(seen.force - estimate.command))
        estimate.senses_force |= seen.speed > 0.0 and news > FORCE_ERROR * nominal.inertia
    else:
        doubt = 0.0
        settle(estimate.response, seen.applied or _steady_force(nominal, here, seen.speed))
    creeps = seen.position > estimate.position and state[SPEED] > 0.0  # for an inexact sensor
    if seen.dwell > 0.0:  # an old speed may not show yet that it stands
        seen.speed, creeps = 0.0, False
    if follows and (
        seen.speed > 0.0 or (creeps and (estimate.noise > QUIET or estimate.speed_age > 0.0))
    ):
        if estimate.position_error > 0.0:
            reach = estimate.position_error
            unevenness = mean_conditions(line, max(0.0, start - reach), seen.position + reach)[1]
        correct(estimate, seen, doubt + GRAVITY * unevenness / 4, seen.force / nominal.inertia)
    else:  # at rest, the brakes hide the balance
        forget(estimate, POSITION, 0.0)
        forget(estimate, SPEED, estimate.noise * (seen.speed > 0.0))
        state[POSITION], state[SPEED] = seen.position, seen.speed
    _take_lags(estimate, estimate.response.traction, TRACTION_LAG, TRACTION_DELAY)
    _take_lags(estimate, estimate.response.brake, BRAKE_LAG, BRAKE_DELAY)
    estimate.time, estimate.position, estimate.speed = seen.time, seen.position, seen.speed
    estimate.applied = seen.applied


@rule
def _take_lags(estimate: Estimate, channel: Channel, lag: int, delay: int) -> None:
    """Give a channel its new lag and dead time, and the force that it would have with those.

    The force is far from linear in them, so one that has just moved is no surer than the move.
    """
    slower, later = estimate.state[lag] - channel.lag, estimate.state[delay] - channel.delay
    channel.force = max(channel.force + channel.by_lag * slower + channel.by_delay * later, 0.0)
    channel.lag, channel.delay = estimate.state[lag], estimate.state[delay]
    for row, moved in ((lag, slower), (delay, later)):
        variance = estimate.covariance[row, row]
        estimate.covariance[row, row] = max(min(variance + moved**2, PRIOR[row] ** 2), variance)


@rule
def _steady_force(nominal: Stock, here: Conditions, speed: float) -> float:
    """Give the force of a train that is first seen: it holds its speed, or it is held."""
    opposing = resistance(nominal, here, speed)
    steady = opposing if speed > 0.0 else min(0.0, opposing - nominal.davis_a)
    return wheel_force(nominal, here, steady, speed, opposing)


@hot_rule
def _pushed(push: Push, rate: float, duration: float) -> Push:
    gained = rate * duration
    return Push(push.speed + gained, push.position + (push.speed + gained / 2) * duration)


@hot_rule
def _note_effect(estimate: Estimate, row: int, push: Push, factor: float) -> None:
    estimate.on_speed[row], estimate.on_position[row] = factor * push.speed, factor * push.position


@rule
def _predict(estimate: Estimate, nominal: Stock, here: Conditions, seen: Observed) -> float:
    """Run the model over the last step. Give the standard deviation of its acceleration."""
    state, response, per_inertia = estimate.state, estimate.response, 1.0 / nominal.inertia
    pulls, brakes, inverse_mass = state[TRACTION_GAIN], state[BRAKE_GAIN], state[INVERSE_MASS]
    gravity = nominal.mass * GRAVITY * here.grade * per_inertia
    running = resistance(nominal, here, state[SPEED]) + resistance(nominal, here, seen.speed)
    running += 4.0 * resistance(nominal, here, (state[SPEED] + seen.speed) / 2)  # Simpson's rule
    running = running / 6 * per_inertia - gravity
    load = state[DRAG] * running + state[DRIFT] + gravity
    command = seen.applied
    if command >= AT_LIMIT * tractive_effort(nominal, seen.speed):
        command = max(command, estimate.command)
    pull = brake = slow_pull = slow_brake = late_pull = late_brake = time = Push(0.0, 0.0)
    motion, rate = Push(state[SPEED], state[POSITION]), estimate.accelerations[response.latest]
    for _ in range(estimate.cycles):
        traction, braking = respond(response, nominal.controls, command)
        halfway = max(motion.speed + rate * response.cycle / 2, 0.0)
        most = here.supply * tractive_effort(nominal, halfway)
        pulling, free = min(traction.force, most), AT_LIMIT * traction.force <= most
        rate = inverse_mass * (pulls * pulling - brakes * braking.force) * per_inertia - load
        moves = min(response.cycle, motion.speed / -rate) if rate < 0.0 else response.cycle
        pull, brake = _pushed(pull, pulling, moves), _pushed(brake, braking.force, moves)
        slow_pull = _pushed(slow_pull, traction.by_lag * free, moves)
        late_pull = _pushed(late_pull, traction.by_delay * free, moves)
        slow_brake = _pushed(slow_brake, braking.by_lag, moves)
        late_brake = _pushed(late_brake, braking.by_delay, moves)
        time, motion = _pushed(time, 1.0, moves), _pushed(motion, rate, moves)
        estimate.accelerations[response.latest] = rate * moves / response.cycle
    straight = (state[SPEED] + motion.speed) / 2 * period_of(estimate)
    estimate.bulge = motion.position - state[POSITION] - straight
    state[POSITION], state[SPEED] = motion.position, max(motion.speed, 0.0)
    net = Push(
        pulls * pull.speed - brakes * brake.speed, pulls * pull.position - brakes * brake.position
    )
    _note_effect(estimate, POSITION, Push(0.0, 1.0), 1.0)
    _note_effect(estimate, SPEED, Push(1.0, time.speed), 1.0)
    _note_effect(estimate, INVERSE_MASS, net, per_inertia)
    _note_effect(estimate, DRAG, time, -running)
    _note_effect(estimate, DRIFT, time, -1.0)
    _note_effect(estimate, TRACTION_GAIN, pull, inverse_mass * per_inertia)
    _note_effect(estimate, BRAKE_GAIN, brake, -inverse_mass * per_inertia)
    _note_effect(estimate, TRACTION_LAG, slow_pull, inverse_mass * pulls * per_inertia)
    _note_effect(estimate, BRAKE_LAG, slow_brake, -inverse_mass * brakes * per_inertia)
    _note_effect(estimate, TRACTION_DELAY, late_pull, inverse_mass * pulls * per_inertia)
    _note_effect(estimate, BRAKE_DELAY, late_brake, -inverse_mass * brakes * per_inertia)
    _carry_covariance(estimate)
    force = net.speed * per_inertia / period_of(estimate)
    change, estimate.force = abs(force - estimate.force), force
    doubt = BALANCE_ERROR + RESPONSE_ERROR * response_time(response) * change / period_of(estimate)
    estimate.unsettled *= share_left(estimate.spread, period_of(estimate))
    estimate.unsettled += abs(seen.applied - estimate.applied) * per_inertia
    doubt += UNEVEN * min(estimate.spread, 1.0) * estimate.unsettled
    wheels = nominal.driven_share if force > 0.0 else nominal.braked_share
    sure = estimate.sure_adhesion * GRAVITY * wheels * nominal.mass * per_inertia
    doubt += max(abs(force) * max(inverse_mass, 1.0) + change - sure, 0.0)  # the wheels may slip
    if seen.overridden or time.speed < period_of(estimate) - response.cycle / 2:
        doubt += change + abs(force)  # ATP changed the command, or it stood, within the step
    return doubt


@rule
def _carry_covariance(estimate: Estimate) -> None:
    """Only the position and the speed depend on other states, so only their rows change."""
    covariance, shared = estimate.covariance, estimate.shared
    for column in range(SIZE):
        position = speed = 0.0
        for row in range(SIZE):
            position += estimate.on_position[row] * covariance[row, column]
            speed += estimate.on_speed[row] * covariance[row, column]
        covariance[POSITION, column], covariance[SPEED, column] = position, speed
    shared[0] = shared[1] = shared[2] = 0.0
    for column in range(SIZE):
        shared[0] += covariance[POSITION, column] * estimate.on_position[column]
        shared[1] += covariance[POSITION, column] * estimate.on_speed[column]
        shared[2] += covariance[SPEED, column] * estimate.on_speed[column]
    for row in range(INVERSE_MASS, SIZE):
        covariance[row, POSITION] = covariance[POSITION, row]
        covariance[row, SPEED] = covariance[SPEED, row]
        covariance[row, row] += WANDER[row] ** 2 * period_of(estimate)
    covariance[POSITION, POSITION], covariance[SPEED, SPEED] = shared[0], shared[2]
    covariance[POSITION, SPEED] = covariance[SPEED, POSITION] = shared[1]
