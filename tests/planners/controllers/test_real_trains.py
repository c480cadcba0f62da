"""The MPC with lags and noise, told of or not."""

from random import Random

import numpy as np
import pytest
from helpers import CASES, changed, data, data_files, first, run
from pytest import approx
from random_railways.driving import judge

import mpcrail

MOST = {"traction_delay_s": 1, "traction_lag_s": 3, "brake_delay_s": 1, "brake_lag_s": 3}
METRO = mpcrail.example("suite-metro")


def drive(name, within=0.3, **keys):
    result = mpcrail.run(
        changed(mpcrail.load(CASES / f"control/{name}.yaml"), **keys), baseline=False
    )
    assert result.ok
    assert result.trains.atp_interventions.sum() == result.trains.solver_failures.sum() == 0
    assert result.trains.stop_error_m.max() <= within
    return result


def test_a_brake_lag_costs_little_time():
    assert 69 < first(drive("brake-lag"))["running_time_s"] < 72


def test_noise_does_not_spoil_the_mass():
    assert first(drive("freight-noise"))["running_time_s"] == approx(1660, abs=12)


def test_noise_does_not_reach_the_motors():
    result = drive("noise-chatter")
    forces = result.trajectory.force_n
    assert first(result)["energy_kwh"] == approx(60, abs=1)
    assert first(result)["jerk_ms3"] <= 1
    assert np.count_nonzero(np.diff(np.sign(forces[forces.abs() > 1]))) <= 9


@pytest.mark.parametrize(
    "name", ["weight-force", "needless-emergency", "etcs-needless-intervention", "missed-stop"]
)
def test_no_trip_and_no_failed_solve(name):
    assert drive(name).finished


@pytest.mark.parametrize("seed", range(10))
def test_it_does_not_stick_short_of_its_end(seed):
    assert first(drive("mpc-stuck-short-of-end", 2, seed=seed))["running_time_s"] < 150


@pytest.mark.parametrize("line", data_files("ttobench/tracks/C*", "railtoolkit/paths/s*"))
def test_near_a_bound_on_the_optimum(line):
    """The bound keeps no brake in hand, and a metro line pays for that at each of its stops."""
    case = mpcrail.single_train(data(line), data("ttobench/trains/CH_Stadler_FLIRT_TPF.json"))
    result = mpcrail.run(changed(case, {"actual": MOST | {"speed_noise_kmh": 0.5}}))
    train = first(result)
    assert train["running_time_s"] <= 1.035 * (train["baseline_running_time_s"] + 1)
    assert (train["atp_interventions"], train["missed_stops"]) == (0, 0)
    assert (train["stop_error_m"] <= 0.3, train["jerk_ms3"] <= 1) == (True, True)


@pytest.mark.parametrize("step", [0.2, 1])
@pytest.mark.parametrize("seed", range(8))
def test_lags_and_noise_that_it_was_not_told_of(seed, step):
    dice = Random(seed)
    actual = {key: dice.random() * most / 2 for key, most in MOST.items()}
    actual |= {"speed_noise_kmh": dice.random() / 2, "mass_factor": dice.uniform(0.9, 1.1)}
    case = changed(METRO, {"actual": actual | {"disclosed": False}}, step_s=step, seed=seed)
    train = first(mpcrail.run(case, baseline=False))
    assert (train["status"], train["missed_stops"]) == ("arrived", 0)
    assert train["stop_error_m"] <= 0.5
    assert abs(train["delay_s"]) <= 2


@pytest.mark.parametrize("told", [0.5, 3])
def test_it_can_be_told_another_lag_than_the_train_has(told):
    case = changed(METRO, {"actual": {"brake_lag_s": 1.5, "told": {"brake_lag_s": told}}})
    assert mpcrail.Simulation(case).briefing("metro").response_s == told
    assert mpcrail.run(case, baseline=False).ok


@pytest.mark.parametrize(
    ("told", "message"),
    [({"brake_lag": 1}, "did you mean 'brake_lag_s'"), ({"radio_loss": 2}, "radio_loss")],
)
def test_what_cannot_be_told(told, message):
    with pytest.raises(mpcrail.InputError, match=f"told.*{message}"):
        changed(METRO, {"actual": {"told": told}})


def test_the_mpc_matters_only_where_forces_come_late():
    def stop_error(controller, actual):
        case = changed(METRO, {"actual": actual, "end_m": 2200, "arrive": None})
        train = first(mpcrail.run(case, controller=controller, baseline=False))
        return np.inf if train["missed_stops"] else train["stop_error_m"]

    assert stop_error("feed-forward", {}) <= 0.03
    assert stop_error("mpc", MOST) <= 0.3 < stop_error("feed-forward", MOST)


def test_a_controller_is_told_of_atp_and_of_every_restriction():
    seen = []
    limits = [
        {"track": "t", "speed_kmh": v, "from_m": at, "to_m": at + 50, "from_s": 1}
        for at, v in ((900, 60), (1000, 30))
    ]
    run(controller=lambda o: seen.append(o) or 1e5, temporary_limits=limits, max_time_s=60)
    assert [o.overridden for o in seen[:25]] == [False] * 21 + [True] * 4
    assert np.array(seen[30].restrictions) == approx(np.array([[900, 60 / 3.6], [1000, 30 / 3.6]]))


@pytest.mark.parametrize("seeds", [range(n, n + 40) for n in range(0, 160, 40)], ids=str)
def test_on_random_railways_it_arrives_and_is_seldom_tripped(seeds):
    verdicts = [judge(seed) for seed in seeds]
    assert [v for v in verdicts if not v.finished] == []
    assert sum(v.tripped for v in verdicts) <= 1


@pytest.mark.parametrize("seed", [285, 709, 904, 943])
def test_starts_limits_and_lost_traction_do_not_mislead_it_into_missing_a_stop(seed):
    assert judge(seed).finished
