"""Dynamic programming over signal layouts, to minimise a weighted sum of headways.

Each headway is a maximum over the blocks, so the sum does not split into stages. A state is the
last two signals, and it keeps *labels*: the headways so far, and each follower's approach to the
block just begun. A label that is nowhere better than another is dropped.

A signal lies in a *cell*. With cells that are points, the best label is a layout. With cells that
are stretches, every rule and time is taken at its most favourable within them, and labels beyond
the room for them are merged into one that is as good as both. Each true layout then maps to a path
that costs no more, so the best label is a lower bound.
"""

from math import inf
from typing import Annotated, NamedTuple

from plant.compiled import Dimensions, Floats, Ints, Matrix, Record, Table, hot_rule, kernel, rule

SAME = 1e-9


class Cell(Record):
    low: float
    high: float
    next_from: float  # where the next signal may be
    next_to: float
    second_from: float  # and the one after it
    first_before: int  # the first cell that can come before this one


class Times(Record):
    """What a cell means to one train, taken at its most favourable."""

    exit: float  # from a block that ends here
    latest: float  # approach to a block that starts here
    unread: float  # the approach if no signal of this track was read in time
    furthest: float  # the last place at which a signal can be read in time
    furthest_reading: float
    reading: float  # of a signal here
    not_yet_ended: bool
    started: bool


class Turn(Record):
    """A switch, or a stop before a red signal: the signals round it have rules of their own."""

    position: float  # the block that holds it is from one signal up to, but without, the next
    switch: bool
    block_length: float  # at least
    low: float  # where the signal that orders the braking may lie
    high: float


class Layouts(NamedTuple):
    cells: Table[Cell]
    times: Table[Times]  # by cell and train
    turns: Table[Turn]
    slowed: Matrix  # by turn and cell: the next signal's least place, after braking from this one
    leaders: Ints  # by pair; -1 for one that does not share this track
    followers: Ints
    weights: Floats
    labels: Annotated[
        Floats, Dimensions(4)
    ]  # a ring by cell; then by the cell before, label and coordinate
    counts: Annotated[Ints, Dimensions(2)]
    parents: Annotated[Ints, Dimensions(3)]  # by cell, the cell before and label; empty for a bound
    label: Floats  # room for one


@hot_rule
def _cost(weights: Floats, label: Floats) -> float:
    cost = 0.0
    for pair in range(len(weights)):
        cost += weights[pair] * label[pair]
    return cost


@rule
def _allowed(problem: Layouts, before: int, current: int, following: int) -> bool:
    """The rules on three signals in a row. The first signal has itself before it."""
    cells = problem.cells
    first, middle, last = cells[before], cells[current], cells[following]
    if before != current and last.high < first.second_from - SAME:
        return False
    for row in range(len(problem.turns)):
        turn = problem.turns[row]
        if middle.high <= turn.position < last.low:
            if last.high - middle.low < turn.block_length - SAME:
                return False
            ordering = first if turn.switch else middle
            if turn.switch and before == current:
                continue
            if ordering.high < turn.low or ordering.low > turn.high:
                return False
            if turn.switch and middle.high < problem.slowed[row, before] - SAME:
                return False
        elif turn.switch and following == len(cells) - 1 and turn.position >= last.low:
            short = last.high < problem.slowed[row, current] - SAME
            if short or middle.high < turn.low or middle.low > turn.high:
                return False
    return True


@hot_rule
def _approach(problem: Layouts, trains: int, train: int, signals: tuple[int, int, int]) -> float:
    """To the block at the third of three signals."""
    times = problem.times[signals[2] * trains + train]
    if not times.not_yet_ended:
        return inf
    reading = times.furthest_reading
    for signal in (signals[0], signals[1]):
        if problem.cells[signal].low <= times.furthest:
            reading = min(problem.times[signal * trains + train].reading, times.furthest_reading)
    return min(times.latest, max(times.unread, reading))


@hot_rule
def _keep(
    problem: Layouts, bucket: Floats, count: int, merge: bool, counted: bool
) -> tuple[int, int]:
    """Add `problem.label` to a state's labels: their new count, and its row or -1.

    Lower is better in every coordinate. The last is the number of signals, compared if `counted`.
    A row that a better label makes useless is overwritten; any more such stay, and do no harm.
    """
    label, width = problem.label, len(problem.label) - (not counted)
    last = len(label) - 1
    for row in range(count):
        better = worse = False
        for k in range(width):
            better |= label[k] < bucket[row, k] - SAME
            worse |= label[k] > bucket[row, k] + SAME
        if not better and (worse or label[last] >= bucket[row, last]):
            return count, -1
        if not worse:
            return count, row
    if count < len(bucket):
        return count + 1, count
    chosen, most = -1, -inf if merge else _cost(problem.weights, label)
    for row in range(count):
        score = 0.0 if merge else _cost(problem.weights, bucket[row])
        for k in range(width if merge else 0):
            score -= abs(label[k] - bucket[row, k])
        if score > most:
            chosen, most = row, score
    for k in range(len(label) if merge else 0):
        label[k] = min(label[k], bucket[chosen, k])
    return count, chosen


@kernel
def extend(problem: Layouts, first: int, last: int, ceiling: float, counted: bool) -> None:
    """Fill in the states that end at cells `first` to `last`, dropping labels above `ceiling`."""
    cells, label, pairs = problem.cells, problem.label, len(problem.weights)
    ring = len(problem.labels)
    trains = len(problem.times) // len(cells)
    merge = len(problem.parents) == 0
    room = problem.labels.shape[2]
    for following in range(first, last):
        for back in range(problem.counts.shape[1]):
            problem.counts[following % ring, back] = 0
        for current in range(cells[following].first_before, following):
            cell = cells[current]
            after = cells[following]
            if after.high < cell.next_from - SAME or after.low > cell.next_to + SAME:
                continue
            bucket, count = problem.labels[following % ring, following - current], 0
            for before in range(cell.first_before, max(current, 1)):
                held = problem.counts[current % ring, current - before]
                if held == 0 or not _allowed(problem, before, current, following):
                    continue
                for row in range(held):
                    old = problem.labels[current % ring, current - before, row]
                    for pair in range(pairs):
                        leader, follower = problem.leaders[pair], problem.followers[pair]
                        ahead = problem.times[following * trains + max(leader, 0)]
                        behind = problem.times[following * trains + follower]
                        shared = leader >= 0 and ahead.started and behind.started
                        shared = shared and problem.times[current * trains + leader].not_yet_ended
                        label[pair] = old[pair]
                        if shared:
                            label[pair] = max(old[pair], ahead.exit + old[pairs + follower])
                    if _cost(problem.weights, label) > ceiling:
                        continue
                    for train in range(trains):
                        label[pairs + train] = -_approach(
                            problem, trains, train, (before, current, following)
                        )
                    label[len(label) - 1] = old[len(old) - 1] + 1.0
                    count, kept = _keep(problem, bucket, count, merge, counted)
                    if kept >= 0:
                        for k in range(len(label)):
                            bucket[kept, k] = label[k]
                        if not merge:
                            problem.parents[following, following - current, kept] = (
                                current - before
                            ) * room + row
            problem.counts[following % ring, following - current] = count
