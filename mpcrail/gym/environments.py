"""The single and the vector environment. Both step their episodes in one compiled call."""

from functools import cached_property
from math import inf
from numbers import Integral
from pathlib import Path
from typing import Any

import gymnasium
import numpy as np
from gymnasium.spaces import Box
from gymnasium.utils.seeding import np_random
from gymnasium.vector import AutoresetMode, VectorEnv
from gymnasium.vector.utils import batch_space

from mpcrail.errors import InputError, unknown
from mpcrail.files.loading import as_scenario
from mpcrail.gym.agents import OWN, WITH_AHEAD, Batch, Phase, step_all
from mpcrail.gym.episode import Episode
from mpcrail.loop.runs import run_alone
from mpcrail.scenario.scenario import Scenario
from plant.compiled import Bundles, CopiedWhole, Floats, Spares
from plant.train.state import NOBODY

REWARDS = {"km": 1.0, "kwh": -0.01, "intervention": -1.0, "late_s": -0.01, "failure": -10.0}
REWARDS["unfinished"] = -10.0
MOST_COPIES = 10_000
Ending = tuple[bool, dict[str, Any]]  # whether the train's run is over, and its summary


def _refuse_rendering(mode: str | None) -> None:
    if mode is not None:
        raise InputError(f"render_mode: there is none, so give None and not {mode!r}")


def _step_limit(given: int | None) -> float:
    """Gymnasium writes "no limit" as None or as -1."""
    if given in (None, -1):
        return inf
    if not isinstance(given, Integral) or given < 1:
        raise InputError(f"max_episode_steps: should be a whole number from 1 up, not {given!r}")
    return float(given)


class _Episodes:
    """Copies of a scenario. If there are `several`, they keep no trajectories."""

    def __init__(
        self,
        count: int,
        scenario: Scenario | str | Path,
        train: str | None,
        rewards: dict[str, float] | None,
        ahead: bool,
        several: bool,
    ) -> None:
        for name in (rewards or {}).keys() - REWARDS.keys():
            raise unknown("reward", name, REWARDS)
        self._scenario, self._rewards = as_scenario(scenario), REWARDS | (rewards or {})
        self._id = train or self._scenario.trains[-1].id
        if self._id not in (ids := [each.id for each in self._scenario.trains]):
            raise unknown("train", self._id, ids)
        self._number, self.width = ids.index(self._id), WITH_AHEAD if ahead else OWN
        self._spares = [Spares() if several else None for _ in range(count)]
        self.episodes: dict[int, Episode] = {}
        self.generators: list[np.random.Generator] = []
        self.steps = np.zeros(count, int)  # that each episode has taken
        self.batch = Batch(
            agents=Bundles(count),
            actions=np.zeros(count),
            observations=np.zeros(count * self.width),
            rewards=np.zeros(count),
        )

    def begin(self, row: int) -> None:
        seed = int(self.generators[row].integers(2**31))
        if row in self.episodes and self.episodes[row].rewind():
            return
        trains = list(self._scenario.trains)
        trains[self._number] = trains[self._number].model_copy(
            update={"controller": "full-throttle"}
        )
        scenario = self._scenario.model_copy(update={"trains": trains, "seed": seed})
        self.episodes[row] = Episode(scenario, self._number, self._rewards, self._spares[row])
        self.batch.agents[row] = self.episodes[row].agent

    def reset(self) -> Floats:
        for row in range(len(self.generators)):
            self.begin(row)
        self._advance(list(self.episodes))
        return self.observations()

    def observations(self) -> Floats:
        return self.batch.observations.reshape(-1, self.width).copy()

    def step(self, actions: Any) -> dict[int, Ending]:
        """The episodes that end. One that ended in the last step begins anew instead."""
        if not self.episodes:
            raise InputError("call reset before the first step")
        shares = np.asarray(actions, float).ravel()
        if len(shares) != len(self.episodes) or (shares != shares).any():
            raise InputError(f"give {len(self.episodes)} action(s), none of them NaN")
        self.batch.actions[:] = shares
        self.steps += 1
        return self._advance([])

    def _advance(self, begun: list[int]) -> dict[int, Ending]:
        row, endings = 0, {}
        while (row := step_all(self.batch, row)) != NOBODY:
            turn = self.episodes[row].agent.turn
            if turn.phase == Phase.RESET:
                self.begin(row)
                begun.append(row)
            elif turn.phase == Phase.END:
                endings[row], turn.phase, row = self._end(row), Phase.RESET, row + 1
            else:
                self.episodes[row].serve()
        for row in begun:
            self.batch.rewards[row], self.steps[row] = 0.0, 0
            if self._spares[row]:
                self.episodes[row].keep_beginning()
        return endings

    def _end(self, row: int) -> Ending:
        episode, rewards = self.episodes[row], self._rewards
        whole, totals = episode.result().summary, episode.totals(self._id)
        summary, ended = whole["trains"][self._number], not totals.running
        failed = ended and (summary["status"] != "arrived" or any(whole["safety"].values()))
        reward = rewards["failure"] * (failed + summary["missed_stops"])
        reward += rewards["late_s"] * abs(summary["delay_s"] or 0.0)
        if ended:
            self.batch.observations[row * self.width : (row + 1) * self.width] = 0.0
        else:
            reward += rewards["unfinished"] + rewards["kwh"] * self._energy_to_go(totals.position_m)
        self.batch.rewards[row] += reward
        return ended, summary

    @cached_property
    def _fastest(self) -> tuple[float, float, float]:
        """The start, the end and the kWh of the time-optimal run."""
        run = run_alone(self._scenario, self._number)
        places = run.trajectory["position_m"]
        return places.min(), places.max(), max(0.0, run.summary["trains"][0]["energy_kwh"])

    def _energy_to_go(self, place: float) -> float:
        """It is charged to an unfinished episode, so that standing still saves no energy."""
        start, end, energy = self._fastest
        return energy * (end - place) / (end - start) if end > max(start, place) else 0.0


class TrainEnv(CopiedWhole, gymnasium.Env[Floats, Floats]):
    """The action is the share of full traction, or of full braking if negative."""

    def __init__(
        self,
        scenario: Scenario | str | Path = "suite-metro",
        train: str | None = None,
        rewards: dict[str, float] | None = None,
        ahead: bool = False,
        render_mode: str | None = None,
    ) -> None:
        _refuse_rendering(render_mode)
        self._one = _Episodes(1, scenario, train, rewards, ahead, False)
        self.action_space = Box(-1.0, 1.0, (1,), np.float64)
        self.observation_space = Box(-1.0, 1.0, (self._one.width,), np.float64)
        self._over = False

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Floats, dict[str, Any]]:
        super().reset(seed=seed)
        self._one.generators, self._over = [self.np_random], False
        seen = self._one.reset()[0]
        self.simulation = self._one.episodes[0]
        return seen, {}

    def step(self, action: Floats) -> tuple[Floats, float, bool, bool, dict[str, Any]]:
        if self._over:
            raise InputError("the episode is over; call reset")
        endings = self._one.step(np.ravel(action)[:1])
        (ended, summary), self._over = endings.get(0, (False, {})), bool(endings)
        return (
            self._one.observations()[0],
            float(self._one.batch.rewards[0]),
            ended,
            self._over and not ended,
            summary,
        )


class TrainVectorEnv(CopiedWhole, VectorEnv[Floats, Floats, Any]):
    """`num_envs` copies of `TrainEnv`. A copy that has ended is reset by the next step."""

    metadata = {"autoreset_mode": AutoresetMode.NEXT_STEP}

    def __init__(
        self,
        num_envs: int = 1,
        scenario: Scenario | str | Path = "suite-metro",
        train: str | None = None,
        rewards: dict[str, float] | None = None,
        ahead: bool = False,
        render_mode: str | None = None,
        max_episode_steps: int | None = None,
    ) -> None:
        _refuse_rendering(render_mode)
        self._most_steps = _step_limit(max_episode_steps)
        if not 1 <= num_envs <= MOST_COPIES:
            raise InputError(f"num_envs: should be from 1 to {MOST_COPIES:,}, not {num_envs}")
        self.num_envs, self._all = (
            num_envs,
            _Episodes(num_envs, scenario, train, rewards, ahead, True),
        )
        self.single_action_space = Box(-1.0, 1.0, (1,), np.float64)
        self.single_observation_space = Box(-1.0, 1.0, (self._all.width,), np.float64)
        self.action_space = batch_space(self.single_action_space, num_envs)
        self.observation_space = batch_space(self.single_observation_space, num_envs)

    def reset(
        self, *, seed: Any = None, options: dict[str, Any] | None = None
    ) -> tuple[Floats, dict[str, Any]]:
        """The copies get `seed`, `seed + 1` and so on, or each its own from a list."""
        if options and "reset_mask" in options:
            raise InputError("reset_mask: copies reset themselves, or all at once; remove it")
        if seed is not None or not self._all.generators:
            seeds = (
                seed
                if np.ndim(seed)
                else [None if seed is None else seed + n for n in range(self.num_envs)]
            )
            if len(seeds) != self.num_envs:
                raise InputError(f"seed: give one, or a list of {self.num_envs}")
            self._all.generators = [np_random(each)[0] for each in seeds]
        return self._all.reset(), {}

    def step(self, actions: Floats) -> tuple[Floats, Floats, Any, Any, dict[str, Any]]:
        (ended, cut_short), infos = np.zeros((2, self.num_envs), bool), dict[str, Any]()
        for row, (over, summary) in self._all.step(actions).items():
            ended[row], cut_short[row] = over, not over
            known = {key: value for key, value in summary.items() if value is not None}
            infos = self._add_info(infos, known, row)
        for row in np.flatnonzero(self._all.steps >= self._most_steps).tolist():
            cut_short[row] = True  # with no charge, as Gymnasium's TimeLimit does it
            self._all.episodes[row].agent.turn.phase = Phase.RESET
        return self._all.observations(), self._all.batch.rewards.copy(), ended, cut_short, infos
