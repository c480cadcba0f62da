"""The closed loop: each step, controllers turn observations into forces for the plant."""

from collections.abc import Callable, Mapping
from functools import cached_property
from math import ceil, inf
from pathlib import Path
from time import monotonic
from typing import TYPE_CHECKING, Any, NamedTuple

from mpcrail.assembly.assembly import Assembly
from mpcrail.assembly.controllers import BASELINE, controller_name, make_controller
from mpcrail.errors import InputError, within
from mpcrail.files.loading import as_scenario
from mpcrail.interruption import Interrupted, deferred_interrupt
from mpcrail.loop.dispatching import undisturbed_run
from mpcrail.loop.platforming import with_free_platforms
from mpcrail.loop.platoon import spacing_figures
from mpcrail.loop.schedule import Schedule
from mpcrail.results.output import Stream, body_names
from mpcrail.results.result import Driver, Result
from mpcrail.scenario.scenario import Scenario
from mpcrail.scenario.train import Command
from planners.observation import Observation
from plant.compiled import CopiedWhole, Spares, Stopwatch
from plant.physics.dynamics import KWH
from plant.simulator.simulator import Simulator
from plant.train.state import Status

if TYPE_CHECKING:
    from planners.interface import Briefing


class Totals(NamedTuple):
    """A train's true state so far, under the names that the summary has for it."""

    running: bool
    position_m: float
    energy_kwh: float
    atp_interventions: int


class Simulation(CopiedWhole):
    """A scenario under way, for a loop of your own.

    `controller` replaces every train's controller. It takes what a scenario's `controller` key
    takes, or a class, an object with a `force` method, or a function of the observation.
    """

    _spares: Spares | None = None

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
        ids = body_names(self.scenario)
        self._stream = None if isinstance(trajectory, bool) else Stream(Path(trajectory), ids)
        self._drivers = [Driver(controller_name(choice)) for choice in self._choices(controller)]
        controllers = self._make_controllers(controller)
        self._stopwatch, self._crew = Stopwatch(), None
        with self._stopwatch.running():
            self.scenario = with_free_platforms(self.scenario)
            self._assembly = assembly = Assembly(
                self.scenario, [c is not None for c in controllers]
            )
            holds, settings = assembly.holds, assembly.settings(sample_steps)
            timetabled = self.scenario.junctions.policy == "timetable"
            plan = undisturbed_run(assembly) if timetabled else None
            self._plant = Simulator(
                assembly.services, holds, settings, self._stream, plan, self._spares
            )
            self._schedule = Schedule(assembly.itineraries)
            self._schedule.update(self._plant)
            if any(service.controlled for service in assembly.services):
                from mpcrail.loop.crew import Crew

                self._crew = Crew(
                    assembly, self._plant, self._schedule, controllers, self._drivers, self._spares
                )

    @cached_property
    def warnings(self) -> list[str]:
        return self._assembly.warnings()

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
        observed = self._crew.observations() if self._crew else {}
        return {self.scenario.trains[number].id: seen for number, seen in observed.items()}

    def briefing(self, train_id: str) -> "Briefing":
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
        number = self._assembly.itineraries.number(train_id)
        return self._crew.solve_times(number) if self._crew else []

    def command(self, train_id: str, **keys: Any) -> None:
        """Give a train new times now. The keys are those of a scenario's commands."""
        with within("command"):
            number = self._assembly.itineraries.number(train_id)
            self._schedule.obey(self._plant, number, Command(at_s=self.time_s, **keys))
        self._retime()

    def step(self, forces_n: Mapping[str, Any] | None = None) -> None:
        """Advance one step. A train without a force in `forces_n` asks its own controller."""
        if self.done:
            raise InputError("the run is over; check `done` before each step")
        given = {}
        for train, force in (forces_n or {}).items():
            number = self._assembly.itineraries.number(train)
            if not (self._crew and self._assembly.services[number].controlled):
                raise InputError(
                    f"{train!r} is {BASELINE} and takes no force; change its controller"
                )
            try:
                given[number] = self._crew.total(number, force)
            except (TypeError, ValueError) as error:
                raise InputError(f"the force for {train!r}: {error}") from None
            if given[number] != given[number]:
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
        crew = self._crew
        if crew:
            crew.count_failures()
        seconds = self._stopwatch.seconds - (self._stream.seconds if self._stream else 0.0)
        return Result(
            self._assembly,
            self._plant,
            self._drivers,
            self._schedule.points,
            seconds,
            self._stream,
            crew.logs if crew else None,
            spacing_figures(crew.loop.duties["gaps"]) if crew else None,
        )

    def _advance(self, given: dict[int, float], steps: int) -> None:
        plant, crew, due = self._plant, self._crew, self._schedule.next_change
        if due < inf:
            steps = min(steps, max(1, ceil((due - plant.time) / self.scenario.step_s)))
        crew.advance(given, steps) if crew else plant.step(steps)
        if due < inf:
            self._obey_commands()

    def _obey_commands(self) -> None:
        if self._schedule.next_change <= self._plant.time:
            self._schedule.update(self._plant)
            self._retime()

    def _retime(self) -> None:
        if self._crew:
            self._crew.retime()

    def _share_done(self) -> float:
        starts = sum(service.start for service in self._assembly.services)
        trains = self._plant.trains
        covered = trains["motion"]["position"].sum() - starts
        return min(1.0, float(covered / max(trains["journey"]["end"].sum() - starts, 1)))


class Rerun(Simulation):
    """One of a series of runs without trajectories. It takes what it can from the one before."""

    def __init__(self, scenario: Scenario, spares: Spares) -> None:
        self._spares = spares
        super().__init__(scenario, trajectory=False)
