"""When a train that runs alone needs each piece of line, and when it has left it.

These are Feenstra's approach and exit points (section 2.5), from the plant's own run.
"""

from dataclasses import replace
from math import inf

import numpy as np
from numpy.typing import NDArray

from mpcrail.assembly.assembly import Assembly
from mpcrail.capacity.reported import Run, reports_of, sensors_of
from plant.compiled import Floats
from plant.physics.air import Weather
from plant.physics.braking import steady_distance, stopping_places, weakest_on
from plant.physics.dynamics import KMH
from plant.physics.envelope import driving_profile
from plant.physics.track import Spans
from plant.protection.allowances import hardest_deceleration
from plant.signalling.interlocking import TOLERANCE
from plant.simulator.sections import boundaries
from plant.simulator.simulator import Simulator
from plant.train.state import NOBODY, Kind, Status

SAMPLE = 0.25  # s
SLACK = 1e-3  # m: a train that can stop this far beyond a signal can stop at it


def last_at(values: Floats, times: Floats, levels: Floats) -> Floats:
    """The last time at which a rising value is at most each level, or else the first time."""
    row = np.clip(np.searchsorted(values, levels, "right"), 1, len(values) - 1)
    rise = values[row] - values[row - 1]
    share = np.clip((levels - values[row - 1]) / np.where(rise > 0, rise, inf), 0, 1)
    return np.where(
        levels >= values[-1], times[-1], times[row - 1] + share * (times[row] - times[row - 1])
    )


class Passage:
    """One train's time-optimal run, with times counted from its departure."""

    def __init__(self, assembly: Assembly, number: int, limits: Spans | None = None) -> None:
        """With `limits`, it keeps those in place of its own and pays no heed to the signals."""
        self.itinerary, self.signalling = assembly.itineraries[number], assembly.scenario.signalling
        service, self._step = assembly.services[number], assembly.scenario.step_s
        self.delay = sensors_of(service, self._step).radio_steps * self._step
        equipped = service
        calls = tuple(
            replace(call, depart=call.depart - self.itinerary.depart, delay=0.0)
            for call in service.calls
        )
        service = replace(service, depart=0.0, calls=calls, marks=(), predecessor=NOBODY)
        service = replace(service, faults=(), timed_limits=(), equipment=None)
        settings = replace(assembly.settings(1), step=SAMPLE, weather=Weather())
        if limits is not None:
            service, settings = replace(service, extra_limits=limits), replace(settings, aspects=0)
        self.service, self.stock = service, service.stock[0]
        self.policy, ground = service.policy[0], service.ground
        plant = Simulator([service], [], settings)
        plant.finish()
        self.finishes = plant.statuses() == [Status.ARRIVED]
        self._record(plant)
        self._known = Run(self.time, self.position, self.speed)
        if (period := self.signalling.report_s) is not None:
            self._known = reports_of(equipped, self._known, period, self._step)
        route = service.route
        self.limits = route.limits_for(self.stock.length, service.max_speed, service.extra_limits)
        self.line = driving_profile(self.stock, self.policy, ground, self.limits)
        self.braking = weakest_on(self.stock, self.policy, ground.extremes)
        self.hardest_braking = hardest_deceleration(
            self.stock, ground, settings.assumed.strongest_wind, service.brake_factor
        )
        self.reach = self._reach()

    def trailing(self, overlap: bool = True) -> float:
        """How far the head is beyond a block when that is free: on plain line, with its overlap."""
        return float(max(self.stock.length + overlap * self.signalling.overlap_m, 2 * TOLERANCE))

    def _record(self, plant: Simulator) -> None:
        """The samples, and the switching points and stops between them."""
        samples, events = plant.samples(), plant.events()
        self.running_time = float(plant.trains[0].journey.arrival if self.finishes else plant.time)
        rows = [samples[samples["time"] < self.running_time], events[events["kind"] != Kind.HELD]]
        self.time, first = np.unique(
            np.concatenate([part["time"] for part in rows]), return_index=True
        )
        self.position, self.speed = (
            np.concatenate([part[name] for part in rows])[first] for name in ("position", "speed")
        )
        self.position = np.maximum.accumulate(self.position)

    def _reach(self) -> Floats:
        """How far the line must be clear at each time: never beyond the next stop, but to be placed
        it needs its `entry_distance`."""
        service, speed = self.service, self.service.start_speed
        goals = np.array([*(call.position for call in service.calls), service.end])
        goal = goals[np.searchsorted(goals[:-1], self.position - 1e-6)]
        reach = np.minimum(self.stopping(self.position, self.speed), goal)
        placing = (
            service.start
            + steady_distance(speed, self.braking)
            + speed * (self.policy.reaction + self.delay)
        )
        return np.maximum.accumulate(np.maximum(reach, min(placing, service.end)))

    def stopping(self, positions: Floats, speeds: Floats, final: float = 0.0) -> Floats:
        places = np.empty(len(positions))
        positions, speeds = np.ascontiguousarray([positions, speeds], float)
        stopping_places(self.stock, self.policy, self.line, positions, speeds, final, places)
        return places

    def edges(self) -> Floats:
        return boundaries(self.service.route, self.signalling.moving)

    def passes(self, places: Floats) -> Floats:
        """When the head goes beyond each place."""
        return last_at(self.position, self.time, places)

    def known_beyond(self, places: Floats, braking: float = inf) -> Floats:
        """When the trackside knows that the head is beyond each place, or would stop beyond."""
        time, position, speed = self._known
        reached = np.maximum.accumulate(position + speed**2 / (2 * braking))
        if self.signalling.report_s is None:
            known = last_at(reached, time, places)
        else:
            known = np.r_[time, inf][np.searchsorted(reached, places)]
        if self.service.stays and not self.itinerary.forms_another:
            return np.where(places > reached[-1], inf, known)
        return np.asarray(np.minimum(known, self.running_time))

    def exits(self, ends: Floats, overlap: bool = True) -> Floats:
        """When a block with each of these ends is free again."""
        heads = ends + self.trailing(overlap)
        free = self.known_beyond(heads - 1e-9) + self.signalling.release_s
        if self.service.stays and not self.itinerary.forms_another:
            return np.where(heads > self.service.end, inf, free)
        return np.asarray(np.minimum(free, self.running_time))

    def must_brake(self, signals: Floats) -> Floats:
        """The last moment at which it could stop at each signal: the latest possible approach."""
        return self.sent_by(last_at(self.reach, self.time, signals + SLACK))

    def sent_by(self, times: Floats) -> Floats:
        """When an authority must be sent that is to have come by each time."""
        return np.asarray(np.maximum(times - self.delay, 0.0))

    def sighting(self, signals: Floats) -> Floats:
        """How far before each signal it is read."""
        speeds = np.interp(signals, self.position, self.speed)
        return np.asarray(np.maximum(max(self.signalling.sighting_m, 1.0), speeds * self._step))

    def readings(self, signals: Floats) -> Floats:
        return self.passes(signals - self.sighting(signals))

    def last_chance(self, signals: Floats) -> tuple[Floats, Floats]:
        """Under lineside signals: the approach if the train had read none on the way, and the place
        of the furthest signal that it could read in time."""
        braking = self.must_brake(signals)
        stands = self.time[self.speed == 0]
        rested = np.r_[0.0, stands][np.searchsorted(stands, braking, "right")]
        heads = np.interp(braking, self.time, self.position)
        furthest = heads + self.sighting(signals)
        if self.signalling.aspects == 2:
            braking_distance = steady_distance(self.service.route.top_limit, self.braking)
            distant = self.passes(signals - self.sighting(signals) - braking_distance)
            unread = np.maximum(rested, np.minimum(distant, braking))
            return np.where(furthest >= signals, braking, unread), 0 * signals - inf
        if self.signalling.speed_signalling:  # a yellow signal always slows it
            return rested, np.minimum(furthest, signals - 1.0)
        return np.where(furthest >= signals, braking, rested), furthest

    def approaches(self, edges: Floats) -> Floats:
        """When each block must be free, for the train to run as if alone."""
        starts = edges[:-1]
        if self.signalling.moving:
            return self.sent_by(
                last_at(np.maximum.accumulate(self.needs()), self.time, starts + SLACK)
            )
        latest = self.must_brake(starts)
        if self.signalling.system == "lineside":
            unread, furthest = self.last_chance(starts)
            row = np.searchsorted(starts, furthest, "right") - 1
            read = np.where(row >= 0, self.readings(starts)[row], 0.0)
            return np.asarray(np.minimum(latest, np.maximum(unread, read)))
        for before, code in enumerate(np.array(self.signalling.codes_kmh) * KMH, 1):
            slowed = np.where(
                self.speed > code + 1e-6, self.stopping(self.position, self.speed, code), -inf
            )
            for block in range(before, len(starts)):
                hindered = np.flatnonzero(
                    (slowed > starts[block - before] + SLACK) & (self.position < starts[block])
                )
                latest[block] = min([latest[block], *self.time[np.maximum(hindered[:1] - 1, 0)]])
        return latest

    def uses(self, starts: Floats, ends: Floats, overlap: bool = True) -> NDArray[np.bool_]:
        """Which of these blocks it runs over, or starts in."""
        service = self.service
        return (ends > service.start - self.trailing(overlap)) & (
            (starts < service.end + self.signalling.margin_m) | (starts <= 0)
        )

    def needs(self) -> Floats:
        """Under moving block, how far the line must be clear at each of its times."""
        top, separation = self.service.route.top_limit, self.signalling.separation
        share = {"pure": 0.0, "time": self.speed / top, "space": 1.0}[separation]
        kept = np.minimum(
            self.position + share * steady_distance(top, self.braking), self.service.end
        )
        return np.asarray(np.maximum(self.reach, kept) + self.signalling.margin_m)
