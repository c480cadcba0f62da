"""Derives the sections, and the monitor's view, from the tracks that the routes share."""

from collections.abc import Sequence
from functools import partial
from math import inf

import numpy as np

from plant.compiled import Floats, Table, TablePool, chain, distinct, from_rows, spans, table
from plant.monitor import Leg, Monitor, Occupation, TrackOccupancy, Watch
from plant.physics.track import Route, Track
from plant.signalling.deadlock import safe_hop
from plant.signalling.interlocking import (
    TOLERANCE,
    Block,
    Claim,
    Interlocking,
    Reservation,
    Scheme,
    Section,
    Token,
)
from plant.simulator.inputs import Service, Settings
from plant.train.state import NOBODY, Train

CROSSING_REACH = 10.0  # m: under moving block, a flat crossing is a section of twice this length
HOLDS_ALL = 12  # trains: a one-way stretch that holds so many is taken to hold all


def _edges(track: Track, moving_block: bool) -> Floats:
    """The boundaries of a track's sections."""
    inner = track.signals
    if moving_block:
        places = np.array([place for place, _ in track.crossings])
        inner = np.clip(chain(places - CROSSING_REACH, places + CROSSING_REACH), 0, track.length)
    return distinct(0.0, inner, track.length)


def boundaries(route: Route, moving_block: bool) -> Floats:
    """Where each section starts along a route, and then where the last one ends."""
    starts = [
        offset + (edges if direction > 0 else track.length - edges[::-1])[:-1]
        for (track, direction), offset in zip(route.legs, route.offsets, strict=False)
        for edges in [_edges(track, moving_block)]
    ]
    return np.concatenate([*starts, [route.length]])


def _routes(services: Sequence[Service]) -> list[Route]:
    return list({id(service.route): service.route for service in services}.values())


def _tracks(services: Sequence[Service]) -> list[Track]:
    return list({track: None for route in _routes(services) for track, _ in route.legs})


def _two_way_and_guarded(routes: list[Route]) -> tuple[set[Track], set[Track]]:
    """Guarded are the tracks from a route's first two-way one to the one after its last."""
    legs = {leg for route in routes for leg in route.legs}
    two_way = {track for track, direction in legs if (track, -direction) in legs}
    guarded: set[Track] = set()
    for route in routes:
        tracks = [track for track, _ in route.legs]
        if shared := [leg for leg, track in enumerate(tracks) if track in two_way]:
            guarded.update(tracks[shared[0] : shared[-1] + 2])
    return two_way, guarded


class _Sections:
    """Every track's sections, numbered, with their crossings."""

    def __init__(
        self, services: Sequence[Service], settings: Settings, trains: Table[Train]
    ) -> None:
        self._moving = settings.moving_block
        two_way, guarded = _two_way_and_guarded(_routes(services))
        edges = {track: _edges(track, self._moving) for track in _tracks(services)}
        firsts, lasts = spans([len(places) - 1 for places in edges.values()])
        self._rows = {t: np.arange(a, b) for t, a, b in zip(edges, firsts, lasts, strict=True)}
        self.table = table(Section, int(lasts[-1]), last=NOBODY, room=1)
        self._berth = max(trains["length"].max() + settings.margin + settings.overlap, 1.0)
        self._fleet = min(sum(service.predecessor == NOBODY for service in services), HOLDS_ALL)
        locks: list[tuple[int, int]] = []
        for track, rows in self._rows.items():
            self.table["two_way"][rows] = track in two_way
            self.table["guarded"][rows] = track in guarded
            if self._moving and track not in two_way:
                self.table["room"][rows] = np.maximum(np.diff(edges[track]) // self._berth, 1)
            for place, crossing in track.crossings:
                touching = (edges[track][:-1] <= place) & (place <= edges[track][1:])
                locks += [(int(row), crossing) for row in rows[touching]]
        sections, self.locks = np.array(sorted(locks), np.int64).reshape(-1, 2).T.copy()
        counts = np.bincount(sections, minlength=len(self.table))
        self.table["first_lock"], self.table["last_lock"] = spans(counts.tolist())

    def blocks(self, route: Route) -> Table[Block]:
        edges, rows = boundaries(route, self._moving), self._rows
        blocks = table(Block, len(edges) - 1, start=edges[:-1], end=edges[1:])
        blocks["section"] = np.concatenate([rows[track][::way] for track, way in route.legs])
        blocks["direction"] = np.concatenate([np.full(len(rows[t]), way) for t, way in route.legs])
        sections, lengths = self.table[blocks["section"]], np.diff(edges)
        two_way = sections["two_way"]
        room = np.where(lengths >= self._berth, sections["room"], lengths / (lengths + self._berth))
        stretch = np.cumsum(two_way)
        places = np.bincount(stretch, room * ~two_way)[stretch]
        blocks["holds_all"] = ~two_way & (places >= self._fleet)
        return blocks


def build_interlocking(
    services: Sequence[Service], settings: Settings, trains: Table[Train]
) -> Interlocking:
    sections, pool, claims = _Sections(services, settings, trains), TablePool(Block), 0
    reservations = table(
        Reservation, len(services), successor=NOBODY, obstacle=NOBODY, asked_for=NOBODY
    )
    guards = sections.table["guarded"]
    rows = []
    for number, (s, length) in enumerate(zip(services, trains["length"], strict=True)):
        (first, _), blocks = pool.add(id(s.route), partial(sections.blocks, s.route))
        cleared = s.start - max(length + settings.overlap, 2 * TOLERANCE)
        rear = int(np.searchsorted(blocks["end"], cleared, "right"))
        last = max(rear + 1, int(np.searchsorted(blocks["start"], s.end + settings.margin)))
        guarded = np.flatnonzero(guards[blocks["section"][:last]])
        unguarded = first + (guarded[-1] + 1 if len(guarded) else 0)
        rows.append((first + rear, first + last, claims - first - rear, unguarded))
        claims += last - rear
        reservations["claims_end"][number] = (
            blocks["start"][last] - settings.margin if last < len(blocks) else inf
        )
        if s.predecessor == NOBODY and s.start - length > blocks["start"][rear]:
            reservations["inserted"][number] = True
            sections.table["to_place"][blocks["section"][rear]] += 1
        if s.predecessor != NOBODY:
            reservations["successor"][s.predecessor] = number
    columns = np.transpose(rows)
    for name, column in zip(("rear", "last", "shift", "unguarded"), columns, strict=True):
        reservations[name] = column
    reservations["next"] = reservations["sighted"] = reservations["cleared"] = reservations["rear"]
    reservations["priority"] = [service.priority for service in services]
    reservations["lookahead"] = [service.lookahead for service in services]
    reservations["design_speed"] = [service.route.top_limit for service in services]
    given = Scheme.__annotations__.keys() & vars(settings)
    scheme = from_rows(Scheme, [settings], *given, moving=settings.moving_block, changes=1)
    scheme["turnarounds"] = (reservations["successor"] != NOBODY).any()
    return Interlocking(
        scheme[0],
        pool.whole(),
        table(Claim, claims, after=NOBODY),
        reservations,
        sections.table,
        trains,
        sections.locks,
        np.full(sections.locks.max(initial=-1) + 1, NOBODY),
        np.array(settings.codes, float),
        np.zeros(len(services), np.int64),
        table(Token, len(services)),
        safe_hop if guards.any() else None,
    )


def keep_order(signals: Interlocking, plan: Interlocking) -> None:
    """Make trains take each section and crossing in the order of a finished run of theirs.

    That order is known to work, so nothing needs guarding against deadlock.
    """
    made = np.flatnonzero(plan.claims["turn"] > 0)
    sections = plan.blocks["section"][plan.claims["block"][made]]
    first, last = plan.sections["first_lock"], plan.sections["last_lock"]
    groups = np.arange(len(plan.lockers))  # crossings that share a section keep one order
    for section in np.flatnonzero(last - first > 1):
        shared = groups[plan.locks[first[section] : last[section]]]
        groups[np.isin(groups, shared)] = shared[0]
    crossed = last[sections] > first[sections]
    crossings = groups[plan.locks[first[sections[crossed]]]]
    for column, (claims, keys) in enumerate(((made, sections), (made[crossed], crossings))):
        order = np.lexsort((plan.claims["turn"][claims], keys))
        follows = np.diff(keys[order]) == 0
        signals.claims["after"][claims[order][1:][follows], column] = claims[order][:-1][follows]
    signals.claims["train"] = plan.claims["train"]
    signals.sections["guarded"] = False


def build_monitor(services: Sequence[Service], settings: Settings, trains: Table[Train]) -> Monitor:
    numbers = {track: number for number, track in enumerate(_tracks(services))}

    def legs_of(route: Route) -> Table[Leg]:
        legs = table(Leg, len(route.legs), start=route.offsets[:-1], end=route.offsets[1:])
        legs["track"] = [numbers[track] for track, _ in route.legs]
        legs["direction"] = [way for _, way in route.legs]
        return legs

    pool, occupations, watches = TablePool(Leg), 0, []
    signals: dict[int, tuple[int, Floats]] = {}
    signal_rows = 0
    for s, length in zip(services, trains["length"], strict=True):
        rows, legs = pool.add(id(s.route), partial(legs_of, s.route))
        if id(s.route) not in signals:
            edges = np.empty(0) if settings.moving_block else boundaries(s.route, False)
            signals[id(s.route)] = signal_rows, edges
            signal_rows += len(edges)
        first, edges = signals[id(s.route)]
        rear = rows.first + int(np.searchsorted(legs["end"], s.start - max(length, 1e-6), "right"))
        signal = first + int(np.searchsorted(edges, s.start))
        watches.append((rear, rear, rows.last, occupations - rear, signal, first + len(edges)))
        occupations += rows.last - rear
    names = ("rear", "next", "last", "shift", "signal", "last_signal")
    return Monitor(
        pool.whole(),
        table(Occupation, occupations),
        table(
            Watch,
            len(services),
            etcs=settings.etcs,
            **dict(zip(names, np.transpose(watches), strict=True)),
        ),
        table(TrackOccupancy, len(numbers), lowest=NOBODY),
        np.concatenate([edges for _, edges in signals.values()]),
        trains,
    )
