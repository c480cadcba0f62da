"""Braking distances: what a driver or an ATP counts on, and how far that takes a train.

Every braking curve has the one `deceleration`. It is followed forwards from a train's state by
`stopping_place`, and backwards from a target by `curve_piece` or, over a plan's grid, by
`speed_before`.
"""

from math import inf, sqrt

from plant.compiled import Floats, Record, Table, copied, hot_rule, kernel, rule, table
from plant.physics.conditions import (
    FAR,
    RESOLUTION,
    Conditions,
    Influences,
    Interval,
    conditions_at,
    locate,
)
from plant.physics.dynamics import Stock, braking_effort, emergency_force, grip, resistance

APPROACH_SPEED = 2.0  # m/s: below this, a driver no longer keeps a reaction time in hand
DECELERATION_TOLERANCE = 1e-3  # m/s2: the most that it varies along a piece
SAG_TOLERANCE = 5e-3  # m2/s2: the most that a piece strays from the true curve
PIECE_SPEED_RANGE = 2.0  # m/s: no piece spans more, so that none jumps a step of the brake's table
SHORTEST_PIECE = 1e-3  # m: this ends the search at such a step
CRAWL = 0.5  # m/s: the ceiling on a descent that the brakes cannot hold at any speed
SLIGHTEST_BRAKING = 0.01  # m/s2: keeps estimates of braking distance finite
FINE_SLICE = 1.0  # m/s: with slices this thin, a stopping place is right to millimetres


class BrakingPolicy(Record):
    """A policy says how much of a stock's brakes a braking curve counts on."""

    assumes: Influences  # the worst that it allows for
    share: float  # of the net deceleration under those; the rest corrects errors
    fade_lag: float  # m/s: it counts on the brakes of a speed this much higher
    steepest_braking: float  # the most that it counts on, on the route's steepest descent
    level_braking: float  # and on level track
    reaction: float  # s of running that it keeps in hand, on the steepest descent
    reaction_slope: float  # how that grows with 1 / the most braking
    settling: float  # s more before a limit, for the brakes to release
    notice: float  # s by which the time-optimal driver reaches a restriction's speed early
    approach_speed: float  # below this, it keeps no reaction time in hand
    cut_off: float  # s for which ETCS expects any acceleration to go on
    build_up: float  # and up to 0.4 m/s2 of it
    spare: float  # s of the reaction that may go on that
    etcs: bool  # its curves keep clear of ETCS, of which a station stop is no target
    automatic: bool  # and they lie just short of EBI
    station_reaction: float  # these two hold for such a stop
    station_braking: float


def full_braking_policy(stock: Stock) -> Table[BrakingPolicy]:
    """Count on all of the brakes, in still air and on dry rail."""
    policy = table(
        BrakingPolicy,
        1,
        share=1.0,
        steepest_braking=inf,
        level_braking=inf,
        reaction=stock.application / 2,  # Feenstra, section 2.4.1
        settling=stock.release / 2,
        approach_speed=APPROACH_SPEED,
    )
    policy["assumes"] = (0.0, 0.0, inf, 1.0, 1.0, False, False)
    return policy


def station_policy(policies: Table[BrakingPolicy]) -> Table[BrakingPolicy]:
    """Give the policies for a station stop (SUBSET-026, 3.13.8.2.1; SUBSET-125, 7.1.4.1)."""
    own, etcs = copied(policies), policies["etcs"]
    if etcs.any():
        for name, value in (
            ("reaction", policies["station_reaction"][etcs]),
            ("steepest_braking", policies["station_braking"][etcs]),
            ("level_braking", inf),
            ("approach_speed", APPROACH_SPEED),
            ("reaction_slope", 0.0),
            ("etcs", False),
        ):
            own[name][etcs] = value
    return own


@hot_rule
def steady_distance(speed: float, deceleration: float) -> float:
    """Give the distance to stop at a steady deceleration."""
    return speed**2 / (2.0 * deceleration)


@hot_rule
def full_deceleration(stock: Stock, here: Conditions, speed: float, fade_lag: float) -> float:
    """Give what the whole brake does. It is negative on a descent that the brakes cannot hold."""
    opposing = resistance(stock, here, speed)
    effort = braking_effort(stock, here, speed + fade_lag)
    net = min(stock.deceleration, (effort + opposing) / stock.inertia)
    if here.emergency:
        net = max(net, (emergency_force(stock, speed + fade_lag) + opposing) / stock.inertia)
    needed = net * stock.inertia - opposing
    force = min(needed * here.braking, grip(stock, here) * stock.braked_share)
    return (force + opposing) / stock.inertia if 0.0 <= force < needed else net


@rule
def deceleration(
    stock: Stock, policy: BrakingPolicy, interval: Interval, position: float, speed: float
) -> float:
    """Give the deceleration of a braking curve."""
    here = conditions_at(interval, position, policy.assumes)
    most = interval.curve_braking if policy.level_braking < inf else policy.steepest_braking
    net = min(full_deceleration(stock, here, speed, policy.fade_lag), most)
    if net <= 0.0:
        return net / policy.share
    if policy.reaction > 0.0:  # the curve d = v^2 / 2b + reaction * v, ended in a finite time
        steeper = 1.0 / policy.steepest_braking - 1.0 / most
        reaction = policy.reaction - policy.reaction_slope * steeper
        scale = speed if speed > policy.approach_speed else policy.approach_speed / 2
        net *= scale / (scale + net * reaction)
    return net * policy.share


@rule
def deceleration_at(
    stock: Stock, policy: BrakingPolicy, line: Table[Interval], position: float, speed: float
) -> float:
    """Give the same for a place on a line, and never so little that a distance is infinite."""
    interval = line[locate(line, position)]
    return max(deceleration(stock, policy, interval, position, speed), SLIGHTEST_BRAKING)


@rule
def weakest_deceleration(stock: Stock, policy: BrakingPolicy, extremes: Table[Interval]) -> float:
    """Give a lower bound on a curve's braking at any speed and place, reaction time aside."""
    weakest = policy.steepest_braking
    for place in extremes[:2]:
        here = conditions_at(place, 0.0, policy.assumes)
        weakest = min(
            weakest, full_deceleration(stock, here, 0.0, stock.max_speed + policy.fade_lag)
        )
    return policy.share * max(weakest, SLIGHTEST_BRAKING)


weakest_on = kernel(weakest_deceleration)


@rule
def varies_with_speed(stock: Stock, policy: BrakingPolicy) -> bool:
    return stock.friction_force < inf or policy.reaction > 0.0 or policy.assumes.emergency


@rule
def curve_piece(
    stock: Stock, policy: BrakingPolicy, interval: Interval, end: float, ceiling: float, cap: float
) -> tuple[float, float]:
    """Extend a braking curve back from `end`, up to `cap`: give the piece's start and braking.

    The ceiling and the cap are squared speeds. Over a piece the deceleration is nearly constant.
    """
    speed = sqrt(ceiling)
    last = deceleration(stock, policy, interval, end, speed)
    length = end - interval.start
    if last > 0.0 and varies_with_speed(stock, policy):
        top = min((speed + PIECE_SPEED_RANGE) ** 2, 1.001 * cap)
        if top > ceiling:
            length = min(length, (top - ceiling) / (2.0 * last))
    floor = min(CRAWL**2, cap, ceiling) if ceiling > 0.0 else min(CRAWL**2, cap)
    while True:
        reached = min(max(ceiling + 2.0 * last * length, floor), cap)
        first = deceleration(stock, policy, interval, end - length, sqrt(reached))
        halfway = sqrt((ceiling + reached) / 2)
        middle = deceleration(stock, policy, interval, end - length / 2, halfway)
        error = abs(first - middle) + abs(middle - last)
        error *= max(1.0 / DECELERATION_TOLERANCE, length / 4 / SAG_TOLERANCE)
        if error <= 1.0 or length < SHORTEST_PIECE:
            break
        length *= min(0.8, max(0.05, 0.8 / sqrt(error)))  # the error grows with its square
    braking = (first + 4.0 * middle + last) / 6  # Simpson's rule
    reached = ceiling + 2.0 * braking * length
    if reached > cap > ceiling:
        length = (cap - ceiling) / (2.0 * braking)
    elif reached > cap or (reached < floor and braking <= 0.0):
        braking = (min(max(reached, floor), cap) - ceiling) / (2.0 * length)
    start = end - max(length, RESOLUTION)
    return (start if start > interval.start + RESOLUTION else interval.start), braking


@hot_rule
def smooth_deceleration(
    stock: Stock, policy: BrakingPolicy, stretch: Interval, speed: float
) -> float:
    """Give `deceleration` for an optimiser, with a ramp for its jump at the approach speed."""
    slow, fast = 0.9 * policy.approach_speed, 1.1 * policy.approach_speed
    if policy.reaction == 0.0 or not slow < speed < fast:
        return deceleration(stock, policy, stretch, 0.0, speed)
    below = deceleration(stock, policy, stretch, 0.0, slow)
    above = deceleration(stock, policy, stretch, 0.0, fast)
    return below + (speed - slow) / (fast - slow) * (above - below)


@rule
def speed_before(
    stock: Stock, policy: BrakingPolicy, stretch: Interval, final: float, least: float
) -> float:
    """Give the speed from which one deceleration, that at the mean speed, leaves `final`."""
    speed = final
    for _ in range(3):
        middle = min((speed + final) / 2, stock.max_speed)
        braking = smooth_deceleration(stock, policy, stretch, middle)
        speed = sqrt(max(final**2 + 2.0 * (stretch.end - stretch.start) * braking, least**2))
    return speed


@rule
def stopping_place(
    stock: Stock,
    policy: BrakingPolicy,
    line: Table[Interval],
    state: tuple[float, float],
    final: float,
    slice_width: float,
) -> float:
    """Find where the curve through a position and a speed comes down to `final`.

    It takes the midpoint rule, over slices of the speed that are at most so wide.
    """
    position, speed = state
    while speed > final + RESOLUTION and position < FAR:
        lower = max(final, speed - slice_width)
        if policy.reaction > 0.0 and speed > policy.approach_speed:
            lower = max(lower, policy.approach_speed)
        middle = position
        for _ in range(2):
            rate = deceleration_at(stock, policy, line, middle, (speed + lower) / 2)
            middle = position + (speed**2 - lower**2) / (4.0 * rate)
        position, speed = 2.0 * middle - position, lower
    return position


@kernel
def stopping_places(
    stock: Stock,
    policy: BrakingPolicy,
    line: Table[Interval],
    positions: Floats,
    speeds: Floats,
    final: float,
    out: Floats,
) -> None:
    """Write the `stopping_place` of each of some states."""
    for row in range(len(out)):
        state = (positions[row], speeds[row])
        out[row] = stopping_place(stock, policy, line, state, final, FINE_SLICE)
