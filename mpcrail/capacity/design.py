"""A scenario's signal design, as the tables that the dynamic programme works on."""

from collections import Counter
from dataclasses import dataclass
from math import inf

import numpy as np

from mpcrail.assembly.assembly import Assembly
from mpcrail.assembly.speed_signalling import Order, orders_of
from mpcrail.capacity.blocking import Passage
from mpcrail.capacity.layouts import Cell, Times, Turn
from mpcrail.errors import InputError
from mpcrail.scenario.layout import leg_of
from mpcrail.scenario.operations import SignalDesign
from mpcrail.scenario.scenario import Scenario
from plant.compiled import Floats, Table, table
from plant.physics.dynamics import KMH

BESIDE = 0.02  # m: a signal keeps this far from a forbidden stretch, and from a jump in a time
RULES = (
    "min_block_m",
    "max_block_m",
    "forbidden_m",
    "required_m",
    "two_block_braking",
    "switch_braking",
)


@dataclass(frozen=True)
class Site:
    """A switch or a stop before a red signal, by the track's measure, and who is ordered for it."""

    position: float
    switch: bool
    orders: tuple[tuple[int, Order], ...]


def design_track(scenario: Scenario) -> str:
    """The one that is named, or else the longest of those that most trains use."""
    uses = Counter(
        name for train in scenario.trains for name in {leg.lstrip("-") for leg in train.route}
    )
    name = scenario.signal_design.track or max(
        sorted(uses), key=lambda t: (uses[t], scenario.tracks[t].length_m)
    )
    if name not in uses:
        raise InputError(f"signal_design: no train runs over {name!r}; name another track")
    if any(f"-{name}" in train.route or train.route.count(name) > 1 for train in scenario.trains):
        raise InputError(
            f"signal_design: each train must run over {name!r} once and forwards; leave the"
            " others out"
        )
    track = scenario.tracks[name]
    joints = (
        leg_of(word)[0] for link in scenario.links if not link.signals for word in link.tracks
    )
    if track.signals_forward_m or track.signals_backward_m or name in joints:
        raise InputError(
            f"signal_design: {name!r} needs a signal at both ends, and all others under signals_m;"
            " remove its directional signals, and `signals: false` from its links"
        )
    if scenario.signalling.system not in ("fixed-block", "lineside"):
        raise InputError(
            "signalling: signals are placed for fixed-block or lineside, not"
            f" {scenario.signalling.system}"
        )
    return name


def with_signals(scenario: Scenario, track: str, signals: list[float]) -> Scenario:
    laid_out = scenario.tracks[track].model_copy(update={"signals_m": signals})
    return scenario.model_copy(update={"tracks": scenario.tracks | {track: laid_out}})


class Design:
    """`trains` are the numbers of the trains that count. Places are by the track's own measure."""

    def __init__(self, scenario: Scenario, track: str, trains: list[int]) -> None:
        self.scenario, self.trains, self.length = scenario, trains, scenario.tracks[track].length_m
        self._assembly = Assembly(with_signals(scenario, track, []), [False] * len(scenario.trains))
        ways = {number: self._assembly.itineraries[number].way for number in trains}
        self.offsets = {number: way.offsets[way.leg_of(track)] for number, way in ways.items()}
        self._passages: dict[tuple[int, tuple[float, ...]], Passage] = {}
        self._outside = {n: np.array(self._assembly.signals(n)) for n in trains}
        found: dict[tuple[float, bool], list[tuple[int, Order]]] = {}
        for number, offset in self.offsets.items():
            edges = self._outside[number]
            beyond = edges[
                min(int(np.searchsorted(edges, offset + self.length + 1e-6)), len(edges) - 1)
            ]
            for order in orders_of(
                self._assembly.itineraries[number], scenario.signalling.caution_kmh
            ):
                at = order.position - offset
                if 0 < at <= self.length or (order.switch and at > 0 and order.position < beyond):
                    found.setdefault((min(at, self.length), order.switch), []).append(
                        (number, order)
                    )
        self.sites = [Site(*key, tuple(orders)) for key, orders in sorted(found.items())]
        self.free = {number: self.passage(number, None) for number in trains}

    def passage(self, number: int, begins: list[dict[int, float]] | None) -> Passage:
        """A train's run, given where each site's speed begins. None leaves those orders out."""
        sites = enumerate(self.sites)
        own = [(site, order) for site, s in sites for n, order in s.orders if n == number]
        if begins is None or not self.scenario.signalling.speed_signalling:
            places = tuple(inf for _ in own)
        else:
            places = tuple(begins[site][number] for site, _ in own)
        if (number, places) not in self._passages:
            ends = {(span.end, span.speed) for _, order in own for span in order.spans(-inf)}
            given = self._assembly.services[number].extra_limits
            limits = [span for span in given if (span.end, span.speed) not in ends]
            limits += [
                span for (_, order), at in zip(own, places, strict=True) for span in order.spans(at)
            ]
            if len(self._passages) > 500:
                self._passages.clear()
            self._passages[number, places] = Passage(self._assembly, number, tuple(limits))
        return self._passages[number, places]

    def begins(
        self, site: Site, low: float, high: float
    ) -> tuple[dict[int, float], dict[int, float]]:
        """For each train, the first and last place at which the ordered speed can begin."""
        firsts, lasts = {}, {}
        for number, order in site.orders:
            passage, offset = self.free[number], self.offsets[number]
            edges = self._limit_edges(number)
            signals = np.clip(np.r_[np.linspace(low, high, 20), edges - 1e-6, edges], low, high)
            places = order.begins(passage.service, signals + offset)
            firsts[number], lasts[number] = float(places.min()), float(places.max())
        return firsts, lasts

    def _limit_edges(self, number: int) -> Floats:
        service = self.free[number].service
        limits = service.route.limits_for(self.free[number].stock.length, service.max_speed)
        return limits.starts - self.offsets[number]

    def braking_ends(
        self, signals: Floats, final: float = 0.0, trains: list[int] | None = None
    ) -> Floats:
        """The furthest that any train runs when it brakes from the limit at each signal."""
        ends, rows = signals.copy(), self.scenario.signal_design.braking_table_m
        for number in trains or self.trains:
            passage, along = self.free[number], signals + self.offsets[number]
            speeds = passage.service.route.limits_for(
                passage.stock.length, passage.service.max_speed
            ).at(along)
            distances = passage.stopping(along, speeds, final) - along
            if rows:
                distances = np.subtract(
                    *(np.interp(v / KMH, *np.transpose(rows)) for v in (speeds, final))
                )
            ends = np.maximum(ends, signals + distances)
        return ends

    def places(self, rules: SignalDesign, spacing: float) -> Floats:
        """A grid, and the places at which a rule or a time changes abruptly."""
        jumps = [site.position for site in self.sites]
        for number, passage in self.free.items():
            service = passage.service
            places = [service.start, service.end, *(call.position for call in service.calls)]
            stops = np.array(places) - self.offsets[number]
            sight = self.scenario.signalling.sighting_m * (
                self.scenario.signalling.system == "lineside"
            )
            jumps += [*stops, *(stops - passage.trailing()), *(stops + sight)]
            jumps += list(self._limit_edges(number))
        jumps += [at for stretch in rules.forbidden_m for at in stretch]
        exact = [0.0, self.length, *(at for stretch in rules.required_m for at in stretch)]
        grid = np.arange(0, self.length, spacing)
        beside = np.add.outer(jumps, [-BESIDE, BESIDE]).ravel()
        places = np.r_[grid, self.length - rules.min_block_m, exact, beside]
        return np.unique(
            np.r_[np.round(places[(places >= 0) & (places < self.length - 1e-3)], 3), self.length]
        )

    def cells(self, rules: SignalDesign, spacing: float, bound: bool) -> Table[Cell]:
        """Points for a layout, or the stretches between them for a bound."""
        low = high = self.places(rules, spacing)
        if bound:
            low, high = np.r_[0.0, low[:-1], self.length], np.r_[0.0, low[1:], self.length]
        banned = np.zeros(len(low), bool)
        for start, end in rules.forbidden_m:
            banned |= (low >= start) & (high <= end)
        banned[[0, -1]] = False
        low, high = low[~banned], high[~banned]
        cells = table(Cell, len(low), low=low, high=high)
        cells["next_from"], cells["next_to"] = low + rules.min_block_m, high + rules.max_block_m
        for start, end in rules.required_m:
            cells["next_to"] = np.where(
                high < start, np.minimum(cells["next_to"], end), cells["next_to"]
            )
        stopped = np.minimum(self.braking_ends(low), self.braking_ends(high))
        signalling = self.scenario.signalling
        blocks = signalling.aspects - 2 if signalling.system == "lineside" else 0
        if blocks == 1:  # else the signals themselves would slow the trains
            cells["next_from"] = np.maximum(cells["next_from"], stopped)
        cells["second_from"] = stopped if rules.two_block_braking or blocks > 1 else -inf
        cells["first_before"] = np.searchsorted(high + rules.max_block_m + 1e-6, low)
        return cells

    def turns(
        self, rules: SignalDesign, cells: Table[Cell], windows: list[tuple[float, float]]
    ) -> tuple[Table[Turn], Floats]:
        turns, slowed = table(Turn, len(self.sites)), np.full((len(self.sites), len(cells)), -inf)
        for row, (site, turn) in enumerate(zip(self.sites, turns, strict=True)):
            turn.position, turn.switch = site.position - (0.0 if site.switch else 1e-6), site.switch
            turn.low, turn.high = windows[row]
            if site.switch and rules.switch_braking:
                speed = min(order.speed for _, order in site.orders)
                trains = [n for n, _ in site.orders]
                ends = [self.braking_ends(cells[e].copy(), speed, trains) for e in ("low", "high")]
                slowed[row] = np.minimum(*ends)
                at = np.array([site.position])
                turn.block_length = (
                    self.braking_ends(at, 0.0, trains) - self.braking_ends(at, speed, trains)
                )[0]
        return turns, slowed

    def times(
        self, cells: Table[Cell], leading: dict[int, Passage], following: dict[int, Passage]
    ) -> Table[Times]:
        """A bound takes a train's quickest run when it leads, and its slowest when it follows."""
        times = table(Times, len(cells) * len(self.trains))
        for column, number in enumerate(self.trains):
            rows = times[column :: len(self.trains)]
            passage = following[number]
            offset = self.offsets[number]
            low, high = cells["low"] + offset, cells["high"] + offset
            rows["exit"] = leading[number].exits(low)
            rows["latest"] = rows["unread"] = passage.must_brake(high)
            rows["furthest"] = rows["furthest_reading"] = -inf
            if self.scenario.signalling.system == "lineside":
                rows["unread"], furthest = passage.last_chance(high)
                rows["furthest"], rows["reading"] = furthest - offset, passage.readings(high)
                rows["furthest_reading"] = np.where(
                    np.isfinite(furthest), passage.readings(np.maximum(furthest, 0)), -inf
                )
                earlier = self._outside[number][self._outside[number] < offset]
                last = np.searchsorted(earlier, furthest[0], "right") - 1
                rows["furthest_reading"][0] = passage.readings(earlier)[last] if last >= 0 else -inf
            rows["not_yet_ended"] = (high < passage.service.end) | (high <= 0)
            rows["started"] = low > passage.service.start - passage.trailing()
        return times
