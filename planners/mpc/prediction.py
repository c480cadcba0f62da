"""The MPC's model: where the guess takes the train, and how each stage answers a change of it.

A stage's states are the position, the speed and the two actuators' forces, and its input is the
command. Forces are per unit of inertia.
"""

from math import ceil, inf
from typing import NamedTuple

from planners.configurer.rules import Approach, Configurer
from planners.mpc.ato import Ato, Memory, Phase, Setpoint, gain_for, lateness
from planners.mpc.response import lag_towards, share_left
from planners.mpc.riccati import TERMS, Stage
from plant.compiled import Table, hot_rule, rule
from plant.physics.conditions import Conditions, Interval, known_at, locate, mean_conditions
from plant.physics.dynamics import GRAVITY, Controls, Stock, resistance, wheel_force
from plant.train.state import INSTANT

POSITION, SPEED, TRACTION, BRAKE, COMMAND = range(5)
NEAR = 1.0  # m: a predicted train that comes to rest this near its target stays there
SPAN_RESPONSES = 4.0  # the horizon lasts at least this many times the train's lateness,
SWING = 3.0  # and the time for this change of force at the jerk limit, in m/s2,
SHORTEST_SPAN = 2.0  # and so many seconds more


class Shares(NamedTuple):
    """These shares of an actuator's first force are in its last, in the speed and in the way."""

    force: float
    speed: float
    position: float


@hot_rule
def shares_of(lag: float, duration: float) -> Shares:
    left, ratio = share_left(lag, duration), lag / duration
    speed = ratio * (1.0 - left)
    return Shares(left, speed, 2.0 * ratio * (1.0 - speed))


@hot_rule
def sure_grip(memory: Memory, model: Stock) -> float:
    """Give the braking that the worst rail which ATP allows for would take."""
    return memory.policy.assumes.adhesion * GRAVITY * model.mass * model.braked_share


@hot_rule
def is_near(approach: Approach, position: float) -> bool:
    return approach.target_speed == 0.0 and approach.target - position <= NEAR


@hot_rule
def row_at(line: Table[Interval], row: int, position: float) -> int:
    """Find the interval that holds a position, from `row` on."""
    while position >= line[row].end and row < len(line) - 1:
        row += 1
    return row


@rule
def lay_out(memory: Memory, controls: Controls, setpoints: Table[Setpoint], period: float) -> None:
    """A stage lasts a step, or a notch's hold. Where that is too short, the later half grow."""
    count, least = len(setpoints) - 1, max(ceil(controls.hold / period - INSTANT), 1)
    span = SPAN_RESPONSES * lateness(memory.estimate, controls)
    span += SWING / memory.options.jerk + SHORTEST_SPAN
    extra, added = max(ceil(span / period - INSTANT) - count * least, 0), 0
    for row in range(1, count + 1):
        due = extra * max(row - count // 2, 0) ** 2 // (count - count // 2) ** 2 if extra else 0
        setpoints[row].duration = (least + due - added) * period
        setpoints[row].time, added = setpoints[row - 1].time + setpoints[row].duration, due


@rule
def move_on(stages: Table[Stage], setpoints: Table[Setpoint], elapsed: float) -> None:
    """The next guess is the last solution, moved on in time (Zhou et al., section 4.4, step 3)."""
    for row in range(len(stages) - 1):
        setpoint = setpoints[row + 1]
        share = min(elapsed / setpoint.duration, 1.0)
        setpoint.command += share * (setpoints[row + 2].command - setpoint.command)
        if share > 0.5:
            for term in range(TERMS):
                stages[row].side[term] = stages[row + 1].side[term]


@rule
def roll_out(ato: Ato, configurer: Configurer) -> None:
    """Follow the setpoints' commands, and write each stage's effects."""
    memory, line, setpoints = ato.memory, configurer.profile, ato.setpoints
    brake, row = memory.estimate.response.brake, locate(line, setpoints[0].position)
    duration, brake_lag = 0.0, inf
    pull = hold = Shares(0.0, 0.0, 0.0)
    for k in range(len(ato.programme.stages)):
        stage, before, after = ato.programme.stages[k], setpoints[k], setpoints[k + 1]
        after.phase = Phase.RUNS.value if before.speed > 0.0 else Phase.STARTS.value
        if before.phase >= Phase.HALTS:
            after.phase = Phase.STANDS.value
        lag = memory.brake_lag - brake.lag + lag_towards(brake, -before.brake, -after.command)
        if after.duration != duration or lag != brake_lag:
            duration, brake_lag = after.duration, lag
            pull, hold = shares_of(memory.traction_lag, duration), shares_of(brake_lag, duration)
        row = row_at(line, row, before.position)
        here, speed = _on_the_way(line, row, before, after, pull if after.command > 0.0 else hold)
        _survey(memory, configurer, here, speed, after)
        _move(stage, before, after, pull, hold, duration * (after.phase != Phase.STANDS))
        _follow_command(stage, before, after, pull, hold)
        if after.speed <= 0.0:
            _rest(configurer.approach, stage, before, after, (memory.traction_lag, brake_lag))
        elif after.phase == Phase.STARTS:  # it stood, where the formula has it roll back
            rate = max(after.traction + after.brake - after.load, after.speed / duration)
            after.position = max(after.position, before.position + after.speed**2 / (2.0 * rate))


@hot_rule
def _on_the_way(
    line: Table[Interval], row: int, before: Setpoint, after: Setpoint, own: Shares
) -> tuple[Conditions, float]:
    """Give a stage's mean conditions and speed, as the last stage's load suggests them."""
    force = after.command + own.speed * (before.traction + before.brake - after.command)
    rate, duration = force - before.load, after.duration
    mean = max(before.speed + rate * duration / 2, before.speed / 2)
    end = before.position + mean * (min(duration, before.speed / -rate) if rate < 0.0 else duration)
    if end <= line[row].end:
        return known_at(line[row], (before.position + end) / 2), mean
    return mean_conditions(line, before.position, end)[0], mean


@hot_rule
def _survey(
    memory: Memory, configurer: Configurer, here: Conditions, speed: float, setpoint: Setpoint
) -> None:
    """Write a stage's resistance and force limits, and hold its command to those.

    Half of the brakes' reserve is left out, so that a plan does not count on all of it.
    """
    model, estimate, per_inertia = configurer.model, memory.estimate, 1.0 / configurer.model.inertia
    opposing = resistance(model, here, speed)
    setpoint.load = opposing * per_inertia
    high = wheel_force(model, here, memory.options.most_traction, speed, opposing)
    setpoint.most = setpoint.high = high * per_inertia * gain_for(estimate, 1.0)
    gain = min(gain_for(estimate, -1.0), memory.policy.assumes.braking)
    low = gain * wheel_force(model, here, -inf, speed, opposing)
    low = max(low, -sure_grip(memory, model)) * per_inertia
    net = max(min(setpoint.load, 0.0) - low, 0.0)
    setpoint.low = low + net * (1.0 - configurer.policy.share) / 2
    if setpoint.phase == Phase.STARTS:  # from here on, more force gives more speed
        setpoint.command = max(setpoint.command, setpoint.load)
    setpoint.command = min(max(setpoint.command, setpoint.low), setpoint.high)


@hot_rule
def _added(
    stage: Stage, state: int, before: Setpoint, after: Setpoint, shares: tuple[float, float]
) -> float:
    """Write the forces' effects on the speed or the position, as shares of a steady force's.

    Give the mean acceleration that counts for it. The command is for the actuator of its sign.
    """
    traction, brake = shares
    own = 1.0 - (traction if after.command > 0.0 else brake)
    whole = stage.effects[SPEED, POSITION]
    whole *= whole / 2 if state == POSITION else 1.0
    stage.effects[TRACTION, state], stage.effects[BRAKE, state] = traction * whole, brake * whole
    stage.effects[COMMAND, state] = own * whole
    return traction * before.traction + brake * before.brake + own * after.command - after.load


@hot_rule
def _move(
    stage: Stage, before: Setpoint, after: Setpoint, pull: Shares, hold: Shares, time: float
) -> None:
    stage.effects[POSITION, POSITION] = stage.effects[SPEED, SPEED] = 1.0
    stage.effects[SPEED, POSITION] = time
    rate = _added(stage, POSITION, before, after, (pull.position, hold.position))
    after.position = before.position + (before.speed + rate * time / 2) * time
    after.speed = (
        before.speed + _added(stage, SPEED, before, after, (pull.speed, hold.speed)) * time
    )


@hot_rule
def _follow_command(
    stage: Stage, before: Setpoint, after: Setpoint, pull: Shares, hold: Shares
) -> None:
    pulls, effects = after.command > 0.0, stage.effects
    effects[TRACTION, TRACTION], effects[BRAKE, BRAKE] = pull.force, hold.force
    effects[COMMAND, TRACTION] = (1.0 - pull.force) * pulls
    effects[COMMAND, BRAKE] = (1.0 - hold.force) * (not pulls)
    after.traction = pull.force * before.traction + effects[COMMAND, TRACTION] * after.command
    after.brake = hold.force * before.brake + effects[COMMAND, BRAKE] * after.command


@rule
def _rest(
    approach: Approach, stage: Stage, before: Setpoint, after: Setpoint, lags: tuple[float, float]
) -> None:
    """A train never rolls back. At its target it stays; elsewhere, more force would move it on."""
    rests_at, time = before.position, after.duration
    if after.phase == Phase.RUNS:
        rests_at += before.speed**2 / (before.speed - after.speed) * time / 2
        if is_near(approach, rests_at):
            for _ in range(2):  # the rule of false position finds the moment
                time *= before.speed / max(before.speed - after.speed, before.speed / 2)
                _move(
                    stage, before, after, shares_of(lags[0], time), shares_of(lags[1], time), time
                )
            after.phase, rests_at = Phase.HALTS.value, after.position
            # The place is far from linear in the braking, so one solve may only halve that.
            after.high = min(after.high, max(after.command, (after.command + after.load) / 2))
    after.position, after.speed = rests_at, 0.0
    if after.phase >= Phase.HALTS:
        for variable in range(COMMAND + 1):
            stage.effects[variable, SPEED] = 0.0
