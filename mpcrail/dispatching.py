"""The `timetable` policy: trains keep the order that they have when nothing disturbs them."""

from collections import defaultdict
from dataclasses import replace
from itertools import pairwise
from math import inf

from mpcrail.assembly import Assembly
from mpcrail.holds import in_sequence
from mpcrail.itinerary import Itineraries
from plant.setup import Hold, Service
from plant.simulator import Simulator

INSIDE = 0.1  # m: a head this far into a track has entered it


def _contested(trains: Itineraries) -> set[str]:
    """The tracks that trains reach in more than one way."""
    approaches = defaultdict(set)
    for way in {id(train.way): train.way for train in trains}.values():
        for before, (track, direction) in zip([None, *way.legs], way.legs, strict=False):
            approaches[track].add((before, direction))
    return {track for track, ways in approaches.items() if len(ways) > 1}


def _undisturbed(service: Service, depart: float, marks: list[float]) -> Service:
    calls = tuple(replace(call, delay=0.0) for call in service.calls)
    return replace(
        service, controlled=False, depart=depart, calls=calls, marks=tuple(marks), fail_time=inf
    )


def timetable_holds(assembly: Assembly) -> list[Hold]:
    """Run the timetable without its delays, and keep that order on every contested track."""
    trains, contested = assembly.itineraries, _contested(assembly.itineraries)
    services, meanings = [], []
    for number, (train, service) in enumerate(zip(trains, assembly.services, strict=True)):
        marks, offsets = [], train.way.offsets
        for leg, (track, _) in enumerate(train.way.legs):
            enters, clears = offsets[leg] + INSIDE, offsets[leg + 1] + train.length
            if track in contested and enters <= train.end and offsets[leg + 1] >= train.start:
                marks.append((max(enters, train.start), (number, leg, "enters")))
                if clears <= train.end or not service.stays:
                    marks.append((min(clears, train.end), (number, leg, "clears")))
        marks.sort(key=lambda mark: mark[0])
        meanings += [meaning for _, meaning in marks]
        services.append(_undisturbed(service, service.depart - train.train.delay_s, [at for at, _ in marks]))
    plan = Simulator(services, assembly.holds, replace(assembly.settings(0), avoid_deadlock=True))
    plan.finish()
    passes = plan.passes()
    times = {meanings[mark]: time for mark, time in zip(passes["other"], passes["time"], strict=True)}
    entries = defaultdict(list)
    for (number, leg, what), time in times.items():
        if what == "enters":
            entries[trains[number].way.legs[leg][0]].append((time, number, leg))
    holds, margin = [], assembly.scenario.signalling.margin_m
    for queue in entries.values():
        for (_, one, leg), (time, other, own) in pairwise(sorted(queue)):
            opposed = trains[one].way.legs[leg] != trains[other].way.legs[own]
            cleared = opposed and times.get((one, leg, "clears"), inf) <= time
            if one != other:
                holds.append(in_sequence(trains, (one, leg), (other, own), cleared, margin))
    return holds
