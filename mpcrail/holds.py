"""A scenario's rules, orders and connections, as holds for the plant."""

from itertools import pairwise
from typing import TYPE_CHECKING

from mpcrail.errors import InputError, within
from mpcrail.itinerary import SAME_PLACE, Itineraries, Itinerary
from mpcrail.operations import Connection, Order, Rule
from plant.simulator.inputs import Change, Hold

if TYPE_CHECKING:
    from mpcrail.scenario import Scenario


def holds_of(scenario: "Scenario", trains: Itineraries) -> list[Hold]:
    """Rules on one block share a count. Each order and connection has a count of its own."""
    ruled: dict[tuple[int, float], Hold] = {}
    holds = []
    for row, rule in enumerate(scenario.rules):
        with within(f"rules[{row}]"):
            _apply(rule, trains, ruled)
    for row, order in enumerate(scenario.order):
        with within(f"order[{row}]"):
            holds += _ordered(order, trains, scenario.signalling.margin_m)
    for row, connection in enumerate(scenario.connections):
        with within(f"connections[{row}]"):
            holds += [_connected(each, trains) for each in _repeats(connection, trains)]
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


def _in_sequence(
    trains: Itineraries,
    first: tuple[int, int],
    second: tuple[int, int],
    cleared: bool,
    margin: float,
) -> Hold:
    """The second (train, leg) enters after the first has entered, or has `cleared` its leg."""
    (source, leg), (number, own) = first, second
    leader, follower = trains[source], trains[number]
    at = leader.way.offsets[leg + 1] + leader.length if cleared else leader.way.offsets[leg]
    gate = follower.way.offsets[own] - margin
    if follower.start <= follower.way.offsets[own + 1]:
        gate = max(gate, follower.start)
    return Hold(number, gate, 1, [Change(-1, source=source, position=at)])


def _ordered(order: Order, trains: Itineraries, margin: float) -> list[Hold]:
    if len(set(order.trains)) < len(order.trains):
        raise InputError("a train is listed twice; keep one")
    entries = []
    for name in order.trains:
        number = trains.number(name)
        with within(f"train {name!r}"):
            leg = trains[number].way.leg_of(order.track)
        entries.append(((number, leg), trains[number].way.legs[leg]))
    return [
        _in_sequence(trains, a, b, one != other, margin)
        for (a, one), (b, other) in pairwise(entries)
    ]


def _platform(itinerary: Itinerary, name: str) -> float:
    """Where a train calls at a platform. One that it has left behind counts as called at."""
    with within(f"train {itinerary.train.id!r}"):
        at = itinerary.way.platform(name, -1.0)
        places = [itinerary.start, itinerary.end, *(place for place, _ in itinerary.stops)]
        if itinerary.predecessor is not None and itinerary.way.leg_at(at) == 0:
            return itinerary.start
        if at > itinerary.start and all(abs(at - place) > SAME_PLACE for place in places):
            raise InputError(f"it does not stop at {name!r}; add that to its stops")
    return at


def _repeats(connection: Connection, trains: Itineraries) -> list[Connection]:
    """Between two repeated services, the n-th train waits for the n-th feeder."""
    copies: list[Connection] = []
    while connection.train not in trains.numbers:
        names = {
            key: f"{getattr(connection, key)}-{len(copies) + 1}" for key in ("train", "feeder")
        }
        if not set(names.values()) <= trains.numbers.keys():
            break
        copies.append(connection.model_copy(update=names))
    return copies or [connection]


def _connected(connection: Connection, trains: Itineraries) -> Hold:
    number, source = trains.number(connection.train), trains.number(connection.feeder)
    at = _platform(trains[number], connection.at)
    fed = _platform(trains[source], connection.feeder_at or connection.at)
    arrival = connection.after == "arrival"
    changes = [Change(-1, source=source, position=fed, on_arrival=arrival, delay=connection.min_s)]
    if connection.max_wait_s is not None:
        changes.append(Change(-1, on_waiting=True, delay=connection.max_wait_s))
    for place, stop in trains[number].stops:
        if abs(place - at) <= SAME_PLACE and stop.latest_depart is not None:
            changes.append(Change(-1, time=stop.latest_depart))
    return Hold(number, at, 1, changes)
