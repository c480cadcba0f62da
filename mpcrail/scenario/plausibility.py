"""Warnings about a scenario that is valid, but probably not what was meant."""

from collections import defaultdict
from collections.abc import Iterator
from itertools import pairwise

from mpcrail.scenario.itinerary import SAME_PLACE, Itineraries, Itinerary, Way
from mpcrail.scenario.layout import Leg, reverse, word_of


def implausible(trains: Itineraries, linked: bool) -> list[str]:
    """Without links, the routes alone say how the tracks are connected."""
    found = dict(pair for train in trains for pair in _overhangs(train))
    if linked:
        return [*found.values()]
    first: dict[Way, Itinerary] = {train.way: train for train in reversed(trains)}
    routes = {train.train.id: way.legs for way, train in first.items()}
    routes = dict(sorted(routes.items(), key=lambda pair: trains.number(pair[0])))
    formed = {t.train.id for t in first.values() if t.forms_another or t.predecessor is not None}
    unformed = {name: legs for name, legs in routes.items() if name not in formed}
    return [*_skipped_tracks(routes), *_missing_minus(unformed), *found.values()]


def _overhangs(train: Itinerary) -> Iterator[tuple[tuple[Leg, str], str]]:
    """Stops at which the rear stands outside the platform, or outside the platform's track."""
    way = train.way
    for at, name in ((at, stop.at) for at, stop in train.calls if stop.at):
        leg = way.leg_at(at)
        track = way.tracks[leg]
        if name not in track.platforms_m:
            continue
        low, high = track.platform(name)
        inside, mend = high - low, "lengthen it, or shorten the train"
        if low == high:
            inside, mend = at - way.offsets[leg], "give the platform's two ends, [from_m, to_m]"
            if way.legs[leg][1] > 0 or low < train.length:
                continue
        if inside < train.length - SAME_PLACE:
            outside = train.length - inside
            yield (
                (way.legs[leg], name),
                f"{outside:g} m of {train.train.id!r} stand outside {name!r}; {mend}",
            )


def _missing_minus(routes: dict[str, list[Leg]]) -> Iterator[str]:
    earlier: dict[Leg, list[str]] = defaultdict(list)
    for name, legs in routes.items():
        for other in earlier[legs[-1]]:
            theirs = set(routes[other])
            shared = [leg for leg in legs if leg in theirs]
            in_their_order = [leg for leg in routes[other] if leg in set(shared)]
            if len(set(shared)) == len(shared) > 1 and shared[::-1] == in_their_order:
                yield (
                    f"{name!r} takes {shared[0][0]!r} and {shared[-1][0]!r} in the other order"
                    f" than {other!r}, but in the same direction, as on a ring. If it runs"
                    " against that train, put a minus before its tracks"
                )
                break
        for leg in set(legs):
            earlier[leg].append(name)


def _skipped_tracks(routes: dict[str, list[Leg]]) -> Iterator[str]:
    """A leg also names the end of its track that it runs to. Moves join those ends into nodes."""
    nodes: dict[Leg, set[Leg]] = {}
    for name, legs in routes.items():
        for one, other in pairwise(legs):
            here, there = (nodes.setdefault(end, {end}) for end in (one, reverse(other)))
            if here is there or one == other:
                continue
            here, there = sorted((here, there), key=len)
            for track in sorted({end[0] for end in here if reverse(end) in there}):
                yield (
                    f"with {name!r} going from {word_of(one)} to {word_of(other)}, both ends of"
                    f" {track!r} meet in one place. If a route skips that track, add it"
                )
            there |= here
            nodes |= dict.fromkeys(here, there)
