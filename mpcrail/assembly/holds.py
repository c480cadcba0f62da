"""A scenario's rules, orders and connections, as holds for the plant."""

from itertools import pairwise

from mpcrail.scenario.itinerary import SAME_PLACE, Itineraries
from mpcrail.scenario.operations import Connection, Rule
from mpcrail.scenario.places import Call, Entry, calls_of, entries_of
from mpcrail.scenario.scenario import Scenario
from plant.simulator.inputs import Change, Hold


def holds_of(scenario: Scenario, trains: Itineraries) -> list[Hold]:
    """Rules on one block share a count. Each order and connection has a count of its own."""
    ruled: dict[tuple[int, float], Hold] = {}
    for rule in scenario.rules:
        _apply(rule, trains, ruled)
    holds = [
        _in_sequence(trains, first, second, scenario.signalling.margin_m)
        for order in scenario.order
        for first, second in pairwise(entries_of(order, trains))
    ]
    for connection in scenario.connections:
        holds += [_connected(connection, trains, *pair) for pair in calls_of(connection, trains)]
    ahead = [*ruled.values(), *holds]
    return [hold for hold in ahead if hold.position >= trains[hold.service].start - SAME_PLACE]


def _apply(rule: Rule, trains: Itineraries, ruled: dict[tuple[int, float], Hold]) -> None:
    place = rule.initially_blocked or rule.blocks or rule.unblocks
    assert place is not None
    number, _, end = trains.locate(place)
    hold = ruled.setdefault((number, round(end, 6)), Hold(number, end))
    if rule.by is not None:
        source, enters, leaves = trains.locate(rule.by)
        at = enters if rule.blocks else leaves + trains[source].length
        change = Change(
            1 if rule.blocks else -1, source=source, position=at, delay=rule.after_s or 0.0
        )
        hold.changes.append(change)
    elif rule.at is not None:
        hold.changes.append(Change(-1, time=rule.at))
    elif rule.after_waiting_s is not None:
        hold.changes.append(Change(-1, on_waiting=True, delay=rule.after_waiting_s))
    else:
        hold.count += 1


def _in_sequence(trains: Itineraries, first: Entry, second: Entry, margin: float) -> Hold:
    """The second train enters after the first has entered or, if they oppose, has left."""
    (source, leg), (number, own) = first, second
    leader, follower = trains[source], trains[number]
    cleared = leader.way.legs[leg] != follower.way.legs[own]
    at = leader.way.offsets[leg + 1] + leader.length if cleared else leader.way.offsets[leg]
    gate = follower.way.offsets[own] - margin
    if follower.start <= follower.way.offsets[own + 1]:
        gate = max(gate, follower.start)
    return Hold(number, gate, 1, [Change(-1, source=source, position=at)])


def _connected(connection: Connection, trains: Itineraries, call: Call, feeder: Call) -> Hold:
    (number, at), (source, fed) = call, feeder
    arrival = connection.after == "arrival"
    changes = [Change(-1, source=source, position=fed, on_arrival=arrival, delay=connection.min_s)]
    if connection.max_wait_s is not None:
        changes.append(Change(-1, on_waiting=True, delay=connection.max_wait_s))
    waiting, here = trains[number], at
    if waiting.part_of and waiting.predecessor is not None and at <= waiting.start + SAME_PLACE:
        waiting = trains[waiting.predecessor]  # which has the stop where it turns back
        here = waiting.end
    for place, stop in waiting.stops:
        if abs(place - here) <= SAME_PLACE and stop.latest_depart is not None:
            changes.append(Change(-1, time=stop.latest_depart))
    return Hold(number, at, 1, changes)
