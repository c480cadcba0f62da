"""Where on the trains' routes an order or a connection applies."""

from contextlib import suppress
from itertools import pairwise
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
    return [Entry(*trains.entry(name, order.track)) for name in order.trains]


def calls_of(connection: Connection, trains: Itineraries) -> list[tuple[Call, Call]]:
    """The waiting train's and the feeder's. Of two repeated services, the n-th trains connect."""
    names, count = (connection.train, connection.feeder), 0
    while names[0] not in trains.numbers and all(
        f"{n}-{count + 1}" in trains.numbers for n in names
    ):
        count += 1
    calls = []
    for suffix in [f"-{copy + 1}" for copy in range(count)] or [""]:
        call = _call(trains, names[0] + suffix, connection.at, True)
        platform, departs = connection.feeder_at or connection.at, connection.after != "arrival"
        calls.append((call, _call(trains, names[1] + suffix, platform, departs)))
    return calls


def _call(trains: Itineraries, train: str, platform: str, departs: bool) -> Call:
    """Of a train that turns back, the first part to depart from there, or else to arrive."""
    *earlier, last = trains.parts(train)
    for number in earlier:
        with suppress(InputError):
            at, part = _platform(trains[number], platform), trains[number]
            if at < part.end - SAME_PLACE if departs else at > part.start + SAME_PLACE:
                return Call(number, at)
    return Call(last, _platform(trains[last], platform))


def _platform(itinerary: Itinerary, name: str) -> float:
    """Where a train calls at a platform. One that it has left behind counts as called at."""
    with within(f"train {itinerary.train.id!r}"):
        at = itinerary.way.platform(name, -1.0)
        places = [itinerary.start, itinerary.end, *(place for place, _ in itinerary.stops)]
        calls = any(abs(at - place) <= SAME_PLACE for place in places)
        if itinerary.predecessor is not None and itinerary.way.leg_at(at) == 0 and not calls:
            return itinerary.start
        if at > itinerary.start and not calls:
            raise InputError(f"it does not stop at {name!r}; add that to its stops")
    return at


def refuse_crossing_itself(crossings: list[dict[str, float]], trains: Itineraries) -> None:
    """A train must have cleared a flat crossing before its own route comes to that again."""
    for itinerary in trains if crossings else ():
        way = itinerary.way
        for row, crossing in enumerate(crossings):
            own = [
                (leg, crossing[name]) for leg, (name, _) in enumerate(way.legs) if name in crossing
            ]
            places = sorted(way.along(leg, at) for leg, at in own)
            for first, second in pairwise(places):
                if second - first < itinerary.length and itinerary.start < second < itinerary.end:
                    raise InputError(
                        f"crossings[{row}]: {itinerary.train.id!r} comes to it again after"
                        f" {second - first:g} m, and would run into its own {itinerary.length:g} m"
                    )
