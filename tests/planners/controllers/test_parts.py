"""An MPC with parts of a user's own, and what controllers log."""

import numpy as np
import pandas as pd
import pytest
from helpers import first, run
from pytest import approx
from scipy.optimize import least_squares

import mpcrail

LAGS = {"brake_lag_s": 1.5, "traction_lag_s": 1}


def drive(controller, actual=None, length=1500, **keys):
    stock = {"resistance": {"a_n": 1000, "c_ns2_per_m2": 8}}
    return run(stock, {"length_m": length}, [{"actual": actual or {}}], controller, **keys)


@pytest.mark.parametrize("actual", [{}, LAGS], ids=str)
def test_a_configurer_sets_the_speed_and_the_curves_still_hold(actual):
    def wishes(seen, times_s):
        return np.select([times_s < 20, times_s < 80], [0.0, 8.0], 100.0)

    result = drive(mpcrail.Mpc(configurer=wishes), actual, 3000)
    speeds = result.trajectory.speed_ms
    assert (speeds[10], speeds[60], speeds.max()) == approx((0, 8, 20), abs=0.1)
    assert result.ok
    assert first(result)["atp_interventions"] == 0


def test_an_estimator_is_believed():
    class Shifted:
        def start(self, briefing):
            self.error = briefing.length_m / 100

        def __call__(self, seen):
            return {"position_m": seen.position_m + self.error, "mass_factor": 1.25}

    result = drive({"name": "mpc", "estimator": Shifted, "log": True}, {"mass_factor": 1.25})
    assert first(result)["final_position_m"] == approx(1499, abs=0.05)
    assert result.log.mass_factor.to_numpy() == approx(1.25)


def test_another_solver_finds_the_same_run():
    def solve(problem):
        return least_squares(problem.residuals, problem.guess, bounds=(problem.low, problem.high)).x

    ours, theirs = (
        first(drive(mpcrail.Mpc(horizon=6, solver=solver), {"brake_lag_s": 0.5}, 300))
        for solver in (None, solve)
    )
    assert theirs["solver_failures"] == 0
    assert theirs["running_time_s"] == approx(ours["running_time_s"], abs=1)
    assert theirs["energy_kwh"] == approx(ours["energy_kwh"], rel=0.01)


@pytest.mark.parametrize(
    ("part", "named"),
    [
        ({"solver": lambda problem: [0.0]}, "should give 20 commands"),
        ({"configurer": lambda seen, times: np.nan}, "a speed of 0 or more"),
        ({"estimator": lambda seen: {"mass": 1}}, "gave 'mass'"),
    ],
)
def test_a_faulty_part_is_named(part, named):
    assert named in first(drive(mpcrail.Mpc(**part), max_time_s=3))["message"]
    with pytest.raises(mpcrail.InputError, match="must be a function"):
        drive({"name": "mpc", next(iter(part)): "mine"})


@pytest.mark.parametrize("solver", ["ipopt", "fatrop"])
def test_extra_costs_and_constraints(solver):
    def rows(**extras):
        controller = mpcrail.MpcCasadi(horizon=8, solver=solver, **extras)
        return drive(controller, max_time_s=25).trajectory

    capped = rows(constraints=lambda stage: [stage.speed_ms - 9, stage.force_n / 1e5 - 0.6])
    assert (capped.speed_ms.max(), capped.force_n.max()) == approx((9, 60e3), rel=0.01)
    taxed = rows(cost=lambda stage: 100 * (stage.force_n / 1e5) ** 2)
    assert 0 < taxed.force_n.max() < 0.8 * rows().force_n.max()


def test_a_subclass_need_not_call_the_constructor():
    class Gentle(mpcrail.Eco):
        def __init__(self, share=0.5):
            self.share = share

        def force(self, seen):
            most = self.briefing.force_limits_n(seen.position_m, seen.speed_ms)[1]
            return min(super().force(seen), self.share * most)

    result = drive(Gentle)
    assert result.ok
    assert result.trajectory.force_n.max() == approx(50e3)


def test_a_function_logs_and_the_log_is_saved(tmp_path):
    pair = np.zeros(2)

    def controller(seen):
        pair[:] = seen.time_s
        seen.log(twice=2 * seen.time_s, pair=pair)
        return 1e4

    result = drive(controller, max_time_s=3)
    assert result.log.twice.tolist() == [0, 2, 4]
    result.save(tmp_path, plots=False)
    assert pd.read_csv(tmp_path / "controller-log.csv").pair[1] == "1.0 1.0"
    drive("mpc").save(tmp_path, plots=False)
    assert not (tmp_path / "controller-log.csv").exists()


def test_the_logged_prediction_comes_true():
    result = drive({"name": "mpc", "log": True}, LAGS)
    log, true = result.log.dropna(), result.trajectory
    assert (log.iterations > 0).all()
    for row in log.itertuples():
        happened = np.interp(row.horizon_s[0], true.time_s, true.speed_ms)
        assert row.predicted_speed_ms[0] == approx(happened, abs=0.05)
