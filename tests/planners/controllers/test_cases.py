"""The MPCs on inputs that simpler designs get wrong, and on seeded metros and freight trains."""

from dataclasses import replace

import least_energy
import numpy as np
import pytest
import real_trains
from helpers import ROOT, case, column, first, run
from pytest import approx

import mpcrail


def drive(name, **keys):
    result = mpcrail.run(case(f"control/{name}", **keys), baseline=False)
    assert result.ok
    assert result.trains.atp_interventions.sum() == result.trains.solver_failures.sum() == 0
    return result


def test_a_freight_train_does_not_hunt():
    result = drive("freight-hunting")
    steady = result.trajectory.query("5000 < position_m < 5700").force_n
    assert steady.max() - steady.min() < 60e3
    assert first(result)["energy_kwh"] <= 309
    assert first(result)["stop_error_m"] <= 0.13


def test_eco_stops_a_lagging_train_exactly():
    assert first(drive("eco-stop"))["stop_error_m"] <= 0.1


def test_a_late_hop_ends_at_rest_without_creeping():
    result = drive("mpc-late-hop")
    assert first(result)["arrival_s"] == approx(63, abs=0.5)
    assert (np.diff(result.trajectory.query("position_m > 600").speed_ms) <= 0).all()


def test_eco_pulls_at_most_once_in_a_tunnel():
    pulls = drive("eco-tunnel-chatter").trajectory.query("7000 < position_m < 10500").force_n > 1e3
    assert np.count_nonzero(np.diff(np.r_[False, pulls].astype(int)) == 1) <= 1


def test_eco_wastes_no_energy_on_a_time_that_it_cannot_keep():
    follower = drive("eco-late-follower").trains.loc["f"]
    assert (follower.arrival_s, follower.energy_kwh) == (approx(582, abs=1), approx(21, abs=2))


@pytest.mark.parametrize("time_gap", [0, 1, 3])
def test_a_platoon_brakes_into_a_station_without_pulling_again(time_gap):
    keys = case("control/platoon-reaccelerates").model_dump()
    for train in keys["trains"][1:]:
        train["spacing"]["time_gap_s"] = time_gap
    result = drive("platoon-reaccelerates", trains=keys["trains"])
    speeds = column(result, "speed_ms")
    assert (speeds[speeds.t0.diff().lt(-0.5).idxmax() + 2 :].diff().max() <= 0).all()
    assert result.trains.stop_error_m.max() <= 0.1


@pytest.mark.parametrize("time_gap", [12, 15, 30])
def test_nor_does_a_follower_with_a_long_time_gap(time_gap):
    trains = case("control/long-time-gap").model_dump()["trains"]
    trains[1]["spacing"]["time_gap_s"] = time_gap
    run_in = drive("long-time-gap", trains=trains).trajectory.query("train == 't1'")
    speeds = run_in.query("3300 < position_m < 4299").speed_ms.to_numpy()
    assert (np.diff(speeds[speeds.argmax() :]) <= 0.01).all()


def test_an_old_but_exact_speed_does_not_set_the_filter_swinging():
    train = first(drive("old-exact-speed"))
    assert (train["missed_stops"], train["atp_interventions"]) == (0, 0)
    assert train["stop_error_m"] <= 0.3


def test_a_plan_allows_for_the_long_flare_of_a_coupler_limit():
    assert first(drive("coupler-limit-late"))["delay_s"] == approx(0, abs=2)


@pytest.mark.parametrize("iterations", [1, 3])
def test_few_iterations_still_make_the_stops(iterations):
    controller = {"name": "mpc", "iterations": iterations}
    train = first(mpcrail.run("suite-lagging", controller=controller, baseline=False))
    assert (train["status"], train["missed_stops"], train["solver_failures"]) == ("arrived", 0, 0)


def test_pid_makes_its_stops_with_a_heavy_train():
    train = first(mpcrail.run("regional", controller="pid", baseline=False))
    assert (train["missed_stops"], train["atp_interventions"]) == (0, 0)


@pytest.mark.parametrize("spoilt", ["low force", "last command", "old speed"])
@pytest.mark.parametrize("seed", range(3))
def test_a_spoilt_sensor_spoils_no_stop(seed, spoilt):
    class Spoilt(mpcrail.Mpc):
        last = 0.0

        def force(self, seen):
            forces = {"low force": 0.95 * seen.force_n, "last command": self.last}
            self.last = super().force(replace(seen, force_n=forces.get(spoilt, seen.force_n)))
            return self.last

    keys = least_energy.hop(seed)
    actual = real_trains.TOLD | {"speed_noise_kmh": 0.3}
    if spoilt == "old speed":
        actual |= {"speed_delay_s": 0.3, "told": {"speed_delay_s": 0}}
    keys["trains"][0] |= {"actual": actual, "arrive": round(1.05 * keys["trains"][0]["arrive"])}
    train = least_energy.driven(keys, Spoilt)
    assert (train["atp_interventions"], train["delay_s"]) == (0, approx(0, abs=1))
    assert train["stop_error_m"] <= 0.3


@pytest.mark.parametrize("seed", range(6))
def test_metros_with_notches_and_no_force_sensor(seed):
    for figures in real_trains.judge_metro(seed):
        assert (figures.finished, figures.trips) == (True, 0)
        assert figures.stop_m <= 0.3
        assert figures.off_s <= 1


def test_the_study_of_metro_stops(tmp_path):
    study = (ROOT / "mpcrail/examples/studies/metro-stops.yaml").read_text()
    (tmp_path / "fewer.yaml").write_text(study.replace("runs: 10000", "runs: 100"))
    runs = mpcrail.study(tmp_path / "fewer.yaml", out=tmp_path / "out", workers=1).runs
    assert (set(runs.outcome), len(runs), runs.atp_interventions.sum()) == ({"ok"}, 100, 0)
    assert runs.stop_error_m.max() <= 0.3


@pytest.mark.parametrize("seeds", [range(25), range(25, 50)], ids=str)
def test_freight_trains_of_cars_are_seldom_tripped(seeds):
    rows = [real_trains.judge_freight(seed) for seed in seeds]
    assert all(row.finished and row.stop_m <= 1 for row in rows)
    assert sum(row.trips > 0 for row in rows) <= 1


@pytest.mark.parametrize("limit", [300, 400, 600])
def test_it_heeds_a_couplers_limit(limit):
    def peak(limit):
        stock = case("control/freight-hunting").model_dump(exclude_defaults=True)["stock"]["s"]
        stock = {key: stock[key] for key in stock.keys() - {"mass_t", "length_m"}}
        stock["cars"], stock["braking"]["regenerative_kn"] = stock["cars"][:2], 400
        stock["coupler"]["limit_kn"] = limit
        train = first(drive("freight-hunting", stock={"s": stock}))
        return max(train["max_tension_kn"], train["max_compression_kn"])

    assert peak(None) > limit > peak(limit) > limit / 2


@pytest.mark.parametrize(
    ("stock", "actual", "step"),
    [
        ({"notches": {"traction": 2, "braking": 3}}, {}, 0.1),
        ({"notches": {"traction": 5, "braking": 5, "hold_s": 2}}, {"brake_lag_s": 1}, 1),
        ({"changeover_s": 4}, {"force_sensor": False}, 0.5),
        ({}, {"force_sensor": False, "brake_lag_s": 2}, 1),
        ({}, {"speed_step_kmh": 2, "brake_delay_s": 0.5}, 0.5),
    ],
    ids=str,
)
def test_coarse_controls_and_sensors(stock, actual, step):
    train = {"actual": actual, "stops": [{"at_m": 900}]}
    result = run(stock, {"length_m": 2000}, [train], "mpc", step_s=step, max_time_s=600)
    assert (result.finished, first(result)["atp_interventions"]) == (True, 0)
    assert first(result)["stop_error_m"] <= 0.6


@pytest.mark.parametrize("horizon", [3, 100, 300])
def test_any_horizon_drives_a_lagging_train(horizon):
    controller = {"name": "mpc", "horizon": horizon, "log": True}
    result = mpcrail.run("suite-lagging", controller=controller, baseline=False)
    assert len(result.log.commands_n.dropna().iloc[0]) == horizon
    assert (first(result)["atp_interventions"], first(result)["solver_failures"]) == (0, 0)
    assert first(result)["stop_error_m"] <= 0.1


def test_a_moving_train_always_has_its_problem_solved():
    result = mpcrail.run("regional", controller={"name": "mpc", "log": True}, baseline=False)
    assert result.log.query("estimated_speed_ms > 0").iterations.min() >= 1


def test_eco_plans_seldom():
    controller = mpcrail.Eco()
    result = mpcrail.run("suite-regional", controller=controller, baseline=False)
    assert 0 < controller.plans < len(result.trajectory) / 50


@pytest.mark.parametrize(("family", "excess"), [("alone", 0.02), ("hop", 0.04)])
@pytest.mark.parametrize("seed", range(4))
def test_eco_is_near_an_optimum_found_apart(seed, family, excess):
    best, eco, _ = least_energy.measure(getattr(least_energy, family)(seed))
    assert (eco["energy_kwh"], eco["delay_s"]) == (approx(best, rel=excess), approx(0, abs=1))


def test_feed_forward_asks_for_no_impossible_force_when_it_overruns():
    train = first(mpcrail.run("suite-lagging", controller="feed-forward", baseline=False))
    assert (train["missed_stops"] > 0, train["solver_failures"]) == (True, 0)
