"""ETCS and an ATO: station stops, and driving against EBI (SUBSET-125, chapter 7)."""

import pytest
from helpers import SAFE, case, changed, first
from pytest import approx

import mpcrail

GAMMA = case("control/etcs-station-stop").model_dump(exclude_defaults=True)["stock"]["s"]
LAMBDA = {
    "mass_t": 1600,
    "length_m": 600,
    "max_speed_kmh": 100,
    "rotating_mass_factor": 1.04,
    "traction": {"max_force_kn": 400, "max_power_kw": 5600, "cut_off_s": 1},
    "resistance": {"a_n": 16_000, "c_ns2_per_m2": 40},
    "braking": {"brake_percentage": 80, "brake_position": "freight-p"},
}


def drive(stock, controller="mpc", train=None, **atp):
    keys = {"stock": {"s": stock}, "atp": {"system": "etcs"} | atp}
    scenario = changed(case("control/etcs-station-stop", **keys), train)
    return mpcrail.run(scenario, controller=controller, baseline=False)


def headway(stock, signalling, ato):
    """Give that of the last two of six trains, which enter at speed as soon as they may."""
    speed, signals = stock["max_speed_kmh"], list(range(1500, 30_000, 1500))
    train = {"stock": "s", "route": ["t"], "start_speed_kmh": speed, "end_speed_kmh": speed}
    scenario = mpcrail.Scenario(
        stock={"s": stock},
        tracks={"t": {"length_m": 30_000, "speed_limits_kmh": [[0, 160]], "signals_m": signals}},
        trains=[train | {"id": str(number)} for number in range(6)],
        signalling={"system": signalling},
        atp={"system": "etcs", "ato": ato},
    )
    trains = mpcrail.run(scenario, baseline=False).trains
    assert trains.atp_interventions.sum() == 0
    return trains.arrival_s.sort_values().diff().iloc[-1]


@pytest.mark.parametrize("controller", ["time-optimal", "mpc", "eco", "feed-forward", "pid"])
@pytest.mark.parametrize("stock", [GAMMA, LAMBDA], ids=["gamma", "lambda"])
def test_a_station_stop_is_no_target(stock, controller):
    """SUBSET-026, 3.13.8.2.1, and SUBSET-125, 7.1.4.1."""
    etcs, basic = (drive(stock, controller, system=system) for system in ("etcs", "basic"))
    assert etcs.stops.arrival_s[1] == approx(basic.stops.arrival_s[1], abs=0.1)
    assert first(etcs)["atp_interventions"] == 0
    assert first(etcs)["arrival_s"] > first(basic)["arrival_s"] + 20  # the run's end is one


def test_the_gamma_train_is_at_its_station_after_287_s():
    assert drive(GAMMA).stops.arrival_s[1] == approx(287, abs=0.5)


@pytest.mark.parametrize("controller", ["time-optimal", "mpc"])
def test_an_authority_just_beyond_a_station_is_still_a_target(controller):
    stop = {"stops": [{"at_m": 19_950}]}
    etcs, basic = (drive(GAMMA, controller, stop, system=system) for system in ("etcs", "basic"))
    assert etcs.stops.arrival_s[1] > basic.stops.arrival_s[1] + 5
    assert first(etcs)["atp_interventions"] == 0


def test_a_plan_brakes_for_a_station_as_the_train_does():
    scenario = changed(case("control/etcs-station-stop"), {"arrive": 645})
    assert first(mpcrail.plan(scenario))["arrival_s"] == approx(645, abs=0.1)
    assert first(mpcrail.run(scenario, controller="eco"))["delay_s"] == approx(0, abs=1)


@pytest.mark.parametrize(("stock", "gain"), [(GAMMA, 20), (LAMBDA, 80)], ids=["gamma", "lambda"])
def test_an_ato_drives_against_ebi(stock, gain):
    """SUBSET-125, 7.1.3.3."""
    by_hand, automatic = (
        first(drive(stock, train={"stops": []}, ato=ato)) for ato in (False, True)
    )
    assert automatic["running_time_s"] <= by_hand["running_time_s"] - gain
    assert automatic["atp_interventions"] == 0


@pytest.mark.parametrize(
    ("stock", "signalling", "gain"),
    [
        (GAMMA, "fixed-block", 6),
        (GAMMA, "moving-block", 6),
        (LAMBDA, "fixed-block", 27),
        (LAMBDA, "moving-block", 27),
    ],
)
def test_an_ato_follows_more_closely(stock, signalling, gain):
    assert headway(stock, signalling, True) <= headway(stock, signalling, False) - gain


@pytest.mark.parametrize(("ato", "brake"), [(False, "service"), (True, "emergency")])
def test_before_a_target_only_ebi_acts_on_an_ato(ato, brake):
    """SUBSET-125, 7.1.3.4. The train is too slow to meet the ceiling."""
    slow = GAMMA | {"traction": {"max_force_kn": 12}}
    result = drive(slow, "full-throttle", {"stops": []}, ato=ato)
    assert result.events.query("event == 'atp-intervention'").detail.iloc[0] == f"{brake} brake"
    assert SAFE.items() <= result.summary["safety"].items()


def test_ceiling_monitoring_keeps_its_service_brake():
    """SUBSET-125, 7.1.3.2 and 7.1.3.4."""
    result = drive(GAMMA, "full-throttle", {"stops": []}, ato=True)
    assert result.events.query("event == 'atp-intervention'").detail.iloc[0] == "service brake"
