"""Finds the switches and flat crossings, and each route's moves over them."""

from collections import defaultdict
from collections.abc import Hashable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from plant.compiled import Table, from_rows, spans, table
from plant.physics.track import Route
from plant.signalling.interlocking import Block, Move, Switch
from plant.simulator.inputs import Service, Settings
from plant.simulator.sections import routes_of
from plant.train.state import NOBODY

SAME_PLACE = 1e-6  # m


class Way(NamedTuple):
    """This is a route's way over a flat crossing, or over one of the two track ends at a joint."""

    place: float
    leg: int  # that it belongs to
    switch: Hashable
    position: Hashable  # the end that it leads to, or the track that it crosses on
    crossing: bool
    early: bool  # it is released as the rear passes it, and not with the section beyond


def ways_of(route: Route, moving_block: bool) -> Iterator[Way]:
    """Under fixed block a switch is part of the section at its toe, and is released with that."""
    for leg, ((track, way), offset) in enumerate(zip(route.legs, route.offsets, strict=False)):
        if leg > 0:
            before, its_way = route.legs[leg - 1]
            left, entered = (before.name, its_way), (track.name, -way)
            yield Way(offset, leg, left, entered, crossing=False, early=True)
            yield Way(offset, leg, entered, left, crossing=False, early=moving_block)
        for place, number in track.crossings:
            along = offset + (place if way > 0 else track.length - place)
            yield Way(along, leg, number, track.name, crossing=True, early=False)


def lay_switches(
    services: Sequence[Service], settings: Settings, blocks: dict[int, Table[Block]]
) -> tuple[Table[Switch], Table[Move]]:
    """Give each route's `blocks` their moves. A switch that is only used one way is left out."""
    if settings.switch_time == 0.0:
        return table(Switch, 0), table(Move, 0)
    ways = {id(route): list(ways_of(route, settings.moving_block)) for route in routes_of(services)}
    positions: dict[Hashable, dict[Hashable, int]] = defaultdict(dict)
    for way in (way for each in ways.values() for way in each):
        positions[way.switch].setdefault(way.position, len(positions[way.switch]))
    numbers = {key: n for n, key in enumerate(k for k, used in positions.items() if len(used) > 1)}
    moves: list[Way] = []
    for route in routes_of(services):
        own = blocks[id(route)]
        legs = np.searchsorted(route.offsets, (own["start"] + own["end"]) / 2) - 1
        by_block: list[list[Way]] = [[] for _ in range(len(own))]
        for way in (way for way in ways[id(route)] if way.switch in numbers):
            after = (legs == way.leg) & (own["end"] >= way.place - SAME_PLACE)
            numbered = way._replace(
                switch=numbers[way.switch], position=positions[way.switch][way.position]
            )
            for row in (after & (own["start"] <= way.place + SAME_PLACE)).nonzero()[0]:
                by_block[row].append(numbered)
        first, last = spans(list(map(len, by_block)))
        own["moves"]["first"], own["moves"]["last"] = first + len(moves), last + len(moves)
        moves += [way for each in by_block for way in each]
    return table(Switch, len(numbers), position=NOBODY), from_rows(Move, moves)
