"""A route cut into nodes, with the times that hold there, and the quickest run over them."""

from math import ceil, inf, sqrt
from typing import Annotated

from plant.compiled import Floats, Record, Table, hot_rule, rule
from plant.physics.braking import BrakingPolicy, smooth_deceleration, speed_before
from plant.physics.conditions import (
    Conditions,
    Interval,
    is_alike,
    known_at,
    locate,
    make_uniform,
    mean_conditions,
)
from plant.physics.dynamics import Stock, resistance, wheel_force
from plant.train.state import State

CREEPING = 0.05  # m/s: keeps times finite where a train would stall
CRAWL = 1.0  # m/s: a plan is no slower between stops, or its times could not be kept,
SLOWEST_PLAN = 0.1  # but for this where they call for it
MOMENTUM = 4.0  # m/s: nor than this, if it can help it, on a climb on which it could not start
POINT_INTERVALS = 12  # about so many from one point to the next, at least
SAME_NODE = 0.01  # m
RUN_ROWS, ROWS = 7, 12  # of a node's constraints: on the way to it, and with those on its time


class Point(Record):
    """A timing point. A time that is not given is infinite."""

    position: float
    speed: float
    earliest: float
    latest: float
    dwell: float
    depart: float


class Terms(Record):
    """How to plan."""

    intervals: int  # about so many, and at least `leg_intervals` from stop to stop
    leg_intervals: int
    shortest: float  # s that an interval may take at the limit
    longest: float
    end: float  # of the run
    thrifty: bool  # a time is lost anyway, so a second of lateness has a modest price
    tolerance: float  # of the cost
    cruising: float  # per m: a cost on kinetic energy, which makes the speed steady
    start_loss: float  # s that jerk and lags add to a start from the present place,
    restart_loss: float  # to one after a dwell,
    stop_loss: float  # and to a stop


class Node(Record):
    """A place, and the interval that ends there. At a stop, a second node is the departure."""

    position: float
    standing: bool  # on the way to it
    calls: bool  # it is a station stop
    stretch: Interval  # the way to it, with its mean conditions
    dwell: float
    limit: float
    earliest: float
    latest: float
    crawl: float
    aim: float  # it is reached no later than this, if that breaks no other time
    clear: float  # the train ahead lets it be here from then on, at this speed,
    clear_speed: float
    clear_slope: float  # and so much later for each m2/s2 more of v^2 / 2
    # The quickest run, and what it leaves open
    fastest: float
    slowest: float
    extra_braking: float  # that a start above a braking curve takes
    extra_traction: float  # that a stall would take
    # The plan
    speed: float
    time: float
    wait: float  # beyond the dwell
    force: float  # per unit of inertia
    last_speed: float  # in the plan before
    last_wait: float
    regime: int  # these four are for the driver
    cap: float
    price_of_less: float  # the joules lost for each joule of work less than the plan's,
    price_of_more: float  # and for each more
    # For the interior-point method: its two own unknowns, steps, gains and constraints
    energy: float  # per metre
    penalty: float  # s off its times
    d_control: float
    d_duration: float
    d_energy: float
    d_penalty: float
    energy_by_first: float
    energy_by_second: float
    penalty_by_time: float
    penalty_by_square: float
    feed: float
    by_square: float
    by_time: float
    time_by_first: float
    time_by_second: float
    stiffness: float  # the curvature that tables of losses give the cost, in the change of E
    idling: float  # and what they make a second cost
    value: Annotated[Floats, (float, ROWS)]  # not to be positive
    by_first: Annotated[Floats, (float, ROWS)]
    by_second: Annotated[Floats, (float, ROWS)]
    slack: Annotated[Floats, (float, ROWS)]
    dual: Annotated[Floats, (float, ROWS)]
    d_slack: Annotated[Floats, (float, ROWS)]
    d_dual: Annotated[Floats, (float, ROWS)]


@rule
def _add(nodes: Table[Node], count: int, position: float, standing: bool) -> int:
    """Beyond the table's end, nodes are only counted, and overwrite its last row."""
    node = nodes[min(count, len(nodes) - 1)]
    node.position, node.standing, node.limit = position, standing, 0.0 if standing else inf
    node.earliest, node.latest, node.aim, node.dwell, node.wait = -inf, inf, inf, 0.0, 0.0
    node.clear, node.calls = -inf, False
    return count + 1


@rule
def survey(line: Table[Interval], before: Node, node: Node) -> None:
    """Fill in what lies between two nodes."""
    stretch = node.stretch
    stretch.start, stretch.end, stretch.curve_braking = before.position, node.position, inf
    stretch.exposure = line[locate(line, before.position)].exposure
    make_uniform(stretch, mean_conditions(line, before.position, node.position)[0])
    for row in range(locate(line, before.position + SAME_NODE / 2), len(line)):
        stretch.curve_braking = min(stretch.curve_braking, line[row].curve_braking)
        before.limit, node.limit = (
            min(before.limit, line[row].limit),
            min(node.limit, line[row].limit),
        )
        if line[row].end >= node.position - SAME_NODE / 2:
            break


@rule
def _duration(line: Table[Interval], start: float, end: float) -> float:
    """Roughly how long a leg takes."""
    duration = min(20.0, 2.0 * sqrt(end - start))
    for row in range(locate(line, start), locate(line, end) + 1):
        duration += (min(end, line[row].end) - max(start, line[row].start)) / line[row].limit
    return duration


@rule
def lay_out(
    terms: Terms, line: Table[Interval], points: Table[Point], state: State, nodes: Table[Node]
) -> int:
    """Put nodes at each point and each change of a limit, and between them about evenly in time.

    Gives their number, which may be more than there is room for.
    """
    position, last = state.position, len(points) - 1
    spacing = _duration(line, position, points[last].position) / terms.intervals
    spacing = min(max(spacing, terms.shortest), terms.longest)
    count = _add(nodes, 0, position, False)
    if state.speed == 0.0:
        count = _add(nodes, count, position, True)
        nodes[1].dwell = terms.start_loss  # there is room for two
    rest, stop, step = position - state.speed**2, -1, spacing
    since = inf if state.speed == 0.0 else state.time  # a train that stands can wait
    for row in range(len(points)):
        point = points[row]
        if stop < row:
            stop = row
            while stop < last and points[stop].speed > 0.0:
                stop += 1
            step = min(
                spacing, _duration(line, position, points[stop].position) / terms.leg_intervals
            )
        mean = (point.position - position) / max(point.earliest - since, 1e-9)
        slowest = min(CRAWL, max(mean / 2, SLOWEST_PLAN))
        since = inf if point.speed == 0.0 else point.earliest if point.earliest > -inf else since
        stride = min(step, _duration(line, position, point.position) / POINT_INTERVALS)
        halt = points[stop].position + points[stop].speed ** 2
        while position < point.position:
            here = edge = locate(line, position + SAME_NODE)
            while line[edge].end < point.position and is_alike(line[edge + 1], line[here]):
                edge += 1
            until = (
                line[edge].end if line[edge].end < point.position - SAME_NODE else point.position
            )
            while position < until:
                speed = sqrt(max(0.0, min(position - rest, halt - position))) + stride / 4
                pieces = ceil((until - position) / (stride * min(speed, line[here].limit)))
                position = position + (until - position) / pieces if pieces > 1 else until
                count = _add(nodes, count, position, False)
                nodes[min(count, len(nodes)) - 1].crawl = slowest
        node, loss = nodes[min(count, len(nodes)) - 1], terms.stop_loss * (point.speed == 0.0)
        node.limit, node.earliest, node.latest = (
            point.speed,
            point.earliest - loss,
            point.latest - loss,
        )
        node.calls = point.speed == 0.0 and point.position < terms.end
        if (terms.cruising > 0.0 and point.earliest > -inf) or (
            row == last and point.latest == inf
        ):
            node.aim = max(node.earliest, state.time)
        if point.speed == 0.0 and row < last:
            count, rest = _add(nodes, count, position, True), position
            node = nodes[min(count, len(nodes)) - 1]
            node.dwell = loss + point.dwell + terms.restart_loss
            node.earliest = point.depart + terms.restart_loss
    for row in range(1, count if count <= len(nodes) else 0):
        survey(line, nodes[row - 1], nodes[row])
    return count


@rule
def keep_clear_of_etcs(stock: Stock, policy: BrakingPolicy, nodes: Table[Node]) -> None:
    """Lower the limits to the curves that ETCS leaves. A station stop is no target of those."""
    if not policy.etcs:
        return
    last = nodes[len(nodes) - 1]
    speed = inf if last.calls else last.limit
    for row in range(len(nodes) - 1, 0, -1):
        node = nodes[row]
        if not node.standing:
            speed = min(speed, stock.max_speed if node.calls else node.limit)
            node.limit = min(node.limit, speed)
            speed = speed_before(stock, policy, node.stretch, speed, CREEPING)


@hot_rule
def conditions_of(node: Node) -> Conditions:
    return known_at(node.stretch, 0.0)


@rule
def most_acceleration(stock: Stock, node: Node, speed: float) -> float:
    here = conditions_of(node)
    opposing = resistance(stock, here, speed)
    return (wheel_force(stock, here, inf, speed, opposing) - opposing) / stock.inertia


@rule
def quickest_run(
    stock: Stock, policy: BrakingPolicy, nodes: Table[Node], state: State, capped: bool
) -> bool:
    """The fastest speeds, or if `capped` the fastest up to the plan's. False if the train stalls.

    Each interval has one acceleration, which is that at its mean speed.
    """
    speed = inf
    for row in range(len(nodes) - 1, 0, -1):
        node = nodes[row]
        node.speed = min(speed, min(node.limit, node.speed if capped else inf))
        speed = speed_before(stock, policy, node.stretch, node.speed, CREEPING)
    nodes[0].speed, nodes[0].time, climbs, above = state.speed, state.time, True, True
    for row in range(1, len(nodes)):
        node, first = nodes[row], nodes[row - 1].speed
        twice, speed, squared = 2.0 * (node.position - nodes[row - 1].position), first, 0.0
        for _ in range(3):
            squared = first**2 + twice * most_acceleration(stock, node, (first + speed) / 2)
            speed = min(node.speed, sqrt(max(squared, CREEPING**2)))
        node.extra_traction = node.extra_braking = 0.0
        if squared < speed**2 - 1e-9:
            climbs, node.extra_traction = False, 1.01 * (speed**2 - squared) / twice
        above &= speed < first or node.standing
        if above and not node.standing:
            braking = smooth_deceleration(stock, policy, node.stretch, (first + speed) / 2)
            if node.limit > 0.0:
                speed = max(speed, sqrt(max(first**2 - 1.1 * twice * braking, 0.0)))
            node.extra_braking = max(0.0, 1.01 * (first**2 - speed**2) / twice - braking)
        node.speed = speed
    run_times(nodes, False)
    return climbs


@rule
def run_times(nodes: Table[Node], waiting: bool) -> None:
    """The times that the speeds give, with the plan's own waits or else with the least."""
    for row in range(1, len(nodes)):
        before, node = nodes[row - 1], nodes[row]
        if not node.standing:
            length = node.position - before.position
            node.time = before.time + 2.0 * length / max(before.speed + node.speed, CREEPING)
            continue
        if not waiting:
            node.wait = max(0.0, node.earliest - before.time - node.dwell)
        node.time = before.time + node.dwell + node.wait


@rule
def set_bounds(stock: Stock, nodes: Table[Node]) -> None:
    """Keep the quickest run, which the nodes hold, as the plan's bounds."""
    for row in range(len(nodes)):
        node = nodes[row]
        after = nodes[min(row + 1, len(nodes) - 1)]
        starting = min(most_acceleration(stock, node, 0.0), most_acceleration(stock, after, 0.0))
        stuck = row > 0 and starting < 0.01
        node.fastest = node.speed
        node.slowest = min(MOMENTUM if stuck else node.crawl, node.speed / 2)


@hot_rule
def needed_force(stock: Stock, before: Node, node: Node) -> float:
    """The force balance over an interval, per unit of inertia."""
    first, second = before.speed, node.speed
    here = conditions_of(node)
    drag = resistance(stock, here, (first + second) / 2)
    drag += here.drag * stock.davis_c * (second - first) ** 2 / 4
    return (second**2 - first**2) / (2.0 * (node.position - before.position)) + drag / stock.inertia
