"""The trains' controllers in the compiled loop: Python's answers to what that requests."""

import logging
from collections import defaultdict
from collections.abc import Callable
from functools import partial
from math import inf, nan
from time import perf_counter
from typing import Any

import numpy as np

from mpcrail.assembly.assembly import Assembly
from mpcrail.loop.forecast import Passage
from mpcrail.loop.schedule import Schedule
from mpcrail.loop.seats import Duty, Loop, Message, Progress, Request, Seat
from mpcrail.loop.sharing import Sharing, checked_plan
from mpcrail.loop.stepping import REQUESTS, run
from mpcrail.results.logbook import Entries
from mpcrail.results.result import Driver
from planners.cab import NO_PLAN, Autopilot, make_cab
from planners.interface import Briefing
from planners.observation import Observation, waypoints
from plant.compiled import Bundle, Bundles, Spares, table, values
from plant.simulator.simulator import Simulator
from plant.simulator.step import advance
from plant.train.state import NOBODY, Status

IMPOSSIBLE = 25.0  # times the train's weight: a force beyond this is a fault, not a wish for more
NO_FORECAST = table(Passage, 0)


def _loop(assembly: Assembly, plant: Simulator) -> Loop:
    trains = assembly.scenario.trains
    duties = table(Duty, len(trains), given=nan, watched=-1, leader=NOBODY)
    duties["most"], duties["listens"] = (
        IMPOSSIBLE * plant.weights,
        assembly.scenario.sharing == "plan",
    )
    for number, train in enumerate(trains):
        if train.spacing:
            gaps = duties[number].gaps
            gaps.kept, gaps.standstill, gaps.time_gap = (
                True,
                train.spacing.standstill_m,
                train.spacing.time_gap_s,
            )
    return Loop(
        world=plant.world,
        progress=table(Progress, 1)[0],
        duties=duties,
        seats=Bundles(len(trains)),
        advance=advance,
        transmit=None,
        receive=None,
        extend_plan=None,
    )


def _is_built_in(controller: Any) -> bool:
    """A subclass, or an object that has been changed, may drive otherwise than its kernel."""
    ours = type(controller).__module__.startswith("planners.") and hasattr(controller, "autopilot")
    return ours and not vars(controller).keys() & {"start", "force", "shared_plan"}


def _started(controller: Any, briefing: Briefing) -> tuple[Any, Autopilot | None]:
    controller.start(briefing)
    return controller, controller.autopilot() if _is_built_in(controller) else None


def _state(started: tuple[Any, Autopilot | None]) -> list[Bundle]:
    """What a later run can use again."""
    return [started[1].state] if started[1] and started[1].repeats else []


class Crew:
    """`controllers` has None for a time-optimal train. Each is let go once its run is over."""

    def __init__(
        self,
        assembly: Assembly,
        plant: Simulator,
        schedule: Schedule,
        controllers: list[Any],
        drivers: list[Driver],
        spares: Spares | None,
    ) -> None:
        self._assembly, self._plant, self._schedule = assembly, plant, schedule
        self._controllers, self._drivers, self._spares = controllers, drivers, spares
        self.loop = _loop(assembly, plant)
        self._sharing = Sharing(assembly, self.loop)
        self._queues, self._progress = plant.world.queues, self.loop.progress
        self._consists = plant.world.onboards.consists.items
        self._most = self.loop.duties["most"].tolist()
        self._forces: dict[int, Callable[[Observation], float]] = {}
        self._autopilots: dict[int, Autopilot] = {}
        self._durations: dict[int, list[float]] = {}  # of the timed controllers' calls
        self.logs: dict[int, Entries] = defaultdict(list)
        self.advance({}, 0)

    def advance(self, given: dict[int, float], steps: int) -> None:
        for number, force in given.items():
            self.loop.duties["given"][number] = force
        self.serve(run(self.loop, steps, nan))
        for number in given:
            self.loop.duties["given"][number] = nan

    def serve(self, request: int) -> None:
        """Answer this request and those that follow, until the loop is between two steps."""
        while request:
            request = run(self.loop, -1, self._answer(*divmod(request, REQUESTS)))
        if self._progress.full:
            self._plant.empty_logs()

    def total(self, number: int, force: Any) -> float:
        """A train's force. One that is given for each car is passed on to them."""
        consist = self._consists.get(number)
        if isinstance(force, float) or np.ndim(force) == 0:
            return float(force)
        if consist is None:
            raise ValueError("give one force, since this train has no cars")
        if any(values(self._assembly.services[number].stock[0].controls)):
            raise ValueError("give one force, since this train has notches or a changeover")
        if np.shape(force) != (len(consist.cars),):
            raise ValueError(f"give one force, or one for each of the {len(consist.cars)} cars")
        consist.cars["given"], consist.coupling.commanded = force, True
        return float(np.sum(force))

    def observations(self) -> dict[int, Observation]:
        numbers = self._queues.observed[: self._plant.world.log.clock.observed].tolist()
        return {number: self._observation(row, number) for row, number in enumerate(numbers)}

    def retime(self) -> None:
        for number, autopilot in self._autopilots.items():
            autopilot.retime(self._schedule.points[number])

    def solve_times(self, number: int) -> list[float]:
        """To be timed, a controller is called from Python."""
        if self._autopilots.pop(number, None):
            seat, self.loop.duties[number].leader = self.loop.seats[number], NOBODY
            seat.control, seat.cab = None, make_cab()
        return self._durations.setdefault(number, [])

    def count_failures(self) -> None:
        for number in self.loop.seats.items:
            self._count_failures(number)

    def _count_failures(self, number: int) -> None:
        controller, driver = self._controllers[number], self._drivers[number]
        if number in self._autopilots:
            controller.solver_failures = int(self._autopilots[number].cab.desk.failures)
        driver.solver_failures = int(getattr(controller, "solver_failures", 0))
        driver.lapses = int(self.loop.duties[number].lapsed)

    def _answer(self, row: int, request: int) -> float:
        number = int(self._queues.observed[row])
        if request in (Request.FORCE, Request.FORCE_AND_PLAN, Request.REJECTION):
            return self._ask(row, number, request)
        if request == Request.SEAT:
            self._seat(number)
        elif request == Request.ROOM:
            self._sharing.make_room(number)
        elif request == Request.INTRODUCTION:
            self._sharing.introduce(number)
        else:
            self._autopilots[number].provide(request)
        return nan

    def _seat(self, number: int) -> None:
        seats, trains = self.loop.seats, self._plant.trains
        seated = np.fromiter(seats.items, int)
        for gone in seated[trains["status"][seated] != Status.RUNNING.value].tolist():
            self._count_failures(gone)
            self._sharing.forget(gone)
            self._controllers[gone] = None
            self._autopilots.pop(gone, None), self._forces.pop(gone, None)
            del seats[gone]
        onboard, units = trains["onboard"][number], self._plant.world.onboards.units
        late = 0 if onboard == NOBODY else int(units["sensors"]["radio_steps"][onboard])
        seats[number] = Seat(
            cab=make_cab(),
            sent=table(Message, late + 1),
            plans=NO_PLAN,
            forecast=NO_FORECAST,
            control=None,
            state=None,
        )

    def _observation(self, row: int, number: int) -> Observation:
        *numbers, overridden, age, applied = self._queues.observations[row : row + 1].tolist()[0]
        seen = Observation(*numbers)
        seen.timing_points, seen.overridden = self._schedule.points[number], overridden
        seen.authority_age_s, seen.ahead = age, self._sharing.ahead_of(number, seen.time_s)
        seen.applied_n = applied
        seen.log_to(self.logs[number])
        if seen.restriction_m < inf:
            seen.restrictions = self._plant.restrictions_ahead(number)
        return seen

    def _ask(self, row: int, number: int, request: int) -> float:
        """A controller's force. If it gives no possible one, the train brakes for that step."""
        try:
            if number not in self._forces and self._start(number):
                return nan
            if request == Request.REJECTION:
                force = float(self._autopilots[number].cab.desk.force)
            else:
                seen, started = self._observation(row, number), perf_counter()
                force = self.total(number, self._forces[number](seen))
                if number in self._durations:
                    self._durations[number].append(perf_counter() - started)
            if not abs(force) <= self._most[number]:
                raise ValueError(f"a force of {force:g} N is impossible")
            sharer = getattr(self._controllers[number], "shared_plan", None)
            if request == Request.FORCE_AND_PLAN and callable(sharer):
                cab = self.loop.seats[number].cab
                cab.intent = waypoints(checked_plan(sharer()))
                cab.desk.intended = len(cab.intent)
        except Exception as error:
            self._blame(number, error)
            if number in self._consists:
                self._consists[number].coupling.commanded = False
            return -inf
        return force

    def _start(self, number: int) -> bool:
        """True if the controller now runs in the compiled loop."""
        controller, autopilot = self._controllers[number], None
        if hasattr(controller, "start"):
            briefing = self._assembly.briefing(number)
            start: Callable[[], tuple[Any, Autopilot | None]] = partial(
                _started, controller, briefing
            )
            if self._spares and _is_built_in(controller):
                choice = self._assembly.scenario.trains[number].controller
                key = (choice, briefing.nominal.key(), self._schedule.points[number])
                start = partial(self._spares.take, number, key, start, _state)
            controller, autopilot = start()
        self._controllers[number], self._forces[number] = (
            controller,
            getattr(controller, "force", controller),
        )
        if number in self._durations or autopilot is None:
            return False
        seat, self._autopilots[number] = self.loop.seats[number], autopilot
        seat.cab, seat.control, seat.state = autopilot.cab, autopilot.control, autopilot.state
        self.loop.duties[number].listens &= autopilot.cab.desk.preview > 0.0
        autopilot.retime(self._schedule.points[number])
        return True

    def _blame(self, number: int, error: Exception) -> None:
        driver, time = self._drivers[number], self._plant.time
        driver.errors += 1
        if driver.error is None:
            driver.error = (
                f"its controller {driver.name} failed at {time:g} s, so it braked"
                f" ({type(error).__name__}: {error})"
            )
            train = self._assembly.scenario.trains[number].id
            logging.getLogger("mpcrail").warning("%s: %s", train, driver.error, exc_info=True)
