"""The closed loop: each step, controllers turn observations into forces for the plant."""

import logging
from collections import defaultdict
from collections.abc import Callable, Mapping
from math import ceil, inf
from pathlib import Path
from time import monotonic, perf_counter
from typing import Any, NamedTuple

from mpcrail.assembly.assembly import Assembly
from mpcrail.assembly.controllers import BASELINE, controller_name, make_controller
from mpcrail.errors import InputError, within
from mpcrail.files.loading import as_scenario
from mpcrail.interruption import Interrupted, deferred_interrupt
from mpcrail.loop.dispatching import undisturbed_run
from mpcrail.loop.schedule import Schedule
from mpcrail.loop.sharing import Sharing, checked_plan
from mpcrail.results.logbook import Entries
from mpcrail.results.output import Stream
from mpcrail.results.result import Driver, Result
from mpcrail.scenario.scenario import Scenario
from mpcrail.scenario.train import Command
from planners.interface import Briefing
from planners.observation import Observation
from plant.compiled import Stopwatch
from plant.physics.dynamics import KWH
from plant.simulator.simulator import Simulator
from plant.train.state import Status

IMPOSSIBLE = 25.0  # times the train's weight: a force beyond this is a fault, not a wish for more


class Totals(NamedTuple):
    """A train's true state so far, under the names that the summary has for it."""

    running: bool
    position_m: float
    energy_kwh: float
    atp_interventions: int


class Simulation:
    """A scenario under way, for a loop of your own.

    `controller` replaces every train's controller. It takes what a scenario's `controller` key
    takes, or a class, an object with a `force` method, or a function of the observation.
    """

    def __init__(
        self,
        scenario: Scenario | str | Path,
        *,
        controller: Any = None,
        trajectory: bool | str | Path = True,
        sample_s: float | None = None,
    ) -> None:
        self.scenario = as_scenario(scenario)
        if sample_s is not None and not 0 < sample_s < inf:
            raise InputError(f"sample_s: should be a positive number of seconds, not {sample_s!r}")
        sample_steps = max(1, round((sample_s or 0) / self.scenario.step_s)) if trajectory else 0
        ids = [train.id for train in self.scenario.trains]
        self._stream = None if isinstance(trajectory, bool) else Stream(Path(trajectory), ids)
        self._drivers = [Driver(controller_name(choice)) for choice in self._choices(controller)]
        self._controllers = self._make_controllers(controller)
        self._forces: list[Callable[[Observation], float] | None] = [None] * len(self._drivers)
        self._last: dict[int, float] = {}
        self._lapses = {
            number: [f for f in train.faults if f.kind in ("controller-error", "missed-deadline")]
            for number, train in enumerate(self.scenario.trains)
            if train.faults
        }
        self._stopwatch = Stopwatch()
        with self._stopwatch.running():
            self._assembly = Assembly(self.scenario, [c is not None for c in self._controllers])
            holds, settings = self._assembly.holds, self._assembly.settings(sample_steps)
            timetabled = self.scenario.junctions.policy == "timetable"
            plan = undisturbed_run(self._assembly) if timetabled else None
            self._plant = Simulator(self._assembly.services, holds, settings, self._stream, plan)
        self._schedule = Schedule(self._assembly.itineraries)
        self._schedule.update(self._plant)
        self._durations: dict[int, list[float]] = {}  # of the timed controllers' calls
        self._weights = self._plant.weights
        self._logs: dict[int, Entries] = defaultdict(list)
        self._sharing, self._alone = Sharing(self._assembly, self._plant), len(ids) == 1
        self._sharing.transmit()
        self.warnings = self._assembly.warnings()

    def _choices(self, controller: Any) -> list[Any]:
        return [t.controller if controller is None else controller for t in self.scenario.trains]

    def _make_controllers(self, override: Any) -> list[Any]:
        made = []
        for row, choice in enumerate(self._choices(override)):
            with within("controller" if override is not None else f"trains[{row}].controller"):
                made.append(make_controller(choice))
        stateful = [id(controller) for controller in made if hasattr(controller, "force")]
        if len(set(stateful)) < len(stateful):
            raise InputError("controller: one object cannot drive several trains; pass its class")
        return made

    @property
    def time_s(self) -> float:
        return self._plant.time

    @property
    def done(self) -> bool:
        return self._plant.done

    @property
    def observations(self) -> dict[str, Observation]:
        """What each train on the track knows now, by id. Time-optimal trains are left out."""
        plant, trains = self._plant, self.scenario.trains
        rows = zip(plant.observed, plant.observations, strict=True)
        return {trains[number].id: self._observation(number, row) for number, row in rows}

    def briefing(self, train_id: str) -> Briefing:
        """A train's route and nominal stock."""
        return self._assembly.briefing(self._assembly.itineraries.number(train_id))

    def totals(self, train_id: str) -> Totals:
        """What a train has done so far: much quicker than `result`."""
        train = self._plant.trains[self._assembly.itineraries.number(train_id)]
        running = bool(train.status == Status.RUNNING)
        energy, trips = train.totals.energy / KWH, int(train.totals.interventions)
        return Totals(running, train.motion.position, energy, trips)

    def solve_times(self, train_id: str) -> list[float]:
        """A list that from now on gets the seconds of each call of a train's controller."""
        return self._durations.setdefault(self._assembly.itineraries.number(train_id), [])

    def command(self, train_id: str, **keys: Any) -> None:
        """Give a train new times now. The keys are those of a scenario's commands."""
        with within("command"):
            number = self._assembly.itineraries.number(train_id)
            self._schedule.obey(self._plant, number, Command(at_s=self.time_s, **keys))

    def step(self, forces_n: Mapping[str, float] | None = None) -> None:
        """Advance one step. A train without a force in `forces_n` asks its own controller."""
        if self.done:
            raise InputError("the run is over; check `done` before each step")
        given = {
            self._assembly.itineraries.number(train): float(force)
            for train, force in (forces_n or {}).items()
        }
        for number, force in given.items():
            train = self.scenario.trains[number].id
            if self._controllers[number] is None:
                raise InputError(
                    f"{train!r} is {BASELINE} and takes no force; change its controller"
                )
            if force != force:
                raise InputError(f"the force for {train!r} is NaN; give a number")
        with self._stopwatch.running():
            self._advance(given, 1)

    def finish(self, progress: Callable[[float], None] | None = None) -> Result:
        """Run to the end. `progress` is told the share of the distance covered, now and then."""
        steps, due = self._plant.batch, monotonic()
        with deferred_interrupt() as pressed, self._stopwatch.running():
            while not (self._plant.done or pressed):
                self._advance({}, steps)
                if progress and monotonic() > due:
                    progress(self._share_done())
                    due = monotonic() + 0.2
        if pressed:
            if self._stream and not self.done:
                self._stream.abandon()
            raise Interrupted(self.result())
        return self.result()

    def result(self) -> Result:
        """The results so far."""
        for driver, controller in zip(self._drivers, self._controllers, strict=True):
            driver.solver_failures = int(getattr(controller, "solver_failures", 0))
        seconds = self._stopwatch.seconds - (self._stream.seconds if self._stream else 0.0)
        return Result(
            self._assembly,
            self._plant,
            self._drivers,
            self._schedule.points,
            seconds,
            self._stream,
            self._logs,
            self._sharing.gaps,
        )

    def _observation(self, number: int, row: tuple[float, ...]) -> Observation:
        values: tuple[Any, ...] = (*row[:11], self._schedule.points[number], row[11], (), row[12])
        seen = Observation(self._plant.time, *values)
        seen.log_to(self._logs[number])
        if not self._alone:
            seen.ahead = self._sharing.ahead_of(number)
        if seen.restriction_m < inf:
            seen.restrictions = self._plant.restrictions_ahead(number)
        return seen

    def _advance(self, given: Mapping[int, float], steps: int) -> None:
        plant = self._plant
        forces = [
            given[number] if number in given else self._ask(number, self._observation(number, row))
            for number, row in zip(plant.observed, plant.observations, strict=True)
        ]
        due = self._schedule.next_change
        if due < inf:
            steps = min(steps, max(1, ceil((due - plant.time) / self.scenario.step_s)))
        plant.step(forces, steps)
        if not self._alone:
            self._sharing.transmit()
        if due <= plant.time:
            self._schedule.update(plant)

    def _ask(self, number: int, observation: Observation) -> float:
        """A controller's force. If it gives no possible one, the train brakes for that step."""
        for fault in self._lapses.get(number, ()):
            if fault.at_s <= observation.time_s < fault.until_s:
                self._drivers[number].lapses += 1
                return -inf if fault.kind == "controller-error" else self._last.get(number, 0.0)
        try:
            ask, started = self._forces[number] or self._start(number), perf_counter()
            force = float(ask(observation))
            if number in self._durations:
                self._durations[number].append(perf_counter() - started)
            if not abs(force) <= IMPOSSIBLE * self._weights[number]:
                raise ValueError(f"a force of {force:g} N is impossible")
            if number in self._sharing.wanted:
                sharer = getattr(self._controllers[number], "shared_plan", None)
                self._sharing.intents[number] = checked_plan(sharer()) if callable(sharer) else None
        except Exception as error:
            driver = self._drivers[number]
            driver.errors += 1
            if driver.error is None:
                driver.error = (
                    f"its controller {driver.name} failed at {observation.time_s:g} s, so it braked"
                    f" ({type(error).__name__}: {error})"
                )
                train = self.scenario.trains[number].id
                logging.getLogger("mpcrail").warning("%s: %s", train, driver.error, exc_info=True)
            return -inf
        self._last[number] = force
        return force

    def _start(self, number: int) -> Callable[[Observation], float]:
        controller = self._controllers[number]
        if hasattr(controller, "start"):
            controller.start(self._assembly.briefing(number))
        force: Callable[[Observation], float] = getattr(controller, "force", controller)
        self._forces[number] = force
        return force

    def _share_done(self) -> float:
        starts = sum(service.start for service in self._assembly.services)
        trains = self._plant.trains
        covered = trains["motion"]["position"].sum() - starts
        return min(1.0, float(covered / max(trains["journey"]["end"].sum() - starts, 1)))
