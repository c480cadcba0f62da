"""Keeps a timetable by looking ahead: it plans from the present state, again and again."""

from enum import IntEnum
from math import floor, inf, sqrt

from planners.trajectory.green_wave import Clearing, set_windows
from planners.trajectory.grid import (
    SAME_NODE,
    SLOWEST_PLAN,
    Node,
    Point,
    Terms,
    lay_out,
    most_acceleration,
    survey,
)
from planners.trajectory.planner import optimise
from plant.compiled import Bundle, Record, Table, hot_rule, kernel, rule
from plant.physics.braking import BrakingPolicy, smooth_deceleration
from plant.physics.conditions import Interval
from plant.physics.dynamics import Stock
from plant.train.sensors import Observed
from plant.train.state import State

COASTING = 0.004  # m/s2: a planned force this small is none
SATURATED = 0.01  # m/s2: and one this near a limit is at it
COARSE = 2  # intervals: with no more before the next stop, a plan gets a new grid
LAST_METRES = 3.0
MASS_CHANGE = 0.02
RELINEARISATIONS = 4  # of the windows, on a new grid


class Regime(IntEnum):
    """How a plan drives over an interval."""

    FULL_TRACTION = 0
    PARTIAL = 1
    COAST = 2
    FULL_BRAKING = 3  # down to a limit or a stop


class Timing(Record):
    terms: Terms
    clearing: Clearing
    every: float  # s between plans, at least
    period: float  # on whose whole steps a stop ends
    tolerated: float  # s off the plan, without a new one
    tolerated_share: float  # or this share of the plan's time to come, if that is more
    stale: bool  # the timing points have changed
    first: int  # the nodes in use
    last: int
    until: float  # the plan binds up to here
    renew: float  # and a new grid is needed from here
    leaves: float  # a standing train waits until then
    planned: float  # when, for which stop, and with which mass
    stop: float
    mass: float
    plans: int
    needed: int  # nodes, if there were too few
    iterations: int  # of the last; -1 if it stopped short of the best
    pinned: int  # the node of the next stop, and the times that it had before
    earliest: float
    latest: float
    aim: float


class Timekeeper(Bundle):
    timing: Timing
    stock: Stock
    policy: BrakingPolicy
    line: Table[Interval]
    points: Table[Point]
    nodes: Table[Node]


@hot_rule
def node_after(keeper: Timekeeper, row: int, position: float) -> int:
    """The node that ends the interval at `position`, from `row` on."""
    while row < keeper.timing.last - 1 and keeper.nodes[row].position <= position:
        row += 1
    return row


@hot_rule
def planned_speed(keeper: Timekeeper, row: int, position: float) -> tuple[float, float]:
    """The plan's speed and acceleration on the way to a node."""
    before, node = keeper.nodes[row - 1], keeper.nodes[row]
    length = node.position - before.position
    acceleration = (node.speed**2 - before.speed**2) / (2.0 * length)
    squared = node.speed**2 - 2.0 * acceleration * min(max(node.position - position, 0.0), length)
    return sqrt(max(squared, SLOWEST_PLAN**2)), acceleration


@rule
def _lateness(keeper: Timekeeper, state: State) -> float:
    row = node_after(keeper, keeper.timing.first + 1, state.position)
    before = keeper.nodes[row - 1]
    if state.speed == 0.0 and before.standing:
        return max(0.0, state.time - keeper.timing.leaves)
    speed = (before.speed + planned_speed(keeper, row, state.position)[0]) / 2
    return state.time - before.time - (state.position - before.position) / speed


@rule
def _points_ahead(keeper: Timekeeper, seen: Observed) -> tuple[int, int, float]:
    """The rows that one plan must cover, and the place of its last time.

    A stop with a fixed time cuts the trip in two, so nothing beyond it can change the way there.
    """
    points, first = keeper.points, 0
    while first < len(points) and (
        points[first].position <= seen.position + SAME_NODE
        or (points[first].speed == 0.0 and points[first].position < seen.stop)
    ):
        first += 1
    last, until = first, -inf
    for row in range(first, len(points)):
        point = points[row]
        if point.earliest > -inf:
            until = point.position
        if until > -inf and (last == first or until > points[last - 1].position):
            last = row + 1 if point.speed == 0.0 or row == len(points) - 1 else last
        fixed = point.earliest == point.latest or keeper.timing.terms.cruising > 0.0
        if point.speed == 0.0 and point.earliest > -inf and fixed:
            break
    return first, last, until


@rule
def _classify(stock: Stock, policy: BrakingPolicy, nodes: Table[Node]) -> None:
    """Under full traction, a driver need only keep under the speed at which that ends, if any."""
    cap, forced = 0.0, False
    for row in range(len(nodes) - 1, 0, -1):
        before, node = nodes[row - 1], nodes[row]
        if node.standing:
            continue
        mean = (before.speed + node.speed) / 2
        gain = (node.speed**2 - before.speed**2) / (2.0 * (node.position - before.position))
        hardest = -gain >= smooth_deceleration(stock, policy, node.stretch, mean) - SATURATED
        begins = forced and before.force >= -COASTING  # the curves find its very place
        braking = node.force < -COASTING and (
            begins or (hardest and (forced or node.speed >= node.limit - 0.01))
        )
        forced = braking and hardest
        pulling = gain >= most_acceleration(stock, node, mean) - SATURATED or before.speed == 0.0
        regime = Regime.COAST if abs(node.force) <= COASTING else Regime.PARTIAL
        regime = Regime.FULL_TRACTION if pulling else Regime.FULL_BRAKING if braking else regime
        node.regime = regime.value
        cap = max(cap, node.speed if gain >= 0.0 else inf) if pulling else 0.0
        node.cap = cap


@rule
def _pin_stop(keeper: Timekeeper, now: float) -> bool:
    """Put the next stop on a whole step, since it would lose the rest of one. True if it moved."""
    timing, row = keeper.timing, keeper.timing.first + 1
    while row < timing.last and (keeper.nodes[row].standing or keeper.nodes[row].fastest > 0.0):
        row += 1
    if row == timing.last or keeper.nodes[row].position > timing.renew:
        return False
    stop, loss = keeper.nodes[row], timing.terms.stop_loss
    time = now + timing.period * floor((stop.time + loss - now) / timing.period + 0.5) - loss
    if stop.earliest < stop.latest:
        time += timing.period * (int(time < stop.earliest - 0.01) - int(time > stop.latest + 0.01))
    timing.pinned, timing.earliest, timing.latest, timing.aim = (
        row,
        stop.earliest,
        stop.latest,
        stop.aim,
    )
    stop.earliest, stop.latest, stop.aim = time, time, inf
    return abs(time - stop.time) > 0.05


@kernel
def keep_time(keeper: Timekeeper, seen: Observed) -> int:
    """Plan anew if that is due. Gives the nodes that it needs; with too few, call it again."""
    timing, stock, line, nodes = keeper.timing, keeper.stock, keeper.line, keeper.nodes
    state = State(seen.time + seen.dwell, seen.position, seen.speed)
    fresh = timing.stale or seen.stop != timing.stop or seen.position >= timing.renew
    late = inf
    if not fresh:
        if timing.last == 0 or seen.time < timing.planned + timing.every:
            return 0
        same_train = abs(stock.mass / timing.mass - 1.0) <= MASS_CHANGE
        behind = _lateness(keeper, state) if same_train else -inf
        late, left = abs(behind), nodes[timing.last - 1].time - state.time
        if late < max(timing.tolerated, timing.tolerated_share * left):
            return 0
        if timing.iterations == 0 and behind > 0.0 and timing.clearing.count == 0:
            return 0  # it was late anyway, and is later now
        row = node_after(keeper, timing.first + 1, seen.position)
        near = nodes[row].position - seen.position < 0.3 * (
            nodes[row].position - nodes[row - 1].position
        )
        row += near and nodes[row].earliest == -inf
        short = min(seen.stop, timing.renew) - seen.position
        coarse = nodes[min(row + COARSE, timing.last - 1)].position >= seen.position + short
        if coarse and short < LAST_METRES + seen.speed**2 / min(stock.deceleration, 1.0):
            return 0  # too late to change
        fresh = seen.speed == 0.0 or coarse
        timing.first = row - 1
    if fresh:
        first, last, timing.renew = _points_ahead(keeper, seen)
        timing.first = timing.last = timing.pinned = 0
        timing.until = timing.leaves = -inf
        if seen.dwell > 0.0:  # the actuators are ready by the time that it may leave
            timing.terms.start_loss = timing.terms.restart_loss
        count = (
            lay_out(timing.terms, line, keeper.points[first:last], state, nodes)
            if last > first
            else 0
        )
        timing.stale, timing.stop = count > len(nodes), seen.stop
        if count == 0 or timing.stale:
            timing.renew = inf
            return count
        timing.last = count
    else:
        nodes[timing.first].position, nodes[timing.first].standing = seen.position, False
        survey(line, nodes[timing.first], nodes[timing.first + 1])
    grid = nodes[timing.first : timing.last]
    missed = nodes[timing.pinned].time - nodes[timing.pinned].latest > timing.period / 2
    if timing.pinned > 0 and (missed or late > timing.period):
        stop, timing.pinned = nodes[timing.pinned], 0
        stop.earliest, stop.latest, stop.aim = timing.earliest, timing.latest, timing.aim
    warm, iterations = not fresh and timing.iterations > 0, 0
    rounds = RELINEARISATIONS if fresh and timing.clearing.count > 0 else 0
    for solved in range(rounds + 2):
        if solved > 0 or not fresh:
            rounds *= set_windows(timing.clearing, stock, keeper.policy, line, grid, state)
        iterations, warm = optimise(timing.terms, stock, keeper.policy, grid, state, warm), True
        if solved < rounds:
            warm = solved > 0 and iterations > 0
        elif iterations <= 0 or timing.pinned > 0 or not _pin_stop(keeper, seen.time):
            break
    timing.iterations = iterations
    _classify(stock, keeper.policy, grid)
    timing.until = -inf if iterations == 0 else timing.renew  # flat out, if it is late anyway
    if grid[1].standing:
        timing.leaves = grid[1].time - grid[1].dwell
    timing.planned, timing.mass, timing.plans = seen.time, stock.mass, timing.plans + 1
    return 0
