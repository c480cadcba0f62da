"""A route that turns back is run in parts, each formed from the one before: `t`, `t/2`, ..."""

from itertools import pairwise
from typing import Any

from mpcrail.errors import InputError, within
from mpcrail.scenario.itinerary import SAME_PLACE, Way
from mpcrail.scenario.layout import Layout, leg_of, reverse
from mpcrail.scenario.train import Stop, Train


def in_parts(trains: list[Train], layout: Layout) -> list[Train]:
    parts, last_parts = [], {}
    turning = {route: _turn(route) for route in {tuple(train.route) for train in trains}}
    if not any(turning.values()):
        return trains
    for train in trains:
        rest, count = train, 1
        while turn := _turn(tuple(rest.route)):
            count += 1
            with within(f"train {train.id!r}"):
                first, rest = _split(rest, turn, layout, f"{train.id}/{count}")
            parts.append(first)
        parts.append(rest)
        last_parts[train.id] = rest.id
    given = {train.id for train in trains}
    return [
        part.model_copy(update={"formed_from": last_parts[part.formed_from]})
        if part.id in given and part.formed_from in last_parts
        else part
        for part in parts
    ]


def _turn(route: tuple[str, ...]) -> int:
    """The first leg that runs back over the one before it; else 0."""
    pairs = enumerate(pairwise(map(leg_of, route)), 1)
    return next((row for row, (one, other) in pairs if other == reverse(one)), 0)


def _stops_on(train: Train, way: Way) -> list[tuple[float, Stop]]:
    """The first of a train's stops, as far as they lie on a way in their order."""
    last = way.platform(train.origin, -1.0) if train.origin else train.start_m or 0.0
    last, found = last - SAME_PLACE, []
    for stop in train.stops or ():
        places = [at for at, name in way.platforms if name == stop.at] if stop.at else [stop.at_m]
        if not (ahead := [at for at in places if at is not None and last < at <= way.length]):
            break
        found.append((last := ahead[0], stop))
    return found


def _split(train: Train, turn: int, layout: Layout, name: str) -> tuple[Train, Train]:
    """It turns at its last stop on that track, else at the track's platform, else at its end."""
    if train.commands:
        raise InputError("commands need a train that does not turn back; use formed_from")
    with within("route"):
        way = Way(tuple(train.route[:turn]), layout)
    stops = _stops_on(train, way)
    later = [
        stop.model_copy(update={"at_m": stop.at_m and stop.at_m - way.length})
        for stop in (train.stops or [])[len(stops) :]
    ]
    if stops and stops[-1][0] > way.offsets[-2] and not stops[-1][1].passing:
        at, stop = stops.pop()
        if stop.latest_depart is not None:
            stops.append((at, Stop(at=stop.at, at_m=stop.at_m, latest_depart=stop.latest_depart)))
    else:
        stop = Stop(
            at_m=max((at for at, _ in way.platforms if at > way.offsets[-2]), default=way.length)
        )
    if train.end_m is not None and train.end_m <= way.length:
        raise InputError(f"end_m: lies before it turns back at {way.length:g} m; raise it")
    first: dict[str, Any] = {"route": train.route[:turn], "end_speed_kmh": 0.0, "at_end": "leave"}
    first |= {
        "destination": stop.at,
        "end_m": stop.at_m,
        "earliest": stop.earliest,
        "arrive": stop.arrive,
    }
    rest: dict[str, Any] = {"id": name, "route": train.route[turn:], "formed_from": train.id}
    rest |= {"origin": None, "start_m": None, "start_speed_kmh": 0.0, "turnaround_s": stop.dwell_s}
    rest |= {"depart": stop.depart or 0.0, "delay_s": stop.delay_s}
    rest["end_m"] = train.end_m and train.end_m - way.length
    if train.stops is not None:
        first["stops"], rest["stops"] = [each for _, each in stops], later
    if stop.at_m is not None:
        first["any_platform"] = rest["any_platform"] = False
    return train.model_copy(update=first), train.model_copy(update=rest)
