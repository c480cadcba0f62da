"""The MPC in closed loop."""

from dataclasses import replace
from math import nan

import numpy as np
import pytest
from helpers import changed, column, data, data_files, events, first, run, scenario
from pytest import approx

import mpcrail

LINES = data_files("ttobench/tracks/*", "railtoolkit/paths/*")
TRAINS = data_files("ttobench/trains/*", "railtoolkit/trains/*")


def stalls_anyway(result):
    """The ore train cannot climb the steepest lines, whoever drives."""
    stalls = first(result.baseline)["status"] == "stalled"
    assert first(result)["status"] == ("stalled" if stalls else "arrived")
    return stalls


@pytest.mark.parametrize("train", TRAINS)
@pytest.mark.parametrize("line", LINES)
def test_every_line_and_train(line, train):
    case = mpcrail.single_train(data(line), data(train))
    result = mpcrail.run(case)
    if stalls_anyway(result):
        assert "freight" in train
        return
    summary, path = first(result), result.trajectory
    assert 1 <= summary["running_time_s"] / summary["baseline_running_time_s"] <= 1.05
    assert summary["stop_error_m"] <= 0.1
    assert summary["overspeed_kmh"] <= 0.1
    assert (summary["atp_interventions"], summary["solver_failures"]) == (0, 0)
    starts = ((path.speed_ms > 0) & (path.speed_ms.shift() == 0)).sum()
    assert starts == len(events(result, "arrive"))  # no hunting
    assert path.position_m.is_monotonic_increasing
    assert np.abs(np.diff(path.speed_ms, 2)).max() <= 1.01  # jerk
    (stock,) = case.stock.values()
    traction, kmh = stock.traction, path.speed_ms * 3.6
    most = (
        np.interp(kmh, *np.transpose(traction.curve_kn))
        if traction.curve_kn
        else traction.max_force_kn
    )
    assert (path.force_n <= 1e3 * most + 1e-3).all()
    assert (path.force_n * path.speed_ms).max() <= 1e3 * (traction.max_power_kw or 1e9) + 1e-3
    assert np.diff(path.speed_ms).min() >= -stock.braking.deceleration_ms2
    places, limits = np.transpose(case.tracks["line"].speed_limits_kmh)
    for end in (path.position_m, np.maximum(path.position_m - stock.length_m, 0)):
        assert (kmh <= limits[np.searchsorted(places, end, "right") - 1] + 0.1).all()


@pytest.mark.parametrize("mass", [0.8, 1.2])
@pytest.mark.parametrize("resistance", [0.6, 1.4])
@pytest.mark.parametrize("train", TRAINS)
@pytest.mark.parametrize("line", data_files("ttobench/tracks/C*", "railtoolkit/paths/sl*"))
def test_a_plant_unlike_the_model(line, train, mass, resistance):
    actual = {"actual": {"mass_factor": mass, "resistance_factor": resistance}}
    result = mpcrail.run(changed(mpcrail.single_train(data(line), data(train)), actual))
    if not stalls_anyway(result):
        assert first(result)["stop_error_m"] <= 0.3
        assert first(result)["atp_interventions"] == 0


def test_no_steady_offset_under_model_error():
    stock = {"resistance": {"a_n": 5000, "c_ns2_per_m2": 20}}
    actual = {"actual": {"mass_factor": 1.2, "resistance_factor": 1.4}, "start_speed_kmh": 72}
    result = run(stock, {"gradients_permil": [[0, 10]]}, [actual], "mpc")
    assert result.trajectory.speed_ms[20:400].to_numpy() == approx(20, abs=1e-4)


def test_a_mass_that_cannot_yet_be_known_is_allowed_for():
    actual = {"actual": {"mass_factor": 1.25}, "start_speed_kmh": 72}
    train = first(run({"braking": {"friction_kn": 50}}, trains=[actual], controller="mpc"))
    assert train["atp_interventions"] == 0
    assert train["stop_error_m"] <= 0.1


@pytest.mark.parametrize("step", [0.1, 0.5, 1, 5])
@pytest.mark.parametrize("jerk", [0.3, 1])
def test_any_period_and_jerk_limit(step, jerk):
    case = changed(mpcrail.example("regional"), {"actual": {}}, step_s=step)
    result = mpcrail.run(case, controller={"name": "mpc", "jerk_ms3": jerk})
    train = first(result)
    assert np.abs(np.diff(result.trajectory.speed_ms, 2)).max() / step**2 <= 1.02 * jerk
    assert (train["atp_interventions"], train["solver_failures"]) == (0, 0)
    assert train["stop_error_m"] <= 0.1
    assert train["overspeed_kmh"] <= 0.1
    assert train["running_time_s"] <= 1.05 * train["baseline_running_time_s"]


@pytest.mark.parametrize("step", [0.1, 1, 5])
def test_a_limit_a_few_metres_long_and_a_far_one_that_binds_first(step):
    limits = [[0, 72], [2000, 20], [2003, 72], [5000, 68], [5050, 10], [5060, 72]]
    train = first(run({"length_m": 0}, {"speed_limits_kmh": limits}, controller="mpc", step_s=step))
    assert (train["status"], train["atp_interventions"]) == ("arrived", 0)
    assert train["overspeed_kmh"] <= 0.01


@pytest.mark.parametrize("kind", [mpcrail.Mpc, mpcrail.MpcCasadi, mpcrail.MpcPaper])
def test_a_failed_step_brakes_is_counted_and_does_not_poison_the_next(kind):
    class Glitching(kind):
        def force(self, observation):
            return super().force(
                replace(observation, speed_ms=nan) if observation.time_s == 40 else observation
            )

    result = run(track={"length_m": 1500}, controller=Glitching)
    assert result.trajectory.force_n[40] == approx(-50e3)
    assert result.trajectory.force_n[41] > 0
    assert (first(result)["status"], first(result)["solver_failures"]) == ("arrived", 1)
    assert first(result)["stop_error_m"] <= 0.3


def test_a_solve_that_returns_nan_does_not_poison_the_next():
    class Spoilt(mpcrail.Mpc):
        def force(self, observation):
            self._ato.setpoints["command"] *= nan if observation.time_s == 40 else 1
            return super().force(observation)

    result = run(controller=Spoilt)
    assert result.trajectory.force_n[40] == approx(-50e3)
    assert (first(result)["status"], first(result)["solver_failures"]) == ("arrived", 1)


def test_case_one_cannot_reach_the_top_speed():
    assert 220 < first(mpcrail.run(mpcrail.example("zhou-1")))["max_speed_kmh"] < 231


def test_case_two_holds_it():
    speeds = mpcrail.run(mpcrail.example("zhou-2")).trajectory.speed_ms * 3.6
    assert speeds.max() <= 350.1
    assert (speeds > 349.9).sum() > 120


def test_case_three_follows_at_braking_distance_plus_margin():
    result = mpcrail.run(mpcrail.example("zhou-3"))
    heads, speeds = column(result, "position_m"), column(result, "speed_ms")
    gap = heads.front - 200 - heads.back
    assert (gap >= speeds.back**2 / (2 * 0.5) + 5000).all()
    assert gap.iloc[-1] == approx(5000, abs=0.1)
    assert 300 < speeds.back.max() * 3.6 < 330
    assert speeds.back.loc[1000:1200].to_numpy() * 3.6 == approx(250, abs=1)
    assert list(result.trains.status) == ["arrived", "held"]
    assert result.trains.atp_interventions.sum() == 0


def test_case_four_both_reach_it():
    result = mpcrail.run(mpcrail.example("zhou-4"))
    assert list(result.trains.max_speed_kmh) == approx([350, 350], abs=0.1)


@pytest.mark.parametrize("step", [2, 2.5, 3, 4, 5])
def test_brakes_that_fade_with_speed_and_a_long_step(step):
    tram = {
        "mass_t": 50,
        "braking": {"friction_kn": 50, "regenerative_kn": 50, "regenerative_kw": 500},
    }
    stops = np.cumsum(np.arange(150, 750, 37)).tolist()
    train = first(run(tram, {"stops_m": stops}, controller="mpc", step_s=step))
    assert (train["missed_stops"], train["atp_interventions"]) == (0, 0)
    assert train["stop_error_m"] <= 0.1


@pytest.mark.parametrize("gradient", [-24, -28])
def test_brakes_that_barely_hold_a_descent(gradient):
    ore = {"mass_t": 3000, "traction": {"max_force_kn": 600}, "braking": {"friction_kn": 900}}
    train = first(
        mpcrail.run(scenario(ore, {"gradients_permil": [[0, gradient]]}), controller="mpc")
    )
    assert train["running_time_s"] <= 1.05 * train["baseline_running_time_s"]
    assert train["stop_error_m"] <= 0.1
