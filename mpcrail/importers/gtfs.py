"""A scenario from a GTFS feed. The feed has no track, signals or stock, so those are assumed."""

import re
from collections import Counter, defaultdict
from collections.abc import Iterator
from itertools import pairwise
from math import ceil
from typing import Any, NamedTuple

from mpcrail.importers.assumed_stock import MODES, assumed_stock, line_speed_kmh
from mpcrail.importers.distances import Distances
from mpcrail.importers.imported import Imported
from mpcrail.importers.platforms import Visit, allocate, join_rosters, visits_of
from mpcrail.importers.trips import Line, Station, Trip
from mpcrail.text import clock

Keys = dict[str, Any]
CLEAR_M = 10  # of a platform's track, at each end of the train
LEAST_TRACK_M = 20
LONGEST_WAIT_S = 180  # for a train that is to leave first


class Choices(NamedTuple):
    """What the user has set. None: assume it."""

    stock: tuple[str, Keys] | None
    speed_kmh: float | None
    block_m: float | None
    dwell_s: float | None


def _distinct(labels: dict[Station, str]) -> dict[Station, str]:
    counts, seen = Counter(labels.values()), Counter[str]()
    for station, label in labels.items():
        seen[label] += 1
        labels[station] = label if counts[label] == 1 else f"{label}~{seen[label]}"
    return labels


class Railway:
    """A track for each direction between neighbouring stations, and one for each platform."""

    def __init__(self, trips: list[Trip], choices: Choices, notes: Imported) -> None:
        self._choices, self._distances = choices, Distances(trips, notes)
        self._visits = {trip: visits_of(trip, self._distances) for trip in trips}
        self._speeds = self._line_speeds(trips)
        self._stocks: dict[str, Keys] = {}
        self._stock = {trip: self._stock_for(trip.line) for trip in trips}
        self._formed = join_rosters(self._visits, self._stock)
        visits = list({visit: None for own in self._visits.values() for visit in own})
        self._waits = allocate(visits)
        stations = {visit.station: None for visit in visits}
        self._ids = _distinct({s: re.sub(r"^-|[>~]", "_", s.id)[:60] for s in stations})
        self._names = _distinct({s: s.name.replace("~", "-")[:120] for s in stations})
        self._berths: dict[Station, float] = defaultdict(float)
        for trip, own in self._visits.items():
            berth = self._stocks[self._stock[trip]].get("length_m", 0) + 2 * CLEAR_M + 1
            for visit in own:
                self._berths[visit.station] = max(self._berths[visit.station], int(berth))

    def _line_speeds(self, trips: list[Trip]) -> dict[Line, float]:
        runs, between = defaultdict[Line, list[tuple[float, float]]](list), self._distances.between
        for trip in trips:
            own = runs[trip.line]
            for one, other in pairwise(trip.calls):
                if one.depart is not None and other.arrive is not None:
                    way = self._distances.way(one.station, other.station)
                    hidden = self._dwell(trip) * (other.arrive == other.depart)
                    own.append(
                        (
                            sum(between[a][b] for a, b in pairwise(way)),
                            other.arrive - one.depart - hidden,
                        )
                    )
        return {
            line: self._choices.speed_kmh or line_speed_kmh(MODES[line.mode], own)
            for line, own in runs.items()
        }

    def _dwell(self, trip: Trip) -> float:
        return (
            MODES[trip.line.mode].dwell_s
            if self._choices.dwell_s is None
            else self._choices.dwell_s
        )

    def _stock_for(self, line: Line) -> str:
        kmh = self._speeds[line]
        name, keys = self._choices.stock or (
            f"{line.mode}-{kmh:g}",
            assumed_stock(MODES[line.mode], kmh),
        )
        self._stocks[name] = keys
        return name

    def _platform(self, visit: Visit) -> str:
        return f"{self._ids[visit.station]}.{visit.platform}"

    def _route(self, trip: Trip) -> list[str]:
        visits = self._visits[trip]
        route = ["-" * (visits[0].turns and visits[0].formed) + self._platform(visits[0])]
        for one, other in pairwise(visits):
            track = self._ids[one.station] + ">" * (1 + other.track) + self._ids[other.station]
            route += [track, self._platform(other)]
        return route

    def _block_m(self, kmh: float) -> float:
        """About a braking distance, and at least 200 m."""
        return self._choices.block_m or max(200, round((kmh / 3.6) ** 2 / 2, -2))

    def _tracks(self, routes: dict[Trip, list[str]]) -> dict[str, Keys]:
        tracks: dict[str, Keys] = {}
        limits: dict[str, float] = defaultdict(float)
        for trip in {(trip.line, *route): trip for trip, route in routes.items()}.values():
            visits, names = self._visits[trip], [word.removeprefix("-") for word in routes[trip]]
            for name, visit in zip(names[::2], visits, strict=True):
                length = self._berths[visit.station]
                platform = {self._names[visit.station]: [CLEAR_M, length - CLEAR_M]}
                tracks[name] = {"length_m": length, "speed_limits_kmh": [], "platforms_m": platform}
            for name, (one, other) in zip(
                names[1::2], pairwise(v.station for v in visits), strict=True
            ):
                length = self._distances.between[one][other] - self._berths[other]
                tracks[name] = {"length_m": max(LEAST_TRACK_M, round(length))}
            limits |= {name: max(limits[name], self._speeds[trip.line]) for name in names}
        for name, track in tracks.items():
            track["speed_limits_kmh"] = [[0, limits[name]]]
            blocks = ceil(track["length_m"] / self._block_m(limits[name]))
            if blocks > 1 and "platforms_m" not in track:
                track["signals_m"] = [
                    round(n * track["length_m"] / blocks) for n in range(1, blocks)
                ]
        return {name: tracks[name] for name in limits}

    def _stops(self, trip: Trip) -> Iterator[Keys]:
        left, dwell = trip.depart, self._dwell(trip)
        for call in trip.calls[1:-1]:
            stop: Keys = {"at": self._names[call.station]}
            if call.stops and call.arrive is not None and call.depart is not None:
                arrive = (
                    call.arrive if call.arrive < call.depart else max(left, call.depart - dwell)
                )
                stop |= {"arrive": clock(arrive), "depart": clock(left := call.depart)}
                yield stop | {"dwell_s": min(dwell, call.depart - call.arrive or dwell)}
            elif call.stops:
                yield stop | {"dwell_s": dwell}

    def _train(self, trip: Trip, route: list[str]) -> Keys:
        train: Keys = {
            "id": trip.id,
            "category": trip.line.name,
            "stock": self._stock[trip],
            "route": route,
        }
        if before := self._formed.get(trip):
            train |= {
                "formed_from": before.id,
                "turnaround_s": min(self._dwell(trip), trip.depart - before.arrive),
            }
        else:
            train["origin"] = self._names[trip.calls[0].station]
        train |= {"depart": clock(trip.depart), "stops": list(self._stops(trip))}
        return train | {
            "destination": self._names[trip.calls[-1].station],
            "arrive": clock(trip.arrive),
        }

    def _rules(self) -> Iterator[Keys]:
        """Trains leave a station in the timetable's order, but none waits for ever."""
        for second, first in self._waits:
            waits, passes = (
                {"train": v.trip.id, "track": self._platform(v)} for v in (second, first)
            )
            if all(self._stays_once(visit) for visit in (second, first)):
                yield {"initially_blocked": waits}
                yield {"unblocks": waits, "by": passes}
                yield {"unblocks": waits, "after_waiting_s": LONGEST_WAIT_S}

    def _stays_once(self, visit: Visit) -> bool:
        return sum(other.station == visit.station for other in self._visits[visit.trip]) == 1

    def describe(self, notes: Imported) -> None:
        routes = {trip: self._route(trip) for trip in self._visits}
        moves = {
            tuple(r[n : n + 3]): None for r in routes.values() for n in range(0, len(r) - 1, 2)
        }
        notes.keys = {
            "stock": self._stocks,
            "tracks": self._tracks(routes),
            "links": [{"tracks": list(move), "one_way": True} for move in moves],
            "rules": list(self._rules()),
            "trains": [self._train(trip, route) for trip, route in routes.items()],
        }
        speeds = ", ".join(f"{kmh:g}" for kmh in sorted(set(self._speeds.values())))
        blocks = ", ".join(
            f"{m:g}" for m in sorted({self._block_m(kmh) for kmh in self._speeds.values()})
        )
        dwells = ", ".join(f"{s:g}" for s in sorted({self._dwell(trip) for trip in routes}))
        notes.assumed += [
            "The line is level, straight and double, with flyovers at junctions. A>B is the track"
            " from A to B, A>>B one beside it where the times need that, and A.1 a platform. Each"
            " station has as many as the timetable needs.",
            f"Line speed, km/h: {speeds} (--speed-kmh).",
            f"Fixed block, with blocks of at most {blocks} m (--block-m).",
            f"Stock: {', '.join(self._stocks)} (--train).",
            f"A stop or a turnaround takes at least {dwells} s, or less if the feed has it so"
            " (--dwell-s). Where a stop's arrival equals its departure, it is set that much"
            " earlier.",
            f"{len(self._formed)} of {len(routes)} trips are formed from the one before in their"
            " block_id. The others appear at their first station, and leave at their last.",
        ]
        if self._waits:
            notes.assumed.append(
                f"{len(self._waits)} times, a train lets another leave a station first, as the"
                " times"
                f" imply, and waits up to {LONGEST_WAIT_S} s for that: see `rules`."
            )
        notes.left_out.append("Shapes, the feed's platforms, transfers, fares and empty runs.")
