"""`mpcrail.headway`: the least gap between two departures at which the second is never hindered."""

import logging
from collections.abc import Hashable
from functools import cached_property
from itertools import chain, groupby, permutations, product
from math import inf, isfinite
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from mpcrail.assembly.assembly import Assembly
from mpcrail.capacity.blocking import Passage
from mpcrail.capacity.gaps import (
    Gap,
    blocking_times,
    gap_between,
    junction_gaps,
    merges_of,
    seconds_of,
)
from mpcrail.capacity.reported import sensors_of
from mpcrail.errors import InputError, unknown
from mpcrail.files.loading import as_scenario
from mpcrail.results.corridors import corridors
from mpcrail.results.figures import COLOURS, finish, save_with_plot, show, text
from mpcrail.scenario.layout import reverse
from mpcrail.scenario.scenario import Scenario
from plant.physics.dynamics import KMH
from plant.simulator.inputs import Service

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.figure import Figure

MOST_TRAINS = 60  # beyond this, one train stands for all that run alike


def _radio_of(service: Service, scenario: Scenario) -> tuple[float, ...]:
    """Give what of a train's radio and odometry makes a difference to its headways."""
    if service.equipment is None:
        return ()
    sensors = sensors_of(service, scenario.step_s)
    if scenario.signalling.report_s is None:
        return (sensors.radio_steps,) if sensors.radio_steps else ()
    return sensors.radio_steps, sensors.drift, sensors.odometry, sensors.balise_spacing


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
                *_radio_of(s, scenario),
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
        self._merges = merges_of(list(self.passages.values()))
        self._known: dict[tuple[int, int], Gap | None] = {}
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
            "left_out": left_out_of(scenario),
        }

    def between(self, leader: int, follower: int) -> Gap | None:
        """The headway and the critical place, if the two share anything."""
        pair = (self.kinds[leader], self.kinds[follower])
        if pair not in self._known:
            one, other = (self.passages[number] for number in pair)
            theirs, ours = (self.uses[number] for number in pair)
            shared = [(theirs[key], ours[key]) for key in theirs if key in ours]
            gaps = (
                gap_between(one, other, *uses)
                for both in shared
                for uses in zip(*both, strict=False)
            )
            gap = max(
                chain(gaps, junction_gaps(one, other, self._merges)), key=seconds_of, default=None
            )
            laps = [uses for both in shared if max(map(len, both)) > 1 for uses in product(*both)]
            for opens, closes in sorted(
                (-gap_between(other, one, b, a)[0], gap_between(one, other, a, b)) for a, b in laps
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
    warn_of_left_out(scenario)
    return Headways(scenario)


def _passes_twice(scenario: Scenario) -> bool:
    for way in {itinerary.way for itinerary in scenario.itineraries()}:
        names = [name for name, _ in way.legs]
        if len(set(names)) < len(names) and (scenario.signalling.switch_s or scenario.crossings):
            return True
        if any(crossing.keys() <= set(names) for crossing in scenario.crossings):
            return True
    return False


def left_out_of(scenario: Scenario) -> list[str]:
    """Name what the simulator would heed, and the headways do not."""
    trains, signalling = scenario.trains, scenario.signalling
    found = {
        "temporary_limits with times": any(t.from_s or t.to_s for t in scenario.temporary_limits),
        "rules": scenario.rules,
        "order": scenario.order,
        "connections": scenario.connections,
        "radio_loss": any(train.actual.radio_loss for train in trains),
        "radio_delay_s under lineside signals": signalling.system == "lineside"
        and any(train.actual.radio_delay_s for train in trains),
        "a second pass of one train over a switch or a crossing": _passes_twice(scenario),
        "faults": any(train.faults for train in trains),
        "wind": scenario.wind.speed_kmh or scenario.wind.gust_kmh,
        "the authority that a train keeps as it closes up": signalling.separation != "pure",
    }
    return [name for name, present in found.items() if present]


def warn_of_left_out(scenario: Scenario) -> None:
    if names := left_out_of(scenario):
        logging.getLogger("mpcrail").warning("headways leave out %s", "; ".join(names))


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
