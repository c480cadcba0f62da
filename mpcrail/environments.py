"""`mpcrail.environment`, which can be imported without the `gym` extra."""

from pathlib import Path
from typing import TYPE_CHECKING

from mpcrail.scenario.scenario import Scenario

if TYPE_CHECKING:
    from mpcrail.gym.environments import TrainEnv


def environment(
    scenario: Scenario | str | Path,
    train: str | None = None,
    *,
    ahead: bool = False,
    **rewards: float,
) -> "TrainEnv":
    """A Gymnasium environment for one train, by default the last. It needs the `gym` extra."""
    from mpcrail.gym.environments import TrainEnv

    return TrainEnv(scenario, train, rewards, ahead)
