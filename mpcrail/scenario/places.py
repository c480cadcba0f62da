"""Where on the trains' routes an order or a connection applies."""

from typing import NamedTuple

from mpcrail.errors import InputError, within
from mpcrail.scenario.itinerary import SAME_PLACE, Itineraries, Itinerary
from mpcrail.scenario.operations import Connection, Order


class Entry(NamedTuple):
    train: int
    leg: int


class Call(NamedTuple):
    train: int
    position: float


def entries_of(order: Order, trains: Itineraries) -> list[Entry]:
    if len(set(order.trains)) < len(order.trains):
        raise InputError("a train is listed twice; keep one")
    entries = []
    for name in order.trains:
        number = trains.number(name)
        with within(f"train {name!r}"):
            entries.append(Entry(number, trains[number].way.leg_of(order.track)))
    return entries


def calls_of(connection: Connection, trains: Itineraries) -> list[tuple[Call, Call]]:
    """The waiting train's and the feeder's. Of two repeated services, the n-th trains connect."""
    names, count = (connection.train, connection.feeder), 0
    while names[0] not in trains.numbers and all(
        f"{n}-{count + 1}" in trains.numbers for n in names
    ):
        count += 1
    calls = []
    for suffix in [f"-{copy + 1}" for copy in range(count)] or [""]:
        waiting, feeder = (trains.number(name + suffix) for name in names)
        call = Call(waiting, _platform(trains[waiting], connection.at))
        fed = _platform(trains[feeder], connection.feeder_at or connection.at)
        calls.append((call, Call(feeder, fed)))
    return calls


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
