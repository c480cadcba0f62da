"""`mpcrail.demand`, and load shifting (Taskin, sections 8.6.3 and 8.8.2) by a search."""

from collections.abc import Callable
from math import inf
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from mpcrail.errors import InputError, within
from mpcrail.files.loading import as_scenario
from mpcrail.files.writing import write_scenario
from mpcrail.interruption import Interrupted
from mpcrail.loop.simulation import Simulation
from mpcrail.results.demand import Demand
from mpcrail.results.output import staged
from mpcrail.results.result import Result
from mpcrail.scenario.itinerary import Itinerary
from mpcrail.scenario.scenario import Scenario
from mpcrail.scenario.supply import Supply
from mpcrail.scenario.train import Train

SHARPNESS = (
    10  # of the norm that guides the search: near the peak, but it sees the next windows too
)
Choice = tuple[int, ...]  # an option for each train


class Option(NamedTuple):
    hold_s: float = 0.0
    stop: int | None = None  # where it is held; None for its start
    power_share: float = 1.0


class Score(NamedTuple):
    peak: float
    norm: float  # that guides the search
    behind: list[int]  # the trains behind the peak


def _metered(scenario: Scenario | str | Path) -> Scenario:
    scenario = as_scenario(scenario)
    if scenario.supply is None:
        with within("supply"):
            Supply().check(scenario.tracks, scenario.step_s)
    return scenario.model_copy(update={"supply": scenario.supply or Supply()})


def _demand_of(result: Result) -> Demand:
    assert result.demand is not None
    result.demand.ok = result.ok
    trains = [] if result.ok else result.summary["trains"]
    result.demand.extra["messages"] = [f"{t['id']}: {t['message']}" for t in trains if t["message"]]
    return result.demand


def demand(
    scenario: Scenario | str | Path,
    *,
    controller: Any = None,
    progress: Callable[[float], None] | None = None,
) -> Demand:
    """Run a scenario for its power demand. Without a `supply`, the network is one section."""
    simulation = Simulation(_metered(scenario), controller=controller, trajectory=False)
    try:
        return _demand_of(simulation.finish(progress))
    except Interrupted as interrupted:
        raise Interrupted(_demand_of(interrupted.result)) from None


def _options(itinerary: Itinerary, supply: Supply) -> list[Option]:
    train = itinerary.train
    allowed = supply.max_late_s if train.max_late_s is None else train.max_late_s
    holds = [
        supply.hold_step_s * n for n in range(1, min(int(allowed / supply.hold_step_s), 50) + 1)
    ]
    places = [None, *(row for row, stop in enumerate(train.stops or ()) if not stop.passing)]
    shares = [1.0, *(share for share in supply.power_shares if share < 1)]
    held = [Option(), *(Option(hold, place) for hold in holds for place in places)]
    return [option._replace(power_share=share) for share in shares for option in held]


def _changed(train: Train, option: Option) -> Train:
    changes: dict[str, Any] = {"power_share": max(0.05, train.power_share * option.power_share)}
    if option.stop is None:
        changes["delay_s"] = train.delay_s + option.hold_s
    else:
        changes["stops"] = stops = list(train.stops or ())
        stops[option.stop] = stops[option.stop].model_copy(
            update={"delay_s": stops[option.stop].delay_s + option.hold_s}
        )
    return train.model_copy(update=changes)


class _Search:
    """A random descent over single and double changes. Every proposal is a full simulation."""

    def __init__(self, scenario: Scenario, controller: Any) -> None:
        assert scenario.supply is not None
        self.scenario, self._controller, supply = scenario, controller, scenario.supply
        itineraries = scenario.itineraries()
        self.options = [_options(itinerary, supply) for itinerary in itineraries]
        self.unchanged = self.best = (0,) * len(itineraries)
        self.before = self.run(self.best)
        if not self.before.ok:
            raise InputError("the scenario does not run soundly as it is; `mpcrail run` says why")
        self._latest = [
            inf
            if train["arrival_s"] is None
            else max(train["arrival_s"], i.arrive or 0.0)
            + (supply.max_late_s if i.train.max_late_s is None else i.train.max_late_s)
            for train, i in zip(self.before.summary["trains"], itineraries, strict=True)
        ]
        self.seen: dict[Choice, Score] = {}
        self._numbers = itineraries.numbers

    def scenario_for(self, choice: Choice) -> Scenario:
        trains = [
            _changed(t, o[n])
            for t, o, n in zip(self.scenario.trains, self.options, choice, strict=True)
        ]
        return self.scenario.model_copy(update={"trains": trains})

    def run(self, choice: Choice) -> Result:
        return Simulation(
            self.scenario_for(choice), controller=self._controller, trajectory=False
        ).finish()

    def judge(self, choice: Choice) -> Score:
        """Infinite if a train is late."""
        if choice not in self.seen:
            result = self.run(choice)
            arrivals = [
                inf if t["arrival_s"] is None else t["arrival_s"] for t in result.summary["trains"]
            ]
            self.seen[choice] = Score(inf, inf, [])
            if result.ok and all(
                a <= latest + 1e-6 for a, latest in zip(arrivals, self._latest, strict=True)
            ):
                found = _demand_of(result)
                power = np.maximum(found.total_kw, 0.0)
                behind = [self._numbers[name] for name in found.summary["peak_trains_kw"]]
                self.seen[choice] = Score(
                    float(power.max()), float(np.linalg.norm(power, SHARPNESS)), behind
                )
                if self.seen[choice].peak < self.seen[self.best].peak - 1e-6:
                    self.best = choice
        return self.seen[choice]

    def descend(self, trials: int, progress: Callable[[float], None] | None) -> None:
        rng, current, stale = np.random.default_rng(self.scenario.seed), self.unchanged, 0
        self.judge(current)
        for _ in range(50 * trials):
            if len(self.seen) >= trials:
                break
            _, norm, behind = self.judge(current)
            proposal = list(current)
            for _ in range(1 + (rng.random() < 0.3) + (stale > 20)):
                blamed = behind and rng.random() < 0.7
                train = int(rng.choice(behind) if blamed else rng.integers(len(current)))
                proposal[train] = int(rng.integers(len(self.options[train])))
            better = self.judge(tuple(proposal)).norm < norm * (1.02 if stale > 60 else 1.0)
            current, stale = (tuple(proposal), 0) if better else (current, stale + 1)
            if progress:
                progress(len(self.seen) / trials)
        for train in range(len(current)):  # take back what the peak does not need
            plainer = (*self.best[:train], 0, *self.best[train + 1 :])
            if self.judge(plainer).peak <= self.judge(self.best).peak + 1e-6:
                self.best = plainer


class Shifted:
    """`scenario` has the holds and caps; `summary` is its demand's, with `before` and `changes`."""

    def __init__(self, search: _Search) -> None:
        self.scenario, result = search.scenario_for(search.best), search.run(search.best)
        self.demand, self.ok = _demand_of(result), result.ok
        after, before = result.summary["trains"], search.before.summary["trains"]
        trains = zip(after, before, search.options, search.best, strict=True)
        changes = [
            {"train": now["id"]}
            | options[n]._asdict()
            | {"later_s": now["arrival_s"] and now["arrival_s"] - then["arrival_s"]}
            for now, then, options, n in trains
            if n
        ]
        self.demand.extra |= {"before": _demand_of(search.before).totals, "changes": changes}
        self.summary = self.demand.summary

    def save(self, folder: str | Path) -> None:
        """Write the demand's files, and `scenario.yaml` with the changes."""
        files = ("demand.json", "demand.png", "windows.csv", "scenario.yaml")
        with staged(Path(folder), files) as stage:
            self.demand.save(stage)
            write_scenario(
                self.scenario, stage / "scenario.yaml", "With holds and caps that lower the peak"
            )


def shift_load(
    scenario: Scenario | str | Path,
    *,
    controller: Any = None,
    trials: int = 600,
    progress: Callable[[float], None] | None = None,
) -> Shifted:
    """Search for holds and power caps that lower the peak, with no train later than allowed."""
    if trials < 1:
        raise InputError(f"trials: should be 1 or more, not {trials}")
    scenario = _metered(scenario)
    if isinstance(controller, str | dict):  # so that the scenario that is written repeats the run
        trains = [train.model_copy(update={"controller": controller}) for train in scenario.trains]
        scenario = scenario.model_copy(update={"trains": trains})
    try:
        search = _Search(scenario, controller)
    except Interrupted:
        raise KeyboardInterrupt from None
    try:
        search.descend(trials, progress)
    except KeyboardInterrupt:
        raise Interrupted(Shifted(search)) from None
    return Shifted(search)
