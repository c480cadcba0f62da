"""Turns a scenario, in its users' units, into the plant's input in SI units."""

from dataclasses import dataclass
from math import inf

import numpy as np

from mpcrail import scenario as spec
from mpcrail.stock import Stock as StockSpec
from mpcrail.track import Track as TrackSpec
from planners.interface import Briefing
from plant.compiled import Table
from plant.dynamics import GRAVITY, KMH, Stock, make_stock, rescale
from plant.setup import Call, Service, Settings
from plant.track import RESOLUTION, Route, Steps, Track, curve_resistance

DAY = 86_400.0
SLOWEST = 0.5  # m/s: a run that averages less has timed out
MEASURES = {"front": 0.0, "middle": 0.5, "rear": 1.0}


def _scaled(value: float | None, factor: float, default: float = inf) -> float:
    return default if value is None else value * factor


def plant_stock(stock: StockSpec) -> Table[Stock]:
    mass, traction, braking = stock.mass_t * 1e3, stock.traction, stock.braking
    friction = _scaled(braking.friction_kn, 1e3, inf if braking.deceleration_ms2 else 0.0)
    unsaid = (
        inf if friction == inf else 0.0
    )  # where only a deceleration is given, all may regenerate
    return make_stock(
        [(speed * KMH, force * 1e3) for speed, force in traction.curve_kn or ()],
        mass=mass,
        inertia=mass * stock.rotating_mass_factor,
        length=stock.length_m,
        max_speed=stock.max_speed_kmh * KMH,
        max_force=_scaled(traction.max_force_kn, 1e3, mass * GRAVITY),
        max_power=_scaled(traction.max_power_kw, 1e3),
        max_acceleration=traction.max_acceleration_ms2 or inf,
        deceleration=braking.deceleration_ms2 or inf,
        friction_force=friction,
        regen_force=_scaled(braking.regenerative_kn, 1e3, unsaid),
        regen_power=_scaled(braking.regenerative_kw, 1e3),
        davis_a=stock.resistance.a_n,
        davis_b=stock.resistance.b_ns_per_m,
        davis_c=stock.resistance.c_ns2_per_m2,
        traction_efficiency=stock.efficiency.traction,
        regen_efficiency=stock.efficiency.regenerative,
    )


def plant_track(name: str, track: TrackSpec) -> Track:
    length = track.length_m

    def steps(rows: list[tuple[float, float]], factor: float) -> Steps:
        held = dict([(0.0, 0.0), *(row for row in rows if row[0] < length)])
        return Steps(np.array(list(held)), np.array(list(held.values())) * factor)

    curves = [(at, a and 1 / a, b and 1 / b) for at, a, b in track.curves_m if at < length]
    return Track(
        name,
        length,
        steps(track.speed_limits_kmh, KMH),
        steps(track.gradients_permil, 1e-3),
        curve_resistance(curves, length),
        np.array([at for at in track.signals_m if 0 < at < length]),
    )


@dataclass(frozen=True)
class _Way:
    """A route, with what its tracks' files put along it."""

    route: Route
    stops: list[float]
    points: list[tuple[float, float, str]]  # place, share of the train's length, name


class Assembly:
    """The services of a scenario, and the names for what the plant reports by number."""

    def __init__(self, scenario: spec.Scenario, controlled: list[bool]) -> None:
        self.scenario = scenario
        self._tracks = {name: plant_track(name, track) for name, track in scenario.tracks.items()}
        self._ways: dict[tuple[str, ...], _Way] = {}
        self._stocks: dict[tuple[str, float, float], Table[Stock]] = {}
        self.point_names: list[str] = []
        self.stops: list[spec.Stop] = []
        self.services = [
            self._service(*pair) for pair in zip(scenario.trains, controlled, strict=True)
        ]

    def settings(self, sampled: bool) -> Settings:
        scenario, services = self.scenario, self.services
        last = max(max([s.depart, *(call.depart for call in s.calls)]) for s in services)
        work = sum((s.end - s.start) / SLOWEST + sum(c.dwell for c in s.calls) for s in services)
        return Settings(
            step=scenario.step_s,
            time_limit=_scaled(scenario.max_time_s, 1.0, last + work + DAY),
            stop_tolerance=scenario.stop_tolerance_m,
            moving_block=scenario.signalling.system == "moving-block",
            margin=scenario.signalling.margin_m,
            overlap=scenario.signalling.overlap_m,
            supervised=scenario.atp.system != "none",
            atp_tolerance=scenario.atp.tolerance_kmh * KMH,
            sampled=sampled,
        )

    def briefing(self, number: int) -> Briefing:
        train, service = self.scenario.trains[number], self.services[number]
        stock = self._stock(train, 1.0, 1.0)
        return Briefing(train.id, self.scenario.step_s, stock, service.route, service.max_speed)

    def _stock(
        self, train: spec.Train, mass_factor: float, resistance_factor: float
    ) -> Table[Stock]:
        key = (train.stock, mass_factor, resistance_factor)
        if key not in self._stocks:
            self._stocks[key] = stock = plant_stock(self.scenario.stock_of(train))
            rescale(stock[0], stock[0], mass_factor, resistance_factor)
        return self._stocks[key]

    def _way(self, names: tuple[str, ...]) -> _Way:
        if names not in self._ways:
            legs = [(name.removeprefix("-"), -1 if name[0] == "-" else 1) for name in names]
            route = Route(tuple((self._tracks[name], direction) for name, direction in legs))
            tracks = list(enumerate(self.scenario.tracks[name] for name, _ in legs))
            stops = {round(route.along(leg, at), 6) for leg, t in tracks for at in t.stops_m}
            points = [
                (route.along(leg, point.at_m), MEASURES[point.measure], point.name)
                for leg, track in tracks
                for point in track.points
            ]
            self._ways[names] = _Way(route, sorted(stops), points)
        return self._ways[names]

    def _service(self, train: spec.Train, controlled: bool) -> Service:
        way = self._way(tuple(train.route))
        stock = self._stock(train, train.actual.mass_factor, train.actual.resistance_factor)
        start, end = train.start_m, min(_scaled(train.end_m, 1.0), way.route.length)
        stops = [spec.Stop(at_m=at) for at in way.stops] if train.stops is None else train.stops
        first = [stop.depart or 0.0 for stop in stops if stop.at_m <= start + RESOLUTION]
        stops = [stop for stop in stops if start + RESOLUTION < stop.at_m < end - RESOLUTION]
        length = float(stock["length"][0])
        marks = sorted((at + share * length, name) for at, share, name in way.points)
        marks = [mark for mark in marks if start <= mark[0] <= end]
        self.stops += stops
        self.point_names += [name for _, name in marks]
        return Service(
            stock=stock,
            route=way.route,
            controlled=controlled,
            depart=max([train.depart, *first]),
            start=start,
            end=end,
            start_speed=train.start_speed_kmh * KMH,
            end_speed=train.end_speed_kmh * KMH,
            max_speed=min(float(stock["max_speed"][0]), _scaled(train.max_speed_kmh, KMH)),
            stays=train.at_end == "stay",
            calls=tuple(Call(stop.at_m, stop.dwell_s, stop.depart or 0.0) for stop in stops),
            marks=tuple(at for at, _ in marks),
            fail_time=min((fault.at_s for fault in train.faults), default=inf),
        )
