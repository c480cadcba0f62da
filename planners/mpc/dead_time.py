"""Runs the train on with the commands already given, so that the MPC's stages have no delay.

The dead time is that of the actuator which the first command is for. Whatever longer the other
would take is added to its lag.
"""

from math import ceil
from typing import NamedTuple

from planners.configurer.rules import Configurer
from planners.mpc.ato import Ato, Memory, Phase, Setpoint, gain_for
from planners.mpc.prediction import is_near, row_at, shares_of, sure_grip
from planners.mpc.response import Channel, Response, given, lag_towards
from plant.compiled import hot_rule, rule
from plant.physics.conditions import known_at, locate, mean_conditions
from plant.physics.dynamics import resistance, tractive_effort
from plant.train.sensors import Observed
from plant.train.state import INSTANT

ALIKE = 0.05  # s: dead times that differ by less are not worth posing the problem again for,
SLIGHT = 0.02  # m/s2: nor is a command that is smaller


class Pending(NamedTuple):
    """The last command passes from `begins` to `ends` seconds from now, and nothing after that."""

    command: float
    begins: float
    ends: float


class State(NamedTuple):
    """The two forces are as the actuators have them: positive, and in newtons."""

    position: float
    speed: float
    traction: float
    brake: float


@rule
def has_wrong_delay(memory: Memory, command: float) -> bool:
    """Say whether a first command is for the other actuator than the problem was posed for."""
    return memory.delays_differ and memory.pulls != (command > 0.0) and abs(command) > SLIGHT


@rule
def run_over_dead_time(ato: Ato, configurer: Configurer, seen: Observed) -> None:
    """Write the first setpoint: the train when the first command takes hold."""
    memory, controls, period = ato.memory, ato.nominal.controls, configurer.approach.period
    response = memory.estimate.response
    held = max(memory.handle.moved + controls.hold - seen.time, 0.0)
    held = period * ceil(held / period - INSTANT)
    pulls_in = _takes_hold(response, response.traction, controls.changeover, held)
    brakes_in = _takes_hold(response, response.brake, controls.changeover, held)
    delay = pulls_in if memory.pulls else brakes_in
    memory.delays_differ = abs(pulls_in - brakes_in) > ALIKE
    memory.traction_lag = response.traction.lag + max(pulls_in - delay, 0.0)
    memory.brake_lag = response.brake.lag + max(brakes_in - delay, 0.0)
    pause = (controls.changeover - response.idle) * (seen.applied * response.side < 0.0)
    pending = Pending(seen.applied, pause, held)
    state = _run_on(memory, configurer, seen, pending, delay)
    state = _with_the_rest(memory, configurer.model.inertia, state, pending, delay)
    start = ato.setpoints[0]
    start.time, start.duration = delay, period
    _write(start, memory, configurer, state)
    halts = state.speed == 0.0 < seen.speed and is_near(configurer.approach, state.position)
    start.phase = Phase.HALTS.value if halts else Phase.RUNS.value


@rule
def _takes_hold(response: Response, channel: Channel, changeover: float, held: float) -> float:
    """Give the time until a new command could reach a channel."""
    if response.side * channel.sign >= 0.0:
        return held + channel.delay
    waits = held + changeover if response.idle == 0.0 else max(changeover - response.idle, held)
    return waits + channel.delay


@hot_rule
def _arriving(response: Response, channel: Channel, pending: Pending, time: float) -> float:
    """Give the command that reaches a channel so many seconds from now."""
    sent = time - channel.delay
    if sent < 0.0:
        return max(channel.sign * given(response, -sent), 0.0)
    return max(channel.sign * pending.command, 0.0) * (pending.begins <= sent < pending.ends)


@hot_rule
def _lagged(channel: Channel, force: float, wanted: float, duration: float) -> tuple[float, float]:
    """Give a channel's force after a while, and its mean."""
    shares = shares_of(lag_towards(channel, force, wanted), duration)
    return wanted + (force - wanted) * shares.force, wanted + (force - wanted) * shares.speed


@rule
def _run_on(
    memory: Memory, configurer: Configurer, seen: Observed, pending: Pending, delay: float
) -> State:
    """Follow the train in pieces of a cycle, of which the first is the odd one."""
    response, model, line = memory.estimate.response, configurer.model, configurer.profile
    traction, brake, grip = response.traction, response.brake, sure_grip(memory, model)
    pulls, brakes = gain_for(memory.estimate, 1.0), gain_for(memory.estimate, -1.0)
    position, speed, pull, hold = seen.position, seen.speed, traction.force, brake.force
    row, time = locate(line, position), 0.0
    for left in range(ceil(delay / response.cycle - INSTANT) - 1, -1, -1):
        piece = delay - left * response.cycle - time
        middle, time = time + piece / 2, time + piece
        wanted = _arriving(response, traction, pending, middle)
        pull, pulling = _lagged(traction, pull, wanted, piece)
        hold, holding = _lagged(brake, hold, _arriving(response, brake, pending, middle), piece)
        row = row_at(line, row, position + speed * piece / 2)
        here = known_at(line[row], position + speed * piece / 2)
        force = pulls * min(pulling, here.supply * tractive_effort(model, speed))
        force -= brakes * min(holding, grip) + resistance(model, here, speed)
        rate = force / model.inertia * (middle > seen.dwell)
        moves = min(piece, speed / -rate) if rate < 0.0 else piece
        position += (speed + rate * moves / 2) * moves
        speed = speed + rate * moves if moves == piece else 0.0
    return State(position, speed, pull, min(hold, grip))


@rule
def _still_to_come(
    response: Response, channel: Channel, pending: Pending, start: float
) -> tuple[float, float]:
    """Give the impulse of the commands that reach a channel after `start`, and its first moment."""
    impulse, moment, time = 0.0, 0.0, start
    while time < channel.delay + pending.ends - INSTANT:
        piece = min(response.cycle, channel.delay + pending.ends - time)
        added = _arriving(response, channel, pending, time + piece / 2) * piece
        impulse, moment = impulse + added, moment + added * (time + piece / 2 - start)
        time += piece
    return impulse, moment


@rule
def _with_the_rest(
    memory: Memory, inertia: float, state: State, pending: Pending, delay: float
) -> State:
    """Take as done what the slower actuator has yet to hear of, with the same effect in the end.

    Its force is scaled so that it has its own impulse with the longer lag.
    """
    response, (position, speed, pull, hold) = memory.estimate.response, state
    if speed > 0.0:
        pulls, brakes = gain_for(memory.estimate, 1.0), gain_for(memory.estimate, -1.0)
        pulled = _still_to_come(response, response.traction, pending, delay)
        braked = _still_to_come(response, response.brake, pending, delay)
        speed = max(speed + (pulls * pulled[0] - brakes * braked[0]) / inertia, speed / 2)
        position -= (pulls * pulled[1] - brakes * braked[1]) / inertia
    if memory.traction_lag > response.traction.lag + ALIKE:
        pull *= response.traction.lag / memory.traction_lag
    if memory.brake_lag > response.brake.lag + ALIKE:
        hold *= response.brake.lag / memory.brake_lag
    return State(position, speed, pull, hold)


@rule
def _write(start: Setpoint, memory: Memory, configurer: Configurer, state: State) -> None:
    """Its traction and its load are those of the step before, as the jerk needs them."""
    estimate, model, period = memory.estimate, configurer.model, configurer.approach.period
    came = max(state.position - state.speed * period, 0.0)
    here = mean_conditions(configurer.profile, came, state.position)[0]
    mean = max(state.speed - estimate.accelerations[estimate.response.latest] * period / 2, 0.0)
    traction = min(state.traction, here.supply * tractive_effort(model, mean))
    start.position, start.speed = state.position, state.speed
    start.traction = gain_for(estimate, 1.0) * traction / model.inertia
    start.brake = -gain_for(estimate, -1.0) * state.brake / model.inertia
    start.load = resistance(model, here, mean) / model.inertia
