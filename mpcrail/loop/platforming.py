"""Gives the trains that may take any platform a free one, by trial runs before the run itself."""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import replace
from math import inf

import numpy as np

from mpcrail.assembly.assembly import Assembly
from mpcrail.errors import InputError
from mpcrail.scenario.layout import Layout, reverse
from mpcrail.scenario.routing import Names, routed
from mpcrail.scenario.scenario import Scenario, room_of
from plant.simulator.simulator import Simulator
from plant.train.state import NOBODY, Kind, Status

MOST_TRIALS = 12


class Trial:
    """The scenario driven time-optimally, with its delays and faults."""

    def __init__(self, scenario: Scenario) -> None:
        self.scenario, assembly = scenario, Assembly(scenario, [False] * len(scenario.trains))
        self._trains = assembly.itineraries
        services = [replace(service, marks=()) for service in assembly.services]
        self._plant = plant = Simulator(services, assembly.holds, assembly.settings(0))
        plant.finish()
        self._events, arrived = plant.events(), plant.trains["status"] == Status.ARRIVED
        self.cost = (
            int((~arrived).sum()),
            float(plant.trains["journey"]["arrival"][arrived].sum()),
        )
        self._stands = self._find_stands()

    def _find_stands(self) -> dict[int, list[tuple[float, float, float]]]:
        """By train: from when until when it stood, and where."""
        stands: dict[int, list[tuple[float, float, float]]] = defaultdict(list)
        kinds = (Kind.ARRIVE, Kind.DEPART, Kind.FAULT, Kind.STALL)
        for event in self._events[np.flatnonzero(np.isin(self._events["kind"], kinds))]:
            own = stands[int(event.train)]
            if event.kind != Kind.DEPART:
                own.append((event.time, inf, event.position))
            else:
                own[-1:] = [(own[-1][0] if own else -inf, event.time, event.position)]
        return stands

    def _in_the_way(self, held: int, other: int, begins: float, ends: float) -> Iterator[str]:
        """The tracks on which the other train stood meanwhile, and those where it opposes us."""
        way = self._trains[other].way
        for came, left, at in self._stands.get(other, ()):
            if came < ends and left > begins:
                yield way.legs[way.leg_at(at)][0]
        opposed = set(map(reverse, way.legs))
        yield from (leg[0] for leg in self._trains[held].way.legs if leg in opposed)

    def _under_way(self, time: float) -> list[int]:
        journeys = self._plant.trains["journey"]
        gone = (journeys["arrival"] < time) & ~journeys["stays"]
        return [int(n) for n in np.flatnonzero((journeys["departure"] <= time) & ~gone)]

    def obstacles(self, avoid: dict[str, Names]) -> dict[str, Names]:
        """For each train that was held, what was in its way that it has not tried to avoid."""
        found: dict[str, Names] = {}
        holds = self._events[np.flatnonzero(self._events["kind"] == Kind.HELD)]
        for hold in holds[np.argsort(holds["time"], kind="stable")]:
            held, other = int(hold.train), int(hold.other_train)
            train, ends = self._trains[held].train, hold.time + hold.duration + self.scenario.step_s
            others = self._under_way(hold.time) if other == NOBODY else [other]
            others = [n for n in others if n != held and self._trains[n].train.id not in found]
            if train.any_platform:
                tracks = {t for n in others for t in self._in_the_way(held, n, hold.time, ends)}
                if not tracks <= avoid.get(train.id, frozenset()):
                    found[train.id] = found.get(train.id, avoid.get(train.id, frozenset())) | tracks
        return found


def with_free_platforms(scenario: Scenario) -> Scenario:
    """Fix the routes: of those tried, the ones with which most trains arrive, and then soonest."""
    if not any(train.any_platform for train in scenario.trains):
        return scenario
    layout, avoid = Layout(scenario.tracks, scenario.links), dict[str, Names]()
    best = trial = Trial(scenario)
    for _ in range(MOST_TRIALS):
        if not (more := trial.obstacles(avoid)):
            break
        avoid |= more
        try:
            trains = routed(scenario.trains, layout, scenario.stock_of, room_of(scenario), avoid)
            if trains != trial.scenario.trains:
                trial = Trial(scenario.model_copy(update={"trains": trains}))
        except InputError:  # a rule or an order names a track of the old route
            break
        best = min(best, trial, key=lambda each: each.cost)
    trains = [train.model_copy(update={"any_platform": None}) for train in best.scenario.trains]
    return scenario.model_copy(update={"trains": trains})
