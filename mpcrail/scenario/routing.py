"""The quickest route through a train's stations."""

from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping
from contextlib import suppress
from heapq import heappop, heappush
from itertools import pairwise
from math import inf
from typing import Any, NamedTuple

from mpcrail.errors import InputError, unknown, within
from mpcrail.scenario.layout import Layout, Leg, leg_of, reverse, word_of
from mpcrail.scenario.stock import Stock
from mpcrail.scenario.train import Train

TURNING_S = 300.0  # what turning back must save, to be worth it
LAST_RESORT_S = 1e6  # for a platform that is too short, and a track that is to be avoided
Names = frozenset[str]


class Query(NamedTuple):
    stations: tuple[str, ...]
    top_kmh: float
    length: float
    start: tuple[Leg, float] | None  # where the train stands already, in place of a first station
    last_track: str | None  # where it must end, to form another
    avoid: Names
    may_turn: bool
    room: float = 0.0  # that it needs beside its length, to clear a track to which it comes back


class Router:
    """Dijkstra's search over the legs, once for each kind of train and list of stations."""

    def __init__(self, layout: Layout) -> None:
        self._layout, self._found = layout, dict[Query, list[Leg]]()
        self._stations: dict[str, list[str]] = defaultdict(list)
        for name, track in layout.tracks.items():
            for station in track.platforms_m:
                self._stations[station].append(name)

    def serves(self, track: str, station: str | None) -> bool:
        return track in self._stations.get(station or "", ())

    def place(self, leg: Leg, station: str) -> float:
        """How far into a leg the head stops."""
        track = self._layout.tracks[leg[0]]
        at = track.stopping_place(station, leg[1])
        return at if leg[1] > 0 else track.length_m - at

    def route(self, query: Query) -> list[Leg]:
        if query not in self._found:
            for station in query.stations:
                if station not in self._stations:
                    raise unknown("platform", station, self._stations)
            legs = self._search(query)
            self._found[query] = (
                self._search(query, True) if self._meets_itself(query, legs) else legs
            )
        return self._found[query]

    def _beneath(self, query: Query, trail: Any) -> tuple[str, ...]:
        """Name the tracks that a train still holds when its head is at the end of a trail."""
        names, covered = list[str](), 0.0
        while trail and covered < query.length + query.room:
            (leg, trail), later = trail, names[-1:]
            if later == [leg[0]]:  # it has turned back there
                break
            names.append(leg[0])
            covered += self._layout.tracks[leg[0]].length_m
        return tuple(names)

    def _is_own(self, query: Query, trail: Any, onward: Leg) -> bool:
        return onward[0] in self._beneath(query, trail)[1:]

    def _meets_itself(self, query: Query, legs: list[Leg]) -> bool:
        trail: Any = ()
        for leg in legs if len({name for name, _ in legs}) < len(legs) else ():
            if trail and leg != reverse(trail[0]) and self._is_own(query, trail, leg):
                return True
            trail = (leg, trail)
        return False

    def _leads(self, query: Query) -> bool:
        with suppress(InputError):
            return bool(self._search(query))
        return False

    def _seconds(self, query: Query, leg: Leg, start: float, end: float) -> float:
        track = self._layout.tracks[leg[0]]
        if leg[1] < 0:
            start, end = track.length_m - end, track.length_m - start
        rows = pairwise([*track.limits(leg[1]), (inf, 0.0)])
        return 3.6 * sum(
            max(0.0, min(end, until) - max(start, at)) / min(kmh, query.top_kmh)
            for (at, kmh), (until, _) in rows
        )

    def _unsuited(self, query: Query, track: str, station: str) -> float:
        low, high = self._layout.tracks[track].platform(station)
        return LAST_RESORT_S * (0 < high - low < query.length)

    def _starts(self, query: Query) -> Iterator[tuple[float, int, Leg, float]]:
        if query.start:
            leg, at = query.start
            yield 0.0, 0, leg, at
            if at >= query.length:
                yield 0.0, 0, reverse(leg), self._turned(query, leg, at)
            return
        origin = query.stations[0]
        for name in self._stations[origin]:
            cost = self._unsuited(query, name, origin) + LAST_RESORT_S * (name in query.avoid)
            for leg in ((name, 1), (name, -1)):
                yield cost, 1, leg, self.place(leg, origin)

    def _turned(self, query: Query, leg: Leg, at: float) -> float:
        return self._layout.tracks[leg[0]].length_m - at + query.length

    def _search(self, query: Query, whole: bool = False) -> list[Leg]:
        """A state is the number of stations served, a leg, and how far the head is into it.

        For the `whole` train it also has the tracks beneath it, which makes many more states.
        """
        heap: list[tuple[float, int, Leg, float, Any]] = []  # the last: the legs, as a linked list
        for cost, served, leg, at in self._starts(query):
            heappush(heap, (cost, served, leg, at, (leg, ())))
        seen, furthest = set(), 0
        while heap:
            cost, served, leg, at, trail = heappop(heap)
            if served == len(query.stations):
                return _unlinked(trail)
            state = (served, leg, at, self._beneath(query, trail) if whole else ())
            if state in seen:
                continue
            seen.add(state)
            furthest, station = max(furthest, served), query.stations[served]
            track, last = self._layout.tracks[leg[0]], served == len(query.stations) - 1
            allowed = not last or query.last_track in (None, leg[0])
            if station in track.platforms_m and allowed and (stop := self.place(leg, station)) > at:
                then = cost + self._seconds(query, leg, at, stop)
                then += self._unsuited(query, leg[0], station)
                heappush(heap, (then, served + 1, leg, stop, trail))
                if query.may_turn and not last and stop >= query.length:
                    back, head = reverse(leg), self._turned(query, leg, stop)
                    heappush(heap, (then + TURNING_S, served + 1, back, head, (back, trail)))
            cost += self._seconds(query, leg, at, track.length_m)
            for onward in self._layout.moves.get(leg, ()):
                then = cost + LAST_RESORT_S * (onward[0] in query.avoid)
                if not (whole and self._is_own(query, trail, onward)):
                    heappush(heap, (then, served, onward, 0.0, (onward, trail)))
        start = repr(query.stations[furthest - 1]) if furthest else "where it is formed"
        if whole:
            raise InputError(
                f"every way on from {start} comes round to a track that its own"
                f" {query.length:g} m have not left; lengthen the loop, or let it turn back"
            )
        if query.length and self._leads(query._replace(length=0.0)):
            raise InputError(
                f"to go on from {start} it must turn back, for which its {query.length:g} m must"
                " stand wholly on one track; move the platform, or join the tracks there"
            )
        raise InputError(
            f"no way leads from {start} to {query.stations[furthest]!r}; add the `links`, or give"
            " the route"
        )


def _unlinked(trail: Any) -> list[Leg]:
    legs = []
    while trail:
        leg, trail = trail
        legs.append(leg)
    return legs[::-1]


def _stations(train: Train) -> list[str]:
    places = (train.start_m, train.end_m, *(stop.at_m for stop in train.stops or ()))
    if any(place is not None for place in places):
        raise InputError("a place in metres needs a fixed route; give one, or name platforms")
    names = [train.origin, *(stop.at for stop in train.stops or ()), train.destination]
    stations = [name for before, name in pairwise([None, *names]) if name and name != before]
    if len(stations) < 2 - bool(train.formed_from) and len(names) - names.count(None) < 2:
        raise InputError("route: is missing; add it, or an origin and a destination")
    return stations * (2 if len(stations) == 1 and not train.formed_from else 1)


def routed(
    trains: list[Train],
    layout: Layout,
    stock_of: Callable[[Train], Stock],
    room: float,
    avoid: Mapping[str, Names] | None = None,
) -> list[Train]:
    """Find the missing routes. With tracks to `avoid`, by train, find all that may change anew."""
    free = {t.id: t for t in trains if not t.route or (avoid is not None and t.any_platform)}
    if not free:
        return trains
    router, done = Router(layout), {t.id: t for t in trains if t.id not in free}
    forms = {t.formed_from: t for t in trains}
    for waiting in list(free.values()):
        chain = []  # the train, after those that it is formed from
        while waiting.id in free:
            chain.append(free.pop(waiting.id))
            waiting = free.get(waiting.formed_from or "", waiting)
        for train in reversed(chain):
            with within(f"train {train.id!r}"):
                stock, stations = stock_of(train), _stations(train)
                start = _formed_at(train, done, router)
                after = forms.get(train.id)
                fixed = after and after.route and not (after.any_platform and avoid is not None)
                query = Query(
                    tuple(
                        stations[
                            bool(
                                start and stations[0] == done[train.formed_from or ""].destination
                            ) :
                        ]
                    ),
                    min(stock.max_speed_kmh, train.max_speed_kmh or inf),
                    stock.length_m,
                    start,
                    leg_of(after.route[0])[0] if after and fixed else None,
                    (avoid or {}).get(train.id, frozenset()),
                    avoid is None,
                    room,
                )
                done[train.id] = train.model_copy(
                    update={
                        "route": [word_of(leg) for leg in router.route(query)],
                        "origin": None if start else stations[0],
                        "destination": stations[-1],
                        "any_platform": train.any_platform is not False,
                    }
                )
    return [done[train.id] for train in trains]


def _formed_at(train: Train, done: dict[str, Train], router: Router) -> tuple[Leg, float] | None:
    if train.formed_from is None:
        return None
    if train.formed_from not in done:
        with within("formed_from"):
            raise unknown("train", train.formed_from, done)
    before = done[train.formed_from]
    last = leg_of(before.route[-1])
    if not router.serves(last[0], before.destination):
        raise InputError(
            f"route: is missing; add it, or give {before.id!r} a destination on its last track"
        )
    if train.origin not in (None, before.destination):
        raise InputError(
            f"origin: it is formed at {before.destination!r}, not at {train.origin!r}; remove this"
        )
    return last, router.place(last, before.destination or "")
