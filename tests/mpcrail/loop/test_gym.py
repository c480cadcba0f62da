"""The Gymnasium environment."""

import numpy as np
import pytest
from helpers import scenario
from pytest import approx

import mpcrail

CASE = scenario(
    {"resistance": {"a_n": 1500, "c_ns2_per_m2": 8}}, {"length_m": 3000}, [{"arrive": 240}]
)


@pytest.mark.filterwarnings("ignore:.*not having a spec")
def test_gymnasiums_checker_and_an_episode():
    from gymnasium.utils.env_checker import check_env

    env = mpcrail.environment(CASE, kwh=0, intervention=0, late_s=0)
    check_env(env)
    env.reset(seed=0)
    total, ended = 0.0, False
    while not ended:
        _, reward, ended, _, summary = env.step(np.ones(1))
        total += reward
    assert (summary["status"], total) == ("arrived", approx(3))
    assert summary["atp_interventions"] > 0
