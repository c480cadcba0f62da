"""Judges a run from its scenario and its trajectory alone. It uses no code of the simulator's.

A trajectory has a row a step, so it cannot settle all that happens between two rows. Each kind of
incident is therefore `certain`, `possible` or neither.
"""

from collections.abc import Iterator
from dataclasses import dataclass, field
from itertools import pairwise, permutations, product
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from mpcrail import Scenario

Floats = NDArray[np.float64]

TOUCH = 0.02  # m
HARDEST = 12.0  # m/s2: more than wheels on rails can give
HARDEST_JOLT = 3.0  # m/s2: a coupler carries no more than gives its whole train this
STRONGEST_PUSH = 0.5  # m/s2: more than any wind gives a train


@dataclass
class Findings:
    certain: dict[str, str] = field(default_factory=dict)  # by kind, the first in words
    possible: set[str] = field(default_factory=set)

    def note(self, kind: str, who: str, times: Floats, certain: Any, possible: Any = False) -> None:
        if np.any(certain):
            self.certain.setdefault(kind, f"{who} at {times[np.argmax(certain)]:g} s")
        if np.any(certain) or np.any(possible):
            self.possible.add(kind)


@dataclass
class _Leg:
    track: Any
    name: str
    backwards: bool
    start: float

    @property
    def end(self) -> float:
        return float(self.start + self.track.length_m)

    def along(self, low: Any, high: Any) -> tuple[Any, Any]:
        """A stretch of the track, by the route's measure."""
        return (
            (self.end - high, self.end - low)
            if self.backwards
            else (self.start + low, self.start + high)
        )

    def on_track(self, low: Any, high: Any) -> tuple[Any, Any]:
        return (
            (self.end - high, self.end - low)
            if self.backwards
            else (low - self.start, high - self.start)
        )


def _give(stock: Any) -> float:
    """Bound how far the couplers let a train's length differ from the nominal one."""
    if not (coupler := stock.coupler):
        return 0.0
    travel = coupler.gear[-1][0] / 1000 if coupler.gear else 0.0
    spring = HARDEST_JOLT * stock.mass_t / (coupler.stiffness_kn_per_m or np.inf)
    return float((sum(car.count for car in stock.cars) - 1) * (coupler.slack_m + travel + spring))


class _Run:
    """The route and the rows of one train, or of the part that it has left behind."""

    def __init__(self, scenario: Scenario, number: int, rows: Floats) -> None:
        self.train = train = scenario.trains[number]
        self.name, self.family = train.id, train.id
        self.stock, self.legs = scenario.stock_of(train), list[_Leg]()
        for word in train.route:
            start, name = self.legs[-1].end if self.legs else 0.0, word.lstrip("-")
            self.legs.append(_Leg(scenario.tracks[name], name, word != name, start))
        self.end = self.legs[-1].end if train.end_m is None else train.end_m
        for leg in self.legs:
            if train.destination in leg.track.platforms_m:
                self.end = max(
                    leg.along(*np.sort(np.resize(leg.track.platforms_m[train.destination], 2)))
                )
        self.time, self.head, self.speed, self.authority = rows.T
        self.give = _give(self.stock)
        self.length = np.full(len(rows), self.stock.length_m)
        self.steps = np.round(
            self.time[:-1] / scenario.step_s
        )  # the last row is for where it ended
        self.signals = np.unique([0.0, self.legs[-1].end, *self._signals(scenario)])

    @property
    def rear(self) -> Floats:
        """It surely reaches here."""
        return np.asarray(self.head - np.maximum(self.length - self.give, 0.0))

    def places_of(self, track: str, at: float) -> list[float]:
        """Give where the route meets a place on a track."""
        return [leg.along(at, at)[0] for leg in self.legs if leg.name == track]

    def _signals(self, scenario: Scenario) -> Iterator[float]:
        joined = {
            pair
            for link in scenario.links
            if not link.signals
            for tracks in (link.tracks, [f"-{t}".replace("--", "") for t in link.tracks[::-1]])
            for pair in pairwise(tracks)
        }
        for pair, leg in zip(pairwise(self.train.route), self.legs, strict=False):
            if pair not in joined:
                yield leg.end
        for leg in self.legs:
            own = leg.track.signals_backward_m if leg.backwards else leg.track.signals_forward_m
            yield from (leg.along(at, at)[0] for at in (*leg.track.signals_m, *own))


class _Limit(NamedTuple):
    """This holds while the head is between two places, and the clock between two times."""

    start: float
    end: float
    kmh: float
    begins: float = -np.inf
    ends: float = np.inf
    sure: bool = True  # else it holds only when the signalling orders it


def _limits(scenario: Scenario, run: _Run) -> list[_Limit]:
    """List every limit on a train's way. None is waived for a train that was late to brake."""
    names = {run.train.id, run.train.id.split("/")[0]}  # a part after a turn is `id/2`
    top = min(run.stock.max_speed_kmh, run.train.max_speed_kmh or np.inf)
    found, length = [_Limit(-np.inf, np.inf, top)], run.stock.length_m
    for leg in run.legs:
        rows = (leg.backwards and leg.track.speed_limits_backward_kmh) or leg.track.speed_limits_kmh
        ends = [*(at for at, _ in rows[1:]), leg.track.length_m]
        stretches = [_Limit(at, end, kmh) for (at, kmh), end in zip(rows, ends, strict=True)]
        for limit in scenario.temporary_limits:
            if limit.track == leg.name and names.intersection(limit.trains or names):
                places = limit.from_m, limit.to_m or ends[-1]
                times = limit.from_s or -np.inf, limit.to_s or np.inf
                stretches.append(_Limit(*places, limit.speed_kmh, *times))
        for stretch in stretches:
            start, end = leg.along(stretch.start, stretch.end)
            found.append(stretch._replace(start=start, end=end + length))
    signalling = scenario.signalling
    ordered = [*signalling.codes_kmh, *([signalling.caution_kmh] * signalling.speed_signalling)]
    found += [_Limit(-np.inf, np.inf, kmh, sure=False) for kmh in ordered]
    if run.train.end_speed_kmh:
        found.append(_Limit(run.end - 1e-6, np.inf, run.train.end_speed_kmh))
    return found


def _too_fast(scenario: Scenario, kmh: float) -> float:
    excess = np.interp(kmh, [110, 210], [7.5, 15]) if scenario.atp.system == "etcs" else 5.0
    return float(kmh + excess) / 3.6


def _check_alone(scenario: Scenario, run: _Run, findings: Findings) -> None:
    who, train, stock = run.train.id, run.train, run.stock
    power = stock.traction.max_force_kn or max(
        f for _, f in stock.traction.curve_kn or [(0, np.inf)]
    )
    steepest = max(abs(g) for leg in run.legs for _, g in [(0, 0), *leg.track.gradients_permil])
    pull = power * train.actual.traction_factor / stock.mass_t / train.actual.mass_factor
    windy = bool(scenario.wind.speed_kmh or scenario.wind.gust_kmh)
    rise = min(HARDEST, pull + steepest / 100 + STRONGEST_PUSH * windy)
    peaks = np.maximum(run.speed[1:], run.speed[:-1] + rise * np.diff(run.time))
    for start, end, kmh, begins, ends, sure in _limits(scenario, run):
        most, inside = _too_fast(scenario, kmh), (start < run.head) & (run.head < end)
        crossed = (run.head[:-1] <= end) & (run.head[1:] >= start)
        crossed &= (run.time[:-1] <= ends) & (run.time[1:] >= begins)
        in_force = sure & (begins <= run.time) & (run.time < ends)
        over = in_force & inside & (run.speed > most + 0.01)
        findings.note("overspeed", who, run.time, over, crossed & (peaks > most))
    given, reached = run.authority[:-1], run.head[1:]
    beyond_end = np.inf if train.end_speed_kmh else scenario.stop_tolerance_m
    beyond = reached - given - np.where(given >= run.end, beyond_end, 0.0)
    findings.note("overrun", who, run.time, beyond > TOUCH, beyond > 0.0)
    findings.note("withdrawal", who, run.time, np.diff(given) < -1e-3)


class _Pair:
    """The rows of two runs at the steps at which both were on the line."""

    def __init__(self, scenario: Scenario, run: _Run, other: _Run) -> None:
        self.run, self.other, self.who = run, other, f"{run.name} and {other.name}"
        _, self.mine, self.theirs = np.intersect1d(run.steps, other.steps, return_indices=True)
        self.time, self.head, self.rear = (x[self.mine] for x in (run.time, run.head, run.rear))
        self.their_head, self.their_rear = other.head[self.theirs], other.rear[self.theirs]
        speeds = run.speed[self.mine] + other.speed[self.theirs]
        self.moved = scenario.step_s * (speeds + HARDEST * scenario.step_s)
        self.moved += 2 * (run.give + other.give)
        self.runs_on = self.their_head > other.legs[-1].end
        self.advances = run.head[self.mine + 1] > self.head + 1e-6
        self.signal = run.authority[self.mine]  # where its authority ends, if at a signal
        at_one = abs(self.signal[:, None] - run.signals).min(axis=1) < 1e-3
        self.overlap = np.where(at_one & self.advances, scenario.signalling.overlap_m, -np.inf)


def _check_tracks(scenario: Scenario, pair: _Pair, findings: Findings) -> None:
    """Judge what one run meets of the other, on each track that they share."""
    run, other, who, time, head, rear = (
        pair.run,
        pair.other,
        pair.who,
        pair.time,
        pair.head,
        pair.rear,
    )
    signalling, moved = scenario.signalling, pair.moved
    for leg, their_leg in ((a, b) for a in run.legs for b in other.legs if a.name == b.name):
        length = leg.track.length_m
        low, high = their_leg.on_track(pair.their_rear, pair.their_head)
        near, far = leg.along(np.clip(low, 0, length), np.clip(high, 0, length))
        there = (high > TOUCH) & (low < length - TOUCH)
        gap, behind = near - head, far < rear + TOUCH
        ahead = there & (gap > -TOUCH) & ~(behind & (gap < TOUCH))
        passed = np.r_[
            False, ahead[:-1] & (gap[:-1] > TOUCH) & there[1:] & (rear - far > TOUCH)[1:]
        ]
        passed &= np.r_[False, head[:-1] > leg.start]  # else it may have come on behind the other
        nearest, furthest = leg.along(low, high)  # a train may run on where its route ends
        on_it = ((high > -moved) & (low < length + moved)) | pair.runs_on
        close = on_it & (nearest - head < moved) & (furthest > rear - moved)
        findings.note("collision", who, time, (there & (gap < -TOUCH) & ~behind) | passed, close)
        if run.family == other.family or run.name != run.train.id:  # no signal spaces what splits
            continue
        if signalling.moving:
            came = np.r_[False, np.diff(head) > 1e-6] & (head > run.head[0] + TOUCH)
            findings.note("margin", who, time, ahead & came & (gap < signalling.margin_m - TOUCH))
            continue
        block = np.searchsorted(run.signals, head - TOUCH) - 1  # that the head is in
        first = np.searchsorted(run.signals, near + TOUCH) - 1
        findings.note("shared block", who, time, ahead & (first <= block))
        findings.note("overlap", who, time, ahead & (near < pair.signal + pair.overlap - TOUCH))
        needed = run.signals[np.clip(first, 0, None)] < run.end
        for blocks, code in enumerate(signalling.codes_kmh, 1):
            coded = ahead & needed & (first - block == blocks) & (block >= 0)
            too_fast = run.speed[pair.mine] > _too_fast(scenario, code) + 0.01
            findings.note("overspeed", who, time, coded & too_fast)


def _check_crossings(scenario: Scenario, pair: _Pair, findings: Findings) -> None:
    """Judge where one run is, and where it may go, while the other is on a flat crossing."""
    who, time, moved = pair.who, pair.time, pair.moved
    for crossing in scenario.crossings:
        for own, theirs in permutations(crossing.items()):
            for at, their_at in product(pair.run.places_of(*own), pair.other.places_of(*theirs)):
                their_depth = np.minimum(pair.their_head - their_at, their_at - pair.their_rear)
                depth, there = np.minimum(pair.head - at, at - pair.rear), their_depth > TOUCH
                close = (depth > -moved) & (their_depth > -moved)
                findings.note("collision", who, time, there & (depth > TOUCH), close)
                ahead = there & (pair.head < at)
                findings.note("crossing given twice", who, time, ahead & (pair.signal > at + TOUCH))
                findings.note(
                    "overlap", who, time, ahead & (at < pair.signal + pair.overlap - TOUCH)
                )


def _switches(run: _Run) -> Iterator[tuple[Any, Any, float]]:
    """Give each track end that a run passes, the end that it leads to, and the place."""
    for before, leg in pairwise(run.legs):
        left, entered = (before.name, before.backwards), (leg.name, not leg.backwards)
        if run.head[0] < leg.start:
            yield from ((left, entered, leg.start), (entered, left, leg.start))


def _check_switches(scenario: Scenario, run: _Run, other: _Run, findings: Findings) -> None:
    """One run gets no authority over a switch until `switch_s` after the other's unlike move."""
    moves = [
        (at, their_at)
        for (end, onward, at), (theirs, to, their_at) in product(_switches(run), _switches(other))
        if end == theirs and onward != to
    ]
    for own, theirs in (
        p for crossing in scenario.crossings for p in permutations(crossing.items())
    ):
        moves += product(run.places_of(*own), other.places_of(*theirs))
    for at, their_at in moves:
        over = other.time[(other.head > their_at + TOUCH) & (other.rear < their_at - TOUCH)]
        given = run.time[(run.authority > at + TOUCH) & (run.head < at)][:1]
        if len(over) and len(given):
            early = (over[-1] < given) & (given < over[-1] + scenario.signalling.switch_s - 1e-6)
            findings.note("switch", f"{run.name} and {other.name}", given, early)


def _check_formed(run: _Run, before: _Run, step: float, findings: Findings) -> None:
    """A formed train starts at rest where the other truly stopped, once the turnaround is over."""
    leg = run.legs[0]
    head, rear = before.head[-1], before.head[-1] - before.length[-1]
    own = (each for each in before.legs if each.name == leg.name)
    last = min(own, key=lambda each: abs(head - (each.start + each.end) / 2))
    expected = leg.along(*last.on_track(rear, head))[1]
    leeway = TOUCH + (before.give if last.backwards != leg.backwards else 0.0)
    who, first = f"{run.train.id} from {before.train.id}", run.time[:1]
    between_steps = run.train.controller == "time-optimal"  # only that driver can leave then
    gone = between_steps * (run.speed[0] + HARDEST * step / 2) * step
    findings.note("jump", who, first, not -leeway <= run.head[0] - expected <= leeway + gone)
    last_moved = before.time[before.head < head - TOUCH - before.give].max(initial=0.0)
    moving = run.time[run.head > expected + leeway + run.give]
    findings.note("early start", who, moving, moving < last_moved + run.train.turnaround_s)


def _runs(scenario: Scenario, trajectory: pd.DataFrame) -> dict[str, _Run]:
    """Give each train's run, and that of any part which it left behind, with their lengths."""
    ids, runs = trajectory["train"].to_numpy(), dict[str, _Run]()
    rows = trajectory[["time_s", "position_m", "speed_ms", "authority_m"]].to_numpy()
    numbers = {train.id: number for number, train in enumerate(scenario.trains)}
    for name in pd.unique(ids):  # a train comes after the one that formed it, and before its part
        whole = name.removesuffix("/rear")
        runs[name] = run = _Run(scenario, numbers[whole], rows[ids == name])
        if whole != name:
            front = runs[whole]
            share = next(f.share for f in run.train.faults if f.kind == "train-split")
            run.name, run.family, run.length[:] = name, front.family, share * front.length[0]
            run.give *= 3  # it begins a little short, so that the cars before it can swing
            front.length[front.time >= run.time[0]] *= 1 - share
        elif run.train.formed_from is not None:
            before = runs[run.train.formed_from]
            run.family, run.length[:] = before.family, before.length[-1]
    return runs


def check(scenario: Scenario, trajectory: pd.DataFrame) -> Findings:
    """Find collisions, broken margins and overlaps, shared blocks, overruns and overspeeds.

    Also find withdrawn authorities, hasty switches, and formed trains that jump or start early.
    """
    findings, runs = Findings(), _runs(scenario, trajectory)
    for run in (runs[train.id] for train in scenario.trains if train.id in runs):
        _check_alone(scenario, run, findings)
        if run.train.formed_from is not None:
            _check_formed(run, runs[run.train.formed_from], scenario.step_s, findings)
    for run, other in permutations(runs.values(), 2):
        pair = _Pair(scenario, run, other)
        _check_tracks(scenario, pair, findings)
        _check_crossings(scenario, pair, findings)
        _check_switches(scenario, run, other, findings)
    return findings


def disagreements(findings: Findings, safety: dict[str, int]) -> list[str]:
    """What the monitor missed that is certain, or reported that is impossible."""
    found = []
    for key, certain, possible in (
        ("collisions", ["collision"], ["collision"]),
        ("signals_passed_at_danger", ["overrun"], ["overrun", "shared block", "collision"]),
        ("overspeeds", ["overspeed"], ["overspeed"]),
    ):
        if not safety[key] and findings.certain.keys() & certain:
            found.append(f"the monitor missed {key}")
        if safety[key] and not findings.possible.intersection(possible):
            found.append(f"the monitor invented {key}")
    return found
