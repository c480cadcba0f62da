"""One episode: a simulation in which an agent drives one train."""

from mpcrail.errors import InputError
from mpcrail.gym.agents import Agent, Phase, Turn
from mpcrail.loop.simulation import Simulation
from mpcrail.loop.stepping import run
from mpcrail.scenario.scenario import Scenario
from mpcrail.scenario.train import NOISES
from planners.configurer.reference import find_target
from plant.compiled import Snapshot, Spares, table

STRAYING = 0.05  # of the time to come: an agent that is less off the timetable keeps its targets


class Episode(Simulation):
    """It begins when the train is on the track. With `spares`, it keeps no trajectory."""

    def __init__(
        self, scenario: Scenario, number: int, rewards: dict[str, float], spares: Spares | None
    ) -> None:
        self._spares, self._number, name = spares, number, scenario.trains[number].id
        super().__init__(scenario, trajectory=spares is None)
        while not self.done and not self.totals(name).running:
            self.step()
        if not (self._crew and self.totals(name).running):
            raise InputError(f"{name!r} never gets onto the track; free its place")
        self._crew.loop.duties[number].listens = False
        briefing = self.briefing(name)
        self._reference, nominal = briefing.reference, briefing.nominal
        self._reference.configurer.keeper.timing.tolerated_share = STRAYING
        turn = table(Turn, 1, train=number, phase=Phase.SCORE)
        for key in ("km", "kwh", "intervention"):
            turn[f"per_{key}"] = rewards[key]
        self.agent = Agent(
            turn=turn[0],
            loop=self._crew.loop,
            configurer=self._reference.configurer,
            stock=nominal.stock,
            profile=nominal.profile,
            run=run,
            find_target=find_target,
        )
        self._retime()
        self._beginning: Snapshot | None = None

    def _retime(self) -> None:
        super()._retime()
        if hasattr(self, "agent"):
            self._reference.retime(self._schedule.points[self._number])
            self.agent.turn.next_command = self._schedule.next_change

    def serve(self) -> None:
        """Give the compiled step what it has stopped for."""
        turn = self.agent.turn
        if turn.phase == Phase.OBSERVE:
            self._reference.provide(turn.request)
        elif self._crew:
            self._crew.serve(turn.request)
            self._obey_commands()
            turn.phase = Phase.SCORE

    def keep_beginning(self) -> None:
        """For `rewind`, if the next episode would be the same and all its state is compiled."""
        if self._beginning or self.done:
            return
        services, trains = self._assembly.services, self.scenario.trains
        alone = sum(service.controlled for service in services) == 1
        noisy = self.scenario.wind.gust_kmh or any(
            getattr(t.actual, key) for t in trains for key in NOISES
        )
        if alone and not (noisy or any(train.commands for train in trains)):
            self._beginning, self._parts = Snapshot(self.agent), len(self._plant.event_parts)

    def rewind(self) -> bool:
        if self._beginning:
            self._beginning.restore()
            self.agent.turn.phase = Phase.SCORE
            del self._plant.event_parts[self._parts :]
        return self._beginning is not None
