"""Rolls the configurer's rule out over the horizon: each stage's setpoints and constraints."""

from math import inf
from typing import NamedTuple

from planners.configurer.following import following_acceleration
from planners.configurer.rules import (
    JERK_SHARE,
    Configurer,
    allowed_speed,
    headroom,
    highest_acceleration,
    sweep_ahead,
    timetable_acceleration,
)
from planners.mpc.problem import Problem, Stage, gain, holding
from planners.trajectory.timekeeping import node_after
from plant.compiled import Table, hot_rule, rule
from plant.physics.conditions import Conditions, Interval, known_at, locate, mean_conditions
from plant.physics.dynamics import resistance, wheel_force

STOP_WEIGHT = 30.0  # on the setpoint at which the train comes to rest
STANDING = 0.05  # m/s2 of braking that keeps it there
WHOLE_STOP = 0.998  # of a step: a stop that ran a hair over would cost another
LAST_INCH = 0.015  # m: a train that has reached its target stops within this


class Situation(NamedTuple):
    """What the roll-out starts from, beside the problem's speed and acceleration."""

    position: float
    dwell: float
    settled: float  # m: at rest this near its target, the train stays
    slack: float  # m/s by which an imperfect train may be over its setpoints' curves
    probe: float  # the force that the first step should come down to, if any
    traction_gain: float
    brake_gain: float
    span: float  # s: stages that begin later are not needed, once the train has moved


class Reach(NamedTuple):
    """What a step can do: its limits on the command, and on the acceleration."""

    load: float
    brake: float
    traction: float
    low: float
    high: float


@hot_rule
def _met(line: Table[Interval], row: int, start: float, end: float) -> Conditions:
    if end <= line[row].end:
        return known_at(line[row], (start + end) / 2)
    return mean_conditions(line, start, end)[0]


@hot_rule
def _reach(
    configurer: Configurer,
    problem: Problem,
    stage: Stage,
    now: Situation,
    speed: float,
    here: Conditions,
) -> Reach:
    model, per_inertia = configurer.model, 1.0 / configurer.model.inertia
    opposing = resistance(model, here, speed)
    load = opposing * per_inertia - holding(problem, 0.0, speed)
    brake = wheel_force(model, here, -inf, speed, opposing) * per_inertia
    traction = wheel_force(model, here, inf, speed, opposing) * per_inertia
    command = traction * now.traction_gain
    high = max(brake, min(traction, stage.committed + stage.traction_reach * command))
    low = min(high, brake * now.brake_gain)  # at once: the solver must begin that in time
    per_force, held = 1.0 / gain(problem, speed, problem.period), opposing * per_inertia
    return Reach(
        load, brake * now.brake_gain, command, (low - held) * per_force, (high - held) * per_force
    )


@hot_rule
def _acceleration(
    configurer: Configurer,
    row: int,
    position: float,
    speed: float,
    previous: float,
    reach: Reach,
    wanted: float,
    slack: float,
) -> float:
    """Comfort yields to safety, and the timetable to both."""
    approach = configurer.approach
    halting = -speed / approach.period
    short = max(approach.target - position, LAST_INCH)
    if approach.target_speed == 0.0 and short < speed * approach.period / 2 - LAST_INCH / 3:
        return -(speed**2) / (2.0 * short)  # within the step
    low = max(reach.low, halting)
    gentle = max(low, previous - JERK_SHARE * approach.jerk_step)
    high = max(low, min(min(reach.high, previous + approach.jerk_step), max(gentle, wanted)))
    if (
        slack > 0.0
        and gentle < high
        and headroom(configurer, row, position, speed, gentle) > -slack
    ):
        low = gentle
    return highest_acceleration(configurer, row, position, speed, low, high)


@rule
def configure(
    configurer: Configurer, problem: Problem, stages: Table[Stage], now: Situation
) -> int:
    """Write the setpoints and constraints. Gives the stages that it wrote: none if room ran out."""
    approach, keeper, line, pieces = (
        configurer.approach,
        configurer.keeper,
        configurer.profile,
        configurer.pieces,
    )
    position, speed, previous, period = (
        now.position,
        problem.speed,
        problem.acceleration,
        problem.period,
    )
    steps = 0
    for stage in stages:
        steps += stage.steps
    row, here, node = (
        sweep_ahead(configurer, position, speed, steps),
        locate(line, position),
        keeper.timing.first + 1,
    )
    if row < 0:
        return 0
    dwell, probe, stopped, mean_before = now.dwell, now.probe, False, previous
    following, count = configurer.following, 0
    for stage in stages:
        if now.dwell - dwell > now.span and position > now.position:
            break
        first_speed, first_row, moving, load, arrived = speed, row, 0.0, 0.0, stopped
        for step in range(stage.steps):
            while position >= line[here].end and here < len(line) - 1:
                here += 1
            expected = _met(
                line, here, position, position + max(0.0, speed + previous * period / 2) * period
            )
            reach, acceleration, share = (
                _reach(configurer, problem, stage, now, speed, expected),
                0.0,
                0.0,
            )
            if dwell <= 1e-9 and not stopped:
                per_force = 1.0 / gain(problem, speed, period)
                coasting = -holding(problem, reach.load, speed) * per_force
                wanted, probe = coasting + probe * per_force, inf
                if following.trails or following.spaced or following.wishes:
                    state = (now.dwell - dwell, position, speed)
                    wanted = min(
                        wanted,
                        following_acceleration(
                            following, configurer.cautious, configurer.policy, line, period, state
                        ),
                    )
                if position + speed * period < keeper.timing.until and not following.wishes:
                    node = node_after(keeper, node, position + speed * period / 2)
                    wanted = min(
                        wanted, timetable_acceleration(configurer, node, position, speed, coasting)
                    )
                acceleration = _acceleration(
                    configurer, row, position, speed, previous, reach, wanted, now.slack
                )
                met = _met(
                    line,
                    here,
                    position,
                    position + max(speed / 4, speed + acceleration * period / 2) * period,
                )
                if met != expected:
                    reach = _reach(configurer, problem, stage, now, speed, met)
                acceleration = min(max(acceleration, reach.low), reach.high)
                share = 1.0
                if speed + acceleration * period <= 1e-9 and acceleration < 0.0:
                    acceleration = max(acceleration / WHOLE_STOP, reach.low)
                    share = min(1.0, -speed / (acceleration * period))
            if step == 0:
                stage.low, stage.high = reach.brake, reach.traction
            final = max(0.0, speed + acceleration * share * period)
            position += (speed + final) / 2 * share * period
            speed, previous, dwell = (
                final if final > 1e-9 else 0.0,
                acceleration * share,
                dwell - period,
            )
            moving, load = moving + share, load + reach.load
            stopped = (
                speed == 0.0
                and approach.target_speed == 0.0
                and approach.target - position <= now.settled
            )
            while position >= pieces[row].end and row < len(pieces) - 1:
                row += 1
        stage.position, stage.speed, count = position - now.position, speed, count + 1
        stage.moving, stage.load = moving / stage.steps, load / stage.steps
        stage.weight = (STOP_WEIGHT if stopped and stage.steps == 1 else moving) * (moving > 0.0)
        mean = (speed - first_speed) / stage.duration
        jerk = abs(mean - mean_before) / stage.spacing
        stage.jerk = (
            approach.jerk_step / period
            if jerk * period <= approach.jerk_step + 1e-9
            else 1.1 * jerk
        )
        held, mean_before = holding(problem, stage.load, first_speed), mean
        if stopped and (arrived or moving < 0.99):  # traction could only start it again
            stage.high = min(stage.high, 0.0)
        stage.holding = max(held - STANDING, stage.low) if arrived else inf
        stage.feed_forward = min(0.0, held - 2.0 * STANDING)
        stage.ceiling, stage.ceiling_slope = inf, 0.0
        if moving > 0.0:
            stage.feed_forward = (
                held + gain(problem, first_speed, moving * period) * mean / stage.moving
            )
            allowed = allowed_speed(configurer, first_row, position)[0]
            if allowed < pieces[row].limit:
                near = approach.target - position <= approach.zone
                braking = approach.braking if near else pieces[row].braking
                stage.ceiling_slope = braking / max(allowed, 1.0)
            stage.ceiling = (
                max(allowed, speed) + stage.ceiling_slope * stage.position + now.slack / 4
            )
    if now.probe < inf:
        stages[0].high = max(stages[0].low, stages[0].feed_forward)
    return count
