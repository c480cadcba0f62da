"""Basic ATP on imperfect trains, and the monitor's own threshold."""

import pytest
from helpers import CASES, SAFE, changed, first, run, scenario
from pytest import approx

import mpcrail

SLOW = {"brake_delay_s": 3, "brake_lag_s": 4, "traction_delay_s": 1.5, "traction_lag_s": 3}


def case(name):
    return mpcrail.load(CASES / f"protection/{name}.yaml")


def test_the_monitor_owes_nothing_to_the_trains_delay():
    result = mpcrail.run(case("monitor-misses-overspeed"), baseline=False)
    assert (result.summary["safety"]["overspeeds"], result.ok) == (1, False)


@pytest.mark.parametrize("actual", [{}, SLOW])
@pytest.mark.parametrize(("kmh", "count"), [(76.9, 0), (77.1, 1)])
def test_an_overspeed_is_more_than_5_kmh(actual, kmh, count):
    train = {"start_speed_kmh": kmh, "actual": actual}
    result = run(trains=[train], controller=lambda _: 0.0, atp={"system": "none"}, max_time_s=9)
    assert result.summary["safety"]["overspeeds"] == count


def test_a_limit_crossed_between_two_steps_is_seen():
    track = {"speed_limits_kmh": [[0, 72], [130, 30], [150, 72]]}
    keys = {"atp": {"system": "none"}, "step_s": 5, "max_time_s": 20}
    result = run({"length_m": 0}, track, [{"start_speed_kmh": 72}], lambda _: 0.0, **keys)
    assert first(result)["overspeed_kmh"] == approx(42)


@pytest.mark.parametrize("seed", range(5))
def test_a_limit_within_the_position_error_is_kept(seed):
    result = mpcrail.run(changed(case("odometry-overspeed"), seed=seed), baseline=False)
    assert result.summary["safety"] == SAFE
    assert first(result)["overspeed_kmh"] < 5


@pytest.mark.parametrize("codes", [[40, 80, 120], [120, 80, 40]])
def test_every_speed_code_is_kept(codes):
    signalling = {"system": "speed-codes", "codes_kmh": codes}
    result = mpcrail.run(changed(case("speed-code-overspeed"), signalling=signalling))
    assert (result.ok, result.trains.overspeed_kmh.max()) == (True, approx(0, abs=0.1))


def test_a_slow_train_that_holds_the_limit_or_already_brakes_is_left_alone():
    """It brakes at 0.48 of its 0.5 m/s2, where a fixed reaction time would trip it."""

    def driver(seen):
        return 0.0 if 10_000 - seen.position_m > 20**2 / 0.96 + 20 * 7 + 10 else -4.8e4

    train = {"start_speed_kmh": 72, "actual": SLOW}
    result = first(run(trains=[train], controller=driver, step_s=0.2, max_time_s=600))
    assert result["atp_interventions"] == 0
    assert 9985 < result["final_position_m"] < 10_000


def test_a_train_at_a_stop_keeps_the_position_that_the_balise_there_gave():
    train = {
        "stops": [{"at_m": 900, "dwell_s": 20}],
        "actual": {"odometry_error_percent": 5},
        "controller": "mpc",
    }
    simulation, readings = mpcrail.Simulation(scenario(trains=[train])), []
    while not simulation.done:
        seen = simulation.observations["a"]
        readings += [seen.position_m] if seen.dwell_s > 0 else []
        simulation.step()
    assert len(readings) >= 19
    assert readings == approx([900] * len(readings), abs=0.5)
