"""A Gymnasium environment on the same plant and ATP."""

from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from mpcrail.errors import InputError, unknown
from mpcrail.files.loading import as_scenario
from mpcrail.loop.runs import run_alone
from mpcrail.loop.simulation import Simulation
from mpcrail.scenario.scenario import Scenario
from plant.compiled import Floats

try:
    import gymnasium
except ImportError:
    raise InputError("this needs Gymnasium; install mpcrail with its `gym` extra") from None

SPEED, DISTANCE, TIME, AGE = 100.0, 5000.0, 1000.0, 10.0  # what 1 stands for in an observation
REWARDS = {"km": 1.0, "kwh": -0.01, "intervention": -1.0, "late_s": -0.01, "failure": -10.0}
REWARDS["unfinished"] = -10.0


class TrainEnv(gymnasium.Env[Floats, Floats]):
    """The action is the share of full traction, or of full braking if negative."""

    def __init__(
        self,
        scenario: Scenario | str | Path = "suite-metro",
        train: str | None = None,
        rewards: dict[str, float] | None = None,
        ahead: bool = False,
    ) -> None:
        for name in (rewards or {}).keys() - REWARDS.keys():
            raise unknown("reward", name, REWARDS)
        self._ahead = ahead
        self._scenario, self._rewards = as_scenario(scenario), REWARDS | (rewards or {})
        self._id = train or self._scenario.trains[-1].id
        if self._id not in (ids := [each.id for each in self._scenario.trains]):
            raise unknown("train", self._id, ids)
        self._number = ids.index(self._id)
        self.action_space = gymnasium.spaces.Box(-1.0, 1.0, (1,), np.float64)
        self.observation_space = gymnasium.spaces.Box(-1.0, 1.0, (12 if ahead else 8,), np.float64)

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Floats, dict[str, Any]]:
        super().reset(seed=seed)
        trains = list(self._scenario.trains)
        trains[self._number] = trains[self._number].model_copy(
            update={"controller": "full-throttle"}
        )
        changes = {"trains": trains, "seed": int(self.np_random.integers(2**31))}
        self.simulation = Simulation(self._scenario.model_copy(update=changes))
        self._briefing = self.simulation.briefing(self._id)
        while not self.simulation.done and self._id not in self.simulation.observations:
            self.simulation.step()
        if self._id not in self.simulation.observations:
            raise InputError(f"{self._id!r} never gets onto the track; free its place")
        self._score = self._total()
        return self._observe(), {}

    def step(self, action: Floats) -> tuple[Floats, float, bool, bool, dict[str, Any]]:
        share = float(np.clip(np.ravel(action)[0], -1, 1))
        low, high = self._briefing.force_limits_n(self._seen.position_m, self._seen.speed_ms)
        self.simulation.step({self._id: share * (high if share > 0 else -low)})
        before, self._score = self._score, self._total()
        reward, ended = self._score - before, not self.simulation.totals(self._id).running
        if not (ended or self.simulation.done):
            return self._observe(), reward, False, False, {}
        result = self.simulation.result()
        summary = result.summary["trains"][self._number]
        failed = ended and (
            summary["status"] != "arrived" or any(result.summary["safety"].values())
        )
        reward += self._rewards["failure"] * (failed + summary["missed_stops"])
        reward += self._rewards["late_s"] * abs(summary["delay_s"] or 0.0)
        if ended:
            return np.zeros(self.observation_space.shape or ()), reward, True, False, summary
        reward += self._rewards["unfinished"] + self._rewards["kwh"] * self._energy_to_go()
        return self._observe(), reward, False, True, summary

    @cached_property
    def _fastest(self) -> tuple[float, float, float]:
        """The start, the end and the kWh of the time-optimal run."""
        run = run_alone(self._scenario, self._number)
        places = run.trajectory["position_m"]
        return places.min(), places.max(), max(0.0, run.summary["trains"][0]["energy_kwh"])

    def _energy_to_go(self) -> float:
        """It is charged to an unfinished episode, so that standing still saves no energy."""
        (start, end, energy), place = self._fastest, self.simulation.totals(self._id).position_m
        return energy * (end - place) / (end - start) if end > max(start, place) else 0.0

    def _total(self) -> float:
        train, rewards = self.simulation.totals(self._id), self._rewards
        gained = rewards["km"] * train.position_m / 1e3 + rewards["kwh"] * train.energy_kwh
        return float(gained + rewards["intervention"] * train.atp_interventions)

    def _observe(self) -> Floats:
        self._seen = o = self.simulation.observations[self._id]
        speed, acceleration = self._briefing.target(o)
        due = next(
            (p.arrive_s for p in o.timing_points if p.arrive_s and p.position_m >= o.stop_m), None
        )
        values: tuple[float, ...] = (
            o.speed_ms / SPEED,
            speed / SPEED,
            acceleration,
            (o.authority_m - o.position_m) / DISTANCE,
            (o.stop_m - o.position_m) / DISTANCE,
            self._briefing.resistance_n(o.position_m, o.speed_ms) / self._briefing.inertia_kg,
            1.0 if due is None else (due - o.time_s) / TIME,
            o.dwell_s / TIME,
        )
        if self._ahead and (ahead := o.ahead):
            gap = (ahead.rear_m - o.position_m) / DISTANCE
            values += (gap, ahead.speed_ms / SPEED, ahead.acceleration_ms2, ahead.age_s / AGE)
        elif self._ahead:
            values += (1.0, 1.0, 0.0, 1.0)
        return np.clip(values, -1.0, 1.0)


def register() -> None:
    gymnasium.register("mpcrail/Train-v0", f"{__name__}:TrainEnv")
