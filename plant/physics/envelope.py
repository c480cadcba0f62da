"""Braking curves, integrated backwards from whatever the train must slow down for.

Blendinger et al. (sections 5 and 6.1) do this for a constant deceleration. Where the brakes are
limited by force, a curve is cut into pieces over which the deceleration is nearly constant.
"""

from math import inf, sqrt
from typing import NamedTuple

import numpy as np

from plant.compiled import Floats, Matrix, Table, copied, kernel, rule, table
from plant.physics.dynamics import GRAVITY, Stock, braking_effort, full_deceleration, resistance
from plant.physics.track import FAR, RESOLUTION, Interval, grade_at, locate

DECELERATION_TOLERANCE = 1e-3  # m/s2: the most that it varies along a piece
SAG_TOLERANCE = 5e-3  # m2/s2: the most that a piece strays from the true curve
PIECE_SPEED_RANGE = 2.0  # m/s
VIA_PIECES = 16
CRAWL = 0.5  # m/s: the ceiling on a descent that the brakes cannot hold at any speed
SLIGHTEST_BRAKING = 0.01  # m/s2: keeps estimates of braking distance finite


@rule
def curve_piece(
    stock: Stock, interval: Interval, end: float, ceiling: float, cap: float
) -> tuple[float, float]:
    """Extend a braking curve back from `end`, up to `cap`: the piece's start and deceleration."""
    speed, most = sqrt(ceiling), interval.curve_braking
    last = full_deceleration(stock, speed, grade_at(interval, end), most)
    length = end - interval.start
    if last > 0.0 and (stock.friction_force < inf or stock.reaction > 0.0):
        top = min((speed + PIECE_SPEED_RANGE) ** 2, 1.001 * cap)
        length = min(length, (top - ceiling) / (2.0 * last)) if top > ceiling else length
    floor = min(CRAWL**2, cap, ceiling) if ceiling > 0.0 else min(CRAWL**2, cap)
    while True:
        reached = min(max(ceiling + 2.0 * last * length, floor), cap)
        first = full_deceleration(stock, sqrt(reached), grade_at(interval, end - length), most)
        halfway = sqrt((ceiling + reached) / 2)
        middle = full_deceleration(stock, halfway, grade_at(interval, end - length / 2), most)
        error = abs(first - middle) + abs(middle - last)
        error *= max(1.0 / DECELERATION_TOLERANCE, length / 4 / SAG_TOLERANCE)
        if error <= 1.0 or length < 1e-3:
            break
        length *= min(0.8, max(0.05, 0.8 / sqrt(error)))
    braking = (first + 4.0 * middle + last) / 6
    reached = ceiling + 2.0 * braking * length
    if reached > cap > ceiling:
        length = (cap - ceiling) / (2.0 * braking)
    elif reached > cap or (reached < floor and braking <= 0.0):
        braking = (min(max(reached, floor), cap) - ceiling) / (2.0 * length)
    start = end - max(length, RESOLUTION)
    return (start if start > interval.start + RESOLUTION else interval.start), braking


@rule
def _holds_from(stock: Stock, interval: Interval, end: float, speed: float) -> float:
    """How far back from `end` the brakes can hold the train at `speed`."""
    spare = braking_effort(stock, speed) + resistance(stock, speed, grade_at(interval, end))
    if spare < 0.0:
        return end
    if interval.grade_slope <= 0.0:
        return interval.start
    return max(interval.start, end - spare / (stock.mass * GRAVITY * interval.grade_slope))


class Targets(NamedTuple):
    """What a sweep must keep besides the limits."""

    end: float  # no curve reaches back from beyond here
    end_speed: float
    restrictions: Matrix  # rows of a place, and the most speed from there on
    cap: float


@rule
def sweep(
    stock: Stock,
    profile: Table[Interval],
    stretch: tuple[float, float],
    targets: Targets,
    pieces: Table[Interval],
) -> int:
    """Write the envelope of the limits and the targets over a stretch.

    It fills `pieces` from the back and returns the first row used, or -1 if there are too few.
    """
    row, ceiling = len(pieces), inf
    for index in range(locate(profile, stretch[1]), locate(profile, stretch[0]) - 1, -1):
        interval = profile[index]
        end = interval.end
        while end > interval.start and end > stretch[0]:
            row -= 1
            if row < 0:
                return -1
            piece = pieces[row]
            piece.start, piece.limit = interval.start, min(interval.limit, targets.cap)
            for each in range(len(targets.restrictions)):
                if end > targets.restrictions[each, 0]:
                    piece.start = max(piece.start, targets.restrictions[each, 0])
                    piece.limit = min(piece.limit, targets.restrictions[each, 1])
            piece.grade, piece.grade_slope = grade_at(interval, piece.start), interval.grade_slope
            piece.curve_braking = interval.curve_braking
            ceiling = min(targets.end_speed**2 if end >= targets.end else ceiling, piece.limit**2)
            if end > targets.end:
                start, braking = max(piece.start, targets.end), 0.0
            else:
                start, braking = _next_piece(stock, piece, end, ceiling)
            piece.start, piece.end, piece.grade = start, end, grade_at(interval, start)
            piece.ceiling, piece.braking = ceiling, braking
            ceiling = max(0.0, ceiling + 2.0 * braking * (end - start))
            end = start
    return row


@rule
def _next_piece(
    stock: Stock, interval: Interval, end: float, ceiling: float
) -> tuple[float, float]:
    """Going backwards: along the limit where the brakes can hold it, else along a curve."""
    cap = interval.limit**2
    if ceiling >= cap * (1.0 - 1e-9):
        start = _holds_from(stock, interval, end, interval.limit)
        if start == interval.start or start < end - 1e-3:
            return start, 0.0
    return curve_piece(stock, interval, end, ceiling, cap)


_sweep = kernel(sweep)


def envelope(stock: Stock, profile: Table[Interval], end: float) -> Table[Interval]:
    """The highest speed at each place from which full braking keeps every limit before `end`."""
    rows = 2 * len(profile) + 64
    while True:
        pieces = table(Interval, rows)
        first = _sweep(stock, profile, (0.0, FAR), Targets(end, inf, np.empty((0, 2)), inf), pieces)
        if first >= 0:
            return copied(pieces[first:])
        rows *= 4


@rule
def target_piece(
    stock: Stock, intervals: Table[Interval], position: float, via: tuple[float, float]
) -> tuple[float, float, float, tuple[float, float]]:
    """The piece at `position` of the curve through a place and a ceiling: its end, its ceiling
    there, its braking, and a nearer point of the curve, which saves most of the way next time.

    The ceiling is infinite where the curve has risen well clear of the limits.
    """
    (end, ceiling), nearer, pieces = via, via, 0
    index = locate(intervals, end)
    while True:
        interval = intervals[index]
        if end <= interval.start:
            index -= 1
            continue
        if ceiling > 1.2 * interval.limit**2 + 10.0:
            return end, inf, 0.0, via
        start, braking = curve_piece(stock, interval, end, ceiling, 2.0 * interval.limit**2 + 20.0)
        if start <= position:
            return end, ceiling, braking, via
        end, ceiling = start, max(0.0, ceiling + 2.0 * braking * (end - start))
        pieces += 1
        if pieces % VIA_PIECES == 0:
            via, nearer = nearer, (end, ceiling)


@rule
def deceleration_at(stock: Stock, line: Table[Interval], position: float, speed: float) -> float:
    interval = line[locate(line, position)]
    return full_deceleration(stock, speed, grade_at(interval, position), interval.curve_braking)


@kernel
def stopping_places(
    stock: Stock,
    line: Table[Interval],
    positions: Floats,
    speeds: Floats,
    final: float,
    out: Floats,
) -> None:
    """Where a braking curve from each state comes down to `final`, by the midpoint rule."""
    for row in range(len(out)):
        position, speed = positions[row], speeds[row]
        while speed > final and position < FAR:
            reacting = stock.reaction > 0.0 and speed > stock.approach_speed
            lower = max(final, stock.approach_speed if reacting else 0.0, speed - 1.0)
            half, middle = (speed**2 - lower**2) / 4, position
            for _ in range(2):
                rate = deceleration_at(stock, line, middle, (speed + lower) / 2)
                middle = position + half / max(rate, SLIGHTEST_BRAKING)
            position, speed = 2.0 * middle - position, lower
        out[row] = position


@rule
def weakest_deceleration(stock: Stock, lowest_grade: float) -> float:
    """A lower bound on full braking at any speed and place."""
    retarding = braking_effort(stock, stock.max_speed) + resistance(stock, 0.0, lowest_grade)
    return stock.braking_share * min(
        stock.deceleration, stock.curve_braking, max(retarding / stock.inertia, SLIGHTEST_BRAKING)
    )
