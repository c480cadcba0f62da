"""Time windows from the train ahead, so that a plan arrives as the line clears.

The authority passes each of some places at a known time. Until then, the train's stopping point,
x + D(v), must stay short of that place. Each such condition is linearised at the node where the
last plan's stopping point reaches the place, and so ties that node's time to its speed.
"""

from math import inf
from typing import Annotated

from planners.cab import Cab, predict
from planners.trajectory.grid import Node
from plant.compiled import Floats, Record, Table, rule
from plant.physics.braking import BrakingPolicy, deceleration_at, steady_distance, stopping_place
from plant.physics.conditions import Interval
from plant.physics.dynamics import Stock
from plant.train.state import NOBODY, State

WINDOWS = 256
TOO_NEAR = 10.0  # s: for what clears sooner, a plan holds back but leaves any braking to the curves
STEADY, UNSTEADY = 120.0, 30.0  # s beyond what it has shared, for which a leader is predicted
SLOWEST = 2.0  # m/s, for turning a distance into a time
SLICES = 4  # of a braking curve


class Clearing(Record):
    count: int
    buffer: float  # s by which the plan keeps behind
    position_error: float
    moving: bool  # these four are the `Signalling`'s
    margin: float
    leader_braking: float
    release_time: float
    leader: int  # whose windows these are, and when they were taken
    taken: float
    renewed: bool  # since the plan was held against them
    places: Annotated[Floats, (float, WINDOWS)]
    times: Annotated[Floats, (float, WINDOWS)]


@rule
def _add(clearing: Clearing, place: float, time: float) -> None:
    if clearing.count < WINDOWS:
        clearing.places[clearing.count] = place - 2.0 * clearing.position_error
        clearing.times[clearing.count] = time
        clearing.count += 1


@rule
def _predicted_until(cab: Cab) -> float:
    ahead = cab.desk.ahead
    if ahead.rows > 0:
        last = cab.plan[ahead.rows - 1]
        return last.time + (0.0 if last.position >= ahead.leaves - 1.0 else UNSTEADY)
    steady = ahead.speed > 1.0 and abs(ahead.acceleration) < 0.05
    return cab.desk.seen.time + (STEADY if steady else UNSTEADY)


@rule
def take_windows(clearing: Clearing, cab: Cab, signals: Floats) -> None:
    """Places that the authority has still to pass, ascending, and when it will."""
    ahead, now = cab.desk.ahead, cab.desk.seen.time
    clearing.count, clearing.leader, clearing.taken = 0, ahead.train, now
    clearing.renewed = True
    if ahead.train == NOBODY:
        return
    span, samples = (
        max(_predicted_until(cab) - now, 0.0),
        WINDOWS,
    )
    time, rear, place, signal = now, predict(ahead, cab.plan, now)[0], -inf, 0
    while signal < len(signals) - 1 and signals[signal + 1] + clearing.margin <= rear:
        signal += 1
    for sample in range(samples):
        share, earlier, before = sample / (samples - 1), time, rear
        time = now + span * share * (share + 0.5) / 1.5  # closer at first
        rear, speed = predict(ahead, cab.plan, time)
        if clearing.moving:
            place = max(
                place, rear - clearing.margin + steady_distance(speed, clearing.leader_braking)
            )
            _add(clearing, place, time)
        while signal < len(signals) - 1 and signals[signal + 1] + clearing.margin < rear:
            part = (signals[signal + 1] + clearing.margin - before) / (rear - before)
            _add(
                clearing, signals[signal], earlier + part * (time - earlier) + clearing.release_time
            )
            signal += 1
        if rear >= ahead.leaves - 1.0:
            break
    while signal < len(signals) - 1 and signals[signal] < rear + ahead.length:
        _add(clearing, signals[signal], time + clearing.release_time)
        signal += 1


@rule
def stopping(
    stock: Stock, policy: BrakingPolicy, line: Table[Interval], position: float, speed: float
) -> tuple[float, float]:
    """The length of the braking curve from a speed, and its derivative by the speed."""
    stops_at = stopping_place(stock, policy, line, (position, speed), 0.0, speed / SLICES)
    return stops_at - position, speed / deceleration_at(stock, policy, line, position, speed)


@rule
def set_windows(
    clearing: Clearing,
    stock: Stock,
    policy: BrakingPolicy,
    line: Table[Interval],
    nodes: Table[Node],
    state: State,
) -> bool:
    """Give the nodes their windows, at the speeds that they hold. True if there are any."""
    window, stop, found, first = 0, 0, False, nodes[0]
    present = first.position + stopping(stock, policy, line, first.position, state.speed)[0]
    for row in range(1, len(nodes)):
        node = nodes[row]
        node.clear = -inf
        while stop < len(nodes) - 1 and (stop < row or nodes[stop].limit > 0.0):
            stop += 1
        if node.standing or node.speed == 0.0 or window == clearing.count:
            continue
        distance, slope = stopping(stock, policy, line, node.position, node.speed)
        stops_at, pace = node.position + distance, max(node.speed, SLOWEST)
        reach = stops_at + (nodes[min(row + 1, len(nodes) - 1)].position - node.position) / 2
        reach = min(reach, nodes[stop].position)  # it needs no authority beyond its stop
        while window < clearing.count and clearing.places[window] < reach:
            place, time = clearing.places[window], clearing.times[window] + clearing.buffer
            if time < state.time + TOO_NEAR:
                place = max(place, present + state.speed * (time - state.time))
            earliest = time + (stops_at - place) / pace
            if time > state.time and earliest > node.clear:
                node.clear, node.clear_speed, found = earliest, node.speed, True
                node.clear_slope = slope / (node.speed * pace)
            window += 1
    return found
