"""Tracks, routes over them, and the flat list of intervals that one train sees of its route."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import accumulate
from typing import NamedTuple

import numpy as np

from plant.compiled import Floats, Ints, Record, Table, chain, distinct, rule, table
from plant.physics.dynamics import Stock

FAR = 1e9  # m: beyond any route
RESOLUTION = 1e-6  # m: positions closer than this are one place
CLOTHOID_PIECE = 20.0  # m


class Span(NamedTuple):
    """A speed limit over a stretch."""

    start: float
    end: float
    speed: float


Spans = tuple[Span, ...]


class Steps(NamedTuple):
    """A step function: each value holds from its start to the next, the first one also before."""

    starts: Floats
    values: Floats

    def rows_at(self, positions: Floats | float) -> Ints:
        return np.asarray(self.starts[1:].searchsorted(positions, "right"))

    def at(self, positions: Floats | float) -> Floats:
        return self.values[self.rows_at(positions)]

    def integral(self, positions: Floats) -> Floats:
        starts, values, row = self.starts, self.values, self.rows_at(positions)
        areas = chain(0.0, (values[:-1] * (starts[1:] - starts[:-1])).cumsum())
        return np.asarray(areas[row] + values[row] * (positions - starts[row]))

    def reversed(self, length: float) -> "Steps":
        return Steps(chain(0.0, length - self.starts[:0:-1]), self.values[::-1])


UNLIMITED = Steps(np.zeros(1), np.array([np.inf]))
LEVEL = Steps(np.zeros(1), np.zeros(1))


def lowest(starts: Floats, ends: Floats, values: Floats) -> Steps:
    """The lowest of the values whose spans cover each place from 0 on."""
    starts = np.maximum(starts, 0.0)
    edges = distinct(starts, ends[ends < FAR])
    result = np.full(len(edges), np.inf)
    for first, last, value in zip(
        edges.searchsorted(starts).tolist(),
        edges.searchsorted(ends).tolist(),
        values.tolist(),
        strict=True,
    ):
        np.minimum(result[first:last], value, out=result[first:last])
    changes = chain(True, result[1:] != result[:-1])
    return Steps(edges[changes], result[changes])


def widened(limits: Steps, before: Floats | float, after: Floats | float = 0.0) -> Steps:
    """Each limit, begun and ended that much further out."""
    return lowest(limits.starts - before, chain(limits.starts[1:], FAR) + after, limits.values)


def curve_resistance(curves: Sequence[tuple[float, float, float]], length: float) -> Steps:
    """Roeckl's resistance for rows of (from, curvature at the start, curvature at the end)."""
    starts, curvatures = [np.zeros(1)], [np.zeros(1)]
    ends = [row[0] for row in curves[1:]] + [length]
    for (start, first, last), end in zip(curves, ends, strict=False):
        pieces = 1 if first == last else int(np.ceil((end - start) / CLOTHOID_PIECE))
        starts.append(np.linspace(start, end, pieces, endpoint=False))
        samples = (np.arange(pieces * 8).reshape(pieces, 8) + 0.5) / (pieces * 8)
        curvatures.append(np.abs(first + (last - first) * samples).mean(axis=1))
    k = np.concatenate(curvatures)
    wide = k <= 1 / 300
    grade = np.where(wide, 0.65, 0.5) * k / (1 - np.where(wide, 55, 30) * k)
    return Steps(np.concatenate(starts), grade)


@dataclass(frozen=True, eq=False)
class Track:
    """A stretch of line. Gradient and curve resistance are shares of a train's weight."""

    name: str
    length: float
    limits: Steps
    gradients: Steps
    curves: Steps
    signals: dict[int, Floats]  # by the direction that they face, ascending
    adhesion: Steps
    tunnel_drag: Steps  # the share that it adds to the air's drag
    exposure: Steps  # to the wind: 1, or 0 in a tunnel
    crossings: tuple[tuple[float, int], ...] = ()  # place, and the crossing's number
    tunnel_area: Steps = LEVEL  # the cross section, if it is known; else 0
    backward_limits: Steps | None = None  # if they differ


@dataclass(frozen=True)
class Route:
    """Tracks end to start, each with its direction: 1 as measured, -1 backwards."""

    legs: tuple[tuple[Track, int], ...]
    open_joints: frozenset[int] = frozenset()  # the legs whose start is no signal by itself

    @cached_property
    def offsets(self) -> list[float]:
        """Where each leg starts, and then where the last one ends."""
        return list(accumulate((track.length for track, _ in self.legs), initial=0.0))

    @property
    def length(self) -> float:
        return self.offsets[-1]

    @cached_property
    def limits(self) -> Steps:
        return self._joined("limits", signed=False)

    @cached_property
    def top_limit(self) -> float:
        return float(self.limits.values.max())

    @cached_property
    def gradients(self) -> Steps:
        return self._joined("gradients", signed=True)

    @cached_property
    def adhesion(self) -> Steps:
        return self._joined("adhesion", signed=False)

    def tunnel_drag(self, by_area: tuple[tuple[float, float], ...]) -> Steps:
        """A train's own shares, by cross section, replace the track's where that is known."""
        starts, shares = self._joined("tunnel_drag", signed=False)
        if by_area:
            areas = self._joined("tunnel_area", signed=False).values
            shares = np.where(areas > 0, np.interp(areas, *np.transpose(by_area)), shares)
        return Steps(starts, shares)

    @cached_property
    def exposure(self) -> Steps:
        return self._joined("exposure", signed=True)

    @cached_property
    def grades(self) -> Steps:
        """Gradient plus curve resistance."""
        curves = self._joined("curves", signed=False)
        starts = distinct(self.gradients.starts, curves.starts)
        values = self.gradients.at(starts) + curves.at(starts)
        changes = chain(True, values[1:] != values[:-1])
        return Steps(starts[changes], values[changes])

    def _joined(self, field: str, signed: bool) -> Steps:
        starts, values = [], []
        for (track, direction), offset in zip(self.legs, self.offsets, strict=False):
            steps: Steps = getattr(track, field)
            if direction < 0:
                own = field == "limits" and track.backward_limits
                steps = (own or steps).reversed(track.length)
            starts.append(steps.starts + offset)
            values.append(steps.values * (direction if signed else 1))
        return Steps(np.concatenate(starts), np.concatenate(values))

    def pace(self, max_speed: float) -> float:
        """The mean speed of a train that always runs at the limit."""
        starts, speeds = self.limits
        return self.length / float(
            (chain(starts[1:], self.length) - starts) @ (1 / np.minimum(speeds, max_speed))
        )

    def limits_for(self, train_length: float, max_speed: float, extra: Spans = ()) -> Steps:
        """The limit by the head's position: each one holds until the rear has cleared it."""
        starts, values = self.limits
        ends = chain(starts[1:], FAR)
        if extra:
            starts, ends, values = map(chain, (starts, ends, values), zip(*extra, strict=True))
        return lowest(starts, ends + train_length, np.minimum(values, max_speed))


class Interval(Record):
    """A stretch of head positions with one limit, over which grade and ceiling are linear.

    Intervals run without a gap from 0 to `FAR`. The ceiling is a squared speed, so a braking curve
    is a straight line; `plant.physics.envelope` fills it in.
    """

    start: float
    end: float
    limit: float
    grade: float  # at the start
    grade_slope: float
    curve_braking: float  # the most that a braking curve counts on here
    ceiling: float  # at the end
    braking: float  # the deceleration along the ceiling


def profile(
    limits: Steps, grades: Steps, train_length: float, braking: Steps = UNLIMITED
) -> Table[Interval]:
    """Cut a route into intervals, the grade averaged over the train (Taskin, section 6.3.1)."""
    rears = grades.starts[1:] + train_length
    edges = chain(limits.starts, grades.starts, rears, braking.starts)
    edges.sort()
    starts = edges[chain(True, edges[1:] - edges[:-1] > RESOLUTION)]
    ends = chain(starts[1:], FAR)
    middles = (starts + ends) / 2
    grade, slope = grades.at(middles), np.zeros(len(starts))
    if train_length > RESOLUTION and len(grades.starts) > 1:
        slope = (grade - grades.at(middles - train_length)) / train_length
        grade = (grades.integral(starts) - grades.integral(starts - train_length)) / train_length
    line = table(Interval, len(starts), start=starts, end=ends, grade=grade, grade_slope=slope)
    line["limit"], line["curve_braking"] = limits.at(middles), braking.at(middles)
    return line


def driving_profile(stock: Stock, route: Route, limits: Steps) -> Table[Interval]:
    """The profile, with the braking that keeps this stock's driver clear of ATP.

    ATP counts the lowest gradient under the train, where the brakes would take hold. The braking
    that it allows is concave in that gradient, so a straight line between the extremes is safe.
    """
    starts, gradients = route.gradients
    braking = UNLIMITED
    if stock.level_braking < np.inf:
        steepest = min(float(gradients.min()), -1e-9)
        rates = np.interp(gradients, [steepest, 0.0], [stock.curve_braking, stock.level_braking])
        reacting = stock.reaction * min(stock.max_speed, route.top_limit)
        braking = widened(Steps(starts, rates), reacting, stock.length)
    return profile(limits, route.grades, stock.length, braking)


def heights(line: Table[Interval], positions: Floats) -> Floats:
    """The integral of the grade, from 0 to each position."""
    start, grade, slope = line["start"], line["grade"], line["grade_slope"]
    lengths = start[1:] - start[:-1]
    before = chain(0.0, np.cumsum(lengths * (grade[:-1] + slope[:-1] * lengths / 2)))
    row = start[1:].searchsorted(positions, "right")
    into = positions - start[row]
    return np.asarray(before[row] + into * (grade[row] + slope[row] * into / 2))


@rule
def grade_at(interval: Interval, position: float) -> float:
    return interval.grade + interval.grade_slope * (position - interval.start)


@rule
def ceiling_at(interval: Interval, position: float) -> float:
    return interval.ceiling + 2.0 * interval.braking * (interval.end - position)


@rule
def locate(intervals: Table[Interval], position: float) -> int:
    """The interval that holds `position`."""
    low, high = 0, len(intervals)
    while high - low > 1:
        middle = (low + high) // 2
        if intervals[middle].start <= position:
            low = middle
        else:
            high = middle
    return low


@rule
def mean_grade(intervals: Table[Interval], start: float, end: float) -> tuple[float, float]:
    """The grade averaged over a movement of the head, and how widely it varies on the way."""
    index = locate(intervals, start)
    low = high = grade_at(intervals[index], start)
    if end - start < RESOLUTION:
        return low, 0.0
    area, position = 0.0, start
    while position < end and index < len(intervals):
        until = min(end, intervals[index].end)
        grade = grade_at(intervals[index], (position + until) / 2)
        area += grade * (until - position)
        low, high = min(low, grade), max(high, grade)
        position = until
        index += 1
    return area / (end - start), high - low
