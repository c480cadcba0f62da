"""The public model gives the plant's own forces, for floats, arrays and symbols."""

import casadi
import numpy as np
import pytest
from helpers import scenario
from pytest import approx

import mpcrail
from plant.physics.conditions import Conditions
from plant.physics.dynamics import electric_power

TRACK = {"gradients_permil": [[0, 5], [2000, -12], [2050, 3]], "curves_m": [[500, 400, 900]]}
TRACK["speed_limits_kmh"] = [[0, 72], [3000, 40], [4000, 160]]
DAVIS = {"resistance": {"a_n": 1500, "b_ns_per_m": 20, "c_ns2_per_m2": 8}}
STOCKS = [
    {"length_m": 0},
    DAVIS | {"traction": {"max_force_kn": 200, "max_power_kw": 2000, "max_acceleration_ms2": 1.2}},
    DAVIS
    | {
        "traction": [[0, 200], [50, 180], [120, 60]],
        "braking": {"brake_percentage": 120, "brake_position": "passenger-p"},
        "max_speed_kmh": 180,
    },
    {"braking": {"friction_kn": 30, "regenerative_kn": 80, "regenerative_kw": 900}},
]


@pytest.mark.parametrize("stock", STOCKS, ids=str)
@pytest.mark.parametrize("kind", [None, casadi.SX, casadi.MX])
def test_arrays_and_symbols_agree_with_floats(stock, kind):
    train = mpcrail.Simulation(scenario(stock, TRACK)).briefing("a")
    places, speeds = np.random.default_rng(0).uniform(0, [5000, 50], (200, 2)).T

    def values(x, v):
        return [train.resistance_n(x, v), *train.force_limits_n(x, v), train.speed_limit_ms(x)]

    if kind is None:
        found = values(places, speeds)
    else:
        symbols = [kind.sym(name, 200) for name in "xv"]
        found = casadi.Function("f", symbols, values(*symbols))(places, speeds)
    expected = np.transpose([values(*pair) for pair in zip(places, speeds, strict=True)])
    assert np.reshape([np.array(row) for row in found], (4, -1)) == approx(
        expected, rel=1e-4, abs=1e-3
    )


def test_its_power_adds_up_to_the_runs_energy():
    result = mpcrail.run("zhou-1", baseline=False)
    model, rows = mpcrail.Simulation("zhou-1").briefing("train").model, result.trajectory
    power = model.power_w(
        rows.force_n[:-1].to_numpy(), rows.speed_ms.rolling(2).mean()[1:].to_numpy()
    )
    assert power.sum() / 3.6e6 == approx(result.trains.energy_kwh.iloc[0], rel=1e-3)


@pytest.mark.parametrize("drives", [("traction", "regenerative"), ("traction",), ("regenerative",)])
@pytest.mark.parametrize("kind", [None, casadi.SX, casadi.MX])
def test_its_power_follows_tables_of_losses(drives, kind):
    rows = [[x, v, 9 + x * x / 50 + x * v / 90] for x in (0, 30, 90) for v in (10, 60, 140)]
    stock = STOCKS[3] | {"efficiency": {f"{drive}_losses_kw": rows for drive in drives}}
    train = mpcrail.Simulation(scenario(stock)).briefing("a")
    forces, speeds = np.random.default_rng(0).uniform([-1e5, 0], [1e5, 50], (200, 2)).T
    forces[:10] = 0.0
    if kind is None:
        found = train.model.power_w(forces, speeds)
    else:
        symbols = [kind.sym(name, 200) for name in "fv"]
        found = casadi.Function("p", symbols, [train.model.power_w(*symbols)])(forces, speeds)
    expected = [
        electric_power(train.nominal.stock[0], Conditions(), force, speed)
        for force, speed in zip(forces, speeds, strict=True)
    ]
    assert np.ravel(found) == approx(expected, rel=1e-3, abs=100)
