"""Lays services out as the flat tables that the compiled step works on."""

from collections.abc import Sequence
from functools import partial
from math import inf

import numpy as np

from plant.cars.consist import Consist
from plant.cars.formation import build_consist
from plant.cars.running import carry
from plant.compiled import (
    Bundles,
    Spares,
    Table,
    TablePool,
    copied,
    from_rows,
    joined,
    spans,
    table,
)
from plant.monitor.presence import Monitor
from plant.physics.air import make_wind
from plant.physics.braking import BrakingPolicy, station_policy
from plant.physics.conditions import Interval
from plant.physics.dynamics import Stock
from plant.protection.allowances import braking_delay, hardest_deceleration
from plant.protection.equipment import Equipment, cycle_of
from plant.protection.fitting import fit, lowest_gradients
from plant.protection.onboard import Onboard, OnboardTables
from plant.protection.reporting import Sender, Uplinks, report
from plant.signalling.ahead import Ahead
from plant.signalling.interlocking import Interlocking
from plant.signalling.rules import Effect, Gate, Orders, Rules
from plant.simulator.courses import RATED, Course, Courses
from plant.simulator.cycle import command_in_cycles
from plant.simulator.inputs import Hold, OrderedLimit, Service, Settings
from plant.simulator.metering import Account, Feed, Meter, Substation, Supply
from plant.simulator.network import build_interlocking
from plant.simulator.splitting import split
from plant.simulator.watching import build_monitor
from plant.simulator.world import Queues, World
from plant.train.faults import Fault, FaultKind
from plant.train.journey import Line
from plant.train.sensors import Observed
from plant.train.state import (
    NOBODY,
    Clock,
    Event,
    Log,
    Piece,
    Report,
    Restriction,
    Sample,
    Stop,
    TimedLimit,
    Train,
)

BUFFER_ROWS = 1 << 16
# These fields of a service are no concern of the network's, so runs can share it across them.
OWN = {"stock", "policy", "max_speed", "start_speed", "depart", "calls", "equipment"}
OWN |= {"faults", "traction_factor", "brake_factor"}


def build_world(
    services: Sequence[Service], holds: Sequence[Hold], settings: Settings, spares: Spares
) -> World:
    trains = _trains(services, settings)
    stocks = TablePool(Stock)
    trains["stock"] = [stocks.add(id(s.stock), partial(copied, s.stock))[0].first for s in services]
    intervals = TablePool(Interval)
    courses = list(map(Courses(settings, intervals).of, services))
    _rate(services, settings, trains, courses)
    onboards = _equipment(services, settings, trains, stocks.whole(), intervals)
    _allow_for_shortfalls(services, settings, trains)
    line, events_per_step = _line(services, settings, trains, courses, intervals.whole())
    events_per_step += 4 * settings.feeding_sections
    given = ("step", "time_limit", "stop_tolerance")
    clock = from_rows(Clock, [settings], *given, event_reserve=events_per_step)
    clock["sample_steps"] = max(1, settings.sample_steps)
    for name in ("gap", "time_to_collision", "headway", "braking_reserve"):
        clock[f"least_{name}"] = inf
    layout = [[value for name, value in vars(s).items() if name not in OWN] for s in services]
    key = (
        layout,
        (trains["length"] + trains["rating"]["shortfall"]).tolist(),
        list(holds),
        vars(settings) | {"time_limit": 0, "weather": None},
    )
    make = partial(_network, services, holds, settings, trains, line)
    signals, rules, supply, monitor, queues = spares.take("network", key, make, list)
    signals.trains, monitor.trains, rules.line = trains, trains, line
    if signals.overtaker:
        signals.stops = line.stops
        signals.reservations["pace"] = [s.route.pace(s.max_speed) for s in services]
    # Of trains that leave together, the one in front comes first.
    order = np.lexsort((-trains["motion"]["position"], trains["journey"]["resume"]))
    queues.queue[:] = order[: len(queues.queue)]
    events = table(Event, events_per_step + 1024 + 16 * len(services))
    log = Log(clock=clock[0], events=events, path=table(Piece, events_per_step))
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
        uplinks=_uplinks(settings, trains, onboards),
        report=None if settings.report_period is None else report,
        split=split if trains["left_behind"].any() else None,
    )


def _allow_for_shortfalls(
    services: Sequence[Service], settings: Settings, trains: Table[Train]
) -> None:
    """A controller may stop anywhere in its tolerance, and a report may err by twice its bound."""
    rating, controlled, reports = trains["rating"], trains["controlled"], trains["reports"]
    flaws = [service.equipment and service.equipment.imperfections for service in services]
    errors = np.array([each.odometry * each.balise_spacing if each else 0.0 for each in flaws])
    rating["shortfall"] = controlled * (settings.stop_tolerance + errors) + rating["setback"]
    rating["shortfall"] += 2.0 * (rating["surge"] + reports * (rating["surge"] + errors))


def _uplinks(settings: Settings, trains: Table[Train], onboards: OnboardTables) -> Uplinks:
    if settings.report_period is None:
        return Uplinks(senders=table(Sender, 0), under_way=table(Report, 0))
    senders = table(Sender, len(trains), period=settings.report_period)
    fitted, sensors = trains["onboard"] != NOBODY, onboards.units["sensors"]
    slots = np.ones(len(trains), int)
    slots[fitted] += sensors["radio_steps"]
    senders["fading"][fitted] = sensors["fading"]
    senders["under_way"]["first"], senders["under_way"]["last"] = spans(slots.tolist())
    return Uplinks(senders=senders, under_way=table(Report, int(slots.sum()), rear=-inf))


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
            queue=queue[: count - trains["left_behind"].sum()],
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
    trains = from_rows(Train, services, "controlled", "sampled", onboard=NOBODY, quiet_until=-inf)
    motion, journey = trains["motion"], trains["journey"]
    for name in ("start", "end", "end_speed", "stays", "predecessor", "turns", "turnaround"):
        journey[name] = [getattr(service, name) for service in services]
    motion["position"] = motion["last_position"] = journey["start"]
    motion["speed"] = [service.start_speed for service in services]
    journey["resume"] = [service.depart for service in services]
    journey["goal"] = [s.calls[0].position if s.calls else s.end for s in services]
    journey["last_goal"] = -inf
    journey["goal_speed"] = [0.0 if s.calls else s.end_speed for s in services]
    journey["departure"] = journey["arrival"] = np.nan
    owners = np.array([service.left_by for service in services])
    parts = np.flatnonzero(owners != NOBODY)
    journey["remnant"], trains["share_kept"] = NOBODY, 1.0
    journey["remnant"][owners[parts]], trains["left_behind"][parts] = parts, True
    trains["reports"] = settings.report_period is not None
    journey["powered"], journey["dwelling"], journey["successor"] = inf, True, NOBODY
    formed = np.flatnonzero(journey["predecessor"] != NOBODY)
    journey["successor"][journey["predecessor"][formed]] = formed
    trains["authority"]["blocker"] = NOBODY
    at_once = settings.supervised & ~trains["sampled"]
    trains["control"]["supervised"] = at_once | ~trains["controlled"]
    trains["length"] = [service.ground.body.length for service in services]
    _set_influences(services, settings, trains)
    return trains


def _set_influences(services: Sequence[Service], settings: Settings, trains: Table[Train]) -> None:
    """Set those that a train begins with, and say how often they and its commands can change."""
    influences, rating = trains["influences"], trains["rating"]
    influences["wind"], influences["adhesion"], influences["true"] = (
        settings.weather.mean,
        inf,
        True,
    )
    influences["traction"] = rating["traction_factor"] = [s.traction_factor for s in services]
    influences["braking"] = rating["brake_factor"] = [s.brake_factor for s in services]
    cars = [bool(s.equipment and s.equipment.formation) for s in services]
    varying = np.array(cars) | (settings.weather.deviation > 0.0)
    cycles = round(settings.step / cycle_of(settings.step))
    trains["undisturbed"] = ~varying & np.array([not s.faults for s in services])
    trains["cycles"] = np.where(trains["undisturbed"] & ~trains["sampled"], 1, cycles)


def _braking_of_part(whole: Service, settings: Settings) -> float:
    """What a train leaves behind brakes as hard as that train may, its ordered faults included."""
    ordered = any(fault.kind == FaultKind.EMERGENCY_BRAKE for fault in whole.faults)
    emergency, wind = (
        ordered or (whole.controlled and settings.etcs),
        settings.assumed.strongest_wind,
    )
    return hardest_deceleration(whole.stock[0], whole.ground, wind, whole.brake_factor, emergency)


def _rate(
    services: Sequence[Service], settings: Settings, trains: Table[Train], courses: list[Course]
) -> None:
    for name in RATED:
        trains["rating"][name] = [getattr(course, name) for course in courses]
    for number in np.flatnonzero(trains["left_behind"]).tolist():
        trains["rating"]["hardest_braking"][number] = _braking_of_part(
            services[services[number].left_by], settings
        )
    trains["policy"] = policies = joined(BrakingPolicy, [course.policy for course in courses])
    trains["station_policy"] = station_policy(policies)
    trains["rating"]["reaction"] = joined(BrakingPolicy, [s.policy for s in services])["reaction"]


def _equipment(
    services: Sequence[Service],
    settings: Settings,
    trains: Table[Train],
    stocks: Table[Stock],
    intervals: TablePool[Interval],
) -> OnboardTables:
    fitted = [(number, s, s.equipment) for number, s in enumerate(services) if s.equipment]
    units, consists = table(Onboard, len(fitted)), Bundles[Consist](len(services))
    for row, (number, service, equipment) in enumerate(fitted):
        train, stock, ground = trains[number], service.stock[0], service.ground
        train.onboard = row
        _equip(units[row], train, service, equipment, settings)
        units["ground"][row] = intervals.add(id(ground), partial(copied, ground.intervals))[0]
        if settings.etcs:
            make = partial(lowest_gradients, service.route, stock.length)
            units["gradients"][row] = intervals.add((id(ground), "gradients"), make)[0]
        if equipment.formation:
            train.rating.surge = equipment.formation.surge(stock)
            consists[number] = build_consist(
                equipment.formation,
                stock,
                service.route,
                service.start,
                service.start_speed,
                cycle_of(settings.step),
                settings.sample_steps > 0,
            )
    return OnboardTables(
        units=units,
        stocks=stocks,
        wind=make_wind(settings.weather)[0],
        command_in_cycles=command_in_cycles if trains["sampled"].any() else None,
        consists=consists,
        carry=carry if consists.items else None,
    )


def _equip(
    onboard: Onboard, train: Train, service: Service, equipment: Equipment, settings: Settings
) -> None:
    """Fit a train, and tell the signalling how much room its lateness takes."""
    stock, rating = service.stock[0], train.rating
    step, tolerance = settings.step, settings.stop_tolerance
    fit(onboard, equipment, stock, service.ground, settings.assumed, train.policy, step, tolerance)
    onboard.protected, onboard.overlap = settings.supervised, settings.margin + settings.overlap
    onboard.contact = settings.contact_time
    onboard.sensors.speeds[:] = service.start_speed
    rating.radio_delay = onboard.sensors.radio_steps * step * equipment.disclosed
    rating.reaction += rating.radio_delay
    if service.sampled:
        rise, time = onboard.guard.top_acceleration, cycle_of(step) + braking_delay(equipment)
        lurch = rise * time**2 * (1 + rise / rating.weakest_braking) / 2  # from rest to rest
        rating.setback, rating.overshoot = onboard.setback + lurch, rise * time


def _line(
    services: Sequence[Service],
    settings: Settings,
    trains: Table[Train],
    courses: list[Course],
    intervals: Table[Interval],
) -> tuple[Line, int]:
    """The line, and the most events that one step can bring."""
    calls = [call for service in services for call in service.calls]
    journey, rating = trains["journey"], trains["rating"]
    journey["stop"], journey["last_stop"] = spans([len(service.calls) for service in services])
    journey["mark"], journey["last_mark"] = spans([len(service.marks) for service in services])
    marks = np.array([mark for service in services for mark in service.marks], float)
    faults = [fault for service in services for fault in service.faults]
    timed = [limit for service in services for limit in service.timed_limits]
    for name in ("faults", "timed_limits"):
        sizes = [len(getattr(service, name)) for service in services]
        rating[name]["first"], rating[name]["last"] = spans(sizes)
    events = sum(4 * course.intervals_per_step + 16 for course in courses)
    events += 6 * int((trains["cycles"] - trains["undisturbed"]).sum()) + 8 * len(faults)
    signalled = len(settings.codes) + (settings.caution > 0.0)
    firsts, lasts = spans([signalled + len(service.timed_limits) for service in services])
    rows = trains["authority"]["restrictions"]
    rows["first"] = rows["last"] = firsts
    line = Line(
        intervals=intervals,
        stops=from_rows(Stop, calls),
        restrictions=table(Restriction, int(lasts[-1])),
        timed_limits=from_rows(TimedLimit, timed, *OrderedLimit._fields, binds_from=inf),
        faults=from_rows(Fault, faults),
        marks=marks,
    )
    return line, events + 5 * len(calls) + len(marks)


def _rules(services: Sequence[Service], holds: Sequence[Hold], line: Line) -> Rules:
    holds = sorted(holds, key=lambda hold: (hold.service, hold.position))
    changes = [change for hold in holds for change in hold.changes]
    gates = from_rows(Gate, holds, "position", "count")
    gates["first"], gates["last"] = spans([len(hold.changes) for hold in holds])
    effects = from_rows(Effect, changes)
    order = np.lexsort((~effects["on_arrival"], effects["position"], effects["source"]))
    triggers = order[effects["source"][order] != NOBODY]
    orders = table(Orders, len(services))
    for name, owners in (
        ("gate", [hold.service for hold in holds]),
        ("trigger", effects["source"][triggers]),
    ):
        counts = np.bincount(np.array(owners, np.int64), minlength=len(services))
        orders[name], orders[f"last_{name}"] = spans(counts.tolist())
    return Rules(orders=orders, gates=gates, effects=effects, triggers=triggers, line=line)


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
