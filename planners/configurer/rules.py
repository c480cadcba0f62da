"""The continuous cellular-automaton configurer (Zhou et al., section 3): the MPC's setpoints.

The paper's rule: take the highest next speed at which the distance to the target, d_t, still covers
the reference distance d_r, the step's travel plus the braking distance d_b. Here d_b comes from the
braking curves of the estimated train, swept anew each step, so the binding one of all limits, the
stop and the authority is found at once. Near a stop, `approach_speed` takes the place of d_m.
"""

from math import floor, sqrt
from typing import NamedTuple

import numpy as np

from planners.trajectory.grid import SLOWEST_PLAN
from plant.compiled import Floats, Record, Table, hot_rule, rule
from plant.physics.dynamics import GRAVITY, KMH, Stock, braking_effort, full_deceleration
from plant.physics.envelope import (
    SLIGHTEST_BRAKING,
    Targets,
    deceleration_at,
    sweep,
    weakest_deceleration,
)
from plant.physics.track import (
    FAR,
    Interval,
    Route,
    Steps,
    ceiling_at,
    driving_profile,
    grade_at,
    heights,
    lowest,
    mean_grade,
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
    allowance: float  # by which whole steps and the flare lengthen the braking
    zone: float  # within this of a stop, `approach_speed` rules
    restriction: float
    restriction_speed: float
    cap: float
    speed_factor: float  # a factor on the reference's speeds
    lowest_grade: float  # on the route


class Configurer(NamedTuple):
    approach: Approach
    model: Stock  # the estimated train
    cautious: Stock  # the same with a share of its brakes in reserve
    profile: Table[Interval]
    pieces: Table[Interval]  # room for the braking curves
    reference: Floats  # a plan to keep to, as rows of positions and squared speeds; may be empty


@rule
def hardest_braking(stock: Stock) -> float:
    return min(stock.deceleration, braking_effort(stock, 0.0) / stock.inertia + 0.3)


@rule
def lead(stock: Stock, speed: float, period: float) -> float:
    """How far before a limit it must be reached, so that a whole step ends there."""
    return (
        speed * (period + stock.reaction + stock.settling) + hardest_braking(stock) * period**2 / 8
    )


def planning_profile(stock: Stock, route: Route, limits: Steps, period: float) -> Table[Interval]:
    """The route with limits that a force held for a whole step can keep.

    Each limit begins a step early. Where a climb steepens, such a force is too great at first and
    the speed swells within the step, so the limit there is lower by that much.
    """
    line = driving_profile(stock, route, limits)
    start, end, limit = line["start"], line["end"], line["limit"]
    ramp = line["grade_slope"] > 0.0
    until = np.where(ramp, end, start + 0.01)
    reach = limit * period / 2
    sag = np.max(
        [_sag(line, start + share * (until - start), reach) for share in (0, 0.5, 1)], axis=0
    )
    swell = GRAVITY * sag / limit - SWELL
    speeds = np.r_[limits.values, np.maximum(limit - swell, limit / 2)[swell > 0.0]]
    starts = np.r_[limits.starts, start[swell > 0.0]] - lead(stock, speeds, period)
    ends = np.r_[limits.starts[1:], FAR, until[swell > 0.0]]
    return driving_profile(stock, route, lowest(starts, ends, speeds))


def _sag(line: Table[Interval], places: Floats, reach: Floats) -> Floats:
    """How far the path lies below the chord from `reach` before to `reach` after a place."""
    before, here, after = heights(line, np.array([places - reach, places, places + reach]))
    return np.asarray((before + after) / 2 - here)


@rule
def set_target(configurer: Configurer, targets: Targets) -> None:
    """Aim at a place and a speed there, under a restriction ahead with its speed, and a cap."""
    position, speed = targets.end, targets.end_speed
    approach, stock, line = configurer.approach, configurer.cautious, configurer.profile
    period, jerk_step = approach.period, JERK_SHARE * approach.jerk_step
    braking = deceleration_at(stock, line, position, 0.0)
    approach.braking = braking = max(braking, SLIGHTEST_BRAKING)
    last_step = max(0.0, position - min(braking, jerk_step) * period**2 / 2)
    unevenness = GRAVITY * mean_grade(line, last_step, position)[1] * period**2 / 4
    standoff = STANDOFF + min(unevenness, 2 * STANDOFF * period**2)
    approach.target = position - (lead(stock, speed, period) if speed > 0.0 else standoff)
    approach.target_speed = speed
    approach.restriction, approach.cap = targets.restriction, targets.cap
    approach.restriction_speed = targets.restriction_speed
    distance, reached, deceleration = 0.0, 0.0, jerk_step
    while deceleration < braking:
        distance += (reached + deceleration * period / 2) * period
        reached += deceleration * period
        deceleration += jerk_step
    approach.flare_distance, approach.flare_speed = distance, reached
    approach.allowance = (
        0.0 if speed > 0.0 else distance - reached**2 / (2 * braking) + braking * period**2 / 8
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
def _headroom(
    configurer: Configurer, row: int, position: float, speed: float, acceleration: float
) -> float:
    """d_t - d_r, as a speed: the least room below the curves while easing into the brakes."""
    approach, pieces = configurer.approach, configurer.pieces
    least = FAR
    while True:
        final = max(0.0, speed + acceleration * approach.period)
        position, speed = position + (speed + final) / 2 * approach.period, final
        allowed, row = allowed_speed(configurer, row, position)
        piece = pieces[row]
        least = min(least, allowed - speed)
        acceleration -= JERK_SHARE * approach.jerk_step
        grade = grade_at(piece, position)
        planned = full_deceleration(configurer.cautious, speed, grade, piece.curve_braking)
        if acceleration <= -planned or speed == 0.0:
            return least


@rule
def reference_acceleration(
    configurer: Configurer, position: float, speed: float, acceleration: float
) -> float:
    """The acceleration that ends the step on the reference, found from a first guess above it."""
    places = configurer.reference[0]
    squares = configurer.reference[1]
    period = configurer.approach.period
    row, last = 0, len(places) - 1
    while last - row > 1:
        middle = (row + last) // 2
        row, last = (middle, last) if places[middle] <= position else (row, middle)
    for _ in range(5):
        reached, ahead = position + (speed + acceleration * period / 2) * period, row
        while ahead < len(places) - 2 and places[ahead + 1] < reached:
            ahead += 1
        share = min(1.0, (reached - places[ahead]) / (places[ahead + 1] - places[ahead]))
        square = squares[ahead] + share * (squares[ahead + 1] - squares[ahead])
        wanted = max(SLOWEST_PLAN, configurer.approach.speed_factor * sqrt(max(square, 0.0)))
        acceleration = (wanted - speed) / period
    return acceleration


@rule
def highest_acceleration(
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
def sweep_ahead(configurer: Configurer, position: float, speed: float, steps: int) -> int:
    """Sweep the braking curves as far as they can matter within the horizon."""
    approach, stock = configurer.approach, configurer.cautious
    top = max(speed, stock.max_speed)
    easing = 3.0 / approach.jerk_step + 2.0
    reach = top * (steps + easing) * approach.period
    reach += top**2 / (2.0 * weakest_deceleration(stock, approach.lowest_grade))
    stretch = (position, max(position, min(position + reach, approach.target)))
    restriction = approach.restriction - lead(
        stock, min(approach.restriction_speed, top), approach.period
    )
    end = approach.target - approach.allowance
    slow, cap = approach.restriction_speed, approach.cap
    targets = Targets(end, approach.target_speed, restriction, slow, cap)
    if approach.target_speed > 0.0:
        stretch = (position, position + reach)
    return sweep(stock, configurer.profile, stretch, targets, configurer.pieces)
