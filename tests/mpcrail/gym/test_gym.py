"""The Gymnasium environment."""

import gymnasium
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


NOISY = {"actual": {"speed_noise_kmh": 1, "brake_lag_s": 1, "radio_loss": 0.2}, "arrive": 240}
VECTOR_CASES = [
    CASE,
    scenario(track={"length_m": 2000}, trains=[NOISY]),
    scenario(
        track={"length_m": 2000},
        trains=[{"commands": [{"at_s": 20, "arrive": 300}]}],
        max_time_s=90,
    ),
    *(
        scenario(
            track={"length_m": 2500},
            trains=[{"start_m": 500, "controller": leader}, {"depart": 7}],
            signalling={"system": "moving-block"},
        )
        for leader in ("time-optimal", "mpc", lambda seen: 2e4)
    ),
]


@pytest.mark.parametrize("case", VECTOR_CASES)
def test_the_vector_environment_equals_single_ones_side_by_side(case):
    import gymnasium

    ours, theirs = (
        gymnasium.make_vec("mpcrail.gym:mpcrail/Train-v0", 3, mode, scenario=case, ahead=True)
        for mode in (None, "sync")
    )
    assert type(ours).__name__ == "TrainVectorEnv"
    assert np.array_equal(ours.reset(seed=4)[0], theirs.reset(seed=4)[0])
    rng, endings = np.random.default_rng(0), 0
    for _ in range(700):
        actions = rng.uniform(-0.2, 1.2, (3, 1))
        (*one, infos), (*other, expected) = ours.step(actions), theirs.step(actions)
        assert all(map(np.array_equal, one, other))
        assert list(infos.get("energy_kwh", ())) == list(expected.get("energy_kwh", ()))
        endings += (one[2] | one[3]).sum()
    assert endings >= 6


@pytest.mark.parametrize("case", VECTOR_CASES[:3])
def test_an_observation_is_what_a_controller_would_work_out(case):
    env = mpcrail.environment(case)
    seen, _ = env.reset(seed=2)
    briefing = env.simulation.briefing("a")
    briefing.reference.configurer.keeper.timing.tolerated_share = 0.05
    for _ in range(80):
        o = env.simulation.observations["a"]
        speed, acceleration = briefing.target(o)
        due = o.timing_points[-1].arrive_s
        expected = [
            o.speed_ms / 100,
            speed / 100,
            acceleration,
            (o.authority_m - o.position_m) / 5e3,
        ]
        expected += [
            (o.stop_m - o.position_m) / 5e3,
            briefing.resistance_n(o.position_m, o.speed_ms) / 1e5,
        ]
        assert seen == approx(np.clip([*expected, (due - o.time_s) / 1e3 if due else 1, 0], -1, 1))
        seen = env.step([0.3])[0]


def test_bad_actions_are_refused():
    import gymnasium

    env = gymnasium.make_vec("mpcrail.gym:mpcrail/Train-v0", 2)
    with pytest.raises(mpcrail.InputError, match="call reset"):
        env.step(np.zeros((2, 1)))
    env.reset()
    for actions in ([0.0], [0.0, np.nan]):
        with pytest.raises(mpcrail.InputError, match="2 action"):
            env.step(actions)


def test_a_limit_on_the_steps_cuts_off_as_gymnasiums_own_does():
    name = "mpcrail.gym:mpcrail/Train-v0"
    ours, theirs = (
        gymnasium.make_vec(name, 2, mode, max_episode_steps=5, render_mode=None)
        for mode in ("vector_entry_point", "sync")
    )
    np.testing.assert_equal(ours.reset(seed=1)[0], theirs.reset(seed=1)[0])
    cut = []
    for step in range(1, 13):
        stepped = ours.step(np.ones((2, 1)))
        np.testing.assert_equal(stepped[:4], theirs.step(np.ones((2, 1)))[:4])
        cut += [step] * int(stepped[3].all())
    assert cut == [5, 11]


@pytest.mark.parametrize("keys", [{"max_episode_steps": 0}, {"render_mode": "human"}], ids=str)
def test_what_gymnasium_passes_on_is_checked(keys):
    with pytest.raises(mpcrail.InputError, match=next(iter(keys))):
        gymnasium.make_vec("mpcrail.gym:mpcrail/Train-v0", 2, **keys)
