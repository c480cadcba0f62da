"""The simulator as Python sees it: step it, read the observations, collect the logs."""

from collections.abc import Callable, Sequence
from math import inf

import numpy as np

from plant.compiled import Spares, Table, copied, joined, table
from plant.physics.dynamics import GRAVITY
from plant.signalling.conflicts import waits
from plant.simulator.inputs import Hold, Service, Settings, with_remnants
from plant.simulator.ordering import keep_order
from plant.simulator.step import advance
from plant.simulator.tables import build_world
from plant.train.state import NOBODY, Clock, Event, Kind, Sample, Status, Train, rows

MARGINS = (
    *(name for name in Clock.__annotations__ if name.startswith("least_")),
    "impact_speed",
    "overrun",
)
WORK_PER_CALL = 2_000_000  # train steps between chances to show progress or to be interrupted


class Simulator:
    """Any number of trains, each under the time-optimal driver or a force given at each step."""

    def __init__(
        self,
        services: Sequence[Service],
        holds: Sequence[Hold],
        settings: Settings,
        sink: Callable[[Table[Sample]], None] | None = None,
        plan: "Simulator | None" = None,
        spares: Spares | None = None,
    ) -> None:
        """A `sink` takes the trajectory, part by part, which is then not kept.

        A `plan` is a finished run of the same services, whose order they must keep.
        """
        self.world = world = build_world(
            with_remnants(services), holds, settings, spares or Spares()
        )
        self._sink = sink
        if plan is not None:
            keep_order(world.signals, plan.world.signals)
        self._clock = world.log.clock
        self.event_parts: list[Table[Event]] = []
        self._samples: list[Table[Sample]] = []
        self._service_count = len(services)
        parts = world.trains["journey"]["remnant"]
        self.owners = np.r_[: len(services), np.flatnonzero(parts != NOBODY), NOBODY]
        """For each train in the world, and for NOBODY: itself, or the one that left it behind."""
        self.weights = world.stocks["mass"][self.trains["stock"]] * GRAVITY
        self.batch = max(1, WORK_PER_CALL // len(services))  # steps
        self.step(0)

    @property
    def trains(self) -> Table[Train]:
        """Give the services' own trains. The slice is not kept, since a copy would detach it."""
        return self.world.trains[: self._service_count]

    @property
    def time(self) -> float:
        return float(self._clock.time)

    @property
    def done(self) -> bool:
        return bool(self._clock.done)

    def step(self, steps: int) -> None:
        """Apply the observed trains' commands. With none observed, run up to `steps` steps."""
        if advance(self.world, steps):
            self.empty_logs()

    def empty_logs(self) -> None:
        world, clock = self.world, self._clock
        self.event_parts.append(copied(world.log.events[: clock.events]))
        (self._sink or self._samples.append)(copied(world.samples[: clock.samples]))
        clock.events = clock.samples = 0

    def restrictions_ahead(self, number: int) -> tuple[tuple[float, float], ...]:
        """The start and speed of each one in a train's authority, nearest first."""
        train = self.trains[number]
        own = self.world.line.restrictions[rows(train.authority.restrictions)]
        pairs = zip(own["start"].tolist(), own["speed"].tolist(), strict=True)
        return tuple(sorted(pair for pair in pairs if pair[0] > train.motion.position))

    def set_departure(self, number: int, call: int, time: float) -> None:
        """Change when a train may leave a stop, given by its row among all the trains' calls."""
        train, stop = self.trains[number], self.world.line.stops[call]
        journey = train.journey
        stop.depart = time
        left_start = train.motion.position > journey.start
        if journey.dwelling and journey.stop == call + 1 and left_start:
            journey.resume = max(journey.arrival_at_stop + stop.dwell, time) + stop.delay

    def finish(self) -> None:
        """Run to the end. No train may be controlled."""
        while not self.done:
            self.step(self.batch)

    def passes(self) -> Table[Event]:
        events = self.events()
        return events[np.flatnonzero(events["kind"] == Kind.PASS)]

    @property
    def safety(self) -> dict[str, int]:
        clock = self._clock
        return {
            "collisions": int(clock.collisions),
            "signals_passed_at_danger": int(clock.passed_at_danger),
            "overspeeds": int(clock.overspeeds),
        }

    @property
    def margins(self) -> dict[str, float]:
        """The closest calls, in SI units; infinite where there was nothing to measure."""
        return {name: float(getattr(self._clock, name)) for name in MARGINS}

    def events(self) -> Table[Event]:
        """A part that was left behind has none of its own, and is named by its train."""
        events = joined(Event, [*self.event_parts, self.world.log.events[: self._clock.events]])
        if len(self.trains) < len(self.world.trains):
            events = events[np.flatnonzero(events["train"] < len(self.trains))]
            naming = np.isin(events["kind"], (Kind.COLLISION, Kind.HELD))
            events["other_train"][naming] = self.owners[events["other_train"][naming]]
        return events

    def samples(self) -> Table[Sample]:
        """The trajectory so far, closed by the present state of the trains on the track."""
        if len(self.world.samples) == 0:
            return self.world.samples
        trains = self.world.trains
        present = trains["on_track"] & (trains["journey"]["departure"] <= self.time)
        numbers = np.flatnonzero(present)
        last = table(Sample, len(numbers), train=numbers, time=self.time)
        for name in ("position", "speed"):
            last[name] = trains["motion"][name][numbers]
        last["authority"] = trains["authority"]["end"][numbers]
        return joined(Sample, [*self._samples, self.world.samples[: self._clock.samples], last])

    def statuses(self) -> list[Status]:
        """Each train's status. Once the run is over, one that is not finished gets its cause."""
        statuses = [Status(status) for status in self.world.trains["status"]]
        if self.done:
            for number in range(len(self.trains)):
                self._explain(number, statuses)
        return statuses[: len(self.trains)]

    @property
    def deadlocked(self) -> bool:
        """Whether a circle of waiting trains ended the run while others could still move."""
        return bool(self._clock.deadlocked)

    def _behind_a_failure(self, number: int) -> bool:
        """The deadlock check lets nobody towards a line that a train has not left."""
        networks, trains = self.world.signals.reservations["network"], self.world.trains
        failures = (Status.FAILED, Status.STALLED, Status.COLLIDED)
        near = (trains[n] for n in np.flatnonzero(networks == networks[number]).tolist())
        return not trains[number].authority.sole_blocker and any(
            train.status in failures or self._stays(train) or self._is_late(train) for train in near
        )

    def _stays(self, train: Train) -> bool:
        return (
            train.status == Status.ARRIVED and train.on_track and train.journey.successor == NOBODY
        )

    def _is_late(self, train: Train) -> bool:
        """Say whether a train could still have gone on when the run ended."""
        due = train.status == Status.WAITING and train.authority.timer_runs
        return (due or train.status == Status.RUNNING) and not waits(train, inf)

    def _explain(self, number: int, statuses: list[Status]) -> None:
        """Follow the trains that wait for each other to a cause, or round a circle.

        A train that waits for a rule that nothing can meet any more is deadlocked too.
        """
        chain: dict[int, None] = {}
        cause, successors = statuses[number], self.world.signals.reservations["successor"]
        while cause <= Status.RUNNING:
            train = self.trains[number]
            stuck = number in chain or waits(train, inf)  # a driver may stand well short
            if number in chain or not stuck or train.authority.blocker == NOBODY:
                cause = Status.DEADLOCKED if stuck else Status.TIMED_OUT
                if stuck and number not in chain and self._behind_a_failure(number):
                    cause = Status.HELD
                statuses[number] = cause
            else:
                chain[number], number = None, int(train.authority.blocker)
                if statuses[number] == Status.ARRIVED and successors[number] != NOBODY:
                    number = int(successors[number])  # it stands there only to form that one
                cause = statuses[number]
        for waiting in chain:
            statuses[waiting] = cause if cause == Status.DEADLOCKED else Status.HELD
