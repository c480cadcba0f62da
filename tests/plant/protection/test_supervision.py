"""ETCS, the imperfect plant, virtual coupling and the monitor's margins."""

from math import exp

import numpy as np
import pytest
from helpers import SAFE, G, changed, column, events, first, line, run, scenario
from pytest import approx

import mpcrail

ERA_STOCK = {
    "length_m": 600,
    "braking": {"deceleration_ms2": 1, "emergency_ms2": 1, "build_up_s": 2.5},
}
ERA_TRACK = {
    "length_m": 7000,
    "speed_limits_kmh": [[0, 160]],
    "gradients_permil": [[0, 0], [4000, 2], [6000, -1], [6500, -2]],
}
ERA_ATP = {"system": "etcs", "speed_error": False, "service_brake": False}
ETCS_STOCK = {
    "rotating_mass_factor": 1.1,
    "traction": {"max_force_kn": 100, "cut_off_s": 1},
    "braking": {
        "deceleration_ms2": 0.5,
        "emergency_ms2": [[0, 1.2], [54, 0.9]],
        "build_up_s": 3,
        "service_build_up_s": 2,
        "k_dry": 0.8,
        "k_wet": 0.9,
    },
}
ETCS = {"system": "etcs"}
LAGGING = {"traction_delay_s": 0.4, "traction_lag_s": 0.6, "brake_delay_s": 1.0, "brake_lag_s": 1.2}
ROUGH = LAGGING | {
    "speed_noise_kmh": 0.5,
    "odometry_error_percent": 2,
    "radio_delay_s": 2,
    "radio_loss": 0.2,
}
HILLY = {
    "speed_limits_kmh": [[0, 100], [3000, 50], [3800, 120], [9000, 40]],
    "gradients_permil": [[0, 5], [2500, -12], [6000, 8]],
    "stops_m": [5500],
}


@pytest.mark.parametrize(
    ("speed", "distances"),
    [(80, (251.756, 307.312, 351.756, 396.201)), (160, (1002.073, 1113.184, 1202.073, 1290.962))],
)
def test_the_era_tool(speed, distances):
    found = mpcrail.curves(scenario(ERA_STOCK, ERA_TRACK, atp=ERA_ATP), speed).summary
    assert [found[f"{key}_m"] for key in ("ebd", "ebi", "warning", "permitted")] == approx(
        distances, abs=0.04
    )


def test_every_term_of_the_curves():
    found = mpcrail.curves(
        scenario(ETCS_STOCK, {"gradients_permil": [[0, -10]]}, atp=ETCS), 90
    ).summary
    low, high = (0.72 * rate - 9.81 * 10 / 1100 for rate in (1.2, 0.9))
    top = 25 + (2 + 10 * 60 / 470) / 3.6
    assert found["ebd_m"] == approx(225 / 2 / low + (625 - 225) / 2 / high)
    assert found["ebi_m"] == approx(225 / 2 / low + (top**2 - 225) / 2 / high + 3 * top)
    assert found["sbi_m"] == approx(625 / 2 / (0.5 - 9.81 * 10 / 1100) + 2 * 25)
    assert found["indication_m"] == approx(found["sbi_m"] + (4 + 5 + 4) * 25)


@pytest.mark.parametrize("controller", ["time-optimal", "mpc"])
@pytest.mark.parametrize(
    ("stock", "track", "atp"),
    [(ERA_STOCK, ERA_TRACK, ERA_ATP), (ETCS_STOCK, HILLY, ETCS), ({}, HILLY, ETCS)],
)
def test_drivers_stay_under_the_permitted_curve(controller, stock, track, atp):
    case = scenario(stock, track, atp=atp)
    result = mpcrail.run(case, controller=controller, baseline=False)
    assert (first(result)["status"], first(result)["atp_interventions"]) == ("arrived", 0)
    assert first(result)["stop_error_m"] <= 0.1
    end = case.tracks["t"].length_m
    rows = result.trajectory.query("speed_ms > 15 / 3.6").tail(120).iloc[::6]
    spare = [
        end - r.position_m - mpcrail.curves(case, r.speed_ms * 3.6).summary["permitted_m"]
        for r in rows.itertuples()
    ]
    assert -1e-3 <= min(spare) < (30 if controller == "mpc" else 25)  # it keeps 5 % in hand


@pytest.mark.parametrize("service_brake", [True, False])
def test_etcs_intervenes_at_the_ceiling_and_before_the_end(service_brake):
    result = run(
        ETCS_STOCK, controller="full-throttle", atp=ETCS | {"service_brake": service_brake}
    )
    trip = events(result, "atp-intervention").iloc[0]
    assert trip.detail == ("service brake" if service_brake else "emergency brake")
    assert trip.speed_ms * 3.6 == approx(72 + 5.5 + 0.45, abs=0.45)
    assert (first(result)["status"], result.summary["safety"]) == ("arrived", SAFE)
    assert first(result)["final_position_m"] <= 10_000


def test_delay_and_lag_follow_their_closed_form():
    actual = {"actual": {"traction_delay_s": 1.5, "traction_lag_s": 2}}
    speeds = run(trains=[actual], controller="full-throttle").trajectory.speed_ms
    assert speeds[1] == 0
    assert speeds[8] == approx(6.5 - 2 * (1 - exp(-6.5 / 2)))


def test_adhesion_and_lost_shares_limit_the_force():
    faults = [{"kind": "traction-loss", "at_s": 5, "duration_s": 3, "share": 0.4}]
    forces = run(
        track={"adhesion": [[0, 1], [60, 0.02]]}, trains=[{"faults": faults}]
    ).trajectory.force_n
    assert list(forces[[4, 5, 7, 8, 15]]) == approx([1e5, 6e4, 6e4, 1e5, 0.02 * G * 1e5])


@pytest.mark.parametrize("actual", [LAGGING, ROUGH, ROUGH | {"mass_factor": 1.2}])
@pytest.mark.parametrize("atp", [{}, ETCS, {"adhesion": 0.04, "brake_share": 0.8}])
@pytest.mark.parametrize("step", [0.5, 1])
def test_the_mpc_allows_for_what_it_is_told(actual, atp, step):
    train = first(run(ETCS_STOCK, HILLY, [{"actual": actual}], "mpc", atp=atp, step_s=step))
    assert (train["status"], train["missed_stops"], train["atp_interventions"]) == ("arrived", 0, 0)
    assert train["stop_error_m"] <= 0.5
    assert train["overspeed_kmh"] <= 1


def test_sensors_stay_within_their_bounds_and_follow_the_seed():
    def errors(seed):
        seen = []
        result = run(
            trains=[{"actual": ROUGH}],
            controller=lambda o: seen.append((o.position_m, o.speed_ms)) or 3e4,
            seed=seed,
        )
        return np.array(seen[:200]) - result.trajectory[["position_m", "speed_ms"]][:200].to_numpy()

    position, speed = np.abs(errors(1)).max(axis=0)
    assert 0 < position <= 20
    assert 0.4 < speed * 3.6 <= 0.5
    assert (errors(1) == errors(1)).all()
    assert (errors(1) != errors(2)).any()


def test_in_a_radio_outage_the_authority_goes_stale():
    faults = [{"kind": "radio-outage", "at_s": 200, "duration_s": 4000}]
    result = run(
        trains=[{"start_m": 1000}, {"faults": faults}], signalling={"system": "moving-block"}
    )
    heads = column(result, "position_m")
    assert heads.b[4000] == approx(heads.a[199] - 100)
    assert result.ok


def test_controller_faults():
    faults = [
        {"kind": "missed-deadline", "at_s": 10, "duration_s": 5},
        {"kind": "controller-error", "at_s": 50, "duration_s": 2},
    ]
    result = run(trains=[{"faults": faults}], controller=lambda o: 1000 * o.time_s + 1)
    assert list(result.trajectory.force_n[[9, 14, 15]]) == approx([9001, 9001, 15_001])
    assert result.trajectory.force_n[51] == approx(-5e4)
    assert (first(result)["solver_failures"], result.ok) == (7, True)


PAIR = [{"start_m": 400}, {}]
COUPLED = {"system": "virtual-coupling", "margin_m": 20, "leader_braking_ms2": 1.2}


@pytest.mark.parametrize("controller", ["time-optimal", "mpc", "full-throttle"])
@pytest.mark.parametrize(("fault", "crashes"), [("emergency-brake", 0), ("stop-dead", 1)])
def test_virtual_coupling_is_safe_only_within_its_assumption(controller, fault, crashes):
    trains = [PAIR[0] | {"faults": [{"kind": fault, "at_s": 200}]}, {"controller": controller}]
    result = run(ETCS_STOCK, trains=trains, signalling=COUPLED)
    assert result.summary["safety"]["collisions"] == crashes
    assert result.summary["margins"]["least_braking_reserve_m"] < 0
    assert (result.summary["margins"]["impact_speed_kmh"] > 20) == bool(crashes)


def test_adhesion_below_the_assumption_crashes():
    trains = [{"start_m": 5000, "end_m": 5000, "at_end": "stay"}, {"controller": "full-throttle"}]
    keys = {
        "signalling": {"system": "moving-block", "margin_m": 10},
        "atp": ETCS | {"adhesion": 0.04},
    }
    assert run(ETCS_STOCK, {"adhesion": [[0, 0.04]]}, trains, **keys).summary["safety"] == SAFE
    assert (
        run(ETCS_STOCK, {"adhesion": [[0, 0.02]]}, trains, **keys).summary["safety"]["collisions"]
        == 1
    )


def test_margins_between_steps_and_across_tracks():
    """The follower closes at 10 m/s and brakes at 0.5 m/s2: the gap is least at 20 s."""
    trains = [
        {"start_m": 900, "start_speed_kmh": 36, "max_speed_kmh": 36},
        {"start_m": 390, "start_speed_kmh": 72, "controller": lambda _: -5e4},
    ]
    keys = {
        "signalling": {"system": "moving-block"},
        "atp": {"system": "none"},
        "step_s": 8,
        "max_time_s": 40,
    }
    margins = run(trains=trains, **keys).summary["margins"]
    assert margins["least_gap_m"] == approx(410 - 100)
    assert margins["least_time_to_collision_s"] == approx((410 - 80 + 16) / 6)
    trains = [
        {"route": ["u"], "start_m": 500, "end_m": 500, "at_end": "stay"},
        {"route": ["t", "u"]},
    ]
    assert run(trains=trains, tracks={"u": line(900)}).summary["margins"]["least_gap_m"] == approx(
        400
    )


def test_the_impact_speed_is_that_at_contact():
    trains = [{"start_m": 300, "end_m": 300, "at_end": "stay"}, {"controller": "full-throttle"}]
    result = run(
        trains=trains, signalling={"system": "moving-block"}, atp={"system": "none"}, step_s=3
    )
    assert result.summary["margins"]["impact_speed_kmh"] == approx(72, abs=0.3)


def test_a_platoon_damps_a_disturbance():
    result = mpcrail.run(changed(mpcrail.example("platoon")), baseline=False)
    dips = column(result, "speed_ms").loc[200:500].min()
    assert result.ok
    assert dips.is_monotonic_increasing


DIP = {"gradients_permil": [[0, 0], [500, -40], [800, 0]]}
ETCS = {"system": "etcs"}


@pytest.mark.parametrize("track", [{}, DIP])
def test_the_default_emergency_rate_is_the_service_rate(track):
    found = mpcrail.curves(scenario(track=track, atp=ETCS), 72).summary
    assert found["ebd_m"] == approx(20**2 / (2 * 0.5), abs=0.01)


@pytest.mark.parametrize("controller", ["time-optimal", "mpc"])
def test_under_etcs_a_descent_slows_only_the_braking_that_is_on_it(controller):
    late = {"gradients_permil": [[0, 0], [9500, -40], [9800, 0]]}
    level, early, late = (
        first(run(track=track, controller=controller, atp=ETCS)) for track in ({}, DIP, late)
    )
    assert early["running_time_s"] == approx(level["running_time_s"], abs=1)
    assert late["running_time_s"] > level["running_time_s"] + 10
    assert late["atp_interventions"] == 0


def test_etcs_takes_the_acceleration_as_measured_not_from_the_lowest_gradient():
    track = {
        "gradients_permil": [[0, 0], [2250, -35], [5100, 25]],
        "speed_limits_kmh": [[0, 160], [5500, 120]],
    }
    stock = {"length_m": 400, "braking": {"deceleration_ms2": 0.8, "build_up_s": 3}}
    stock["traction"] = {"max_force_kn": 100, "max_power_kw": 2000}
    result = run(stock, track, [{"start_m": 4230}], "mpc", atp=ETCS)
    assert first(result)["atp_interventions"] == 0


@pytest.mark.parametrize("gradient", [-10, -30])
def test_the_emergency_brake_is_no_weaker_than_the_service_brake(gradient):
    faults = [{"kind": "emergency-brake", "at_s": 200}]
    result = run(track={"gradients_permil": [[0, gradient]]}, trains=[{"faults": faults}])
    assert first(result)["status"] == "failed"
    assert first(result)["final_position_m"] == approx(
        column(result, "position_m").a[200] + 400, abs=0.01
    )


def test_a_train_in_emergency_that_slides_past_its_end_has_failed():
    train = {"faults": [{"kind": "emergency-brake", "at_s": 470}]}
    result = run(track={"adhesion": [[0, 0.3], [9000, 0.02]]}, trains=[train])
    assert (first(result)["status"], result.ok) == ("failed", False)
    assert first(result)["final_position_m"] == approx(9200 + 20**2 / (2 * 0.02 * G), abs=1)


@pytest.mark.parametrize("controller", ["time-optimal", "mpc"])
def test_a_train_waits_for_traction_that_comes_back(controller):
    sound, late, lost = (
        first(run(trains=[{"faults": faults}], controller=controller))
        for faults in (
            [],
            [{"kind": "traction-loss", "at_s": 0, "duration_s": 30}],
            [{"kind": "traction-loss", "at_s": 0}],
        )
    )
    assert late["arrival_s"] == approx(sound["arrival_s"] + 30, abs=3)
    assert lost["status"] == "stalled"
