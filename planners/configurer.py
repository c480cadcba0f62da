"""The continuous cellular-automaton configurer (Zhou et al., section 3): the MPC's setpoints.

The paper's rule: take the highest next speed at which the distance to the target, d_t, still covers
the reference distance d_r, the step's travel plus the braking distance d_b. Here d_b comes from the
braking curves of the estimated train, swept anew each step, so the binding one of all limits, the
stop and the authority is found at once. Near a stop, `approach_speed` takes the place of d_m.
"""

from math import floor, sqrt
from typing import NamedTuple

import numpy as np

from planners.problem import Problem, Stage, acceleration_range, predict, set_limits
from plant.compiled import Record, Table, hot_rule, rule
from plant.dynamics import GRAVITY, KMH, Stock, braking_effort, full_deceleration
from plant.envelope import SLIGHTEST_BRAKING, sweep, weakest_deceleration
from plant.track import (
    FAR,
    Interval,
    Steps,
    ceiling_at,
    grade_at,
    locate,
    lowest,
    mean_grade,
    profile,
)

STANDOFF = 0.02  # m: stop this far short, so that a small error does not pass the authority
JERK_SHARE = 0.95  # of the jerk limit is planned for; the rest corrects errors
SWELL = 0.03 * KMH  # overspeed within a step that is not worth a lower setpoint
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
    lowest_grade: float  # on the route


class Configurer(NamedTuple):
    approach: Approach
    model: Stock  # the estimated train
    cautious: Stock  # the same with a share of its brakes in reserve
    profile: Table[Interval]
    pieces: Table[Interval]  # room for the braking curves


@rule
def lead(stock: Stock, speed: float, period: float) -> float:
    """How far before a limit it must be reached, so that a whole step ends there."""
    hardest = min(stock.deceleration, braking_effort(stock, 0.0) / stock.inertia + 0.5)
    return speed * period + hardest * period**2 / 8


def planning_profile(stock: Stock, limits: Steps, grades: Steps, period: float) -> Table[Interval]:
    """The route with limits that a force held for a whole step can keep.

    Each limit begins a step early. Where a climb steepens, such a force is too great at first and
    the speed swells within the step, so the limit there is lower by that much.
    """
    line = profile(limits, grades, stock.length)
    start, end, limit, slope = (line[name] for name in ("start", "end", "limit", "grade_slope"))
    before = np.r_[line["grade"][0], (line["grade"] + slope * (end - start))[:-1]]
    jump = np.maximum(line["grade"] - before, 0.0) * GRAVITY * period / 4
    ramp = np.maximum(slope, 0.0) * np.minimum(limit * period / 2, end - start) * GRAVITY * period / 4
    lower = jump + ramp > SWELL
    until = np.where(ramp > 0.0, end, start + 0.01)[lower]
    speeds = np.r_[limits.values, np.maximum(limit - jump - ramp + SWELL, limit / 2)[lower]]
    starts = np.r_[limits.starts, start[lower]] - lead(stock, speeds, period)  # type: ignore[arg-type]
    return profile(lowest(starts, np.r_[limits.starts[1:], FAR, until], speeds), grades, stock.length)


@rule
def set_target(configurer: Configurer, position: float, speed: float) -> None:
    """Aim to be no faster than `speed` at `position`."""
    approach, stock, line = configurer.approach, configurer.cautious, configurer.profile
    period, jerk_step = approach.period, JERK_SHARE * approach.jerk_step
    approach.target = position - (lead(stock, speed, period) if speed > 0.0 else STANDOFF)
    approach.target_speed = speed
    braking = full_deceleration(stock, 0.0, grade_at(line[locate(line, position)], position))
    approach.braking = braking = max(braking, SLIGHTEST_BRAKING)
    distance, reached, deceleration = 0.0, 0.0, jerk_step
    while deceleration < braking:
        distance += (reached + deceleration * period / 2) * period
        reached += deceleration * period
        deceleration += jerk_step
    approach.flare_distance, approach.flare_speed = distance, reached


@hot_rule
def approach_speed(approach: Approach, distance: float) -> float:
    """The highest speed from which whole steps end at rest exactly `distance` on.

    Backwards from the stop, the deceleration grows by the jerk limit each step until it is the
    planned one. Between two such states the speed is linear in distance, and so feasible too.
    """
    period, covered, speed = approach.period, 0.0, 0.0
    if distance >= approach.flare_distance > 0.0 or (distance > 0.0 and approach.flare_speed == 0.0):
        gain = approach.braking * period
        smooth = approach.flare_speed**2 + 2 * approach.braking * (distance - approach.flare_distance)
        speed = approach.flare_speed + gain * floor((sqrt(smooth) - approach.flare_speed) / gain)
        covered = approach.flare_distance + (speed**2 - approach.flare_speed**2) / (2 * approach.braking)
    else:
        gain = increment = JERK_SHARE * approach.jerk_step * period
        while covered + (speed + gain / 2) * period < distance:
            covered, speed, gain = covered + (speed + gain / 2) * period, speed + gain, gain + increment
    return speed + gain * (distance - covered) / ((speed + gain / 2) * period)


@rule
def _headroom(
    configurer: Configurer, row: int, position: float, speed: float, acceleration: float
) -> float:
    """d_t - d_r, as a speed: the least room below the curves while easing into the brakes."""
    approach, pieces = configurer.approach, configurer.pieces
    least = FAR
    while True:
        final = max(0.0, speed + acceleration * approach.period)
        position, speed = position + (speed + final) / 2 * approach.period, final
        allowed = pieces[row].limit
        while position >= pieces[row].end and row < len(pieces) - 1:
            row += 1
            allowed = min(allowed, pieces[row].limit)
        piece = pieces[row]
        allowed = min(allowed, sqrt(max(0.0, ceiling_at(piece, min(position, piece.end)))))
        if approach.target_speed == 0.0:
            allowed = min(allowed, approach_speed(approach, approach.target - position))
        least = min(least, allowed - speed)
        acceleration -= JERK_SHARE * approach.jerk_step
        planned = full_deceleration(configurer.cautious, speed, grade_at(piece, position))
        if acceleration <= -planned or speed == 0.0:
            return least


@rule
def _boldest(
    configurer: Configurer, row: int, position: float, speed: float, low: float, high: float
) -> float:
    """The highest acceleration in a range that leaves headroom, else the lowest (Illinois rule)."""
    over = _headroom(configurer, row, position, speed, high)
    if over >= -PRECISION or low >= high:
        return high
    under = _headroom(configurer, row, position, speed, low)
    side, room = 0, under
    for _ in range(40):
        if room <= PRECISION:
            break
        trial = low + (high - low) * under / (under - over)
        value = _headroom(configurer, row, position, speed, trial)
        if value >= -PRECISION:
            low, under, room, over, side = trial, value, value, over / 2 if side > 0 else over, 1
        else:
            high, over, under, side = trial, value, under / 2 if side < 0 else under, -1
    return low


@rule
def configure(
    configurer: Configurer, problem: Problem, stages: Table[Stage], origin: float
) -> bool:
    """Write the setpoints and limits of each step from `origin` on. False if room ran out."""
    approach, model, period = configurer.approach, configurer.model, problem.period
    position, speed, previous = origin, problem.speed, problem.acceleration
    row = _sweep_ahead(configurer, origin, speed, len(stages))
    if row < 0:
        return False
    for stage in stages:
        while position >= configurer.pieces[row].end and row < len(configurer.pieces) - 1:
            row += 1
        expected = predict(problem, position, speed, previous)[0]
        set_limits(problem, stage, model, speed, mean_grade(configurer.profile, position, expected)[0])
        low, high = acceleration_range(problem, stage, speed)
        low = max(low, -speed / period)
        high = min(high, max(low, previous + approach.jerk_step))
        acceleration = _boldest(configurer, row, position, speed, low, high)

        expected = predict(problem, position, speed, acceleration)[0]
        set_limits(problem, stage, model, speed, mean_grade(configurer.profile, position, expected)[0])
        low, high = acceleration_range(problem, stage, speed)
        acceleration = min(max(acceleration, low), high)
        change = abs(acceleration - previous)  # comfort yields to safety and to the force limits
        stage.jerk_step = approach.jerk_step if change <= approach.jerk_step + 1e-9 else 1.1 * change
        position, speed = predict(problem, position, speed, max(acceleration, -speed / period))
        speed, previous = max(speed, 0.0), acceleration
        stage.position, stage.speed = position - origin, speed
    return True


@rule
def _sweep_ahead(configurer: Configurer, position: float, speed: float, steps: int) -> int:
    """Sweep the braking curves as far as they can matter within the horizon."""
    approach, stock = configurer.approach, configurer.cautious
    top = max(speed, stock.max_speed)
    easing = 3.0 / approach.jerk_step + 2.0
    reach = top * (steps + easing) * approach.period
    reach += top**2 / (2.0 * weakest_deceleration(stock, approach.lowest_grade))
    stretch = (position, max(position, min(position + reach, approach.target)))
    target = (approach.target, approach.target_speed)
    if approach.target_speed > 0.0:
        stretch = (position, position + reach)
    return sweep(stock, configurer.profile, stretch, target, configurer.pieces)
