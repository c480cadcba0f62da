"""The filter alone, on a train that a few lines here simulate."""

from math import nan
from random import Random

import pytest
from helpers import scenario
from pytest import approx

import mpcrail
from planners.mpc import estimate as states
from planners.mpc.estimator import estimate_state
from plant.compiled import table
from plant.protection.equipment import Imperfections
from plant.train.sensors import Observed

MASS, DRAG_N, STEP, SUBSTEPS = 200e3, 4e3, 0.2, 40
STOCK = {
    "mass_t": MASS / 1e3,
    "rotating_mass_factor": 1,
    "max_speed_kmh": 200,
    "traction": {"max_force_kn": 400, "max_power_kw": 40_000},
    "braking": {"deceleration_ms2": 1.5},
    "resistance": {"a_n": DRAG_N},
}


def command_at(time):
    return (150e3, 0.0, -120e3, 60e3)[int(time / 10) % 4]


def filtered(told=None, mass=1.0, brake=1.0, lag=0.0, noise=0.0, sensor=None, gust=0.0):
    """Give the estimate after 160 s, and the largest error of its speed in the last 40."""
    case = scenario(STOCK, {"length_m": 20_000}, [{"controller": "mpc"}])
    nominal = mpcrail.Simulation(case).briefing("a").nominal
    estimate = states.first_estimate(told or Imperfections(), STEP)[0]
    seen, dice, tick = table(Observed, 1)[0], Random(0), STEP / SUBSTEPS
    position = speed = force = command = mean = worst = 0.0
    for step in range(800):
        time = step * STEP
        seen.time, seen.position, seen.applied = time, position, command
        seen.speed = speed + dice.uniform(-noise, noise) * (speed > 0)
        seen.force = nan if sensor is None else sensor * mean
        estimate_state(estimate, nominal.stock[0], nominal.profile, seen)
        worst = max(worst, abs(estimate.state[states.SPEED] - speed) * (time > 120))
        command, mean = command_at(time), 0.0
        estimate.command = command
        for _ in range(SUBSTEPS):
            wanted = command * (brake if command < 0 else 1)
            force += (wanted - force) * tick / (lag + tick / 2) if lag else wanted - force
            rate = (force - DRAG_N - gust * (time > 85)) / (MASS * mass)
            gained = max(rate * tick, -speed)
            position, speed = position + (speed + gained / 2) * tick, speed + gained
            mean += force / SUBSTEPS
    return estimate, worst


def per_command(estimate, gain):
    """Only this product shows in the motion."""
    return estimate.state[states.INVERSE_MASS] * estimate.state[gain]


@pytest.mark.parametrize("sensor", [None, 0.9, 1.05])
def test_it_finds_what_a_command_does_whatever_a_force_sensor_says(sensor):
    estimate, worst = filtered(mass=1.2, brake=0.9, sensor=sensor)
    assert per_command(estimate, states.TRACTION_GAIN) == approx(1 / 1.2, rel=0.01)
    assert per_command(estimate, states.BRAKE_GAIN) == approx(0.9 / 1.2, rel=0.01)
    assert worst < 0.005


def test_it_learns_lags_that_it_was_not_told_of():
    estimate, _ = filtered(lag=0.8)
    for lag, delay in (
        (states.TRACTION_LAG, states.TRACTION_DELAY),
        (states.BRAKE_LAG, states.BRAKE_DELAY),
    ):
        assert estimate.state[lag] + estimate.state[delay] == approx(0.8, abs=0.05)


@pytest.mark.parametrize("told", [0.0, 0.15])
def test_its_speed_is_better_than_a_noisy_sensor_s(told):
    estimate, worst = filtered(Imperfections(noise=told), noise=0.15)
    assert worst < 0.15 / 3
    assert estimate.noise == approx(0.15 / 3**0.5, rel=0.35)


def test_a_gust_is_not_taken_for_a_change_of_mass():
    estimate, _ = filtered(gust=6e3)
    assert per_command(estimate, states.TRACTION_GAIN) == approx(1, rel=0.01)
    load = estimate.state[states.DRAG] * DRAG_N + estimate.state[states.DRIFT] * MASS
    assert load == approx(DRAG_N + 6e3, rel=0.05)
