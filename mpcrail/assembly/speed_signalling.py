"""Speed signalling (Feenstra, sections 2.3 and 2.4): a signal orders the braking."""

from dataclasses import dataclass

import numpy as np

from mpcrail.scenario.itinerary import SAME_PLACE, Itinerary
from plant.compiled import Floats
from plant.physics.braking import stopping_places
from plant.physics.dynamics import KMH
from plant.physics.envelope import driving_profile
from plant.physics.track import Span, Spans
from plant.simulator.inputs import Service


@dataclass(frozen=True)
class Order:
    """Slow down for a switch, or for a stop before a red signal, at `position` on a route."""

    position: float
    speed: float
    switch: bool
    length: float  # of the train

    def signal(self, edges: Floats) -> float | None:
        """Which block boundary gives the order: for a switch, the last but one before it."""
        row = np.searchsorted(edges, self.position + (SAME_PLACE if self.switch else -SAME_PLACE))
        return float(edges[row - 1 - self.switch]) if row > self.switch else None

    def begins(self, service: Service, signals: Floats) -> Floats:
        """Where a train that brakes from the limit at each of these signals is slow enough."""
        stock, policy, places = service.stock[0], service.policy[0], np.empty(len(signals))
        limits = service.route.limits_for(stock.length, service.max_speed)
        line = driving_profile(stock, policy, service.ground, limits)
        signals, speeds = np.ascontiguousarray([signals, limits.at(signals)], float)
        stopping_places(stock, policy, line, signals, speeds, self.speed, places)
        return places + self.speed * (policy.reaction + policy.settling)

    def spans(self, begins: float) -> Spans:
        """As a limit. One for a stop ends there, and not when the rear has passed."""
        end = self.position - self.length * (not self.switch)
        return (Span(begins, end, self.speed),) if begins < self.position else ()


def orders_of(itinerary: Itinerary, caution_kmh: float) -> list[Order]:
    switches = [(at, kmh, True) for at, kmh in itinerary.way.switches if at > itinerary.start]
    reds = [(at, caution_kmh, False) for at, stop in itinerary.stops if stop.red_signal]
    return [Order(at, kmh * KMH, switch, itinerary.length) for at, kmh, switch in switches + reds]
