"""Wind and tunnels, against the drag worked out by hand."""

import numpy as np
import pytest
from helpers import first, run, scenario
from pytest import approx

import mpcrail

DRAG = {"resistance": {"c_ns2_per_m2": 10}}
TUNNEL = {"tunnels": [{"from_m": 4000, "to_m": 6000, "drag_factor": 3}]}


def force_at(result, position):
    return np.interp(position, result.trajectory.position_m + 10, result.trajectory.force_n)


@pytest.mark.parametrize(
    ("route", "kmh", "air_speed"), [("t", 36, 30), ("-t", 36, 10), ("t", -108, -10)]
)
@pytest.mark.parametrize("controller", ["time-optimal", "mpc"])
def test_the_drag_follows_the_air_speed_and_a_tunnel_shelters(route, kmh, air_speed, controller):
    result = run(DRAG, TUNNEL, [{"route": [route]}], controller, wind={"speed_kmh": kmh})
    assert force_at(result, 3000) == approx(10 * air_speed * abs(air_speed), abs=100)
    assert force_at(result, 5800) == approx(3 * 10 * 20**2, abs=100)
    assert result.ok
    assert first(result)["atp_interventions"] == 0


def test_a_tunnels_drag_grows_as_the_train_enters():
    assert force_at(run(DRAG, TUNNEL), 4050) == approx(2 * 10 * 20**2, rel=0.03)


def test_gusts_have_their_deviation_and_follow_the_seed():
    def head_wind(seed):
        result = run(DRAG, {"length_m": 200_000}, wind={"gust_kmh": 10.8}, seed=seed)
        return np.sqrt(result.trajectory.force_n[100:-100].to_numpy() / 10) - 20

    one = head_wind(1)
    assert (one.mean(), one.std()) == approx((0, 3), abs=0.3)
    assert (one == head_wind(1)).all()
    assert abs(np.corrcoef(one, head_wind(2))[0, 1]) < 0.3


@pytest.mark.parametrize("seed", range(3))
def test_eco_keeps_time_in_gusts_that_it_is_not_told_of(seed):
    train = {"arrive": 640, "actual": {"brake_lag_s": 1, "speed_noise_kmh": 0.3}}
    row = first(
        run(DRAG, TUNNEL, [train], "eco", wind={"speed_kmh": 30, "gust_kmh": 15}, seed=seed)
    )
    assert abs(row["delay_s"]) <= 2
    assert (row["stop_error_m"], row["atp_interventions"]) == (approx(0, abs=0.5), 0)


@pytest.mark.parametrize("spans", [[(5, 5)], [(9, 5)], [(0, 9), (8, 20)], [(0, 20_000)]])
def test_bad_tunnels_are_refused(spans):
    with pytest.raises(mpcrail.InputError, match="tunnels"):
        scenario(track={"tunnels": [{"from_m": a, "to_m": b} for a, b in spans]})
