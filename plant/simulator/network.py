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
from plant.simulator.forming import NEVER_MADE
from plant.simulator.inputs import Service, Settings
from plant.simulator.sections import Sections
from plant.train.journey import Line
from plant.train.state import NOBODY, Train


def build_interlocking(
    services: Sequence[Service], settings: Settings, trains: Table[Train], line: Line
) -> Interlocking:
    sections, pool, claims = (
        Sections(services, settings, trains["length"].max()),
        TablePool(Block),
        0,
    )
    reservations = table(Reservation, len(services), obstacle=NOBODY, asked_for=NOBODY)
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
    crossings = sections.locks.max(initial=-1) + 1
    return Interlocking(
        scheme=scheme[0],
        blocks=pool.whole(),
        claims=table(Claim, claims, after=NOBODY),
        reservations=reservations,
        sections=sections.table,
        trains=trains,
        locks=sections.locks,
        lockers=np.full(crossings, NOBODY),
        codes=np.array(settings.codes, float),
        present=np.zeros(len(services), np.int64),
        overlap_lockers=np.full(crossings, NOBODY),
        lock_tokens=np.zeros(crossings, np.int64),
        tokens=table(Token, len(services)),
        ranking=np.zeros(len(services), np.int64),
        stops=line.stops,
        safe_hop=safe_hop if guards.any() else None,
        overtaker=overtaker if min(priorities) < max(priorities) else None,
        overlaps=overlaps if settings.overlap > 0.0 else None,
    )


def keep_order(signals: Interlocking, plan: Interlocking) -> None:
    """Make trains take each section and crossing in the order of a finished run of theirs."""
    made = np.flatnonzero(plan.claims["turn"] > NEVER_MADE)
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
    signals.scheme.ordered = True
