"""ETCS against SUBSET-026, 3.13, and the lambda model against ERA's tool."""

import json

import pytest
from helpers import CASES, SAFE, changed, data, events, first, line, run, scenario
from pytest import approx

import mpcrail

NO_SERVICE_BRAKE = CASES / "protection/etcs-no-service-brake.yaml"
EXACT = {"system": "etcs", "speed_error": False}


def lambda_train(percentage=100, position="freight-p", length=700, **more):
    braking = {"brake_percentage": percentage, "brake_position": position}
    return {"length_m": length, "max_speed_kmh": 160, "braking": braking} | more


@pytest.mark.parametrize("number", range(3))
def test_the_lambda_workbooks(number):
    case = json.loads(data("era-lambda-cases.json").read_text())["cases"][number]
    stock = lambda_train(case["brake_percentage"], case["brake_position"], case["length_m"])
    stock["traction"] = {"max_force_kn": 100, "cut_off_s": case["traction_cut_off_s"]}
    atp = EXACT | {key: case[key] for key in ("kv_int", "kr_int", "kt_int", "service_brake")}
    atp["traction_cut_off"] = case["traction_cut_off_interface"]
    track = {"length_m": case["target_m"], "gradients_permil": case["gradients_permil"]}
    for row in case["expected"]:
        found = mpcrail.curves(scenario(stock, track, atp=atp), row["speed_kmh"]).summary
        assert found == approx({key: row[key] for key in found}, abs=0.5)


@pytest.mark.parametrize(
    ("position", "length", "emergency_s", "service_s"),
    [
        ("passenger-p", 200, 5.02, 6.4),
        ("freight-p", 200, 5.02, 8.54),
        ("freight-g", 200, 12.2, 14.08),
        ("freight-p", 1200, 23.12, 40.26),
        ("freight-g", 1200, 23.12, 40.26),
    ],
)
def test_lambda_times_and_national_values(position, length, emergency_s, service_s):
    atp = EXACT | {"kv_int": [[0, 0.8], [36, 0.6]], "kr_int": [[0, 0.9], [1000, 0.5]]}
    found = mpcrail.curves(scenario(lambda_train(60, position, length), atp=atp), 72).summary
    safe = 0.526 * (0.9 if length < 1000 else 0.5)
    assert found["ebd_m"] == approx((100 / 0.8 + 300 / 0.6) / 2 / safe)
    assert found["ebi_m"] - found["ebd_m"] == approx(1.1 * emergency_s * 20)
    assert found["sbi1_m"] == approx(400 / 2 / 0.526 + service_s * 20)


def test_a_lambda_trains_brake_fades_with_speed_and_feels_the_gradient():
    track = {"speed_limits_kmh": [[0, 160]], "gradients_permil": [[0, -10]]}
    rows = run(lambda_train(), track).trajectory
    rates = -rows.speed_ms.diff().shift(-1)[rows.force_n < -6e4]
    assert rates[rows.speed_ms.between(10, 30)].to_numpy() == approx(0.826 - 0.098, abs=2e-3)
    assert rates[rows.speed_ms.between(35, 41)].to_numpy() == approx(0.617 - 0.098, abs=2e-3)


@pytest.mark.parametrize("atp", [{}, {"system": "etcs"}])
@pytest.mark.parametrize("controller", ["time-optimal", "mpc", "pid"])
def test_a_lambda_train_can_be_driven(controller, atp):
    track = {"speed_limits_kmh": [[0, 160], [6000, 60]], "stops_m": [8000]}
    result = run(lambda_train(), track, controller=controller, atp=atp)
    assert (result.ok, first(result)["atp_interventions"]) == (True, 0)


@pytest.mark.parametrize(
    ("stock", "message"),
    [
        (lambda_train(20), "brake_percentage"),
        (lambda_train(position=None), "go together"),
        (lambda_train(position="passenger-p", length=950), "up to 900 m"),
        (lambda_train(max_speed_kmh=230), "up to 200 km/h"),
        ({"braking": lambda_train()["braking"] | {"k_dry": 0.8}}, "k_dry has no meaning"),
        ({"braking": {"deceleration_ms2": 1, "k_dry": [[0, 1.2]]}}, "k_dry.*at most 1"),
        ({"braking": {"deceleration_ms2": 1, "k_wet": [[9, 1], [0, 1]]}}, "k_wet.*ascending"),
        ({"braking": {"deceleration_ms2": 1, "k_wet": "wet"}}, "k_wet"),
    ],
)
def test_brake_data_that_do_not_hold_are_refused(stock, message):
    with pytest.raises(mpcrail.InputError, match=message):
        scenario(stock)


def test_the_service_curve_counts_without_a_service_brake():
    found = mpcrail.curves(NO_SERVICE_BRAKE, 160).summary
    assert (found["sbi_m"], found["permitted_m"]) == approx((1975, 2153), abs=0.5)
    assert found["indication_m"] - found["permitted_m"] == approx((5 + 4) * 160 / 3.6)


def holding(kmh):
    return lambda seen: (
        2000 + seen.speed_ms * (27 + 7.2 * seen.speed_ms) + 5e5 * (kmh / 3.6 - seen.speed_ms)
    )


def test_the_emergency_brake_stands_in_at_sbi_and_is_released_like_the_service_brake():
    track = {"length_m": 12_000, "speed_limits_kmh": [[0, 100]]}
    case = changed(mpcrail.load(NO_SERVICE_BRAKE), tracks={"main": track}, step_s=0.25)
    result = mpcrail.run(case, controller=holding(106.5), baseline=False)
    trip, again = events(result, "atp-intervention").iloc[:2].itertuples()
    assert (trip.detail, trip.speed_ms * 3.6) == (
        "emergency brake",
        approx(105.8, abs=0.3),
    )  # in a cycle
    speeds = result.trajectory.set_index("time_s").speed_ms[trip.time_s : again.time_s]
    assert 99 < speeds.min() * 3.6 <= 100


@pytest.mark.parametrize(("gradient", "trips_at"), [(0, 5936), (-10, 8000 - 89 - 2446)])
def test_the_service_curve_ends_at_the_end_of_authority(gradient, trips_at):
    keys = mpcrail.load(NO_SERVICE_BRAKE).model_dump()
    keys["tracks"]["main"] |= {"signals_m": [8000], "gradients_permil": [[0, gradient]]}
    standing = {"id": "b", "start_m": 9000, "end_m": 9000, "at_end": "stay"}
    driver = holding(160 - 0.353 * (gradient < 0) * 0.96)
    (train,) = keys["trains"]
    keys["trains"] = [train | {"controller": driver, "start_speed_kmh": 160}, train | standing]
    result = mpcrail.run(
        mpcrail.Scenario(**keys | {"atp": EXACT, "signalling": {"overlap_m": 300}}), baseline=False
    )
    trips = events(result, "atp-intervention")
    assert trips.position_m.iloc[0] == approx(trips_at + 6, abs=7)  # within a cycle
    assert set(trips.detail[trips.speed_ms > 5]) == {"service brake"}  # until the release speed


@pytest.mark.parametrize("controller", ["mpc", "pid"])
def test_no_trip_below_a_targets_speed(controller):
    result = mpcrail.run(CASES / "protection/etcs-trips-under-target.yaml", controller=controller)
    assert (result.ok, first(result)["atp_interventions"]) == (True, 0)


def test_traction_is_cut_off_at_the_warning_of_a_target_only():
    stock = {"traction": {"max_force_kn": 10, "cut_off_s": 3}}
    atp = EXACT | {"traction_cut_off": True}
    result = run(stock, line(1500), controller="full-throttle", atp=atp)
    cut, trip = (events(result, kind).iloc[0] for kind in ("traction-cut-off", "atp-intervention"))
    assert 1500 - cut.position_m == approx(cut.speed_ms**2 + cut.speed_ms * 3, abs=6)
    assert trip.speed_ms == approx(cut.speed_ms)
    assert result.summary["safety"] == SAFE
    ceiling = run(stock, controller="full-throttle", atp=atp, max_time_s=250)
    assert (
        list(events(ceiling, "traction-cut-off", "atp-intervention").event)
        == ["atp-intervention"] * first(ceiling)["atp_interventions"]
        != []
    )


def test_a_strong_train_with_slow_brakes_is_counted_as_overspeeding():
    stock = {
        "traction": {"max_force_kn": 100, "cut_off_s": 2},
        "braking": {"deceleration_ms2": 1, "build_up_s": 4},
    }
    slow = {"actual": {"brake_delay_s": 3, "traction_delay_s": 2}}
    result = run(stock, trains=[slow], controller="full-throttle", atp={"system": "etcs"})
    assert first(result)["overspeed_kmh"] > 7.5
    assert result.summary["safety"]["overspeeds"] > 0
