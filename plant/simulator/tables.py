"""Lays services out as the flat tables that the compiled step works on."""

from collections.abc import Hashable, Sequence
from functools import partial
from math import inf
from typing import NamedTuple

import numpy as np

from plant.cars.consist import Consist
from plant.cars.formation import build_consist
from plant.cars.running import carry
from plant.compiled import (
    Bundles,
    Rows,
    Spares,
    Table,
    TablePool,
    copied,
    from_rows,
    joined,
    spans,
    table,
)
from plant.monitor import Monitor
from plant.physics.dynamics import Stock
from plant.physics.envelope import envelope, weakest_deceleration
from plant.physics.track import LEVEL, UNLIMITED, Interval, driving_profile, profile, widened
from plant.protection.equipment import (
    cycle_of,
    hardest_deceleration,
    lowest_gradients,
    onboard_of,
    reaction_of,
    strongest_acceleration,
)
from plant.protection.onboard import Onboard, OnboardTables, drive_onboard
from plant.signalling.ahead import Ahead
from plant.signalling.interlocking import Interlocking
from plant.signalling.rules import Effect, Gate, Orders, Rules, TemporaryLimit
from plant.simulator.inputs import Hold, Service, Settings, TimedLimit
from plant.simulator.metering import Account, Feed, Meter, Substation, Supply
from plant.simulator.network import build_interlocking, build_monitor
from plant.simulator.step import Queues, World
from plant.train.faults import Fault
from plant.train.journey import Line
from plant.train.sensors import Observed
from plant.train.state import NOBODY, Clock, Event, Log, Restriction, Sample, Stop, Train

BUFFER_ROWS = 1 << 16
OWN = (
    "stock",
    "max_speed",
    "start_speed",
    "depart",
    "calls",
    "fail_time",
    "equipment",
)  # of a service: not the network's concern


def build_world(
    services: Sequence[Service], holds: Sequence[Hold], settings: Settings, spares: Spares
) -> World:
    trains = _trains(services, settings)
    stocks = TablePool(Stock)
    trains["stock"] = [stocks.add(id(s.stock), partial(copied, s.stock))[0].first for s in services]
    intervals = TablePool(Interval)
    onboards = _equipment(services, settings, trains, stocks, intervals)
    line, events_per_step = _line(services, settings, trains, intervals)
    events_per_step += 4 * settings.feeding_sections
    given = ("step", "time_limit", "stop_tolerance", "atp_tolerance")
    clock = from_rows(Clock, [settings], *given, event_reserve=events_per_step)
    clock["sample_steps"] = max(1, settings.sample_steps)
    for name in ("gap", "time_to_collision", "headway", "braking_reserve"):
        clock[f"least_{name}"] = inf
    layout = [[value for name, value in vars(s).items() if name not in OWN] for s in services]
    key = (layout, trains["length"].tolist(), list(holds), vars(settings) | {"time_limit": 0})
    make = partial(_network, services, holds, settings, trains, line)
    signals, rules, supply, monitor, queues = spares.take("network", key, make, list)
    signals.trains, monitor.trains, rules.restrictions = trains, trains, line.restrictions
    if signals.overtaker:
        signals.stops = line.stops
        signals.reservations["pace"] = [s.route.pace(s.max_speed) for s in services]
    # Of trains that leave together, the one in front comes first.
    queues.queue[:] = np.lexsort((-trains["motion"]["position"], trains["journey"]["resume"]))
    log = Log(clock=clock[0], events=table(Event, events_per_step + 1024 + 16 * len(services)))
    samples = table(Sample, BUFFER_ROWS + 2 * len(services) if settings.sample_steps else 0)
    return World(
        trains=trains,
        stocks=onboards.stocks,
        line=line,
        signals=signals,
        rules=rules,
        onboards=onboards,
        supply=supply,
        monitor=monitor,
        log=log,
        queues=queues,
        samples=samples,
    )


def _network(
    services: Sequence[Service],
    holds: Sequence[Hold],
    settings: Settings,
    trains: Table[Train],
    line: Line,
) -> tuple[Interlocking, Rules, Supply, Monitor, Queues]:
    count = len(services)
    queue, waiting, active, asking, observed = np.zeros((5, count), np.int64)
    seen, aheads = table(Observed, count), table(Ahead, count)
    return (
        build_interlocking(services, settings, trains, line),
        _rules(services, holds, line),
        _supply(services, settings),
        build_monitor(services, settings, trains),
        Queues(
            queue=queue,
            waiting=waiting,
            active=active,
            asking=asking,
            observed=observed,
            observations=seen,
            aheads=aheads,
            commands=np.zeros(count),
        ),
    )


def _trains(services: Sequence[Service], settings: Settings) -> Table[Train]:
    trains = from_rows(Train, services, "controlled", onboard=NOBODY, quiet_until=-inf)
    motion, journey = trains["motion"], trains["journey"]
    for name in ("end", "end_speed", "stays", "fail_time", "predecessor", "turnaround"):
        journey[name] = [getattr(service, name) for service in services]
    motion["position"] = motion["last_position"] = [service.start for service in services]
    motion["speed"] = [service.start_speed for service in services]
    journey["resume"] = [service.depart for service in services]
    journey["goal"] = [s.calls[0].position if s.calls else s.end for s in services]
    journey["goal_speed"] = [0.0 if s.calls else s.end_speed for s in services]
    journey["departure"] = journey["arrival"] = np.nan
    journey["dwelling"], trains["authority"]["blocker"] = True, NOBODY
    trains["control"]["supervised"] = settings.supervised | ~trains["controlled"]
    trains["rating"]["reaction"] = [service.stock["reaction"][0] for service in services]
    trains["length"] = [service.stock["length"][0] for service in services]
    return trains


def _equipment(
    services: Sequence[Service],
    settings: Settings,
    trains: Table[Train],
    stocks: TablePool[Stock],
    intervals: TablePool[Interval],
) -> OnboardTables:
    fitted = [(number, s, s.equipment) for number, s in enumerate(services) if s.equipment]
    given = (settings.step, settings.stop_tolerance)
    units = joined(Onboard, [onboard_of(e, s.stock[0], s.route, *given) for _, s, e in fitted])
    units["faults"]["first"], units["faults"]["last"] = spans([len(e.faults) for *_, e in fitted])
    units["protected"], units["overlap"] = settings.supervised, settings.margin + settings.overlap
    for row, (number, service, equipment) in enumerate(fitted):
        onboard, train, stock, route = units[row], trains[number], service.stock[0], service.route
        train.onboard, onboard.healthy_stock = row, train.stock
        train.stock = stocks.add(("own", number), partial(copied, service.stock))[0].first
        for name, make in (
            ("grades", partial(profile, UNLIMITED, route.grades, stock.length)),
            ("gradients", partial(lowest_gradients, route, stock.length)),
            ("adhesions", partial(profile, route.adhesion, LEVEL, 0.0)),
            ("tunnels", partial(_tunnels, service)),
            ("exposures", partial(profile, UNLIMITED, route.exposure, stock.length)),
        ):
            units[name][row] = intervals.add(
                (name, id(route), stock.length, service.tunnel_drag), make
            )[0]
        train.rating.reaction = stock.reaction + equipment.known.radio_delay
        if service.controlled:
            rise = strongest_acceleration(stock, route.gradients.values.min())
            time = reaction_of(equipment, settings.step)
            braking = weakest_deceleration(stock, route.gradients.values.min())
            train.control.supervised = False
            train.rating.setback = onboard.setback + rise * time**2 * (1 + rise / braking) / 2
            train.rating.overshoot = rise * time
    faults = joined(Fault, [equipment.faults for *_, equipment in fitted])
    consists, rest = (
        Bundles[Consist](len(services)),
        (cycle_of(settings.step), settings.sample_steps > 0),
    )
    for number, s, equipment in fitted:
        if equipment.formation:
            trains[number].rating.surge = equipment.formation.surge(s.stock[0])
            consists[number] = build_consist(
                equipment.formation, s.stock[0], s.route, s.start, s.start_speed, *rest
            )
    drive, move_cars = drive_onboard if fitted else None, carry if consists.items else None
    return OnboardTables(
        units=units,
        stocks=stocks.whole(),
        faults=faults,
        drive=drive,
        consists=consists,
        carry=move_cars,
    )


class _Course(NamedTuple):
    """What services with the same stock, route and limits share."""

    limits: Rows
    permitted: Rows
    trip: Rows
    weakest_braking: float
    hardest_braking: float
    even_braking: bool
    top_acceleration: float
    intervals_per_step: int


def _course(
    service: Service, settings: Settings, pool: TablePool[Interval], key: Hashable
) -> _Course:
    stock, route = service.stock[0], service.route
    limits = route.limits_for(stock.length, service.max_speed, service.extra_limits)
    true_limits = pool.add((key, "limits"), partial(profile, limits, LEVEL, 0.0))[0]
    if not service.controlled and stock.reaction + stock.settling > 0.0:
        limits = widened(limits, limits.values * (stock.reaction + stock.settling))
    intervals = driving_profile(stock, route, limits)

    def tripping() -> Table[Interval]:
        raised = copied(intervals)
        raised["limit"] += settings.atp_tolerance
        pieces = envelope(stock, raised, service.end)
        pieces["limit"] -= settings.atp_tolerance
        return pieces

    permitted, pieces = pool.add((key, 0), lambda: envelope(stock, intervals, service.end))
    exact = service.controlled and service.equipment is None
    trip = pool.add((key, 1), tripping)[0] if exact else permitted
    descent = float(route.grades.values.min())
    weakest = weakest_deceleration(stock, descent)
    acceleration = strongest_acceleration(stock, descent)
    travel = 2 * max(service.max_speed, service.start_speed) * settings.step
    crossed = pieces["start"].searchsorted(pieces["start"] + travel) - np.arange(len(pieces))
    even = weakest == stock.deceleration and service.equipment is None and stock.reaction == 0.0
    tripped = service.equipment if service.controlled and settings.supervised else None
    hardest = hardest_deceleration(stock, route, tripped)
    return _Course(
        true_limits, permitted, trip, weakest, hardest, even, acceleration, int(crossed.max())
    )


def _line(
    services: Sequence[Service], settings: Settings, trains: Table[Train], pool: TablePool[Interval]
) -> tuple[Line, int]:
    """The line, and the most events that one step can bring."""
    known: dict[Hashable, _Course] = {}
    courses = []
    for s in services:
        shared = (id(s.stock), id(s.route), s.max_speed, s.extra_limits, s.end)
        key = (*shared, s.controlled, bool(s.equipment))
        if key not in known:
            known[key] = _course(s, settings, pool, key if s.equipment else shared)
        courses.append(known[key])
    for name in _Course._fields[:-1]:
        trains["rating"][name] = [getattr(course, name) for course in courses]
    calls = [call for service in services for call in service.calls]
    stops, journey = from_rows(Stop, calls), trains["journey"]
    journey["stop"], journey["last_stop"] = spans([len(service.calls) for service in services])
    journey["mark"], journey["last_mark"] = spans([len(service.marks) for service in services])
    marks = np.array([mark for service in services for mark in service.marks], float)
    events = sum(4 * course.intervals_per_step + 16 for course in courses)
    cycles = round(settings.step / cycle_of(settings.step))
    events += sum(6 * cycles for service in services if service.equipment)
    signalled = len(settings.codes) + (settings.caution > 0.0)
    firsts, lasts = spans([signalled + len(service.timed_limits) for service in services])
    rows = trains["authority"]["restrictions"]
    rows["first"] = rows["last"] = firsts
    line = Line(
        intervals=pool.whole(),
        stops=stops,
        restrictions=table(Restriction, int(lasts[-1])),
        marks=marks,
    )
    return line, events + 5 * len(calls) + len(marks)


def _rules(services: Sequence[Service], holds: Sequence[Hold], line: Line) -> Rules:
    holds = sorted(holds, key=lambda hold: (hold.service, hold.position))
    changes = [change for hold in holds for change in hold.changes]
    limits = [limit for service in services for limit in service.timed_limits]
    gates = from_rows(Gate, holds, "position", "count")
    gates["first"], gates["last"] = spans([len(hold.changes) for hold in holds])
    effects = from_rows(Effect, changes)
    order = np.lexsort((~effects["on_arrival"], effects["position"], effects["source"]))
    triggers = order[effects["source"][order] != NOBODY]
    orders = table(Orders, len(services))
    for name, owners in (
        ("gate", [hold.service for hold in holds]),
        ("trigger", effects["source"][triggers]),
        ("limit", [n for n, service in enumerate(services) for _ in service.timed_limits]),
    ):
        counts = np.bincount(np.array(owners, np.int64), minlength=len(services))
        orders[name], orders[f"last_{name}"] = spans(counts.tolist())
    timed = from_rows(TemporaryLimit, limits, *TimedLimit._fields)
    return Rules(
        orders=orders,
        gates=gates,
        effects=effects,
        triggers=triggers,
        limits=timed,
        restrictions=line.restrictions,
    )


def _supply(services: Sequence[Service], settings: Settings) -> Supply:
    rows = [feed for service in services for feed in service.feeds]
    feeds = table(Feed, len(rows), end=[end for end, _ in rows], section=[n for _, n in rows])
    accounts = table(Account, len(services), feed=spans([len(s.feeds) for s in services])[0])
    meter = table(Meter, 1, window_steps=settings.window_steps, feed_back=settings.feed_back)
    return Supply(
        meter=meter[0],
        substations=table(Substation, settings.feeding_sections),
        feeds=feeds,
        accounts=accounts,
    )


def _tunnels(service: Service) -> Table[Interval]:
    return profile(
        UNLIMITED, service.route.tunnel_drag(service.tunnel_drag), service.stock[0].length
    )
