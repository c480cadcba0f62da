"""`mpcrail.headway`: the least gap between two departures at which the second is never hindered."""

import logging
from collections import defaultdict
from collections.abc import Hashable
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import chain, groupby, pairwise, permutations, product
from math import inf, isfinite
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from mpcrail.assembly.assembly import Assembly
from mpcrail.capacity.blocking import Passage, last_at
from mpcrail.errors import InputError, unknown
from mpcrail.files.loading import as_scenario
from mpcrail.results.corridors import corridors
from mpcrail.results.figures import COLOURS, finish, save_with_plot, show, text
from mpcrail.scenario.layout import reverse
from mpcrail.scenario.scenario import Scenario
from plant.physics.dynamics import KMH
from plant.simulator.sections import cuts

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.figure import Figure

MOST_TRAINS = 60  # beyond this, one train stands for all that run alike


class Stretch(NamedTuple):
    track: str
    start: float  # by the track's own measure
    end: float


@dataclass(frozen=True)
class Use:
    """A train's blocking time of a section or a crossing."""

    approach: float
    exit: float
    where: Stretch
    start: float  # along the route
    end: float
    direction: int
    overlaps: tuple[tuple[float, float, Stretch], ...]  # when one locks it, how far in, for which


def blocking_times(passage: Passage) -> dict[Hashable, list[Use]]:
    """Each section's and crossing's uses, in their order: on a ring there are several."""
    way, overlap = passage.itinerary.way, passage.signalling.overlap_m
    edges, signalled = cuts(passage.service.route, passage.signalling.moving)
    signals, exits = edges[signalled], passage.exits(edges[1:], overlap=False)
    approaches, blocks = passage.approaches(signals), signalled.cumsum() - 1
    used = passage.uses(signals[:-1], signals[1:], overlap=False)
    uses: dict[Hashable, list[Use]] = defaultdict(list)
    last_sections = {}
    for row, (start, end) in enumerate(pairwise(edges.tolist())):
        leg, block = way.leg_at((start + end) / 2), int(blocks[row])
        (name, direction), origin = way.legs[leg], way.along(leg, 0.0)
        low, high = sorted(round(abs(edge - origin), 6) for edge in (start, end))
        where = last_sections[block] = Stretch(name, low, high)
        if not used[block] or end <= passage.service.start - passage.trailing(overlap=False):
            continue
        before = range(max(0, int(signals.searchsorted(start - overlap, "right")) - 1), block)
        locks = tuple(
            (approaches[n], signals[n + 1] + overlap - start, last_sections[n])
            for n in before
            if used[n]
        )
        use = Use(approaches[block], exits[row], where, start, end, direction, locks)
        uses[where].append(use)
        for at, number in passage.service.route.legs[leg][0].crossings:
            if low <= at <= high:
                reaching = tuple(lock for lock in locks if lock[1] > way.along(leg, at) - start)
                crossed, own = replace(use, direction=0, overlaps=reaching), uses[number]
                if own and own[-1].end == start:
                    crossed = replace(own.pop(), exit=use.exit, end=end)
                own.append(crossed)
    return uses


def _gap(leader: Passage, follower: Passage, ahead: Use, behind: Use) -> tuple[float, Stretch]:
    """The least headway for one use to follow another, and the critical place."""
    same_way = ahead.direction * behind.direction > 0
    if leader.signalling.moving and same_way:
        return _trailing(leader, follower, ahead, behind)
    found = []
    for approach, depth, block in behind.overlaps:
        cleared = np.array([min(ahead.start + depth, ahead.end) if same_way else ahead.end])
        found.append((float(leader.exits(cleared, overlap=False)[0] - approach), block))
    return max([*found, (float(ahead.exit - behind.approach), behind.where)], key=_seconds)


def _seconds(gap: tuple[float, Stretch]) -> float:
    return round(gap[0], 6)


def _trailing(leader: Passage, follower: Passage, ahead: Use, behind: Use) -> tuple[float, Stretch]:
    """Moving block on one track: the follower's need against the leader's rear, all the way."""
    needs, braking = follower.needs(), follower.signalling.leader_braking_ms2
    rears = leader.position - leader.stock.length
    if braking:
        braking = max(braking, leader.hardest_braking, follower.hardest_braking)
        rears = np.maximum.accumulate(rears + leader.speed**2 / (2 * braking))
    ends = np.clip([behind.start, behind.end], needs[0], needs[-1])
    inside = (needs >= ends[0]) & (needs <= ends[1])
    places = np.clip(np.r_[needs[inside], ends], behind.start, behind.end) - behind.start
    times = np.r_[
        follower.time[inside], last_at(np.maximum.accumulate(needs), follower.time, ends - 1e-6)
    ]
    gone = last_at(rears, leader.time, ahead.start + places - 1e-6)
    if leader.service.stays and not leader.itinerary.forms_another:
        gone[ahead.start + places > rears[-1]] = inf
    if braking and needs[0] >= behind.start:  # it enters only a whole braking distance behind
        entry = ahead.start + places[-2:-1] + leader.stock.length - 1e-6
        gone[-2], times[-2] = max(gone[-2], leader.passes(entry)[0]), 0.0
    worst = int(np.argmax(gone - times))
    name, low, high = behind.where
    at = float(low + places[worst] if behind.direction > 0 else high - places[worst])
    return float((gone - times)[worst]), Stretch(name, at, at)


class Headways:
    """`summary` has `pairs`, and `trains_per_hour` for the trains in turn in order of departure."""

    def __init__(self, scenario: Scenario) -> None:
        assembly = Assembly(scenario, [False] * len(scenario.trains))
        self._ids = [train.id for train in scenario.trains]
        kinds: dict[Hashable, int] = {}
        self.kinds = []
        for number, (s, train) in enumerate(
            zip(assembly.services, assembly.itineraries, strict=True)
        ):
            calls = tuple(
                (c.position, c.dwell, c.depart and round(c.depart - train.depart, 6))
                for c in s.calls
            )
            ends = (s.start, s.end, s.start_speed, s.end_speed, s.stays, train.forms_another)
            key = (
                id(s.stock),
                id(s.policy),
                id(s.ground),
                s.traction_factor,
                *ends,
                s.max_speed,
                s.extra_limits,
                calls,
            )
            self.kinds.append(kinds.setdefault(key, number))
        self.passages = {number: Passage(assembly, number) for number in kinds.values()}
        for number, passage in self.passages.items():
            if not passage.finishes or len(passage.time) < 2:
                raise InputError(
                    f"train {self._ids[number]!r} does not run from its start to its end;"
                    " `mpcrail run` says why"
                )
        self.uses = {number: blocking_times(passage) for number, passage in self.passages.items()}
        self._known: dict[tuple[int, int], tuple[float, Stretch] | None] = {}
        few = len(self._ids) <= MOST_TRAINS
        listed = list(range(len(self._ids)) if few else kinds.values())
        pairs = [(a, b) for a in listed for b in listed if a != b or not few or len(listed) == 1]
        self.listed = [pair for pair in pairs if self.between(*pair)]
        self._order = sorted(range(len(self._ids)), key=lambda n: assembly.itineraries[n].depart)
        reason = self._why_no_rate()
        self.summary: dict[str, Any] = {
            "format": 1,
            "pairs": [self._row(*pair) for pair in self.listed],
            "trains_per_hour": None if reason else self._trains_per_hour(),
            "no_trains_per_hour_because": reason,
        }

    def between(self, leader: int, follower: int) -> tuple[float, Stretch] | None:
        """The headway and the critical place, if the two share anything."""
        pair = (self.kinds[leader], self.kinds[follower])
        if pair not in self._known:
            one, other = (self.passages[number] for number in pair)
            theirs, ours = (self.uses[number] for number in pair)
            shared = [(theirs[key], ours[key]) for key in theirs if key in ours]
            gaps = (_gap(one, other, *uses) for both in shared for uses in zip(*both, strict=False))
            gap = max(gaps, key=_seconds, default=None)
            laps = [uses for both in shared if max(map(len, both)) > 1 for uses in product(*both)]
            for opens, closes in sorted(
                (-_gap(other, one, b, a)[0], _gap(one, other, a, b)) for a, b in laps
            ):  # nor may it meet the other on another lap
                gap = closes if gap and opens < gap[0] < closes[0] else gap
            self._known[pair] = gap
        return self._known[pair]

    def _why_no_rate(self) -> str | None:
        """Why trains in turn, each as close behind the last as it can, say nothing of capacity."""
        if any(passage.itinerary.forms_another for passage in self.passages.values()):
            return "trains turn round, and keep their platforms meanwhile"
        if any(len(each) > 1 for uses in self.uses.values() for each in uses.values()):
            return "trains run round a ring, and come up behind those that left after them"
        for one, other in permutations({p.itinerary.way for p in self.passages.values()}, 2):
            opposed = set(map(reverse, other.legs))
            if sum(meet for meet, _ in groupby(leg in opposed for leg in one.legs)) > 1:
                return "opposing trains can meet in loops, and need not wait for the whole line"
        return None

    def _row(self, leader: int, follower: int) -> dict[str, Any]:
        seconds, (track, start, end) = self.between(leader, follower) or (inf, ("", 0, 0))
        names = {"leader": self._ids[leader], "follower": self._ids[follower]}
        return names | {
            "headway_s": seconds if isfinite(seconds) else None,
            "critical_track": track,
            "critical_from_m": start,
            "critical_to_m": end,
        }

    def _compressed(self, order: list[int]) -> list[float]:
        """The earliest departures in this order, each clear of all the trains before it."""
        latest: dict[int, float] = {}
        times = []
        for number in order:
            pairs = [(time, self.between(kind, number)) for kind, time in latest.items()]
            waits = [time + found[0] for time, found in pairs if found]
            latest[self.kinds[number]] = time = max(waits, default=0.0)
            times.append(time)
        return times

    def _trains_per_hour(self) -> float | None:
        count, times = len(self._order), self._compressed(self._order * 4)
        cycle = max(times[n + count] - times[n] for n in range(2 * count, 3 * count))
        return 3600 * count / cycle if isfinite(cycle) and cycle > 0 else None

    @cached_property
    def pairs(self) -> "pd.DataFrame":
        import pandas as pd

        return pd.DataFrame(self.summary["pairs"])

    def plot(self) -> "Figure":
        """The blocking-time stairways of the first trains, each as close as it can follow."""
        return show(self.draw)

    def save(self, folder: str | Path) -> None:
        """Write `headway.json`, `headway.png` and `pairs.csv`."""
        save_with_plot(Path(folder), "headway", self.summary, self.draw, pairs=self.pairs)

    def draw(self, figure: "Figure") -> None:
        axes = figure.subplots()
        order = (self._order * 2)[: min(len(COLOURS), len(self._order) + 1)]
        main = corridors(passage.itinerary.way for passage in self.passages.values())[0]
        for number, offset, colour in zip(order, self._compressed(order), COLOURS, strict=False):
            passage = self.passages[self.kinds[number]]
            way, minutes = passage.itinerary.way, (offset + passage.time) / 60
            km = main.place(way, passage.position) / 1e3
            axes.plot(km, minutes, color=colour, label=text(self._ids[number]))
            if passage.signalling.moving:
                rears, needs = (
                    main.place(way, x) / 1e3
                    for x in (passage.position - passage.stock.length, passage.needs())
                )
                axes.fill_betweenx(minutes, rears, needs, color=colour, alpha=0.25, lw=0)
            for use in chain(*self.uses[self.kinds[number]].values()):
                if use.direction and not passage.signalling.moving:
                    times = (
                        offset + np.array([use.approach, min(use.exit, passage.running_time)])
                    ) / 60
                    km = main.place(way, np.array([use.start, use.end])) / 1e3
                    axes.fill_between(km, *times, color=colour, alpha=0.25, lw=0)
        finish(axes, "distance along the longest route (km)", "time (min)")
        axes.invert_yaxis()
        figure.legend(loc="outside upper center", ncols=6, frameon=False)


def headway(scenario: Scenario | str | Path) -> Headways:
    """The minimum headway of each ordered pair of trains that share track."""
    scenario = as_scenario(scenario)
    warn_of_timed_limits(scenario)
    return Headways(scenario)


def warn_of_timed_limits(scenario: Scenario) -> None:
    if any(limit.from_s or limit.to_s for limit in scenario.temporary_limits):
        logging.getLogger("mpcrail").warning(
            "headways leave out temporary_limits with times; remove from_s and to_s to count one"
        )


def steady_headway_s(
    scheme: int | str,
    speed_kmh: float,
    *,
    length_m: float,
    braking_ms2: float,
    overlap_m: float = 0.0,
    sighting_m: float = 0.0,
    line_speed_kmh: float | None = None,
) -> float:
    """Taskin's closed form for like trains at a steady speed.

    `scheme` is a number of aspects, with blocks as short as they may be (eq. 2.23), or `pure`,
    `time` or `space` moving block (eqs. 2.27 to 2.29).
    """
    speed, top = speed_kmh * KMH, (line_speed_kmh or speed_kmh) * KMH
    if not (speed > 0 and braking_ms2 > 0):
        raise InputError("speed_kmh and braking_ms2 should be positive")
    squares = {"pure": speed**2, "time": speed * top, "space": top**2}
    if isinstance(scheme, int) and scheme >= 3:
        blocks = (scheme - 1) / (scheme - 2) * speed**2 / (2 * braking_ms2)
        return (length_m + overlap_m + sighting_m + blocks) / speed
    if scheme not in squares:
        raise unknown("scheme", scheme, [*squares, "3 or more aspects"])
    return (length_m + squares[str(scheme)] / (2 * braking_ms2)) / speed
