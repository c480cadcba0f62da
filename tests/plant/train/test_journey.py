"""Stops, stalls, odd starts and ends, and ATP."""

import numpy as np
import pytest
from helpers import G, events, first, run
from pytest import approx

both = pytest.mark.parametrize("controller", ["time-optimal", "mpc"])


def test_dwell_and_earliest_departure_are_exact():
    stops = [{"at_m": 3000, "dwell_s": 12.25}, {"at_m": 6000, "depart": "00:10:00.5"}]
    result = run(trains=[{"stops": stops, "depart": 0.4}])
    assert list(events(result, "depart").time_s) == approx([0.4, 192.65, 600.5])
    assert list(events(result, "arrive").time_s) == approx([180.4, 372.65, 830.5])
    assert first(result)["running_time_s"] == approx(830.1)


@both
def test_too_weak_to_start(controller):
    result = run(track={"gradients_permil": [[0, 120]]}, controller=controller)
    assert (first(result)["status"], result.ok) == ("stalled", False)
    assert first(result)["message"] == f"stalled at 0.0 m: it lacks {12 * G - 100:.1f} kN to start"


@both
def test_too_weak_to_restart_after_a_stop(controller):
    track = {"gradients_permil": [[0, 0], [4900, 120], [5020, 0]], "stops_m": [5000]}
    result = run(track=track, controller=controller)
    assert first(result)["status"] == "stalled"
    assert first(result)["final_position_m"] == approx(5000, abs=0.1)
    assert result.trajectory.speed_ms.min() >= 0


@both
def test_start_equal_to_end(controller):
    train = first(run(trains=[{"start_m": 500, "end_m": 500, "depart": 7}], controller=controller))
    assert (train["status"], train["arrival_s"], train["energy_kwh"]) == ("arrived", 7, 0)


@both
@pytest.mark.parametrize("distance", [0.2, 1.5, 30])
def test_a_very_short_run(controller, distance):
    train = first(run(trains=[{"end_m": distance}], controller=controller))
    assert train["status"] == "arrived"
    assert train["final_position_m"] == approx(distance, abs=0.03)


@both
def test_start_and_end_at_speed(controller):
    result = run(trains=[{"start_speed_kmh": 72, "end_speed_kmh": 36}], controller=controller)
    least = 9700 / 20 + 20
    assert (
        least - 1e-6
        <= first(result)["running_time_s"]
        <= least + (2 if controller == "mpc" else 1e-6)
    )
    assert result.trajectory.iloc[-1][["position_m", "speed_ms"]].tolist() == approx([10_000, 10])
    assert first(result)["atp_interventions"] == 0


@both
def test_a_start_above_the_curve_to_a_limit_brakes_in_full_and_says_so(controller):
    track = {"speed_limits_kmh": [[0, 72], [100, 18]]}
    result = run(track=track, trains=[{"start_speed_kmh": 72}], controller=controller)
    assert np.diff(result.trajectory.speed_ms[:30]) == approx(-0.5)
    assert (first(result)["status"], result.ok) == ("arrived", False)
    assert first(result)["overspeed_kmh"] == approx(3.6 * (300**0.5 - 5))


@both
def test_a_start_above_the_curve_to_the_end_overruns_and_says_so(controller):
    result = run(trains=[{"start_speed_kmh": 72, "end_m": 100}], controller=controller)
    assert first(result)["final_position_m"] == approx(400)
    assert result.summary["safety"]["signals_passed_at_danger"] == 1
    assert not result.ok


LIMITS = {"speed_limits_kmh": [[0, 72], [4000, 36], [4010, 90]]}


@pytest.mark.parametrize("step", [0.1, 1, 5])
def test_atp_holds_full_throttle_to_the_limits_and_the_end(step):
    result = run(track=LIMITS, controller="full-throttle", step_s=step)
    train, slow = first(result), result.trajectory.query("4000 <= position_m <= 4110")
    assert result.ok
    assert train["atp_interventions"] == len(events(result, "atp-intervention")) > 0
    assert train["max_speed_kmh"] <= 90.3 + 1e-6
    assert slow.speed_ms.max() * 3.6 <= 36.3 + 1e-6
    assert train["final_position_m"] == approx(10_000, abs=1e-6)


def test_without_atp_full_throttle_is_unsafe():
    result = run(
        track=LIMITS | {"stops_m": [2000]}, controller="full-throttle", atp={"system": "none"}
    )
    assert result.summary["safety"] == {
        "collisions": 0,
        "signals_passed_at_danger": 1,
        "overspeeds": 1,
    }
    assert first(result)["atp_interventions"] == 0
    assert len(events(result, "missed-stop")) == first(result)["missed_stops"] == 1


def test_a_controller_that_never_moves_times_out():
    result = run(controller=lambda _: 0.0, step_s=5)
    assert (first(result)["status"], result.ok) == ("timed-out", False)


def test_the_time_limit_ends_a_run():
    train = first(run(max_time_s=100))
    assert (train["status"], train["final_position_m"]) == ("timed-out", approx(1800))
