"""Green waves, lost messages and platoons."""

import least_energy
import numpy as np
import platoon
import pytest
from helpers import CASES, changed, line, run
from pytest import approx

import mpcrail

COUPLED = {"system": "virtual-coupling", "margin_m": 30, "leader_braking_ms2": 0.5}


def follower(keys, leader=None, **changes):
    trains = [keys["trains"][0] | (leader or {}), keys["trains"][1] | changes]
    result = mpcrail.run(mpcrail.Scenario(**keys | {"trains": trains}), baseline=False)
    assert result.ok
    return result.summary["trains"][1]


def test_eco_rides_the_green_wave_of_the_suite():
    row = follower(mpcrail.example("suite-following").model_dump(), controller="eco")
    assert row["energy_kwh"] <= 171.5
    assert (row["delay_s"], row["atp_interventions"]) == (approx(0, abs=1), 0)


@pytest.mark.parametrize("seed", range(20, 26))
def test_eco_is_near_the_optimum_that_knows_the_leaders_run(seed):
    best, eco, mpc = least_energy.measure(least_energy.pair(seed))
    assert 0.98 * best < eco["energy_kwh"] < min(1.05 * best, mpc["energy_kwh"])
    assert (eco["delay_s"], eco["atp_interventions"]) == (approx(0, abs=1), 0)


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("sharing", ["state", "plan"])
def test_it_plans_again_when_the_leader_is_delayed(seed, sharing):
    keys = least_energy.pair(seed) | {"sharing": sharing}
    late = {"stops": [keys["trains"][0]["stops"][0] | {"delay_s": 150}]}
    actual = {"brake_lag_s": 1.5, "radio_delay_s": 1, "radio_loss": 0.1}
    eco, mpc = (follower(keys, late, controller=c, actual=actual) for c in ("eco", "mpc"))
    assert eco["atp_interventions"] == 0
    later, saved = eco["arrival_s"] - mpc["arrival_s"], mpc["energy_kwh"] - eco["energy_kwh"]
    assert later <= 3 or (later <= 5 and saved > 0)  # a late `eco` weighs seconds against energy


@pytest.mark.parametrize("sharing", ["none", "state", "plan"])
@pytest.mark.parametrize("disclosed", [True, False])
def test_lost_messages_cost_little(sharing, disclosed):
    keys = changed(mpcrail.load(CASES / "control/radio-chatter.yaml"), sharing=sharing).model_dump()
    lossy = follower(keys, actual={"radio_loss": 0.1, "disclosed": disclosed})
    assert lossy["energy_kwh"] <= 1.05 * follower(keys, actual={})["energy_kwh"]
    assert lossy["atp_interventions"] == 0


@pytest.mark.parametrize(("sharing", "seed"), [("plan", 0), ("state", 1), ("none", 2)])
def test_a_dip_fades_at_every_train_of_a_platoon(sharing, seed):
    table = platoon.measure(platoon.platoon(sharing, seed))
    assert (set(table.status), table.atp_interventions.sum()) == ({"arrived"}, 0)
    assert table.dip_kmh.iloc[0] >= 30
    assert (np.diff(table.dip_kmh) < 0).all()


def test_the_spacing_policy_is_kept_and_measured():
    spaced = {"controller": "mpc", "spacing": {"standstill_m": 150, "time_gap_s": 12}}
    trains = [{"start_m": 900, "max_speed_kmh": 54}, spaced | {"start_m": 500}, spaced]
    result = run({}, line(10_000), trains, signalling=COUPLED)
    x, v = (
        result.trajectory.pivot(index="time_s", columns="train", values=name)
        for name in ("position_m", "speed_ms")
    )
    gaps = {"b": x.a - 100 - x.b, "c": x.b - 100 - x.c}
    assert [gap[400] for gap in gaps.values()] == approx([150 + 12 * 15] * 2, abs=1)
    errors = [np.sqrt(((gap - 150 - 12 * v[name]) ** 2).mean()) for name, gap in gaps.items()]
    assert result.trains.spacing_error_m[1:].tolist() == approx(errors, rel=0.02)
    assert result.trains.spacing_gain["c"] == approx(errors[1] / errors[0], rel=0.03)
    assert "spacing_error_m" not in result.summary["trains"][0]
