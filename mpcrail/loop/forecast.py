"""The plan that a train shares: what its controller intends, and then its fastest run."""

from dataclasses import replace
from math import inf

import numpy as np

from mpcrail.assembly.assembly import Assembly
from mpcrail.loop.dispatching import undisturbed
from planners.observation import SharedPlan
from plant.compiled import Floats
from plant.simulator.simulator import Simulator
from plant.train.state import NOBODY

SAME_SPEED, SAME_STOP = 1.0, 5.0  # m/s, m
OFF_PROFILE = 10.0  # s for which a time-optimal train that has been slowed is taken to stay so


class Forecast:
    """It knows nothing of the faults and delays that are still to come."""

    def __init__(self, assembly: Assembly, number: int) -> None:
        service = undisturbed(assembly.services[number])
        calm = service.equipment and replace(service.equipment, wind=None)
        alone = replace(service, predecessor=NOBODY, feeds=(), equipment=calm)
        settings = assembly.settings(max(1, round(1 / assembly.scenario.step_s)))
        plant = Simulator([alone], [], replace(settings, window_steps=0, feeding_sections=0))
        plant.finish()
        samples = plant.samples()
        moves = np.diff(samples["position"]) > 0.0
        kept = samples[np.flatnonzero(np.r_[True, moves] | np.r_[moves, True])]
        self._run = np.array([kept["time"], kept["position"], kept["speed"]])
        times, places, speeds = self._run
        starts = np.flatnonzero((speeds[:-1] == 0.0) & (speeds[1:] > 0.0))  # within their steps
        moved = 2.0 * (places[starts + 1] - places[starts]) / speeds[starts + 1]
        times[starts] = np.maximum(times[starts], times[starts + 1] - moved)
        stood = np.diff(times) * (np.diff(places) == 0.0)
        stops = [(call.position, call.dwell) for call in service.calls] or [(0.0, inf)]
        waits = np.maximum(stood - np.interp(places[1:], *np.transpose(stops)), 0.0)
        self._waited = np.r_[0.0, np.cumsum(waits)]  # for departure times, which absorb a delay

    def plan(self, state: Floats, resume: float, own: SharedPlan | None) -> SharedPlan | None:
        """From a time, a position and a speed. `own` is None for the time-optimal driver."""
        (now, position, speed), (times, places, speeds) = state, self._run
        first = state[:, None]
        if own is not None:
            later = np.array(own)[:, own.time_s > now + 1e-9]
            if own.time_s[0] <= now + 1e-9:
                later[1] += position - np.interp(now, own.time_s, own.position_m)
            first = np.c_[first, later]
        elif speed > 0.0 and abs(speed - np.interp(position, places, speeds)) > SAME_SPEED:
            first = np.c_[first, [now + OFF_PROFILE, position + speed * OFF_PROFILE, speed]]
        first[1] = np.maximum.accumulate(first[1])
        moving = np.flatnonzero(first[2] > 0.0)
        if len(moving) == 0:  # the last row at this stop is the departure from it
            rows = np.flatnonzero((speeds == 0.0) & (abs(places - position) <= SAME_STOP))
            if len(rows) == 0:
                return None
            row, first = rows[-1], np.c_[state, [max(now + 1e-6, resume), position, 0.0]]
            delay = first[0, -1] - times[row]
        else:
            end = first[:, moving[-1]]
            row = max(0, np.searchsorted(places, end[1], "right") - 1)
            halts = first[1, -1]
            if first[2, -1] == 0.0 and not (abs(places[speeds == 0.0] - halts) <= SAME_STOP).any():
                return SharedPlan(*first)  # at a signal, for all that it knows
            first, delay = first[:, : moving[-1] + 1], end[0] - np.interp(end[1], places, times)
        rest = self._run[:, row + 1 :].copy()
        rest[0] += np.maximum(
            delay - (self._waited[row + 1 :] - self._waited[row]), min(delay, 0.0)
        )
        whole = np.c_[first, rest]
        whole[:2] = np.maximum.accumulate(whole[:2], axis=1)
        return SharedPlan(*whole)
