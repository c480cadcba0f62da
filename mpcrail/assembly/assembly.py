"""Turns a scenario, in its users' units, into the plant's input in SI units."""

from collections import defaultdict
from collections.abc import Hashable
from dataclasses import replace
from math import inf
from typing import TYPE_CHECKING, Any

import numpy as np

from mpcrail.assembly.brakes import emergency_steps
from mpcrail.assembly.conversion import scaled, shared_route, shared_stock, shared_track
from mpcrail.assembly.equipment import (
    as_told,
    assumptions_of,
    equipment_of,
    faults_of,
    seed_of,
    weather_of,
)
from mpcrail.assembly.holds import holds_of
from mpcrail.assembly.speed_signalling import orders_of
from mpcrail.scenario.itinerary import SAME_PLACE, Itinerary, Way
from mpcrail.scenario.plausibility import implausible
from mpcrail.scenario.scenario import Scenario
from mpcrail.scenario.train import Train
from planners.nominal import Policies, Signalling, Spacing
from plant.compiled import Table, copied
from plant.physics.braking import BrakingPolicy, weakest_on
from plant.physics.dynamics import KMH, Stock, rescale
from plant.physics.ground import Body, Ground, ground_of
from plant.physics.speed_steps import speed_steps
from plant.physics.track import Route, Span
from plant.protection.allowances import driving_policy, hardest_deceleration, speed_tolerance
from plant.protection.equipment import Equipment
from plant.signalling.interlocking import Separation
from plant.simulator.inputs import Call, OrderedLimit, Service, Settings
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
        self._policies: dict[Hashable, Table[BrakingPolicy]] = {}
        self._assumed = assumptions_of(scenario)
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
            assumed=self._assumed,
            weather=weather_of(scenario),
            switch_time=signalling.switch_s,
            report_period=signalling.report_s,
            contact_time=(scenario.atp.system != "none" and scenario.atp.contact_s) or inf,
        )

    def briefing(self, number: int) -> "Briefing":
        from planners.interface import Briefing  # a time-optimal run imports no controller

        train, s = self.scenario.trains[number], self.services[number]
        stock, ground = self._stock(train, 1.0, 1.0), self._ground(s.route, s.ground.body, False)
        step, equipment = self.scenario.step_s, as_told(s.equipment, train)
        policies = [
            driving_policy(stock[0], ground, self._assumed, own, step, predictive)
            for own, predictive in ((equipment and equipment.by_hand, False), (equipment, True))
        ]
        atp, tolerance = self.scenario.atp, inf
        if atp.system == "basic":
            tolerance = speed_tolerance(atp.tolerance_kmh * KMH, self._assumed, s.equipment)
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
            None,
            tolerance,
            self._signalling(number, stock[0]),
            Spacing(**train.spacing.model_dump()) if train.spacing else None,
            ground,
            Policies(*policies),
        )

    def _signalling(self, number: int, stock: Stock) -> Signalling:
        given, service = self.scenario.signalling, self.services[number]
        braking = given.leader_braking_ms2 or inf
        wind, etcs = self._assumed.strongest_wind, self.scenario.atp.system == "etcs"
        braking = max(braking, hardest_deceleration(stock, service.ground, wind, emergency=etcs))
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
            spec = self.scenario.stock_of(train)
            stock = copied(shared_stock(spec, train.power_share))
            self._stocks[key] = stock
            rescale(stock[0], stock[0], mass_factor, resistance_factor)
            stock["emergency"] = speed_steps(emergency_steps(spec.braking, stock[0]))
        return self._stocks[key]

    def _with_limits(self, service: Service, itinerary: Itinerary) -> Service:
        """Add the switches and temporary limits on a train's way, without times and with."""
        way, timed = itinerary.way, []
        lasting = [Span(at, at + SAME_PLACE * 10, kmh * KMH) for at, kmh in way.switches]
        if self.scenario.signalling.speed_signalling:
            edges = boundaries(service.route, False)
            for order in orders_of(itinerary, self.scenario.signalling.caution_kmh):
                if (signal := order.signal(edges)) is not None:
                    begins = order.begins(service, np.array([signal]))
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
                        timed.append(OrderedLimit(start, end + itinerary.length, speed, *times))
        if not (lasting or timed):
            return service
        return replace(service, extra_limits=tuple(lasting), timed_limits=tuple(timed))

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
        turned = bool(self.scenario.stock_of(train).cars) and self.itineraries.is_turned(itinerary)
        equipment = equipment_of(self.scenario, train, stock[0], turned)
        ground = self._ground(self._routes[way], self._body(train, equipment), true=True)
        marks = [(at + share * itinerary.length, name) for at, share, name in way.points]
        marks += [(at, stop.at or "") for at, stop in itinerary.timed if stop.passing]
        marks = [mark for mark in sorted(marks) if start <= mark[0] <= end]
        max_speed = min(float(stock["max_speed"][0]), scaled(train.max_speed_kmh, KMH))
        self.point_names += [name for _, name in marks]
        service = Service(
            stock=stock,
            policy=self._policy(train, stock, ground, equipment, controlled),
            ground=ground,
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
            faults=faults_of(train),
            traction_factor=train.actual.traction_factor,
            brake_factor=train.actual.brake_factor,
            equipment=equipment,
            feeds=self._feeds[way],
            predecessor=NOBODY if itinerary.predecessor is None else itinerary.predecessor,
            turns=itinerary.turns,
            turnaround=train.turnaround_s + itinerary.delay * bool(itinerary.part_of),
            **self._priority(train),
        )
        return self._with_limits(service, itinerary)

    def _body(self, train: Train, equipment: Equipment | None) -> Body:
        stock = self.scenario.stock_of(train)
        cars, drag = equipment and equipment.formation, stock.resistance
        tunnels = tuple((m2, c / drag.c_ns2_per_m2) for m2, c in drag.tunnel_c_ns2_per_m2)
        return Body(stock.length_m, cars.masses if cars else (), tunnels)

    def _ground(self, route: Route, body: Body, true: bool) -> Ground:
        return ground_of(route, body, self._assumed.strongest_wind > 0.0, true)

    def _policy(
        self,
        train: Train,
        stock: Table[Stock],
        ground: Ground,
        equipment: Equipment | None,
        controlled: bool,
    ) -> Table[BrakingPolicy]:
        """The time-optimal driver knows the true train, and is late for nothing but ETCS."""
        assumed = self._assumed
        if not controlled:
            assumed = assumed._replace(
                brake_share=min(assumed.brake_share, train.actual.brake_factor)
            )
            equipment = equipment if equipment and equipment.etcs is not None else None
        key = (id(stock), id(ground), assumed, equipment and equipment.known, controlled)
        if key not in self._policies:
            step = self.scenario.step_s
            self._policies[key] = driving_policy(
                stock[0], ground, assumed, equipment, step, driven=controlled
            )
        return self._policies[key]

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
            needs = speeds**2 / (2 * weakest_on(stock, service.policy[0], service.ground.extremes))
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
