"""How far a feed's stations lie apart, and which lie between those of an express."""

from collections import defaultdict
from heapq import heappop, heappush
from itertools import pairwise
from math import log
from statistics import median

from mpcrail.errors import InputError
from mpcrail.importers.imported import Imported
from mpcrail.importers.trips import Station, Trip

Pair = tuple[Station, Station]
UNITS = {"metres": 1.0, "kilometres": 1e3, "miles": 1609.344, "feet": 0.3048}
WINDING = 1.1  # a line's length over the straight distance
USUAL_SPEED = 14.0  # m/s from stop to stop
DETOUR = (
    1.15  # an express is taken to run through other stations if that is at most this much longer
)


def _pair(one: Station, other: Station) -> Pair:
    return (one, other) if one.id < other.id else (other, one)


def _lengths(trips: list[Trip], notes: Imported) -> dict[Pair, float]:
    given, times = defaultdict[Pair, list[float]](list), defaultdict[Pair, list[int]](list)
    for one, other in (calls for trip in trips for calls in pairwise(trip.calls)):
        own = given[pair := _pair(one.station, other.station)]
        if (
            one.travelled is not None
            and other.travelled is not None
            and other.travelled > one.travelled
        ):
            own.append(other.travelled - one.travelled)
        if one.depart is not None and other.arrive is not None and other.arrive > one.depart:
            times[pair].append(other.arrive - one.depart)
    straight = {pair: pair[0].metres_to(pair[1]) for pair in given}
    guesses = {
        p: WINDING * m if m else USUAL_SPEED * median(times[p] or [0]) for p, m in straight.items()
    }
    stated = {pair: median(values) for pair, values in given.items() if values}
    if ratios := [guesses[pair] / value for pair, value in stated.items() if guesses[pair]]:
        unit = min(UNITS, key=lambda name: abs(log(UNITS[name] / median(ratios))))
        notes.assumed.append(f"shape_dist_traveled is in {unit}, which fits the feed best.")
        stated = {pair: value * UNITS[unit] for pair, value in stated.items()}
    lengths = {}
    for pair, metres in straight.items():
        fits = pair in stated and (
            not metres or 0.5 * metres - 200 < stated[pair] < 4 * metres + 2000
        )
        lengths[pair] = stated[pair] if fits else guesses[pair]
        if metres is None and not lengths[pair]:
            raise InputError(
                f"nothing says how far {pair[0].name!r} is from {pair[1].name!r}; add their"
                " stop_lat and stop_lon"
            )
    if guessed := sum(lengths[pair] != stated.get(pair) for pair in lengths):
        notes.assumed.append(
            f"{guessed} of {len(lengths)} distances are not in the feed, or do not fit it. Each is"
            f" {WINDING} times the straight one, or else the running time at 50 km/h."
        )
    return lengths


class Distances:
    """`between` holds the neighbouring stations. The shortest pairs are taken as such first."""

    def __init__(self, trips: list[Trip], notes: Imported) -> None:
        self.between: dict[Station, dict[Station, float]] = defaultdict(dict)
        self._ways: dict[Pair, list[Station]] = {}
        for (one, other), metres in sorted(
            _lengths(trips, notes).items(), key=lambda item: item[1]
        ):
            if not (way := self._shortest(one, other, DETOUR * metres)):
                self.between[one][other] = self.between[other][one] = metres
            self._ways[one, other] = way or [one, other]
            self._ways[other, one] = self._ways[one, other][::-1]

    def way(self, one: Station, other: Station) -> list[Station]:
        return self._ways[one, other]

    def _shortest(self, start: Station, end: Station, most: float) -> list[Station]:
        heap, seen = [(0.0, start.id, [start])], set()
        while heap and heap[0][0] <= most:
            metres, _, way = heappop(heap)
            if way[-1] == end:
                return way
            if way[-1] not in seen:
                seen.add(way[-1])
                for onward, more in self.between[way[-1]].items():
                    heappush(heap, (metres + more, f"{onward.id} {way[-1].id}", [*way, onward]))
        return []
