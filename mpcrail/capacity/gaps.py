"""The least time between two trains at each section, crossing and switch that they share."""

from collections import defaultdict
from collections.abc import Hashable, Iterator
from dataclasses import dataclass, replace
from itertools import pairwise
from math import inf
from typing import NamedTuple

import numpy as np

from mpcrail.capacity.blocking import Passage, last_at
from plant.simulator.junctions import SAME_PLACE, Way, ways_of
from plant.simulator.sections import cuts


class Stretch(NamedTuple):
    track: str
    start: float  # by the track's own measure
    end: float


Gap = tuple[float, Stretch]  # a headway, and the place that sets it


@dataclass(frozen=True)
class Use:
    """A train's blocking time of a section or a crossing."""

    approach: float
    exit: float
    where: Stretch
    start: float  # along the route
    end: float
    direction: int
    overlaps: tuple[tuple[float, float, Stretch], ...]  # when one locks it, how far in, for which


def blocking_times(passage: Passage) -> dict[Hashable, list[Use]]:
    """Each section's and crossing's uses, in their order: on a ring there are several."""
    way, overlap = passage.itinerary.way, passage.signalling.overlap_m
    edges, signalled = cuts(passage.service.route, passage.signalling.moving)
    signals, exits = edges[signalled], passage.exits(edges[1:], overlap=False)
    approaches, blocks = passage.approaches(signals), signalled.cumsum() - 1
    used = passage.uses(signals[:-1], signals[1:], overlap=False)
    uses: dict[Hashable, list[Use]] = defaultdict(list)
    last_sections = {}
    for row, (start, end) in enumerate(pairwise(edges.tolist())):
        leg, block = way.leg_at((start + end) / 2), int(blocks[row])
        (name, direction), origin = way.legs[leg], way.along(leg, 0.0)
        low, high = sorted(round(abs(edge - origin), 6) for edge in (start, end))
        where = last_sections[block] = Stretch(name, low, high)
        if not used[block] or end <= passage.service.start - passage.trailing(overlap=False):
            continue
        before = range(max(0, int(signals.searchsorted(start - overlap, "right")) - 1), block)
        locks = tuple(
            (approaches[n], signals[n + 1] + overlap - start, last_sections[n])
            for n in before
            if used[n]
        )
        use = Use(approaches[block], exits[row], where, start, end, direction, locks)
        uses[where].append(use)
        for at, number in passage.service.route.legs[leg][0].crossings:
            if low <= at <= high:
                reaching = tuple(lock for lock in locks if lock[1] > way.along(leg, at) - start)
                crossed, own = replace(use, direction=0, overlaps=reaching), uses[number]
                if own and own[-1].end == start:
                    crossed = replace(own.pop(), exit=use.exit, end=end)
                own.append(crossed)
    return uses


def gap_between(leader: Passage, follower: Passage, ahead: Use, behind: Use) -> Gap:
    """The least headway for one use to follow another, and the critical place."""
    same_way = ahead.direction * behind.direction > 0
    if leader.signalling.moving and same_way:
        return _trailing(leader, follower, ahead, behind)
    found = []
    for approach, depth, block in behind.overlaps:
        cleared = np.array([min(ahead.start + depth, ahead.end) if same_way else ahead.end])
        found.append((float(leader.exits(cleared, overlap=False)[0] - approach), block))
    return max([*found, (float(ahead.exit - behind.approach), behind.where)], key=seconds_of)


def seconds_of(gap: Gap) -> float:
    return round(gap[0], 6)


def _trailing(leader: Passage, follower: Passage, ahead: Use, behind: Use) -> Gap:
    """Moving block on one track: the follower's need against the leader's rear, all the way."""
    needs, braking = follower.needs(), follower.signalling.leader_braking_ms2 or inf
    braking = max(braking, leader.hardest_braking, follower.hardest_braking)
    ends = np.clip([behind.start, behind.end], needs[0], needs[-1])
    inside = (needs >= ends[0]) & (needs <= ends[1])
    places = np.clip(np.r_[needs[inside], ends], behind.start, behind.end) - behind.start
    times = np.r_[
        follower.time[inside], last_at(np.maximum.accumulate(needs), follower.time, ends - 1e-6)
    ]
    times, heads = follower.sent_by(times), ahead.start + places + leader.stock.length - 1e-6
    gone = leader.known_beyond(heads, braking)
    if braking < inf and needs[0] >= behind.start:  # it enters only a whole braking distance behind
        gone[-2], times[-2] = max(gone[-2], leader.known_beyond(heads[-2:-1])[0]), 0.0
    worst = int(np.argmax(gone - times))
    name, low, high = behind.where
    at = float(low + places[worst] if behind.direction > 0 else high - places[worst])
    return float((gone - times)[worst]), Stretch(name, at, at)


def junction_gaps(leader: Passage, follower: Passage, merges: set[Hashable]) -> Iterator[Gap]:
    """Give the gap at each joint and switch that the follower may pass only once the other has.

    A virtually coupled train runs on with its leader, but for the tracks where ways merge or part.
    """
    signalling, theirs = leader.signalling, defaultdict(list)
    for way in _ways(leader):
        theirs[way.switch].append(way)
    for way in _ways(follower):
        if not theirs[way.switch]:
            continue
        before = theirs[way.switch].pop(0)
        unlike = before.position != way.position
        parted = bool(signalling.leader_braking_ms2) and (unlike or way.switch in merges)
        if (unlike and signalling.switch_s) or parted:
            free = _released(leader, before) + unlike * signalling.switch_s
            yield free - _approach(follower, way), _stretch(follower, way)


def _ways(passage: Passage) -> Iterator[Way]:
    service, margin = passage.service, passage.signalling.margin_m
    for way in ways_of(service.route, passage.signalling.moving):
        if service.start - passage.trailing(overlap=False) < way.place < service.end + margin:
            yield way


def _section(passage: Passage, way: Way) -> tuple[float, float]:
    """Give the ends of the sections on a way's own track that touch it."""
    route = passage.service.route
    edges = cuts(route, passage.signalling.moving)[0]
    edges = edges[
        (edges >= route.offsets[way.leg] - SAME_PLACE)
        & (edges <= route.offsets[way.leg + 1] + SAME_PLACE)
    ]
    start = edges[edges < way.place - SAME_PLACE].max(initial=edges[0])
    return start, edges[edges > way.place + SAME_PLACE].min(initial=edges[-1])


def _released(passage: Passage, way: Way) -> float:
    place = way.place if way.early else _section(passage, way)[1]
    return float(passage.exits(np.array([place]), overlap=False)[0])


def _approach(passage: Passage, way: Way) -> float:
    signals = passage.edges()
    block = np.searchsorted(signals, _section(passage, way)[0] + SAME_PLACE) - 1
    return float(passage.approaches(signals)[block])


def _stretch(passage: Passage, way: Way) -> Stretch:
    route = passage.itinerary.way
    at = round(abs(way.place - route.along(way.leg, 0.0)), 6)
    return Stretch(route.legs[way.leg][0], at, at)


def merges_of(passages: list[Passage]) -> set[Hashable]:
    """Find the track ends by which trains come onto a track from more than one other."""
    sources = defaultdict(set)
    for route in {passage.service.route for passage in passages}:
        for (before, its_way), (track, way) in pairwise(route.legs):
            sources[track.name, -way].add((before.name, its_way))
    return {end for end, ends in sources.items() if len(ends) > 1}
