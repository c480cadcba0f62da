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


def episode(env, policy):
    (seen, _), total, over = env.reset(seed=0), 0.0, False
    while not over:
        seen, reward, ended, cut_short, _ = env.step(np.array([policy(seen)]))
        total, over = total + reward, ended or cut_short
    return total, seen, cut_short


def test_the_registered_id_the_train_ahead_and_the_last_observation():
    import gymnasium

    case = scenario(
        trains=[{"start_m": 2000}, {}], signalling={"system": "moving-block"}, max_time_s=10
    )
    env = gymnasium.make("mpcrail.gym:mpcrail/Train-v0", scenario=case, ahead=True)
    _, seen, cut_short = episode(env, lambda seen: 0.5)
    assert cut_short
    assert seen[[0, 8, 9, 10, 11]] == approx([0.05, 1925 / 5000, 0.1, 1, 0])


@pytest.mark.parametrize("mass_t", [100, 20_000])
def test_standing_still_loses_to_driving(mass_t):
    stock = {"mass_t": mass_t, "traction": {"max_force_kn": mass_t}}
    env = mpcrail.environment(scenario(stock, {"length_m": 2000}, max_time_s=200))
    assert episode(env, lambda seen: 1.0)[0] > episode(env, lambda seen: -1.0)[0] + 5
