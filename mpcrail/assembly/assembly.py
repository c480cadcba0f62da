"""Turns a scenario, in its users' units, into the plant's input in SI units."""

from collections import defaultdict
from collections.abc import Hashable
from math import inf
from typing import TYPE_CHECKING, Any

import numpy as np

from mpcrail.assembly.conversion import scaled, shared_route, shared_stock, shared_track
from mpcrail.assembly.equipment import as_told, equipment_of, seed_of
from mpcrail.assembly.holds import holds_of
from mpcrail.assembly.speed_signalling import orders_of
from mpcrail.scenario.itinerary import SAME_PLACE, Itinerary, Way
from mpcrail.scenario.plausibility import implausible
from mpcrail.scenario.scenario import Scenario
from mpcrail.scenario.train import Train
from planners.nominal import Signalling, Spacing
from plant.compiled import Table, copied
from plant.physics.dynamics import KMH, Stock, rescale
from plant.physics.envelope import weakest_deceleration
from plant.physics.track import Route, Span
from plant.protection.equipment import derated, hardest_deceleration
from plant.signalling.interlocking import Separation
from plant.simulator.inputs import Call, Service, Settings, TimedLimit
from plant.simulator.sections import boundaries
from plant.train.state import NOBODY

if TYPE_CHECKING:
    from planners.interface import Briefing

DAY = 86_400.0
SLOWEST = 0.5  # m/s: a run that averages less has timed out


class Assembly:
    """The services of a scenario, and the names for what the plant reports by number."""

    def __init__(self, scenario: Scenario, controlled: list[bool]) -> None:
        self.scenario = scenario
        self.itineraries = scenario.itineraries()
        self.holds = holds_of(scenario, self.itineraries)
        crossings = defaultdict(list)
        for number, crossing in enumerate(scenario.crossings):
            for name, at in crossing.items():
                crossings[name].append((at, number))
        self._tracks = {
            name: shared_track(name, track, tuple(crossings[name]))
            for name, track in scenario.tracks.items()
        }
        self._routes: dict[Way, Route] = {}
        self._stocks: dict[Hashable, Table[Stock]] = {}
        self._feeds: dict[Way, tuple[tuple[float, int], ...]] = {}
        self._derated: dict[Hashable, Table[Stock]] = {}
        self.point_names: list[str] = []
        self.calls = [call for itinerary in self.itineraries for call in itinerary.calls]
        self.services = [self._service(*p) for p in zip(self.itineraries, controlled, strict=True)]

    def settings(self, sample_steps: int) -> Settings:
        scenario, services, signalling = self.scenario, self.services, self.scenario.signalling
        supply = scenario.supply
        times = [s.depart for s in services] + [c.depart for s in services for c in s.calls]
        changes = [change for hold in self.holds for change in hold.changes]
        times += [change.time for change in changes if change.time < inf]
        work = sum((s.end - s.start) / SLOWEST + s.turnaround for s in services)
        work += sum(c.dwell + c.delay for s in services for c in s.calls)
        work += sum(change.delay for change in changes)
        return Settings(
            step=scenario.step_s,
            time_limit=scaled(scenario.max_time_s, 1.0, max(times) + work + DAY),
            stop_tolerance=scenario.stop_tolerance_m,
            moving_block=signalling.moving,
            margin=signalling.margin_m,
            overlap=signalling.overlap_m,
            supervised=scenario.atp.system != "none",
            etcs=scenario.atp.system == "etcs",
            atp_tolerance=scenario.atp.tolerance_kmh * KMH,
            sample_steps=sample_steps,
            separation=Separation[
                "RELATIVE" if signalling.leader_braking_ms2 else signalling.separation.upper()
            ],
            leader_braking=signalling.leader_braking_ms2 or inf,
            aspects=signalling.aspects if signalling.system == "lineside" else 0,
            sighting=signalling.sighting_m,
            caution=signalling.caution_kmh * KMH * signalling.speed_signalling,
            release_time=signalling.release_s,
            window_steps=round(supply.window_s / scenario.step_s) if supply else 0,
            feed_back=bool(supply and supply.feed_back),
            feeding_sections=len(supply.names) if supply else 0,
            codes=tuple(code * KMH for code in signalling.codes_kmh),
        )

    def briefing(self, number: int) -> "Briefing":
        from planners.interface import Briefing  # a time-optimal run imports no controller

        train, s = self.scenario.trains[number], self.services[number]
        stock = predictive = self._stock(train, 1.0, 1.0)
        step, equipment = self.scenario.step_s, as_told(s.equipment, train)
        if equipment:
            stock, predictive = (
                derated(stock, equipment, s.route, step, True, p) for p in (False, True)
            )
        exact = equipment is None and self.scenario.atp.system == "basic"
        tolerance = self.scenario.atp.tolerance_kmh * KMH if exact else inf
        known, seed = equipment.known if equipment else None, seed_of(self.scenario, train)
        return Briefing(
            train.id,
            step,
            stock,
            s.route,
            s.max_speed,
            s.extra_limits,
            known,
            seed,
            predictive,
            tolerance,
            self._signalling(number, stock[0]),
            Spacing(**train.spacing.model_dump()) if train.spacing else None,
        )

    def _signalling(self, number: int, stock: Stock) -> Signalling:
        given, service = self.scenario.signalling, self.services[number]
        braking = given.leader_braking_ms2 or inf
        braking = max(braking, hardest_deceleration(stock, service.route, service.equipment))
        signals = () if given.moving or len(self.services) == 1 else self.signals(number)
        return Signalling(
            given.moving, given.margin_m + given.overlap_m, braking, given.release_s, signals
        )

    def signals(self, number: int) -> list[float]:
        """The block boundaries along a train's route."""
        return list(boundaries(self.services[number].route, False))

    def _stock(self, train: Train, mass_factor: float, resistance_factor: float) -> Table[Stock]:
        key = (train.stock, mass_factor, resistance_factor, train.power_share)
        if key not in self._stocks:
            stock = copied(shared_stock(self.scenario.stock_of(train), train.power_share))
            self._stocks[key] = stock
            rescale(stock[0], stock[0], mass_factor, resistance_factor)
        return self._stocks[key]

    def _limits(self, itinerary: Itinerary, stock: Stock, max_speed: float) -> dict[str, Any]:
        """The switches and temporary limits on a train's way, without times and with."""
        way, timed = itinerary.way, []
        lasting = [Span(at, at + SAME_PLACE * 10, kmh * KMH) for at, kmh in way.switches]
        if self.scenario.signalling.speed_signalling:
            route, caution = self._routes[way], self.scenario.signalling.caution_kmh
            edges = boundaries(route, False)
            for order in orders_of(itinerary, caution):
                if (signal := order.signal(edges)) is not None:
                    begins = order.begins(route, stock, max_speed, np.array([signal]))
                    lasting += order.spans(float(begins[0]))
        for limit in self.scenario.temporary_limits:
            concerned = not limit.trains or any(
                name in limit.trains for name in (itinerary.train.id, itinerary.part_of)
            )
            for leg, (name, _) in enumerate(way.legs):
                if name == limit.track and concerned:
                    until = limit.to_m or way.tracks[leg].length_m
                    start, end = way.stretch(leg, limit.from_m, until)
                    speed, times = limit.speed_kmh * KMH, (limit.from_s or 0.0, limit.to_s or inf)
                    if times == (0.0, inf):
                        lasting.append(Span(start, end, speed))
                    else:
                        timed.append(TimedLimit(start, end + itinerary.length, speed, *times))
        return {"extra_limits": tuple(lasting), "timed_limits": tuple(timed)}

    def _priority(self, train: Train) -> dict[str, Any]:
        junctions = self.scenario.junctions
        if junctions.policy != "priority" or train.category is None:
            return {}
        below = len(junctions.categories) - 1 - junctions.categories.index(train.category)
        share = below / (len(junctions.categories) - 1) if len(junctions.categories) > 1 else 1.0
        return {"priority": below + 1, "lookahead": junctions.lookahead_s * share}

    def _service(self, itinerary: Itinerary, controlled: bool) -> Service:
        train, way, start, end = itinerary.train, itinerary.way, itinerary.start, itinerary.end
        if way not in self._routes:
            self._routes[way] = shared_route(
                tuple((self._tracks[name], d) for name, d in way.legs), way.open_joints
            )
            self._feeds[way] = self.scenario.supply.along(way) if self.scenario.supply else ()
        stock = self._stock(train, train.actual.mass_factor, train.actual.resistance_factor)
        disturbed = any(t.adhesion or t.tunnels for t in way.tracks)
        turned = bool(self.scenario.stock_of(train).cars) and self.itineraries.is_turned(itinerary)
        equipment = equipment_of(self.scenario, train, stock[0], disturbed, turned)
        if equipment:
            key = (id(stock), way, equipment.known, controlled)
            if key not in self._derated:
                self._derated[key] = derated(
                    stock, equipment, self._routes[way], self.scenario.step_s, controlled
                )
            stock = self._derated[key]
        marks = [(at + share * itinerary.length, name) for at, share, name in way.points]
        marks += [(at, stop.at or "") for at, stop in itinerary.timed if stop.passing]
        marks = [mark for mark in sorted(marks) if start <= mark[0] <= end]
        max_speed = min(float(stock["max_speed"][0]), scaled(train.max_speed_kmh, KMH))
        drag = self.scenario.stock_of(train).resistance
        self.point_names += [name for _, name in marks]
        return Service(
            stock=stock,
            route=self._routes[way],
            controlled=controlled,
            depart=itinerary.depart + itinerary.delay,
            start=start,
            end=end,
            start_speed=train.start_speed_kmh * KMH,
            end_speed=train.end_speed_kmh * KMH,
            max_speed=max_speed,
            stays=train.at_end == "stay" or itinerary.forms_another,
            calls=tuple(
                Call(at, s.dwell_s, s.depart or 0.0, s.delay_s) for at, s in itinerary.calls
            ),
            marks=tuple(at for at, _ in marks),
            fail_time=min((f.at_s for f in train.faults if f.kind == "stop-dead"), default=inf),
            equipment=equipment,
            feeds=self._feeds[way],
            tunnel_drag=tuple((m2, c / drag.c_ns2_per_m2) for m2, c in drag.tunnel_c_ns2_per_m2),
            predecessor=NOBODY if itinerary.predecessor is None else itinerary.predecessor,
            turnaround=train.turnaround_s + itinerary.delay * bool(itinerary.part_of),
            **self._limits(itinerary, stock[0], max_speed),
            **self._priority(train),
        )

    def warnings(self) -> list[str]:
        doubts = implausible(self.itineraries, bool(self.scenario.links))
        return doubts + self._short_blocks() + self._surges() + self._undamped()

    def _undamped(self) -> list[str]:
        return [
            f"the couplers of {name!r} have slack and no damping, so they rattle for ever and the"
            " peak forces depend on the step; give damping_kns_per_m, or a gear"
            for name, stock in self.scenario.stock.items()
            if (c := stock.coupler) and c.slack_m and not (c.gear or c.damping_kns_per_m)
        ]

    def _surges(self) -> list[str]:
        return [
            f"the head of {train.id!r} can move by {surge:.1f} m as its couplers give, so ATP may"
            f" trip it at its end; raise stop_tolerance_m to {2 * surge:.0f}"
            for train, s in zip(self.scenario.trains, self.services, strict=True)
            if s.controlled
            and self.scenario.atp.system != "none"
            and s.equipment
            and s.equipment.formation
            and 2 * (surge := s.equipment.formation.surge(s.stock[0]))
            > self.scenario.stop_tolerance_m + 1
        ]

    def _short_blocks(self) -> list[str]:
        """Where the signals give a train too little warning to stop from the limit."""
        signalling = self.scenario.signalling
        blocks = {"lineside": signalling.aspects - 2, "speed-codes": len(signalling.codes_kmh) + 1}
        count, found = blocks.get(signalling.system, 0), []
        kinds = {(id(s.route), id(s.stock), s.max_speed): n for n, s in enumerate(self.services)}
        for number in kinds.values() if count else ():
            service, edges = self.services[number], np.array(self.signals(number))
            stock, route = service.stock[0], service.route
            limits = route.limits_for(stock.length, service.max_speed)
            speeds = limits.at(edges[1:-count] - SAME_PLACE)
            needs = speeds**2 / (2 * weakest_deceleration(stock, route.grades.values.min()))
            has = edges[1 + count :] - edges[1:-count]
            short = np.flatnonzero((needs > has + SAME_PLACE) & (edges[1 + count :] < service.end))
            if len(short):
                found.append(
                    f"blocks too short for {self.scenario.trains[number].id!r} at {len(short)}"
                    " signal(s):"
                    f" from {edges[short[0] + 1]:g} m on its route it has {has[short[0]]:.0f} m"
                    " to stop"
                    f" and needs {needs[short[0]]:.0f} m, so it will run slower"
                )
        return found
