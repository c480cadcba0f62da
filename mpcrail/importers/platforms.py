"""Where each trip stands in each station: as many platforms as the timetable needs."""

from collections import defaultdict
from collections.abc import Hashable, Iterator
from dataclasses import dataclass
from itertools import accumulate, pairwise

import numpy as np

from mpcrail.importers.distances import Distances
from mpcrail.importers.trips import Call, Station, Trip

LONGEST_LAYOVER_S = 3600  # a train that waits longer leaves the line meanwhile
CLEARING_S = 60.0  # from one train's leaving a turning platform to the next one's arrival
ROUNDING_S = 45.0  # a train that gains less on another between two stations does not pass it
CLOSE_S = 150.0  # of two trains that leave within this time, the second could get out first
Edge = tuple[Station, Station]


@dataclass(eq=False)
class Visit:
    """A train's stay in a station, or its run through. One that forms another train spans both."""

    station: Station
    arrive: float
    depart: float
    trip: Trip  # that leaves, if any does
    came: "Visit | None" = None
    goes: "Visit | None" = None
    formed: bool = False
    track: int = 0  # that it came over, where there are several for its direction
    platform: int = 0  # counted within the station, from 1

    @property
    def turns(self) -> bool:
        return bool(self.came and self.goes and self.came.station == self.goes.station)


def visits_of(trip: Trip, distances: Distances) -> list[Visit]:
    """Times that the feed does not give are in proportion to the distance."""
    stations, calls = [trip.calls[0].station], dict[int, Call]({0: trip.calls[0]})
    for one, other in pairwise(trip.calls):
        stations += distances.way(one.station, other.station)[1:]
        calls[len(stations) - 1] = other
    places = list(
        accumulate((distances.between[a][b] + 1 for a, b in pairwise(stations)), initial=0.0)
    )
    timed = {
        row: (c.arrive or 0, c.depart or 0) for row, c in calls.items() if c.arrive is not None
    }
    knots = [
        (places[row] + side / 2, time)
        for row, both in timed.items()
        for side, time in enumerate(both)
    ]
    guesses = np.interp(places, *np.transpose(knots)).tolist()
    times = [timed.get(row, (guess, guess)) for row, guess in enumerate(guesses)]
    visits = [Visit(s, came, left, trip) for s, (came, left) in zip(stations, times, strict=True)]
    visits[0].arrive, visits[-1].depart = trip.depart, trip.arrive
    for before, after in pairwise(visits):
        before.goes, after.came = after, before
    return visits


def join_rosters(visits: dict[Trip, list[Visit]], stock: dict[Trip, str]) -> dict[Trip, Trip]:
    """The trip that each is formed from: the last of its block, if that has ended there in time."""
    latest, formed = dict[str, Trip](), {}
    for trip, own in visits.items():
        before, latest[trip.block] = latest.get(trip.block), trip
        if trip.block and before and 0 <= trip.depart - before.arrive <= LONGEST_LAYOVER_S:
            stay = visits[before][-1]
            if stay.station == own[0].station and stock[before] == stock[trip]:
                stay.depart, stay.goes, stay.trip, stay.formed = trip.depart, own[1], trip, True
                own[0] = own[1].came = stay
                formed[trip] = before
    return formed


def _pools(visits: list[Visit]) -> Iterator[list[Visit]]:
    """Visits that share platforms: those that come or go over the same track, turns apart."""
    pool_of: dict[Hashable, set[Hashable]] = {}

    def keys(visit: Visit) -> list[Hashable]:
        sides = (("from", visit.came), ("to", visit.goes))
        own = [(visit.station, side, other.station) for side, other in sides if other]
        return [(*own[0], visit.formed)] if visit.turns else [*own]

    for own in {tuple(keys(visit)) for visit in visits}:
        pool = set[Hashable]().union(*(pool_of.get(key, {key}) for key in own))
        pool_of |= dict.fromkeys(pool, pool)
    pools = defaultdict(list)
    for visit in visits:
        pools[id(pool_of[keys(visit)[0]])].append(visit)
    yield from pools.values()


def _queues(visits: list[Visit]) -> Iterator[list[Visit]]:
    """For each track between two stations, the visits at its end, in the order of entering it.

    A train that passes another on the way gets a track beside that one's.
    """
    queues: dict[Edge, list[tuple[float, float, int, Visit]]] = defaultdict(list)
    for row, visit in enumerate(visits):
        if visit.came:
            queues[visit.came.station, visit.station].append(
                (visit.came.depart, visit.depart, row, visit)
            )
    for queue in queues.values():
        tracks: list[list[Visit]] = []
        for *_, visit in sorted(queue):
            clear = (n for n, on in enumerate(tracks) if on[-1].arrive - ROUNDING_S <= visit.arrive)
            visit.track = next(clear, len(tracks))
            tracks += [[]] * (visit.track == len(tracks))
            tracks[visit.track].append(visit)
        yield from tracks


def allocate(visits: list[Visit]) -> list[tuple[Visit, Visit]]:
    """Give each visit a platform. Gives those that must let another leave first, with that one."""
    needed, queues = {visit: visit.arrive for visit in visits}, list(_queues(visits))
    for queue in queues:
        for later, earlier in pairwise(reversed(queue)):  # nobody passes on one track
            needed[earlier] = min(needed[earlier], needed[later])
    built: dict[Station, int] = defaultdict(int)
    for pool in _pools(visits):
        free: dict[int, float] = {}
        for visit in sorted(pool, key=lambda visit: (needed[visit], -visit.depart)):
            visit.platform = next((n for n, time in free.items() if time < needed[visit]), 0)
            if not visit.platform:
                visit.platform = built[visit.station] = built[visit.station] + 1
            free[visit.platform] = visit.depart + CLEARING_S * visit.formed
    return [
        (second, first)
        for queue in queues
        for first, second in pairwise(visit.came for visit in queue if visit.came)
        if first.platform != second.platform and second.depart - first.depart < CLOSE_S
    ]
