"""What each train hears of the one ahead. It comes over the same radio as its authority."""

from collections import defaultdict, deque
from functools import partial
from math import inf
from typing import NamedTuple

import numpy as np

from mpcrail.assembly.assembly import Assembly
from mpcrail.loop.forecast import Forecast
from mpcrail.results.platoon import Gaps
from mpcrail.scenario.itinerary import SAME_PLACE
from planners.observation import SharedPlan, TrainAhead
from plant.simulator.simulator import Simulator
from plant.train.actuator import MEMORY
from plant.train.state import NOBODY, Status


class Message(NamedTuple):
    time: float
    intent: SharedPlan | None
    silent: bool  # its controller was asked for a plan, and gave none
    train: int  # from here on, the fields of the plant's `Ahead`
    offset: float
    meets: float
    rear: float
    speed: float
    acceleration: float
    resume: float


class Sharing:
    def __init__(self, assembly: Assembly, plant: Simulator) -> None:
        self._assembly, self._plant, self._step = assembly, plant, assembly.scenario.step_s
        self._mode, self._trains = assembly.scenario.sharing, assembly.scenario.trains
        self.intents: dict[int, SharedPlan | None] = {}  # of the step that has just been taken
        self.wanted: set[int] = set()  # the controllers whose plans are read
        self._readers: set[int] = set()
        self.gaps = {n: Gaps() for n, train in enumerate(self._trains) if train.spacing}
        self._sent: dict[int, deque[Message]] = defaultdict(partial(deque, maxlen=MEMORY))
        self._heard: dict[int, Message] = {}
        self._forecasts: dict[int, Forecast] = {}
        self._leaves: dict[tuple[int, int, float], float] = {}

    def transmit(self) -> None:
        """Send this step's messages, and receive those that come."""
        plant, intents, asked = self._plant, self.intents, self.wanted
        self.intents, self.wanted = {}, set()
        rows = zip(plant.observed, plant.observations, plant.trains_ahead(), strict=True)
        for number, observed, ahead in rows:
            intent, sent = intents.get(ahead[0]), self._sent[number]
            message = Message(plant.time, intent, intent is None and ahead[0] in asked, *ahead)
            sent.append(message)
            if (back := round(observed[-1] / self._step)) < len(sent):
                self._heard[number] = sent[-1 - back]
            if number in self._readers:
                self.wanted.add(message.train)
            if number in self.gaps and message.train != NOBODY:
                own, last = plant.trains[number].motion, self.gaps[number]
                last.ahead = self._trains[message.train].id
                gained = (own.speed - own.last_speed) / self._step
                last.rows.append(
                    (message.rear - own.position, own.speed, gained, message.acceleration)
                )
        if len(self._sent) > len(plant.observed):
            for number in self._sent.keys() - plant.observed:
                del self._sent[number], self._heard[number]

    def ahead_of(self, number: int) -> TrainAhead | None:
        message = self._heard[number]
        if message.train == NOBODY or self._mode == "none":
            return None
        ahead = TrainAhead(
            self._trains[message.train].id,
            message.time,
            self._plant.time - message.time,
            message.rear,
            message.speed,
            message.acceleration,
            self._assembly.itineraries[message.train].length,
            self._leaves_at(number, message),
        )
        if self._mode == "plan":
            ahead.planner = partial(self._plan, number, message)
        return ahead

    def _leaves_at(self, number: int, message: Message) -> float:
        key = (number, message.train, message.offset)
        if key not in self._leaves:
            ours, theirs = (self._assembly.itineraries[n] for n in key[:2])
            inside = message.meets + 2 * SAME_PLACE
            leg, other = ours.way.leg_at(inside), theirs.way.leg_at(inside - message.offset)
            for one, two in zip(ours.way.legs[leg:], theirs.way.legs[other:], strict=False):
                if one != two:
                    break
                leg += 1
            parts, end = ours.way.offsets[leg], theirs.end + message.offset - theirs.length
            stays = self._assembly.services[message.train].stays
            self._leaves[key] = parts if parts < end else inf if stays else end
        return self._leaves[key]

    def _plan(self, reader: int, message: Message) -> SharedPlan | None:
        """Controllers are asked only once their plans are read; until then, the fastest run."""
        self._readers.add(reader)
        leader = message.train
        silent = self._assembly.services[leader].controlled and message.silent
        if silent or (message.speed == 0.0 and self._plant.trains[leader].status != Status.RUNNING):
            return None
        if leader not in self._forecasts:
            self._forecasts[leader] = Forecast(self._assembly, leader)
        shift = message.offset - self._assembly.itineraries[leader].length
        state = np.array([message.time, message.rear - shift, message.speed])
        plan = self._forecasts[leader].plan(state, message.resume, message.intent)
        return plan and plan._replace(position_m=plan.position_m + shift)


def checked_plan(plan: object) -> SharedPlan | None:
    """What a controller's `shared_plan` gave."""
    if plan is None:
        return None
    rows = np.array(plan, float)
    if rows.ndim != 2 or len(rows) != 3 or rows.size == 0 or not np.isfinite(rows).all():
        raise ValueError("shared_plan should give times, positions and speeds, all finite")
    if (rows[0, 1:] < rows[0, :-1]).any():
        raise ValueError("shared_plan should give its times in order")
    return SharedPlan(*rows)
