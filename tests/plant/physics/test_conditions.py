"""Tunnels, neutral sections, adhesion and wind: those who are told of them allow for them."""

import numpy as np
import pytest
from helpers import SAFE, G, case, changed, first, run, scenario
from pytest import approx

import mpcrail

NEUTRAL = {"neutral_sections_m": [[50, 250]]}
ELECTRIC = {
    "braking": {"friction_kn": 25, "regenerative_kn": 25},
    "efficiency": {"regenerative": 1},
}
DRIVERS = ["time-optimal", "mpc", "pid", "full-throttle"]
LATE = {"brake_delay_s": 1, "brake_lag_s": 1}


@pytest.mark.parametrize("track", [{}, {"tunnels": [], "adhesion": [[0, 1.0]]}])
def test_a_condition_without_effect_changes_nothing(track):
    given = case("train/null-tunnel").model_dump()
    plain = given | {"tracks": {"main": given["tracks"]["main"] | {"tunnels": []}}}
    given["tracks"]["main"] |= track
    found, expected = (first(mpcrail.run(mpcrail.Scenario(**keys))) for keys in (given, plain))
    assert found == expected
    figures = [found[key] for key in ("max_speed_kmh", "atp_interventions", "energy_kwh")]
    assert figures == approx([60.3, 1, 11.9], abs=0.05)


@pytest.mark.parametrize("controller", ["time-optimal", "full-throttle"])
def test_a_braking_curve_is_right_on_both_sides_of_a_portal(controller):
    result = mpcrail.run(case("train/tunnel-collision"), controller=controller, baseline=False)
    assert result.summary["safety"] == SAFE
    assert result.trains.final_position_m["runner"] == approx(2990, abs=0.01)


@pytest.mark.parametrize("controller", ["full-throttle", "mpc", "time-optimal"])
def test_atp_knows_where_the_mass_of_the_cars_is(controller):
    descent = case("train/heavy-head-on-descent").model_dump(exclude_unset=True)
    next(train for train in descent["trains"] if train["id"] == "t")["controller"] = controller
    result = mpcrail.run(mpcrail.Scenario(**descent), baseline=False)
    assert (result.summary["safety"], result.summary["margins"]["overrun_m"]) == (SAFE, 0)
    assert result.trains.final_position_m["t"] > 2980


@pytest.mark.parametrize("actual", [{}, LATE])
@pytest.mark.parametrize("gusts", [0, 15])
@pytest.mark.parametrize("controller", DRIVERS)
def test_atp_and_the_drivers_allow_for_a_tail_wind(controller, gusts, actual):
    wind = {"speed_kmh": -40, "gust_kmh": gusts}
    windy = changed(case("train/tail-wind-on-poor-rail", wind=wind), {"actual": actual})
    result = mpcrail.run(windy, controller=controller, baseline=False)
    assert result.ok
    assert result.summary["margins"]["overrun_m"] <= (2 if actual else 1e-9)


def test_a_plan_knows_the_tunnels():
    tunnelled = case("train/plan-ignores-tunnel")
    planned, ran = first(mpcrail.plan(tunnelled)), first(mpcrail.run(tunnelled))
    assert planned["energy_kwh"] == approx(ran["energy_kwh"], rel=0.02)
    assert abs(ran["delay_s"]) <= 1


@pytest.mark.parametrize("route", ["t", "-t"])
@pytest.mark.parametrize("controller", ["time-optimal", "full-throttle"])
def test_a_train_coasts_through_a_neutral_section(controller, route):
    track = NEUTRAL if route == "t" else {"neutral_sections_m": [[9750, 9950]]}
    rows = run(None, track, [{"route": [route]}], controller).trajectory
    assert list(rows.speed_ms[[10, 20, 30, 35]]) == approx([10, 10, 10, 15])
    assert list(rows.force_n[10:30]) == approx([0] * 20, abs=1e-3)


@pytest.mark.parametrize("actual", [{}, LATE])
@pytest.mark.parametrize("controller", DRIVERS)
def test_a_stop_in_a_neutral_section_has_only_the_friction_brake(controller, actual):
    track = {"neutral_sections_m": [[9500, 10_000]]}
    result = run(ELECTRIC, track, [{"actual": actual}], controller)
    rows = result.trajectory.query("position_m > 9500")
    assert result.ok and rows.force_n.min() >= -25e3 * (1 + 1e-9)
    assert (first(result)["atp_interventions"] == 0) == (controller != "full-throttle")
    if controller == "time-optimal":  # it gets back what it brakes electrically from 20 m/s
        assert first(result)["energy_kwh"] * 3.6e6 == approx(2e7 - 25e3 * (400 - 250))


def test_a_train_that_stops_in_a_neutral_section_is_stranded():
    train = first(run(None, NEUTRAL, [{"stops": [{"at_m": 200}]}]))
    assert train["status"] == "stalled" and "in a neutral section" in train["message"]


@pytest.mark.parametrize("actual", [{}, LATE])
@pytest.mark.parametrize("controller", DRIVERS)
def test_announced_adhesion_is_allowed_for_and_other_adhesion_is_not(controller, actual):
    def outcome(announced):
        track = {"adhesion": [[0, 0.3], [9000, 0.025]], "adhesion_announced": announced}
        return run(None, track, [{"actual": actual}], controller)

    assert outcome(True).ok and not outcome(False).ok
    if controller == "time-optimal":
        braking = 0.025 * G
        assert first(outcome(True))["running_time_s"] == approx(500 + 10 + 10 / braking)


@pytest.mark.parametrize("announced", [True, False])
def test_the_briefing_and_its_model_know_the_track_data(announced):
    track = {"tunnels": [{"from_m": 1000, "to_m": 2000, "drag_factor": 3}]}
    track |= {"neutral_sections_m": [[3000, 3200]], "adhesion_announced": announced}
    track |= {"adhesion": [[0, 1], [5000, 0.02]]}
    changes = ELECTRIC | {"resistance": {"c_ns2_per_m2": 10}}
    briefing = mpcrail.Simulation(scenario(changes, track)).briefing("a")
    places = np.array([500, 1050, 1500, 3100, 6000])
    grip = 0.02 * G * 1e5
    lows = [-5e4, -5e4, -5e4, -25e3, -grip if announced else -5e4]
    highs = [1e5, 1e5, 1e5, 0, grip if announced else 1e5]
    for model in (briefing, briefing.model):
        assert [model.resistance_n(x, 10.0) for x in places] == approx([1e3, 2e3, 3e3, 1e3, 1e3])
        limits = np.array([model.force_limits_n(x, 10.0) for x in places]).T
        assert limits == approx(np.array([lows, highs]))


@pytest.mark.parametrize("solver", ["interior-point", "ipopt"])
def test_a_plan_keeps_to_neutral_sections_and_announced_adhesion(solver):
    track = {"neutral_sections_m": [[100, 600]], "adhesion_announced": True}
    track |= {"adhesion": [[0, 1], [9000, 0.03]]}
    changes = {"resistance": {"a_n": 1000, "c_ns2_per_m2": 5}}
    timed = scenario(changes, track, [{"arrive": 620, "controller": "eco"}])
    plan = mpcrail.plan(timed, solver=solver)
    assert plan.ok and plan.profile.query("100 <= position_m < 599").force_n.max() <= 20
    assert plan.profile.query("position_m >= 9000").force_n.min() >= -0.03 * G * 1e5 * 1.01
    ran = first(mpcrail.run(timed))
    assert (ran["delay_s"], ran["atp_interventions"]) == (approx(0, abs=1), 0)
    assert ran["energy_kwh"] == approx(first(plan)["energy_kwh"], rel=0.02)
