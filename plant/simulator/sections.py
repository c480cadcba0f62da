"""Cuts the tracks into sections, and finds where the routes over them could lock each other."""

from collections import Counter, defaultdict
from collections.abc import Hashable, Iterable, Sequence
from itertools import pairwise
from math import inf

import numpy as np
from numpy.typing import NDArray

from plant.compiled import Floats, Ints, Table, chain, distinct, spans, table
from plant.physics.track import Route, Track
from plant.signalling.interlocking import Block, Crossing, Section
from plant.simulator.inputs import Service, Settings
from plant.train.state import NOBODY

CROSSING_REACH = 10.0  # m: under moving block, a flat crossing is a section of twice this length
Edges = set[tuple[int, int]]


def _edges(track: Track, moving_block: bool) -> Floats:
    """The boundaries of a track's sections."""
    if not moving_block:
        return distinct(0.0, *track.signals.values(), track.length)
    places = np.array([place for place, _ in track.crossings])
    inner = chain(places - CROSSING_REACH, places + CROSSING_REACH).clip(0, track.length)
    return distinct(0.0, inner, track.length)


def cuts(route: Route, moving_block: bool) -> tuple[Floats, NDArray[np.bool_]]:
    """Where each section starts along a route, and where the last ends; and which have a signal."""
    starts, signals, ends_at_one = [], [], True
    for leg, ((track, way), offset) in enumerate(zip(route.legs, route.offsets, strict=False)):
        edges = _edges(track, moving_block)
        facing = np.full(len(edges), moving_block)
        facing[edges.searchsorted(() if moving_block else track.signals[way])] = True
        facing = facing[::way]
        facing[0] |= ends_at_one or leg not in route.open_joints
        starts.append(offset + (edges if way > 0 else track.length - edges[::-1])[:-1])
        signals.append(facing[:-1])
        ends_at_one = facing[-1]
    return chain(*starts, route.length), chain(*signals, True)


def boundaries(route: Route, moving_block: bool) -> Floats:
    """Where each block starts along a route, from signal to signal, and where the last ends."""
    edges, signals = cuts(route, moving_block)
    return edges[signals]


def routes_of(services: Sequence[Service]) -> list[Route]:
    return list({id(service.route): service.route for service in services}.values())


def tracks_of(services: Sequence[Service]) -> list[Track]:
    return list({track: None for route in routes_of(services) for track, _ in route.legs})


def _joined(count: int, pairs: Iterable[tuple[int, int]]) -> Ints:
    """For each of some things, the least number of those that the pairs tie it to."""
    roots = list(range(count))

    def root(one: int) -> int:
        while roots[one] != one:
            roots[one], one = roots[roots[one]], roots[one]
        return one

    for pair in pairs:
        low, high = sorted(map(root, pair))
        roots[high] = low
    return np.array([root(one) for one in range(count)], np.int64)


def _on_circles(moves: set[tuple[Hashable, Hashable]]) -> set[Hashable]:
    """What lies on a circle of moves, or between two. What only leads in or out is peeled off."""
    while True:
        sources, targets = {one for one, _ in moves}, {other for _, other in moves}
        kept = {(one, other) for one, other in moves if one in targets and other in sources}
        if len(kept) == len(moves):
            return sources
        moves = kept


def _guarded(routes: list[Route], locking: set[Track]) -> set[Track]:
    """A route is guarded from its first `locking` or ring track to the one after its last."""
    moves: set[tuple[Hashable, Hashable]] = {
        (a, b) for r in routes for (a, _), (b, _) in pairwise(r.legs)
    }
    risky = _on_circles(moves | {(track, track) for track in locking})
    guarded: set[Track] = set()
    for route in routes:
        tracks = [track for track, _ in route.legs]
        if shared := [leg for leg, track in enumerate(tracks) if track in risky]:
            guarded.update(tracks[shared[0] : shared[-1] + 2])
    return guarded


class Sections:
    """Every track's sections, numbered, with their crossings, and each route's blocks."""

    def __init__(self, services: Sequence[Service], settings: Settings, longest: float) -> None:
        self._moving, routes = settings.moving_block, routes_of(services)
        edges = {track: _edges(track, self._moving) for track in tracks_of(services)}
        firsts, lasts = spans([len(places) - 1 for places in edges.values()])
        self._rows = {t: np.arange(a, b) for t, a, b in zip(edges, firsts, lasts, strict=True)}
        self.table = table(
            Section, int(lasts[-1]), last=NOBODY, room=1, overlap_of=NOBODY, left_for=NOBODY
        )
        legs = {leg for route in routes for leg in route.legs}
        two_way = {track for track, direction in legs if (track, -direction) in legs}
        berth, locks = max(longest + settings.margin, 1.0), list[tuple[int, int]]()
        for track, rows in self._rows.items():
            self.table["two_way"][rows] = track in two_way
            if self._moving and track not in two_way:
                self.table["room"][rows] = np.maximum(np.diff(edges[track]) // berth, 1)
            for place, crossing in track.crossings:
                touching = (edges[track][:-1] <= place) & (place <= edges[track][1:])
                locks += [(int(row), crossing) for row in rows[touching]]
        sections, self.locks = np.array(sorted(locks), np.int64).reshape(-1, 2).T.copy()
        counts = np.bincount(sections, minlength=len(self.table))
        self.table["first_lock"], self.table["last_lock"] = spans(counts.tolist())
        self.crossings = table(
            Crossing, self.locks.max(initial=-1) + 1, sections=NOBODY, overlap_of=NOBODY
        )
        tracks = np.repeat(np.arange(len(edges)), lasts - firsts)
        for row, number in locks:
            sides = self.crossings["sections"][number]
            side = int(sides[0, 0] != NOBODY and tracks[sides[0, 0]] != tracks[row])
            sides[side, int(sides[side, 0] != NOBODY) :] = row
        self.blocks = {id(route): self._blocks(route) for route in routes}
        guarded = _guarded(routes, two_way | self._locked_by_crossings(locks))
        for track in guarded:
            self.table["guarded"][self._rows[track]] = True
        if self._moving:
            self._find_sole_ways_in()
        formed = [(n, s.predecessor) for n, s in enumerate(services) if s.predecessor != NOBODY]
        self.rosters = _joined(len(services), formed)
        self.networks = np.zeros(len(self.table), np.int64)
        if guarded or any(service.priority for service in services):
            moves = {move for b in self.blocks.values() for move in pairwise(b["section"].tolist())}
            shared = {number: row for row, number in locks}
            self.networks = _joined(
                len(self.table), [*moves, *((row, shared[n]) for row, n in locks)]
            )
            self._find_stretches(services, moves, berth, settings.overlap)

    def _blocks(self, route: Route) -> Table[Block]:
        (edges, signals), rows = cuts(route, self._moving), self._rows
        blocks = table(
            Block,
            len(edges) - 1,
            start=edges[:-1],
            end=edges[1:],
            signal=signals[:-1],
            crossing=inf,
        )
        blocks["section"] = np.concatenate([rows[track][::way] for track, way in route.legs])
        blocks["direction"] = np.concatenate([np.full(len(rows[t]), way) for t, way in route.legs])
        numbers, signalled = np.arange(len(blocks)), signals.nonzero()[0]
        blocks["to_signal"] = signalled[signalled.searchsorted(numbers, "right")] - numbers
        for (track, way), offset in zip(route.legs, route.offsets, strict=False):
            for place, _ in track.crossings:
                at = offset + (place if way > 0 else track.length - place)
                touching = (edges[:-1] <= at + 1e-6) & (at - 1e-6 <= edges[1:])
                blocks["crossing"][touching] = np.minimum(blocks["crossing"][touching], at)
        return blocks

    def _locked_by_crossings(self, locks: list[tuple[int, int]]) -> set[Track]:
        """Find the tracks on which trains can each hold a crossing that another waits for."""
        if not locks:
            return set()
        shared = {number: row for row, number in locks}
        groups = _joined(len(self.table), [(row, shared[n]) for row, n in locks]).tolist()
        counts = Counter(groups[row] for row in shared.values())
        moves: set[tuple[Hashable, Hashable]] = {
            (groups[a], groups[b])
            for blocks in self.blocks.values()
            for a, b in pairwise(blocks["section"].tolist())
            if groups[a] != groups[b] or counts[groups[a]] > 1
        }
        risky = _on_circles(moves)
        return {t for t, rows in self._rows.items() if any(groups[row] in risky for row in rows)}

    def _find_sole_ways_in(self) -> None:
        sources = defaultdict(set)
        entries = {
            route: list(zip(blocks["section"].tolist(), blocks["direction"].tolist(), strict=True))
            for route, blocks in self.blocks.items()
        }
        for before, entry in (pair for each in entries.values() for pair in pairwise(each)):
            sources[entry].add(before)
        for route, blocks in self.blocks.items():
            blocks["sole_way_in"] = [len(sources[entry]) == 1 for entry in entries[route]]

    def _find_stretches(
        self, services: Sequence[Service], moves: Edges, berth: float, overlap: float
    ) -> None:
        """Where trains merge, where they can only follow each other, and where all of them fit."""
        sections, count = self.table, len(self.table)
        outs, ins = Counter(one for one, _ in moves), Counter(other for _, other in moves)
        sections["merges"] = [ins[row] > 1 for row in range(count)]
        one_way = ~sections["two_way"] & (sections["first_lock"] == sections["last_lock"])
        sections["plain"] = one_way & ~sections["merges"]
        if any(service.stays for service in _last_services(services)):
            return
        steps = [(a, b) for a, b in moves if one_way[a] and outs[a] == 1 and sections["plain"][b]]
        stretches = _joined(count, steps)
        sizes = np.bincount(stretches, minlength=count)
        closed = (np.bincount(stretches[[a for a, _ in steps]], minlength=count) == sizes)[
            stretches
        ]
        places, users = np.zeros(count), defaultdict(set)
        for blocks in self.blocks.values():
            lengths, rows = blocks["end"] - blocks["start"], blocks["section"]
            # A short block helps only where the trains in it need not make room for each other.
            part = lengths / (lengths + berth) * ~closed[rows] * (overlap == 0.0)
            room = np.where(lengths >= berth + overlap, sections["room"][rows], part)
            places[rows] = room * (blocks["signal"] & (blocks["to_signal"] == 1))
        for service, roster in zip(services, self.rosters.tolist(), strict=True):
            users[id(service.route)].add(roster)
        using: dict[int, set[int]] = defaultdict(set)
        for route, blocks in self.blocks.items():
            for stretch in set(stretches[blocks["section"]].tolist()):
                using[stretch] |= users[route]
        needed = np.array([len(using[stretch]) for stretch in stretches.tolist()])
        needed += overlap > 0.0  # the overlap of a stretch's last block may not be had
        sections["holds_all"] = one_way & (
            np.bincount(stretches, places, count)[stretches] > needed
        )
        for before in (services[s.predecessor] for s in services if s.turns):
            blocks = self.blocks[id(before.route)]  # it may claim into a stretch, and not go on
            row = blocks["start"].searchsorted(before.end)
            last = row + blocks["to_signal"][row - 1] + 1
            beyond = (blocks["start"] < before.end + berth) | (np.arange(len(blocks)) < last)
            claimed = stretches[blocks["section"][row:][beyond[row:]]]
            sections["holds_all"] &= ~np.isin(stretches, claimed)


def _last_services(services: Sequence[Service]) -> list[Service]:
    forming = {service.predecessor for service in services}
    return [service for number, service in enumerate(services) if number not in forming]
