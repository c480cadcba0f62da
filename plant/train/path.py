"""A train's true path within the last step, piece by piece as it was moved."""

from typing import NamedTuple

from plant.compiled import hot_rule, rule
from plant.train.state import INSTANT, Log, Piece, State, Train, rows

HALVINGS = 40  # they find a moment to well under a nanosecond


class Point(NamedTuple):
    position: float
    speed: float


@hot_rule
def begin_path(train: Train, log: Log) -> None:
    train.motion.path.first = train.motion.path.last = log.clock.pieces


@hot_rule
def extend_path(train: Train, log: Log, began: State, time: float) -> None:
    """Add the movement from `began` to where the train is. If room runs out, pieces are merged."""
    path, clock = train.motion.path, log.clock
    if train.motion.position == began.position or time <= began.time:
        return
    if clock.pieces < len(log.path):
        piece = log.path[clock.pieces]
        piece.time, piece.position, piece.speed = began
        path.last = clock.pieces = clock.pieces + 1
    if path.first < path.last:
        piece = log.path[path.last - 1]
        piece.until, piece.reached, piece.final = time, train.motion.position, train.motion.speed


@hot_rule
def is_smooth(train: Train, log: Log) -> bool:
    """Say whether the whole step was one movement, or none."""
    path = train.motion.path
    if path.first == path.last:
        return True
    piece = log.path[path.first]
    return piece.until - piece.time >= log.clock.step - INSTANT


@rule
def _within(piece: Piece, time: float) -> Point:
    """Follow the cubic that has the piece's positions and speeds at both its ends."""
    duration = piece.until - piece.time
    share, mean = (time - piece.time) / duration, (piece.reached - piece.position) / duration
    square, cube = 3 * mean - 2 * piece.speed - piece.final, piece.speed + piece.final - 2 * mean
    way = duration * share * (piece.speed + share * (square + share * cube))
    low, high = min(piece.position, piece.reached), max(piece.position, piece.reached)
    speed = piece.speed + share * (2 * square + 3 * share * cube)
    return Point(min(max(piece.position + way, low), high), max(speed, 0.0))


@rule
def point_at(train: Train, log: Log, time: float) -> Point:
    """Give the head and the speed at a time. A step without pieces was at a steady speed."""
    motion, clock = train.motion, log.clock
    if motion.path.first == motion.path.last:
        speed = (motion.position - motion.last_position) / clock.step
        return Point(motion.position - speed * (clock.time - time), speed)
    for piece in log.path[rows(motion.path)]:
        if time < piece.time - INSTANT:
            return Point(piece.position, 0.0)
        if time <= piece.until + INSTANT:
            return _within(piece, min(max(time, piece.time), piece.until))
    return Point(motion.position, 0.0)


@rule
def next_corner(train: Train, log: Log, time: float) -> float:
    """Find the next time at which a piece begins or ends, or else the step's end."""
    for piece in log.path[rows(train.motion.path)]:
        if piece.time > time + INSTANT:
            return piece.time
        if piece.until > time + INSTANT:
            return piece.until
    return log.clock.time


@rule
def time_at(train: Train, log: Log, position: float) -> float:
    """Find when the head went beyond a place that it passed in the step."""
    early, late = log.clock.time - log.clock.step, log.clock.time
    for _ in range(HALVINGS):
        middle = (early + late) / 2
        if point_at(train, log, middle).position > position:
            late = middle
        else:
            early = middle
    return late
