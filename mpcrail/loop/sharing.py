"""Python's part in the messages between trains: routes in common, forecasts, and `TrainAhead`."""

from functools import partial
from math import inf

import numpy as np

from mpcrail.assembly.assembly import Assembly
from mpcrail.loop.forecast import Passage, Report, forecast, whole_plan
from mpcrail.loop.radio import extend_plan, receive, room_of, transmit
from mpcrail.loop.seats import Loop
from mpcrail.scenario.itinerary import SAME_PLACE
from planners.cab import Waypoint
from planners.observation import SharedPlan, TrainAhead
from plant.compiled import Table, table, values
from plant.train.state import NOBODY, State


class Sharing:
    def __init__(self, assembly: Assembly, loop: Loop) -> None:
        self._assembly, self._loop, self._trains = assembly, loop, assembly.scenario.trains
        self._mode = assembly.scenario.sharing if len(self._trains) > 1 else "none"
        self.plans = self._mode == "plan"
        if len(self._trains) > 1:
            loop.transmit, loop.receive = transmit, None if self._mode == "none" else receive
        self._forecasts: dict[int, Table[Passage]] = {}
        self._leaves: dict[tuple[int, int, float], float] = {}

    def make_room(self, number: int) -> None:
        """For the plan that could not be sent to a train."""
        seat = self._loop.seats[number]
        slots, room = len(seat.sent) + 1, room_of(seat)
        larger = 2 * int(seat.sent["rows"].max())
        plans = table(Waypoint, slots * larger)
        for slot in range(slots):
            plans[slot * larger : slot * larger + room] = seat.plans[
                slot * room : (slot + 1) * room
            ]
        seat.plans, self._loop.duties[number].leader = plans, NOBODY

    def introduce(self, number: int) -> None:
        """Tell a compiled controller's seat of the train that it has heard from."""
        seat, duty = self._loop.seats[number], self._loop.duties[number]
        leader, offset, meets, *_ = values(duty.heard.ahead)
        duty.leader, duty.offset = leader, offset
        duty.leaves = self._leaves_at(number, leader, offset, meets)
        if self.plans:
            seat.forecast, self._loop.extend_plan = self._forecast(leader), extend_plan
            seat.cab.plan = table(Waypoint, len(seat.forecast) + room_of(seat) + 2)

    def forget(self, number: int) -> None:
        self._forecasts.pop(number, None)

    def ahead_of(self, number: int, now: float) -> TrainAhead | None:
        if self._mode == "none":
            return None
        self._loop.duties["listens"][number] = self.plans
        (leader, offset, meets, rear, speed, acceleration, resume), time, rows, silent = (
            self._loop.duties["heard"].item(number)
        )
        if leader == NOBODY:
            return None
        length, leaves = (
            self._assembly.itineraries[leader].length,
            self._leaves_at(number, leader, offset, meets),
        )
        ahead = TrainAhead(
            self._trains[leader].id, time, now - time, rear, speed, acceleration, length, leaves
        )
        if self.plans and not silent:
            seat = self._loop.seats[number]
            own = seat.plans[len(seat.sent) * room_of(seat) :][:rows].copy()
            report = Report(State(time, rear, speed), offset - length, resume, inf)
            ahead.planner = partial(self._plan, leader, own, report)
        return ahead

    def _plan(self, leader: int, own: Table[Waypoint], report: Report) -> SharedPlan | None:
        return whole_plan(self._forecast(leader), own, report)

    def _forecast(self, leader: int) -> Table[Passage]:
        if leader not in self._forecasts:
            self._forecasts[leader] = forecast(self._assembly, leader)
        return self._forecasts[leader]

    def _leaves_at(self, number: int, leader: int, offset: float, meets: float) -> float:
        key = (number, leader, offset)
        if key not in self._leaves:
            ours, theirs = (self._assembly.itineraries[n] for n in key[:2])
            inside = meets + 2 * SAME_PLACE
            leg, other = ours.way.leg_at(inside), theirs.way.leg_at(inside - offset)
            for one, two in zip(ours.way.legs[leg:], theirs.way.legs[other:], strict=False):
                if one != two:
                    break
                leg += 1
            parts, end = ours.way.offsets[leg], theirs.end + offset - theirs.length
            stays = self._assembly.services[leader].stays
            self._leaves[key] = parts if parts < end else inf if stays else end
        return self._leaves[key]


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
