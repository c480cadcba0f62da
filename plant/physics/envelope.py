"""The ceiling: the highest speed at each place from which braking keeps every limit and target.

Blendinger et al. (sections 5 and 6.1) sweep it backwards for a constant deceleration. Here its
braking curves are chains of pieces, which `plant.physics.braking` gives.
"""

from math import inf
from typing import NamedTuple

import numpy as np

from plant.compiled import Matrix, Table, copied, kernel, rule, table
from plant.physics.braking import (
    SHORTEST_PIECE,
    BrakingPolicy,
    curve_piece,
    full_deceleration,
)
from plant.physics.conditions import FAR, RESOLUTION, Interval, conditions_at, is_uniform, locate
from plant.physics.dynamics import Stock
from plant.physics.ground import Ground
from plant.physics.track import UNLIMITED, Steps, widened

VIA_PIECES = 16  # between the points of a curve that are kept, to find its next pieces from


def driving_profile(
    stock: Stock, policy: BrakingPolicy, ground: Ground, limits: Steps
) -> Table[Interval]:
    """Give the intervals under some limits, with the braking that keeps a driver clear of ETCS.

    ETCS counts the lowest gradient under the train, where the brakes would take hold. The braking
    that it allows is concave in that gradient, so a straight line between the extremes is safe.
    """
    if policy.level_braking == inf:
        return ground.profile(limits, UNLIMITED)
    starts, gradients = ground.route.gradients
    steepest = min(float(gradients.min()), -1e-9)
    rates = np.interp(gradients, [steepest, 0.0], [policy.steepest_braking, policy.level_braking])
    reacting = policy.reaction * min(stock.max_speed, ground.route.top_limit)
    return ground.profile(limits, widened(Steps(starts, rates), reacting, stock.length))


class Targets(NamedTuple):
    """This is what a sweep must keep besides the limits."""

    end: float  # no curve reaches back from beyond here
    end_speed: float
    restrictions: Matrix  # rows of a place, and the most speed from there on
    cap: float
    station: float  # a stop before the end, which has a policy of its own; or infinite


@rule
def sweep(
    stock: Stock,
    policies: tuple[BrakingPolicy, BrakingPolicy],
    profile: Table[Interval],
    stretch: tuple[float, float],
    targets: Targets,
    pieces: Table[Interval],
) -> int:
    """Write the envelope of the limits and the targets over a stretch.

    It fills `pieces` from the back and returns the first row used, or -1 if there are too few.
    The second policy is the station's, whose steeper curve is the lower one until the two meet.
    """
    row, ceiling, policy = len(pieces), inf, policies[0]
    calling = 0.0 if profile[locate(profile, stretch[1])].end > targets.station else inf
    for index in range(locate(profile, stretch[1]), locate(profile, stretch[0]) - 1, -1):
        interval = profile[index]
        end = interval.end
        while end > interval.start and end > stretch[0]:
            row -= 1
            if row < 0:
                return -1
            pieces[row] = interval
            piece = pieces[row]
            piece.limit = min(interval.limit, targets.cap)
            for each in range(len(targets.restrictions)):
                if end > targets.restrictions[each, 0]:
                    piece.start = max(piece.start, targets.restrictions[each, 0])
                    piece.limit = min(piece.limit, targets.restrictions[each, 1])
            ceiling = min(targets.end_speed**2 if end >= targets.end else ceiling, piece.limit**2)
            if end > targets.end:
                start, braking = max(piece.start, targets.end), 0.0
            else:
                start, braking = _next_piece(stock, policy, piece, end, ceiling)
            piece.ceiling, piece.braking = ceiling, braking
            if calling < ceiling or end > targets.station:
                piece.start = start
                start, calling = _call(stock, policies[1], piece, end, calling, targets.station)
            piece.start, piece.end = start, end
            ceiling = max(0.0, ceiling + 2.0 * braking * (end - start))
            end = start
    return row


@rule
def _call(
    stock: Stock, policy: BrakingPolicy, piece: Interval, end: float, ceiling: float, station: float
) -> tuple[float, float]:
    """Put the station's curve in a piece's place. Give its start, and the ceiling there.

    That ceiling is infinite once the curve has met the one that it replaces.
    """
    if end > station:
        piece.ceiling = piece.braking = 0.0
        return max(piece.start, station), 0.0
    start, braking = curve_piece(stock, policy, piece, end, ceiling, piece.limit**2)
    closing, room = 2.0 * (braking - piece.braking), piece.ceiling - ceiling
    piece.ceiling, piece.braking = ceiling, braking
    if closing * (end - start) >= room * (1.0 - 1e-9):
        return max(start, end - max(room / closing, RESOLUTION)), inf
    return start, max(0.0, ceiling + 2.0 * braking * (end - start))


@rule
def _next_piece(
    stock: Stock, policy: BrakingPolicy, interval: Interval, end: float, ceiling: float
) -> tuple[float, float]:
    """Go backwards: along the limit where the brakes can hold it, and else along a curve."""
    cap = interval.limit**2
    if ceiling >= cap * (1.0 - 1e-9):
        start = _holds_from(stock, policy, interval, end)
        if start == interval.start or start < end - SHORTEST_PIECE:
            return start, 0.0
    return curve_piece(stock, policy, interval, end, ceiling, cap)


@rule
def _holds_from(stock: Stock, policy: BrakingPolicy, interval: Interval, end: float) -> float:
    """Find how far back from `end` the brakes can hold the train at the limit."""
    last = _spare_braking(stock, policy, interval, end)
    if last < 0.0:
        return end
    first = (
        last if is_uniform(interval) else _spare_braking(stock, policy, interval, interval.start)
    )
    if first >= 0.0:
        return interval.start
    return end - (end - interval.start) * last / (last - first)


@rule
def _spare_braking(
    stock: Stock, policy: BrakingPolicy, interval: Interval, position: float
) -> float:
    here = conditions_at(interval, position, policy.assumes)
    return full_deceleration(stock, here, interval.limit, policy.fade_lag)


_sweep = kernel(sweep)


def envelope(
    stock: Stock, policy: BrakingPolicy, profile: Table[Interval], end: float
) -> Table[Interval]:
    """Give the ceiling for all the limits before `end`."""
    rows, targets = 2 * len(profile) + 64, Targets(end, inf, np.empty((0, 2)), inf, inf)
    while True:
        pieces = table(Interval, rows)
        first = _sweep(stock, (policy, policy), profile, (0.0, FAR), targets, pieces)
        if first >= 0:
            return copied(pieces[first:])
        rows *= 4


class Piece(NamedTuple):
    """This is a piece of the braking curve to a target."""

    start: float
    end: float
    ceiling: float  # at the end; infinite where the curve has risen well clear of the limits
    braking: float
    via: tuple[float, float]  # a place and a ceiling some pieces on, to start from next time


@rule
def target_piece(
    stock: Stock,
    policy: BrakingPolicy,
    intervals: Table[Interval],
    position: float,
    via: tuple[float, float],
) -> Piece:
    """Find the piece at `position` of the curve through a place and a ceiling."""
    (end, ceiling), nearer, pieces = via, via, 0
    index = locate(intervals, end)
    while True:
        interval = intervals[index]
        if end <= interval.start and index > 0:
            index -= 1
            continue
        if ceiling > 1.2 * interval.limit**2 + 10.0:  # the limits' own envelope is lower
            return Piece(-inf, end, inf, 0.0, via)
        cap = 2.0 * interval.limit**2 + 20.0
        start, braking = curve_piece(stock, policy, interval, end, ceiling, cap)
        if start <= max(position, 0.0):
            return Piece(start, end, ceiling, braking, via)
        end, ceiling = start, max(0.0, ceiling + 2.0 * braking * (end - start))
        pieces += 1
        if pieces % VIA_PIECES == 0:
            via, nearer = nearer, (end, ceiling)
