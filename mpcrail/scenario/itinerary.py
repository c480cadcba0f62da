"""Where each train of a scenario goes: names of tracks and platforms become places on its route."""

from bisect import bisect_left
from collections.abc import Callable
from dataclasses import dataclass
from itertools import accumulate

from mpcrail.errors import InputError, unknown, within
from mpcrail.fields import MAX_LENGTH_M
from mpcrail.scenario.layout import Layout
from mpcrail.scenario.operations import Place
from mpcrail.scenario.stock import Stock
from mpcrail.scenario.train import Command, Stop, Train

SAME_PLACE = 1e-6  # m
MEASURES = {"front": 0.0, "middle": 0.5, "rear": 1.0}


class Way:
    """A route, with what its tracks put along it."""

    def __init__(self, route: tuple[str, ...], layout: Layout) -> None:
        self.legs = layout.legs(route)
        self.open_joints = layout.open_joints(self.legs)
        self.tracks = [layout.tracks[name] for name, _ in self.legs]
        self.offsets = list(accumulate((track.length_m for track in self.tracks), initial=0.0))
        self.length = self.offsets[-1]
        if self.length > MAX_LENGTH_M:
            raise InputError(f"longer than the limit of {MAX_LENGTH_M / 1000:g} km; split it")
        numbered = list(enumerate(self.tracks))
        self.stops = sorted({round(self.along(n, at), 6) for n, t in numbered for at in t.stops_m})
        self.platforms = sorted(
            (self.along(n, t.stopping_place(name, self.legs[n][1])), name)
            for n, t in numbered
            for name in t.platforms_m
        )
        self.switches = sorted(
            (self.along(n, s.at_m), s.speed_kmh) for n, t in numbered for s in t.switches
        )
        self.points = [
            (self.along(n, point.at_m), MEASURES[point.measure], point.name)
            for n, track in numbered
            for point in track.points
        ]

    def along(self, leg: int, at: float) -> float:
        """Where a place on a leg's track lies along the route."""
        return self.offsets[leg] + (at if self.legs[leg][1] > 0 else self.tracks[leg].length_m - at)

    def stretch(self, leg: int, start: float, end: float) -> tuple[float, float]:
        one, other = self.along(leg, start), self.along(leg, end)
        return min(one, other), max(one, other)

    def leg_of(self, track: str) -> int:
        names = [name for name, _ in self.legs]
        if track not in names:
            raise unknown("track on its route", track, names)
        return names.index(track)

    def leg_at(self, position: float) -> int:
        return max(0, bisect_left(self.offsets, position - SAME_PLACE, hi=len(self.legs)) - 1)

    def platform(self, name: str, after: float) -> float:
        places = [at for at, other in self.platforms if other == name]
        if not places:
            raise unknown("platform on its route", name, {other: 0 for _, other in self.platforms})
        return next((at for at in places if at > after), places[-1])


@dataclass
class Itinerary:
    train: Train
    way: Way
    length: float  # of the train
    start: float
    end: float
    stops: list[tuple[float, Stop]]  # those at the two ends included
    predecessor: int | None = None
    forms_another: bool = False
    turns: bool = False  # it leaves the way that its predecessor came
    part_of: str | None = None  # the train that has turned back, and goes on as this one

    def place_of(self, command: Command) -> float:
        if command.at is None and command.at_m is None:
            return self.end
        at = self.way.platform(command.at, self.start) if command.at else command.at_m or 0.0
        if not self.start < at <= self.end:
            raise InputError(
                f"{at:g} m is not on the way; put it from {self.start:g} to {self.end:g} m"
            )
        if command.depart is not None and at not in dict(self.calls):
            raise InputError(f"depart: the train does not stop at {at:g} m; add that to its stops")
        return at

    def _at(self, place: float) -> list[Stop]:
        return [stop for at, stop in self.stops if abs(at - place) <= SAME_PLACE]

    @property
    def depart(self) -> float:
        """The timetable's time. A stop at the very start or end only adds to the train's times."""
        return max([self.train.depart, *(stop.depart or 0.0 for stop in self._at(self.start))])

    @property
    def delay(self) -> float:
        return self.train.delay_s + sum(stop.delay_s for stop in self._at(self.start))

    @property
    def arrive(self) -> float | None:
        times = [self.train.arrive, *(stop.arrive for stop in self._at(self.end))]
        return next((time for time in times if time is not None), None)

    @property
    def calls(self) -> list[tuple[float, Stop]]:
        return [(at, stop) for at, stop in self.timed if not stop.passing]

    @property
    def timed(self) -> list[tuple[float, Stop]]:
        return [
            (at, s) for at, s in self.stops if self.start + SAME_PLACE < at < self.end - SAME_PLACE
        ]


class Itineraries(list[Itinerary]):
    """One for each train of a scenario, in its order."""

    def __init__(
        self, trains: list[Train], layout: Layout, stock_of: Callable[[Train], Stock]
    ) -> None:
        self.numbers = {train.id: number for number, train in enumerate(trains)}
        self._later_parts: dict[str, list[int]] = {}
        ways: dict[tuple[str, ...], Way] = {}
        lengths: dict[str, float] = {}
        for train in trains:
            route = tuple(train.route)
            with within(f"train {train.id!r}"):
                if train.stock not in lengths:
                    lengths[train.stock] = stock_of(train).length_m
                if route not in ways:
                    with within("route"):
                        ways[route] = Way(route, layout)
                self.append(_ends(train, ways[route], lengths[train.stock]))
        for itinerary in self:
            with within(f"train {itinerary.train.id!r}"):
                if itinerary.train.formed_from is not None:
                    with within("formed_from"):
                        self._form(itinerary, self.number(itinerary.train.formed_from))
                _add_stops(itinerary)
                for row, command in enumerate(itinerary.train.commands):
                    with within(f"commands[{row}]"):
                        itinerary.place_of(command)

    def number(self, train: str) -> int:
        if train not in self.numbers:
            raise unknown("train", train, self.numbers)
        return self.numbers[train]

    def parts(self, train: str) -> list[int]:
        """Its number, and those under which it goes on each time that it has turned back."""
        return [self.number(train), *self._later_parts.get(train, ())]

    def is_turned(self, itinerary: Itinerary) -> bool:
        """Whether its stock has turned back an odd number of times, and so runs rear first."""
        turned = False
        while itinerary.predecessor is not None:
            before = self[itinerary.predecessor]
            if before.train.stock != itinerary.train.stock:
                break
            turned ^= itinerary.turns
            itinerary = before
        return turned

    def entry(self, train: str, track: str) -> tuple[int, int]:
        """The part and the leg with which a train first runs on a track."""
        parts = self.parts(train)
        number = next((n for n in parts if track in dict(self[n].way.legs)), parts[0])
        with within(f"train {train!r}"):
            return number, self[number].way.leg_of(track)

    def locate(self, place: Place) -> tuple[int, float, float]:
        """The train's number, and the stretch along its route."""
        if place.track is None:
            begins, ends, covered = place.from_m, place.to_m or 0.0, 0.0
            for number in self.parts(place.train):
                if covered <= begins <= ends <= covered + self[number].way.length + SAME_PLACE:
                    return number, begins - covered, ends - covered
                covered += self[number].way.length
            raise InputError(
                f"from_m and to_m should run forwards within the {covered:g} m of {place.train!r}"
                + ", and not past a place where it turns back" * (place.train in self._later_parts)
            )
        number, leg = self.entry(place.train, place.track)
        way = self[number].way
        track = way.tracks[leg]
        edges = sorted({0.0, *track.signals(way.legs[leg][1]), track.length_m})
        if place.block is None:
            return number, *way.stretch(leg, 0.0, track.length_m)
        if place.block >= len(edges):
            raise InputError(
                f"{place.track!r} has no block {place.block}; its blocks are 1 to {len(edges) - 1}"
            )
        return number, *way.stretch(leg, edges[place.block - 1], edges[place.block])

    def _form(self, after: Itinerary, number: int) -> None:
        """The new train starts in the very place where the old one ended."""
        before, train = self[number], after.train
        leg = before.way.leg_at(before.end)
        (track, way), covered = before.way.legs[leg], before.end - before.way.offsets[leg]
        turns = after.way.legs[0] == (track, -way)
        if before is after or before.forms_another:
            raise InputError(f"{before.train.id!r} cannot form two trains, or itself; name another")
        if after.way.legs[0][0] != track:
            raise InputError(
                f"{before.train.id!r} ends on {track!r}; start the route with that track"
            )
        placed = train.start_m is not None or train.origin
        if placed or train.start_speed_kmh or before.train.end_speed_kmh:
            raise InputError(
                "it starts at rest where that train ends; remove the start's place and the speeds"
            )
        if abs(before.length - after.length) > SAME_PLACE or (turns and covered < before.length):
            raise InputError(f"the two must be equally long, and fit on {track!r} to turn there")
        after.start = after.way.tracks[0].length_m - covered + before.length if turns else covered
        earlier = before
        while earlier.predecessor is not None:
            earlier = self[earlier.predecessor]
        if earlier is after:
            raise InputError(
                f"{before.train.id!r} is in turn formed from this train; let one start afresh"
            )
        after.predecessor, after.turns, before.forms_another = number, turns, True
        whole = before.part_of or before.train.id
        if train.id == f"{whole}/{len(self.parts(whole)) + 1}":
            after.part_of = whole
            self._later_parts.setdefault(whole, []).append(self.numbers[train.id])
        if train.destination:
            after.end = _destination(train.destination, train, after.way, after.start)


def _destination(name: str, train: Train, way: Way, start: float) -> float:
    """On a route that comes by more than once, the first time after the stops."""
    if sum(other == name for _, other in way.platforms) < 2:
        return way.platform(name, start)
    last = start - SAME_PLACE
    for stop in train.stops or ():
        last = way.platform(stop.at, last) if stop.at else stop.at_m or 0.0
    return way.platform(name, max(start, last - SAME_PLACE))


def _ends(train: Train, way: Way, length: float) -> Itinerary:
    with within("origin"):
        start = way.platform(train.origin, -1.0) if train.origin else train.start_m or 0.0
    with within("destination"):
        end = (
            _destination(train.destination, train, way, start) if train.destination else train.end_m
        )
    if end is not None and end > way.length + SAME_PLACE:
        raise InputError(
            f"end_m: {end:g} lies beyond the route's end at {way.length:g} m; lower it"
        )
    return Itinerary(
        train, way, length, start, way.length if end is None else min(end, way.length), []
    )


def _add_stops(itinerary: Itinerary) -> None:
    train, way, start, end = itinerary.train, itinerary.way, itinerary.start, itinerary.end
    if start > end:
        raise InputError(
            f"start_m: {start:g} lies beyond the end at {end:g} m; lower it, or put a"
            " minus before a track's name to run it backwards"
        )
    if train.stops is None:
        itinerary.stops = [(at, Stop(at_m=at)) for at in way.stops if start < at < end]
    last = start - SAME_PLACE
    for row, stop in enumerate(train.stops or ()):
        with within(f"stops[{row}]"):
            at = way.platform(stop.at, last) if stop.at else stop.at_m or 0.0
            if not last < at <= end + SAME_PLACE:
                raise InputError(
                    f"{at:g} m is not on the way from {max(last, start):g} to {end:g} m;"
                    " list the stops in the order in which the train meets them"
                )
        itinerary.stops.append((last := at, stop))
