"""Cars crossed with delays, adhesion, faults and reversal."""

import pytest
from consists import SPRING, pulled, stock
from helpers import events, first, run
from pytest import approx

import mpcrail

G = 9.80665
LOCO, WAGONS = {"mass_t": 130, "length_m": 22, "powered": True}, {"mass_t": 80, "length_m": 15}
FREIGHT = {
    "max_speed_kmh": 80,
    "cars": [LOCO, WAGONS | {"count": 20}],
    "coupler": {"stiffness_kn_per_m": 15_000, "damping_kns_per_m": 500, "slack_m": 0.02},
    "air_brake": {"fill_s": 5, "empty_s": 10},
    "traction": {"max_force_kn": 350, "max_power_kw": 3000},
    "braking": {"deceleration_ms2": 0.3},
    "resistance": {"a_n": 20_000},
}


def freight(changes=(), track=(), train=(), **keys):
    line = {"length_m": 8000, "speed_limits_kmh": [[0, 60]]} | dict(track)
    trains = [{"id": "a", "stock": "s", "route": ["main"], "start_m": 400} | dict(train)]
    keys |= {"stock": {"s": FREIGHT | dict(changes)}, "tracks": {"main": line}, "trains": trains}
    return mpcrail.run(mpcrail.Scenario(stop_tolerance_m=10, **keys), baseline=False)


@pytest.mark.parametrize(("delay", "step"), [(1, 1), (2, 1), (3, 1), (3, 0.5), (0, 0.1)])
def test_the_mpc_holds_a_limit_steadily_with_a_late_locomotive(delay, step):
    result = freight({"cars": [*FREIGHT["cars"], LOCO | {"delay_s": delay}]}, step_s=step)
    cruising = result.trajectory.query("3000 < position_m < 6500").force_n
    assert (cruising.min(), cruising.max()) == approx((20e3, 20e3), abs=5e3)
    assert (result.ok, first(result)["atp_interventions"]) == (True, 0)


@pytest.mark.parametrize("controller", ["mpc", "eco"])
def test_a_slow_air_brake_is_not_unlearnt_at_a_start_downhill(controller):
    track = {"gradients_permil": [[0, -10], [1400, 5], [4900, -10]]}
    train = {"start_m": 1200, "stops": [{"at_m": 5500}], "controller": controller}
    result = freight({"air_brake": {"fill_s": 20, "empty_s": 45}}, track, train)
    assert (result.ok, first(result)["stop_error_m"] < 1) == (True, True)


def test_a_train_that_turns_back_is_pushed():
    out, back = freight(train={"route": ["main", "-main"]}).summary["trains"]
    pull = 350 * 1600 / 1730  # the share of the mass that the wagons have
    assert (out["max_tension_joint"], back["max_compression_joint"]) == (1, 20)
    assert min(out["max_tension_kn"], back["max_compression_kn"]) > pull
    assert back["max_tension_kn"] < pull / 2


@pytest.mark.parametrize("controller", ["time-optimal", "mpc"])
def test_only_the_locomotive_has_adhesion_for_traction(controller):
    track = {"adhesion": [[0, 0.1]], "gradients_permil": [[0, 0], [1000, 10]]}
    train = first(freight((), track, {"stops": [{"at_m": 1600}], "controller": controller}))
    assert train["status"] == "stalled"
    assert f"lacks {1730 * G * 0.01 + 20 - 130 * G * 0.1:.1f} kN" in train["message"]


@pytest.mark.parametrize("controller", ["full-throttle", "mpc"])
def test_unbraked_cars_do_not_brake_and_atp_knows_it(controller):
    cars = [LOCO | {"brake_share": 1}, WAGONS | {"count": 4, "brake_share": 0}]
    changes = {"cars": cars, "resistance": {}, "air_brake": None}
    track = {"adhesion": [[0, 0.08]], "length_m": 4000}
    result = freight(changes, track, {"controller": controller}, atp={"adhesion": 0.08})
    assert result.trajectory.force_n.min() >= -130e3 * G * 0.08 * (1 + 1e-9)
    assert result.ok


@pytest.mark.parametrize(
    ("keys", "train", "force"),
    [
        ({"traction": {"max_force_kn": 100, "max_acceleration_ms2": 0.1}}, {}, 1e5),
        ({"braking": {"deceleration_ms2": 0.1}}, {}, -1e5),
        ({}, {"faults": [{"kind": "brake-loss", "at_s": 0}]}, -1e4),
        (
            {"cars": [LOCO, LOCO | {"delay_s": 5}], "traction": {"max_force_kn": 100}},
            {},
            2e4,
        ),
    ],
)
def test_forces_for_each_car_meet_the_limits_and_delays_that_one_does(keys, train, force):
    def forces(given):
        train_keys = train | {"start_speed_kmh": 100}
        cars = stock([50, 50], (0, 1)) | keys
        result = pulled(cars, lambda seen: given if seen.time_s > 2 else 0.0, train=train_keys)
        return result.trajectory.force_n[:20].tolist()

    assert forces([force, force]) == approx(forces(2 * force), abs=1)


def test_an_overload_is_placed_at_its_joint():
    result = pulled(stock([50, 50, 50], coupler=SPRING | {"limit_kn": 5}), train={"start_m": 100})
    assert events(result, "coupler-overload").position_m.iloc[0] == approx(80, abs=0.1)


def test_couplers_that_cannot_converge_are_refused_or_warned_of(caplog):
    loose = {"stiffness_kn_per_m": 15_000, "slack_m": 0.02}
    with pytest.raises(mpcrail.InputError, match="too stiff to integrate"):
        run(stock([80, 80], coupler=loose | {"step_s": 0.05}))
    pulled(stock([80, 80], coupler=loose))
    assert "slack and no damping" in caplog.text


def test_a_train_that_atp_holds_short_of_its_end_says_so():
    cars = [*FREIGHT["cars"], LOCO | {"delay_s": 30}]
    train = first(freight({"cars": cars}, {"length_m": 3000}, {"controller": "full-throttle"}))
    assert train["message"] == f"ATP held it {3000 - train['final_position_m']:.1f} m from a stop"
