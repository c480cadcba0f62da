"""Builds the interlocking from the tracks that the routes share."""

from collections.abc import Sequence
from functools import partial
from math import inf

import numpy as np

from plant.compiled import Table, TablePool, from_rows, table
from plant.signalling.deadlock import safe_hop
from plant.signalling.interlocking import (
    TOLERANCE,
    Block,
    Claim,
    Interlocking,
    Reservation,
    Scheme,
    Token,
)
from plant.signalling.overlaps import overlaps
from plant.signalling.overtaking import overtaker
from plant.simulator.inputs import Service, Settings
from plant.simulator.junctions import lay_switches
from plant.simulator.sections import Sections
from plant.train.journey import Line
from plant.train.state import NOBODY, Train


def build_interlocking(
    services: Sequence[Service], settings: Settings, trains: Table[Train], line: Line
) -> Interlocking:
    sections, pool, claims = (
        Sections(services, settings, (trains["length"] + trains["rating"]["shortfall"]).max()),
        TablePool(Block),
        0,
    )
    switches, moves = lay_switches(services, settings, sections.blocks)
    reservations = table(
        Reservation, len(services), obstacle=NOBODY, asked_for=NOBODY, unlocked_at=inf
    )
    guards = sections.table["guarded"]
    rows = []
    for number, (s, length) in enumerate(zip(services, trains["length"], strict=True)):
        (first, end), blocks = pool.add(
            id(s.route), partial(sections.blocks.__getitem__, id(s.route))
        )
        rear = int(blocks["end"].searchsorted(s.start - max(length, 2 * TOLERANCE), "right"))
        last = max(rear, int(blocks["start"].searchsorted(s.end + settings.margin)) - 1)
        last += int(blocks["to_signal"][last])
        guarded = guards[blocks["section"][:last]].nonzero()[0]
        unguarded = first + (last if s.stays else guarded[-1] + 1 if len(guarded) else 0)
        network = sections.networks[blocks["section"][rear]]
        furthest = rear if s.predecessor == NOBODY else 0  # a formed train may stand further back
        shift = claims - first - furthest
        rows.append((first + rear, first + last, shift, unguarded, network, first, end))
        claims += last - furthest
        reservations["claims_end"][number] = (
            blocks["start"][last] - settings.margin if last < len(blocks) else inf
        )
        if s.predecessor == NOBODY and s.start - length > blocks["start"][rear]:
            reservations["inserted"][number] = True
            sections.table["to_place"][blocks["section"][rear]] += 1
    *columns, reservations["route"]["first"], reservations["route"]["last"] = np.transpose(rows)
    for name, column in zip(
        ("rear", "last", "shift", "unguarded", "network"), columns, strict=True
    ):
        reservations[name] = column
    for name in ("next", "sighted", "cleared", "passed"):
        reservations[name] = reservations["rear"]
    reservations["priority"] = priorities = [service.priority for service in services]
    reservations["successor"] = trains["journey"]["successor"]
    reservations["roster"] = sections.rosters
    reservations["lookahead"] = [service.lookahead for service in services]
    reservations["design_speed"] = [service.route.top_limit for service in services]
    given = Scheme.__annotations__.keys() & vars(settings)
    scheme = from_rows(
        Scheme,
        [settings],
        *given,
        moving=settings.moving_block,
        changes=1,
        top_priority=max(priorities),
    )
    return Interlocking(
        scheme=scheme[0],
        blocks=pool.whole(),
        claims=table(Claim, claims),
        earlier=np.zeros(0, np.int64),
        reservations=reservations,
        sections=sections.table,
        trains=trains,
        locks=sections.locks,
        crossings=sections.crossings,
        switches=switches,
        moves=moves,
        codes=np.array(settings.codes, float),
        present=np.zeros(len(services), np.int64),
        tokens=table(Token, len(services)),
        ranking=np.zeros(len(services), np.int64),
        stops=line.stops,
        safe_hop=safe_hop if guards.any() else None,
        overtaker=overtaker if min(priorities) < max(priorities) else None,
        overlaps=overlaps if settings.overlap > 0.0 else None,
    )
