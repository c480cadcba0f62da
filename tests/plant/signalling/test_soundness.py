"""Authorities that are never withdrawn, and the margin of virtual coupling."""

import pytest
from helpers import CASES, SAFE, column, line, network, run
from pytest import approx

import mpcrail


def never_withdrawn(result):
    return column(result, "authority_m").diff().min().min() > -1e-6


@pytest.mark.parametrize("name", ["vc-regen-collision", "vc-etcs-collision"])
def test_a_follower_with_strong_brakes_keeps_the_margin(name):
    result = mpcrail.run(CASES / f"protection/{name}.yaml", baseline=False)
    assert result.ok
    assert result.summary["margins"]["least_gap_m"] >= 50


COUPLED = {"system": "virtual-coupling", "margin_m": 50, "leader_braking_ms2": 0.5}


def test_a_leader_with_strong_brakes_withdraws_nothing():
    keys = run(
        trains=[{"start_m": 400, "stops": [{"at_m": 5000}]}, {}], signalling=COUPLED
    ).scenario.model_dump()
    keys["stock"]["hard"] = keys["stock"]["s"] | {"braking": {"deceleration_ms2": 1.5}}
    keys["trains"][0]["stock"] = "hard"
    result = mpcrail.run(mpcrail.Scenario(**keys))
    assert never_withdrawn(result)
    assert result.summary["margins"]["least_gap_m"] == approx(50, abs=0.01)


@pytest.mark.parametrize("controller", ["time-optimal", "full-throttle"])
@pytest.mark.parametrize("actual", [{}, {"brake_lag_s": 1}])
def test_a_follower_that_leaves_at_speed_keeps_the_margin(controller, actual):
    slow = {"start_m": 2000, "max_speed_kmh": 50}
    fast = {"end_m": 6200, "end_speed_kmh": 200, "controller": controller, "actual": actual}
    result = run(track={"speed_limits_kmh": [[0, 200]]}, trains=[slow, fast], signalling=COUPLED)
    assert result.summary["safety"] == SAFE
    assert result.summary["margins"]["least_gap_m"] >= 50 - 1e-6


def test_a_leader_that_leaves_hides_no_train_beyond_it():
    standing = {"start_m": 5160, "end_m": 5160, "at_end": "stay"}
    leaving = {"start_m": 400, "end_m": 5000, "end_speed_kmh": 72}
    result = run(trains=[standing, leaving, {}], signalling=COUPLED)
    assert never_withdrawn(result)
    assert result.summary["margins"]["least_gap_m"] >= 50 - 1e-6


def test_no_authority_is_withdrawn_at_a_junction():
    result = mpcrail.run(CASES / "protection/space-junction-authority.yaml", baseline=False)
    assert (result.ok, never_withdrawn(result)) == (True, True)


@pytest.mark.parametrize("actual", [{}, {"radio_delay_s": 3}])
def test_a_train_starts_in_mid_line_without_withdrawing_an_authority(actual):
    trains = [
        {"id": "through", "route": ["t"], "actual": actual},
        {"id": "late", "route": ["t"], "start_m": 15_000, "depart": 60},
    ]
    result = network({"t": line(20_000)}, trains, signalling={"system": "moving-block"})
    assert never_withdrawn(result)
    assert list(result.trains.departure_s) == [0, 60]
    assert result.trains.running_time_s["through"] == approx(1030)


def test_a_train_behind_a_failed_one_is_held():
    result = mpcrail.run(CASES / "protection/held-reported-timed-out.yaml", baseline=False)
    assert list(result.trains.status) == ["failed", "held"]
