"""Lays services out as the flat tables that the compiled step works on."""

from collections.abc import Callable, Hashable, Sequence
from math import inf
from typing import Generic, NamedTuple

import numpy as np

from plant.compiled import Floats, R, Table, joined, table
from plant.dynamics import Stock
from plant.envelope import envelope, weakest_deceleration
from plant.journey import Line
from plant.monitor import Body, Leg, Monitor, Watch, Yard
from plant.setup import Service, Settings
from plant.signalling import TOLERANCE, Block, Claim, Holding, Interlocking, Scheme, Section
from plant.state import NOBODY, Clock, Event, Log, Sample, Stop, Train
from plant.stepping import OBSERVED, Roster, World
from plant.track import Interval, Route, Steps, Track, profile

BUFFER_ROWS = 1 << 16


class Rows(NamedTuple):
    first: int
    last: int


class Shelf(Generic[R]):
    """Tables that are made once for each key and laid end to end."""

    def __init__(self, record: type[R]) -> None:
        self._record = record
        self._parts: dict[Hashable, tuple[Rows, Table[R]]] = {}
        self._size = 0

    def add(self, key: Hashable, make: Callable[[], Table[R]]) -> tuple[Rows, Table[R]]:
        if key not in self._parts:
            part = make()
            self._parts[key] = Rows(self._size, self._size + len(part)), part
            self._size += len(part)
        return self._parts[key]

    def whole(self) -> Table[R]:
        return joined(self._record, [part for _, part in self._parts.values()])


def build_world(services: Sequence[Service], settings: Settings) -> World:
    trains = _trains(services, settings)
    stocks = Shelf(Stock)
    trains["stock"] = [stocks.add(id(s.stock), s.stock.copy)[0].first for s in services]
    line, events_per_step = _line(services, settings, trains)
    count = len(services)
    clock = table(
        Clock,
        1,
        step=settings.step,
        time_limit=settings.time_limit,
        stop_tolerance=settings.stop_tolerance,
        event_reserve=events_per_step,
    )
    queue = np.argsort(trains["resume"], kind="stable")
    waiting, active, observed = np.zeros((3, count), np.int64)
    return World(
        trains,
        stocks.whole(),
        line,
        _interlocking(services, settings, trains),
        _monitor(services, settings, trains),
        Log(clock[0], table(Event, events_per_step + 1024 + 16 * count)),
        Roster(queue, waiting, active, observed, np.zeros((count, len(OBSERVED))), np.zeros(count)),
        table(Sample, BUFFER_ROWS + 2 * count if settings.sampled else 0),
    )


def _trains(services: Sequence[Service], settings: Settings) -> Table[Train]:
    trains = table(Train, len(services), dwelling=True, blocker=NOBODY, target=np.nan)
    trains["departure"] = trains["arrival"] = np.nan
    for column, field in (
        ("position", "start"),
        ("last_position", "start"),
        ("speed", "start_speed"),
        ("resume", "depart"),
        *((name, name) for name in ("controlled", "end", "end_speed", "stays", "fail_time")),
    ):
        trains[column] = [getattr(service, field) for service in services]
    trains["supervised"] = settings.supervised | ~trains["controlled"]
    trains["goal"] = [s.calls[0].position if s.calls else s.end for s in services]
    trains["goal_speed"] = [0.0 if s.calls else s.end_speed for s in services]
    trains["length"] = [service.stock["length"][0] for service in services]
    return trains


class _Course(NamedTuple):
    """What services with the same stock, route and limits share."""

    permitted: Rows
    trip: Rows
    weakest_braking: float
    even_braking: bool
    top_acceleration: float
    intervals_per_step: int


def _course(service: Service, settings: Settings, shelf: Shelf[Interval], key: Hashable) -> _Course:
    stock, route = service.stock[0], service.route
    limits = route.limits_for(stock.length, service.max_speed)
    intervals = profile(limits, route.grades, stock.length)

    def tripping() -> Table[Interval]:
        raised = Steps(limits.starts, limits.values + settings.atp_tolerance)
        pieces = envelope(stock, profile(raised, route.grades, stock.length), service.end)
        pieces["limit"] -= settings.atp_tolerance
        return pieces

    permitted, pieces = shelf.add((key, 0), lambda: envelope(stock, intervals, service.end))
    trip = shelf.add((key, 1), tripping)[0] if service.controlled else permitted
    descent = float(route.grades.values.min())
    weakest = weakest_deceleration(stock, descent)
    strongest = min(stock.max_force, stock.curve_force.max() if stock.curve_rows else inf)
    acceleration = (strongest - stock.mass * 9.81 * min(descent, 0.0)) / stock.inertia
    travel = 2 * max(service.max_speed, service.start_speed) * settings.step
    crossed = np.searchsorted(pieces["start"], pieces["start"] + travel) - np.arange(len(pieces))
    even = weakest == stock.deceleration
    return _Course(permitted, trip, weakest, even, acceleration, int(crossed.max()))


def _line(
    services: Sequence[Service], settings: Settings, trains: Table[Train]
) -> tuple[Line, int]:
    """The line, and the most events that one step can bring."""
    shelf = Shelf(Interval)
    known: dict[Hashable, _Course] = {}
    courses = []
    for s in services:
        key = (id(s.stock), id(s.route), s.max_speed, s.end, s.controlled)
        if key not in known:
            known[key] = _course(s, settings, shelf, key[:-1])
        courses.append(known[key])
    trains["permitted_first"], trains["permitted_last"] = np.transpose(
        [c.permitted for c in courses]
    )
    trains["trip_first"], trains["trip_last"] = np.transpose([c.trip for c in courses])
    for name in ("weakest_braking", "even_braking", "top_acceleration"):
        trains[name] = [getattr(course, name) for course in courses]

    calls = [call for service in services for call in service.calls]
    stops = table(Stop, len(calls))
    for name in ("position", "dwell", "depart"):
        stops[name] = [getattr(call, name) for call in calls]
    trains["stop"], trains["last_stop"] = _spans([len(service.calls) for service in services])
    trains["mark"], trains["last_mark"] = _spans([len(service.marks) for service in services])
    marks = np.array([mark for service in services for mark in service.marks], float)
    events = sum(4 * course.intervals_per_step + 16 for course in courses)
    return Line(shelf.whole(), stops, marks), events + 5 * len(calls) + len(marks)


def _spans(sizes: Sequence[int]) -> tuple[Floats, Floats]:
    """The first and last rows of parts of these sizes, laid end to end."""
    ends = np.cumsum(sizes)
    return ends - sizes, ends


def _edges(track: Track, settings: Settings) -> Floats:
    """The boundaries of a track's sections."""
    return np.concatenate([[0.0], [] if settings.moving_block else track.signals, [track.length]])


def _boundaries(route: Route, settings: Settings) -> Floats:
    """Where each section starts along a route, and then where the last one ends."""
    starts = [
        offset + (edges if direction > 0 else track.length - edges[::-1])[:-1]
        for (track, direction), offset in zip(route.legs, route.offsets, strict=False)
        for edges in [_edges(track, settings)]
    ]
    return np.concatenate([*starts, [route.length]])


def _tracks(services: Sequence[Service]) -> list[Track]:
    routes = {id(service.route): service.route for service in services}
    return list({track: None for route in routes.values() for track, _ in route.legs})


def _interlocking(
    services: Sequence[Service], settings: Settings, trains: Table[Train]
) -> Interlocking:
    tracks = _tracks(services)
    firsts, lasts = _spans([len(_edges(track, settings)) - 1 for track in tracks])
    sections = {track: np.arange(a, b) for track, a, b in zip(tracks, firsts, lasts, strict=True)}

    def blocks_of(route: Route) -> Table[Block]:
        edges = _boundaries(route, settings)
        return table(
            Block,
            len(edges) - 1,
            start=edges[:-1],
            end=edges[1:],
            section=np.concatenate([sections[track][::way] for track, way in route.legs]),
            direction=np.concatenate([np.full(len(sections[t]), way) for t, way in route.legs]),
        )

    shelf, holdings, claims = Shelf(Block), [], 0
    for s, length in zip(services, trains["length"], strict=True):
        rows, blocks = shelf.add(id(s.route), lambda: blocks_of(s.route))  # noqa: B023
        cleared = s.start - max(length + settings.overlap, 2 * TOLERANCE)
        rear = int(np.searchsorted(blocks["end"], cleared, "right"))
        last = max(rear + 1, int(np.searchsorted(blocks["start"], s.end + settings.margin)))
        holdings.append((rows.first + rear, rows.first + last, claims - rows.first - rear))
        claims += last - rear
    rears, lasts, shifts = np.transpose(holdings)
    scheme = table(Scheme, 1, moving=settings.moving_block, step=settings.step)
    scheme["margin"], scheme["overlap"] = settings.margin, settings.overlap
    return Interlocking(
        scheme[0],
        shelf.whole(),
        table(Claim, claims),
        table(Holding, len(services), rear=rears, next=rears, last=lasts, shift=shifts),
        table(Section, sum(map(len, sections.values())), last=NOBODY),
        trains,
    )


def _monitor(services: Sequence[Service], settings: Settings, trains: Table[Train]) -> Monitor:
    numbers = {track: number for number, track in enumerate(_tracks(services))}

    def legs_of(route: Route) -> Table[Leg]:
        legs = table(Leg, len(route.legs), start=route.offsets[:-1], end=route.offsets[1:])
        legs["track"], legs["direction"] = np.transpose(
            [(numbers[t], way) for t, way in route.legs]
        )
        return legs

    shelf, bodies, watches = Shelf(Leg), 0, []
    signals: dict[int, tuple[int, Floats]] = {}
    signal_rows = 0
    for s, length in zip(services, trains["length"], strict=True):
        rows, legs = shelf.add(id(s.route), lambda: legs_of(s.route))  # noqa: B023
        if id(s.route) not in signals:
            edges = np.empty(0) if settings.moving_block else _boundaries(s.route, settings)
            signals[id(s.route)] = signal_rows, edges
            signal_rows += len(edges)
        first, edges = signals[id(s.route)]
        rear = rows.first + int(np.searchsorted(legs["end"], s.start - max(length, 1e-6), "right"))
        signal = first + int(np.searchsorted(edges, s.start))
        watches.append((rear, rear, rows.last, bodies - rear, signal, first + len(edges)))
        bodies += rows.last - rear
    names = ("rear", "next", "last", "shift", "signal", "last_signal")
    return Monitor(
        shelf.whole(),
        table(Body, bodies),
        table(Watch, len(services), **dict(zip(names, np.transpose(watches), strict=True))),
        table(Yard, len(numbers), lowest=NOBODY),
        np.concatenate([edges for _, edges in signals.values()]),
        trains,
    )
