"""Tracks, and the routes over them."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import accumulate
from typing import NamedTuple

import numpy as np

from plant.compiled import Floats, Ints, chain, distinct
from plant.physics.conditions import BY_PLACE, FAR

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

    def merged(self) -> "Steps":
        """Drop the steps that change nothing."""
        changes = chain(True, self.values[1:] != self.values[:-1])
        return Steps(self.starts[changes], self.values[changes])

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
    return Steps(edges, result).merged()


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
    conditions: dict[str, Steps]  # those of `BY_PLACE`, but for the grade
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
        return self._joined(lambda track, way: (way < 0 and track.backward_limits) or track.limits)

    @cached_property
    def top_limit(self) -> float:
        return float(self.limits.values.max())

    @cached_property
    def gradients(self) -> Steps:
        return self._joined(lambda track, _: track.gradients, signed=True)

    @cached_property
    def grades(self) -> Steps:
        """Gradient plus curve resistance."""
        curves = self._joined(lambda track, _: track.curves)
        starts = distinct(self.gradients.starts, curves.starts)
        return Steps(starts, self.gradients.at(starts) + curves.at(starts)).merged()

    def condition(self, name: str) -> Steps:
        """Give one of the conditions of `BY_PLACE` along the route."""
        if name == "grade":
            return self.grades
        return self._joined(lambda track, _: track.conditions[name], BY_PLACE[name].signed).merged()

    def tunnel_drag(self, by_area: tuple[tuple[float, float], ...]) -> Steps:
        """A train's own shares, by cross section, replace the track's where that is known."""
        shares = self.condition("tunnel")
        if not by_area:
            return shares
        areas = self._joined(lambda track, _: track.tunnel_area)
        starts = distinct(shares.starts, areas.starts)
        own = np.interp(areas.at(starts), *np.transpose(by_area))
        return Steps(starts, np.where(areas.at(starts) > 0, own, shares.at(starts))).merged()

    def _joined(self, steps_of: Callable[[Track, int], Steps], signed: bool = False) -> Steps:
        starts, values = [], []
        for (track, direction), offset in zip(self.legs, self.offsets, strict=False):
            steps = steps_of(track, direction)
            if direction < 0:
                steps = steps.reversed(track.length)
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
