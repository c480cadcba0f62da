"""One day's rail trips from a GTFS feed, with a time at each station."""

import re
from collections import Counter, defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, replace
from datetime import date
from itertools import pairwise
from math import cos, hypot, isfinite, radians
from typing import NamedTuple

from mpcrail.errors import InputError, unknown, within
from mpcrail.importers.calendar import Calendar, day_of
from mpcrail.importers.imported import Imported, some
from mpcrail.readers.gtfs import Feed
from mpcrail.scenario.train import MAX_TRAINS
from mpcrail.text import clock

MODES = {  # by route_type, the extended ones included
    **dict.fromkeys((0, 5, 7, 1400, *range(900, 1000)), "tram"),
    **dict.fromkeys((1, 12, *range(400, 500)), "metro"),
    **dict.fromkeys((2, *range(100, 200), *range(300, 400)), "rail"),
}
ONE_STATION_M = 300.0  # stops of one name this near each other
_TIME = re.compile(r"(\d{1,3}):([0-5]\d)(?::([0-5]\d))?")


class Line(NamedTuple):
    name: str
    mode: str


class Station(NamedTuple):
    id: str
    name: str
    place: tuple[float, float] | None  # degrees north and east
    mode: str = ""  # trams, metros and trains each have their own tracks there

    def metres_to(self, other: "Station") -> float | None:
        if self.place is None or other.place is None:
            return None
        north, east = (b - a for a, b in zip(self.place, other.place, strict=True))
        return 111_195 * hypot(north, ((east + 180) % 360 - 180) * cos(radians(self.place[0])))


class Call(NamedTuple):
    station: Station
    arrive: int | None
    depart: int | None
    travelled: float | None  # in the feed's own unit
    stops: bool


@dataclass(eq=False)
class Trip:
    id: str
    line: Line
    block: str
    calls: list[Call]

    @property
    def depart(self) -> int:
        return self.calls[0].depart or 0

    @property
    def arrive(self) -> int:
        return self.calls[-1].arrive or 0


def _seconds(text: str) -> int | None:
    if not text:
        return None
    if not (match := _TIME.fullmatch(text)):
        raise InputError(f"{text!r:.40} is not a time; write hh:mm:ss")
    return 3600 * int(match[1]) + 60 * int(match[2]) + int(match[3] or 0)


def _number(text: str, column: str) -> float:
    try:
        if isfinite(value := float(text)):
            return value
    except ValueError:
        pass
    raise InputError(f"{column}: {text!r:.40} is not a number")


def _lines(feed: Feed, wanted: Sequence[str], notes: Imported) -> dict[str, Line | None]:
    """By route_id. None for one that is not wanted."""
    lines: dict[str, Line | None] = {}
    names, others = dict[str, str](), []
    for route, kind, short, long in feed.rows(
        "routes.txt", "route_id route_type", "route_short_name route_long_name"
    ):
        mode, name = MODES.get(int(_number(kind, "route_type"))), (short or long or route)[:60]
        chosen = not wanted or route in wanted or name in wanted
        lines[route] = Line(name, mode) if mode and chosen else None
        names |= {route: route, name: route}
        others += [name] if chosen and not mode else []
    for route in wanted:
        if route not in names:
            raise unknown("route", route, names)
    if others:
        notes.left_out.append(f"Routes that are not rail: {some(others)}.")
    return lines


def _stations(feed: Feed) -> dict[str, Station]:
    """By stop_id: its parent station, or else the first stop of its name nearby."""
    stops, parents, namesakes = {}, {}, defaultdict[str, list[Station]](list)
    for stop, name, north, east, parent in feed.rows(
        "stops.txt", "stop_id", "stop_name stop_lat stop_lon parent_station"
    ):
        with within(f"stop {stop!r}"):
            place = (
                (_number(north, "stop_lat"), _number(east, "stop_lon")) if north and east else None
            )
        stops[stop], parents[stop] = (
            Station(stop, name or stop, place if place != (0, 0) else None),
            parent,
        )
    stations, children = {}, {parent: stop for stop, parent in parents.items()}
    for stop, station in stops.items():
        if parents[stop] not in stops:
            own = station._replace(place=station.place or stops[children.get(stop, stop)].place)
            near = [
                s
                for s in namesakes[own.name]
                if own.place and s.place and (s.metres_to(own) or 0) <= ONE_STATION_M
            ]
            stations[stop] = near[0] if near else own
            namesakes[own.name] += [] if near else [own]
    return {
        stop: stations.get(parents[stop]) or stations.get(stop) or stops[stop] for stop in stops
    }


def _add_calls(feed: Feed, trips: dict[str, Trip], stations: dict[str, Station]) -> None:
    found: dict[str, dict[float, Call]] = {name: {} for name in trips}
    by_mode = {
        mode: {stop: station._replace(mode=mode) for stop, station in stations.items()}
        for mode in {trip.line.mode for trip in trips.values()}
    }
    required = "trip_id stop_sequence stop_id arrival_time departure_time"
    for name, *cells in feed.rows(
        "stop_times.txt", required, "shape_dist_traveled pickup_type drop_off_type"
    ):
        if name in found:
            order, stop, arrive, depart, travelled, on, off = cells
            with within(f"trip {name!r}"):
                if stop not in stations:
                    raise InputError(f"the stop {stop!r} is not in stops.txt; add it")
                distance = _number(travelled, "shape_dist_traveled") if travelled else None
                call = Call(
                    by_mode[trips[name].line.mode][stop],
                    _seconds(arrive or depart),
                    _seconds(depart or arrive),
                    distance,
                    not on == off == "1",
                )
                if found[name].setdefault(_number(order, "stop_sequence"), call) != call:
                    raise InputError(f"has the stop_sequence {order} twice; keep one")
    for name, trip in trips.items():
        with within(f"trip {name!r}"):
            trip.calls = _checked([call for _, call in sorted(found.pop(name).items())])


def _checked(calls: list[Call]) -> list[Call]:
    """With two rows at one station made one."""
    times = [(t, c.station.name) for c in calls for t in (c.arrive, c.depart) if t is not None]
    for (before, _), (time, name) in pairwise(times):
        if time < before:
            raise InputError(
                f"runs backwards in time at {name!r}, from {clock(before)} to {clock(time)}; after"
                " midnight, write hours from 24 on"
            )
    distances = [(c.travelled, c.station.name) for c in calls if c.travelled is not None]
    for (covered, _), (distance, name) in pairwise(distances):
        if distance < covered:
            raise InputError(f"runs backwards at {name!r}: its shape_dist_traveled falls")
    kept = calls[:1]
    for call in calls[1:]:
        if call.station != kept[-1].station:
            kept.append(call)
        elif call.depart is not None:
            arrive = call.arrive if kept[-1].arrive is None else kept[-1].arrive
            kept[-1] = kept[-1]._replace(arrive=arrive, depart=call.depart)
    if len(kept) > 1 and None in (kept[0].depart, kept[-1].arrive):
        raise InputError("has no time at its first or last stop; add it")
    return kept


def _repeated(feed: Feed, trips: dict[str, Trip]) -> list[Trip]:
    starts: dict[str, set[int]] = defaultdict(set)
    rows = feed.rows("frequencies.txt", "trip_id start_time end_time headway_secs")
    for name, first, last, headway in rows if feed.has("frequencies.txt") else ():
        if name in trips:
            with within(f"trip {name!r}"):
                period = int(_number(headway, "headway_secs"))
                if period <= 0 or not (first and last):
                    raise InputError("give a start_time, an end_time and a positive headway_secs")
                begins, ends = _seconds(first) or 0, _seconds(last) or 0
                if ends < begins:
                    raise InputError(
                        f"runs backwards from {first} to {last}; after midnight, write hours from"
                        " 24 on"
                    )
                starts[name].update(range(begins, max(ends, begins + 1), period))
            if sum(map(len, starts.values())) > MAX_TRAINS:
                raise InputError(
                    f"makes more than the limit of {MAX_TRAINS:,} trains; pick a --route"
                )
    return [trip for name, trip in trips.items() if name not in starts] + [
        _shifted(trips[name], start) for name, times in starts.items() for start in sorted(times)
    ]


def _shifted(trip: Trip, start: int) -> Trip:
    shift = start - trip.depart
    calls = [
        c
        if c.arrive is None or c.depart is None
        else c._replace(arrive=c.arrive + shift, depart=c.depart + shift)
        for c in trip.calls
    ]
    return replace(trip, id=f"{trip.id}@{clock(start)}", block="", calls=calls)


def read_trips(
    feed: Feed, day: str | date | None, routes: Sequence[str], notes: Imported
) -> list[Trip]:
    """In order of departure."""
    with within("routes.txt"):
        lines = _lines(feed, routes, notes)
    trips, services = {}, dict[str, str]()
    with within("trips.txt"):
        for name, route, service, block in feed.rows(
            "trips.txt", "trip_id route_id service_id", "block_id"
        ):
            if route not in lines:
                raise InputError(f"trip {name!r}: the route {route!r} is not in routes.txt; add it")
            if line := lines[route]:
                if services.setdefault(name, service) != service or not name:
                    raise InputError(f"the trip_id {name!r} is empty or given twice; keep one")
                trips[name] = Trip(name, line, block, [])
    if not trips:
        raise InputError(
            "has no rail trips"
            + " on that route" * bool(routes)
            + "; it needs a route_type of tram, metro or rail"
        )
    calendar = Calendar(feed, Counter(services.values()))
    if dayless := [name for name, service in services.items() if not calendar.knows(service)]:
        notes.left_out.append(f"Trips whose service is in no calendar: {some(dayless)}.")
    if day is None:
        day = calendar.busiest()
        notes.assumed.append(f"The day is {day}, the feed's first with the most trips (--date).")
    running = calendar.require(day := day_of(day))
    notes.title += f", {day:%A} {day}"
    trips = {name: trip for name, trip in trips.items() if services[name] in running}
    with within("stops.txt"):
        stations = _stations(feed)
    with within("stop_times.txt"):
        _add_calls(feed, trips, stations)
    if short := [name for name, trip in trips.items() if len(trip.calls) < 2]:
        notes.left_out.append(f"Trips with fewer than two stations: {some(short)}.")
    with within("frequencies.txt"):
        found = _repeated(feed, {name: trip for name, trip in trips.items() if len(trip.calls) > 1})
    if not found:
        raise InputError(
            f"has no rail trips with two stations or more on {day}; check stop_times.txt"
        )
    return sorted(found, key=lambda trip: trip.depart)
