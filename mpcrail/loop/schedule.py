"""Each train's timing points, and the commands that change them during a run."""

from dataclasses import replace
from itertools import accumulate
from math import inf

from mpcrail.scenario.itinerary import Itineraries, Itinerary
from mpcrail.scenario.train import Command
from planners.observation import TimingPoint
from plant.physics.dynamics import KMH
from plant.simulator.simulator import Simulator


def timing_points(itinerary: Itinerary, delayed: bool = False) -> tuple[TimingPoint, ...]:
    """A controller is not told of a stop's `delay_s` beforehand. An open-loop plan is `delayed`."""
    train = itinerary.train
    points = [
        TimingPoint(
            at,
            inf if s.passing else 0.0,
            s.earliest,
            s.arrive,
            0.0 if s.passing else s.dwell_s + delayed * s.delay_s,
            s.depart and s.depart + delayed * s.delay_s,
        )
        for at, s in itinerary.timed
    ]
    return (
        *points,
        TimingPoint(itinerary.end, train.end_speed_kmh * KMH, train.earliest, itinerary.arrive),
    )


class Schedule:
    def __init__(self, trains: Itineraries) -> None:
        self._trains = trains
        self.points = [timing_points(train) for train in trains]
        self._first_calls = list(accumulate((len(train.calls) for train in trains), initial=0))
        commands = [(n, command) for n, t in enumerate(trains) for command in t.train.commands]
        self._pending = sorted(commands, key=lambda pair: -pair[1].at_s)

    @property
    def next_change(self) -> float:
        return self._pending[-1][1].at_s if self._pending else inf

    def update(self, plant: Simulator) -> None:
        while self.next_change <= plant.time:
            self.obey(plant, *self._pending.pop())

    def obey(self, plant: Simulator, number: int, command: Command) -> None:
        """A new place becomes a point to pass. A new `arrive` or `earliest` replaces both."""
        train = self._trains[number]
        at = train.place_of(command)
        points = {point.position_m: point for point in self.points[number]}
        point = points.get(at, TimingPoint(at, inf))
        if command.arrive is not None or command.earliest is not None:
            point = replace(point, earliest_s=command.earliest, arrive_s=command.arrive)
        if command.depart is not None:
            point = replace(point, depart_s=command.depart)
            call = self._first_calls[number] + [place for place, _ in train.calls].index(at)
            plant.set_departure(number, call, command.depart)
        self.points[number] = tuple(p for _, p in sorted((points | {at: point}).items()))
