"""Keeps a timetable by looking ahead: it plans from the present state, and anew once stale."""

from enum import IntEnum
from math import inf, sqrt

from planners.trajectory.green_wave import Clearing, set_windows
from planners.trajectory.grid import (
    SAME_NODE,
    SLOWEST_PLAN,
    Node,
    Point,
    Terms,
    keep_clear_of_etcs,
    lay_out,
    most_acceleration,
    survey,
)
from planners.trajectory.interior_point import waste_of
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
SLIVER = 0.3  # of an interval: a node that is nearer than this is dropped
CHECKING = 2.0  # s between looks at whether the plan is stale
TOLERATED = 0.15  # s off the plan do not make it so
FORGONE = 0.6  # s of lateness are not worth pulling again for, to an economic plan
SHORT_COAST = 20.0  # s: with less coasting left, only the lateness so far counts towards that
DEAR_SPEED = 25.0  # m/s for each second that is forgone, since a slow train pulls for little
WINDOW_CHANGE = 0.5  # s: nor does a change of the train ahead's windows that is less
MOST_SOLVES = 6  # for one plan
MISSED = 2.0  # s: once it must be later than this, an economic plan weighs a second against energy


class Regime(IntEnum):
    """How a plan drives over an interval."""

    FULL_TRACTION = 0
    PARTIAL = 1
    COAST = 2
    FULL_BRAKING = 3  # down to a limit or a stop


class Timing(Record):
    terms: Terms
    clearing: Clearing
    tolerated_share: float  # of the plan's time to come: so far off it, the train needs no new one
    stale: bool  # the timing points have changed
    first: int  # the nodes in use
    last: int
    until: float  # the plan binds up to here
    renew: float  # and a new grid is needed from here
    leaves: float  # a standing train waits until then
    checked: float  # when the plan was last held against the train
    stop: float  # for which it was made, with which mass, and how near its windows
    mass: float
    tightest: float
    plans: int
    needed: int  # nodes, if there were too few
    iterations: int  # of the last; -1 if it stopped short of the best


class Timekeeper(Bundle):
    timing: Timing
    stock: Stock
    policy: BrakingPolicy
    station_policy: BrakingPolicy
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
        pulling = gain >= most_acceleration(stock, node, mean) - SATURATED and node.force > COASTING
        pulling |= before.speed == 0.0
        regime = Regime.COAST if abs(node.force) <= COASTING else Regime.PARTIAL
        regime = Regime.FULL_TRACTION if pulling else Regime.FULL_BRAKING if braking else regime
        node.regime = regime.value
        cap = max(cap, node.speed if gain >= 0.0 else inf) if pulling else 0.0
        node.cap = cap
        node.price_of_less, node.price_of_more = waste_of(before, node)


@rule
def _tightest_window(grid: Table[Node]) -> float:
    """Give the most seconds by which a plan is too early for the train ahead, or nearly so."""
    tightest = -WINDOW_CHANGE
    for node in grid[1:]:
        tightest = max(tightest, node.clear - node.time)
    return tightest


@rule
def _coasting_ahead(ahead: Table[Node]) -> tuple[float, bool]:
    """Give when a plan's coasting ends, and whether it pulls again before its next time."""
    ends, coasts = -inf, True
    for node in ahead:
        if node.force > COASTING:
            return ends, True
        coasts &= node.regime == Regime.COAST
        ends = node.time if coasts else ends
        if node.latest < inf:
            break
    return ends, False


@rule
def _is_stale(keeper: Timekeeper, state: State) -> bool:
    """Say whether the train, or the one ahead, is no longer where the plan has it."""
    timing, nodes = keeper.timing, keeper.nodes
    if abs(keeper.stock.mass / timing.mass - 1.0) > MASS_CHANGE:
        return True
    row = node_after(keeper, timing.first + 1, state.position)
    if timing.clearing.renewed:
        timing.clearing.renewed, ahead = False, nodes[row - 1 : timing.last]
        set_windows(timing.clearing, keeper.stock, keeper.policy, keeper.line, ahead, state)
        if abs(_tightest_window(ahead) - timing.tightest) > WINDOW_CHANGE:
            return True
    behind, left = _lateness(keeper, state), nodes[timing.last - 1].time - state.time
    if timing.iterations == 0 and behind > 0.0:
        return False  # it was late anyway, and is later now
    if timing.terms.cruising == 0.0 and state.speed > 0.0:
        ends, pulls = _coasting_ahead(nodes[row : timing.last])
        forgone, soon = min(FORGONE, state.speed / DEAR_SPEED), ends < state.time + SHORT_COAST
        slower = planned_speed(keeper, row, state.position)[0] / state.speed - 1.0
        later = behind + slower * max(ends - state.time, 0.0)  # coasting keeps an error of speed
        if not pulls and (0.0 < later < forgone or (soon and 0.0 < behind < forgone)):
            return False
        behind = later
    return abs(behind) > max(TOLERATED, timing.tolerated_share * left)


@rule
def _lay_out_anew(keeper: Timekeeper, seen: Observed, state: State) -> int:
    """Give the number of nodes, which may be 0 or more than there is room for."""
    timing, nodes = keeper.timing, keeper.nodes
    first, last, timing.renew = _points_ahead(keeper, seen)
    timing.first = timing.last = count = 0
    timing.until = timing.leaves = -inf
    if seen.dwell > 0.0:  # the actuators are ready by the time that it may leave
        timing.terms.start_loss = timing.terms.restart_loss
    if last > first:
        count = lay_out(timing.terms, keeper.line, keeper.points[first:last], state, nodes)
    timing.stale, timing.stop = count > len(nodes), seen.stop
    if count == 0 or timing.stale:
        timing.renew = inf
    else:
        timing.last = count
        keep_clear_of_etcs(keeper.stock, keeper.policy, nodes[:count])
    return count


@rule
def _misses_a_time(grid: Table[Node]) -> bool:
    missed = False
    for node in grid[1:]:
        missed |= node.time > node.latest + MISSED
    return missed


@rule
def _solve(keeper: Timekeeper, state: State, fresh: bool) -> None:
    """The windows depend on the plan's speeds, so they are set again round each solution."""
    timing, stock, line = keeper.timing, keeper.stock, keeper.line
    grid, clearing = keeper.nodes[timing.first : timing.last], timing.clearing
    warm, terms = not fresh and timing.iterations > 0, timing.terms
    terms.thrifty &= not fresh
    if warm:
        set_windows(clearing, stock, keeper.policy, line, grid, state)
    for _ in range(MOST_SOLVES):
        timing.iterations = optimise(timing.terms, stock, keeper.station_policy, grid, state, warm)
        set_windows(clearing, stock, keeper.policy, line, grid, state)
        warm, timing.tightest = timing.iterations > 0, _tightest_window(grid)
        if terms.cruising == 0.0 and not terms.thrifty and _misses_a_time(grid):
            terms.thrifty, warm = True, False
        elif timing.tightest <= WINDOW_CHANGE:
            break
    _classify(stock, keeper.station_policy, grid)
    timing.until = (
        -inf if timing.iterations == 0 else timing.renew
    )  # flat out, if it is late anyway
    if grid[1].standing:
        timing.leaves = grid[1].time - grid[1].dwell


@kernel
def keep_time(keeper: Timekeeper, seen: Observed) -> int:
    """Plan anew if the plan is stale. Give the nodes that it needs; with too few, call it again."""
    timing, stock, nodes = keeper.timing, keeper.stock, keeper.nodes
    state = State(seen.time + seen.dwell, seen.position, seen.speed)
    fresh = timing.stale or seen.stop != timing.stop or seen.position >= timing.renew
    if not fresh:
        if timing.last == 0 or seen.time < timing.checked + CHECKING:
            return 0
        timing.checked = seen.time
        if not _is_stale(keeper, state):
            return 0
        row = node_after(keeper, timing.first + 1, seen.position)
        length = nodes[row].position - nodes[row - 1].position
        if nodes[row].position - seen.position < SLIVER * length and nodes[row].earliest == -inf:
            row += 1
        short = min(seen.stop, timing.renew) - seen.position
        coarse = nodes[min(row + COARSE, timing.last - 1)].position >= seen.position + short
        if coarse and short < LAST_METRES + seen.speed**2 / min(stock.deceleration, 1.0):
            return 0  # too late to change
        fresh, timing.first = seen.speed == 0.0 or coarse, row - 1
    if fresh:
        count = _lay_out_anew(keeper, seen, state)
        if timing.last == 0:
            return count
    else:
        nodes[timing.first].position, nodes[timing.first].standing = seen.position, False
        survey(keeper.line, nodes[timing.first], nodes[timing.first + 1])
    _solve(keeper, state, fresh)
    timing.checked, timing.mass, timing.plans = seen.time, stock.mass, timing.plans + 1
    return 0
